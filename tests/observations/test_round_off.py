"""Times that differ only by round-off are one time, and no others are."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import pymc_aft as aft
from pymc_aft.formula import build_design
from tests.handmade import handmade

FORMULA = "Surv(t, event=e) ~ x"
IDATA = handmade(4, Intercept=1.0, sigma=0.6, beta={"x": 0.4})


def clean_and_computed(step, clock):
    rng = np.random.default_rng(0)
    x, start = rng.normal(size=200), rng.uniform(clock, clock + 30, 200)
    steps = np.ceil(np.exp(1 + 0.4 * x + 0.6 * rng.normal(size=200)))
    clean = pd.DataFrame(
        {"t": np.minimum(steps, 6) * step, "e": (steps < 6) & (rng.random(200) < 0.7), "x": x}
    )
    computed = clean.assign(t=(start + clean["t"]) - start)
    assert computed["t"].nunique() > clean["t"].nunique()
    return clean, computed


@pytest.mark.filterwarnings("ignore:The events' bounds allow only")
@pytest.mark.parametrize(("step", "clock"), [(0.1, 40), (1 / 12, 2030), (7 / 365.25, 50)])
@pytest.mark.parametrize("resolution", ["auto", "stated"])
def test_computed_times_give_the_knots_scores_and_curves_of_clean_ones(step, clock, resolution):
    times, found = step * np.arange(1, 7), []
    for data in clean_and_computed(step, clock):
        model = aft.Model(FORMULA, data, "lognormal", resolution=step if resolution == "stated" else "auto")
        response = model.specification.design.response
        cuts = aft.PiecewiseExponential(times[:3]).resolved(response, 0.0).cuts
        found.append(
            [
                aft.SplineHazard().resolved(response, 0.0).knots,
                aft.PiecewiseExponential().resolved(response, 0.0).cuts,
                np.searchsorted(cuts, response.upper),
                aft.brier_score(model, IDATA, times),
                aft.brier_score(model, IDATA, times, data),
                aft.concordance(model, IDATA),
                aft.turnbull(data["t"], data["t"].where(data["e"])).survival(times),
            ]
        )
    for clean, computed in zip(*found, strict=True):
        assert_allclose(computed, clean, rtol=1e-9)


@pytest.mark.parametrize(
    "times",
    [
        np.geomspace(1e-20, 1e12, 200),
        1.7e9 + np.arange(50.0),
        1 + 1e-8 * np.arange(50),
        np.r_[1e-10, 1.0, 2.0, 1000.0],
    ],
)
def test_times_that_truly_differ_stay_apart(times):
    assert_array_equal(build_design("Surv(t) ~ 1", {"t": times}).response.upper, times)


def test_a_narrow_window_stays_one_but_bounds_crossed_by_round_off_are_an_exact_time():
    data = {"l": [1.0, 0.1 + 0.2, 800], "u": [1 + 1e-12, 0.3, 801]}
    response = build_design("Surv(l, u) ~ 1", data).response
    assert response.lower.tolist() == [1.0, 0.3, 800]
    assert response.upper.tolist() == data["u"]


@pytest.mark.parametrize("origin", [0.0, 0.3])
def test_an_entry_at_the_origin_but_for_round_off_is_no_delay(origin):
    data = {"start": origin + np.array([1e-14, -1e-14, 0]), "t": [1.0, 2, 3]}
    assert not build_design("Surv(t) ~ 1", data, entry="start", origin=origin).response.entry.any()
