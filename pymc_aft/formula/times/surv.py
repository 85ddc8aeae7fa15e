"""The forms of ``Surv(...)``, each read into the same bounds."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pymc_aft.formula.cleaning import clean_column, clean_numbers
from pymc_aft.formula.evaluation import Evaluator, named_column, require_column
from pymc_aft.formula.text.syntax import Call, Literal, Name, Node
from pymc_aft.formula.times.dates import Calendar, clean_dates, holds_dates
from pymc_aft.support.arrays import Floats
from pymc_aft.support.durations import DAYS, column_on_the_clock
from pymc_aft.support.messages import describe_rows, describe_values, suggest

_FORMS = (
    "Write Surv(lower, upper), Surv(time), Surv(time, event=...) or Surv(start, stop, event); "
    "for a left-censored row, leave lower missing."
)
_SLOTS = {
    **dict.fromkeys(("time", "lower", "start"), "first"),
    **dict.fromkeys(("time2", "upper", "stop"), "second"),
    "event": "event",
    "type": "type",
}
_STATUS_WORDS = {"yes", "no", "y", "n", "t", "f", "dead", "died", "alive", "event", "censored"}
_MOST_CODES = 20  # causes of an event that a status might tell apart
_LARGEST_FIRST_CODE = 9
_NEARLY_ALL = 0.9
_MANY_ROWS = 20  # enough for a few tied times to show a pattern


@dataclass(frozen=True)
class Bounds:
    """A response on the user's clock, not yet checked. ``missing`` marks unusable rows by their cause."""

    lower: np.ndarray
    upper: np.ndarray
    entry: np.ndarray | None
    unit: str | None
    missing: dict[str, np.ndarray]
    is_interval: bool
    limit: np.ndarray | None = None


