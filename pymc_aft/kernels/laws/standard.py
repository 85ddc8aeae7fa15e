"""Censored log-likelihoods of scale * Z + blur_sd * N, for a normal, extreme-value or logistic Z.

N is standard normal. It stands for a convolution's component, or for effects integrated out.
"""

import math

import numpy as np

from pymc_aft.kernels.compiler import allocating, kernel
from pymc_aft.kernels.elementary import log1mexp, log_add
from pymc_aft.kernels.laws.fixed_rule import GRID_SHAPE, bulk_terms, lay_nodes
from pymc_aft.kernels.normal import LOG_PEAK, log_interval
from pymc_aft.support.arrays import Floats

NORMAL, EXTREME, LOGISTIC = 0, 1, 2

# The rows that `log_likelihood` returns: the value, then its derivative by each input.
VALUE, BY_LOWER, BY_UPPER, BY_LOCATION, BY_SCALE, BY_BLUR = range(6)

_DEPTH = 24.0  # Quadrature stops where the log integrand is so far below its peak: a share of 4e-11.


@kernel
def _log_density(base: int, z: float) -> tuple[float, float]:
    """The log density of Z, and its derivative by the location."""
    if base == NORMAL:
        return LOG_PEAK - 0.5 * z * z, z
    if base == EXTREME:
        hazard = math.exp(z)
        return z - hazard, hazard - 1.0
    return -abs(z) - 2.0 * math.log1p(math.exp(-abs(z))), math.tanh(0.5 * z)


@kernel
def _extreme_interval(a: float, b: float, width: float) -> tuple[float, float, float]:
    before = math.exp(a)
    if b == math.inf:
        return -before, before, 0.0
    log_gap = b + log1mexp(-width)
    gap = math.exp(log_gap)
    log_inside = log_gap - 0.5 * gap if gap < 1e-8 else log1mexp(-gap)
    return log_inside - before, before - math.exp(log_gap - gap - log_inside), math.exp(b - gap - log_inside)


@kernel
def _logistic_interval(a: float, b: float, width: float) -> tuple[float, float, float]:
    value = log1mexp(-width) - log_add(0.0, a) - log_add(0.0, -b)
    above = 1.0 / (1.0 + math.exp(b))
    return value, 1.0 / (1.0 + math.exp(-a)) - above, above + 1.0 / math.expm1(width)


@kernel
def _by_stretch(a: float, b: float, width: float, slope: float, at_b: float) -> float:
    """The derivative by the log of a stretch about zero, from those by the location and by b."""
    if a == -math.inf:
        return 0.0 if b == math.inf else b * slope
    return a * slope - (0.0 if b == math.inf else width * at_b)


@kernel
def row_terms(
    base: int, lower: float, upper: float, location: float, scale: float
) -> tuple[float, float, float, float]:
    """One row's log-likelihood, and its derivatives by location, log scale and upper bound."""
    a, b = (lower - location) / scale, (upper - location) / scale
    if lower == upper:
        value, slope = _log_density(base, a)
        return value - math.log(scale), slope / scale, a * slope - 1.0, 0.0
    width = (upper - lower) / scale
    if base == NORMAL:
        value, slope, at_upper = log_interval(a, b, width)
    elif base == EXTREME:
        value, slope, at_upper = _extreme_interval(a, b, width)
    else:
        value, slope, at_upper = _logistic_interval(a, b, width)
    return value, slope / scale, _by_stretch(a, b, width, slope, at_upper), at_upper / scale


@kernel
def _find_mode(
    outer: int, inner: int, lower: float, upper: float, location: float, factor: float, scale: float
) -> tuple[float, float]:
    """The mode and curvature of the log-concave integrand of `_convolved`, from its slope."""
    left = -math.inf
    right = math.inf
    left_slope = math.inf
    right_slope = -math.inf
    point = 0.0
    for _ in range(400):
        slope = factor * row_terms(inner, lower, upper, location + factor * point, scale)[1]
        slope -= _log_density(outer, point)[1]
        if slope > 0.0:
            left, left_slope = point, slope
        else:
            right, right_slope = point, slope
        if (right - left) * (left_slope - right_slope) < 0.5 and right - left <= 0.5:
            break
        if right == math.inf:
            point = 2.0 * left + 0.5
        elif left == -math.inf:
            point = 2.0 * right - 0.5
        else:
            point = 0.5 * (left + right)
    return 0.5 * (left + right), (left_slope - right_slope) / (right - left)


