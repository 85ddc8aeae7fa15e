"""Competing risks."""

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import pymc_aft as aft
from pymc_aft.plots.risks import aalen_johansen
from pymc_aft.posterior.incidence import require_competing
from tests.cases import QUIET, field_data
from tests.handmade import handmade
from tests.monte_carlo import LIMIT

matplotlib.use("Agg")
DATA = pd.DataFrame(
    {"time": [1.0, 2.0, 3.1, 4.3], "cause": [1, 2, 0, 1], "x": [0.0, 1.0, 0.5, 2.0], "id": [1, 1, 2, 2]}
)
# R's survfit: women's and men's progression, and then their deaths, by 120 and 240 months.
MGUS = np.array([[[0.073886, 0.104941], [0.055310, 0.095651]], [[0.480490, 0.695308], [0.575178, 0.748128]]])


def weibulls(shapes, terms="x", data=DATA, **values):
    return {
        f"cause {cause}": (
            aft.Model(f"Surv(time, event=cause == {cause}) ~ {terms}", data, "weibull_ph"),
            handmade(4, Intercept=-1.0 * cause, shape=shape, beta={"x": 0.3}, **values),
        )
        for cause, shape in enumerate(shapes, 1)
    }


@pytest.mark.parametrize("shapes", [(0.2, 0.5), (0.4, 3.0), (12.0, 1.0)])
def test_incidences_are_the_integrals_and_sum_to_one_with_survival(shapes):
    fits, times = weibulls(shapes), np.array([5.0, 0.0, 1e-6, 1.0, 1e4])
    found = aft.cumulative_incidence(fits, DATA.iloc[:2], times)
    assert found.dims == ("chain", "draw", "cause", "row", "time")
    survival = np.prod(
        [model.predict(idata, DATA.iloc[:2], times=times) for model, idata in fits.values()], axis=0
    )
    np.testing.assert_allclose(found.sum("cause") + survival, 1.0, atol=1e-12)

    def first(time):  # The variable is the first cause's cumulative hazard.
        end = min(np.exp(-1.0) * time ** shapes[0], 50.0)
        return integrate.quad(
            lambda h: np.exp(-h - np.exp(-2.0) * (np.e * h) ** (shapes[1] / shapes[0])), 0, end, limit=200
        )[0]

    np.testing.assert_allclose(found[0, 0, 0, 0], list(map(first, times)), atol=3e-5)
    np.testing.assert_allclose(
        aft.cumulative_incidence(fits, DATA.iloc[:2], times, True), found.mean("row"), atol=1e-9
    )


def test_with_effects_and_given_survival_they_agree_with_simulation():
    fits, rng = weibulls((0.7, 2.0), "x + (1 | id)", sd_id={"Intercept": 1.0}), np.random.default_rng(1)
    times = (rng.exponential(size=(400_000, 2)) / np.exp(rng.normal([-1, -2], 1.0, (400_000, 2)))) ** (
        1 / np.array([0.7, 2.0])
    )
    times = times[times.min(axis=1) > 1.0]
    seen = (times.argmin(axis=1)[:, None] == [0, 1]) & (times < 3.0)
    found = aft.cumulative_incidence(fits, DATA.iloc[:1], 3.0, given=1.0).values[0, 0].ravel()
    assert (np.abs(found - seen.mean(axis=0)) < LIMIT * stats.sem(seen)).all()


@pytest.mark.parametrize("chains", [[0], [0, 1]])
def test_fits_that_share_their_random_numbers_give_the_spread_of_independent_ones(chains):
    """Of three constant hazards, the log ratio of two incidences is that of the two hazards."""
    noise = np.random.default_rng(1).normal(0.0, 0.2, (2, 500))
    data = DATA.assign(cause=[1, 2, 3, 1])
    fits = {
        cause: (
            aft.Model(f"Surv(time, event=cause == {cause}) ~ x", data, "weibull_ph"),
            handmade(1000, Intercept=noise - cause, shape=1.0, beta={"x": 0.0}).isel(chain=chains),
        )
        for cause in (1, 2, 3)
    }
    logs = np.log(aft.cumulative_incidence(fits, DATA.iloc[:1], 1.0).values).reshape(-1, 3)
    for first, second in ((0, 1), (0, 2), (1, 2)):
        ratios = logs[:, first] - logs[:, second]
        assert ratios.mean() == pytest.approx(second - first)  # Every draw is used once.
        assert abs(ratios.var() / (2 * noise[chains].var()) - 1) < LIMIT / np.sqrt(len(logs))


def test_fits_that_do_not_multiply_to_the_likelihood_are_refused():
    fits = weibulls((1.0, 1.0))
    idata = fits["cause 1"][1]
    windows = DATA.assign(upper=np.where(DATA["cause"] == 2, 2.5, np.inf))
    for formula, data, message in (
        ("Surv(time, upper) ~ x", windows, "interval-censored event in row 1.*does not factorise"),
        ("Surv(time, event=cause > 0) ~ x", DATA, "have an event in rows 0, 3"),
        ("Surv(2 * time, event=cause == 2) ~ x", DATA, "times of .* differ"),
        ("Surv(time, event=cause == 2) ~ x", DATA.iloc[:3], "different rows"),
    ):
        with pytest.raises(ValueError, match=message):
            aft.cumulative_incidence(fits | {"cause 2": (aft.Model(formula, data, "weibull_ph"), idata)})
    with pytest.raises(ValueError, match="two or more fits"):
        aft.cumulative_incidence({"only": fits["cause 1"]})


def test_progression_and_death_in_mgus2_match_aalen_johansen():
    data = field_data("mgus2").eval("progression = pstat == 1").eval("dying = death == 1 and pstat == 0")
    models = {
        each: aft.Model(f"Surv(ptime, {each}) ~ strata(sex)", data, "spline")
        for each in ("progression", "dying")
    }
    fits = {
        name: (each, each.fit(400, chains=2, cores=1, random_seed=1, **QUIET))
        for name, each in models.items()
    }
    found = aft.cumulative_incidence(fits, {"sex": ["F", "M"]}, [120, 240]).mean(("chain", "draw"))
    assert (np.abs(found - MGUS) < np.array([0.01, 0.02])[:, None, None]).all()
    for position, sex in enumerate("FM"):
        rows = [each.take((data["sex"] == sex).to_numpy()) for each in require_competing(fits)]
        np.testing.assert_allclose(aalen_johansen(rows, np.array([120, 240])), MGUS[:, position], atol=1e-6)
    ax = aft.plot_cumulative_incidence(fits, by="sex", times=[120, 240])
    assert [text.get_text() for text in ax.get_legend().get_texts()][::4] == [
        "progression, sex = F",
        "Aalen-Johansen",
    ]
    np.testing.assert_allclose(ax.lines[0].get_ydata(), found[0, 0], atol=1e-4)
    plt.close("all")
