"""`car(region)`: an effect for each region of a map, part of it shared with the neighbours (BYM2)."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt

from pymc_aft.distributions.parameters.intrinsic import Map, intrinsic
from pymc_aft.distributions.parameters.transforms import NonCentred
from pymc_aft.distributions.parameters.zero_mean_normal import ZeroMeanNormal
from pymc_aft.formula import Predictors
from pymc_aft.formula.cleaning import conform_column
from pymc_aft.formula.groups import factorise, locate
from pymc_aft.formula.labels import spelling_hint
from pymc_aft.formula.text.syntax import Name
from pymc_aft.priors import Prior, PriorLike
from pymc_aft.samplers.regression import NotConjugateError, Regression
from pymc_aft.support.arrays import Integers
from pymc_aft.support.messages import describe_values, refuse_rows
from pymc_aft.terms.base import Context, Form, Lookup, Term

_MOST_REGIONS, _MOST_BORDERS = 20_000, 200_000  # Scaling a map takes a solve for each region.
_ISLAND = "Add its borders to neighbours=, or declare it an island with a pair whose second entry is missing."


def _read_map(name: str, table: pd.DataFrame, fitted: pd.Series) -> tuple[pd.Index, Map]:
    """The regions, in order, and their borders."""
    what = f"In neighbours[{name!r}],"
    if len(table) > 2 * _MOST_BORDERS:
        raise ValueError(f"{what} there are {len(table):,} pairs, and the limit is {2 * _MOST_BORDERS:,}.")
    cells = pd.Series(table.to_numpy(dtype=object).ravel(), name=name)
    ends = conform_column(cells, fitted.dtype, labels=True)
    is_missing = ends.isna().to_numpy().reshape(-1, 2)
    refuse_rows(table.index, is_missing.all(axis=1), f"{what} both regions are missing", "Remove the pair.")
    places = np.full(cells.size, -1)
    places[~is_missing.ravel()], levels = factorise(ends.dropna().to_frame(name), (name,))
    if len(levels) > _MOST_REGIONS:
        raise ValueError(f"{what} there are {len(levels):,} regions, and the limit is {_MOST_REGIONS:,}.")
    pairs = np.sort(places.reshape(-1, 2), axis=1)
    if (loops := pairs[:, 0] == pairs[:, 1]).any():
        problem = f"{what} {describe_values(levels[pairs[loops, 0]])} borders on itself"
        refuse_rows(
            table.index, loops, problem, "Remove the pair. For an island, leave its second entry missing."
        )
    return levels, Map(len(levels), np.unique(pairs[pairs[:, 0] >= 0], axis=0).reshape(-1, 2))


@dataclass(frozen=True, eq=False)
class SpatialEffects(Term, function="car", reads_labels=True):
    """The regions are a fixed set, so a row always takes its own region's effect, as it takes a smooth's."""

    column: str = ""
    levels: pd.Index = None  # type: ignore[assignment]
    map: Map = None  # type: ignore[assignment]

    @classmethod
    def found_in(cls, context: Context) -> list[Self]:
        found = []
        for label, call in context.design.calls.items():
            if call.function != cls.function:
                continue
            node = call.node.operands[0] if len(call.node.operands) == 1 else None
            if (
                not isinstance(node, Name)
                or not call.arguments
                or not isinstance(call.arguments[0], pd.Series)
            ):
                raise ValueError(f"{label} takes the column of regions and nothing else, as in car(region).")
            if node.name not in context.neighbours:
                raise ValueError(
                    f"{label} needs a table of borders: pass neighbours={{{node.name!r}: pairs}}."
                )
            if any(each.name == node.name for each in context.design.groupings):
                raise ValueError(
                    f"{label} holds an independent effect for each region already. Remove the group term of "
                    f"{node.name!r}."
                )
            levels, regions = _read_map(node.name, context.neighbours[node.name], call.arguments[0])
            found.append(cls(context, label, node.name, levels, regions))
        return found

    def name(self, kind: str) -> str:
        return self.scope.name(f"{kind}_{self.column}")

    def form(self, design: Predictors) -> Form:
        call = self.call(design)
        index, levels = locate(call.arguments[0].to_frame(self.column), (self.column,), self.levels)
        if len(levels) > len(self.levels):
            absent = levels[len(self.levels) :].tolist()
            problem = f"The map of {self.label} lacks {describe_values(absent)}, which {self.column!r} holds"
            hint = spelling_hint(absent, self.levels.tolist())
            refuse_rows(call.index, index >= len(self.levels), problem, _ISLAND + hint)
        pieces = tuple(self.name(kind) for kind, share in self._shares.items() if share != 0.0)
        return Form(lookups=(Lookup(self.name("b"), index, pieces),))

    @property
    def _shares(self) -> dict[str, Any]:
        """Each piece's share of the variance, where a number fixes it."""
        share = self.scope.priors.get(self.name("spatial_share"))
        return {"structured": share, "unstructured": 1.0 - share if isinstance(share, float) else None}

    def default_priors(self) -> dict[str, PriorLike]:
        return {
            f"sd_{self.column}": Prior("HalfStudentT", nu=3, sigma=self.context.link.unit),
            f"spatial_share_{self.column}": Prior("Beta", alpha=1, beta=1),
        }

    def build(self) -> None:
        scope, short = self.scope, f"spatial_share_{self.column}"
        prior = scope.prior(short)
        if not (prior.distribution == "Beta" if isinstance(prior, Prior) else 0 <= prior <= 1):
            raise ValueError(f"{scope.name(short)} takes a Beta prior or a number from 0 to 1, not {prior}.")
        sd, share = scope.positive(f"sd_{self.column}"), scope.variable(short)
        dims = (
            scope.dimension(f"{self.column}_region", self.levels.tolist()),
            scope.dimension(f"{self.column}_piece", [0]),
        )
        total = 0.0
        if self._shares["structured"] != 0.0:
            total += self.map.centred(
                intrinsic(self.name("structured"), self.map, sd * pt.sqrt(share), dims)[:, 0]
            )
        if self._shares["unstructured"] != 0.0:
            spread, shape = (sd * pt.sqrt(1.0 - share))[None], (self.map.size, 1)
            total += ZeroMeanNormal(
                self.name("unstructured"), spread, shape=shape, dims=dims, default_transform=NonCentred()
            )[:, 0]
        pm.Deterministic(self.name("b"), total, dims=dims[0])

    def start(self, rng: np.random.Generator) -> dict[str, Any]:
        sd = 0.2 * self.context.link.unit * rng.lognormal(0.0, 0.3)
        return {
            self.name("sd"): np.asarray(sd),
            self.name("spatial_share"): np.asarray(rng.uniform(0.3, 0.7)),
        }

    @property
    def summarised(self) -> list[str]:
        return list(self.default_priors())

    def describe(self) -> dict[str, str]:
        used, islands = (
            np.unique(self.form(self.context.design).lookups[0].entries).size,
            np.sum(self.map.sizes == 1),
        )
        return {
            self.name("b"): (
                f"BYM2 on {self.map.size:,} regions, {used:,} of them with rows; borders: "
                f"{self.map.borders.weights.size:,}; connected parts: {self.map.count - islands:,}; islands: "
                f"{islands:,}"
            )
        }

    def sampler(self, regression: Regression, order: Integers) -> None:
        raise NotConjugateError(f"it has no update for {self.label}")
