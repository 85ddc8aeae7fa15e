"""A model's description with nothing left open, and its readings as a PyMC graph and as a Gibbs sweep."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm

from pymc_aft.distributions.law import CURE, LOCATION
from pymc_aft.distributions.nodes import NodeRule
from pymc_aft.effects import Effects, Member, bind_effects
from pymc_aft.families import Family
from pymc_aft.families.pilot_fit import quick_fit, quick_fit_of_uncured
from pymc_aft.families.scope import Scope
from pymc_aft.formula import Design, Response
from pymc_aft.formula.design.external import joined_rows
from pymc_aft.formula.frames import row_labels
from pymc_aft.formula.text.parameters import EVENT, ONSET, PARAMETERS, prefix_of
from pymc_aft.formula.times.response import ALIKE
from pymc_aft.formula.times.spells import Spells
from pymc_aft.observations.heaps import measure_ties
from pymc_aft.priors import Priors, as_prior
from pymc_aft.samplers.hamiltonian.parameters import EXTERNAL
from pymc_aft.samplers.linear_block import Membership
from pymc_aft.samplers.regression import NotConjugateError
from pymc_aft.samplers.sweep import Sweep
from pymc_aft.specification.combinations import require_fitting, require_one_imputation
from pymc_aft.specification.conjugate import regression
from pymc_aft.specification.linear_predictor import LinearPredictor
from pymc_aft.specification.part import Part
from pymc_aft.specification.whole import Whole
from pymc_aft.structures import AfterOnset, LifeTable, SingleTime, Structure
from pymc_aft.structures.base import Likelihood
from pymc_aft.structures.several_events import SeveralEvents
from pymc_aft.support.arguments import require_choice
from pymc_aft.support.arrays import Floats, Integers, distinct
from pymc_aft.support.messages import describe_values, suggest
from pymc_aft.support.precision import require_double_precision
from pymc_aft.terms import SpatialEffects

OBSERVED = "event_time"
# With fewer rows the pilot fits are rougher and the posterior wider, so integrals get up to so many more
# nodes.
_MANY_ROWS, _MOST_BONUS = 1000, 3.0
_MOST_NODES = 16
_KEPT = 4  # sets of rows whose likelihood stays prepared


def _part(design: Design, structure: Structure, name: str, family: Family, priors: Priors) -> Part:
    prefix, predictors = prefix_of(name), design.parts[name].predictors
    others = {
        each: design.parameters[prefix + each] for each in PARAMETERS if prefix + each in design.parameters
    }
    response, start = structure.stand_in(design, name)
    require_fitting(family, others, design.response)
    reach = design.external.response.last_time if design.external else 0.0
    family = family.resolved(replace(response, has_cure=CURE in others, reach=reach), start)
    spells = Spells.single(response) if design.is_legacy else design.spells
    if np.any(left_out := response.weights < design.response.weights):  # They are never at its risk.
        spells = spells.scaled((~left_out).astype(float))
    pilot = quick_fit_of_uncured if CURE in others else quick_fit
    guess = pilot(family.guess_base, predictors.matrix, predictors.offset, response, spells)
    if design.rounding.asked is not None:
        guess = replace(guess, ties=measure_ties(response))
    designs = {LOCATION: predictors, **others}
    return Part.of(
        name, family, designs, response, spells, guess, Scope(priors, prefix, start), design.neighbours
    )


def _rule(design: Design, parts: tuple[Part, ...], nodes: float) -> NodeRule:
    if not isinstance(nodes, Real) or isinstance(nodes, bool) or not 0 < nodes <= _MOST_NODES:
        raise ValueError(
            f"nodes multiplies the usual number, so it is above 0 and at most {_MOST_NODES}, not {nodes!r}."
        )
    bonus = np.clip(np.sqrt(_MANY_ROWS / design.spells.standing.sum()), 1.0, _MOST_BONUS)
    scales = {part.name: part.time_scale for part in parts}
    return NodeRule(scales, float(nodes * bonus), any(part.family.flexible for part in parts))


def _members(predictor: LinearPredictor) -> list[Member]:
    about = predictor.context.family, predictor.link.unit, predictor.parameter, predictor.context.weights
    return [Member(predictor.prefix, each, *about) for each in predictor.form.groupings]


@dataclass(frozen=True)
class Specification:
    design: Design
    parts: tuple[Part, ...]  # in the order of the structure's names
    effects: tuple[Effects, ...]
    priors: Priors
    structure: Structure = field(default_factory=SingleTime)

    @classmethod
    def assemble(
        cls,
        design: Design,
        structure: Structure,
        families: Mapping[str, Family],
        effects: Any,
        priors: Mapping[str, Any],
        nodes: float = 1.0,
    ) -> "Specification":
        """`families` are by part."""
        structure.check(design, families)
        require_one_imputation(design, structure.names, structure.description)
        given = {name: as_prior(name, prior) for name, prior in priors.items()}
        resolved: dict[str, Any] = {}  # Every scope reads it, and it is complete on return.
        parts = tuple(_part(design, structure, name, families[name], resolved) for name in structure.names)
        for part in parts:
            resolved |= part.resolve_priors(given)
            part.warn_if_tied_to_zero()
        members = [member for part in parts for each in part.linear_predictors for member in _members(each)]
        bound = tuple(bind_effects(effects, members))
        for term in bound:
            resolved |= term.resolve_priors(given)
        structure.check_effects(bound)
        structure = structure.resolved(design, _rule(design, parts, nodes))
        resolved |= (own := structure.resolve_priors(design, given))
        known = [*(name for owners in (parts, bound) for each in owners for name in each.prior_names), *own]
        for name in given:
            if name not in known:
                raise ValueError(f"This model has no prior named {name!r}.{suggest(str(name), known)}")
        return cls(design, parts, (), resolved, structure).with_effects(bound)

    @classmethod
    def of(
        cls,
        design: Design,
        family: Family,
        onset_family: Family,
        effects: Any,
        origin: float,
        priors: Mapping[str, Any],
    ) -> "Specification":
        """`assemble` for a design that `build_design` made with or without `onset=`."""
        structure = AfterOnset(design.parts[ONSET].formula) if ONSET in design.parts else SingleTime()
        families = {name: onset_family if name == ONSET else family for name in structure.names}
        return cls.assemble(replace(design, origin=origin), structure, families, effects, priors)

    def with_effects(self, effects: tuple[Effects, ...]) -> "Specification":
        parts = tuple(part.changed(lambda each: each.with_effects(effects)) for part in self.parts)
        return replace(self, parts=parts, effects=effects)

    def part(self, name: str) -> Part:
        named, name = {part.name: part for part in self.parts}, self.structure.part_named(name)
        if name == ONSET and name not in named:
            raise ValueError(
                "part='onset' needs a doubly censored model, built with onset= and a family for it."
            )
        if name == EVENT and name not in named:
            raise ValueError(
                f"This model has a law for each of {describe_values(named, 20)}. Choose one with part=."
            )
        require_choice("part", name, sorted(named))
        return named[name]

    def asked(self, name: str | None) -> Part:
        """What an answer is about. Without a name, the main formula's part, or several events together."""
        structure, named = self.structure, {part.name: part for part in self.parts}
        is_whole = name is None or (structure.part_named(name) == EVENT and EVENT not in named)
        if is_whole and isinstance(structure, SeveralEvents):
            return Whole.joining(named, structure, max(self.observations, key=lambda each: each.last_time))
        return self.part(EVENT if name is None else name)

    @property
    def origin(self) -> float:
        return self.design.origin

    @property
    def background(self) -> LifeTable | None:
        return self.structure.arguments.get("background")

    @property
    def main(self) -> Part:
        """The main formula's part, or the first of several that share it."""
        return self.part(EVENT if EVENT in self.structure.names else self.structure.names[0])

    @property
    def sole_part(self) -> Part | None:
        """The part whose time is all that is observed, if the structure has one."""
        return self.part(self.structure.sole) if self.structure.sole else None

    @property
    def linear_predictors(self) -> list[LinearPredictor]:
        """One for each formula, part by part."""
        return [each for part in self.parts for each in part.linear_predictors]

    @property
    def spatial_terms(self) -> list[SpatialEffects]:
        return [
            term for each in self.linear_predictors for term in each.terms if isinstance(term, SpatialEffects)
        ]

    @property
    def integrable_effects(self) -> list[Effects]:
        """Those of which each cluster is known from the study's own rows alone, or from none of them."""
        shared = self.design.external.shared if self.design.external else ()
        return [term for term in self.effects if term.grouping.name not in shared]

    @cached_property
    def seen(self) -> dict[str, Response]:
        """What was seen of each row, by the formula in which it is the response. The main one is last."""
        responses = self.design.responses
        seen = {name: responses[name] for name in (*self.structure.formulas, EVENT) if name in responses}
        if not isinstance(self.structure, SingleTime):
            alike = distinct([column for part in self.parts for column in part.distinguishing()])[1]
            seen[EVENT] = replace(seen[EVENT], extras={**seen[EVENT].extras, ALIKE: alike})
        return seen

    def _of_rows(self, data: pd.DataFrame, response: Response) -> "Specification":
        parts = tuple(part.for_data(data, need_groups=True) for part in self.parts)
        return replace(self, design=self.design.of_rows(data, response), parts=parts)

    @cached_property
    def outside(self) -> "Specification | None":
        """That of the rows which `external=` stands for."""
        external = self.design.external
        return None if external is None else self._of_rows(external.data, external.response)

    def with_outside(self) -> "Specification":
        """With those rows after the study's own, as a sampler takes them."""
        if (external := self.design.external) is None:
            return self
        data = joined_rows(self.design.data, external.data)
        return self._of_rows(data, self.design.response.followed_by(external.response))

    def likelihood(self, rows: Any = slice(None)) -> Likelihood:
        """That of some rows. The last few are kept, since preparing one may cost more than a call."""
        kept = vars(self).setdefault("_prepared", {})
        key = repr(rows) if isinstance(rows, slice) else np.asarray(rows).tobytes()
        found = kept.pop(key, None) or self.structure.likelihood(
            {name: each.take(rows) for name, each in self.seen.items()}
        )
        kept[key] = found
        for stale in list(kept)[:-_KEPT]:
            kept.pop(stale, None)
        return found

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_prepared"}

    @property
    def observations(self) -> list[Response]:
        return list(self.seen.values())

    @cached_property
    def bounds(self) -> Floats:
        """Each row's lower and upper bound of each response."""
        return np.column_stack([bound for each in self.observations for bound in (each.lower, each.upper)])

    @cached_property
    def row_labels(self) -> np.ndarray:
        return row_labels(self.design.data.index, self.design.rows)

    @property
    def can_collapse(self) -> bool:
        part = self.sole_part
        is_plain = part is not None and len(part.linear_predictors) == 1 and not part.known_inputs()
        is_plain &= not any(each.form.lookups or each.design.gaps for each in self.linear_predictors)
        is_plain &= isinstance(self.structure, SingleTime) and self.design.external is None
        return is_plain and len(self.effects) == 1 and self.effects[0].can_collapse(self.design.response)

    def build(self, collapsed: bool = False) -> pm.Model:
        """The joint distribution; if `collapsed`, the posterior with the effects integrated out."""
        require_double_precision()
        labels = [prefix_of(name) + end for name in self.seen for end in ("lower", "upper")]
        with pm.Model(coords={"row": self.row_labels, "bound": labels}) as model:
            laws = {part.name: part.build() for part in self.parts}
            if collapsed:
                location, rows = self.main.location.graph(model), self.design.response
                pm.Potential(OBSERVED, self.effects[0].collapse(self.priors, laws[EVENT], location, rows))
                return model
            for term in self.effects:
                term.build(self.priors)
            self.structure.build(Scope(self.priors))
            inputs = {part.name: part.inputs(model) for part in self.parts}
            self.structure.observe(
                OBSERVED, laws, inputs, self.seen, observed=self.bounds, dims=("row", "bound")
            )
            if outside := self.outside:
                inputs = {part.name: part.inputs(model) for part in outside.parts}
                pm.Potential(EXTERNAL, self.structure.log_likelihood_graph(laws, inputs, outside.seen).sum())
        return model

    def start(self, rng: np.random.Generator) -> dict[str, Any]:
        starts = [
            *(part.start(rng) for part in self.parts),
            *(term.start(self.priors, rng) for term in self.effects),
            self.structure.start(Scope(self.priors), rng),
        ]
        return {name: value for start in starts for name, value in start.items()}

    @cached_property
    def sweep_order(self) -> Integers:
        """The rows as a sweep holds them, cluster by cluster of the finest grouping."""
        finest = max(self.effects, key=lambda term: len(term.grouping.levels), default=None)
        order = np.argsort(finest.grouping.index, kind="stable") if finest else np.arange(len(self.bounds))
        part = self.sole_part
        return part.family.arranged(order, part.response) if part else order

    def sweep(self, jumps: str = "independent") -> Sweep:
        """The compiled Gibbs sampler. Raises `NotConjugateError` if there is none for this model."""
        rows = self.design.response
        self.structure.require_conjugate()
        obstacles = {
            "delayed entry": rows.entry.any(),
            "right truncation": rows.is_limited,
            "weighting": rows.is_weighted,
            "external evidence": self.design.external is not None,
            **{f"a formula for {name}": True for name in self.design.parameters},
        }
        for obstacle in filter(obstacles.get, obstacles):
            raise NotConjugateError(f"{obstacle} undoes its conjugacy")
        order, designs = self.sweep_order, self.design.parts
        regressions = {
            part.name: regression(part, order, jumps, designs[part.name].separations) for part in self.parts
        }
        hidden = self.structure.hidden_times(regressions, self.bounds[order])
        by_prefix = {prefix_of(name): each for name, each in regressions.items()}
        blocks = []
        for term in self.effects:
            memberships = [
                Membership(by_prefix[each.prefix], each.grouping.index[order], each.grouping.matrix[order])
                for each in term.members
            ]
            blocks.append(term.sampler(self.priors, memberships))
        return Sweep(list(regressions.values()), blocks, hidden)
