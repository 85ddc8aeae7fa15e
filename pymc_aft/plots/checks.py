"""Plots that check one fit against its data, or two against each other."""

from typing import Any

import numpy as np
from scipy import stats

from pymc_aft.diagnostics.checks import predictive_check
from pymc_aft.diagnostics.ordinates import Fit, counts, log_cpo_ratios
from pymc_aft.diagnostics.residuals import residuals
from pymc_aft.plots.canvas import (
    GUIDE,
    Axes,
    axes,
    estimator,
    key,
    legend,
    literal,
    mean_with_band,
    name_in_legend,
    shade,
    time_label,
)
from pymc_aft.posterior.draws import HasSpecification
from pymc_aft.posterior.selection import Columns, affordable
from pymc_aft.support.arguments import interval_ends
from pymc_aft.support.compat import InferenceData

_REFERENCES = {
    "quantile": (stats.norm, "Standard normal quantile", "Quantile residual"),
    "cox_snell": (stats.expon, "Standard exponential quantile", "Cox-Snell residual"),
}


def plot_predictive_check(
    model: HasSpecification,
    idata: InferenceData,
    by: Columns = None,
    times: Any = None,
    *,
    prob: float = 0.95,
    part: str = "event",
    ax: Axes | None = None,
    **options: Any,
) -> Axes:
    """Plot each group's Turnbull estimate over the pointwise band of its replicates.

    The arguments and `options` are those of `predictive_check`, which takes fewer replicates of large data.
    """
    interval_ends(prob)
    check, ax = predictive_check(model, idata, by, times, part=part, **options).sortby("time"), axes(ax)
    x = check["time"].values
    for label in check["group"].values:
        own = check.sel(group=label)
        name = f"{'data' if by is None else label} (p = {float(own['p_value']):.2f})"
        (line,) = ax.step(x, own["observed"].values, where="post", linewidth=1.6)
        name_in_legend(line, name)
        shade(ax, x, own["replicated"].values, prob, line.get_color(), step="post")
    key(ax, f"{100 * prob:g}% of replicates", linewidth=8, alpha=0.25, solid_capstyle="butt")
    specification = model.specification
    rows = specification.seen.get(part, specification.design.response)
    label = time_label(rows, specification.structure.checked_since)
    ax.set(xlabel=label, ylabel=f"Survival probability ({estimator(rows)})", ylim=(-0.02, 1.02))
    legend(ax)
    return ax


def plot_residuals(
    model: HasSpecification,
    idata: InferenceData,
    kind: str = "quantile",
    *,
    prob: float = 0.95,
    draws: int | None = None,
    ax: Axes | None = None,
    **options: Any,
) -> Axes:
    """Plot the ordered `residuals` against the quantiles that they should have.

    The curve and its band are the mean and spread over draws. The dotted lines enclose, pointwise and with
    probability `prob`, a sample from the reference distribution. `draws` is by default 100, falling to 8 on
    large data. `options` go to `residuals`.
    """
    ends, weights = interval_ends(prob), model.specification.design.by_subject().weights
    rows = weights.size
    draws = affordable(1e5, rows, 8, 100) if draws is None else draws
    values = residuals(model, idata, kind, draws=draws, **options).values.reshape(-1, rows)
    shares = np.cumsum(weights[np.argsort(values, axis=1)], axis=1) / weights.sum()
    # A row has one residual whatever its weight, so the sample is as large as its effective size.
    rows = round(weights.sum() ** 2 / (weights @ weights))
    reference, xlabel, ylabel = _REFERENCES[kind]
    # Every rank in the tails, and a few hundred between them.
    ranks = np.unique(np.round(rows * stats.logistic.cdf(np.linspace(-1, 1, 600) * np.log(2 * rows))))
    ranks = np.unique(np.clip(ranks, 1, rows)).astype(int)
    order, ax = stats.beta(ranks, rows + 1 - ranks), axes(ax)
    x = reference.ppf(order.median())
    places = np.array([np.searchsorted(each, (ranks - 0.5) / rows) for each in shares])
    mean_with_band(ax, x, np.take_along_axis(np.sort(values, axis=1), places, axis=1), prob, "residuals")
    ax.plot(x, x, **GUIDE)
    for end, label in zip(ends, (f"{100 * prob:g}% under the model", None), strict=True):
        ax.plot(x, reference.ppf(order.ppf(end)), linestyle=":", label=label, color=GUIDE["color"])
    ax.set(xlabel=xlabel, ylabel=ylabel)
    legend(ax)
    return ax


def plot_cpo(
    first: Fit,
    second: Fit,
    method: str = "loo",
    *,
    names: tuple[str, str] = ("first", "second"),
    ax: Axes | None = None,
) -> Axes:
    """Plot each row's log CPO under one fit less that under another. Points above zero favour the first.

    Each fit is a pair (model, idata) on the same rows, and `method` is that of `cpo`. All draws are used;
    thin a large fit first, with `idata.sel(draw=slice(None, None, 10))`.
    """
    ratios, ax = log_cpo_ratios(first, second, method).to_numpy(), axes(ax)
    response = first[0].specification.design.by_subject().as_recorded()
    exact, right = response.lower == response.upper, np.isinf(response.upper)
    kinds = (
        ("exact", exact, "o"),
        ("right-censored", right, "s"),
        ("interval or left", ~exact & ~right, "^"),
    )
    size = float(np.clip(100 / np.sqrt(ratios.size), 1.0, 5.0))
    for label, of_kind, marker in kinds:
        rows = of_kind & counts(first[0])
        if rows.any():
            ax.plot(
                np.flatnonzero(rows), ratios[rows], marker, markersize=size, fillstyle="none", label=label
            )
    ax.axhline(0.0, **GUIDE)
    ax.set(xlabel="Position of the row", ylabel=literal(f"log CPO: {names[0]} less {names[1]}"))
    legend(ax, framed=True)
    return ax
