"""Metropolis-Hastings over the proposals of `jumps`, and the mixture's conjugate updates."""

import math
from typing import NamedTuple

import numpy as np

from pymc_aft.kernels.compiler import kernel
from pymc_aft.kernels.jumps import (
    BIRTH,
    CACHED,
    COMBINE,
    DEATH,
    MEAN,
    NOT_CACHED,
    SPLIT,
    VARIANCE,
    WALK,
    WEIGHT,
    MixturePrior,
    birth,
    combine,
    copy_components,
    death,
    log_prior_of_components,
    log_prior_of_count,
    reshape,
    sort_by_mean,
    split,
    walk,
)
from pymc_aft.kernels.rows import ALL_FRESH, Rows, cached_log_likelihood
from pymc_aft.kernels.streams import Stream, accepts, fill_uniform, gamma, normal, uniform
from pymc_aft.support.arrays import Floats


class Proposer(NamedTuple):
    """How moves are proposed, and the record of how they fared."""

    frequencies: Floats  # cumulative probabilities of MOVES; a jump and its reverse are equally likely
    smallest_step: float  # random-walk steps are log-uniform from this to about 2
    drift: float  # how far the auxiliary variables move between uses; at 1/2 they are independent
    memory: Floats  # (2, k_max + 1, 3): the auxiliary uniforms of a split and of a birth from each k
    uniforms: Floats  # (3,): those of the move in hand
    trial: Floats  # the proposed table
    counts: Floats  # (2, moves): proposed and accepted


