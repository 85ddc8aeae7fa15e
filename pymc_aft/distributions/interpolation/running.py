"""Integrals up to each of some points, of many positive functions on one grid of Chebyshev panels."""

from collections.abc import Callable, Iterable
from functools import cache
from itertools import pairwise

import numpy as np
from numpy.polynomial import chebyshev

from pymc_aft.distributions.interpolation.chebyshev import lobatto
from pymc_aft.support.arrays import Floats

NODES = 16  # on a panel, a whole number of vector lanes
_TOLERANCE = 5e-7  # of each panel's error, as a share of the first integral that it is part of
_MOST_PANELS = 80
_INSIDE = 1.0 - 1e-10  # The end nodes are drawn in, so that a jump at a panel's edge stays outside it.

# From the grid's start and the functions' values there, their integrals before it and a bound on the error
Head = Callable[[float, Floats], tuple[Floats, Floats]]


class UnresolvedError(Exception):
    """The functions are too rough for a shared grid."""


@cache
def _antiderivative() -> Floats:
    """From values at the nodes to the coefficients of their integral from -1."""
    return chebyshev.chebint(lobatto(NODES)[1], lbnd=-1).astype(float)


def _weights(points: Floats) -> Floats:
    """Shape (nodes, points): those of the integrals from -1."""
    return (chebyshev.chebvander(np.clip(points, -1.0, 1.0), NODES) @ _antiderivative()).T


def panel_nodes(left: Floats, right: Floats) -> Floats:
    """One panel's after another's."""
    return (0.5 * ((left + right)[:, None] + (right - left)[:, None] * _INSIDE * lobatto(NODES)[0])).ravel()


def panel_weights(edges: Floats, ends: Floats) -> Floats:
    """Shape (ends, nodes): those of the integrals from the first edge to each end."""
    radii = 0.5 * np.diff(edges)
    points = (ends[:, None] - edges[:-1]) / radii - 1.0
    weights = _weights(points.ravel()).T.reshape(*points.shape, NODES)
    return (weights * (radii * (points > -1.0))[..., None]).reshape(ends.size, -1)


class RunningIntegrals:
    """It keeps its grid from one call to the next."""

    def __init__(self, start: float, ends: Floats, kinks: Iterable[float], negligible: float = 0.0) -> None:
        """`ends` increase from beyond `start`, which may be -inf. `negligible` is an error to allow."""
        self._is_open, self._ends, self._negligible = start == -np.inf, ends, negligible
        self._kinks = list(kinks)
        self._edges = self._between(ends[0] - 4.0 if self._is_open else start, ends[-1])

    def _between(self, left: float, right: float) -> list[float]:
        return [left, *sorted({each for each in self._kinks if left < each < right}), right]

    @property
    def start(self) -> float:
        return self._edges[0]

    @property
    def edges(self) -> Floats:
        return np.array(self._edges)

    def __call__(self, integrand: Callable[[Floats], Floats], head: Head) -> Floats:
        """`integrand` puts its points on the last axis, and the result has the ends there."""
        values: dict[tuple[float, float], Floats] = {}
        while len(self._edges) <= _MOST_PANELS:
            panels = list(pairwise(self._edges))
            new = [each for each in panels if each not in values]
            found = integrand(panel_nodes(*np.transpose(new)))
            values |= {each: found[..., n * NODES : (n + 1) * NODES] for n, each in enumerate(new)}
            before = head(panels[0][0], values[panels[0]][..., 0]) if self._is_open else (0.0, 0.0)
            totals, edges = self._sum(values, *before)
            if not edges:
                return totals
            self._edges = sorted({*self._edges, *edges})
        raise UnresolvedError

    def _sum(
        self, values: dict[tuple[float, float], Floats], before: Floats | float, doubt: Floats | float
    ) -> tuple[Floats, list[float]]:
        """The integrals, and the further edges that they need."""
        panels = list(pairwise(self._edges))
        totals, errors = np.empty((*values[panels[0]].shape[:-1], self._ends.size)), []
        for left, right in panels:
            first, stop = np.searchsorted(self._ends, [left, right], side="right")
            points = np.append(2.0 * (self._ends[first:stop] - left) / (right - left) - 1.0, 1.0)
            matrix = 0.5 * (right - left) * np.column_stack([_weights(points), _antiderivative()[-2:].T])
            sums = values[left, right] @ matrix
            totals[..., first:stop] = np.asarray(before)[..., None] + sums[..., :-3]
            before = before + sums[..., -3]
            errors.append((first, 2.0 * (np.abs(sums[..., -1]) + np.abs(sums[..., -2]))))

        def is_rough(first: int, error: Floats | float) -> bool:
            return bool(np.any(error > _TOLERANCE * totals[..., first] + self._negligible))

        edges = [0.5 * sum(panel) for panel, error in zip(panels, errors, strict=True) if is_rough(*error)]
        if is_rough(0, doubt):
            edges += self._between(self._edges[0] - 0.75 * (self._ends[0] - self._edges[0]), self._edges[0])
        return totals, edges
