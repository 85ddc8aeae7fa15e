from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy import nan
from pandas.testing import assert_frame_equal

from pymc_aft.formula import as_frame, build_design
from pymc_aft.support.messages import describe_rows, suggest

FORMULA = "Surv(lower, upper) ~ x + flag + arm + (1 | id)"


@pytest.fixture
def clean():
    return pd.DataFrame(
        {
            "lower": [nan, 1, 2, 2.5, 4, 3, 1, 6],
            "upper": [2, 3, nan, 2.5, 7, nan, 5, 8],
            "x": [0.5, -1, 2, 3, 1, 0, 7, 2],
            "flag": [True, False, True, True, False, False, True, False],
            "arm": list("abbaabab"),
            "id": [10, 2, 2, 1, 10, 1, 2, 1],
        }
    )


def contents(design):
    response, predictors = design.response, design.predictors
    arrays = [response.lower, response.upper, response.entry, predictors.matrix]
    arrays += [array for group in predictors.groupings for array in (group.index, group.levels)]
    return [predictors.names, *((str(array.dtype), array.tolist()) for array in arrays)]


def as_text(frame, blank):
    return frame.astype(object).map(lambda cell: blank if pd.isna(cell) else f" {cell}")


VARIANTS = {
    "nullable": lambda frame: frame.convert_dtypes(),
    "arrow dtypes": lambda frame: frame.convert_dtypes(dtype_backend="pyarrow"),
    "arrow table": pa.Table.from_pandas,
    "arrow dictionary": lambda frame: pa.Table.from_pandas(frame.astype({"arm": "category"})).to_pandas(
        types_mapper=pd.ArrowDtype
    ),
    "polars": pl.from_pandas,
    "polars lazy": lambda frame: pl.from_pandas(frame).lazy(),
    "polars categorical": lambda frame: pl.from_pandas(frame).cast({"arm": pl.Categorical}),
    "dict": lambda frame: frame.to_dict("list"),
    "objects": lambda frame: frame.astype(object),
    "narrow numbers": lambda frame: frame.astype({"x": "float32", "flag": "int8", "id": "uint8"}),
    "decimals": lambda frame: frame.assign(x=frame.x.map(Decimal)),
    "text with blanks": lambda frame: as_text(frame, ""),
    "text with NA": lambda frame: as_text(frame, "NA"),
    "text with dots": lambda frame: as_text(frame, "."),
    "Inf among numbers": lambda frame: frame.assign(upper=frame.upper.astype(object).fillna("Inf")),
    "categorical bounds": lambda frame: frame.astype({"upper": "category"}),
    "float ids": lambda frame: frame.astype({"id": float}),
    "unused categories": lambda frame: frame.assign(
        id=pd.Categorical(frame.id, [99, 10, 2, 1]), arm=pd.Categorical(frame.arm, ["z", "b", "a"])
    ),
    "duplicated index": lambda frame: frame.set_axis(list("aabbaabb")),
    "row MultiIndex": lambda frame: frame.set_index(["id", "arm"], drop=False),
    "durations": lambda frame: frame.assign(
        lower=pd.to_timedelta(frame.lower, unit="D"),
        upper=pd.to_timedelta(frame.upper, unit="D").astype(object),
    ),
    "odd unused columns": lambda frame: pd.concat(
        [
            frame,
            pd.DataFrame({"a": [[1]] * 8, 3: pd.Timestamp("2020"), "b": "1,5", "c": [1, "x"] * 4})[
                ["a", "a", 3, "b", "c"]
            ],
        ],
        axis=1,
    ),
}


@pytest.mark.parametrize("variant", VARIANTS.values(), ids=VARIANTS)
def test_a_table_as_people_have_it_gives_the_clean_design_and_rebuilds_from_its_copy(variant, clean):
    table = variant(clean)
    before = as_frame(table)
    expected, design = build_design(FORMULA, clean), build_design(FORMULA, table)
    again = build_design(FORMULA, design.data)
    assert contents(design) == contents(again) == contents(expected)
    assert_frame_equal(again.data, design.data)
    assert_frame_equal(as_frame(table), before)
    assert design.data.columns.equals(before.columns)
    assert design.data.index.equals(before.index)
    for name in clean:
        assert str(design.data[name].dtype).startswith(
            ("float64", "int64", "bool", "str", "object", "category", "timedelta64")
        )
    new = expected.predictors.for_data(table)
    assert new.matrix.tolist() == expected.predictors.matrix.tolist()
    assert new.groupings[0].index.tolist() == expected.predictors.groupings[0].index.tolist()


def test_later_changes_to_the_users_frame_do_not_reach_the_design(clean):
    design = build_design(FORMULA, clean)
    clean.loc[0, "x"] = 99
    assert design.data.x[0] == design.predictors.matrix[0, 0] == 0.5


