"""One formula's right-hand side as a list of terms, and the one place where they are summed."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from pymc_aft.distributions.law import CURE, SHAPE, SIGMA
from pymc_aft.effects import Effects
from pymc_aft.families import Draws
from pymc_aft.families.scope import Scope
from pymc_aft.formula import Grouping, Predictors
from pymc_aft.priors import Prior, PriorLike, Priors
from pymc_aft.support.arrays import Floats
from pymc_aft.terms import Addend, Context, Form, Term, kinds_of_term
from pymc_aft.terms.base import Curved, Link

# One sd of a covariate may well double a scale, or multiply the odds of a cure by ten.
LINKS = {
    SIGMA: Link("sigma_ratio", 0.5, 1.0, 2.0),
    SHAPE: Link("shape_ratio", 0.5, 1.0, 2.0),
    CURE: Link("odds_ratio", 1.0, 1.0, 2.5),
}
_CURE_LEVEL = Prior("Normal", mu=0, sigma=1.5, at_means=True)  # nearly uniform on the probability


@dataclass(frozen=True, eq=False)
class LinearPredictor:
    """Its variables carry the prefix of its `scope`, as in `onset_beta`.

    A cure has an intercept of its own. The others' belong to the family. `design` is of the rows that it is
    for, which may be new, and `context` of those that were fitted.
    """

    context: Context
    terms: tuple[Term, ...]
    design: Predictors
    effects: tuple[Effects, ...] = ()

    @classmethod
    def of(cls, context: Context) -> Self:
        terms = tuple(term for kind in kinds_of_term() for term in kind.found_in(context))
        return cls(context, terms, context.design)

    @property
    def scope(self) -> Scope:
        return self.context.scope

    @property
    def prefix(self) -> str:
        return self.scope.prefix

    @property
    def parameter(self) -> str:
        return self.context.parameter

    @property
    def link(self) -> Link:
        return self.context.link

    @property
    def level(self) -> str:
        return self.context.level

    @property
    def own_levels(self) -> list[str]:
        """The name of its own intercept, if it has one."""
        return [self.level] * (self.parameter == CURE)

    def with_effects(self, effects: tuple[Effects, ...]) -> Self:
        """With those of a model's effects that enter this predictor."""
        own = tuple(each for each in effects if any(member.prefix == self.prefix for member in each.members))
        return replace(self, effects=own, terms=tuple(term.with_effects(own) for term in self.terms))

    def for_data(self, data: Any, need_groups: bool = False) -> Self:
        return replace(self, design=self.design.for_data(data, need_groups=need_groups))

    @cached_property
    def form(self) -> Form:
        """The sum of the terms', without its own intercept."""
        forms = [term.form(self.design) for term in self.terms]
        return Form(
            sum(each.offset for each in forms),
            tuple(addend for each in forms for addend in each.addends),
            tuple(grouping for each in forms for grouping in each.groupings),
            {name: values for each in forms for name, values in each.inputs.items()},
            tuple(lookup for each in forms for lookup in each.lookups),
            next((each.unknown for each in forms if each.unknown is not None), None),
        )

    @property
    def groups(self) -> list[tuple[Effects, Grouping]]:
        """Each distribution of effects, with the rows' groups."""
        groupings = {grouping.name: grouping for grouping in self.form.groupings}
        return [(each, groupings[each.grouping.name]) for each in self.effects]

    def effects_name(self, grouping: Grouping) -> str:
        return self.scope.name(f"b_{grouping.name}")

    @property
    def is_centred(self) -> bool:
        return self.context.is_centred and (self.parameter not in (SIGMA, SHAPE) or bool(self.form.addends))

    def centre(self, addend: Addend) -> Floats:
        """The row of an addend's matrix at which the intercept is sampled."""
        return np.broadcast_to(addend.centre, addend.matrix.shape[1]) * self.is_centred

    def shift(self, values: Mapping[str, Any]) -> Any:
        """What centring takes from the predictor, for draws or for the variables of a PyMC model."""
        centres = ((each.name, self.centre(each)) for each in self.form.addends)
        return sum(((centre * values[name]).sum(axis=-1) for name, centre in centres if centre.any()), 0.0)

    def sampled_addends(self) -> Iterator[tuple[str, Floats]]:
        """Each variable that the samplers multiply by a centred matrix, its own intercept among them."""
        for each in self.form.addends:
            yield each.name, each.matrix - self.centre(each)
        for _ in self.own_levels:
            yield self.scope.level_name("Intercept"), np.ones((self.form.offset.size, 1))

    def graph(self, model: pm.Model) -> Any:
        """At centred covariates, with those of its effects that the model has."""
        value = pt.as_tensor_variable(self.form.offset)
        for name, matrix in self.sampled_addends():
            value = pt.dot(matrix, pt.atleast_1d(model[name])) + value
        for lookup in self.form.lookups:
            value += model[lookup.name][lookup.entries]
        if term := self.unknown_term:
            value += term.sampled(self.design, model)
        for _, grouping in self.groups:
            if (name := self.effects_name(grouping)) in model.named_vars:
                for column, covariate in enumerate(grouping.matrix.T):
                    each = model[name][:, column][grouping.index]
                    value += each if (covariate == 1).all() else each * covariate
        return value

    def without_effects(self, draws: Draws, count: int, rows: Any = slice(None)) -> Floats:
        """For `count` draws, shape (draws, rows)."""
        value = np.tile(self.form.offset[rows], (count, 1))
        for name in self.own_levels:
            value += draws[name][:, None]
        # Column by column, because a matrix product's rounding depends on which other rows are present.
        for each in self.form.addends:
            for column, covariate in enumerate(each.matrix[rows].T):
                value += draws[each.name][:, column, None] * covariate
        for lookup in self.form.lookups:
            value += draws[lookup.name].take(lookup.entries[rows], axis=1)
        if (term := self.unknown_term) and self.has_unknown(rows):
            value += term.expected(self.design, draws, rows)[0]
        return value

    @cached_property
    def unknown_term(self) -> Term | None:
        """The one term that leaves some rows' predictor unknown, if there is any."""
        if self.form.unknown is None:
            return None
        return next(term for term in self.terms if term.form(self.design).unknown is not None)

    def has_unknown(self, rows: Any) -> bool:
        return self.form.unknown is not None and bool(self.form.unknown[rows].any())

    def variance(self, draws: Draws, rows: Any) -> Floats:
        """Of the predictor about `without_effects`, shape (draws, rows), where it `has_unknown`."""
        assert self.unknown_term is not None
        return self.unknown_term.expected(self.design, draws, rows)[1]

    def _merged(self, read: Callable[[Term], Mapping[str, Any]], what: str) -> dict[str, Any]:
        merged: dict[str, Any] = {}
        for term in self.terms:
            own = read(term)
            if shared := sorted(own.keys() & merged.keys()):
                raise ValueError(f"{term.label} and an earlier term both have {what} named {shared[0]!r}.")
            merged |= own
        return merged

    @property
    def prior_names(self) -> list[str]:
        return [*(name for term in self.terms for name in term.prior_names), *self.own_levels]

    def resolve_priors(self, given: Priors, taken: Priors) -> dict[str, PriorLike]:
        """`taken` are the family's own."""
        priors = self._merged(lambda term: term.resolve_priors(given, taken), "a prior")
        for name in self.own_levels:
            priors[name] = given.get(name, _CURE_LEVEL if self.design.intercept else 0.0)
        return priors

    def build(self) -> Any:
        """Add its variables, but for the effects, to the current model. Returns their `shift`."""
        for term in self.terms:
            term.build()
        shift = self.shift(pm.modelcontext(None).named_vars)
        if self.own_levels:
            self.scope.level("Intercept", shift)
        return shift

    def start(self, rng: np.random.Generator) -> dict[str, Any]:
        start = self._merged(lambda term: term.start(rng), "a variable")
        if self.own_levels:
            pilot = self.context.pilot
            start[self.scope.level_name("Intercept")] = np.asarray(rng.normal(pilot.level, pilot.scale))
        return start

    @property
    def summarised(self) -> list[str]:
        """The full names of its identified variables."""
        return [
            *self.own_levels,
            *(self.scope.name(short) for term in self.terms for short in term.summarised),
        ]

    @property
    def ratios(self) -> dict[str, str]:
        """See `Term.ratios`."""
        return self._merged(lambda term: term.ratios, "a ratio")

    @property
    def curves(self) -> dict[str, Curved]:
        """See `Term.curves`."""
        return self._merged(lambda term: term.curves, "a curve")

    def describe(self) -> dict[str, str]:
        return self._merged(lambda term: term.describe(), "a line")
