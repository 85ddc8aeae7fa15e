"""Each member's quantiles under a life table, by Newton's steps on the log of the cumulative hazard.

A member's quantile differs little between draws, so one draw's results start the search in all the others.
"""

from collections.abc import Sequence

import numpy as np

from pymc_aft.distributions.interpolation.chebyshev import Interpolator
from pymc_aft.distributions.predictive.population import Population
from pymc_aft.posterior.averages import of_each
from pymc_aft.posterior.cohort import Cohort
from pymc_aft.posterior.draws import Posterior
from pymc_aft.posterior.interpolated.forecaster import chunk_cost, is_worthwhile
from pymc_aft.posterior.interpolated.pieces import Pieces, given_times, pieces_of
from pymc_aft.support.arrays import Floats

_EVALUATIONS = 40  # for one member and quantile, in the plain search
# The last step in log time. At a birthday, where the hazard jumps, the error is about as large.
_SETTLED = 2e-6
_FLATTEST = 0.02  # A lower slope would magnify the interpolation's error too much.
_LEAST_LEVEL = 1e-6  # Below this probability, survival keeps too few of its digits.
_MOST_STEPS = 8
_ARRAYS = 32  # of the size of the result, which a step holds
# The plain search does this share of the quantiles for less than one more step would cost.
_STRAGGLERS = 0.005


def _net_curves(every: Sequence[Pieces], y: Floats) -> Floats:
    """Survival, and the density of log time, at each member's own log times (draws, members, points)."""
    found = np.zeros((2, *y.shape))
    for pieces in every:
        own = y[:, pieces.members]
        cumulative, _, log_rate = pieces.hazards("own times", pieces.laws, own, True)
        waiting = np.exp(pieces.log_scale[..., None] - cumulative)
        curves = pieces.floor[..., None] + waiting, waiting * np.exp(log_rate)
        is_inside = (own >= pieces.starts[:, None]) & (own <= pieces.ends[:, None])
        for total, values in zip(found, curves, strict=True):
            members, sums = pieces.by_member(np.where(is_inside, values, 0.0))
            total[:, members] += sums
    return found


class EachQuantile:
    """For one chunk of draws after another. `population` is that of the cohort's distinct members."""

    def __init__(self, cohort: Cohort, population: Population, q: Floats, draws: int) -> None:
        self._cohort, self._population, self._q = cohort, population, q
        self._is_quick = is_worthwhile(cohort, draws, _EVALUATIONS * q.size) and q.min() > _LEAST_LEVEL
        self._interpolator, self._start = Interpolator(), np.zeros(0)

    def cost(self, is_in_place: bool) -> float:
        """For `Posterior.chunks`."""
        cohort, count = self._cohort, self._q.size
        return chunk_cost(cohort, _ARRAYS * cohort.size * count) if self._is_quick else cohort.cost(count)

    def _search(self, posterior: Posterior) -> Floats:
        """Log times, which are NaN where the search has not settled."""
        every = pieces_of(self._interpolator, posterior, self._cohort)
        given, survived = given_times(self._cohort)[:, None], self._cohort.given[:, None]
        y = np.repeat(self._start, len(posterior), axis=0)
        level, who = np.log(-np.log1p(-self._q)), np.arange(self._cohort.size)[:, None]
        for _ in range(_MOST_STEPS):
            (survival, density), times = _net_curves(every, y), np.exp(y)
            total, rate = self._population.hazards(survived, times, who)
            total -= np.log(survival)
            slope = (density / survival + rate * times) / total
            step = (level - np.log(total)) / slope
            y = np.maximum(y + np.clip(np.nan_to_num(step), -1.0, 1.0), 0.5 * (y + given))
            is_settled = (np.abs(step) < _SETTLED) & (slope > _FLATTEST)
            if is_settled.mean() > 1.0 - _STRAGGLERS:
                break
        return np.where(is_settled, y, np.nan)

    def __call__(self, posterior: Posterior, out: Floats | None = None) -> Floats:
        """As `Forecaster`."""
        values = self._values(posterior)
        if out is None:
            return values
        out[...] = values[:, self._cohort.back]
        return out

    def _values(self, posterior: Posterior) -> Floats:
        cohort, q = self._cohort, self._q
        if not self._is_quick:
            return of_each(posterior, cohort, "quantile", q)
        with np.errstate(all="ignore"):
            if not self._start.size:
                first = np.log(of_each(posterior.take(slice(1)), cohort, "quantile", q))
                self._start = np.where(np.isfinite(first), first, cohort.part.guess.level)
            y = self._search(posterior)
            for where, chunk in posterior.chunks(cohort.cost(1)):
                for members, laws in cohort.blocks(chunk, 1):
                    draw, member, point = np.nonzero(np.isnan(y[where, members]))
                    if draw.size:
                        left = laws.flat().take(draw * laws.shape[1] + member)
                        y[where][draw, members[member], point] = left.invert_survival(np.log1p(-q[point]))
            centre = y.mean(axis=0, keepdims=True)
            self._start = np.where(np.isfinite(centre), centre, self._start)
            return np.exp(y)
