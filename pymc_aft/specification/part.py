"""One time that a model describes: its family, the linear predictors that enter it, and what was seen."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from pymc_aft.distributions import Law
from pymc_aft.distributions.law import log_time
from pymc_aft.families import Family
from pymc_aft.families.pilot_fit import Guess
from pymc_aft.families.scope import Scope
from pymc_aft.formula import Predictors, Response
from pymc_aft.formula.separation import Separation
from pymc_aft.kernels.linear import CoefficientPrior
from pymc_aft.priors import Prior, PriorLike, Priors, normal_moments
from pymc_aft.samplers.regression import NotConjugateError, Regression
from pymc_aft.specification.linear_predictor import LinearPredictor, Link
from pymc_aft.support.arrays import Integers


@dataclass(frozen=True)
class Part:
    family: Family
    location: LinearPredictor
    response: Response  # for the delay of a doubly censored model, a rough stand-in
    guess: Guess
    scope: Scope

    @classmethod
    def of(cls, family: Family, design: Predictors, response: Response, guess: Guess, scope: Scope) -> Self:
        ratio = "hazard_ratio" if family.proportional_hazards else "time_ratio"
        link = Link(ratio, family.unit(guess), family.conversion(guess))
        return cls(family, LinearPredictor(scope, design, link, family.level, guess), response, guess, scope)

    @property
    def prefix(self) -> str:
        return self.scope.prefix

    @property
    def predictors(self) -> Predictors:
        return self.location.design

    @property
    def linear_predictors(self) -> tuple[LinearPredictor, ...]:
        return (self.location,)

    def changed(self, change: Callable[[LinearPredictor], LinearPredictor]) -> Self:
        """With each linear predictor changed."""
        return replace(self, location=change(self.location))

    def for_data(self, data: Any, need_groups: bool = False) -> Self:
        """With the covariates and groups of other rows; for None, with its own."""
        return self if data is None else self.changed(lambda each: each.for_data(data, need_groups))

    @property
    def prior_names(self) -> list[str]:
        own = map(self.scope.name, self.family.default_priors(self.guess))
        return [*own, *(name for each in self.linear_predictors for name in each.prior_names)]

    def resolve_priors(self, given: Priors) -> dict[str, PriorLike]:
        """Those given, and defaults for what they leave open, by full name."""
        name = self.scope.name
        defaults = self.family.default_priors(self.guess)
        own = {name(short): given.get(name(short), prior) for short, prior in defaults.items()}
        if not self.location.design.intercept:
            if self.family.level != "Intercept" or given.get(name("Intercept"), 0.0) != 0.0:
                raise ValueError(
                    f"This model has an intercept of its own ({name(self.family.level)}). "
                    "Remove '0 +' or '- 1' from the formula."
                )
            own[name("Intercept")] = 0.0
        priors: dict[str, PriorLike] = {}
        for predictor in self.linear_predictors:
            priors |= predictor.resolve_priors(given, own)
        return priors | own

    def build(self) -> tuple[Law, dict[str, Any]]:
        """Add the variables to the current model. Returns the law, and each predictor without effects."""
        location, shift = self.location.build()
        return self.family.build(self.scope, self.guess, shift), {self.location.prefix: location}

    def start(self, rng: np.random.Generator) -> dict[str, Any]:
        start = self.family.start(self.scope, self.guess, rng)
        for predictor in self.linear_predictors:
            start = start | predictor.start(rng)
        return start

    def regression(self, order: Integers, jumps: str, separations: Sequence[Separation]) -> Regression:
        """This part for the Gibbs sampler, with its rows in the given order."""
        error = self.family.error_sampler(self.scope, jumps)
        predictor = self.location
        name, free, means, sds = predictor.normal
        level = self.scope.prior(predictor.level)
        moments = normal_moments(level)
        if moments is None or not isinstance(level, Prior) or free.size < np.isnan(predictor.fixed).sum():
            raise NotConjugateError(
                f"it needs plain Normal priors on {self.scope.name(predictor.level)} and the coefficients"
            )
        known = np.nan_to_num(predictor.fixed)
        anchor = predictor.centre * (not level.at_means)
        prior = CoefficientPrior(
            means, sds**-2.0, anchor[free], float(moments[0] + anchor @ known), float(moments[1] ** -2.0)
        )
        design = predictor.design.matrix[order] - predictor.centre
        offset = predictor.design.offset[order] + design @ known
        bounds = log_time(self.response.lower[order]), log_time(self.response.upper[order])
        places = np.argsort(order)
        separated = [(places[each.rows], each.slopes) for each in separations]
        return Regression(design[:, free], offset, bounds, prior, error, name, separated)
