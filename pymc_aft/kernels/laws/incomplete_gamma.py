"""Mills' ratio of the generalised gamma error W (see `generalised`), with its derivative by Q.

The ratio is a tail's mass over the density at its end. Each method takes many ends at once, so that it
vectorises. The series and the continued fraction are ratios of two polynomials, with one division in all.
"""

import math

import numpy as np

from pymc_aft.kernels.compiler import inlined, kernel
from pymc_aft.kernels.elementary import exp, log, polynomial
from pymc_aft.kernels.lanes import LANES, load, repeated, store
from pymc_aft.support.arrays import Floats

# Below this |Q| the incomplete gamma function's expansions grow long, and a tail is near enough to a normal's
# for a fixed rule of quadrature.
NEAR_NORMAL = 0.3
WORK = 9  # the rows of `mills_ratios`' work array
_DEPTH = 34.0  # That rule stops where the log integrand has fallen so far: a share of 2e-15.
_NODES, _WEIGHTS = (0.5 * each for each in np.polynomial.legendre.leggauss(24))
_NODES = _NODES + 0.5
_SERIES_BEYOND = 3.0  # The series serves up to k plus this, and the continued fraction beyond.
_RULE, _SERIES, _FRACTION = range(3)
_bend_series = polynomial([1 / math.factorial(power + 2) for power in range(13, -1, -1)])
_bend_slope_series = polynomial([(power + 1) / math.factorial(power + 3) for power in range(13, -1, -1)])


@inlined
def bend(x: float) -> tuple[float, float]:
    """(exp(x) - 1 - x) / x^2, and its derivative."""
    grown = exp(min(x, 700.0))
    inverse = 1.0 / x
    value = (grown - 1.0 - x) * inverse * inverse
    slope = ((grown - 1.0) * inverse - 2.0 * value) * inverse
    near, near_slope = _bend_series(x), _bend_slope_series(x)
    return (near if abs(x) < 0.5 else value), (near_slope if abs(x) < 0.5 else slope)


@kernel
def watershed(q: float) -> float:
    """Beyond this point the tail to compute is the upper one."""
    return 0.0 if q < NEAR_NORMAL else math.log1p(_SERIES_BEYOND * q * q) / q


@inlined
def _nearer_reach(q: float, pace: float, reach: float) -> float:
    """Newton's step to where the integrand has fallen by _DEPTH."""
    grown, bent = max(1.0 + q * pace, 0.0), bend(q * reach)[0]
    fall = reach * (pace + grown * reach * bent)
    return reach - (fall - _DEPTH) / (pace + grown * reach * (1.0 + q * reach * bent))


@kernel
def _by_rule(work: Floats, size: int) -> None:
    """Integrate f(w + u) / f(w) over u, away from zero."""
    q, w, mass, by_q = work[0], work[1], work[2], work[3]
    paces, paces_by_q, reaches = work[4], work[5], work[6]
    for i in range(size):
        bent, slope = bend(q[i] * w[i])
        paces[i] = w[i] * (1.0 + q[i] * w[i] * bent)
        paces_by_q[i] = w[i] * w[i] * (bent + q[i] * w[i] * slope)
    for i in range(size):
        pace = paces[i]
        root = math.sqrt(pace * pace + 2.0 * max(1.0 + q[i] * pace, 0.0) * _DEPTH)
        reach = (2.0 if w[i] > 0.0 else -2.0) * _DEPTH / (abs(pace) + root)
        reaches[i] = _nearer_reach(q[i], pace, _nearer_reach(q[i], pace, reach))
        mass[i] = by_q[i] = 0.0
    for n in range(_NODES.size):
        node, weight = _NODES[n], _WEIGHTS[n]
        for i in range(size):
            u, grown = reaches[i] * node, 1.0 + q[i] * paces[i]
            bent, slope = bend(q[i] * u)
            height = weight * exp(-u * (paces[i] + grown * u * bent))
            mass[i] += height
            by_q[i] -= height * u * (paces_by_q[i] + grown * u * (w[i] * bent + u * slope))
    for i in range(size):
        mass[i], by_q[i] = log(mass[i] * abs(reaches[i])), by_q[i] / mass[i]


