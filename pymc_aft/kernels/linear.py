"""The linear mixed model that remains once log times and components are imputed.

The unknowns of a block are the *changes* in the coefficients and component means. Column 0 of every
statistic is the residual, so that nothing large is subtracted; the unknowns follow it.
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
    solve_upper_clusters,
)
from pymc_aft.kernels.compiler import Floats, Integers, kernel
from pymc_aft.kernels.elementary import add_multiple, dot, fill
from pymc_aft.kernels.jumps import MEAN, VARIANCE
from pymc_aft.kernels.rows import draw_truncated
from pymc_aft.kernels.streams import Stream, fill_normal, normal

_BLOCK = 256


class Completed(NamedTuple):
    """One regression's rows with their imputed values."""

    design: Floats  # (coefficients, rows)
    location: Floats  # the linear predictor, effects included
    times: Floats  # log times
    allocation: Integers


class Clusters(NamedTuple):
    """How one regression's rows meet a grouping."""

    order: Integers  # the rows, sorted by cluster
    index: Integers  # each row's cluster
    design: Floats  # (effects, rows)
    first: int  # where this regression's effects start among the grouping's


class Statistics(NamedTuple):
    information: Floats  # Z'WZ, shape (q, q, clusters)
    cross: Floats  # Z'W(e, X), shape (columns, q, clusters)


class CoefficientPrior(NamedTuple):
    """Independent normals on the coefficients, and on each component's mean less anchor'beta."""

    means: Floats
    precisions: Floats
    anchor: Floats
    level: float
    level_precision: float


@kernel
def accumulate(
    data: Completed,
    table: Floats,
    k: int,
    clusters: Clusters,
    effects: Floats,
    span: tuple[int, int, int],
    statistics: Statistics,
    gram: Floats,
) -> None:
    """Add rows to the statistics and to the lower triangle of gram = (e, X)'W(e, X).

    `span` is the first and last position in `clusters.order`, then this regression's first column.
    The residual e has `effects` added back, because they are to be integrated out.
    """
    start, stop, column = span
    p, q = data.design.shape[0], clusters.design.shape[0]
    information, cross, first = statistics.information, statistics.cross, clusters.first
    plain, weighted = np.empty((p + 1, _BLOCK)), np.empty((p + 1, _BLOCK))
    by_component, weights, row_values = np.zeros((k, p + 2)), np.empty(k), np.empty(p + 1)
    for j in range(k):
        weights[j] = 1.0 / table[j, VARIANCE]
    for begin in range(start, stop, _BLOCK):
        size = min(_BLOCK, stop - begin)
        for i in range(size):
            row = np.uint64(clusters.order[begin + i])
            j, g = np.uint64(data.allocation[row]), np.uint64(clusters.index[row])
            residual = data.times[row] - data.location[row] - table[j, MEAN]
            for a in range(q):
                residual += clusters.design[a, row] * effects[first + a, g]
            weight = weights[j]
            for c in range(p + 1):
                value = data.design[c - 1, row] if c else residual
                plain[c, i] = value
                weighted[c, i] = row_values[c] = weight * value
                by_component[j, c] += weight * value
            by_component[j, p + 1] += weight
            for a in range(q):
                z = clusters.design[a, row]
                if z != 0.0:
                    effect = np.uint64(first + a)
                    cross[0, effect, g] += z * row_values[0]
                    for c in range(p):
                        cross[np.uint64(column + c), effect, g] += z * row_values[c + 1]
                    cross[np.uint64(column + p) + j, effect, g] += z * weight
                    for b in range(a + 1):
                        information[effect, np.uint64(first + b), g] += z * weight * clusters.design[b, row]
        for c in range(1, p + 1):
            for d in range(c + 1):
                gram[column + c - 1, column + d - 1 if d else 0] += dot(plain[c][:size], weighted[d])
    for j in range(k):
        own = column + p + j
        gram[own, own] += by_component[j, p + 1]
        for d in range(p + 1):
            gram[own, column + d - 1 if d else 0] += by_component[j, d]


@kernel
def add_prior(
    prior: CoefficientPrior, coefficients: Floats, table: Floats, k: int, column: int, gram: Floats
) -> None:
    """Add the prior of one regression's changes to the lower triangle of gram."""
    p = coefficients.size
    for c in range(p):
        gram[column + c, column + c] += prior.precisions[c]
        gram[column + c, 0] += prior.precisions[c] * (prior.means[c] - coefficients[c])
    level = prior.level + dot(prior.anchor, coefficients)
    for j in range(k):
        own, pull = column + p + j, prior.level_precision * (level - table[j, MEAN])
        gram[own, own] += prior.level_precision
        gram[own, 0] += pull
        for c in range(p):
            gram[own, column + c] -= prior.level_precision * prior.anchor[c]
            gram[column + c, 0] -= pull * prior.anchor[c]
            for d in range(c + 1):
                gram[column + c, column + d] += prior.level_precision * prior.anchor[c] * prior.anchor[d]


