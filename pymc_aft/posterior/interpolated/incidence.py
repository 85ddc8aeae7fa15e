"""Competing causes' incidences from their pieces: the integrals of one's density times the others' survival.

Each cause's curves are a few features of a member times a table over time. For the average over members of
two causes, only the products of their features need be summed. For each member's own incidences, a few
members find the grid of time, and every member's result is checked by its sum.
"""

from collections.abc import Hashable, Iterator, Sequence
from functools import reduce
from itertools import islice
from typing import NamedTuple

import numpy as np

from pymc_aft.distributions.interpolation.chebyshev import BATCH, LEVELS, Series, alike, batches
from pymc_aft.distributions.interpolation.clocks import coordinates_of
from pymc_aft.distributions.interpolation.running import (
    RunningIntegrals,
    UnresolvedError,
    panel_nodes,
    panel_weights,
)
from pymc_aft.distributions.predictive.row_laws import RowLaws
from pymc_aft.kernels.answers.sums import exponentials
from pymc_aft.posterior.interpolated.pieces import Pieces
from pymc_aft.posterior.interpolated.restricted_means import Grids
from pymc_aft.posterior.interpolated.sums import on_cloud
from pymc_aft.support.arrays import Floats, Integers

_TOLERANCE = 3e-7  # of a curve at one time, as a share of its largest value among the members
_NEGLIGIBLE = 3e-7  # in an incidence
_MISSED = 5e-6  # If the incidences and survival are further from a sum of one, the grid has missed a peak.
_SUSPECT = 2e-6  # A member whose sum is further from one helps to find the grid. Series alone err by less.
_WATCHED = 8  # members, evenly spaced, who find the grid together with the most extreme ones


