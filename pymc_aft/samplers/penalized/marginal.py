"""Moving a penalized error with the random intercepts integrated out.

Given the intercepts, the data seem to know the error's shape far better than they do, because the
intercepts have been fitted to it. This move follows the approximate marginal likelihood of
`kernels.marginal`, redraws every intercept at its end, and is judged on the exact joint density.
Penalized intercepts' own shape moves along, because the two shapes can trade a tail between them.

Now and then the proposal is a leap instead, which turns the error, or one of its tails, around. A cluster
with one late row may as well be one whose other rows are early, and no gradual move passes between the two.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from pymc_aft.kernels import marginal, penalized
from pymc_aft.kernels.jumps import MEAN
from pymc_aft.kernels.penalized import Basis, Target
from pymc_aft.kernels.streams import new_stream
from pymc_aft.samplers.imputation import CensoredRows, draw_within, log_probability
from pymc_aft.samplers.linear_block import Intercepts, LinearBlock
from pymc_aft.samplers.penalized.chain import PenalizedChain
from pymc_aft.samplers.penalized.hamiltonian import Hamiltonian
from pymc_aft.samplers.penalized.intercept_grid import Cells, Frame, lay_frame
from pymc_aft.samplers.penalized.intercept_laws import FixedLaw, PenalizedLaw
from pymc_aft.samplers.penalized.knot_shift import flip_tail
from pymc_aft.samplers.penalized.thinning import Sample, thinned_multiples
from pymc_aft.samplers.regression import Regression
from pymc_aft.support.arrays import Floats, Integers
from pymc_aft.support.workers import FEW_ROWS

FEWEST_CLUSTERS = 50  # With fewer, plain sweeps are cheap and mix well enough.
_WARM_UP = 60  # tuning sweeps before the grid is first laid
# An error much narrower than the intercepts needs too fine a grid for trajectories, and then for leaps too.
_MOST_POINTS, _MOST_FOR_LEAPS = 175, 1000
_LEAPS = ("mirror", "flip", "stay")
# In sweeps. Without trajectories, only a redraw can turn an outlying error into an outlying intercept. So
# one is made at the second period, and in tuning it is any leap, while a narrow error finds its form.
_LEAP_PERIOD, _REDRAW_PERIOD = 6, 2
# If tuning sees few moves pass, the grid is at fault, and the move is tried only one sweep in so many.
_POOR_RATE, _RARELY = 0.1, 20
# Moves in a sweep of many rows, where the others mix faster for what they cost. Two shapes then trade along
# a long ridge, so their trajectories are longer by a factor.
_REPEATS, _LONGER = 2, 3
_REFINEMENT = 3  # Intercepts are drawn on a grid this much finer than a plain one.
# Wide windows make a smooth integrand. The grid that guides the move is coarser than a plain one, by up
# to this factor, while that adds less than this variance to the log-likelihood.
_COARSEST, _GRID_VARIANCE = 2.0, 0.03


class Outset(NamedTuple):
    """Where a move starts. A position is the law's entries and then the error's own."""

    position: Floats
    law: FixedLaw
    target: Target
    improvement: Callable[[Floats], float]  # in the exact test, with the intercepts redrawn there

    def log_marginals(self, position: Floats, basis: Basis, cells: Cells, starts: Integers) -> Floats:
        first = self.law.entries.size
        grid = cells.weighted(cells.densities(self.law.table(position[:first])), starts)
        return marginal.log_marginals(position[first:], basis, self.target, grid)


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
        self.repeats = _REPEATS if self.order.size > FEW_ROWS else 1
        fewest *= _LONGER if self.repeats > 1 and block.chain else 1
        self.hamiltonian = Hamiltonian(chain.rng, steps=(fewest, 3 * fewest), least_step=0.05)
        self.stream, self.turn, self.rate = new_stream(chain.rng), 0, 0.5
        self.frame: Frame | None = None

    @property
    def suits(self) -> bool:
        sizes = np.diff(self.starts)
        return sizes.size >= FEWEST_CLUSTERS and sizes.max() <= marginal.LARGEST_CLUSTER

    @property
    def has_failed(self) -> bool:
        return self.turn >= _WARM_UP and (not self._can_travel or self.rate < _POOR_RATE)

    @property
    def _can_travel(self) -> bool:
        return self.frame is not None and self.frame.points < _MOST_POINTS

    def _target(self, intercepts: Intercepts) -> tuple[Target, Floats]:
        """The rows in their clusters' order, and their location without the intercepts."""
        regression = self.regression
        base = regression.location - (intercepts.values - intercepts.centres)[self.cluster]
        bounds = (regression.lower - base)[self.order], (regression.upper - base)[self.order]
        prior = regression.prior_of_change(np.arange(len(self.design)))
        return self.chain.target(bounds, self.design, regression.error.levels[0, MEAN], prior), base

    def _lay_frame(self, intercepts: Intercepts) -> Frame | None:
        deviations = intercepts.values - intercepts.centres
        frame = lay_frame(self.chain.shape, self._target(intercepts)[0], intercepts.table, deviations)
        return frame if frame.points < _MOST_FOR_LEAPS else None

    def _learn(self, frame: Frame, outset: Outset) -> None:
        """Choose the grid that guides trajectories, their mass, and the clusters that steer them."""
        (start, law, target, _), chain, hamiltonian = outset, self.chain, self.hamiltonian
        values = partial(outset.log_marginals, basis=chain.prior.basis, starts=self.starts)
        grids = [frame.cells(size) for size in frame.sizes(1.0 / _COARSEST, 1.0)]
        plain = values(start, cells=grids[-1])
        self.cells = next(
            (each for each in grids if np.sum((values(start, cells=each) - plain) ** 2) < _GRID_VARIANCE),
            grids[-1],
        )
        hamiltonian.learn(scores := self._cluster_scores(start, partial(values, cells=self.cells)))
        blocks, penalties = [target.precision, chain.precision(hamiltonian.information)], []
        if effects := self.block.chain:
            first = law.entries.size
            blocks.insert(0, effects.precision(hamiltonian.information[:first, :first]))
            penalties.append(effects.penalty(first - 1))
        hamiltonian.lay_axes(block_diag(*blocks), [*penalties, chain.penalty(start.size - 1)])
        self.sample = Sample(thinned_multiples(scores, hamiltonian.mass, chain.rng), self.starts, target)

    def _cluster_scores(self, position: Floats, values: Callable[[Floats], Floats]) -> Floats:
        loadings = np.abs(self.chain.prior.basis.loadings).max(axis=0)
        sizes = np.append(np.abs(self.design).max(axis=1), 1.0) / self.chain.shape.scale
        sizes = np.concatenate([sizes, [1.0], loadings, [1.0]])
        steps = 1e-4 / np.append(np.full(position.size - sizes.size, loadings.max()), sizes)
        moved = [values(position + step) for step in np.diag(steps)]
        return (np.array(moved) - values(position)) / steps[:, None]

    def update(self, gain: float) -> None:
        self.turn += 1
        if not (intercepts := self.block.intercepts(self.regression)):
            return
        if gain > 0 and self.turn >= _WARM_UP:
            self.frame = self._lay_frame(intercepts)
        if not (frame := self.frame):
            return
        self.weight: float | None = None  # of the current state, which one move leaves for the next
        redraws = self.has_failed and self.turn % _REDRAW_PERIOD == 0
        leaps = self.turn % _LEAP_PERIOD == 0 or (redraws and gain > 0)
        if leaps or redraws:
            self._move(frame, partial(self._leap, str(self.chain.rng.choice(_LEAPS)) if leaps else "stay"))
        if self._can_travel and not (self.has_failed and self.turn % _RARELY):
            for _ in range(1 if self.has_failed else self.repeats):
                self._move(frame, partial(self._travel, frame, gain))
                self.rate += 0.04 * (gain > 0) * (self.hamiltonian.accepted - self.rate)

    def _move(self, frame: Frame, choose: Callable[[Outset], Floats | None]) -> None:
        """`choose` gives the position that it has last tested, if it accepts it."""
        regression, chain, basis = self.regression, self.chain, self.chain.prior.basis
        intercepts = self.block.intercepts(regression)
        assert intercepts
        workers, (target, base) = regression.workers, self._target(intercepts)
        law = PenalizedLaw(self.block.chain, workers) if self.block.chain else FixedLaw(intercepts.table)
        wide = frame.widened()
        cells = wide.cells(wide.sizes(_REFINEMENT, _REFINEMENT)[0])
        deviations, first = intercepts.values - intercepts.centres, law.entries.size
        start, proposed = np.append(law.entries, chain.position(target)), 0.0

        def log_weight(position: Floats, draw: bool) -> float:
            """The exact density of the data and the intercepts, over that of the intercepts' proposal.

            In an end cell that proposal is the intercepts' own law, of which only the cell's mass is left.
            It needs double precision: the floor under a single would draw some clusters far off their rows.
            """
            table, own = law.table(position[:first]), position[first:]
            grid = cells.weighted(cells.densities(table), self.starts)
            value = -marginal.propose_intercepts(own, basis, target, grid, deviations, draw, self.stream)
            lower, upper = cells.windows(deviations)
            if draw and (far := lower < upper).any():
                ends = lower[far], upper[far]
                deviations[far] = draw_within(table, ends, np.zeros(far.sum()), chain.rng, workers)
            changes, level, shape = chain.read(own)
            regression.location[:] = base + deviations[self.cluster] + changes @ regression.design
            value += shape.log_likelihood(self.rows, level)
            return value + log_probability(table, lower, upper).sum()

        def improvement(position: Floats) -> float:
            nonlocal proposed
            if self.weight is None:
                self.weight = log_weight(start, draw=False)
            proposed = log_weight(position, draw=True)
            return proposed - self.weight

        if (moved := choose(Outset(start, law, target, improvement))) is not None:
            intercepts.values[:], self.weight = intercepts.centres + deviations, proposed
            law.adopt(moved[:first])
            change = chain.adopt(moved[first:], target)
            regression.change(change[:-1], change[-1])
        regression.locate()

    def _leap(self, kind: str, outset: Outset) -> Floats | None:
        """Redraw the intercepts, under the error's mirror image, with one tail flipped, or as it is."""
        chain, first, log_ratio = self.chain, outset.law.entries.size, 0.0
        own = moved = outset.position[first:]
        if kind == "mirror":
            log_ratio = chain.prior_gain(moved := chain.mirror_image(own), own, outset.target)
        elif kind == "flip":
            if not (found := chain.reordered(flip_tail, own, outset.target)):
                return None
            moved, log_ratio = found
        position = np.append(outset.law.entries, moved)
        log_ratio += outset.improvement(position)
        return position if log_ratio + chain.rng.standard_exponential() > 0 else None

    def _travel(self, frame: Frame, gain: float, outset: Outset) -> Floats | None:
        if self.hamiltonian.wants_scores(gain):
            self._learn(frame, outset)
        start, law, target, improvement = outset
        basis, call = self.chain.prior.basis, self.regression.workers.call
        sample, sampled, cells, first = self.sample, self.sample.of(target), self.cells, law.entries.size

        def guide(position: Floats) -> float:
            rows = outset._replace(target=sampled)
            new, old = (rows.log_marginals(each, basis, cells, sample.starts) for each in (position, start))
            return float(sample.multiples @ (new - old))

        def forces(position: Floats, force: Floats) -> float:
            densities, gradient = law.densities(position[:first], cells)
            grid = cells.weighted(densities, sample.starts, np.float32)
            own, on_own = position[first:], force[first:]
            counts = call(marginal.add_cluster_forces, own, basis, sampled, grid, sample.multiples, on_own)
            force[: len(gradient)] += gradient @ counts
            value = call(penalized.log_prior, own, basis, target, on_own)
            return value + law.log_prior(position[:first], force[:first])

        chains = ((first - 1, self.block.chain), (-1, self.chain))
        held = [place for place, chain in chains if chain and not chain.learns_smoothing]
        return self.hamiltonian.move(start, forces, improvement, held, gain, guide)
