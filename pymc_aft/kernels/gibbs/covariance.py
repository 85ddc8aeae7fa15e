"""The covariance of normal effects, updated with the effects integrated out.

Given complete data a cluster enters only through Z'WZ and Z'We, so the marginal likelihood is
cheap, any prior will do, and a variance near zero is no trap.

A block of correlated effects has covariance F F' with F = basis * diag(sd) * R, where row i of R
is (sinh(x_i1), ..., sinh(x_i,i-1), 1) scaled to unit length. The coordinates form a lower
triangle: log sd on the diagonal and x below it.
"""

import math
from typing import NamedTuple

import numpy as np

from pymc_aft.kernels.cholesky import (
    copy_shifted,
    factorise,
    factorise_clusters,
    solve_lower,
    solve_lower_clusters,
    solve_upper,
)
from pymc_aft.kernels.compiler import allocating, kernel
from pymc_aft.kernels.elementary import dot, total
from pymc_aft.kernels.gibbs.densities import FIXED, log_density_of_log
from pymc_aft.kernels.laws.mixture import take_logs
from pymc_aft.kernels.streams import Stream, accepts, gamma, normal
from pymc_aft.support.arrays import Floats, Integers

SEPARATE, INVERSE_WISHART, HUANG_WAND = range(3)
_ACCEPTANCE = 0.44  # the best rate for a random walk in one dimension (Gelman, Roberts and Gilks 1996)


class CovariancePrior(NamedTuple):
    """Each array has one entry, or row, for each of the q effects."""

    block: Integers  # the first effect of this effect's block
    kind: Integers  # SEPARATE: a prior on each sd, and a uniform one on the correlation matrix
    freedom: Floats  # nu of the other two kinds
    scale: Floats  # (q, q): the inverse-Wishart's scale, or Huang and Wand's A on the diagonal
    sd: Floats  # (q, 4): see `densities`
    inverse_basis: Floats  # (q, q), with determinant 1


@kernel
def _members(prior: CovariancePrior, i: int) -> int:
    """The size of effect i's block."""
    count = 0
    for first in prior.block:
        count += first == prior.block[i]
    return count


@kernel
def _precision_and_prior(coordinates: Floats, prior: CovariancePrior, work: Floats) -> tuple[float, float]:
    """Leave the effects' precision in work[0]; return the log prior and the covariance's log determinant."""
    size = coordinates.shape[0]
    factor, inverse, own = work[1], work[2], work[3]
    value = log_determinant = 0.0
    for i in range(size):
        first = prior.block[i]
        members = _members(prior, i)
        length = 1.0
        for j in range(i):
            factor[i, j] = math.sinh(coordinates[i, j]) if j >= first else 0.0
            length += factor[i, j] ** 2
            value += 0.5 * math.log1p(factor[i, j] ** 2)
        factor[i, i] = 1.0
        for j in range(i + 1):
            factor[i, j] *= math.exp(coordinates[i, i]) / math.sqrt(length)
        log_square = 2.0 * coordinates[i, i] - math.log(length)
        log_determinant += log_square
        # The Jacobian from these coordinates is a power (members + 1) / 2 of the determinant.
        if prior.kind[i] == SEPARATE:
            log_sd_prior = log_density_of_log(prior.sd[i], coordinates[i, i])
            value += log_sd_prior - 0.5 * (members + 1) * math.log(length)
        else:
            freedom = prior.freedom[i] + (members - 1 if prior.kind[i] == HUANG_WAND else 0)
            value -= 0.5 * freedom * log_square
    for j in range(size):  # Row j of `inverse` is column j of the factor's inverse.
        for i in range(size):
            inverse[j, i] = i == j
        solve_lower(factor, inverse[j])
    for i in range(size):
        for j in range(size):
            own[i, j] = dot(inverse[i], inverse[j])
    for i in range(size):
        if prior.kind[i] == INVERSE_WISHART:
            value -= 0.5 * dot(prior.scale[i], own[i])
        elif prior.kind[i] == HUANG_WAND:
            rate = prior.freedom[i] * own[i, i] + 1.0 / prior.scale[i, i] ** 2
            value -= 0.5 * (prior.freedom[i] + _members(prior, i)) * math.log(rate)
    for i in range(size):
        for j in range(size):
            entry = 0.0
            for a in range(size):
                for b in range(size):
                    entry += prior.inverse_basis[a, i] * own[a, b] * prior.inverse_basis[b, j]
            work[0, i, j] = entry
    return value, log_determinant


