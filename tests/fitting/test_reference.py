"""Posteriors against independent samplers, and estimates against R's survreg."""

import json
import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pymc_aft as aft
from pymc_aft.fitting.extending import shortfall
from tests.cases import HERE, QUIET, REFERENCE, caries_model, case_data, case_model

slow = pytest.mark.slow
KIDNEY = [f"kidney_{number}" for number in (1, 2, 3, 4)]
CONVOLUTIONS = [name for name in REFERENCE if name.startswith("convolution")]


@cache
def default_fit(name):
    model = case_model(name)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        idata = model.fit(random_seed=1, **QUIET)
    return model, idata, [str(each.message) for each in caught if each.filename == __file__]


def assert_matches(name, model, idata):
    table, case = model.summary(idata), REFERENCE[name]
    expected = pd.DataFrame(case["posterior"], index=["mean", "sd"]).T
    distance = (table["mean"][expected.index] - expected["mean"]) / expected["sd"]
    ratio = (table["sd"][expected.index] / expected["sd"]).filter(like="beta")
    print(f"{name}: means within {distance.abs().max():.3f} sd, sds within {(ratio - 1).abs().max():.1%}")
    print(f"  ESS at least {table['ess_bulk'].min():.0f}, R-hat at most {table['r_hat'].max():.4f}")
    assert distance.abs().max() < 0.2
    assert (ratio - 1).abs().max() < 0.15
    if "k_probabilities" in case:
        k = idata.posterior["k"].values.ravel()
        gap = np.abs(np.bincount(k, minlength=11)[1:11] / k.size - case["k_probabilities"]).max()
        print(f"  P(k) within {gap:.3f}")
        assert gap < 0.04


def assert_converged(model, idata):
    table = model.summary(idata)
    assert table["r_hat"].max() <= 1.01
    assert table["ess_bulk"].min() >= 400


@pytest.mark.parametrize(
    "name", [*(pytest.param(each, marks=slow) for each in ("cgd", "multicentre")), *KIDNEY]
)
def test_default_fits_match_converge_and_do_not_warn(name):
    model, idata, caught = default_fit(name)
    assert_matches(name, model, idata)
    assert_converged(model, idata)
    assert caught == []


@slow
@pytest.mark.parametrize("name", ["cgd", "multicentre", *KIDNEY])
def test_fits_under_default_priors_converge_and_do_not_warn(name):
    arguments = case_model(name).arguments | {"priors": None}
    model = aft.Model(data=case_data(name), **arguments)
    with warnings.catch_warnings():
        warnings.filterwarnings("error", module=__name__)
        assert_converged(model, model.fit(random_seed=1, **QUIET))


def mean_log_emergence(teeth):
    """SciPy's estimate, if all of a child's teeth emerge at once, in the window that they share."""
    shared = teeth.groupby("id").agg({"onset_lower": "max", "onset_upper": "min"})
    windows = shared.query("onset_lower < onset_upper").to_numpy().T - 5
    return np.log(stats.lognorm.fit(stats.CensoredData.interval_censored(*windows), floc=0)[2])


@slow
@pytest.mark.filterwarnings("ignore:An outer knot")
@pytest.mark.parametrize("name", ["caries_i", "caries_d"])
def test_the_caries_agree_with_unconverged_runs_of_bayessurv(name):
    """Those give signs and rough sizes only. The benchmark `speed` runs these models to convergence."""
    model, lean = caries_model(name), {"store_effects": False, "log_likelihood": False, **QUIET}
    idata = model.fit(300, 400, 1, random_seed=1, sweeps=1, compute_convergence_checks=False, **lean)
    table = model.summary(idata)
    assert (table.loc[["beta[brush]", "beta[seal]"], "lower"] > 0).all()
    assert (table.loc[["beta[plaque]", "beta[status]"], "upper"] < 0).all()
    rough = {"onset_beta[girl]": -0.025, "onset_sd_id[Intercept]": 0.195}
    rough["onset_Intercept"] = mean_log_emergence(model.data.query("girl == 0"))
    if name == "caries_d":
        rough |= {"sd_id[Intercept]": 0.95, "corr_id[onset_Intercept, Intercept]": -0.15}
    assert ((table["mean"] - pd.Series(rough)).abs() / table["sd"]).max() < 3


@slow
@pytest.mark.parametrize("name", [*CONVOLUTIONS, "premolars"])
def test_the_other_cases_match(name):
    assert_matches(name, *default_fit(name)[:2])


@slow
@pytest.mark.ci
@pytest.mark.parametrize(
    ("sampler", "name"), [("gibbs", "cgd"), ("compiled", "kidney_4"), ("nuts", "kidney_4")]
)
def test_each_sampler_matches_a_reference(sampler, name):
    model = case_model(name)
    assert_matches(name, model, model.fit(cores=1, sampler=sampler, random_seed=1, **QUIET))


