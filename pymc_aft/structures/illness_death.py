"""Illness that is seen only at visits, and death, which may come with or without it."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from pymc_aft.distributions.nodes import NodeRule, Nodes
from pymc_aft.distributions.products import Product, window
from pymc_aft.families import Draws, Family
from pymc_aft.formula import Design, Response
from pymc_aft.formula.text.parameters import EVENT
from pymc_aft.observations import Observations
from pymc_aft.structures.base import Censor, Drawn, FollowUp, Laws, Seen
from pymc_aft.structures.in_turn import delays, stretches
from pymc_aft.structures.several_events import SeveralEvents, censored_at, middles
from pymc_aft.support.arguments import require_choice
from pymc_aft.support.arrays import Floats
from pymc_aft.support.messages import refuse_rows

DEATH, AFTER = "death", "after"
CLOCKS = ("forward", "reset")


@dataclass(frozen=True)
class IllnessDeath(SeveralEvents):
    """The main formula is the illness. `death` has the response of every death, and the terms of one without
    illness. `after` has the terms of death after illness, whose time runs from the origin or from the
    illness.
    """

    death: str
    after: str
    clock: str = "forward"

    def __post_init__(self) -> None:
        require_choice("clock", self.clock, CLOCKS)

    @property
    def description(self) -> str:  # type: ignore[override]
        return "illness and death" + ", with the clock reset at illness" * self.is_reset

    @property
    def is_reset(self) -> bool:
        return self.clock == "reset"

    @property
    def formulas(self) -> Mapping[str, str]:
        return {DEATH: self.death, AFTER: self.after}

    @property
    def names(self) -> list[str]:
        return [EVENT, DEATH, AFTER]

    @property
    def exits(self) -> list[str]:
        return [EVENT, DEATH]

    @property
    def states(self) -> list[str]:
        return ["well", "ill", "dead"]

    @property
    def conditioned(self) -> list[str]:
        return [] if self.is_reset else [AFTER]

    @property
    def arguments(self) -> dict[str, Any]:
        return {"death": self.death, "after": self.after, "clock": self.clock}

    def start_of(self, name: str) -> str | None:
        return "illness" if name == AFTER and self.is_reset else None

    def read(self, seen: Seen, frame: pd.DataFrame) -> Seen:
        ill, dead = seen[EVENT], seen[DEATH]
        self.refuse_truncation(ill)
        if ill.unit != dead.unit:
            raise ValueError(
                f"Only one of {ill.label} and {dead.label} holds durations. Give both on the same clock."
            )
        illness, exits = ill.as_recorded(), dead.as_recorded()
        last = np.where(np.isinf(exits.upper), exits.lower, exits.upper)
        is_late = np.isfinite(ill.upper) & (np.where(ill.step > 0, ill.lower, ill.upper) > last)
        is_late |= (illness.lower == illness.upper) & (illness.upper > last)
        remedy = "Both are on the same clock, and nobody is seen after the exit: correct the times."
        for mask, problem in (
            (last < ill.entry, f"The exit {dead.label} is before the entry"),
            (
                is_late & np.isfinite(dead.upper),
                f"The illness {ill.label} is found after the death {dead.label}",
            ),
            (is_late, f"The illness {ill.label} is found after the exit {dead.label}"),
            (
                illness.lower > last,
                f"The last visit without illness, in {ill.label}, is after the exit {dead.label}",
            ),
        ):
            refuse_rows(frame.index, mask, problem, remedy)
        refuse_rows(
            frame.index,
            (dead.upper <= ill.entry)
            | (self.is_reset & (ill.lower == ill.upper) & (ill.upper == dead.upper)),
            f"The death {dead.label} comes at the very time of the entry" + " or the illness" * self.is_reset,
            "If the times were rounded, pass their step as resolution=. Otherwise correct them.",
        )
        return {EVENT: ill, DEATH: replace(dead, lower=np.maximum(dead.lower, ill.entry), entry=ill.entry)}

    def transitions(self, seen: Seen) -> Seen:
        """As if each illness came in the middle of its window, and nobody had fallen ill unseen."""
        ill, dead = seen[EVENT], seen[DEATH]
        is_ill = np.isfinite(ill.upper)
        onsets = middles(replace(ill, upper=np.where(is_ill, np.minimum(ill.upper, dead.upper), np.inf)))
        shift = onsets * self.is_reset
        after = replace(
            dead,
            lower=np.maximum(dead.lower, onsets) - shift,
            upper=np.where(is_ill, dead.upper - shift, np.inf),
            entry=np.where(is_ill, onsets, np.maximum(dead.lower, onsets)) - shift,
            step=dead.step * is_ill,
            label="Death after illness",
        ).without_round_off()
        return {DEATH: censored_at(dead, onsets, ~is_ill, "Death without illness"), AFTER: after}

    def check(self, design: Design, families: Mapping[str, Family]) -> None:
        super().check(design, families)
        if design.subjects:
            raise ValueError(
                "death= takes one row a subject, because an unseen illness may lie in any stretch of a path. "
                "Leave out subject=, and use the covariates as they stood at entry."
            )

    def stand_in(self, design: Design, name: str) -> tuple[Response, float]:
        rows, origin = super().stand_in(design, name)
        if name != AFTER:
            return rows, origin
        at_risk = rows.weights * (np.isfinite(rows.upper) | (rows.lower > rows.entry))
        rows = (
            replace(rows, weight=at_risk)
            if at_risk.any()
            else replace(design.responses[DEATH], label=rows.label)
        )
        return rows, origin * (not self.is_reset)

    def resolved(self, design: Design, rule: NodeRule) -> Self:
        """Short times from illness to death are the ones that visits miss, so the pilot fit has too few."""
        after = rule.scales[AFTER]._replace(widest=1.0 * self.is_reset)
        return replace(self, rule=replace(rule, scales={**rule.scales, AFTER: after}))

    def describe(self, design: Design) -> dict[str, str]:
        is_ill, is_dead = (np.isfinite(design.responses[name].upper) for name in (EVENT, DEATH))
        histories = {
            "seen ill and died": is_ill & is_dead,
            "seen ill and alive at the end": is_ill & ~is_dead,
            "died without being seen ill": ~is_ill & is_dead,
            "neither": ~is_ill & ~is_dead,
        }
        return {"Histories": ", ".join(f"{mask.sum():,} {label}" for label, mask in histories.items())}

    def _on_one_clock(
        self, ill: Observations, dead: Observations
    ) -> Iterator[tuple[Nodes, Observations, Any]]:
        for rows, lower, upper, is_within in stretches(ill, dead):
            nodes = self.rule.nodes(rows, lower, upper, self.names)
            start = nodes.time if is_within else dead.lower[nodes.rows]
            yield nodes, window(start, dead.upper[nodes.rows], nodes.time), 1.0

    def _through_illness(self, ill: Observations, dead: Observations, rows: Any) -> Iterator[Product]:
        """Falling ill in these rows' finite windows, while alive, and then dying in the later ones."""
        found = (
            delays(self.rule, ill, dead, self.exits, AFTER)
            if self.is_reset
            else self._on_one_clock(ill, dead)
        )
        for nodes, after, factor in found:
            windows = {EVENT: nodes.window, DEATH: window(nodes.time), AFTER: after}
            yield Product(windows, factor * nodes.weight, rows[nodes.rows])

    def products(self, seen: Seen) -> list[Product]:
        ill, dead = seen[EVENT], seen[DEATH]
        is_ill, is_dead = np.isfinite(ill.upper), np.isfinite(dead.upper)
        latest = np.where(is_ill, ill.upper, np.where(is_dead, dead.upper, dead.lower))
        possible, died_well = np.flatnonzero(is_ill | (ill.lower < latest)), np.flatnonzero(is_dead & ~is_ill)
        earliest = np.maximum(dead.lower, ill.lower)
        return [
            Product(self.staying(dead.lower), ~is_ill & ~is_dead),
            self.leaving(DEATH, died_well, earliest[died_well], dead.upper[died_well]),
            *self._through_illness(window(ill.lower, latest).take(possible), dead.take(possible), possible),
        ]

    def blocks(self, edges: Floats) -> list[list[Product]]:
        """Also being ill at each cell's end.

        On one clock: newly so, and an earlier patient's surviving it.
        """
        cells, alive = np.arange(edges.size - 1), window(edges[1:], np.full(edges.size - 1, np.inf))
        since = np.full(cells.size, edges[0]) if self.is_reset else edges[:-1]
        ill = list(self._through_illness(window(since, edges[1:]), alive, cells))
        carried = [] if self.is_reset else [[Product({AFTER: window(edges[1:], entry=edges[:-1])})]]
        return [*super().blocks(edges), ill, *carried]

    def assembled(self, blocks: Floats, is_incidence: bool) -> Floats:
        (fell_ill, died_well), scales = self._entered(blocks)
        ill = blocks[3]
        if not self.is_reset:
            ill = np.ascontiguousarray(np.moveaxis(ill * scales, -1, 0))
            for cell in range(1, len(ill)):
                ill[cell] += ill[cell - 1] * blocks[4, ..., cell]
            ill = np.moveaxis(ill, 0, -1)
        ill = np.minimum(ill, fell_ill)
        dead = died_well + (fell_ill - ill)
        return np.array([np.ones(ill.shape), fell_ill, dead] if is_incidence else [blocks[0], ill, dead])

    def random(self, laws: Laws, entry: Any, limit: Any, rng: np.random.Generator) -> dict[str, Floats]:
        """The illness of someone who dies without it never comes."""
        illness, death = (laws[name].random(rng, entry) for name in self.exits)
        is_ill = illness < death
        onsets = np.where(is_ill, illness, 0.0)
        after = onsets + laws[AFTER].random(rng) if self.is_reset else laws[AFTER].random(rng, onsets)
        after = np.maximum(after, np.nextafter(onsets, np.inf))
        return {DEATH: np.where(is_ill, after, death), EVENT: np.where(is_ill, illness, np.inf)}

    def followed(self, name: str, drawn: Drawn, follow_up: FollowUp) -> FollowUp:
        """A death is known to the day, and ends the visits."""
        if name == DEATH:
            return follow_up._replace(visits=None)
        return follow_up._replace(end=np.minimum(follow_up.end, drawn[DEATH]))

    def plainly_seen(self, name: str, seen: Seen) -> Response:
        if name == EVENT:
            raise ValueError(
                "Death hides some illnesses, so their times cannot be compared with replicates row by row. "
                "Pass part='death', or use aft.predictive_check."
            )
        return super().plainly_seen(name, seen)

    def as_checked(self, name: str, seen: Seen, complete: Callable[[], Floats]) -> list[Response]:
        """The visits that death prevented are unknown, so the illness is checked on completed data."""
        if name != EVENT:
            return super().as_checked(name, seen, complete)
        lower, upper = np.exp(complete()[1:3])
        times = np.maximum(middles(window(lower, upper)), seen[EVENT].entry)
        return [
            replace(seen[EVENT], lower=own, upper=np.where(is_ill, own, np.inf), step=0.0)
            for own, is_ill in zip(times, np.isfinite(upper), strict=True)
        ]

    def replicate(
        self, name: str, drawn: Drawn, draw: Draws, seen: Seen, censor: Censor, rng: np.random.Generator
    ) -> Observations:
        dead = censor(seen[DEATH], drawn[DEATH])
        if name == DEATH:
            return dead
        times = np.minimum(drawn[EVENT], middles(dead))
        return replace(dead, lower=times, upper=np.where(times == drawn[EVENT], times, np.inf), step=0.0)
