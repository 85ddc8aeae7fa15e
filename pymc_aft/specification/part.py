"""One regression of a model: its coefficients, their priors and its family."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from pymc_aft.distributions import Law
from pymc_aft.distributions.law import log_time
from pymc_aft.distributions.transforms import Rescaled
from pymc_aft.families import Family
from pymc_aft.families.pilot_fit import Guess
from pymc_aft.families.scope import Scope
from pymc_aft.formula import Predictors, Response
from pymc_aft.formula.separation import Separation
from pymc_aft.kernels.linear import CoefficientPrior
from pymc_aft.priors import Prior, PriorLike, Priors, normal_moments
from pymc_aft.samplers.regression import NotConjugateError, Regression
from pymc_aft.support.arrays import Floats, Integers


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


def resolve_priors(
    family: Family, predictors: Predictors, guess: Guess, prefix: str, given: Priors
) -> dict[str, PriorLike]:
    """A regression's priors by full name. Each coefficient's is `beta[name]`, unless they share one."""
    own = {
        prefix + short: given.get(prefix + short, prior)
        for short, prior in family.default_priors(guess).items()
    }
    if not predictors.intercept:
        if family.level != "Intercept" or given.get(prefix + "Intercept", 0.0) != 0.0:
            raise ValueError(
                f"This model has an intercept of its own ({prefix}{family.level}). "
                "Remove '0 +' or '- 1' from the formula."
            )
        own[prefix + "Intercept"] = 0.0
    priors, common, count = {}, given.get(f"{prefix}beta"), len(predictors.names)
    for position, name in enumerate(predictors.names):
        key, bare = f"{prefix}beta[{name}]", prefix + name
        prior = given.get(key, None if bare in own or name == "beta" else given.get(bare))
        if prior is not None:
            priors[key] = _entry(prior, 0, 1, key)
        elif isinstance(common, Prior) and normal_moments(common) is None:
            priors[f"{prefix}beta"] = common
        elif common is not None:
            priors[key] = _entry(common, position, count, f"{prefix}beta")
        else:
            width = 5.0 * family.unit(guess) * guess.leverages[position]
            if not predictors.intercept:  # The coefficients must then carry the level as well.
                size = np.sqrt(np.mean(predictors.matrix[:, position] ** 2))
                width = 5.0 * (family.unit(guess) + abs(guess.level * family.conversion(guess))) / size
            priors[key] = Prior("Normal", mu=0, sigma=width)
    return priors | own


@dataclass(frozen=True)
class Part:
    family: Family
    predictors: Predictors
    response: Response  # for the delay of a doubly censored model, a rough stand-in
    guess: Guess
    scope: Scope

    @property
    def prefix(self) -> str:
        return self.scope.prefix

    @cached_property
    def _priors(self) -> list[PriorLike | None]:
        """None for the coefficients that share the prior `beta`."""
        return [self.scope.priors.get(self.scope.name(f"beta[{name}]")) for name in self.predictors.names]

    @cached_property
    def fixed(self) -> Floats:
        """The values of the coefficients that a number fixes, and NaN for the rest."""
        return np.array([prior if isinstance(prior, float) else np.nan for prior in self._priors])

    @cached_property
    def _normal(self) -> tuple[Integers, Floats, Floats]:
        """The positions, means and standard deviations of the plain normal priors."""
        moments = [None if prior is None else normal_moments(prior) for prior in self._priors]
        positions = np.flatnonzero([each is not None for each in moments])
        means, sds = (
            np.array([each for each in moments if each is not None], dtype=float).reshape(-1, 2).T.copy()
        )
        return positions, means, sds

    @property
    def _normal_name(self) -> str:
        return self.scope.name("beta" if len(self._normal[0]) == len(self._priors) else "normal_beta")

    @cached_property
    def centre(self) -> Floats:
        return self.predictors.matrix.mean(axis=0) * self.scope.is_centred(self.family.level)

    def _coefficients(self) -> Any:
        scope, names, (positions, means, sds) = self.scope, self.predictors.names, self._normal
        dims = scope.dimension("coef", names)
        pieces: list[tuple[Any, Any]] = []
        if positions.size:
            transform = Rescaled(
                np.minimum(self.guess.errors[positions] * abs(self.family.conversion(self.guess)), sds)
            )
            whole = positions.size == len(names)
            variable = pm.Normal(
                self._normal_name, means, sds, dims=dims if whole else None, default_transform=transform
            )
            if whole:
                return variable
            pieces.append((positions, variable))
        shared = np.flatnonzero([prior is None for prior in self._priors])
        if shared.size == len(names):
            return scope.variable("beta", dims)
        if shared.size:
            own = Scope({scope.name("shared_beta"): scope.prior("beta")}, self.prefix)
            labels = scope.dimension("shared_coef", [names[i] for i in shared])
            pieces.append((shared, own.variable("shared_beta", labels)))
        for position, prior in enumerate(self._priors):
            if isinstance(prior, Prior) and position not in positions:
                pieces.append((position, prior.create(scope.name(f"beta_{position}"))))
        coefficients = pt.as_tensor_variable(np.nan_to_num(self.fixed))
        for where, variable in pieces:
            coefficients = coefficients[where].set(variable)
        return scope.record("beta", coefficients, dims)

    def build(self) -> tuple[Law, Any]:
        """Add the variables to the current model. Returns the law, and the predictor without effects."""
        location, shift = pt.as_tensor_variable(self.predictors.offset), 0.0
        if self.predictors.names:
            coefficients = self._coefficients()
            location = pt.dot(self.predictors.matrix - self.centre, coefficients) + location
            shift = (self.centre * coefficients).sum() if self.centre.any() else 0.0
        return self.family.build(self.scope, self.guess, shift), location

    def start(self, rng: np.random.Generator) -> dict[str, Any]:
        guess, start = self.guess, self.family.start(self.scope, self.guess, rng)
        limit = guess.scale * guess.leverages / np.sqrt(1.0 + len(self._priors))
        scatter = np.minimum(2.0 * guess.errors, limit) * rng.standard_normal(len(self._priors))
        coefficients = (guess.coefficients + scatter) * self.family.conversion(guess)
        if not self.predictors.intercept:
            target = (
                guess.level
                + (self.predictors.matrix - self.predictors.matrix.mean(axis=0)) @ guess.coefficients
            )
            coefficients = np.linalg.lstsq(self.predictors.matrix, target)[0] * self.family.conversion(guess)
        elif not self.scope.is_centred(self.family.level):  # The level starts at the covariates' means.
            coefficients *= 0.0
        return {
            **start,
            self.scope.name("beta"): coefficients,
            self._normal_name: coefficients[self._normal[0]],
        }

    def regression(self, order: Integers, jumps: str, separations: Sequence[Separation]) -> Regression:
        """This part for the Gibbs sampler, with its rows in the given order."""
        (free, means, sds), level = self._normal, self.scope.prior(self.family.level)
        error, moments = self.family.error_sampler(self.scope, jumps), normal_moments(level)
        if moments is None or not isinstance(level, Prior) or free.size < np.isnan(self.fixed).sum():
            raise NotConjugateError(
                f"it needs plain Normal priors on {self.scope.name(self.family.level)} and the coefficients"
            )
        known, anchor = np.nan_to_num(self.fixed), self.centre * (not level.centred)
        prior = CoefficientPrior(
            means, sds**-2.0, anchor[free], float(moments[0] + anchor @ known), float(moments[1] ** -2.0)
        )
        design = self.predictors.matrix[order] - self.centre
        bounds = log_time(self.response.lower[order]), log_time(self.response.upper[order])
        places = np.argsort(order)
        return Regression(
            design[:, free],
            self.predictors.offset[order] + design @ known,
            bounds,
            prior,
            error,
            self._normal_name,
            [(places[each.rows], each.slopes) for each in separations],
        )
