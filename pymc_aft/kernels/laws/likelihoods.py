"""The row kernel of extreme-value and logistic errors, without branches so that it vectorises.

`roles` describes its arguments.
"""

import math
from typing import NamedTuple

import numpy as np

from pymc_aft.kernels.compiler import allocating, inlined, kernel
from pymc_aft.kernels.elementary import add_multiple, dot, exp, fill, log, polynomial
from pymc_aft.kernels.laws.roles import BLOCK, LARGEST, Roles, add_background, weigh
from pymc_aft.support.arrays import Floats

SMALL = 0.01  # Below this 1 - exp(-x) loses digits, and its series does not.
shortfall_series = polynomial([(-1) ** power / math.factorial(power + 1) for power in range(7, -1, -1)])


class Windows(NamedTuple):
    """Windows of log time. Either end may be infinite."""

    lower: Floats
    upper: Floats
    is_logistic: bool  # Otherwise the standard variable is an extreme value.
    all_simple: bool  # whether every row is exact or right-censored


@inlined
def _share(width: float) -> tuple[float, float]:
    """1 - exp(-width), but 1 for an exact time; and width * exp(-width) over it, which tends to 1."""
    rest = exp(-width)
    series = shortfall_series(width)
    share = width * series if width < SMALL else 1.0 - rest
    ratio = (rest if width < SMALL else min(width, LARGEST) * rest) / (series if width < SMALL else share)
    return (share if width > 0.0 else 1.0), ratio


@inlined
def _extreme(a: float, b: float, width: float) -> tuple[float, float, float]:
    """For a standard extreme-value Z: log P(a < Z <= b), and its derivatives by a shift and by log width."""
    before, end = exp(min(a, LARGEST)), exp(min(b, LARGEST))
    share, ratio = _share(width)
    gap = end * share if width > 0.0 else 0.0  # the cumulative hazard within the window
    rest = exp(-gap)
    series = shortfall_series(gap)
    is_small = gap < SMALL
    value = log(share * series if is_small else 1.0 - rest) + (min(b, LARGEST) if is_small else 0.0) - before
    edge = (rest if is_small else gap * rest) / (series if is_small else 1.0 - rest)
    return value, edge - before, (edge * (ratio + width) if width < math.inf else 0.0)


@inlined
def _simple_extreme(a: float, b: float, width: float) -> tuple[float, float, float]:
    """The same for a row that is exact or right-censored."""
    before = exp(min(a, LARGEST))
    event = 1.0 if width == 0.0 else 0.0
    return (min(a, LARGEST) if width == 0.0 else 0.0) - before, event - before, event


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
def _block_terms(windows: Windows, start: int, stretches: Floats, shifts: Floats, terms: Floats) -> None:
    """Write each row's log probability, and its derivatives by the shift and by the log of the stretch."""
    lower, upper = windows.lower[start:], windows.upper[start:]
    values, by_shift, by_stretch = terms[0], terms[1], terms[2]
    if windows.is_logistic:
        for i in range(shifts.size):
            a, b, width = _standardised(lower[i], upper[i], stretches[i], shifts[i])
            values[i], by_shift[i], by_stretch[i] = _logistic(a, b, width)
    elif windows.all_simple:
        for i in range(shifts.size):
            a, b, width = _standardised(lower[i], upper[i], stretches[i], shifts[i])
            values[i], by_shift[i], by_stretch[i] = _simple_extreme(a, b, width)
    else:
        for i in range(shifts.size):
            a, b, width = _standardised(lower[i], upper[i], stretches[i], shifts[i])
            values[i], by_shift[i], by_stretch[i] = _extreme(a, b, width)


@kernel
def _rescale(predictor: Floats, sign: float, of_shifts: bool, work: Floats, size: int) -> None:
    """Multiply the stretches, and perhaps the shifts, by exp(sign * predictor)."""
    shifts, stretches, log_stretches = work[3], work[4], work[5]
    for i in range(size):
        factor = exp(min(sign * predictor[i], LARGEST))
        shifts[i] *= factor if of_shifts else 1.0
        stretches[i] *= factor
        log_stretches[i] += sign * predictor[i]


@kernel
def _linear_block(
    parameters: Floats,
    predictors: Floats,
    roles: Roles,
    windows: Windows,
    start: int,
    work: Floats,
    slopes: Floats,
    by_parameters: Floats,
) -> float:
    size = min(BLOCK, roles.weights.size - start)
    lower, upper = windows.lower[start:], windows.upper[start:]
    predictor, slope = predictors[0][start:], slopes[0][start:]
    values, by_shift, by_stretch = work[0], work[1][:size], work[2]
    shifts, stretches, log_stretches, shares = work[3][:size], work[4][:size], work[5][:size], work[6][:size]
    log_stretch, gain, level = parameters[0], parameters[1], parameters[2]
    stretch = math.exp(log_stretch)
    fill(stretches, stretch)
    fill(log_stretches, log_stretch)
    for i in range(size):
        shifts[i] = gain * predictor[i] + level
    if roles.sigma:
        _rescale(predictors[roles.sigma][start:], -1.0, True, work, size)
    elif roles.shape:
        _rescale(predictors[roles.shape][start:], 1.0, False, work, size)
    _block_terms(windows, start, stretches, shifts, work)
    if roles.background.size:
        for i in range(size):
            shares[i] = min(stretches[i] * lower[i] + shifts[i], LARGEST) + log_stretches[i]
        add_background(roles.background[start:], shares, values)
        add_multiple(by_shift, 1.0, shares)
        add_multiple(by_stretch[:size], 1.0, shares)
    for i in range(size):
        values[i] += log_stretches[i] if lower[i] == upper[i] else 0.0
        by_stretch[i] += by_shift[i] * stretches[i] * _anchor(lower[i], upper[i])
    value = weigh(roles, start, predictors, slopes, values, shares)
    if roles.reported.size:
        return value
    by_parameters[0] += dot(shares, by_stretch)
    other = slopes[roles.sigma + roles.shape][start:]
    for i in range(size if roles.shape else 0):
        other[i] += shares[i] * by_stretch[i]
    for i in range(size if roles.sigma else 0):
        other[i] -= shares[i] * (by_stretch[i] + by_shift[i] * shifts[i])
        shares[i] *= stretches[i] / stretch
    by_parameters[2] += dot(shares, by_shift)
    for i in range(size):
        by_shift[i] *= shares[i]
        slope[i] += gain * by_shift[i]
    by_parameters[1] += dot(by_shift, predictor)
    return value


@allocating
def linear_rows(
    parameters: Floats,
    predictors: Floats,
    roles: Roles,
    windows: Windows,
    slopes: Floats,
    by_parameters: Floats,
) -> float:
    """For log times y such that exp(a) y + b predictor + c is standard. The parameters are a, b and c.

    A formula for sigma divides that whole sum, and one for a shape multiplies its first term.
    """
    work = np.empty((7, BLOCK))
    value = 0.0
    for start in range(0, roles.weights.size, BLOCK):
        value += _linear_block(parameters, predictors, roles, windows, start, work, slopes, by_parameters)
    return value
