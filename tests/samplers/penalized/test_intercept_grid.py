"""The grid of intercepts: where it lies, and whether draws from it have the density that is claimed."""

import numpy as np
import pytest
from scipy import stats

import pymc_aft as aft
from pymc_aft.kernels.penalized_mixture import marginal
from pymc_aft.kernels.penalized_mixture.penalized import KnotRows
from pymc_aft.kernels.streams import new_stream
from pymc_aft.samplers.penalized.chain import PenalizedPrior, Shape
from pymc_aft.samplers.penalized.intercept_grid import Frame, lay_frame
from tests.monte_carlo import LIMIT

BASIS, LAW = aft.PenalizedMixture().basis, np.array([[1.0, 0.0, 1.0, 0.0]])


def rows(lower, upper):
    unused = (np.ones((1, 1)), np.zeros(1), np.zeros(4), 3, 0.0, 0.0)
    return KnotRows(np.array(lower, float), np.array(upper, float), np.zeros((0, len(lower))), 0.0, *unused)


@pytest.mark.parametrize(
    ("bounds", "intercepts", "expected"),
    [([-9, 9], [-1, 1], [-4, 4]), ([-9, 9], [-6, 1], [-6.6, 4]), ([-9, 1], [-1, 6], [-4, 2.1])],
    ids=["four sds", "past an outlier", "not where every row is censored"],
)
def test_the_frame_covers_the_intercepts_that_the_rows_can_tell_apart(bounds, intercepts, expected):
    error = Shape(PenalizedPrior(BASIS, 0.2, 3, np.zeros(4), (1.0,)), np.r_[np.log(0.2), np.zeros(31)])
    frame = lay_frame(error, rows(bounds, [np.inf, np.inf]), LAW, np.array(intercepts))
    np.testing.assert_allclose([frame.low, frame.high], expected)


def test_the_cells_hold_all_the_mass():
    cells = Frame(0.0, 1.0, -1.0, 0.5, 0.1).cells(3)
    masses = cells.densities(LAW) * cells.grid.spacing
    np.testing.assert_allclose(masses[0], stats.norm.cdf(cells.points[:2].mean()))
    np.testing.assert_allclose(masses.sum(), 1.0, atol=1e-4)


@pytest.mark.parametrize("refinement", [2, 5])
def test_drawn_intercepts_follow_the_density_that_is_reported(refinement):
    """The weights are jagged, so that a draw put in the wrong part of a cell shows."""
    rng, count, position = np.random.default_rng(1), 400_000, np.zeros(34)
    cells, stream = Frame(0.0, 9.0, -1.0, 1.0, 0.1).cells(refinement), new_stream(rng)
    size = cells.points.size
    densities = rng.exponential(size=size) / (size * cells.grid.spacing)

    def propose(intercepts, draw):
        target = rows(np.tile([-0.5, 0.2], intercepts.size), np.tile([1.0, np.inf], intercepts.size))
        grid = cells.weighted(densities, 2 * np.arange(intercepts.size + 1))
        return marginal.propose_intercepts(position, BASIS, target, grid, intercepts, draw, stream)

    drawn = np.zeros(count)
    assert propose(drawn, draw=True) == pytest.approx(propose(drawn, draw=False), rel=1e-12)
    edges = np.linspace(cells.points[:2].mean(), cells.points[-2:].mean(), 2 * (size - 2) + 1)
    middles = np.r_[-7.0, 0.5 * (edges[1:] + edges[:-1]), 7.0]
    chances = (
        np.exp([propose(np.array([each]), draw=False) for each in middles]) * np.r_[1, np.diff(edges), 1]
    )
    assert chances.sum() == pytest.approx(1.0, abs=1e-12)
    found = stats.chisquare(np.bincount(np.searchsorted(edges, drawn)), count * chances)
    assert found.pvalue > stats.norm.sf(LIMIT)
