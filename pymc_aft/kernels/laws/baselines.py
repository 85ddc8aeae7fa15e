"""The row kernels of baselines that are sums of basis functions, and of Gompertz's.

`roles` describes their arguments. They have no branches, so that they vectorise.
"""

import math
from typing import NamedTuple

import numpy as np

from pymc_aft.kernels.compiler import allocating, inlined, kernel
from pymc_aft.kernels.elementary import add_multiple, dot, exp, fill, log
from pymc_aft.kernels.laws.likelihoods import SMALL, shortfall_series
from pymc_aft.kernels.laws.roles import BLOCK, LARGEST, Roles, add_background, weigh
from pymc_aft.support.arrays import Floats, Integers

EXACT, FINITE, ENDLESS = 0.0, 1.0, math.inf  # the kinds of window


class Exposures(NamedTuple):
    """Windows under a hazard that is a weighted sum of basis functions."""

    before: Floats  # (functions, rows): each function's integral up to the window
    within: Floats  # its integral over a finite window, or its value times the time at an exact one
    kinds: Floats
    strata: Integers
    varying: Floats  # (covariates, rows): those whose effects change with time
    is_odds: bool  # whether the integral is the odds of the event, and not the cumulative hazard


class TimeWindows(NamedTuple):
    """Windows of time."""

    start: Floats
    length: Floats  # of a finite window; the time itself at an exact one; otherwise 1
    kinds: Floats


@inlined
def _inside(gap: float) -> tuple[float, float]:
    """1 - exp(-gap), but over the gap if that is small; and the derivative of its log by log gap."""
    rest = exp(-gap)
    share = shortfall_series(gap) if gap < SMALL else 1.0 - rest
    return share, (rest if gap < SMALL else min(gap, LARGEST) * rest) / share


@inlined
def _hazard_terms(location: float, before: float, within: float, kind: float) -> tuple[float, float, float]:
    """A row's log probability, and its derivatives by `before` and by the log of `within`."""
    ratio = exp(min(location, LARGEST))
    gap = ratio * within if kind == FINITE else 0.0
    share, edge = _inside(gap)
    inside = log(within * share if gap < SMALL else share) + (location if gap < SMALL else 0.0)
    return (inside if kind < ENDLESS else 0.0) - ratio * before, -ratio, (edge if kind < ENDLESS else 0.0)


@inlined
def _odds_terms(location: float, before: float, within: float, kind: float) -> tuple[float, float, float]:
    """The same under proportional odds, where S is 1 / (1 + odds)."""
    ratio = exp(min(location, LARGEST))
    gap = ratio * within if kind == FINITE else 0.0
    first = 1.0 / (1.0 + ratio * before)
    last = 1.0 / (1.0 + ratio * before + gap) if kind < ENDLESS else 0.0
    inside = log(within * last) + location if kind < ENDLESS else 0.0
    return inside + log(first), -ratio * (first + last), (1.0 - gap * last if kind < ENDLESS else 0.0)


@kernel
def _own_heights(table: Floats, data: Exposures, start: int, function: int, out: Floats) -> None:
    """What multiplies one basis function in each row."""
    strata, count = data.strata[start:], len(data.varying)
    for i in range(out.size):
        out[i] = table[np.uint64(strata[i]), function]
    for m in range(count):
        add_multiple(out, table[len(table) - count + m, function], data.varying[m][start:])
    for i in range(out.size):
        out[i] = exp(min(out[i], LARGEST))


@kernel
def _integrate(
    table: Floats, data: Exposures, start: int, heights: Floats, before: Floats, within: Floats
) -> None:
    fill(before, 0.0)
    fill(within, 0.0)
    for j in range(len(data.before)):
        earlier, inside, own = data.before[j][start:], data.within[j][start:], heights[j][: before.size]
        if len(table) == 1:
            add_multiple(before, math.exp(table[0, j]), earlier)
            add_multiple(within, math.exp(table[0, j]), inside)
            continue
        _own_heights(table, data, start, j, own)
        for i in range(own.size):
            before[i] += own[i] * earlier[i]
            within[i] += own[i] * inside[i]


@kernel
def _pull_back(
    table: Floats,
    data: Exposures,
    start: int,
    heights: Floats,
    before: Floats,
    within: Floats,
    by_table: Floats,
) -> None:
    """`before` and `within` now hold the derivatives by those."""
    strata, count = data.strata[start:], len(data.varying)
    for j in range(len(data.before)):
        earlier, inside, own = data.before[j][start:], data.within[j][start:], heights[j][: before.size]
        if len(table) == 1:
            by_table[0, j] += math.exp(table[0, j]) * (dot(before, earlier) + dot(within, inside))
            continue
        for i in range(own.size):
            own[i] *= before[i] * earlier[i] + within[i] * inside[i]
        for i in range(own.size):
            by_table[np.uint64(strata[i]), j] += own[i]
        for m in range(count):
            by_table[len(table) - count + m, j] += dot(own, data.varying[m][start:])