@kernel
def _series(k: Floats, x: Floats, size: int, values: Floats, by_k: Floats) -> None:
    """The sum of x^n / ((k + 1) ... (k + n)), and the derivative of its log by k."""
    largest = 0.0
    for i in range(size):
        largest = max(largest, k[i])
    terms = int(30.0 + 5.0 * math.sqrt(largest))  # Up to the watershed, the next is below 1e-16 of the sum.
    one = repeated(k, 1.0)
    for at in range(0, size, LANES):
        power, factor = load(x, at), load(k, at) + repeated(k, float(terms))
        top = bottom = one
        by_top = by_bottom = one - one
        for _ in range(terms):
            bottom, by_bottom = factor * bottom, factor * by_bottom + bottom
            top, by_top = power * top + bottom, power * by_top + by_bottom
            factor = factor - one
        store(values, at, top / bottom)
        store(by_k, at, by_top / top - by_bottom / bottom)


@kernel
def _fraction(k: Floats, x: Floats, size: int, values: Floats, by_k: Floats) -> None:
    """The denominator of Legendre's continued fraction, and the derivative of its log by k."""
    nearest = math.inf
    for i in range(size):
        nearest = min(nearest, x[i] - 0.5 * k[i])
    depth = int(8.0 + 130.0 / max(nearest, _SERIES_BEYOND))  # from which it has settled
    one = repeated(k, 1.0)
    for at in range(0, size, LANES):
        shape, unit = load(k, at), one / load(x, at)  # All is in units of x, which may be vast.
        n = repeated(k, float(depth))
        top, bottom = one + (n + n + one - shape) * unit, one
        by_top, by_bottom = (one - one) - unit, one - one
        for _ in range(depth):
            level, share = one + (n + n - one - shape) * unit, n * unit * unit
            lift = share * (shape - n)
            by_top, by_bottom = level * by_top + (lift * by_bottom + (share * bottom - unit * top)), by_top
            top, bottom = level * top + lift * bottom, top
            n = n - one
        store(values, at, top / bottom / unit)
        store(by_k, at, by_top / top - by_bottom / bottom)


@kernel
def _by_expansion(work: Floats, size: int, is_upper: bool) -> None:
    """The derivative by x needs no sum of its own: that of the incomplete gamma function is the density."""
    q, w, ratio, by_q, k, x = work[0], work[1], work[2], work[3], work[4], work[5]
    for i in range(size):
        k[i] = 1.0 / (q[i] * q[i])
        x[i] = k[i] * exp(min(q[i] * w[i], 690.0))
    if is_upper:
        _fraction(k, x, size, ratio, by_q)
    else:
        _series(k, x, size, ratio, by_q)
    sign = -1.0 if is_upper else 1.0
    for i in range(size):
        inverse = 1.0 / q[i]
        by_log_x = x[i] - k[i] + (-ratio[i] if is_upper else k[i] / ratio[i])
        by_q[i] = sign * inverse * (1.0 - 2.0 * k[i] * by_q[i]) + by_log_x * (w[i] - 2.0 * inverse)
        ratio[i] = sign * log(q[i] * ratio[i])


@kernel
def mills_ratios(
    q: Floats, w: Floats, splits: Floats, widths: Floats, work: Floats, ratios: Floats, by_q: Floats
) -> None:
    """Write the log ratio and its derivative, for each finite end w of a window with a positive width.

    Q is not negative, and `splits` has its `watershed`. A row of `work` has LANES more entries than q.
    """
    rows, methods = work[7], work[8]
    for i in range(q.size):
        method = _RULE if q[i] < NEAR_NORMAL else (_FRACTION if w[i] > splits[i] else _SERIES)
        methods[i] = method if (widths[i] > 0.0) & (abs(w[i]) < math.inf) else -1
    for method in range(3):
        size = np.int64(0)
        for i in range(q.size):
            rows[np.uint64(size)] = i
            size += methods[i] == method
        for i in range(size):
            work[0, i], work[1, i] = q[np.uint64(rows[i])], w[np.uint64(rows[i])]
        if method == _RULE:
            _by_rule(work, size)
        else:
            _by_expansion(work, size, method == _FRACTION)
        for i in range(size):
            ratios[np.uint64(rows[i])], by_q[np.uint64(rows[i])] = work[2, i], work[3, i]
