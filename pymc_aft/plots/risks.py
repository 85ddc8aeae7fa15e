"""Predicted risks against those that were seen: of competing causes, and by level of risk."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pymc_aft.diagnostics.scores import mean_risks, scored_rows, some_draws
from pymc_aft.diagnostics.turnbull import estimate
from pymc_aft.formula import as_frame
from pymc_aft.observations import Observations
from pymc_aft.plots.canvas import (
    GUIDE,
    LINES,
    Axes,
    axes,
    estimator,
    key,
    legend,
    name_in_legend,
    shade,
    time_label,
)
from pymc_aft.posterior.cohort import Cohort, warn_if_split
from pymc_aft.posterior.draws import HasSpecification
from pymc_aft.posterior.incidence import Fits, combined, paired_draws, require_competing
from pymc_aft.posterior.predict import points_of
from pymc_aft.posterior.selection import Columns, affordable, subgroups
from pymc_aft.support.arguments import as_times, interval_ends, require_integer
from pymc_aft.support.arrays import Floats
from pymc_aft.support.compat import InferenceData
from pymc_aft.support.progress import reported

_OVERLAY: dict[str, Any] = {"linestyle": ":", "linewidth": 1.3}
_RESAMPLES = 100  # for the interval of a group's estimate, fewer in large data
_ROWS_IN_A_GROUP = 50  # by default at least, in at most ten groups


def aalen_johansen(causes: Sequence[Observations], times: Floats) -> Floats:
    """Shape (causes, times), from each cause's record of the same rows with exact or right-censored times."""
    first = causes[0]
    ends = np.min([each.upper for each in causes], axis=0)
    ends = np.where(np.isinf(ends), first.lower, ends)
    moments, place = np.unique(ends, return_inverse=True)
    events = np.array([np.bincount(place, first.weights * (each.upper == ends)) for each in causes])
    entered = np.bincount(
        np.searchsorted(moments, first.entry, side="right"), first.weights, moments.size + 1
    )
    leaving = np.append(0.0, np.bincount(place, first.weights))
    at_risk = np.cumsum(entered - leaving)[:-1]
    hazards = np.divide(events, at_risk, out=np.zeros(events.shape), where=events > 0)
    before = np.append(1.0, np.cumprod(1.0 - hazards.sum(axis=0)))[:-1]
    return np.insert(np.cumsum(before * hazards, axis=1), 0, 0.0, axis=1)[
        :, np.searchsorted(moments, times, "right")
    ]


