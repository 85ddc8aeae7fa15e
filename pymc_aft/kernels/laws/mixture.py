"""The censored log-likelihood of a normal mixture, and its gradient.

Rows are summed as plain probabilities with vector instructions. The few whose sum is too small to
trust are then recomputed in log space, so nothing is floored.
"""

import math

import numpy as np

from pymc_aft.kernels.compiler import allocating, kernel
from pymc_aft.kernels.elementary import add_multiple, dot, fill, log, log_add
from pymc_aft.kernels.laws.standard import NORMAL, row_terms
from pymc_aft.kernels.normal import TINY, interval
from pymc_aft.support.arrays import Floats, Integers

BLOCK = 512  # Rows handled at a time, to stay in the first-level cache.
_SLIVER = 1e-9  # Subtracting the location would round the width of a narrower window.


@kernel
def far_terms(lower: float, upper: float, location: float, variance: float) -> tuple[float, float, float]:
    """One component's log-likelihood in log space, and its derivatives by mean and log sd."""
    return row_terms(np.int64(NORMAL), lower, upper, location, math.sqrt(variance))[:3]


@kernel
def far_row(
    lower: float,
    upper: float,
    location: float,
    blur: float,
    weights: Floats,
    means: Floats,
    variances: Floats,
) -> float:
    """One row's log-likelihood, summed in log space."""
    value = -math.inf
    for j in range(weights.size):
        if weights[j] > 0.0:
            term = far_terms(lower, upper, location + means[j], variances[j] + blur)[0]
            value = log_add(value, math.log(weights[j]) + term)
    return value


@kernel
def component_probabilities(
    lower: Floats, upper: Floats, location: Floats, mean: float, variance: float, out: Floats
) -> None:
    inverse_sd = 1.0 / math.sqrt(variance)
    for i in range(out.size):
        centre = location[i] + mean
        out[i] = interval(lower[i] - centre, upper[i] - centre, inverse_sd)[0]


@kernel
def _add_blurred(
    lower: Floats, upper: Floats, location: Floats, blur: Floats, component: tuple[float, ...], out: Floats
) -> None:
    weight, mean, variance = component
    for i in range(out.size):
        centre = location[i] + mean
        inverse_sd = 1.0 / math.sqrt(variance + blur[i])
        out[i] += weight * interval(lower[i] - centre, upper[i] - centre, inverse_sd)[0]


@kernel
def take_logs(values: Floats) -> int:
    """Replace sums by their logs, and count those that need recomputing, which become NaN."""
    doubtful = 0
    for i in range(values.size):
        trusted = (values[i] > TINY) & (values[i] < math.inf)
        doubtful += not trusted
        logged = log(values[i])
        values[i] = logged if trusted else math.nan
    return doubtful


@kernel
def _evaluate_block(
    lower: Floats, upper: Floats, location: Floats, blur: Floats, mixture: tuple[Floats, ...], out: Floats
) -> None:
    weights, means, variances = mixture
    fill(out, 0.0)
    for j in range(weights.size):
        if weights[j] > 0.0:
            _add_blurred(lower, upper, location, blur, (weights[j], means[j], variances[j]), out)
    take_logs(out)
    for i in range(out.size):
        if 0.0 < upper[i] - lower[i] < _SLIVER or math.isnan(out[i]):
            out[i] = far_row(lower[i], upper[i], location[i], blur[i], weights, means, variances)


@allocating
def log_likelihood(
    draw: Integers,
    lower: Floats,
    upper: Floats,
    location: Floats,
    blur: Floats,
    weights: Floats,
    means: Floats,
    variances: Floats,
) -> Floats:
    """log P(lower < location + error <= upper) for each row, or the log density at equal bounds.

    The mixtures have shape (draws, slots), with zero weight in unused slots. The rows form
    `draw.size` runs of equal length, and run r uses mixture `draw[r]`. `blur` is a variance that
    a row adds to every component.
    """
    out = np.empty(lower.size)
    length = lower.size // max(draw.size, 1)
    first = 0
    while first < draw.size:
        d = draw[first]
        last = first + 1
        while last < draw.size and draw[last] == d:
            last += 1
        mixture = (weights[d], means[d], variances[d])
        for start in range(first * length, last * length, BLOCK):
            rows = slice(start, min(start + BLOCK, last * length))
            _evaluate_block(lower[rows], upper[rows], location[rows], blur[rows], mixture, out[rows])
        first = last
    return out


