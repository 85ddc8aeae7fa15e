"""Doubly censored times: an onset, and an event that follows it after a delay."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, NoReturn

import numpy as np

from pymc_aft.distributions import DoublyCensoredTime, Law
from pymc_aft.distributions.conditioning import in_turn_log_likelihood
from pymc_aft.distributions.law import LOCATION, Inputs, log_time
from pymc_aft.distributions.onset import OnsetIntegral
from pymc_aft.distributions.predictive.row_laws import random_in_turn
from pymc_aft.families import Draws, Family
from pymc_aft.formula import Design, Response
from pymc_aft.formula.text.parameters import EVENT, ONSET
from pymc_aft.samplers.doubly_censored.onset import HiddenOnsets
from pymc_aft.samplers.hamiltonian.tracing import NotCompiledError
from pymc_aft.samplers.regression import Regression
from pymc_aft.structures.base import Laws, Seen, Structure
from pymc_aft.support.arrays import Floats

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


@dataclass(frozen=True)
class AfterOnset(Structure):
    """The main formula's bounds are on the calendar, and its part is the delay. `onset` is a formula."""

    onset: str
    description = "an onset and a later event"
    is_dear = True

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
                    "'weibull', 'lognormal', 'gengamma', 'mixture' and 'penalized'."
                )
        if ONSET not in design.responses:
            raise ValueError(f"onset= needs a response, as in 'Surv(lower, upper) {self.onset}'.")

    def stand_in(self, design: Design, name: str) -> tuple[Response, float]:
        """The delays are those that would follow if each onset lay in the middle of its window."""
        onset, event = design.responses[ONSET], design.response
        if name == ONSET:
            return onset, design.origin
        last = np.minimum(onset.upper, event.upper)
        middle = np.where(np.isinf(last), onset.lower, 0.5 * (onset.lower + last))
        lower = np.maximum(event.lower - middle, 0.0)
        limit = event.limit - middle if event.is_limited else np.inf
        return replace(event, lower=lower, upper=event.upper - middle, limit=limit).without_round_off(), 0.0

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
        times = random_in_turn([laws[part] for part in self.names], entry, limit, rng)
        return dict(zip(self.names, times, strict=True))

    def compiled(self, seen: Seen) -> NoReturn:
        raise NotCompiledError("the likelihood of an onset is an integral")

    def require_conjugate(self) -> None:
        """Given either time, the other is an ordinary regression."""

    def hidden_times(self, regressions: Mapping[str, Regression], bounds: Floats) -> HiddenOnsets:
        return HiddenOnsets(regressions[ONSET], regressions[EVENT], bounds)

    def why_unseen(self, design: Design, name: str) -> str | None:
        if name == EVENT:
            return "The time from a censored onset is not seen by itself"
        return "Right truncation of the event selects the onsets too" if design.response.is_limited else None

    def hidden_windows(self, name: str, laws: Laws, draws: Draws, seen: Seen, rng: np.random.Generator) -> Floats:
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
