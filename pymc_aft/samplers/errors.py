"""Gibbs updates of a normal error and of a reversible-jump mixture."""

from typing import Any

import numpy as np

from pymc_aft.distributions.parameters.slots import Slots
from pymc_aft.kernels.elementary import dot
from pymc_aft.kernels.gibbs.densities import FIXED, draw_sd
from pymc_aft.kernels.gibbs.jumps import MEAN, VARIANCE, WEIGHT, MixturePrior
from pymc_aft.kernels.streams import new_stream
from pymc_aft.samplers.acceptance import Acceptance
from pymc_aft.samplers.mixture.chain import MixtureChain, Values, acceptance_names, check_jumps
from pymc_aft.samplers.mixture.sketch import SketchedMoves
from pymc_aft.samplers.regression import ErrorSampler, Regression
from pymc_aft.support.arrays import Floats
from pymc_aft.support.workers import FEW_ROWS

# The mixture's Metropolis moves in a sweep. Tuning picks between these, so that it mixes as the rest does.
_FEWEST_MOVES, _MOST_MOVES = 8, 16
# k makes rare, long excursions, which a tuning window is too short to see. So a draw gets this many sweeps
# whatever tuning finds, as far as they cover no more than this many rows in all.
SWEEPS_FOR_K, _ROWS_FOR_K = 12, 4000
_SWEEPS_BESIDE_INTERCEPTS = 36  # Variance passes between them and the error's tails more slowly still.
# With this share of the rows right-censored, components beyond the follow-up take the error's variance on
# such excursions too, and the sweeps may cover this many rows.
_MANY_CENSORED, _ROWS_FOR_A_TAIL = 1 / 3, 48_000


class NormalError(ErrorSampler):
    """Imputes the log times, and updates the sd given them. The linear block draws the mean.

    `level` and `sd` name the variables; `sd_prior` is a row from `densities.encoded`.
    """

    def __init__(self, level: str, sd: str, sd_prior: Floats) -> None:
        self.sd_prior = sd_prior
        self.names = [level] if sd_prior[0] == FIXED else [level, sd]

    def start(self, regression: Regression, values: Values, rng: np.random.Generator) -> None:
        self.regression = regression
        self.stream = new_stream(rng)
        self.sd = float(values[self.names[1]] if len(self.names) > 1 else self.sd_prior[1])
        self.levels = np.array([[1.0, values[self.names[0]], self.sd**2, 0.0]])
        self.rows = regression.censored_rows(1, rng)

    def update(self, gain: float) -> None:
        moments = self.rows.impute(self.levels, 1, self.regression.allocation, self.regression.times)
        count, _, squares = moments[0]
        self.sd = draw_sd(self.sd_prior, self.sd, count, squares, self.stream)
        self.levels[0, VARIANCE] = self.sd**2

    def values(self) -> dict[str, Any]:
        return dict(zip(self.names, map(np.asarray, self.monitor()), strict=False))

    def monitor(self) -> list[float]:
        return [self.levels[0, MEAN], self.sd]


class MixtureError(ErrorSampler):
    """The mixture of Komárek and Lesaffre (2007).

    The mean and variance of the prior on the component means are taken from the regression's prior.
    `hyperprior` is the shape and rate of the gamma prior on `prior.scale`, if that is unknown.
    """

    def __init__(
        self, slots: Slots, prior: MixturePrior, hyperprior: tuple[float, ...] | None, jumps: str
    ) -> None:
        check_jumps(jumps)
        self.slots, self.prior, self.hyperprior, self.jumps = slots, prior, hyperprior, jumps
        self.names = slots.names
        self.statistic_names = tuple(acceptance_names(slots))
        self._sweeps_for_k = SWEEPS_FOR_K

    def expect_intercepts(self) -> None:
        self._sweeps_for_k = _SWEEPS_BESIDE_INTERCEPTS

    def expect_rows(self, count: int) -> None:
        # Auxiliary jumps have a memory, so a run of them on a sketch is not reversible.
        if count > FEW_ROWS and self.jumps == "independent":
            self.tallies = {acceptance_names(self.slots, ["sketch"])[0]: Acceptance()}

    def start(self, regression: Regression, values: Values, rng: np.random.Generator) -> None:
        size = self.prior.log_count.size - 1
        self.regression, self.moves = regression, _FEWEST_MOVES
        if self.slots.k:
            rows = _ROWS_FOR_A_TAIL if np.isinf(regression.upper).mean() > _MANY_CENSORED else _ROWS_FOR_K
            self.fewest_sweeps = min(rows // regression.offset.size, self._sweeps_for_k)
        self.chain = MixtureChain(self.slots, size, regression.offset.size, self.jumps, rng)
        self.chain.read(values)
        self.levels, self.level_count = self.chain.table, self.chain.k
        scale_name = self.slots.variance_scale
        self.scale = float(values[scale_name]) if scale_name else self.prior.scale
        self.rows = regression.censored_rows(size + 2, rng)
        self.sketched = SketchedMoves(self.chain, self.rows, *self.tallies.values()) if self.tallies else None

    def rebalance(self, slowness: float) -> None:
        if self.regression.offset.size <= FEW_ROWS:
            self.moves = int(np.clip(self.moves * np.clip(slowness, 0.5, 2.0), _FEWEST_MOVES, _MOST_MOVES))

    def _current_prior(self) -> MixturePrior:
        linear = self.regression.prior
        mean = linear.level + dot(linear.anchor, self.regression.coefficients)
        return self.prior._replace(mean=mean, mean_variance=1.0 / linear.level_precision, scale=self.scale)

    def update(self, gain: float) -> None:
        prior = self._current_prior()
        if self.sketched:
            prior = prior._replace(scale=self.sketched.move(prior, self.hyperprior, gain))
        else:
            self.chain.move(self.moves, prior, self.rows)
        self.chain.complete(prior, self.rows, self.regression.allocation, self.regression.times)
        if self.hyperprior:
            self.scale = self.chain.draw_scale(prior, self.hyperprior)
        self.level_count = self.chain.k

    def values(self) -> dict[str, Any]:
        return self.chain.write_conjugate(self._current_prior())

    def monitor(self) -> list[float]:
        used = self.levels[: self.level_count]
        mean = used[:, WEIGHT] @ used[:, MEAN]
        variance = used[:, WEIGHT] @ (used[:, VARIANCE] + (used[:, MEAN] - mean) ** 2)
        return [float(mean), float(variance), self.level_count]

    def statistics(self) -> dict[str, float]:
        return self.chain.acceptance()

    def stop_tuning(self) -> None:
        self.chain.proposer.counts[:] = 0.0
