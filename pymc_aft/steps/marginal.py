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
from pymc_aft.steps.knot_shift import flip_tail
from pymc_aft.steps.linear_block import LinearBlock
from pymc_aft.steps.penalized_chain import PenalizedChain
from pymc_aft.steps.regression import Regression
from pymc_aft.steps.thinning import Sample, thinned_multiples
from pymc_aft.steps.workers import FEW_ROWS

FEWEST_CLUSTERS = 50  # With fewer, plain sweeps are cheap and mix well enough.
_WARM_UP = 60  # tuning sweeps before the grid is first laid
# An error much narrower than the intercepts needs too fine a grid for trajectories, and then for leaps too.
_MOST_POINTS, _MOST_FOR_LEAPS = 200, 1000
_LEAPS = ("mirror", "flip", "stay")
_LEAP_PERIOD, _TUNING_PERIOD = 6, 2  # sweeps; the second while a narrow error is finding its form
# If tuning sees few moves pass, the grid is at fault, and the move is tried only one sweep in so many.
_POOR_RATE, _RARELY = 0.1, 20
_REACH, _SPACING = 4.8, 0.9  # The grid's, in sds of the intercepts and of the narrowest component.
# Moves in a sweep of many rows, where the others mix faster for what they cost; one more for two shapes.
_REPEATS = 2
_REFINEMENT = 3  # Intercepts are drawn on a grid this much finer.
# Wide windows make a smooth integrand. The grid that guides the move is coarser by the first of these
# factors that adds less than this variance to the log-likelihood.
_COARSER, _GRID_VARIANCE = (2.0, 1.5), 0.03


class Frame(NamedTuple):
    """What the grids are laid for. Tuning fixes it, because they may depend on nothing that moves."""

    alpha: float
    scale: float
    reach: float  # of the intercepts, to either side
    finest: float  # the sd of the narrowest component, of the error or the intercepts

    @property
    def points(self) -> float:
        return 2.0 * self.reach / (_SPACING * self.finest)


