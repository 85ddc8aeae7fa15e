"""The table of a blurred law agrees with quadrature where it vouches for a row, and else hands over."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special

from pymc_aft.distributions import Convolved
from pymc_aft.distributions.blur_table import blur_table
from pymc_aft.kernels.laws import standard, tabulated
from pymc_aft.kernels.laws.convolution import convolution_rows
from pymc_aft.kernels.laws.roles import Roles

BASES = pytest.mark.parametrize("base", [standard.EXTREME, standard.LOGISTIC])


def rows_of(rng, size, spread):
    """Exact, right-censored and left-censored rows, and windows down to a width of 1e-9."""
    lower = spread * rng.standard_normal(size)
    kind = np.arange(size) % 5
    widths = np.choose(kind, [0.0, np.inf, 0.0, rng.exponential(size=size), 10 ** rng.uniform(-9, 0, size)])
    return np.where(kind == 2, -np.inf, lower), lower + widths, np.zeros(size)


def by_quadrature(base, rows, mean, scale, sd):
    columns = np.broadcast_arrays(rows[0], rows[1], rows[2] + mean, scale, sd)
    return standard.log_likelihood(base, *(each.copy() for each in columns))


@BASES
def test_every_slab_gives_the_values_and_slopes_of_quadrature(base):
    rng, one = np.random.default_rng(base), np.ones(1)
    edges = tabulated.EDGES
    for ratio in np.exp(np.r_[edges[:-1] + 1e-12, rng.uniform(edges[:-1], edges[1:])]):
        scale, sd = np.array([1.0, ratio]) / np.hypot(1.0, ratio)
        rows = rows_of(rng, 150, 6.0)
        masses, (terms,) = tabulated.mixed(blur_table(base), rows, scale, (one, 0 * one, sd * one))
        expected, served = by_quadrature(base, rows, 0.0, scale, sd), masses > 0
        assert served[(np.abs(rows[0]) < 2) & ((rows[1] == rows[0]) | (rows[1] > rows[0] + 1e-4))].all()
        assert_allclose(np.log(masses[served]), expected[standard.VALUE, served], rtol=0, atol=2e-8)
        slopes = expected[[standard.BY_LOCATION, standard.BY_SCALE, standard.BY_BLUR]] * [[1], [scale], [sd]]
        assert_allclose(terms[1:, served] / masses[served], slopes[:, served], rtol=1e-6, atol=1e-6)


@BASES
@pytest.mark.parametrize(
    ("means", "sds", "spread"),
    [([-1, 1], [0.3, 2], 3), ([-15, 15], [0.5, 1], 15), ([0, 1], [1e-4, 1], 3), ([0, 0], [0.4, 30], 200)],
    ids=["bulk", "far apart", "a ratio outside the table", "far tails"],
)
def test_the_row_kernel_and_the_law_are_right_on_both_sides_of_the_hand_over(base, means, sds, spread):
    rows, weights, scale = rows_of(np.random.default_rng(0), 200, spread), np.array([0.3, 0.7]), 0.8
    terms = np.array(
        [by_quadrature(base, rows, mean, scale, sd) for mean, sd in zip(means, sds, strict=True)]
    )
    logs = terms[:, standard.VALUE] + np.log(weights)[:, None]
    values, shares = special.logsumexp(logs, axis=0), special.softmax(logs, axis=0)
    law = Convolved(
        (np.zeros(1), np.array([scale]), weights[None], np.array([means]), np.square([sds])), base
    )
    assert_allclose(law.log_probability(np.zeros(1, int), rows[2][None], *rows[:2])[0], values, 1e-12, 2e-8)

    slopes, gradient = np.zeros((1, 200)), np.zeros(7)
    parameters = np.r_[np.log(weights), means, sds, np.log(scale)]
    roles, data = Roles(np.ones(200), 1.0 * np.isinf(rows[1])), (blur_table(base), *rows[:2])
    total = convolution_rows(parameters, rows[2][None], roles, data, slopes, gradient)
    by_mean, by_sd, by_scale = (
        shares * terms[:, row] for row in (standard.BY_LOCATION, standard.BY_BLUR, standard.BY_SCALE)
    )
    assert total == pytest.approx(values.sum(), rel=1e-10)
    assert_allclose(slopes[0], by_mean.sum(axis=0), rtol=1e-6, atol=1e-6)
    expected = np.r_[shares.sum(axis=1), by_mean.sum(axis=1), by_sd.sum(axis=1), scale * by_scale.sum()]
    assert_allclose(gradient, expected, rtol=1e-6)


def test_each_draw_and_each_blur_reads_its_own_part_of_the_table():
    rng = np.random.default_rng(0)
    shape = (5, 2)
    normals = rng.dirichlet([2, 2], 5), rng.normal(size=shape), rng.exponential(size=shape)
    law = Convolved((rng.normal(size=5), rng.uniform(0.3, 2, 5), *normals), standard.EXTREME)
    draw, location = np.array([3, 0, 0]), rng.normal(size=(3, 4, 1))
    times, blur = np.linspace(-40, 40, 30), rng.exponential(size=(3, 4, 1))
    together = law.log_probability(draw, location, times, np.inf, blur)
    singly = [
        law.log_probability(draw, location, time, np.inf, blur) for time in times
    ]  # too few for the table
    assert_allclose(together, np.concatenate(singly, axis=-1), rtol=1e-12, atol=2e-8)
