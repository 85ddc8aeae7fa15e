"""What the tuning draws teach: the step, the centre, the metric and the effects' approximation."""

import math
from typing import Any

import numpy as np

from pymc_aft.kernels.hamiltonian.leapfrog import FORCE, PLACE
from pymc_aft.samplers.hamiltonian.nuts import Nuts
from pymc_aft.samplers.pace import adaptation_gain, autocorrelation_times
from pymc_aft.support.arrays import Floats

TARGET_ACCEPT = 0.8
# Windows end at these shares of the tuning draws. The first only leaves the start behind. The next two renew
# the approximation and the metric, the fourth the metric alone, and what is left settles the step.
# The draws after the third tell how many trajectories a draw needs.
_ENDS = (0.1, 0.25, 0.45, 0.75)
_LINEARISE_EVERY = 3  # draws; linearising costs a gradient for each of the law's parameters
_TRUST = 5.0  # The metric so far counts as this many draws.
# A draw takes more trajectories where over so many make an effective one: up to a limit, and as far as their
# gradients cover no more rows than the budget.
_SLOW, _MOST_SWEEPS, _BUDGET = 3.0, 8, 80_000
_FEWEST_TO_JUDGE = 40  # draws, for an autocorrelation
_LONGEST_STEP = 1.1  # Three such steps make the half turn that ends a trajectory on a normal.


def _power(matrix: Floats, power: float) -> Floats:
    sizes, axes = np.linalg.eigh(matrix)
    return (axes * sizes**power) @ axes.T


def _scatter(draws: Floats) -> Floats:
    centred = draws - draws.mean(axis=0)
    return (centred.T @ centred + _TRUST * np.eye(draws.shape[1])) / (len(draws) + _TRUST)


def improved_root(root: Floats, places: Floats, forces: Floats, conditional: bool) -> Floats:
    """The geometric mean of the whitened places' covariance and the inverse of the forces'.

    For a normal posterior that is exact from a few draws, as in nutpie's adaptation. If other
    moves change the density, only the forces tell of its `conditional` spread.
    """
    of_forces = _scatter(forces)
    if conditional:
        return root @ _power(of_forces, -0.5)
    half = _power(of_forces, 0.5)
    return root @ _power(of_forces, -0.5) @ _power(half @ _scatter(places) @ half, 0.25)


def affordable_trajectories(rows: int, gradients: float) -> int:
    """The most that tuning gives a draw, if one takes so many gradients. It is 0 if even one is too dear."""
    return int(min(_BUDGET // (rows * gradients), _MOST_SWEEPS))


class Tuning:
    def __init__(self, nuts: Nuts, draws: int, target_accept: float) -> None:
        self.nuts, self.draws, self.target_accept = nuts, draws, target_accept
        self.ends = [round(share * draws) for share in _ENDS]
        self.drawn, self.sweeps = 0, 1
        self.late: list[Floats] = []  # positions, with the gradients that each took
        self._open_window()

    def _open_window(self) -> None:
        self.phases: list[Floats] = []
        self.log_steps: list[float] = []
        self.slopes: Any = 0.0
        self.quantities: Any = 0.0
        self.linearisations = 0

    def record(self, acceptance: float, gradients: int) -> None:
        """Call after each tuning draw, with the density at that draw."""
        nuts, density = self.nuts, self.nuts.density
        self.drawn += 1
        gain = adaptation_gain(len(self.log_steps))
        nuts.step = min(nuts.step * math.exp(gain * (acceptance - self.target_accept)), _LONGEST_STEP)
        self.log_steps.append(math.log(nuts.step))
        self.phases.append(nuts.point.phase[:, : len(nuts.root)].copy())
        if density.terms and self.ends[0] < self.drawn <= self.ends[2] and self.drawn % _LINEARISE_EVERY == 0:
            self.slopes += density.linearised()
            self.quantities += density.quantities
            self.linearisations += 1
        if self.drawn > self.ends[2]:
            self.late.append(np.append(density.position[: len(nuts.root)], gradients))
        if self.drawn == self.draws:
            self.sweeps = self._wanted_sweeps()
            nuts.step = math.exp(np.mean(self.log_steps[len(self.log_steps) // 4 :]))
        elif self.drawn in self.ends:
            self._renew()
            self._open_window()

    def _wanted_sweeps(self) -> int:
        if len(self.late) < _FEWEST_TO_JUDGE:
            return 1
        late = np.array(self.late)
        wanted = np.ceil(autocorrelation_times(late[:, :-1]).max() / _SLOW)
        affordable = affordable_trajectories(self.nuts.density.target.rows.count, late[:, -1].mean())
        return int(max(min(wanted, affordable), 1))

    def _renew(self) -> None:
        nuts = self.nuts
        density = nuts.density
        phases = np.array(self.phases)
        state = density.state()
        if self.linearisations:
            density.approximate(self.slopes / self.linearisations, self.quantities / self.linearisations)
        places = phases[:, PLACE]
        forces = phases[:, FORCE] - phases[:, PLACE]
        if self.drawn == self.ends[0]:
            nuts.centre = nuts.centre + nuts.root @ places[len(places) // 2 :].mean(axis=0)
        else:
            nuts.centre = nuts.centre + nuts.root @ places.mean(axis=0)
            root = improved_root(
                nuts.root, places, forces, conditional=bool(density.target.jumps or density.target.missing)
            )
            nuts.root = root if np.isfinite(root).all() else nuts.root
        nuts.start(density.reach(*state))