def plot_cumulative_incidence(
    fits: Fits,
    data: Any = None,
    by: Columns = None,
    times: Any = None,
    prob: float | None = 0.95,
    *,
    effects: str = "marginal",
    draws: int | None = None,
    random_seed: int | np.random.Generator | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot each cause's `cumulative_incidence`, standardised over each group's rows, with a pointwise band.

    For the models' own rows it overlays the Aalen-Johansen estimate. Both are then given no event by the
    group's first entry. `by` and `draws` are as for `plot_survival`.
    """
    seen = require_competing(fits)
    specification = next(iter(fits.values()))[0].specification
    design, part = specification.design, specification.main
    frame, origin = design.data if data is None else as_frame(data), part.scope.origin
    subjects = design.subjects_of(None if data is None else frame, origin)
    groups, ax = subgroups(frame, by, subjects), axes(ax)
    if data is None:
        groups = {label: rows for label, rows in groups.items() if design.response.weights[rows].any()}
    if draws is None:
        draws = affordable(5e4, Cohort.of(specification, part, data, effects).cost(1), 40, 1000)
    posteriors, x = paired_draws(fits, effects, draws), np.sort(points_of("cdf", times, None, part)[1])
    warn_if_split(specification, data)
    for position, (label, rows) in enumerate(groups.items()):
        given = origin + design.response.take(rows).counted.entry.min() if data is None else None
        values = combined(posteriors, frame.iloc[rows], x, True, effects, given, random_seed)[0]
        for number, cause in enumerate(fits):
            style = LINES[(position * len(fits) + number) % len(LINES)]
            (line,) = ax.plot(x, values[:, number].mean(axis=0), linewidth=1.8, linestyle=style)
            name_in_legend(line, str(cause) + f", {label}" * (by is not None))
            shade(ax, x, values[:, number], prob, line.get_color())
            if data is None:
                own = [each.take(rows).counted for each in seen]
                steps = np.linspace(x[0], min(x[-1], origin + own[0].lower.max()), 500)
                overlay = aalen_johansen(own, steps - origin)[number]
                ax.step(steps, overlay, where="post", color=line.get_color(), **_OVERLAY)
    if data is None:
        key(ax, "Aalen-Johansen", **_OVERLAY)
    ax.set(xlabel=time_label(part.response), ylabel="Cumulative incidence")
    ax.set_ylim(bottom=0.0)
    legend(ax)
    return ax


def _observed_risk(rows: Observations, time: float) -> float:
    """Turnbull's, spread evenly within an interval that holds mass; NaN after the rows' follow-up."""
    found = estimate(rows)
    if np.isinf(found.upper[-1]) and found.mass[-1] > 0 and found.lower[-1] < time:
        return np.nan
    inside = (found.lower < time) & (time < found.upper)
    share = (time - found.lower[inside]) / (found.upper - found.lower)[inside]
    return float(found.cdf(time) + found.mass[inside] @ share)


def plot_calibration(
    model: HasSpecification,
    idata: InferenceData,
    times: Any = None,
    data: Any = None,
    groups: int | None = None,
    *,
    prob: float = 0.95,
    effects: str = "marginal",
    draws: int | None = None,
    random_seed: int | np.random.Generator | None = 0,
    ax: Axes | None = None,
) -> Axes:
    """Plot the Turnbull estimate of the risk by a time against the predicted one, in groups of like risk.

    It takes any censoring. Under delayed entry both are given survival to the earliest entry. A group that
    is not followed to that time has no point. The fitted rows look better calibrated than new ones would.

    Args:
        model: A model.
        idata: Its fit.
        times: One or a few; by default the median of the fitted events' times.
        data: New rows, with their response. By default the model's own.
        groups: Their number, by quantiles of the predicted risk. By default one for 50 rows, from 2 to 10.
        prob: The mass of each estimate's bootstrap interval.
        effects: As for `Model.predict`.
        draws: As for `concordance`.
        random_seed: For the bootstrap.
        ax: The axes to draw on.
    """
    specification = model.specification
    design, origin = scored_rows(specification, data, "A calibration plot"), specification.origin
    rows = design.by_subject().as_recorded()
    if times is None:
        times = origin + specification.design.response.as_recorded().quantiles(np.array([0.5]))
    times = as_times("times", times, rows.unit)
    warn_if_split(specification, data)
    posterior = some_draws(model, idata, data, effects, draws)
    risks = mean_risks(posterior, data, times, effects, origin + rows.counted.entry.min())
    return draw_calibration(rows, origin, times, risks, groups, prob, random_seed, ax)


def draw_calibration(
    rows: Observations,
    origin: float,
    times: Floats,
    risks: Floats,
    groups: int | None,
    prob: float,
    random_seed: Any,
    ax: Axes | None,
) -> Axes:
    """`plot_calibration` for these risks (rows, times), which are given survival to the earliest entry."""
    ends, rng = interval_ends(prob), np.random.default_rng(random_seed)
    count = int(np.clip(rows.weights.sum() // _ROWS_IN_A_GROUP, 2, 10)) if groups is None else groups
    levels, ax = np.arange(1, require_integer("groups", count, 1)) / count, axes(ax)
    for number, (time, risk) in enumerate(zip(times, risks.T, strict=True)):
        # A cut lies between two distinct risks, so that the values of a binary covariate stay apart.
        back = np.unique(risk, return_inverse=True)[1]
        shares = np.bincount(back, rows.weights) / rows.weights.sum()
        group = np.searchsorted(levels, np.cumsum(shares) - 0.5 * shares)[back]
        points = []
        present = np.unique(group[rows.weights > 0])
        members = ((slice(place, place + 1), group == each) for place, each in enumerate(present))
        for _, own in reported(members, present.size, "Resampling the groups"):
            seen = rows.take(own)
            with warnings.catch_warnings():  # In a resample, that is part of the estimate's variation.
                warnings.filterwarnings("ignore", "The estimated survival is zero|All-NaN")
                again = [
                    _observed_risk(replace(seen, weight=rng.gamma(seen.weights)), time - origin)
                    for _ in range(affordable(2e6, rows.lower.size, 40, _RESAMPLES))
                ]
                observed = _observed_risk(seen, time - origin), *np.nanquantile(again, ends)
            points.append([np.average(risk[own], weights=seen.weights), *observed])
        x, y, lower, upper = np.transpose(points)
        if np.isnan(y).all():
            raise ValueError(f"No group of rows is followed to time {time:g}. Choose earlier times.")
        (dots,) = ax.plot(
            x, y, marker="osD^v"[number % 5], linestyle=LINES[number % len(LINES)], linewidth=1.0
        )
        name_in_legend(dots, f"by time {time:.4g}")
        ax.vlines(x, lower, upper, color=dots.get_color(), linewidth=1.0)
    ax.axline((0.0, 0.0), slope=1.0, **GUIDE)
    ax.set(xlabel="Predicted probability of the event", ylabel=f"Observed probability ({estimator(rows)})")
    legend(ax, framed=True)
    return ax
