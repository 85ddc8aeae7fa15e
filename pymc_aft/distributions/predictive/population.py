"""Some people's mortality in a life table, and the first of that death and another time."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from pymc_aft.distributions.law import log_time, spread_out
from pymc_aft.distributions.predictive.time_laws import Change, TimeLaws
from pymc_aft.kernels.laws import lexis
from pymc_aft.support.arrays import Floats, Integers


@dataclass(frozen=True)
class Population:
    """Its times are since the origin, in the data's unit, of which a year has `per_year`.

    `who` are positions among its people, and broadcast against the times. By default they are all in turn.
    """

    table: lexis.Lexis
    per_year: float

    def take(self, who: Any) -> Self:
        return replace(self, table=self.table._replace(people=np.ascontiguousarray(self.table.people[who])))

    def _spread(self, who: Any, *values: Any) -> tuple[tuple[int, ...], Integers, list[Floats]]:
        shape, (people, *flat) = spread_out(
            np.arange(len(self.table.people)) if who is None else who, *values
        )
        return shape, people.astype(np.int64), flat

    def hazards(self, start: Any, end: Any, who: Any = None) -> tuple[Floats, Floats]:
        """The hazard's integral over each window, and its value at the window's end."""
        shape, people, ends = self._spread(who, start / self.per_year, end / self.per_year)
        totals, rates = np.empty((2, people.size))
        lexis.accumulate(self.table, people, *ends, totals, rates)
        return totals.reshape(shape), rates.reshape(shape) / self.per_year

    def cumulative_hazards(self, starts: Floats, times: Floats) -> Floats:
        """From each one's start to each of some increasing, finite times: shape (people, times)."""
        totals = np.empty((starts.size, times.size))
        lexis.accumulate_on_grid(self.table, starts / self.per_year, times / self.per_year, totals)
        return totals

    def reached(self, start: Any, total: Any, who: Any = None) -> Floats:
        """When the hazard's integral from `start` comes to `total`; inf if it never does."""
        shape, people, given = self._spread(who, start / self.per_year, total)
        ends = np.empty(people.size)
        lexis.reach(self.table, people, *given, ends)
        return ends.reshape(shape) * self.per_year


@dataclass(frozen=True)
class Overall(TimeLaws):
    """The hazard is the population's plus that of `net`. `who` has the laws' shape."""

    draw: Integers
    net: TimeLaws
    population: Population
    who: Any

    @classmethod
    def of(cls, net: TimeLaws, population: Population) -> Self:
        """The last axis of the laws runs over the population's people."""
        return cls(net.draw, net, population, np.broadcast_to(np.arange(net.shape[-1]), net.shape))

    @property
    def shape(self) -> tuple[int, ...]:
        return self.net.shape

    def mapped(self, change: Change, draw: Integers) -> Self:
        return replace(self, draw=draw, net=self.net.mapped(change, draw), who=change(self.who))

    def log_probability(self, lower: Any, upper: Any) -> Floats:
        """Either the net time falls in the window, or it comes later and the population's does."""
        with np.errstate(over="ignore"):
            start, end = np.exp(lower), np.exp(upper)
        value, before = (
            self.net.log_probability(lower, upper),
            self.population.hazards(0.0, start, self.who)[0],
        )
        if np.all(is_endless := np.equal(upper, np.inf)):
            return value - before
        within, rate = self.population.hazards(start, np.where(is_endless, start, end), self.who)
        last = np.where(is_endless, 0.0, upper)
        chance = np.where(np.equal(lower, upper), log_time(rate) + last, log_time(-np.expm1(-within)))
        outlives = self.net.log_probability(last, np.inf)
        return np.logaddexp(value, np.where(is_endless, -np.inf, chance + outlives)) - before

    def log_density_at_origin(self) -> Floats:
        rate = self.population.hazards(0.0, 0.0, self.who)[1]
        return np.logaddexp(self.net.log_density_at_origin(), log_time(rate))

    def log_cured(self) -> Floats:
        """A cure is freedom from the excess."""
        return self.net.log_cured()

    def uncured(self) -> Self:
        return replace(self, net=self.net.uncured())

    def typical(self) -> Floats:
        return np.minimum(self.net.typical(), log_time(self.population.reached(0.0, np.log(2.0), self.who)))

    def kinks(self) -> Floats:
        return self.net.kinks()

    def random(self, rng: np.random.Generator, entry: Any = 0.0, limit: Any = np.inf) -> Floats:
        if np.any(limit < np.inf):
            return super().random(rng, entry, limit)
        net = self.net.random(rng, entry)
        return np.minimum(net, self.population.reached(entry, rng.standard_exponential(self.shape), self.who))
