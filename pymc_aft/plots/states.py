"""The states of a model of several events over time."""

from typing import Any

import numpy as np

from pymc_aft.plots.canvas import LINES, Axes, axes, legend, literal, name_in_legend, shade, time_label
from pymc_aft.posterior.cohort import Cohort
from pymc_aft.posterior.draws import HasSpecification
from pymc_aft.posterior.predict import default_times, predict, require_states
from pymc_aft.posterior.selection import Columns, affordable, subgroups, thinned
from pymc_aft.posterior.states.flows import STATE_KINDS
from pymc_aft.support.arguments import require_choice
from pymc_aft.support.compat import InferenceData

_LABELS = {
    "state": "Probability of being in the state",
    "incidence": "Probability of having entered the state",
    "time_in_state": "Expected time in the state",
}
_SLACK = 100.0  # An error of 0.001 does not show in a picture.
_MARKERS = ("", "o", "s", "^", "v", "D")  # which tell groups apart in grey


def plot_states(
    model: HasSpecification,
    idata: InferenceData,
    data: Any = None,
    kind: str = "state",
    by: Columns = None,
    times: Any = None,
    prob: float | None = 0.95,
    *,
    given: Any = None,
    effects: str = "marginal",
    draws: int | None = None,
    random_seed: int | np.random.Generator | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot each state's posterior mean with a pointwise band, standardised over each group's rows.

    Args:
        model: A model with `death=` or `cause=`.
        idata: Its fit.
        data: The rows to standardise over; by default the model's own.
        kind: `"state"`, `"incidence"` or `"time_in_state"`, as for `Model.predict`.
        by: One or more columns whose values divide the rows into groups.
        times: By default a grid up to the last observed time.
        prob: The bands' mass, or None for no bands.
        given: Everyone is in the first state at this time. If every fitted row enters late, it is by default
            the earliest entry, since the data say nothing of earlier times.
        effects: As for `Model.predict`.
        draws: Thin to about so many. By default 1,000, falling to 100 for many distinct rows.
        random_seed: For unseen clusters under `effects="fitted"`.
        ax: The axes to draw on.
    """
    require_choice("kind", kind, STATE_KINDS)
    specification = model.specification
    design, whole = specification.design, require_states(specification.asked(None), kind)
    frame, rng = design.data if data is None else design.as_rows(data), np.random.default_rng(random_seed)
    groups = subgroups(frame, by, design.subjects_of(None if data is None else frame, design.origin))
    if data is None:
        groups = {label: rows for label, rows in groups.items() if design.response.weights[rows].any()}
    if given is None and (earliest := design.response.counted.entry.min()) > 0:
        given = design.origin + earliest
    if draws is None:
        size = Cohort.of(specification, whole, data, effects, given).size
        draws = affordable(2e4, size * (1 + 9 * bool(specification.effects)), 100, 1000)
    posterior = thinned(model, idata, draws, effects == "fitted")
    times, ax = default_times(whole, given) if times is None else times, axes(ax)
    for number, (label, rows) in enumerate(groups.items()):
        found = predict(
            posterior, whole, frame.iloc[rows], kind, times, None, effects, True, rng, given, _SLACK
        )
        found = found.sortby("time")
        x, marker = found["time"].values, _MARKERS[number % len(_MARKERS)]
        for place, state in enumerate(found["state"].values):
            if kind == "incidence" and not place:  # Everyone has entered the first.
                continue
            values = found.sel(state=state).values.reshape(-1, x.size)
            style: dict[str, Any] = {
                "color": f"C{place}",
                "linestyle": LINES[place % len(LINES)],
                "marker": marker,
            }
            (line,) = ax.plot(x, values.mean(axis=0), linewidth=1.8, markevery=0.1, markersize=4, **style)
            name_in_legend(line, str(state) + f", {label}" * (by is not None))
            shade(ax, x, values, prob, line.get_color())
    start = f"{given:.4g}" if isinstance(given, float) else given
    since = f",\nif {whole.structure.states[0]} at {start}" * (given is not None)
    ax.set(
        xlabel=time_label(whole.response),
        ylabel=literal(_LABELS[kind] + since),
    )
    ax.set_ylim(0.0, 1.02 if kind == "state" else None)
    legend(ax)
    return ax
