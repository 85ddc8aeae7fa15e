"""The pace: how many sweeps make a draw, and how effort is divided, chosen from the tuning draws alone."""

import math
from collections.abc import Sequence

import numpy as np

from pymc_aft.samplers.regression import Sampler
from pymc_aft.samplers.sweep import Sweep
from pymc_aft.support.arrays import Floats

# Draws per effective draw that tuning aims for in the slowest quantity. Its estimate can be half the truth,
# and converged chains with fewer than 800 effective draws often show an R-hat above 1.01.
_TARGET = 2.5
_FEWEST_SWEEPS, _MOST_SWEEPS = 4, 100  # Tuning mostly starts with the former, and no budget allows less.
_LEAN_TARGET = 3.5  # for a sampler that starts lean, whose chains are extended if they fall short
_BUDGET = 80_000  # Tuning lets a draw sweep no more rows than this.
# The factors by which one window may change the sweeps. One excursion can inflate a window's estimate, and
# nothing follows the last window to correct it.
_SHRINK, _GROW, _GROW_AT_LAST = 0.7, 5.0, 1.5
_SHORTEST_WINDOW = 20  # Fewer draws give no autocorrelation worth acting on, and join the next window.
# The windows end at these shares of the tuning draws. The first is only warm-up.
_WINDOWS = (0.1, 0.2, 0.35, 0.6, 1.0)


def autocorrelation_times(draws: Floats) -> Floats:
    """For each column, from ranks, by Geyer's (1992) initial monotone sequence. A constant column gets 1."""
    size = len(draws) // 2 * 2
    ordered = np.sort(draws[:size], axis=0)
    ranks = np.column_stack([np.searchsorted(a, b) for a, b in zip(ordered.T, draws[:size].T, strict=True)])
    spectrum = np.fft.rfft(ranks - ranks.mean(axis=0), 2 * size, axis=0)
    covariances = np.fft.irfft(np.abs(spectrum) ** 2, axis=0)[:size]
    pairs = (covariances[0::2] + covariances[1::2]) / np.maximum(covariances[0], 1e-300)
    monotone = np.maximum(np.minimum.accumulate(pairs, axis=0), 0.0)
    return np.maximum(2.0 * monotone.sum(axis=0) - 1.0, 1.0)


def adaptation_gain(count: int) -> float:
    """Robbins and Monro's: the gains sum to infinity and their squares do not. The first is about a half."""
    return 2.0 / (count + 10.0) ** 0.6


def affordable_sweeps(rows: int) -> int:
    """The most that tuning gives a draw."""
    return int(np.clip(_BUDGET // rows, _FEWEST_SWEEPS, _MOST_SWEEPS))


class Pace:
    """`sweeps` is the number in the next draw. One that is given is kept."""

    def __init__(self, sweep: Sweep, tune: int, sweeps: int | None) -> None:
        self.sweep = sweep
        self.fixed = sweeps is not None
        self.rows = sum(each.offset.size for each in sweep.regressions)
        has_effects = any(block.effects.size for block in sweep.blocks)
        self.sweeps = sweeps or (1 if sweep.starts_lean and not has_effects else _FEWEST_SWEEPS)
        self.ends = [round(share * tune) for share in _WINDOWS]
        self.records: list[list[list[float]]] = []
        self.drawn = 0
        for sampler in sweep.samplers:
            sampler.start_tuning(tune * self.sweeps)

    def record(self) -> None:
        """Call after each tuning draw."""
        self.drawn += 1
        if self.drawn <= self.ends[0]:
            return
        groups: list[Sequence[Sampler]] = [[error] for error in self.sweep.errors]
        groups += [self.sweep.regressions, [*self.sweep.blocks, *self.sweep.terms]]
        # The zero gives a group with nothing to monitor a column.
        self.records.append([sum((each.monitor() for each in group), [0.0]) for group in groups])
        if self.drawn in self.ends and len(self.records) >= _SHORTEST_WINDOW:
            self._adjust()

    def _adjust(self) -> None:
        by_group = map(np.array, zip(*self.records, strict=True))
        *own, coefficients, spreads = (float(autocorrelation_times(draws).max()) for draws in by_group)
        self.records = []
        rest = max(coefficients, spreads)
        if self.drawn < self.ends[-1]:
            for error, time in zip(self.sweep.errors, own, strict=True):
                error.rebalance(time / rest)
        if not self.fixed:
            most = _GROW if self.drawn < self.ends[-1] else _GROW_AT_LAST
            target, whole = (_LEAN_TARGET, round) if self.sweep.starts_lean else (_TARGET, math.ceil)
            wanted = whole(self.sweeps * min(max(max(*own, rest) / target, _SHRINK), most))
            self.sweeps = min(wanted, affordable_sweeps(self.rows))
