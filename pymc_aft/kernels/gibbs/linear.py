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
from pymc_aft.kernels.compiler import allocating, inlined, kernel
from pymc_aft.kernels.elementary import add_multiple, dot, fill
from pymc_aft.kernels.gibbs.jumps import MEAN, VARIANCE
from pymc_aft.kernels.lanes import LANES, load, repeated, store
from pymc_aft.kernels.streams import Stream, fill_normal, normal
from pymc_aft.support.arrays import Floats, Integers

_BLOCK = 64  # rows gathered at a time, to stay in the first-level cache
_RUN = 16  # rows summed at a time: short sums overlap in the processor, and a long one waits on itself
_CANCELLED = 1e-11  # A pivot that keeps less of its diagonal entry than this has under five digits left.


class Completed(NamedTuple):
    """One regression's rows with their imputed values."""

    design: Floats  # (coefficients, rows)
    location: Floats  # the linear predictor, effects included
    times: Floats  # log times
    allocation: Integers


class Clusters(NamedTuple):
    """How one regression's rows meet a grouping."""

    order: Integers  # the rows, sorted by cluster
    cluster: Integers  # each row's cluster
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
def _gather(
    data: Completed,
    table: Floats,
    used: int,
    clusters: Clusters,
    effects: Floats,
    rows: Integers,
    block: Floats,
) -> None:
    """For each of `rows`, over its sd: e, x, its component's indicator and, from column `used` on, z."""
    p, q = data.design.shape[0], clusters.design.shape[0]
    for i in range(rows.size):
        row = np.uint64(rows[i])
        j = data.allocation[row]
        g = np.uint64(clusters.cluster[row])
        residual = data.times[row] - data.location[row] - table[j, MEAN]
        root = 1.0 / math.sqrt(table[j, VARIANCE])
        for a in range(q):
            block[i, np.uint64(used + a)] = root * clusters.design[a, row]
            residual += clusters.design[a, row] * effects[np.uint64(clusters.first + a), g]
        for c in range(p):
            block[i, c + 1] = root * data.design[c, row]
        block[i, 0] = root * residual
        if used > 1:
            block[i, 1 + p + j] = root


@inlined
def _add_products(
    target: Floats, at: int, block: Floats, column: int, lane: int, first: int, last: int
) -> None:
    """target.flat[at : at + LANES] += block[first:last, column] @ block[first:last, lane : lane + LANES]."""
    running = load(target, at)
    for i in range(first, last):
        factor = repeated(block, block[np.uint64(i), np.uint64(column)])
        running = running + factor * load(block, i * block.shape[1] + lane)
    store(target, at, running)


@kernel
def _store_cluster(
    sums: Floats, used: int, column: int, first: int, cluster: int, statistics: Statistics
) -> None:
    g = np.uint64(cluster)
    for a in range(sums.shape[0]):
        effect = np.uint64(first + a)
        for c in range(used):
            statistics.cross[np.uint64(column + c - 1 if c else 0), effect, g] = sums[a, c]
        for b in range(sums.shape[0]):
            statistics.information[effect, np.uint64(first + b), g] = sums[a, np.uint64(used + b)]
        fill(sums[a], 0.0)


@kernel
def _add_block(
    clusters: Clusters, rows: Integers, column: int, work: tuple[Floats, ...], statistics: Statistics
) -> None:
    """Add the gathered rows. `rows` runs on to the end of the span, to show where a cluster ends."""
    block, gram, sums = work
    size = min(block.shape[0], rows.size)
    used, width = gram.shape
    for first in range(0, size, _RUN):
        for lane in range(0, used, LANES):
            for c in range(lane, used):
                _add_products(gram, c * width + lane, block, c, lane, first, min(first + _RUN, size))
    first = 0
    for i in range(size if sums.shape[0] else 0):
        g = clusters.cluster[np.uint64(rows[i])]
        ends = i + 1 == rows.size or clusters.cluster[np.uint64(rows[i + 1])] != g
        if ends or i + 1 == size:
            for lane in range(0, width, LANES):
                for a in range(sums.shape[0]):
                    _add_products(sums, a * width + lane, block, used + a, lane, first, i + 1)
            first = i + 1
        if ends:
            _store_cluster(sums, used, column, clusters.first, g, statistics)


@allocating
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
    The residual e has `effects` added back, because they are to be integrated out. With no design and
    k = 0, only what the effects need is gathered.
    """
    start, stop, column = span
    used = 1 + data.design.shape[0] + k
    q = clusters.design.shape[0]
    width = (used + q + LANES - 1) // LANES * LANES
    block = np.empty((_BLOCK, width))
    own_gram = np.zeros((used, width))
    sums = np.zeros((q, width))
    for begin in range(start, stop, _BLOCK):
        rows = clusters.order[begin:stop]
        fill(block.reshape(block.size), 0.0)
        _gather(data, table, used, clusters, effects, rows[:_BLOCK], block)
        _add_block(clusters, rows, column, (block, own_gram, sums), statistics)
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
        own = column + p + j
        score = prior.level_precision * (level - table[j, MEAN])
        gram[own, own] += prior.level_precision
        gram[own, 0] += score
        for c in range(p):
            gram[own, column + c] -= prior.level_precision * prior.anchor[c]
            gram[column + c, 0] -= score * prior.anchor[c]
            for d in range(c + 1):
                gram[column + c, column + d] += prior.level_precision * prior.anchor[c] * prior.anchor[d]


@allocating
def draw_block(
    statistics: Statistics, gram: Floats, precision: Floats, stream: Stream, change: Floats, effects: Floats
) -> bool:
    """Draw the changes with the effects integrated out, then the effects. Spends the statistics.

    That is one Gibbs draw of both (Chib and Carlin 1999), so their correlation does not slow the chain.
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
        sound &= matrix[c, c] ** 2 > _CANCELLED * gram[c + 1, c + 1]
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
    index, block = clusters.cluster[start:stop], out[start:stop]
    for a in range(clusters.design.shape[0]):
        values = effects[clusters.first + a]
        design = clusters.design[a][start:stop]
        for i in range(block.size):
            block[i] += design[i] * values[np.uint64(index[i])]
