"""The reversible-jump mixture beside the Hamiltonian block.

A trajectory carries the whole mixture along as one level, and keeps its shape. The mixture's own moves
then change it given the rows' locations. The level is the components' mean weighted by weight over variance,
which the data know best, so that it moves little when a component comes or goes in a tail.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pymc as pm

from pymc_aft.distributions.law import SIGMA
from pymc_aft.distributions.parameters.slots import parameters_of
from pymc_aft.kernels.gibbs.jumps import MEAN, VARIANCE, WEIGHT
from pymc_aft.observations import Observations
from pymc_aft.samplers.acceptance import Acceptance
from pymc_aft.samplers.errors import MixtureError
from pymc_aft.samplers.hamiltonian.parameters import Recording
from pymc_aft.samplers.hamiltonian.tracing import NotCompiledError
from pymc_aft.samplers.mixture.chain import MixtureChain, acceptance_names
from pymc_aft.samplers.mixture.observed import MOVES_IN_A_SWEEP, ObservedRows, usual_sweeps
from pymc_aft.samplers.pace import adaptation_gain
from pymc_aft.support.arrays import Floats
from pymc_aft.support.workers import Workers

# The sweeps after a trajectory, which then take about as long as it. Runs on a sketch grow with the rows.
_SWEEPS = 8


class Jumps:
    """`error` is read for its prior alone. In every method `tape` is the values of the chain's tape."""

    def __init__(self, error: MixtureError, seen: Observations, parameters: Sequence[str]) -> None:
        self.error, self.seen, self.parameters = error, seen, parameters
        self.names, self.statistic_names = error.names, error.statistic_names
        self.size = error.prior.log_count.size - 1
        rows = seen.lower.size
        # Under a formula for sigma a row's place depends on the mixture, so no cell can hold it.
        self.runs = Acceptance() if error.suits_a_sketch(rows) and SIGMA not in parameters else None
        self.statistic_names += tuple(acceptance_names(error.slots, ["sketch"])) if self.runs else ()
        self.usual_sweeps = _SWEEPS if self.runs else min(usual_sweeps(rows), _SWEEPS)

    def record(self, model: pm.Model, recording: Recording) -> np.ndarray:
        """Add the means' prior as a function of the level. Returns the parameters of `mixture_rows`."""
        tape, means = recording.tape, model[self.error.slots.means]
        if not isinstance(means.owner.op, pm.Normal.rv_type):
            raise NotCompiledError("the components' means need a Normal prior")
        mean, sd = (recording.tracer(each).item() for each in parameters_of(means))
        shape = tape.blanks(np.zeros((3, self.size)))
        sums = tape.blanks(np.zeros(3))
        k, offsets, squares = sums
        gap = recording.unconstrained[-1] - mean
        recording.log_prior -= (k * gap**2 + 2.0 * gap * offsets + squares) / (2.0 * sd**2)
        self._shape, self._sums, self._moments = map(tape.slots, (shape, sums, [mean, sd]))
        return shape.ravel()

    def start(self, values: Mapping[str, Any], rng: np.random.Generator, workers: Workers) -> None:
        slots = self.error.slots
        self.chain = MixtureChain(slots, self.size, self.seen.lower.size, self.error.jumps, rng)
        self.chain.read(values)
        self.rows = ObservedRows(self.chain, self.seen, rng, workers, self.parameters, self.runs)
        self.tuned = 0  # updates
        self.stop_tuning()
        scale = float(values[slots.variance_scale]) if slots.variance_scale else self.error.prior.scale
        self.prior = self.error.prior._replace(scale=scale)

    def publish(self, tape: Floats) -> float:
        """Write the mixture's shape to the tape, and return its level."""
        used = self.chain.table[: self.chain.k]
        precisions = used[:, WEIGHT] / used[:, VARIANCE]
        self.level = float(precisions @ used[:, MEAN] / precisions.sum())
        offsets = used[:, MEAN] - self.level
        tape[self._shape[0]] = 0.0
        tape[self._shape[:, : len(used)]] = used[:, WEIGHT], offsets, np.log(used[:, VARIANCE])
        tape[self._sums] = len(used), offsets.sum(), offsets @ offsets
        return self.level

    def update(self, tape: Floats, level: float, predictors: Floats, sweeps: int, tuning: bool) -> None:
        """Follow the trajectory to this level, which the location includes, and make the mixture's moves."""
        self.chain.table[: self.chain.k, MEAN] += level - self.level
        mean, sd = tape[self._moments].tolist()
        prior = self.prior._replace(mean=mean, mean_variance=sd * sd)
        named = dict(zip(self.parameters, [predictors[0] - level, *predictors[1:]], strict=True))
        self.tuned += tuning
        gain = adaptation_gain(self.tuned) if tuning else 0.0
        self.prior = self.rows.sweep(named, prior, self.error.hyperprior, MOVES_IN_A_SWEEP, sweeps, gain)

    def stop_tuning(self) -> None:
        """Acceptance rates are counted from here."""
        self.chain.proposer.counts[:] = 0.0
        if self.runs:
            self.runs.reset()

    def statistics(self) -> dict[str, float]:
        return self.chain.acceptance() | ({self.statistic_names[-1]: self.runs.rate} if self.runs else {})

    def values(self) -> dict[str, Any]:
        return self.chain.write_conjugate(self.prior)
