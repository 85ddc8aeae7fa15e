"""The log-likelihood of many rows under a mixture with one variance, from Taylor series of its cdf.

The series are summed over the components once, so a row costs as little under thirty as under one.
They are within 1e-13 of the cdf. A row too improbable for that is computed by `kernels.laws.mixture`.
"""

import math

import numpy as np

from pymc_aft.kernels.compiler import allocating, inlined
from pymc_aft.kernels.elementary import add_multiple, log, total
from pymc_aft.kernels.laws.mixture import single_log_likelihood
from pymc_aft.kernels.normal import tail_and_density
from pymc_aft.support.arrays import Floats

_TERMS, _CELLS_PER_SD = 8, 8
_REACH = 8.5  # in sds beyond the outer components, where the cdf is 0 or 1 to rounding
_TRUSTED = 1e-4  # the least probability of a row


@allocating
def _series(weights: Floats, centres: Floats, cells: int) -> Floats:
    """Shape (terms, cells): the coefficients about each cell's middle. All distances are in cells."""
    series = np.zeros((_TERMS, cells))
    term = np.empty((_TERMS, cells))
    step = 1.0 / _CELLS_PER_SD
    for j in range(weights.size):
        for m in range(cells):
            z = (m + 0.5 - centres[j]) * step
            tail, bell = tail_and_density(min(abs(z), 20.0))
            term[0, m] = 1.0 - tail if z > 0.0 else tail
            term[1, m] = step * bell
            term[2, m] = -0.5 * step**2 * z * bell
        for n in range(3, _TERMS):  # Hermite's recurrence
            by_last = step**2 / n
            by_earlier = step**2 * (n - 2) / (n * (n - 1))
            for m in range(cells):
                term[n, m] = (centres[j] - m - 0.5) * by_last * term[n - 1, m] - by_earlier * term[n - 2, m]
        add_multiple(series.ravel(), weights[j], term.ravel())
    return series


@inlined
def _cdf(series: Floats, place: float) -> float:
    place = min(place, series.shape[1] - 0.5) if place > 0.0 else 0.0
    cell = np.uint64(np.int64(place))
    offset = place - np.floor(place) - 0.5
    value = 0.0
    for n in range(_TERMS - 1, -1, -1):
        value = value * offset + series[n, cell]
    return value


@allocating
def summed_log_likelihood(
    lower: Floats, upper: Floats, location: Floats, weights: Floats, means: Floats, variance: float
) -> float:
    """The sum of `single_log_likelihood`. The means must be in increasing order."""
    sd = math.sqrt(variance)
    variances = np.full(weights.size, variance)
    first = means[0] - _REACH * sd
    gain = _CELLS_PER_SD / sd
    cells = (means[-1] + _REACH * sd - first) * gain
    if not 2.0 * cells < lower.size:
        return total(single_log_likelihood(lower, upper, location, weights, means, variances))
    series = _series(weights, (means - first) * gain, int(cells) + 1)
    values = np.empty(lower.size)
    for i in range(values.size):
        origin = location[i] + first
        values[i] = _cdf(series, (upper[i] - origin) * gain) - _cdf(series, (lower[i] - origin) * gain)
    rest = np.flatnonzero(~(values > _TRUSTED))
    for i in range(values.size):
        logged = log(values[i])
        values[i] = logged if values[i] > _TRUSTED else 0.0
    others = single_log_likelihood(lower[rest], upper[rest], location[rest], weights, means, variances)
    return total(values) + total(others)
