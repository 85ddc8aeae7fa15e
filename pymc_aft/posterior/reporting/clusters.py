"""Each cluster's effects by name, and how much of the variation the clusters make."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special, stats

from pymc_aft.distributions.law import SHAPE, SIGMA
from pymc_aft.effects.gamma import GammaFrailty
from pymc_aft.posterior.contrasts import coefficients
from pymc_aft.posterior.draws import HasSpecification, Posterior, frames_of, posterior_of
from pymc_aft.posterior.linear_forms import linear_forms
from pymc_aft.posterior.row_laws import laws_of_rows
from pymc_aft.posterior.summary import summarise, with_ratios
from pymc_aft.specification import Specification
from pymc_aft.specification.part import Part
from pymc_aft.support.arguments import require_choice
from pymc_aft.support.arrays import Floats
from pymc_aft.support.compat import InferenceData
from pymc_aft.terms import SpatialEffects

_APART = np.sqrt(2.0) * special.ndtri(0.75)  # the median distance between two standard normals


class ClusterDraws(NamedTuple):
    levels: pd.Index
    terms: dict[str, Floats]  # by name with its formula's prefix, shape (draws, clusters)
    ratios: dict[str, str]  # what exp of each is called


def group_names(specification: Specification) -> list[str]:
    groupings = (term.grouping.name for term in specification.effects)
    return list(dict.fromkeys([*groupings, *(term.column for term in specification.spatial_terms)]))


def cluster_draws(posterior: Posterior, group: str) -> ClusterDraws:
    """A grouping's effects in all the formulas. They are deviations from the coefficients."""
    specification = posterior.specification
    terms: dict[str, Floats] = {}
    ratios: dict[str, Any] = {}
    if not group_names(specification):
        raise ValueError("This model has no clusters. Add a group term such as (1 | id).")
    require_choice("group", group, group_names(specification))
    for predictor in specification.linear_predictors:
        own: dict[str, Floats] = {}
        for grouping in (each for _, each in predictor.groups if each.name == group):
            levels, values = grouping.levels, posterior.values[predictor.effects_name(grouping)]
            own |= {name: values[..., at] for at, name in enumerate(grouping.terms)}
        for term in predictor.terms:
            if isinstance(term, SpatialEffects) and term.column == group:
                levels, own["Intercept"] = term.levels, posterior.values[term.name("b")]
        terms |= {predictor.prefix + name: each for name, each in own.items()}
        ratios |= dict.fromkeys((predictor.prefix + name for name in own), predictor.link.ratio)
    return ClusterDraws(levels, terms, ratios)


def whole_effects(dataset: xr.Dataset, found: ClusterDraws, expression: str) -> tuple[Floats, str]:
    """Each cluster's own value of an expression, shape (draws, clusters), and what its exp is called."""
    means = {names: each.reshape(-1, 1) for names, each in coefficients(dataset).items()}
    (form,) = linear_forms(expression, list(means)).values()
    used = {names: weight for names, weight in zip(means, form, strict=False) if weight}
    if not (varying := [names[0] for names in used if names[0] in found.terms]):
        raise ValueError(
            f"Nothing in {expression!r} varies between these clusters. They have {list(found.terms)}."
        )
    total = sum(weight * (means[names] + found.terms.get(names[0], 0.0)) for names, weight in used.items())
    return total + form[-1], found.ratios[varying[0]]


def cluster_effects(
    model: HasSpecification,
    idata: InferenceData,
    group: str,
    expression: str | None = None,
    *,
    prob: float = 0.95,
    interval: str = "eti",
) -> pd.DataFrame:
    """Summarise each cluster's effects, by its name.

    Args:
        model: A model with group terms or `car()`.
        idata: Its fit, with the effects stored.
        group: The grouping, or the column of regions.
        expression: As for `contrast`, such as `"trt"`. It gives each cluster's whole value: the coefficients
            plus that cluster's effects.
        prob: The intervals' mass.
        interval: As for `Model.summary`.

    Returns:
        The columns of `Model.summary`. Without an expression there is a row for each cluster and term, which
        is a deviation from the coefficient. With one there is a row for each cluster.
    """
    dataset = posterior_of(idata, effects=True)
    found = cluster_draws(Posterior.of(model.specification, dataset), group)
    if expression is None:
        values, ratios = np.stack(list(found.terms.values()), axis=-1), set(found.ratios.values())
        index = pd.MultiIndex.from_product([found.levels, list(found.terms)], names=[group, "term"])
        ratio = ratios.pop() if len(ratios) == 1 else "ratio"
    else:
        (values, ratio), index = whole_effects(dataset, found, expression), found.levels.rename(group)
    draws = np.moveaxis(values.reshape(dataset.sizes["chain"], -1, len(index)), -1, 0)
    return with_ratios(summarise(dict(enumerate(draws)), prob, interval, frames_of(dataset)), ratio).set_axis(
        index
    )


