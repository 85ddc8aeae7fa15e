"""One pass of the Gibbs sampler over a whole model."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pymc_aft.samplers.doubly_censored.onset import HiddenOnsets
from pymc_aft.samplers.linear_block import LinearBlock, NoEffects
from pymc_aft.samplers.mixture.chain import Values
from pymc_aft.samplers.regression import NotConjugateError, Regression, Sampler
from pymc_aft.support.workers import Workers


class Sweep:
    """One regression, or two joined by `windows`, with a block for each grouping."""

    def __init__(
        self,
        regressions: Sequence[Regression],
        blocks: Sequence[LinearBlock] = (),
        windows: HiddenOnsets | None = None,
    ) -> None:
        grouped = [member[0] for block in blocks for member in block.members]
        self.regressions = list(regressions)
        self.windows = windows
        self.blocks = [*blocks, *(NoEffects(each) for each in regressions if each not in grouped)]
        self.errors = [regression.error for regression in regressions]
        self.starts_lean = all(error.starts_lean for error in self.errors) and windows is None
        self.terms = [term for regression in regressions for term in regression.terms]
        self.samplers: list[Sampler] = [*self.errors, *regressions, *self.blocks, *self.terms]
        if any(term.changes_design for term in self.terms) and any(
            each.copies_design for each in self.samplers
        ):
            raise NotConjugateError("its penalized mixture has no update beside missing covariates")
        self.tallies = {name: each for sampler in self.samplers for name, each in sampler.tallies.items()}

    def start(self, values: Values, rng: np.random.Generator, threads: int = 1) -> None:
        workers = Workers(threads)
        self._reset_tallies()
        for regression in self.regressions:
            regression.start(values, rng, workers)
        for block in self.blocks:
            block.start(values, rng)
        for term in self.terms:
            term.start(values, rng)
        for regression in self.regressions:
            regression.locate()
        if self.windows:
            self.windows.start(rng)

    def run(self, gain: float = 0.0) -> None:
        """While `gain` is positive, proposals adapt."""
        if self.windows:
            self.windows.trade()
        for regression in self.regressions:
            if self.windows:
                self.windows.confine(regression)
            regression.error.update(gain)
            regression.move_separated()
            for block in self.blocks:
                block.slide(regression, gain)
        for block in self.blocks:
            block.update(gain)
        for term in self.terms:
            term.update()

    def values(self) -> dict[str, Any]:
        return {name: value for sampler in self.samplers for name, value in sampler.values().items()}

    @property
    def statistic_names(self) -> list[str]:
        return [*self.tallies, *(name for sampler in self.samplers for name in sampler.statistic_names)]

    def statistics(self) -> dict[str, float]:
        found = {name: tally.rate for name, tally in self.tallies.items()}
        for sampler in self.samplers:
            found |= sampler.statistics()
        return found

    def _reset_tallies(self) -> None:
        for tally in self.tallies.values():
            tally.reset()

    def stop_tuning(self) -> None:
        """Acceptance rates are counted from here."""
        self._reset_tallies()
        for sampler in self.samplers:
            sampler.stop_tuning()
