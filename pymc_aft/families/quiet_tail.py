"""Where a baseline's default knots or cuts go if the events all but stop long before the follow-up does.

Quantiles of the events leave such a tail to the last height. That height then also serves the last events,
and the curve is too high where they come and too low afterwards.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from pymc_aft.formula import Response
from pymc_aft.observations import Observations
from pymc_aft.support.arrays import Floats

# The search starts at the last of these quantiles of the events that comes before the last event.
_STARTS = np.array([0.5, 0.75, 8 / 9])
# The log-likelihood that a fall of the rate must gain. A steady rate passes it in about 1 data set of 100.
_EVIDENCE = 5.0
_FEWEST_EVENTS = 3.0  # before the fall, unless it follows the last; one early event would look like a peak
# Outside evidence gets so many knots for each unit of log time, as a quiet tail does, and at most so many.
_OUTSIDE_DENSITY, MOST_OUTSIDE = 2.0, 3


class QuietTail(NamedTuple):
    """Times since the origin."""

    first: float  # the earliest entry
    start: float  # the last event before the rate falls
    end: float  # of the follow-up

    def points(self, count: int) -> Floats:
        """So many times after `start`, evenly spaced in log time, of which the last is `end`."""
        return self.first + np.geomspace(self.start - self.first, self.end - self.first, count + 1)[1:]

    def events_before(self, rows: Observations) -> Observations:
        return rows.take(rows.upper <= self.start)


def _capped_sums(times: Floats, weights: Floats, caps: Floats) -> Floats:
    """For each cap, the weighted sum of the smaller of each time and the cap."""
    order = np.argsort(times)
    below = np.searchsorted(times[order], caps)
    sums, counts = (np.append(0.0, np.cumsum(each[order])) for each in (weights * times, weights))
    return sums[below] + caps * (counts[-1] - counts[below])


def find_quiet_tail(rows: Response) -> QuietTail | None:
    """By the best single fall in the crude rate among the last events. Each is at the end of its window.

    A cure explains such a fall itself, and is identified only if the baseline cannot follow it.
    """
    rows = rows.counted.without_round_off()
    has_event = np.isfinite(rows.upper)
    if rows.has_cure or not has_event.any():
        return None
    first, last = float(rows.entry.min()), rows.upper[has_event].max()
    since = max(each for each in (first, *rows.quantiles(_STARTS)) if each < last)
    late = has_event & (rows.upper > since)
    falls, place = np.unique(rows.upper[late], return_inverse=True)
    before = np.cumsum(np.bincount(place, rows.weights[late]))
    after = before[-1] - before
    ends, caps = np.where(has_event, rows.upper, rows.lower), np.r_[since, falls, rows.last_time]
    at_risk = _capped_sums(ends, rows.weights, caps) - _capped_sums(rows.entry, rows.weights, caps)
    early, rest = at_risk[1:-1] - at_risk[0], at_risk[-1] - at_risk[1:-1]
    is_fall = (before * rest > after * early) & (early > 0) & ((before >= _FEWEST_EVENTS) | (after == 0))
    if not is_fall.any():
        return None
    falls, before, after, early, rest = (each[is_fall] for each in (falls, before, after, early, rest))
    stretches = ((before, early), (after, rest), (before + after, early + rest))
    first_part, second_part, steady = (special.xlogy(events, events / time) for events, time in stretches)
    gains = first_part + second_part - steady
    return QuietTail(first, float(falls[gains.argmax()]), rows.last_time) if gains.max() > _EVIDENCE else None


def points_outside(rows: Response, first: float, last: float) -> Floats:
    """Further times from the `last` knot or cut to the end of any outside evidence, even in log time."""
    if rows.reach <= last:
        return np.zeros(0)
    count = min(int(np.ceil(_OUTSIDE_DENSITY * np.log((rows.reach - first) / (last - first)))), MOST_OUTSIDE)
    return first + np.geomspace(last - first, rows.reach - first, count + 1)[1:]
