"""What a formula learns from the rows: a weight is repeated rows, and a subject counts once."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pymc_aft as aft
from pymc_aft.formula import build_design, weighted
from tests.handmade import handmade


class AboveMedian:
    __stateful_transform__ = True
    median = None

    def __call__(self, x):
        self.median = np.median(x) if self.median is None else self.median
        return np.maximum(x - self.median, 0)


OWN = {"extra_namespace": {"above_median": AboveMedian}}
TERMS = [
    "scale(x)", "center(x):f", "standardize(log(x))", "bs(x, df=6)", "bs(n, df=2, degree=1)", "poly(x, 3)",
    "cr(x, df=4)", "cc(x, 4, df=3)", "tp(x, df=4)", "bs(scale(x), df=4, intercept=True):z", "above_median(x)",
    "scale(days)", "z + offset(center(x)) + (scale(x) | id)",
]  # fmt: skip


@pytest.fixture
def rows(data):
    rng = np.random.default_rng(1)
    weights = rng.integers(0, 3, len(data)) + 4 * (data["x"] > 4)
    weights[data["x"].between(1.2, 4.9).eq(False)] = 0
    days = pd.to_timedelta(data["x"].round(2), "D")
    return data.assign(w=weights, e=rng.random(len(data)) < 0.7, days=days)


def encoded(design, new):
    found = [each.for_data(new) for each in (design.predictors, *design.parameters.values())]
    return np.column_stack(
        [block for each in found for block in (each.matrix, each.offset, *(g.matrix for g in each.groupings))]
    )


def split(rows, every):
    """The longer a row lasts, the more pieces it gets."""
    pieces = rows.assign(who=np.arange(len(rows))).loc[rows.index.repeat(np.ceil(rows["t"] / every))]
    start = every * pieces.groupby("who").cumcount()
    stop = np.minimum(start + every, pieces["t"])
    return pieces.assign(start=start, t=stop, e=pieces["e"] & (stop == pieces["t"]))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("term", TERMS)
def test_a_transform_learns_from_weights_what_it_learns_from_repeated_rows(rows, term):
    formula, new = [f"Surv(t, event=e) ~ {term}", f"sigma ~ {term}"], rows[rows["w"] > 0]
    expected = encoded(build_design(formula, rows.loc[rows.index.repeat(rows["w"])], **OWN), new)
    assert_allclose(encoded(build_design(formula, rows, weights="w", **OWN), new), expected, atol=1e-9)
    released = build_design(formula, rows, weights="w", encoding_version=2, **OWN)
    assert_allclose(encoded(released, new), encoded(build_design(formula, rows, **OWN), new), atol=0)
    assert not np.allclose(encoded(released, new), expected)


@pytest.mark.parametrize("term", TERMS)
@pytest.mark.parametrize("options", [{"subject": "who"}, {"subject": "who", "weights": "w"}, {}])
def test_a_transform_learns_from_split_rows_what_it_learns_from_whole_ones(rows, term, options):
    rows = rows.assign(t=rows["t"] * rows["x"] / 3)
    new = rows[rows["w"] > 0]
    whole = build_design(f"Surv(t, event=e) ~ {term}", rows, weights=options.get("weights"), **OWN)
    pieces = build_design(f"Surv(start, t, e) ~ {term}", split(rows, 2.0), **options, **OWN)
    assert_allclose(encoded(pieces, new), encoded(whole, new), atol=1e-9)


def test_weights_that_are_not_whole_give_quantiles_between_those_of_whole_ones():
    values, levels = np.arange(1.0, 9.0), np.array([0.25, 0.5])
    low, middle, high = (weighted.quantiles(values, levels, np.r_[np.ones(7), each]) for each in (1, 1.5, 2))
    assert_allclose(middle, 0.5 * (low + high))
    assert_allclose(weighted.quantiles(values, levels, np.full(8, 1 / 8)), np.quantile(values, levels))


def test_a_transform_of_the_users_says_when_it_cannot_be_weighted(rows):
    with pytest.warns(UserWarning, match=r"above_median\(x\) learns from each row once"):
        build_design("Surv(t) ~ above_median(x)", rows.assign(w=rows["x"]), weights="w", **OWN)


def test_default_values_of_a_contrast_are_those_of_repeated_rows(rows):
    idata, formula = handmade(4, Intercept=1.0, sigma=0.5, beta={"x": 0.3}), "Surv(t, event=e) ~ x"
    repeated = rows.loc[rows.index.repeat(rows["w"])]
    found, expected = (
        aft.marginal_contrast(model, idata, "x", times=4)["mean"]
        for model in (
            aft.Model(formula, rows, "lognormal", weights="w"),
            aft.Model(formula, repeated, "lognormal"),
        )
    )
    pd.testing.assert_series_equal(found, expected)
    low, high = repeated["x"].quantile([0.25, 0.75], "nearest")
    assert found.index[0].startswith(f"x: {high} - {low}")


def test_the_grid_of_rounded_times_ignores_rows_of_weight_zero_and_cuts_between_rows():
    rows = pd.DataFrame({"t": [2.0, 2, 4, 6, 6, 8, 3.3], "w": [1, 1, 1, 1, 1, 1, 0], "e": True})
    options = {"resolution": "auto", "flexible": True}
    assert build_design("Surv(t) ~ 1", rows, weights="w", **options).rounding.step == 2
    assert build_design("Surv(start, t, e) ~ 1", split(rows[:-1], 3.0), **options).rounding.step == 2


def test_rows_of_weight_zero_do_not_hide_collinear_columns(rows):
    rows = rows.assign(twice=np.where(rows["w"] > 0, 2 * rows["x"], rows["z"]))
    with pytest.raises(ValueError, match=r"weight 0 do not count.*'twice' is a linear combination of 'x'"):
        build_design("Surv(t) ~ x + twice", rows, weights="w")


PLACES = {
    "main": ({"formula": "Surv(t, event=e) ~ x + f"}, "f = c"),
    "sum contrasts": ({"formula": "Surv(t, event=e) ~ S(f)"}, r"S\(f\) = c"),
    "interaction": ({"formula": "Surv(t, event=e) ~ f * h"}, "f = c and h = u"),
    "slope": ({"formula": "Surv(t, event=e) ~ z:f"}, r"z:f\[c\]"),
    "indicator": ({"formula": "Surv(t, event=e) ~ I(f == 'c')"}, "= 1"),
    "stratum": ({"formula": "Surv(t, event=e) ~ x + strata(f)"}, r"strata\(f\) = c"),
    "sigma": ({"formula": ["Surv(t, event=e) ~ x", "sigma ~ f"]}, "f = c.*effect on sigma"),
    "cure": ({"formula": ["Surv(t, event=e) ~ x", "cure ~ f"]}, "f = c.*effect on cure"),
    "onset": ({"formula": "Surv(later) ~ x", "onset": "Surv(t, event=e) ~ f"}, "f = c"),
}


@pytest.mark.parametrize("place", PLACES)
@pytest.mark.parametrize("fault", ["censored", "events weigh 0", "rows weigh 0"])
def test_a_level_without_events_that_count_is_named(rows, place, fault):
    options, label = PLACES[place]
    level = rows["f"] == "c"
    changes = {
        "censored": {"e": rows["e"] & ~level},
        "events weigh 0": {"w": 1 - (level & rows["e"])},
        "rows weigh 0": {"w": 1 - level},
    }
    rows = rows.assign(w=1, later=rows["t"] + 1, z=rows["z"].abs())
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        build_design(data=rows, weights="w", **options)
    with pytest.warns(UserWarning, match=f"no events where .*{label}"):
        build_design(data=rows.assign(**changes[fault]), weights="w", **options)


def test_a_level_whose_rows_all_weigh_zero_is_not_the_reference(rows):
    with pytest.warns(UserWarning, match=r"f = a \(its rows all weigh 0\)"):
        design = build_design("Surv(t) ~ f", rows.assign(w=rows["f"] != "a"), weights="w")
    assert design.predictors.references == {"f": "b"}
