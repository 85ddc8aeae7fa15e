"""Choosing, from the tuning draws alone, how many sweeps make a draw and how effort is divided."""

from collections.abc import Sequence

import numpy as np

from pymc_aft.samplers.regression import Sampler
from pymc_aft.samplers.sweep import Sweep
from pymc_aft.support.arrays import Floats

# Draws per effective draw that tuning aims for in the slowest quantity.
_TARGET = 4.0
_FIRST_SWEEPS = 4
_BUDGET = 80_000  # Tuning lets a draw sweep no more rows than this.
# The windows end at these shares of the tuning draws. The first is only warm-up.
_WINDOWS = (0.1, 0.2, 0.35, 0.6, 1.0)


def autocorrelation_times(draws: Floats) -> Floats:
    """For each column, from ranks, by Geyer's initial monotone sequence. A constant column gets 1."""
    size = len(draws) // 2 * 2
    ordered = np.sort(draws[:size], axis=0)
    ranks = np.column_stack([np.searchsorted(a, b) for a, b in zip(ordered.T, draws[:size].T, strict=True)])
    spectrum = np.fft.rfft(ranks - ranks.mean(axis=0), 2 * size, axis=0)
    covariances = np.fft.irfft(np.abs(spectrum) ** 2, axis=0)[:size]
    pairs = (covariances[0::2] + covariances[1::2]) / np.maximum(covariances[0], 1e-300)
    return np.maximum(2.0 * np.maximum(np.minimum.accumulate(pairs, axis=0), 0.0).sum(axis=0) - 1.0, 1.0)


class Pace:
    def __init__(self, sweep: Sweep, tune: int, sweeps: int | None) -> None:
        self.sweep, self.fixed = sweep, sweeps is not None
        self.fewest = max(error.fewest_sweeps for error in sweep.errors)
        self.sweeps = sweeps or max(self.fewest, _FIRST_SWEEPS // self._effort)
        self.ends = [round(share * tune) for share in _WINDOWS]
        self.records: list[list[list[float]]] = []
        self.drawn = 0
        for sampler in sweep.samplers:
            sampler.start_tuning(tune * self.sweeps)

    @property
    def _effort(self) -> int:
        return max(error.effort for error in self.sweep.errors)

    def record(self) -> None:
        """Call after each tuning draw."""
        self.drawn += 1
        if self.drawn <= self.ends[0]:
            return
        sweep = self.sweep
        groups: list[Sequence[Sampler]] = [
            *([error] for error in sweep.errors),
            sweep.regressions,
            sweep.blocks,
        ]
        self.records.append(
            [[0.0, *(value for each in group for value in each.monitor())] for group in groups]
        )
        if self.drawn in self.ends and len(self.records) >= 20:
            self._adjust()

    def _adjust(self) -> None:
        *own, coefficients, spreads = (
            float(autocorrelation_times(np.array(each)).max()) for each in zip(*self.records, strict=True)
        )
        self.records = []
        rest = max(coefficients, spreads)
        if self.drawn < self.ends[-1]:
            for error, time in zip(self.sweep.errors, own, strict=True):
                error.rebalance(time / rest)
            for block in self.sweep.blocks:
                block.rebalance(coefficients / spreads)
        if not self.fixed:
            # One excursion can inflate a window's estimate, and nothing follows the last to correct it.
            most = 5.0 if self.drawn < self.ends[-1] else 1.5
            wanted = self.sweeps * np.clip(max(*own, rest) / _TARGET, 0.7, most)
            work = sum(each.offset.size for each in self.sweep.regressions)
            affordable = np.clip(_BUDGET // work, _FIRST_SWEEPS, 100) // self._effort
            self.sweeps = int(min(max(np.ceil(wanted), self.fewest), affordable))
