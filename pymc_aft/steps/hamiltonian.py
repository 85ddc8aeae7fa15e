"""Hamiltonian trajectories of a penalized mixture, and what tuning learns for them."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import eigh

from pymc_aft.kernels.compiler import Floats
from pymc_aft.kernels.penalized import Axes, Basis, Target, leap, log_prior

# A trajectory's step is uniform between these multiples of the tuned one.
_JITTER = (0.4, 1.2)
# The curvature changes many times over as mass passes from knot to knot. A trajectory that blows up is
# run again with its step divided, and its number of steps multiplied, by each of these pairs in turn.
_RETRIES = ((1, 1), (3, 2), (9, 4))
# A knot that was empty in tuning may fill later, so each gets this share of all the knots' information.
_RESERVE = 0.001


class Phase(NamedTuple):
    position: Floats
    state: Floats  # the position's coordinates on the axes, and their momentum


class Hamiltonian:
    """One kind of move. Its mass is the Fisher information, and it takes a random number of `steps`."""

    def __init__(
        self, basis: Basis, rng: np.random.Generator, steps: tuple[int, int], least_step: float = 0.0
    ) -> None:
        self.basis, self.rng, self.steps, self.least_step = basis, rng, steps, least_step
        self.information: Any = 0.0
        self.step, self.count, self.accepted, self.retried = 0.2, 0, 0.0, False

    def wants_scores(self, gain: float) -> bool:
        every = 4 if self.count < 100 else 12
        return (gain > 0 and self.count % every == 0) or np.ndim(self.information) == 0

    def learn(self, scores: Floats, target: Target, smoothing: float) -> None:
        """Average in the outer product of independent scores, shape (position less the smoothing, units)."""
        share = max(1.0 / (1 + self.count // 4), 0.5 if self.count < 100 else 30 / self.count)
        self.information = (1 - share) * self.information + share * (scores @ scores.T)
        p, penalty = len(target.design), np.zeros(len(scores))
        penalty[p + 2 + target.order :] = smoothing
        self.mass = self.information + np.diag(np.where(penalty > 0, penalty, np.arange(len(scores)) > p))
        self.mass[: p + 1, : p + 1] += target.precision
        own, loadings = slice(p + 2, None), self.basis.loadings
        by_log_weights = np.linalg.solve(
            loadings.T, np.linalg.solve(loadings.T, self.information[own, own]).T
        )
        centred = loadings - loadings.mean(axis=0)
        self.mass[own, own] += _RESERVE * np.trace(by_log_weights) * (centred.T @ centred)
        shares, vectors = eigh(np.diag(penalty), self.mass)
        shares = np.clip(shares, 0.0, 1.0)
        held_by_data = np.count_nonzero(penalty) - shares.sum()
        stride = (1.0 + target.smoothing_shape + 0.5 * held_by_data) ** -0.5
        self.axes = Axes(np.ascontiguousarray(vectors.T), shares, float(np.log(smoothing)), float(stride))

    def adapt(self, gain: float) -> None:
        self.step = float(
            np.clip(
                self.step * np.exp(gain * (self.accepted * (not self.retried) - 0.7)), self.least_step, 0.9
            )
        )
        self.count += gain > 0

    def _leapfrog(
        self, start: Phase, axes: Axes, forces: Callable[[Floats, Floats], float], step: float, steps: int
    ) -> tuple[Phase, float] | None:
        """The end with its momentum reversed, and the gain in log density. None if it blows up."""
        position, state, force = start.position.copy(), start.state.copy(), np.empty(start.position.size)
        limit, gain = position.size + 8.0 * np.sqrt(2.0 * position.size), 0.5 * state[1] @ state[1]
        if not 2.0 * gain < limit:
            return None
        for turn in range(steps + 1):
            prior = forces(position, force)
            kick = 0.5 * step if turn in (0, steps) else step
            log_jacobian = leap(axes, force, kick, step * (turn < steps), state, position)
            if not (squares := state[1] @ state[1]) < limit:
                return None
            gain -= prior * (turn == 0)
        state[1] *= -1.0
        return Phase(position, state), gain + prior + log_jacobian - 0.5 * squares

    def travel(
        self,
        position: Floats,
        target: Target,
        add_forces: Callable[[Floats, Floats], object],
        with_smoothing: bool,
    ) -> tuple[Floats, float] | None:
        """Propose a position, with its log acceptance ratio short of the likelihoods."""

        def forces(position: Floats, force: Floats) -> float:
            force.fill(0.0)
            add_forces(position, force)
            return log_prior(position, self.basis, target, force)

        axes = self.axes if with_smoothing else self.axes._replace(stride=0.0)
        stiffening = 1.0 + axes.shares * np.expm1(position[-1] - axes.log_smoothing)
        coordinates = np.sqrt(stiffening) * (axes.vectors @ (self.mass @ position[:-1]))
        start = Phase(
            position, np.array([np.append(coordinates, 0.0), self.rng.standard_normal(position.size)])
        )
        step, steps = self.step * self.rng.uniform(*_JITTER), self.rng.integers(*self.steps, endpoint=True)
        plans = [(axes, forces, step / divisor, steps * multiple) for divisor, multiple in _RETRIES]
        for tries, plan in enumerate(plans):
            self.retried = tries > 0
            if found := self._leapfrog(start, *plan):
                end, gain = found
                # The way back must come to the same plan, or the move would not be reversible.
                if any(self._leapfrog(end, *earlier) for earlier in plans[:tries]):
                    return None
                return end.position, gain + 0.5 * float(np.log(stiffening).sum())
        return None