def _variances(posterior: Posterior, part: Part) -> dict[str, Floats]:
    """That of each grouping's term in the predictor, averaged over the rows."""
    predictor, shares, found = part.location, posterior.specification.design.spells.shares, {}
    for term, grouping in predictor.groups:
        own = term.columns(predictor.prefix)
        squares = grouping.matrix.T @ (shares[:, None] * grouping.matrix) / shares.sum()
        found[grouping.name] = (term.covariance(posterior.values)[:, own, own] * squares).sum(axis=(1, 2))
    for each in predictor.terms:
        if isinstance(each, SpatialEffects):
            found[each.column] = posterior.values[each.name("sd")] ** 2
    if not found:
        raise ValueError("This formula has no effects. Add a group term such as (1 | id), or pass part=.")
    return found


def _error_variance(posterior: Posterior, part: Part) -> Floats:
    """Averaged over the rows, where sigma has a formula."""
    if SHAPE in part.parameters:
        raise ValueError(
            "With a formula for the shape, the error has no one variance. Use aft.effect_contrast."
        )
    laws, shares = (
        laws_of_rows(posterior, part, "zero", slice(1)),
        posterior.specification.design.spells.shares,
    )
    variance = laws.law.moments()[1]  # type: ignore[attr-defined]
    for where, chunk in posterior.chunks(shares.size) if SIGMA in part.parameters else ():
        laws = laws_of_rows(chunk, part, "marginal")
        variance[where] *= (
            np.exp(2.0 * (laws.inputs[SIGMA] + laws.variances.get(SIGMA, 0.0))) @ shares / shares.sum()
        )
    return variance


def variance_share(
    model: HasSpecification,
    idata: InferenceData,
    *,
    part: str = "event",
    prob: float = 0.95,
    interval: str = "eti",
) -> pd.DataFrame:
    """How much each grouping matters, among rows with the same covariates.

    Under accelerated failure time it is the grouping's share of the variance of log time: the intraclass
    correlation. The error's variance is the family's own, such as pi^2 sigma^2 / 6 for a Weibull. With a cure
    it is of the rows whose event comes.

    Under proportional hazards or odds it is the median ratio between two like rows of two clusters, the
    larger over the smaller (Austin, Wagner and Merlo 2017). With random slopes, both use the variance
    averaged over the rows.

    Returns:
        A row for each grouping, with the columns of `Model.summary`. `.attrs["quantity"]` is
        `"variance_share"`, `"median_hazard_ratio"` or `"median_odds_ratio"`.
    """
    dataset, own = posterior_of(idata), model.specification.part(part)
    posterior = Posterior.of(model.specification, dataset)
    variances = _variances(posterior, own)
    if own.family.is_accelerated:
        total = _error_variance(posterior, own) + sum(variances.values())
        found, quantity = {name: each / total for name, each in variances.items()}, "variance_share"
    else:
        found = {name: np.exp(_APART * np.sqrt(each)) for name, each in variances.items()}
        for term in (each for each in own.location.effects if isinstance(each, GammaFrailty)):
            freedom = 2.0 * posterior.values[term.member.name("sd")][:, 0] ** -2.0
            found[term.grouping.name] = stats.f.ppf(0.75, freedom, freedom)  # of the ratio of two frailties
        quantity = f"median_{own.family.ratio}"
    draws = {name: each.reshape(dataset.sizes["chain"], -1) for name, each in found.items()}
    table = summarise(draws, prob, interval, frames_of(dataset)).assign(p_value=np.nan).rename_axis(quantity)
    table.attrs["quantity"] = quantity
    return table
