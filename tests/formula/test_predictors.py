import formulae
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from pymc_aft.formula import build_design

SHARED_WITH_FORMULAE = [
    "x + f",
    "0 + f + h",
    "x + f - 1",
    "x * f",
    "f * h",
    "x:f",
    "f:h",
    "(x + z + n) ** 2 - x:z",
    "(x + z) * (n + id) + x:z",
    "C(n) + T(f, ref='b')",
    "S(f) + C(h, Sum)",
    "binary(h) + B(f, 'c')",
    "center(x) + scale(z) + standardize(n)",
    "poly(x, 3, raw=True) + poly(z, 2)",
    "np.log(x) + I(z ** 2) + {x / 2.5}",
]


def predictors(right, data, **options):
    return build_design(f"Surv(t) ~ {right}", data, **options).predictors


@pytest.mark.parametrize("right", SHARED_WITH_FORMULAE)
def test_columns_and_labels_are_those_of_formulae(right, data):
    expected = formulae.design_matrices(right, data).common.as_dataframe()
    found = predictors(right, data)
    assert found.intercept == ("Intercept" in expected)
    expected = expected.drop(columns="Intercept", errors="ignore")
    assert found.names == tuple(expected.columns)
    assert_allclose(found.matrix, expected.to_numpy(float), atol=1e-12)
    assert found.matrix.flags.c_contiguous


@pytest.mark.parametrize(
    "right",
    [
        *SHARED_WITH_FORMULAE,
        "bs(x, df=4)",
        "cr(x, df=3) + tp(z, df=3) + cc(id, period=12, df=3)",
        "C(f, levels=['c', 'a', 'b']) + offset(log(x)) + offset(2)",
        "z + offset(center(x))",
    ],
)
@pytest.mark.parametrize("rows", [[7], [90, 3, 41, 3]])
def test_new_rows_are_encoded_as_in_the_full_data(right, rows, data):
    full = predictors(right, data)
    new = full.for_data(data.iloc[rows][list(full.columns)])
    assert_allclose(new.matrix, full.matrix[rows], atol=1e-13)
    assert_array_equal(new.offset, full.offset[rows])
    assert new.index.equals(data.index[rows])


@pytest.mark.parametrize(
    "right", ["f:h + f + h", "x:f + x", "f / x", "0 + (f + h):x + f", "(f + h) * (x + z)", "f:h:C(n)"]
)
def test_factors_are_coded_to_full_rank_in_any_order(right, data):
    indicators = {name: pd.get_dummies(data[name]).to_numpy(float) for name in "fh"}
    cells = pd.get_dummies(data.f + data.h).to_numpy(float)
    by_x, by_z = ([values * data[[slope]].to_numpy() for values in indicators.values()] for slope in "xz")
    spanned = np.hstack(
        {
            "f:h + f + h": [cells],
            "f / x": [indicators["f"], by_x[0]],
            "x:f + x": [np.ones((len(data), 1)), by_x[0]],
            "0 + (f + h):x + f": [*by_x, indicators["f"]],
            "(f + h) * (x + z)": [*indicators.values(), *by_x, *by_z],
            "f:h:C(n)": [pd.get_dummies(data.f + data.h + data.n.astype(str)).to_numpy(float)],
        }[right]
    )
    found = predictors(right, data)
    matrix = np.hstack([np.ones((len(data), int(found.intercept))), found.matrix])
    rank = np.linalg.matrix_rank
    assert matrix.shape[1] == rank(matrix) == rank(spanned) == rank(np.hstack([matrix, spanned]))


def test_arithmetic_follows_python_and_labels_keep_their_brackets(data):
    found = predictors(
        "I(-x ** 2) + I((x + z) * 1e-3) + I(x + z * 1e-3) + I(n ** -1) + I((z > 0) + (n > 1))", data
    )
    x, z, n = data.x, data.z, data.n
    expected = [-(x**2), (x + z) * 1e-3, x + z * 1e-3, 1 / n, 1 * (z > 0) + 1 * (n > 1)]
    assert_allclose(found.matrix, np.column_stack(expected))
    assert found.names[1:3] == ("I((x + z) * 0.001)", "I(x + z * 0.001)")


def test_offsets_add_up_and_have_no_coefficient(data):
    found = predictors("offset(log(x)) + offset(z)", data)
    assert_allclose(found.offset, np.log(data.x) + data.z)
    assert (found.matrix.shape, found.columns) == ((len(data), 0), ("x", "z"))


def test_an_ordered_categorical_sets_the_reference_and_unused_levels_go(data):
    data["f"] = pd.Categorical(data.f, categories=["never", "c", "b", "a"], ordered=True)
    found = predictors("f", data)
    assert found.names == ("f[b]", "f[a]")
    assert found.for_data({"f": "a"}).matrix.tolist() == [[0, 1]]
    assert predictors("I(f > 'c')", data).for_data({"f": ["a", "c"]}).matrix.tolist() == [[1], [0]]


def test_new_rows_take_the_fitted_type_of_each_column(data):
    data["f"] = data.f.map({"a": "1", "b": "2", "c": "3+"})
    fitted = predictors("C(f) + x + C(n)", data)
    assert fitted.for_data({"f": 2, "x": "1.5", "n": 3.0}).matrix.tolist() == [[1, 0, 1.5, 0, 1]]


