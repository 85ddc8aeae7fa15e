"""Rows that follow one subject through time."""

from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np
import pandas as pd

from pymc_aft.observations import Observations
from pymc_aft.support.arrays import Floats, Integers
from pymc_aft.support.messages import describe_values, refuse_rows

Record = TypeVar("Record", bound=Observations)
_ROUNDING = 1e-9  # A row's start may differ from the last one's stop by this share.
# Rows look split if this share of the late entries start where the row above stops, or this share where any
# censored row stops. Tied times of true late entries reach neither by chance.
_ADJACENT, _ANYWHERE = 0.25, 0.9


def stops(rows: Observations) -> Floats:
    recorded = rows.as_recorded()
    return np.where(np.isinf(recorded.upper), recorded.lower, recorded.upper)


def looks_split(rows: Observations) -> bool:
    """Whether late entries mostly continue other rows."""
    late, ends = rows.entry > 0, stops(rows)
    if late.sum() < 2:
        return False
    supply = pd.Series(ends[np.isinf(rows.upper)]).value_counts()
    demand = pd.Series(rows.entry[late]).value_counts()
    matched = np.minimum(demand, supply.reindex(demand.index, fill_value=0)).sum()
    adjacent = (late[1:] & (rows.entry[1:] == ends[:-1])).sum()
    return bool(adjacent >= max(2, _ADJACENT * late.sum()) or matched >= _ANYWHERE * late.sum())


@dataclass(frozen=True, eq=False)
class Subjects:
    """Subjects are numbered in the order in which they first appear."""

    name: str
    levels: pd.Index
    index: Integers  # each row's subject
    starts: Floats  # each row's, since the origin
    order: Integers  # the rows by subject, and then in time

    @classmethod
    def of(cls, frame: pd.DataFrame, name: str, starts: Floats, ends: Floats | None) -> "Subjects":
        """Without `ends`, each row lasts until the next."""
        refuse_rows(frame.index, frame[name].isna(), f"The subject {name!r} is missing", "Fill it in.")
        index, levels = pd.factorize(frame[name])
        order = np.lexsort((starts if ends is None else ends, starts, index))
        earlier, later = order[:-1], order[1:]
        follows = index[earlier] == index[later]
        if ends is None:
            gaps = np.where(starts[earlier] == starts[later], -1.0, 0.0)
        else:
            gaps = starts[later] - ends[earlier]
            gaps[np.abs(gaps) <= _ROUNDING * starts[later]] = 0.0
        for fault, mask in (("overlap", gaps < 0), ("leave a gap", gaps > 0)):
            if (wrong := later[follows & mask]).size:
                refuse_rows(
                    frame.index,
                    np.isin(np.arange(index.size), wrong),
                    f"The rows of subject {name} = {describe_values(levels[index[wrong]])} {fault}, as seen",
                    "Each must start where the last one stops, as in Surv(start, stop, event). For times "
                    f"that each start from zero, leave out subject= and write (1 | {name}).",
                )
        return cls(name, pd.Index(np.asarray(levels)), index, starts, order)

    @property
    def first(self) -> Integers:
        """Each subject's first row."""
        return self.order[np.searchsorted(self.index[self.order], np.arange(len(self.levels)))]

    def require_constant(self, values: np.ndarray, what: str, remedy: str) -> None:
        changes = (values != values[self.first][self.index]).reshape(len(values), -1).any(axis=1)
        if changes.any():
            subjects = describe_values(self.levels[self.index[changes]])
            raise ValueError(f"{what} changes within subject {self.name} = {subjects}. {remedy}")

    def collapsed(self, rows: Record) -> Record:
        """One row for each subject, from their entry to their first event."""
        is_last = np.append(np.diff(self.index[self.order]) > 0, True)
        ends = self.order[is_last | np.isfinite(rows.upper[self.order])]
        ends = ends[np.unique(self.index[ends], return_index=True)[1]]
        weight = rows.weights[self.first] if rows.is_weighted else rows.weight
        return replace(rows.take(ends), entry=rows.entry[self.first], weight=weight)
