"""Censoring new times in the way that the data were censored.

A row shows only the two visits around its event, so its own schedule cannot be applied to another time.
What the data do identify, if the visits are independent of the event, is the distribution of the window
around any time t. A window W is seen with probability P(the visits make W) * P(T in W), so each of the n
rows' windows has probability 1 / (n P(T in W)) of being the one around a time within it. The Turnbull
estimate supplies P(T in W) without the model, and its self-consistency makes these sum to at most one.

What they leave is the probability that t is seen exactly. In data without exact times it goes to the finite
windows, of which the data may show few or none around t, whereas every earlier right-censored row lends its
own. For right-censored data this draws censoring times from their Kaplan-Meier estimate.

All of it happens on the clock of time since entry. On the data's own clock the rows that can lend a
window would grow in number with t, which would make the choice of window informative.
"""

import numpy as np

from pymc_aft.diagnostics.turnbull import estimate
from pymc_aft.observations import Observations
from pymc_aft.observations.round_off import snapped
from pymc_aft.support.arrays import Floats, Integers


class _WindowTree:
    """Weighted windows `first:stop` of cells. Each is filed under the few dyadic blocks that tile it."""

    def __init__(self, first: Integers, stop: Integers, weights: Floats, cells: int) -> None:
        self.depth = cells.bit_length()
        window, first, stop = np.arange(first.size), first + 2**self.depth, stop + 2**self.depth
        nodes, windows = [], []
        for _ in range(self.depth + 1):
            left, right = (first < stop) & (first % 2 == 1), (first < stop) & (stop % 2 == 1)
            nodes += [first[left], stop[right] - 1]
            windows += [window[left], window[right]]
            first, stop = (first + 1) // 2, stop // 2
        node, window = np.concatenate(nodes), np.concatenate(windows)
        order = np.argsort(node, kind="stable")
        self.windows = window[order]
        self.cumulative = np.append(0.0, np.cumsum(weights[self.windows]))
        self.edges = self.cumulative[np.searchsorted(node[order], np.arange(2 ** (self.depth + 1) + 1))]

    def choose(self, cell: Integers, rng: np.random.Generator) -> tuple[Integers, Floats]:
        """A window around each cell, and the total weight of those around it. At zero there is none."""
        path = (cell[:, None] + 2**self.depth) >> np.arange(self.depth + 1)
        totals = np.cumsum(self.edges[path + 1] - self.edges[path], axis=1)
        level = (totals < (1.0 - rng.random((cell.size, 1))) * totals[:, -1:]).sum(axis=1)
        node = path[np.arange(cell.size), level]
        target = rng.uniform(self.edges[node], self.edges[node + 1])
        position = np.searchsorted(self.cumulative[1:-1], target, side="right")
        return self.windows[position], totals[:, -1]


class Censoring:
    """The censoring of some rows, estimated from their bounds."""

    def __init__(self, lower: Floats, upper: Floats, entry: Floats, weight: Floats | float = 1.0) -> None:
        start, end = snapped([lower - entry, upper - entry], origin=0.0)
        censored = (start < end) & (np.asarray(weight) > 0)
        rows = Observations(start, end, np.full(start.size, -np.inf), weight=weight)
        counted = rows.counted
        self._entry, self._has_exact = entry, bool((counted.lower == counted.upper).any())
        self._lenders = np.column_stack([lower, upper, entry])[censored]
        self._edges = np.unique(np.r_[0.0, counted.lower, counted.upper, np.inf])
        windows = np.array([start, end])[:, censored]
        before, after = estimate(rows).survival(windows)
        first, stop = np.searchsorted(self._edges, windows)
        shares = rows.weights[censored] / rows.weights.sum() / (before - after)
        self._trees = [_WindowTree(first, stop, shares, self._edges.size)] if censored.any() else []
        if not self._has_exact:
            self._trees.append(_WindowTree(first, stop, shares * np.isfinite(windows[1]), self._edges.size))

    def apply(self, times: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """The bounds that might have been recorded, had these been the rows' times."""
        times = np.clip(times, np.nextafter(self._entry, np.inf), np.finfo(float).max)
        cell = np.searchsorted(self._edges, times - self._entry) - 1
        # A time that no window holds is placed between the neighbouring visits.
        bounds = np.array([times, times]) if self._has_exact else self._entry + self._edges[[cell, cell + 1]]
        is_free = np.ones(times.size, bool)
        for tree, least in zip(self._trees, (rng.random(times.size), np.zeros(times.size)), strict=False):
            window, total = tree.choose(cell, rng)
            lower, upper, entry = self._lenders[window].T
            lent = is_free & (total > least)
            bounds = np.where(lent, np.array([lower, upper]) + (self._entry - entry), bounds)
            is_free &= ~lent
        return np.maximum(bounds[0], self._entry), bounds[1]
