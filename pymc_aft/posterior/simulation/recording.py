"""Simulated bounds and results, written as the columns from which a model's response reads them."""

from typing import Any

import numpy as np
import pandas as pd

from pymc_aft.formula.cleaning import conform_column
from pymc_aft.formula.text.syntax import Name
from pymc_aft.formula.times.surv import Surv
from pymc_aft.formula.times.visits import BOUNDS, Visits, one_row_each
from pymc_aft.support.arrays import Floats, Integers
from pymc_aft.support.messages import refuse_rows

_SECONDS_IN_A_DAY = 86_400
_TICKS_IN_A_SECOND = {"ns": 1e9, "us": 1e6, "ms": 1e3, "s": 1.0}  # pandas' units of duration
_MOST_TICKS = 9.2e18  # just below what 64 bits hold: 292 years of nanoseconds


def _as_durations(days: Floats, index: pd.Index) -> np.ndarray:
    """Bounds (2, rows) in the finest unit that holds the longest. An open end is missing."""
    closed = np.isfinite(days)
    seconds = np.where(closed, days, 0.0) * _SECONDS_IN_A_DAY
    longest = np.abs(seconds).max(initial=0.0)
    unit = next((name for name, each in _TICKS_IN_A_SECOND.items() if longest * each < _MOST_TICKS), "s")
    ticks = np.round(seconds * _TICKS_IN_A_SECOND[unit])
    refuse_rows(
        index,
        ((np.abs(ticks) >= _MOST_TICKS) | ((ticks == 0) & (seconds != 0))).any(axis=0),
        "A simulated time is too long, or too short beside the longest, to be held as a duration",
        "Use narrower priors or other parameters, censor it with visits= or dropout=, or give the model "
        "its times as numbers.",
    )
    durations = ticks.astype(np.int64).astype(f"m8[{unit}]")
    durations[~closed] = "NaT"
    return durations


def response_columns(
    surv: Surv, fitted: pd.DataFrame, frame: pd.DataFrame, lower: Floats, upper: Floats
) -> dict[str, Any]:
    """The columns from which `surv` reads these bounds, in the rows of `frame`."""
    form, seen = surv.read(fitted), np.isfinite(upper)
    nodes = [surv.first, surv.second] if form.is_interval else [surv.first]
    columns: dict[str, Any] = {}
    bounds = np.array([lower, upper]) + surv.starts(frame, form.unit)
    if form.unit and not surv.calendar:
        bounds = _as_durations(bounds, frame.index)
    for is_end, (node, values) in enumerate(zip(nodes, bounds, strict=False)):
        if not isinstance(node, Name):
            raise ValueError(f"Simulated times cannot be written to {node}. Give {surv.label} plain columns.")
        if surv.calendar:  # A date without an event says that none came by that day's end.
            ends = bool(is_end) or (~seen & (not form.is_interval))
            values = surv.calendar.dates(values, fitted[node.name], ends).array
        columns[node.name] = values
    if form.is_interval:
        return columns
    status = surv.event or surv.second
    if (seen & (lower < upper)).any() or (status is None and not seen.all()):
        raise ValueError(
            f"{surv.label} cannot express the censoring that these visits or this drop-out cause. Write "
            "Surv(lower, upper) for visits; Surv(time, event=...) is enough for drop-out alone."
        )
    if status is not None and set(columns) & set(surv.evaluator.columns_of(status)):
        raise ValueError(f"The time has another use in {status}. Use a boolean column as event=.")
    return columns | ({} if status is None else _status_columns(surv, fitted, seen))


def _status_columns(surv: Surv, fitted: pd.DataFrame, seen: np.ndarray) -> dict[str, Any]:
    """An expression cannot be inverted, so the data's own codes are reused."""
    status: Any = surv.event or surv.second
    if isinstance(status, Name):
        return {status.name: seen}
    happened = np.isfinite(surv.read(fitted).upper)
    if not set(seen) <= set(happened):
        raise ValueError(f"The data do not show both codes of {status}. Use a boolean column as event=.")
    examples = np.where(seen, happened.argmax(), happened.argmin())
    return {name: fitted[name].array[examples] for name in surv.evaluator.columns_of(status)}


class VisitTable:
    """The visits of a simulation: those that the rows hold, or else those of a schedule.

    Attributes:
        subjects: A row for each.
        times: Shape (subjects, visits), with NaN for none; None if the rows hold no visits.
    """

    def __init__(self, fitted: Visits, frame: pd.DataFrame, used: list[str]) -> None:
        self._fitted, self._frame, self.times = fitted, frame, None
        if fitted.subject not in frame:
            self._frame = frame = frame.assign(**{fitted.subject: np.arange(len(frame))})
        self.subjects, index = one_row_each(frame, fitted.subject, used)
        surv = fitted.surv
        if surv.has_columns(surv.first, frame):
            self._places = index, pd.Series(index).groupby(index).cumcount().to_numpy()
            self.times = np.full((len(self.subjects), self._places[1].max() + 1), np.nan)
            self.times[self._places] = surv.times(surv.first, frame, fitted.unit)

    def attended(
        self, subjects: pd.DataFrame, times: Floats, is_own: bool, rng: np.random.Generator
    ) -> tuple[pd.DataFrame, Integers, Floats, Integers]:
        """The rows of those of these visits that are not NaN, and their subjects, times and examiners.

        `is_own` says that they are the rows' own visits. At others, examiners are drawn as often as they
        examined in the fitted data.
        """
        fitted, column = self._fitted, self._fitted.misclassified
        subjects = subjects.drop(columns=list(BOUNDS), errors="ignore")
        if is_own:
            kept = ~np.isnan(times[self._places])
            owners, when = self._places[0][kept], times[self._places][kept]
            rows = self._frame[kept].assign(
                **{str(name): each.array[owners] for name, each in subjects.items()}
            )
        else:
            if not isinstance(fitted.surv.first, Name):
                raise ValueError(
                    f"Visits cannot be written to {fitted.surv.first}. Give {fitted.label} plain columns."
                )
            owners, when = np.nonzero(~np.isnan(times))[0], times[~np.isnan(times)]
            rows = subjects.iloc[owners].reset_index(drop=True)
            rows[fitted.surv.first.name] = _as_durations(when[None], rows.index)[0] if fitted.unit else when
        if not isinstance(column, str):
            return rows, owners, when, np.zeros(len(rows), dtype=np.int64)
        if column not in rows:
            rows[column] = fitted.table[column].array[rng.integers(len(fitted.table), size=len(rows))]
        codes = pd.Index(fitted.examiners).get_indexer(
            conform_column(rows[column], fitted.table[column].dtype, labels=True)
        )
        refuse_rows(rows.index, codes < 0, f"{column!r} is none of the fitted examiners", "Use one of those.")
        return rows, owners, when, codes

    def with_results(self, rows: pd.DataFrame, found: np.ndarray) -> pd.DataFrame:
        return rows.assign(**_status_columns(self._fitted.surv, self._fitted.table, found))
