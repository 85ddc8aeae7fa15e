import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from pymc_aft.formula import build_design


def predictors(right, data):
    return build_design(f"Surv(t) ~ {right}", data).predictors


@pytest.mark.parametrize(
    ("right", "terms", "blocks", "fixed"),
    [
        ("(1 | id)", ("Intercept",), ((0,),), ()),
        ("(1 + z | id)", ("Intercept", "z"), ((0, 1),), ("z",)),
        ("z + x + (z | id)", ("Intercept", "z"), ((0, 1),), ("z", "x")),
        ("(z || id)", ("Intercept", "z"), ((0,), (1,)), ("z",)),
        ("(0 + z | id) + (1 | id)", ("Intercept", "z"), ((0,), (1,)), ("z",)),
        ("(1 | id) + (z + x - 1 | id)", ("Intercept", "z", "x"), ((0,), (1, 2)), ("z", "x")),
        ("z:x + (0 + x:z | id)", ("x:z",), ((0,),), ("z:x",)),
        ("(f | id)", ("Intercept", "f[b]", "f[c]"), ((0, 1, 2),), ("f[b]", "f[c]")),
        ("(0 + f | id)", ("f[a]", "f[b]", "f[c]"), ((0, 1, 2),), ("f[b]", "f[c]")),
    ],
)
def test_group_terms_merge_into_blocks_and_slopes_get_a_population_mean(right, terms, blocks, fixed, data):
    found = predictors(right, data)
    (grouping,) = found.groupings
    assert (grouping.terms, grouping.blocks, found.names) == (terms, blocks, fixed)
    assert grouping.matrix.shape == (len(data), len(terms))


def test_the_index_points_into_sorted_levels(data):
    found = predictors("(1 + z | id)", data)
    (grouping,) = found.groupings
    assert grouping.levels.tolist() == list(range(1, 13))
    assert_array_equal(grouping.levels[grouping.index], data.id)
    assert_array_equal(grouping.matrix, np.column_stack([np.ones(len(data)), data.z]))
    assert (grouping.index.dtype, grouping.columns, found.columns) == (np.int64, ("id",), ("z",))


def test_factors_nest_and_cross(data):
    outer, inner, crossed = predictors("(1 | f/id) + (1 | h)", data).groupings
    assert (outer.name, inner.name, crossed.name, inner.columns) == ("f", "f:id", "h", ("f", "id"))
    assert inner.levels[inner.index].tolist() == (data.f + ":" + data.id.astype(str)).tolist()
    assert inner.levels.is_monotonic_increasing


@pytest.mark.parametrize(
    ("right", "message"),
    [
        ("(1 | id) + (z | id)", "in two group terms"),
        ("(0 | id)", "no effects"),
        ("(1 | log(x))", "must be columns"),
    ],
)
def test_a_meaningless_group_term_is_refused(right, message, data):
    with pytest.raises(ValueError, match=message):
        predictors(right, data)


@pytest.mark.parametrize(
    "ids",
    [
        ["007", "7", "7"],
        ["1.1", "1.10", "1.10"],
        [2**60, 2**60 + 1, 2**60 + 1],
        ["9" * 20, "9" * 21, "9" * 21],
    ],
)
def test_ids_that_look_like_one_number_stay_apart(ids):
    fitted = predictors("(1 | id)", {"t": [1, 2, 3], "id": ids})
    assert fitted.groupings[0].index.tolist() == [0, 1, 1]
    assert fitted.for_data({"id": ids[1:]}).groupings[0].index.tolist() == [1, 1]


@pytest.mark.parametrize("ids", [[99, 3, 99, 50], [99.0, 3.0, 99.0, 50.5], ["new", "3", "new", "50"]])
@pytest.mark.parametrize("dtype", ["int64", "category"])
def test_unseen_groups_follow_the_fitted_ones(ids, dtype, data):
    (grouping,) = predictors("(1 | id)", data.astype({"id": dtype})).for_data({"id": ids}).groupings
    assert grouping.index.tolist() == [13, 2, 13, 12]
    assert grouping.levels[:12].tolist() == list(range(1, 13))
    assert len(grouping.levels) == 14


@pytest.mark.parametrize("group", ["id", "f", "f:id"])
def test_without_the_group_column_every_row_is_a_new_group(group, data):
    fitted = predictors(f"x + (1 | {group})", data)
    count = len(fitted.groupings[0].levels)
    (grouping,) = fitted.for_data({"x": [1, 1]}).groupings
    assert grouping.index.tolist() == [count, count + 1]
    assert grouping.levels.nunique() == count + 2
    with pytest.raises(ValueError, match="need the column"):
        fitted.for_data({"x": [1, 1]}, need_groups=True)


def test_rows_with_one_level_of_a_factor_keep_all_its_effects(data):
    fitted = predictors("(0 + f | h:id)", data)
    chosen = (data.f == "b").to_numpy()
    (full,), (new,) = fitted.groupings, fitted.for_data(data[chosen]).groupings
    assert_array_equal(new.matrix, full.matrix[chosen])
    assert_array_equal(new.index, full.index[chosen])


def test_memory_grows_with_rows_and_not_with_rows_times_groups():
    rows = 50_000
    rng = np.random.default_rng(1)
    data = pd.DataFrame(
        {"t": rng.uniform(1, 2, rows), "x": rng.normal(size=rows), "id": np.arange(rows) // 5}
    )
    tracemalloc.start()
    fitted = predictors("cr(x, df=4) + (1 | id)", data)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 500 * rows
    # Four covariates, the offset, the group index and its matrix are seven numbers a row.
    assert len(pickle.dumps(fitted)) < 8 * 8 * rows
