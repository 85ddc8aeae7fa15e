"""The one record of what is known about each row's time."""

from dataclasses import dataclass, field, fields, replace
from typing import Any, Self

import numpy as np

from pymc_aft.observations.round_off import snapped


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
        is_truncated = _may_differ(self.entry, 0.0) or self.is_limited
        return (self.entry, self.limit) if is_truncated else None

    @property
    def is_rounded(self) -> bool:
        return _may_differ(self.step, 0.0)

    @property
    def is_weighted(self) -> bool:
        return _may_differ(self.weight, 1.0)

    @property
    def is_limited(self) -> bool:
        return _may_differ(self.limit, np.inf)

    @property
    def weights(self) -> np.ndarray:
        """Shape (rows,), also where one number serves all."""
        return np.broadcast_to(self.weight, np.shape(self.lower))

    @property
    def counted(self) -> Self:
        """Without the rows of weight zero."""
        return self.take(self.weights > 0) if self.is_weighted else self

    @property
    def last_time(self) -> float:
        """The latest finite bound of a row that counts."""
        rows = self.counted
        return float(np.where(np.isfinite(rows.upper), rows.upper, rows.lower).max())

    def without_round_off(self) -> Self:
        """With the times that differ only by round-off made equal."""
        names = [name for name in ("lower", "upper", "entry", "limit") if np.ndim(getattr(self, name))]
        columns = snapped([getattr(self, name) for name in names], origin=0.0)
        return replace(self, **dict(zip(names, columns, strict=True)))

    def quantiles(self, levels: Any) -> np.ndarray:
        """Of the positive bounds that enclose events, so each is a time that was seen. Empty without any."""
        events = self.take(np.isfinite(self.upper)).without_round_off()
        bounds = np.r_[events.lower, events.upper]
        order = np.argsort(bounds)
        counts = np.cumsum((np.tile(events.weights, 2) * (bounds > 0))[order])
        return bounds[order][np.searchsorted(counts, counts[-1] * levels)] if counts.any() else np.zeros(0)

    def repeated(self, most: int) -> tuple[np.ndarray, Self]:
        """Each row as often as it counts, and the positions of those rows.

        Copies keep a weight where it is no whole number, or where there would be far more than `most`.
        """
        copies = np.ceil(self.weights / max(1.0, self.weights.sum() / max(most, len(self.lower)))).astype(int)
        rows = np.repeat(np.arange(copies.size), copies)
        return rows, replace(self.take(rows), weight=self.weights[rows] / copies[rows])

    def take(self, rows: Any) -> Self:
        columns = {each.name: getattr(self, each.name) for each in fields(Observations)}
        return replace(self, **{name: values[rows] for name, values in columns.items() if np.ndim(values)})

    def as_recorded(self) -> Self:
        """With rounded times exact again, except an event at entry, which no exact time describes."""
        times = np.where(self.upper < self.limit, self.upper - 0.5 * self.step, self.lower + 0.5 * self.step)
        exact = (self.step > 0) & (times - self.entry > 1e-9 * self.step)
        recorded = replace(
            self,
            lower=np.where(exact, times, self.lower),
            upper=np.where(exact, times, self.upper),
            step=np.where(exact, 0.0, self.step),
        )
        return recorded.without_round_off()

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
