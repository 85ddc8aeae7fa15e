"""The shapes that a fit has learned: the densities of the error and of the effects, and the mixture."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

from pymc_aft.effects import Effects
from pymc_aft.formula.text.parameters import prefix_of
from pymc_aft.posterior.draws import HasSpecification, Posterior, posterior_of
from pymc_aft.posterior.selection import find_effect, thinned
from pymc_aft.support.arguments import as_points
from pymc_aft.support.arrays import Floats
from pymc_aft.support.compat import InferenceData
from pymc_aft.support.memory import require_room

_STANDARD_GRID = np.linspace(-4.0, 4.0, 201)
_NO_K = "This family has no number of components k. Fit family='mixture'."


def _evaluation_points(
    grid: Any, standardised: bool, mean: Floats, sd: Floats
) -> tuple[Floats, Floats, Floats]:
    """The grid, its points on each draw's raw scale (draws, points), and that change's Jacobian."""
    if grid is None:
        grid = _STANDARD_GRID if standardised else np.median(mean) + np.median(sd) * _STANDARD_GRID
    grid = as_points("grid", grid)
    require_room(4 * len(mean) * grid.size, "This density", "Pass a shorter grid, or draws=.")
    if standardised:
        return grid, mean[:, None] + sd[:, None] * grid, sd[:, None]
    return grid, np.tile(grid, (len(mean), 1)), np.ones((len(mean), 1))


def _having(counts: Floats, k: int | Sequence[int]) -> np.ndarray:
    chosen = np.isin(counts, as_points("k", k))
    if not chosen.any():
        raise ValueError(f"No draw has k = {k}. Choose from {np.unique(counts).astype(int).tolist()}.")
    return chosen


def error_density(
    model: HasSpecification,
    idata: InferenceData,
    grid: Any = None,
    standardised: bool = False,
    k: int | Sequence[int] | None = None,
    *,
    part: str = "event",
    draws: int | None = None,
) -> xr.DataArray:
    """Draws of the density of log T - x'beta - effects, with dims (chain, draw, error).

    Their mean is the predictive error density of Komárek and Lesaffre (2004). Where sigma or a shape has a
    formula it is that at covariates of zero, or at their means if zero is over five standard deviations
    beyond the data. With a cure it is that of the rows whose event comes.

    Args:
        model: A model of accelerated failure time.
        idata: Its fit.
        grid: Where to evaluate; by default four standard deviations on either side of the mean.
        standardised: Shift and scale each draw's error to mean 0 and variance 1. The raw error
            includes the intercept.
        k: Condition on this number of components, or on any of several. The other draws are NaN,
            which xarray's `mean` and `quantile` skip.
        part: In a doubly censored model, `"onset"` or `"event"`.
        draws: Thin to about so many draws.
    """
    posterior, own = thinned(model, idata, draws), model.specification.part(part)
    law = posterior.law(own)
    if not hasattr(law, "moments"):
        raise ValueError(
            f"This family ({own.family.description}) has no additive error. Describe its baseline with "
            "model.predict(idata, kind='density' or 'hazard', effects='zero')."
        )
    if k is not None and own.scope.name("k") not in posterior.values:
        raise ValueError(_NO_K)
    mean, variance = law.moments()
    grid, points, jacobian = _evaluation_points(grid, standardised, mean, np.sqrt(variance))
    values = jacobian * np.exp(law.log_probability(posterior.draw, np.zeros(points.shape), points, points))
    if k is not None:
        values[~_having(posterior.values[own.scope.name("k")], k)] = np.nan
    return posterior.labelled(values, {"error": grid}, "density")


def _mean_effect(posterior: Posterior, effects: Effects, sd: Floats) -> Floats:
    """Of a single effect in each draw, by the trapezoidal rule. A log frailty's is below zero."""
    mean, nodes = np.empty(len(sd)), np.linspace(-16.0, 16.0, 1025)
    for where, chunk in posterior.chunks(nodes.size):
        points = sd[where, None] * nodes
        density = np.exp(effects.log_density(chunk.values, points[..., None]))
        mean[where] = np.average(points, axis=1, weights=density)
    return mean


