"""Predicted curves."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import stats

from pymc_aft.diagnostics.turnbull import estimate as estimate_turnbull
from pymc_aft.formula import Response, as_frame
from pymc_aft.model import Model
from pymc_aft.observations.round_off import aligned
from pymc_aft.plots.at_risk import write_at_risk
from pymc_aft.plots.canvas import Axes, axes, estimator, key, legend, literal, mean_with_band, time_label
from pymc_aft.posterior.cohort import Cohort
from pymc_aft.posterior.kinds import require_kind
from pymc_aft.posterior.predict import predict
from pymc_aft.posterior.selection import Columns, affordable, subgroups, thinned
from pymc_aft.specification import Specification
from pymc_aft.support.arguments import as_times
from pymc_aft.support.arrays import Floats, Integers
from pymc_aft.support.compat import InferenceData

_LABELS = {
    "survival": "Survival probability",
    "cdf": "Cumulative probability",
    "cumulative_hazard": "Cumulative hazard",
    "density": "Density",
    "hazard": "Hazard",
    "rmst": "Restricted mean time",
    "quantile": "Cumulative probability",
}
_FROM_SURVIVAL = {
    "survival": lambda survival: survival,
    "cdf": lambda survival: 1.0 - survival,
    "cumulative_hazard": lambda survival: -np.log(np.where(survival > 0, survival, np.nan)),
}
_OVERLAY: dict[str, Any] = {"linestyle": (0, (1.2, 1.0)), "linewidth": 1.2}


def _still_at_risk(rows: Response, given: float) -> np.ndarray:
    """Those not known to have had the event, or to have been censored, by then."""
    return np.where(np.isinf(rows.upper), rows.lower, rows.upper) > given


def _since(rows: Response, given: float) -> Response:
    """The rows that bear on survival from then on. A window around that time needs all of them."""
    later = rows.take(_still_at_risk(rows, given))
    return rows if (later.lower < given).any() else replace(later, entry=np.maximum(later.entry, given))


def _pooling_note(specification: Specification) -> str | None:
    """The estimate counts rows, and a new cluster's curve counts clusters."""
    response = specification.design.response
    for grouping in specification.main.predictors.groupings if not specification.design.subjects else ():
        sizes = np.bincount(grouping.index, specification.design.spells.shares)
        events = np.bincount(grouping.index, response.weights * np.isfinite(response.upper))
        sizes, shares = np.round(sizes[sizes > 0], 6), np.round(events[sizes > 0] / sizes[sizes > 0], 9)
        if (
            np.ptp(sizes)
            and np.ptp(shares)
            and stats.spearmanr(sizes, shares, alternative="greater").pvalue < 0.01
        ):
            return (
                f"Frail groups of {grouping.name} give more rows, so the data's\n"
                "estimate has earlier events than a new group's curve."
            )
    return None


def _turnbull_steps(seen: Response, first: float, last: float) -> tuple[Floats, Floats]:
    """The corners of the estimate between two times, with a slope across each interval that holds mass."""
    estimate = estimate_turnbull(seen)
    after = estimate.survival(estimate.upper)
    x = np.r_[seen.entry.min(), np.column_stack([estimate.lower, estimate.upper]).ravel()]
    y = np.r_[1.0, np.column_stack([after + estimate.mass, after]).ravel()]
    x, y = x[np.isfinite(x)], y[np.isfinite(x)]
    first, last = aligned([first, last], x)
    ends, within = np.clip([first, last], x[0], x[-1]), (x >= first) & (x <= last)
    edge = np.interp(ends, x, y)
    return np.r_[ends[0], x[within], ends[1]], np.r_[edge[0], y[within], edge[1]]


