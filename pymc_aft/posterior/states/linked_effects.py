"""Several parts' laws in a new cluster, with nodes for the effects that no law can integrate out alone.

Those are the effects that are correlated between parts, and those of a part that is entered late.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import combinations_with_replacement
from typing import Self

import numpy as np
from scipy import special, stats

from pymc_aft.distributions.interpolation.chebyshev import Coordinates
from pymc_aft.distributions.interpolation.clocks import coordinates_of, laws_at
from pymc_aft.distributions.predictive.row_laws import RowLaws
from pymc_aft.posterior.draws import Posterior
from pymc_aft.posterior.row_laws import laws_of_rows
from pymc_aft.specification.linear_predictor import LinearPredictor
from pymc_aft.specification.part import Part
from pymc_aft.support.arrays import Floats, Integers

_LARGEST_GRID = 30_000  # Beyond this, quasi-random points are the better use of the nodes.
_NEGLIGIBLE = 1e-6  # The lightest nodes are left out until they weigh this much together.


@cache
def normal_nodes(size: int, order: int) -> tuple[Floats, Floats]:
    """Points (nodes, size) for standard normal effects, and their log weights.

    `order` is those on an axis.
    """
    if not size:
        return np.zeros((1, 0)), np.zeros(1)
    if order**size > _LARGEST_GRID:
        points = special.ndtri(stats.qmc.Sobol(size, seed=0).random_base2((128 * order).bit_length()))
        return points, np.full(len(points), -np.log(len(points)))
    axis, weights = np.polynomial.hermite_e.hermegauss(order)
    places = np.indices((order,) * size).reshape(size, -1).T
    weights = np.prod(weights[places] / weights.sum(), axis=1)
    ascending = np.sort(weights)
    is_kept = weights >= (1.0 - 1e-9) * ascending[np.searchsorted(np.cumsum(ascending), _NEGLIGIBLE)]
    return axis[places[is_kept]], special.log_softmax(np.log(weights[is_kept]))


def linked_predictors(
    parts: Sequence[Part], conditioned: Collection[str]
) -> list[tuple[str, LinearPredictor]]:
    """Those whose effects need nodes, with their parts' names."""
    every = [(part.name, each) for part in parts for each in part.linear_predictors]

    def is_shared(predictor: LinearPredictor) -> bool:
        others = (term for _, other in every if other is not predictor for term in other.effects)
        return any(term is own for term in others for own in predictor.effects)

    return [(name, each) for name, each in every if each.effects and (name in conditioned or is_shared(each))]


def _covariance(posterior: Posterior, one: LinearPredictor, other: LinearPredictor, rows: Integers) -> Floats:
    """That of what their effects add to two predictors, shape (draws, rows)."""
    total = np.zeros((len(posterior), rows.size))
    for term, ours in one.groups:
        for theirs in (grouping for own, grouping in other.groups if own is term):
            block = term.covariance(posterior.values)[:, term.columns(one.prefix), term.columns(other.prefix)]
            for a, b in np.ndindex(block.shape[1:]):
                total += block[:, a, b, None] * (ours.matrix[rows, a] * theirs.matrix[rows, b])
    return total


@dataclass(frozen=True)
class LinkedLaws:
    """All arrays have shape (draws, rows).

    Attributes:
        laws: By part, without the linked effects.
        moved: The part and the parameter of each linked predictor.
        root: The entries of the Cholesky factor of those predictors' covariance.
    """

    laws: Mapping[str, RowLaws]
    moved: Sequence[tuple[str, str]]
    root: Mapping[tuple[int, int], Floats]

    @classmethod
    def of(
        cls,
        posterior: Posterior,
        parts: Sequence[Part],
        conditioned: Collection[str],
        effects: str,
        rows: Integers,
    ) -> Self:
        linked = linked_predictors(parts, conditioned) if effects == "marginal" else []
        apart = [each.prefix for _, each in linked]
        root: dict[tuple[int, int], Floats] = {}
        for j, i in combinations_with_replacement(range(len(linked)), 2):
            rest = _covariance(posterior, linked[i][1], linked[j][1], rows)
            rest -= sum(root[i, m] * root[j, m] for m in range(j))
            if i == j:
                root[i, j] = np.sqrt(np.maximum(rest, 0.0))
            else:  # A slope's covariate may be zero.
                root[i, j] = np.divide(rest, root[j, j], out=np.zeros(rest.shape), where=root[j, j] > 1e-12)
        laws = {part.name: laws_of_rows(posterior, part, effects, rows, apart) for part in parts}
        return cls(laws, [(name, each.parameter) for name, each in linked], root)

    def coordinates(self) -> dict[str, Floats]:
        """All the numbers by which the rows of one draw differ."""
        own = {
            f"{name} in {part}": each
            for part, laws in self.laws.items()
            for name, each in coordinates_of(laws).items()
        }
        return own | {f"root {place}": each for place, each in self.root.items()}

    def at(self, draws: Integers, coordinates: Coordinates) -> Self:
        """Those of some draws, for other rows."""
        laws = {
            part: laws_at(
                each, draws, {name: coordinates[f"{name} in {part}"] for name in coordinates_of(each)}
            )
            for part, each in self.laws.items()
        }
        return replace(self, laws=laws, root={place: coordinates[f"root {place}"] for place in self.root})

    def on_nodes(self, order: int) -> tuple[dict[str, RowLaws], Floats]:
        """Laws (draws, rows, nodes) by part, and the nodes' log weights."""
        points, log_weights = normal_nodes(len(self.moved), order)
        laws = {
            part: each.mapped(
                lambda values: np.broadcast_to(values[..., None], (*values.shape, len(points))), each.draw
            )
            for part, each in self.laws.items()
        }
        for i, (part, parameter) in enumerate(self.moved):
            shift = sum(self.root[i, j][..., None] * points[:, j] for j in range(i + 1))
            inputs = laws[part].inputs
            laws[part] = replace(laws[part], inputs={**inputs, parameter: inputs[parameter] + shift})
        return laws, log_weights
