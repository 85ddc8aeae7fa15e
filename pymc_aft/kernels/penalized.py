"""Hamiltonian moves for a regression whose error is a penalized Gaussian mixture.

The position is (changes in the coefficients, alpha, log tau, innovations): the error is
alpha + tau (knot + basis_sd N), and the log weights are linear in the innovations. Forces come from
the mixture's distribution function on a grid, which is some twenty times cheaper than the
likelihood. Leapfrog steps under any force that depends on position alone are reversible and keep
volume, so a Metropolis test on the exact likelihood makes the move exact.
"""

import math
from typing import NamedTuple

import numpy as np

from pymc_aft.kernels.cholesky import solve_lower, solve_upper
from pymc_aft.kernels.compiler import Floats, allocating
from pymc_aft.kernels.densities import log_density_of_log
from pymc_aft.kernels.elementary import add_multiple, dot, exp, total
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
    stiffness: Floats  # each innovation's prior precision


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
    log_scale, innovations = position[p + 1], position[p + 2 :]
    weights, scale = mixture_weights(basis, innovations), math.exp(log_scale)
    centre = dot(weights, basis.knots)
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
            force[p + 2 :], slope * scale * weights[j] * (basis.knots[j] - centre), basis.loadings[j]
        )
    for j in range(innovations.size):
        value -= 0.5 * target.stiffness[j] * innovations[j] ** 2
        force[p + 2 + j] -= target.stiffness[j] * innovations[j]
    here = log_density_of_log(target.scale_prior, log_scale)
    force[p + 1] += (log_density_of_log(target.scale_prior, log_scale + 1e-4) - here) / 1e-4
    return value + here


@allocating
def _add_row_forces(position: Floats, basis: Basis, target: Target, force: Floats) -> None:
    p, rows = target.design.shape
    points = basis.curves.shape[1] // 2
    weights = mixture_weights(basis, position[p + 2 :])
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
        narrow = b - a < 2.0  # Exact times and slivers are widened to two cells, as a density.
        if narrow:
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
        by_scale += (rise_a * (a - middle) - rise_b * (b - middle)) * inverse - narrow
        by_curve[cell_a] -= (1.0 - part_a) * inverse
        by_curve[next_a] -= part_a * inverse
        by_curve[cell_b] += (1.0 - part_b) * inverse
        by_curve[next_b] += part_b * inverse
    for c in range(p):
        force[c] += dot(shift, target.design[c])
    force[p] += by_level
    force[p + 1] += by_scale
    for j in range(weights.size):
        add_multiple(force[p + 2 :], weights[j] * (dot(by_curve, basis.curves[j]) - rows), basis.loadings[j])


@allocating
def leapfrog(
    position: Floats,
    momentum: Floats,
    mass_factor: Floats,
    step: float,
    steps: int,
    basis: Basis,
    target: Target,
) -> None:
    """Integrate in place. `momentum` is whitened by the mass matrix's Cholesky factor."""
    for turn in range(steps + 1):
        force = np.zeros(position.size)
        log_prior(position, basis, target, force)
        _add_row_forces(position, basis, target, force)
        solve_lower(mass_factor, force)
        add_multiple(momentum, 0.5 * step if turn in (0, steps) else step, force)
        if turn == steps or not math.isfinite(dot(momentum, momentum)):
            return
        velocity = momentum.copy()
        solve_upper(mass_factor, velocity)
        add_multiple(position, step, velocity)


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
