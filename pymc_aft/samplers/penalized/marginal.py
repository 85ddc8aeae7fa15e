"""Moving a penalized error with the random intercepts integrated out.

Given the intercepts, the data seem to know the error's shape far better than they do, because the
intercepts have been fitted to it. Both moves here propose a new shape, redraw every intercept under it, and
are judged on the exact joint density. So they leave the joint posterior of the coefficients, the shapes and
the intercepts invariant.

- A trajectory follows the approximate marginal likelihood of `kernels.penalized_mixture.marginal`.
  Penalized intercepts' own shape moves along, because the two shapes can trade a tail between them.
- A reflection turns the error, or one of its tails, around. A cluster with one late row may as well be one
  whose other rows are early, and no gradual move passes between the two.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from pymc_aft.kernels.gibbs.jumps import MEAN
from pymc_aft.kernels.penalized_mixture import marginal, penalized
from pymc_aft.kernels.penalized_mixture.penalized import KnotRows
from pymc_aft.kernels.streams import new_stream
from pymc_aft.samplers.acceptance import Acceptance
from pymc_aft.samplers.imputation import CensoredRows, draw_within, log_probability
from pymc_aft.samplers.linear_block import Intercepts, LinearBlock
from pymc_aft.samplers.penalized.chain import PenalizedChain
from pymc_aft.samplers.penalized.hamiltonian import Hamiltonian
from pymc_aft.samplers.penalized.intercept_grid import Frame, GridCells, lay_frame
from pymc_aft.samplers.penalized.intercept_laws import FixedLaw, PenalizedLaw
from pymc_aft.samplers.regression import Regression
from pymc_aft.support.arrays import Floats
from pymc_aft.support.workers import FEW_ROWS

_WARM_UP = 60  # tuning sweeps before the grid is first laid, by which the two scales are about right
# An error much narrower than the intercepts needs too fine a grid for trajectories, and then for reflections.
_MOST_POINTS, _MOST_FOR_REFLECTIONS = 175, 1000
_REFLECTIONS = ("mirror", "flip", "stay")  # The last only redraws the intercepts.
_REFLECTION_PERIOD = 6  # sweeps; a reflection costs about as much as one
# If tuning sees few trajectories pass, the grid is at fault, and one is tried only every so many sweeps.
POOR_RATE, _RARELY = 0.1, 20
_FORGETTING = 0.04  # That rate is an average over about the last 25.
_REFINEMENT = 3  # Intercepts are drawn on a grid this much finer than the one that guides trajectories.
# Ridges lengthen as the root of the number of clusters. A trajectory takes from 1 to 3 times these steps.
_STEPS_PER_ROOT, _STEP_RANGE = 0.2, (2, 12)
_TWO_SHAPES = 3  # Theirs is a longer ridge, by about this factor, once there are rows enough to narrow it.
_LEAST_STEP = 0.05  # A trajectory that needs a shorter step is spoilt by the grid, which no step mends.
_NUDGE = 1e-4  # of a finite difference, in a log weight or in the error's scale


class Outset(NamedTuple):
    """Where a move starts. A position is the law's entries and then the error's own."""

    position: Floats
    law: FixedLaw
    target: KnotRows
    log_weight: float  # in the exact test
    redrawn_log_weight: Callable[[Floats], float]  # that of another position, with the intercepts redrawn

    def improvement(self, position: Floats) -> float:
        return self.redrawn_log_weight(position) - self.log_weight


class MarginalMove:
    """For one block of intercepts. `tallies` count its trajectories and its reflections."""

    def __init__(
        self,
        regression: Regression,
        block: LinearBlock,
        chain: PenalizedChain,
        rows: CensoredRows,
        tallies: tuple[Acceptance, Acceptance],
    ) -> None:
        self.regression, self.block, self.chain, self.rows = regression, block, chain, rows
        self.trajectories, self.reflections = tallies
        layout = next(layout for owner, layout, _ in block.members if owner is regression)
        clusters = block.shape[1]
        self.order, self.cluster = layout.order, layout.cluster
        self.starts = np.searchsorted(self.cluster[self.order], np.arange(clusters + 1))
        self.design = np.ascontiguousarray(regression.design[:, self.order])
        steps = int(np.clip(_STEPS_PER_ROOT * np.sqrt(clusters), *_STEP_RANGE))
        if block.chain and self.order.size > FEW_ROWS:
            steps *= _TWO_SHAPES
        self.hamiltonian = Hamiltonian(chain.rng, steps=(steps, 3 * steps), least_step=_LEAST_STEP)
        self.stream = new_stream(chain.rng)
        self.frame: Frame | None = None
        self.turn = 0
        self.rate = 0.5

    def update(self, gain: float) -> None:
        self.turn += 1
        if gain > 0 and self.turn >= _WARM_UP:
            self.frame = self._lay_frame()
        if not (frame := self.frame):
            return
        if self.turn % _REFLECTION_PERIOD == 0:
            kind = str(self.chain.rng.choice(_REFLECTIONS))
            self.reflections.count(self._move(frame, partial(self._reflect, kind)))
        if frame.points < _MOST_POINTS and (self.rate >= POOR_RATE or self.turn % _RARELY == 0):
            self.trajectories.count(self._move(frame, partial(self._travel, frame, gain)))
            if gain > 0:
                self.rate += _FORGETTING * (self.hamiltonian.accepted - self.rate)

    def _target(self, intercepts: Intercepts) -> tuple[KnotRows, Floats]:
        """The rows in their clusters' order, and their location without the intercepts."""
        regression = self.regression
        base = regression.location - (intercepts.values - intercepts.centres)[self.cluster]
        bounds = (regression.lower - base)[self.order], (regression.upper - base)[self.order]
        prior = regression.prior_of_change(np.arange(len(self.design)))
        return self.chain.target(bounds, self.design, regression.error.levels[0, MEAN], prior), base

    def _lay_frame(self) -> Frame | None:
        intercepts = self.block.intercepts(self.regression)
        deviations = intercepts.values - intercepts.centres
        frame = lay_frame(self.chain.shape, self._target(intercepts)[0], intercepts.table, deviations)
        return frame if frame.points < _MOST_FOR_REFLECTIONS else None

    def _move(self, frame: Frame, choose: Callable[[Outset], Floats | None]) -> bool:
        """`choose` gives the position that it has last tested, if it accepts it. Returns whether it did."""
        regression, chain = self.regression, self.chain
        intercepts = self.block.intercepts(regression)
        target, base = self._target(intercepts)
        law = (
            PenalizedLaw(self.block.chain, regression.workers)
            if self.block.chain
            else FixedLaw(intercepts.table)
        )
        cells = frame.cells(_REFINEMENT)
        deviations = intercepts.values - intercepts.centres
        first = law.entries.size
        start = np.append(law.entries, chain.position(target))

        def log_weight(position: Floats, draw: bool) -> float:
            """The exact density of the data and the intercepts, over that of the intercepts' proposal.

            In an end cell that proposal is the intercepts' own law, of which only the cell's mass is left.
            It needs double precision: the floor under a single would draw some clusters far off their rows.
            """
            table = law.table(position[:first])
            own = position[first:]
            grid = cells.weighted(cells.densities(table), self.starts)
            arguments = own, chain.prior.basis, target, grid, deviations, draw, self.stream
            value = -marginal.propose_intercepts(*arguments)
            lower, upper = cells.windows(deviations)
            if draw and (far := lower < upper).any():
                ends = lower[far], upper[far]
                deviations[far] = draw_within(table, ends, np.zeros(far.sum()), chain.rng, regression.workers)
            changes, level, shape = chain.read(own)
            regression.location[:] = base + deviations[self.cluster] + changes @ regression.design
            return value + shape.log_likelihood(self.rows, level) + log_probability(table, lower, upper).sum()

        moved = choose(
            Outset(start, law, target, log_weight(start, draw=False), partial(log_weight, draw=True))
        )
        if moved is not None:
            intercepts.values[:] = intercepts.centres + deviations
            law.adopt(moved[:first])
            change = chain.adopt(moved[first:], target)
            regression.change(change[:-1], change[-1])
        regression.locate()
        return moved is not None

    def _reflect(self, kind: str, outset: Outset) -> Floats | None:
        """Redraw the intercepts, under the error's mirror image, with one tail flipped, or as it is."""
        chain = self.chain
        own = moved = outset.position[outset.law.entries.size :]
        log_ratio = 0.0
        if kind == "mirror":
            moved = chain.mirror_image(own)
            log_ratio = chain.prior_gain(moved, own, outset.target)
        elif kind == "flip":
            if not (found := chain.flipped(own, outset.target)):
                return None
            moved, log_ratio = found
        position = np.append(outset.law.entries, moved)
        log_ratio += outset.improvement(position)
        return position if log_ratio + chain.rng.standard_exponential() > 0 else None

    def _log_marginals(self, outset: Outset, cells: GridCells, position: Floats) -> Floats:
        """Each cluster's, on the grid."""
        first = outset.law.entries.size
        grid = cells.weighted(cells.densities(outset.law.table(position[:first])), self.starts)
        return marginal.log_marginals(position[first:], self.chain.prior.basis, outset.target, grid)

    def _cluster_scores(self, position: Floats, log_marginals: Callable[[Floats], Floats]) -> Floats:
        loadings = np.abs(self.chain.prior.basis.loadings).max(axis=0)
        sizes = np.append(np.abs(self.design).max(axis=1), 1.0) / self.chain.shape.scale
        sizes = np.concatenate([sizes, [1.0], loadings, [1.0]])
        steps = _NUDGE / np.append(np.full(position.size - sizes.size, loadings.max()), sizes)
        moved = [log_marginals(position + step) for step in np.diag(steps)]
        return (np.array(moved) - log_marginals(position)) / steps[:, None]

    def _learn_mass(self, outset: Outset, log_marginals: Callable[[Floats], Floats]) -> None:
        chain, hamiltonian = self.chain, self.hamiltonian
        hamiltonian.learn(self._cluster_scores(outset.position, log_marginals))
        blocks = [outset.target.precision, chain.precision(hamiltonian.information)]
        penalties = [chain.penalty(outset.position.size - 1)]
        if effects := self.block.chain:
            first = outset.law.entries.size
            blocks.insert(0, effects.precision(hamiltonian.information[:first, :first]))
            penalties.insert(0, effects.penalty(first - 1))
        hamiltonian.lay_axes(block_diag(*blocks), penalties)

    def _travel(self, frame: Frame, gain: float, outset: Outset) -> Floats | None:
        start, law, target = outset[:3]
        basis, call = self.chain.prior.basis, self.regression.workers.call
        cells = frame.cells(1)
        first = law.entries.size
        log_marginals = partial(self._log_marginals, outset, cells)
        if self.hamiltonian.wants_scores(gain):
            self._learn_mass(outset, log_marginals)

        def guide(position: Floats) -> float:
            return float(np.sum(log_marginals(position) - log_marginals(start)))

        def forces(position: Floats, force: Floats) -> float:
            densities, gradient = law.densities(position[:first], cells)
            grid = cells.weighted(densities, self.starts, np.float32)
            own, on_own = position[first:], force[first:]
            counts = call(marginal.add_cluster_forces, own, basis, target, grid, on_own)
            force[: len(gradient)] += gradient @ counts
            value = call(penalized.log_prior, own, basis, target, on_own)
            return value + law.log_prior(position[:first], force[:first])

        chains = ((first - 1, self.block.chain), (-1, self.chain))
        held = [place for place, chain in chains if chain and not chain.learns_smoothing]
        return self.hamiltonian.move(start, forces, outset.improvement, held, gain, guide)
