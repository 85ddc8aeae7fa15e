"""Making equal the times that arithmetic has rounded in different ways, as in exit age less entry age."""

from collections.abc import Sequence
from itertools import combinations
from typing import Any

import numpy as np

from pymc_aft.support.arrays import Floats

# A difference of calendar years is off by up to 5e-13. That is 2e-10 of one day, and 5e-12 of a study of five
# weeks. Two times are one only if they are within both shares, so that small times in widely spread data stay
# apart, and so do close times on a clock that starts long before them.
_OF_THE_TIME = 1e-9
_OF_THE_RANGE = 1e-11
_LAST_DIGITS = 1e-15  # of the time: about four units in the last place, whatever the range
# The ends of one row's window are one time only within this share. A narrow window is meant.
_WITHIN_A_ROW = 5e-13
# Zero has no size to take a share of. Times below the first bound are zero if none lies between the two.
_NEAR_ZERO, _CLEAR_OF_ZERO = 5e-13, 1e-6
_LEAST_RESIDUE = 1e-17  # Two numbers above 0.06 differ by at least this, so a smaller time is meant.


def _tolerances(times: Floats, spread: float) -> Floats:
    size = np.abs(times)
    return np.maximum(np.minimum(_OF_THE_TIME * size, _OF_THE_RANGE * spread), _LAST_DIGITS * size)


def _merged(distinct: Floats, origin: float) -> Floats:
    """What each of these increasing times becomes: the smallest of those like it, or the origin."""
    size = np.abs(distinct)
    is_zero = (size == 0) | ((size >= _LEAST_RESIDUE) & (size <= _NEAR_ZERO))
    if not is_zero.all() and size[~is_zero].min() > _CLEAR_OF_ZERO:
        distinct = np.where(is_zero, 0.0, distinct)
    is_first = np.diff(distinct, prepend=-np.inf) > _tolerances(distinct, np.ptp(distinct))
    merged = distinct[is_first][np.cumsum(is_first) - 1]
    if origin in distinct:
        merged[merged == merged[np.searchsorted(distinct, origin)]] = origin
    return merged


def snapped(columns: Sequence[Floats], origin: float | None = None) -> list[Floats]:
    """Columns of the same rows' times, without differences that are only round-off.

    The order of times is kept, and nothing that is not finite changes.
    """
    times = np.array(columns, dtype=float)
    finite = np.isfinite(times)
    if not finite.any():
        return list(times)
    distinct = np.unique(np.append(times[finite], [] if origin is None else origin))
    merged = _merged(distinct, np.nan if origin is None else origin)
    if np.array_equal(merged, distinct):
        return list(times)
    result = times.copy()
    result[finite] = merged[np.searchsorted(distinct, times[finite])]
    is_narrow = np.zeros(times.shape[1], dtype=bool)
    for one, other in combinations(range(len(times)), 2):
        closed = finite[one] & (result[one] == result[other]) & (result[one] != 0)
        gaps = np.abs(times[one, closed] - times[other, closed])
        is_narrow[closed] |= gaps > _WITHIN_A_ROW * np.abs(times[one, closed])
    return list(np.where(is_narrow, times, result))


def aligned(asked: Any, known: Floats) -> Floats:
    """Times that are asked about, each moved to the known time from which only round-off parts it."""
    asked = np.asarray(asked, dtype=float)
    known = np.unique(known[np.isfinite(known)])
    if not known.size:
        return asked
    nearest = known[np.searchsorted(0.5 * (known[:-1] + known[1:]), asked)]
    spread = np.ptp(known) or abs(known[0])
    return np.where(np.abs(asked - nearest) <= _tolerances(nearest, spread), nearest, asked)
