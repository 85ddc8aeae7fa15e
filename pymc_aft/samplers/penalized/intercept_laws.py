"""The distribution of random intercepts, as the move of `marginal` sees it."""

import numpy as np

from pymc_aft.kernels.penalized_mixture import penalized
from pymc_aft.samplers.penalized.chain import PenalizedChain, Shape
from pymc_aft.samplers.penalized.intercept_grid import GridCells
from pymc_aft.support.arrays import Floats
from pymc_aft.support.workers import Workers


class FixedLaw:
    """A distribution of the intercepts that the move leaves as it is."""

    entries = np.zeros(0)  # its part of a position

    def __init__(self, table: Floats) -> None:
        self._table = table

    def table(self, entries: Floats) -> Floats:
        return self._table

    def densities(self, entries: Floats, cells: GridCells) -> tuple[Floats, Floats]:
        """As `kernels.penalized.cell_densities`."""
        return cells.densities(self._table), np.zeros((0, cells.points.size))

    def log_prior(self, entries: Floats, force: Floats) -> float:
        return 0.0

    def adopt(self, entries: Floats) -> None:
        """Take these entries as the current ones."""


class PenalizedLaw(FixedLaw):
    """Its entries are those of a `Shape`, and then the log smoothing."""

    def __init__(self, chain: PenalizedChain, workers: Workers) -> None:
        self.chain = chain
        self.workers = workers
        none = np.zeros(0)
        self._target = chain.target((none, none), np.zeros((0, 0)), 0.0, (np.zeros((1, 1)), np.zeros(1)))
        self.entries = chain.position(self._target)[1:]

    def table(self, entries: Floats) -> Floats:
        return Shape(self.chain.prior, entries[:-1]).table(0.0)

    def densities(self, entries: Floats, cells: GridCells) -> tuple[Floats, Floats]:
        prior = self.chain.prior
        return self.workers.call(
            penalized.cell_densities, prior.basis, float(prior.basis_sd), entries[:-1], cells.points
        )

    def log_prior(self, entries: Floats, force: Floats) -> float:
        position, whole = np.zeros((2, entries.size + 1))
        position[1:] = entries
        value = self.workers.call(penalized.log_prior, position, self.chain.prior.basis, self._target, whole)
        force += whole[1:]
        return value

    def adopt(self, entries: Floats) -> None:
        self.chain.adopt(np.append(0.0, entries), self._target)
