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
from pymc_aft.samplers.mixture.scoring import MOST_COEFFICIENTS, ScoringMove
from pymc_aft.samplers.mixture.sketch import FEW_ROWS, SketchedMoves
from pymc_aft.samplers.regression import ErrorSampler, Regression
from pymc_aft.support.arrays import Floats

# The mixture's moves in a sweep of few rows, where they then take about as long as the rest.
# Random intercepts hold the mixture back whatever its moves, so there more sweeps do better than more moves.
_MOVES, _MOVES_BESIDE_INTERCEPTS = 40, 16
# Tuning multiplies the moves by a factor between these, so that the mixture mixes as the rest does.
_LEAST_EFFORT, _MOST_EFFORT = 0.5, 2.0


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

    starts_lean = True

    def __init__(
        self, slots: Slots, prior: MixturePrior, hyperprior: tuple[float, ...] | None, jumps: str
    ) -> None:
        check_jumps(jumps)
        self.slots, self.prior, self.hyperprior, self.jumps = slots, prior, hyperprior, jumps
        self.names = slots.names
        self.statistic_names = tuple(acceptance_names(slots))
        self._steps, self._runs = Acceptance(), Acceptance()
        self._has_intercepts = False

    def expect_intercepts(self) -> None:
        self._has_intercepts = True

    def expect_rows(self, count: int) -> None:
        self._is_sketched = self.suits_a_sketch(count)
        tallies = {"scoring": self._steps} | ({"sketch": self._runs} if self._is_sketched else {})
        self.tallies = dict(zip(acceptance_names(self.slots, list(tallies)), tallies.values(), strict=True))

    def suits_a_sketch(self, rows: int) -> bool:
        """Auxiliary jumps have a memory, so a run of them on a sketch is not reversible."""
        return rows > FEW_ROWS and self.jumps == "independent"

    def start(self, regression: Regression, values: Values, rng: np.random.Generator) -> None:
        size = self.prior.log_count.size - 1
        self.regression = regression
        self.effort, self.turn = 1.0, 0
        self.chain = MixtureChain(self.slots, size, regression.offset.size, self.jumps, rng)
        self.chain.read(values)
        self.levels, self.level_count = self.chain.table, self.chain.k
        scale_name = self.slots.variance_scale
        self.scale = float(values[scale_name]) if scale_name else self.prior.scale
        self.rows = regression.censored_rows(size + 2, rng)
        is_scored = not self._has_intercepts and regression.coefficients.size <= MOST_COEFFICIENTS
        self.scoring = ScoringMove(self.chain, regression, self._steps) if is_scored else None
        self.sketched = SketchedMoves(self.chain, self.rows, self._runs) if self._is_sketched else None

    def rebalance(self, slowness: float) -> None:
        self.effort = float(np.clip(self.effort * np.sqrt(slowness), _LEAST_EFFORT, _MOST_EFFORT))

    def _current_prior(self) -> MixturePrior:
        linear = self.regression.prior
        mean = linear.level + dot(linear.anchor, self.regression.coefficients)
        return self.prior._replace(mean=mean, mean_variance=1.0 / linear.level_precision, scale=self.scale)

    def _move(self, gain: float) -> MixturePrior:
        """On the observed-data likelihood. Leaves the rows' cache filled, and returns the prior."""
        self.turn += 1
        known = self.scoring.move(self._current_prior(), gain) if self.scoring else None
        prior = self._current_prior()
        if not self.sketched:
            moves = _MOVES_BESIDE_INTERCEPTS if self._has_intercepts else _MOVES
            self.chain.move(round(self.effort * moves), prior, self.rows)
        elif known is None and self.turn % 2:  # The run's test would take two passes over the rows.
            self.chain.move(0, prior, self.rows)
        else:
            prior = prior._replace(scale=self.sketched.move(prior, self.hyperprior, gain, self.effort, known))
        return prior

    def update(self, gain: float) -> None:
        prior = self._move(gain)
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