@allocating
def single_log_likelihood(
    lower: Floats, upper: Floats, location: Floats, weights: Floats, means: Floats, variances: Floats
) -> Floats:
    """`log_likelihood` for one mixture."""
    out = np.empty(lower.size)
    blur = np.zeros(BLOCK)
    mixture = (weights, means, variances)
    for start in range(0, lower.size, BLOCK):
        rows = slice(start, start + BLOCK)
        _evaluate_block(lower[rows], upper[rows], location[rows], blur, mixture, out[rows])
    return out


@kernel
def _component_terms(
    lower: Floats, upper: Floats, location: Floats, mean: float, variance: float, out: Floats
) -> None:
    inverse_sd = 1.0 / math.sqrt(variance)
    value, by_mean, by_log_sd = out[0], out[1], out[2]
    for i in range(lower.size):
        centre = location[i] + mean
        value[i], by_mean[i], by_log_sd[i] = interval(lower[i] - centre, upper[i] - centre, inverse_sd)


@allocating
def gradient_with_stretch(
    lower: Floats,
    upper: Floats,
    location: Floats,
    weights: Floats,
    means: Floats,
    variances: Floats,
    values: Floats,
    cotangent: Floats,
) -> tuple[Floats, Floats, Floats, Floats, Floats]:
    """The gradient of sum(cotangent * values) by location, weights, means and variances.

    The last result is that by the log of a factor on each row's whole error.
    `values` is what `log_likelihood` returned for this one mixture.
    """
    slots = weights.size
    by_location, by_stretch = np.zeros(lower.size), np.zeros(lower.size)
    by_weight, by_mean, by_variance = np.zeros(slots), np.zeros(slots), np.zeros(slots)
    terms = np.empty((3, BLOCK))
    factor = np.empty(BLOCK)
    for start in range(0, lower.size, BLOCK):
        size = min(BLOCK, lower.size - start)
        rows = slice(start, start + size)
        for i in range(start, start + size):
            if values[i] > math.log(TINY) and not 0.0 < upper[i] - lower[i] < _SLIVER:
                factor[i - start] = cotangent[i] * math.exp(-values[i])
                continue
            factor[i - start] = 0.0
            for j in range(slots):
                if weights[j] > 0.0:
                    centre = location[i] + means[j]
                    value, slope, by_log_sd = far_terms(lower[i], upper[i], centre, variances[j])
                    share = cotangent[i] * math.exp(math.log(weights[j]) + value - values[i])
                    by_location[i] += share * slope
                    by_stretch[i] += share * (slope * means[j] + by_log_sd)
                    by_weight[j] += share / weights[j]
                    by_mean[j] += share * slope
                    by_variance[j] += share * by_log_sd / (2.0 * variances[j])
        slopes, stretches = np.zeros(size), np.zeros(size)
        for j in range(slots):
            if weights[j] > 0.0:
                _component_terms(lower[rows], upper[rows], location[rows], means[j], variances[j], terms)
                by_weight[j] += dot(factor[:size], terms[0])
                by_mean[j] += weights[j] * dot(factor[:size], terms[1])
                by_variance[j] += weights[j] * dot(factor[:size], terms[2]) / (2.0 * variances[j])
                add_multiple(slopes, weights[j], terms[1])
                add_multiple(stretches, weights[j] * means[j], terms[1])
                add_multiple(stretches, weights[j], terms[2])
        for i in range(size):
            by_location[start + i] += factor[i] * slopes[i]
            by_stretch[start + i] += factor[i] * stretches[i]
    return by_location, by_weight, by_mean, by_variance, by_stretch
