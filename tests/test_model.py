import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr

import pymc_aft as aft
from pymc_aft import Prior
from pymc_aft.support.compat import from_groups

KIDNEY = aft.datasets.load("kidney")
FORMULA = "Surv(time, event) ~ age + female + (1 | id)"
WISHART = Prior("InverseWishart", nu=3, scale=1)


def test_printing_shows_the_rows_the_terms_every_prior_and_the_sampler():
    model = aft.Model(FORMULA, KIDNEY, priors={"age": 0, "k": Prior("DiscreteUniform", lower=1, upper=8)})
    for shown in (
        "58 exact, 18 right-censored",
        "age, female",
        "38 groups",
        "= 0",
        "DiscreteUniform(lower=1, upper=8)",
        "Gibbs with reversible jumps",
        *model.priors,
    ):
        assert shown in str(model)
        assert shown in model._repr_html_()
    assert "compiled NUTS (not Gibbs: " in str(aft.Model(FORMULA, KIDNEY, "weibull_ph", effects="gamma"))


def test_a_model_is_immutable_and_its_arguments_rebuild_it():
    model = aft.Model(FORMULA, KIDNEY, "piecewise")
    with pytest.raises(AttributeError, match="immutable"):
        model.formula = "other"
    with pytest.raises(TypeError):
        model.priors["beta"] = 0
    assert str(aft.Model(data=KIDNEY, **model.arguments)) == str(model)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"family": "weibul"}, "Did you mean 'weibull'"),
        ({"effects": "gama"}, "Did you mean 'gamma'"),
        ({"priors": {"femal": 1}}, "Did you mean 'female'"),
        ({"priors": {"sigma": 1}}, "no prior named 'sigma'"),
        ({"priors": {"sd_id": Prior("Normal")}}, "sd_id must be positive"),
        ({"priors": {"sd_id": Prior("Uniform", lower=-1, upper=1)}}, "sd_id must be positive"),
        ({"priors": {"sd_id": 0}}, "sd_id must be positive"),
        ({"priors": {"sd_id": 1, "cov_id": WISHART}}, "Give one kind only"),
        ({"priors": {"cov_id": Prior("HalfNormal")}}, "Put other priors on sd_id"),
        ({"priors": {"k": Prior("Normal")}}, "must be discrete"),
        ({"priors": {"k": Prior("DiscreteUniform", lower=40, upper=50)}}, "between 1 and 30"),
        ({"priors": {"component_weight": Prior("Dirichlet", a=[1, 2])}}, "exchangeable"),
        ({"priors": {"beta": Prior("Normal", sigma=[1, 2, 3])}}, "each of 2 coefficients"),
        ({"family": "exponential", "priors": {"sigma": 2}}, "Use 'weibull'"),
        ({"effects": "gamma"}, "family='weibull_ph'"),
        ({"family": "weibull_ph", "effects": "penalized"}, "effects='gamma' or 'normal'"),
        ({"effects": "correlated"}, "needs onset="),
        ({"onset_family": "lognormal"}, "needs onset="),
        ({"family": "weibull_ph", "onset": "Surv(start) ~ 1"}, "nearest that it can are 'weibull'"),
        ({"family": aft.PiecewiseExponential([0, 5])}, "after the origin"),
        ({"formula": "Surv(time, event) ~ 0 + age"}, r"Remove '0 \+'"),
        (
            {"formula": "Surv(time, event) ~ (age | id)", "family": "weibull_ph", "effects": "gamma"},
            "no slopes",
        ),
        (
            {
                "formula": "Surv(time, event) ~ (age | id)",
                "priors": {"cov_id": Prior("InverseWishart", nu=1, scale=1)},
            },
            "must exceed 1",
        ),
    ],
)
def test_what_cannot_be_fitted_is_refused_when_the_model_is_built(options, message):
    with pytest.raises(ValueError, match=message):
        aft.Model(**{"formula": FORMULA, "data": KIDNEY.assign(start=0.5), **options})


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Prior("Norml"), "Did you mean 'Normal'"),
        (lambda: Prior("Normal", sigm=1), "Did you mean 'sigma'"),
        (lambda: Prior("Normal", sigma=-1), "must be positive"),
        (lambda: Prior("InverseWishart", nu=3), "both nu and scale"),
        (lambda: aft.NormalMixture(k=0), "from 1 to 1000"),
        (lambda: aft.PiecewiseExponential([3, 2]), "strictly increasing"),
        (lambda: aft.Model(FORMULA, KIDNEY, "weibull").fit(sampler="gibbs"), "Use sampler='nuts'"),
        (lambda: aft.Model(FORMULA, KIDNEY).fit(var_names=["beta"]), "Use store_effects="),
        (lambda: aft.Model(FORMULA, KIDNEY).maximum_likelihood(), r"Use fit\(\)"),
    ],
)
def test_bad_settings_name_their_remedy(build, message):
    with pytest.raises(ValueError, match=message):
        build()


