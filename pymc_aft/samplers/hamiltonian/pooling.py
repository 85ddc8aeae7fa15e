"""Coordinates for a vector whose entries share an unknown sd, such as the steps of a smoothed hazard.

Centred, the vector makes a funnel with that sd where the data say little; non-centred, where they say much.
Here it is rotated onto the axes of the data's information, and each axis is standardised as an effect is.
The other coordinates lose their regression on it. Until `learn` is called it is plainly non-centred.
"""

from typing import Any

import numpy as np

from pymc_aft.samplers.hamiltonian.tape import Tape, log
from pymc_aft.support.arrays import Floats, Integers


class Pool:
    """`own` and `others` are places in the position: the vector's, and those that lean on it."""

    def __init__(self, own: Integers, others: Integers) -> None:
        self.own, self.others = own, others

    def record(self, tape: Tape, sd: Any, coordinates: np.ndarray) -> Any:
        """Turn the sampler's coordinates into the model's, in place. Returns the log Jacobian."""
        size = self.own.size
        starts = np.eye(size), np.zeros(size), np.zeros(size), np.zeros((self.others.size, size))
        axes, information, pull, lean = map(tape.blanks, starts)
        sds = (information + sd**-2.0) ** -0.5
        coordinates[self.own] = axes @ ((pull * sds + coordinates[self.own]) * sds)
        coordinates[self.others] += lean @ coordinates[self.own]
        self._axes, self._information, self._pull, self._lean, self._sds = map(
            tape.slots, (axes, information, pull, lean, sds)
        )
        return sum(map(log, sds))

    def undo(self, values: Floats, coordinates: Floats) -> None:
        """The inverse, given the tape's values at this sd."""
        sds = values[self._sds]
        coordinates[self.others] -= values[self._lean] @ coordinates[self.own]
        coordinates[self.own] = coordinates[self.own] @ values[self._axes] / sds - values[self._pull] * sds

    def learn(self, values: Floats, position: Floats, precision: Floats) -> None:
        """Once, from the posterior's mode and its precision there. The settings are written to `values`."""
        own, others, sd = self.own, self.others, values[self._sds[0]]
        lean = -np.linalg.solve(precision[np.ix_(others, others)], precision[np.ix_(others, own)])
        marginal = (precision[np.ix_(own, own)] + precision[np.ix_(own, others)] @ lean) / sd**2
        sizes, axes = np.linalg.eigh(marginal)
        values[self._axes] = axes
        values[self._lean] = lean / sd
        values[self._information] = np.maximum(sizes - sd**-2.0, 0.0)
        values[self._pull] = np.maximum(sizes, sd**-2.0) * (sd * position[own] @ axes)
