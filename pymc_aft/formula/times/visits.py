"""The response ``Visits(time, found)``: a row for each visit, read into one for each subject."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from pymc_aft.formula.cleaning import clean_column, clean_numbers
from pymc_aft.formula.evaluation import named_column, require_column
from pymc_aft.formula.frames import plain_frame
from pymc_aft.formula.groups import factorise
from pymc_aft.formula.reading import complete_rows
from pymc_aft.formula.text.syntax import Call, Node
from pymc_aft.formula.times.response import Response
from pymc_aft.formula.times.surv import Surv
from pymc_aft.observations.round_off import snapped
from pymc_aft.support.arrays import Floats, Integers
from pymc_aft.support.durations import column_on_the_clock
from pymc_aft.support.messages import describe_values, refuse_rows

# A response's extras, each (subjects, most visits). After a subject's last visit they are inf, -1 and 0.
TIMES, FOUND, EXAMINERS = "visit times", "found", "examiners"
BOUNDS = ("last negative visit", "first positive visit")  # columns of the table of subjects
WINDOWS = "Surv(lower=`{}`, upper=`{}`)".format(*BOUNDS)  # the response that reads them
_MOST_EXAMINERS = 100
_MOST_CELLS = 2e8  # subjects, times the most visits, times the examiners' accuracies


def is_visits(response: Node) -> bool:
    return isinstance(response, Call) and response.function == "Visits"


def _as_surv(call: Any, available: pd.Index, extra: Mapping[str, Any]) -> Surv:
    """A visit reads like a time with a status."""
    slots = dict(zip(("time", "found"), call.arguments, strict=False)) | dict(call.keywords)
    if set(slots) != {"time", "found"} or len(call.operands) != 2:
        raise ValueError(f"{call} is not a known form of the response. Write Visits(time, found).")
    surv = Surv(Call("Surv", (slots["time"],), (("event", slots["found"]),)), None, available, extra)
    for name in surv.evaluator.columns:
        require_column(name, available)
    return surv


def _varies(column: pd.Series, index: Integers, first: Integers) -> np.ndarray:
    """Whether each row differs from the first of its subject."""
    try:
        codes = pd.factorize(column)[0]
    except TypeError:  # Its cells cannot be compared, so no formula can read it.
        return np.ones(len(column), dtype=bool)
    return codes != codes[first[index]]


def one_row_each(frame: pd.DataFrame, subject: str, used: Iterable[str]) -> tuple[pd.DataFrame, Integers]:
    """A table of subjects with the columns that are constant in each, and every row's subject."""
    labels = clean_column(frame[subject], labels=True)
    refuse_rows(frame.index, labels.isna(), f"The subject {subject!r} is missing", "Fill it in.")
    index, levels = factorise(labels.to_frame(), (subject,))
    first = np.unique(index, return_index=True)[1]
    changes = [_varies(frame.iloc[:, place], index, first) for place in range(frame.shape[1])]
    for name in set(used) & set(frame.columns) - {subject}:
        mask = changes[list(frame.columns).index(name)]
        refuse_rows(
            frame.index,
            mask,
            f"{name!r} changes between the visits of the subject {describe_values(levels[index[mask]], 3)},",
            "A subject has one value: repeat it in every visit, or use its value at the first.",
        )
    is_kept = [name == subject or not mask.any() for name, mask in zip(frame.columns, changes, strict=True)]
    return frame.iloc[first, is_kept].set_axis(levels), index


