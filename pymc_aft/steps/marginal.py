"""Moving a penalized error with the random intercepts integrated out.

Given the intercepts, the data seem to know the error's shape far better than they do, because the
intercepts have been fitted to it. This move follows the approximate marginal likelihood of
`kernels.marginal`, redraws every intercept at its end, and is judged on the exact joint density.
Penalized intercepts' own shape moves along, because the two shapes can trade a tail between them.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from pymc_aft.kernels import marginal, penalized
from pymc_aft.kernels.compiler import Floats, Integers
from pymc_aft.kernels.jumps import MEAN, VARIANCE, WEIGHT
from pymc_aft.kernels.lanes import SINGLE_LANES
from pymc_aft.kernels.marginal import Grid
from pymc_aft.kernels.penalized import Target
from pymc_aft.kernels.streams import new_stream
from pymc_aft.steps.hamiltonian import Hamiltonian
from pymc_aft.steps.imputation import CensoredRows, log_density
from pymc_aft.steps.intercept_laws import FixedLaw, PenalizedLaw
from pymc_aft.steps.linear_block import Intercepts, LinearBlock
from pymc_aft.steps.penalized_chain import PenalizedChain
from pymc_aft.steps.regression import Regression
from pymc_aft.steps.thinning import Sample, thinned_multiples
from pymc_aft.steps.workers import FEW_ROWS

FEWEST_CLUSTERS = 50  # With fewer, plain sweeps are cheap and mix well enough.
_WARM_UP = 60  # tuning sweeps before the grid is first laid
_MOST_POINTS = 200  # An error much narrower than the intercepts would need too fine a grid.
# If tuning sees few moves pass, the grid is at fault, and the move is tried only one sweep in so many.
_POOR_RATE, _RARELY = 0.1, 20
_REACH, _SPACING = 4.8, 0.9  # The grid's, in sds of the intercepts and of the narrowest component.
_REPEATS = 3  # moves in a sweep of many rows, where the others mix faster for what they cost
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
        self.hamiltonian = Hamiltonian(chain.rng, steps=(fewest, 3 * fewest), least_step=0.05)
        self.stream, self.turn, self.rate = new_stream(chain.rng), 0, 0.5
        self.frame: Frame | None = None
        self.repeats = _REPEATS if self.order.size > FEW_ROWS else 1

    @property
    def suits(self) -> bool:
        sizes = np.diff(self.starts)
        return sizes.size >= FEWEST_CLUSTERS and sizes.max() <= marginal.LARGEST_CLUSTER

    @property
    def has_failed(self) -> bool:
        return self.turn >= _WARM_UP and (self.frame is None or self.rate < _POOR_RATE)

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
        if self.rate < _POOR_RATE and self.turn % _RARELY:
            return
        if gain > 0 and self.turn >= _WARM_UP and (intercepts := self.block.intercepts(self.regression)):
            self.frame = self._lay_frame(intercepts.table)
        self.weight: float | None = None  # of the current state, which one move leaves for the next
        for _ in range(1 if self.has_failed else self.repeats):
            if self.frame and (intercepts := self.block.intercepts(self.regression)):
                self._move(intercepts, self.frame, gain)
                self.rate += 0.04 * (gain > 0) * (self.hamiltonian.accepted - self.rate)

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

        def log_marginals(position: Floats, rows: Target = target, starts: Integers = self.starts) -> Floats:
            exact = grid._replace(starts=starts, prior=law.density(position[:first], points)[0])
            return marginal.log_marginals(position[first:], basis, rows, exact)

        def guide(position: Floats) -> float:
            new, old = (log_marginals(each, sampled, sample.starts) for each in (position, start))
            return float(sample.multiples @ (new - old))

        def forces(position: Floats, force: Floats) -> float:
            prior, pull_back = law.density(position[:first], points)
            single: Any = np.maximum(prior / prior.sum(), 1e-30).astype(np.float32)
            quick = grid._replace(starts=sample.starts, prior=single)
            counts = marginal.add_cluster_forces(
                position[first:], basis, sampled, quick, sample.multiples, force[first:]
            )
            force[:first] += pull_back(counts)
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

        start, proposed = np.append(law.entries, chain.position(target)), 0.0
        if learning := hamiltonian.wants_scores(gain):
            hamiltonian.learn(scores := self._cluster_scores(start, log_marginals), chain.smoothing)
        if learning or first:  # The law's precision follows its smoothing.
            chain.lay_axes(hamiltonian, target, law.precision(hamiltonian.information[:first, :first]))
        if learning:
            self.sample = Sample(thinned_multiples(scores, hamiltonian.mass, chain.rng), self.starts, target)
        sample, sampled = self.sample, self.sample.of(target)

        def improvement(position: Floats) -> float:
            nonlocal proposed
            if self.weight is None:
                self.weight = log_weight(start, draw=False)
            proposed = log_weight(position, draw=True)
            return proposed - self.weight

        with np.errstate(all="ignore"):  # A trajectory may overflow on its way to being refused.
            moved = hamiltonian.move(start, forces, improvement, chain.learns_smoothing, gain, guide)
        if moved is not None:
            intercepts.values[:], self.weight = intercepts.centres + deviations, proposed
            law.adopt(moved[:first])
            change = chain.adopt(moved[first:], target)
            regression.change(change[:-1], change[-1])
        regression.locate()
