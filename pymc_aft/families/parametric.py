"""Lognormal, Weibull, log-logistic and exponential times, with the parameters of R's survreg."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from pymc_aft.distributions import Law, LocationScale
from pymc_aft.families.base import Draws, Family, level_prior, scattered
from pymc_aft.families.pilot_fit import Guess
from pymc_aft.families.scope import Scope
from pymc_aft.kernels.laws import standard
from pymc_aft.priors import Prior, PriorLike
from pymc_aft.samplers.densities import encoded
from pymc_aft.samplers.errors import NormalError
from pymc_aft.samplers.regression import ErrorSampler
from pymc_aft.support.arguments import require_choice

BASES = {
    "lognormal": standard.NORMAL,
    "weibull": standard.EXTREME,
    "loglogistic": standard.LOGISTIC,
    "exponential": standard.EXTREME,
}


@dataclass(frozen=True)
class Parametric(Family, names={base: {"base": base} for base in BASES}):
    """log T = Intercept + x'beta + effects + sigma Z. The exponential fixes sigma at 1."""

    base: str
    allows_onset = True
    scaled: ClassVar = {"sigma": {"sigma": 1}}

    def __post_init__(self) -> None:
        require_choice("base", self.base, BASES)

    @property
    def description(self) -> str:  # type: ignore[override]
        return f"{self.base} accelerated failure time"

    @property
    def guess_base(self) -> int:
        return BASES[self.base]

    def unit(self, guess: Guess) -> float:
        return max(guess.spread, 1.0) if self.base == "exponential" else guess.spread

    def default_priors(self, guess: Guess) -> dict[str, PriorLike]:
        sigma = 1.0 if self.base == "exponential" else Prior("HalfStudentT", nu=3, sigma=2.5 * guess.scale)
        return {"Intercept": level_prior(guess.level, 5.0 * self.unit(guess)), "sigma": sigma}

    def build(self, scope: Scope, guess: Guess, shift: Any) -> Law:
        if self.base == "exponential" and scope.prior("sigma") != 1.0:
            raise ValueError("The exponential fixes sigma at 1. Use 'weibull' to give sigma a prior.")
        return LocationScale((scope.level("Intercept", shift), scope.positive("sigma")), BASES[self.base])

    def law(self, scope: Scope, draws: Draws) -> Law:
        return LocationScale((draws[scope.name("Intercept")], draws[scope.name("sigma")]), BASES[self.base])

    def start(self, scope: Scope, guess: Guess, rng: np.random.Generator) -> dict[str, Any]:
        return dict(
            zip((scope.level_name("Intercept"), scope.name("sigma")), scattered(guess, rng), strict=True)
        )

    def error_sampler(self, scope: Scope, jumps: str) -> ErrorSampler:
        if self.base != "lognormal":
            return super().error_sampler(scope, jumps)
        sd = scope.name("sigma")
        return NormalError(scope.level_name("Intercept"), sd, encoded(sd, scope.prior("sigma"))[0])