class _Curves(NamedTuple):
    """A cause's density or cdf at some times, and then its survival there."""

    pieces: Pieces
    series: Series
    exact: dict[int, Floats]  # (members, columns), for each draw that the series does not serve
    times: int

    def factors(self, draws: Integers) -> tuple[Floats, Floats]:
        """Features (draws, n, members) and a table (draws, n, columns). The last feature is the cure."""
        pieces, series = self.pieces, self.series
        features = np.empty((draws.size, len(series.terms) + 1, pieces.members.size))
        pieces.cloud.lay_basis(draws, series.terms, pieces.scale, features)
        features[:, -1] = pieces.floor[draws]
        table = series.coefficients[np.argmax(series.draws == draws[:, None], axis=1)]
        is_survival = np.arange(table.shape[2]) >= table.shape[2] // 2
        return features, np.concatenate([table, np.broadcast_to(is_survival, table[:, :1].shape)], axis=1)

    def of_members(self, draws: Integers, members: Integers | slice) -> Floats:
        """Shape (draws, columns, members), for one draw or for several that the series serves."""
        if (draw := int(draws[0])) not in self.exact:
            features, table = self.factors(draws)
            return table.transpose(0, 2, 1) @ features[..., members]
        values = self.exact[draw][members].T * self.pieces.scale[draw, members]
        values[len(values) // 2 :] += self.pieces.floor[draw, members]
        return values[None]


def _curves(pieces: Pieces, y: Floats, is_density: np.ndarray) -> _Curves:
    def values(draws: Integers, laws: RowLaws) -> Floats:
        found = pieces.hazards("causes", laws, y[None, None], True)
        survival = exponentials(-found[0])
        first = np.where(survival > 0, exponentials(found[2] - found[0]), 0.0)
        first[..., ~is_density] = -np.expm1(-found[0][..., ~is_density])
        return np.concatenate([first, survival], axis=2)

    def allowance(draws: Integers, coefficients: Floats) -> Floats:
        return _TOLERANCE * (np.abs(coefficients).reshape(draws.size, -1, 2 * y.size).sum(axis=1) + 1e-3)

    function, width = on_cloud(pieces, values), 4 * y.size
    task = ("causes", pieces.name)
    series = pieces.tabulator.interpolator.fit(task, pieces.cloud, function, allowance, width)
    exact: dict[int, Floats] = {}
    for draws, found in pieces.cloud.at_members(function, series.rest, width):
        exact.update(zip(draws.tolist(), found, strict=True))
    return _Curves(pieces, series, exact, y.size)


def _runs(causes: Sequence[_Curves], cost: int) -> Iterator[tuple[Integers, bool]]:
    """Draws to take together, and whether every cause's series serves them."""
    rest = np.unique(np.concatenate([each.series.rest for each in causes]))
    served = np.setdiff1d(causes[0].series.draws, rest)
    yield from ((served[own], True) for own in batches(served.size, cost, BATCH // 4))
    yield from ((rest[[position]], False) for position in range(rest.size))


def _products(curves: Sequence[Floats]) -> Iterator[Floats]:
    """Each cause's density or cdf times the others' survival, and then the survival of all.

    Each cause's curves are (draws, columns, members), and the products (draws, times, members).
    """
    halves = [np.split(each, 2, axis=1) for each in curves]
    for cause in range(len(curves) + 1):
        yield reduce(np.multiply, [each[own != cause] for own, each in enumerate(halves)])


def _of_some(causes: Sequence[_Curves], members: Integers, shares: Floats | None) -> Floats:
    """The `_products` of these members or their average, shape (draws, causes + 1, members or 1, times)."""
    is_pair = shares is not None and len(causes) == 2
    found: dict[int, Floats] = {}
    terms, columns = max(len(each.series.terms) for each in causes), causes[0].times
    cost = causes[0].pieces.members.size * terms + (not is_pair) * members.size * columns
    for draws, is_served in _runs(causes, cost):
        weights = shares
        if shares is not None and is_pair and is_served:
            (ours, table), (theirs, other) = (each.factors(draws) for each in causes)
            curves = [table, (ours * shares) @ theirs.transpose(0, 2, 1) @ other]
            curves, weights = [each.transpose(0, 2, 1) for each in curves], np.ones(table.shape[1])
        else:
            curves = [each.of_members(draws, members) for each in causes]
        products = [each if weights is None else each @ weights[:, None] for each in _products(curves)]
        found.update(zip(draws.tolist(), np.stack(products, axis=1).swapaxes(2, 3), strict=True))
    return np.array([found[draw] for draw in range(len(found))])


def _of_each_in_a_pair(causes: Sequence[_Curves], draws: Integers, weights: Floats) -> Floats:
    """As `_of_each`, with the ends before the members. It integrates the products of the two tables."""
    (ends, nodes), factors = weights.shape, [each.factors(draws) for each in causes]
    found = []
    for (ours, table), (theirs, other) in (factors, factors[::-1]):
        weighted = (table[:, None, :, :nodes] * weights[:, None]).reshape(draws.size, -1, nodes)
        integrals = weighted @ other[..., -ends - nodes : -ends].transpose(0, 2, 1)
        found.append(
            np.einsum("dekm,dkm->dem", (integrals @ theirs).reshape(-1, ends, *ours.shape[1:]), ours)
        )
    first, second = (table[..., -ends:].transpose(0, 2, 1) @ features for features, table in factors)
    return np.stack([*found, first * second], axis=1)


def _of_each(causes: Sequence[_Curves], weights: Floats) -> Floats:
    """Every member's integrals, and then their survival, shape (draws, causes + 1, members, ends).

    The times are the nodes and the grid's start, with `weights` (ends, those times), and then the ends.
    """
    (draws, size), (ends, nodes) = causes[0].pieces.floor.shape, weights.shape
    found = np.empty((draws, len(causes) + 1, ends, size))
    by_features, by_times = ends * max(len(each.series.terms) for each in causes), 2 * causes[0].times
    is_pair = len(causes) == 2 and by_features < by_times
    for own, is_served in _runs(causes, size * (by_features if is_pair else by_times)):
        if is_pair and is_served:
            found[own] = _of_each_in_a_pair(causes, own, weights)
            continue
        curves = [each.of_members(own, slice(None)) for each in causes]
        for cause, product in enumerate(islice(_products(curves), len(causes))):
            found[own, cause] = weights @ product[:, :nodes]
        found[own, -1] = reduce(np.multiply, [each[:, -ends:] for each in curves])
    return found.swapaxes(2, 3)


def _extremes(every: Sequence[Pieces]) -> Integers:
    values = [each[0] for pieces in every for each in coordinates_of(pieces.laws).values()]
    spaced = np.linspace(0, values[0].size - 1, _WATCHED).astype(np.int64)
    return np.unique([*spaced, *np.argmin(values, axis=1), *np.argmax(values, axis=1)])


def _of_set(
    grids: Grids, name: Hashable, every: Sequence[Pieces], y: Floats, shares: Floats | None
) -> Floats:
    """Shape (draws, causes, members or 1, times). `shares` sum to one."""
    knots = np.concatenate([each.laws.knots for each in every])
    grid = grids.setdefault(name, RunningIntegrals(every[0].since, y, knots, _NEGLIGIBLE))
    checked = y if shares is None else y[-1:]
    watched = _extremes(every) if shares is None else np.arange(shares.size)
    causes: list[_Curves] = []
    edges = np.empty(0)  # the products of the cdfs, at the grid's start and at the checked times

    def tabulate(nodes: Floats) -> list[_Curves]:
        times = np.r_[nodes, grid.start, checked]
        return [_curves(each, times, np.arange(times.size) < nodes.size) for each in every]

    def integrand(nodes: Floats) -> Floats:
        nonlocal causes, edges
        causes = tabulate(nodes)
        found = _of_some(causes, watched, shares)
        edges = found[..., nodes.size :]
        return found[:, :-1, :, : nodes.size]

    def head(start: float, _: Floats) -> tuple[Floats, Floats]:
        """Only those whom two causes reach before the start are in doubt."""
        return edges[:, :-1, :, 0], 1.0 - edges[..., 0].sum(axis=1, keepdims=True) - _TOLERANCE

    while True:
        before = grid.edges
        found = grid(integrand, head)
        missed = found[..., -1:].sum(axis=1) + edges[:, -1, :, -1:] - 1.0
        if shares is None:
            if not np.array_equal(before, grid.edges):
                causes = tabulate(panel_nodes(grid.edges[:-1], grid.edges[1:]))
            is_open = np.full(y.size, float(every[0].since == -np.inf))
            found = _of_each(causes, np.column_stack([panel_weights(grid.edges, y), is_open]))
            found, missed = found[:, :-1], found.sum(axis=1) - 1.0
        missed = np.fmax.reduce(np.abs(missed), axis=(0, 2), initial=0.0)
        if missed.max() < _SUSPECT or missed.argmax() in watched:
            break
        watched = np.append(watched, missed.argmax())
    if missed.max() > _MISSED:
        raise UnresolvedError
    return np.clip(found, 0.0, 1.0, out=found)


def interpolated_incidences(
    grids: Grids, every: Sequence[Pieces], y: Floats, shares: Floats | None
) -> Floats:
    """Shape (draws, causes, members, times), or with `shares` (draws, causes, 1, times).

    Each cause has one whole piece for each member. The log times increase from beyond any given one.
    """
    coordinates = {
        f"{name} of {cause}": values
        for cause, pieces in enumerate(every)
        for name, values in coordinates_of(pieces.laws).items()
    }
    size = every[0].members.size if shares is None else 1
    found = np.zeros((len(every[0].floor), len(every), size, y.size))
    for number, members in enumerate(alike(coordinates, LEVELS)):
        own = [pieces.take(number, members) for pieces in every]
        if shares is None:
            found[:, :, members] = _of_set(grids, number, own, y, None)
        elif mass := shares[members].sum():
            found += mass * _of_set(grids, number, own, y, shares[members] / mass)
    return found
