"""A model's description with nothing left open, and its two readings: a PyMC graph and a Gibbs sweep."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm

from pymc_aft.distributions import CensoredTime, DoublyCensoredTime
from pymc_aft.effects import Effects, Member, bind_effects
from pymc_aft.families import Family
from pymc_aft.families.pilot_fit import quick_fit
from pymc_aft.families.scope import Scope
from pymc_aft.formula import Design, Response
from pymc_aft.observations.heaps import measure_ties
from pymc_aft.priors import Priors, as_prior
from pymc_aft.samplers.doubly_censored.onset import Windows
from pymc_aft.samplers.linear_block import Membership
from pymc_aft.samplers.regression import NotConjugateError
from pymc_aft.samplers.sweep import Sweep
from pymc_aft.specification.linear_predictor import LinearPredictor
from pymc_aft.specification.part import Part
from pymc_aft.support.arrays import Floats, Integers
from pymc_aft.support.messages import suggest

OBSERVED = "event_time"
ONSET = "onset_"


def _rough_delays(onset: Response, event: Response) -> Response:
    """The delays that would follow if each onset lay in the middle of its window."""
    last = np.minimum(onset.upper, event.upper)
    middle = np.where(np.isinf(last), onset.lower, 0.5 * (onset.lower + last))
    return replace(event, lower=np.maximum(event.lower - middle, 0.0), upper=event.upper - middle)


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
            for each in (family, onset_family):
                if not each.allows_onset:
                    raise ValueError(
                        f"A doubly censored model cannot use {each.description}. The nearest that it can are "
                        "'weibull', 'lognormal', 'mixture' and 'penalized'."
                    )
            pieces = [
                (ONSET, onset_family, design.onset_predictors, design.onset_response, origin),
                ("", family, design.predictors, _rough_delays(design.onset_response, design.response), 0.0),
            ]
        given = {name: as_prior(name, prior) for name, prior in priors.items()}
        resolved: dict[str, Any] = {}  # Every scope reads it, and it is complete on return.
        parts, members = [], []
        for prefix, own, predictors, response, start in pieces:
            own = own.resolved(response, start)
            guess = quick_fit(own.guess_base, predictors.matrix, predictors.offset, response)
            if design.rounding.asked is not None:
                guess = replace(guess, ties=measure_ties(response))
            parts.append(Part.of(own, predictors, response, guess, Scope(resolved, prefix, start)))
            resolved |= parts[-1].resolve_priors(given)
            for predictor in parts[-1].linear_predictors:
                groupings = predictor.design.groupings
                members += [Member(predictor.prefix, each, own, predictor.link.unit) for each in groupings]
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
        return len(self.effects) == 1 and self.effects[0].can_collapse(self.design.response)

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
            options = {"observed": self.bounds, "dims": ("row", "bound")}
            if len(laws) > 1:
                steps = [each.step for each in self.observations]
                DoublyCensoredTime(
                    OBSERVED, laws[0], values[ONSET], laws[1], values[""], steps=steps, **options
                )
            else:
                entry = rows.entry if rows.entry.any() else 0.0
                CensoredTime(OBSERVED, laws[0], values[""], entry, step=rows.step, **options)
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
        if self.design.response.entry.any():
            raise NotConjugateError("delayed entry undoes its conjugacy")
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
            Windows(regressions[ONSET], regressions[""], self.bounds[order]) if ONSET in regressions else None
        )
        return Sweep(list(regressions.values()), blocks, windows)


def row_labels(index: pd.Index, positions: np.ndarray) -> np.ndarray:
    """The user's index where it can label a stored dimension, and otherwise the rows' positions."""
    if index.is_unique and index.inferred_type in ("integer", "string") and not index.hasnans:
        return np.asarray(index.tolist())
    return positions
