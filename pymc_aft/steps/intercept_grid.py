"""The values over which the move of `steps.marginal` sums a random intercept."""

from typing import NamedTuple

import numpy as np

from pymc_aft.kernels.compiler import Floats, Integers
from pymc_aft.kernels.jumps import MEAN, VARIANCE, WEIGHT
from pymc_aft.kernels.lanes import SINGLE_LANES
from pymc_aft.kernels.marginal import Grid
from pymc_aft.kernels.penalized import Target
from pymc_aft.steps.imputation import log_probability
from pymc_aft.steps.penalized_chain import Shape

# A frame reaches so many of the intercepts' sds to either side, and so many past the furthest intercept.
_REACH, _MARGIN = 4.0, 0.6
_SKIRT = 5.0  # The error ends so many sds of a component beyond its outer knots.
_SPACING = 0.9  # of a plain grid, in sds of the narrowest component


class Cells(NamedTuple):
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
    extent: float  # how far the error reaches from there
    low: float  # the intercepts' range
    high: float
    finest: float  # the sd of the narrowest component, of the error or the intercepts

    @property
    def points(self) -> float:
        """How many a plain grid needs."""
        return (self.high - self.low) / (_SPACING * self.finest)

    def sizes(self, least: float, most: float) -> range:
        """Those that the kernels take, from and to about these multiples of a plain grid's."""
        first, last = (
            SINGLE_LANES * int(np.ceil(each * self.points / SINGLE_LANES)) for each in (least, most)
        )
        return range(first, last + 1, SINGLE_LANES)

    def cells(self, size: int, extents: float) -> Cells:
        """The error is tabulated over so many `extents` to either side."""
        points, spacing = np.linspace(self.low, self.high, size, retstep=True)
        half, none = extents * self.extent, np.zeros(0, np.int64)
        return Cells(
            points, Grid(none, points, self.low, float(spacing), self.alpha + half, int(2 * half / spacing))
        )


def lay_frame(error: Shape, rows: Target, table: Floats, intercepts: Floats) -> Frame:
    """For intercepts whose mixture is `table`, and rows whose bounds still include them."""
    sd = float(table[:, WEIGHT] @ (table[:, MEAN] ** 2 + table[:, VARIANCE])) ** 0.5
    low = min(-_REACH * sd, intercepts.min() - _MARGIN * sd)
    high = max(_REACH * sd, intercepts.max() + _MARGIN * sd)
    # Once the whole error has passed every bound the likelihood is flat, and one cell serves as well as many.
    bounds = np.append(rows.lower, rows.upper) - rows.level
    bounds, skirt = bounds[np.isfinite(bounds)], _SKIRT * error.variance**0.5
    low = max(low, bounds.min(initial=0.0) - error.centres[-1] - skirt)
    high = min(high, bounds.max(initial=0.0) - error.centres[0] + skirt)
    extent, finest = error.scale * error.prior.basis.reach, min(error.variance, table[0, VARIANCE]) ** 0.5
    return Frame(*map(float, (rows.level - error.offset, extent, low, high, finest)))
