"""Predictions of states, against simulation, quadrature and the plain calculation."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import pymc_aft as aft
from pymc_aft.posterior.states import first_event, occupancy
from pymc_aft.support.compat import groups_of
from tests.monte_carlo import LIMIT
from tests.structures.small import CAUSES, FAMILIES, Drawn, integral, quiet_model
from tests.structures.test_likelihoods import histories

ROW, TIMES, GIVEN = pd.DataFrame({"x": [0.4], "id": ["a"]}), np.array([2.5, 0.3, 1.2, 6.0]), 0.5


def causes(family="weibull", formula="Surv(lower, upper) ~ x + (1 + x | id)", data=CAUSES, **options):
    return quiet_model(formula, data, family, **{"cause": "cause", "effects": "correlated"} | options)


def first_draw(drawn, *arguments, **options):
    return drawn.model.predict(drawn.idata, *arguments, **options).isel(chain=0, draw=0)


@pytest.mark.parametrize("clock", ["forward", "reset"])
@pytest.mark.parametrize("family", ["weibull", "piecewise", "mixture"])
def test_the_states_of_a_fitted_row_are_those_of_quadrature(family, clock):
    drawn = Drawn(histories(FAMILIES[family], clock))
    event, death, after = (drawn.law(name, 0) for name in ("event", "death", "after"))
    start = event.survival(GIVEN) * death.survival(GIVEN)

    def at(time, still_alive):
        def entering(u):
            alive = after.survival(time - u) if clock == "reset" else after.survival(time) / after.survival(u)
            return event.density(u) * death.survival(u) * (alive if still_alive else 1.0) / start

        return integral(entering, GIVEN, max(time, GIVEN), *event.kinks, *(time - after.kinks))

    well = np.minimum(event.survival(TIMES) * death.survival(TIMES) / start, 1.0)
    ill, ever = ([at(time, still_alive) for time in TIMES] for still_alive in (True, False))
    state, incidence = (
        first_draw(drawn, None, kind, TIMES, effects="fitted", given=GIVEN).isel(row=0)
        for kind in ("state", "incidence")
    )
    assert state["state"].values.tolist() == ["well", "ill", "dead"]
    assert_allclose(state, [well, ill, 1 - well - ill], atol=1e-5)
    assert_allclose(incidence, [np.ones(4), ever, 1 - well - ill], atol=1e-5)


MODELS = {
    "forward": lambda: histories("weibull_ph", "forward", after="~ x + (1 | id)"),
    "forward, independent": lambda: histories(
        "lognormal", "forward", after="~ x + (1 | id)", effects="normal"
    ),
    "reset": lambda: histories("weibull", "reset", after="~ x + (1 | id)"),
    "causes": causes,
}


@pytest.mark.slow
@pytest.mark.parametrize("name", MODELS)
def test_a_new_clusters_states_are_those_of_simulated_people(name):
    """Those who are still in the first state at GIVEN have had gentler effects."""
    drawn, size = Drawn(MODELS[name]()), 40_000
    posterior = groups_of(drawn.idata)["posterior"]
    wider = {key: 0.7 + 0 * each for key, each in posterior.items() if "sd_id" in key}
    posterior = (
        posterior.assign(wider).assign(corr_id=0.5 + 0 * posterior["corr_id"])
        if "corr_id" in posterior
        else posterior.assign(wider)
    )
    drawn.idata = aft.support.compat.from_groups({"posterior": posterior})
    draw = (
        posterior.isel(chain=0, draw=0, drop=True)
        .drop_dims("id_level")
        .drop_vars("joint_b_id", errors="ignore")
    )
    people = pd.DataFrame({"x": 0.4, "id": [f"new {each}" for each in range(size)], "entry": 0.0})
    truth = drawn.model.simulate(draw, people, dropout=50.0, random_seed=1, return_truth=True)[1].times
    first = truth.filter(like="_time").min(axis=1)
    truth, first = truth[first > GIVEN], first[first > GIVEN].to_numpy()[:, None]
    if name == "causes":
        stays = [
            (GIVEN, first),
            *((np.where(truth[["cause"]] == each, first, np.inf), np.inf) for each in "ab"),
        ]
    else:
        died = truth[["death_time"]].to_numpy()
        stays = [(GIVEN, first), (first, died), (died, np.inf)]
    later = TIMES[TIMES > GIVEN]
    seen = {
        "state": [(start < later) & (later <= end) for start, end in stays],
        "time_in_state": [np.minimum(end, later) - np.minimum(start, later) for start, end in stays],
    }
    for kind, values in seen.items():
        found = first_draw(drawn, ROW, kind, later, given=GIVEN).isel(row=0)
        assert (
            np.abs(found - np.mean(values, axis=1))
            <= LIMIT * np.std(values, axis=1) / len(first) ** 0.5 + 1e-4
        ).all()
        assert_allclose(found.sum("state"), 1.0 if kind == "state" else later - GIVEN, rtol=1e-9)
        own = first_draw(drawn, ROW, "survival" if kind == "state" else "rmst", later, given=GIVEN).isel(
            row=0
        )
        assert_allclose(own - GIVEN * (kind != "state"), found[0], atol=5e-4)


@pytest.mark.slow
@pytest.mark.ci
@pytest.mark.parametrize("kind", ["state", "time_in_state", "survival", "hazard", "rmst", "quantile"])
def test_many_rows_are_interpolated_to_within_the_plain_calculation(kind, monkeypatch):
    drawn, rng = (
        Drawn(
            histories("weibull", "forward", after="~ 1", death="Surv(exit, event=dead) ~ x", effects="normal")
        ),
        np.random.default_rng(0),
    )
    rows = pd.DataFrame(
        {"x": rng.normal(size=420), "w": rng.random(420), "from": rng.choice([0.0, 0.8], 420)}
    )
    points = {"q": [0.3, 0.8]} if kind == "quantile" else {"times": TIMES[:3]}
    found = []
    monkeypatch.setattr(occupancy, "_WORTHWHILE", 40.0)  # so that these few rows are interpolated
    for members, work in ((40, 0), (10**6, np.inf)):
        monkeypatch.setattr(occupancy, "MANY_MEMBERS", members)
        monkeypatch.setattr(first_event, "_PLAIN_WORK", work)
        found.append(
            [first_draw(drawn, rows, kind, average=each, given="from", **points) for each in (True, False)]
        )
    for ours, plain in zip(*found, strict=True):
        assert_allclose(ours, plain, atol=1e-5, rtol=1e-5)
    assert not np.array_equal(found[0][0], found[1][0])


def test_the_causes_incidences_are_those_of_their_own_laws_along_a_path():
    data = pd.DataFrame(
        {
            "start": [0, 1, 0, 0, 0],
            "stop": [1, 2.5, 2, 3, 1.5],
            "why": [0, 1, 2, 0, 1],
            "x": [0, 1, 0.5, 1, 0],
            "who": [1, 1, 2, 3, 4],
        }
    )
    drawn = Drawn(
        causes(
            formula="Surv(start, stop, why > 0) ~ x", data=data, cause="why", subject="who", effects="normal"
        )
    )
    grid = np.linspace(0, 2, 4001)[1:]
    one, other = (first_draw(drawn, None, "survival", grid, part=each).sel(row=1) for each in (1, "cause_2"))
    expected = -np.trapezoid(np.r_[1, other], np.r_[1, one])
    assert first_draw(drawn, None, "incidence", 2).sel(row=1, state="1").item() == pytest.approx(
        expected, abs=1e-4
    )


def test_a_contrast_of_states_is_the_difference_of_their_averages():
    drawn = Drawn(causes(effects="normal"))
    table = aft.marginal_contrast(drawn.model, drawn.idata, "x", [0, 1], "incidence", [1.0])
    low, high = (
        drawn.model.predict(drawn.idata, CAUSES.assign(x=each), "incidence", 1.0, average=True)
        for each in (0, 1)
    )
    assert table.index.tolist() == ["x: 1 - 0, state = a, time = 1", "x: 1 - 0, state = b, time = 1"]
    assert_allclose(table["mean"], (high - low).mean(["chain", "draw"])[1:, 0], atol=1e-5)


def test_a_plot_shows_each_state_under_the_users_own_words():
    drawn = Drawn(
        causes(
            formula="Surv(lower, upper) ~ x",
            data=CAUSES.replace({"cause": {"a": "_cost $5$"}}),
            effects="normal",
        )
    )
    ax = aft.plot_states(drawn.model, drawn.idata, ax=Figure().add_subplot())
    assert [each.get_text() for each in ax.get_legend().get_texts()] == ["free", "_cost $5$", "b"]
    assert_allclose(np.sum([line.get_ydata() for line in ax.lines], axis=0), 1.0)


def test_states_need_a_model_that_has_them():
    drawn = Drawn(quiet_model("Surv(lower, upper) ~ x", CAUSES, "weibull"))
    with pytest.raises(ValueError, match=r"with death= or cause=.*kind='cdf'"):
        drawn.model.predict(drawn.idata, kind="incidence")


def test_a_plot_is_within_its_slack_of_the_prediction():
    drawn = Drawn(causes(formula="Surv(lower, upper) ~ x + (1 | id)"))
    exact = drawn.model.predict(drawn.idata, ROW, "state", np.sort(TIMES), average=True)
    ax = aft.plot_states(drawn.model, drawn.idata, ROW, times=TIMES, ax=Figure().subplots())
    assert_allclose([line.get_ydata() for line in ax.lines], exact.mean(("chain", "draw")), atol=1e-3)
