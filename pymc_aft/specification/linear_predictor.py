"""What one formula's right-hand side adds to a model: coefficients, their priors, and effects."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from pymc_aft.distributions.law import CURE, LOCATION, SHAPE, SIGMA
from pymc_aft.distributions.parameters.transforms import Rescaled
from pymc_aft.effects import Effects
from pymc_aft.families.pilot_fit import Guess
from pymc_aft.families.scope import Scope
from pymc_aft.formula import Grouping, Predictors
from pymc_aft.priors import Prior, PriorLike, Priors, normal_moments
from pymc_aft.support.arrays import Floats, Integers


class Link(NamedTuple):
    """The scale on which a predictor is linear."""

    ratio: str  # what exp(coefficient) is called
    unit: float  # the size of a large term
    conversion: float  # what turns the pilot fit's coefficients into these
    width: float = 5.0  # a default prior's sd, in large terms for each sd of its covariate


# One sd of a covariate may well double a scale, or multiply the odds of a cure by ten.
LINKS = {
    SIGMA: Link("sigma_ratio", 0.5, 1.0, 2.0),
    SHAPE: Link("shape_ratio", 0.5, 1.0, 2.0),
    CURE: Link("odds_ratio", 1.0, 1.0, 2.5),
}
_CURE_LEVEL = Prior("Normal", mu=0, sigma=1.5, at_means=True)  # nearly uniform on the probability


class NormalPriors(NamedTuple):
    """The coefficients that have plain normal priors, and the variable that holds them."""

    name: str
    positions: Integers
    means: Floats
    sds: Floats


def _entry(prior: PriorLike, position: int, count: int, name: str) -> PriorLike:
    """One coefficient's share of a plain normal prior on all."""
    if (moments := normal_moments(prior)) is None:
        return prior
    if any(each.shape not in ((), (count,)) for each in moments):
        raise ValueError(
            f"The prior on {name} needs one value for each parameter, "
            f"or one for each of {count} coefficients."
        )
    mean, sd = (np.broadcast_to(each, count)[position] for each in moments)
    return Prior("Normal", mu=mean, sigma=sd)


