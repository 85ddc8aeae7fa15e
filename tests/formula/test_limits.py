import pickle
import random
import tracemalloc
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from pymc_aft.formula import build_design
from pymc_aft.formula.limits import MAX_DEPTH
from pymc_aft.formula.text.syntax import parse_formula
from tests.formula import random_text


def joined(symbol, count, pattern="x{}"):
    return symbol.join(pattern.format(number) for number in range(count))


def table(rows, columns):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(rows, columns))).add_prefix("x")
    return data.assign(t=1.0, a=np.arange(rows) % 2000, b=np.arange(rows) % 300)


PAST_THE_LIMITS = {
    "power": (f"({joined('+', 25)}) ** 20", "5,000 terms"),
    "product": (joined("*", 20), "5,000 terms"),
    "undone work": (joined(" + ", 100, f"x{{}} - ({joined('*', 12)})"), "2,000,000 characters"),
    "df": ("bs(x0, df=100000)", "limit is 1,000"),
    "degree": ("bs(x0, df=40, degree=30)", "limit is 15"),
    "poly": ("poly(x0, 1000000000)", "limit is 50"),
    "sites": ("tp(x0, max_knots=1000000)", "limit is 5,000"),
    "many curves": (joined("+", 20, "cr(x{}, df=900)"), "5,400 columns"),
    "crossed curves": ("bs(x0, df=900):bs(x1, df=900)", "810,000 columns"),
    "crossed factors": ("C(a) * C(b)", r"C\(a\):C\(b\).*600,000 columns"),
    "many factors": (joined("+", 20, "C(b + {})"), "limit is 5,000"),
    "high order": (joined(":", 25, "C(x{} > 0)"), "10 factors"),
    "levels": ("C(x0)", "limit is 2,000"),
    "effects": ("(C(a) | b)", "2,000 effects"),
    "slopes": (f"(({joined('+', 25)}) ** 2 | b)", "326 effects"),
    "groupings": (f"(1 | {joined('*', 10)})", "50 grouping factors"),
    "brackets": ("(" * 5000 + "x0" + ")" * 5000, "150 deep"),
    "calls": ("abs(" * 5000 + "x0" + ")" * 5000, "150 deep"),
    "signs": ("-" * 5000 + "x0", "150 deep"),
    "arithmetic": (f"I({joined('+', 5000, 'x0')})", "150 deep"),
    "chain": (joined(":", 5000, "x0"), "150 deep"),
    "text": ("x0 + " * 10**6 + "x1", "limit is 50,000"),
    "digits": (f"I(x0 * {'9' * 5000})", "100 digits"),
    "rows by rows": ("maximum(poly(x0, 1), x1)", "combines a basis"),
}


@pytest.fixture(scope="module")
def large():
    return table(20_000, 25)


@pytest.mark.slow
@pytest.mark.ci
@pytest.mark.parametrize("case", PAST_THE_LIMITS)
def test_a_formula_past_a_limit_is_refused_with_the_cause_before_it_takes_memory(case, large):
    right, message = PAST_THE_LIMITS[case]
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=message) as caught:
            build_design(f"Surv(t) ~ {right}", large)
        assert tracemalloc.get_traced_memory()[1] < 50e6
    finally:
        tracemalloc.stop()
    assert len(str(caught.value)) < 600


def test_too_many_rows_by_columns_are_refused():
    with pytest.raises(ValueError, match=r"600,000 rows.*2,000 columns \(9.6 GB\)"):
        build_design("Surv(t) ~ C(a)", table(600_000, 0))


def test_hundreds_of_terms_are_within_the_limits():
    data = table(700, 600)
    assert_allclose(
        build_design(f"Surv(t) ~ {joined(' + ', 600)}", data).predictors.matrix, data.iloc[:, :600]
    )
    assert len(build_design(f"Surv(t) ~ ({joined('+', 30)}) ** 2", data).predictors.names) == 465


@pytest.mark.parametrize(
    "right",
    [f"I({joined('+', MAX_DEPTH - 1, 'x0')})", "abs(" * (MAX_DEPTH - 2) + "x0" + ")" * (MAX_DEPTH - 2)],
)
def test_the_deepest_allowed_expression_is_evaluated_and_pickled(right):
    data = table(5, 1)
    found = pickle.loads(pickle.dumps(build_design(f"Surv(t) ~ {right}", data).predictors))
    assert_allclose(found.for_data(data).matrix, found.matrix)


def test_the_label_of_any_expression_reads_back_as_the_same_tree():
    rng = random.Random(0)
    for _ in range(1000):
        text = random_text.expression(rng, 5).replace("1e999", "1")
        try:
            tree = parse_formula(f"y ~ {text}")[1]
        except ValueError as error:
            assert "each keyword once" in str(error)
            continue
        if "!" not in text:  # Its label leaves out brackets that matter only within arithmetic.
            assert parse_formula(f"y ~ {tree}")[1] == tree, text


def test_any_set_of_terms_in_any_order_spans_exactly_their_cells(data):
    rng = random.Random(1)
    data = pd.concat([data] * 3).assign(f=lambda d: [rng.choice("abc") for _ in d.f], k=lambda d: d.n > 1)
    blocks = {name: pd.get_dummies(data[name.strip("C()")]).to_numpy(float) for name in ("f", "h", "C(k)")}
    blocks["x"] = data[["x"]].to_numpy()
    every = [term for size in range(1, 5) for term in combinations(blocks, size)]
    for _ in range(40):
        terms = rng.sample(every, rng.randint(1, 5))
        cells = [ones := np.ones((len(data), 1))]
        for term in terms:
            cells.append(ones)
            for name in term:
                cells[-1] = np.einsum("ri,rj->rij", cells[-1], blocks[name]).reshape(len(data), -1)
        found = build_design("Surv(t) ~ " + " + ".join(map(":".join, terms)), data).predictors.matrix
        ranks = map(np.linalg.matrix_rank, map(np.hstack, (cells, [ones, found], [found, *cells])))
        assert set(ranks) == {1 + found.shape[1]}, terms


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_any_text_ends_in_a_finite_design_or_a_value_error(data):
    rng = random.Random(2)
    accepted = 0
    for _ in range(800):
        text = random_text.formula(rng)
        try:
            found = build_design(text, data).predictors
        except ValueError:
            continue
        accepted += 1
        assert np.isfinite(found.matrix).all(), text
        assert_allclose(found.for_data(data).matrix, found.matrix, atol=1e-9, err_msg=text)
    assert 20 < accepted < 800
