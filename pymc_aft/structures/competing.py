"""Competing risks: the first of several events, with its cause if that is known."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from pymc_aft.distributions.products import Product
from pymc_aft.families import Draws
from pymc_aft.formula import Design, Response
from pymc_aft.formula.text.parameters import EVENT
from pymc_aft.formula.times.causes import FREE, UNKNOWN, cause_codes, part_names
from pymc_aft.observations import Observations
from pymc_aft.structures.base import Censor, Drawn, Laws, Seen
from pymc_aft.structures.several_events import SeveralEvents, censored_at, middles
from pymc_aft.support.arrays import Floats

CAUSE = "cause"  # each row's position among the causes, in a response's extras and in a draw


@dataclass(frozen=True)
class CompetingRisks(SeveralEvents):
    """`column` labels each event with one of `causes`. Each cause has the right-hand side `terms`."""

    column: str
    causes: tuple[Any, ...]
    terms: str
    description = "competing risks"

    @property
    def names(self) -> list[str]:
        return part_names(self.causes)

    @property
    def formulas(self) -> Mapping[str, str]:
        return dict.fromkeys(self.names, f"~ {self.terms}")

    @property
    def exits(self) -> list[str]:
        return self.names

    @property
    def states(self) -> list[str]:
        return [FREE, *map(str, self.causes)]

    @property
    def arguments(self) -> dict[str, Any]:
        return {"cause": self.column, "causes": list(self.causes)}

    def part_named(self, label: Any) -> str:
        if label in self.names or (label == EVENT and EVENT not in self.causes):
            return label
        return dict(zip(self.states[1:], self.names, strict=True)).get(str(label), label)

    def read(self, seen: Seen, frame: pd.DataFrame) -> Seen:
        rows = seen[EVENT]
        self.refuse_truncation(rows)
        codes = cause_codes(frame[self.column], self.causes, np.isfinite(rows.upper))
        return {EVENT: replace(rows, extras={**rows.extras, CAUSE: codes})}

    def transitions(self, seen: Seen) -> Seen:
        rows = seen[EVENT]
        times = middles(rows.as_recorded())
        return {
            name: censored_at(rows, times, rows.extras[CAUSE] == code, f"The cause {cause!r}")
            for code, (name, cause) in enumerate(zip(self.names, self.causes, strict=True))
        }

    def describe(self, design: Design) -> dict[str, str]:
        rows = design.response
        codes = rows.extras[CAUSE][np.isfinite(rows.upper)]
        counts = [f"{np.sum(codes == code):,} {cause}" for code, cause in enumerate(self.causes)]
        counts += [f"{np.sum(codes == UNKNOWN):,} of unknown cause"] * bool(np.any(codes == UNKNOWN))
        return {"Histories": ", ".join([*counts, f"{np.isinf(rows.upper).sum():,} without an event"])}

    def products(self, seen: Seen) -> list[Product]:
        rows = seen[EVENT]

        def windows(mask: np.ndarray) -> tuple[Any, Floats, Floats]:
            return np.flatnonzero(mask), rows.lower[mask], rows.upper[mask]

        has_event, codes = np.isfinite(rows.upper), rows.extras[CAUSE]
        return [
            Product(self.staying(rows.lower), ~has_event),
            *(self.leaving(name, *windows(codes == code)) for code, name in enumerate(self.names)),
            *self.leaving_at_all(*windows(has_event & (codes == UNKNOWN))),
        ]

    def random(self, laws: Laws, entry: Any, limit: Any, rng: np.random.Generator) -> dict[str, Any]:
        times = np.array([laws[name].random(rng, entry) for name in self.names])
        return {EVENT: times.min(axis=0), CAUSE: times.argmin(axis=0)}

    def labels(self, drawn: Drawn) -> dict[str, Any]:
        return {self.column: np.array(self.causes, dtype=object)[drawn[CAUSE]]}

    def why_unseen(self, design: Design, name: str) -> str | None:
        return None if name == EVENT else "The other causes hide when this one would have come"

    def _of_a_cause(self, name: str, rows: Any, codes: Floats) -> Any:
        """Another event censors it at the last time without any. Data and replicates are treated alike."""
        is_own = np.isfinite(rows.upper) & (codes == self.names.index(name))
        return replace(rows, upper=np.where(is_own, rows.upper, np.inf), step=rows.step * is_own)

    def as_checked(self, name: str, seen: Seen, complete: Callable[[], Floats]) -> list[Response]:
        rows = seen[EVENT]
        if name == EVENT:
            return [rows]
        return [self._of_a_cause(name, rows, rows.extras[CAUSE])]

    def replicate(
        self, name: str, drawn: Drawn, draw: Draws, seen: Seen, censor: Censor, rng: np.random.Generator
    ) -> Observations:
        own = seen[EVENT]
        rows, has_event = censor(own, drawn[EVENT]), np.isfinite(own.upper)
        if name == EVENT:
            return rows
        unknown = (
            own.weights @ (has_event & (own.extras[CAUSE] == UNKNOWN)) / max(own.weights @ has_event, 1e-300)
        )
        return self._of_a_cause(
            name, rows, np.where(rng.random(has_event.size) < unknown, UNKNOWN, drawn[CAUSE])
        )
