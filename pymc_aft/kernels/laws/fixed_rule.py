"""The trapezoid rule on fixed nodes, for an extreme-value or logistic Z plus `ratio` times a normal.

It works on probabilities, not their logs, and vectorises. It serves the bulk of the law and says so where it
does not, which leaves the tails to the rule in `standard` that seeks each integrand's mode.
"""

import math

from pymc_aft.kernels.compiler import kernel, reduction
from pymc_aft.kernels.elementary import exp
from pymc_aft.kernels.laws.likelihoods import SMALL, shortfall_series
from pymc_aft.kernels.normal import PEAK
from pymc_aft.support.arrays import Floats

_REACH = 9.0  # in standard deviations of the normal
_BATCH = 16  # Nodes come in multiples of this, to fill the vector lanes.
GRID_SHAPE = (4, 37 * _BATCH)  # enough for a ratio of 8, beyond which exponentials could overflow
_EDGE_SHARE = 1e-11  # If the outermost nodes hold more of the sum, the rule does not reach far enough.
_FARTHEST = 100.0  # Within this of zero, no product of exponentials overflows.
_NODE, _WEIGHT, _GROWTH, _IS_EDGE = range(4)

Sums = tuple[float, float, float, float, float, float]


@kernel
def lay_nodes(ratio: float, grid: Floats) -> int:
    """Fill `grid` for this ratio and return the number of nodes, or 0 if it cannot hold them.

    They are as close as `standard`'s wherever the cumulative hazard is below about 5.
    """
    needed = 2.0 * _REACH * math.sqrt(3.0 + 16.0 * ratio * ratio)
    if not needed <= GRID_SHAPE[1]:
        return 0
    count = _BATCH * math.ceil(needed / _BATCH)
    step = 2.0 * _REACH / (count - 1)
    nodes, weights, growths, is_edge = grid[_NODE], grid[_WEIGHT], grid[_GROWTH], grid[_IS_EDGE]
    for n in range(count):
        nodes[n] = node = n * step - _REACH
        weights[n] = PEAK * step * exp(-0.5 * node * node)
        growths[n] = exp(-ratio * node)
        is_edge[n] = 1.0 if (n == 0) | (n == count - 1) else 0.0
    return count


@reduction
def _sums(is_logistic: bool, start: float, gap: float, is_exact: bool, grid: Floats, count: int) -> Sums:
    """For the window of exp(Z) from `start` to `start + gap`, at every node.

    The sums are of its probability, that one's slope by the location, the slope times the node, the density
    at the window's end, the probability at the edges, and the probability times a bound on the curvature.
    """
    nodes, weights, growths, is_edge = grid[_NODE], grid[_WEIGHT], grid[_GROWTH], grid[_IS_EDGE]
    mass = slopes = moments = ends = edges = bends = 0.0
    for n in range(count):
        before, within = start * growths[n], gap * growths[n]
        if is_logistic:
            past_start, past_end = 1.0 / (1.0 + before), 1.0 / (1.0 + before + within)
            height = weights[n] * (before if is_exact else within) * past_start * past_end
            slope = height * (before * past_start - past_end)
            at_end = weights[n] * (before + within) * past_end * past_end
        else:
            survivors, rest = weights[n] * exp(-before), exp(-within)
            inside = within * shortfall_series(within) if within < SMALL else 1.0 - rest
            height = survivors * (before if is_exact else inside)
            slope = height * before - (height if is_exact else survivors * within * rest)
            at_end = survivors * (before + within) * rest
        mass += height
        slopes += slope
        moments += slope * nodes[n]
        ends += at_end
        edges += height * is_edge[n]
        bends += height * (0.5 if is_logistic else max(before, 1.0))
    return mass, slopes, moments, ends, edges, bends


@kernel
def bulk_terms(
    is_logistic: bool, a: float, b: float, width: float, ratio: float, grid: Floats, count: int
) -> tuple[float, float, float, float]:
    """log P(a < Z + ratio N <= b), and its derivatives by the location, by b and by log ratio.

    The first is NaN if the rule does not serve. With no width, it is the log density.
    """
    if not (a < _FARTHEST and b > -_FARTHEST):
        return math.nan, 0.0, 0.0, 0.0
    gap = -math.expm1(-width) * exp(min(b, 2.0 * _FARTHEST))
    mass, slopes, moments, ends, edges, bends = _sums(is_logistic, exp(a), gap, width == 0.0, grid, count)
    step = grid[_NODE, 1] - grid[_NODE, 0]
    is_fine = step * step * (2.0 + ratio * ratio * (7.0 + 2.0 * bends / mass)) <= 1.0
    if not (is_fine and edges < _EDGE_SHARE * mass and mass > math.exp(-2.0 * _FARTHEST)):
        return math.nan, 0.0, 0.0, 0.0
    at_b = ends / mass if width > 0.0 and b < math.inf else 0.0
    return math.log(mass), slopes / mass, at_b, ratio * moments / mass
