"""Competing causes' incidences from their pieces: the integrals of one's density times the others' survival.

Each cause's curves are a few features of a member times a table over time. For the average over members of
two causes, only the products of their features need be summed.
"""

from collections.abc import Hashable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from pymc_aft.distributions.interpolation.chebyshev import BATCH, LEVELS, Series, alike, batches
from pymc_aft.distributions.interpolation.clocks import coordinates_of
from pymc_aft.distributions.interpolation.running import RunningIntegrals, UnresolvedError
from pymc_aft.distributions.predictive.row_laws import RowLaws
from pymc_aft.kernels.answers.sums import exponentials
from pymc_aft.posterior.interpolated.pieces import Pieces
from pymc_aft.posterior.interpolated.restricted_means import Grids
from pymc_aft.posterior.interpolated.sums import on_cloud
from pymc_aft.support.arrays import Floats, Integers

_TOLERANCE = 3e-7  # of a curve at one time, as a share of its largest value among the members
_NEGLIGIBLE = 3e-7  # in an incidence
_MISSED = 5e-6  # If the incidences and survival are further from a sum of one, the grid has missed a peak.


class _Curves(NamedTuple):
    """A cause's density or cdf at some times, and then its survival there."""

    pieces: Pieces
    series: Series
    exact: dict[int, Floats]  # (members, columns), for each draw that the series does not serve

    def factors(self, draws: Integers) -> tuple[Floats, Floats]:
        """Features (draws, n, members) and a table (draws, n, columns). The last feature is the cure."""
        pieces, series = self.pieces, self.series
        features = np.empty((draws.size, len(series.terms) + 1, pieces.members.size))
        pieces.cloud.lay_basis(draws, series.terms, pieces.scale, features)
        features[:, -1] = pieces.floor[draws]
        table = series.coefficients[np.argmax(series.draws == draws[:, None], axis=1)]
        is_survival = np.arange(table.shape[2]) >= table.shape[2] // 2
        return features, np.concatenate([table, np.broadcast_to(is_survival, table[:, :1].shape)], axis=1)

    def of_members(self, draws: Integers) -> Floats:
        """Shape (draws, members, columns), for one draw or for several that the series serves."""
        if (draw := int(draws[0])) not in self.exact:
            features, table = self.factors(draws)
            return features.transpose(0, 2, 1) @ table
        values = self.exact[draw] * self.pieces.scale[draw, :, None]
        values[:, values.shape[1] // 2 :] += self.pieces.floor[draw, :, None]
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
    return _Curves(pieces, series, exact)


def _runs(causes: Sequence[_Curves], cost: int) -> Iterator[tuple[Integers, bool]]:
    """Draws to take together, and whether every cause's series serves them."""
    rest = np.unique(np.concatenate([each.series.rest for each in causes]))
    served = np.setdiff1d(causes[0].series.draws, rest)
    yield from ((served[own], True) for own in batches(served.size, cost, BATCH // 4))
    yield from ((rest[[position]], False) for position in range(rest.size))


def _products(every: Sequence[Pieces], y: Floats, is_density: np.ndarray, shares: Floats | None) -> Floats:
    """Each cause's density or cdf times the others' survival, and then the survival of all.

    Shape (draws, causes + 1, members or 1, times).
    """
    causes, times, size = [_curves(each, y, is_density) for each in every], y.size, every[0].members.size
    count = len(causes) + 1
    found = np.empty((len(every[0].floor), count, size if shares is None else 1, times))
    is_pair = shares is not None and len(causes) == 2
    for draws, is_served in _runs(
        causes, size * (max(len(each.series.terms) for each in causes) if is_pair else times)
    ):
        weights = shares
        if is_pair and is_served:
            (ours, table), (theirs, other) = (each.factors(draws) for each in causes)
            curves = [table, (ours * shares) @ theirs.transpose(0, 2, 1) @ other]
            weights = np.ones(table.shape[1])
        else:
            curves = [each.of_members(draws) for each in causes]
        for cause in range(count):
            factors = [
                each[..., :times] if own == cause else each[..., times:] for own, each in enumerate(curves)
            ]
            product = factors[0] * factors[1]
            for factor in factors[2:]:
                product *= factor
            found[draws, cause] = product if weights is None else (weights @ product)[:, None]
    return found


def _of_set(
    grids: Grids, name: Hashable, every: Sequence[Pieces], y: Floats, shares: Floats | None
) -> Floats:
    """Shape (draws, causes, members or 1, times). `shares` sum to one."""
    knots = np.concatenate([each.laws.knots for each in every])
    grid = grids.setdefault(name, RunningIntegrals(every[0].since, y, knots, _NEGLIGIBLE))

    edges = np.empty(0)  # the products of the cdfs, at the grid's start and at the last time

    def integrand(nodes: Floats) -> Floats:
        nonlocal edges
        times = np.append(nodes, [grid.start, y[-1]])
        found = _products(every, times, np.arange(times.size) < nodes.size, shares)
        edges = found[..., -2:]
        return found[:, :-1, :, :-2]

    def head(start: float, _: Floats) -> tuple[Floats, Floats]:
        """Only those whom two causes reach before the start are in doubt."""
        return edges[:, :-1, :, 0], 1.0 - edges[..., 0].sum(axis=1, keepdims=True) - _TOLERANCE

    found = grid(integrand, head)
    if np.any(np.abs(found[..., -1].sum(axis=1) + edges[:, -1, :, 1] - 1.0) > _MISSED):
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
