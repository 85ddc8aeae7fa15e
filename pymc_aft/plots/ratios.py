"""Effects on the scale of a ratio."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pymc_aft.formula import as_frame
from pymc_aft.plots.canvas import (
    GUIDE,
    LINES,
    Axes,
    axes,
    legend,
    literal,
    name_in_legend,
    ratio_scale,
    shade,
    time_label,
)
from pymc_aft.posterior.cohort import Cohort
from pymc_aft.posterior.draws import HasSpecification, Posterior, posterior_of
from pymc_aft.posterior.marginal_contrasts import checked_values, under_each_value
from pymc_aft.posterior.reporting.effect_curves import (
    between_quartiles,
    chosen_predictor,
    curve_draws,
    known_values,
)
from pymc_aft.posterior.selection import affordable, thinned
from pymc_aft.posterior.summary import identified, summarise
from pymc_aft.specification.linear_predictor import LinearPredictor
from pymc_aft.support.arguments import interval_ends, require_choice
from pymc_aft.support.compat import InferenceData

_MOST = 100  # coefficients in a figure
_MOST_MARKS = 2000  # in a rug


def plot_hazard_ratio(
    model: HasSpecification,
    idata: InferenceData,
    variable: str,
    values: Sequence[Any] | None = None,
    data: Any = None,
    times: Any = None,
    prob: float | None = 0.95,
    *,
    given: Any = None,
    effects: str = "marginal",
    part: str | None = None,
    net: bool = False,
    waning: Any = None,
    draws: int | None = None,
    random_seed: int | np.random.Generator | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot the posterior median of a hazard ratio over time, with a pointwise band.

    It compares the same rows under each value, as `marginal_contrast(kind="hazard", scale="ratio")` does,
    whose arguments it takes. The frail leave first, so over many rows or a new cluster even proportional
    hazards give a ratio that drifts toward one. For one subject's, pass one row as `data`, and
    `effects="zero"`.
    """
    specification = model.specification
    own = specification.asked(part)
    values = checked_values(own, specification.design, variable, values)
    if draws is None:
        rows = (
            Cohort.of(specification, own, None, "zero", net=True).size
            if data is None
            else len(as_frame(data))
        )
        draws = affordable(2e5, rows, 100, 1000)
    posterior = thinned(model, idata, draws, effects == "fitted")
    options = {"times": times, "q": None, "effects": effects, "given": given, "random_seed": random_seed}
    found = under_each_value(
        posterior, own, data, variable, values, waning, kind="hazard", net=net, **options
    )
    (reference, *others), ax = (each.sortby("time") for each in found), axes(ax)
    x = reference["time"].values
    for number, (value, other) in enumerate(zip(values[1:], others, strict=True)):
        ratios = (other / reference).values.reshape(-1, x.size)
        (line,) = ax.plot(x, np.median(ratios, axis=0), linewidth=1.8, linestyle=LINES[number % len(LINES)])
        name_in_legend(line, f"{variable} = {value} against {values[0]}")
        shade(ax, x, ratios, prob, line.get_color())
    ax.axhline(1.0, **GUIDE)
    ax.set(xlabel=time_label(own.response, specification.structure.start_of(own.name)))
    ax.set(ylabel="Excess hazard ratio" if net else "Hazard ratio", yscale="log")
    ratio_scale(ax.yaxis)
    legend(ax)
    return ax


def _in_figures(middle: float, lower: float, upper: float) -> str:
    """A ratio and its interval to two decimals, or more if the lower end or the width would lose digits."""
    form = ".3g"
    if 1e-4 < lower < upper < 1e4:
        form = f".{max(2, 1 - int(np.floor(np.log10(min(lower, upper - lower)))))}f"
    return f"{middle:{form}} ({lower:{form}}, {upper:{form}})"


