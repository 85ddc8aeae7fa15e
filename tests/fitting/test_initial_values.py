"""Chains start where `initvals` says, under every engine."""

from functools import cache

import numpy as np
import pytest

import pymc_aft as aft
from pymc_aft.fitting import fit as fitting

DATA = aft.datasets.load("kidney").head(20)
pytestmark = pytest.mark.filterwarnings("ignore:.*BLAS")


@cache
def model_of(family, terms="age", effects="normal"):
    priors = {"age": aft.Prior("Laplace", mu=0, b=1)} if "female" in terms else {}
    return aft.Model(f"Surv(time, event) ~ {terms}", DATA, family, effects=effects, priors=priors)


@pytest.fixture
def started(monkeypatch):
    """Each chain's recorded quantities at the point that `pm.sample` is told to start from."""

    def stop(index, order, model, initvals, **options):
        raise StopIteration(model, initvals)

    def run(model, initvals):
        monkeypatch.setattr(fitting, "sample", stop)
        with pytest.raises(StopIteration) as stopped:
            model.fit(chains=2, random_seed=1, initvals=initvals)
        graph, starts = stopped.value.args
        return [
            lambda name, start=start: graph[name].eval(start, mode="FAST_COMPILE", on_unused_input="ignore")
            for start in starts
        ]

    return run


@pytest.mark.parametrize(
    ("arguments", "initvals"),
    [
        (("lognormal",), {"Intercept": 9.0, "sigma": 2.0}),
        (("weibull",), {"Intercept": -3.0, "beta": [0.2]}),
        (("mixture",), {"Intercept": 9.0, "sigma": 3.0, "k": 4}),
        (("penalized",), {"sigma": 0.3}),
        (("weibull", "age + female"), {"beta": [0.01, -2.0], "Intercept": 0.0}),
        (("weibull", "(1 + age | id)"), {"sd_id": [0.7, 0.02], "corr_id": [-0.5]}),
        (("weibull_ph", "(1 | id)", "gamma"), {"Intercept": -4.0, "sd_id": 0.3}),
        ((aft.PiecewiseExponential([20, 100]),), {"log_hazard": [-4.0, -5.0, -3.0]}),
    ],
)
def test_free_and_recorded_names_set_the_start(started, arguments, initvals):
    for chain in started(model_of(*arguments), initvals):
        for name, value in initvals.items():
            np.testing.assert_allclose(chain(name), value, rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize("family", ["lognormal", "weibull"])
def test_keys_may_be_variables_and_chains_may_differ(started, family):
    model = model_of(family)
    graph, plain = model.pymc_model, started(model, None)
    first, second = started(model, [{graph["sigma"]: 2.0, graph["Intercept"]: 7}, {"sigma_log__": 1.0}])
    np.testing.assert_allclose([first("sigma"), first("Intercept"), second("sigma")], [2, 7, np.e])
    assert first("beta") == plain[0]("beta")
    assert second("Intercept") == plain[1]("Intercept")


def test_the_gibbs_sampler_sets_out_from_the_intercept():
    """With every row censored, the first imputed times lie around the start."""
    model = aft.Model("Surv(time, event) ~ 1", DATA.assign(event=0), "lognormal", priors={"sigma": 0.5})
    idata = model.fit(1, 0, 1, 1, 1, sweeps=1, initvals={"Intercept": 30.0}, progressbar=False)
    assert abs(idata.posterior["Intercept"].item() - 30) < 1


@pytest.mark.parametrize(
    ("family", "initvals", "message"),
    [
        ("lognormal", {"sigma": -1.0}, "'sigma' is -1.0, outside the support"),
        ("weibull", {"sigma": 0}, "outside the support"),
        ("mixture", {"sigma": -1.0}, "'sigma': they are outside the support"),
        ("mixture", {"k": 0}, "'k' is 0, outside"),
        ("mixture", {"k": 2.5}, "whole number"),
        ("exponential", {"sigma": 2.0}, "fixed by a number"),
        (aft.Convolution("weibull"), {"component_weight": [0.5, 0.9]}, "outside the support"),
        ("lognormal", {"intercept": 1.0}, "Did you mean 'Intercept'"),
        ("lognormal", {"beta": [1.0, 2.0]}, r"shape \(1,\), not \(2,\)"),
        ("lognormal", {"Intercept": np.nan}, "finite"),
        ("lognormal", [{}] * 3, "3 entries for 4 chains"),
        ("lognormal", 1.0, "must be a mapping"),
    ],
)
def test_values_that_cannot_be_a_start_are_refused(family, initvals, message):
    with pytest.raises(ValueError, match=message):
        model_of(family).fit(initvals=initvals)
