"""Doubly censored times: an onset, and an event that follows it after a delay."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from pymc_aft.distributions import DoublyCensoredTime, Law
from pymc_aft.distributions.conditioning import in_turn_log_likelihood
from pymc_aft.distributions.law import LOCATION, Inputs, log_time
from pymc_aft.distributions.onset import OnsetIntegral
from pymc_aft.distributions.predictive.in_turn import random_in_turn
from pymc_aft.distributions.products import Combination, Product, window
from pymc_aft.families import Draws, Family
from pymc_aft.formula import Design, Response
from pymc_aft.formula.text.parameters import EVENT, ONSET
from pymc_aft.observations import Observations
from pymc_aft.samplers.doubly_censored.onset import HiddenOnsets
from pymc_aft.samplers.regression import Regression
from pymc_aft.structures.base import Laws, Seen, Structure
from pymc_aft.structures.in_turn import delays, midpoint_delays
from pymc_aft.structures.sum_of_products import SumOfProducts
from pymc_aft.support.arrays import Floats
from pymc_aft.support.messages import warn_user

_INTEGRALS = 2048  # over the onset, at a time


def _integrals(laws: Laws, bounds: list[Any]) -> Iterator[OnsetIntegral]:
    """Those of some rows in some draws, flattened, a block at a time."""
    onset, delay, table = (
        laws[ONSET].flat(),
        laws[EVENT].flat(),
        np.column_stack(np.broadcast_arrays(*bounds)),
    )
    for at in np.split(np.arange(onset.draw.size), range(_INTEGRALS, onset.draw.size, _INTEGRALS)):
        yield OnsetIntegral(onset.take(at), delay.take(at), table[at % len(table)])


def _random(laws: Laws, entry: Any, limit: Any, rng: np.random.Generator) -> dict[str, Floats]:
    return dict(
        zip((ONSET, EVENT), random_in_turn([laws[ONSET], laws[EVENT]], entry, limit, rng), strict=True)
    )


@dataclass(frozen=True)
class OnsetOnNodes(SumOfProducts):
    """The likelihood of `AfterOnset` with its integral on fixed nodes, as the compiled NUTS needs it."""

    description = "an onset and a later event"
    random = staticmethod(_random)  # type: ignore[assignment]

    @property
    def names(self) -> list[str]:
        return [ONSET, EVENT]

    def _in_turn(self, onset: Observations, event: Observations, wanted: np.ndarray) -> list[Product]:
        is_open, is_known = np.isinf(event.upper), onset.lower == onset.upper
        # An onset after the last time without an event needs no node, since any delay will do.
        later = np.maximum(onset.lower, event.lower)
        is_later = is_open & wanted & np.where(is_known, onset.lower > event.lower, later < onset.upper)
        last = np.minimum(onset.upper, np.where(is_open, event.lower, event.upper))
        rows = np.flatnonzero(wanted & np.where(is_known, ~is_later, onset.lower < last))
        found = delays(self.rule, window(onset.lower, last).take(rows), event.take(rows), [ONSET], EVENT)
        return [
            Product({ONSET: window(later, onset.upper)}, is_later),
            *(
                Product({ONSET: nodes.window, EVENT: delay}, factor * nodes.weight, rows[nodes.rows])
                for nodes, delay, factor in found
            ),
        ]

    def products(self, seen: Seen) -> list[Product]:
        return self._in_turn(seen[ONSET], seen[EVENT], np.ones(seen[EVENT].lower.size, dtype=bool))

    def selection(self, seen: Seen) -> list[Product]:
        zeros = np.zeros(seen[EVENT].lower.size)
        in_time = window(zeros, seen[EVENT].limit + zeros)
        return self._in_turn(in_time, in_time, np.isfinite(in_time.upper))


@dataclass(frozen=True)
class AfterOnset(Structure):
    """The main formula's bounds are on the calendar, and its part is the delay. `onset` is a formula."""

    onset: str
    description = "an onset and a later event"
    is_dear = True
    has_nodes = True

    @property
    def formulas(self) -> Mapping[str, str]:
        return {ONSET: self.onset}

    @property
    def arguments(self) -> dict[str, Any]:
        return {"onset": self.onset}

    def check(self, design: Design, families: Mapping[str, Family]) -> None:
        for family in families.values():
            if not family.allows_onset:
                raise ValueError(
                    f"A doubly censored model cannot use {family.description}. The nearest that it can are "
                    "'weibull', 'lognormal', 'gengamma', 'mixture' and 'penalized'. With "
                    "onset_family='uniform' the delay can have any family."
                )
        if ONSET not in design.responses:
            raise ValueError(f"onset= needs a response, as in 'Surv(lower, upper) {self.onset}'.")
        for text in self.warnings(design, {}):
            warn_user(text)

    def warnings(self, design: Design, draws: Draws) -> list[str]:
        if not design.response.is_limited:
            return []
        return [
            "Under right truncation the delay depends on the shape that onset_family assumes for the onsets, "
            "and is biased if they follow another, as in a running outbreak. Pass onset_family='uniform', "
            "which assumes nothing of when they come."
        ]

    def stand_in(self, design: Design, name: str) -> tuple[Response, float]:
        onset = design.responses[ONSET]
        return (onset, design.origin) if name == ONSET else (midpoint_delays(onset, design.response), 0.0)

    def with_finer_nodes(self) -> tuple[Structure, Structure]:
        return OnsetOnNodes(rule=self.rule), self

    def observe(
        self, name: str, laws: Mapping[str, Law], inputs: Mapping[str, Inputs], seen: Seen, **options: Any
    ) -> Any:
        others = [dict(inputs[part]) for part in self.names]
        placed = [
            each
            for part, own in zip(self.names, others, strict=True)
            for each in (laws[part], own.pop(LOCATION))
        ]
        options |= {"limit": seen[EVENT].limit, "weight": seen[EVENT].weight}
        steps = [seen[part].step for part in self.names]
        return DoublyCensoredTime(name, *placed, steps=steps, inputs=others, **options)

    def log_likelihood(self, laws: Laws, seen: Seen) -> Floats:
        def integral(bounds: list[Any]) -> Floats:
            blocks = [each.log_likelihood() for each in _integrals(laws, bounds)]
            return np.concatenate(blocks).reshape(laws[EVENT].shape)

        return in_turn_log_likelihood(integral, seen[ONSET], seen[EVENT])

    def random(self, laws: Laws, entry: Any, limit: Any, rng: np.random.Generator) -> dict[str, Floats]:
        return _random(laws, entry, limit, rng)

    def compiled(self, seen: Seen) -> Callable[[slice], Combination]:
        return OnsetOnNodes(rule=self.rule).compiled(seen)

    def require_conjugate(self) -> None:
        """Given either time, the other is an ordinary regression."""

    def hidden_times(self, regressions: Mapping[str, Regression], bounds: Floats) -> HiddenOnsets:
        return HiddenOnsets(regressions[ONSET], regressions[EVENT], bounds)

    def why_unseen(self, design: Design, name: str) -> str | None:
        if name == EVENT:
            return "The time from a censored onset is not seen by itself"
        return "Right truncation of the event selects the onsets too" if design.response.is_limited else None

    def hidden_windows(
        self, name: str, laws: Laws, draws: Draws, seen: Seen, rng: np.random.Generator
    ) -> Floats:
        """The delay's, after an onset drawn among the nodes of the rule that gives the row's likelihood."""
        if name == ONSET:
            raise ValueError(
                "Right truncation of the event selects the onsets too, so they have no residuals of their "
                "own. Use aft.predictive_check(model, idata, part='onset')."
            )
        windows = []
        for integral in _integrals(
            laws, [end for part in self.names for end in (seen[part].lower, seen[part].upper)]
        ):
            terms = integral.terms()
            scores = integral.log_terms(terms) + rng.gumbel(size=terms.owner.size)
            best = np.lexsort((scores, terms.owner))[np.cumsum(np.bincount(terms.owner)) - 1]
            windows.append([terms.delay_lower[best], terms.delay_upper[best], terms.onset_lower[best]])
        found = np.concatenate(windows, axis=1).reshape(3, *laws[EVENT].shape)
        found[2] = np.maximum(log_time(seen[EVENT].limit - np.exp(found[2])), found[1])
        return np.insert(found, 0, -np.inf, axis=0)

    def start_of(self, name: str) -> str | None:
        return ONSET if name == EVENT else None
