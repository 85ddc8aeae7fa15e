"""`laws.standard.log_likelihood` without its derivatives, for an extreme-value or logistic Z.

Loops over rows, or over a rule's nodes, vectorise. What they cannot serve is left to `laws.standard`.
"""

import math

import numpy as np

from pymc_aft.kernels.compiler import allocating, inlined, kernel, reduction
from pymc_aft.kernels.elementary import exp, log
from pymc_aft.kernels.laws.likelihoods import SMALL, shortfall_series
from pymc_aft.kernels.normal import LOG_PEAK, PEAK
from pymc_aft.support.arrays import Floats

_BLOCK = 256  # rows at a time, so that their work stays in the first-level cache
_FARTHEST = 100.0  # Within this of zero, no product of exponentials overflows.
_LANES = 8  # Nodes come in multiples of this.
_MOST_NODES = 512  # enough for the widest ratio
_REACH = 7.0  # in standard deviations of the normal, beyond the integrand's mode: a share of 1e-12
_WIDEST = 6.0  # With a larger ratio of the normal's sd to the scale, the rules would need too many nodes.


@inlined
def _shortfall(x: float) -> float:
    """1 - exp(-x)."""
    return x * shortfall_series(x) if x < SMALL else 1.0 - exp(-x)


@kernel
def _standardise(lower: Floats, upper: Floats, location: Floats, scale: Floats, held: Floats) -> int:
    """Hold each window's start, end and width, and count those that are neither exact nor endless."""
    start, end, width = held[0], held[1], held[2]
    windows = 0
    for i in range(lower.size):
        inverse = 1.0 / scale[i]
        start[i] = (lower[i] - location[i]) * inverse
        end[i] = (upper[i] - location[i]) * inverse
        width[i] = (upper[i] - lower[i]) * inverse
        windows += (lower[i] != upper[i]) & (upper[i] < math.inf)
    return windows


@kernel
def _extreme(start: Floats, width: Floats, scale: Floats, out: Floats) -> None:
    """Right for exact and endless rows. For the others it is log S at the start."""
    for i in range(out.size):
        value = (start[i] - log(scale[i]) if width[i] == 0.0 else 0.0) - exp(start[i])
        out[i] = value if start[i] < 700.0 else math.nan


@kernel
def _add_windows(end: Floats, width: Floats, out: Floats) -> None:
    for i in range(out.size):
        inside = _shortfall(exp(min(end[i], 700.0)) * _shortfall(width[i]))
        value = log(inside) if inside > 1e-280 else math.nan
        out[i] += value if (width[i] != 0.0) & (end[i] != math.inf) else 0.0


@kernel
def _logistic(start: Floats, end: Floats, width: Floats, scale: Floats, out: Floats) -> None:
    """The probability is F(end) S(start) (1 - exp(-width))."""
    for i in range(out.size):
        share = 1.0 / scale[i] if width[i] == 0.0 else _shortfall(width[i])
        rest = share / ((1.0 + exp(-abs(start[i]))) * (1.0 + exp(-abs(end[i]))))
        out[i] = min(end[i], 0.0) - max(start[i], 0.0) + log(rest) if rest > 1e-280 else math.nan


@reduction
def _about_the_mode(height: float, ratio: float, first: float, step: float, count: int) -> float:
    """The sum of exp(-x^2 / 2 - height (exp(-ratio x) - 1 + ratio x)) over evenly spaced x."""
    mass = 0.0
    for n in range(count):
        x = first + n * step
        mass += exp(-0.5 * x * x - height * (exp(-ratio * x) - 1.0 + ratio * x))
    return mass


