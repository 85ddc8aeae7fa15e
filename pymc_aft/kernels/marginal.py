"""A cluster's likelihood under a penalized mixture, on a grid of values of its intercept.

Everything here is approximate, and only shapes proposals. The error's distribution function is
tabulated at a fraction of the intercepts' spacing and stored by phase, so that a row reads its whole
grid of probabilities from consecutive memory. The work is done at the precision of the grid's prior.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from pymc_aft.kernels.compiler import Floats, Integers, allocating, inlined
from pymc_aft.kernels.elementary import add_multiple, dot
from pymc_aft.kernels.lanes import lane_sum, lanes_of, load, repeated, store
from pymc_aft.kernels.penalized import Basis, Target, mixture_weights
from pymc_aft.kernels.streams import Stream, uniform

PHASES = 8
LARGEST_CLUSTER = 20  # Larger clusters know their intercepts, and are too sharp for the grid.
_OPEN = -1.0  # the place of an infinite bound
_SMALLEST = 1e-12  # The integrand is kept above this share of its sum, and so clear of subnormal numbers.


class Grid(NamedTuple):
    starts: Integers  # cluster g has the target's rows from starts[g] to starts[g + 1]
    prior: Floats  # the intercepts' density at `first`, `first + spacing`, ...; whole `lanes` long
    first: float
    spacing: float
    top: float  # errors are tabulated from here down
    length: int  # for so many spacings


class Work(NamedTuple):
    table: Floats  # the distribution function by phase, padded by a grid's length at each end
    places: Floats  # (2, rows): where in the flat table each bound meets the first intercept
    rows: Floats  # (LARGEST_CLUSTER, grid): the probabilities of one cluster's rows
    joint: Floats  # their product with the prior, up to a factor
    floor: float  # is added to each probability, to cover its rounding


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
def _prepare(position: Floats, basis: Basis, target: Target, grid: Grid) -> tuple[Work, Floats]:
    """The work at this position, and the distribution function in standard units."""
    (p, count), size, kind = target.design.shape, grid.prior.size, grid.prior.dtype
    weights, curve = mixture_weights(basis, position[p + 2 : -1]), np.zeros(basis.curves.shape[1] // 2)
    for j in range(weights.size):
        add_multiple(curve, weights[j], basis.curves[j])
    table, inverse_scale = (
        np.empty((PHASES + 1, grid.length + 2 * size + 1), kind),
        math.exp(-position[p + 1]),
    )
    for phase in range(PHASES + 1):
        for n in range(table.shape[1]):
            cell, part = _cell(basis, (_error(grid, phase, n) - position[p]) * inverse_scale)
            table[phase, n] = curve[cell] + part * (curve[cell + 1] - curve[cell])
    shift, places = np.zeros(count), np.empty((2, count))
    for c in range(p):
        add_multiple(shift, position[c], target.design[c])
    lower, upper, low, high = target.lower, target.upper, places[0], places[1]
    for i in range(count):
        spare = grid.spacing / PHASES - 0.5 * (upper[i] - lower[i])  # Slivers are widened, as a density.
        spare = spare if spare > 0.0 else 0.0
        low[i] = _place(grid, lower[i] - spare - shift[i], table.shape[1])
        high[i] = _place(grid, upper[i] + spare - shift[i], table.shape[1])
    floor = 1e-13 if grid.prior.itemsize == 8 else 3e-7
    return Work(table, places, np.empty((LARGEST_CLUSTER, size), kind), np.empty(size, kind), floor), curve


@inlined
def _read(table: Floats, at: int, share: Any) -> Any:
    here = load(table, at)
    return here + share * (load(table, at + table.shape[1]) - here)


@inlined
def _sum(values: Floats) -> float:
    running = repeated(values, 0.0)
    for m in range(0, values.size, lanes_of(values)):
        running = running + load(values, m)
    return lane_sum(running)


@inlined
def _integrand(grid: Grid, work: Work, g: int) -> tuple[float, float]:
    """Fill `work.rows` and `work.joint` for one cluster. Returns the latter's sum and log factor."""
    table, joint, size, log_factor = work.table, work.joint, work.joint.size, 0.0
    for m in range(0, size, lanes_of(joint)):
        store(joint, m, load(grid.prior, m) + repeated(joint, _SMALLEST))
    for n in range(grid.starts[g + 1] - grid.starts[g]):
        if n > 0 and n % 3 == 0:
            mass = _sum(joint)
            log_factor += math.log(mass) if grid.prior.itemsize == 8 else 0.0
            for m in range(0, size, lanes_of(joint)):
                store(joint, m, load(joint, m) * repeated(joint, 1.0 / mass) + repeated(joint, _SMALLEST))
        i = np.uint64(grid.starts[g] + n)
        low, high = work.places[0, i], work.places[1, i]
        low_share, high_share = repeated(joint, low - int(low)), repeated(joint, high - int(high))
        for m in range(0, size, lanes_of(joint)):
            row = repeated(joint, 1.0) if high == _OPEN else _read(table, int(high) + m, high_share)
            row = row if low == _OPEN else row - _read(table, int(low) + m, low_share)
            row = row + repeated(joint, work.floor)
            store(work.rows, n * size + m, row)
            store(joint, m, load(joint, m) * row)
    return _sum(joint), log_factor


