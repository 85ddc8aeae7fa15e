"""Probabilities of scale * Z + sd * N from a table, for an extreme-value or logistic Z and a normal N.

With u the error over hypot(scale, sd), and rho = log(sd / scale), the chance of an error below u is that of a
plain Z below some G(u, rho). G is smooth, and nearly straight in the tails. The table holds it as polynomials
in both arguments, on panels of u within slabs of rho. Each result comes with a bound on what the table may
have missed, so that the caller can turn to the quadrature in `standard` where that matters.
"""

import math
from typing import NamedTuple

import numpy as np

from pymc_aft.kernels.compiler import allocating, inlined, kernel
from pymc_aft.kernels.elementary import add_multiple, exp, fill
from pymc_aft.kernels.laws.likelihoods import SMALL, shortfall_series
from pymc_aft.kernels.laws.standard import LOGISTIC
from pymc_aft.support.arrays import Floats, Integers

# With these sizes G and its slope are within about 1e-9 of the quadrature that fills the table.
TERMS = 10  # of a polynomial, in each argument
PANEL = 1.0  # its width in u
# The ends of the slabs. They are closest where the normal takes over the tails from Z.
EDGES = np.array(
    [-5, -3.75, -3, -2.25, -1.5, -1, -0.5, 0, 0.5, 1, 1.25, 1.5, 1.75, 2, 2.25, 2.5, 3, 4, 5, 6.5, 9]
)

# The rows of a result: the probability or density, and its derivatives by the location, log scale and log sd.
MASS, MASS_BY_LOCATION, MASS_BY_SCALE, MASS_BY_SD = range(4)

FEWEST_ROWS = 16  # Preparing the table for a ratio costs about as much as so many quadratures.

_TOLERANCE = 1e-8  # the share of a row's probability that the table may have missed
_SMALLEST = 1e-100  # far above what `_ENDLESS` leaves of an empty window
_BLOCK = 128  # rows at a time, so that their work stays in the first-level cache
_ROUNDING = 1e-15  # G's share that is rounding error, which limits what is known of a narrow window
_ENDLESS = 300.0  # stands for G beyond the table; its exponential can still be squared
# What is held of each end of a window. For an exact time the second end holds derivatives of G' instead.
_G, _BY_U, _BY_RHO, _U, _END = range(5)
_IS_EXACT, _MISSED, _RESULT = range(2 * _END, 2 * _END + 3)

Rows = tuple[Floats, Floats, Floats]  # lower bounds, upper bounds and locations


class BlurTable(NamedTuple):
    base: int
    coefficients: Floats  # slab after slab, each of shape (powers of rho, panels, powers of u)
    starts: Integers  # where each slab begins among them, and where the last ends
    firsts: Integers  # the number of each slab's first panel, counted from u = 0
    decays: Floats  # (slabs, 2): below the panels, and above, the tail and the density are under exp(decay u)


@allocating
def _at_ratio(table: BlurTable, slab: int, rho: float) -> Floats:
    """The coefficients of G and of its derivative by rho, at one rho in this slab."""
    half = 0.5 * (EDGES[slab + 1] - EDGES[slab])
    x = (rho - EDGES[slab]) / half - 1.0
    start = table.starts[slab]
    size = (table.starts[slab + 1] - start) // TERMS
    curves = np.zeros((2, size))
    power, slope = 1.0, 0.0
    for degree in range(TERMS):
        own = table.coefficients[start + degree * size : start + (degree + 1) * size]
        add_multiple(curves[0], power, own)
        add_multiple(curves[1], slope / half, own)
        power, slope = power * x, (degree + 1) * power
    return curves


@inlined
def _horner(coefficients: Floats, panel: int, x: float) -> tuple[float, float, float]:
    """A panel's polynomial, and its first two derivatives by u. What a caller ignores is not computed."""
    at = np.uint64(panel * TERMS)  # Unsigned positions need no check for a negative one.
    value, slope, bend = coefficients[at + np.uint64(TERMS - 1)], 0.0, 0.0
    for degree in range(TERMS - 2, -1, -1):
        value, slope, bend = (
            value * x + coefficients[at + np.uint64(degree)],
            slope * x + value,
            bend * x + slope,
        )
    return value, slope * (2.0 / PANEL), bend * (8.0 / PANEL**2)