def test_names_may_hold_spaces_and_any_script(clean):
    renamed = clean.rename(columns={"lower": "last visit", "x": "âge", "flag": "लिंग", "id": "child ~ no."})
    design = build_design("Surv(`last visit`, upper) ~ âge + लिंग + arm + (1 | `child ~ no.`)", renamed)
    assert design.predictors.names == ("âge", "लिंग", "arm[b]")
    assert contents(design)[1:] == contents(build_design(FORMULA, clean))[1:]


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        ("x", "2,5", "decimal commas"),
        ("upper", "2,5", r"row 3.*decimal commas"),
        ("x", "<0.1", r"'<0.1' in row 3, which would turn it into a factor"),
        ("upper", "lost", r"must hold numbers, but has 'lost' in row 3"),
        ("upper", "2021-03-04", "holds dates"),
        ("arm", "A", r"'a' and 'A'.*case or spaces.*row 3"),
        ("arm", "a ", r"'a' and 'a '.*case or spaces.*row 3"),
        ("arm", "a\N{ZERO WIDTH SPACE}", r"'a' and 'a\\u200b'.*row 3"),
        ("arm", "\N{FULLWIDTH LATIN SMALL LETTER A}", "encoding of a letter.*row 3"),
        ("arm", "a.", "final dot.*row 3"),
        ("x", np.inf, "not finite in row 3"),
        ("x", None, "'x' is missing in row 3.*dropna=True"),
        ("flag", None, "'flag' is missing in row 3"),
        ("arm", " ", "'arm' is missing in row 3"),
        ("id", "NA", "'id' is missing in row 3"),
    ],
)
def test_an_ambiguous_cell_is_named_with_its_cause(column, value, message, clean):
    table = clean.astype(object)
    table.loc[3, column] = value
    with pytest.raises(ValueError, match=message):
        build_design(FORMULA, table)


@pytest.mark.parametrize(
    "convert", [pd.Series, lambda dates: dates.date, lambda dates: dates.strftime("%d/%m/%Y")]
)
def test_dates_are_not_times(convert, clean):
    with pytest.raises(ValueError, match=r"'upper' holds dates.*origin=.*subtract"):
        build_design(FORMULA, clean.assign(upper=convert(pd.date_range("2020", periods=8))))


def test_a_categorical_is_taken_at_its_word(clean):
    clean["arm"] = pd.Categorical(["AA", "Aa", "NA", "AA", "Aa", "NA", "AA", "AA"])
    predictors = build_design("Surv(lower, upper) ~ arm", clean).predictors
    assert predictors.names == ("arm[Aa]", "arm[NA]")
    assert predictors.for_data({"arm": "NA"}).matrix.tolist() == [[0, 1]]


def test_binned_values_keep_their_order(clean):
    clean["bin"] = pd.cut(clean.x * 5, [-10, 5, 10, 40])
    predictors = build_design("Surv(lower, upper) ~ bin", clean).predictors
    assert predictors.names == ("bin[(5, 10]]", "bin[(10, 40]]")
    assert predictors.for_data(clean).matrix.tolist() == predictors.matrix.tolist()


def test_dropna_reports_what_went_and_keeps_censored_rows(clean):
    table = clean.convert_dtypes().assign(unused=nan)
    table.loc[1, "flag"] = table.loc[4, "id"] = None
    with pytest.warns(UserWarning, match=r"Dropped 2 of 8 rows.*'flag' is missing in row 1.*row 4"):
        design = build_design(FORMULA, table, dropna=True)
    assert design.rows.tolist() == design.data.index.tolist() == [0, 2, 3, 5, 6, 7]
    assert contents(design) == contents(build_design(FORMULA, clean.drop([1, 4])))
    assert (design.data.flag.dtype, design.data.id.dtype) == (bool, np.int64)


def test_a_column_that_is_blank_throughout_is_censoring(clean):
    with pytest.warns(UserWarning, match="no events"):
        design = build_design(FORMULA, clean.assign(lower=3, upper=""))
    assert design.response.counts()["right-censored"] == 8


def test_too_little_data_warns_or_fails_clearly(clean):
    with pytest.warns(UserWarning, match="only one group"):
        build_design(FORMULA, clean.assign(id=1))
    with pytest.warns(UserWarning, match="only one row"):
        build_design("Surv(lower, upper) ~ 1", clean.iloc[[1]])
    with pytest.raises(ValueError, match="only 1 row"):
        build_design("Surv(lower, upper) ~ x", clean.iloc[[1]])
    with pytest.raises(ValueError, match="no rows"):
        build_design(FORMULA, clean.head(0))
    with pytest.raises(ValueError, match="No rows are left"):
        build_design(FORMULA, clean.assign(x=nan), dropna=True)


def test_a_used_name_must_be_one_column(clean):
    with pytest.raises(ValueError, match="more than one column named 'x'"):
        build_design(FORMULA, pd.concat([clean, clean.x], axis=1))


def test_a_file_read_with_the_wrong_separator_is_recognised():
    with pytest.raises(ValueError, match="separator"):
        build_design("Surv(lower, upper) ~ 1", {"lower;upper": ["1;2", "3;4"]})


def test_only_tables_are_data():
    with pytest.raises(TypeError, match="read_csv"):
        as_frame("trial.csv")


def test_rows_are_described_by_the_users_labels():
    assert describe_rows(pd.Index([3, 7, 8, 9, 10, 11]), [1, 1, 0, 1, 1, 1]) == "rows 3, 7, 9 and 2 more"
    assert describe_rows(pd.Index(["a", "a"]), [False, True]) == "row 'a' (position 1)"


def test_a_suggestion_is_the_nearest_name_or_all_of_them():
    assert suggest("sgima", ["beta", "sigma"]) == " Did you mean 'sigma'?"
    assert suggest("q", ["beta", "sigma"]) == " The known names are 'beta', 'sigma'."
