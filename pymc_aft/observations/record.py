"""The one record of what is known about each row's time."""

from dataclasses import dataclass, field, fields, replace
from typing import Any, Self

import numpy as np


@dataclass(frozen=True, eq=False)
class Observations:
    """Each row's event lies in (lower, upper], given that it lies in (entry, limit].

    Times are measured from the origin, with `0 <= entry <= lower <= upper <= limit`. Each field is a float64
    array (rows,), or one number for all rows. Inside a PyMC graph they may be symbolic.

    Attributes:
        lower: Equal to `entry` in a left-censored row.
        upper: Infinite in a right-censored row, and equal to `lower` in an exact one.
        entry: Zero without delayed entry.
        step: Where the window stands for one rounded time, the step to which it was rounded; otherwise 0.
        limit: Infinite without right truncation.
        weight: How many times the row counts.
    """

    lower: Any
    upper: Any
    entry: Any
    step: Any = field(default=0.0, kw_only=True)
    limit: Any = field(default=np.inf, kw_only=True)
    weight: Any = field(default=1.0, kw_only=True)

    @property
    def truncation(self) -> tuple[Any, Any] | None:
        """The window in which a row's time had to fall for it to be in the data; None if any would do."""
        is_truncated = _may_differ(self.entry, 0.0) or _may_differ(self.limit, np.inf)
        return (self.entry, self.limit) if is_truncated else None

    @property
    def is_rounded(self) -> bool:
        return _may_differ(self.step, 0.0)

    @property
    def is_weighted(self) -> bool:
        return _may_differ(self.weight, 1.0)

    def take(self, rows: Any) -> Self:
        columns = {each.name: getattr(self, each.name) for each in fields(Observations)}
        return replace(self, **{name: values[rows] for name, values in columns.items() if np.ndim(values)})

    def as_recorded(self) -> Self:
        """With rounded times exact again, except an event at entry, which no exact time describes."""
        times = self.upper - 0.5 * self.step
        exact = (self.step > 0) & (times - self.entry > 1e-9 * self.step)
        return replace(
            self,
            lower=np.where(exact, times, self.lower),
            upper=np.where(exact, times, self.upper),
            step=np.where(exact, 0.0, self.step),
        )

    def counts(self) -> dict[str, int]:
        """Count the rows by kind of censoring. A rounded time counts as exact."""
        exact = (self.lower == self.upper) | (self.step > 0)
        right = np.isinf(self.upper)
        left = (self.lower == self.entry) & ~right & ~exact
        return {
            "exact": int(exact.sum()),
            "right-censored": int(right.sum()),
            "left-censored": int(left.sum()),
            "interval-censored": int((~exact & ~right & ~left).sum()),
        }


def _may_differ(values: Any, usual: float) -> bool:
    is_symbolic = not isinstance(values, np.ndarray | np.generic | float | int)
    return is_symbolic or bool(np.any(values != usual))
