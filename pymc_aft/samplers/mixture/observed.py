"""A mixture's own moves given the rows' locations, for a model whose rest a Hamiltonian step updates."""

import numpy as np

from pymc_aft.distributions.conditioning import stacked_windows
from pymc_aft.kernels.jumps import MixturePrior
from pymc_aft.observations import Observations
from pymc_aft.samplers.imputation import CensoredRows
from pymc_aft.samplers.mixture.chain import MixtureChain
from pymc_aft.support.arrays import Floats
from pymc_aft.support.workers import Workers

MOVES_IN_A_SWEEP = 16
FEWEST_SWEEPS, _MOST_SWEEPS = 2, 20
_ROWS_IN_A_STEP = 16_000  # The step beside them costs about as much as sweeping so many rows.


def usual_sweeps(rows: int) -> int:
    return int(np.clip(_ROWS_IN_A_STEP // rows, FEWEST_SWEEPS, _MOST_SWEEPS))


class ObservedRows:
    def __init__(
        self, chain: MixtureChain, rows: Observations, rng: np.random.Generator, workers: Workers
    ) -> None:
        count = rows.lower.size
        self.chain = chain
        self.truncated, bounds = stacked_windows(rows)
        self.location = np.zeros(bounds[0].size)
        self.windows = CensoredRows(bounds, self.location, chain.size + 2, rng, workers, count)
        self.allocation = np.zeros(count, dtype=np.int64)
        self.times = np.zeros(count)

    def sweep(
        self,
        location: Floats,
        prior: MixturePrior,
        hyperprior: tuple[float, ...] | None,
        moves: int,
        sweeps: int,
    ) -> MixturePrior:
        """Leaves invariant the mixture's posterior given the locations. Returns the prior, rescaled."""
        self.location[:] = np.r_[location, location[self.truncated]]
        for _ in range(sweeps):
            self.chain.move(moves, prior, self.windows)
            if not self.truncated.size:  # Truncation undoes conjugacy.
                self.chain.complete(prior, self.windows, self.allocation, self.times)
            if hyperprior:
                prior = prior._replace(scale=self.chain.draw_scale(prior, hyperprior))
        return prior
