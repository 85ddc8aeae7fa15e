"""Simulates an onset and then an event, given that the event comes by its limit."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pymc_aft.distributions.conditioning import log_time
from pymc_aft.distributions.predictive.time_laws import TimeLaws
from pymc_aft.support.arrays import Floats

_MOST_TRIES = 1000  # at an onset and a delay whose sum is within its limit
_CELLS = 32  # of an onset's envelope. Weighing them costs about as much as one search for a quantile.


def _onsets_in_time(onset: TimeLaws, delay: TimeLaws, limits: Floats, rng: np.random.Generator) -> Floats:
    """One try for each of these flat laws at an onset whose event comes by its limit; NaN where it fails.

    The time up to the limit is cut into cells. In each, the chance that the event comes in time is greatest
    at the cell's start, which gives an envelope for rejection.
    """
    width, best, starts = limits / _CELLS, np.full(limits.size, -np.inf), np.zeros(limits.size)
    for cell in range(_CELLS):
        start = cell * width
        scores = onset.log_mass(log_time(start), log_time(start + width)) + rng.gumbel(size=limits.size)
        scores += delay.log_mass(-np.inf, log_time(limits - start))
        starts, best = np.where(scores > best, start, starts), np.fmax(scores, best)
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
    for _ in range(_MOST_TRIES):
        onsets[pending] = _onsets_in_time(onset.take(pending), delay.take(pending), limits[pending], rng)
        if not (pending := pending[np.isnan(onsets[pending])]).size:
            delays = delay.take(late).random(rng, 0.0, limits[late] - onsets[late])
            events[late] = np.minimum(onsets[late] + delays, limits[late])
            return list(times)
    raise ValueError(
        "Under these parameters an onset and its delay almost never both come before the right truncation "
        "time, so the rows cannot be simulated. Use later limits, or other parameters."
    )
