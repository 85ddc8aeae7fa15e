"""The linear mixed model that remains once log times and components are imputed.

The unknowns of a block are the *changes* in the coefficients and component means. Column 0 of every
statistic is the residual, so that nothing large is subtracted; the unknowns follow it.
"""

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
from pymc_aft.kernels.elementary import LANES, add_lanes, add_multiple, dot, fill
from pymc_aft.kernels.jumps import MEAN, VARIANCE
from pymc_aft.kernels.streams import Stream, fill_normal, normal

_BLOCK = 64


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
    p, q, first = data.design.shape[0], clusters.design.shape[0], clusters.first
    used = 1 + p + k
    width = (used + q + LANES - 1) // LANES * LANES
    # A row of `block` is (e, x, the component's indicator, z).
    block, own_gram, sums = np.empty((_BLOCK, width)), np.zeros((used, width)), np.zeros((q, width))
    for begin in range(start, stop, _BLOCK):
        size = min(_BLOCK, stop - begin)
        fill(block.reshape(block.size), 0.0)
        for i in range(size):
            row = np.uint64(clusters.order[begin + i])
            j, g = data.allocation[row], np.uint64(clusters.index[row])
            residual = data.times[row] - data.location[row] - table[j, MEAN]
            for a in range(q):
                block[i, np.uint64(used + a)] = clusters.design[a, row]
                residual += clusters.design[a, row] * effects[np.uint64(first + a), g]
            for c in range(p):
                block[i, c + 1] = data.design[c, row]
            block[i, 0], block[i, 1 + p + j] = residual, 1.0
        for i in range(size):
            row = clusters.order[begin + i]
            j, g = data.allocation[row], clusters.index[row]
            weight = 1.0 / table[j, VARIANCE]
            for lane in range(0, p + 1, LANES):
                for c in range(max(lane, 1), p + 1):
                    add_lanes(own_gram, c * width + lane, weight * block[i, np.uint64(c)], block, i * width + lane)
            for lane in range(0, width, LANES):
                add_lanes(own_gram, (1 + p + j) * width + lane, weight, block, i * width + lane)
                for a in range(q):
                    add_lanes(sums, a * width + lane, weight * block[i, np.uint64(used + a)], block, i * width + lane)
            if begin + i + 1 == stop or clusters.index[clusters.order[begin + i + 1]] != g:
                for a in range(q):
                    effect, cluster = np.uint64(first + a), np.uint64(g)
                    for c in range(used):
                        statistics.cross[np.uint64(column + c - 1 if c else 0), effect, cluster] = sums[a, c]
                        sums[a, c] = 0.0
                    for b in range(q):
                        statistics.information[effect, np.uint64(first + b), cluster] = sums[a, used + b]
                        sums[a, used + b] = 0.0
    for c in range(1, used):
        for d in range(c + 1):
            gram[column + c - 1, column + d - 1 if d else 0] += own_gram[c, d]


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
    for begin in range(start, stop, 16 * _BLOCK):
        block = out[begin : min(begin + 16 * _BLOCK, stop)]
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
