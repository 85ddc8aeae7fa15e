"""A cluster's likelihood under a penalized mixture, on a grid of values of its intercept.

Everything here is approximate, and only shapes proposals. The error's distribution function is
tabulated at a fraction of the intercepts' spacing and stored by phase, so that a row reads its whole
grid of probabilities from consecutive memory. The work is done at the precision of the grid's prior.
The grid's first and last points stand for all the intercepts beyond their neighbours' cells.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from pymc_aft.kernels.compiler import allocating, inlined
from pymc_aft.kernels.elementary import add_multiple, dot, total
from pymc_aft.kernels.lanes import lane_sum, lanes_of, load, repeated, store
from pymc_aft.kernels.penalized_mixture.penalized import Basis, KnotRows, mixture_weights
from pymc_aft.kernels.streams import Stream, uniform
from pymc_aft.support.arrays import Floats, Integers

PHASES = 8
_OPEN = -1.0  # the place of an infinite bound
# Subnormal numbers are slow. The integrand is rescaled to a huge sum after each run of rows, and kept above a
# small share of it. Table entries and gradients that are negligible beside any row's floor are cut off.
_RUN, _HUGE, _SMALLEST, _NEGLIGIBLE = 8, 1e30, 1e-12, 1e-15


class Grid(NamedTuple):
    starts: Integers  # cluster g has the target's rows from starts[g] to starts[g + 1]
    prior: Floats  # the intercepts' density at `first`, `first + spacing`, ...; whole `lanes` long
    first: float
    spacing: float
    top: float  # errors are tabulated from here down
    length: int  # for so many spacings


class GridWork(NamedTuple):
    table: Floats  # the distribution function by phase, padded by a grid's length at each end
    places: Floats  # (2, rows): where in the flat table each bound meets the first intercept
    rows: Floats  # the probabilities of one cluster's rows, a grid's length for each if they are kept
    joint: Floats  # their product with the prior, up to a factor
    floor: float  # is added to each probability, to cover its rounding


@allocating
def _aligned(size: int, like: Floats) -> Floats:
    """Zeros that begin a line of the cache."""
    room = np.zeros(size + 16, like.dtype)
    return room[-np.int64(room.ctypes.data) % 64 // like.itemsize :][:size]


@inlined
def _cell(basis: Basis, standardised: float) -> tuple[int, float]:
    points = basis.curves.shape[1] // 2
    place = (standardised / basis.reach + 1.0) * 0.5 * (points - 1)
    place = min(place, points - 1.001) if place > 0.0 else 0.0
    return int(place), place - int(place)


@inlined
def _error(grid: Grid, phase: int, column: int) -> float:
    return grid.top - (column - grid.prior.size + phase / PHASES) * grid.spacing


@inlined
def _place(grid: Grid, bound: float, width: int) -> float:
    """A position in the flat table, whose fraction is the share of the next phase."""
    column = (grid.top - bound + grid.first) * (1.0 / grid.spacing) + grid.prior.size
    column = column if column > 0.0 else 0.0
    column = column if column < grid.length + grid.prior.size else float(grid.length + grid.prior.size)
    fine = (column - np.floor(column)) * PHASES
    return _OPEN if abs(bound) == math.inf else np.floor(fine) * (width - 1) + fine + np.floor(column)


@allocating
def _prepare(
    position: Floats, basis: Basis, target: KnotRows, grid: Grid, kept: int
) -> tuple[GridWork, Floats]:
    """The work at this position, with room for `kept` rows, and the standard distribution function."""
    (p, count), size, kind = target.design.shape, grid.prior.size, grid.prior.dtype
    weights = mixture_weights(basis, position[p + 2 : -1])
    curve = np.zeros(basis.curves.shape[1] // 2)
    for j in range(weights.size):
        add_multiple(curve, weights[j], basis.curves[j])
    table = np.empty((PHASES + 1, grid.length + 2 * size + 1), kind)
    inverse_scale = math.exp(-position[p + 1])
    for phase in range(PHASES + 1):
        for n in range(table.shape[1]):
            cell, part = _cell(basis, (_error(grid, phase, n) - position[p]) * inverse_scale)
            value = curve[cell] + part * (curve[cell + 1] - curve[cell])
            table[phase, n] = value if value > _NEGLIGIBLE else 0.0
    shift = np.zeros(count)
    places = np.empty((2, count))
    for c in range(p):
        add_multiple(shift, position[c], target.design[c])
    lower, upper, low, high = target.lower, target.upper, places[0], places[1]
    for i in range(count):
        spare = grid.spacing / PHASES - 0.5 * (upper[i] - lower[i])  # Slivers are widened, as a density.
        spare = spare if spare > 0.0 else 0.0
        low[i] = _place(grid, lower[i] - spare - shift[i], table.shape[1])
        high[i] = _place(grid, upper[i] + spare - shift[i], table.shape[1])
    floor = 1e-13 if grid.prior.itemsize == 8 else 3e-7
    rows = _aligned(kept * size, grid.prior)
    joint = _aligned(size, grid.prior)
    return GridWork(table, places, rows, joint, floor), curve


@inlined
def _read(table: Floats, place: float, m: int) -> Any:
    here = load(table, int(place) + m)
    return here + repeated(table, place - int(place)) * (load(table, int(place) + m + table.shape[1]) - here)


@inlined
def _multiply(work: GridWork, before: Floats, factor: float, first: int, start: int, stop: int) -> float:
    """Set the integrand to `before` times the factor and the rows from `start` to `stop`. Returns its sum.

    The cluster begins at row `first`.
    """
    table, rows, joint, size = work.table, work.rows, work.joint, work.joint.size
    lows = work.places[0]
    highs = work.places[1]
    running = repeated(joint, 0.0)
    for chunk in range(size // lanes_of(joint)):
        m = chunk * lanes_of(joint)
        product = (load(before, m) * repeated(joint, factor) + repeated(joint, _SMALLEST)) * repeated(
            joint, _HUGE
        )
        for i in range(start, stop):
            low = lows[np.uint64(i)]
            high = highs[np.uint64(i)]
            row = repeated(joint, 1.0)
            if high >= 0.0:
                row = _read(table, high, m)
            if low >= 0.0:
                row = row - _read(table, low, m)
            row = row + repeated(joint, work.floor)
            if rows.size:
                store(rows, (i - first) * size + m, row)
            product = product * row
        store(joint, m, product)
        running = running + product
    return lane_sum(running)


@inlined
def _integrand(grid: Grid, work: GridWork, g: int) -> tuple[float, float]:
    """Fill `work.rows` and `work.joint` for one cluster. Returns the latter's sum and log factor."""
    first = grid.starts[np.uint64(g)]
    stop = grid.starts[np.uint64(g + 1)]
    log_factor = -math.log(_HUGE)
    mass = _multiply(work, grid.prior, 1.0, first, first, min(first + _RUN, stop))
    for start in range(first + _RUN, stop, _RUN):
        log_factor += math.log(mass / _HUGE)
        mass = _multiply(work, work.joint, 1.0 / mass, first, start, min(start + _RUN, stop))
    return mass, log_factor


