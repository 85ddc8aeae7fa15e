"""Effects as standard variables: each is its approximate conditional mean plus its sd times one.

A cluster's log-likelihood is taken to be t'b - b'Hb / 2, where t is linear in the other quantities. With
the prior's precision added, H + Lambda = CC', and b = C'^-1 (C^-1 t + u). The Jacobian is 1 / det C, so
the posterior of u is exact however poor the approximation. Arrays keep the cluster as their last axis.
"""

import math
from typing import NamedTuple

from pymc_aft.kernels.cholesky import (
    copy_shifted,
    factorise_clusters,
    solve_lower_clusters,
    solve_upper_clusters,
)
from pymc_aft.kernels.compiler import kernel
from pymc_aft.kernels.elementary import add_multiple, dot, log, total
from pymc_aft.support.arrays import Floats, Integers


class Approximation(NamedTuple):
    """t = intercept - responses' quantities[sources] - (a sparse matrix) quantities."""

    information: Floats  # H, shape (q, q, clusters)
    intercept: Floats  # (q * clusters,)
    sources: Integers  # the coefficients and the law's parameters
    responses: Floats  # (sources, q * clusters)
    rows: Integers  # of the sparse matrix's entries, which stand for coarser groupings' effects
    columns: Integers
    entries: Floats


class Work(NamedTuple):
    """What the way out leaves for the way back."""

    factors: Floats  # C, with its diagonal inverted
    vectors: Floats  # (2, q, clusters): C^-1 t, and one to spare
    matrices: Floats  # (2, q, q, clusters)


@kernel
def _copy(source: Floats, target: Floats) -> None:
    for i in range(len(target)):
        copy_shifted(source[i], 0.0, target[i])


@kernel
def to_effects(
    fit: Approximation, work: Work, quantities: Floats, precision: Floats, standard: Floats, effects: Floats
) -> float:
    """Write the effects, shape (q, clusters). Returns the log Jacobian."""
    size, clusters = effects.shape
    centre = work.vectors[0]
    logs = work.vectors[1, 0]
    log_jacobian = 0.0
    for i in range(size):
        copy_shifted(fit.intercept[i * clusters :], 0.0, centre[i])
        for j in range(fit.sources.size):
            add_multiple(centre[i], -quantities[fit.sources[j]], fit.responses[j][i * clusters :])
    flat = centre.reshape(-1)
    for n in range(fit.entries.size):
        flat[fit.rows[n]] -= fit.entries[n] * quantities[fit.columns[n]]
    factorise_clusters(fit.information, precision, work.factors)
    solve_lower_clusters(work.factors, centre)
    for i in range(size):
        own, mean, deviation, diagonal = effects[i], centre[i], standard[i], work.factors[i, i]
        for g in range(clusters):
            own[g] = mean[g] + deviation[g]
            logs[g] = log(diagonal[g])
        log_jacobian += total(logs)
    solve_upper_clusters(work.factors, effects)
    return log_jacobian


@kernel
def pull_back(
    fit: Approximation,
    work: Work,
    standard: Floats,
    by_effects: Floats,
    by_standard: Floats,
    by_precision: Floats,
    by_quantities: Floats,
) -> None:
    """Given the gradient by the effects, write that by the standard variables and add to the other two.

    The log Jacobian's is included. That by H + Lambda is -C'^-1 N C^-1, from the derivative of a
    Cholesky factor, where N is as built below.
    """
    (size, clusters), centre, by_centre = standard.shape, work.vectors[0], work.vectors[1]
    middle, turned = work.matrices[0], work.matrices[1]
    _copy(by_effects, by_standard)
    solve_lower_clusters(work.factors, by_standard)
    _copy(by_standard, by_centre)
    solve_upper_clusters(work.factors, by_centre)
    flat = by_centre.reshape(-1)
    for j in range(fit.sources.size):
        by_quantities[fit.sources[j]] -= dot(flat, fit.responses[j])
    for n in range(fit.entries.size):
        by_quantities[fit.columns[n]] -= fit.entries[n] * flat[fit.rows[n]]
    for i in range(size):
        for j in range(size):
            entry, mean, deviation, slope = middle[i, j], centre[i], standard[i], by_standard[j]
            share = (i > j) + 0.5 * (i == j)
            own = 0.5 * (i == j)
            for g in range(clusters):
                entry[g] = (mean[g] + share * deviation[g]) * slope[g] + own
        solve_upper_clusters(work.factors, middle[i])
    for j in range(size):
        for i in range(size):
            copy_shifted(middle[i, j], 0.0, turned[j, i])
        solve_upper_clusters(work.factors, turned[j])
        for i in range(size):
            by_precision[i, j] -= total(turned[j, i])


@kernel
def normal_prior(precision: Floats, effects: Floats, by_precision: Floats, by_effects: Floats) -> float:
    """The effects' log density less that at zero. Adds its gradient."""
    value = 0.0
    for i in range(len(effects)):
        for j in range(len(effects)):
            products = dot(effects[i], effects[j])
            value -= 0.5 * precision[i, j] * products
            by_precision[i, j] -= 0.5 * products
            add_multiple(by_effects[i], -precision[i, j], effects[j])
    return value


@kernel
def log_gamma_prior(precision: Floats, effects: Floats, by_precision: Floats, by_effects: Floats) -> float:
    """The same for the logs of gamma frailties, whose shape is `precision`."""
    excess = 0.0
    for g in range(effects.shape[1]):
        rise = math.expm1(effects[0, g])
        excess += rise - effects[0, g]
        by_effects[0, g] -= precision[0, 0] * rise
    by_precision[0, 0] -= excess
    return -precision[0, 0] * excess
