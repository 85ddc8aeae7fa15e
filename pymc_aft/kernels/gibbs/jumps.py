"""Proposals for a normal mixture with an unknown number of components (Richardson and Green 1997).

A mixture is a table whose first k rows are its components, sorted by mean. Each proposal edits a
copy of the table and returns the new k with the log of (reverse proposal density / forward proposal
density * Jacobian). Rows are never allocated to components, so a jump is judged on the
observed-data likelihood alone.
"""

import math
from typing import NamedTuple

from pymc_aft.kernels.compiler import kernel
from pymc_aft.kernels.normal import quantile, tail_and_density
from pymc_aft.kernels.streams import Stream, below, gamma, normal, uniform
from pymc_aft.support.arrays import Floats

# Columns of the table. CACHED says where the component's row probabilities are kept.
WEIGHT, MEAN, VARIANCE, CACHED = range(4)
NOT_CACHED = -1.0

# The jumps come first, each up followed by its reverse.
MOVES = ("split", "combine", "birth", "death", "bud", "absorb", "walk", "reshape", "redraw", "tilt")
SPLIT, COMBINE, BIRTH, DEATH, BUD, ABSORB, WALK, RESHAPE, REDRAW, TILT = range(len(MOVES))
# The shares of walks that move a weight, and that move either a weight or a mean on the prior's scale.
_WEIGHT_WALKS, _WEIGHT_OR_FAR_WALKS = 0.3, 0.5


class MixturePrior(NamedTuple):
    """Weights ~ Dirichlet(delta), means ~ Normal(xi, kappa), variances ~ InverseGamma(zeta, eta)."""

    log_count: Floats  # log P(k) for k = 0, ..., k_max
    concentration: float  # delta
    mean: float  # xi
    mean_variance: float  # kappa
    shape: float  # zeta
    scale: float  # eta


@kernel
def _log_component_kernel(mean: float, variance: float, prior: MixturePrior) -> float:
    distance = (mean - prior.mean) ** 2 / prior.mean_variance
    return -0.5 * distance - (prior.shape + 1.0) * math.log(variance) - prior.scale / variance


@kernel
def _log_component_constant(prior: MixturePrior) -> float:
    normal_part = -0.5 * math.log(2 * math.pi * prior.mean_variance)
    return normal_part + prior.shape * math.log(prior.scale) - math.lgamma(prior.shape)


@kernel
def log_component_prior(mean: float, variance: float, prior: MixturePrior) -> float:
    return _log_component_kernel(mean, variance, prior) + _log_component_constant(prior)


@kernel
def log_prior_of_count(k: int, prior: MixturePrior) -> float:
    """The factors of the prior that only k changes. Sorting the components brings k! into it."""
    delta = prior.concentration
    value = prior.log_count[k] + math.lgamma(k + 1.0) + math.lgamma(k * delta) - k * math.lgamma(delta)
    return value + k * _log_component_constant(prior)


@kernel
def log_prior_of_components(table: Floats, k: int, prior: MixturePrior) -> float:
    """The rest of the prior."""
    value = 0.0
    for j in range(k):
        if not (table[j, WEIGHT] > 0.0 and table[j, VARIANCE] > 0.0):
            return -math.inf
        if prior.concentration != 1.0:
            value += (prior.concentration - 1.0) * math.log(table[j, WEIGHT])
        value += _log_component_kernel(table[j, MEAN], table[j, VARIANCE], prior)
    return value


@kernel
def sort_by_mean(table: Floats, k: int) -> None:
    for last in range(1, k):
        j = last
        while j > 0 and table[j - 1, MEAN] > table[j, MEAN]:
            for column in range(4):
                table[j - 1, column], table[j, column] = table[j, column], table[j - 1, column]
            j -= 1


@kernel
def copy_components(source: Floats, k: int, target: Floats) -> None:
    for j in range(k):
        for column in range(4):
            target[j, column] = source[j, column]


@kernel
def _put(table: Floats, j: int, weight: float, mean: float, variance: float) -> None:
    table[j, WEIGHT], table[j, MEAN], table[j, VARIANCE] = weight, mean, variance
    table[j, CACHED] = NOT_CACHED


@kernel
def _remove(table: Floats, k: int, j: int) -> None:
    for column in range(4):
        table[j, column] = table[k - 1, column]


@kernel
def _divide(table: Floats, i: int, j: int, whole: tuple[float, ...], shares: tuple[float, ...]) -> None:
    """Write into rows i and j two components with the weight, mean and variance of `whole`.

    `shares` are Richardson and Green's u1, u2 and u3: of the weight, of the sd and of the variance within.
    """
    weight, mean, variance = whole
    share, gap, variance_share = shares
    odds = math.sqrt((1.0 - share) / share)
    distance = gap * math.sqrt(variance)
    within = (1.0 - gap * gap) * variance
    _put(table, i, weight * share, mean - distance * odds, within * variance_share / share)
    rest = 1.0 - share
    _put(table, j, weight * rest, mean + distance / odds, within * (1.0 - variance_share) / rest)