@inlined
def _pull_back(place: float, factor: float, work: Work, n: int, by_table: Floats) -> float:
    """Add row n's gradient by the table, at the nearest phase. Returns that by a step of one phase."""
    table, joint, at = work.table, work.joint, int(place)
    nearest, slope = at + table.shape[1] * (place - at > 0.5), repeated(table, 0.0)
    for m in range(0, joint.size, lanes_of(table)):
        pull = load(joint, m) / load(work.rows, n * joint.size + m)
        store(by_table, nearest + m, load(by_table, nearest + m) + repeated(table, factor) * pull)
        slope = slope + pull * (load(table, at + table.shape[1] + m) - load(table, at + m))
    return factor * lane_sum(slope)


@inlined
def _pull_back_cluster(
    grid: Grid, work: Work, g: int, weight: float, by_table: Floats, by_shift: Floats, counts: Floats
) -> None:
    joint, factor = work.joint, weight / _integrand(grid, work, g)[0]
    for m in range(0, joint.size, lanes_of(joint)):
        store(counts, m, load(counts, m) + repeated(joint, factor) * load(joint, m))
    for n in range(grid.starts[g + 1] - grid.starts[g]):
        i, slope = np.uint64(grid.starts[g] + n), 0.0
        if work.places[1, i] != _OPEN:
            slope += _pull_back(work.places[1, i], factor, work, n, by_table)
        if work.places[0, i] != _OPEN:
            slope += _pull_back(work.places[0, i], -factor, work, n, by_table)
        by_shift[i] = slope * (PHASES / grid.spacing)


@allocating
def add_cluster_forces(
    position: Floats, basis: Basis, target: Target, grid: Grid, multiples: Floats, force: Floats
) -> Floats:
    """Add the gradient of the clusters' marginal log-likelihoods, each times its multiple.

    Returns that by the log of the grid's prior.
    """
    (work, curve), (p, count) = _prepare(position, basis, target, grid), target.design.shape
    by_table, by_shift, counts = np.zeros_like(work.table), np.empty(count), np.zeros_like(work.joint)
    for g in range(multiples.size):
        _pull_back_cluster(grid, work, g, multiples[g], by_table, by_shift, counts)
    for c in range(p):
        force[c] += dot(by_shift, target.design[c])
    by_curve, inverse_scale = np.zeros(curve.size), math.exp(-position[p + 1])
    for phase in range(PHASES + 1):
        for n in range(by_table.shape[1]):
            standardised, pull = (_error(grid, phase, n) - position[p]) * inverse_scale, by_table[phase, n]
            cell, part = _cell(basis, standardised)
            by_curve[cell] += (1.0 - part) * pull
            by_curve[cell + 1] += part * pull
            slope = pull * (curve[cell + 1] - curve[cell]) * 0.5 * (curve.size - 1) / basis.reach
            force[p] -= slope * inverse_scale
            force[p + 1] -= slope * standardised
    weights, whole = mixture_weights(basis, position[p + 2 : -1]), dot(by_curve, curve)
    for j in range(weights.size):
        by_log_weight = weights[j] * (dot(by_curve, basis.curves[j]) - whole)
        add_multiple(force[p + 2 : -1], by_log_weight, basis.loadings[j])
    return counts


@allocating
def log_marginals(position: Floats, basis: Basis, target: Target, grid: Grid) -> Floats:
    """Each cluster's log marginal likelihood, up to a constant. The grid must be in double precision."""
    work, values = _prepare(position, basis, target, grid)[0], np.empty(grid.starts.size - 1)
    for g in range(values.size):
        mass, log_factor = _integrand(grid, work, g)
        values[g] = math.log(mass) + log_factor
    return values


@allocating
def propose_intercepts(
    position: Floats, basis: Basis, target: Target, grid: Grid, intercepts: Floats, draw: bool, stream: Stream
) -> float:
    """The log density of the intercepts under the grid's polygon, after redrawing them if `draw`.

    An intercept off the grid is left as it is, and counts for nothing.
    """
    work, size, value = _prepare(position, basis, target, grid)[0], grid.prior.size, 0.0
    joint = work.joint
    for g in range(intercepts.size):
        place = (intercepts[g] - grid.first) / grid.spacing
        if not 0.0 <= place < size - 1:
            continue
        mass = _integrand(grid, work, g)[0] - 0.5 * (joint[0] + joint[size - 1])
        if draw:  # The polygon is a mixture of triangles, which are halved at the ends.
            rest, m = uniform(stream) * mass - 0.5 * joint[0], 0
            while rest > 0.0 and m < size - 1:
                m += 1
                rest -= joint[m]
            place = abs(m + uniform(stream) - uniform(stream))
            place = min(place, 2.0 * (size - 1) - place)
            intercepts[g] = grid.first + place * grid.spacing
        m = min(int(place), size - 2)
        value += math.log((joint[m] + (place - m) * (joint[m + 1] - joint[m])) / mass)
    return value
