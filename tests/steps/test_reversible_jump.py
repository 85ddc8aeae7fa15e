"""The step inside models written by hand, and with priors that are not conjugate."""

import numpy as np
import pymc as pm
import pytest
from scipy import special, stats

import pymc_aft as aft
from pymc_aft import Prior
from tests.cases import QUIET
from tests.monte_carlo import LIMIT, mean_and_error, score

BOUNDS = np.array([[0.3, 0.3], [0.35, 0.45], [0, 0.5], [2.5, 4], [3, np.inf], [3.3, 3.3]])
ENTRY = np.array([0, 0.2, 0, 2, 1, 0])
pytestmark = pytest.mark.filterwarnings("ignore:.*BLAS")


def by_importance_sampling(conjugate, entry, size=400_000, held=None):
    """Posterior means of k, the location and the mixture's mean, with their standard errors.

    `held` fixes any of k, the location and eta.
    """
    rng, held = np.random.default_rng(1), held or {}
    k = np.full(size, held.get("k", rng.integers(1, 5, size)))
    location = np.full((size, 1, 1), held.get("location", rng.normal(0, 0.3, (size, 1, 1))))
    weights = rng.gamma(1.5, size=(size, 1, 4)) * (np.arange(4) < k[:, None, None])
    weights /= weights.sum(axis=2, keepdims=True)
    means = rng.normal(0, 1, weights.shape) if conjugate else rng.laplace(0, 0.7, weights.shape)
    variances = (
        held.get("eta", rng.gamma(3, 1 / 6, (size, 1, 1))) / rng.gamma(3, size=weights.shape)
        if conjugate
        else rng.uniform(0.02, 0.8, weights.shape)
    )
    with np.errstate(divide="ignore", invalid="ignore"):
        lower, upper, start = (
            (np.log(each)[:, None] - location - means) / np.sqrt(variances)
            for each in (np.maximum(BOUNDS[:, 0], entry), BOUNDS[:, 1], entry)
        )
        rows = np.where(
            lower == upper,
            stats.norm.pdf(lower) / np.sqrt(variances),
            special.ndtr(-lower) - special.ndtr(-upper),
        )
        likelihood = np.nan_to_num(
            ((weights * rows).sum(axis=2) / (weights * special.ndtr(-start)).sum(axis=2)).prod(axis=1)
        )
    shares = likelihood / likelihood.sum()
    values = {"k": k, "location": location.ravel(), "mean": (weights * means).sum(axis=(1, 2))}
    return {
        name: (shares @ each, np.sqrt(shares**2 @ (each - shares @ each) ** 2))
        for name, each in values.items()
    }


def hand_written(conjugate=True, entry=0.0):
    with pm.Model() as model:
        k, location = pm.DiscreteUniform("k", 1, 4), pm.Normal("location", 0, 0.3)
        weights = pm.Gamma("weights", 1.5, 2.0, shape=4)
        if conjugate:
            means, variances = (
                pm.Normal("means", shape=4),
                pm.InverseGamma("variances", 3, pm.Gamma("eta", 3, 6), shape=4),
            )
        else:
            means, variances = (
                pm.Laplace("means", 0, 0.7, shape=4),
                pm.Uniform("variances", 0.02, 0.8, shape=4),
            )
        aft.CensoredNormalMixture(
            "time", location, weights, means, variances, k=k, entry=entry, observed=BOUNDS
        )
    return model


@pytest.mark.slow
@pytest.mark.parametrize(
    ("conjugate", "entry"),
    [(True, 0 * ENTRY), *(pytest.param(each, ENTRY, marks=pytest.mark.slow) for each in (True, False))],
    ids=["conjugate", "delayed entry", "other priors"],
)
def test_plain_pm_sample_picks_the_step_and_finds_the_posterior(conjugate, entry):
    model = hand_written(conjugate, entry)
    idata = pm.sample(
        1500,
        tune=200,
        chains=2,
        cores=1,
        model=model,
        random_seed=1,
        compute_convergence_checks=False,
        **QUIET,
    )
    assert "variances_split_acceptance" in idata.sample_stats
    draws = {name: idata.posterior[name].values for name in ("k", "location", "weights", "means")}
    weights = draws["weights"] * (np.arange(4) < draws["k"][..., None])
    draws["mean"] = (weights * draws["means"]).sum(axis=2) / weights.sum(axis=2)
    for name, expected in by_importance_sampling(conjugate, entry).items():
        assert score(draws[name], *expected) < LIMIT
    assert score(draws["weights"].sum(axis=2), 3.0) < LIMIT


def test_a_model_that_reads_the_slots_elsewhere_is_refused():
    with hand_written() as model:
        pm.Potential("anchor", -(model["means"][0] ** 2))
        with pytest.raises(ValueError, match="'anchor' depends on the mixture's slots"):
            aft.ReversibleJump()


def test_slots_that_are_not_alike_are_left_to_other_steps():
    with pm.Model() as model:
        means = pm.Normal("means", [0.0, 1.0])
        aft.CensoredNormalMixture(
            "time", 0.0, pm.Gamma("w", 1, 1, shape=2), means, pm.HalfNormal("v", shape=2), observed=BOUNDS
        )
    assert aft.ReversibleJump.competence(model["means"], True) == 0


@pytest.mark.slow
def test_plain_pm_sample_works_on_a_formulas_model_from_scattered_starts():
    graph = aft.Model("Surv(lower, upper) ~ stage", aft.datasets.load("aids")).pymc_model
    idata = pm.sample(
        3, tune=0, chains=6, cores=1, model=graph, random_seed=1, compute_convergence_checks=False, **QUIET
    )
    assert "birth_acceptance" in idata.sample_stats
    assert np.unique(idata.posterior["k"][:, 0]).size > 2


@pytest.mark.slow
@pytest.mark.parametrize("onset", [None, "Surv(first, last) ~ 1"])
def test_a_prior_that_is_not_conjugate_just_works(onset):
    """A t prior with very many degrees of freedom is the normal one, which Gibbs serves."""
    data = aft.datasets.load("aids").assign(first=0.0, last=0.5).eval("lower = lower + 1")
    fits = []
    for prior in (Prior("Normal", mu=1, sigma=1), Prior("StudentT", nu=1e7, mu=1, sigma=1)):
        priors, options = (
            {"component_mean": prior, "beta": prior},
            {"onset": onset, "onset_family": "lognormal"} if onset else {},
        )
        if onset:
            priors |= {"onset_Intercept": Prior("Normal", mu=-1, sigma=0.3), "onset_sigma": 0.5}
        model = aft.Model(
            "Surv(lower, upper) ~ stage", data, aft.NormalMixture(k_max=4), priors=priors, **options
        )
        assert ("Gibbs with" in str(model)) == (prior.distribution == "Normal")
        fits.append(
            model.fit(500, 200, 2, 1, 1, sweeps=1 if fits else 20, log_likelihood=False, **QUIET).posterior
        )
    for name in ("beta", "Intercept", "k"):
        gibbs, nuts = (each[name].values.reshape(2, -1) for each in fits)
        assert score(nuts, *mean_and_error(gibbs)) < LIMIT
