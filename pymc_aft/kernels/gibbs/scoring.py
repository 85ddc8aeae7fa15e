"""A scoring step for the coefficients and the mixture's level and spread (after Gamerman 1997).

It keeps their posterior given the mixture's shape and any effects, with times and components summed out.
Where most rows are right-censored, imputed times pin the coefficients, and this step frees them. It also
follows the ridge on which the coefficients grow with the error's spread.

The unknowns are the changes in the coefficients, in the level, and in the log of a stretch about that level.
"""

import math
from typing import NamedTuple

import numpy as np

from pymc_aft.kernels.cholesky import copy_shifted, factorise, solve_lower, solve_upper
from pymc_aft.kernels.compiler import allocating, kernel
from pymc_aft.kernels.elementary import add_multiple, dot, fill, total
from pymc_aft.kernels.gibbs.jumps import MEAN, VARIANCE, WEIGHT, MixturePrior, copy_components
from pymc_aft.kernels.gibbs.kinds import find_runs, probabilities_and_slopes
from pymc_aft.kernels.gibbs.linear import CoefficientPrior
from pymc_aft.kernels.gibbs.rows import logs_of_sums
from pymc_aft.kernels.laws.mixture import BLOCK
from pymc_aft.kernels.normal import TINY
from pymc_aft.kernels.streams import Stream, accepts, normal
from pymc_aft.support.arrays import Floats

Priors = tuple[CoefficientPrior, MixturePrior]  # Of the second, only the variances' is read.


class Regressed(NamedTuple):
    """Log times in (lower, upper], each its location plus a draw from the mixture."""

    lower: Floats
    upper: Floats
    design: Floats  # (coefficients, rows)
    location: Floats
    coefficients: Floats


@kernel
def _level(table: Floats, k: int) -> float:
    """The components' mean weighted by weight over variance, which a stretch about it leaves in place."""
    weighted = precision = 0.0
    for j in range(k):
        weighted += table[j, MEAN] * table[j, WEIGHT] / table[j, VARIANCE]
        precision += table[j, WEIGHT] / table[j, VARIANCE]
    return weighted / precision


@kernel
def _add_rows(table: Floats, k: int, rows: Regressed, work: Floats, system: Floats) -> float:
    """Add the scores to the last row of `system`, and their products above. Returns the log-likelihood."""
    p = rows.coefficients.size
    level = _level(table, k)
    terms, scores = work[:3], work[4:]
    value = 0.0
    for first in range(0, rows.lower.size, BLOCK):
        block = slice(first, first + BLOCK)
        lower, upper, location = rows.lower[block], rows.upper[block], rows.location[block]
        size = lower.size
        mass, by_level, by_stretch = work[3][:size], scores[p][:size], scores[p + 1][:size]
        for sums in (mass, by_level, by_stretch):
            fill(sums, 0.0)
        runs = find_runs(lower, upper)
        for j in range(k):
            weight, mean = table[j, WEIGHT], table[j, MEAN]
            probabilities_and_slopes(lower, upper, location, runs, mean, table[j, VARIANCE], terms)
            add_multiple(mass, weight, terms[0])
            add_multiple(by_level, weight, terms[1])
            add_multiple(by_stretch, weight * (mean - level), terms[1])
            add_multiple(by_stretch, weight, terms[2])
        for i in range(size):  # A row far in a tail gets no score, which changes only the proposal.
            inverse = 1.0 / mass[i] if mass[i] > TINY else 0.0
            by_level[i] *= inverse
            by_stretch[i] *= inverse
        logs_of_sums(table, k, lower, upper, location, mass[:0], mass)
        value += total(mass)
        for c in range(p):
            column, score = rows.design[c][first:], scores[c]
            for i in range(size):
                score[i] = column[i] * by_level[i]
        for c in range(p + 2):
            system[-1, c] += total(scores[c][:size])
            for d in range(c + 1):
                system[c, d] += dot(scores[c][:size], scores[d])
    return value


