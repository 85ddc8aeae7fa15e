"""The step of `kernels.gibbs.scoring` in one chain, with its length tuned."""

import math

from pymc_aft.kernels.gibbs.jumps import MixturePrior
from pymc_aft.kernels.gibbs.scoring import Regressed, scoring_step
from pymc_aft.samplers.acceptance import Acceptance
from pymc_aft.samplers.mixture.chain import MixtureChain
from pymc_aft.samplers.regression import Regression

MOST_COEFFICIENTS = 20  # The step's cost grows with their square, and its length shrinks.
_TARGET = 0.57  # the best acceptance rate of a Langevin step (Roberts and Rosenthal 1998)


class ScoringMove:
    def __init__(self, chain: MixtureChain, regression: Regression, steps: Acceptance) -> None:
        self.chain, self.workers, self.steps = chain, regression.workers, steps
        self.prior = regression.prior
        self.rows = Regressed(
            regression.lower,
            regression.upper,
            regression.design,
            regression.location,
            regression.coefficients,
        )
        self.share = 1.0  # of Newton's step

    def move(self, prior: MixturePrior, gain: float) -> float:
        """Returns the log-likelihood where it ends."""
        chain = self.chain
        moved, log_likelihood = self.workers.call(
            scoring_step, chain.table, chain.k, self.rows, (self.prior, prior), self.share, chain.stream
        )
        self.steps.count(moved)
        self.share = min(self.share * math.exp(0.5 * gain * (moved - _TARGET)), 1.0)
        return log_likelihood
