"""Predictions that join the members' own curves to a life table, a discount or a waning effect."""

from functools import partial

import numpy as np
from scipy import sparse

from pymc_aft.posterior.cohort import Cohort
from pymc_aft.posterior.draws import CHUNK, Posterior
from pymc_aft.posterior.interpolated.forecaster import chunk_cost
from pymc_aft.posterior.lifetime.areas import AreaRule
from pymc_aft.posterior.lifetime.assumptions import Assumptions
from pymc_aft.posterior.lifetime.curves import FittedCurves, MemberCurves, WanedCurves
from pymc_aft.posterior.lifetime.quantiles import quantiles_of
from pymc_aft.posterior.row_laws import with_new_groups
from pymc_aft.support.arrays import Floats, distinct

_SPENT = 20.0  # A life ends where the population's hazard and the discount sum to this, leaving 2e-9.


def lifetime(cohort: Cohort, rate: float) -> float:
    """The time by which the life table or the discount leaves nothing to count; inf if neither does."""
    last = cohort.population.reached(cohort.given, _SPENT).max() if cohort.population else np.inf
    return float(min(last, cohort.given.max() + _SPENT / rate) if rate else last)


class LifetimeForecaster:
    """As `Forecaster`. Its quantiles are averages, and so is all that it gives with waning.

    A person here is a distinct pair of a member of `curves` and a place in the life table.
    """

    def __init__(
        self,
        cohort: Cohort,
        kind: str,
        points: Floats,
        average: bool,
        posterior: Posterior,
        assumptions: Assumptions,
    ) -> None:
        self._cohort, self._kind, self._points, self._average = cohort, kind, points, average
        rate, waning = assumptions
        self._curves: MemberCurves = (
            WanedCurves(cohort, waning.reference, waning.start, waning.end, posterior)
            if waning
            else FittedCurves(cohort, posterior)
        )
        first, back = distinct([cohort.back, self._curves.back])
        self._members, self._given = self._curves.back[first], cohort.given[cohort.back[first]]
        self._population = cohort.population and cohort.population.take(cohort.back[first])
        shares = np.bincount(back, cohort.weights) / cohort.weights.sum()
        shape = self._curves.size, first.size
        self._averaging = sparse.csr_array((shares, (self._members, np.arange(first.size))), shape)
        self._profiles: dict[bytes, Floats] = {}
        self._has_tail = kind == "mean" and np.isinf(lifetime(cohort, rate))
        if kind == "mean":
            points = np.array([waning.end if waning and self._has_tail else lifetime(cohort, rate)])
        self._times, self._order = np.unique(points, return_inverse=True)
        if kind in ("rmst", "mean") and points.size:
            self._prepare_areas(posterior, rate)

    def _prepare_areas(self, posterior: Posterior, rate: float) -> None:
        cohort, population, pilot = self._cohort, self._population, AreaRule.pilot_of(posterior)
        if cohort.effects == "fitted":
            pilot = with_new_groups(pilot, cohort.part, True, np.random.default_rng(0))
        fastest = population.hazards(0.0, 0.0)[1].max() if population else 0.0
        self._rule = rule = AreaRule(self._curves, pilot, self._times, rate, fastest)
        weights = np.broadcast_to(rule.weights(population, self._given), (self._given.size, rule.times.size))
        self._weights = self._averaging @ weights if self._average else weights

    def cost(self, is_in_place: bool) -> float:
        """For `Posterior.chunks`."""
        results = self._times.size * (1 if self._average else self._cohort.size)
        return chunk_cost(self._cohort.net or self._cohort, results)

    def _in_the_table(self, times: Floats) -> tuple[Floats, Floats]:
        """Each person's cumulative hazard in the life table, and their hazard there: (people, times)."""
        if self._population is None:
            return np.zeros((self._given.size, times.size)), np.zeros((self._given.size, times.size))
        who = np.arange(self._given.size)[:, None]
        rates = self._population.hazards(times, times, who)[1] * (times >= self._given[:, None])
        return self._population.cumulative_hazards(self._given, times), rates

    def _profile(self, times: Floats) -> Floats:
        """By member, its people's shares times their survival, cdf and density in the life table."""
        if (key := times.tobytes()) not in self._profiles:
            totals, rates = self._in_the_table(times)
            curves = np.exp(-totals), -np.expm1(-totals), np.exp(-totals) * rates
            self._profiles[key] = np.array([self._averaging @ each for each in curves])
        return self._profiles[key]

    def _mean_curve(self, kind: str, posterior: Posterior, times: Floats) -> Floats:
        alive, dead, dying = self._profile(times)
        summed = partial(self._curves.summed, posterior, times=times)
        if kind == "survival":
            return np.clip(summed(kind, profile=alive), 0.0, 1.0)
        if kind == "cdf":
            return np.clip(summed(kind, profile=alive) + dead.sum(axis=0), 0.0, 1.0)
        if kind == "density":
            return summed(kind, profile=alive) + (summed("survival", profile=dying) if dying.any() else 0.0)
        survival = self._mean_curve("survival", posterior, times)
        with np.errstate(divide="ignore", invalid="ignore"):
            if kind == "hazard":
                return self._mean_curve("density", posterior, times) / survival
            if survival.max() < 0.99:
                return -np.log(survival)
            # Early on, log S rounds to zero while F keeps its digits.
            return np.where(
                survival < 0.5, -np.log(survival), -np.log1p(-self._mean_curve("cdf", posterior, times))
            )

    def _each_curve(self, posterior: Posterior) -> Floats:
        kind, times = self._kind, self._times
        if b"" not in self._profiles:
            self._profiles[b""] = np.array(self._in_the_table(times))
        totals, rates = self._profiles[b""]
        values = self._curves.each(posterior, kind, times).take(self._members, axis=1)
        if kind in ("hazard", "cumulative_hazard"):
            return np.add(values, rates if kind == "hazard" else totals, out=values)
        if kind == "density":
            values += rates * self._curves.each(posterior, "survival", times).take(self._members, axis=1)
        values *= np.exp(-totals)
        return np.minimum(values - np.expm1(-totals), 1.0) if kind == "cdf" else values

    def _areas(self, posterior: Posterior) -> Floats:
        rule, curves = self._rule, self._curves
        if self._average:
            found = rule.totals(curves.summed(posterior, "survival", rule.times, self._weights))
            if self._has_tail and isinstance(curves, WanedCurves):
                shares = self._averaging.sum(axis=1)
                found += (curves.after_the_end(posterior)[:, shares > 0] @ shares[shares > 0])[:, None]
            return found
        stretches = [slice(*ends) for ends in zip(rule.firsts, [*rule.firsts[1:], None], strict=True)]
        sums = np.empty((len(posterior), self._members.size, len(stretches)))
        starts = np.searchsorted(self._members, np.arange(curves.size + 1))
        for where, chunk in curves.batches(posterior, rule.times.size):
            survival = curves.each(chunk, "survival", rule.times)
            for number, own in enumerate(stretches):
                if curves.size * CHUNK // 1000 > self._members.size * len(chunk):
                    each = survival if curves.size == self._members.size else survival[:, self._members]
                    sums[where, :, number] = np.einsum("dpt,pt->dp", each[..., own], self._weights[:, own])
                    continue
                for member, people in enumerate(map(slice, starts[:-1], starts[1:])):
                    sums[where, people, number] = survival[:, member, own] @ self._weights[people, own].T
        return rule.head + np.cumsum(sums, axis=-1)

    def _values(self, posterior: Posterior) -> Floats:
        if self._kind == "quantile":
            typical = float(np.log(self._given.max() + np.exp(self._cohort.part.guess.level)))
            return quantiles_of(
                partial(self._mean_curve, "cumulative_hazard"), posterior, self._points, typical
            )
        if self._kind in ("rmst", "mean"):
            found = self._areas(posterior)
        elif self._average:
            found = self._mean_curve(self._kind, posterior, self._times)
        else:
            found = self._each_curve(posterior)
        is_ordered = np.array_equal(self._order, np.arange(self._order.size))
        return found if is_ordered else found[..., self._order]

    def __call__(self, posterior: Posterior, out: Floats | None = None) -> Floats:
        values = self._values(posterior)
        if out is None:
            return values
        out[...] = values if self._average else values[:, self._cohort.back]
        return out