@kernel
def draw_block(
    statistics: Statistics, gram: Floats, precision: Floats, stream: Stream, change: Floats, effects: Floats
) -> bool:
    """Draw the changes with the effects integrated out, then the effects. Spends the statistics.

    When a component's variance is tiny the Schur complement cancels. The changes are then left at
    zero and False is returned, which is still exact: the test reads only what is conditioned on.
    """
    size, cross = change.size, statistics.cross
    factors = np.empty(statistics.information.shape)
    factorise_clusters(statistics.information, precision, factors)
    for c in range(size + 1):
        solve_lower_clusters(factors, cross[c])
    flat = cross.reshape(size + 1, effects.size)
    matrix = np.empty((size, size))
    for c in range(size):
        change[c] = gram[c + 1, 0] - dot(flat[c + 1], flat[0])
        for d in range(c + 1):
            matrix[c, d] = gram[c + 1, d + 1] - dot(flat[c + 1], flat[d + 1])
    sound = factorise(matrix, size)
    for c in range(size):
        sound &= matrix[c, c] ** 2 > 1e-11 * gram[c + 1, c + 1]
    if sound:
        solve_lower(matrix, change)
        for c in range(size):
            change[c] += normal(stream)
        solve_upper(matrix, change)
    else:
        fill(change, 0.0)
    drawn = effects.reshape(effects.size)
    fill_normal(stream, drawn)
    for c in range(size + 1):
        add_multiple(drawn, -change[c - 1] if c else 1.0, flat[c])
    solve_upper_clusters(factors, effects)
    return sound


@kernel
def predict(design: Floats, coefficients: Floats, offset: Floats, start: int, stop: int, out: Floats) -> None:
    for begin in range(start, stop, 4 * _BLOCK):
        block = out[begin : min(begin + 4 * _BLOCK, stop)]
        copy_shifted(offset[begin:], 0.0, block)
        for c in range(coefficients.size):
            add_multiple(block, coefficients[c], design[c][begin:])


@kernel
def add_effects(clusters: Clusters, effects: Floats, start: int, stop: int, out: Floats) -> None:
    index, block = clusters.index[start:stop], out[start:stop]
    for a in range(clusters.design.shape[0]):
        values, design = effects[clusters.first + a], clusters.design[a][start:stop]
        for i in range(block.size):
            block[i] += design[i] * values[np.uint64(index[i])]


@kernel
def cluster_room(index: Integers, lower: Floats, upper: Floats, times: Floats, intercepts: Floats) -> Floats:
    """Shape (2, clusters): the bounds within which each intercept can move, carrying its rows' times."""
    room = np.empty((2, intercepts.size))
    fill(room[0], -math.inf)
    fill(room[1], math.inf)
    for i in range(index.size):
        g = np.uint64(index[i])
        room[0, g] = max(room[0, g], lower[i] - times[i])
        room[1, g] = min(room[1, g], upper[i] - times[i])
    for g in range(intercepts.size):
        room[0, g] = intercepts[g] + min(room[0, g], 0.0)
        room[1, g] = intercepts[g] + max(room[1, g], 0.0)
    return room


@kernel
def slide_intercepts(
    data: Completed,
    lower: Floats,
    upper: Floats,
    index: Integers,
    effects: Floats,
    which: int,
    precision: Floats,
    stream: Stream,
) -> None:
    """Redraw each cluster's intercept with its rows' errors, rather than their times, held fixed.

    Where windows are wide against the error, imputed times pin an intercept and it pins them. This
    move carries both at once.
    """
    intercepts = effects[which]
    room = cluster_room(index, lower, upper, data.times, intercepts)
    centre, sd, drawn = np.zeros(intercepts.size), np.empty(intercepts.size), np.empty(intercepts.size)
    fill(sd, 1.0 / math.sqrt(precision[which, which]))
    for a in range(effects.shape[0]):
        if a != which:
            add_multiple(centre, -precision[which, a] / precision[which, which], effects[a])
    draw_truncated(room[0], room[1], centre, sd, stream, drawn)
    for i in range(index.size):
        g = np.uint64(index[i])
        data.times[i] = min(max(data.times[i] + (drawn[g] - intercepts[g]), lower[i]), upper[i])
        data.location[i] += drawn[g] - intercepts[g]
    copy_shifted(drawn, 0.0, intercepts)
