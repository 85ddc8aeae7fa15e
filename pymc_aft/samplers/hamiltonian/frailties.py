"""Gamma frailties integrated out, where every time is exact or right-censored.

A cluster's likelihood is then exp(events b - exposure e^b), so b is the log of a gamma variable given the
rest. The marginal density is the joint one at that law's mode, over that law's height there. The height
depends on the prior's shape and the events alone, and the gradient is the joint density's at the mode.
"""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from pymc_aft.distributions.parameters.log_gamma import LogGamma, random_log_gamma
from pymc_aft.kernels.hamiltonian.standardising import log_gamma_prior
from pymc_aft.samplers.hamiltonian.effects import EffectsBlock
from pymc_aft.samplers.hamiltonian.rows import Likelihood
from pymc_aft.samplers.hamiltonian.tracing import Tracer
from pymc_aft.support.arrays import Floats


def log_heights(shape: Any, events: Floats) -> Any:
    """On the tape: summed over the clusters, which have so many events."""
    distinct, counts = np.unique(events, return_counts=True)
    sds = pt.vector()
    tracer = Tracer({sds: (shape + distinct.astype(object)) ** -0.5})
    return counts @ tracer(pm.logp(LogGamma.dist(sds), np.zeros(distinct.size)))


class Frailties:
    """One chain's. `events` are each cluster's."""

    def __init__(self, term: EffectsBlock, events: Floats, likelihood: Likelihood) -> None:
        self.name, self.events, self.likelihood = term.name, events, likelihood
        arrays = likelihood.quantities, likelihood.gradient
        self.effects, self.slopes = (each[term.effects][None] for each in arrays)
        self.shape, by_shape = (each[term.precision][None] for each in arrays)
        self.log_prior = likelihood.workers.bound(
            log_gamma_prior, self.shape, self.effects, by_shape, self.slopes
        )

    @np.errstate(all="ignore")  # A trial point may overflow on its way to being refused.
    def to_modes(self) -> None:
        self.effects[:] = 0.0
        self.likelihood()
        exposures = self.events - self.slopes
        np.log1p(self.slopes / (self.shape + exposures), out=self.effects)

    def draw(self, rng: np.random.Generator) -> Floats:
        """Straight after `to_modes`. Shape (clusters, 1)."""
        shapes = self.shape + self.events
        return (self.effects + random_log_gamma(rng, shapes) - np.log(shapes)).T
