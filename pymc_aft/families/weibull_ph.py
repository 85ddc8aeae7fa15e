"""Proportional hazards with a Weibull baseline (Sahu, Dey, Aslanidou and Sinha 1997)."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from pymc_aft.distributions import Law, WeibullHazard
from pymc_aft.families.base import Draws, Family, level_prior, scattered
from pymc_aft.families.pilot_fit import Guess
from pymc_aft.families.scope import Scope
from pymc_aft.kernels.laws import standard
from pymc_aft.priors import Prior, PriorLike


@dataclass(frozen=True)
class WeibullPH(Family, names={"weibull_ph": {}}):
    """The hazard is exp(Intercept + x'beta + effects) * shape * t^(shape - 1).

    A prior on `Intercept` with `at_means` is one on the log cumulative hazard at the covariates' means and
    at a time amid the data, so that it does not depend on the unit of time.
    """

    description = "proportional hazards, Weibull baseline"
    proportional_hazards = True
    summarised = ("Intercept", "shape")
    scaled: ClassVar = {"shape": {"shape": 1}}

    @property
    def guess_base(self) -> int:
        return standard.EXTREME

    def default_priors(self, guess: Guess) -> dict[str, PriorLike]:
        return {
            "Intercept": level_prior((guess.middle - guess.level) / guess.scale, 5.0),
            "shape": Prior("LogNormal", mu=-np.log(guess.scale), sigma=1.0),
        }

    def build(self, scope: Scope, guess: Guess, shift: Any) -> Law:
        shape = scope.positive("shape")
        at_middle = shape * guess.middle if scope.is_centred("Intercept") else 0.0
        return WeibullHazard((scope.level("Intercept", shift + at_middle) - at_middle, shape))

    def law(self, scope: Scope, draws: Draws) -> Law:
        return WeibullHazard((draws[scope.name("Intercept")], draws[scope.name("shape")]))

    def start(self, scope: Scope, guess: Guess, rng: np.random.Generator) -> dict[str, Any]:
        level, scale = scattered(guess, rng)
        middle = guess.middle if scope.is_centred("Intercept") else 0.0
        return {scope.level_name("Intercept"): (middle - level) / scale, scope.name("shape"): 1.0 / scale}