@kernel
def _convolved(
    outer: int, inner: int, lower: float, upper: float, location: float, factor: float, scale: float
) -> tuple[float, float, float, float, float]:
    """`row_terms` for factor * (outer law) + scale * (inner law), then the derivative by log factor.

    The trapezoid rule converges geometrically here. It walks outward from the integrand's mode, so
    its relative error stays near 1e-8 however far the row lies in a tail.
    """
    mode, curvature = _find_mode(outer, inner, lower, upper, location, factor, scale)
    if math.isinf(mode):  # So far out, the outer law's log density is below -1e200.
        return -math.inf, 0.0, 0.0, 0.0, 0.0
    roughness = 1.0 if outer != NORMAL else factor / scale
    step = 1.0 / math.sqrt(7.0 * roughness * roughness + 2.0 * curvature)
    mass = by_location = by_scale = by_upper = by_factor = peak = 0.0
    for direction in (1, -1):
        for node in range(0 if direction == 1 else 1, 100_000):
            point = mode + direction * node * step
            centre = location + factor * point
            value, slope, by_log_scale, at_upper = row_terms(inner, lower, upper, centre, scale)
            value += _log_density(outer, point)[0]
            if node == 0:
                peak = value
            if not value > peak - _DEPTH:
                break
            weight = math.exp(value - peak)
            mass += weight
            by_location += weight * slope
            by_scale += weight * by_log_scale
            by_upper += weight * at_upper
            by_factor += weight * slope * point * factor
    if mass == 0.0:  # The log-likelihood is so low that _DEPTH is below its rounding error.
        return peak, 0.0, 0.0, 0.0, 0.0
    return (
        peak + math.log(mass * step),
        by_location / mass,
        by_scale / mass,
        by_upper / mass,
        by_factor / mass,
    )


@kernel
def _blurred(
    base: int,
    lower: float,
    upper: float,
    location: float,
    scale: float,
    blur_sd: float,
    grid: Floats,
    nodes: int,
) -> tuple[float, float, float, float, float]:
    """`row_terms` with a normal term, then the derivative by its log sd. `grid` has the fixed rule."""
    if nodes:
        a, b, width = (lower - location) / scale, (upper - location) / scale, (upper - lower) / scale
        value, slope, at_b, by_blur = bulk_terms(base == LOGISTIC, a, b, width, blur_sd / scale, grid, nodes)
        if not math.isnan(value):
            by_scale = _by_stretch(a, b, width, slope, at_b) - by_blur
            if width == 0.0:
                value, by_scale = value - math.log(scale), by_scale - 1.0
            return value, slope / scale, by_scale, at_b / scale, by_blur
    if blur_sd <= scale:  # Integrating over the narrower of the two keeps the integrand smooth.
        return _convolved(np.int64(NORMAL), base, lower, upper, location, blur_sd, scale)
    value, slope, by_blur, at_upper, by_scale = _convolved(
        base, np.int64(NORMAL), lower, upper, location, scale, blur_sd
    )
    return value, slope, by_scale, at_upper, by_blur


@allocating
def log_likelihood(
    base: int, lower: Floats, upper: Floats, location: Floats, scale: Floats, blur_sd: Floats
) -> Floats:
    """Shape (6, rows): log P(lower < location + scale Z + blur_sd N <= upper) and its derivatives.

    Equal bounds give the log density.
    """
    out, grid = np.empty((6, lower.size)), np.empty(GRID_SHAPE)
    laid, nodes = math.nan, np.int64(0)
    for i in range(lower.size):
        bounds = (lower[i], upper[i], location[i])
        if blur_sd[i] == 0.0 or base == NORMAL:
            sd = scale[i] if blur_sd[i] == 0.0 else math.hypot(scale[i], blur_sd[i])
            value, slope, by_log_scale, at_upper = row_terms(base, *bounds, sd)
            by_scale, by_blur = by_log_scale / sd * (scale[i] / sd), by_log_scale / sd * (blur_sd[i] / sd)
        else:
            ratio = blur_sd[i] / scale[i]
            if ratio != laid:
                laid, nodes = ratio, lay_nodes(ratio, grid)
            value, slope, by_log_scale, at_upper, by_log_blur = _blurred(
                base, *bounds, scale[i], blur_sd[i], grid, nodes
            )
            by_scale, by_blur = by_log_scale / scale[i], by_log_blur / blur_sd[i]
        out[VALUE, i] = value
        out[BY_LOWER, i] = -slope - at_upper
        out[BY_UPPER, i] = at_upper
        out[BY_LOCATION, i] = slope
        out[BY_SCALE, i] = by_scale
        out[BY_BLUR, i] = by_blur
    return out
