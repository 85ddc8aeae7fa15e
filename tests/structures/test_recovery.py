"""A trial of 60 centres, whose time to illness has two modes, fitted with every default."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pymc_aft as aft
from tests.cases import QUIET

MODES, NARROW = np.array([-0.4, 1.1]), 0.25
TRUTH = {
    "beta[trt]": 0.4,
    "death_beta[trt]": 0.0,
    "after_beta[trt]": 0.0,
    "sd_centre[Intercept]": 0.25,
    "Intercept": MODES.mean(),
}


def trial(size=900):
    rng = np.random.default_rng(60)
    centre, trt = np.arange(size) % 60, np.arange(size) // 60 % 2
    location = 0.4 * trt + rng.normal(0, 0.25, 60)[centre]
    illness = np.exp(location + rng.choice(MODES, size) + rng.normal(0, NARROW, size))
    healthy, end = rng.exponential(8.0, size), rng.uniform(5, 8, size)
    death = np.where(illness < healthy, illness + rng.exponential(2.5, size), healthy)
    visits = np.cumsum(rng.uniform(0.25, 0.55, (size, 30)), axis=1)
    visits[visits > np.minimum(death, end)[:, None]] = np.nan
    is_ill = visits >= np.where(illness < healthy, illness, np.inf)[:, None]
    return pd.DataFrame(
        {
            "well": np.where(~is_ill & ~np.isnan(visits), visits, 0.0).max(axis=1),
            "ill": np.where(is_ill, visits, np.inf).min(axis=1),
            "exit": np.minimum(death, end),
            "dead": death < end,
            "trt": trt,
            "centre": centre,
        }
    )


@pytest.mark.slow
@pytest.mark.filterwarnings("error::UserWarning")
def test_the_effects_and_the_two_modes_are_recovered():
    model = aft.Model("Surv(well, ill) ~ trt + (1 | centre)", trial(), death="Surv(exit, event=dead) ~ trt")
    idata = model.fit(random_seed=1, **QUIET)
    table = model.summary(idata).loc[list(TRUTH)]
    assert ((table["mean"] - pd.Series(TRUTH)).abs() < 3 * table["sd"]).all(), table
    times = np.exp([MODES[0], MODES.mean(), MODES[1]])
    found = model.predict(idata, {"trt": 0}, "density", times, effects="zero", part="event").squeeze("row")
    expected = stats.norm.pdf(np.log(times)[:, None], MODES, NARROW).mean(axis=1) / times
    assert (abs(found.mean(["chain", "draw"]) - expected) < 3 * found.std(["chain", "draw"])).all()
    of_log_time = (found * times).values
    assert (of_log_time[..., 1] < 0.5 * of_log_time[..., [0, 2]].min(axis=-1)).mean() > 0.99