class Surv:
    """A response as written.

    ``second`` is an upper bound, or None. In ``Surv(a, b)`` it may be a status: only the data can tell.
    ``start`` is the column of each row's own origin, and ``calendar`` how dates are read, if there are any.
    """

    def __init__(
        self,
        tree: Node,
        entry: str | None,
        available: pd.Index,
        extra: Mapping[str, Any],
        limit: str | None = None,
    ) -> None:
        if not (isinstance(tree, Call) and tree.function == "Surv"):
            raise ValueError(f"The response must be a call of Surv, not {str(tree)!r}. {_FORMS}")
        self.label = str(tree)
        slots, self.may_be_status = _bind(tree)
        self.first, self.second, self.event = slots["first"], slots.get("second"), slots.get("event")
        self.entry: Node | None = None
        self._written_times = ", ".join(str(slots[slot]) for slot in ("first", "second") if slot in slots)
        if self.second is not None and self.event is not None:
            if entry is not None:
                raise ValueError(f"{self.label} already enters each row at {self.first}. Leave out entry=.")
            self.entry, self.first, self.second = self.first, self.second, None
        elif entry is not None:
            self.entry = Name(named_column("entry", entry, available))
        self.limit = None if limit is None else Name(named_column("right_truncation", limit, available))
        slotted = (self.first, self.second, self.event, self.entry, self.limit)
        nodes = [node for node in slotted if node is not None]
        self.evaluator = Evaluator(nodes, available, extra)
        self.start: str | None = None
        self.calendar: Calendar | None = None

    @property
    def columns(self) -> tuple[str, ...]:
        """All that it reads."""
        return tuple(dict.fromkeys([*self.evaluator.columns, *filter(None, [self.start])]))

    def time_columns(self, table: pd.DataFrame) -> list[str]:
        """Those that stand by themselves for a time. Beside dates, a second that holds none is a status."""
        nodes = (self.first, self.second, self.entry, self.limit)
        names = [node.name for node in nodes if isinstance(node, Name) and node.name in table]
        is_status = (
            self.may_be_status and str(self.second) in names and not holds_dates(table[str(self.second)])
        )
        return [name for name in names if not (is_status and name == str(self.second))]

    def _column(self, node: Node, frame: pd.DataFrame) -> tuple[pd.Series, Floats]:
        """Numbers or durations since the row's start, and the days that each date stands for from there."""
        column, spans = self.evaluator.column(node, frame), np.zeros(len(frame))
        if self.calendar and (holds_dates(column) or column.isna().all()):
            column, spans = self.calendar.days(column)
        else:
            column = clean_numbers(column)
        return column, spans

    def starts(self, frame: pd.DataFrame, unit: str | None) -> Floats:
        """Each row's own origin, on the clock of its times."""
        if self.start is None:
            return np.zeros(len(frame))
        require_column(self.start, frame.columns)
        column = (
            self.calendar.days(frame[self.start])[0] if self.calendar else clean_numbers(frame[self.start])
        )
        return column_on_the_clock(f"origin={self.start!r}", column, unit)

    def clean(self, column: pd.Series) -> pd.Series:
        """Clean one of the columns that the response reads."""
        node = Name(str(column.name))
        if self.calendar and holds_dates(column):
            return clean_dates(column)
        if node == self.event or (node == self.second and self.may_be_status):
            words = {str(value).strip().casefold() for value in column.dropna().unique()[:20]}
            if words & _STATUS_WORDS:
                raise ValueError(self._status_message(column, node))
        if node == self.event:
            column = clean_column(column)
            return clean_numbers(column) if isinstance(column.dtype, pd.CategoricalDtype) else column
        if node in (self.first, self.second, self.entry, self.limit) or node.name == self.start:
            return clean_numbers(column)
        return clean_column(column, labels=column.name in self.evaluator.label_columns)

    def read(self, frame: pd.DataFrame) -> Bounds:
        """Evaluate on cleaned columns."""
        nodes = [node for node in (self.first, self.second, self.entry, self.limit) if node is not None]
        found = {node: self._column(node, frame) for node in nodes}
        columns = {node: column for node, (column, _) in found.items()}
        second, event = self.second, self.event
        if (
            second is not None
            and self.may_be_status
            and self._is_status(columns[self.first], columns[second])
        ):
            columns.pop(second)
            second, event = None, second
        times, unit = _on_one_clock(columns)
        starts = self.starts(frame, unit)
        missing = {f"The origin {self.start!r} is missing": ~np.isfinite(starts)}
        times = {node: each - np.where(np.isfinite(starts), starts, 0.0) for node, each in times.items()}
        ends = {node: each + found[node][1] for node, each in times.items()}
        lower = times[self.first]
        if second is not None:
            upper = ends[second]
            unbounded = (np.isnan(lower) | np.isneginf(lower)) & (np.isnan(upper) | np.isposinf(upper))
            missing[f"Both bounds of {self.label} are missing"] = unbounded
        else:
            upper = ends[self.first]
            missing[f"The time {str(self.first)!r} is missing"] = np.isnan(lower)
        if event is not None:
            happened, missing[f"The status {str(event)!r} is missing"] = self._read_event(event, frame)
            lower, upper = np.where(happened, lower, upper), np.where(happened, upper, np.inf)
        entry = None if self.entry is None else times[self.entry]
        if entry is not None:
            missing[f"The entry time {str(self.entry)!r} is missing"] = np.isnan(entry)
        limit = None if self.limit is None else _as_limits(ends[self.limit], columns[self.limit])
        if limit is not None:
            problem = f"The right truncation time {str(self.limit)!r}, which is inf for no limit, is missing"
            missing[problem] = np.isnan(limit)
        return Bounds(lower, upper, entry, unit, missing, second is not None, limit)

    def has_columns(self, node: Node | None, frame: pd.DataFrame) -> bool:
        return node is not None and set(self.evaluator.columns_of(node)) <= set(frame.columns)

    def times(self, node: Node, frame: pd.DataFrame, unit: str | None) -> np.ndarray:
        """One of its times in other rows, which need not have the rest. `unit` is that of the fitted rows."""
        names = self.evaluator.columns_of(node)
        for name in names:
            require_column(name, frame.columns)
        undated = (name for name in names if not (self.calendar and holds_dates(frame[name])))
        column, spans = self._column(
            node, frame.assign(**{name: clean_numbers(frame[name]) for name in undated})
        )
        _refuse_booleans(node, column)
        times = column_on_the_clock(repr(str(node)), column, unit) - self.starts(frame, unit)
        return _as_limits(times + spans, column) if node == self.limit else times

    def read_again(self, frame: pd.DataFrame) -> Bounds:
        """Evaluate on other rows."""
        for name in self.columns:
            require_column(name, frame.columns)
        return self.read(frame.assign(**{name: self.clean(frame[name]) for name in self.columns}))

    def require_unit(self, frame: pd.DataFrame, unit: str | None) -> None:
        """Refuse other rows' durations if the fitted times were numbers, and warn of the reverse."""
        second = self.second if self.read(frame).is_interval else None
        for node in (self.first, second, self.entry, self.limit):
            if node is not None:
                self.times(node, frame, unit)

    def status_hint(self, upper: np.ndarray) -> str:
        """Return advice for an impossible upper bound that looks like a status code."""
        codes = np.unique(upper[~np.isnan(upper)])
        if not (self.may_be_status and 0 < codes.size <= 4 and np.isin(codes, np.arange(-1, 10)).all()):
            return ""
        return (
            f" If {str(self.second)!r} is a status, "
            f"its codes ({describe_values(codes.astype(int))}) mean different "
            f"things in different data sets, so say which is the event: "
            f"Surv({self.first}, event={self.second} == {int(codes[-1])})."
        )

    def _is_status(self, first: pd.Series, second: pd.Series) -> bool:
        if second.dtype.kind == "b":
            return True
        if second.dtype.kind == "m" or second.isna().all():
            return False
        codes = set(second.dropna().unique()[: _MOST_CODES + 1].tolist())
        if first.dtype.kind == "m":
            if codes == {1, 2}:
                raise ValueError(self._status_message(second, self.second))
            return codes <= {0, 1}
        possible = not (second < first).any()
        if codes <= {0, 1}:
            # A row (0, 0] is wrong however it is read, and gets its own message later.
            if not possible or ((second == 0) & (first == 0)).any():
                return not possible
            event = str(self.second)
        elif codes == {1, 2} and possible and first.nunique() > 3:
            # Visits at 0, 1 and 2 give such upper bounds too, but not so many different lower ones.
            event = f"{self.second} == 2"
        elif possible and _ignores_the_times(codes, first, second):
            event = f"{self.second} == {int(max(codes))}"
        else:
            return False
        raise ValueError(
            f"{self.label} is ambiguous: {str(self.second)!r} holds only "
            f"{describe_values(sorted(codes))}, so it "
            f"could be a status or an upper bound. Write Surv({self.first}, event={event}) or "
            f"Surv({self.first}, upper={self.second})."
        )

    def _read_event(self, event: Node, frame: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
        """Return which rows had the event, and which are unknown: ``status == 2`` is false for a blank."""
        status = self.evaluator.column(event, frame)
        read = self.evaluator.columns_of(event)
        unknown = status.isna().to_numpy() | frame[read].isna().any(axis=1).to_numpy(bool)
        if status.dtype.kind not in "bif":
            raise ValueError(self._status_message(status, event))
        values = status.to_numpy(np.float64, na_value=np.nan)
        if (~unknown & (values != 0) & (values != 1)).any():
            raise ValueError(self._status_message(status, event))
        return values == 1, unknown

    def _status_message(self, status: pd.Series, node: Node | None) -> str:
        codes = sorted(status.dropna().unique().tolist(), key=str)
        other = status.notna().to_numpy() & ~status.astype(object).isin([0, 1, "0", "1"]).to_numpy()
        time = self.first if self.event is None else self._written_times
        return (
            f"The status {str(node)!r} must be boolean or 0/1, but has {describe_values(codes)} "
            f"({describe_rows(status.index, other)}). Codes mean different things in different data sets, so "
            f"say which is the event, as in Surv({time}, event={node} == {codes[-1]!r})."
        )


def _ignores_the_times(codes: set[float], first: pd.Series, second: pd.Series) -> bool:
    """Whether whole numbers lie above the times without following them, as a status does.

    Windows that end later mostly start later, at the origin or at an earlier visit. Times in a large
    unit stay below the smallest code whatever the status.
    """
    if len(codes) > _MOST_CODES or not all(float(code).is_integer() for code in codes):
        return False
    ceiling = min(codes) if len(codes) > 1 and min(codes) <= _LARGEST_FIRST_CODE else 1
    times = first[second > ceiling]
    early = (times > 0) & (times < ceiling)
    if not early.mean() >= _NEARLY_ALL:
        return False
    distinct = first[first % 1 > 0].nunique()
    return distinct > 3 or (distinct > 1 and len(first) >= _MANY_ROWS)


def _bind(call: Call) -> tuple[dict[str, Node], bool]:
    """Assign the arguments to slots, and say whether the second may be a status."""
    slots = dict(zip(("first", "second", "event"), call.arguments, strict=False))
    keys = {key for key, _ in call.keywords}
    for key, value in call.keywords:
        if key not in _SLOTS:
            hint = " Pass origin= to the model." if key == "origin" else suggest(key, _SLOTS)
            raise ValueError(f"Surv has no argument {key!r}.{hint}")
        if _SLOTS[key] in slots:
            raise ValueError(f"{call} gives {key!r} twice. {_FORMS}")
        slots[_SLOTS[key]] = value
    written = slots.pop("type", None)
    kind = written.value if isinstance(written, Literal) else written
    if kind == "right" and set(slots) == {"first", "second"} and len(call.arguments) == 2:
        slots["event"] = slots.pop("second")
    shapes: dict[Any, list[set[str]]] = {
        "interval2": [{"first", "second"}],
        "right": [{"first"}, {"first", "event"}],
        "counting": [{"first", "second", "event"}],
    }
    shapes[None] = [shape for group in shapes.values() for shape in group]
    if keys & {"lower", "upper"}:
        shapes = dict.fromkeys((None, "interval2"), shapes["interval2"])
    elif keys & {"start", "stop"}:
        shapes = dict.fromkeys((None, "counting"), shapes["counting"])
    if len(call.arguments) > 3 or set(slots) not in shapes.get(kind, []):
        raise ValueError(f"{call} is not a known form of the response. {_FORMS}")
    return slots, len(call.arguments) == 2 and not keys


def _as_limits(times: np.ndarray, column: pd.Series) -> np.ndarray:
    """A duration cannot be infinite, so a missing one stands for no limit."""
    return np.where(np.isnan(times), np.inf, times) if column.dtype.kind == "m" else times


def _refuse_booleans(node: Node, column: pd.Series) -> None:
    if column.dtype.kind == "b":
        raise ValueError(f"{str(node)!r} is boolean, so it cannot be a time. {_FORMS}")


def _on_one_clock(columns: dict[Node, pd.Series]) -> tuple[dict[Node, np.ndarray], str | None]:
    """Convert times to floats, and durations to days."""
    durations = [str(node) for node, column in columns.items() if column.dtype.kind == "m"]
    times = {}
    for node, column in columns.items():
        _refuse_booleans(node, column)
        if column.dtype.kind == "m":
            column = column / np.timedelta64(1, "D")
        elif durations and (np.isfinite(column) & (column != 0)).any():
            raise ValueError(
                f"{durations[0]!r} holds durations but {str(node)!r} holds numbers of no stated unit. "
                "Convert one of them, as in pd.to_timedelta(column, unit='D')."
            )
        times[node] = column.to_numpy(np.float64, copy=True)
    return times, DAYS if durations else None
