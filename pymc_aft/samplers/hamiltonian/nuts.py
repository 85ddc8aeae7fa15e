"""The no-U-turn sampler (Hoffman and Gelman 2014), with multinomial sampling (Betancourt 2017).

A cumulative hazard is an exponential wall, which a step tuned for the bulk can overshoot. Such a step is
made again in parts (Bou-Rabee, Carpenter, Kleppe and Liu 2025). A transition leaves the density invariant
for any step, `centre` and `root`.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from pymc_aft.kernels.hamiltonian import leapfrog, tree
from pymc_aft.kernels.hamiltonian.leapfrog import MOMENTUM, PLACE
from pymc_aft.kernels.streams import new_stream
from pymc_aft.samplers.hamiltonian.density import Density
from pymc_aft.support.arrays import Floats
from pymc_aft.support.workers import entry_point

DEEPEST = 10  # doublings of a trajectory
_UNREACHABLE = 40  # So many would take weeks, so no room is kept for more.
# The last few serve where the effects can fit exact times, and sigma nears zero.
_PARTS = (1, 2, 4, 8, 16, 32, 64, 128)

STATISTICS = {
    "diverging": bool,
    "energy": np.float64,
    "energy_error": np.float64,
    "lp": np.float64,
    "acceptance_rate": np.float64,
    "step_size": np.float64,
    "tree_depth": np.int64,
    "n_steps": np.int64,
    "reached_max_treedepth": bool,
}


class Point(NamedTuple):
    phase: Floats
    log_density: float
    energy: float


def _is_kept(before: Point, after: Point) -> bool:
    return abs(after.energy - before.energy) < tree.TOLERANCE


class Nuts:
    """`centre` and `root` root' are the mean and covariance assumed of the position's first entries."""

    def __init__(self, density: Density, rng: np.random.Generator, deepest: int = DEEPEST) -> None:
        self.density, self.rng, self.deepest = density, rng, min(deepest, _UNREACHABLE)
        self.centre = np.zeros(density.target.dense)
        self.root = np.eye(density.target.dense)
        self.step = 1.0
        self._shape = (3, density.position.size)
        phase = np.zeros(self._shape)
        vector = density.position
        self._rotate = entry_point(leapfrog.rotate, (phase, 1.0, phase, vector, phase, vector))
        self._kick = entry_point(leapfrog.kick, (phase, 1.0, phase, vector))
        self._tree = tree.new_tree(vector.size, self.deepest, new_stream(rng))
        self._advance = entry_point(
            tree.advance, (self._tree, vector, phase, vector, vector, tree.BEGUN, 1.0)
        )

    def start(self, position: Floats) -> None:
        """Needed again whenever the density, the centre or the root has changed."""
        phase = np.zeros(self._shape)
        dense = self.centre.size
        phase[PLACE] = self.density.position[:] = position
        phase[PLACE, :dense] = np.linalg.solve(self.root, position[:dense] - self.centre)
        log_density = self.density()
        self._kick(phase, 0.0, self.root, self.density.gradient)
        self.point = Point(phase, log_density, -log_density)

    def _integrated(self, phase: Floats, step: float, parts: int) -> Point:
        density = self.density
        step = step / parts
        for _ in range(parts):
            old = phase
            phase = np.empty(self._shape)
            self._rotate(old, step, phase, self.centre, self.root, density.position)
            log_density = density()
            kinetic = self._kick(phase, step, self.root, density.gradient)
        self._steps += parts
        return Point(phase, log_density, kinetic - log_density)

    def _in_parts(self, point: Point, step: float) -> Point | None:
        """A step that failed whole, in the fewest parts that keep the energy.

        It stands only if the way back would take as many. If no number does, the trajectory has diverged.
        """
        for tried, parts in enumerate(_PARTS[1:], 1):
            new = self._integrated(point.phase, step, parts)
            if _is_kept(point, new):
                backs = (self._integrated(new.phase, -step, fewer) for fewer in _PARTS[:tried])
                return None if any(_is_kept(new, back) for back in backs) else new
        self._diverged = True
        return None

    def _mended(self, advance: Callable[[int, float], int]) -> int:
        """Make the step that failed again, and go on."""
        phases, levels, _, tallies, _ = self._tree
        new = self._in_parts(Point(phases[tree.EDGE], *levels[tree.EDGE].tolist()), tallies.item(tree.STEP))
        if new is None:
            return advance(tree.ABANDONED, 0.0)
        phases[tree.TRIAL] = new.phase
        levels[tree.TRIAL, tree.ENERGY] = new.energy
        return advance(tree.MENDED, new.log_density)

    def transition(self) -> dict[str, Any]:
        """Move `point` and the density with it, and return the `STATISTICS`."""
        density = self.density
        phases, levels, _, tallies, _ = self._tree
        chosen = phases[tree.CHOSEN]
        chosen[:] = self.point.phase
        self.rng.standard_normal(out=chosen[MOMENTUM])
        tallies.fill(0.0)
        tallies[tree.STEP] = self.step
        tallies[tree.DEEPEST] = self.deepest
        self._steps = 0  # those made in parts
        self._diverged = False
        advance = partial(
            self._advance, self._tree, self.centre, self.root, density.position, density.gradient
        )
        state = advance(tree.BEGUN, self.point.log_density)
        while state in (tree.GROWING, tree.STEP_FAILED):
            state = advance(tree.EVALUATED, density()) if state == tree.GROWING else self._mended(advance)
        self.point = Point(chosen.copy(), *levels[tree.CHOSEN].tolist())
        density.move_to(density.position)
        counted = tallies.tolist()
        return {
            "diverging": self._diverged,
            "energy": self.point.energy,
            "energy_error": self.point.energy - counted[tree.START_ENERGY],
            "lp": self.point.log_density,
            "acceptance_rate": counted[tree.ACCEPTED] / counted[tree.LEAPS],
            "step_size": self.step,
            "tree_depth": int(counted[tree.DEPTH]),
            "n_steps": self._steps + int(counted[tree.LEAPS]),
            "reached_max_treedepth": state == tree.FULL,
        }
