"""The error, the number of its components, and the effects."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

from pymc_aft.formula.text.parameters import EVENT, prefix_of
from pymc_aft.plots.canvas import GUIDE, Axes, axes, legend, literal, mean_with_band, name_in_legend
from pymc_aft.posterior.densities import effects_density, error_density, k_probabilities
from pymc_aft.posterior.draws import HasSpecification, Posterior
from pymc_aft.posterior.reporting.clusters import cluster_draws, group_names, whole_effects
from pymc_aft.posterior.selection import find_effect, thinned_draws
from pymc_aft.specification.part import Part
from pymc_aft.support.arguments import interval_ends, require_choice
from pymc_aft.support.arrays import Floats
from pymc_aft.support.compat import InferenceData
from pymc_aft.support.messages import describe_values

_NAMED_UP_TO, _EXTREMES = 80, 5  # clusters on an axis; of more, so many at each end are named
_NORMAL = "standard normal"


def _draw_density(
    density: xr.DataArray,
    name: str,
    standardised: bool,
    prob: float | None,
    label: str | None,
    ax: Axes | None,
) -> Axes:
    ax, density = axes(ax), density.sortby(density.dims[-1])
    x = density[density.dims[-1]].values
    values = density.values.reshape(-1, x.size)
    mean_with_band(ax, x, values[~np.isnan(values[:, 0])], prob, label)
    if standardised and _NORMAL not in ax.get_legend_handles_labels()[1]:
        ax.plot(x, stats.norm.pdf(x), linestyle="--", label=_NORMAL, **GUIDE)
    ax.set(xlabel=literal(name) + ", standardised" * standardised, ylabel="Density")
    legend(ax)
    return ax


def plot_error_density(
    model: HasSpecification,
    idata: InferenceData,
    grid: Any = None,
    standardised: bool = False,
    k: int | Sequence[int] | None = None,
    *,
    prob: float | None = 0.95,
    part: str = "event",
    draws: int | None = 2000,
    ax: Axes | None = None,
) -> Axes:
    """Plot the mean of `error_density` with a pointwise band of mass `prob`, from about `draws` draws.

    Given `k` all draws are used, since few may have it. Call again with `ax=` to add another k.
    """
    density = error_density(
        model, idata, grid, standardised, k, part=part, draws=draws if k is None else None
    )
    label = None if k is None else "k = " + ", ".join(map(str, np.atleast_1d(k)))
    name = "Error of log time" if part == EVENT else f"Error of the log {part}"
    return _draw_density(density, name, standardised, prob, label, ax)


def plot_effects_density(
    model: HasSpecification,
    idata: InferenceData,
    grid: Any = None,
    standardised: bool = False,
    *,
    group: str | None = None,
    term: str | None = None,
    parameter: str | None = None,
    prob: float | None = 0.95,
    part: str = "event",
    draws: int | None = 2000,
    ax: Axes | None = None,
) -> Axes:
    """Plot the mean of `effects_density` with a pointwise band of mass `prob`, from about `draws` draws."""
    density = effects_density(
        model, idata, grid, standardised, group=group, term=term, parameter=parameter, part=part, draws=draws
    )
    own = model.specification.part(part)
    _, member, position = find_effect(own, group, term, parameter)
    grouping = member.grouping
    name = f"Effect of {grouping.name} on {member.prefix}{grouping.terms[position]}"
    return _draw_density(density, name, standardised, prob, None, ax)


def plot_k(idata: InferenceData, *, part: str = "event", ax: Axes | None = None) -> Axes:
    """Plot the posterior probabilities of the number of mixture components."""
    probabilities, ax = k_probabilities(idata, part), axes(ax)
    ax.bar(probabilities.index, probabilities.to_numpy())
    ax.set_xticks(probabilities.index[:: 1 + len(probabilities) // 20])
    ax.set(xlabel="Number of components, " + prefix_of(part) + "k", ylabel="Posterior probability")
    return ax


def _effects_to_plot(
    posterior: Posterior, dataset: xr.Dataset, part: Part, asked: tuple[Any, Any, Any], expression: str | None
) -> tuple[str, pd.Index, Floats, str]:
    """The grouping, its levels, their draws and a name. `asked` are a group, a term and a parameter."""
    group, term, parameter = asked
    regions = [each.column for each in posterior.specification.spatial_terms]
    if group is None and group_names(posterior.specification) == regions[:1] != []:
        group = regions[0]
    if group in regions:
        key = part.prefix + (f"{parameter}_" if parameter else "") + (term or "Intercept")
    else:
        _, member, position = find_effect(part, group, term, parameter)
        group, key = member.grouping.name, member.prefix + member.grouping.terms[position]
    found = cluster_draws(posterior, group)
    if expression is not None:
        return group, found.levels, whole_effects(dataset, found, expression)[0], expression
    require_choice("term", key, found.terms)
    return group, found.levels, found.terms[key], f"Effect on {key}"


def plot_effects(
    model: HasSpecification,
    idata: InferenceData,
    group: str | None = None,
    term: str | None = None,
    *,
    parameter: str | None = None,
    by: pd.Series | None = None,
    expression: str | None = None,
    prob: float = 0.95,
    part: str = "event",
    draws: int | None = 1000,
    ax: Axes | None = None,
) -> Axes:
    """Plot each cluster's effect, in order of the posterior mean, with its interval: a caterpillar.

    It names up to 80 clusters on the axis. Of more, it names the five lowest and the five highest.

    Args:
        model: A model with effects.
        idata: Its fit, with the effects stored.
        group: Needed when the formula has several groupings. It may be the column of `car()`.
        term: By default the grouping's first, usually the intercept.
        parameter: Such as `"cure"`, for the effects in its formula.
        by: A value for each cluster, indexed by its level. Clusters are ordered and coloured by it first.
        expression: As for `cluster_effects`, in place of `term`: each cluster's whole value.
        prob: The intervals' mass.
        part: In a doubly censored model, `"onset"` or `"event"`.
        draws: Thin to about so many draws.
        ax: The axes to draw on.
    """
    dataset, own = thinned_draws(idata, draws, effects=True), model.specification.part(part)
    posterior = Posterior.of(model.specification, dataset)
    group, levels, values, name = _effects_to_plot(
        posterior, dataset, own, (group, term, parameter), expression
    )
    means, ends = values.mean(axis=0), np.quantile(values, interval_ends(prob), axis=0)
    classes = pd.Series(0, levels) if by is None else pd.Series(by).reindex(levels)
    if classes.isna().any():
        raise ValueError(
            f"by has no value for {group} {describe_values(levels[classes.isna()])}. "
            f"Index it by cluster, as data.groupby({group!r}) does."
        )
    codes, names = pd.factorize(classes, sort=True)
    order, ax = np.lexsort((means, codes)), axes(ax)
    size = float(np.clip(150 / means.size, 0.3, 1.5))
    for code, own_class in enumerate(names):
        x = np.flatnonzero(codes[order] == code)
        (dots,) = ax.plot(x + 1, means[order[x]], "os^Dv"[code % 5], markersize=2.5 * size + 0.5)
        name_in_legend(dots, None if by is None else f"{classes.name or 'by'} = {own_class}")
        ax.vlines(x + 1, *ends[:, order[x]], color=dots.get_color(), alpha=0.4 * min(size, 1), linewidth=size)
    ax.axhline(0.0, **GUIDE)
    is_named, ticks = means.size <= _NAMED_UP_TO, [literal(level) for level in levels[order].astype(str)]
    if is_named:
        ax.set_xticks(
            np.arange(means.size) + 1, ticks, rotation=90, size=float(np.clip(330 / means.size, 4.5, 8.5))
        )
    else:
        ranked = np.argsort(means[order])
        for places, side, corner in (
            (ranked[:_EXTREMES], "Lowest", 0.02),
            (ranked[: -_EXTREMES - 1 : -1], "Highest", 0.93),
        ):
            text = f"{side}: {', '.join(ticks[each] for each in places)}"
            ax.text(0.5, corner, text, transform=ax.transAxes, size="small", color="0.3", ha="center")
    ax.set(xlabel=literal(group) + ", ranked" * (not is_named), ylabel=literal(name))
    legend(ax, framed=True)
    return ax
