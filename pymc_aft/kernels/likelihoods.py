"""The row kernels of the Hamiltonian sampler that have a closed form, without branches so they vectorise.

Every row kernel takes `(parameters, predictors, weights, data, slopes, by_parameters)`. It returns the
weighted sum of the rows' log probabilities (log densities of log time, where it is exact). It adds the
derivatives by the predictors, shape (predictors, rows), to `slopes`, and the rest to `by_parameters`.
"""

import math
from typing import NamedTuple

import numpy as np

from pymc_aft.kernels.compiler import allocating, inlined, kernel
from pymc_aft.kernels.elementary import add_multiple, dot, exp, fill, log, polynomial
from pymc_aft.support.arrays import Floats

_BLOCK = 512  # Rows handled at a time, to stay in the first-level cache.
_SMALL = 0.01  # Below this 1 - exp(-x) loses digits, and its series does not.
_LARGEST = 700.0  # An exponent is capped here, where a survival probability is exp(-1e304).
_shortfall_series = polynomial([(-1) ** power / math.factorial(power + 1) for power in range(7, -1, -1)])


class Windows(NamedTuple):
    """Windows of log time. Either end may be infinite."""

    lower: Floats
    upper: Floats
    is_logistic: bool  # Otherwise the standard variable is an extreme value.
    all_simple: bool  # whether every row is exact or right-censored


class Exposures(NamedTuple):
    """Windows under a hazard that is a weighted sum of basis functions. Both have shape (functions, rows)."""

    before: Floats  # each function's integral up to the window
    within: Floats  # its integral over a finite window, or its value times the time at an exact one
    widths: Floats  # 0 for an exact time, inf for a right-censored one, and otherwise 1


@inlined
def _share(width: float) -> tuple[float, float]:
    """1 - exp(-width), but 1 for an exact time; and width * exp(-width) over it, which tends to 1."""
    rest = exp(-width)
    series = _shortfall_series(width)
    share = width * series if width < _SMALL else 1.0 - rest
    ratio = (rest if width < _SMALL else min(width, _LARGEST) * rest) / (series if width < _SMALL else share)
    return (share if width > 0.0 else 1.0), ratio


@inlined
def _extreme(a: float, b: float, width: float) -> tuple[float, float, float]:
    """For a standard extreme-value Z: log P(a < Z <= b), and its derivatives by a shift and by log width."""
    before, end = exp(min(a, _LARGEST)), exp(min(b, _LARGEST))
    share, ratio = _share(width)
    gap = end * share if width > 0.0 else 0.0  # the cumulative hazard within the window
    rest = exp(-gap)
    series = _shortfall_series(gap)
    is_small = gap < _SMALL
    value = log(share * series if is_small else 1.0 - rest) + (b if is_small else 0.0) - before
    edge = (rest if is_small else gap * rest) / (series if is_small else 1.0 - rest)
    return value, edge - before, (edge * (ratio + width) if width < math.inf else 0.0)


@inlined
def _simple_extreme(a: float, b: float, width: float) -> tuple[float, float, float]:
    """The same for a row that is exact or right-censored."""
    before = exp(min(a, _LARGEST))
    event = 1.0 if width == 0.0 else 0.0
    return (a if width == 0.0 else 0.0) - before, event - before, event


@inlined
def _logistic(a: float, b: float, width: float) -> tuple[float, float, float]:
    """The same for a standard logistic Z, whose probability is F(b) S(a) (1 - exp(-width))."""
    tail_a, tail_b = exp(-abs(a)), exp(-abs(b))
    share, ratio = _share(width)
    inverse = 1.0 / ((1.0 + tail_a) * (1.0 + tail_b))
    below = (1.0 if a > 0.0 else tail_a) * (1.0 + tail_b) * inverse
    above = (tail_b if b > 0.0 else 1.0) * (1.0 + tail_a) * inverse
    value = min(b, 0.0) - max(a, 0.0) + log(share * inverse)
    return value, above - below, (ratio + width * above if width < math.inf else 0.0)


@inlined
def _standardised(lower: float, upper: float, stretch: float, shift: float) -> tuple[float, float, float]:
    return stretch * lower + shift, stretch * upper + shift, stretch * (upper - lower)


@inlined
def _anchor(lower: float, upper: float) -> float:
    """The finite end, from which a window is stretched."""
    return lower if lower > -math.inf else (upper if upper < math.inf else 0.0)


