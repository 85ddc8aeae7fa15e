"""Fixed nodes for integrals over a time that nobody saw, such as that of an illness between two visits.

A window is cut where a baseline changes its formula. Each piece gets a Gauss-Legendre rule in a coordinate
that is log time in the body of a law, and a power of time before it, which tames a density that is infinite
at zero. A law that starts at the unseen time adds the same coordinate backward from the window's end.

A mixture could put a spike on a node and make the likelihood unbounded. So for a flexible family a node
stands for a cell, and takes the cell's probability in place of a density times a weight.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy import special
from scipy.optimize import elementwise

from pymc_aft.distributions.conditioning import log_time
from pymc_aft.observations import Observations
from pymc_aft.support.arrays import Floats, Integers, distinct

# The coordinate's power of time is this many sds, so a Weibull density starts as its cube. Beyond the limits
# a cell's width, or a node, would be lost to rounding.
_POWER, _MOST_POWER_OF_CELLS, _MOST_POWER = 4.0, 3.0, 16.0
# Nodes in a piece: a constant, and so many for each unit of the coordinate and for the root of the piece's
# cumulative hazard. They were set by trial, for errors near 1e-6 and, in cells, near 1e-3.
_NODES, _CELLS = (1.5, 2.5, 1.5), (0.5, 6.0, 2.0)
_MOST_HAZARD, _MOST_NODES = 60.0, 64
_STRAIGHT = 0.02  # Over less of the coordinate, time itself serves, and keeps a narrow window's digits.
_FARTHEST = 6.0  # asinh of the logit of a node's place in its piece


class TimeScale(NamedTuple):
    """What the pilot fit says of a part's log time."""

    level: float  # of the rows whose events come early
    sd: float
    kinks: tuple[float, ...] = ()  # times at which its baseline changes its formula
    widest: float = 0.0  # an sd to allow for near zero, where the pilot fit may have seen nothing

    def of_a_plateau(self) -> "TimeScale":
        """For an integrand that does not fall toward zero as the density does. It needs a power of 3."""
        return self._replace(widest=max(self.widest, 3.0 / _POWER))

    def hazard_between(self, lower: Floats, upper: Floats) -> Floats:
        """Roughly, as if it were a Weibull."""
        first, last = (
            np.exp(np.minimum((log_time(end) - self.level) / self.sd, 50.0)) for end in (lower, upper)
        )
        return last - first

    def coordinate(self, time: Floats, top: Floats, most: float) -> tuple[Floats, Floats]:
        """And its slope, in a piece that reaches to `top`."""
        power = min(_POWER * max(self.sd, self.widest), most)
        turn = np.minimum(self.level - 1.5 * self.sd, np.log(top) - 0.5 * self.sd)
        z = (log_time(time) - turn) / power
        with np.errstate(divide="ignore", invalid="ignore"):
            return power / self.sd * np.logaddexp(0.0, z), special.expit(z) / (self.sd * time)


class Nodes(NamedTuple):
    """Each stands for `length` of time around `time`, which is `rest` before its row's end."""

    rows: Integers
    time: Floats
    rest: Floats
    length: Floats  # 1 where the time is known exactly
    lower: Floats  # the ends of its cell; both are `time` unless it stands for one
    upper: Floats

    @property
    def window(self) -> Observations:
        """Its probability times `weight` is that of the node's stretch of time."""
        return Observations(self.lower, self.upper, 0.0)

    @property
    def weight(self) -> Floats:
        return np.where(self.lower < self.upper, 1.0, self.length)


_roots = cache(special.roots_legendre)


def _legendre(counts: Integers, places: Integers) -> tuple[Floats, Floats]:
    """The nodes at these places in the rules of so many nodes on (0, 1), and their weights."""
    sizes, back = np.unique(counts, return_inverse=True)
    table = np.hstack([np.zeros((2, 0)), *map(_roots, sizes.tolist())])
    nodes, weights = table[:, (np.cumsum(sizes) - sizes)[back] + places]
    return 0.5 + 0.5 * nodes, 0.5 * weights


@dataclass(frozen=True)
class _Coordinate:
    """Its methods take the bounds of pieces, and `end`, which is inf where no law counts backward."""

    onward: Sequence[TimeScale]
    backward: TimeScale | None
    rate: float
    most: float

    def terms(self, time: Floats, rest: Floats, lower: Floats, upper: Floats, end: Floats) -> Floats:
        """Shape (2, terms, ...): values and slopes. The last two are the rate's and the backward law's."""
        terms = [each.coordinate(time, upper, self.most) for each in self.onward]
        terms.append((self.rate * (time - lower), np.full(time.shape, self.rate)))
        value = slope = np.zeros(time.shape)
        if self.backward:
            counts = np.isfinite(end)
            left, top = (np.where(counts, each, 1.0) for each in (rest, end - lower))
            value, slope = counts * np.array(self.backward.coordinate(left, top, self.most))
        return np.array([*terms, (-value, slope)]).swapaxes(0, 1)

    def rises(self, lower: Floats, upper: Floats, end: Floats) -> tuple[Floats, Floats]:
        """Each term's value at the start of each piece, and its rise there."""
        first, last = (self.terms(at, end - at, lower, upper, end)[0] for at in (lower, upper))
        return first, last - first

    def at_shares(self, shares: Floats, lower: Floats, upper: Floats, end: Floats) -> tuple[Floats, ...]:
        """The time at which it has risen by these shares, the rest until the end, and time's slope."""
        first, rise = (each.sum(axis=0) for each in self.rises(lower, upper, end))

        def placed(logit: Floats, lower: Floats, upper: Floats, end: Floats) -> tuple[Floats, Floats]:
            width = upper - lower
            return lower + width * special.expit(logit), (end - upper) + width * special.expit(-logit)

        def excess(place: Floats, target: Floats, *piece: Floats) -> Floats:
            return self.terms(*placed(np.sinh(place), *piece), *piece)[0].sum(axis=0) - target

        logits, is_bent = special.logit(shares), (rise > _STRAIGHT) & (shares > 0) & (shares < 1)
        if is_bent.any():
            arguments = tuple(each[is_bent] for each in (first + shares * rise, lower, upper, end))
            found = elementwise.find_root(
                excess, (-_FARTHEST, _FARTHEST), args=arguments, tolerances={"xatol": 1e-13}
            )
            logits[is_bent] = np.sinh(found.x)
        time, rest = placed(logits, lower, upper, end)
        with np.errstate(divide="ignore", invalid="ignore"):
            slope = rise / self.terms(time, rest, lower, upper, end)[1].sum(axis=0)
        return np.where(shares < 1, time, upper), rest, np.where(is_bent, slope, upper - lower)