@dataclass(frozen=True, eq=False)
class LinearPredictor:
    """offset + x'beta + z'b. Its variables carry the prefix of its `scope`, as in `onset_beta`.

    A cure has an intercept of its own. The others' belong to the family. `level` is the full name of the
    prior that says whether that is sampled at the covariates' means.
    """

    scope: Scope
    design: Predictors
    link: Link
    level: str
    pilot: Guess
    weights: Floats  # how much each fitted row counts in a mean
    means: Floats  # of the fitted rows' covariates
    parameter: str = LOCATION
    effects: tuple[Effects, ...] = ()

    @property
    def prefix(self) -> str:
        return self.scope.prefix

    @property
    def terms(self) -> list[tuple[Effects, Grouping]]:
        """Each distribution of effects, with the rows' groups."""
        groupings = {grouping.name: grouping for grouping in self.design.groupings}
        return [(term, groupings[term.grouping.name]) for term in self.effects]

    def effects_name(self, grouping: Grouping) -> str:
        return self.scope.name(f"b_{grouping.name}")

    def with_effects(self, effects: tuple[Effects, ...]) -> Self:
        """With those of a model's effects that enter this predictor."""
        own = (term for term in effects if any(member.prefix == self.prefix for member in term.members))
        return replace(self, effects=tuple(own))

    def for_data(self, data: Any, need_groups: bool = False) -> Self:
        return replace(self, design=self.design.for_data(data, need_groups=need_groups))

    @property
    def prior_names(self) -> list[str]:
        names = self.design.names
        shorts = ("beta", *names, *(f"beta[{name}]" for name in names))
        return [*map(self.scope.name, shorts), *self.own_levels]

    @property
    def own_levels(self) -> list[str]:
        """The name of its own intercept, if it has one."""
        return [self.level] * (self.parameter == CURE)

    def resolve_priors(self, given: Priors, taken: Priors) -> dict[str, PriorLike]:
        """Each coefficient's is `beta[name]`, unless they share one. `taken` are the family's own."""
        priors, shared_name = {}, self.scope.name("beta")
        common = given.get(shared_name)
        for position, name in enumerate(self.design.names):
            key = self.scope.name(f"beta[{name}]")
            bare = self.scope.name(name)
            prior = given.get(key, None if bare in taken or name == "beta" else given.get(bare))
            if prior is not None:
                priors[key] = _entry(prior, 0, 1, key)
            elif isinstance(common, Prior) and normal_moments(common) is None:
                priors[shared_name] = common
            elif common is not None:
                priors[key] = _entry(common, position, len(self.design.names), shared_name)
            else:
                priors[key] = Prior("Normal", mu=0, sigma=self._default_width(position))
        for name in self.own_levels:
            priors[name] = given.get(name, _CURE_LEVEL if self.design.intercept else 0.0)
        return priors

    def _default_width(self, position: int) -> float:
        if self.design.intercept:
            return self.link.width * self.link.unit * self.pilot.leverages[position]
        # The coefficients must then carry the level as well.
        size = np.sqrt(np.average(self.design.matrix[:, position] ** 2, weights=self.weights))
        return self.link.width * (self.link.unit + abs(self.pilot.level * self.link.conversion)) / size

    @cached_property
    def _priors(self) -> list[PriorLike | None]:
        """None for the coefficients that share the prior `beta`."""
        return [self.scope.priors.get(self.scope.name(f"beta[{name}]")) for name in self.design.names]

    @cached_property
    def fixed(self) -> Floats:
        """The values of the coefficients that a number fixes, and NaN for the rest."""
        return np.array([prior if isinstance(prior, float) else np.nan for prior in self._priors])

    @cached_property
    def normal(self) -> NormalPriors:
        moments = [None if prior is None else normal_moments(prior) for prior in self._priors]
        positions = np.flatnonzero([each is not None for each in moments])
        means, sds = np.array([moments[each] for each in positions], dtype=float).reshape(-1, 2).T.copy()
        name = self.scope.name("beta" if positions.size == len(moments) else "normal_beta")
        return NormalPriors(name, positions, means, sds)

    @property
    def is_centred(self) -> bool:
        prior = self.scope.priors.get(self.level, 0.0)
        if self.parameter in (SIGMA, SHAPE):
            return isinstance(prior, Prior) and prior.at_means and bool(self.design.names)
        return normal_moments(prior) is not None

    def far_from_zero(self, sds: float) -> list[str]:
        """The fitted covariates whose every value is over so many sds from zero, on one side."""
        counted = self.design.matrix[self.weights > 0]
        gaps = np.maximum(counted.min(axis=0), -counted.max(axis=0))
        spreads = np.sqrt(np.average((self.design.matrix - self.means) ** 2, axis=0, weights=self.weights))
        return [name for name, is_far in zip(self.design.names, gaps > sds * spreads, strict=True) if is_far]

    @property
    def centre(self) -> Floats:
        """The covariates at which the level is sampled."""
        return self.means * self.is_centred

    def _coefficients(self) -> Any:
        scope, names, normal = self.scope, self.design.names, self.normal
        dims = scope.dimension("coef", names)
        pieces: list[tuple[Any, Any]] = []
        if normal.positions.size:
            errors = self.pilot.errors[normal.positions] * abs(self.link.conversion)
            whole = normal.positions.size == len(names)
            variable = pm.Normal(
                normal.name,
                normal.means,
                normal.sds,
                dims=dims if whole else None,
                default_transform=Rescaled(np.minimum(errors, normal.sds)),
            )
            if whole:
                return variable
            pieces.append((normal.positions, variable))
        shared = np.flatnonzero([prior is None for prior in self._priors])
        if shared.size == len(names):
            return scope.variable("beta", dims)
        if shared.size:
            own = Scope({scope.name("shared_beta"): scope.prior("beta")}, self.prefix)
            labels = scope.dimension("shared_coef", [names[i] for i in shared])
            pieces.append((shared, own.variable("shared_beta", labels)))
        for position, prior in enumerate(self._priors):
            if isinstance(prior, Prior) and position not in normal.positions:
                pieces.append((position, prior.create(scope.name(f"beta_{position}"))))
        coefficients = pt.as_tensor_variable(np.nan_to_num(self.fixed))
        for where, variable in pieces:
            coefficients = coefficients[where].set(variable)
        return scope.record("beta", coefficients, dims)

    def build(self) -> tuple[Any, Any]:
        """Add the coefficients to the current model.

        Returns the predictor at centred covariates and without effects, and what centring took from it.
        """
        value, shift = pt.as_tensor_variable(self.design.offset), 0.0
        if self.design.names:
            coefficients = self._coefficients()
            shift = (self.centre * coefficients).sum() if self.centre.any() else 0.0
            value = pt.dot(self.design.matrix - self.centre, coefficients) + value
        return (value + self.scope.level("Intercept", shift) if self.own_levels else value), shift

    def start(self, rng: np.random.Generator) -> dict[str, Any]:
        """Coefficients about two standard errors from the pilot's."""
        pilot, matrix = self.pilot, self.design.matrix
        limit = pilot.scale * pilot.leverages / np.sqrt(1.0 + len(self._priors))
        scatter = np.minimum(2.0 * pilot.errors, limit) * rng.standard_normal(len(self._priors))
        coefficients = (pilot.coefficients + scatter) * self.link.conversion
        if not self.design.intercept:
            target = pilot.level + (matrix - self.means) @ pilot.coefficients
            coefficients = np.linalg.lstsq(matrix, target)[0] * self.link.conversion
        elif not self.is_centred:  # The level starts at the covariates' means.
            coefficients *= 0.0
        start = {self.scope.name("beta"): coefficients, self.normal.name: coefficients[self.normal.positions]}
        if self.own_levels:
            start[self.scope.level_name("Intercept")] = np.asarray(rng.normal(pilot.level, pilot.scale))
        return start
