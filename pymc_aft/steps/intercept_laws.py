"""The distribution of random intercepts, as the move of `steps.marginal` sees it."""

import numpy as np

from pymc_aft.kernels import penalized
from pymc_aft.kernels.compiler import Floats
from pymc_aft.steps.imputation import log_density
from pymc_aft.steps.penalized_chain import PenalizedChain, PullBack, Shape


class FixedLaw:
    """A distribution of the intercepts that the move leaves as it is."""

    entries = np.zeros(0)  # its part of a position

    def __init__(self, table: Floats) -> None:
        self._table = table

    def table(self, entries: Floats) -> Floats:
        return self._table

    def density(self, entries: Floats, points: Floats) -> tuple[Floats, PullBack]:
        """As `Shape.density`."""
        return np.exp(np.maximum(log_density(self._table, points), -100.0)), lambda counts: self.entries

    def log_prior(self, entries: Floats, force: Floats) -> float:
        return 0.0

    def precision(self, information: Floats) -> Floats:
        return np.zeros((0, 0))

    def adopt(self, entries: Floats) -> None:
        """Take these entries as the current ones."""


class PenalizedLaw(FixedLaw):
    """Its entries are those of a `Shape`. Its smoothing is held."""

    def __init__(self, chain: PenalizedChain) -> None:
        self.chain, self.entries, none = chain, chain.shape.entries, np.zeros(0)
        self._target = chain.target((none, none), np.zeros((0, 0)), 0.0, (np.zeros((1, 1)), np.zeros(1)))

    def table(self, entries: Floats) -> Floats:
        return Shape(self.chain.prior, entries).table(0.0)

    def density(self, entries: Floats, points: Floats) -> tuple[Floats, PullBack]:
        return Shape(self.chain.prior, entries).density(points)

    def log_prior(self, entries: Floats, force: Floats) -> float:
        position, whole = (
            np.concatenate([[0.0], entries, [np.log(self.chain.smoothing)]]),
            np.zeros(force.size + 2),
        )
        value = penalized.log_prior(position, self.chain.prior.basis, self._target, whole)
        force += whole[1:-1]
        return value

    def precision(self, information: Floats) -> Floats:
        return self.chain.precision(information, self.chain.smoothing)

    def adopt(self, entries: Floats) -> None:
        self.chain.shape = Shape(self.chain.prior, entries)
