"""The row kernel of an error that is a normal mixture. `roles` describes its arguments.

A formula for sigma stretches such an error about the mixture's mean.
"""

import math

import numpy as np

from pymc_aft.kernels.compiler import allocating
from pymc_aft.kernels.elementary import dot
from pymc_aft.kernels.laws.mixture import gradient_with_stretch, single_log_likelihood
from pymc_aft.kernels.laws.roles import Roles, shrunk, stretch_back, stretch_densities, weigh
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
