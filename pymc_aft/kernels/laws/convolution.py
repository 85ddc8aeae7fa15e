"""The row kernel of an extreme-value or logistic error plus a normal mixture.

`roles` describes its arguments. A formula for sigma stretches such an error about the mixture's mean.
"""

import math

import numpy as np

from pymc_aft.kernels.compiler import allocating
from pymc_aft.kernels.elementary import dot, log, log_add
from pymc_aft.kernels.laws.roles import Roles, shrunk, stretch_back, stretch_densities, weigh
from pymc_aft.kernels.laws.standard import BY_BLUR, BY_LOCATION, BY_SCALE, VALUE, log_likelihood
from pymc_aft.kernels.laws.tabulated import (
    MASS,
    MASS_BY_LOCATION,
    MASS_BY_SCALE,
    MASS_BY_SD,
    BlurTable,
    Rows,
    mixed,
)
from pymc_aft.support.arrays import Floats, Integers


@allocating
def _by_quadrature(
    base: int, rows: Rows, chosen: Integers, scale: float, normals: Rows, values: Floats, terms: Floats
) -> None:
    """Write the `chosen` rows' log probabilities, and their terms as shares of those probabilities."""
    weights, means, sds = normals
    own = np.empty((5, chosen.size))
    for n, i in enumerate(chosen):
        values[i] = -math.inf
        own[0, n], own[1, n], own[3, n] = rows[0][i], rows[1][i], scale
    for j in range(weights.size):
        for n, i in enumerate(chosen):
            own[2, n], own[4, n] = rows[2][i] + means[j], sds[j]
        found = log_likelihood(base, own[0], own[1], own[2], own[3], own[4])
        for n, i in enumerate(chosen):
            terms[j, MASS, i] = math.log(weights[j]) + found[VALUE, n]
            terms[j, MASS_BY_LOCATION, i] = found[BY_LOCATION, n]
            terms[j, MASS_BY_SCALE, i] = found[BY_SCALE, n] * scale
            terms[j, MASS_BY_SD, i] = found[BY_BLUR, n] * sds[j]
            values[i] = log_add(values[i], terms[j, MASS, i])
    for j in range(weights.size):
        for i in chosen:
            terms[j, MASS, i] = share = math.exp(terms[j, MASS, i] - values[i])
            for slope in range(MASS + 1, 4):
                terms[j, slope, i] = share * terms[j, slope, i] if share != 0.0 else 0.0


@allocating
def convolution_rows(
    parameters: Floats,
    predictors: Floats,
    roles: Roles,
    data: tuple[BlurTable, Floats, Floats],
    slopes: Floats,
    by_parameters: Floats,
) -> float:
    """The parameters are the components' log weights, means and sds, and then the base law's log scale."""
    table, bounds = data[0], data[1:]
    k, size = parameters.size // 3, roles.weights.size
    weights, means, sds = np.empty(k), parameters[k : 2 * k], parameters[2 * k : 3 * k]
    for j in range(k):
        weights[j] = math.exp(parameters[j])
    scale, pivot = math.exp(parameters[-1]), dot(weights, means)
    rows = shrunk(roles, predictors, pivot, *bounds)
    masses, terms = mixed(table, rows, scale, (weights, means, sds))
    values, shares = np.empty(size), np.empty(size)
    for i in range(size):
        values[i] = log(masses[i])
    unserved, count = np.empty(size, np.int64), 0
    for i in range(size):
        if masses[i] == 0.0:
            masses[i], unserved[count] = 1.0, i
            count += 1
    if count:
        _by_quadrature(table.base, rows, unserved[:count], scale, (weights, means, sds), values, terms)
    value = weigh(roles, np.int64(0), predictors, slopes, values, shares)
    if roles.reported.size:
        return value + stretch_densities(roles, predictors, bounds)
    for i in range(size):
        shares[i] /= masses[i]
    by_location, by_stretch = np.zeros(size), np.zeros(size)
    for j in range(k):
        by_mean, by_scale, by_sd = terms[j, MASS_BY_LOCATION], terms[j, MASS_BY_SCALE], terms[j, MASS_BY_SD]
        by_parameters[j] += dot(shares, terms[j, MASS])
        by_parameters[k + j] += dot(shares, by_mean)
        by_parameters[2 * k + j] += dot(shares, by_sd) / sds[j] if sds[j] > 0.0 else 0.0
        by_parameters[-1] += dot(shares, by_scale)
        for i in range(size):
            by_location[i] += shares[i] * by_mean[i]
        for i in range(size if roles.sigma else 0):
            by_stretch[i] += shares[i] * (by_mean[i] * means[j] + by_scale[i] + by_sd[i])
    added, by_pivot = stretch_back(roles, predictors, pivot, bounds, (by_location, by_stretch), slopes)
    for j in range(k):
        by_parameters[j] += by_pivot * weights[j] * means[j]
        by_parameters[k + j] += by_pivot * weights[j]
    return value + added