@kernel
def _log_laplace(a: float, ratio: float) -> float:
    """log E exp(-exp(a - ratio N)), by the trapezoid rule about the integrand's mode.

    That is at u / ratio, where u exp(u) = ratio^2 exp(a), and the curvature there is 1 + u.
    """
    target = a + 2.0 * math.log(ratio)
    log_u = target - math.exp(target) / (1.0 + math.exp(target)) if target < 1.0 else math.log(target)
    for _ in range(3):  # Halley's steps
        u = exp(log_u)
        newton = (log_u + u - target) / (1.0 + u)
        log_u -= newton / (1.0 - 0.5 * newton * u / (1.0 + u))
    u = exp(log_u)
    step = 1.0 / math.sqrt(7.0 * ratio * ratio + 1.5 * (1.0 + u))
    left = _REACH / math.sqrt(1.0 + u)
    right = min(_REACH, left + 0.5 * _REACH * _REACH * ratio / u)
    count = _LANES * math.ceil((left + right) / (step * _LANES) + 0.125)
    height = u / (ratio * ratio)
    mass = _about_the_mode(height, ratio, -left, (left + right) / (count - 1), count)
    return LOG_PEAK - height * (1.0 + 0.5 * u) + log(mass * (left + right) / (count - 1))


@kernel
def _lay_nodes(ratio: float, weights: Floats, growths: Floats) -> int:
    """A rule for the bulk. Tilting moves the integrand by up to the ratio, either way."""
    reach = _REACH + ratio
    count = _LANES * math.ceil(2.0 * reach * math.sqrt(1.5 + 8.0 * ratio * ratio) / _LANES)
    step = 2.0 * reach / (count - 1)
    for n in range(count):
        node = n * step - reach
        weights[n] = PEAK * step * exp(-0.5 * node * node)
        growths[n] = exp(-ratio * node)
    return count


@reduction
def _extreme_before(end: float, weights: Floats, growths: Floats) -> float:
    mass = 0.0
    for n in range(weights.size):
        mass += weights[n] * _shortfall(end * growths[n])
    return mass


@reduction
def _extreme_after(start: float, weights: Floats, growths: Floats) -> float:
    mass = 0.0
    for n in range(weights.size):
        mass += weights[n] * exp(-start * growths[n])
    return mass


@kernel
def _blurred_extreme(a: float, b: float, ratio: float, weights: Floats, growths: Floats) -> float:
    """For a window with one end, or the density. Tilting makes that a survival further on."""
    if a == -math.inf:
        return log(_extreme_before(exp(b), weights, growths)) if -_FARTHEST < b < _FARTHEST else math.nan
    if not (-_FARTHEST < a < _FARTHEST and (a == b or b == math.inf)):
        return math.nan
    tilt = a + 0.5 * ratio * ratio if a == b else 0.0
    a += ratio * ratio if a == b else 0.0
    # Up to this the integrand is hardly narrower than the normal, so the rule for the bulk serves.
    if a < 0.0:
        return tilt + min(log(_extreme_after(exp(a), weights, growths)), 0.0)
    return tilt + _log_laplace(a, ratio)


@allocating
def log_probabilities(
    is_logistic: bool, lower: Floats, upper: Floats, location: Floats, scale: Floats, variance: Floats
) -> Floats:
    """log P(lower < location + scale Z + sqrt(variance) N <= upper), or NaN where it is left to others."""
    out, held = np.empty(lower.size), np.empty((3, _BLOCK))
    weights, growths = np.empty(_MOST_NODES), np.empty(_MOST_NODES)
    laid, count = math.nan, 0
    for first in range(0, lower.size, _BLOCK):
        rows = slice(first, first + _BLOCK)
        own = out[rows]
        windows = _standardise(lower[rows], upper[rows], location[rows], scale[rows], held)
        if is_logistic:
            _logistic(held[0], held[1], held[2], scale[rows], own)
        else:
            _extreme(held[0], held[2], scale[rows], own)
            if windows:
                _add_windows(held[1], held[2], own)
        for i in range(own.size):
            if variance[first + i] == 0.0:
                continue
            ratio = math.sqrt(variance[first + i]) / scale[first + i]
            if is_logistic or not 1e-6 < ratio < _WIDEST or (held[0, i] == held[1, i]) != (held[2, i] == 0.0):
                own[i] = math.nan
                continue
            if ratio != laid:
                laid, count = ratio, _lay_nodes(ratio, weights, growths)
            own[i] = _blurred_extreme(held[0, i], held[1, i], ratio, weights[:count], growths[:count])
            own[i] -= log(scale[first + i]) if held[2, i] == 0.0 else 0.0
    return out
