"""Gamma times, and the generalised gamma of Prentice (1974)."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pytensor.tensor as pt

from pymc_aft.distributions import Gamma, GeneralisedGamma, Law
from pymc_aft.families.base import Draws, Family, level_prior, scattered
from pymc_aft.families.pilot_fit import Guess
from pymc_aft.families.scope import Scope
from pymc_aft.kernels.laws import standard
from pymc_aft.priors import Prior, PriorLike


@dataclass(frozen=True)
class GeneralisedGammaTimes(Family, names={"gengamma": {}}):
    """log T = Intercept + x'beta + effects + sigma W. W is normal at Q = 0, and an extreme value at Q = 1."""

    description = "generalised gamma accelerated failure time"
    summarised = ("Intercept", "sigma", "Q")
    allows_onset = True
    scaled: ClassVar = {"sigma": {"sigma": 1}}

    def default_priors(self, guess: Guess) -> dict[str, PriorLike]:
        return {
            "Intercept": level_prior(guess.level, 5.0 * guess.spread),
            "sigma": Prior("HalfStudentT", nu=3, sigma=2.5 * guess.scale),
            "Q": Prior("Normal", mu=0, sigma=1.5),
        }

    def build(self, scope: Scope, guess: Guess, shift: Any) -> Law:
        return GeneralisedGamma(
            (scope.level("Intercept", shift), scope.positive("sigma"), scope.variable("Q"))
        )

    def law(self, scope: Scope, draws: Draws) -> Law:
        return GeneralisedGamma(tuple(draws[scope.name(short)] for short in self.summarised))

    def start(self, scope: Scope, guess: Guess, rng: np.random.Generator) -> dict[str, Any]:
        names = scope.level_name("Intercept"), scope.name("sigma"), scope.name("Q")
        return dict(zip(names, (*scattered(guess, rng), rng.normal(0.0, 0.3)), strict=True))


@dataclass(frozen=True)
class GammaTimes(Family, names={"gamma": {}}):
    """T is exp(Intercept + x'beta + effects) times a Gamma(shape, 1) variable.

    A prior on `Intercept` with `at_means` is one on the log of the mean time at the covariates' means.
    """

    description = "gamma accelerated failure time"
    summarised = ("Intercept", "shape")
    allows_onset = True
    scaled: ClassVar = {"shape": {"shape": 1}}

    @property
    def guess_base(self) -> int:
        return standard.EXTREME

    def default_priors(self, guess: Guess) -> dict[str, PriorLike]:
        return {
            "Intercept": level_prior(guess.level, 5.0 * guess.spread),
            "shape": Prior("LogNormal", mu=-2.0 * np.log(guess.scale), sigma=1.5),
        }

    def build(self, scope: Scope, guess: Guess, shift: Any) -> Law:
        shape, level = scope.positive("shape"), scope.prior("Intercept")
        to_mean = pt.log(shape) if isinstance(level, Prior) and level.at_means else 0.0
        return Gamma((scope.level("Intercept", shift + to_mean) - to_mean, shape))

    def law(self, scope: Scope, draws: Draws) -> Law:
        return Gamma((draws[scope.name("Intercept")], draws[scope.name("shape")]))

    def start(self, scope: Scope, guess: Guess, rng: np.random.Generator) -> dict[str, Any]:
        level, scale = scattered(guess, rng)
        return {scope.level_name("Intercept"): level, scope.name("shape"): scale**-2.0}
