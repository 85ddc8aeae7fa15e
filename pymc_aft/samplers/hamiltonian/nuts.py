"""The no-U-turn sampler (Hoffman and Gelman 2014), with multinomial sampling (Betancourt 2017).

A transition leaves the density invariant for any step, `centre` and `root`.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from pymc_aft.kernels import leapfrog
from pymc_aft.kernels.leapfrog import MOMENTUM, PLACE
from pymc_aft.samplers.hamiltonian.density import Density
from pymc_aft.support.arrays import Floats
from pymc_aft.support.workers import entry_point

DEEPEST = 10  # doublings of a trajectory
_DIVERGENT = 1000.0  # an error in the energy, as in PyMC and Stan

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

    first: Floats  # phases
    last: Floats
    momentum: Floats  # summed over all
    log_weight: float
    chosen: Point


class Nuts:
    """`centre` and `root` root' are the mean and covariance assumed of the position's first entries."""

    def __init__(self, density: Density, rng: np.random.Generator, deepest: int = DEEPEST) -> None:
        self.density, self.rng, self.deepest = density, rng, deepest
        self.centre, self.root, self.step = np.zeros(density.target.dense), np.eye(density.target.dense), 1.0
        self._shape = (3, density.position.size)
        phase, vector = np.zeros(self._shape), density.position
        self._to_position = entry_point(leapfrog.to_position, (phase, vector, phase, vector))
        self._rotate = entry_point(leapfrog.rotate, (phase, 1.0, phase, vector, phase, vector))
        self._kick = entry_point(leapfrog.kick, (phase, 1.0, phase, vector))
        self._has_turned = entry_point(leapfrog.has_turned, ((vector,) * 3, (vector,) * 3, vector))

    def start(self, position: Floats) -> None:
        """Needed again whenever the density, the centre or the root has changed."""
        phase, dense = np.zeros(self._shape), self.centre.size
        phase[PLACE] = self.density.position[:] = position
        phase[PLACE, :dense] = np.linalg.solve(self.root, position[:dense] - self.centre)
        log_density = self.density()
        self._kick(phase, 0.0, self.root, self.density.gradient)
        self.point = Point(phase, log_density, -log_density)

    def _leap(self, phase: Floats, step: float) -> Stretch | None:
        density, new = self.density, np.empty(self._shape)
        self._rotate(phase, step, new, self.centre, self.root, density.position)
        log_density = density()
        energy = self._kick(new, step, self.root, density.gradient) - log_density
        error = energy - self._energy
        self._steps += 1
        if not -math.inf < error < _DIVERGENT:
            self._diverged = True
            return None
        self._accepted += math.exp(-error) if error > 0.0 else 1.0
        return Stretch(new, new, new[MOMENTUM], -error, Point(new, log_density, energy))

    def _joined(self, old: Stretch, new: Stretch, favour_new: bool) -> tuple[Stretch, bool]:
        """Both as one, and whether that has turned back."""
        momentum = np.empty(self._shape[1])
        turned = self._has_turned(
            (old.first[MOMENTUM], old.last[MOMENTUM], old.momentum),
            (new.first[MOMENTUM], new.last[MOMENTUM], new.momentum),
            momentum,
        )
        gap = new.log_weight - old.log_weight
        log_weight = max(old.log_weight, new.log_weight) + math.log1p(math.exp(-abs(gap)))
        log_chance = gap if favour_new else new.log_weight - log_weight
        chosen = new.chosen if -self.rng.standard_exponential() < log_chance else old.chosen
        return Stretch(old.first, new.last, momentum, log_weight, chosen), turned

    def _grown(self, phase: Floats, step: float, depth: int) -> Stretch | None:
        """The next 2^depth points, unless they diverge or turn back among themselves."""
        if depth == 0:
            return self._leap(phase, step)
        old = self._grown(phase, step, depth - 1)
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
        self._steps, self._accepted, self._diverged = 0, 0.0, False
        whole = Stretch(phase, phase, momentum, 0.0, Point(phase, log_density, self._energy))
        step, depth, ended = self.step, 0, False
        while depth < self.deepest and not ended:
            if self.rng.random() < 0.5:
                whole, step = Stretch(whole.last, whole.first, *whole[2:]), -step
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
            "acceptance_rate": self._accepted / self._steps,
            "step_size": self.step,
            "tree_depth": depth,
            "n_steps": self._steps,
            "reached_max_treedepth": not ended,
        }
