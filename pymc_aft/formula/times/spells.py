"""Which rows continue others, so that cutting a row in two changes nothing that is learned from the rows."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.linalg import spsolve

from pymc_aft.formula.times.subjects import Record, Subjects, stops
from pymc_aft.observations import Observations
from pymc_aft.support.arrays import Floats, Integers

_WHOLE = 1e-12  # A share this near to one is one, but for the rounding of sums of weights.


class _Side(NamedTuple):
    """How rows meet the joints at their ends, or at their starts. A joint is where some rows go on."""

    joint: Integers  # each row's; any, where its share is 0
    share: Floats  # of the row's weight that passes through it
    portion: Floats  # of what passes through the joint that is this row's


def _side(joint: Integers, weights: Floats, passing: Floats) -> _Side:
    """`weights` are 0 in rows that are at no joint, and `passing` is the weight through each joint."""
    totals = np.bincount(joint, weights, passing.size)[joint]
    portion = np.divide(weights, totals, out=np.zeros(weights.size), where=totals > 0)
    share = np.divide(passing[joint], totals, out=np.zeros(weights.size), where=weights > 0)
    return _Side(joint, np.where(share > 1.0 - _WHOLE, 1.0, share), portion)


def _followed(values: Floats, leaving: _Side, arriving: _Side) -> Floats:
    """For each row, the mean of the values at which its weight comes to rest if it is followed along."""
    if not leaving.share.any():
        return values
    size = max(leaving.joint.max(), arriving.joint.max()) + 1
    kept = (1.0 - leaving.share) * values
    steps = sparse.csc_array(
        (arriving.portion * leaving.share, (arriving.joint, leaving.joint)), (size, size)
    )
    direct = np.bincount(arriving.joint, arriving.portion * kept, size)
    at_joints = np.atleast_1d(spsolve(sparse.eye_array(size, format="csc") - steps, direct))
    return kept + leaving.share * at_joints[leaving.joint]


def _joints_of_subjects(rows: Observations, subjects: Subjects) -> tuple[_Side, _Side]:
    earlier, later = subjects.order[:-1], subjects.order[1:]
    follows = (subjects.index[earlier] == subjects.index[later]) & np.isinf(rows.upper[earlier])
    own = np.arange(subjects.order.size)
    before = own.copy()
    before[later[follows]] = earlier[follows]
    ends = np.isin(own, earlier[follows]).astype(float)
    return _side(own, ends, ends), _side(before, 1.0 * (before != own), ends)


def _joints_of_like_rows(
    rows: Observations, frame: pd.DataFrame, columns: Sequence[str]
) -> tuple[_Side, _Side]:
    """Where rows are censored and like rows enter, as much weight goes on as both sides have.

    The likelihood is the same whether or not they are the same people.
    """
    ends = stops(rows)
    like = [pd.factorize(frame[name])[0] for name in columns] + [np.broadcast_to(rows.limit, ends.size)]
    table = pd.DataFrame(np.column_stack([*(np.tile(each, 2) for each in like), np.r_[ends, rows.entry]]))
    stopping, entering = np.split(table.groupby(list(table.columns)).ngroup().to_numpy(), 2)
    has_length = rows.weights * ((ends > rows.entry) | np.isfinite(rows.upper))
    censored, late = has_length * np.isinf(rows.upper), has_length * (rows.entry > 0)
    passing = np.minimum(np.bincount(stopping, censored, len(table)), np.bincount(entering, late, len(table)))
    return _side(stopping, censored, passing), _side(entering, late, passing)


@dataclass(frozen=True, eq=False)
class Spells:
    """A spell is a run of rows, each censored when the next enters. Most rows are a spell by themselves.

    Attributes:
        shares: What each row counts for in a statistic of the covariates. A spell's sum to its weight.
        standing: The weight of the spells that end with each row.
    """

    shares: Floats
    standing: Floats
    ends: _Side
    starts: _Side

    @classmethod
    def single(cls, rows: Observations) -> Self:
        """With each row a spell of its own."""
        weights = np.array(rows.weights, dtype=float)
        none = _Side(np.zeros(weights.size, np.int64), 0.0 * weights, 0.0 * weights)
        return cls(weights, weights, none, none)

    @classmethod
    def of(
        cls, rows: Observations, frame: pd.DataFrame, columns: Sequence[str], subjects: Subjects | None
    ) -> Self:
        """Without `subjects`, a row continues another only if they agree in `columns`."""
        if not np.any(rows.entry > 0):
            return cls.single(rows)
        ends, starts = (
            _joints_of_subjects(rows, subjects) if subjects else _joints_of_like_rows(rows, frame, columns)
        )
        standing = rows.weights * (1.0 - ends.share)
        if subjects is None:  # The last row of a spell can speak for it.
            return cls(standing, standing, ends, starts)
        times = stops(rows)
        lengths = _followed(times, ends, starts) - _followed(rows.entry, starts, ends)
        shares = np.divide(
            rows.weights * (times - rows.entry), lengths, out=standing.copy(), where=lengths > 0
        )
        return cls(shares, standing, ends, starts)

    def at_the_end(self, values: Floats) -> Floats:
        """For each row, the value in the last row of its spell; their mean, if like rows end differently."""
        return _followed(values, self.ends, self.starts)

    def scaled(self, factors: Floats) -> Self:
        """With each spell's weight multiplied by its last row's factor."""
        factors = np.where(self.ends.share < 1.0, factors, self.at_the_end(factors))
        return replace(self, shares=factors * self.shares, standing=factors * self.standing)

    def joined(self, rows: Record) -> Record:
        """Each spell from its entry to its end, in the place of its last row. Other rows weigh nothing."""
        if not self.ends.share.any():
            return rows
        entry = np.clip(_followed(rows.entry, self.starts, self.ends), 0.0, rows.entry)
        return replace(rows, entry=entry, weight=self.standing)