@kernel
def _block_terms(data: Exposures, start: int, size: int, location: Floats, work: Floats) -> None:
    before, within, values, by_before, edges = work[0], work[1], work[2], work[3], work[4]
    kinds = data.kinds[start:]
    if data.is_odds:
        for i in range(size):
            values[i], by_before[i], edges[i] = _odds_terms(location[i], before[i], within[i], kinds[i])
    else:
        for i in range(size):
            values[i], by_before[i], edges[i] = _hazard_terms(location[i], before[i], within[i], kinds[i])


@allocating
def basis_hazard_rows(
    parameters: Floats,
    predictors: Floats,
    roles: Roles,
    data: Exposures,
    slopes: Floats,
    by_parameters: Floats,
) -> float:
    """The hazard is exp(predictor) times the sum of the basis functions, each with a height.

    The parameters are the log heights of each stratum, and then their change with each varying covariate.
    """
    functions = len(data.before)
    table, by_table = parameters.reshape(-1, functions), by_parameters.reshape(-1, functions)
    work, heights = np.empty((6, BLOCK)), np.empty((functions, BLOCK))
    value = 0.0
    for start in range(0, roles.weights.size, BLOCK):
        size = min(BLOCK, roles.weights.size - start)
        slope, kinds = slopes[0][start:], data.kinds[start:]
        before, within, by_before, edges, shares = work[0][:size], work[1][:size], work[3], work[4], work[5]
        _integrate(table, data, start, heights, before, within)
        location = predictors[0][start:]
        _block_terms(data, start, size, location, work)
        if roles.background.size:
            for i in range(size):
                shares[i] = log(within[i]) + location[i]
            add_background(roles.background[start:], shares[:size], work[2])
            add_multiple(edges[:size], 1.0, shares)
        value += weigh(roles, start, predictors, slopes, work[2], shares[:size])
        if roles.reported.size:
            continue
        for i in range(size):
            slope[i] += shares[i] * (edges[i] + by_before[i] * before[i])
            before[i] = shares[i] * by_before[i]
            within[i] = shares[i] * edges[i] / within[i] if kinds[i] < ENDLESS else 0.0
        _pull_back(table, data, start, heights, before, within, by_table)
    return value


@inlined
def _log_mean_growth(x: float) -> tuple[float, float]:
    """log((exp(x) - 1) / x), and its derivative."""
    size = abs(x)
    share, edge = _inside(size)
    slope = 0.5 - size * (1 / 12 - size * size / 720) if size < SMALL else (1.0 - edge) / size
    return max(x, 0.0) + log(share if size < SMALL else share / size), (1.0 - slope if x > 0.0 else slope)


@inlined
def _gompertz_terms(
    location: float, shape: float, start: float, length: float, kind: float
) -> tuple[float, float, float]:
    """A row's log probability, and its derivatives by the location and by the shape."""
    growth, by_growth = _log_mean_growth(shape * start)
    before = start * exp(min(location + growth, LARGEST))
    span = length if kind == FINITE else 0.0
    rise, by_rise = _log_mean_growth(shape * span)
    log_rate = location + shape * start + rise
    gap = span * exp(min(log_rate, LARGEST))
    share, edge = _inside(gap)
    inside = log(length * share if gap < SMALL else share) + (log_rate if gap < SMALL else 0.0)
    edge = edge if kind < ENDLESS else 0.0
    by_shape = edge * (start + span * by_rise) - before * start * by_growth
    return (inside if kind < ENDLESS else 0.0) - before, edge - before, by_shape


@kernel
def _gompertz_block(
    level: float, shape: float, data: TimeWindows, first: int, location: Floats, work: Floats
) -> None:
    start, length, kinds = data.start[first:], data.length[first:], data.kinds[first:]
    values, by_location, by_shape = work[0], work[1], work[2]
    for i in range(location.size):
        terms = _gompertz_terms(level + location[i], shape, start[i], length[i], kinds[i])
        values[i], by_location[i], by_shape[i] = terms


@allocating
def gompertz_rows(
    parameters: Floats,
    predictors: Floats,
    roles: Roles,
    data: TimeWindows,
    slopes: Floats,
    by_parameters: Floats,
) -> float:
    """The hazard is exp(predictor + level + shape t). The parameters are the level and the shape."""
    work = np.empty((4, BLOCK))
    value = 0.0
    for start in range(0, roles.weights.size, BLOCK):
        location, slope = predictors[0][start : start + BLOCK], slopes[0][start:]
        by_location, shares = work[1], work[3][: location.size]
        _gompertz_block(parameters[0], parameters[1], data, start, location, work)
        value += weigh(roles, start, predictors, slopes, work[0], shares)
        by_parameters[0] += dot(shares, by_location)
        by_parameters[1] += dot(shares, work[2])
        for i in range(shares.size):
            slope[i] += shares[i] * by_location[i]
    return value
