"""What becomes of those in the first state at some time, for any laws of the parts."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy import special

from pymc_aft.distributions.interpolation.clocks import coordinates_of
from pymc_aft.distributions.law import log_time
from pymc_aft.distributions.predictive.row_laws import RowLaws
from pymc_aft.distributions.predictive.time_laws import TimeLaws
from pymc_aft.distributions.products import Product, window
from pymc_aft.kernels.laws.combiner import sums_of_cases
from pymc_aft.structures.several_events import SeveralEvents
from pymc_aft.support.arrays import Floats, Integers, distinct

STATE_KINDS = ("state", "incidence", "time_in_state")
# The first state alone: its probability and the density of leaving it, or the time spent there.
FIRST, TIME_IN_FIRST = "first", "time in first"


def parts_needed(structure: SeveralEvents, kind: str) -> list[str]:
    return structure.names if kind in STATE_KINDS else structure.exits


def _distinct_laws(laws: TimeLaws) -> tuple[TimeLaws, Integers]:
    """From laws (draws, members, nodes), those (draws, laws) that differ, and each case's among them."""
    flat = laws.mapped(lambda values: values.reshape(len(values), -1, *values.shape[3:]), laws.draw)
    if not isinstance(flat, RowLaws):
        return flat, np.arange(flat.shape[1])
    mixing = np.random.default_rng(0).uniform(1.0, 2.0, (flat.shape[0], 1))
    first, back = distinct([(each * mixing).sum(axis=0) for each in coordinates_of(flat).values()])
    return flat.mapped(lambda values: values[:, first], flat.draw), back


class _Windows:
    """One part's in some products, each given no event by `given` if the part could have ended that state."""

    def __init__(self, name: str, listed: Sequence[Product], order: Integers, given: float) -> None:
        ends = []
        for product in listed:
            own = product.windows.get(name, window(given))
            ends.append(
                np.broadcast_arrays(own.lower, own.upper, np.maximum(own.entry, given), product.factor)[:3]
            )
        lower, upper, entry = log_time(np.hstack(ends)[:, order])
        self._to_time = np.where(lower == upper, lower, 0.0)
        bounds = np.r_[lower, entry, log_time(given)], np.r_[upper, np.full(order.size + 1, np.inf)]
        first, back = distinct(bounds)
        self._bounds = bounds[0][first], bounds[1][first]
        self._own, self._entry, self._given = back[: order.size], back[order.size : -1], back[-1]

    def probabilities(self, laws: TimeLaws) -> tuple[Floats, Floats]:
        """Shape (draws, laws, products), and the log probability (draws, laws) of reaching `given`."""
        logs = laws.widened().log_probability(*self._bounds)
        with np.errstate(invalid="ignore", over="ignore"):  # No law gives two probabilities of zero a ratio.
            values = np.exp(logs.take(self._own, axis=-1) - logs.take(self._entry, axis=-1) - self._to_time)
        values[~np.isfinite(values)] = 0.0
        return values, logs[..., self._given]


class Flows:
    """One kind of answer at increasing `times`, all after `given`. `fineness` is that of the nodes.

    Time in a state counts exp(-`rate` * t).
    """

    def __init__(
        self,
        structure: SeveralEvents,
        kind: str,
        given: float,
        times: Floats,
        fineness: float,
        rate: float = 0.0,
    ) -> None:
        rule = replace(structure.rule, fineness=fineness, in_cells=False)
        self.structure, self.kind = replace(structure, rule=rule), kind
        edges = np.append(given, times)
        if kind in ("time_in_state", TIME_IN_FIRST):
            onward = [name for name in parts_needed(structure, kind) if structure.start_of(name) is None]
            outer = replace(rule, scales={name: each.of_a_plateau() for name, each in rule.scales.items()})
            nodes = outer.nodes(np.arange(times.size), edges[:-1], times, onward, rate=rate)
            self._firsts = np.searchsorted(nodes.rows, np.arange(times.size))
            lengths = nodes.length * np.exp(-rate * (nodes.time - edges[nodes.rows]))
            spans = np.diff(edges) * special.exprel(-rate * np.diff(edges)) * np.exp(-rate * edges[:-1])
            self._lengths = lengths * (spans / np.bincount(nodes.rows, lengths))[nodes.rows]
            edges = np.append(given, nodes.time)
        self._count, blocks = edges.size - 1, self._blocks(edges)
        listed = [
            (number, each.listed(np.ones(self._count, bool)))
            for number, own in enumerate(blocks)
            for each in own
        ]
        columns = np.concatenate([number * self._count + each.rows for number, each in listed])  # type: ignore[operator]
        order = np.argsort(columns, kind="stable")
        self._starts = np.searchsorted(columns[order], np.arange(len(blocks) * self._count + 1))
        self._factors = np.concatenate([each.factor for _, each in listed])[order]
        self._windows = {
            name: _Windows(name, [each for _, each in listed], order, given * (name in structure.exits))
            for name in parts_needed(structure, kind)
        }

    def _blocks(self, edges: Floats) -> list[list[Product]]:
        structure, times = self.structure, edges[1:]
        if self.kind in STATE_KINDS:
            return structure.blocks(edges)
        density = structure.leaving_at_all(np.arange(times.size), times, times)
        return [[Product(structure.staying(times))], *[density] * (self.kind == FIRST)]

    @property
    def width(self) -> int:
        """The numbers that one case takes."""
        return self._factors.size

    def __call__(self, laws: Mapping[str, TimeLaws], log_weights: Floats) -> Floats:
        """From laws (draws, members, nodes), shape (draws, members, curves, times)."""
        shape = next(iter(laws.values())).shape
        tables, places, count = [], [], 0
        reached = np.zeros(1)  # the log probability of being in the first state at `given`
        for name, windows in self._windows.items():
            own, back = _distinct_laws(laws[name])
            table, survived = windows.probabilities(own)
            tables.append(table)
            places.append(count + back)
            reached = reached + survived[:, back]
            count += table.shape[1]
        sums = sums_of_cases(
            np.concatenate(tables, axis=1), np.column_stack(places), self._factors, self._starts
        )
        values = np.moveaxis(sums.reshape(*shape, -1, self._count), 3, 0)
        if self.kind in STATE_KINDS:
            values = self.structure.assembled(values, self.kind == "incidence")
        if log_weights.size > 1:  # Staying in the first state so far tells of the effects.
            weights = special.softmax(np.maximum(np.reshape(reached, shape), -1e300) + log_weights, axis=-1)
            values = weights[:, :, None] @ values
        values = values[..., 0, :]
        if self.kind in ("time_in_state", TIME_IN_FIRST):
            values = np.cumsum(np.add.reduceat(values * self._lengths, self._firsts, axis=-1), axis=-1)
        return np.moveaxis(values, 0, 2)