@slow
@pytest.mark.parametrize("name", ["cgd", "kidney_4"])
def test_chains_that_were_made_to_go_on_match_too(name, monkeypatch):
    factors = iter([2, 1])
    monkeypatch.setattr(shortfall, "_factor", lambda *arguments: next(factors))
    model = case_model(name)
    assert_matches(name, model, model.fit(cores=1, random_seed=2, **QUIET))
    assert next(factors, None) is None


@slow
@pytest.mark.parametrize("name", ["cgd", "multicentre"])
def test_nuts_beside_the_jumps_matches_too(name):
    model = case_model(name)
    assert_matches(name, model, model.fit(2000, 500, chains=2, sampler="nuts", random_seed=1, **QUIET))


@slow
def test_tables_2_and_3_of_komarek_and_lesaffre_2007_are_reproduced():
    idata = default_fit("premolars")[1]
    teeth = {"max4": "", "max5": " + dmf:max5", "man4": " + dmf:man4", "man5": " + dmf:man5"}
    effects = {
        f"{tooth} {who}": f"dmf{girl}{term}"
        for tooth, term in teeth.items()
        for who, girl in (("girl", " + girl:dmf"), ("boy", ""))
    }
    sums = {"max4": "Intercept", **{tooth: f"Intercept + {tooth}" for tooth in ("man4", "max5", "man5")}}
    table_2 = [-0.0352, -0.0457, -0.0212, -0.0317, -0.0098, -0.0201, 0.0015, -0.0090]
    table_3 = [0.042, 0.039, 0.042, 0.041, 0.887, 0.914, 0.842, 0.793, 0.895, 0.847]
    # The reference's tolerance, plus half of the last printed digit.
    for table, printed, rounding in (
        (aft.contrast(idata, effects), table_2, 5e-5),
        (aft.effect_contrast(idata, "id", sums).filter(regex="^(var|corr)", axis=0), table_3, 5e-4),
    ):
        print(f"medians within {np.abs(table['median'] - printed).max():.4f}")
        assert (np.abs(table["median"] - printed) < 0.2 * table["sd"] + rounding).all()


@pytest.mark.slow
def test_the_mixture_clearly_beats_the_lognormal_on_multicentre():
    mixture, idata, _ = default_fit("multicentre")
    lognormal = aft.Model(mixture.formula, mixture.data, "lognormal")
    fits = [
        (mixture, idata.isel(draw=slice(None, None, 8))),
        (lognormal, lognormal.fit(250, 100, 2, random_seed=1, **QUIET)),
    ]
    gain = np.subtract(*(aft.support.compat.pointwise_elpd(aft.loo(*each, by="id")) for each in fits))
    assert gain.sum() > 10 * np.sqrt(gain.size) * gain.std()
    assert aft.compare(dict(zip(("mixture", "lognormal"), fits, strict=True)), by="id").index[0] == "mixture"


@pytest.mark.slow
@pytest.mark.ci
def test_wide_onset_windows_give_the_maximum_likelihood_estimates():
    data, onset = aft.datasets.load("wide_onset"), "Surv(onset_lower, onset_upper) ~ x"
    model = aft.Model("Surv(event_lower, event_upper) ~ x", data, "lognormal", onset=onset)
    means = model.summary(model.fit(500, 200, 2, random_seed=1, log_likelihood=False, **QUIET))["mean"]
    expected = {
        "onset_Intercept": (1.0139, 0.0439),
        "onset_beta[x]": (0.2456, 0.0575),
        "onset_sigma": (0.4989, 0.0216),
        "Intercept": (0.6226, 0.0426),
        "beta[x]": (-0.3106, 0.0604),
        "sigma": (0.3536, 0.0258),
    }
    assert max(abs(means[name] - estimate) / error for name, (estimate, error) in expected.items()) < 0.5


@pytest.mark.parametrize(
    "case",
    json.loads((HERE / "data" / "survreg.json").read_text()),
    ids=lambda case: f"{case['data']} {case['family']}",
)
def test_maximum_likelihood_matches_survreg(case):
    table = aft.Model(
        case["formula"], aft.datasets.load(case["data"].removesuffix(".csv")), case["family"]
    ).maximum_likelihood()
    assert table["estimate"].to_dict() == pytest.approx(case["values"], abs=1e-5)
    assert table.attrs["log_likelihood"] == pytest.approx(case["log_likelihood"], abs=1e-5)


def test_standard_errors_match_mazucheli_achcar_and_kass_2000():
    table = aft.Model("Surv(lower, upper) ~ stage", aft.datasets.load("aids"), "weibull").maximum_likelihood()
    assert table["se"].tolist() == pytest.approx([0.1708, 0.2711, 0.1389], abs=2e-4)


def test_a_likelihood_without_a_maximum_is_refused():
    data = aft.datasets.load("freireich").eval("spared = (event == 0) * (time > 30) * 1.0")
    with pytest.raises(ValueError, match="no finite maximum"):
        aft.Model("Surv(time, event) ~ spared", data, "weibull").maximum_likelihood()
