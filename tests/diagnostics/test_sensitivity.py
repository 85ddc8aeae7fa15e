import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats

import pymc_aft as aft
from pymc_aft import Prior
from pymc_aft.diagnostics.sensitivity import log_prior
from pymc_aft.posterior.draws import Posterior
from tests.cases import QUIET

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def cosmesis(family, **priors):
    model = aft.Model("Surv(lower, upper) ~ chemo", aft.datasets.load("cosmesis"), family, priors=priors)
    return model, model.fit(600, chains=2, cores=1, random_seed=1, **QUIET)


@pytest.mark.parametrize("k_max", [10, 100])
def test_unused_slots_raise_no_alarm(k_max):
    table = aft.prior_sensitivity(*cosmesis(aft.NormalMixture(k_max=k_max)))
    assert table.at["beta[chemo]", "prior"] < 0.05 < table.at["beta[chemo]", "likelihood"]
    assert table.at["beta[chemo]", "diagnosis"] == ""


@pytest.mark.parametrize("family", ["weibull", "mixture"])
def test_a_prior_that_conflicts_is_flagged(family):
    table = aft.prior_sensitivity(*cosmesis(family, chemo=Prior("Normal", mu=1, sigma=0.2)))
    assert table.at["beta[chemo]", "diagnosis"] == "prior-data conflict"


def test_a_firm_prior_that_agrees_matters_without_a_conflict():
    table = aft.prior_sensitivity(*cosmesis("weibull", chemo=Prior("Normal", mu=-0.55, sigma=0.08)))
    assert table.at["beta[chemo]", "diagnosis"] == "the prior matters"


def test_the_slots_in_use_count_and_do_not_push_on_k():
    """Under the prior alone, the scaled part then has mean zero at every k."""
    priors = {
        "k": Prior("DiscreteUniform", lower=1, upper=6),
        "component_variance": Prior("InverseGamma", alpha=3, beta=100.0),
        "component_weight": Prior("Dirichlet", a=3),
    }
    model = aft.Model(
        "Surv(lower, upper) ~ 1", aft.datasets.load("cosmesis"), aft.NormalMixture(k_max=6), priors=priors
    )
    graph = model.pymc_model
    drawn = pm.draw(graph.free_RVs, 2000, random_seed=1, mode="FAST_COMPILE")
    values = {each.name: own for each, own in zip(graph.free_RVs, drawn, strict=True)}
    found = log_prior(Posterior(model.specification, values, {}), graph) + np.log(6)
    for k in (1, 6):
        own = found[values["k"] == k]
        assert abs(own.mean()) < 4 * stats.sem(own)
        assert own.var() > 0.5 * k


def test_effects_need_not_be_stored_and_raise_no_alarm():
    model = aft.Model("Surv(time, event) ~ trtmt + (1 | id)", aft.datasets.load("cgd"), "weibull")
    idata = model.fit(300, chains=2, cores=1, random_seed=1, store_effects=False, **QUIET)
    assert (aft.prior_sensitivity(model, idata)["diagnosis"] == "").all()


def test_a_weak_prior_on_a_covariance_matters_as_little_as_a_weak_one_on_its_sds():
    rng = np.random.default_rng(1)
    data = pd.DataFrame({"site": np.arange(400) // 10, "trt": np.arange(400) % 2})
    effects = rng.normal(0, [0.5, 0.4], (40, 2))[data["site"]]
    data["time"] = np.exp(effects[:, 0] + effects[:, 1] * data["trt"] + 0.5 * rng.normal(size=400))
    model = aft.Model("Surv(time) ~ trt + (1 + trt | site)", data, "lognormal")
    table = aft.prior_sensitivity(model, model.fit(400, chains=2, cores=1, random_seed=1, **QUIET))
    assert (table.loc[["sd_site[Intercept]", "sd_site[trt]"], "prior"] < 0.05).all()
