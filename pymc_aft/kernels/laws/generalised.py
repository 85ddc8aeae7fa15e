"""The generalised gamma error W of Prentice (1974), accurate in both tails and smooth through Q = 0.

With k = Q^-2, k exp(Q W) is Gamma(k, 1). Its log density is c(Q) - w^2 g(Q w), where g(x) is
(exp(x) - 1 - x) / x^2. A tail is that density times Mills' ratio, and both carry their derivatives by Q.
A negative Q mirrors W.
"""

import math

import numpy as np

from pymc_aft.kernels.compiler import allocating, inlined, kernel
from pymc_aft.kernels.elementary import dot, exp, fill, log, polynomial
from pymc_aft.kernels.hamiltonian.tape import digamma
from pymc_aft.kernels.lanes import LANES
from pymc_aft.kernels.laws.incomplete_gamma import NEAR_NORMAL, WORK, bend, mills_ratios, watershed
from pymc_aft.kernels.laws.likelihoods import SMALL, shortfall_series
from pymc_aft.kernels.laws.roles import Roles, weigh
from pymc_aft.kernels.laws.standard import BY_BLUR, BY_LOCATION, BY_LOWER, BY_SCALE, BY_UPPER, VALUE
from pymc_aft.kernels.normal import LOG_PEAK
from pymc_aft.support.arrays import Floats

GENERALISED = 3  # a base, after those of `standard`
_NARROW = 1e-3  # A window so narrow for the density's pace takes Gauss's two-point rule, within 1e-15.
_BLOCK = 128  # rows at a time, so that their work stays in the first-level cache
# What is held of each row of a block. Ends and ratios take two places, and the results four.
_Q, _CONSTANT, _BY_CONSTANT, _SPLIT, _WIDTH, _END, _RATIO, _BY_RATIO, _RESULT = 0, 1, 2, 3, 4, 5, 7, 9, 11
_stirling_series = polynomial([-691 / 360360, 1 / 1188, -1 / 1680, 1 / 1260, -1 / 360, 1 / 12])
_stirling_slope_series = polynomial([-691 / 32760, 1 / 132, -1 / 240, 1 / 252, -1 / 120, 1 / 12])

Shape = tuple[float, float, float]  # |Q|, c and its derivative
Tail = tuple[float, float, float]  # its log mass, the density over that mass, and the first's slope by Q
Window = tuple[float, float, float, float]  # log P(a < W <= b), and its derivatives by the location, b and Q


@kernel
def _shape_of(q: float) -> Shape:
    q = abs(q)
    if q < NEAR_NORMAL:  # Stirling's series is within 1e-14.
        return q, LOG_PEAK - q * q * _stirling_series(q**4), -2.0 * q * _stirling_slope_series(q**4)
    k = 1.0 / (q * q)
    slope = 1.0 / q - 2.0 * k / q * (math.log(k) - digamma(k))
    return q, math.log(q) + k * math.log(k) - k - math.lgamma(k), slope


@inlined
def _log_density(shape: Shape, w: float) -> tuple[float, float, float]:
    """With its derivatives by the location and by Q."""
    q, constant, by_q = shape
    bent, slope = bend(q * w)
    return constant - w * w * bent, w * (1.0 + q * w * bent), by_q - w * w * w * slope


@inlined
def _tail(shape: Shape, w: float, log_ratio: float, by_ratio: float) -> Tail:
    value, _, by_q = _log_density(shape, w)
    value, hazard, by_q = value + log_ratio, exp(-log_ratio), by_q + by_ratio
    is_empty = abs(w) == math.inf
    return (-math.inf if is_empty else value), (0.0 if is_empty else hazard), (0.0 if is_empty else by_q)


@inlined
def _between(at_a: Tail, at_b: Tail, a_is_upper: bool, b_is_upper: bool, width: float) -> Window:
    """A window is the nearer tail less the farther or, if it holds the watershed, all but the two."""
    is_split = a_is_upper != b_is_upper
    near, far = (at_a[0] if a_is_upper else at_b[0]), (at_b[0] if a_is_upper else at_a[0])
    least = width * (at_a[1] if a_is_upper else at_b[1])  # The hazard rises, which rounding may hide.
    fall = max(near - far, least)
    below, above = exp(at_a[0] if is_split else -fall), exp(at_b[0])
    outside = below + above if is_split else below
    is_thin = (fall < SMALL) & (not is_split)
    inside = fall * shortfall_series(fall) if is_thin else 1.0 - outside
    inverse = 1.0 / inside
    lost = 0.0 if is_thin else (1.0 - inside) - outside  # in the subtraction, which log1p would restore
    value = log(inside) + lost * inverse + (0.0 if is_split else near)
    of_a = inverse * (1.0 if a_is_upper else below)
    of_b = inverse * (above if is_split else (below if a_is_upper else 1.0))
    by_q = (of_a if a_is_upper else -of_a) * at_a[2] + (-of_b if b_is_upper else of_b) * at_b[2]
    return value, of_a * at_a[1] - of_b * at_b[1], of_b * at_b[1], by_q


