"""A coordinate for the sd of effects, or of a pooled vector, that is neither its log nor itself.

The log has a long tail where the sd may be zero, and is stiff where it is large. The sd itself has a wall at
zero, and a long tail where clusters are few. Here sd = typical * sinh(reach * softplus(coordinate)), which
is like the log at both ends and like the sd between.
"""

from typing import Any

import numpy as np

from pymc_aft.samplers.hamiltonian.tape import Tape, log
from pymc_aft.samplers.hamiltonian.tracing import sinh, softplus
from pymc_aft.support.arrays import Floats

_REACH = 0.35  # in posterior sds of the log, so that the exponential tail begins near zero only


class SdCoordinate:
    """`place` is where the model's coordinates have the log of an sd."""

    def __init__(self, place: int) -> None:
        self.place = place

    def record(self, tape: Tape, coordinates: np.ndarray) -> Any:
        """Turn the sampler's coordinate into the model's, in place. Returns the log Jacobian."""
        log_typical, reach = settings = tape.blanks([0.0, 1.0])
        own = coordinates[self.place]
        self._settings = tape.slots(settings)
        ratio = sinh(reach * softplus(own))
        coordinates[self.place] = log_typical + log(ratio)
        return log(reach) - softplus(-own) + 0.5 * log(1.0 + ratio**2) - log(ratio)

    def undo(self, values: Floats, coordinates: Floats) -> None:
        log_typical, reach = values[self._settings]
        softened = np.arcsinh(np.exp(coordinates[self.place] - log_typical)) / reach
        coordinates[self.place] = softened + np.log(-np.expm1(-softened))

    def learn(self, values: Floats, position: Floats, precision: Floats) -> None:
        """Once, from the posterior's mode and its precision there. The settings are written to `values`."""
        own = position[self.place]
        sd = np.linalg.inv(precision)[self.place, self.place] ** 0.5
        softened = np.logaddexp(0.0, own)
        slope = np.exp(own - softened) / np.tanh(softened)
        values[self._settings] = np.log(np.sinh(softened)), _REACH * min(sd * slope, 1.0)
