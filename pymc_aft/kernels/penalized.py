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

from pymc_aft.kernels.compiler import Floats, allocating, kernel
from pymc_aft.kernels.densities import log_density_of_log
from pymc_aft.kernels.elementary import add_multiple, dot, exp, fill, total
from pymc_aft.kernels.streams import Stream, uniform


class Basis(NamedTuple):
    knots: Floats
    resting: Floats  # log weights when all innovations are zero
    loadings: Floats  # (knots, innovations)
    curves: Floats  # (knots, 2 * points): each basis function's cdf on the grid, then its cdf less 1
    reach: float  # the grid runs from -reach to reach


class Target(NamedTuple):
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


class Axes(NamedTuple):
    """Coordinates in which the posterior is roughly standard normal, whatever the smoothing.

    An axis that only the penalty holds stretches as the smoothing falls, and one that the data hold
    does not. The last coordinate is the log smoothing over `stride`, measured from `log_smoothing`.
    """

    vectors: Floats  # (axes, position less its last entry)
    shares: Floats  # how much of each axis's precision is the penalty's, at `log_smoothing`
    log_smoothing: float
    stride: float  # zero holds the smoothing


@allocating
def mixture_weights(basis: Basis, innovations: Floats) -> Floats:
    weights, largest = np.empty(basis.knots.size), -math.inf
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
def log_prior(position: Floats, basis: Basis, target: Target, force: Floats) -> float:
    """The log prior of a position. Adds its gradient to `force`."""
    p = target.design.shape[0]
    log_scale, innovations = position[p + 1], position[p + 2 : -1]
    weights, scale = mixture_weights(basis, innovations), math.exp(log_scale)
    centre, smoothing = dot(weights, basis.knots), math.exp(position[-1])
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


@allocating
def add_row_forces(position: Floats, basis: Basis, target: Target, force: Floats) -> None:
    """Add the gradient of the rows' log-likelihood."""
    p, rows = target.design.shape
    points = basis.curves.shape[1] // 2
    weights = mixture_weights(basis, position[p + 2 : -1])
    curve, by_curve, shift = np.zeros(2 * points), np.zeros(2 * points), np.zeros(rows)
    for j in range(weights.size):
        add_multiple(curve, weights[j], basis.curves[j])
    for c in range(p):
        add_multiple(shift, position[c], target.design[c])
    middle = 0.5 * (points - 1)
    gain = middle / basis.reach * math.exp(-position[p + 1])
    by_scale = by_level = 0.0
    for i in range(rows):
        a = (target.lower[i] - shift[i] - position[p]) * gain + middle
        b = (target.upper[i] - shift[i] - position[p]) * gain + middle
        if b - a < 2.0:  # Exact times and slivers are widened to two cells, as a density.
            a, b = 0.5 * (a + b) - 1.0, 0.5 * (a + b) + 1.0
        side = points if a > middle else 0
        a = min(a, points - 3.0) if a > 0.0 else 0.0
        b = min(b, points - 1.001) if b > 2.0 else 2.0
        part_a, part_b = a - int(a), b - int(b)
        cell_a, cell_b = np.uint32(side + int(a)), np.uint32(side + int(b))
        next_a, next_b = cell_a + np.uint32(1), cell_b + np.uint32(1)
        rise_a, rise_b = curve[next_a] - curve[cell_a], curve[next_b] - curve[cell_b]
        inverse = 1.0 / (curve[cell_b] + part_b * rise_b - curve[cell_a] - part_a * rise_a + 1e-200)
        shift[i] = (rise_a - rise_b) * inverse * gain
        by_level += shift[i]
        by_scale += (rise_a * (a - middle) - rise_b * (b - middle)) * inverse
        by_curve[cell_a] -= (1.0 - part_a) * inverse
        by_curve[next_a] -= part_a * inverse
        by_curve[cell_b] += (1.0 - part_b) * inverse
        by_curve[next_b] += part_b * inverse
    for c in range(p):
        force[c] += dot(shift, target.design[c])
    force[p] += by_level
    force[p + 1] += by_scale
    for j in range(weights.size):
        add_multiple(
            force[p + 2 : -1], weights[j] * (dot(by_curve, basis.curves[j]) - rows), basis.loadings[j]
        )


@kernel
def _stiffening(axes: Axes, axis: int, ratio: float) -> float:
    """An axis's precision when the smoothing is `ratio` times that of the axes."""
    return 1.0 - axes.shares[axis] + axes.shares[axis] * ratio


@kernel
def leap(axes: Axes, force: Floats, kick: float, drift: float, state: Floats, position: Floats) -> float:
    """Change the momentum by the force on the position, move, and write the new position.

    `state` holds the coordinates and then the momentum. Returns the log Jacobian of the new position.
    """
    coordinates, momentum, size = state[0], state[1], axes.shares.size
    ratio, by_smoothing = math.exp(position[-1] - axes.log_smoothing), force[-1]
    for i in range(size):
        stiffening = _stiffening(axes, i, ratio)
        along = dot(axes.vectors[i], force) / math.sqrt(stiffening)
        momentum[i] += kick * along
        by_smoothing -= 0.5 * axes.shares[i] * ratio / stiffening * (along * coordinates[i] + 1.0)
    momentum[size] += kick * axes.stride * by_smoothing
    add_multiple(coordinates, drift, momentum)
    position[-1] += drift * axes.stride * momentum[size]
    ratio, log_jacobian = math.exp(position[-1] - axes.log_smoothing), 0.0
    fill(position[:size], 0.0)
    for i in range(size):
        stretch = 1.0 / math.sqrt(_stiffening(axes, i, ratio))
        add_multiple(position[:size], stretch * coordinates[i], axes.vectors[i])
        log_jacobian += math.log(stretch)
    return log_jacobian


@allocating
def draw_centres(
    information: Floats, score: Floats, weights: Floats, centres: Floats, variance: float, stream: Stream
) -> Floats:
    """Draw the centre of each cluster's basis function, with its intercept integrated out."""
    drawn, terms, log_weights = np.empty(score.size), np.empty(weights.size), np.empty(weights.size)
    for j in range(weights.size):
        log_weights[j] = math.log(weights[j])
    for g in range(score.size):
        mean, precision = score[g] / information[g], 1.0 / (variance + 1.0 / information[g])
        largest = -math.inf
        for j in range(terms.size):
            terms[j] = log_weights[j] - 0.5 * precision * (mean - centres[j]) ** 2
            largest = max(largest, terms[j])
        for j in range(terms.size):
            terms[j] = exp(terms[j] - largest)
        rest, chosen = uniform(stream) * total(terms) - terms[0], 0
        while rest > 0.0 and chosen < terms.size - 1:
            chosen += 1
            rest -= terms[chosen]
        drawn[g] = centres[chosen]
    return drawn