@dataclass(frozen=True, eq=False)
class Visits:
    """All arrays have a value for each row of `table`, which is the user's own, cleaned.

    Attributes:
        misclassified: False, True, or the column of examiners.
        codes: Each visit's position among the `examiners`, or 0 without any.
    """

    call: Node
    surv: Surv
    subject: str
    misclassified: bool | str
    table: pd.DataFrame
    times: Floats  # on the data's own clock
    found: np.ndarray
    unit: str | None
    examiners: tuple[Any, ...]
    codes: Integers

    @classmethod
    def read(
        cls,
        call: Node,
        table: pd.DataFrame,
        subject: str | None,
        misclassified: bool | str,
        extra: Mapping[str, Any],
        dropna: bool,
    ) -> Self:
        if subject is None:
            raise ValueError(
                f"{call} has a row for each visit, so it needs subject=, the column that says whose."
            )
        surv = _as_surv(call, table.columns, extra)
        labels = [named_column("subject", subject, table.columns)]
        if not isinstance(misclassified, bool):
            labels.append(named_column("misclassified", misclassified, table.columns))
        cleaned = {name: surv.clean(table[name]) for name in surv.evaluator.columns}
        frame = plain_frame(
            table, cleaned | {name: clean_column(table[name], labels=True) for name in labels}
        )
        bounds = surv.read(frame)
        missing = bounds.missing | {f"{name!r} is missing": frame[name].isna().to_numpy() for name in labels}
        missing = {problem: mask for problem, mask in missing.items() if mask.any()}
        if dropna and missing:
            return cls.read(
                call, table.iloc[complete_rows(missing, table.index)], subject, misclassified, extra, False
            )
        for problem, mask in missing.items():
            refuse_rows(
                frame.index, mask, problem, "Fill in the values, or pass dropna=True to drop such visits."
            )
        refuse_rows(
            frame.index, np.isinf(bounds.lower), f"{call}: the time is infinite", "Remove those visits."
        )
        codes, examiners = np.zeros(len(frame), dtype=np.int64), ()
        if len(labels) > 1:
            codes, levels = factorise(frame, (labels[1],))
            examiners = tuple(levels.tolist())
        if len(examiners) > _MOST_EXAMINERS:
            raise ValueError(
                f"{misclassified!r} has {len(examiners):,} levels, and the limit is {_MOST_EXAMINERS}. "
                "Merge them, or pass misclassified=True for one sensitivity and specificity."
            )
        (times,), found = snapped([bounds.lower]), np.isfinite(bounds.upper)
        return cls(call, surv, subject, misclassified, frame, times, found, bounds.unit, examiners, codes)

    def of_subjects(self, subjects: Integers, extra: Mapping[str, Any]) -> Self:
        """Read again, so that the examiners are those of a table that never had the other subjects."""
        kept = np.isin(self.index, subjects)
        if kept.all():
            return self
        return self.read(self.call, self.table[kept], self.subject, self.misclassified, extra, False)

    def as_response(self, windows: Response, origin: float) -> Response:
        """From the response of the subjects' `BOUNDS`."""
        columns = (*self.surv.evaluator.columns, *(name for name in windows.columns if name not in BOUNDS))
        extras = self.laid_out(origin) if self.misclassified else {}
        return replace(windows, label=self.label, columns=columns, extras=extras)

    @property
    def label(self) -> str:
        return str(self.call)

    @property
    def index(self) -> Integers:
        """Each visit's subject."""
        return factorise(self.table, (self.subject,))[0]

    def laid_out(self, origin: float = 0.0) -> dict[str, np.ndarray]:
        """Each subject's visits in order of time. Of two at one time, a positive result comes first."""
        index = self.index
        order, counts = np.lexsort((~self.found, self.times, index)), np.bincount(index)
        if counts.size * counts.max() * 4.0 * max(len(self.examiners), 1) > _MOST_CELLS:
            raise ValueError(
                f"{counts.size:,} subjects with up to {counts.max():,} visits are too many to hold. Check "
                f"that subject={self.subject!r} names the subjects, or give each one's window with "
                "Surv(lower, upper)."
            )
        places = index[order], np.arange(order.size) - (np.cumsum(counts) - counts)[index[order]]
        columns = {TIMES: (self.times - origin, np.inf), FOUND: (self.found, -1), EXAMINERS: (self.codes, 0)}
        tables = {name: np.full((counts.size, counts.max()), empty) for name, (_, empty) in columns.items()}
        for name, (values, _) in columns.items():
            tables[name][places] = values[order]
        return tables

    def _bounds(self, subjects: pd.DataFrame, start: Floats) -> tuple[Floats, Floats]:
        """Around the times after `start` that the fewest results contradict."""
        laid_out = self.laid_out()
        times, found = laid_out[TIMES], laid_out[FOUND]
        edges = np.pad(times, ((0, 0), (1, 1)), constant_values=(-np.inf, np.inf))
        positives, negatives = (np.pad(np.cumsum(found == each, axis=1), ((0, 0), (1, 0))) for each in (1, 0))
        is_open = edges[:, 1:] > np.maximum(edges[:, :-1], start[:, None])
        wrong = np.where(is_open, positives + negatives[:, -1:] - negatives, np.inf)
        if not self.misclassified:
            reverts = ((positives[:, :-1] > 0) & (found == 0)).any(axis=1)
            remedy = "Correct the results, or pass misclassified=True to allow for a test that can be wrong."
            for mask, problem in (
                (reverts, "a negative result comes after a positive one, or at its time"),
                (wrong.min(axis=1) > 0, "a result is positive at or before the origin or the entry"),
            ):
                if mask.any():
                    who = describe_values(subjects.index[mask], 3)
                    raise ValueError(f"{self.label}: {problem}, for the subject {who}. {remedy}")
        is_best = wrong == wrong.min(axis=1, keepdims=True)
        lower = np.where(is_best, edges[:, :-1], np.inf).min(axis=1)
        return np.maximum(lower, start), np.where(is_best, edges[:, 1:], -np.inf).max(axis=1)

    def as_subjects(self, used: Iterable[str], entry: str | None, origin: float) -> pd.DataFrame:
        """A row for each, with its `BOUNDS`. Where the test may be wrong those are only a rough guide."""
        subjects = one_row_each(self.table, self.subject, used)[0]
        start = np.full(len(subjects), origin)
        if entry is not None:
            start = np.fmax(
                column_on_the_clock(repr(entry), clean_numbers(subjects[entry]), self.unit), origin
            )
        bounds: Any = self._bounds(subjects, start)
        if self.unit:
            bounds = [pd.to_timedelta(np.where(np.isinf(each), np.nan, each), unit="D") for each in bounds]
        return subjects.assign(**dict(zip(BOUNDS, bounds, strict=True)))
