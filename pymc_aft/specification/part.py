"""One time that a model describes: its family, the linear predictors that enter it, and what was seen."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy import special

from pymc_aft.distributions import Law
from pymc_aft.distributions.law import CURE, STRATUM, VARYING, log_time
from pymc_aft.families import Draws, Family
from pymc_aft.families.pilot_fit import Guess, flat_guess
from pymc_aft.families.scope import Scope, Varying
from pymc_aft.formula import Predictors, Response
from pymc_aft.formula.separation import Separation
from pymc_aft.formula.times.spells import Spells
from pymc_aft.kernels.gibbs.linear import CoefficientPrior
from pymc_aft.priors import Prior, PriorLike, Priors, normal_moments
from pymc_aft.samplers.regression import NotConjugateError, Regression
from pymc_aft.specification.linear_predictor import LINKS, LinearPredictor, Link
from pymc_aft.specification.typical import AtTheMeans, rescaled
from pymc_aft.support.arrays import Floats, Integers
from pymc_aft.support.messages import describe_values, warn_user

# In sds: zero is outside a covariate's values from the first, and nowhere near them from the second.
OUTSIDE, REMOTE = 0.5, 5.0


def _with_special_terms(scope: Scope, design: Predictors, weights: Floats) -> Scope:
    varying = []
    for column in design.varying:
        values = design.matrix[:, column]
        mean = np.average(values, weights=weights)
        sd = np.sqrt(np.average((values - mean) ** 2, weights=weights))
        varying.append(Varying(design.names[column], float(mean), float(sd)))
    strata = tuple(design.strata.levels.tolist()) if design.strata else ()
    return replace(scope, strata=strata, varying=tuple(varying))


def _of_parameter(
    parameter: str, design: Predictors, family: Family, response: Response, spells: Spells, scope: Scope
) -> LinearPredictor:
    own, weights = Scope(scope.priors, scope.name(f"{parameter}_")), spells.shares
    level = scope.name(next(iter(family.scaled.get(parameter, [parameter]))))
    start = 0.0
    if parameter == CURE:  # Chains start with half of the censored rows cured.
        level = own.name("Intercept")
        censored = weights[np.isinf(response.upper[spells.last])]
        start = special.logit((1.0 + censored.sum()) / (2.0 + 2.0 * weights.sum()))
    pilot = flat_guess(design.matrix, weights, start)
    means = np.average(design.matrix, axis=0, weights=weights)
    return LinearPredictor(own, design, LINKS[parameter], level, pilot, weights, means, parameter)


@dataclass(frozen=True)
class Part:
    family: Family
    linear_predictors: tuple[LinearPredictor, ...]  # the location's first
    response: Response  # for the delay of a doubly censored model, a rough stand-in
    guess: Guess
    scope: Scope
    is_remote: bool = False  # whether a scale or a shape has a covariate that is nowhere near zero

    @classmethod
    def of(
        cls,
        family: Family,
        design: Predictors,
        others: Mapping[str, Predictors],
        response: Response,
        spells: Spells,
        guess: Guess,
        scope: Scope,
    ) -> Self:
        """`others` are the formulas of other parameters."""
        scope = _with_special_terms(scope, design, spells.shares)
        link = Link(family.ratio, family.unit(guess), family.conversion(guess))
        means = np.average(design.matrix, axis=0, weights=spells.shares)
        predictors = [
            LinearPredictor(scope, design, link, scope.name(family.level), guess, spells.shares, means)
        ]
        predictors += [_of_parameter(*each, family, response, spells, scope) for each in others.items()]
        is_remote = any(each.far_from_zero(REMOTE) for each in predictors[1:] if each.parameter != CURE)
        return cls(family, tuple(predictors), response, guess, scope, is_remote)

    @property
    def prefix(self) -> str:
        return self.scope.prefix

    @property
    def location(self) -> LinearPredictor:
        return self.linear_predictors[0]

    @property
    def predictors(self) -> Predictors:
        return self.location.design

    @property
    def parameters(self) -> list[str]:
        """Those that have a linear predictor."""
        return [each.parameter for each in self.linear_predictors]

    @property
    def rescaling(self) -> list[LinearPredictor]:
        """The predictors whose scale or shape is sampled at the means of their covariates."""
        return [
            each
            for each in self.linear_predictors
            if each.is_centred and each.parameter in self.family.scaled
        ]

    @property
    def sampled_scope(self) -> Scope:
        """That of the family's free variables."""
        typical = (short for each in self.rescaling for short in self.family.scaled[each.parameter])
        return replace(self.scope, typical=tuple(typical))

    def at_the_means(self, draws: Draws) -> tuple[Draws, dict[str, Floats]]:
        """The draws with typical scales and shapes, and what that takes from each of their predictors."""
        shifts = {each.parameter: draws[each.scope.name("beta")] @ each.centre for each in self.rescaling}
        return (AtTheMeans(draws, self.family, self.scope, shifts) if shifts else draws), shifts

    def warn_if_tied_to_zero(self) -> None:
        """Where a scale or a shape is fixed, or has its prior, at covariates that no row is near."""
        for each in self.linear_predictors[1:]:
            if each.is_centred or each.parameter == CURE:
                continue
            has_prior = isinstance(self.scope.priors.get(each.level), Prior)
            if names := each.far_from_zero(REMOTE if has_prior else OUTSIDE):
                tie = f"The prior on {each.level} holds" if has_prior else f"This model fixes {each.level}"
                warn_user(
                    f"{tie} at a value of zero for {describe_values(names)}, which is outside the data. So "
                    f"{each.prefix}beta must also bridge that gap, and may even take the wrong sign. Centre "
                    "the covariate, as in center(x)" + ", or give the prior at_means=True" * has_prior + "."
                )

    def known_inputs(self, centred: bool = False) -> dict[str, Floats]:
        """What the rows bring to the law beside the predictors; `centred` as for the graph."""
        design = self.predictors
        inputs = {STRATUM: design.strata.index.astype(float)} if design.strata else {}
        for number, (column, varying) in enumerate(zip(design.varying, self.scope.varying, strict=True)):
            inputs[f"{VARYING}{number}"] = design.matrix[:, column] - centred * varying.centre
        return inputs

    def changed(self, change: Callable[[LinearPredictor], LinearPredictor]) -> Self:
        """With each linear predictor changed."""
        return replace(self, linear_predictors=tuple(map(change, self.linear_predictors)))

    def for_data(self, data: Any, need_groups: bool = False) -> Self:
        """With the covariates and groups of other rows; for None, with its own."""
        return self if data is None else self.changed(lambda each: each.for_data(data, need_groups))

    def _default_priors(self) -> dict[str, PriorLike]:
        """The family's, by full name. That of a parameter with covariates is at their means."""
        defaults = {
            self.scope.name(short): prior
            for short, prior in self.family.default_priors(self.guess).items()
            if self.scope.varying or not short.startswith("tve_")
        }
        for each in self.linear_predictors[1:]:
            if each.design.names and isinstance(prior := defaults.get(each.level), Prior):
                defaults[each.level] = prior.at_the_means()
        return defaults

    @property
    def prior_names(self) -> list[str]:
        return [
            *self._default_priors(),
            *(name for each in self.linear_predictors for name in each.prior_names),
        ]

    def resolve_priors(self, given: Priors) -> dict[str, PriorLike]:
        """Those given, and defaults for what they leave open, by full name."""
        name = self.scope.name
        own = {key: given.get(key, prior) for key, prior in self._default_priors().items()}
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

    def _record_at_zero(self, parameter: str, shift: Any) -> None:
        """From the typical values that are sampled, those at covariates of zero."""
        model, sampled = pm.modelcontext(None), self.sampled_scope
        for short, power in self.family.scaled[parameter].items():
            typical = sampled.name(short)
            pivot = model[sampled.name("Intercept")] if short == self.family.level else 0.0
            value = rescaled(model[typical], pivot, pt.exp(-power * shift))
            self.scope.record(short, value, model.named_vars_to_dims.get(typical))

    def build(self) -> tuple[Law, dict[str, Any]]:
        """Add the variables to the current model. Returns the law, and each predictor without effects."""
        values, shifts = zip(*(each.build() for each in self.linear_predictors), strict=True)
        law = self.family.build(self.sampled_scope, self.guess, shifts[0])
        for predictor, shift in zip(self.linear_predictors, shifts, strict=True):
            if predictor in self.rescaling:
                self._record_at_zero(predictor.parameter, shift)
        return law, {each.prefix: value for each, value in zip(self.linear_predictors, values, strict=True)}

    def start(self, rng: np.random.Generator) -> dict[str, Any]:
        start = self.family.start(self.sampled_scope, self.guess, rng)
        for predictor in self.linear_predictors:
            start = start | predictor.start(rng)
        return start

    def regression(self, order: Integers, jumps: str, separations: Sequence[Separation]) -> Regression:
        """This part for the Gibbs sampler, with its rows in the given order."""
        error = self.family.error_sampler(self.scope, jumps)
        predictor = self.location
        name, free, means, sds = predictor.normal
        level = self.scope.prior(self.family.level)
        moments = normal_moments(level)
        if moments is None or not isinstance(level, Prior) or free.size < np.isnan(predictor.fixed).sum():
            raise NotConjugateError(f"it needs plain Normal priors on {predictor.level} and the coefficients")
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