@kernel
def _log_marginal(
    information: Floats, score: Floats, precision: Floats, factors: Floats, work: Floats
) -> float:
    """The clusters' marginal log-likelihood, short of the covariance's own determinant."""
    size = score.shape[0]
    factorise_clusters(information, precision, factors)
    for i in range(size):
        copy_shifted(score[i], 0.0, work[i])
    solve_lower_clusters(factors, work)
    value = 0.0
    for i in range(size):
        take_logs(factors[i, i])
        value += 0.5 * dot(work[i], work[i]) + total(factors[i, i])
    return value


@allocating
def redraw_covariance(coordinates: Floats, prior: CovariancePrior, effects: Floats, stream: Stream) -> None:
    """Independence Metropolis on the whole covariance, keeping its law given the effects.

    Where clusters are many it moves further than `update_covariance`. The proposal is the inverse-Wishart
    that a prior flat in log sd and sinh(x) would give, drawn by Bartlett's decomposition, so the true
    prior's density in those terms decides.
    """
    size, clusters = effects.shape
    scatter = np.empty((size, size))
    root = np.zeros((size, size))
    bartlett = np.zeros((size, size))
    for i in range(size):
        for j in range(i + 1):
            scatter[i, j] = scatter[j, i] = dot(effects[i], effects[j])
    for i in range(size):
        members = _members(prior, i)
        if clusters < members or prior.sd[i, 0] == FIXED:
            return
        # The precision is root'^-1 B'B root^-1, so the covariance's factor is root B^-1.
        bartlett[i, i] = math.sqrt(2.0 * gamma(stream, 0.5 * (clusters - members + 1 + i - prior.block[i])))
        for j in range(prior.block[i], i + 1):
            if j < i:
                bartlett[i, j] = normal(stream)
            for a in range(size):
                root[i, j] += prior.inverse_basis[i, a] * dot(scatter[a], prior.inverse_basis[j])
    if not factorise(root, size):
        return
    trial = np.zeros((size, size))
    work = np.zeros((4, size, size))
    log_ratio = 0.0
    for i in range(size):
        row = root[i]
        solve_upper(bartlett, row)
        trial[i, i] = 0.5 * math.log(dot(row, row))
        for j in range(prior.block[i], i):
            trial[i, j] = math.asinh(row[j] / row[i])
            log_ratio += math.log(math.cosh(coordinates[i, j]) / math.cosh(trial[i, j]))
    log_prior = _precision_and_prior(trial, prior, work)[0]
    log_ratio += log_prior - _precision_and_prior(coordinates, prior, work)[0]
    if accepts(stream, log_ratio):
        for i in range(size):
            copy_shifted(trial[i], 0.0, coordinates[i])


@allocating
def update_covariance(
    coordinates: Floats,
    prior: CovariancePrior,
    information: Floats,
    score: Floats,
    steps: Floats,
    passes: int,
    gain: float,
    stream: Stream,
    precision: Floats,
) -> float:
    """Random-walk Metropolis on each coordinate, keeping the covariance's law with effects integrated out.

    `information` is Z'WZ, shape (q, q, clusters), and `score` is Z'We, shape (q, clusters). While `gain`
    is positive, `steps` adapts. Writes the new precision and returns the share accepted.
    """
    size, clusters = score.shape
    small = np.zeros((4, size, size))
    factors = np.empty((size, size, clusters))
    work = np.empty((size, clusters))
    current = -math.inf
    proposed = 0
    accepted = 0
    for turn in range(-1, passes * size * size):  # Turn -1 evaluates the starting point.
        i = (turn // size) % size
        j = turn % size
        if turn >= 0 and (j > i or j < prior.block[i] or (i == j and prior.sd[i, 0] == FIXED)):
            continue
        before = coordinates[i, j]
        if turn >= 0:
            coordinates[i, j] += steps[i, j] * normal(stream)
        value, log_determinant = _precision_and_prior(coordinates, prior, small)
        value += _log_marginal(information, score, small[0], factors, work) - 0.5 * clusters * log_determinant
        taken = turn < 0 or accepts(stream, value - current)
        if taken:
            current = value if math.isfinite(value) else -math.inf
            for row in range(size):
                copy_shifted(small[0, row], 0.0, precision[row])
        else:
            coordinates[i, j] = before
        if turn >= 0:
            proposed = proposed + 1
            accepted = accepted + taken
            steps[i, j] *= math.exp(gain * (taken - _ACCEPTANCE))
    return accepted / max(proposed, 1)
