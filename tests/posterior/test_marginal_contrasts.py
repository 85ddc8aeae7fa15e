"""Standardised contrasts, the plots of ratios, and highest-density intervals."""

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pymc_aft as aft
from tests.cases import QUIET, field_data
from tests.handmade import handmade

matplotlib.use("Agg")
DATA = pd.DataFrame(
    {"time": [3.0, 4.1, 5.3, 6.2], "arm": ["$a$", "_b", "_b", "$a$"], "x": [0.0, 1.0, 2.0, 5.0]}
)
MODEL = aft.Model("Surv(time) ~ arm + x", DATA, "exponential", origin=2)
EFFECT = np.random.default_rng(1).normal(0.5, 0.1, (2, 200))
FIT = handmade(400, Intercept=0.2, sigma=1.0, beta={"arm[_b]": EFFECT, "x": 0.3})
MEANS = np.exp(0.2 + 0.3 * DATA["x"].to_numpy())


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def test_differences_and_ratios_are_of_averages_over_the_rows():
    treated = MEANS * np.exp(EFFECT)[..., None]
    found = aft.marginal_contrast(MODEL, FIT, "arm", ["$a$", "_b"], times=[3.0, 5.0])
    assert found.index.tolist() == ["arm: _b - $a$, time = 3", "arm: _b - $a$, time = 5"]
    assert found["mean"].iloc[1] == pytest.approx((np.exp(-3 / treated) - np.exp(-3 / MEANS)).mean())
    found = aft.marginal_contrast(MODEL, FIT, "arm", kind="rmst", times=5.0, scale="ratio")
    expected = (treated * -np.expm1(-3 / treated)).mean() / (MEANS * -np.expm1(-3 / MEANS)).mean()
    assert found["mean"].item() == pytest.approx(expected, rel=1e-6)
    found = aft.marginal_contrast(MODEL, FIT, "arm", ["_b", "$a$"], "quantile", q=0.3, scale="ratio")
    assert (found["mean"].item(), found["p_value"].item()) == (pytest.approx(np.exp(-EFFECT).mean()), 0.0)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("xx", [0, 1]), "Did you mean 'x'"),
        (("x", [1]), "two or more different"),
        (("x", [0, 1], "time"), "kind"),
    ],
)
def test_a_contrast_without_meaning_is_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        aft.marginal_contrast(MODEL, FIT, *arguments)


def test_a_quantile_past_a_plateau_is_refused():
    model = aft.Model(["Surv(time) ~ x", "cure ~ 1"], DATA, "exponential")
    idata = handmade(Intercept=0.0, sigma=1.0, beta={"x": 0.3}, cure_Intercept=1.0)
    with pytest.raises(ValueError, match="past a plateau"):
        aft.marginal_contrast(model, idata, "x", [0, 1], "quantile")


def test_the_restricted_means_of_gbsg_match_kaplan_meier():
    model = aft.Model("Surv(rfstime, event=status) ~ hormon", field_data("gbsg"), "spline")
    idata = model.fit(400, chains=2, cores=1, random_seed=1, **QUIET)
    means = model.predict(idata, {"hormon": [0, 1]}, "rmst", 1825).mean(("chain", "draw")).values.ravel()
    assert (np.abs(means - [1264, 1413]) < 0.5 * np.array([31, 38])).all()
    found = aft.marginal_contrast(model, idata, "hormon", [0, 1], "rmst", 1825)
    assert found["mean"].item() == pytest.approx(means[1] - means[0])
    assert found["sd"].item() == pytest.approx(np.hypot(31, 38), rel=0.15)


def test_a_hazard_ratio_is_constant_for_one_row_and_drifts_over_several():
    one = aft.plot_hazard_ratio(MODEL, FIT, "arm", data=DATA.iloc[:1])
    np.testing.assert_allclose(one.lines[0].get_ydata(), np.median(np.exp(-EFFECT)))
    assert one.get_legend().get_texts()[0].get_text() == "arm = _b against $a$"
    assert np.ptp(aft.plot_hazard_ratio(MODEL, FIT, "arm").lines[0].get_ydata()) > 0.05


def test_the_forest_plot_shows_the_summarys_ratios():
    ax, table = aft.plot_coefficients(MODEL, FIT), MODEL.summary(FIT).iloc[:2]
    np.testing.assert_allclose(ax.lines[0].get_xdata(), table["time_ratio"])
    np.testing.assert_allclose(
        np.array(ax.collections[0].get_segments())[..., 0], table[["time_ratio_lower", "time_ratio_upper"]]
    )
    assert (ax.get_xscale(), ax.get_xlabel()) == ("log", "Time ratio, with 95% interval")
    assert len(aft.plot_coefficients(MODEL, FIT, "beta[x]").get_yticks()) == 1
    ax.figure.canvas.draw()


@pytest.mark.parametrize(
    ("ends", "shown"),
    [
        ((1.0, 1.21), "1.10 (1.00, 1.21)"),
        ((1.0002, 1.0006), "1.00040 (1.00020, 1.00060)"),
        ((0.004, 0.4), "0.0400 (0.0040, 0.4000)"),
        ((1e-6, 1e4), "0.1 (1e-06, 1e+04)"),
    ],
)
def test_the_forest_plot_prints_enough_digits_to_tell_an_interval(ends, shown):
    draws = np.repeat([np.log(ends[0]), np.log(ends).mean(), np.log(ends[1])], [100, 200, 100])
    idata = handmade(400, Intercept=0.2, sigma=1.0, beta={"arm[_b]": EFFECT, "x": draws.reshape(2, -1)})
    (beside,) = aft.plot_coefficients(MODEL, idata, "beta[x]").child_axes
    assert beside.get_yticklabels()[0].get_text() == shown


def test_a_highest_density_interval_is_the_shortest():
    draws = stats.expon.ppf((np.arange(4000) + 0.5) / 4000).reshape(2, -1)
    idata = handmade(4000, Intercept=0.2, sigma=1.0, beta={"arm[_b]": draws, "x": 0.3})
    for table in (
        MODEL.summary(idata, 0.9, interval="hdi"),
        aft.contrast(idata, "`arm[_b]`", 0.9, interval="hdi"),
    ):
        np.testing.assert_allclose(table[["lower", "upper"]].iloc[0], [0, np.log(10)], atol=2e-3)
    with pytest.raises(ValueError, match="interval='hpd'"):
        MODEL.summary(idata, interval="hpd")