def plot_coefficients(
    model: HasSpecification,
    idata: InferenceData,
    var_names: str | Sequence[str] | None = None,
    *,
    prob: float = 0.95,
    interval: str = "eti",
    ax: Axes | None = None,
) -> Axes:
    """Plot exp(coefficient) at its median, with its interval and its figures: a forest plot.

    A smooth or a spline is one entry: the ratio between the upper and the lower quartile of its covariate.

    Args:
        model: A model.
        idata: Its fit.
        var_names: Variables such as `"cure_beta"`, or rows of `model.summary` such as `"beta[age]"`, or
            smooths such as `"s(age)"`. By default those of every formula; at most 100.
        prob: The intervals' mass.
        interval: As for `Model.summary`.
        ax: The axes to draw on.
    """
    specification, dataset = model.specification, posterior_of(idata)
    posterior, quantities = Posterior.of(specification, dataset), identified(specification, dataset)
    rows: dict[str, tuple[Any, str]] = {}
    for each in specification.linear_predictors:
        rows |= {label: (each, name) for label, name in each.ratios.items() if label in quantities}
        for name, (between, draws) in between_quartiles(posterior, each).items():
            rows[each.prefix + name], quantities[each.prefix + name] = (
                (each, f"{name}: {between}"),
                draws[None],
            )
    if var_names is not None:
        names = [var_names] if isinstance(var_names, str) else list(var_names)
        for name in names:
            require_choice("var_names", name, [*dict.fromkeys(label.split("[")[0] for label in rows), *rows])
        rows = {label: own for label, own in rows.items() if label in names or label.split("[")[0] in names}
    if not 0 < len(rows) <= _MOST:
        raise ValueError(
            f"There are {len(rows)} coefficients to plot, and it takes 1 to {_MOST}. "
            + ("Choose some with var_names=." if rows else "Add a covariate to the formula.")
        )
    table = summarise({label: quantities[label] for label in rows}, prob, interval)
    lower, middle, upper = np.exp(table[["lower", "median", "upper"]].to_numpy().T)
    y, ax = -np.arange(len(rows)), axes(ax, height=1.2 + 0.3 * len(rows))
    predictors = list(dict.fromkeys(each for each, _ in rows.values()))
    for number, predictor in enumerate(predictors):
        own = np.array([each is predictor for each, _ in rows.values()])
        (dots,) = ax.plot(middle[own], y[own], "osD^v<>p"[number])
        ax.hlines(y[own], lower[own], upper[own], color=dots.get_color())
        name_in_legend(dots, _kind_of_ratio(predictor) if len(predictors) > 1 else None)
    ax.axvline(1.0, **GUIDE)
    ax.set_yticks(y, [literal(each.prefix.replace("_", ": ") + name) for each, name in rows.values()])
    beside = ax.secondary_yaxis("right")
    beside.set_yticks(y, list(map(_in_figures, middle, lower, upper)), size="small")
    beside.tick_params(length=0)
    beside.spines["right"].set_visible(False)
    kind = _kind_of_ratio(predictors[0]).capitalize() if len(predictors) == 1 else "Ratio"
    ax.set(xlabel=f"{kind}, with {100 * prob:g}% interval", xscale="log", ylim=(0.4 - len(rows), 0.6))
    ratio_scale(ax.xaxis)
    legend(ax, framed=True)
    return ax


def plot_effect_curve(
    model: HasSpecification,
    idata: InferenceData,
    variable: str,
    values: Sequence[Any] | None = None,
    reference: Any = None,
    *,
    data: Any = None,
    parameter: str | None = None,
    part: str = "event",
    prob: float | None = 0.95,
    band: str = "pointwise",
    label: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot `effect_curve` as a ratio to the reference, at its posterior median, with the data as a rug.

    It takes that function's arguments, and `band` and `label` as `plot_survival` does. A factor's levels are
    points with intervals.
    """
    specification = model.specification
    predictor, posterior = (
        chosen_predictor(specification, part, parameter),
        Posterior.of(specification, posterior_of(idata)),
    )
    values, reference, draws = curve_draws(posterior, predictor, variable, values, reference, data)
    known, ratios, ax = known_values(specification.design, variable)[0], np.exp(draws), axes(ax)
    if known.dtype.kind in "if" and len(values) > 2:
        x, order = np.sort(values), np.argsort(values)
        turn = sum(each.get_linewidth() == 1.8 for each in ax.lines)
        (line,) = ax.plot(
            x, np.median(ratios, axis=0)[order], linewidth=1.8, linestyle=LINES[turn % len(LINES)]
        )
        shade(ax, x, ratios[:, order], prob, line.get_color(), band)
        rug = np.unique(known[known.between(x[0], x[-1])])
        rug = rug[:: 1 + rug.size // _MOST_MARKS]
        ax.plot(rug, np.full(rug.size, 0.02), "|", color="0.2", alpha=0.4, transform=ax.get_xaxis_transform())
    else:
        (line,) = ax.plot(np.median(ratios, axis=0), "o")
        if prob is not None:
            ax.vlines(
                range(len(values)), *np.quantile(ratios, interval_ends(prob), axis=0), color=line.get_color()
            )
        ax.set_xticks(range(len(values)), list(map(literal, values)))
        ax.margins(x=0.2)
    name_in_legend(line, label)
    ax.axhline(1.0, **GUIDE)
    against = f"{reference:.4g}" if isinstance(reference, float) else reference
    kind = _kind_of_ratio(predictor).capitalize()
    ax.set(xlabel=literal(variable), ylabel=literal(f"{kind}, against {against}"), yscale="log")
    ratio_scale(ax.yaxis)
    legend(ax)
    return ax


def _kind_of_ratio(predictor: LinearPredictor) -> str:
    owner = predictor.prefix.replace("_", " ").replace("sigma ", "").replace("shape ", "")
    return owner + predictor.link.ratio.replace("_", " ")
