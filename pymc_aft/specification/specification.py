"""A model's description with nothing left open, and its two readings: a PyMC graph and a Gibbs sweep."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm

from pymc_aft.distributions import CensoredTime, DoublyCensoredTime
from pymc_aft.distributions.law import CURE, LOCATION
from pymc_aft.effects import Effects, Member, bind_effects
from pymc_aft.families import Family
from pymc_aft.families.pilot_fit import quick_fit, quick_fit_of_uncured
from pymc_aft.families.scope import Scope
from pymc_aft.formula import Design, Response
from pymc_aft.formula.text.parameters import ONSET, PARAMETERS
from pymc_aft.formula.times.spells import Spells
from pymc_aft.observations.heaps import measure_ties
from pymc_aft.priors import Priors, as_prior
from pymc_aft.samplers.doubly_censored.onset import HiddenOnsets
from pymc_aft.samplers.linear_block import Membership
from pymc_aft.samplers.regression import NotConjugateError
from pymc_aft.samplers.sweep import Sweep
from pymc_aft.specification.combinations import require_fitting, require_onset
from pymc_aft.specification.linear_predictor import LinearPredictor
from pymc_aft.specification.part import Part
from pymc_aft.support.arrays import Floats, Integers
from pymc_aft.support.messages import suggest

OBSERVED = "event_time"


def _rough_delays(onset: Response, event: Response) -> Response:
    """The delays that would follow if each onset lay in the middle of its window."""
    last = np.minimum(onset.upper, event.upper)
    middle = np.where(np.isinf(last), onset.lower, 0.5 * (onset.lower + last))
    lower = np.maximum(event.lower - middle, 0.0)
    limit = event.limit - middle if event.is_limited else np.inf
    return replace(event, lower=lower, upper=event.upper - middle, limit=limit)


@dataclass(frozen=True)
class Specification:
    design: Design
    parts: tuple[Part, ...]  # the onset's first, if there is one
    effects: tuple[Effects, ...]
    priors: Priors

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
        pieces = [("", family, design.predictors, design.response, origin)]
        if design.onset_response is not None and design.onset_predictors is not None:
            require_onset(family)
            require_onset(onset_family)
            pieces = [
                (ONSET, onset_family, design.onset_predictors, design.onset_response, origin),
                ("", family, design.predictors, _rough_delays(design.onset_response, design.response), 0.0),
            ]
        given = {name: as_prior(name, prior) for name, prior in priors.items()}
        resolved: dict[str, Any] = {}  # Every scope reads it, and it is complete on return.
        parts, members = [], []
        spells = Spells.single(design.response) if design.is_legacy else design.spells
        for prefix, own, predictors, response, start in pieces:
            others = {
                name: design.parameters[prefix + name]
                for name in PARAMETERS
                if prefix + name in design.parameters
            }
            require_fitting(own, predictors, others, replace(response, limit=design.response.limit))
            own = own.resolved(replace(response, has_cure=CURE in others), start)
            pilot = quick_fit_of_uncured if CURE in others else quick_fit
            guess = pilot(own.guess_base, predictors.matrix, predictors.offset, response, spells)
            if design.rounding.asked is not None:
                guess = replace(guess, ties=measure_ties(response))
            parts.append(
                Part.of(own, predictors, others, response, spells, guess, Scope(resolved, prefix, start))
            )
            resolved |= parts[-1].resolve_priors(given)
            parts[-1].warn_if_tied_to_zero()
            for predictor in parts[-1].linear_predictors:
                about = own, predictor.link.unit, predictor.parameter, spells.shares
                members += [Member(predictor.prefix, each, *about) for each in predictor.design.groupings]
        bound = tuple(bind_effects(effects, members))
        for term in bound:
            resolved |= term.resolve_priors(given)
        known = [name for owners in (parts, bound) for each in owners for name in each.prior_names]
        for name in given:
            if name not in known:
                raise ValueError(f"This model has no prior named {name!r}.{suggest(str(name), known)}")
        return cls(design, tuple(parts), (), resolved).with_effects(bound)

    def with_effects(self, effects: tuple[Effects, ...]) -> "Specification":
        parts = tuple(part.changed(lambda each: each.with_effects(effects)) for part in self.parts)
        return replace(self, parts=parts, effects=effects)

    @property
    def linear_predictors(self) -> list[LinearPredictor]:
        """One for each formula, the onset's first."""
        return [each for part in self.parts for each in part.linear_predictors]

    @property
    def observations(self) -> list[Response]:
        """What was seen of each row's event, after that of its onset if it has one."""
        return [each for each in (self.design.onset_response, self.design.response) if each is not None]

    @cached_property
    def bounds(self) -> Floats:
        """Each row's lower and upper bound, after those of its onset if it has one."""
        return np.column_stack([bound for each in self.observations for bound in (each.lower, each.upper)])

    @cached_property
    def row_labels(self) -> np.ndarray:
        return row_labels(self.design.data.index, self.design.rows)

    @property
    def can_collapse(self) -> bool:
        is_plain = len(self.linear_predictors) == 1 and not self.parts[0].known_inputs()
        return is_plain and len(self.effects) == 1 and self.effects[0].can_collapse(self.design.response)

    def build(self, collapsed: bool = False) -> pm.Model:
        """The joint distribution; if `collapsed`, the posterior with the effects integrated out."""
        labels = ["onset_lower", "onset_upper", "lower", "upper"][-self.bounds.shape[1] :]
        with pm.Model(coords={"row": self.row_labels, "bound": labels}) as model:
            laws = []
            values: dict[str, Any] = {}  # of the linear predictors, by prefix
            for part in self.parts:
                law, own = part.build()
                laws.append(law)
                values |= own
            rows = self.design.response
            if collapsed:
                pm.Potential(OBSERVED, self.effects[0].collapse(self.priors, laws[0], values[""], rows))
                return model
            for term in self.effects:
                for member, effects in zip(term.members, term.build(self.priors), strict=True):
                    for column, covariate in enumerate(member.grouping.matrix.T):
                        each = effects[:, column][member.grouping.index]
                        values[member.prefix] += each if (covariate == 1).all() else each * covariate
            inputs = [
                {each.parameter: values[each.prefix] for each in part.linear_predictors}
                | part.known_inputs(True)
                for part in self.parts
            ]
            placed = [
                each for law, own in zip(laws, inputs, strict=True) for each in (law, own.pop(LOCATION))
            ]
            options = {
                "observed": self.bounds,
                "dims": ("row", "bound"),
                "limit": rows.limit,
                "weight": rows.weight,
            }
            if len(laws) > 1:
                steps = [each.step for each in self.observations]
                DoublyCensoredTime(OBSERVED, *placed, steps=steps, inputs=inputs, **options)
            else:
                entry = rows.entry if rows.entry.any() else 0.0
                CensoredTime(OBSERVED, *placed, entry, step=rows.step, inputs=inputs[0], **options)
        return model

    def start(self, rng: np.random.Generator) -> dict[str, Any]:
        starts = [
            *(part.start(rng) for part in self.parts),
            *(term.start(self.priors, rng) for term in self.effects),
        ]
        return {name: value for start in starts for name, value in start.items()}

    @cached_property
    def sweep_order(self) -> Integers:
        """The rows as a sweep holds them, cluster by cluster of the finest grouping."""
        finest = max(self.effects, key=lambda term: len(term.grouping.levels), default=None)
        return np.argsort(finest.grouping.index, kind="stable") if finest else np.arange(len(self.bounds))

    def sweep(self, jumps: str = "independent") -> Sweep:
        """The compiled Gibbs sampler. Raises `NotConjugateError` if there is none for this model."""
        rows = self.design.response
        obstacles = {
            "delayed entry": rows.entry.any(),
            "right truncation": rows.is_limited,
            "weighting": rows.is_weighted,
            **{f"a formula for {name}": True for name in self.design.parameters},
        }
        for obstacle in filter(obstacles.get, obstacles):
            raise NotConjugateError(f"{obstacle} undoes its conjugacy")
        order = self.sweep_order
        regressions = {
            part.prefix: part.regression(order, jumps, self.design.separations[part.prefix == ONSET])
            for part in self.parts
        }
        blocks = []
        for term in self.effects:
            groupings = [(regressions[member.prefix], member.grouping) for member in term.members]
            blocks.append(
                term.sampler(
                    self.priors, [Membership(r, g.index[order], g.matrix[order]) for r, g in groupings]
                )
            )
        windows = (
            HiddenOnsets(regressions[ONSET], regressions[""], self.bounds[order])
            if ONSET in regressions
            else None
        )
        return Sweep(list(regressions.values()), blocks, windows)


def row_labels(index: pd.Index, positions: np.ndarray) -> np.ndarray:
    """The user's index where it can label a stored dimension, and otherwise the rows' positions."""
    if index.is_unique and index.inferred_type in ("integer", "string") and not index.hasnans:
        return np.asarray(index.tolist())
    return positions
