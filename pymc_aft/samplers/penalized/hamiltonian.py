"""Hamiltonian moves whose position holds log smoothings, and what tuning learns for them."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import cholesky, eigh, solve_triangular

from pymc_aft.kernels.streams import chance
from pymc_aft.kernels.trajectories import Axes, leap, unstretch
from pymc_aft.support.arrays import Floats

# Given a position, writes roughly the gradient of the log posterior, and returns the exact log prior.
Forces = Callable[[Floats, Floats], float]

# A trajectory's step is uniform between these multiples of the tuned one.
_JITTER = (0.4, 1.2)
# The curvature changes many times over as mass passes from knot to knot. A trajectory that blows up is
# run again with its step divided, and its number of steps multiplied, by each of these pairs in turn.
_RETRIES = ((1, 1), (3, 2), (9, 4))


class Penalty(NamedTuple):
    place: int  # of a log smoothing in the position
    size: int  # So many entries before it have that smoothing as their prior precision.
    smoothing: float  # a typical value
    shape: float  # of its gamma prior


class Phase(NamedTuple):
    position: Floats
    state: Floats  # the position's coordinates on the axes, and their momentum


class Hamiltonian:
    """One kind of move, of a random number of `steps`. Its mass is the Fisher information and the prior's."""

    def __init__(self, rng: np.random.Generator, steps: tuple[int, int], least_step: float = 0.0) -> None:
        self.rng, self.steps, self.least_step = rng, steps, least_step
        self.information: Any = 0.0
        self.step, self.count, self.accepted = 0.2, 0, 0.0

    def wants_scores(self, gain: float) -> bool:
        every = 4 if self.count < 100 else 12
        return (gain > 0 and self.count % every == 0) or np.ndim(self.information) == 0

    def learn(self, scores: Floats) -> None:
        """Average in the outer product of independent scores, shape (position, units)."""
        share = max(1.0 / (1 + self.count // 4), 0.5 if self.count < 100 else 30 / self.count)
        self.information = (1 - share) * self.information + share * (scores @ scores.T)

    def lay_axes(self, precision: Floats, penalties: Sequence[Penalty]) -> None:
        """`precision` is the prior's, less the penalties, with zeros for the smoothings."""
        entries, self.mass, parts = np.arange(len(precision)), self.information + precision, []
        stiffnesses = [
            np.diag(smoothing * ((place - size <= entries) & (entries < place)))
            for place, size, smoothing, _ in penalties
        ]
        self.mass += sum(stiffnesses) + np.diag(np.isin(entries, [each.place for each in penalties]))
        for (place, size, smoothing, shape), stiffness in zip(penalties, stiffnesses, strict=True):
            shares, vectors = eigh(stiffness, self.mass, check_finite=False)
            shares, vectors = np.clip(shares[-size:], 0.0, 1.0), vectors.T[-size:]
            vectors[:, [each.place for each in penalties]] = 0.0  # Rounding must not move a smoothing.
            vectors /= np.sqrt(((vectors @ self.mass) * vectors).sum(axis=1, keepdims=True))
            self.mass[place, place] += shape + 0.5 * (size - shares.sum())
            places, centres = np.full(size, place), np.full(size, np.log(smoothing))
            parts.append((vectors, vectors @ self.mass, places, centres, shares))
        root = solve_triangular(cholesky(self.mass, lower=True), np.eye(entries.size), lower=True)
        self.axes = Axes(*map(np.ascontiguousarray, (root, *map(np.concatenate, zip(*parts, strict=True)))))

    def _leapfrog(
        self, start: Phase, axes: Axes, forces: Forces, step: float, steps: int
    ) -> tuple[Phase, float] | None:
        """The end with its momentum reversed, and the gain in log density. None if it blows up."""
        position, state, force = start.position.copy(), start.state.copy(), np.empty(start.position.size)
        limit, gain = position.size + 8.0 * np.sqrt(2.0 * position.size), 0.5 * state[1] @ state[1]
        if not 2.0 * gain < limit:
            return None
        for turn in range(steps + 1):
            force.fill(0.0)
            prior = forces(position, force)
            kick = 0.5 * step if turn in (0, steps) else step
            log_jacobian = leap(axes, force, kick, step * (turn < steps), state, position)
            if not (squares := state[1] @ state[1]) < limit:
                return None
            gain -= prior * (turn == 0)
        state[1] *= -1.0
        return Phase(position, state), gain + prior + log_jacobian - 0.5 * squares

    def _travel(self, position: Floats, axes: Axes, forces: Forces) -> tuple[Floats, float, int] | None:
        """A proposal, its log acceptance ratio short of the likelihoods, and the retries that it took."""
        start = Phase(position, np.array([position, self.rng.standard_normal(position.size)]))
        log_jacobian = unstretch(axes, start.state[0])
        step, steps = (
            self.step * self.rng.uniform(*_JITTER),
            int(self.rng.integers(*self.steps, endpoint=True)),
        )
        plans = [(axes, forces, step / divisor, steps * multiple) for divisor, multiple in _RETRIES]
        for retries, plan in enumerate(plans):
            if found := self._leapfrog(start, *plan):
                end, gain = found
                if self._ends_sooner(end, plans[:retries]):
                    return None
                return end.position, gain - log_jacobian, retries
        return None

    def _ends_sooner(self, end: Phase, plans: list[Any]) -> bool:
        """Whether the way back would stop at an earlier plan, so that the move has no reverse."""
        return any(self._leapfrog(end, *plan) for plan in plans)

    @np.errstate(all="ignore")  # A trajectory may overflow on its way to being refused.
    def move(
        self,
        position: Floats,
        forces: Forces,
        improvement: Callable[[Floats], float],
        held: Sequence[int],
        gain: float,
        guide: Callable[[Floats], float] | None = None,
    ) -> Floats | None:
        """The new position, if one is accepted. `improvement` is its exact log-likelihood less the old.

        `guide` is the same for the likelihood that the forces follow, if that is rough. The step is
        then tuned on it, because no step is short enough to mend a rough likelihood. `held` are the
        places of smoothings that stay as they are.
        """
        axes = self.axes._replace(root=self.axes.root.copy())
        axes.root[:, held] = 0.0
        self.accepted = followed = 0.0
        if found := self._travel(position, axes, forces):
            position, log_ratio, retries = found
            self.accepted = chance(log_ratio + improvement(position))
            if gain > 0 and not retries:
                followed = chance(log_ratio + guide(position)) if guide else self.accepted
        if gain > 0:
            growth = np.exp(gain * (followed - (0.8 if guide else 0.7)))
            self.step, self.count = float(np.clip(self.step * growth, self.least_step, 0.9)), self.count + 1
        return position if self.rng.random() < self.accepted else None
