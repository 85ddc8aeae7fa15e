"""What the package's step methods share: a fresh start for every chain that one object serves."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pymc as pm
from pymc.step_methods.compound import BlockedStep, StepMethodState
from pymc.step_methods.state import dataclass_state


class ChainStep(BlockedStep):
    default_blocked = True

    def declare(self, variables: list[Any], statistics: Iterable[str], rng: Any) -> None:
        """The statistics are floats, unless they come mapped to their types."""
        types = dict(statistics) if isinstance(statistics, Mapping) else dict.fromkeys(statistics, np.float64)
        self.vars = variables
        self.stats_dtypes_shapes: dict[str, Any] = {name: (dtype, []) for name, dtype in types.items()}
        self.stats_dtypes = [types]
        self.tune = True
        self.set_rng(rng)

    def set_rng(self, rng: Any) -> None:
        """PyMC calls this before each chain."""
        self.rng = np.random.default_rng(rng)
        self.started = False

    def setup_chain(self, rng: Any, tune: int, draws: int) -> None:
        """The name of `set_rng` from PyMC 6."""
        self.set_rng(rng)


@dataclass_state
class WholeModelState(StepMethodState):
    """Without what a chain has imputed and learned, which PyMC would copy into a Zarr trace at each draw."""

    under_way: bool


class WholeModelStep(ChainStep):
    """A step that holds its chain's whole state, and reads the point only when a chain starts.

    The model's variables must be untransformed (`remove_value_transforms`).
    """

    _state_class = WholeModelState

    def take_over(self, model: pm.Model, names: Iterable[str], statistics: Iterable[str], rng: Any) -> None:
        if mismatch := set(names) ^ {variable.name for variable in model.value_vars}:
            raise ValueError(
                f"The sampler and the model's untransformed variables differ in {sorted(mismatch)}."
            )
        self.declare(model.value_vars, statistics, rng)

    @property
    def under_way(self) -> bool:
        return self.started

    @under_way.setter
    def under_way(self, started: bool) -> None:
        if started:
            raise ValueError(
                f"The sampling_state of {type(self).__name__} cannot be restored, because it does not hold "
                "imputed times or what tuning learned. Extend a fit with model.fit(resume=idata)."
            )
        self.started = False