@kernel
def _recall(proposer: Proposer, move: int, k: int, stream: Stream) -> None:
    """Take the auxiliary variables of a jump from k, after a wrapped step that keeps them uniform."""
    stored = proposer.memory[move // 2, k]
    for i in range(3):
        stored[i] = (stored[i] + proposer.drift * (2.0 * uniform(stream) - 1.0)) % 1.0
        proposer.uniforms[i] = stored[i]


@kernel
def _assign_cache(table: Floats, k: int, trial: Floats, trial_k: int) -> int:
    """Give the new components of the trial places that the current ones do not use, and list them."""
    fresh, place = 0, -1
    for j in range(trial_k):
        if trial[j, CACHED] == NOT_CACHED:
            taken = True
            while taken:
                place += 1
                taken = False
                for i in range(k):
                    taken |= table[i, CACHED] == place
            trial[j, CACHED] = place
            fresh = fresh * 4096 + place + 1
    return fresh


@kernel
def propose(
    table: Floats, k: int, prior: MixturePrior, proposer: Proposer, stream: Stream
) -> tuple[int, int, float, int]:
    """Write a proposal into `proposer.trial`.

    Returns the move, the proposed k, the log acceptance ratio short of the likelihoods, and the
    places in the cache that must be filled (see `cached_log_likelihood`).
    """
    choice, move = uniform(stream), 0
    while move < proposer.frequencies.size - 1 and choice > proposer.frequencies[move]:
        move += 1
    trial, uniforms = proposer.trial, proposer.uniforms
    trial_k = k + (move in (SPLIT, BIRTH)) - (move in (COMBINE, DEATH))
    if (
        not 1 <= trial_k < prior.log_count.size
        or prior.log_count[trial_k] == -math.inf
        or (move > WALK and k == 1)
    ):
        return move, k, -math.inf, 0
    proposer.counts[0, move] += 1.0
    copy_components(table, k, trial)
    if trial_k > k:
        _recall(proposer, move, k, stream)
    if move == SPLIT:
        trial_k, log_ratio = split(trial, k, uniforms, stream)
    elif move == COMBINE:
        trial_k, log_ratio = combine(trial, k, uniforms, stream)
    elif move == BIRTH:
        trial_k, log_ratio = birth(trial, k, uniforms, prior, stream)
    elif move == DEATH:
        trial_k, log_ratio = death(trial, k, uniforms, prior, stream)
    else:
        size = 2.0 * proposer.smallest_step ** uniform(stream)
        log_ratio = walk(trial, k, size, prior, stream) if move == WALK else reshape(trial, k, size, stream)
    log_ratio += log_prior_of_components(trial, trial_k, prior) - log_prior_of_components(table, k, prior)
    if trial_k != k:
        log_ratio += log_prior_of_count(trial_k, prior) - log_prior_of_count(k, prior)
    if not math.isfinite(log_ratio):
        return move, k, -math.inf, 0
    sort_by_mean(trial, trial_k)
    return move, trial_k, log_ratio, _assign_cache(table, k, trial, trial_k)


@kernel
def adopt(table: Floats, k: int, move: int, trial_k: int, proposer: Proposer, stream: Stream) -> None:
    """Make the trial the current mixture. A jump down remembers the way back up."""
    copy_components(proposer.trial, trial_k, table)
    proposer.counts[1, move] += 1.0
    if trial_k > k:
        fill_uniform(stream, proposer.memory[move // 2, k])
    elif trial_k < k:
        for i in range(3 if move == COMBINE else 2):
            proposer.memory[move // 2, trial_k, i] = proposer.uniforms[i]


@kernel
def prepare(table: Floats, k: int) -> None:
    """Sort the components and give each a place in the cache, before a run of moves."""
    sort_by_mean(table, k)
    for j in range(k):
        table[j, CACHED] = j


@kernel
def evaluate(table: Floats, k: int, fresh: int, rows: Rows) -> float:
    value = cached_log_likelihood(table, k, fresh, rows, np.int64(0), rows.observed)
    if rows.observed < rows.lower.size and not rows.counts.size:
        value -= cached_log_likelihood(table, k, fresh, rows, rows.observed, rows.lower.size)
    return value


@kernel
def run_moves(
    table: Floats, k: int, moves: int, prior: MixturePrior, proposer: Proposer, rows: Rows, stream: Stream
) -> int:
    """Make `moves` Metropolis-Hastings moves, leave the cache filled, and return k."""
    prepare(table, k)
    current = evaluate(table, k, np.int64(ALL_FRESH), rows)
    for _ in range(moves):
        move, trial_k, log_ratio, fresh = propose(table, k, prior, proposer, stream)
        if log_ratio > -math.inf:
            value = evaluate(proposer.trial, trial_k, fresh, rows)
            if accepts(stream, log_ratio + value - current):
                adopt(table, k, move, trial_k, proposer, stream)
                k, current = trial_k, value
    return k


@kernel
def draw_components(table: Floats, k: int, moments: Floats, prior: MixturePrior, stream: Stream) -> None:
    """Draw weights, variances and means given complete data. The table is left unsorted.

    `moments[j]` holds the count, sum and sum of squares of component j's errors about its mean.
    """
    mass = 0.0
    for j in range(k):
        count, first, second = moments[j, 0], moments[j, 1], moments[j, 2]
        table[j, WEIGHT] = gamma(stream, prior.concentration + count)
        mass += table[j, WEIGHT]
        variance = (prior.scale + 0.5 * second) / gamma(stream, prior.shape + 0.5 * count)
        precision = count / variance + 1.0 / prior.mean_variance
        pull = first / variance + (prior.mean - table[j, MEAN]) / prior.mean_variance
        table[j, MEAN] += pull / precision + normal(stream) / math.sqrt(precision)
        table[j, VARIANCE] = variance
    for j in range(k):
        table[j, WEIGHT] /= mass


@kernel
def draw_variance_scale(
    table: Floats, k: int, shape: float, hyper_shape: float, hyper_rate: float, stream: Stream
) -> float:
    """Draw eta ~ Gamma(g, h) given the k variances in use; the idle slots are integrated out."""
    rate = hyper_rate
    for j in range(k):
        rate += 1.0 / table[j, VARIANCE]
    return gamma(stream, hyper_shape + k * shape) / rate
