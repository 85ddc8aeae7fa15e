"""A baseline follows the fall of the hazard where follow-up goes on long after the events."""

import numpy as np
import pandas as pd
import pytest

import pymc_aft as aft
from pymc_aft.families.quiet_tail import find_quiet_tail
from pymc_aft.formula import build_design
from tests.cases import QUIET

FORMULA = "Surv(t, event=e) ~ 1"
EVENTS = 3.0 * -np.log((np.arange(120) + 0.5) / 120)  # exponential quantiles, of which the last is 16.4
DATA = pd.DataFrame({"t": np.r_[EVENTS, 76, 80, 90, 100], "e": np.arange(124) < 120})


def tail_of(data, formula=FORMULA, **options):
    return find_quiet_tail(build_design(formula, data, **options).response)


@pytest.mark.parametrize("family", ["spline", "piecewise"])
def test_the_interval_after_the_last_event_covers_kaplan_meier(family):
    model = aft.Model(FORMULA, DATA, family)
    idata = model.fit(draws=500, chains=2, cores=1, random_seed=1, compute_convergence_checks=False, **QUIET)
    times = np.array([3.0, 20.0, 60.0])
    low, high = model.predict(idata, DATA[:1], times=times).quantile([0.025, 0.975], ["chain", "draw", "row"])
    expected = (DATA["t"].to_numpy()[:, None] > times).mean(axis=0)
    assert (low < expected).all() and (expected < high).all()


def test_the_fall_is_found_before_a_stray_late_event_and_however_the_rows_are_written():
    tail = tail_of(DATA)
    assert tail == (0, EVENTS.max(), 100)
    assert tail_of(DATA.assign(e=DATA["e"] | (DATA["t"] == 80))) == tail
    weighted = pd.concat([DATA.assign(w=1), pd.DataFrame({"t": [18, 300], "e": [True, False], "w": 0})])
    assert tail_of(weighted, weights="w") == tail
    early = DATA.assign(start=0.0, t=DATA["t"].clip(upper=50), e=DATA["e"])
    assert tail_of(pd.concat([early, DATA[120:].assign(start=50.0)]), "Surv(start, t, e) ~ 1") == tail


def test_a_steady_hazard_is_seldom_taken_for_a_fall():
    rng, found = np.random.default_rng(0), 0
    for _ in range(100):
        times, ends = rng.exponential(1, 150), rng.uniform(0, 5, 150)
        found += tail_of({"t": np.minimum(times, ends), "e": times < ends}) is not None
    assert found <= 5  # At 1 in 100, more have a chance of 0.0005.


def test_a_cure_and_settings_that_are_given_get_no_further_knots():
    assert len(aft.Model([FORMULA, "cure ~ 1"], DATA, "spline").family.knots) == 9
    response = build_design(FORMULA, DATA).response
    assert len(aft.SplineHazard().resolved(response, 0.0).knots) == 12
    assert aft.SplineHazard(knots=[2, 9]).resolved(response, 0.0).knots == (2, 9)
    assert aft.PiecewiseExponential(1).resolved(response, 0.0).cuts == ()
    assert len(aft.PiecewiseExponential(3, smoothing=[1, 1]).resolved(response, 0.0).cuts) == 2