@kernel
def _look_up(curves: Floats, first: int, decays: Floats, held: Floats, size: int) -> None:
    """Hold G at both ends of each row. Beyond the table an end counts as infinite."""
    values, by_rho = curves[0], curves[1]
    panels = values.size // TERMS
    for i in range(size):
        held[_MISSED, i] = 0.0
        is_exact = held[_IS_EXACT, i] > 0.0
        for end in range(0, _END if is_exact else 2 * _END, _END):
            u = held[end + _U, i]
            place = u * (1.0 / PANEL) - first
            if not 0.0 <= place < panels:
                held[end + _G, i] = -_ENDLESS if place < 0.0 else _ENDLESS
                held[end + _BY_U, i] = held[end + _BY_RHO, i] = held[end + _U, i] = 0.0
                if abs(u) != math.inf:
                    held[_MISSED, i] += exp(u * decays[0 if place < 0.0 else 1])
                continue
            panel = int(place)
            x = 2.0 * (place - panel) - 1.0
            if is_exact:
                held[_G, i], held[_BY_U, i], held[_END + _BY_U, i] = _horner(values, panel, x)
                held[_BY_RHO, i], held[_END + _BY_RHO, i], _ = _horner(by_rho, panel, x)
            else:
                held[end + _G, i], held[end + _BY_U, i], _ = _horner(values, panel, x)
                held[end + _BY_RHO, i] = _horner(by_rho, panel, x)[0]


@inlined
def _plain(is_logistic: bool, a: float, b: float) -> tuple[float, float, float, float]:
    """For a plain Z: P(a < Z <= b), the densities at a and at b, and the slope of the log density at a."""
    before, after = exp(a), exp(b)
    gap = after - before
    if is_logistic:
        past_a, past_b = 1.0 / (1.0 + before), 1.0 / (1.0 + after)
        return gap * past_a * past_b, before * past_a * past_a, after * past_b * past_b, 2.0 * past_a - 1.0
    survivors, rest = exp(-before), exp(-max(gap, 0.0))
    inside = gap * shortfall_series(gap) if gap < SMALL else 1.0 - rest
    return survivors * inside, survivors * before, survivors * rest * after, 1.0 - before


@kernel
def _transform(is_logistic: bool, inverse: float, share: float, held: Floats, size: int) -> None:
    """Hold each row's result. u is the error times `inverse`, and `share` is the normal's of its square.

    `held` is flat, so the compiler sees that its parts do not overlap, and vectorises.
    """
    for i in range(size):
        a, b = i, _END * _BLOCK + i
        mass, at_a, at_b, tilt = _plain(is_logistic, held[_G * _BLOCK + a], held[_G * _BLOCK + b])
        a_by_u, b_by_u = held[_BY_U * _BLOCK + a], held[_BY_U * _BLOCK + b]
        a_by_rho, b_by_rho = held[_BY_RHO * _BLOCK + a], held[_BY_RHO * _BLOCK + b]
        by_shift = at_a * a_by_u - at_b * b_by_u
        by_stretch = at_a * a_by_u * held[_U * _BLOCK + a] - at_b * b_by_u * held[_U * _BLOCK + b]
        by_rho = at_b * b_by_rho - at_a * a_by_rho
        missed = held[_MISSED * _BLOCK + i] + _ROUNDING * (4.0 + abs(held[_G * _BLOCK + a])) * at_a
        if held[_IS_EXACT * _BLOCK + i] > 0.0:
            mass = inverse * at_a * a_by_u
            by_shift = -inverse * at_a * (tilt * a_by_u * a_by_u + b_by_u)
            by_stretch = by_shift * held[_U * _BLOCK + a] - mass
            by_rho = inverse * at_a * (tilt * a_by_u * a_by_rho + b_by_rho)
            missed *= inverse
        held[_MISSED * _BLOCK + i] = missed
        held[(_RESULT + MASS) * _BLOCK + i] = mass
        held[(_RESULT + MASS_BY_LOCATION) * _BLOCK + i] = inverse * by_shift
        held[(_RESULT + MASS_BY_SCALE) * _BLOCK + i] = (1.0 - share) * by_stretch - by_rho
        held[(_RESULT + MASS_BY_SD) * _BLOCK + i] = share * by_stretch + by_rho


