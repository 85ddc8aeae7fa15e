"""Maximum likelihood for the parametric families without effects."""

import numpy as np
import pandas as pd

from pymc_aft.families import Parametric
from pymc_aft.families.pilot_fit import LocationScaleProblem
from pymc_aft.specification import Specification


def maximum_likelihood(specification: Specification) -> pd.DataFrame:
    part = specification.parts[-1]
    if type(part.family) is not Parametric or specification.effects or len(specification.parts) > 1:
        raise ValueError(
            "maximum_likelihood() serves 'lognormal', 'weibull', "
            "'loglogistic' and 'exponential' without group "
            "terms or onset=. Use fit() for this model."
        )
    predictors, response, guess = part.predictors, part.response, part.guess
    level, sigma = part.scope.prior("Intercept"), part.scope.prior("sigma")
    known = np.r_[level if isinstance(level, float) else np.nan, part.location.fixed]
    free = np.isnan(known)
    columns = np.column_stack([np.ones(len(predictors.offset)), predictors.matrix])
    # Orthogonal columns make the optimiser blind to the covariates' units.
    design, triangle = np.linalg.qr(columns[:, free])
    size = np.sqrt(len(design))
    offset = predictors.offset + columns @ np.nan_to_num(known)
    back = np.linalg.inv(triangle) * size
    rough = (
        predictors.offset
        + guess.level
        + (predictors.matrix - predictors.matrix.mean(axis=0)) @ guess.coefficients
    )
    start = np.r_[
        design.T @ (rough - offset) / size, np.log(sigma if isinstance(sigma, float) else guess.scale)
    ]
    moving = np.r_[np.ones(free.sum(), dtype=bool), not isinstance(sigma, float)]
    problem = LocationScaleProblem(part.family.guess_base, design * size, offset, response)
    optimum = problem.maximise(start, moving)
    if not optimum.converged:
        raise ValueError(
            "The likelihood has no finite maximum: there may be no events, a group without any, "
            "or windows that "
            "all overlap. Drop the term concerned, or use fit(), whose priors keep the estimates finite."
        )
    covariance = np.zeros(optimum.information.shape)
    covariance[np.ix_(moving, moving)] = np.linalg.inv(optimum.information[np.ix_(moving, moving)])
    errors = np.zeros(known.size)
    scale = np.exp(optimum.estimate[-1])
    known[free] = back @ optimum.estimate[:-1]
    errors[free] = np.sqrt(np.diagonal(back @ covariance[:-1, :-1] @ back.T))
    figures = {"estimate": np.r_[known, scale], "se": np.r_[errors, scale * np.sqrt(covariance[-1, -1])]}
    table = pd.DataFrame(figures, index=["Intercept", *predictors.names, "sigma"])
    table.attrs["log_likelihood"] = optimum.log_likelihood
    return table
