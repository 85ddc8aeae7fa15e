"""The answers of survreg, flexsurv, coxph and icenReg on public data."""

import json
import warnings

import numpy as np
import pandas as pd
import pytest

import pymc_aft as aft
from pymc_aft.support.compat import groups_of
from tests.cases import HERE, QUIET, field_data

CASES = json.loads((HERE / "data" / "field.json").read_text())
pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def model_of(name):
    case = CASES[name]
    data = field_data(case["data"].removesuffix(".csv"))
    data = data.query(case["rows"]) if "rows" in case else data
    data = data.assign(**{column: data.eval(text) for column, text in case.get("columns", {}).items()})
    return aft.Model(case["formula"], data, case["family"], **case.get("options", {}))


def fitted(model):
    idata = model.fit(cores=1, random_seed=1, **QUIET)
    assert not groups_of(idata)["sample_stats"]["diverging"].any()
    return idata


@pytest.mark.parametrize("name", [name for name in CASES if "maximum_likelihood" in CASES[name]])
def test_maximum_likelihood(name):
    found = model_of(name).maximum_likelihood()
    expected = pd.DataFrame(CASES[name]["maximum_likelihood"], ["estimate", "se"]).T
    assert set(found.index) == set(expected.index)
    assert ((found["estimate"] - expected["estimate"]).abs() / expected["se"]).max() < 0.02
    assert (found["se"] / expected["se"] - 1).abs().max() < 0.02
    assert found.attrs["log_likelihood"] == pytest.approx(CASES[name]["log_likelihood"], abs=0.01)


@pytest.mark.parametrize(
    "name",
    [
        "veteran_strata",
        *(pytest.param(each, marks=pytest.mark.slow) for each in ("rotterdam_spline", "flchain_age_scale")),
    ],
)
def test_a_spline_fit_is_near_coxs(name):
    model = model_of(name)
    means = model.summary(fitted(model))["mean"]
    for label, (estimate, se) in CASES[name]["near"].items():
        assert abs(means[label] - estimate) < 0.4 * se


def test_the_effect_of_the_karnofsky_score_fades():
    """Against coxph with a coefficient for each period, at the median of its events."""
    model = aft.Model("Surv(time, event=status) ~ trt + tve(karno)", field_data("veteran"), "spline")
    events = model.data.query("status == 1")["time"]
    times = events.groupby(np.searchsorted([90, 180], events)).median().to_numpy()
    hazards = model.predict(fitted(model), {"trt": [1, 1], "karno": [55, 65]}, "hazard", times)
    slopes = (np.log(hazards.isel(row=1) / hazards.isel(row=0)) / 10).mean(("chain", "draw"))
    assert (np.abs(slopes - [-0.049, 0.008, -0.009]) < 1.5 * np.array([0.006, 0.013, 0.014])).all()


@pytest.mark.slow
@pytest.mark.ci
@pytest.mark.parametrize(("scale", "expected"), [("hazard", -0.140), ("odds", -0.401)])
def test_interval_censored_diabetes_is_near_icenregs(scale, expected):
    model = aft.Model("Surv(left, right) ~ gender", field_data("diabetes"), aft.SplineHazard(scale=scale))
    row = model.summary(fitted(model)).loc["beta[gender[male]]"]
    assert abs(row["mean"] - expected) < 0.4 * row["sd"]
    assert row[f"{scale}_ratio"] == pytest.approx(np.exp(row["median"]))


@pytest.mark.parametrize("unit", [1.0, 365.0])
def test_the_adults_right_truncated_times_have_no_maximum(unit):
    data = unit * field_data("transfusion").query("adult == 1").eval("limit = 8 - infect")
    model = aft.Model("Surv(induct) ~ 1", data, "weibull", right_truncation="limit")
    with pytest.raises(ValueError, match="no finite maximum"):
        model.maximum_likelihood()
    with pytest.warns(UserWarning, match="over 95% of the events .* limit of right truncation"):
        model.fit(300, chains=2, cores=1, random_seed=1, compute_convergence_checks=False, **QUIET)


@pytest.mark.parametrize("family", ["weibull", pytest.param("mixture", marks=pytest.mark.slow)])
def test_loo_prefers_a_sigma_for_each_arm_of_cosmesis(family):
    main, data = "Surv(lower, upper) ~ chemo", aft.datasets.load("cosmesis")
    models = {
        "shift": aft.Model(main, data, family),
        "sigma": aft.Model([main, "sigma ~ chemo"], data, family),
    }
    with warnings.catch_warnings(
        action="ignore", category=UserWarning
    ):  # A mark would yield to the module's.
        fits = {name: (each, each.fit(cores=1, random_seed=1, **QUIET)) for name, each in models.items()}
        assert aft.compare(fits).index[0] == "sigma"