@kernel
def _narrow_window(shape: Shape, a: float, width: float) -> Window:
    offset = 0.5 * width * (1.0 - 1.0 / math.sqrt(3.0))
    first, second = _log_density(shape, a + offset), _log_density(shape, a + width - offset)
    share = 1.0 / (1.0 + math.exp(first[0] - second[0]))
    value = second[0] + math.log(0.5 * width / share)
    slope, by_q = (first[1] + share * (second[1] - first[1])), (first[2] + share * (second[2] - first[2]))
    return value, slope, math.exp(_log_density(shape, a + width)[0] - value), by_q


@kernel
def _standardise(
    lower: Floats, upper: Floats, location: Floats, scale: Floats, q: Floats, held: Floats
) -> None:
    """Hold each row's shape, and its window for a standard W with a positive Q."""
    shape, split = _shape_of(q[0]), watershed(abs(q[0]))
    for i in range(q.size):
        if abs(q[i]) != shape[0]:
            shape, split = _shape_of(q[i]), watershed(abs(q[i]))
        held[_Q, i], held[_CONSTANT, i], held[_BY_CONSTANT, i] = shape
        held[_SPLIT, i] = split
    starts, ends, widths = held[_END], held[_END + 1], held[_WIDTH]
    for i in range(q.size):
        inverse = 1.0 / scale[i]
        a, b = (lower[i] - location[i]) * inverse, (upper[i] - location[i]) * inverse
        starts[i], ends[i] = (-b if q[i] < 0.0 else a), (-a if q[i] < 0.0 else b)
        widths[i] = (upper[i] - lower[i]) * inverse


@kernel
def _join_tails(held: Floats, size: int) -> None:
    """Hold each row's `Window`, which for an exact time has the density.

    `held` is flat, so the compiler sees that its parts do not overlap, and vectorises.
    """
    for i in range(size):
        shape = held[_Q * _BLOCK + i], held[_CONSTANT * _BLOCK + i], held[_BY_CONSTANT * _BLOCK + i]
        a, b = held[_END * _BLOCK + i], held[(_END + 1) * _BLOCK + i]
        split, width = held[_SPLIT * _BLOCK + i], held[_WIDTH * _BLOCK + i]
        at_a = _tail(shape, a, held[_RATIO * _BLOCK + i], held[_BY_RATIO * _BLOCK + i])
        at_b = _tail(shape, b, held[(_RATIO + 1) * _BLOCK + i], held[(_BY_RATIO + 1) * _BLOCK + i])
        window, exact = _between(at_a, at_b, a > split, b > split, width), _log_density(shape, a)
        held[_RESULT * _BLOCK + i] = exact[0] if width == 0.0 else window[0]
        held[(_RESULT + 1) * _BLOCK + i] = exact[1] if width == 0.0 else window[1]
        held[(_RESULT + 2) * _BLOCK + i] = 0.0 if width == 0.0 else window[2]
        held[(_RESULT + 3) * _BLOCK + i] = exact[2] if width == 0.0 else window[3]


@kernel
def _mend_narrow_windows(held: Floats, size: int) -> None:
    for i in range(size):
        width = held[_WIDTH, i]
        if (width > 0.0) & (width < _NARROW):
            shape, a = (held[_Q, i], held[_CONSTANT, i], held[_BY_CONSTANT, i]), held[_END, i]
            if width * max(shape[0], abs(_log_density(shape, a)[1])) < _NARROW:
                for place, value in enumerate(_narrow_window(shape, a, width)):
                    held[_RESULT + place, i] = value


