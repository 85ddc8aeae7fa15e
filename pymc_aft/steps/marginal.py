"""Moving a penalized error with the random intercepts integrated out.

Given the intercepts, the data seem to know the error's shape far better than they do, because the
intercepts have been fitted to it. This move follows the approximate marginal likelihood of
`kernels.marginal`, redraws every intercept at its end, and is judged on the exact joint density.
"""

import numpy as np

from pymc_aft.kernels import marginal
from pymc_aft.kernels.compiler import Floats
from pymc_aft.kernels.jumps import MEAN, VARIANCE, WEIGHT
from pymc_aft.kernels.lanes import LANES
from pymc_aft.kernels.marginal import Grid
from pymc_aft.kernels.mixture import single_log_likelihood
from pymc_aft.kernels.penalized import Target
from pymc_aft.kernels.streams import new_stream
from pymc_aft.steps.hamiltonian import Hamiltonian
from pymc_aft.steps.imputation import CensoredRows
from pymc_aft.steps.linear_block import Intercepts, LinearBlock
from pymc_aft.steps.penalized_chain import PenalizedChain
from pymc_aft.steps.regression import Regression

FEWEST_CLUSTERS = 50  # With fewer, plain sweeps are cheap and mix well enough.
_WARM_UP = 60  # tuning sweeps before the grid is first laid
_MOST_POINTS = 200  # An error much narrower than the intercepts would need too fine a grid.
# The move is made one sweep in so many: rarely if it needs a tiny step, for then the grid is at fault.
_OFTEN, _RARELY, _TINY_STEP = 2, 20, 0.1
_REFINEMENT = 3  # Intercepts are drawn on a grid this much finer than the one that guides the move.


def _log_density(law: Intercepts, deviations: Floats) -> Floats:
    components = (law.table[:, column].copy() for column in (WEIGHT, MEAN, VARIANCE))
    return single_log_likelihood(deviations, deviations, np.zeros(deviations.size), *components)


class MarginalMove:
    def __init__(
        self, regression: Regression, block: LinearBlock, chain: PenalizedChain, rows: CensoredRows
    ) -> None:
        self.regression, self.block, self.chain, self.rows = regression, block, chain, rows
        meeting = next(meeting for owner, meeting, _ in block.members if owner is regression)
        self.order, self.cluster = meeting.order, meeting.cluster
        self.starts = np.searchsorted(self.cluster[self.order], np.arange(block.shape[1] + 1))
        self.design = np.ascontiguousarray(regression.design[:, self.order])
        self.hamiltonian = Hamiltonian(
            chain.prior.basis, chain.rng, steps=(3, 8), least_step=0.5 * _TINY_STEP
        )
        self.stream, self.turn, self.has_grid = new_stream(chain.rng), 0, False
        self.frame: tuple[float, float] | None = None  # alpha and the scale for which the grid is laid

    @property
    def suits(self) -> bool:
        sizes = np.diff(self.starts)
        return sizes.size >= FEWEST_CLUSTERS and sizes.max() <= marginal.LARGEST_CLUSTER

    def _grid(self, law: Intercepts, frame: tuple[float, float], refinement: int) -> Grid:
        """It depends on nothing that the move changes, once tuning has fixed the frame."""
        weights, means, sds = law.table[:, WEIGHT], law.table[:, MEAN], np.sqrt(law.table[:, VARIANCE])
        reach = np.sqrt(2.0 * np.log(np.maximum(weights / 3e-5, 1.0))) * sds
        first, last = (means - reach)[reach > 0].min(), (means + reach)[reach > 0].max()
        spacing = 0.9 * min(frame[1] * self.chain.prior.basis_sd, sds.min()) / refinement
        size = min(int((last - first) / spacing) + 2, refinement * (_MOST_POINTS + 1))
        size += -size % LANES
        first = 0.5 * (first + last - spacing * (size - 1))
        points = first + spacing * np.arange(size)
        half = 1.5 * frame[1] * self.chain.prior.basis.reach
        prior = np.exp(np.maximum(_log_density(law, points), -100.0))
        return Grid(
            self.starts, prior, float(first), float(spacing), frame[0] + half, int(2 * half / spacing)
        )

    def _cluster_scores(self, target: Target, grid: Grid) -> Floats:
        basis, position, none = self.chain.prior.basis, self.chain.position(target), np.zeros(0)
        sizes = np.append(np.abs(self.design).max(axis=1), 1.0) / self.chain.scale
        steps = 1e-4 / np.concatenate([sizes, [1.0], np.abs(basis.loadings).max(axis=0)])
        values = [
            marginal.log_marginals(position + step, basis, target, grid, none)
            for step in (0.0, *(np.eye(steps.size, position.size) * steps[:, None]))
        ]
        return (np.array(values[1:]) - values[0]) / steps[:, None]

    def _is_due(self) -> bool:
        self.turn += 1
        return self.turn % (_OFTEN if self.hamiltonian.step > _TINY_STEP else _RARELY) == 0

    def update(self, gain: float) -> bool:
        """Call once a sweep. Returns whether this sweep went without a move that others make."""
        if not self._is_due():
            return self.has_grid and self.hamiltonian.step > _TINY_STEP
        self.has_grid = self._move(gain)
        return False

    def _move(self, gain: float) -> bool:
        regression, chain, law = self.regression, self.chain, self.block.intercepts(self.regression)
        level = regression.error.levels[0, MEAN]
        if gain > 0 and chain.hamiltonian.count >= _WARM_UP:
            self.frame = (level - chain.offset, chain.scale)
        if (
            law is None
            or self.frame is None
            or (grid := self._grid(law, self.frame, 1)).prior.size > _MOST_POINTS
        ):
            return False
        fine, deviations = self._grid(law, self.frame, _REFINEMENT), law.values - law.centres
        base = regression.location - deviations[self.cluster]
        bounds = (regression.lower - base)[self.order], (regression.upper - base)[self.order]
        target = chain.target(
            bounds, self.design, level, regression.prior_of_change(np.arange(len(self.design)))
        )
        if self.hamiltonian.wants_scores(gain):
            self.hamiltonian.learn(self._cluster_scores(target, grid), target, chain.smoothing)

        def log_weight(position: Floats, table: Floats, draw: bool = True) -> float:
            value = -marginal.propose_intercepts(
                position, chain.prior.basis, target, fine, deviations, draw, self.stream
            )
            regression.location[:] = (
                base + deviations[self.cluster] + position[: len(self.design)] @ regression.design
            )
            return value + self.rows.log_likelihood(table, chain.size) + _log_density(law, deviations).sum()

        before = log_weight(chain.position(target), chain.table(level), draw=False)
        moved = chain.attempt(
            target,
            self.hamiltonian,
            before,
            lambda position, force: marginal.log_marginals(position, chain.prior.basis, target, grid, force),
            log_weight,
        )
        if moved is not None:
            law.values[:] = law.centres + deviations
            regression.change(moved[:-1], moved[-1])
        regression.locate()
        self.hamiltonian.adapt(gain)
        return True
