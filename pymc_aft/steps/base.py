"""What the package's step methods share: a fresh start for every chain that one object serves."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from pymc.step_methods.compound import BlockedStep


class ChainStep(BlockedStep):
    default_blocked = True

    def declare(self, variables: list[Any], statistics: Iterable[str], rng: Any) -> None:
        self.vars = variables
        self.stats_dtypes_shapes: dict[str, Any] = {name: (np.float64, []) for name in statistics}
        self.stats_dtypes = [dict.fromkeys(self.stats_dtypes_shapes, np.float64)]
        self.tune = True
        self.set_rng(rng)

    def set_rng(self, rng: Any) -> None:
        """PyMC calls this before each chain."""
        self.rng = np.random.default_rng(rng)
        self.started = False

    def setup_chain(self, rng: Any, tune: int, draws: int) -> None:
        """The name of `set_rng` from PyMC 6."""
        self.set_rng(rng)
