"""A specification as the Gibbs sampler reads it."""

from collections.abc import Sequence

import numpy as np

from pymc_aft.distributions.law import log_time
from pymc_aft.formula.separation import Separation
from pymc_aft.kernels.gibbs.linear import CoefficientPrior
from pymc_aft.priors import Prior, normal_moments
from pymc_aft.samplers.regression import NotConjugateError, Regression
from pymc_aft.specification.part import Part
from pymc_aft.support.arrays import Integers


def regression(part: Part, order: Integers, jumps: str, separations: Sequence[Separation]) -> Regression:
    """One part, with its rows in the given order."""
    error = part.family.error_sampler(part.scope, jumps)
    predictor = part.location
    level = part.scope.prior(part.family.level)
    moments = normal_moments(level)
    if moments is None or not isinstance(level, Prior):
        raise NotConjugateError(f"it needs plain Normal priors on {predictor.level} and the coefficients")
    offset, level_mean = predictor.form.offset[order], float(moments[0])
    columns = [np.zeros((order.size, 0))]
    sizes: dict[str, int] = {}
    priors = [np.zeros((3, 0))]  # the free coefficients' means, precisions and anchors
    for term in predictor.terms:
        for addend in term.form(predictor.design).addends:
            name, free, means, sds, fixed = term.normal_priors(addend)
            centre = predictor.centre(addend)
            matrix, anchor = addend.matrix[order] - centre, centre * (not level.at_means)
            offset = offset + matrix @ fixed
            level_mean += float(anchor @ fixed)
            columns.append(matrix[:, free])
            priors.append(np.array([means, sds**-2.0, anchor[free]]))
            sizes |= {name: free.size} if free.size else {}
    means, precisions, anchors = np.hstack(priors)
    prior = CoefficientPrior(means, precisions, anchors, level_mean, float(moments[1] ** -2.0))
    bounds = log_time(part.response.lower[order]), log_time(part.response.upper[order])
    places = np.argsort(order)
    separated = [(places[each.rows], each.slopes) for each in separations]
    found = Regression(np.hstack(columns), offset, bounds, prior, error, sizes, separated)
    found.terms += filter(None, (term.sampler(found, order) for term in predictor.terms))
    return found