@inlined
def _pull_back(place: float, m: int, pull: Any, table: Floats, by_table: Floats) -> Any:
    """Add a bound's gradient by the table, at the nearest phase. Returns that by a step of one phase."""
    at = int(place)
    nearest = at + table.shape[1] * (place - at > 0.5) + m
    store(by_table, nearest, load(by_table, nearest) + pull)
    return pull * (load(table, at + table.shape[1] + m) - load(table, at + m))


@inlined
def _pull_back_cluster(
    grid: Grid, work: GridWork, g: int, by_table: Floats, by_shift: Floats, counts: Floats
) -> None:
    joint = work.joint
    table = work.table
    factor = 1.0 / _integrand(grid, work, g)[0]
    first = grid.starts[np.uint64(g)]
    stop = grid.starts[np.uint64(g + 1)]
    zero = repeated(joint, 0.0)
    lows, highs = work.places[0], work.places[1]
    for chunk in range(joint.size // lanes_of(joint)):
        m = chunk * lanes_of(joint)
        share = repeated(joint, factor) * load(joint, m) + repeated(joint, _NEGLIGIBLE)
        store(counts, m, load(counts, m) + share)
        for i in range(first, stop):
            low = lows[np.uint64(i)]
            high = highs[np.uint64(i)]
            slope = zero
            pull = share / load(work.rows, (i - first) * joint.size + m)
            if high >= 0.0:
                slope = _pull_back(high, m, pull, table, by_table)
            if low >= 0.0:
                slope = slope + _pull_back(low, m, zero - pull, table, by_table)
            by_shift[np.uint64(i)] += lane_sum(slope)


@allocating
def add_cluster_forces(position: Floats, basis: Basis, target: KnotRows, grid: Grid, force: Floats) -> Floats:
    """Add the gradient of the clusters' marginal log-likelihoods.

    Returns that by the log of the grid's prior.
    """
    p, count = target.design.shape
    largest = 0
    for g in range(grid.starts.size - 1):
        largest = max(largest, grid.starts[g + 1] - grid.starts[g])
    work, curve = _prepare(position, basis, target, grid, largest)
    by_table = np.zeros_like(work.table)
    by_shift = np.zeros(count)
    counts = _aligned(grid.prior.size, grid.prior)
    for g in range(grid.starts.size - 1):
        _pull_back_cluster(grid, work, g, by_table, by_shift, counts)
    for c in range(p):
        force[c] += dot(by_shift, target.design[c]) * (PHASES / grid.spacing)
    by_curve = np.zeros(curve.size)
    rises = np.zeros(curve.size)
    inverse_scale = math.exp(-position[p + 1])
    # A sliver's force is a difference of these, so they must be smooth.
    for cell in range(1, curve.size - 1):
        rises[cell] = (curve[cell + 1] - curve[cell - 1]) * 0.25 * (curve.size - 1) / basis.reach
    for phase in range(PHASES + 1):
        for n in range(by_table.shape[1]):
            standardised = (_error(grid, phase, n) - position[p]) * inverse_scale
            pull = by_table[phase, n]
            cell, part = _cell(basis, standardised)
            by_curve[cell] += (1.0 - part) * pull
            by_curve[cell + 1] += part * pull
            slope = pull * (rises[cell] + part * (rises[cell + 1] - rises[cell]))
            force[p] -= slope * inverse_scale
            force[p + 1] -= slope * standardised
    weights = mixture_weights(basis, position[p + 2 : -1])
    whole = dot(by_curve, curve)
    for j in range(weights.size):
        by_log_weight = weights[j] * (dot(by_curve, basis.curves[j]) - whole)
        add_multiple(force[p + 2 : -1], by_log_weight, basis.loadings[j])
    return counts


@allocating
def log_marginals(position: Floats, basis: Basis, target: KnotRows, grid: Grid) -> Floats:
    """Each cluster's log marginal likelihood, up to a constant. The grid must be in double precision."""
    work = _prepare(position, basis, target, grid, np.int64(0))[0]
    values = np.empty(grid.starts.size - 1)
    for g in range(values.size):
        mass, log_factor = _integrand(grid, work, g)
        values[g] = math.log(mass) + log_factor
    return values


@inlined
def _choose(joint: Floats, rest: float) -> int:
    """The point at which the running sum passes `rest`."""
    for m in range(0, joint.size, 16):
        part = total(joint[m : m + 16])
        if part >= rest or m + 16 == joint.size:
            break
        rest -= part
    while m + 1 < joint.size and joint[m] < rest:
        m, rest = m + 1, rest - joint[m]
    return m


@allocating
def propose_intercepts(
    position: Floats,
    basis: Basis,
    target: KnotRows,
    grid: Grid,
    intercepts: Floats,
    draw: bool,
    stream: Stream,
) -> float:
    """The log density of the intercepts under the grid's polygon, after redrawing them if `draw`.

    Of an intercept beyond the inner cells only the side counts, and one drawn there is put on the end point.
    """
    work = _prepare(position, basis, target, grid, np.int64(0))[0]
    last = grid.prior.size - 1
    value = 0.0
    joint = work.joint
    for g in range(intercepts.size):
        _integrand(grid, work, g)
        mass = total(joint)
        if draw:  # The polygon is a mixture of triangles, which are folded back into the inner cells.
            place = float(_choose(joint, uniform(stream) * mass))
            if 0 < place < last:
                place += uniform(stream) - uniform(stream)
                place = min(max(place, 1.0 - place), 2.0 * last - 1.0 - place)
            intercepts[g] = grid.first + place * grid.spacing
        place = (intercepts[g] - grid.first) / grid.spacing
        if 0.5 <= place <= last - 0.5:
            m = int(place)
            part = place - int(place)
            height = (1.0 - part) * joint[max(m, 1)] + part * joint[min(m + 1, last - 1)]
            value += math.log(height / (mass * grid.spacing))
        else:
            value += math.log(joint[0 if place < 0.5 else last] / mass)
    return value
