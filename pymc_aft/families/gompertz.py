"""Proportional hazards with a Gompertz baseline."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pymc_aft.distributions import GompertzHazard, Law
from pymc_aft.distributions.parameters.transforms import Rescaled
from pymc_aft.families.base import Draws, Family, level_prior, scattered
from pymc_aft.families.pilot_fit import Guess
from pymc_aft.families.scope import Scope
from pymc_aft.kernels.laws import standard
from pymc_aft.priors import Prior, PriorLike, normal_moments


def _pace(guess: Guess) -> float:
    """The shape at which the hazard changes by a factor of e across the bulk of the times."""
    return float(np.exp(-guess.middle) / min(guess.scale, 1.0))


def _log_hazard(guess: Guess, level: float, scale: float) -> float:
    """That of a Weibull law, at a time amid the data."""
    return (guess.middle - level) / scale - np.log(scale) - guess.middle


@dataclass(frozen=True)
class Gompertz(Family, names={"gompertz": {}}):
    """The hazard is exp(Intercept + x'beta + effects + shape * t). A negative shape gives a plateau.

    A prior on `Intercept` with `at_means` is one on the log hazard at the covariates' means and at a time
    amid the data.
    """

    description = "proportional hazards, Gompertz baseline"
    proportional_hazards = True
    summarised = ("Intercept", "shape")

    @property
    def guess_base(self) -> int:
        return standard.EXTREME

    def default_priors(self, guess: Guess) -> dict[str, PriorLike]:
        return {
            "Intercept": level_prior(_log_hazard(guess, guess.level, guess.scale), 5.0),
            "shape": Prior("Normal", mu=0, sigma=2.5 * _pace(guess)),
        }

    def build(self, scope: Scope, guess: Guess, shift: Any) -> Law:
        prior = scope.prior("shape")
        if isinstance(prior, Prior) and normal_moments(prior):
            shape = prior.create(scope.name("shape"), default_transform=Rescaled(0.1 * _pace(guess)))
        else:
            shape = scope.variable("shape")
        level = scope.prior("Intercept")
        at_middle = shape * np.exp(guess.middle) if isinstance(level, Prior) and level.at_means else 0.0
        return GompertzHazard((scope.level("Intercept", shift + at_middle) - at_middle, shape))

    def law(self, scope: Scope, draws: Draws) -> Law:
        return GompertzHazard((draws[scope.name("Intercept")], draws[scope.name("shape")]))

    def start(self, scope: Scope, guess: Guess, rng: np.random.Generator) -> dict[str, Any]:
        return {
            scope.level_name("Intercept"): _log_hazard(guess, *scattered(guess, rng)),
            scope.name("shape"): -0.02 * _pace(guess) * rng.random(),
        }