@kernel
def _block_terms(windows: Windows, start: int, stretch: float, shifts: Floats, terms: Floats) -> None:
    """Write each row's log probability, and its derivatives by the shift and by the log of the stretch."""
    lower, upper = windows.lower[start:], windows.upper[start:]
    values, by_shift, by_stretch = terms[0], terms[1], terms[2]
    if windows.is_logistic:
        for i in range(shifts.size):
            a, b, width = _standardised(lower[i], upper[i], stretch, shifts[i])
            values[i], by_shift[i], by_stretch[i] = _logistic(a, b, width)
    elif windows.all_simple:
        for i in range(shifts.size):
            a, b, width = _standardised(lower[i], upper[i], stretch, shifts[i])
            values[i], by_shift[i], by_stretch[i] = _simple_extreme(a, b, width)
    else:
        for i in range(shifts.size):
            a, b, width = _standardised(lower[i], upper[i], stretch, shifts[i])
            values[i], by_shift[i], by_stretch[i] = _extreme(a, b, width)


@kernel
def _sum_block(
    parameters: Floats,
    predictor: Floats,
    weights: Floats,
    windows: Windows,
    start: int,
    terms: Floats,
    slope: Floats,
    by_parameters: Floats,
) -> float:
    log_stretch = parameters[0]
    gain = parameters[1]
    stretch = math.exp(parameters[0])
    lower, upper = windows.lower[start:], windows.upper[start:]
    values, by_shift, by_stretch = terms[0], terms[1], terms[2]
    for i in range(weights.size):
        values[i] += log_stretch if lower[i] == upper[i] else 0.0
        by_stretch[i] += by_shift[i] * stretch * _anchor(lower[i], upper[i])
    by_parameters[0] += dot(weights, by_stretch)
    by_parameters[2] += dot(weights, by_shift)
    for i in range(weights.size):
        by_shift[i] *= weights[i]
        slope[i] += gain * by_shift[i]
    by_parameters[1] += dot(by_shift[: weights.size], predictor)
    return dot(weights, values)


@allocating
def linear_rows(
    parameters: Floats,
    predictors: Floats,
    weights: Floats,
    windows: Windows,
    slopes: Floats,
    by_parameters: Floats,
) -> float:
    """For log times y such that exp(a) y + b predictor + c is standard. The parameters are a, b and c."""
    work = np.empty((4, _BLOCK))
    value = 0.0
    stretch = math.exp(parameters[0])
    for start in range(0, weights.size, _BLOCK):
        own = weights[start : start + _BLOCK]
        predictor = predictors[0][start:]
        slope = slopes[0][start:]
        shifts = work[3][: own.size]
        for i in range(own.size):
            shifts[i] = parameters[1] * predictor[i] + parameters[2]
        _block_terms(windows, start, stretch, shifts, work)
        value += _sum_block(parameters, predictor, own, windows, start, work, slope, by_parameters)
    return value


@inlined
def _hazard_terms(location: float, before: float, within: float, width: float) -> tuple[float, float, float]:
    """A row's log probability, and its derivatives by `before` and by the log of `within`."""
    ratio = exp(min(location, _LARGEST))
    gap = ratio * within * (width if width < math.inf else 0.0)
    rest = exp(-gap)
    series = _shortfall_series(gap)
    is_small = gap < _SMALL
    inside = log(within * series if is_small else 1.0 - rest) + (location if is_small else 0.0)
    edge = (rest if is_small else gap * rest) / (series if is_small else 1.0 - rest)
    return (inside if width < math.inf else 0.0) - ratio * before, -ratio, (edge if width < math.inf else 0.0)


@allocating
def basis_hazard_rows(
    log_hazards: Floats,
    predictors: Floats,
    weights: Floats,
    data: Exposures,
    slopes: Floats,
    by_parameters: Floats,
) -> float:
    """The hazard is exp(predictor) times the sum of exp(log_hazards) times the basis functions."""
    work = np.empty((3, _BLOCK))
    value = 0.0
    for start in range(0, weights.size, _BLOCK):
        own = weights[start : start + _BLOCK]
        location = predictors[0][start:]
        slope = slopes[0][start:]
        before, within, values = work[0][: own.size], work[1][: own.size], work[2][: own.size]
        widths = data.widths[start:]
        fill(before, 0.0)
        fill(within, 0.0)
        for j in range(log_hazards.size):
            add_multiple(before, math.exp(log_hazards[j]), data.before[j][start:])
            add_multiple(within, math.exp(log_hazards[j]), data.within[j][start:])
        for i in range(own.size):
            values[i], by_before, edge = _hazard_terms(location[i], before[i], within[i], widths[i])
            slope[i] += own[i] * (edge + by_before * before[i])
            before[i] = own[i] * by_before
            within[i] = own[i] * edge / within[i] if widths[i] < math.inf else 0.0
        for j in range(log_hazards.size):
            by_hazard = dot(before, data.before[j][start:]) + dot(within, data.within[j][start:])
            by_parameters[j] += math.exp(log_hazards[j]) * by_hazard
        value += dot(own, values)
    return value
