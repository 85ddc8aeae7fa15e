"""Hamiltonian moves whose position holds log smoothings, and what tuning learns for them."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import cholesky, eigh, solve_triangular

from pymc_aft.kernels.penalized_mixture.trajectories import Axes, leapfrog_step, unstretch
from pymc_aft.kernels.streams import chance
from pymc_aft.support.arrays import Floats

# Given a position, writes roughly the gradient of the log posterior, and returns the exact log prior.
Forces = Callable[[Floats, Floats], float]

# A trajectory's step is uniform between these multiples of the tuned one.
_JITTER = (0.4, 1.2)
_FIRST_STEP, _LONGEST_STEP = 0.2, 0.9
# The acceptance that tuning aims for: of the move, or of a rough guide, which the exact test will lower.
_TARGET, _GUIDED_TARGET = 0.7, 0.8
# The information changes fast early in tuning, so it is measured more often and forgotten sooner.
_EARLY_MOVES, _EARLY_PERIOD, _LATE_PERIOD = 100, 4, 12
_EARLY_SHARE, _LATE_MEMORY = 0.5, 30
_BLOWN_UP = 8.0  # A trajectory is given up when its squared momentum is so many sds above its mean.


class Penalty(NamedTuple):
    place: int  # of a log smoothing in the position
    size: int  # So many entries before it have that smoothing as their prior precision.
    smoothing: float  # a typical value
    shape: float  # of its gamma prior


class Hamiltonian:
    """One kind of move, of a random number of `steps`. Its mass is the Fisher information and the prior's.

    The forces may be rough. The Metropolis test is exact, so the move leaves the posterior invariant.
    """

    def __init__(self, rng: np.random.Generator, steps: tuple[int, int], least_step: float = 0.0) -> None:
        self.rng, self.steps, self.least_step = rng, steps, least_step
        self.information: Any = 0.0
        self.step = _FIRST_STEP
        self.count = 0  # moves made in tuning
        self.accepted = 0.0  # the chance that the last move had

    def wants_scores(self, gain: float) -> bool:
        every = _EARLY_PERIOD if self.count < _EARLY_MOVES else _LATE_PERIOD
        return (gain > 0 and self.count % every == 0) or np.ndim(self.information) == 0

    def learn(self, scores: Floats) -> None:
        """Average in the outer product of independent scores, shape (position, units)."""
        least = _EARLY_SHARE if self.count < _EARLY_MOVES else _LATE_MEMORY / self.count
        share = max(1.0 / (1 + self.count // _EARLY_PERIOD), least)
        self.information = (1 - share) * self.information + share * (scores @ scores.T)

    def lay_axes(self, precision: Floats, penalties: Sequence[Penalty]) -> None:
        """`precision` is the prior's, less the penalties, with zeros for the smoothings."""
        entries = np.arange(len(precision))
        mass = self.information + precision
        parts = []
        stiffnesses = [
            np.diag(smoothing * ((place - size <= entries) & (entries < place)))
            for place, size, smoothing, _ in penalties
        ]
        mass += sum(stiffnesses) + np.diag(np.isin(entries, [each.place for each in penalties]))
        for (place, size, smoothing, shape), stiffness in zip(penalties, stiffnesses, strict=True):
            shares, vectors = eigh(stiffness, mass, check_finite=False)
            shares = np.clip(shares[-size:], 0.0, 1.0)
            vectors = vectors.T[-size:]
            vectors[:, [each.place for each in penalties]] = 0.0  # Rounding must not move a smoothing.
            vectors /= np.sqrt(((vectors @ mass) * vectors).sum(axis=1, keepdims=True))
            mass[place, place] += shape + 0.5 * (size - shares.sum())
            places = np.full(size, place)
            centres = np.full(size, np.log(smoothing))
            parts.append((vectors, vectors @ mass, places, centres, shares))
        root = solve_triangular(cholesky(mass, lower=True), np.eye(entries.size), lower=True)
        self.axes = Axes(*map(np.ascontiguousarray, (root, *map(np.concatenate, zip(*parts, strict=True)))))

    def _travel(self, start: Floats, axes: Axes, forces: Forces) -> tuple[Floats, float] | None:
        """A proposal, and its log acceptance ratio short of the likelihoods. None if it blows up."""
        position = start.copy()
        state = np.array([start, self.rng.standard_normal(start.size)])  # coordinates on the axes, momentum
        momentum = state[1]
        step = self.step * self.rng.uniform(*_JITTER)
        steps = int(self.rng.integers(*self.steps, endpoint=True))
        limit = start.size + _BLOWN_UP * np.sqrt(2.0 * start.size)
        if not momentum @ momentum < limit:  # The way back would be given up.
            return None
        log_ratio = 0.5 * momentum @ momentum - unstretch(axes, state[0])
        force = np.empty(start.size)
        for turn in range(steps + 1):
            force.fill(0.0)
            log_prior = forces(position, force)
            if turn == 0:
                log_ratio -= log_prior
            kick = 0.5 * step if turn in (0, steps) else step
            log_jacobian = leapfrog_step(axes, force, kick, step * (turn < steps), state, position)
            if not momentum @ momentum < limit:
                return None
        return position, log_ratio + log_prior + log_jacobian - 0.5 * momentum @ momentum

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
            position, log_ratio = found
            self.accepted = chance(log_ratio + improvement(position))
            if gain > 0:
                followed = chance(log_ratio + guide(position)) if guide else self.accepted
        if gain > 0:
            growth = np.exp(gain * (followed - (_GUIDED_TARGET if guide else _TARGET)))
            self.step = float(np.clip(self.step * growth, self.least_step, _LONGEST_STEP))
            self.count += 1
        return position if self.rng.random() < self.accepted else None