@kernel
def _restore(held: Floats, scale: Floats, q: Floats, out: Floats, start: int) -> None:
    """Undo the standardising and the mirroring."""
    starts, ends, widths = held[_END], held[_END + 1], held[_WIDTH]
    values, slopes, at_ends, by_q = held[_RESULT], held[_RESULT + 1], held[_RESULT + 2], held[_RESULT + 3]
    first, second = out[VALUE][start:], out[BY_BLUR][start:]
    for i in range(q.size):
        first[i] = values[i] - (log(scale[i]) if widths[i] == 0.0 else 0.0)
        second[i] = -by_q[i] if q[i] < 0.0 else by_q[i]
    by_scale = out[BY_SCALE][start:]
    for i in range(q.size):
        a, b, slope, width = starts[i], ends[i], slopes[i], widths[i]
        from_b = 0.0 if b == math.inf else (b * slope if a == -math.inf else -width * at_ends[i])
        from_a = 0.0 if a == -math.inf else a * slope
        by_scale[i] = (from_a + (-1.0 if width == 0.0 else from_b)) / scale[i]
    by_location, by_lower, by_upper = out[BY_LOCATION][start:], out[BY_LOWER][start:], out[BY_UPPER][start:]
    for i in range(q.size):
        inverse = 1.0 / scale[i]
        at_start = 0.0 if (starts[i] == -math.inf) | (widths[i] == 0.0) else slopes[i] + at_ends[i]
        slope, at_upper = (-slopes[i], at_start) if q[i] < 0.0 else (slopes[i], at_ends[i])
        by_location[i], by_upper[i] = slope * inverse, at_upper * inverse
        by_lower[i] = -(slope + at_upper) * inverse


@allocating
def log_likelihood(
    base: int, lower: Floats, upper: Floats, location: Floats, scale: Floats, q: Floats
) -> Floats:
    """As `standard.log_likelihood`, with Q in the place of the blur. `base` is not read."""
    out = np.empty((6, lower.size))
    held, work = np.zeros((_RESULT + 4, _BLOCK)), np.ones((WORK, _BLOCK + LANES))
    for start in range(0, lower.size, _BLOCK):
        size = min(_BLOCK, lower.size - start)
        block = slice(start, start + size)
        _standardise(lower[block], upper[block], location[block], scale[block], q[block], held)
        for end in range(2):
            ends, ratios, by_ratios = held[_END + end], held[_RATIO + end], held[_BY_RATIO + end]
            mills_ratios(held[_Q][:size], ends, held[_SPLIT], held[_WIDTH], work, ratios, by_ratios)
        _join_tails(held.ravel(), size)
        _mend_narrow_windows(held, size)
        _restore(held, scale[block], q[block], out, start)
    return out


@kernel
def _exponentials(offset: float, predictors: Floats, role: int, factor: float, out: Floats) -> None:
    """exp(factor * (offset + the role's predictor, if there is one))."""
    fill(out, math.exp(factor * offset))
    for i in range(out.size if role else 0):
        out[i] = math.exp(factor * (offset + predictors[role, i]))


@allocating
def generalised_rows(
    parameters: Floats,
    predictors: Floats,
    roles: Roles,
    data: tuple[bool, Floats, Floats],
    slopes: Floats,
    by_parameters: Floats,
) -> float:
    """The row kernel, as `roles` describes. The parameters are the level, log sigma and Q.

    If `data` starts with True, the error is the log of a gamma variable, and the last is its log shape.
    """
    scale_follows_q, lower, upper = data
    rows = lower.size
    work = np.empty((6, rows))
    stretch, q, shift, location, scale, shares = work[0], work[1], work[2], work[3], work[4], work[5]
    _exponentials(parameters[1], predictors, roles.sigma, 1.0, stretch)
    if scale_follows_q:
        _exponentials(parameters[2], predictors, roles.shape, -0.5, q)
    else:
        fill(q, parameters[2])
    for i in range(rows):
        log_shape = parameters[2] + (predictors[roles.shape, i] if roles.shape else 0.0)
        shift[i] = stretch[i] * log_shape if scale_follows_q else 0.0
    for i in range(rows):
        location[i] = predictors[0, i] + parameters[0] + shift[i]
        scale[i] = stretch[i] * q[i] if scale_follows_q else stretch[i]
    terms = log_likelihood(np.int64(GENERALISED), lower, upper, location, scale, q)
    slope, by_stretch, by_last = terms[BY_LOCATION], terms[BY_SCALE], terms[BY_BLUR]
    for i in range(rows):
        by_stretch[i] *= scale[i]
    for i in range(rows if scale_follows_q else 0):
        by_last[i] = stretch[i] * slope[i] - 0.5 * (by_stretch[i] + q[i] * by_last[i])
        by_stretch[i] += shift[i] * slope[i]
    value = weigh(roles, np.int64(0), predictors, slopes, terms[VALUE], shares)
    for parameter, position in enumerate((0, roles.sigma, roles.shape)):
        by_rows, slope = (terms[BY_LOCATION], by_stretch, by_last)[parameter], slopes[position]
        by_parameters[parameter] += dot(shares, by_rows)
        for i in range(rows if position or not parameter else 0):
            slope[i] += shares[i] * by_rows[i]
    return value
