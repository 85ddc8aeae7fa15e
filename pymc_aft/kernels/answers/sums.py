"""Sums of exponentials, in loops that vectorise."""

import math

import numpy as np

from pymc_aft.kernels.compiler import allocating, inlined, kernel
from pymc_aft.kernels.elementary import exp, fill, log
from pymc_aft.support.arrays import Floats, Integers


@inlined
def _log_add(x: float, y: float) -> float:
    larger = max(x, y)
    small = exp(-abs(x - y)) if abs(larger) < math.inf else 0.0
    whole = 1.0 + small
    # The last term restores what the addition rounded away.
    return (larger if x == x and y == y else math.nan) + log(whole) + (small - (whole - 1.0)) / whole


@allocating
def _exponentials(values: Floats) -> Floats:
    out = np.empty(values.size)
    for i in range(values.size):
        value = exp(values[i])
        out[i] = math.inf if values[i] > 709.0 else value
    return out


def exponentials(values: Floats) -> Floats:
    """`np.exp`, which vectorises only on the widest processors. A subnormal result is zero."""
    return _exponentials(np.require(values, float, ("C", "W")).reshape(-1)).reshape(values.shape)


@kernel
def cumulative_hazards(cdf: Floats, survival: Floats, underflow: float) -> None:
    """Overwrite `cdf` with log(1 + cdf / survival), or with NaN where survival is at most `underflow`."""
    for i in range(cdf.size):
        odds = cdf[i] / survival[i]
        whole = 1.0 + odds
        value = log(whole) + (odds - (whole - 1.0)) / whole
        cdf[i] = value if survival[i] > underflow else math.nan


@kernel
def with_cure(values: Floats, logit: Floats, upper: Floats, out: Floats) -> None:
    """From the log probabilities of the uncured. The cured lie in every window without an end."""
    for i in range(out.size):
        shared = _log_add(0.0, -abs(logit[i]))
        uncured, cured = values[i] - max(logit[i], 0.0) - shared, min(logit[i], 0.0) - shared
        either = _log_add(uncured, cured)
        out[i] = either if upper[i] == math.inf else uncured


@allocating
def log_totals_without(log_weights: Floats, values: Floats, cluster: Integers) -> Floats:
    """Shape (draws, units): the log of the sum over points of a cluster's weight over a unit's likelihood.

    `log_weights` are (draws, points, clusters), and the log-likelihoods `values` (draws, points, units).
    """
    draws, points, units = values.shape
    out, terms, sums = np.empty((draws, units)), np.empty((points, units)), np.empty(units)
    for draw in range(draws):
        peak = out[draw]
        fill(peak, -1e308)
        fill(sums, 0.0)
        for point in range(points):
            own, weights, likelihoods = terms[point], log_weights[draw, point], values[draw, point]
            for i in range(units):
                own[i] = weights[cluster[i]] - likelihoods[i]
                peak[i] = max(peak[i], own[i])
        for point in range(points):
            own = terms[point]
            for i in range(units):
                sums[i] += exp(own[i] - peak[i])
        for i in range(units):
            peak[i] += math.log(sums[i])
    return out