class Outset(NamedTuple):
    """Where a move starts. A position is the law's entries and then the error's own."""

    position: Floats
    law: FixedLaw
    target: Target
    improvement: Callable[[Floats], float]  # in the exact test, with the intercepts redrawn there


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
        self.coarseness = 1.0
        self.repeats = _REPEATS if self.order.size > FEW_ROWS else 1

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

    def _lay_frame(self, table: Floats) -> Frame | None:
        shape = self.chain.shape
        reach = _REACH * float(table[:, WEIGHT] @ (table[:, MEAN] ** 2 + table[:, VARIANCE])) ** 0.5
        finest = np.sqrt(min(shape.variance, table[0, VARIANCE]))
        frame = Frame(self.regression.error.levels[0, MEAN] - shape.offset, shape.scale, reach, finest)
        return frame if frame.points < _MOST_FOR_LEAPS else None

    def _grid(self, frame: Frame, refinement: float) -> tuple[Grid, Floats]:
        """The grid, short of its prior, and its points."""
        spacing = float(_SPACING * frame.finest / refinement)
        size = SINGLE_LANES * round(2.0 * frame.reach / spacing / SINGLE_LANES + 0.25)
        points = spacing * (np.arange(size) - 0.5 * (size - 1))
        # The fine grid's table is wider, to hold the mirror image of an error far off its middle knot.
        half = (3.0 if refinement > 1 else 1.5) * frame.scale * self.chain.prior.basis.reach
        return Grid(
            self.starts, points, points[0], spacing, frame.alpha + half, int(2 * half / spacing)
        ), points

    def _choose_coarseness(self, frame: Frame, outset: Outset) -> float:
        first, basis = outset.law.entries.size, self.chain.prior.basis

        def values(factor: float) -> Floats:
            grid, points = self._grid(frame, 1.0 / factor)
            grid = grid._replace(prior=outset.law.density(outset.position[:first], points)[0] * grid.spacing)
            return marginal.log_marginals(outset.position[first:], basis, outset.target, grid)

        plain = values(1.0)
        return next((f for f in _COARSER if np.sum((values(f) - plain) ** 2) < _GRID_VARIANCE), 1.0)

    def _cluster_scores(self, position: Floats, values: Callable[[Floats], Floats]) -> Floats:
        loadings = np.abs(self.chain.prior.basis.loadings).max(axis=0)
        sizes = np.append(np.abs(self.design).max(axis=1), 1.0) / self.chain.shape.scale
        sizes = np.concatenate([sizes, [1.0], loadings])
        steps = 1e-4 / np.append(np.full(position.size - 1 - sizes.size, loadings.max()), sizes)
        moved = [values(position + step) for step in np.eye(steps.size, position.size) * steps[:, None]]
        return (np.array(moved) - values(position)) / steps[:, None]

    def update(self, gain: float) -> None:
        self.turn += 1
        if not (intercepts := self.block.intercepts(self.regression)):
            return
        if gain > 0 and self.turn >= _WARM_UP:
            self.frame = self._lay_frame(intercepts.table)
        if not (frame := self.frame):
            return
        self.weight: float | None = None  # of the current state, which one move leaves for the next
        if self.turn % (_TUNING_PERIOD if gain > 0 and self.has_failed else _LEAP_PERIOD) == 0:
            self._move(frame, partial(self._leap, str(self.chain.rng.choice(_LEAPS))))
        if self._can_travel and not (self.has_failed and self.turn % _RARELY):
            repeats = self.repeats + bool(self.repeats > 1 and intercepts.chain)
            for _ in range(1 if self.has_failed else repeats):
                self._move(frame, partial(self._travel, frame, gain))
                self.rate += 0.04 * (gain > 0) * (self.hamiltonian.accepted - self.rate)

    def _move(self, frame: Frame, choose: Callable[[Outset], Floats | None]) -> None:
        """`choose` gives the position that it has last tested, if it accepts it."""
        regression, chain, basis = self.regression, self.chain, self.chain.prior.basis
        intercepts = self.block.intercepts(regression)
        assert intercepts
        law = PenalizedLaw(intercepts.chain) if intercepts.chain else FixedLaw(intercepts.table)
        fine, points = self._grid(frame, _REFINEMENT)
        deviations, first = intercepts.values - intercepts.centres, law.entries.size
        base = regression.location - deviations[self.cluster]
        target = chain.target(
            ((regression.lower - base)[self.order], (regression.upper - base)[self.order]),
            self.design,
            regression.error.levels[0, MEAN],
            regression.prior_of_change(np.arange(len(self.design))),
        )
        start, proposed = np.append(law.entries, chain.position(target)), 0.0

        def log_weight(position: Floats, draw: bool) -> float:
            """The exact density of the data and the intercepts, over that of the intercepts' proposal."""
            entries, own = position[:first], position[first:]
            proposal = fine._replace(prior=law.density(entries, points)[0])
            value = -marginal.propose_intercepts(own, basis, target, proposal, deviations, draw, self.stream)
            changes, level, shape = chain.read(own)
            regression.location[:] = base + deviations[self.cluster] + changes @ regression.design
            value += self.rows.log_likelihood(shape.table(level), chain.size)
            return value + log_density(law.table(entries), deviations).sum()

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
        chain, hamiltonian, basis = self.chain, self.hamiltonian, self.chain.prior.basis
        start, law, target, improvement = outset
        if learning := hamiltonian.wants_scores(gain):
            self.coarseness = self._choose_coarseness(frame, outset)
        (grid, points), first = self._grid(frame, 1.0 / self.coarseness), law.entries.size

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

        if learning:
            hamiltonian.learn(scores := self._cluster_scores(start, log_marginals), chain.smoothing)
        if learning or first:  # The law's precision follows its smoothing.
            chain.lay_axes(hamiltonian, target, law.precision(hamiltonian.information[:first, :first]))
        if learning:
            self.sample = Sample(thinned_multiples(scores, hamiltonian.mass, chain.rng), self.starts, target)
        sample, sampled = self.sample, self.sample.of(target)
        return hamiltonian.move(start, forces, improvement, chain.learns_smoothing, gain, guide)