@kernel
def _add_prior(
    table: Floats, k: int, coefficients: Floats, priors: Priors, direction: Floats, system: Floats
) -> float:
    """The same for the prior, with the Jacobian of the stretch left out of the value."""
    linear, mixture = priors
    p = coefficients.size
    value = 0.0
    for c in range(p):
        gap = coefficients[c] - linear.means[c]
        value -= 0.5 * linear.precisions[c] * gap * gap
        system[-1, c] -= linear.precisions[c] * gap
        system[c, c] += linear.precisions[c]
        direction[c] = -linear.anchor[c]
    direction[p] = 1.0
    level = _level(table, k)
    for j in range(k):
        gap = table[j, MEAN] - linear.level - dot(linear.anchor, coefficients)
        direction[p + 1] = table[j, MEAN] - level
        value -= 0.5 * linear.level_precision * gap * gap
        add_multiple(system[-1], -linear.level_precision * gap, direction)
        for c in range(p + 2):
            add_multiple(system[c], linear.level_precision * direction[c], direction)
        ratio = mixture.scale / table[j, VARIANCE]
        value -= mixture.shape * math.log(table[j, VARIANCE]) + ratio  # of the log of the variance
        system[-1, p + 1] += 2.0 * (ratio - mixture.shape)
        system[p + 1, p + 1] += 4.0 * ratio
    system[-1, p + 1] += k - 1
    return value


@kernel
def _factorised(system: Floats) -> float:
    """Leave the information's factor L and, in the last row, L^-1 gradient. Returns log |L|, or NaN."""
    size = system.shape[1]
    if not factorise(system, size):
        return math.nan
    solve_lower(system, system[-1])
    log_determinant = 0.0
    for c in range(size):
        log_determinant += math.log(system[c, c])
    return log_determinant


@kernel
def _apply(change: Floats, table: Floats, k: int, rows: Regressed) -> None:
    p = rows.coefficients.size
    add_multiple(rows.coefficients, 1.0, change)
    for c in range(p):
        add_multiple(rows.location, change[c], rows.design[c])
    level, stretch = _level(table, k), math.exp(change[p + 1])
    for j in range(k):
        table[j, MEAN] = level + change[p] + stretch * (table[j, MEAN] - level)
        table[j, VARIANCE] *= stretch * stretch


@allocating
def scoring_step(
    table: Floats,
    k: int,
    rows: Regressed,
    priors: Priors,
    share: float,
    stream: Stream,
) -> tuple[bool, float]:
    """Returns whether it moved, and the log-likelihood where it ends.

    The proposal goes a `share` of Newton's step, with the noise that would keep a normal posterior.
    The information is the scores' sum of products, so it follows the mixture's shape.
    """
    size = rows.coefficients.size + 2
    work = np.empty((size + 4, BLOCK))
    here, there = np.zeros((size + 1, size)), np.zeros((size + 1, size))
    change, direction = np.empty(size), np.empty(size)
    noise = math.sqrt(share * (2.0 - share))
    current = _add_rows(table, k, rows, work, here)
    log_ratio = -current - _add_prior(table, k, rows.coefficients, priors, direction, here)
    log_ratio -= _factorised(here)
    for c in range(size):
        z = normal(stream)
        change[c] = share * here[-1, c] + noise * z
        log_ratio += 0.5 * z * z
    solve_upper(here, change)
    if not math.isfinite(log_ratio + total(change)):
        return False, current

    trial = np.empty((k, table.shape[1]))
    moved = Regressed(rows.lower, rows.upper, rows.design, np.empty(rows.lower.size), np.empty(size - 2))
    copy_components(table, k, trial)
    copy_shifted(rows.location, 0.0, moved.location)
    copy_shifted(rows.coefficients, 0.0, moved.coefficients)
    _apply(change, trial, k, moved)
    proposed = _add_rows(trial, k, moved, work, there)
    log_ratio += proposed + _add_prior(trial, k, moved.coefficients, priors, direction, there)
    log_ratio += _factorised(there) + (k - 1) * change[-1]
    for c in range(size):
        back = share * there[-1, c]
        for d in range(c, size):
            back += there[d, c] * change[d]
        log_ratio -= 0.5 * (back / noise) ** 2
    if not accepts(stream, log_ratio):
        return False, current
    _apply(change, table, k, rows)
    return True, proposed
