"""Measuring the ties that a flexible error could mistake for the shape of the distribution."""

import numpy as np
from scipy import stats

from pymc_aft.observations.grid import tally
from pymc_aft.observations.record import Observations
from pymc_aft.support.arrays import Floats

# Ties are incidental below both this share of the events and this many at one time. From seven at one
# time, the posterior of a mixture's variances under their usual prior is improper.
_TIED_SHARE = 0.1
_LARGE_TIE = 5
# The chance that smooth counts show a heap. One heap may be a true peak; several are a habit.
_FALSE_ALARM = 0.01
_FEWEST_HEAPS = 3
# The default priors hold against a heap of up to this many events as they are.
_ORDINARY_HEAP = 75


def _heaps(times: Floats, width: float) -> Floats:
    """By how many events each heap exceeds the larger of its two neighbours, `width` away."""
    values, counts = tally(times)
    adjacent = np.diff(values) < 1.5 * width
    neighbour = np.maximum(np.append(0, adjacent * counts[:-1]), np.append(adjacent * counts[1:], 0))
    chance = stats.binom.sf(counts - 1, counts + neighbour, 0.5)
    return (counts - neighbour)[chance < _FALSE_ALARM / values.size].astype(float)


def heaping(record: Observations) -> float:
    """0 if ties are absent or incidental. Otherwise 1, or the largest heap in units of an ordinary one.

    Windows written by hand count if many have one width and they show several heaps.
    """
    recorded = (record.lower == record.upper) | (record.step > 0)
    windows = np.isfinite(record.upper) & ~recorded
    counts = tally(record.upper[recorded])[1]
    tied = counts[counts > 1].sum() > _TIED_SHARE * (recorded | windows).sum()
    if tied or counts.max(initial=0) >= _LARGE_TIE:
        heaps = _heaps(record.upper[recorded], float(np.max(record.step)))
    elif windows.any():
        widths = (record.upper - record.lower)[windows]
        values, often = tally(widths)
        width = values[often.argmax()]
        heaps = _heaps(record.upper[windows][np.isclose(widths, width)], width)
        if heaps.size < _FEWEST_HEAPS:
            return 0.0
    else:
        return 0.0
    return max(1.0, heaps.max() / _ORDINARY_HEAP) if heaps.size >= _FEWEST_HEAPS else 1.0
