"""The forces on a penalized mixture against differences of its definition in SciPy.

A wrong force leaves the posterior right and the sampler slow, so no test of the posterior would see it.
"""

import numpy as np
import pytest
from scipy import optimize, special, stats

import pymc_aft as aft
from pymc_aft.kernels.gibbs.densities import LOG_NORMAL
from pymc_aft.kernels.penalized_mixture import marginal, penalized

KNOTS = aft.PenalizedMixture(knots=11, spacing=0.6, basis_sd=0.4)
BASIS, ROWS = KNOTS.basis, 600
SCALE_PRIOR = np.array([LOG_NORMAL, -0.3, 0.5, 0.0])


def setting(width):
    rng = np.random.default_rng(1)
    errors = 0.8 * rng.standard_normal(ROWS)
    lower, upper = errors - width * rng.random(ROWS), errors + width * rng.random(ROWS)
    lower[::7], upper[3::7] = -np.inf, np.inf
    prior = (np.diag([2.0, 3.0, 0.5]), np.array([0.3, -0.2, 0.1]), SCALE_PRIOR, 3, 2.0, 0.5)
    target = penalized.KnotRows(lower, upper, rng.normal(size=(2, ROWS)), 0.1, *prior)
    return np.r_[0.1, -0.05, 0.2, -0.4, 0.3 * rng.standard_normal(11), 1.0], target


def weights_of(innovations):
    return special.softmax(BASIS.resting + BASIS.loadings @ innovations)


def probabilities(position, target, intercepts=0.0):
    """Shape (intercepts, rows)."""
    location = position[:2] @ target.design + position[2] + np.reshape(intercepts, (-1, 1))
    scale, lower, upper = np.exp(position[3]), target.lower[:, None], target.upper[:, None]
    law = stats.norm(location[..., None] + scale * BASIS.knots, scale * KNOTS.basis_sd)
    return np.where(lower == upper, law.pdf(lower), law.cdf(upper) - law.cdf(lower)) @ weights_of(
        position[4:-1]
    )


def assert_is_the_gradient(force, function, position, within):
    expected = optimize.approx_fprime(position, function, 1e-6)
    np.testing.assert_allclose(force, expected, rtol=within, atol=within * np.sqrt(ROWS))


@pytest.mark.parametrize("width", [0.0, 1e-3, 1.0])
def test_the_rows_forces_are_the_gradient_of_their_likelihood(width):
    position, target = setting(width)
    penalized.add_row_forces(position, BASIS, target, force := np.zeros(position.size))
    assert_is_the_gradient(force, lambda at: np.log(probabilities(at, target)).sum(), position, 0.02)


@pytest.mark.slow
@pytest.mark.ci
@pytest.mark.parametrize(
    ("width", "size", "cells"), [(0.0, 3, 64), (1.0, 3, 128), (0.0, 10, 64), (1.0, 30, 64)]
)
def test_the_clusters_forces_are_the_gradient_of_their_marginal_likelihood(width, size, cells):
    (position, target), (points, spacing) = setting(width), np.linspace(-2.4, 2.4, cells, retstep=True)
    prior = stats.norm(0, 0.5).pdf(points)
    grid = marginal.Grid(np.arange(0, ROWS + 1, size), prior, points[0], spacing, 6.0, int(12 / spacing))

    def joint(at):
        return prior[:, None] * probabilities(at, target, points).reshape(points.size, -1, size).prod(axis=2)

    single = grid._replace(prior=prior.astype(np.float32))
    force = np.zeros(position.size)
    counts = marginal.add_cluster_forces(position, BASIS, target, single, force)
    gaps = marginal.log_marginals(position, BASIS, target, grid) - np.log(joint(position).sum(axis=0))
    assert width == 0 or np.median(np.abs(gaps)) < 0.01
    assert_is_the_gradient(force, lambda at: np.log(joint(at).sum(axis=0)).sum(), position, 0.03)
    np.testing.assert_allclose(counts, (joint(position) / joint(position).sum(axis=0)).sum(axis=1), atol=0.05)


def test_the_priors_force_is_its_gradient():
    position, target = setting(1.0)
    penalized.log_prior(position, BASIS, target, force := np.zeros(position.size))
    assert_is_the_gradient(
        force, lambda at: penalized.log_prior(at, BASIS, target, 0 * force), position, 1e-4
    )


def test_a_shapes_cell_densities_come_with_the_gradient_of_their_logs():
    entries, points = setting(1.0)[0][3:-1], np.linspace(-1.5, 1.5, 7)

    def log_density(at):
        weights, scale = weights_of(at[1:]), np.exp(at[0])
        law = stats.norm(scale * (BASIS.knots - weights @ BASIS.knots), scale * KNOTS.basis_sd)
        return np.log(
            np.vstack([law.cdf(-1.25) / 0.5, law.pdf(points[1:-1, None]), law.sf(1.25) / 0.5]) @ weights
        )

    densities, gradient = penalized.cell_densities(BASIS, KNOTS.basis_sd, entries, points)
    np.testing.assert_allclose(densities, np.exp(log_density(entries)), rtol=1e-9)
    np.testing.assert_allclose(gradient.T, optimize.approx_fprime(entries, log_density, 1e-7), atol=1e-4)
