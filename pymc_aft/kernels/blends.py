"""The row kernels of errors that hold a normal mixture. `likelihoods` describes their arguments."""

import math

import numpy as np

from pymc_aft.kernels.compiler import allocating
from pymc_aft.kernels.elementary import add_multiple, dot, log_add
from pymc_aft.kernels.mixture import gradient, single_log_likelihood
from pymc_aft.kernels.standard import BY_BLUR, BY_LOCATION, BY_SCALE, VALUE, log_likelihood
from pymc_aft.support.arrays import Floats


@allocating
def mixture_rows(
    parameters: Floats,
    predictors: Floats,
    weights: Floats,
    bounds: tuple[Floats, Floats],
    slopes: Floats,
    by_parameters: Floats,
) -> float:
    """The parameters are the components' weights, their means, and the logs of their variances."""
    lower, upper = bounds
    k = parameters.size // 3
    shares = parameters[:k]
    means = parameters[k : 2 * k]
    variances = np.empty(k)
    for j in range(k):
        variances[j] = math.exp(parameters[2 * k + j])
    values = single_log_likelihood(lower, upper, predictors[0], shares, means, variances)
    by_location, by_share, by_mean, by_variance = gradient(
        lower, upper, predictors[0], shares, means, variances, values, weights
    )
    add_multiple(slopes[0], 1.0, by_location)
    for j in range(k):
        by_parameters[j] += by_share[j]
        by_parameters[k + j] += by_mean[j]
        by_parameters[2 * k + j] += by_variance[j] * variances[j]
    return dot(weights, values)


@allocating
def convolution_rows(
    parameters: Floats,
    predictors: Floats,
    weights: Floats,
    data: tuple[int, Floats, Floats],
    slopes: Floats,
    by_parameters: Floats,
) -> float:
    """The parameters are the components' log weights, means and sds, and then the base law's log scale."""
    base, lower, upper = data
    k = parameters.size // 3
    rows = weights.size
    scale = math.exp(parameters[-1])
    location = np.empty(rows)
    values = np.full(rows, -math.inf)
    terms = []
    for j in range(k):
        for i in range(rows):
            location[i] = predictors[0, i] + parameters[k + j]
        blur_sd = np.full(rows, parameters[2 * k + j])
        terms.append(log_likelihood(base, lower, upper, location, np.full(rows, scale), blur_sd))
        for i in range(rows):
            values[i] = log_add(values[i], parameters[j] + terms[j][VALUE, i])
    for j, own in enumerate(terms):
        for i in range(rows):
            share = weights[i] * math.exp(parameters[j] + own[VALUE, i] - values[i])
            if share != 0.0:
                slopes[0, i] += share * own[BY_LOCATION, i]
                by_parameters[j] += share
                by_parameters[k + j] += share * own[BY_LOCATION, i]
                by_parameters[2 * k + j] += share * own[BY_BLUR, i]
                by_parameters[-1] += share * own[BY_SCALE, i] * scale
    return dot(weights, values)
