"""A rule for the area under the product of a fitted curve, a discount and a population's survival.

The fitted curve is smooth in log time, but differs in each draw. The population's has a kink at every
birthday, but is the same in all draws. So the former is interpolated on Chebyshev panels that a few draws
choose, and the latter is integrated once, finely, against each node's polynomial.
"""

from contextlib import suppress
from functools import cache
from itertools import pairwise

import numpy as np
from numpy.polynomial import chebyshev, legendre

from pymc_aft.distributions.interpolation.chebyshev import batches, lobatto
from pymc_aft.distributions.interpolation.running import NODES, RunningIntegrals, UnresolvedError, panel_nodes
from pymc_aft.distributions.predictive.population import Population
from pymc_aft.posterior.draws import Posterior
from pymc_aft.posterior.lifetime.curves import MemberCurves
from pymc_aft.support.arrays import Floats

_PILOT = 24  # draws
_POINTS_A_YEAR, _FEWEST_POINTS, _MOST_POINTS = 12, 32, 512  # on a panel, for errors near 1e-6
_EARLIER = 16.0  # in log time, where the pilot's grid was not finished


@cache
def _fine_rule(count: int) -> tuple[Floats, Floats]:
    """Gauss's points on (-1, 1), and their weights times each node's polynomial there: (points, nodes)."""
    points, weights = legendre.leggauss(count)
    return points, weights[:, None] * (chebyshev.chebvander(points, NODES - 1) @ lobatto(NODES)[1])


class AreaRule:
    """The integrals from the origin to each of some increasing `horizons`, under a discount at this `rate`.

    Attributes:
        times: Where the fitted curves are needed.
        firsts: The position among those at which each horizon's own stretch begins.
        head: The area before the first time, where the curves are all but one.
    """

    def __init__(
        self, curves: MemberCurves, pilot: Posterior, horizons: Floats, rate: float, fastest: float
    ) -> None:
        """`fastest` is the largest hazard of the population at the origin."""
        ends, kinks = np.log(horizons), curves.kinks(pilot)

        def integrand(y: Floats) -> Floats:
            order = np.argsort(y)
            survival = np.empty((len(pilot), curves.size, y.size))
            survival[..., order] = curves.each(pilot, "survival", np.exp(y[order]))
            return survival * np.exp(y - rate * np.exp(y))

        def head(start: float, heights: Floats) -> tuple[Floats, Floats]:
            time = np.exp(start)
            return 0.5 * (time + heights), time - heights + fastest * time**2

        grid = RunningIntegrals(-np.inf, ends, kinks)
        earlier = [ends[0] - _EARLIER]
        with suppress(UnresolvedError):
            grid(integrand, head)
            earlier = []
        self._edges = edges = np.unique(np.r_[earlier, grid.edges, ends, kinks[kinks < ends[-1]]])
        self._edges = edges = edges[np.append(np.diff(edges) > 1e-7, True)]
        self.times = np.exp(panel_nodes(edges[:-1], edges[1:]))
        self.firsts = NODES * np.append(0, np.searchsorted(edges, ends[:-1]))
        self.head, self._rate = float(np.exp(edges[0])), rate

    @staticmethod
    def pilot_of(posterior: Posterior) -> Posterior:
        return posterior.take(slice(None, None, 1 + len(posterior) // _PILOT))

    def weights(self, population: Population | None, given: Floats) -> Floats:
        """Shape (people, times), for people who have survived to `given`; without a population, one row."""
        found = np.empty((given.size if population else 1, self.times.size))
        for panel, (left, right) in enumerate(pairwise(self._edges)):
            years = (np.exp(right) - np.exp(left)) / population.per_year if population else 0.0
            count = 2 ** np.ceil(np.log2(np.clip(_POINTS_A_YEAR * years, _FEWEST_POINTS, _MOST_POINTS)))
            points, rule = _fine_rule(int(count))
            times, rule = np.exp(0.5 * (left + right + (right - left) * points)), 0.5 * (right - left) * rule
            nodes = slice(NODES * panel, NODES * (panel + 1))
            if population is None:
                found[:, nodes] = rule.sum(axis=0)
                continue
            for own in batches(given.size, times.size):
                found[own, nodes] = np.exp(-population.take(own).cumulative_hazards(given[own], times)) @ rule
        return found * self.times * np.exp(-self._rate * self.times)

    def totals(self, terms: Floats) -> Floats:
        """From the weighted curves at its times, on the last axis, to the areas up to the horizons."""
        sums = np.add.reduceat(terms, np.minimum(self.firsts, self.times.size - 1), axis=-1)
        is_empty = np.diff(self.firsts, append=self.times.size) == 0
        return self.head + np.cumsum(np.where(is_empty, 0.0, sums), axis=-1)
