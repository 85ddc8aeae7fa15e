"""Hamiltonian moves for a regression whose error is a penalized Gaussian mixture.

The position is (changes in the coefficients, alpha, log tau, innovations, log smoothing): the error
is alpha + tau (knot + basis_sd N), and the log weights are linear in the innovations. Forces come
from the mixture's distribution function on a grid, which is some ten times cheaper than the
likelihood. Leapfrog steps under any force that depends on position alone are reversible and keep
volume, so a Metropolis test on the exact likelihood makes the move exact.
"""

import math
from typing import NamedTuple

import numpy as np

from pymc_aft.kernels.compiler import allocating, kernel
from pymc_aft.kernels.elementary import add_multiple, dot, exp, fill, total
from pymc_aft.kernels.gibbs.densities import log_density_of_log
from pymc_aft.kernels.laws.mixture import BLOCK
from pymc_aft.kernels.normal import PEAK, tail_and_density
from pymc_aft.kernels.streams import Stream, uniform
from pymc_aft.support.arrays import Floats


class Basis(NamedTuple):
    knots: Floats
    resting: Floats  # log weights when all innovations are zero
    loadings: Floats  # (knots, innovations)
    differences: Floats  # their inverse
    curves: Floats  # (knots, 2 * points): each basis function's cdf on the grid, then its cdf less 1
    reach: float  # the grid runs from -reach to reach


class KnotRows(NamedTuple):
    lower: Floats  # bounds less the current location
    upper: Floats
    design: Floats  # (coefficients, rows)
    level: float  # the error's current mean
    precision: Floats  # of the normal prior on the changes in the coefficients and in that mean
    pull: Floats  # the gradient of that log prior at no change
    scale_prior: Floats  # see `densities`
    order: int  # The innovations from here on have the smoothing as their precision, and the others 1.
    smoothing_shape: float  # of its gamma prior
    smoothing_rate: float


@allocating
def mixture_weights(basis: Basis, innovations: Floats) -> Floats:
    weights = np.empty(basis.knots.size)
    largest = -math.inf
    for j in range(weights.size):
        weights[j] = basis.resting[j] + dot(basis.loadings[j], innovations)
        largest = max(largest, weights[j])
    for j in range(weights.size):
        weights[j] = math.exp(weights[j] - largest)
    mass = total(weights)
    for j in range(weights.size):
        weights[j] /= mass
    return weights


@allocating
def log_prior(position: Floats, basis: Basis, target: KnotRows, force: Floats) -> float:
    """The log prior of a position. Adds its gradient to `force`."""
    p = target.design.shape[0]
    log_scale = position[p + 1]
    innovations = position[p + 2 : -1]
    weights = mixture_weights(basis, innovations)
    scale = math.exp(log_scale)
    centre = dot(weights, basis.knots)
    smoothing = math.exp(position[-1])
    change = position[: p + 1].copy()
    change[p] += scale * centre - target.level
    value = slope = 0.0
    for c in range(p + 1):
        slope = target.pull[c] - dot(target.precision[c], change)
        value += 0.5 * change[c] * (target.pull[c] + slope)
        force[c] += slope
    force[p + 1] += slope * scale * centre
    for j in range(weights.size):
        add_multiple(
            force[p + 2 : -1], slope * scale * weights[j] * (basis.knots[j] - centre), basis.loadings[j]
        )
    for j in range(innovations.size):
        stiffness = 1.0 if j < target.order else smoothing
        value -= 0.5 * stiffness * innovations[j] ** 2
        force[p + 2 + j] -= stiffness * innovations[j]
    differences = innovations[target.order :]
    shape = target.smoothing_shape + 0.5 * differences.size
    value += shape * position[-1] - target.smoothing_rate * smoothing
    force[-1] += shape - smoothing * (target.smoothing_rate + 0.5 * dot(differences, differences))
    here = log_density_of_log(target.scale_prior, log_scale)
    force[p + 1] += (log_density_of_log(target.scale_prior, log_scale + 1e-4) - here) / 1e-4
    return value + here


@kernel
def _place(
    lower: Floats, upper: Floats, shift: Floats, gain: float, points: int, a: Floats, b: Floats
) -> None:
    """Both bounds as positions on the curve. A window beyond the middle is read off the upper tail."""
    middle = 0.5 * (points - 1)
    for i in range(a.size):
        low, high = (lower[i] - shift[i]) * gain + middle, (upper[i] - shift[i]) * gain + middle
        spare = 1.0 - 0.5 * (high - low)  # Exact times and slivers are widened to two cells, as a density.
        spare = spare if spare > 0.0 else 0.0
        low, high = low - spare, high + spare
        side = float(points) if low > middle else 0.0
        low, high = low if low > 0.0 else 0.0, high if high > 2.0 else 2.0
        a[i] = side + (low if low < points - 3.0 else points - 3.0)
        b[i] = side + (high if high < points - 1.001 else points - 1.001)


@kernel
def _add_block(a: Floats, b: Floats, curve: Floats, by_cell: Floats, slopes: Floats) -> None:
    """Add the gradient by each cell's height and rise, and write that by each row's shift, in cells."""
    one = np.uint64(1)
    for i in range(a.size):
        cell_a, cell_b = np.uint64(np.int64(a[i])), np.uint64(np.int64(b[i]))
        part_a, part_b = a[i] - np.floor(a[i]), b[i] - np.floor(b[i])
        rise_a, rise_b = curve[cell_a + one] - curve[cell_a], curve[cell_b + one] - curve[cell_b]
        inverse = 1.0 / (curve[cell_b] + part_b * rise_b - curve[cell_a] - part_a * rise_a + 1e-200)
        slopes[i] = (rise_a - rise_b) * inverse
        by_cell[cell_a, 0] -= inverse
        by_cell[cell_a, 1] -= part_a * inverse
        by_cell[cell_b, 0] += inverse
        by_cell[cell_b, 1] += part_b * inverse


