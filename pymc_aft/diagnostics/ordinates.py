"""Conditional predictive ordinates and the pseudo-Bayes factor (Sahu, Dey, Aslanidou and Sinha 1997)."""

import numpy as np
import pandas as pd
from scipy import special

from pymc_aft.diagnostics.loo import loo, require_same_rows, units_of
from pymc_aft.effects.base import sum_by_cluster
from pymc_aft.posterior.draws import HasSpecification, Posterior
from pymc_aft.posterior.selection import thinned
from pymc_aft.support.arguments import require_choice
from pymc_aft.support.arrays import Floats, Integers
from pymc_aft.support.compat import InferenceData, pointwise_elpd

Fit = tuple[HasSpecification, InferenceData]


def _log_harmonic_mean(posterior: Posterior, unit: Integers) -> Floats:
    total = np.full(unit.max() + 1, -np.inf)
    for _, chunk in posterior.chunks(unit.size):
        values = sum_by_cluster(chunk.conditional_log_likelihood(), unit, total.size)
        total = np.logaddexp(total, special.logsumexp(-values, axis=0))
    return np.log(len(posterior)) - total


def cpo(model: HasSpecification, idata: InferenceData, method: str = "loo") -> pd.DataFrame:
    """Each row's predictive density given all other rows, or its probability if it is censored.

    Args:
        model: A model.
        idata: Its fit.
        method: `"loo"` takes the pointwise values of `aft.loo`, which integrates the effects out and
            smooths the importance weights. `"harmonic"` is the paper's harmonic mean of the likelihood
            given the effects. It estimates the same quantity, but its variance may be infinite, and it
            tends to be too high.

    Returns:
        `cpo` and `log_cpo` for each row, or for each subject if the model has them.
    """
    require_choice("method", method, ("loo", "harmonic"))
    unit, labels = units_of(model.specification, None)
    if method == "loo":
        values = pointwise_elpd(loo(model, idata))
    else:
        values = _log_harmonic_mean(thinned(model, idata, effects=True), unit)
    index = pd.Index(labels, name="row")
    return pd.DataFrame({"cpo": np.exp(values), "log_cpo": values}, index)


def log_cpo_ratios(first: Fit, second: Fit, method: str) -> pd.Series:
    """log CPO under the first fit less that under the second, for each row."""
    if not all(isinstance(each, tuple | list) and len(each) == 2 for each in (first, second)):
        raise TypeError("Give each of the two fits as a pair, (model, idata).")
    require_same_rows([first[0], second[0]])
    ours, theirs = (units_of(model.specification, None)[0] for model, _ in (first, second))
    if not np.array_equal(ours, theirs):
        raise ValueError("The two models count different subjects. Build both with the same subject=.")
    return cpo(*first, method)["log_cpo"] - cpo(*second, method)["log_cpo"].to_numpy()


def counts(model: HasSpecification) -> np.ndarray:
    """Whether each row or subject has a weight above zero."""
    specification = model.specification
    return np.bincount(units_of(specification, None)[0], specification.design.response.weights) > 0


def pseudo_bayes_factor(first: Fit, second: Fit, method: str = "loo") -> pd.Series:
    """The product over rows of the ratio of two fits' CPOs. Above 1 it favours the first.

    Each fit is a pair (model, idata) on the same rows, and `method` is that of `cpo`.

    Returns:
        `factor`, `log_factor`, the latter's standard error `se` with the rows taken as independent,
        and `share_first`, the fraction of rows that the first fit predicts better.
    """
    ratios = log_cpo_ratios(first, second, method)[counts(first[0])]
    with np.errstate(over="ignore"):
        factor = np.exp(ratios.sum(skipna=False))
    return pd.Series(
        {
            "factor": factor,
            "log_factor": ratios.sum(skipna=False),
            "se": np.sqrt(len(ratios)) * ratios.std(),
            "share_first": (ratios > 0).mean(),
        }
    )
