"""One time that a model describes: its family, the linear predictors that enter it, and what was seen."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy import special

from pymc_aft.distributions import Law
from pymc_aft.distributions.law import CURE, LOCATION
from pymc_aft.distributions.nodes import TimeScale
from pymc_aft.families import Draws, Family
from pymc_aft.families.pilot_fit import Guess, flat_guess
from pymc_aft.families.scope import Scope
from pymc_aft.formula import Predictors, Response
from pymc_aft.formula.times.spells import Spells
from pymc_aft.priors import Prior, PriorLike, Priors
from pymc_aft.specification.linear_predictor import LINKS, LinearPredictor
from pymc_aft.specification.typical import OUTSIDE, REMOTE, AtTheMeans, far_from_zero, rescaled
from pymc_aft.support.arrays import Floats
from pymc_aft.support.messages import describe_values, warn_user
from pymc_aft.terms.base import Context, Link


def _of_parameter(parameter: str, design: Predictors, main: Context, censored: float) -> Context:
    """`censored` is the weight of the spells that end without an event."""
    scope, weights = Scope(main.scope.priors, main.scope.name(f"{parameter}_")), main.weights
    level = main.scope.name(next(iter(main.family.scaled.get(parameter, [parameter]))))
    start = 0.0
    if parameter == CURE:  # Chains start with half of the censored rows cured.
        level = scope.name("Intercept")
        start = special.logit((1.0 + censored) / (2.0 + 2.0 * weights.sum()))
    pilot = flat_guess(design.matrix, weights, start)
    return Context(
        scope, design, weights, parameter, main.family, LINKS[parameter], level, pilot, main.neighbours
    )


@dataclass(frozen=True)
class Part:
    name: str
    family: Family
    linear_predictors: tuple[LinearPredictor, ...]  # the location's first
    response: Response  # a rough stand-in, where the structure does not show this time by itself
    guess: Guess
    scope: Scope

    @classmethod
    def of(
        cls,
        name: str,
        family: Family,
        designs: Mapping[str, Predictors],
        response: Response,
        spells: Spells,
        guess: Guess,
        scope: Scope,
        neighbours: Mapping[str, Any],
    ) -> Self:
        """`designs` are its formulas, by parameter."""
        link = Link(family.ratio, family.unit(guess), family.conversion(guess))
        level = scope.name(family.level)
        main = Context(
            scope, designs[LOCATION], spells.shares, LOCATION, family, link, level, guess, neighbours
        )
        censored = float(spells.standing @ np.isinf(response.upper))
        others = [_of_parameter(*each, main, censored) for each in designs.items() if each[0] != LOCATION]
        predictors = tuple(map(LinearPredictor.of, [main, *others]))
        for term in predictors[0].terms:
            scope = term.told_to_family(scope)
        return cls(name, family, predictors, response, guess, scope)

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

    @cached_property
    def is_remote(self) -> bool:
        """Whether a scale or a shape has a covariate that is nowhere near zero."""
        return any(far_from_zero(each.context, REMOTE) for each in self.rescaling)

    def at_the_means(self, draws: Draws) -> tuple[Draws, dict[str, Floats]]:
        """The draws with typical scales and shapes, and what that takes from each of their predictors."""
        shifts = {each.parameter: each.shift(draws) for each in self.rescaling}
        shifts = {parameter: shift for parameter, shift in shifts.items() if np.ndim(shift)}
        return (AtTheMeans(draws, self.family, self.scope, shifts) if shifts else draws), shifts

    def warn_if_tied_to_zero(self) -> None:
        """Where a scale or a shape is fixed, or has its prior, at covariates that no row is near."""
        for each in self.linear_predictors[1:]:
            if each.is_centred or each.parameter == CURE:
                continue
            has_prior = isinstance(self.scope.priors.get(each.level), Prior)
            if names := far_from_zero(each.context, REMOTE if has_prior else OUTSIDE):
                tie = f"The prior on {each.level} holds" if has_prior else f"This model fixes {each.level}"
                warn_user(
                    f"{tie} at a value of zero for {describe_values(names)}, which is outside the data. So "
                    f"{each.prefix}beta must also bridge that gap, and may even take the wrong sign. Centre "
                    "the covariate, as in center(x)" + ", or give the prior at_means=True" * has_prior + "."
                )

    def known_inputs(self, centred: bool = False) -> dict[str, Floats]:
        """What the rows bring to the law beside the predictors; `centred` as for the graph."""
        if not centred:
            return dict(self.location.form.inputs)
        return {
            name: each
            for term in self.location.terms
            for name, each in term.sampled_inputs(self.predictors).items()
        }

    def distinguishing(self, effects: str = "fitted") -> list[np.ndarray]:
        """Columns that are equal in rows that must predict alike, with these effects as in `predict`."""
        columns: list[np.ndarray] = [
            column for each in self.known_inputs().values() for column in each.reshape(len(each), -1).T
        ]
        for form in (each.form for each in self.linear_predictors):
            columns += [form.offset, *(column for each in form.addends for column in each.matrix.T)]
            columns += [each.entries for each in form.lookups]
            if form.unknown is not None:  # Each such row has its own missing values.
                columns.append(form.unknown * np.arange(1, form.unknown.size + 1))
            for grouping in form.groupings if effects != "zero" else ():
                columns += [*grouping.matrix.T, *[grouping.index] * (effects == "fitted")]
        return columns

    @property
    def time_scale(self) -> TimeScale:
        guess = self.guess
        early = guess.level - np.sqrt(max(guess.spread**2 - guess.scale**2, 0.0))
        return TimeScale(
            float(early), guess.scale, tuple(each - self.scope.origin for each in self.family.kinks)
        )

    @property
    def ending(self) -> Sequence["Part"]:
        """The parts of whose times its own is the first."""
        return (self,)

    def changed(self, change: Callable[[LinearPredictor], LinearPredictor]) -> Self:
        """With each linear predictor changed."""
        return replace(self, linear_predictors=tuple(map(change, self.linear_predictors)))

    def for_data(self, data: Any, need_groups: bool = False) -> Self:
        """With the covariates and groups of other rows; for None, with its own."""
        return self if data is None else self.changed(lambda each: each.for_data(data, need_groups))

    def _default_priors(self) -> dict[str, PriorLike]:
        """The family's, by full name. That of a parameter with covariates is at their means."""
        present = {term.function for term in self.location.terms}
        absent = tuple(f"{function}_" for function in self.family.special_terms if function not in present)
        defaults = {
            self.scope.name(short): prior
            for short, prior in self.family.default_priors(self.guess).items()
            if not short.startswith(absent)
        }
        for each in self.linear_predictors[1:]:
            if each.form.addends and isinstance(prior := defaults.get(each.level), Prior):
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

    def build(self) -> Law:
        """Add its variables, but for the effects, to the current model."""
        shifts = [each.build() for each in self.linear_predictors]
        law = self.family.build(self.sampled_scope, self.guess, shifts[0])
        for predictor, shift in zip(self.linear_predictors, shifts, strict=True):
            if predictor in self.rescaling:
                self._record_at_zero(predictor.parameter, shift)
        return law

    def inputs(self, model: pm.Model) -> dict[str, Any]:
        """What the rows bring to the law that `build` returned, the location among it."""
        return {each.parameter: each.graph(model) for each in self.linear_predictors} | self.known_inputs(
            True
        )

    def start(self, rng: np.random.Generator) -> dict[str, Any]:
        start = self.family.start(self.sampled_scope, self.guess, rng)
        for predictor in self.linear_predictors:
            start = start | predictor.start(rng)
        return start

    @property
    def summarised(self) -> list[str]:
        """The full names of its identified variables."""
        names = [*self.location.summarised, *map(self.scope.name, self.family.summarised)]
        if self.is_remote:
            names += [self.sampled_scope.name(short) for short in self.family.summarised]
        names += [name for each in self.linear_predictors[1:] for name in each.summarised]
        return list(dict.fromkeys(names))