def plot_survival(
    model: Model,
    idata: InferenceData,
    data: Any = None,
    kind: str = "survival",
    by: Columns = None,
    times: Any = None,
    prob: float | None = 0.95,
    turnbull: bool | None = None,
    *,
    given: Any = None,
    effects: str = "marginal",
    part: str | None = None,
    net: bool = False,
    at_risk: bool = False,
    label: str | None = None,
    band: str = "pointwise",
    draws: int | None = None,
    random_seed: int | np.random.Generator | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot the posterior mean of a curve with a band, standardised over each group's rows.

    Args:
        model: A model.
        idata: Its fit.
        data: The rows to standardise over; by default the model's own.
        kind: As for `Model.predict`, except `"time"`. `"quantile"` spans probabilities 0.05 to 0.95.
        by: One or more columns whose values divide the rows into groups, one for each curve. A subject's
            rows must all be in one.
        times: By default a grid up to the last observed time.
        prob: The band's mass, or None for no band.
        turnbull: Overlay each group's Kaplan-Meier or Turnbull estimate on survival, cdf or cumulative
            hazard. By default it is drawn for the model's own rows, except for the time from an onset or for
            net survival, which have none.
            Under truncation it meets the model's curve at the group's first entry and last limit.
        given: As for `Model.predict`. At a number, the model's own rows are those still at risk then, and the
            overlay starts there too. With a column there is no overlay.
        effects: As for `Model.predict`.
        part: As for `Model.predict`.
        net: As for `Model.predict`.
        at_risk: Write each group's numbers at risk under the axis: those who have entered, and are known to
            be free of the event just before each tick.
        label: This fit's name in the legend, so that several fits can share axes.
        band: `"simultaneous"` holds whole curves with probability `prob`, and `"pointwise"` each time's
            value.
        draws: Thin to about so many. By default 1,000, falling to 40 as the number of rows with distinct
            covariates rises from 200 to 5,000. A simultaneous band takes at least 1,000.
        random_seed: For unseen clusters under `effects="fitted"`.
        ax: The axes to draw on.
    """
    require_kind(kind, list(_LABELS))
    specification = model.specification
    own, design = specification.asked(part), specification.design
    part, frame = own.name, design.data if data is None else design.as_rows(data)
    since, origin = specification.structure.start_of(part), own.scope.origin
    unseen = specification.structure.why_unseen(specification.design, part)
    unseen = "Net survival is never seen" if net else unseen
    if turnbull and unseen:
        raise ValueError(
            f"{unseen}, so the part {part!r} has no Turnbull estimate. Pass turnbull=False, or see "
            "plot_predictive_check."
        )
    if at_risk and (kind == "quantile" or (unseen and not net)):
        cause = unseen or "A plot of quantiles has no axis of time below it"
        raise ValueError(f"{cause}, so there are no numbers at risk. Pass at_risk=False.")
    has_estimate = kind in _FROM_SURVIVAL and not (unseen or isinstance(given, str))
    if turnbull and not has_estimate:
        raise ValueError(
            "The Turnbull estimate exists for survival, cdf and cumulative_hazard, and not given a column. "
            "Pass turnbull=False."
        )
    turnbull = data is None and has_estimate if turnbull is None else turnbull
    start = (
        0.0
        if given is None or isinstance(given, str)
        else as_times("given", given, own.response.unit)[0] - origin
    )
    subjects = specification.design.subjects_of(None if data is None else frame, origin)
    response = own.response
    needs_rows = turnbull or at_risk or data is None
    if needs_rows and data is not None:
        response = design.for_response(as_frame(data), origin, response).response
    response = (subjects.collapsed(response) if subjects and needs_rows else response).as_recorded()
    member = subjects.index if subjects else np.arange(len(frame))
    groups, rng = subgroups(frame, by, subjects), np.random.default_rng(random_seed)
    if needs_rows:
        start = float(aligned(start, np.r_[response.lower, response.upper]))
        groups = {name: rows for name, rows in groups.items() if response.weights[member[rows]].any()}
    if draws is None:
        cost = Cohort.of(specification, own, data, effects, given, net=True).cost(1)
        draws = affordable(2e5, cost, 1000 if band == "simultaneous" else 40, 1000)
    posterior = thinned(model, idata, draws, effects == "fitted")
    q = np.linspace(0.05, 0.95, 19) if kind == "quantile" else None

    def curve(rows: Integers, kind: str, times: Any) -> Any:
        if start > 0 and data is None and not since:
            rows = rows[_still_at_risk(response, start)[member[rows]]]
            if not rows.size:
                raise ValueError(f"A group has no row at risk after given={given}. Pass its rows as data.")
        found = predict(posterior, own, frame.iloc[rows], kind, times, q, effects, True, rng, given, net=net)
        return found.sortby(found.dims[-1])

    curves, lines = {name: curve(rows, kind, times) for name, rows in groups.items()}, {}
    ax = axes(ax, height=4.2 + 0.2 * (1 + len(groups)) * at_risk)
    for name, found in curves.items():
        x, rows, group = found[found.dims[-1]].values, groups[name], "" if by is None else name
        entry = ", ".join(filter(None, [label and str(label), group])) or None
        color = mean_with_band(ax, x, found.values.reshape(-1, x.size), prob, entry, band)
        if at_risk or turnbull:
            seen = response.take(np.unique(member[rows])).counted
        if at_risk:
            # Fits of the model's own rows share a line, but other rows may differ from call to call.
            lines[group if data is None else entry or ""] = seen, color
        if turnbull:
            seen = _since(seen, start) if start > 0 else seen
            corners, survival = _turnbull_steps(seen, max(x[0] - origin, start), x[-1] - origin)
            if seen.entry.min() < start:
                survival /= _turnbull_steps(seen, start, start)[1][0]
            first, last = (
                float(curve(rows, "survival", origin + end).mean()) if 0 < end < np.inf else float(end == 0)
                for end in (seen.entry.min(), np.max(seen.limit))
            )
            ax.plot(
                corners + origin,
                _FROM_SURVIVAL[kind](last + (first - last) * survival),
                color=color,
                **_OVERLAY,
            )
    if turnbull:
        key(ax, estimator(response), **_OVERLAY)
        if effects == "marginal" and (note := _pooling_note(specification)):
            ax.text(
                0.02,
                0.03 if kind == "survival" else 0.88,
                literal(note),
                transform=ax.transAxes,
                size="small",
                color="0.3",
            )
    labels = [
        time_label(own.response, since),
        ("Net " + _LABELS[kind].lower() if net else _LABELS[kind])
        + ("" if given is None else literal(f", given no event by {given}")),
    ]
    ax.set(xlabel=labels[kind == "quantile"], ylabel=labels[kind != "quantile"])
    if kind in ("survival", "cdf"):
        ax.set_ylim(-0.02, 1.02)
    if at_risk:
        write_at_risk(ax, lines, origin)
    legend(ax)
    return ax