@pytest.mark.parametrize(
    ("right", "column", "value", "message"),
    [
        ("f", "f", "d", "unknown level 'd' in row 101"),
        ("C(n)", "n", 9, "unknown level 9 in row 101"),
        ("binary(h)", "h", "w", "not in the fitted data in row 101"),
        ("x", "x", np.nan, "'x' is missing in row 101"),
        ("x", "x", "high", "must hold numbers.*row 101"),
        ("log(x)", "x", -1.0, "not finite in row 101"),
        ("(1 | id)", "id", None, "'id' is missing in row 101"),
    ],
)
def test_a_bad_new_row_is_named(right, column, value, message, data):
    new = data.head(3).astype(object)
    new.loc[101, column] = value
    with pytest.raises(ValueError, match=message):
        predictors(right, data).for_data(new)


@pytest.mark.parametrize(
    ("right", "message"),
    [
        ("x + z + n + I(x - 2 * z)", r"'I\(x - 2 \* z\)' is a linear combination of 'x', 'z'\."),
        ("z + I(f == 'a') + I(f != 'a')", r"""combination of 'Intercept', "I\(f == 'a'\)"\."""),
        ("x + I(0 * x + 3)", "constant, and so collinear with the Intercept"),
        ("0 + x + I(0 * x)", "zero in every row"),
        ("C(x > 0)", "only level"),
    ],
)
def test_collinear_columns_are_named(right, message, data):
    with pytest.raises(ValueError, match=message):
        predictors(right, data)


def test_a_large_offset_or_a_small_unit_is_not_collinearity(data):
    assert predictors("I(x + 1e10) + I(z * 1e-20)", data).matrix.shape[1] == 2


@pytest.mark.parametrize(
    ("right", "message"),
    [
        ("x z", "found 'z'"),
        ("x + `z", "backticks"),
        ("x + (z", "found the end"),
        ("", "expected a term"),
        ("x ~ z", "call of Surv"),
        ("x ^ 2", r"I\(x \*\* 2\)"),
        ("x + 2", "not a term"),
        ("X", "no column 'X'. Did you mean 'x'"),
        ("(1 | idd)", "Did you mean 'id'"),
        ("x + cluster(id)", r"\(1 \| id\)"),
        ("x + frailty(id)", r"\(1 \| id\)"),
        ("factor(n)", r"C\(x\)"),
        ("x:offset(z)", "cannot be part of an interaction"),
        ("log(z)", r"'log\(z\)' is not finite in rows"),
        ("log(f)", "needs numbers"),
        ("I(f == 1)", "holds text"),
        ("T(f, ref='d')", "reference level"),
        ("C(f, levels=['a', 'b'])", "unknown level 'c'"),
    ],
)
def test_a_mistake_in_the_formula_is_explained(right, message, data):
    with pytest.raises(ValueError, match=message):
        predictors(right, data)


@pytest.mark.parametrize(
    ("right", "expected"),
    [
        ("x + f + C(n)", {"f": "a", "C(n)": 1}),
        ("T(f, ref='b')", {"T(f, ref='b')": "b"}),
        ("0 + f + h", {"h": "u"}),
        ("S(f) + x:h + (1 | id)", {}),
        ("unordered + ordered", {"unordered": "a", "ordered": "v"}),
    ],
)
def test_references_are_the_levels_without_a_coefficient(right, expected, data):
    data["unordered"] = pd.Categorical(data.f, ["c", "b", "a"])
    data["ordered"] = pd.Categorical(data.h, ["v", "u"], ordered=True)
    assert predictors(right, data).references == expected


@pytest.mark.parametrize(
    ("right", "advice"),
    [
        ("pspline(x)", r"write s\(x\)"),
        ("pspline(log(x), df=4):f", r"write s\(log\(x\)\)"),
        ("tt(x)", r"no equivalent.*Surv\(start, stop, event\)"),
        ("x:strata(f)", "term by itself"),
        ("relevel(f, ref='b')", r"T\(f, ref="),
        ("bs(x, knots=c(2, 3))", "square brackets"),
        ("bs(x, 4, Boundary.knots=[1, 5])", "lower_bound, upper_bound.*no argument 'Boundary.knots'"),
        ("poly(x, 2, raw=TRUE)", "write True"),
        ("splines::ns(x, 3)", "without R's package::"),
        (".", "name them"),
        ("h %in% f", "a / b"),
        ("sinh(x)", "extra_namespace={'sinh': np.sinh}"),
        ("spline(x)", "known names are 'poly', 'bs', 'cr'"),
        ("centre(x)", "Did you mean 'center'"),
    ],
)
def test_a_habit_from_r_gets_its_equivalent_or_is_told_there_is_none(right, advice, data):
    with pytest.raises(ValueError, match=advice):
        predictors(right, data)


def test_a_name_from_r_can_be_given_a_meaning(data):
    assert predictors("ns(x)", data, extra_namespace={"ns": np.sqrt}).names == ("ns(x)",)
