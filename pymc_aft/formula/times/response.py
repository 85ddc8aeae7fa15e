"""Every form of the response, checked and measured from the origin."""

import re
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from numbers import Real
from typing import Any, Self

import numpy as np
import pandas as pd

from pymc_aft.formula.text.syntax import Name
from pymc_aft.formula.times.surv import Bounds, Surv
from pymc_aft.observations import Observations, Rounding
from pymc_aft.observations.round_off import snapped
from pymc_aft.support.durations import on_the_clock
from pymc_aft.support.messages import describe_rows, refuse_rows

ALIKE = "alike"  # among the extras: a number that is equal in rows whose predictors are the same in any draw


@dataclass(frozen=True, eq=False)
class Response(Observations):
    """Observations with the names that they have in the formula.

    Attributes
    ----------
    label
        The response as written.
    columns
        The data columns that it reads, the times of entry and of right truncation included.
    unit
        "days" if the times were durations, otherwise None.
    is_snapped
        Whether times that differ only by round-off are one time. In files before version 3 they are not.
    has_cure
        Whether the model lets some rows never have the event.
    clock
        The user's word for its times, such as the name of their column; empty if they have none.
    reach
        The last time of any evidence from outside the study; zero without any.
    extras
        What else was seen of each row, such as its cause: arrays whose first axis runs over the rows.
    """

    label: str
    columns: tuple[str, ...]
    unit: str | None
    is_snapped: bool = True
    has_cure: bool = False
    reach: float = 0.0
    clock: str = ""
    extras: Mapping[str, np.ndarray] = field(default_factory=dict)

    def take(self, rows: Any) -> Self:
        return replace(super().take(rows), extras={name: each[rows] for name, each in self.extras.items()})

    def followed_by(self, other: Self) -> Self:
        """Its rows, and then the other's."""
        both = self, other
        columns: dict[str, Any] = {
            each.name: np.concatenate(
                [np.broadcast_to(getattr(own, each.name), own.lower.shape) for own in both]
            )
            for each in fields(Observations)
        }
        extras = {name: np.concatenate([own.extras[name] for own in both]) for name in self.extras}
        return replace(self, **columns, extras=extras)

    def extra_columns(self, but: str = "") -> list[np.ndarray]:
        tables = (each.reshape(len(each), -1) for name, each in self.extras.items() if name != but)
        return [column for each in tables for column in each.T]

    def as_columns(self) -> list[np.ndarray]:
        """All that tells its rows apart, but for their weights."""
        own = np.broadcast_arrays(self.lower, self.upper, self.entry, self.step, self.limit)
        return [*own, *self.extra_columns()]


def without_round_off(read: Sequence[Bounds], origin: float) -> list[Bounds]:
    """The bounds of responses on one clock, with the times that differ only by round-off made equal."""
    columns: list[dict[str, Any]] = [
        {
            name: times
            for name in ("lower", "upper", "entry", "limit")
            if (times := getattr(each, name)) is not None
        }
        for each in read
    ]
    found = iter(snapped([times for each in columns for times in each.values()], origin))
    for own in columns:
        own.update({name: next(found) for name in own})
    return [replace(each, **own) for each, own in zip(read, columns, strict=True)]


def _clock(surv: Surv, bounds: Bounds) -> str:
    """The name of the time, or the words that those of both bounds share."""
    if start := surv.start or (surv.calendar and surv.calendar.origin):
        return f"Time since {start}"
    if surv.calendar or not isinstance(surv.first, Name):
        return ""
    if not bounds.is_interval:
        return surv.first.name
    first, second = (re.findall(r"[^\W_]+", str(each)) for each in (surv.first, surv.second))
    return " ".join(word for word in first if word in second)


