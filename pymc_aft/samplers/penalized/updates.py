"""Updates of a penalized Gaussian mixture, as an error and as the law of random intercepts.

Given the effects, each error is an interval-censored draw from its mixture. Given the errors, so is
each intercept. One move on that observed-data likelihood therefore serves both.
"""

from typing import Any

import numpy as np

from pymc_aft.kernels.gibbs.interweaving import find_room
from pymc_aft.kernels.gibbs.jumps import MEAN, VARIANCE
from pymc_aft.kernels.gibbs.linear import Completed
from pymc_aft.kernels.penalized_mixture import penalized
from pymc_aft.samplers.acceptance import Acceptance
from pymc_aft.samplers.imputation import CensoredRows
from pymc_aft.samplers.linear_block import Intercepts, LinearBlock, Membership
from pymc_aft.samplers.mixture.chain import Values
from pymc_aft.samplers.penalized.chain import PenalizedChain
from pymc_aft.samplers.penalized.marginal import MarginalMove
from pymc_aft.samplers.regression import ErrorSampler, Regression
from pymc_aft.support.arrays import Floats, Integers


class PenalizedError(ErrorSampler):
    """`level` names the variable that holds the error's mean."""

    copies_design = True

    def __init__(self, level: str, chain: PenalizedChain) -> None:
        self.chain = chain
        self.names = [level, *chain.names]
        self.tallies: dict[str, Acceptance] = dict(chain.tallies)

    def start(self, regression: Regression, values: Values, rng: np.random.Generator) -> None:
        self.regression = regression
        self.marginal_moves: list[MarginalMove] = []
        self.chain.start(values, rng)
        self.levels = np.array([[1.0, values[self.names[0]], self.chain.shape.variance, 0.0]])
        self.rows = regression.censored_rows(self.chain.size, rng)
        self.knot: Integers = np.zeros(regression.offset.size, dtype=np.int64)

    def expect_intercepts(self) -> None:
        for move in ("marginal", "reflection"):
            self.tallies.setdefault(self.chain.statistic(move), Acceptance())

    def meet(self, block: LinearBlock) -> None:
        if block.has_intercept(self.regression):
            trajectories, reflections = (
                self.tallies[self.chain.statistic(move)] for move in ("marginal", "reflection")
            )
            move = MarginalMove(self.regression, block, self.chain, self.rows, (trajectories, reflections))
            self.marginal_moves.append(move)

    def update(self, gain: float) -> None:
        for move in self.marginal_moves:
            move.update(gain)
        regression = self.regression
        prior = regression.prior_of_change(np.arange(regression.coefficients.size))
        change, table = self.chain.update(self.rows, regression.design, self.levels[0, MEAN], prior, gain)
        regression.change(change[:-1], change[-1])
        self.levels[0, VARIANCE] = self.chain.shape.variance
        self.rows.impute(table, self.chain.size, self.knot, regression.times)

    def mixture(self) -> tuple[Floats, int]:
        return self.chain.shape.table(self.levels[0, MEAN]), self.chain.size

    def completed(self, regression: Regression) -> Completed:
        return regression.completed._replace(times=regression.times - self.chain.shape.centres[self.knot])

    def start_tuning(self, sweeps: int) -> None:
        self.chain.warm_up = sweeps // 2

    def values(self) -> dict[str, Any]:
        return {self.names[0]: np.asarray(self.levels[0, MEAN]), **self.chain.values()}

    def monitor(self) -> list[float]:
        return [self.levels[0, MEAN], self.chain.shape.spread]


class PenalizedEffectsSampler(LinearBlock):
    """`name` is the intercepts' variable, of shape (clusters, 1)."""

    chain: PenalizedChain
    copies_design = True

    def __init__(self, membership: Membership, clusters: int, name: str, chain: PenalizedChain) -> None:
        super().__init__([membership], clusters)
        self.chain = chain
        self.names = [name, *chain.names]
        self.tallies = chain.tallies
        design, index = membership.regression.design, membership.cluster
        by_cluster = np.zeros((len(design), clusters))
        by_cluster[:, index] = design
        # Covariates that are constant within clusters move with the intercepts' distribution.
        self.columns = np.flatnonzero((by_cluster[:, index] == design).all(axis=1))
        self.design = np.ascontiguousarray(by_cluster[self.columns])

    def start(self, values: Values, rng: np.random.Generator) -> None:
        super().start(values, rng)
        self.chain.start(values, rng)
        self.effects[:] = values[self.names[0]].T
        self.room = np.zeros((2, self.shape[1]))
        self.location = np.zeros(self.shape[1])
        self.rows = CensoredRows(
            (self.room[0], self.room[1]), self.location, self.chain.size, rng, self.workers
        )

    def intercepts(self, regression: Regression) -> Intercepts:
        return Intercepts(self.effects[0], np.zeros(self.shape[1]), self.chain.shape.table(0.0))

    def slide(self, regression: Regression, gain: float) -> None:
        """Leaves invariant the intercepts and their shape given the errors, which leave each a window."""
        owner, layout, _ = self.members[0]
        if owner is not regression:
            return
        intercepts = self.effects[0]
        drawn = np.empty(self.shape[1])
        find_room(
            self.directions[regression], 0, regression.lower, regression.upper, regression.times, self.room
        )
        self.room += intercepts
        self.location[:] = 0.0
        change, table = self.chain.update(
            self.rows, self.design, 0.0, regression.prior_of_change(self.columns), gain
        )
        self.rows.impute(table, self.chain.size, np.zeros(drawn.size, dtype=np.int64), drawn)
        np.clip(
            regression.times + (drawn - intercepts)[layout.cluster],
            regression.lower,
            regression.upper,
            out=regression.times,
        )
        intercepts[:] = drawn - self.location - change[-1]
        regression.change(change[:-1], change[-1], self.columns)
        regression.locate()

    def update(self, gain: float) -> None:
        """Given the imputed times: each cluster's knot with its intercept integrated out, then the block."""
        (information, cross), gram = statistics_and_gram = self.collect()
        shape = self.chain.shape
        centres = penalized.draw_centres(
            information[0, 0], cross[0, 0], shape.weights, shape.centres, shape.variance, self.stream
        )
        gram[1:, 0] -= cross[1:, 0] @ centres
        cross[0, 0] -= information[0, 0] * centres
        self.draw(*statistics_and_gram, np.array([[1.0 / shape.variance]]), centres)

    def start_tuning(self, sweeps: int) -> None:
        self.chain.warm_up = sweeps // 2

    def values(self) -> dict[str, Any]:
        return {self.names[0]: self.effects.T.copy(), **self.chain.values()}

    def monitor(self) -> list[float]:
        return [self.chain.shape.spread]
