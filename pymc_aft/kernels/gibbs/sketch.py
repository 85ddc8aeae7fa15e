"""A few weighted rows that stand in for many, while the mixture makes a long run of moves.

Rows are gathered into square cells by their two bounds, and a cell's rows are replaced by up to four
with the same mean and covariance. The log-likelihood is then right to the third order in the cell's width.
"""

import math
from typing import NamedTuple

import numpy as np

from pymc_aft.kernels.compiler import inlined, kernel
from pymc_aft.kernels.elementary import fill
from pymc_aft.kernels.gibbs.jumps import MixturePrior
from pymc_aft.kernels.gibbs.moves import Proposer, draw_variance_scale, evaluate, prepare, run_moves
from pymc_aft.kernels.gibbs.rows import ALL_FRESH, Rows
from pymc_aft.kernels.streams import Stream
from pymc_aft.support.arrays import Floats, Integers

ROUND = 16  # moves between draws of the variances' scale
_FAR = 2**30  # the cell of an infinite bound
_NARROW = -_FAR - 1  # in place of the upper bound's cell, for windows within two neighbouring cells
_EXACT = 0.1  # Windows narrower than this share of a cell stand in as exact times, which cost less.
_ODDS_WIDTH = 0.5  # of a cell in the log odds of a cure, whose likelihood bends over about twice that
_HASH = np.uint64(0x9E3779B97F4A7C15)
# Columns of the weighted moments of x and y. Those are both bounds, or a narrow window's middle and squared
# width, or the lower bound and the log odds of a cure. The last column counts the rows.
MASS, X, Y, XX, YY, XY, ROWS = range(7)
_DIVIDES, _CURED = 1, 2  # flags of a cell


class Cells(NamedTuple):
    places: Integers  # a hash table of cells' numbers; a power of 2 long, and twice the most cells or more
    keys: Integers  # (most cells, 3): the corner and the flags
    moments: Floats  # (most cells, 7), about the cell's corner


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
        count = rows.counts[i] if rows.counts.size else 1.0
        flags = _DIVIDES * (count < 0.0)
        if rows.cured.size and rows.cured[i] > 0.0:
            flags += _CURED
            b = math.log(rows.cured[i]) / _ODDS_WIDTH
        first, second = _cell(a), _cell(b)
        x = a - first if first > -_FAR else 0.0
        y = b - second if second < _FAR else 0.0
        if second - first < 2 and flags < _CURED:
            first = _cell(0.5 * (a + b))
            second = _NARROW
            y = (b - a) ** 2
            x = 0.5 * (a + b) - first
        place = (np.uint64((first * 8191 + second) * 4 + flags) * _HASH) >> np.uint64(40)
        while True:
            cell = cells.places[place & mask]
            if cell < 0:
                break
            key = cells.keys[np.uint64(cell)]
            if (key[0] == first) & (key[1] == second) & (key[2] == flags):
                break
            place += np.uint64(1)
        if cell < 0:
            if used == cells.keys.shape[0]:
                return -1
            cell = cells.places[place & mask] = used
            cells.keys[cell, 0] = first
            cells.keys[cell, 1] = second
            cells.keys[cell, 2] = flags
            used = used + 1
            fill(cells.moments[cell], 0.0)
        own = np.uint64(cell)
        for column, value in enumerate((1.0, x, y, x * x, y * y, x * y)):
            cells.moments[own, np.uint64(column)] += count * value
        cells.moments[own, ROWS] += 1.0
    return used


@kernel
def _kind(key: Integers, sums: Floats) -> int:
    """0 for exact times, 1 for windows and 2 for right-censored times, the order of `kinds`."""
    if key[1] == _NARROW:
        return 0 if sums[Y] / sums[MASS] < _EXACT**2 else 1
    return 2 if key[1] == _FAR or key[2] >= _CURED else 1


@kernel
def _add_stand_ins(key: Integers, sums: Floats, width: float, size: int, out: Rows) -> int:
    """Write one cell's from position `size` on, and return the position after them."""
    first, second, mass = key[0], key[1], sums[MASS]
    x, y = sums[X] / mass, sums[Y] / mass
    sd_x = math.sqrt(max(sums[XX] / mass - x * x, 0.0))
    sd_y = math.sqrt(max(sums[YY] / mass - y * y, 0.0))
    agreement = (sums[XY] / mass - x * y) / (sd_x * sd_y) if sd_x * sd_y > 1e-9 else 1.0
    a = first + x if first > -_FAR else -math.inf
    b = second + y if second < _FAR else math.inf
    if second == _NARROW:
        half = 0.5 * math.sqrt(y) * _kind(key, sums)
        a, b, sd_y, agreement = a - half, a + half, sd_x, 1.0
    elif sums[ROWS] < 6 or abs(agreement) > 0.99:
        agreement = math.copysign(1.0, agreement)
    is_cured = key[2] >= _CURED
    for corner in range(4 if sums[ROWS] > 1 else 1):
        up, together = 1.0 - 2.0 * (corner % 2), 1.0 - 2.0 * (corner // 2)
        other = b + up * together * sd_y
        out.lower[size] = width * (a + up * sd_x)
        out.upper[size] = math.inf if is_cured else width * other
        if out.cured.size:
            out.cured[size] = math.exp(_ODDS_WIDTH * other) if is_cured else 0.0
        out.counts[size] = 0.25 * mass * (1.0 + together * agreement) if sums[ROWS] > 1 else mass
        size += out.counts[size] != 0.0
    return size


@kernel
def stand_ins(cells: Cells, used: int, width: float, out: Rows) -> int:
    """Write the cells' weighted rows into `out`, and return how many there are."""
    size = np.int64(0)
    for kind in range(3):
        for cell in range(used):
            if _kind(cells.keys[cell], cells.moments[cell]) == kind:
                size = _add_stand_ins(cells.keys[cell], cells.moments[cell], width, size, out)
    return int(size)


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
