"""Which rows continue others, so that cutting a row in two changes nothing that is learned from the rows."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from pymc_aft.formula.times.subjects import Record, Subjects, stops
from pymc_aft.observations import Observations
from pymc_aft.support.arrays import Floats, Integers


def _followers_of_subjects(rows: Observations, subjects: Subjects) -> tuple[Integers, Integers]:
    earlier, later = subjects.order[:-1], subjects.order[1:]
    follows = (subjects.index[earlier] == subjects.index[later]) & np.isinf(rows.upper[earlier])
    return earlier[follows], later[follows]


def _followers_that_match(
    rows: Observations, frame: pd.DataFrame, columns: Sequence[str]
) -> tuple[Integers, Integers]:
    """Censored rows, and like rows that enter when they stop. Any pairing has the same likelihood."""
    like = pd.DataFrame({number: pd.factorize(frame[name])[0] for number, name in enumerate(columns)})
    like = like.assign(weight=rows.weights, limit=rows.limit)
    keys = [*like.columns, "time"]

    def numbered(chosen: np.ndarray, times: Floats) -> pd.DataFrame:
        table = like.assign(time=times, row=np.arange(len(like)))[chosen]
        return table.assign(turn=table.groupby(keys).cumcount())

    ends = stops(rows)
    stopping = numbered(np.isinf(rows.upper) & (ends > rows.entry), ends)
    pairs = stopping.merge(numbered(rows.entry > 0, rows.entry), on=[*keys, "turn"])
    return pairs["row_x"].to_numpy(), pairs["row_y"].to_numpy()


@dataclass(frozen=True, eq=False)
class Spells:
    """A spell is a run of rows, each censored when the next enters. Most rows are a spell by themselves.

    Attributes:
        last: The final row of each row's spell.
        shares: Each row's weight, times its share of its spell's follow-up.
    """

    last: Integers
    shares: Floats

    @classmethod
    def single(cls, rows: Observations) -> Self:
        """With each row a spell of its own."""
        return cls(np.arange(len(rows.lower)), np.array(rows.weights, dtype=float))

    @classmethod
    def of(
        cls, rows: Observations, frame: pd.DataFrame, columns: Sequence[str], subjects: Subjects | None
    ) -> Self:
        """Without `subjects`, a row continues another only if they agree in `columns`."""
        if not np.any(rows.entry > 0):
            return cls.single(rows)
        last = np.arange(len(rows.lower))
        earlier, later = (
            _followers_of_subjects(rows, subjects)
            if subjects
            else _followers_that_match(rows, frame, columns)
        )
        last[earlier] = later
        while not np.array_equal(last[last], last):
            last = last[last]
        lengths = stops(rows) - rows.entry
        totals = np.bincount(last, lengths)[last]
        is_last = 1.0 * (last == np.arange(last.size))
        return cls(last, rows.weights * np.divide(lengths, totals, out=is_last, where=totals > 0))

    def joined(self, rows: Record) -> Record:
        """Each spell from its entry to its end, in the place of its last row. Other rows weigh nothing."""
        is_last = self.last == np.arange(self.last.size)
        if is_last.all():
            return rows
        entry = np.array(rows.entry)
        np.minimum.at(entry, self.last, rows.entry)
        return replace(rows, entry=entry, weight=rows.weights * is_last)
