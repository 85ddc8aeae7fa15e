"""The no-U-turn sampler (Hoffman and Gelman 2014), with multinomial sampling (Betancourt 2017).

A cumulative hazard is an exponential wall, which a step tuned for the bulk can overshoot. Such a step is
made again in parts (Bou-Rabee, Carpenter, Kleppe and Liu 2025). A transition leaves the density invariant
for any step, `centre` and `root`.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from pymc_aft.kernels.hamiltonian import leapfrog
from pymc_aft.kernels.hamiltonian.leapfrog import MOMENTUM, PLACE
from pymc_aft.samplers.hamiltonian.density import Density
from pymc_aft.support.arrays import Floats
from pymc_aft.support.workers import entry_point

DEEPEST = 10  # doublings of a trajectory
_TOLERANCE = 4.0  # the change in energy that one step may make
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


class Stretch(NamedTuple):
    """Consecutive points of a trajectory, in the order in which they were reached."""

    first: Point
    last: Point
    momentum: Floats  # summed over all
    log_weight: float
    chosen: Point


def _is_kept(before: Point, after: Point) -> bool:
    return abs(after.energy - before.energy) < _TOLERANCE


class Nuts:
    """`centre` and `root` root' are the mean and covariance assumed of the position's first entries."""

    def __init__(self, density: Density, rng: np.random.Generator, deepest: int = DEEPEST) -> None:
        self.density, self.rng, self.deepest = density, rng, deepest
        self.centre = np.zeros(density.target.dense)
        self.root = np.eye(density.target.dense)
        self.step = 1.0
        self._shape = (3, density.position.size)
        phase = np.zeros(self._shape)
        vector = density.position
        self._to_position = entry_point(leapfrog.to_position, (phase, vector, phase, vector))
        self._rotate = entry_point(leapfrog.rotate, (phase, 1.0, phase, vector, phase, vector))
        self._kick = entry_point(leapfrog.kick, (phase, 1.0, phase, vector))
        self._has_turned = entry_point(leapfrog.has_turned, ((vector,) * 3, (vector,) * 3, vector))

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

    def _leap(self, point: Point, step: float) -> Stretch | None:
        new: Point | None = self._integrated(point.phase, step, 1)
        self._leaps += 1
        if new and _is_kept(point, new):
            self._accepted += math.exp(min(self._energy - new.energy, 0.0))
        else:
            new = self._in_parts(point, step)
        return new and Stretch(new, new, new.phase[MOMENTUM], self._energy - new.energy, new)

    def _joined(self, old: Stretch, new: Stretch, favour_new: bool) -> tuple[Stretch, bool]:
        """Both as one, and whether that has turned back."""
        momentum = np.empty(self._shape[1])
        turned = self._has_turned(
            (old.first.phase[MOMENTUM], old.last.phase[MOMENTUM], old.momentum),
            (new.first.phase[MOMENTUM], new.last.phase[MOMENTUM], new.momentum),
            momentum,
        )
        gap = new.log_weight - old.log_weight
        log_weight = max(old.log_weight, new.log_weight) + math.log1p(math.exp(-abs(gap)))
        log_chance = gap if favour_new else new.log_weight - log_weight
        chosen = new.chosen if -self.rng.standard_exponential() < log_chance else old.chosen
        return Stretch(old.first, new.last, momentum, log_weight, chosen), turned

    def _grown(self, point: Point, step: float, depth: int) -> Stretch | None:
        """The next 2^depth points, unless they diverge or turn back among themselves."""
        if depth == 0:
            return self._leap(point, step)
        old = self._grown(point, step, depth - 1)
        new = old and self._grown(old.last, step, depth - 1)
        if not (old and new):
            return None
        joined, turned = self._joined(old, new, favour_new=False)
        return None if turned else joined

    def transition(self) -> dict[str, Any]:
        """Move `point` and the density with it, and return the `STATISTICS`."""
        phase, log_density, _ = self.point
        momentum = self.rng.standard_normal(out=phase[MOMENTUM])
        self._energy = 0.5 * float(momentum @ momentum) - log_density
        self._steps, self._leaps, self._accepted, self._diverged = 0, 0, 0.0, False
        start = Point(phase, log_density, self._energy)
        whole = Stretch(start, start, momentum, 0.0, start)
        step = self.step
        depth = 0
        ended = False
        while depth < self.deepest and not ended:
            if self.rng.random() < 0.5:
                whole = Stretch(whole.last, whole.first, *whole[2:])
                step = -step
            new = self._grown(whole.last, step, depth)
            whole, ended = self._joined(whole, new, favour_new=True) if new else (whole, True)
            depth += 1
        self.point = whole.chosen
        self._to_position(self.point.phase, self.centre, self.root, self.density.position)
        self.density.move_to(self.density.position)
        return {
            "diverging": self._diverged,
            "energy": self.point.energy,
            "energy_error": self.point.energy - self._energy,
            "lp": self.point.log_density,
            "acceptance_rate": self._accepted / self._leaps,
            "step_size": self.step,
            "tree_depth": depth,
            "n_steps": self._steps,
            "reached_max_treedepth": not ended,
        }
