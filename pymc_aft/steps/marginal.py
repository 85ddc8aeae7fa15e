"""Moving a penalized error with the random intercepts integrated out.

Given the intercepts, the data seem to know the error's shape far better than they do, because the
intercepts have been fitted to it. This move follows the approximate marginal likelihood of
`kernels.marginal`, redraws every intercept at its end, and is judged on the exact joint density.
Penalized intercepts' own shape moves along, because the two shapes can trade a tail between them.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pymc_aft.kernels import marginal, penalized
from pymc_aft.kernels.compiler import Floats
from pymc_aft.kernels.jumps import MEAN, VARIANCE, WEIGHT
from pymc_aft.kernels.lanes import SINGLE_LANES
from pymc_aft.kernels.marginal import Grid
from pymc_aft.kernels.streams import new_stream
from pymc_aft.steps.hamiltonian import Hamiltonian
from pymc_aft.steps.imputation import CensoredRows, log_density
from pymc_aft.steps.intercept_laws import FixedLaw, PenalizedLaw
from pymc_aft.steps.linear_block import Intercepts, LinearBlock
from pymc_aft.steps.penalized_chain import PenalizedChain
from pymc_aft.steps.regression import Regression

FEWEST_CLUSTERS = 50  # With fewer, plain sweeps are cheap and mix well enough.
_WARM_UP = 60  # tuning sweeps before the grid is first laid
_MOST_POINTS = 200  # An error much narrower than the intercepts would need too fine a grid.
# If the move needs a tiny step the grid is at fault, and it is tried only one sweep in so many.
_TINY_STEP, _RARELY = 0.1, 20
_REACH, _SPACING = 4.8, 0.9  # The grid's, in sds of the intercepts and of the narrowest component.
_REFINEMENT = 3  # Intercepts are drawn on a grid this much finer than the one that guides the move.


class Frame(NamedTuple):
    """What the grids are laid for. Tuning fixes it, because they may depend on nothing that moves."""

    alpha: float
    scale: float
    reach: float  # of the intercepts, to either side
    finest: float  # the sd of the narrowest component, of the error or the intercepts


class MarginalMove:
    def __init__(
        self, regression: Regression, block: LinearBlock, chain: PenalizedChain, rows: CensoredRows
    ) -> None:
        self.regression, self.block, self.chain, self.rows = regression, block, chain, rows
        meeting = next(meeting for owner, meeting, _ in block.members if owner is regression)
        self.order, self.cluster = meeting.order, meeting.cluster
        self.starts = np.searchsorted(self.cluster[self.order], np.arange(block.shape[1] + 1))
        self.design = np.ascontiguousarray(regression.design[:, self.order])
        # Ridges lengthen, in steps, as the root of the number of clusters.
        fewest = int(np.clip(0.2 * np.sqrt(block.shape[1]), 2, 12))
        self.hamiltonian = Hamiltonian(chain.rng, steps=(fewest, 3 * fewest), least_step=0.5 * _TINY_STEP)
        self.stream, self.turn = new_stream(chain.rng), 0
        self.frame: Frame | None = None

    @property
    def suits(self) -> bool:
        sizes = np.diff(self.starts)
        return sizes.size >= FEWEST_CLUSTERS and sizes.max() <= marginal.LARGEST_CLUSTER

    def _lay_frame(self, table: Floats) -> Frame | None:
        shape = self.chain.shape
        reach = _REACH * float(table[:, WEIGHT] @ (table[:, MEAN] ** 2 + table[:, VARIANCE])) ** 0.5
        finest = np.sqrt(min(shape.variance, table[0, VARIANCE]))
        frame = Frame(self.regression.error.levels[0, MEAN] - shape.offset, shape.scale, reach, finest)
        return frame if 2.0 * reach < _MOST_POINTS * _SPACING * finest else None

    def _grid(self, frame: Frame, refinement: int) -> tuple[Grid, Floats]:
        """The grid, short of its prior, and its points."""
        spacing = float(_SPACING * frame.finest / refinement)
        size = SINGLE_LANES * round(2.0 * frame.reach / spacing / SINGLE_LANES + 0.25)
        points = spacing * (np.arange(size) - 0.5 * (size - 1))
        half = 1.5 * frame.scale * self.chain.prior.basis.reach
        return Grid(
            self.starts, points, points[0], spacing, frame.alpha + half, int(2 * half / spacing)
        ), points

    def _cluster_scores(self, position: Floats, values: Callable[[Floats], Floats]) -> Floats:
        loadings = np.abs(self.chain.prior.basis.loadings).max(axis=0)
        sizes = np.append(np.abs(self.design).max(axis=1), 1.0) / self.chain.shape.scale
        sizes = np.concatenate([sizes, [1.0], loadings])
        steps = 1e-4 / np.append(np.full(position.size - 1 - sizes.size, loadings.max()), sizes)
        moved = [values(position + step) for step in np.eye(steps.size, position.size) * steps[:, None]]
        return (np.array(moved) - values(position)) / steps[:, None]

    def update(self, gain: float) -> None:
        self.turn += 1
        if self.hamiltonian.step < _TINY_STEP and self.turn % _RARELY:
            return
        intercepts = self.block.intercepts(self.regression)
        if intercepts and gain > 0 and self.turn >= _WARM_UP:
            self.frame = self._lay_frame(intercepts.table)
        if intercepts and self.frame:
            self._move(intercepts, self.frame, gain)

    def _move(self, intercepts: Intercepts, frame: Frame, gain: float) -> None:
        regression, chain, hamiltonian, basis = (
            self.regression,
            self.chain,
            self.hamiltonian,
            self.chain.prior.basis,
        )
        law = PenalizedLaw(intercepts.chain) if intercepts.chain else FixedLaw(intercepts.table)
        (grid, points), (fine, fine_points) = self._grid(frame, 1), self._grid(frame, _REFINEMENT)
        deviations, first = intercepts.values - intercepts.centres, law.entries.size
        base = regression.location - deviations[self.cluster]
        target = chain.target(
            ((regression.lower - base)[self.order], (regression.upper - base)[self.order]),
            self.design,
            regression.error.levels[0, MEAN],
            regression.prior_of_change(np.arange(len(self.design))),
        )

        def log_marginals(position: Floats) -> Floats:
            exact = grid._replace(prior=law.density(position[:first], points)[0])
            return marginal.log_marginals(position[first:], basis, target, exact)

        def forces(position: Floats, force: Floats) -> float:
            prior, gradient = law.density(position[:first], points)
            quick = grid._replace(prior=np.maximum(prior / prior.sum(), 1e-30).astype(np.float32))
            counts = marginal.add_cluster_forces(position[first:], basis, target, quick, force[first:])
            force[:first] += gradient @ counts
            own = penalized.log_prior(position[first:], basis, target, force[first:])
            return own + law.log_prior(position[:first], force[:first])

        def log_weight(position: Floats, draw: bool) -> float:
            """The exact density of the data and the intercepts, over that of the intercepts' proposal."""
            entries, own = position[:first], position[first:]
            proposal = fine._replace(prior=law.density(entries, fine_points)[0])
            value = -marginal.propose_intercepts(own, basis, target, proposal, deviations, draw, self.stream)
            changes, level, shape = chain.read(own)
            regression.location[:] = base + deviations[self.cluster] + changes @ regression.design
            value += self.rows.log_likelihood(shape.table(level), chain.size)
            return value + log_density(law.table(entries), deviations).sum()

        start = np.append(law.entries, chain.position(target))
        if learning := hamiltonian.wants_scores(gain):
            hamiltonian.learn(self._cluster_scores(start, log_marginals), chain.smoothing)
        if learning or first:  # The law's precision follows its smoothing.
            chain.lay_axes(hamiltonian, target, law.precision(hamiltonian.information[:first, :first]))

        def improvement(position: Floats) -> float:
            before = log_weight(start, draw=False)
            return log_weight(position, draw=True) - before

        with np.errstate(all="ignore"):  # A trajectory may overflow on its way to being refused.
            moved = hamiltonian.move(start, forces, improvement, chain.learns_smoothing, gain)
        if moved is not None:
            intercepts.values[:] = intercepts.centres + deviations
            law.adopt(moved[:first])
            change = chain.adopt(moved[first:], target)
            regression.change(change[:-1], change[-1])
        regression.locate()
