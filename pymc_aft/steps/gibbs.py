"""The PyMC step method that runs the compiled Gibbs sampler."""

from typing import Any

import numpy as np
import pymc as pm

from pymc_aft.samplers.pace import Pace, adaptation_gain
from pymc_aft.samplers.sweep import Sweep
from pymc_aft.steps.base import WholeModelStep


class BlockedGibbs(WholeModelStep):
    """Update all of a model's free variables by a `Sweep` that describes the same model.

    Args:
        vars: Ignored; PyMC's step methods all take it.
        sweep: The samplers.
        tune: How many tuning draws `pm.sample` will make.
        sweeps: Sweeps in a draw. By default tuning chooses.
        threads: Threads over the rows of a large model. They do not change the draws.
    """

    name = "blocked_gibbs"

    def __init__(
        self,
        vars: Any = None,
        *,
        sweep: Sweep,
        tune: int,
        sweeps: int | None = None,
        threads: int = 1,
        model: pm.Model | None = None,
        rng: Any = None,
        blocked: bool = True,
    ) -> None:
        held = [name for sampler in sweep.samplers for name in sampler.names]
        self.sweep, self.tuning_draws, self.sweeps, self.threads = sweep, tune, sweeps, threads
        self.take_over(pm.modelcontext(model), held, ["sweeps", *sweep.statistic_names], rng)

    def step(self, point: Any) -> tuple[Any, list[dict[str, float]]]:
        if not self.started:
            self.sweep.start(point, self.rng, self.threads)
            self.pace = Pace(self.sweep, self.tuning_draws, self.sweeps)
            self.tuned = 0  # sweeps
            self.started = True
        tuning = self.tune and self.tuning_draws > 0
        sweeps = self.pace.sweeps
        for _ in range(sweeps):
            self.tuned += tuning
            self.sweep.run(adaptation_gain(self.tuned) if tuning else 0.0)
        if tuning:
            self.pace.record()
        values = self.sweep.values()
        statistics = {"sweeps": float(sweeps)} | self.sweep.statistics()
        return {name: np.asarray(values[name]) for name in point}, [statistics]

    def stop_tuning(self) -> None:
        self.tune = False
        if self.started:
            self.sweep.stop_tuning()
