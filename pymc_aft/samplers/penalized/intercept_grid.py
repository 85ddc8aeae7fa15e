"""The values over which the move of `marginal` sums a random intercept."""

from typing import NamedTuple

import numpy as np

from pymc_aft.kernels.gibbs.jumps import MEAN, VARIANCE, WEIGHT
from pymc_aft.kernels.lanes import SINGLE_LANES
from pymc_aft.kernels.penalized_mixture.marginal import Grid
from pymc_aft.kernels.penalized_mixture.penalized import KnotRows
from pymc_aft.samplers.imputation import log_probability
from pymc_aft.samplers.penalized.chain import Shape
from pymc_aft.support.arrays import Floats, Integers

# A frame reaches so many of the intercepts' sds to either side, and so many past the furthest intercept.
_REACH, _MARGIN = 4.0, 0.6
_SKIRT = 5.0  # The error ends so many sds of a component beyond its outer knots.
_EXTENTS = 2.0  # The error's table reaches this much further than the error, for its mirror image.
_SPACING = 0.9  # of a plain grid, in sds of the narrowest component


class GridCells(NamedTuple):
    """Even points with a cell around each. The two end cells have no outer limit."""

    points: Floats
    grid: Grid  # short of its prior

    def windows(self, intercepts: Floats) -> tuple[Floats, Floats]:
        """Each intercept itself, or the whole end cell that it lies in."""
        low, high = self.points[[1, -2]] + np.array([-0.5, 0.5]) * self.grid.spacing
        inner = np.clip(intercepts, low, high)
        return np.where(intercepts < low, -np.inf, inner), np.where(intercepts > high, np.inf, inner)

    def densities(self, table: Floats) -> Floats:
        """A mixture's, with an end cell's mass spread over one spacing."""
        values = np.exp(np.maximum(log_probability(table, *self.windows(self.points)), -100.0))
        values[[0, -1]] /= self.grid.spacing
        return values

    def weighted(self, densities: Floats, starts: Integers, kind: type = np.float64) -> Grid:
        """The grid for the kernels, which work at the precision `kind`."""
        return Grid(starts, np.maximum(densities * self.grid.spacing, 1e-30).astype(kind), *self.grid[2:])


class Frame(NamedTuple):
    """What the grids are laid for. Tuning fixes it, because they may depend on nothing that moves."""

    alpha: float  # the error's middle knot
    extent: float  # how far the error is tabulated from there
    low: float  # the intercepts' range
    high: float
    finest: float  # the sd of the narrowest component, of the error or the intercepts

    @property
    def points(self) -> float:
        """How many a plain grid needs."""
        return (self.high - self.low) / (_SPACING * self.finest)

    def cells(self, refinement: int) -> GridCells:
        """A grid about so many times finer than a plain one, of a size that the kernels take."""
        size = SINGLE_LANES * int(np.ceil(refinement * self.points / SINGLE_LANES))
        points, spacing = np.linspace(self.low, self.high, size, retstep=True)
        top = self.alpha + self.extent
        length = int(2.0 * self.extent / spacing)
        return GridCells(points, Grid(np.zeros(0, np.int64), points, self.low, float(spacing), top, length))


def lay_frame(error: Shape, rows: KnotRows, table: Floats, intercepts: Floats) -> Frame:
    """For intercepts whose mixture is `table`, and rows whose bounds still include them."""
    sd = float(table[:, WEIGHT] @ (table[:, MEAN] ** 2 + table[:, VARIANCE])) ** 0.5
    bounds = np.append(rows.lower, rows.upper) - rows.level
    bounds = bounds[np.isfinite(bounds)]
    skirt = _SKIRT * error.variance**0.5
    # Beyond these the likelihood is flat, and one cell serves as well as many.
    lowest = bounds.min(initial=0.0) - error.centres[-1] - skirt
    highest = bounds.max(initial=0.0) - error.centres[0] + skirt
    low = max(min(-_REACH * sd, intercepts.min() - _MARGIN * sd), lowest)
    high = min(max(_REACH * sd, intercepts.max() + _MARGIN * sd), highest)
    extent = _EXTENTS * error.scale * error.prior.basis.reach
    finest = min(error.variance, table[0, VARIANCE]) ** 0.5
    return Frame(*map(float, (rows.level - error.offset, extent, low, high, finest)))
