import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import pymc_aft as aft

LEVEL = 1e-4  # of each test of a distribution
STANDARD = {"Intercept": 0.0, "sigma": 1.0}
WINDOWS = "Surv(lower, upper) ~ 1"


def rows(count=12):
    rng = np.random.default_rng(0)
    lower = 6.0 + rng.exponential(size=count)
    frame = pd.DataFrame({"x": rng.normal(size=count), "id": np.arange(count) // 2, "lower": lower})
    return frame.assign(upper=lower + 1, first=lower - 0.5, last=lower, entry=5.5, code=1 + frame["id"] % 2)


def follows(sample, distribution):
    return stats.kstest(sample, distribution.cdf).pvalue > LEVEL


@pytest.mark.parametrize(
    ("family", "parameters", "law"),
    [
        ("lognormal", {"Intercept": 1, "sigma": 0.5}, stats.lognorm(0.5, scale=np.e)),
        ("weibull", {"Intercept": 1, "sigma": 0.5}, stats.weibull_min(2, scale=np.e)),
        ("loglogistic", {"Intercept": 1, "sigma": 0.5}, stats.fisk(2, scale=np.e)),
        ("exponential", {"Intercept": 1}, stats.expon(scale=np.e)),
        ("weibull_ph", {"Intercept": -2, "shape": 2}, stats.weibull_min(2, scale=np.e)),
        (aft.PiecewiseExponential([6.0]), {"log_hazard": [-1, -1]}, stats.expon(scale=np.e)),
        (
            aft.NormalMixture(k=2),
            {"component_weight": [1, 3], "component_mean": [1, 1], "component_variance": [0.25, 0.25]},
            stats.lognorm(0.5, scale=np.e),
        ),
    ],
)
def test_times_follow_the_family_from_the_origin(family, parameters, law):
    data = aft.Model("Surv(lower) ~ 1", rows(), family, origin=5).simulate(
        parameters, rows(4000), random_seed=1
    )
    assert follows(data["lower"] - 5, law)


@pytest.mark.parametrize(
    ("family", "effects"),
    [
        ("mixture", "normal"),
        ("penalized", "penalized"),
        (aft.Convolution("weibull"), "normal"),
        ("piecewise", "gamma"),
    ],
)
def test_the_truth_of_a_prior_draw_can_be_passed_back(family, effects):
    model = aft.Model("Surv(lower, upper) ~ x + (1 | id)", rows(40), family, effects=effects)
    data, truth = model.simulate(visits=[1, 7, 20], random_seed=1, return_truth=True)
    pd.testing.assert_frame_equal(data, model.simulate(visits=[1, 7, 20], random_seed=1))
    again = model.simulate(truth.parameters, visits=[1, 7, 20], random_seed=2, return_truth=True)[1]
    assert again.parameters.equals(truth.parameters)
    assert not again.times.equals(truth.times)


def test_prior_draws_follow_the_prior_with_its_hierarchy():
    priors = {"Intercept": aft.Prior("Normal", mu=2, sigma=3), "sigma": 0.5, "sd_id": aft.Prior("HalfNormal")}
    model, rng = (
        aft.Model("Surv(lower) ~ 1 + (1 | id)", rows(), "lognormal", priors=priors),
        np.random.default_rng(1),
    )
    drawn = [model.simulate(random_seed=rng, return_truth=True) for _ in range(150)]
    level, sd, effect = (
        np.array([t.parameters[name].values.flat[0] for _, t in drawn])
        for name in ("Intercept", "sd_id", "b_id")
    )
    assert follows(level, stats.norm(2, 3))
    assert follows(sd, stats.halfnorm())
    assert follows(effect / sd, stats.norm())
    assert follows(np.log([data["lower"][0] for data, _ in drawn]) - level - effect, stats.norm(0, 0.5))


def test_given_effects_are_kept_and_unseen_clusters_get_new_ones():
    model = aft.Model("Surv(lower) ~ x + (1 | id)", rows(), "lognormal")
    given = {"Intercept": 0, "sigma": 1e-9, "beta": {"x": 0.3}, "sd_id": 2, "b_id": np.arange(6)}
    data, truth = model.simulate(given, rows(2000), random_seed=1, return_truth=True)
    effects = truth.parameters["b_id"].sel(id_level=data["id"].values).values[:, 0]
    np.testing.assert_allclose(np.log(data["lower"]) - 0.3 * data["x"], effects, atol=1e-7)
    np.testing.assert_array_equal(effects[:12:2], np.arange(6))
    assert follows(effects[12::2], stats.norm(0, 2))


def test_windows_are_the_attended_visits_around_each_time():
    model, rng = aft.Model(WINDOWS, rows(300), "lognormal"), np.random.default_rng(1)
    visits = np.where(rng.random((300, 5)) < 0.2, np.nan, rng.uniform(0, 4, (300, 5)))
    dropout = rng.uniform(0, 5, 300)
    data, truth = model.simulate(
        STANDARD, visits=lambda rng, frame: visits, dropout=dropout, random_seed=1, return_truth=True
    )
    for row, time in enumerate(truth.times["event_time"]):
        attended = [visit for visit in visits[row] if visit <= dropout[row]]
        assert data["lower"][row] == max([0, *(visit for visit in attended if visit < time)])
        assert data["upper"][row] == min([np.inf, *(visit for visit in attended if visit >= time)])


@pytest.mark.parametrize(
    "response",
    [
        "Surv(lower, upper)",
        "Surv(lower, seen)",
        "Surv(lower, event=seen)",
        "Surv(lower, event=code == 2)",
        "Surv(entry, lower, seen)",
        "Surv(elapsed, event=seen)",
    ],
)
def test_every_form_reads_back_what_drop_out_left(response):
    frame = rows(60).assign(seen=lambda d: d["code"] - 1, elapsed=lambda d: pd.to_timedelta(d["lower"], "D"))
    model = aft.Model(f"{response} ~ 1", frame, "lognormal", origin=5)
    data, truth = model.simulate(STANDARD, dropout=6.5, random_seed=1, return_truth=True)
    read, times = (
        aft.Model(data=data, **model.arguments).specification.design.response,
        truth.times["event_time"],
    )
    np.testing.assert_allclose(read.lower + 5, np.minimum(times, 6.5))
    np.testing.assert_array_equal(np.isinf(read.upper), times > 6.5)


def test_delayed_entry_truncates_on_the_left():
    model = aft.Model("Surv(lower) ~ 1", rows(3000), "lognormal", origin=4, entry="entry")
    data = model.simulate(STANDARD, random_seed=1)
    assert follows(np.log(data["lower"] - 4), stats.truncnorm(np.log(1.5), np.inf))


@pytest.mark.parametrize(
    ("limit", "spread"), [(2.5, 1), (8.0, 1), (2.5, 0.2)], ids=["rare", "often", "steep"]
)
def test_an_onset_and_its_event_are_drawn_given_that_they_came_in_time(limit, spread):
    data = rows(2000).assign(first=0.5, last=1.2, lower=1.5, upper=2.2, close=limit)
    model = aft.Model(WINDOWS, data, "lognormal", onset="Surv(first, last) ~ 1", right_truncation="close")
    given = {"onset_Intercept": 1.6, "onset_sigma": 0.2 * spread, "Intercept": 1.1, "sigma": 0.3 * spread}
    times = model.simulate(given, random_seed=1, return_truth=True)[1].times
    onset, delay = (
        stats.lognorm(0.2 * spread, scale=np.exp(1.6)),
        stats.lognorm(0.3 * spread, scale=np.exp(1.1)),
    )
    grid = np.linspace(0, limit, 20_001)
    assert times["event_time"].max() <= limit
    for drawn, own, other in (
        (times["onset_time"], onset, delay),
        (times["event_time"] - times["onset_time"], delay, onset),
    ):
        masses = np.cumsum(special.softmax(own.logpdf(grid) + other.logcdf(limit - grid)))
        assert follows(np.interp(drawn, grid, masses / masses[-1]), stats.uniform())


def test_doubly_censored_times_add_up_and_share_correlated_effects():
    onset = "Surv(first, last) ~ 1 + (1 | id)"
    model = aft.Model(
        f"{WINDOWS} + (1 | id)", rows(2000), "lognormal", onset=onset, effects="correlated", origin=5
    )
    given = {
        **STANDARD,
        "onset_Intercept": 1,
        "onset_sigma": 0.3,
        "sd_id": 1,
        "onset_sd_id": 0.4,
        "corr_id": -0.7,
    }
    data, truth = model.simulate(given, visits=np.arange(6, 30), random_seed=1, return_truth=True)
    onsets, events = truth.times["onset_time"], truth.times["event_time"]
    assert follows(np.log(onsets - 5)[::2], stats.norm(1, 0.5))
    assert follows(np.log(events - onsets)[::2], stats.norm(0, np.sqrt(2)))
    correlation = np.corrcoef(truth.parameters["b_id"][:, 0], truth.parameters["onset_b_id"][:, 0])[0, 1]
    assert abs(np.arctanh(correlation) - np.arctanh(-0.7)) < 4 / np.sqrt(1000)
    assert onsets.between(data["first"], data["last"]).all()
    assert events.between(data["lower"], data["upper"]).all()


@pytest.mark.parametrize(
    ("formula", "arguments", "message"),
    [
        (WINDOWS, {"parameters": {"Intercept": 0}}, "no 'sigma'"),
        (WINDOWS, {"parameters": {**STANDARD, "sigm": 1}}, "Did you mean 'sigma'"),
        (WINDOWS, {"parameters": {**STANDARD, "sigma": -1}}, "must be positive"),
        (WINDOWS, {"parameters": {**STANDARD, "sigma": [1, 2]}}, "must have shape"),
        (WINDOWS, {"parameters": {**STANDARD, "Intercept": 1000}}, "too early or too late"),
        (WINDOWS, {"visits": np.ones((3, 2))}, "visits must be"),
        (WINDOWS, {"dropout": [1, 2]}, "dropout must be"),
        ("Surv(lower) ~ 1", {"dropout": 0.1}, "cannot express"),
        ("Surv(lower, event=code == 2) ~ 1", {"visits": [1, 2]}, "cannot express"),
        ("Surv(lower, event=lower < 7) ~ 1", {}, "another use"),
        ("Surv(lower / 7) ~ 1", {}, "plain columns"),
    ],
)
def test_what_cannot_be_simulated_is_refused(formula, arguments, message):
    with pytest.raises(ValueError, match=message):
        aft.Model(formula, rows(), "lognormal").simulate(
            **{"parameters": STANDARD, **arguments}, random_seed=1
        )


def test_a_derived_parameter_that_changes_nothing_draws_a_warning():
    given = {"component_weight": 1, "component_mean": 0, "component_variance": 1, "sigma": 3}
    with pytest.warns(UserWarning, match="sigma had no effect"):
        aft.Model(WINDOWS, rows(), aft.NormalMixture(k=1)).simulate(given)


def duration_model():
    days = {"lower": [1.0, 2, 3, 4, 5], "upper": [2.0, 3, 5, np.nan, 7]}
    data = pd.DataFrame({name: pd.to_timedelta(values, "D") for name, values in days.items()})
    return aft.Model("Surv(lower, upper) ~ 1", data, "weibull")


@pytest.mark.parametrize("level", [1.0, 14.0, 22.0, 29.0])
def test_durations_beyond_292_years_are_held_in_a_coarser_unit(level):
    model = duration_model()
    frame, truth = model.simulate({"Intercept": level, "sigma": 0.5}, random_seed=1, return_truth=True)
    read = aft.Model(model.formula, frame, "weibull").specification.design.response
    np.testing.assert_allclose(read.upper, truth.times["event_time"], rtol=1e-9)


@pytest.mark.parametrize("level", [-60.0, 60.0])
def test_a_time_that_no_duration_can_hold_is_refused(level):
    with pytest.raises(ValueError, match=r"held as a duration.*times as numbers"):
        duration_model().simulate({"Intercept": level, "sigma": 0.5}, random_seed=1)


def test_visits_and_drop_out_may_be_pandas_durations():
    model, truth = duration_model(), {"Intercept": 1.0, "sigma": 1.0}
    visits = [pd.Timedelta(days=1), pd.NaT, pd.Timedelta(hours=60), pd.Timedelta(days=9)]
    given = model.simulate(truth, visits=visits, dropout=pd.Timedelta(days=5), random_seed=1)
    pd.testing.assert_frame_equal(given, model.simulate(truth, visits=[1, 2.5, 9], dropout=5, random_seed=1))
