"""Censored rows under a changing normal mixture: a cached likelihood, and imputation from it."""

import math
from typing import NamedTuple

import numpy as np

from pymc_aft.kernels.compiler import allocating, kernel
from pymc_aft.kernels.elementary import add_multiple, dot, fill, log_add, total
from pymc_aft.kernels.gibbs.jumps import CACHED, MEAN, VARIANCE, WEIGHT
from pymc_aft.kernels.gibbs.kinds import find_runs, probabilities
from pymc_aft.kernels.laws.mixture import BLOCK, far_row, far_terms, take_logs
from pymc_aft.kernels.normal import TINY, far_truncated, truncated
from pymc_aft.kernels.streams import Stream, fill_uniform
from pymc_aft.support.arrays import Floats, Integers

ALL_FRESH = -1
CACHE_BASE = 4096  # More than any cache has places, so that two of them pack into one integer.


class Rows(NamedTuple):
    """Log times known to lie in (lower, upper], each its location plus a draw from the mixture."""

    lower: Floats
    upper: Floats
    location: Floats
    observed: int  # Rows from here on are unused.
    cache: Floats  # (places, rows): each component's probability of each row
    values: Floats  # each row's log-likelihood at the last evaluation
    counts: Floats  # how many rows each stands for, negative where its likelihood divides; empty for all 1
    cured: Floats  # the odds of a cure, which add to the probability of a window without end; or empty
    leans: Floats  # If there are any, each location is its lean times the mixture's mean.


@kernel
def _far_value(table: Floats, k: int, lower: float, upper: float, location: float) -> float:
    return far_row(lower, upper, location, 0.0, table[:k, WEIGHT], table[:k, MEAN], table[:k, VARIANCE])


@kernel
def _mix(table: Floats, k: int, cache: Floats, start: int, out: Floats) -> None:
    fill(out, 0.0)
    for j in range(k):
        add_multiple(out, table[j, WEIGHT], cache[int(table[j, CACHED])][start:])


@kernel
def logs_of_sums(
    table: Floats, k: int, lower: Floats, upper: Floats, location: Floats, cured: Floats, sums: Floats
) -> None:
    """Replace the rows' probabilities by their logs. Those too small to trust are computed again."""
    if take_logs(sums):
        for i in range(sums.size):
            if math.isnan(sums[i]):
                sums[i] = _far_value(table, k, lower[i], upper[i], location[i])
                if cured.size:
                    sums[i] = log_add(sums[i], math.log(cured[i]))


@kernel
def cached_log_likelihood(table: Floats, k: int, fresh: int, rows: Rows, start: int, stop: int) -> float:
    """The log-likelihood of rows start to stop, computing only the components that are new.

    `fresh` is ALL_FRESH, or holds up to two places in the cache as digits (place + 1) in CACHE_BASE.
    """
    if rows.leans.size:
        fresh = ALL_FRESH
        mean = 0.0
        for j in range(k):
            mean += table[j, WEIGHT] * table[j, MEAN]
        for i in range(start, stop):
            rows.location[i] = rows.leans[i] * mean
    result = 0.0
    for first in range(start, stop, 2 * BLOCK):
        block = slice(first, min(first + 2 * BLOCK, stop))
        lower, upper, location = rows.lower[block], rows.upper[block], rows.location[block]
        runs = find_runs(lower, upper) if fresh else (0, 0)
        for j in range(k):
            place = int(table[j, CACHED])
            if fresh == ALL_FRESH or place + 1 == fresh % CACHE_BASE or place + 1 == fresh // CACHE_BASE:
                out = rows.cache[place][block]
                probabilities(lower, upper, location, runs, table[j, MEAN], table[j, VARIANCE], out)
        values = rows.values[block]
        _mix(table, k, rows.cache, first, values)
        if rows.cured.size:
            add_multiple(values, 1.0, rows.cured[block])
        logs_of_sums(table, k, lower, upper, location, rows.cured[block], values)
        result += dot(values, rows.counts[block]) if rows.counts.size else total(values)
    return result


