"""Levels without events: the warning, and the mixing of their coefficients."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pymc_aft as aft
from tests.cases import QUIET
from tests.monte_carlo import LIMIT, score

RNG = np.random.default_rng(1)
DATA = pd.DataFrame(
    {
        "time": RNG.lognormal(size=100),
        "x": np.arange(100) % 2,
        "f": list("aabbc") * 20,
        "dose": np.arange(100) % 4,
    }
)


@pytest.mark.parametrize(
    ("terms", "events", "named"),
    [
        ("x", "x == 0", "x = 1"),
        ("x", "x == 1", "x = 0"),
        ("f + x", "f != 'a'", "f = a"),
        ("C(dose)", "dose != 2", r"C\(dose\) = 2"),
        ("dose", "dose == 0", "dose is not 0"),
        ("f * C(x)", "f != 'a' or x == 1", r"f = a and C\(x\) = 0"),
    ],
)
def test_a_level_without_events_is_named(terms, events, named):
    with pytest.warns(UserWarning, match=f"no events where {named}\\."):
        aft.Model(f"Surv(time, event=e) ~ {terms}", DATA.assign(e=DATA.eval(events)), "weibull")


def test_so_is_one_whose_rows_are_all_left_censored():
    with pytest.warns(UserWarning, match="only left-censored rows where x = 1"):
        aft.Model("Surv(lower, time) ~ x", DATA.eval("lower = time * (1 - x)"), "weibull")


@pytest.mark.filterwarnings("error")
def test_a_slope_that_other_rows_identify_draws_no_warning():
    aft.Model("Surv(time, event=e) ~ dose", DATA.eval("e = dose != 3"), "weibull")


@pytest.mark.filterwarnings("ignore:.*no events")
@pytest.mark.parametrize("events", ["x == 0", "x == 1"])
def test_its_coefficient_mixes_and_matches_a_grid(events):
    data = DATA.assign(e=DATA.eval(events))
    priors = {
        "sigma": 1.0,
        "Intercept": aft.Prior("Normal", mu=0, sigma=8),
        "x": aft.Prior("Normal", mu=0, sigma=8),
    }
    model = aft.Model("Surv(time, event=e) ~ x", data, "lognormal", priors=priors)
    idata = model.fit(1000, 100, 2, 1, 1, sweeps=2, **QUIET)
    assert model.summary(idata)["ess_bulk"].min() > 400
    means, logs = np.linspace(-40, 40, 1601), np.log(data["time"].to_numpy())[:, None]
    rows = np.where(data[["e"]], stats.norm.logpdf(logs, means), stats.norm.logsf(logs, means))
    first, second = (rows[data["x"] == level].sum(axis=0) for level in (0, 1))
    slopes = means - means[:, None]
    log_density = (first + stats.norm.logpdf(means, 0, 8))[:, None] + second + stats.norm.logpdf(slopes, 0, 8)
    weights = np.exp(log_density - log_density.max())
    for power in (1, 2):
        expected = np.average(slopes**power, weights=weights)
        assert score(idata.posterior["beta"][..., 0] ** power, expected) < LIMIT
