import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import stats

import pymc_aft as aft
from tests.handmade import handmade, intercepts, slots

DATA = pd.DataFrame(
    {"time": [6.0, 7, 8, 9, 6.5, 7.5], "arm": [0, 0, 0, 0, 1, 1], "id": list("aabbcc"), "entry": 5.5}
)
LEVELS = np.linspace(-0.5, 0.5, 100).reshape(2, 50)


@pytest.fixture
def ax():
    return Figure().subplots()


@pytest.fixture(scope="module")
def fit():
    model = aft.Model("Surv(time) ~ arm + (1 | id)", DATA, "lognormal", origin=5)
    effects = {"sd_id": {"Intercept": 0.6}, "b_id": intercepts([0.3, -0.2, 0.1])}
    return model, handmade(Intercept=LEVELS, sigma=0.8, beta={"arm": 1}, **effects)


def labels(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_survival_is_drawn_with_its_band_and_the_turnbull_estimate(fit, ax):
    assert aft.plot_survival(*fit, by="arm", times=[6.2, 7.2, 8.5], prob=0.8, ax=ax) is ax
    assert labels(ax) == ["arm = 0", "arm = 1", "Kaplan\N{EN DASH}Meier"]
    assert ax.get_xlabel() == "Time"
    assert ax.lines[0].get_linestyle() != ax.lines[2].get_linestyle()
    draws = stats.norm.sf(np.log([1.2, 2.2, 3.5]), LEVELS.reshape(-1, 1) + 1)
    np.testing.assert_allclose(ax.lines[2].get_ydata(), draws.mean(axis=0))
    band = np.unique(ax.collections[1].get_paths()[0].vertices[:, 1])
    np.testing.assert_allclose(band, np.sort(np.quantile(draws, [0.1, 0.9], axis=0).ravel()))
    np.testing.assert_allclose(np.interp([6.5, 7.5, 8.4], *ax.lines[1].get_data()), [0.75, 0.5, 0.25])


def test_fits_share_axes_with_one_table_of_numbers_at_risk(fit, ax):
    ax.set_xticks([5, 6.5, 8])
    for name in ("first", "$second$"):
        aft.plot_survival(*fit, by="arm", at_risk=True, label=name, turnbull=False, ax=ax)
    assert labels(ax) == [f"{name}, arm = {arm}" for name in ("first", "$second$") for arm in (0, 1)]
    assert [each.get_text() for each in ax.texts] == [
        "At risk",
        "arm = 0",
        "4",
        "3",
        "2",
        "arm = 1",
        "2",
        "2",
        "0",
    ]


def test_rows_that_are_passed_have_their_label_at_risk_and_the_key_comes_last(fit, ax):
    ax.set_xticks([5, 8])
    for arm, name in enumerate(["Control", "Treated"]):
        aft.plot_survival(*fit, DATA[DATA["arm"] == arm], at_risk=True, label=name, turnbull=True, ax=ax)
    assert [each.get_text() for each in ax.texts] == ["At risk", "Control", "4", "2", "Treated", "2", "0"]
    assert [each.get_text() for each in ax.get_legend().get_texts()][:2] == ["Control", "Treated"]


def test_a_simultaneous_band_holds_whole_curves(ax):
    rng = np.random.default_rng(0)
    model = aft.Model("Surv(time) ~ 1", DATA, "lognormal")
    idata = handmade(1000, Intercept=rng.normal(2, 0.1, (2, 500)), sigma=rng.lognormal(-1, 0.3, (2, 500)))
    times = np.linspace(3, 15, 20)
    aft.plot_survival(model, idata, times=times, band="simultaneous", prob=0.9, ax=ax)
    corners = pd.DataFrame(ax.collections[0].get_paths()[0].vertices).groupby(0)[1]
    curves = model.predict(idata, times=times, average=True).values
    inside = ((corners.min().values <= curves) & (curves <= corners.max().values)).all(axis=-1)
    assert 0.9 <= inside.mean() < 0.91


@pytest.mark.parametrize(
    ("response", "expected"),
    [
        ("Surv(weeks_to, event=arm)", "weeks_to"),
        ("Surv(weeks_from, weeks_to)", "weeks"),
        ("Surv(entry, time)", "Time"),
    ],
)
def test_the_axis_of_time_has_the_users_own_word(response, expected, ax):
    model = aft.Model(f"{response} ~ 1", DATA.assign(weeks_from=4.0, weeks_to=DATA["time"]), "exponential")
    aft.plot_survival(model, handmade(Intercept=1.0, sigma=1.0), ax=ax)
    assert ax.get_xlabel() == expected
    assert labels(ax) == ["Kaplan\N{EN DASH}Meier" if "event" in response else "Turnbull"]


def test_other_rows_bring_their_own_turnbull_estimate(fit, ax):
    aft.plot_survival(*fit, DATA.iloc[2:], "cdf", turnbull=True, ax=ax)
    np.testing.assert_allclose(np.interp([7, 8.5], *ax.lines[1].get_data()), [0.25, 0.75])


def test_under_delayed_entry_the_estimate_starts_from_the_model(ax):
    model = aft.Model("Surv(time) ~ 1", DATA, "exponential", origin=5, entry="entry")
    aft.plot_survival(model, handmade(Intercept=0.0, sigma=1.0), ax=ax)
    assert ax.lines[1].get_xydata()[0] == pytest.approx([5.5, np.exp(-0.5)])


@pytest.mark.parametrize("kind", ["density", "hazard", "cumulative_hazard", "rmst", "quantile"])
def test_any_kind_of_curve_is_the_standardised_prediction(fit, ax, kind):
    points = {"q": np.linspace(0.05, 0.95, 19)} if kind == "quantile" else {"times": [6, 7]}
    aft.plot_survival(*fit, kind=kind, times=points.get("times"), ax=ax)
    expected = fit[0].predict(fit[1], kind=kind, average=True, **points).mean(("chain", "draw"))
    np.testing.assert_allclose(ax.lines[0].get_ydata(), expected)


def test_impossible_curves_are_refused(fit, ax):
    for options, message in (
        ({"kind": "hazard", "turnbull": True}, "Turnbull estimate exists"),
        ({"data": DATA[["arm"]], "turnbull": True}, r"have no \['time'\]"),
        ({"by": "arn"}, "Did you mean 'arm'"),
        ({"part": "onset"}, "doubly censored"),
        ({"draws": 0}, "positive integer"),
    ):
        with pytest.raises(ValueError, match=message):
            aft.plot_survival(*fit, ax=ax, **options)


def test_the_caterpillar_orders_and_names_the_clusters(fit, ax):
    aft.plot_effects(*fit, ax=ax)
    assert [text.get_text() for text in ax.get_xticklabels()] == ["b", "c", "a"]
    np.testing.assert_allclose(ax.lines[0].get_ydata(), [-0.2, 0.1, 0.3])
    ax.clear()
    aft.plot_effects(*fit, by=DATA.groupby("id")["arm"].max(), ax=ax)
    assert [text.get_text() for text in ax.get_xticklabels()] == ["b", "a", "c"]
    assert labels(ax) == ["arm = 0", "arm = 1"]


def test_densities_and_k_show_the_draws(fit, ax):
    x, y = aft.plot_effects_density(*fit, ax=ax).lines[0].get_data()
    np.testing.assert_allclose(y, stats.norm.pdf(x, 0, 0.6))
    draws = handmade(8, k=np.array([1, 2, 2, 2]), **slots([1, 1], [1, 3], [1, 1]))
    x, y = aft.plot_error_density(aft.Model("Surv(time) ~ 1", DATA), draws, k=1, ax=ax).lines[1].get_data()
    np.testing.assert_allclose(y, stats.norm.pdf(x, 1))
    new = aft.plot_k(draws)
    assert [bar.get_height() for bar in new.patches] == [0.25, 0.75]
    plt.close(new.figure)


def test_the_residual_plot_shows_the_ordered_residuals(fit, ax):
    aft.plot_residuals(*fit, effects="marginal", ax=ax)
    np.testing.assert_allclose(
        ax.lines[0].get_ydata(), np.sort(np.log(DATA["time"] - 5) - DATA["arm"]), atol=1e-9
    )


def test_the_predictive_check_shows_each_groups_estimate(fit, ax):
    aft.plot_predictive_check(*fit, "arm", [6.2, 7.2], random_seed=0, ax=ax)
    np.testing.assert_allclose([line.get_ydata() for line in ax.lines[:2]], [[0.75, 0.5], [1, 0.5]])
    assert len(ax.collections) == 2


def test_cpo_differences_favour_the_first_fit_above_zero(ax):
    model = aft.Model("Surv(time) ~ 1", DATA, "exponential")
    first, second = ((model, handmade(2, Intercept=np.log(mean), sigma=1.0)) for mean in (7, 1))
    aft.plot_cpo(first, second, "harmonic", names=("long", "short"), ax=ax)
    np.testing.assert_allclose(ax.lines[0].get_ydata(), 6 / 7 * DATA["time"] - np.log(7))
    assert ax.get_ylabel() == "log CPO: long less short"
