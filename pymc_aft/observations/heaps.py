"""Measuring the ties that a flexible error could mistake for the shape of the distribution."""

from typing import NamedTuple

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


class Ties(NamedTuple):
    many: bool = False  # too many to be incidental
    heaping: float = (
        0.0  # 0 unless some times are preferred; else the largest heap over an ordinary one, or 1
    )


def _heaps(rows: Observations, width: float) -> Floats:
    """By how many events each heap exceeds the larger of its two neighbours, `width` away."""
    values, counts = tally(rows.upper, rows.weight)
    adjacent = np.diff(values) < 1.5 * width
    neighbour = np.maximum(np.append(0, adjacent * counts[:-1]), np.append(adjacent * counts[1:], 0))
    chance = stats.binom.sf(counts - 1, counts + neighbour, 0.5)
    return (counts - neighbour)[chance < _FALSE_ALARM / values.size].astype(float)


def _commonest(windows: Observations) -> tuple[Observations, float]:
    """Those windows that have the commonest width, and that width."""
    widths = windows.upper - windows.lower
    values, counts = tally(widths, windows.weight)
    width = float(values[counts.argmax()])
    return windows.take(np.isclose(widths, width)), width


def measure_ties(record: Observations) -> Ties:
    """Shared visits are no ties, so windows written by hand count only if they show several heaps."""
    record = record.counted
    recorded = (record.lower == record.upper) | (record.step > 0)
    windows = np.isfinite(record.upper) & ~recorded
    exact = record.take(recorded)
    counts = tally(exact.upper, exact.weight)[1]
    events = record.weights[recorded | windows].sum()
    many = counts[counts > 1].sum() > _TIED_SHARE * events or (counts >= _LARGE_TIE).any()
    if many:
        heaps = _heaps(exact, float(np.max(record.step)))
    else:
        heaps = _heaps(*_commonest(record.take(windows))) if windows.any() else np.zeros(0)
    if heaps.size < _FEWEST_HEAPS:
        return Ties(bool(many))
    return Ties(True, max(1.0, float(heaps.max()) / _ORDINARY_HEAP))
