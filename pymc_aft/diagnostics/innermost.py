"""The intervals that can hold mass in a nonparametric estimate, and that estimate under right truncation."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pymc_aft.formula.cleaning import clean_numbers
from pymc_aft.formula.times.weights import checked_weights
from pymc_aft.observations import Observations
from pymc_aft.observations.round_off import snapped
from pymc_aft.support.arrays import Floats, Integers
from pymc_aft.support.durations import DAYS
from pymc_aft.support.messages import refuse_rows

_TOLERANCE = 1e-8  # of the change that a round makes to the distribution function
_MAX_ROUNDS = 50_000


def read_bounds(
    lower: ArrayLike,
    upper: ArrayLike,
    entry: ArrayLike | None,
    limit: ArrayLike | None,
    weights: ArrayLike | None,
) -> tuple[Observations, str | None]:
    """The arguments of `turnbull`, checked, and their unit. Their clock has no origin."""
    named = {"lower": lower, "upper": upper, "entry": entry, "right_truncation": limit, "weights": weights}
    given = {
        name: values for name, values in named.items() if values is not None or name in ("lower", "upper")
    }
    shapes = {name: np.shape(values) for name, values in given.items()}  # type: ignore[arg-type]
    if len(set(shapes.values())) > 1 or len(shapes["lower"]) != 1 or shapes["lower"] == (0,):
        raise ValueError(
            f"The bounds must be one-dimensional, of one length and not empty, but are {shapes}."
        )
    columns = {name: clean_numbers(pd.Series(given[name], name=name)) for name in given if name != "weights"}
    if len({column.dtype.kind == "m" for column in columns.values() if column.notna().any()}) > 1:
        raise ValueError("Some bounds are durations and others are numbers. Give them all in one form.")
    index = columns["lower"].index
    times = {
        name: (each / np.timedelta64(1, "D") if each.dtype.kind == "m" else each).to_numpy(
            float, na_value=np.nan
        )
        for name, each in columns.items()
    }
    times = dict(zip(times, snapped(list(times.values()), origin=0.0), strict=True))
    unit = DAYS if any(column.dtype.kind == "m" for column in columns.values()) else None
    low = np.where(np.isnan(times["lower"]), -np.inf, times["lower"])
    high = np.where(np.isnan(times["upper"]), np.inf, times["upper"])
    start = times.get("entry", np.full(len(low), -np.inf))
    end = times.get("right_truncation", np.full(len(low), np.inf))
    end = np.where(np.isnan(end), np.inf, end) if unit else end  # A duration cannot be infinite.
    for mask, problem in (
        (np.isneginf(low) & np.isposinf(high), "Both bounds are missing"),
        (low > high, "The lower bound is above the upper bound"),
        ((low == high) & np.isinf(low), "An exact time is infinite"),
        (np.isnan(start), "The entry time is missing"),
        (start >= high, "The entry time is at or after the event or its upper bound"),
        (np.isinf(high) & (start > low), "The entry time is after the censoring time"),
        (np.isnan(end), "The right truncation time is missing"),
        (
            (low > end) | ((low == end) & (low < high)) | (start >= end),
            "The event is after its right truncation",
        ),
    ):
        refuse_rows(index, mask, problem, "Correct the times, or remove the rows.")
    weight = (
        1.0
        if weights is None
        else checked_weights(pd.DataFrame({"weights": np.asarray(weights)}, index), "weights")
    )
    return Observations(np.maximum(low, start), np.minimum(high, end), start, limit=end, weight=weight), unit


def _handed_on(
    rows: Observations, ends: Integers, starts: Integers, size: int
) -> tuple[np.ndarray, np.ndarray]:
    """The rows that are censored, and those that enter, at a time where the two weigh the same.

    They cancel in the likelihood, as the pieces of a split row do, so that time bounds no interval.
    `ends` and `starts` are the ranks of the lower bounds and the entries among `size` distinct times.
    """
    lower, upper, entry, limit = np.broadcast_arrays(rows.lower, rows.upper, rows.entry, rows.limit)
    enters = np.isinf(limit)
    leaves = enters & np.isinf(upper) & (entry < lower)
    gone = np.bincount(ends, rows.weights * leaves, size)
    come = np.bincount(starts, rows.weights * enters, size)
    cancels = (gone > 0) & np.isclose(gone, come, rtol=1e-12, atol=0.0)
    return leaves & cancels[ends], enters & cancels[starts]


def innermost_intervals(rows: Observations) -> tuple[np.ndarray, ...]:
    """Find where a lower bound or a limit is directly followed by an upper bound or an entry (Frydman 1994).

    Returns the intervals' ends, and for each row the first interval after its entry, the first in its
    window, the first beyond its window and the first beyond its limit.
    """
    every = np.broadcast_arrays(rows.lower, rows.upper, rows.entry, rows.limit)
    values, ranks = np.unique(np.concatenate(every), return_inverse=True)
    opening, closing, entering, leaving = 3 * ranks.reshape(4, -1) + 1
    # Among ties, an exact time opens before anything closes, and a half-open window after.
    opening = opening + np.where(rows.lower == rows.upper, -1, 1)
    leaves, enters = _handed_on(rows, opening // 3, entering // 3, values.size)
    marks = np.unique(np.concatenate([opening[~leaves], closing, entering[~enters], leaving + 1]))
    closes = marks % 3 == 1
    innermost = np.flatnonzero(~closes[:-1] & closes[1:])
    starts, ends = marks[innermost], marks[innermost + 1]
    places = (np.searchsorted(starts, mark) for mark in (entering, opening, closing, leaving))
    return values[starts // 3], values[ends // 3], *places


def cover(first: np.ndarray, stop: np.ndarray, weights: np.ndarray, size: int) -> np.ndarray:
    """Sum, for each interval, the weights of the windows ``first:stop`` that contain it."""
    steps = np.bincount(first, weights, size + 1) - np.bincount(stop, weights, size + 1)
    return np.cumsum(steps[:size], dtype=np.float64)


def right_truncated(rows: Observations) -> tuple[Floats, Floats, Floats, float, bool]:
    """The fields of a `Turnbull`, from the fixed point of the likelihood equations.

    Each round multiplies an interval's mass by the ratio of what the rows' windows and their truncations
    contribute to the likelihood's slope in it.
    """
    starts, ends, entered, first, stop, beyond = innermost_intervals(rows)
    size, weights = len(starts), rows.weights
    mass = np.where(cover(first, stop, np.ones(len(first)), size) > 0, 1.0, 0.0)
    cumulative = np.append(0.0, np.cumsum(mass))
    for _ in range(_MAX_ROUNDS):
        within, possible = cumulative[stop] - cumulative[first], cumulative[beyond] - cumulative[entered]
        gain, loss = (
            cover(first, stop, weights / within, size),
            cover(entered, beyond, weights / possible, size),
        )
        mass = mass * np.maximum(gain, 0.0) / np.where(loss > 0, loss, 1.0)
        mass /= mass.sum()
        before, cumulative = cumulative, np.append(0.0, np.cumsum(mass))
        if converged := bool(np.abs(cumulative - before).max() < _TOLERANCE):
            break
    return starts, ends, mass, float(weights @ np.log(within / possible)), converged
