"""What all row kernels share: weights, a cure fraction, and the stretch of an error about its pivot.

Every row kernel takes `(parameters, predictors, roles, data, slopes, by_parameters)`. It returns the
weighted sum of the rows' log probabilities (log densities of log time, where it is exact). It adds the
derivatives by the predictors, shape (predictors, rows), to `slopes`, and the rest to `by_parameters`.

Where `roles.reported` is not empty, only the windows' own log probabilities are wanted, for `combiner`.
`weigh` and `stretch_back` write them there, and the kernel may leave out the derivatives.

`roles.background` is given only to a kernel whose `RowKernel` says that it calls `add_background`.
"""

import math
from typing import NamedTuple

import numpy as np

from pymc_aft.kernels.compiler import allocating, kernel
from pymc_aft.kernels.elementary import dot, exp, log
from pymc_aft.support.arrays import Floats

BLOCK = 512  # Rows handled at a time, to stay in the first-level cache.
LARGEST = 700.0  # An exponent is capped here, where a survival probability is exp(-1e304).


class Roles(NamedTuple):
    """The first predictor is the location. The integers are the others' positions, or 0 if there is none."""

    weights: Floats
    endless: Floats  # 1 where the window has no end, so that it holds the cured too; otherwise 0
    sigma: int = 0  # the log of what stretches the error
    shape: int = 0  # the log of what multiplies the shape
    cure: int = 0  # the log odds that the event never comes
    reported: Floats = np.zeros(0)  # room for each window's log probability, if those are wanted
    background: Floats = np.zeros(0)  # the log of a known, further hazard of log time; -inf unless exact


@kernel
def _add_cure(
    logits: Floats, endless: Floats, weights: Floats, values: Floats, slope: Floats, shares: Floats
) -> None:
    for i in range(shares.size):
        logit = logits[i]
        odds = exp(-abs(logit))
        gap = logit - values[i] if endless[i] > 0.0 else -math.inf
        ratio = exp(-abs(gap))
        uncured = (ratio if gap > 0.0 else 1.0) / (1.0 + ratio)
        cured = (1.0 if logit > 0.0 else odds) / (1.0 + odds)
        larger = logit if gap > 0.0 else values[i]
        values[i] = larger - max(logit, 0.0) + log((1.0 + ratio) / (1.0 + odds))
        slope[i] += weights[i] * (1.0 - uncured - cured)
        shares[i] = weights[i] * uncured


@kernel
def add_background(background: Floats, log_hazards: Floats, values: Floats) -> None:
    """Add a known hazard to exact times' own, in their log densities `values`.

    `log_hazards` is overwritten by the derivative by it of what was added.
    """
    for i in range(log_hazards.size):
        gap = background[i] - log_hazards[i] if background[i] > -math.inf else -math.inf
        ratio = exp(-abs(gap))
        values[i] += max(gap, 0.0) + log(1.0 + ratio)
        log_hazards[i] = -(1.0 if gap > 0.0 else ratio) / (1.0 + ratio)


@kernel
def weigh(
    roles: Roles, start: int, predictors: Floats, slopes: Floats, values: Floats, shares: Floats
) -> float:
    """The log-likelihood of the rows from `start` on, from their log probabilities if they are not cured.

    It writes `shares`, the derivative by each of those `values`, and adds the slopes of the cure.
    """
    weights = roles.weights[start : start + shares.size]
    if roles.cure:
        logits, slope = predictors[roles.cure][start:], slopes[roles.cure][start:]
        _add_cure(logits, roles.endless[start:], weights, values, slope, shares)
    else:
        for i in range(shares.size):
            shares[i] = weights[i]
    for i in range(shares.size if roles.reported.size else 0):
        roles.reported[start + i] = values[i]
    return dot(weights, values)


@allocating
def shrunk(
    roles: Roles, predictors: Floats, pivot: float, lower: Floats, upper: Floats
) -> tuple[Floats, Floats, Floats]:
    """The bounds and locations at which the plain error has the stretched one's probabilities."""
    if not roles.sigma:
        return lower, upper, predictors[0]
    out = np.empty((3, lower.size))
    for i in range(lower.size):
        factor = exp(min(-predictors[roles.sigma, i], LARGEST))
        out[0, i] = factor * lower[i]
        out[1, i] = factor * upper[i]
        out[2, i] = factor * (predictors[0, i] + pivot) - pivot
    return out[0], out[1], out[2]


@kernel
def stretch_densities(roles: Roles, predictors: Floats, bounds: tuple[Floats, Floats]) -> float:
    """What the stretch adds to the log densities of `shrunk` exact times."""
    lower, upper = bounds
    value = 0.0
    for i in range(lower.size if roles.sigma else 0):
        log_stretch = predictors[roles.sigma, i] if lower[i] == upper[i] else 0.0
        value -= roles.weights[i] * log_stretch
        if roles.reported.size:
            roles.reported[i] -= log_stretch
    return value


@kernel
def stretch_back(
    roles: Roles,
    predictors: Floats,
    pivot: float,
    bounds: tuple[Floats, Floats],
    by_rows: tuple[Floats, Floats],
    slopes: Floats,
) -> tuple[float, float]:
    """Add the slopes, given each row's derivatives by its `shrunk` location and by a stretch about zero.

    Returns what the stretch adds to the log densities, and the derivative by the pivot.
    """
    by_location, by_stretch = by_rows
    by_pivot = 0.0
    for i in range(by_location.size):
        factor = 1.0
        if roles.sigma:
            factor = exp(min(-predictors[roles.sigma, i], LARGEST))
            slopes[roles.sigma, i] += by_stretch[i] - pivot * by_location[i]
            by_pivot += (factor - 1.0) * by_location[i]
        slopes[0, i] += factor * by_location[i]
    return stretch_densities(roles, predictors, bounds), by_pivot
