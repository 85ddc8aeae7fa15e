"""`resolution=`, from the model's front door."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats

import pymc_aft as aft
from pymc_aft.diagnostics.loo import require_same_rows
from pymc_aft.studies.identity import describe
from tests.cases import HERE, QUIET, field_data

SHORT = {"draws": 20, "tune": 10, "chains": 1, "random_seed": 1, "compute_convergence_checks": False, **QUIET}
WEEKS = pd.DataFrame(
    {
        "time": [1.0, 1, 2, 3, 3, 4, 7, 0, 5, 6],
        "event": [1, 1, 1, 1, 1, 0, 1, 0, 1, 1],
        "start": [0, 0.8, 0, 0, 1, 0, 0, 0, 0, 0],
    }
)
WITH_DAY_ZERO = WEEKS.assign(event=1).set_axis(list("abcdefghij"))
FORMULA = "Surv(time, event=event) ~ 1"


def logp_of_rows(model, idata):
    found = pm.compute_log_likelihood(
        idata,
        model=model.pymc_model,
        extend_inferencedata=False,
        progressbar=False,
        compile_kwargs={"mode": "FAST_COMPILE"},
    )
    return found["event_time"].values[0]


def test_a_rounded_row_has_its_windows_probability_over_its_width():
    model = aft.Model(FORMULA, WEEKS, "lognormal", entry="start", resolution=1)
    idata = model.fit(**SHORT)
    law = stats.lognorm(
        idata.posterior["sigma"].values.T, scale=np.exp(idata.posterior["Intercept"].values.T)
    )
    time, event, start = WEEKS.to_numpy().T
    lower = np.maximum(time - 0.5, start)
    density = (law.cdf(time + 0.5) - law.cdf(lower)) / (time + 0.5 - lower)
    expected = np.log(np.where(event, density, law.sf(time)) / law.sf(start))
    np.testing.assert_allclose(idata.log_likelihood["event_time"][0], expected, atol=1e-9)
    np.testing.assert_allclose(logp_of_rows(model, idata), expected, atol=1e-9)
    assert (expected[:, 7] == 0).all()  # censored at the origin


def test_a_fine_resolution_gives_the_likelihood_of_exact_times_also_with_an_onset():
    data = WEEKS.query("time > 0").assign(first=[0.5, 0.25, 1, 1, 2, 2, 3, 1, 1])
    values = []
    for resolution in (None, 1e-4):
        priors = {"Intercept": 0.5, "sigma": 0.8, "onset_Intercept": 0.0}
        model = aft.Model(
            FORMULA, data, "lognormal", onset="Surv(first) ~ 1", resolution=resolution, priors=priors
        )
        graph = model.pymc_model
        logp = graph.compile_fn(graph.logp([graph["event_time"]], sum=False), mode="FAST_COMPILE")
        values.append(logp({"onset_sigma_log__": np.log(0.7)})[0])
    np.testing.assert_allclose(*values, atol=1e-6)


@pytest.mark.parametrize("unit", [1.0, 0.5, 1 / 365.25])
@pytest.mark.parametrize(("family", "widened"), [("mixture", True), ("penalized", True), ("weibull", False)])
def test_auto_widens_tied_times_for_flexible_errors_alone(family, widened, unit):
    model = aft.Model(FORMULA, WEEKS.assign(time=unit * WEEKS["time"]), family)
    widths = np.diff(model.specification.bounds[WEEKS["event"] == 1])
    np.testing.assert_allclose(widths, unit * widened)
    assert f"rounded to steps of {unit:.6g}" in str(model)
    assert "8 exact, 2 right-censored" in str(model)


@pytest.mark.parametrize("family", ["mixture", "penalized"])
def test_data_without_ties_are_read_as_before(family):
    data = pd.DataFrame({"time": np.random.default_rng(1).permutation(5000)[:100] + 1})
    auto, exact = (aft.Model("Surv(time) ~ 1", data, family, resolution=each) for each in ("auto", None))
    assert auto.priors == exact.priors
    np.testing.assert_array_equal(auto.specification.bounds, exact.specification.bounds)
    assert describe(auto) == describe(exact)


@pytest.mark.parametrize("family", ["mixture", "weibull"])
def test_an_event_at_the_origin_falls_within_the_first_half_step(family):
    with pytest.warns(UserWarning, match=r"at the origin in row 'h'.*within 0.5 of"):
        model = aft.Model(FORMULA, WITH_DAY_ZERO, family)
    assert model.specification.bounds[7].tolist() == [0, 0.5]
    assert model.specification.bounds[6].tolist() == ([7, 7] if family == "weibull" else [6.5, 7.5])


def test_so_does_an_event_at_entry():
    with pytest.warns(UserWarning, match="at entry in row 4"):
        model = aft.Model(
            FORMULA, WEEKS.assign(start=[0, 0, 0, 0, 3, 0, 0, 0, 0, 0]), "weibull", entry="start"
        )
    assert model.specification.bounds[4].tolist() == [3, 3.5]


@pytest.mark.parametrize(
    ("times", "resolution"), [([0, 0, 0.37, 1.91, 2.44], "auto"), ([0, 1, 1, 2, 3], None)]
)
def test_without_a_grid_an_event_at_the_origin_is_refused(times, resolution):
    with pytest.raises(ValueError, match=r"origin in rows? 0.*resolution=.*interval"):
        aft.Model("Surv(time) ~ 1", {"time": times}, resolution=resolution)


@pytest.mark.parametrize("resolution", [0, -1, np.nan, np.inf, True, "days", [1]])
def test_a_resolution_that_is_no_step_is_refused(resolution):
    with pytest.raises(ValueError, match="resolution must be"):
        aft.Model(FORMULA, WEEKS, resolution=resolution)


def test_durations_take_a_duration_as_their_resolution():
    data = WEEKS.assign(time=pd.to_timedelta(7 * WEEKS["time"], "D"))
    model = aft.Model(FORMULA, data, "weibull", resolution=pd.Timedelta(weeks=1))
    assert model.specification.bounds[0].tolist() == [3.5, 10.5]


@pytest.mark.filterwarnings("ignore:.*at the origin")
@pytest.mark.parametrize("data", [WEEKS, WITH_DAY_ZERO])
def test_fits_with_and_without_rounding_are_of_the_same_rows(data):
    models = [aft.Model(FORMULA, data, family) for family in ("mixture", "weibull")]
    require_same_rows(models)
    with pytest.raises(ValueError, match="the times differ"):
        require_same_rows([models[0], aft.Model(FORMULA, data.assign(time=2 * data["time"]), "weibull")])


def test_a_loaded_fit_keeps_its_reading(tmp_path, monkeypatch):
    model = aft.Model(FORMULA, WEEKS)
    aft.save(tmp_path / "fit.nc", model, model.fit(**SHORT))
    monkeypatch.setattr("pymc_aft.observations.rounding.find_step", lambda times: 0.25)
    loaded, _ = aft.load(tmp_path / "fit.nc")
    assert str(loaded) == str(model)
    assert loaded.arguments == model.arguments
    assert aft.load(HERE / "data" / "version_1.nc")[0].arguments["resolution"] is None


def test_a_stated_resolution_rounds_simulated_times():
    model = aft.Model(FORMULA, WEEKS, "lognormal", resolution=0.5)
    data, truth = model.simulate({"Intercept": 1.0, "sigma": 0.5}, random_seed=1, return_truth=True)
    np.testing.assert_array_equal(data["time"], np.round(2 * truth.times["event_time"]) / 2)


def test_windows_written_by_hand_get_the_prior_of_rounded_times():
    data = field_data("bfeed").eval("lower = duration - 0.5 * delta")
    data["upper"] = np.where(data["delta"], data["duration"] + 0.5, np.inf)
    by_hand, rounded = (
        aft.Model(f"Surv({each}) ~ smoke", data) for each in ("lower, upper", "duration, event=delta")
    )
    assert by_hand.priors == rounded.priors
    assert by_hand.priors["component_variance"].has_constants("alpha", "beta")


def test_observing_missing_bounds_leaves_them_open():
    with pm.Model() as model:
        aft.CensoredLogNormal("time", np.zeros(4), 1.0)
    observed = pm.observe(model, {"time": np.array([[np.nan, 2], [1, 2], [2, np.nan], [2, 2]])})
    logp = observed.logp(sum=False)[0].eval(mode="FAST_COMPILE")
    np.testing.assert_allclose(logp, [-0.2798576, -1.3630021, -1.4101421, -1.8523122], atol=1e-7)