@kernel
def _unite(table: Floats, i: int, j: int) -> tuple[tuple[float, ...], tuple[float, ...]]:
    """The inverse of `_divide`."""
    weight = table[i, WEIGHT] + table[j, WEIGHT]
    share = table[i, WEIGHT] / weight
    distance = table[j, MEAN] - table[i, MEAN]
    within = share * table[i, VARIANCE] + (1.0 - share) * table[j, VARIANCE]
    variance = within + share * (1.0 - share) * distance * distance
    gap = distance * math.sqrt(share * (1.0 - share) / variance)
    whole = (weight, table[i, MEAN] + (1.0 - share) * distance, variance)
    return whole, (share, gap, share * table[i, VARIANCE] / within)


@kernel
def _log_split_jacobian(whole: tuple[float, ...], shares: tuple[float, ...]) -> float:
    weight, _, variance = whole
    share, gap, _ = shares
    return math.log(weight * (1.0 - gap * gap)) + 1.5 * math.log(variance / (share * (1.0 - share)))


@kernel
def _log_split_ratio(k: int, whole: tuple[float, ...], shares: tuple[float, ...]) -> float:
    """A split of one of k components by three uniforms; any of the k (k + 1) / 2 pairs may then combine."""
    return _log_split_jacobian(whole, shares) - math.log(0.5 * (k + 1))


@kernel
def _pick_two(k: int, stream: Stream) -> tuple[int, int]:
    i = below(stream, k)
    return i, (i + 1 + below(stream, k - 1)) % k


@kernel
def _pick_pair(k: int, stream: Stream) -> tuple[int, int]:
    i, j = _pick_two(k, stream)
    return min(i, j), max(i, j)


@kernel
def split(table: Floats, k: int, uniforms: Floats, stream: Stream) -> tuple[int, float]:
    """Unlike Richardson and Green's, the two may straddle other means, as two tails do a narrow core."""
    j = below(stream, k)
    whole = (table[j, WEIGHT], table[j, MEAN], table[j, VARIANCE])
    shares = (uniforms[0], uniforms[1], uniforms[2])
    _divide(table, j, k, whole, shares)
    return k + 1, _log_split_ratio(k, whole, shares)


@kernel
def combine(table: Floats, k: int, uniforms: Floats, stream: Stream) -> tuple[int, float]:
    """Leaves in `uniforms` the numbers with which `split` would undo the move."""
    i, j = _pick_pair(k, stream)
    whole, shares = _unite(table, i, j)
    _put(table, i, *whole)
    _remove(table, k, j)
    uniforms[0], uniforms[1], uniforms[2] = shares
    return k - 1, -_log_split_ratio(k - 1, whole, shares)


@kernel
def _log_birth_ratio(k: int, weight: float, mean: float, variance: float, prior: MixturePrior) -> float:
    """A birth from k components; any of the k + 1 may then die."""
    jacobian = (k - 1) * math.log1p(-weight)
    forward = math.log(k) + (k - 1) * math.log1p(-weight) + log_component_prior(mean, variance, prior)
    return jacobian - forward - math.log(k + 1.0)


@kernel
def _from_prior(level: float, prior: MixturePrior, stream: Stream) -> tuple[float, float]:
    """A mean at this quantile of its prior, and a variance from its own."""
    mean = prior.mean + math.sqrt(prior.mean_variance) * quantile(level)
    return mean, prior.scale / gamma(stream, prior.shape)


@kernel
def _level_in_prior(mean: float, prior: MixturePrior) -> float:
    tail = tail_and_density((mean - prior.mean) / math.sqrt(prior.mean_variance))[0]
    return tail if mean < prior.mean else 1.0 - tail


@kernel
def birth(table: Floats, k: int, uniforms: Floats, prior: MixturePrior, stream: Stream) -> tuple[int, float]:
    """A component from the prior, with a Beta(1, k) weight."""
    weight = -math.expm1(math.log(uniforms[0]) / k)
    mean, variance = _from_prior(uniforms[1], prior, stream)
    for j in range(k):
        table[j, WEIGHT] *= 1.0 - weight
    _put(table, k, weight, mean, variance)
    return k + 1, _log_birth_ratio(k, weight, mean, variance, prior)


@kernel
def death(table: Floats, k: int, uniforms: Floats, prior: MixturePrior, stream: Stream) -> tuple[int, float]:
    """Leaves in `uniforms` the numbers with which `birth` would restore the weight and the mean."""
    j = below(stream, k)
    weight, mean, variance = table[j, WEIGHT], table[j, MEAN], table[j, VARIANCE]
    _remove(table, k, j)
    rest = 0.0
    for i in range(k - 1):
        rest += table[i, WEIGHT]
    for i in range(k - 1):
        table[i, WEIGHT] /= rest
    uniforms[0] = rest ** (k - 1)
    uniforms[1] = _level_in_prior(mean, prior)
    return k - 1, -_log_birth_ratio(k - 1, weight, mean, variance, prior)


@kernel
def _log_bud_ratio(k: int, whole: float, mean: float, variance: float, prior: MixturePrior) -> float:
    """A bud from one of k components, of weight `whole`; any of the k + 1 may then go into any other."""
    return math.log(whole / (k + 1.0)) - log_component_prior(mean, variance, prior)


