"""Simulates an onset and then an event, given that the event comes by its limit."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pymc_aft.distributions.conditioning import log_time
from pymc_aft.distributions.interpolation.chebyshev import batches
from pymc_aft.distributions.predictive.time_laws import TimeLaws
from pymc_aft.support.arrays import Floats

_MOST_TRIES = 100  # at an onset whose event comes by its limit
# The cells of an onset's envelope double with each try, since a steep tail needs narrow ones. Weighing the
# fewest costs about as much as one search for a quantile.
_FEWEST_CELLS, _MOST_CELLS = 32, 2**15
_TOO_RARE = (
    "Under these parameters an onset and its delay almost never both come before the right truncation "
    "time, so the rows cannot be simulated. Use later limits, or other parameters."
)


def _onsets_in_time(
    onset: TimeLaws, delay: TimeLaws, limits: Floats, cells: int, rng: np.random.Generator
) -> Floats:
    """One try for each of these flat laws at an onset whose event comes by its limit; NaN where it fails.

    The time up to the limit is cut into cells. In each, the chance that the event comes in time is greatest
    at the cell's start, which gives an envelope for rejection.
    """
    width, starts = limits / cells, np.empty(limits.size)
    for own in batches(limits.size, cells):
        rows = np.repeat(np.arange(limits.size)[own], cells)
        lefts = np.outer(width[own], np.arange(cells)).ravel()
        scores = onset.take(rows).log_mass(log_time(lefts), log_time(lefts + width[rows]))
        scores += delay.take(rows).log_mass(-np.inf, log_time(limits[rows] - lefts))
        scores = np.fmax(scores + rng.gumbel(size=rows.size), -np.inf).reshape(-1, cells)
        if np.isneginf(scores.max(axis=1)).any():
            raise ValueError(_TOO_RARE)
        starts[own] = width[own] * scores.argmax(axis=1)
    times = onset.random(rng, starts, np.minimum(starts + width, limits))
    chance, most = (delay.log_mass(-np.inf, log_time(limits - each)) for each in (times, starts))
    return np.where(chance > most - rng.standard_exponential(limits.size), times, np.nan)


def random_in_turn(
    parts: Sequence[TimeLaws], entry: Any, limit: Any, rng: np.random.Generator
) -> list[Floats]:
    """The times of an event, after those of its onset if it has one. The last lie in (entry, limit]."""
    times = np.cumsum([each.random(rng, entry, limit) for each in parts], axis=0)
    if len(parts) == 1:
        return list(times)
    onset, delay = (each.flat() for each in parts)
    onsets, events = times.reshape(2, -1)
    limits = np.broadcast_to(limit, times.shape[1:]).ravel()
    if not (late := np.flatnonzero(events > limits)).size:
        return list(times)
    pending = late
    for attempt in range(_MOST_TRIES):
        cells = min(_FEWEST_CELLS * 2**attempt, _MOST_CELLS)
        laws = onset.take(pending), delay.take(pending)
        onsets[pending] = _onsets_in_time(*laws, limits[pending], cells, rng)
        if not (pending := pending[np.isnan(onsets[pending])]).size:
            delays = delay.take(late).random(rng, 0.0, limits[late] - onsets[late])
            events[late] = np.minimum(onsets[late] + delays, limits[late])
            return list(times)
    raise ValueError(_TOO_RARE)
