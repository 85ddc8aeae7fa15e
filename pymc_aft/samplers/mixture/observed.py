"""A mixture's own moves given the rows' locations, for a model whose rest a Hamiltonian step updates."""

from collections.abc import Collection, Mapping

import numpy as np

from pymc_aft.distributions.law import CURE, LOCATION, SIGMA
from pymc_aft.kernels.gibbs.jumps import MixturePrior
from pymc_aft.samplers.acceptance import Acceptance
from pymc_aft.samplers.imputation import CensoredRows
from pymc_aft.samplers.mixture.chain import MixtureChain
from pymc_aft.samplers.mixture.sketch import SHORTEST_RUN, SketchedMoves
from pymc_aft.support.arrays import Floats, Integers
from pymc_aft.support.workers import Workers

MOVES_IN_A_SWEEP = 16
FEWEST_SWEEPS, _MOST_SWEEPS = 2, 20
_ROWS_IN_A_STEP = 16_000  # The step beside them costs about as much as sweeping so many rows.


def usual_sweeps(rows: int) -> int:
    return int(np.clip(_ROWS_IN_A_STEP // rows, FEWEST_SWEEPS, _MOST_SWEEPS))


class ObservedRows:
    """`windows` are as `stacked_windows` gives them, and `modelled` the parameters that have a formula.

    Given `runs` to count, it moves on a sketch.
    """

    def __init__(
        self,
        chain: MixtureChain,
        windows: tuple[Integers, Floats, tuple[Floats, Floats]],
        rng: np.random.Generator,
        workers: Workers,
        modelled: Collection[str] = (),
        runs: Acceptance | None = None,
    ) -> None:
        self.chain = chain
        self.owner, counts, self.bounds = windows
        extras = {"counts": counts} if np.any(counts != 1.0) else {}
        for parameter, name in ((CURE, "cured"), (SIGMA, "leans")):
            extras |= {name: np.zeros(counts.size)} if parameter in modelled else {}
        self.is_conjugate = not extras and bool(counts.size)
        bounds = self.bounds[0].copy(), self.bounds[1].copy()
        self.windows = CensoredRows(bounds, np.zeros(counts.size), chain.size + 2, rng, workers, **extras)
        self.sketched = SketchedMoves(chain, self.windows, runs) if runs and counts.size else None
        self.allocation = np.zeros(counts.size, dtype=np.int64)
        self.times = np.zeros(counts.size)

    @np.errstate(over="ignore")
    def place(self, predictors: Mapping[str, Floats]) -> None:
        rows = self.windows.rows
        rows.location[:] = predictors[LOCATION][self.owner]
        if CURE in predictors:
            rows.cured[:] = np.where(self.bounds[1] == np.inf, np.exp(predictors[CURE][self.owner]), 0.0)
        if SIGMA in predictors:  # The error is stretched about its mean, which the moves change.
            factor = np.exp(-predictors[SIGMA][self.owner])
            rows.lower[:], rows.upper[:] = (factor * (bound - rows.location) for bound in self.bounds)
            rows.leans[:] = factor - 1.0

    def sweep(
        self,
        predictors: Mapping[str, Floats],
        prior: MixturePrior,
        hyperprior: tuple[float, ...] | None,
        moves: int,
        sweeps: int,
        gain: float = 0.0,
    ) -> MixturePrior:
        """Leaves invariant the mixture's posterior given the predictors. Returns the prior, rescaled."""
        self.place(predictors)
        for _ in range(1 if self.sketched else sweeps):
            if self.sketched:
                effort = moves * sweeps / SHORTEST_RUN
                prior = prior._replace(scale=self.sketched.move(prior, hyperprior, gain, effort))
            else:
                self.chain.move(moves, prior, self.windows)
            if self.is_conjugate:
                self.chain.complete(prior, self.windows, self.allocation, self.times)
            if hyperprior:
                prior = prior._replace(scale=self.chain.draw_scale(prior, hyperprior))
        return prior
