"""The one record that every form of the response becomes: lower, upper and entry."""

from dataclasses import dataclass
from datetime import timedelta
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from pymc_aft.formula.surv import Bounds, Surv
from pymc_aft.support.messages import refuse_rows


@dataclass(frozen=True, eq=False)
class Response:
    """Each row's event lies in (lower, upper], given that it lies after entry.

    The arrays are float64 (rows,), measured from the origin, with ``0 <= entry <= lower <= upper``.

    Attributes
    ----------
    lower
        Equal to ``entry`` in a left-censored row.
    upper
        Infinite in a right-censored row, and equal to ``lower`` in an exact one.
    entry
        Zero without delayed entry.
    label
        The response as written.
    columns
        The data columns that it reads, the entry time included.
    unit
        "days" if the times were durations, otherwise None.
    """

    lower: np.ndarray
    upper: np.ndarray
    entry: np.ndarray
    label: str
    columns: tuple[str, ...]
    unit: str | None

    def counts(self) -> dict[str, int]:
        """Count the rows by kind of censoring."""
        exact = self.lower == self.upper
        right = np.isinf(self.upper)
        left = (self.lower == self.entry) & ~right & ~exact
        return {
            "exact": int(exact.sum()),
            "right-censored": int(right.sum()),
            "left-censored": int(left.sum()),
            "interval-censored": int((~exact & ~right & ~left).sum()),
        }


def build_response(surv: Surv, bounds: Bounds, index: pd.Index, origin: Any) -> Response:
    """Check bounds that have no unusable rows, and measure them from the origin."""
    start = _origin_as_number(origin, bounds.unit)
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
    refuse(
        (lower == upper) & (upper <= start),
        f"an exact time is at or before the origin ({start:g})",
        "If the event came before the first observation, give it as an interval from the origin to that "
        "time with Surv(lower, upper); otherwise pass an earlier origin=.",
    )
    earlier = "Correct the times, or pass an earlier origin=."
    refuse(upper <= start, f"the upper bound is at or before the origin ({start:g})", earlier)
    if not bounds.is_interval:
        refuse(lower < start, f"a censoring time is before the origin ({start:g})", earlier)
    entry = np.full(len(index), start)
    if bounds.entry is not None:
        # Everyone is event-free at the origin, so an earlier entry conditions on nothing.
        entry = np.maximum(bounds.entry, start)
        remedy = "A row is observed only after its entry: correct the times, or remove the rows."
        name = repr(str(surv.entry))
        refuse(entry >= upper, f"the entry time {name} is at or after the event or its upper bound", remedy)
        late = np.isinf(upper) & (entry > np.maximum(lower, start))
        refuse(late, f"the entry time {name} is after the censoring time", remedy)
    return Response(
        lower=np.maximum(lower, entry) - start,
        upper=upper - start,
        entry=entry - start,
        label=surv.label,
        columns=surv.evaluator.columns,
        unit=bounds.unit,
    )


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


def _origin_as_number(origin: Any, unit: str | None) -> float:
    if isinstance(origin, timedelta | np.timedelta64):
        if unit is None:
            raise TypeError("origin is a duration but the times are plain numbers. Give it in their unit.")
        origin = pd.Timedelta(origin) / pd.Timedelta(days=1)
    if not isinstance(origin, Real) or isinstance(origin, bool):
        raise TypeError(f"origin must be one number on the clock of the times, not {origin!r}.")
    if not np.isfinite(float(origin)):
        raise ValueError(f"origin must be finite, not {origin}.")
    return float(origin)
