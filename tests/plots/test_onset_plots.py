"""Each plot shows the part that was asked for. The parts differ in every parameter."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import stats

import pymc_aft as aft
from tests.handmade import handmade, intercepts

ORIGIN = 5
DATA = pd.DataFrame(
    {
        "from_lower": [5.5, 6.0, 6.5, 7.0],
        "from_upper": [5.9, 6.4, 6.9, 7.4],
        "lower": [8.0, 9.0, 10.0, 11.0],
        "upper": [8.5, 9.5, 10.5, 11.5],
        "id": list("aabc"),
    }
)
TRUTH = {
    "onset": {"Intercept": 0.3, "sigma": 0.2, "sd": 0.4, "b": [0.3, -0.2, 0.1]},
    "event": {"Intercept": 1.1, "sigma": 0.7, "sd": 0.9, "b": [-0.5, 0.6, 0.0]},
}
each_part = pytest.mark.parametrize("part", list(TRUTH))


@pytest.fixture
def ax():
    return Figure().subplots()


@pytest.fixture(scope="module")
def fit():
    onset = "Surv(from_lower, from_upper) ~ (1 | id)"
    model = aft.Model("Surv(lower, upper) ~ (1 | id)", DATA, "lognormal", onset=onset, origin=ORIGIN)
    draws = {}
    for prefix, own in zip(("onset_", ""), TRUTH.values(), strict=True):
        draws |= {prefix + name: own[name] for name in ("Intercept", "sigma")}
        draws[prefix + "sd_id"] = {"Intercept": own["sd"]}
        dims, values = intercepts(own["b"])
        draws[prefix + "b_id"] = (dims[0], prefix + dims[1]), values
    return model, handmade(**draws)


@pytest.mark.parametrize(("part", "start"), [("onset", ORIGIN), ("event", 0)])
def test_the_onset_counts_from_the_origin_and_the_delay_from_zero(fit, ax, part, start):
    own, elapsed = TRUTH[part], np.array([0.95, 1.45, 1.95])
    aft.plot_survival(*fit, times=start + elapsed, part=part, ax=ax)
    expected = stats.norm.sf(np.log(elapsed), own["Intercept"], np.hypot(own["sigma"], own["sd"]))
    np.testing.assert_allclose(ax.lines[0].get_xydata(), np.column_stack([start + elapsed, expected]), 1e-6)
    assert ("since onset" in ax.get_xlabel()) == (part == "event")


def test_only_the_onset_has_a_turnbull_estimate(fit, ax):
    assert len(aft.plot_survival(*fit, ax=ax).lines) == 1
    with pytest.raises(ValueError, match="a censored onset"):
        aft.plot_survival(*fit, turnbull=True, ax=ax)
    ax.clear()
    aft.plot_survival(*fit, part="onset", ax=ax)
    np.testing.assert_allclose(np.interp([5.95, 6.45, 6.95], *ax.lines[1].get_data()), [0.75, 0.5, 0.25])


@each_part
def test_the_densities_are_the_parts_own(fit, ax, part):
    own = TRUTH[part]
    x, y = aft.plot_error_density(*fit, part=part, ax=ax).lines[0].get_data()
    np.testing.assert_allclose(y, stats.norm.pdf(x, own["Intercept"], own["sigma"]))
    x, y = aft.plot_effects_density(*fit, part=part, ax=ax).lines[1].get_data()
    np.testing.assert_allclose(y, stats.norm.pdf(x, 0, own["sd"]))


@each_part
def test_the_caterpillar_is_the_parts_own(fit, ax, part):
    aft.plot_effects(*fit, part=part, ax=ax)
    np.testing.assert_allclose(ax.lines[0].get_ydata(), np.sort(TRUTH[part]["b"]), atol=1e-12)


@pytest.mark.parametrize(("part", "heights"), [("onset", [0.75, 0.25]), ("event", [0.5, 0.5])])
def test_k_is_the_parts_own(ax, part, heights):
    aft.plot_k(handmade(8, onset_k=np.array([1, 1, 1, 2]), k=np.array([1, 1, 2, 2])), part=part, ax=ax)
    assert [bar.get_height() for bar in ax.patches] == heights


@pytest.mark.parametrize(("part", "times"), [("onset", [5.95, 6.45]), ("event", [8.7, 9.7])])
def test_the_predictive_check_shows_the_parts_recorded_windows(fit, ax, part, times):
    aft.plot_predictive_check(*fit, times=times, part=part, random_seed=0, ax=ax)
    np.testing.assert_allclose(ax.lines[0].get_ydata(), [0.75, 0.5])