def build_response(surv: Surv, bounds: Bounds, index: pd.Index, start: float) -> Response:
    """Check bounds that have no unusable rows, and measure them from the origin, `start`.

    An event exactly at the origin or at entry is left for `read_rounded` to judge.
    """
    lower = np.where(np.isnan(bounds.lower), -np.inf, bounds.lower)
    upper = np.where(np.isnan(bounds.upper), np.inf, bounds.upper)

    def refuse(mask: np.ndarray, problem: str, remedy: str) -> None:
        refuse_rows(index, mask, f"{surv.label}: {problem}", remedy)

    hint = surv.status_hint(bounds.upper) if np.any(lower > upper) else ""
    refuse(lower > upper, "the lower bound is above the upper bound", f"Correct or swap the bounds.{hint}")
    refuse(
        np.isposinf(lower),
        "the time or lower bound is infinite",
        "A row without an event is right-censored at the last time that it was seen.",
    )
    exact = lower == upper
    earlier = "Correct the times, or pass an earlier origin=."
    refuse(exact & (upper < start), f"an exact time is before the origin ({start:g})", earlier)
    refuse(~exact & (upper <= start), f"the upper bound is at or before the origin ({start:g})", earlier)
    if not bounds.is_interval:
        refuse(lower < start, f"a censoring time is before the origin ({start:g})", earlier)
    entry = np.full(len(index), start)
    if bounds.entry is not None:
        # Everyone is event-free at the origin, so an earlier entry conditions on nothing.
        entry = np.maximum(bounds.entry, start)
        remedy = "A row is observed only after its entry: correct the times, or remove the rows."
        name = repr(str(surv.entry))
        after = (entry > upper) | (~exact & (entry == upper))
        refuse(after, f"the entry time {name} is at or after the event or its upper bound", remedy)
        late = np.isinf(upper) & (entry > np.maximum(lower, start))
        refuse(late, f"the entry time {name} is after the censoring time", remedy)
    limit: Any = np.inf
    if bounds.limit is not None:
        limit, name = bounds.limit, repr(str(surv.limit))
        remedy = "A row is in the data only if its event came by that time: correct the times, or remove it."
        refuse(limit <= entry, f"the right truncation time {name} is at or before the row's start", remedy)
        late = (lower > limit) | (~exact & (lower == limit))
        refuse(late, f"the event is after its right truncation time {name}", remedy)
    return Response(
        lower=np.maximum(lower, entry) - start,
        upper=np.minimum(upper, limit) - start,
        entry=entry - start,
        limit=limit - start,
        label=surv.label,
        columns=surv.columns,
        unit=bounds.unit,
        clock=_clock(surv, bounds),
    )


def read_rounded(response: Response, rounding: Rounding, index: pd.Index, *, warn: bool) -> Response:
    """Widen the times that were rounded. Without a grid, an event cannot come at the origin or at entry."""
    at_entry = response.upper == response.entry
    for mask, problem, start in (
        (at_entry & (response.entry == 0), "an exact time is at or before the origin", "the origin"),
        (at_entry & (response.entry > 0), "the entry time is at or after the event", "entry"),
    ):
        if rounding.step is None:
            remedy = (
                "If the times were rounded, pass their step as resolution=. Otherwise give an interval from "
                f"{start} with Surv(lower, upper), or correct the times."
            )
            refuse_rows(index, mask, f"{response.label}: {problem}", remedy)
        elif warn and (mask & (response.weights > 0)).any():
            warnings.warn(
                f"{response.label}: the event is at {start} in {describe_rows(index, mask)}. Times are "
                f"rounded to steps of {rounding.step:.6g}, so it is read as falling within "
                f"{0.5 * rounding.step:.6g} of {start}. Pass resolution= if the step is another.",
                stacklevel=4,
            )
    return rounding.apply(response)


def check_onset_precedes(onset: Response, event: Response, index: pd.Index) -> None:
    """Raise unless each event can come after its onset, on the same clock."""
    if onset.unit != event.unit:
        raise ValueError(
            f"Only one of {onset.label} and {event.label} holds durations. Give both on the same clock."
        )
    refuse_rows(
        index,
        event.upper <= onset.lower,
        f"The event's window {event.label} ends at or before the start of the onset's window {onset.label}",
        "Both are measured from the same origin, and the event follows the onset: correct the bounds.",
    )


def origin_as_number(origin: Any, unit: str | None) -> float:
    origin = on_the_clock("origin", origin, unit)
    if not isinstance(origin, Real) or isinstance(origin, bool):
        raise TypeError(f"origin must be one number on the clock of the times, not {origin!r}.")
    if not np.isfinite(float(origin)):
        raise ValueError(f"origin must be finite, not {origin}.")
    return float(origin)