@allocating
def _add_component(
    table: BlurTable,
    rows: Rows,
    scale: float,
    component: tuple[float, float, float],
    out: Floats,
    missed: Floats,
) -> None:
    """Add the results for a normal (weight, mean, sd) to `out`, and a bound on their errors to `missed`."""
    (lower, upper, location), (weight, mean, sd) = rows, component
    rho = math.log(sd / scale)
    if not EDGES[0] <= rho < EDGES[-1]:
        fill(missed, math.inf)
        return
    slab = np.int64(0)
    while rho >= EDGES[slab + 1]:
        slab += 1
    curves = _at_ratio(table, slab, rho)
    inverse = 1.0 / math.hypot(scale, sd)
    held = np.zeros((_RESULT + 4, _BLOCK))
    for start in range(0, lower.size, _BLOCK):
        size = min(_BLOCK, lower.size - start)
        starts, ends, centres = lower[start:], upper[start:], location[start:]
        for i in range(size):
            held[_U, i] = (starts[i] - centres[i] - mean) * inverse
            held[_END + _U, i] = (ends[i] - centres[i] - mean) * inverse
            held[_IS_EXACT, i] = 1.0 if starts[i] == ends[i] else 0.0
        _look_up(curves, table.firsts[slab], table.decays[slab], held, size)
        _transform(table.base == LOGISTIC, inverse, (sd * inverse) ** 2, held.ravel(), size)
        add_multiple(missed[start : start + size], weight, held[_MISSED])
        for result in range(4):
            add_multiple(out[result][start : start + size], weight, held[_RESULT + result])


@allocating
def mixed(table: BlurTable, rows: Rows, scale: float, normals: Rows) -> tuple[Floats, Floats]:
    """For a mixture of normals (weights, means, sds): each row's probability or density, and its terms.

    The terms have shape (components, 4, rows), with the weights in them. The probability is zero where the
    table cannot vouch for it.
    """
    weights, means, sds = normals
    size = rows[0].size
    terms, masses, missed = np.zeros((weights.size, 4, size)), np.zeros(size), np.zeros(size)
    for j in range(weights.size):
        _add_component(table, rows, scale, (weights[j], means[j], sds[j]), terms[j], missed)
        add_multiple(masses, 1.0, terms[j, MASS])
    for i in range(size):
        masses[i] = masses[i] if _TOLERANCE * masses[i] > missed[i] + _SMALLEST else 0.0
    return masses, terms


@allocating
def log_probabilities(
    table: BlurTable, draw: Integers, rows: Rows, blur: Floats, scales: Floats, normals: Rows
) -> Floats:
    """For equally many rows of each `draw`, each with a further normal of variance `blur`.

    `normals` are (weights, means, variances), each (draws, components). A row that the table does not serve
    gets NaN.
    """
    lower, upper, location = rows
    values = np.full(lower.size, math.nan)
    each = lower.size // draw.size
    start = 0
    while start < lower.size:
        own, end = draw[start // each], (start // each + 1) * each
        stop = start + 1
        while stop < end and blur[stop] == blur[start]:
            stop += 1
        if stop - start >= FEWEST_ROWS:
            sds = np.empty(normals[2].shape[1])
            for j in range(sds.size):
                sds[j] = math.sqrt(normals[2][own, j] + blur[start])
            run = lower[start:stop], upper[start:stop], location[start:stop]
            masses = mixed(table, run, scales[own], (normals[0][own], normals[1][own], sds))[0]
            for i in range(masses.size):
                values[start + i] = math.log(masses[i]) if masses[i] > 0.0 else math.nan
        start = stop
    return values
