"""The PyMC step method that runs the compiled Hamiltonian sampler."""

from typing import Any

import numpy as np
import pymc as pm

from pymc_aft.samplers.hamiltonian.chain import HamiltonianChain, Settings
from pymc_aft.samplers.hamiltonian.nuts import STATISTICS
from pymc_aft.samplers.hamiltonian.target import Target
from pymc_aft.steps.base import WholeModelStep


class CompiledNUTS(WholeModelStep):
    """Update all of a model's free variables by NUTS on a `Target` that describes the same model.

    A mixture's components are updated between trajectories, by the moves of `ReversibleJump`.

    Args:
        vars: Ignored; PyMC's step methods all take it.
        target: The priors, the likelihood and the effects, in their compiled form.
        settings: Among them, how many tuning draws `pm.sample` will make.
    """

    name = "compiled_nuts"

    def __init__(
        self,
        vars: Any = None,
        *,
        target: Target,
        settings: Settings,
        model: pm.Model | None = None,
        rng: Any = None,
        blocked: bool = True,
    ) -> None:
        self.target, self.settings = target, settings
        counted = ["sweeps", *(target.jumps.statistic_names if target.jumps else ())]
        statistics = STATISTICS | dict.fromkeys(counted, np.float64)
        model = pm.modelcontext(model)
        self.take_over(model, target.names, statistics, rng)
        self.anchor = model.initial_point(0)

    def step(self, point: Any) -> tuple[Any, list[dict[str, Any]]]:
        if not self.started:
            self.chain = HamiltonianChain(self.target, self.settings, point, self.rng, self.anchor)
            self.started = True
        values, statistics = self.chain.draw(self.tune)
        return {name: values[name] for name in point}, [statistics]

    def stop_tuning(self) -> None:
        self.tune = False
        if self.started and self.target.jumps:
            self.target.jumps.stop_tuning()

    def __getstate__(self) -> dict[str, Any]:
        """A chain's kernels are bound to this process."""
        return {name: value for name, value in vars(self).items() if name != "chain"} | {"started": False}