@allocating
def add_row_forces(position: Floats, basis: Basis, target: KnotRows, force: Floats) -> None:
    """Add the gradient of the rows' log-likelihood."""
    p, rows = target.design.shape
    points = basis.curves.shape[1] // 2
    weights = mixture_weights(basis, position[p + 2 : -1])
    gain = 0.5 * (points - 1) / basis.reach
    gain *= math.exp(-position[p + 1])
    curve = np.zeros(2 * points)
    by_cell = np.zeros((2 * points, 2))
    work = np.empty((3, BLOCK))
    for j in range(weights.size):
        add_multiple(curve, weights[j], basis.curves[j])
    for first in range(0, rows, BLOCK):
        size = min(BLOCK, rows - first)
        shift, a, b = work[0][:size], work[1][:size], work[2][:size]
        fill(shift, position[p])
        for c in range(p):
            add_multiple(shift, position[c], target.design[c][first:])
        _place(target.lower[first:], target.upper[first:], shift, gain, points, a, b)
        _add_block(a, b, curve, by_cell, shift)
        for c in range(p):
            force[c] += gain * dot(shift, target.design[c][first:])
        force[p] += gain * total(shift)
    by_curve = np.zeros(2 * points)
    for cell in range(2 * points - 1):
        whole, part = by_cell[cell, 0], by_cell[cell, 1]
        force[p + 1] -= (curve[cell + 1] - curve[cell]) * (
            (cell - points * (cell >= points) - 0.5 * (points - 1)) * whole + part
        )
        by_curve[cell] += whole - part
        by_curve[cell + 1] += part
    for j in range(weights.size):
        add_multiple(
            force[p + 2 : -1], weights[j] * (dot(by_curve, basis.curves[j]) - rows), basis.loadings[j]
        )


@allocating
def cell_densities(basis: Basis, basis_sd: float, entries: Floats, points: Floats) -> tuple[Floats, Floats]:
    """The density about its mean at even points, and the gradient of its log, shape (entries, points).

    `entries` are the log scale and the innovations. Each end point holds all the mass beyond its
    neighbour's cell, over the spacing.
    """
    weights = mixture_weights(basis, entries[1:])
    scale = math.exp(entries[0])
    size = points.size
    mean = dot(weights, basis.knots)
    inverse = 1.0 / basis_sd
    spacing = points[1] - points[0]
    terms, gradient = np.empty((weights.size, size)), np.zeros((entries.size, size))
    density, fall, places = np.zeros(size), np.zeros(size), np.empty(size)  # fall: minus the slope
    for m in range(size):
        places[m] = (points[m] + 0.5 * spacing * ((m == 0) - (m == size - 1))) / scale
    for j in range(weights.size):
        row = terms[j]
        height = PEAK * weights[j] * inverse / scale
        centre = basis.knots[j] - mean
        for m in range(1, size - 1):
            distance = (places[m] - centre) * inverse
            row[m] = height * exp(max(-0.5 * distance * distance, -100.0))
            fall[m] += row[m] * distance * inverse
        for m, way in ((0, -1.0), (size - 1, 1.0)):
            distance = min(way * (places[m] - centre) * inverse, 14.0)
            tail, bell = tail_and_density(distance)
            row[m] = weights[j] * (tail if distance > 0.0 else 1.0 - tail) / spacing
            fall[m] += way * weights[j] * bell * inverse / spacing
        add_multiple(density, 1.0, row)
    for m in range(size):
        fall[m] /= density[m]
        gradient[0, m] = fall[m] * places[m] - (0 < m < size - 1)
    for j in range(weights.size):
        row = terms[j]
        offset = basis.knots[j] - mean
        for m in range(size):
            row[m] = row[m] / density[m] - weights[j] * (1.0 + offset * fall[m])
        for c in range(weights.size):
            add_multiple(gradient[1 + c], basis.loadings[j, c], row)
    return density, gradient


@allocating
def draw_centres(
    information: Floats, score: Floats, weights: Floats, centres: Floats, variance: float, stream: Stream
) -> Floats:
    """Draw the centre of each cluster's basis function, with its intercept integrated out."""
    drawn, terms, log_weights = np.empty(score.size), np.empty(weights.size), np.empty(weights.size)
    for j in range(weights.size):
        log_weights[j] = math.log(weights[j])
    for g in range(score.size):
        mean = score[g] / information[g]
        precision = 1.0 / (variance + 1.0 / information[g])
        largest = -math.inf
        for j in range(terms.size):
            terms[j] = log_weights[j] - 0.5 * precision * (mean - centres[j]) ** 2
            largest = max(largest, terms[j])
        for j in range(terms.size):
            terms[j] = exp(terms[j] - largest)
        rest = uniform(stream) * total(terms) - terms[0]
        chosen = 0
        while rest > 0.0 and chosen < terms.size - 1:
            chosen += 1
            rest -= terms[chosen]
        drawn[g] = centres[chosen]
    return drawn
