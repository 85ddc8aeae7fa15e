"""Metropolis-Hastings over the proposals of `jumps`, and the mixture's conjugate updates.

The former keep the mixture's posterior given the rows' locations, with times and components summed out.
"""

import math
from typing import NamedTuple

import numpy as np

from pymc_aft.kernels.compiler import kernel
from pymc_aft.kernels.gibbs import jumps
from pymc_aft.kernels.gibbs.jumps import CACHED, MEAN, NOT_CACHED, VARIANCE, WEIGHT, MixturePrior
from pymc_aft.kernels.gibbs.rows import ALL_FRESH, CACHE_BASE, Rows, cached_log_likelihood
from pymc_aft.kernels.streams import Stream, accepts, fill_uniform, gamma, normal, uniform
from pymc_aft.support.arrays import Floats


class Proposer(NamedTuple):
    """How moves are proposed, and the record of how they fared."""

    frequencies: Floats  # cumulative probabilities of MOVES; a jump and its reverse are equally likely
    smallest_step: float  # random-walk steps are log-uniform from this to about 2
    drift: float  # how far the auxiliary variables move between uses; at 1/2 they are independent
    memory: Floats  # (3, k_max + 1, 3): the auxiliary uniforms of a split, a birth and a bud from each k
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
    fresh = 0
    place = -1
    for j in range(trial_k):
        if trial[j, CACHED] == NOT_CACHED:
            taken = True
            while taken:
                place += 1
                taken = False
                for i in range(k):
                    taken |= table[i, CACHED] == place
            trial[j, CACHED] = place
            fresh = fresh * CACHE_BASE + place + 1
    return fresh


@kernel
def propose(
    table: Floats, k: int, prior: MixturePrior, proposer: Proposer, stream: Stream
) -> tuple[int, int, float, int]:
    """Write a proposal into `proposer.trial`.

    Returns the move, the proposed k, the log acceptance ratio short of the likelihoods, and the
    places in the cache that must be filled (see `cached_log_likelihood`).
    """
    choice = uniform(stream)
    move = 0
    while move < proposer.frequencies.size - 1 and choice > proposer.frequencies[move]:
        move += 1
    trial, uniforms = proposer.trial, proposer.uniforms
    trial_k = k + 1 - 2 * (move % 2) if move < jumps.WALK else k
    allowed = 1 <= trial_k < prior.log_count.size and prior.log_count[trial_k] > -math.inf
    if not allowed or (move in (jumps.RESHAPE, jumps.TILT) and k == 1):
        return move, k, -math.inf, 0
    proposer.counts[0, move] += 1.0
    jumps.copy_components(table, k, trial)
    if trial_k > k:
        _recall(proposer, move, k, stream)
    if move == jumps.SPLIT:
        trial_k, log_ratio = jumps.split(trial, k, uniforms, stream)
    elif move == jumps.COMBINE:
        trial_k, log_ratio = jumps.combine(trial, k, uniforms, stream)
    elif move == jumps.BIRTH:
        trial_k, log_ratio = jumps.birth(trial, k, uniforms, prior, stream)
    elif move == jumps.DEATH:
        trial_k, log_ratio = jumps.death(trial, k, uniforms, prior, stream)
    elif move == jumps.BUD:
        trial_k, log_ratio = jumps.bud(trial, k, uniforms, prior, stream)
    elif move == jumps.ABSORB:
        trial_k, log_ratio = jumps.absorb(trial, k, uniforms, prior, stream)
    elif move == jumps.REDRAW:
        log_ratio = jumps.redraw(trial, k, prior, stream)
    else:
        size = 2.0 * proposer.smallest_step ** uniform(stream)
        if move == jumps.WALK:
            log_ratio = jumps.walk(trial, k, size, prior, stream)
        elif move == jumps.TILT:
            log_ratio = jumps.tilt(trial, k, size, stream)
        else:
            log_ratio = jumps.reshape(trial, k, size, stream)
    log_prior = jumps.log_prior_of_components(trial, trial_k, prior)
    log_ratio += log_prior - jumps.log_prior_of_components(table, k, prior)
    if trial_k != k:
        log_ratio += jumps.log_prior_of_count(trial_k, prior) - jumps.log_prior_of_count(k, prior)
    if not math.isfinite(log_ratio):
        return move, k, -math.inf, 0
    jumps.sort_by_mean(trial, trial_k)
    return move, trial_k, log_ratio, _assign_cache(table, k, trial, trial_k)


@kernel
def adopt(table: Floats, k: int, move: int, trial_k: int, proposer: Proposer, stream: Stream) -> None:
    """Make the trial the current mixture. A jump down remembers the way back up."""
    jumps.copy_components(proposer.trial, trial_k, table)
    proposer.counts[1, move] += 1.0
    if trial_k > k:
        fill_uniform(stream, proposer.memory[move // 2, k])
    elif trial_k < k:
        for i in range(3 if move == jumps.COMBINE else 2):
            proposer.memory[move // 2, trial_k, i] = proposer.uniforms[i]


@kernel
def prepare(table: Floats, k: int) -> None:
    """Sort the components and give each a place in the cache, before a run of moves."""
    jumps.sort_by_mean(table, k)
    for j in range(k):
        table[j, CACHED] = j


@kernel
def evaluate(table: Floats, k: int, fresh: int, rows: Rows) -> float:
    return cached_log_likelihood(table, k, fresh, rows, np.int64(0), rows.observed)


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
        score = first / variance + (prior.mean - table[j, MEAN]) / prior.mean_variance
        table[j, MEAN] += score / precision + normal(stream) / math.sqrt(precision)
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