def test_each_coefficient_gets_the_prior_meant_for_it():
    priors = {
        "beta": Prior("Laplace", mu=5, b=1e-6),
        "age": Prior("Uniform", lower=1, upper=1.000001),
        "female": -2,
        "disease[GN]": Prior("Normal", mu=7, sigma=1e-6),
    }
    model = aft.Model("Surv(time, event) ~ age + female + disease", KIDNEY, "lognormal", priors=priors)
    np.testing.assert_allclose(
        pm.draw(model.pymc_model["beta"], random_seed=1, mode="FAST_COMPILE"), [1, -2, 7, 5, 5], atol=1e-4
    )


def test_a_users_prior_on_the_intercept_applies_to_covariates_as_written():
    model = aft.Model(
        "Surv(time, event) ~ age",
        KIDNEY,
        "lognormal",
        priors={"Intercept": Prior("Normal", mu=3, sigma=1e-6)},
    )
    np.testing.assert_allclose(
        pm.draw(model.pymc_model["Intercept"], 5, random_seed=1, mode="FAST_COMPILE"), 3, atol=1e-4
    )


def test_the_summary_gives_ratios_and_two_sided_p_values_of_identified_quantities():
    model, rng = (
        aft.Model("Surv(time, event) ~ age + female", KIDNEY, "weibull_ph", priors={"age": 0}),
        np.random.default_rng(1),
    )
    female = rng.permutation(np.linspace(-0.1, 0.9, 1001)[1:] - 5e-4).reshape(2, 500)
    variables = {
        name: (("chain", "draw"), rng.normal(size=(2, 500)))
        for name in ("Intercept", "shape", "centred_Intercept")
    }
    variables["beta"] = (("chain", "draw", "coef"), np.stack([0 * female, female], axis=-1))
    table = model.summary(
        from_groups(
            {
                "posterior": xr.Dataset(
                    variables, {"coef": ["age", "female"], "chain": [0, 1], "draw": range(500)}
                )
            }
        ),
        prob=0.9,
    )
    assert table.index.tolist() == ["beta[female]", "Intercept", "shape"]
    expected = {"mean": 0.4, "lower": -0.05, "upper": 0.85, "hazard_ratio": np.exp(0.4), "p_value": 0.2}
    assert table.loc["beta[female]", list(expected)].to_dict() == pytest.approx(expected, abs=1e-3)
    assert pd.isna(table.loc["shape", "p_value"])


@pytest.mark.parametrize(("variance", "warns"), [(1e-4, True), (0.3, False)])
def test_an_error_of_point_masses_draws_a_warning(variance, warns):
    part = aft.Model("Surv(lower, upper) ~ 1", aft.datasets.load("aids")).specification.parts[0]
    draws = {"k": np.full(10, 5), "component_variance": np.full((10, 30), variance), "sigma": np.ones(10)}
    assert any("point masses" in text for text in part.family.warnings(part.scope, draws)) == warns
