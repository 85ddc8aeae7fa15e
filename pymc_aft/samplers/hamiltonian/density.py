"""One chain's log posterior and its gradient, in coordinates that tuning may change."""

from collections.abc import Mapping, Sequence
from copy import deepcopy
from typing import Any

import numpy as np

from pymc_aft.kernels.hamiltonian import tape
from pymc_aft.kernels.hamiltonian.standardising import Approximation
from pymc_aft.samplers.hamiltonian.approximation import approximations
from pymc_aft.samplers.hamiltonian.effects import Standardised, no_approximation
from pymc_aft.samplers.hamiltonian.frailties import Frailties
from pymc_aft.samplers.hamiltonian.rows import Call, Likelihood, run
from pymc_aft.samplers.hamiltonian.target import Target
from pymc_aft.support.arrays import Floats
from pymc_aft.support.workers import Workers


class Density:
    """Calling it returns the log density at `position`, with every Jacobian, and writes `gradient`."""

    def __init__(self, target: Target, workers: Workers, prior_weight: float = 1.0) -> None:
        self.target, self.prior_weight = target, prior_weight
        self.program = deepcopy(target.program)
        self.position, self.gradient = np.zeros((2, target.size))
        self.quantities = np.zeros(target.quantities)
        self.likelihood = Likelihood(target.rows, self.quantities, workers)
        self._forward = workers.bound(tape.forward, self.program, self.position, self.quantities)
        self._backward = workers.bound(tape.backward, self.program, self.likelihood.gradient, self.gradient)
        self.frailties = target.integrated and Frailties(*target.integrated, self.likelihood)
        self._bind([no_approximation(term) for term in target.terms])

    def _bind(self, fits: Sequence[Approximation]) -> None:
        arrays = (self.position, self.gradient), self.likelihood
        self.terms = [Standardised(*each, *arrays) for each in zip(self.target.terms, fits, strict=True)]
        self._outward: list[Call] = [self._forward, *(call for term in self.terms for call in term.outward)]
        returning = [call for term in reversed(self.terms) for call in term.back]
        if self.frailties:
            self._outward.append(self.frailties.to_modes)
            returning.append(self.frailties.log_prior)
        self._there_and_back: list[Call] = [*self._outward, self.likelihood, *returning]

    def __call__(self) -> float:
        value = run(self._there_and_back) + self.prior_weight * self.quantities.item(0)
        self.likelihood.gradient[0] = self.prior_weight  # The first quantity is the log prior.
        self._backward()
        return value

    def at(self, position: Floats) -> tuple[float, Floats]:
        self.position[:] = position
        return self(), self.gradient.copy()

    def move_to(self, position: Floats) -> None:
        """Bring the quantities up to date, without the likelihood."""
        self.position[:] = position
        run(self._outward)

    def state(self) -> tuple[Floats, list[Floats]]:
        """Where it last moved to, in terms that tuning leaves alone: the model's coordinates and effects."""
        return self.program.values[self.target.unconstrained], [term.effects.copy() for term in self.terms]

    def reach(self, coordinates: Floats, effects: Sequence[Floats]) -> Floats:
        """Move to a `state`, and return its position."""
        own = self.position[: coordinates.size]
        own[:] = coordinates
        self._forward()
        for change in self.target.changes:  # A pool's way back needs its sd, which comes before it.
            change.undo(self.program.values, own)
            self._forward()
        for term, values in zip(self.terms, effects, strict=True):
            term.reach(values)
        return self.position.copy()

    def read(self, point: Mapping[str, Any], *extra: float) -> tuple[Floats, list[Floats]]:
        """The `state` of natural values."""
        effects = [np.array(point[term.name], dtype=float).T for term in self.target.terms]
        return np.append(self.target.coordinates.of(point), extra), effects

    def values(self) -> dict[str, Any]:
        """The natural values where it last moved to."""
        values = {name: np.asarray(self.program.values[slots]) for name, slots in self.target.natural.items()}
        for term, own in zip(self.target.terms, self.terms, strict=True):
            values[term.name] = own.effects.T.copy()
        return values

    def linearised(self) -> Floats:
        return self.likelihood.linearised(self.target.moving)

    def approximate(self, slopes: Floats, typical: Floats) -> None:
        """Standardise the effects anew. Positions then mean something else, so `reach` a `state` again."""
        if np.isfinite(slopes).all():
            target = self.target
            self._bind(approximations(target.rows, target.terms, target.sources, slopes, typical))