@allocating
def draw_truncated(
    lower: Floats, upper: Floats, centre: Floats, sd: Floats, stream: Stream, out: Floats
) -> None:
    """Draw each Normal(centre, sd) truncated to (lower, upper]."""
    uniforms = np.empty(out.size)
    fill_uniform(stream, uniforms)
    doubtful = 0
    for i in range(out.size):
        inverse_sd = 1.0 / sd[i]
        a, b = (lower[i] - centre[i]) * inverse_sd, (upper[i] - centre[i]) * inverse_sd
        x, mass = truncated(a, b, uniforms[i])
        doubtful += mass <= TINY
        value = min(max(centre[i] + sd[i] * x, lower[i]), upper[i])
        out[i] = value if mass > TINY else math.nan
    for i in range(out.size if doubtful else 0):
        if math.isnan(out[i]):
            x = far_truncated((lower[i] - centre[i]) / sd[i], (upper[i] - centre[i]) / sd[i], uniforms[i])
            out[i] = min(max(centre[i] + sd[i] * x, lower[i]), upper[i])


@kernel
def _far_allocation(
    table: Floats, k: int, lower: float, upper: float, location: float, uniform: float
) -> int:
    """`_allocate` in log space, for a row far in a tail."""
    whole = _far_value(table, k, lower, upper, location)
    for j in range(k - 1):
        term = far_terms(lower, upper, location + table[j, MEAN], table[j, VARIANCE])[0]
        uniform -= math.exp(math.log(table[j, WEIGHT]) + term - whole)
        if uniform < 0.0:
            return j
    return k - 1


@kernel
def _allocate(
    table: Floats, k: int, rows: Rows, first: int, stream: Stream, work: Floats, out: Integers
) -> None:
    """Draw each row's component, with chances in proportion to weight times cached probability."""
    uniforms, mass, rest = work[0][: out.size], work[1][: out.size], work[2][: out.size]
    fill_uniform(stream, uniforms)
    _mix(table, k, rows.cache, first, mass)
    for i in range(out.size):
        rest[i] = uniforms[i] * mass[i]
        out[i] = 0
    for j in range(k - 1):
        weight = table[j, WEIGHT]
        cached = rows.cache[int(table[j, CACHED])][first:]
        for i in range(out.size):
            rest[i] -= weight * cached[i]
            out[i] += rest[i] > 0.0
    for i in range(out.size):
        if not mass[i] > TINY:
            row = first + i
            out[i] = _far_allocation(
                table, k, rows.lower[row], rows.upper[row], rows.location[row], uniforms[i]
            )


@allocating
def impute(
    table: Floats,
    k: int,
    rows: Rows,
    start: int,
    stop: int,
    stream: Stream,
    allocation: Integers,
    times: Floats,
) -> Floats:
    """Draw each row's component and log time jointly. The cache must hold this mixture.

    Returns, for each component, the count, sum and sum of squares of its errors about its mean.
    """
    moments = np.zeros((k, 3))
    work = np.empty((3, BLOCK))
    sds = np.empty(k)
    for j in range(k):
        sds[j] = math.sqrt(table[j, VARIANCE])
    for first in range(start, stop, BLOCK):
        block = slice(first, min(first + BLOCK, stop))
        chosen, drawn, location = allocation[block], times[block], rows.location[block]
        if k > 1:
            _allocate(table, k, rows, first, stream, work, chosen)
        centre, sd = work[0], work[1]
        for i in range(chosen.size):
            j = chosen[i] = chosen[i] if k > 1 else 0
            centre[i] = location[i] + table[j, MEAN]
            sd[i] = sds[j]
        lower, upper = rows.lower[block], rows.upper[block]
        exact = find_runs(lower, upper)[0]
        for i in range(exact):
            drawn[i] = lower[i]
        draw_truncated(lower[exact:], upper[exact:], centre[exact:], sd[exact:], stream, drawn[exact:])
        for i in range(chosen.size):
            own = np.uint64(chosen[i])
            error = drawn[i] - centre[i]
            moments[own, 0] += 1.0
            moments[own, 1] += error
            moments[own, 2] += error * error
    return moments