@kernel
def bud(table: Floats, k: int, uniforms: Floats, prior: MixturePrior, stream: Stream) -> tuple[int, float]:
    """A component from the prior takes a uniform share of one other's weight.

    The data fix the weight beyond the follow-up, but not how many components hold it. A birth changes
    that weight and is refused, where a bud keeps it.
    """
    j = below(stream, k)
    whole = table[j, WEIGHT]
    mean, variance = _from_prior(uniforms[1], prior, stream)
    table[j, WEIGHT] = whole * (1.0 - uniforms[0])
    _put(table, k, whole * uniforms[0], mean, variance)
    return k + 1, _log_bud_ratio(k, whole, mean, variance, prior)


@kernel
def absorb(table: Floats, k: int, uniforms: Floats, prior: MixturePrior, stream: Stream) -> tuple[int, float]:
    """Leaves in `uniforms` the numbers with which `bud` would restore the weight and the mean."""
    j, heir = _pick_two(k, stream)
    weight, mean, variance = table[j, WEIGHT], table[j, MEAN], table[j, VARIANCE]
    whole = table[heir, WEIGHT] + weight
    table[heir, WEIGHT] = whole
    _remove(table, k, j)
    uniforms[0] = weight / whole
    uniforms[1] = _level_in_prior(mean, prior)
    return k - 1, -_log_bud_ratio(k - 1, whole, mean, variance, prior)


@kernel
def redraw(table: Floats, k: int, prior: MixturePrior, stream: Stream) -> float:
    """One component's mean and variance from the prior, which alone holds them beyond the follow-up."""
    j = below(stream, k)
    before = _log_component_kernel(table[j, MEAN], table[j, VARIANCE], prior)
    mean, variance = _from_prior(uniform(stream), prior, stream)
    _put(table, j, table[j, WEIGHT], mean, variance)
    return before - _log_component_kernel(mean, variance, prior)


@kernel
def tilt(table: Floats, k: int, size: float, stream: Stream) -> float:
    """Change a component's variance, keeping its weighted density and that density's slope at a point.

    The point is drawn from the component, and another component makes up the weight. Of a component that
    the follow-up ends in, the data see only the rising side, and this is the ridge that they leave.
    """
    j, other = _pick_two(k, stream)
    weight, mean, variance = table[j, WEIGHT], table[j, MEAN], table[j, VARIANCE]
    z = normal(stream)
    growth = size * normal(stream)
    factor = math.exp(growth)
    moved = weight * math.exp(0.5 * (growth + z * z * (factor - 1.0)))
    table[other, WEIGHT] += weight - moved
    _put(table, j, moved, mean + z * math.sqrt(variance) * (1.0 - factor), variance * factor)
    return 2.0 * growth


@kernel
def _logit_step(share: float, step: float) -> tuple[float, float]:
    """Move a share on the logit scale, and return the log Jacobian as well."""
    moved = 1.0 / (1.0 + (1.0 - share) / share * math.exp(-step))
    return moved, math.log(moved * (1.0 - moved) / (share * (1.0 - share)))


@kernel
def walk(table: Floats, k: int, size: float, prior: MixturePrior, stream: Stream) -> float:
    """A random-walk step in one component's weight, or in its mean and variance."""
    j = below(stream, k)
    choice = uniform(stream)
    weight, mean, variance = table[j, WEIGHT], table[j, MEAN], table[j, VARIANCE]
    if choice < _WEIGHT_WALKS and k > 1:
        moved, log_jacobian = _logit_step(weight, size * normal(stream))
        rest = 0.0
        for i in range(k):
            rest += table[i, WEIGHT] if i != j else 0.0
        for i in range(k):
            table[i, WEIGHT] *= (1.0 - moved) / rest
        table[j, WEIGHT] = moved
        return log_jacobian + (k - 2) * math.log((1.0 - moved) / (1.0 - weight))
    if choice < _WEIGHT_OR_FAR_WALKS:  # A component beyond the last observed time is held by its prior alone.
        _put(table, j, weight, mean + 0.5 * size * math.sqrt(prior.mean_variance) * normal(stream), variance)
        return 0.0
    growth = size * normal(stream)
    step = size * math.sqrt(variance) * math.exp(0.25 * growth) * normal(stream)
    _put(table, j, weight, mean + step, variance * math.exp(growth))
    return growth


@kernel
def reshape(table: Floats, k: int, size: float, stream: Stream) -> float:
    """Divide a pair anew, keeping its weight, mean and variance: the direction the data say least of."""
    i, j = _pick_pair(k, stream)
    whole, shares = _unite(table, i, j)
    share, first = _logit_step(shares[0], size * normal(stream))
    half_gap, second = _logit_step(0.5 * (shares[1] + 1.0), size * normal(stream))
    variance_share, third = _logit_step(shares[2], size * normal(stream))
    moved = (share, 2.0 * half_gap - 1.0, variance_share)
    _divide(table, i, j, whole, moved)
    return first + second + third + _log_split_jacobian(whole, moved) - _log_split_jacobian(whole, shares)
