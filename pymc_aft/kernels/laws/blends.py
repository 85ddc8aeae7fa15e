"""The row kernels of errors that hold a normal mixture. `roles` describes their arguments.

A formula for sigma stretches such an error about the mixture's mean.
"""

import math

import numpy as np

from pymc_aft.kernels.compiler import allocating
from pymc_aft.kernels.elementary import dot, log_add
from pymc_aft.kernels.laws.mixture import gradient_with_stretch, single_log_likelihood
from pymc_aft.kernels.laws.roles import Roles, shrunk, stretch_back, stretch_densities, weigh
from pymc_aft.kernels.laws.standard import BY_BLUR, BY_LOCATION, BY_SCALE, VALUE, log_likelihood
from pymc_aft.support.arrays import Floats


@allocating
def mixture_rows(
    parameters: Floats,
    predictors: Floats,
    roles: Roles,
    bounds: tuple[Floats, Floats],
    slopes: Floats,
    by_parameters: Floats,
) -> float:
    """The parameters are the components' weights, their means, and the logs of their variances."""
    k = parameters.size // 3
    weights = parameters[:k]
    means = parameters[k : 2 * k]
    variances = np.empty(k)
    for j in range(k):
        variances[j] = math.exp(parameters[2 * k + j])
    pivot = dot(weights, means)
    lower, upper, location = shrunk(roles, predictors, pivot, *bounds)
    values = single_log_likelihood(lower, upper, location, weights, means, variances)
    shares = np.empty(values.size)
    value = weigh(roles, np.int64(0), predictors, slopes, values.copy(), shares)
    if roles.reported.size:
        return value + stretch_densities(roles, predictors, bounds)
    by_location, by_weight, by_mean, by_variance, by_stretch = gradient_with_stretch(
        lower, upper, location, weights, means, variances, values, shares
    )
    added, by_pivot = stretch_back(roles, predictors, pivot, bounds, (by_location, by_stretch), slopes)
    for j in range(k):
        by_parameters[j] += by_weight[j] + by_pivot * means[j]
        by_parameters[k + j] += by_mean[j] + by_pivot * weights[j]
        by_parameters[2 * k + j] += by_variance[j] * variances[j]
    return value + added


@allocating
def convolution_rows(
    parameters: Floats,
    predictors: Floats,
    roles: Roles,
    data: tuple[int, Floats, Floats],
    slopes: Floats,
    by_parameters: Floats,
) -> float:
    """The parameters are the components' log weights, means and sds, and then the base law's log scale."""
    base, bounds = data[0], data[1:]
    k = parameters.size // 3
    rows = roles.weights.size
    scale = math.exp(parameters[-1])
    pivot = 0.0
    for j in range(k):
        pivot += math.exp(parameters[j]) * parameters[k + j]
    lower, upper, location = shrunk(roles, predictors, pivot, *bounds)
    centre, shares = np.empty(rows), np.empty(rows)
    values = np.full(rows, -math.inf)
    terms = []
    for j in range(k):
        for i in range(rows):
            centre[i] = location[i] + parameters[k + j]
        blur_sd = np.full(rows, parameters[2 * k + j])
        terms.append(log_likelihood(base, lower, upper, centre, np.full(rows, scale), blur_sd))
        for i in range(rows):
            values[i] = log_add(values[i], parameters[j] + terms[j][VALUE, i])
    value = weigh(roles, np.int64(0), predictors, slopes, values.copy(), shares)
    by_location, by_stretch = np.zeros(rows), np.zeros(rows)
    for j, own in enumerate(terms):
        for i in range(rows):
            share = shares[i] * math.exp(parameters[j] + own[VALUE, i] - values[i])
            if share != 0.0:
                by_mean, by_sd = share * own[BY_LOCATION, i], share * own[BY_BLUR, i]
                by_log_scale = share * own[BY_SCALE, i] * scale
                by_location[i] += by_mean
                by_stretch[i] += by_mean * parameters[k + j] + by_sd * parameters[2 * k + j] + by_log_scale
                by_parameters[j] += share
                by_parameters[k + j] += by_mean
                by_parameters[2 * k + j] += by_sd
                by_parameters[-1] += by_log_scale
    added, by_pivot = stretch_back(roles, predictors, pivot, bounds, (by_location, by_stretch), slopes)
    for j in range(k):
        by_parameters[j] += by_pivot * math.exp(parameters[j]) * parameters[k + j]
        by_parameters[k + j] += by_pivot * math.exp(parameters[j])
    return value + added
