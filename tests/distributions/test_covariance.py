import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from scipy import integrate, stats

from pymc_aft.distributions import HuangWand, InverseWishart, LogGamma, UniformCorrelation
from pymc_aft.distributions.parameters.covariance import InverseWishartRoot
from pymc_aft.distributions.parameters.transforms import CorrelationCoordinates, CovarianceCoordinates

SCALE = np.array([[2.0, 0.5, 0.0], [0.5, 1.0, 0.2], [0.0, 0.2, 0.7]])
POINT = np.array([[1.0, -0.3, 0.2], [-0.3, 0.5, 0.1], [0.2, 0.1, 2.0]])


def logp(distribution, value):
    return pm.logp(distribution, value).eval(mode="FAST_COMPILE")


def draws(distribution):
    return pm.draw(distribution, 3000, random_seed=1, mode="FAST_COMPILE")


def test_the_inverse_wishart_density_is_scipys():
    assert logp(InverseWishart.dist(4.5, SCALE), POINT) == pytest.approx(
        stats.invwishart.logpdf(POINT, 4.5, SCALE)
    )


def test_a_scale_under_an_inverse_wishart_prior_has_an_inverse_gamma_square():
    assert logp(InverseWishartRoot.dist(3.0, 2.0), 0.7) == pytest.approx(
        stats.invgamma.logpdf(0.49, 1.5) + np.log(1.4)
    )
    assert stats.kstest(draws(InverseWishartRoot.dist(3.0, 2.0)) ** 2, stats.invgamma(1.5).cdf).pvalue > 1e-4


def test_the_huang_wand_density_integrates_out_its_auxiliary_variables():
    grid, point, scales = np.linspace(-14, 5, 70), POINT[:2, :2], np.array([1.5, 0.4])
    joint = [
        [
            stats.invwishart.pdf(point, 3, 4 * np.diag(np.exp([a, b])))
            * np.prod(stats.gamma.pdf(np.exp([a, b]), 0.5, scale=scales**2))
            * np.exp(a + b)
            for a in grid
        ]
        for b in grid
    ]
    expected = np.log(integrate.trapezoid(integrate.trapezoid(joint, grid), grid))
    assert logp(HuangWand.dist(2.0, scales), point) == pytest.approx(expected, abs=1e-6)


def test_huang_wand_draws_have_half_t_spreads_and_uniform_correlations():
    matrices = draws(HuangWand.dist(2.0, [1.5, 0.4, 1.0]))
    sds = np.sqrt(np.einsum("dii->di", matrices))
    assert stats.kstest(sds[:, 1] / 0.4, lambda x: 2 * stats.t.cdf(x, 2) - 1).pvalue > 1e-4
    assert stats.kstest(matrices[:, 0, 2] / sds[:, 0] / sds[:, 2], stats.uniform(-1, 2).cdf).pvalue > 1e-4


def test_uniform_correlations_fill_the_set_of_correlation_matrices():
    assert logp(UniformCorrelation.dist(3), [0.1, 0.2, -0.3]) == pytest.approx(-np.log(np.pi**2 / 2))
    assert (
        stats.kstest(draws(UniformCorrelation.dist(3))[:, 1], stats.beta(1.5, 1.5, -1, 2).cdf).pvalue > 1e-4
    )


@pytest.mark.parametrize("sd", [1e-5, 0.3, 4.0])
def test_the_log_gamma_density_and_draws_are_scipys(sd):
    law = stats.loggamma(sd**-2.0, loc=2 * np.log(sd)) if sd > 1e-3 else stats.norm(0, sd)
    assert logp(LogGamma.dist(sd), 0.5 * sd) == pytest.approx(law.logpdf(0.5 * sd), abs=1e-5)
    assert stats.kstest(draws(LogGamma.dist(sd)), law.cdf).pvalue > 1e-4


@pytest.mark.parametrize(
    ("transform", "size"),
    [(CovarianceCoordinates(4), 10), (CorrelationCoordinates(4), 6), (CovarianceCoordinates(1), 1)],
)
def test_transforms_invert_and_have_the_stated_jacobian(transform, size):
    x, at = pt.dvector(), np.random.default_rng(1).normal(size=size)
    natural = transform.backward(x)
    free = natural[np.triu_indices(transform.size)] if natural.ndim == 2 else natural
    evaluate = pytensor.function(
        [x], [free, transform.forward(natural), transform.log_jac_det(x)], mode="FAST_COMPILE"
    )
    jacobian = [(evaluate(at + step)[0] - evaluate(at - step)[0]) / 2e-6 for step in 1e-6 * np.eye(size)]
    np.testing.assert_allclose(evaluate(at)[1], at)
    assert evaluate(at)[2] == pytest.approx(np.linalg.slogdet(jacobian)[1], abs=1e-6)
