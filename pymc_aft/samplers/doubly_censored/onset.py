"""What ties the two regressions of a doubly censored model together.

Given the delay, the onset is censored to its own window cut down by the event's; given the onset,
the delay is censored to the event's window less the onset. Each regression is therefore an ordinary
one with moving bounds. The supplement of Komárek and Lesaffre (2008) leaves out the first cut.
"""

import numpy as np

from pymc_aft.distributions.law import log_time
from pymc_aft.kernels.gibbs.jumps import MEAN
from pymc_aft.samplers.imputation import draw_within, log_density
from pymc_aft.samplers.regression import Regression
from pymc_aft.support.arrays import Floats

_TIGHT = 0.5  # An event's window under this share of the onset's room leaves either part little of its own.
_LONGEST = 700.0  # The exponential of a longer log time would soon overflow.


class HiddenOnsets:
    """`bounds` has columns onset lower, onset upper, event lower and event upper, as times."""

    def __init__(self, onset: Regression, delay: Regression, bounds: Floats) -> None:
        self.onset, self.delay = onset, delay
        self.set_bounds(bounds)

    def set_bounds(self, bounds: Floats) -> None:
        columns = np.array(bounds.T, dtype=float, order="C")
        self.onset_lower, self.onset_upper, self.lower, self.upper = columns
        self.exact_event = self.lower == self.upper
        self.pinned_onset = self.exact_event | (self.onset_lower == self.onset_upper)
        room = np.minimum(self.onset_upper, self.upper) - self.onset_lower
        self.tight = np.flatnonzero(self.upper - self.lower < _TIGHT * room)

    def start(self, rng: np.random.Generator) -> None:
        """Put every onset and delay somewhere that both windows allow."""
        self.rng = rng
        last = np.minimum(self.onset_upper, self.upper)
        far = self.onset_lower + np.maximum(self.onset_lower, self.lower) + 1e-300
        last = np.where(np.isinf(last), far, last)
        onsets = self.onset_lower + rng.uniform(0.25, 0.75, last.size) * (last - self.onset_lower)
        shortest = np.maximum(self.lower - onsets, 0.0)
        longest = self.upper - onsets
        typical = np.exp(self.delay.location + self.delay.error.levels[0, MEAN])
        self.onset.times[:] = np.log(onsets)
        delays = np.where(np.isinf(longest), shortest + typical, 0.5 * (shortest + longest))
        self.delay.times[:] = np.log(delays)

    def confine(self, regression: Regression) -> None:
        """Set one regression's bounds from the other's imputed times."""
        if regression is self.delay:
            onsets = np.exp(self.onset.times)
            lower = self.lower - onsets
            upper = self.upper - onsets
            pinned = self.exact_event
        else:
            delays = np.exp(np.minimum(self.delay.times, _LONGEST))
            lower = np.maximum(self.onset_lower, self.lower - delays)
            upper = np.minimum(self.onset_upper, self.upper - delays)
            pinned = self.pinned_onset
        # Rounding must not leave the current value outside.
        np.minimum(log_time(lower), regression.times, out=regression.lower)
        np.maximum(log_time(upper), regression.times, out=regression.upper)
        np.copyto(regression.lower, regression.times, where=pinned)
        np.copyto(regression.upper, regression.times, where=pinned)

    def trade(self) -> None:
        """Redivide the time to the event between onset and delay, where the event's window is tight.

        There each pins the other. This Metropolis move keeps their law given their sum: one of the two is
        proposed from its own law, and the other's density decides.
        """
        rows = self.tight
        if not rows.size:
            return
        events = np.exp(self.onset.times[rows]) + np.exp(self.delay.times[rows])
        events = np.where(self.exact_event[rows], self.upper[rows], events)
        first = self.onset_lower[rows]
        last = np.minimum(self.onset_upper[rows], events)
        mover, other = self.onset, self.delay
        limits = (first, last)
        if self.rng.random() < 0.5:
            mover, other = self.delay, self.onset
            limits = (events - last, events - first)
        table, k = mover.error.mixture()
        window = log_time(limits[0]), log_time(limits[1])
        proposed = draw_within(table[:k], window, mover.location[rows], self.rng, mover.workers)
        rest = events - np.exp(proposed)
        implied = np.log(np.where(rest > 0, rest, 1.0))
        log_ratio = self._log_density(other, implied) - self._log_density(other, other.times[rows])
        taken = (rest > 0) & (-self.rng.standard_exponential(rows.size) < log_ratio)
        mover.times[rows[taken]], other.times[rows[taken]] = proposed[taken], implied[taken]

    def _log_density(self, regression: Regression, log_times: Floats) -> Floats:
        """Of the times themselves, in the tight rows."""
        table, k = regression.error.mixture()
        return log_density(table[:k], log_times - regression.location[self.tight]) - log_times
