"""Statistics of a column in which a row of weight n is n rows."""

from typing import Any

import numpy as np
import pandas as pd

from pymc_aft.support.arrays import Floats

_WHOLE = 1e-9  # Shares of a subject's follow-up add up to a whole number within this much.
_MOST_COPIES = 10_000_000  # 80 MB a column


def mean(values: Any, weights: Floats | None) -> Any:
    """Of all entries. As in pandas, missing ones are passed over."""
    if weights is None:
        return np.mean(values)
    if np.ndim(values) == 0:
        return values
    column = pd.Series(np.mean(values, axis=1) if np.ndim(values) == 2 else np.asarray(values))
    counts = (weights > 0) & column.notna().to_numpy()
    return (column[counts] * (weights[counts] / weights[counts].sum())).sum()


def sd(values: Any, weights: Floats | None) -> Any:
    if weights is None:
        return np.std(values)
    deviations = values - mean(values, weights)
    unit = np.max(np.abs(deviations))  # Durations cannot be squared.
    return unit * np.sqrt(mean((deviations / unit) ** 2, weights))


def _tally(values: Any, weights: Floats) -> tuple[Any, Floats, float]:
    """The distinct values that count, the weight up to each, and the weight of one row.

    That is 1, unless the weights are so small that a distinct value has less on average.
    """
    distinct, place = np.unique(values[weights > 0], return_inverse=True)
    totals = np.cumsum(np.bincount(place, weights[weights > 0]), dtype=np.float64)
    totals = np.where(np.abs(totals - totals.round()) <= _WHOLE * totals, totals.round(), totals)
    return distinct, totals, min(1.0, totals[-1] / distinct.size)


def quantiles(values: Floats, levels: Floats, weights: Floats | None) -> Floats:
    """NumPy's default quantiles: each is the mean over one row's worth of the sorted values."""
    if weights is None:
        return np.percentile(values, 100 * levels)
    distinct, totals, unit = _tally(values, weights)
    found = []
    for start in levels * (totals[-1] - unit):
        shares = np.diff(np.clip(totals, start, start + unit), prepend=start)
        spanned = distinct[shares > 0]
        found.append(np.clip(shares @ distinct / unit, spanned[0], spanned[-1]))
    return np.array(found)


def nearest_quantiles(values: np.ndarray, levels: Floats, weights: Floats) -> np.ndarray:
    """The values that occur nearest to the quantiles."""
    distinct, totals, unit = _tally(values, weights)
    ranks = np.round(levels * (totals[-1] / unit - 1.0))
    return distinct[np.searchsorted(totals[:-1], (ranks + 0.5) * unit)]


def counted_first(levels: list[Any], column: pd.Series, weights: Floats | None) -> list[Any]:
    """The levels, with those whose rows all weigh zero at the end, so that none of those is the reference."""
    if weights is None:
        return levels
    counted = set(column[weights > 0].unique().tolist())
    return sorted(levels, key=lambda level: level not in counted)


def repeated_rows(frame: pd.DataFrame, weights: Floats) -> np.ndarray | None:
    """Positions that give each distinct row as often as it counts; None unless that is a whole number."""
    alike = frame.groupby(list(frame.columns), sort=False, observed=True, dropna=False).ngroup().to_numpy()
    totals = np.bincount(alike, weights)
    if (np.abs(totals - totals.round()) > _WHOLE * totals).any() or totals.sum() > _MOST_COPIES:
        return None
    return np.repeat(np.unique(alike, return_index=True)[1], totals.round().astype(np.int64))
