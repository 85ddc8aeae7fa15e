"""Reversible-jump mixtures beside the Hamiltonian block.

A trajectory carries a whole mixture along as one level, and keeps its shape. The mixture's own moves
then change it given the rows' locations. The level is the components' mean weighted by weight over variance,
which the data know best, so that it moves little when a component comes or goes in a tail.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pymc as pm

from pymc_aft.distributions.conditioning import stacked_windows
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

if TYPE_CHECKING:
    from pymc_aft.samplers.hamiltonian.density import Density

# The sweeps after a trajectory, which then take about as long as it. Runs on a sketch grow with the rows.
_SWEEPS = 8


class CarriedMixture:
    """One part's. `error` is read for its prior alone, and `tape` is the values of the chain's tape."""

    def __init__(self, error: MixtureError, rows: int, parameters: Sequence[str]) -> None:
        self.error, self.rows, self.parameters = error, rows, parameters
        self.statistic_names = error.statistic_names
        self.size = error.prior.log_count.size - 1
        # Under a formula for sigma a row's place depends on the mixture, so no cell can hold it.
        self.runs = Acceptance() if error.suits_a_sketch(rows) and SIGMA not in parameters else None
        self.statistic_names += tuple(acceptance_names(error.slots, ["sketch"])) if self.runs else ()

    def record(self, model: pm.Model, recording: Recording, level: Any) -> np.ndarray:
        """Add the means' prior as a function of the level. Returns the parameters of `mixture_rows`."""
        tape, means = recording.tape, model[self.error.slots.means]
        if not isinstance(means.owner.op, pm.Normal.rv_type):
            raise NotCompiledError("the components' means need a Normal prior")
        mean, sd = (recording.tracer(each).item() for each in parameters_of(means))
        shape = tape.blanks(np.zeros((3, self.size)))
        sums = tape.blanks(np.zeros(3))
        k, offsets, squares = sums
        gap = level - mean
        recording.log_prior -= (k * gap**2 + 2.0 * gap * offsets + squares) / (2.0 * sd**2)
        self._shape, self._sums, self._moments = map(tape.slots, (shape, sums, [mean, sd]))
        return shape.ravel()

    def start(self, values: Mapping[str, Any], rng: np.random.Generator) -> None:
        slots = self.error.slots
        self.chain = MixtureChain(slots, self.size, self.rows, self.error.jumps, rng)
        self.chain.read(values)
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

    def follow(self, tape: Floats, level: float, predictors: Floats) -> dict[str, Floats]:
        """Follow the trajectory to this level. Returns the predictors by name, and without the level."""
        self.chain.table[: self.chain.k, MEAN] += level - self.level
        mean, sd = tape[self._moments].tolist()
        self.prior = self.prior._replace(mean=mean, mean_variance=sd * sd)
        return dict(zip(self.parameters, [predictors[0] - level, *predictors[1:]], strict=True))

    def sweep(self, rows: ObservedRows, predictors: Mapping[str, Floats], sweeps: int, gain: float) -> None:
        self.prior = rows.sweep(predictors, self.prior, self.error.hyperprior, MOVES_IN_A_SWEEP, sweeps, gain)

    def statistics(self) -> dict[str, float]:
        return self.chain.acceptance() | ({self.statistic_names[-1]: self.runs.rate} if self.runs else {})


class Jumps(ABC):
    """A model's mixtures, by the positions of their parts. Their levels end the global coordinates."""

    def __init__(self, mixtures: Mapping[int, CarriedMixture]) -> None:
        self.mixtures = mixtures
        every = list(mixtures.values())
        self.names = [name for each in every for name in each.error.names]
        self.statistic_names = tuple(name for each in every for name in each.statistic_names)
        self.usual_sweeps = min(
            _SWEEPS if each.runs else min(usual_sweeps(each.rows), _SWEEPS) for each in every
        )

    def start(self, values: Mapping[str, Any], rng: np.random.Generator, workers: Workers) -> None:
        for each in self.mixtures.values():
            each.start(values, rng)
        self.tuned = 0  # updates
        self.stop_tuning()

    def publish(self, tape: Floats) -> list[float]:
        """Write the mixtures' shapes to the tape, and return their levels."""
        return [each.publish(tape) for each in self.mixtures.values()]

    def update(self, density: "Density", levels: Floats, sweeps: int, tuning: bool) -> None:
        """Follow the trajectory to these levels, where the density is, and make the mixtures' moves."""
        self.tuned += tuning
        self._move(density, levels, sweeps, adaptation_gain(self.tuned) if tuning else 0.0)

    @abstractmethod
    def _move(self, density: "Density", levels: Floats, sweeps: int, gain: float) -> None: ...

    def stop_tuning(self) -> None:
        """Acceptance rates are counted from here."""
        for each in self.mixtures.values():
            each.chain.proposer.counts[:] = 0.0
            if each.runs:
                each.runs.reset()

    def statistics(self) -> dict[str, float]:
        return {name: value for each in self.mixtures.values() for name, value in each.statistics().items()}

    def values(self) -> dict[str, Any]:
        written = (each.chain.write_conjugate(each.prior) for each in self.mixtures.values())
        return {name: value for each in written for name, value in each.items()}


class LoneJumps(Jumps):
    """Those of a model of one time, whose windows are the rows' own."""

    def __init__(self, mixture: CarriedMixture, seen: Observations) -> None:
        super().__init__({0: mixture})
        self.mixture, self.seen = mixture, seen

    def start(self, values: Mapping[str, Any], rng: np.random.Generator, workers: Workers) -> None:
        super().start(values, rng, workers)
        own = self.mixture
        self.rows = ObservedRows(
            own.chain, stacked_windows(self.seen), rng, workers, own.parameters, own.runs
        )

    def _move(self, density: "Density", levels: Floats, sweeps: int, gain: float) -> None:
        predictors = self.mixture.follow(density.program.values, levels[0], density.likelihood.predictors())
        self.mixture.sweep(self.rows, predictors, sweeps, gain)