def _pieces(lower: Floats, upper: Floats, cuts: Floats) -> tuple[Integers, Floats, Floats]:
    """The windows cut at these times (windows, cuts): each piece's window, and its bounds."""
    edges = np.sort(np.column_stack([lower, np.clip(cuts, lower[:, None], upper[:, None]), upper]), axis=1)
    owners, places = np.nonzero(edges[:, 1:] > edges[:, :-1])
    return owners, edges[owners, places], edges[owners, places + 1]


def _runs(counts: Integers) -> tuple[Integers, Integers]:
    """For runs of these lengths, end to end: each entry's run, and its place there."""
    owners = np.repeat(np.arange(counts.size), counts)
    return owners, np.arange(owners.size) - (np.cumsum(counts) - counts)[owners]


@dataclass(frozen=True)
class NodeRule:
    """`fineness` multiplies the number of nodes."""

    scales: Mapping[str, TimeScale] = field(default_factory=dict)  # by part
    fineness: float = 1.0
    in_cells: bool = False

    def _counts(self, coordinate: _Coordinate, lower: Floats, upper: Floats, end: Floats) -> Integers:
        rises = coordinate.rises(lower, upper, end)[1]
        hazard = sum((each.hazard_between(lower, upper) for each in coordinate.onward), np.zeros(lower.size))
        if coordinate.backward:
            hazard += coordinate.backward.hazard_between(end - upper, end - lower)
        constant, by_rise, by_hazard = _CELLS if self.in_cells else _NODES
        rise = rises[:-1].max(axis=0) + rises[-1]
        wanted = constant + by_rise * rise + by_hazard * np.sqrt(np.minimum(hazard, _MOST_HAZARD))
        return np.ceil(self.fineness * np.minimum(wanted, _MOST_NODES)).astype(np.int64)

    def _of_windows(self, coordinate: _Coordinate, bounds: Sequence[Floats], cuts: Floats) -> Nodes:
        windows, lower, upper = _pieces(bounds[0], bounds[1], cuts)
        counts = self._counts(coordinate, lower, upper, bounds[2][windows])
        owners, places = _runs(counts)
        piece, counts = (lower[owners], upper[owners], bounds[2][windows[owners]]), counts[owners]
        if not self.in_cells:
            shares, weights = _legendre(counts, places)
            time, rest, slope = coordinate.at_shares(shares, *piece)
            return Nodes(windows[owners], time, rest, weights * slope, time, time)
        time, rest, _ = coordinate.at_shares((places + 0.5) / counts, *piece)
        last = coordinate.at_shares((places + 1.0) / counts, *piece)[0]
        first = np.where(places > 0, np.roll(last, 1), piece[0])
        found = Nodes(windows[owners], time, rest, last - first, first, last)
        return Nodes._make(each[log_time(last) > log_time(first)] for each in found)

    def nodes(
        self,
        rows: Integers,
        lower: Floats,
        upper: Floats,
        onward: Sequence[str] = (),
        backward: str | None = None,
        ends: Sequence[Floats] = (),
        rate: float = 0.0,
    ) -> Nodes:
        """Those of some rows' finite windows. Equal bounds get one node, for a time that is known.

        Args:
            onward: The parts whose laws are read at the unseen time.
            backward: A part whose time runs from the unseen time to each of `ends`, the nearest first.
            rate: That of any exponential in the integrand.
        """
        ends = list(ends) or [np.full(rows.size, np.inf)]
        examples, back = distinct([lower, upper, *ends])
        lower, upper, *ends = (each[examples] for each in (lower, upper, *ends))
        scales, later = (
            [self.scales[name] for name in onward],
            self.scales[backward].of_a_plateau() if backward else None,
        )
        cuts: list[Any] = [
            np.zeros((lower.size, 0)),
            *(np.tile(each.kinks, (lower.size, 1)) for each in scales),
        ]
        cuts += [end[:, None] - np.array(later.kinks) for end in ends] if later else []
        coordinate = _Coordinate(
            scales, later, abs(rate), _MOST_POWER_OF_CELLS if self.in_cells else _MOST_POWER
        )
        spread = self._of_windows(coordinate, (lower, upper, ends[0]), np.hstack(cuts))
        known = np.flatnonzero(lower == upper)
        time = lower[known]
        points = Nodes(known, time, ends[0][known] - time, np.ones(known.size), time, time)
        found = Nodes._make(map(np.concatenate, zip(spread, points, strict=True)))
        counts = np.bincount(found.rows, minlength=examples.size)
        owners, places = _runs(counts[back])
        chosen = np.argsort(found.rows, kind="stable")[(np.cumsum(counts) - counts)[back[owners]] + places]
        return Nodes(rows[owners], *(each[chosen] for each in found[1:]))
