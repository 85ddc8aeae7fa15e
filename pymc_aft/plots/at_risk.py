"""The numbers at risk, under the axis of a plot of curves."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pymc_aft.observations import Observations
from pymc_aft.observations.round_off import aligned
from pymc_aft.plots.canvas import Axes, literal
from pymc_aft.support.arrays import Floats

_ROWS = "_pymc_aft_at_risk"  # the attribute of the axes that holds the lines so far
_FIRST, _STEP = 38.0, 13.0  # points below the axis to the heading, and between lines


def numbers_at_risk(rows: Observations, times: Floats) -> Floats:
    """Those who have entered, and are known to be free of the event just before each time."""
    times = aligned(times, np.r_[0.0, rows.lower, rows.entry])
    has_entered = (rows.entry[:, None] < times) | (rows.entry[:, None] <= np.minimum(times, rows.entry.min()))
    return rows.weights @ (has_entered & (rows.lower[:, None] >= times))


def write_at_risk(ax: Axes, groups: Mapping[str, tuple[Observations, Any]], origin: float) -> None:
    """`groups` are each line's rows and colour, by its label. A line is not written twice."""
    written: list[tuple[str, tuple[float, ...]]] = vars(ax).setdefault(_ROWS, [])
    ticks, (left, right) = ax.get_xticks(), ax.get_xlim()
    ax.set_xticks(ticks := ticks[(ticks >= max(left, origin)) & (ticks <= right)])
    ax.set_xlim(left, right)

    def write(text: str, x: float, along: str, line: int, **style: Any) -> None:
        shift = (-8.0 * (along != "data"), -_FIRST - _STEP * line)
        place: dict[str, Any] = {"xycoords": (along, "axes fraction"), "textcoords": "offset points"}
        ax.annotate(text, (x, 0.0), shift, **place, va="top", size="small", annotation_clip=False, **style)

    if not written:
        write("At risk", 0.0, "axes fraction", 0, ha="right", weight="bold")
    for label, (rows, color) in groups.items():
        counts = tuple(numbers_at_risk(rows, ticks - origin).tolist())
        if (label, counts) in written:
            continue
        written.append((label, counts))
        line = len(written) - (written[0][0] == "")
        write(literal(label), 0.0, "axes fraction", line, ha="right", color=color)
        for tick, count in zip(ticks, counts, strict=True):
            write(f"{count:,.0f}", tick, "data", line, ha="center", color=color if label else "black")
