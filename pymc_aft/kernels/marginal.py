"""A cluster's likelihood under a penalized mixture, on a grid of values of its intercept.

Everything here is approximate, and only shapes proposals. The error's distribution function is
tabulated at a fraction of the intercepts' spacing and stored by phase, so that a row reads its whole
grid of probabilities from consecutive memory.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from pymc_aft.kernels.compiler import Floats, Integers, allocating, inlined, kernel
from pymc_aft.kernels.elementary import add_multiple, dot
from pymc_aft.kernels.lanes import LANES, lane_sum, load, repeated, store
from pymc_aft.kernels.penalized import Basis, Target, mixture_weights
from pymc_aft.kernels.streams import Stream, uniform

PHASES = 4
LARGEST_CLUSTER = 20  # A product of so many probabilities, each above _FLOOR, cannot underflow.
_FLOOR = 1e-13


class Grid(NamedTuple):
    starts: Integers  # cluster g has the target's rows from starts[g] to starts[g + 1]
    prior: Floats  # the intercepts' density at `first`, `first + spacing`, ...; a multiple of LANES long
    first: float
    spacing: float
    top: float  # errors are tabulated from here down
    length: int  # for so many spacings


@kernel
def _cell(basis: Basis, standardised: float) -> tuple[int, float]:
    points = basis.curves.shape[1] // 2
    place = (standardised / basis.reach + 1.0) * 0.5 * (points - 1)
    place = min(place, points - 1.001) if place > 0.0 else 0.0
    return int(place), place - int(place)


@allocating
def _tabulate(position: Floats, p: int, basis: Basis, grid: Grid) -> tuple[Floats, Floats]:
    """The distribution function by phase, padded by a grid's length at each end; and in standard units."""
    weights, size = mixture_weights(basis, position[p + 2 : -1]), grid.prior.size
    curve, table = np.zeros(basis.curves.shape[1] // 2), np.empty((PHASES + 1, grid.length + 2 * size + 1))
    for j in range(weights.size):
        add_multiple(curve, weights[j], basis.curves[j])
    inverse_scale = math.exp(-position[p + 1])
    for phase in range(PHASES + 1):
        for n in range(table.shape[1]):
            error = grid.top - (n - size + phase / PHASES) * grid.spacing
            cell, part = _cell(basis, (error - position[p]) * inverse_scale)
            table[phase, n] = curve[cell] + part * (curve[cell + 1] - curve[cell])
    return table, curve


@inlined
def _locate(grid: Grid, bound: float, width: int) -> tuple[int, float]:
    """Where in the flat table a bound meets the first intercept, and the share of the next phase."""
    place = (grid.top - bound + grid.first) / grid.spacing + grid.prior.size
    place = min(place, grid.length + grid.prior.size) if place > 0.0 else 0.0
    fine = (place - int(place)) * PHASES
    return int(fine) * width + int(place), fine - int(fine)


@inlined
def _window(grid: Grid, lower: float, upper: float) -> tuple[float, float]:
    """Exact times and slivers are widened, as a density."""
    least = grid.spacing / PHASES
    if upper - lower < 2.0 * least:
        return 0.5 * (lower + upper) - least, 0.5 * (lower + upper) + least
    return lower, upper


@inlined
def _read(table: Floats, at: int, share: Any) -> Any:
    here = load(table, at)
    return here + share * (load(table, at + table.shape[1]) - here)


@kernel
def _integrand(
    grid: Grid, target: Target, shift: Floats, table: Floats, g: int, rows: Floats, out: Floats
) -> float:
    """Prior times likelihood over the grid, and its sum. Leaves each row's probabilities in `rows`."""
    size, floor, mass = out.size, repeated(_FLOOR), repeated(0.0)
    for m in range(0, size, LANES):
        store(out, m, load(grid.prior, m))
    for i in range(grid.starts[g], grid.starts[g + 1]):
        lower, upper = _window(grid, target.lower[i] - shift[i], target.upper[i] - shift[i])
        low, low_share = _locate(grid, lower, table.shape[1])
        high, high_share = _locate(grid, upper, table.shape[1])
        for m in range(0, size, LANES):
            row = repeated(1.0) if upper == math.inf else _read(table, high + m, repeated(high_share))
            row = row - _read(table, low + m, repeated(low_share)) + floor
            store(rows, (i - grid.starts[g]) * size + m, row)
            store(out, m, load(out, m) * row)
    for m in range(0, size, LANES):
        mass = mass + load(out, m)
    return lane_sum(mass)


@inlined
def _pull_back(
    grid: Grid, bound: float, factor: float, pulls: Floats, table: Floats, by_table: Floats
) -> float:
    """Add the gradient by the table's entries, and return that by the row's shift."""
    width, slope = table.shape[1], repeated(0.0)
    at, share = _locate(grid, bound, width)
    near, far = repeated(factor * (1.0 - share)), repeated(factor * share)
    for m in range(0, pulls.size, LANES):
        pull, here, after = load(pulls, m), at + m, at + width + m
        store(by_table, here, load(by_table, here) + near * pull)
        store(by_table, after, load(by_table, after) + far * pull)
        slope = slope + pull * (load(table, after) - load(table, here))
    return factor * lane_sum(slope) * PHASES / grid.spacing


@allocating
def _shifts(position: Floats, target: Target) -> Floats:
    shift = np.zeros(target.lower.size)
    for c in range(target.design.shape[0]):
        add_multiple(shift, position[c], target.design[c])
    return shift


@kernel
def _pull_back_cluster(
    grid: Grid, target: Target, shift: Floats, g: int, work: tuple[Floats, ...], joint: Floats, mass: float
) -> None:
    """Replace the cluster's shifts by the gradient by them, and add the gradient by the table."""
    table, by_table, rows = work
    for i in range(grid.starts[g], grid.starts[g + 1]):
        lower, upper = _window(grid, target.lower[i] - shift[i], target.upper[i] - shift[i])
        pulls, shift[i] = rows[i - grid.starts[g]], 0.0
        for m in range(0, pulls.size, LANES):
            store(pulls, m, load(joint, m) / load(pulls, m))
        if upper < math.inf:
            shift[i] += _pull_back(grid, upper, 1.0 / mass, pulls, table, by_table)
        if lower > -math.inf:
            shift[i] += _pull_back(grid, lower, -1.0 / mass, pulls, table, by_table)


@allocating
def log_marginals(
    position: Floats, basis: Basis, target: Target, grid: Grid, force: Floats, counts: Floats
) -> Floats:
    """Each cluster's log marginal likelihood.

    Unless `force` is empty, adds their gradient to it, and to `counts` that by the log of the grid's prior.
    """
    p, size = target.design.shape[0], grid.prior.size
    (table, curve), shift = _tabulate(position, p, basis, grid), _shifts(position, target)
    by_table = np.zeros(table.shape)
    rows, joint, values = np.empty((LARGEST_CLUSTER, size)), np.empty(size), np.empty(grid.starts.size - 1)
    for g in range(values.size):
        mass = _integrand(grid, target, shift, table, g, rows, joint)
        values[g] = math.log(mass)
        if force.size:
            add_multiple(counts, 1.0 / mass, joint)
            _pull_back_cluster(grid, target, shift, g, (table, by_table, rows), joint, mass)
    if not force.size:
        return values
    for c in range(p):
        force[c] += dot(shift, target.design[c])
    by_curve, inverse_scale = np.zeros(curve.size), math.exp(-position[p + 1])
    for phase in range(PHASES + 1):
        for n in range(table.shape[1]):
            error = grid.top - (n - size + phase / PHASES) * grid.spacing
            standardised, pull = (error - position[p]) * inverse_scale, by_table[phase, n]
            cell, part = _cell(basis, standardised)
            by_curve[cell] += (1.0 - part) * pull
            by_curve[cell + 1] += part * pull
            slope = pull * (curve[cell + 1] - curve[cell]) * 0.5 * (curve.size - 1) / basis.reach
            force[p] -= slope * inverse_scale
            force[p + 1] -= slope * standardised
    weights, whole = mixture_weights(basis, position[p + 2 : -1]), dot(by_curve, curve)
    for j in range(weights.size):
        add_multiple(
            force[p + 2 : -1], weights[j] * (dot(by_curve, basis.curves[j]) - whole), basis.loadings[j]
        )
    return values


@allocating
def propose_intercepts(
    position: Floats, basis: Basis, target: Target, grid: Grid, intercepts: Floats, draw: bool, stream: Stream
) -> float:
    """The log density of the intercepts under the grid's polygon, after redrawing them if `draw`.

    An intercept off the grid is left as it is, and counts for nothing.
    """
    size, value = grid.prior.size, 0.0
    table, shift = _tabulate(position, target.design.shape[0], basis, grid)[0], _shifts(position, target)
    rows, joint = np.empty((LARGEST_CLUSTER, size)), np.empty(size)
    for g in range(intercepts.size):
        place = (intercepts[g] - grid.first) / grid.spacing
        if not 0.0 <= place < size - 1:
            continue
        mass = _integrand(grid, target, shift, table, g, rows, joint)
        mass -= 0.5 * (joint[0] + joint[size - 1])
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
