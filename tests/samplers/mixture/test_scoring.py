"""The scoring step alone keeps the posterior given the mixture's shape. A sweep would hide a fault in it."""

import numpy as np
import pytest
from scipy import special, stats

from pymc_aft.kernels.gibbs.jumps import MEAN, VARIANCE, WEIGHT, MixturePrior
from pymc_aft.kernels.gibbs.linear import CoefficientPrior
from pymc_aft.kernels.gibbs.scoring import Regressed, scoring_step
from pymc_aft.kernels.streams import new_stream
from tests.monte_carlo import LIMIT, score
from tests.samplers.geweke import FEW, MIXTURE, MODELS, assert_recovers_the_prior, scores
from tests.samplers.mixture.test_sketch import windows

TABLE = np.array([[0.5, -0.6, 0.3, 0], [0.3, 0.2, 0.6, 0], [0.2, 1.5, 0.4, 0]])
LINEAR = CoefficientPrior(np.array([0.2]), np.array([2.0]), np.array([0.7]), 0.1, 0.8)
VARIANCES = MixturePrior(np.zeros(4), 1.0, np.nan, np.nan, 2.5, 1.0)


def posterior_means(lower, upper, x):
    """Of the coefficient, the first mean and the log of the stretch, on a grid."""
    axes = np.linspace(-2, 2.5, 41), np.linspace(-3, 2, 41), np.linspace(-1.2, 1.2, 41)
    beta, first, stretch = (each.ravel() for each in np.meshgrid(*axes))
    means = first[:, None] + np.exp(stretch)[:, None] * (TABLE[:, MEAN] - TABLE[0, MEAN])
    variances = np.exp(2 * stretch)[:, None] * TABLE[:, VARIANCE]
    log_density = stats.norm.logpdf(beta, 0.2, 2.0**-0.5) + (len(TABLE) - 1) * stretch
    log_density += stats.norm.logpdf(means, 0.1 + 0.7 * beta[:, None], 0.8**-0.5).sum(axis=1)
    log_density += (stats.invgamma.logpdf(variances, 2.5) + np.log(variances)).sum(axis=1)
    for a, b, own in zip(lower, upper, x, strict=True):
        law = stats.norm(means + own * beta[:, None], np.sqrt(variances))
        log_density += np.log((law.pdf(a) if a == b else law.sf(a) - law.sf(b)) @ TABLE[:, WEIGHT] + 1e-300)
    return np.array([beta, first, stretch]) @ special.softmax(log_density)


@pytest.mark.parametrize(
    ("shape", "is_right"), [(2.5, True), (2.5 + 1 / 3, False)], ids=["right", "no Jacobian"]
)
def test_the_step_keeps_the_posterior(shape, is_right):
    """A third more in the prior's shape cancels the stretch's Jacobian, for three components."""
    rng = np.random.default_rng(1)
    x = rng.standard_normal(12)
    lower, upper = windows(0.5 * x + rng.normal(0.3, 0.9, x.size), rng)
    table, stream, draws = TABLE.copy(), new_stream(rng), []
    rows = Regressed(lower, upper, x[None].copy(), np.zeros(x.size), np.zeros(1))
    for _ in range(15_000):
        scoring_step(table, 3, rows, (LINEAR, VARIANCES._replace(shape=shape)), 0.7, stream)
        draws.append(
            [*rows.coefficients, table[0, MEAN], 0.5 * np.log(table[0, VARIANCE] / TABLE[0, VARIANCE])]
        )
    np.testing.assert_allclose(rows.location, x * rows.coefficients, atol=1e-9)
    assert (max(map(score, np.transpose(draws), posterior_means(lower, upper, x))) < LIMIT) == is_right


@pytest.mark.parametrize("terms", ["x + arm", "x + (0 + arm | id)"])
@pytest.mark.parametrize("rounds", [3000, pytest.param(20_000, marks=pytest.mark.slow)])
def test_a_sweep_with_the_step_and_an_unknown_k_keeps_the_joint_distribution(terms, rounds, monkeypatch):
    monkeypatch.setitem(MODELS, "scored", (terms, FEW, MIXTURE, {}))
    assert_recovers_the_prior(scores("scored", rounds))
