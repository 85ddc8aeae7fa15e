"""A few weighted rows that stand in for many, while the mixture makes a long run of moves.

Rows are gathered into square cells by their two bounds, and a cell's rows are replaced by up to four
with the same mean and covariance. The log-likelihood is then right to the third order in the cell's width.
"""

import math
from typing import NamedTuple

import numpy as np

from pymc_aft.kernels.compiler import inlined, kernel
from pymc_aft.kernels.gibbs.jumps import MixturePrior
from pymc_aft.kernels.gibbs.moves import Proposer, draw_variance_scale, evaluate, prepare, run_moves
from pymc_aft.kernels.gibbs.rows import ALL_FRESH, Rows
from pymc_aft.kernels.streams import Stream
from pymc_aft.support.arrays import Floats, Integers

ROUND = 16  # moves between draws of the variances' scale
_FAR = 2**30  # the cell of an infinite bound
_NARROW = -_FAR - 1  # in place of the upper bound's cell, for windows within two neighbouring cells
_HASH = np.uint64(0x9E3779B97F4A7C15)
# Columns of the moments, of x and y: both bounds, or a narrow window's middle and squared width.
COUNT, X, Y, XX, YY, XY = range(6)


class Cells(NamedTuple):
    places: Integers  # a hash table of cells' numbers; a power of 2 long, and twice the most cells or more
    keys: Integers  # (most cells, 2)
    moments: Floats  # (most cells, 6), about the cell's corner


@inlined
def _cell(position: float) -> int:
    return int(np.floor(min(max(position, -_FAR), _FAR)))


@kernel
def gather(rows: Rows, width: float, cells: Cells) -> int:
    """Fill the cells, in units of `width`. Returns how many there are, or -1 if they are too many."""
    used = 0
    mask = np.uint64(cells.places.size - 1)
    inverse = 1.0 / width
    for i in range(cells.places.size):
        cells.places[i] = -1
    for i in range(rows.lower.size):
        a, b = (rows.lower[i] - rows.location[i]) * inverse, (rows.upper[i] - rows.location[i]) * inverse
        first, second = _cell(a), _cell(b)
        x = a - first if first > -_FAR else 0.0
        y = b - second if second < _FAR else 0.0
        if second - first < 2:
            first = _cell(0.5 * (a + b))
            second = _NARROW
            y = (b - a) ** 2
            x = 0.5 * (a + b) - first
        place = (np.uint64(first * 8191 + second) * _HASH) >> np.uint64(40)
        while True:
            cell = cells.places[place & mask]
            if cell < 0 or (cells.keys[np.uint64(cell), 0] == first) & (
                cells.keys[np.uint64(cell), 1] == second
            ):
                break
            place += np.uint64(1)
        if cell < 0:
            if used == cells.keys.shape[0]:
                return -1
            cell = cells.places[place & mask] = used
            cells.keys[cell, 0] = first
            cells.keys[cell, 1] = second
            used = used + 1
            for column in range(6):
                cells.moments[cell, column] = 0.0
        own = np.uint64(cell)
        for column, value in enumerate((1.0, x, y, x * x, y * y, x * y)):
            cells.moments[own, np.uint64(column)] += value
    return used


@kernel
def stand_ins(cells: Cells, used: int, width: float, out: Rows) -> int:
    """Write the cells' weighted rows into `out`, and return how many there are."""
    size = 0
    for cell in range(used):
        first, second, sums = cells.keys[cell, 0], cells.keys[cell, 1], cells.moments[cell]
        count = sums[COUNT]
        x, y = sums[X] / count, sums[Y] / count
        sd_x, sd_y = (
            math.sqrt(max(sums[XX] / count - x * x, 0.0)),
            math.sqrt(max(sums[YY] / count - y * y, 0.0)),
        )
        agreement = (sums[XY] / count - x * y) / (sd_x * sd_y) if sd_x * sd_y > 1e-9 else 1.0
        a = first + x if first > -_FAR else -math.inf
        b = second + y if second < _FAR else math.inf
        if second == _NARROW:
            a, b, sd_y, agreement = a - 0.5 * math.sqrt(y), a + 0.5 * math.sqrt(y), sd_x, 1.0
        elif count < 6 or abs(agreement) > 0.99:
            agreement = math.copysign(1.0, agreement)
        for corner in range(4 if count > 1 else 1):
            up, together = 1.0 - 2.0 * (corner % 2), 1.0 - 2.0 * (corner // 2)
            out.lower[size] = width * (a + up * sd_x)
            out.upper[size] = width * (b + up * together * sd_y)
            out.counts[size] = 0.25 * count * (1.0 + together * agreement) if count > 1 else 1.0
            size += out.counts[size] > 0.0
    return size


@kernel
def run_rounds(
    table: Floats,
    k: int,
    rounds: int,
    prior: MixturePrior,
    hyperprior: tuple[float, float],
    proposer: Proposer,
    rows: Rows,
    stream: Stream,
) -> tuple[int, float, float]:
    """Returns k, the variances' scale and the gain in log-likelihood.

    A hyperprior of shape 0 holds the scale. The run reads the same backwards, so it is reversible.
    """
    prepare(table, k)
    before = evaluate(table, k, np.int64(ALL_FRESH), rows)
    scale = prior.scale
    for turn in range(rounds):
        if turn > 0 and hyperprior[0] > 0.0:
            scale = draw_variance_scale(table, k, prior.shape, hyperprior[0], hyperprior[1], stream)
        current = MixturePrior(
            prior.log_count, prior.concentration, prior.mean, prior.mean_variance, prior.shape, scale
        )
        k = run_moves(table, k, np.int64(ROUND), current, proposer, rows, stream)
    return k, scale, evaluate(table, k, np.int64(0), rows) - before
