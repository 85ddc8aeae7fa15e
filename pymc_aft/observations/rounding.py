"""Reading exact times as the windows that they were rounded from."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, TypeVar

import numpy as np

from pymc_aft.observations.grid import find_step, tally
from pymc_aft.observations.record import Observations
from pymc_aft.observations.round_off import aligned
from pymc_aft.support.durations import DAYS, on_the_clock

Record = TypeVar("Record", bound=Observations)

# Fewer distinct times can all be multiples of two steps by chance, so the other times are asked as well.
_TELLING = 12


@dataclass(frozen=True)
class Rounding:
    """How a model reads its exact times. A saved fit keeps this, so that it is never found anew.

    Attributes:
        asked: `resolution=` as given: "auto", None or a number.
        step: The grid's step, or None if there is none.
        everywhere: Whether all exact times become windows, or only events at their row's entry.
    """

    asked: str | float | None = None
    step: float | None = None
    everywhere: bool = False

    @classmethod
    def of(
        cls, resolution: Any, records: Sequence[Observations], flexible: bool, in_days: bool
    ) -> "Rounding":
        """`flexible` says that the family could fit tied exact times with spikes."""
        if isinstance(resolution, Rounding):
            return resolution
        if resolution is None:
            return cls()
        if isinstance(resolution, str) and resolution == "auto":
            records = [each.counted for each in records]
            step = _step_of_ties(records)
            return cls("auto", step, flexible and step is not None and _has_ties(records))
        step = _as_step(resolution, in_days)
        return cls(step, step, True)

    def apply(self, record: Record) -> Record:
        """An exact time t becomes (t - step / 2, t + step / 2], cut at the row's entry and its limit."""
        rounded = (record.lower == record.upper) & (self.everywhere | (record.upper == record.entry))
        if self.step is None or not rounded.any():
            return record
        step = np.where(rounded, self.step, 0.0)
        lower = np.maximum(record.lower - 0.5 * step, record.entry)
        upper = np.minimum(record.upper + 0.5 * step, record.limit)
        return replace(record, lower=lower, upper=upper, step=step)


def _as_step(resolution: Any, in_days: bool) -> float:
    resolution = on_the_clock("resolution", resolution, DAYS if in_days else None)
    if not isinstance(resolution, Real) or isinstance(resolution, bool) or not 0 < float(resolution) < np.inf:
        raise ValueError(
            "resolution must be the positive step to which times were rounded, such as 1 for whole days, "
            f"or 'auto' to find it, or None for times that are exact; not {resolution!r}."
        )
    return float(resolution)


def _exact_times(record: Observations) -> np.ndarray:
    return record.upper[record.lower == record.upper]


def _has_ties(records: Sequence[Observations]) -> bool:
    """Ties at the origin do not count: they show no grid."""
    exact = (each.take((each.lower == each.upper) & (each.upper > 0)) for each in records)
    return any((tally(each.upper, each.weight)[1] > 1).any() for each in exact)


def _step_of_ties(records: Sequence[Observations]) -> float | None:
    """The grid of exact times that are tied, or that are all whole numbers."""
    exact = np.concatenate([_exact_times(each) for each in records])
    if not _has_ties(records) and not np.array_equal(aligned(exact.round(), exact), exact):
        return None
    if tally(exact)[0].size >= _TELLING:
        return find_step(exact)
    bounds = np.concatenate([[0.0], *(each.lower for each in records)])
    return (find_step(bounds) or find_step(exact)) if exact.size else None