def effects_density(
    model: HasSpecification,
    idata: InferenceData,
    grid: Any = None,
    standardised: bool = False,
    *,
    group: str | None = None,
    term: str | None = None,
    parameter: str | None = None,
    part: str = "event",
    draws: int | None = None,
) -> xr.DataArray:
    """Draws of the density of a new cluster's effect, with dims (chain, draw, effect).

    The effect is a term of the linear predictor, so for gamma frailty it is the frailty's log.
    `group` is needed when the formula has several groupings, and `term` is by default the grouping's
    first, usually the intercept. `parameter`, such as `"cure"`, chooses another formula than the main one.
    The other arguments are those of `error_density`.
    """
    posterior, own = thinned(model, idata, draws), model.specification.part(part)
    effects, member, position = find_effect(own, group, term, parameter)
    column = effects.columns(member.prefix).start + position
    sd, single = np.sqrt(effects.covariance(posterior.values)[:, column, column]), effects.size == 1
    mean = _mean_effect(posterior, effects, sd) if single and standardised else np.zeros(len(sd))
    grid, points, jacobian = _evaluation_points(grid, standardised, mean, sd)
    if single:
        values = np.exp(effects.log_density(posterior.values, points[..., None]))
    else:  # Effects that come several to a cluster are jointly normal.
        values = stats.norm.pdf(points, scale=sd[:, None])
    return posterior.labelled(jacobian * values, {"effect": grid}, "density")


def k_probabilities(idata: InferenceData, part: str = "event") -> pd.Series:
    """The posterior probability of each number of components, from 1 to the largest that was drawn."""
    posterior, name = posterior_of(idata), prefix_of(part) + "k"
    if name not in posterior:
        raise ValueError(
            f"The fit has no {name!r}. Only a part with family='mixture' has a number of components."
        )
    counts = np.bincount(posterior[name].values.astype(int).ravel())[1:]
    return pd.Series(counts / counts.sum(), pd.RangeIndex(1, counts.size + 1, name="k"), name="probability")


def components(model: HasSpecification, idata: InferenceData, k: int, *, part: str = "event") -> xr.Dataset:
    """The `weight`, `mean` and `sd` of the error's normal components, in the draws that have k of them.

    Dims are (sample, component), with each draw's components in order of their means, numbered from 1.
    The coordinates `chain` and `draw` say where each sample comes from. Where sigma has a formula, they are
    the components of `error_density`.
    """
    posterior, own = thinned(model, idata), model.specification.part(part)
    scope, described = own.scope, posterior.described(own)
    if not isinstance(k, int | np.integer):
        raise TypeError(f"k must be one integer, not {k!r}.")
    if scope.name("component_weight") not in posterior.values:
        raise ValueError("This family has no free components. Fit family='mixture' or a Convolution.")
    slots = [described[scope.name(f"component_{each}")] for each in ("weight", "mean", "variance")]
    chosen = _having(posterior.values.get(scope.name("k"), np.full(len(posterior), slots[0].shape[1])), k)
    order = np.argsort(slots[1][chosen, :k], axis=1, kind="stable")
    weights, means, variances = (np.take_along_axis(each[chosen], order, axis=1) for each in slots)
    values = {"weight": weights / weights.sum(axis=1, keepdims=True), "mean": means, "sd": np.sqrt(variances)}
    chain, draw = np.meshgrid(posterior.coords["chain"], posterior.coords["draw"], indexing="ij")
    return xr.Dataset(
        {name: (("sample", "component"), each) for name, each in values.items()},
        {
            "component": np.arange(1, k + 1),
            "chain": ("sample", chain.ravel()[chosen]),
            "draw": ("sample", draw.ravel()[chosen]),
        },
    )
