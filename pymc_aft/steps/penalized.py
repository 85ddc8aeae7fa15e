"""Updates of a penalized Gaussian mixture, as an error and as the law of random intercepts.

Given the effects, each error is an interval-censored draw from its mixture. Given the errors, so is
each intercept. One Hamiltonian move on that observed-data likelihood therefore serves both: it
takes the weights as a block, together with the location, the scale and the coefficients.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from pymc_aft.kernels import penalized
from pymc_aft.kernels.compiler import Floats, Integers
from pymc_aft.kernels.interweaving import find_room
from pymc_aft.kernels.jumps import CACHED, MEAN, VARIANCE, WEIGHT
from pymc_aft.kernels.linear import Completed
from pymc_aft.kernels.penalized import Basis, Target
from pymc_aft.steps.imputation import CensoredRows
from pymc_aft.steps.linear_block import LinearBlock, Membership
from pymc_aft.steps.mixture import Values
from pymc_aft.steps.regression import ErrorSampler, Regression

# For so many tuning sweeps the smoothing is held, so that a start far too wide is mended by the scale
# and not by a spike in the weights, which a chain is slow to leave.
_SETTLING = 300


class PenalizedVariables(NamedTuple):
    innovations: str  # standard normal; all but the first `order` are divided by sqrt(smoothing)
    scale: str
    smoothing: str


@dataclass(frozen=True)
class PenalizedPrior:
    basis: Basis
    basis_sd: float
    order: int
    scale: Floats  # a row from `densities.encoded`
    smoothing: tuple[float, ...]  # (shape, rate) of a gamma prior, or (value,)


class PenalizedChain:
    """One chain's weights, scale and smoothing."""

    def __init__(self, prior: PenalizedPrior, variables: PenalizedVariables) -> None:
        self.prior, self.variables = prior, variables
        self.names = list(variables[: len(prior.smoothing) + 1])
        self.statistic_name = f"{variables.innovations}_acceptance"
        self.size = prior.basis.knots.size

    def start(self, values: Values, rng: np.random.Generator) -> None:
        self.rng = rng
        self.smoothing = float(values.get(self.variables.smoothing, self.prior.smoothing[0]))
        self.innovations = values[self.variables.innovations] / np.sqrt(self._stiffness())
        self.scale = float(values[self.variables.scale])
        self.information: Any = 0.0
        self.step, self.tuned, self.accepted = 0.1, 0, 0.0
        self._refresh()

    def _stiffness(self) -> Floats:
        return np.where(np.arange(self.size) < self.prior.order, 1.0, self.smoothing)

    def _refresh(self) -> None:
        knots = self.prior.basis.knots
        self.weights = penalized.mixture_weights(self.prior.basis, self.innovations)
        self.centres = self.scale * (knots - self.weights @ knots)
        self.variance = (self.scale * self.prior.basis_sd) ** 2

    def table(self, level: float, first_place: int = 0) -> Floats:
        table = np.empty((self.size, 4))
        table[:, WEIGHT], table[:, MEAN], table[:, VARIANCE] = (
            self.weights,
            level + self.centres,
            self.variance,
        )
        table[:, CACHED] = np.arange(first_place, first_place + self.size)
        return table

    def _learn_mass(self, rows: CensoredRows, design: Floats, table: Floats) -> None:
        """Average the outer product of the rows' scores, which estimates the Fisher information."""
        every = slice(None, None, 1 + design.shape[1] // 20_000)
        current = rows.rows.values[every].copy()
        with np.errstate(over="ignore", invalid="ignore"):
            shares = self.weights[:, None] * rows.rows.cache[: self.size, every] * np.exp(-current)
        by_weights = np.where(np.isfinite(shares), shares, 0.0) - self.weights[:, None]
        slopes = []
        for shift, stretch in ((1e-4, 1.0), (0.0, np.exp(1e-4))):
            moved = table + np.eye(4)[CACHED] * self.size
            moved[:, MEAN] += self.scale * (shift + (stretch - 1.0) * self.prior.basis.knots)
            moved[:, VARIANCE] *= stretch**2
            rows.log_likelihood(moved, self.size)
            slopes.append((rows.rows.values[every] - current) / 1e-4)
        by_level = slopes[0] / self.scale
        scores = np.vstack(
            [design[:, every] * by_level, by_level, slopes[1], self.prior.basis.loadings.T @ by_weights]
        )
        share = max(1.0 / (1 + self.tuned // 4), 0.5 if self.tuned < 100 else 0.03)
        self.information = (1 - share) * self.information + share * every.step * (scores @ scores.T)

    def update(
        self, rows: CensoredRows, design: Floats, level: float, prior: tuple[Floats, Floats], gain: float
    ) -> tuple[Floats, Floats]:
        """Move, keeping the location in step. Returns the change in (coefficients, mean) and a table."""
        p, basis, location = len(design), self.prior.basis, rows.rows.location
        table, stiffness = self.table(level), self._stiffness()
        before = rows.log_likelihood(table, self.size)
        if (gain > 0 and self.tuned % 4 == 0) or np.ndim(self.information) == 0:
            self._learn_mass(rows, design, table)
        mass = self.information + np.diag(np.r_[np.zeros(p + 1), 1.0, stiffness])
        mass[: p + 1, : p + 1] += prior[0]
        target = Target(
            rows.rows.lower - location,
            rows.rows.upper - location,
            design,
            level,
            *prior,
            self.prior.scale,
            stiffness,
        )
        alpha = level - self.scale * (self.weights @ basis.knots)
        position = np.r_[np.zeros(p), alpha, np.log(self.scale), self.innovations]
        momentum, unused = self.rng.standard_normal(position.size), np.zeros(position.size)
        before += penalized.log_prior(position, basis, target, unused) - 0.5 * momentum @ momentum
        step = self.step * self.rng.uniform(0.4, 1.3)
        steps = int(min(np.ceil(1.5 / self.step), 24))
        penalized.leapfrog(position, momentum, np.linalg.cholesky(mass), step, steps, basis, target)
        kept, change, self.accepted = (self.scale, self.innovations, location.copy()), np.zeros(p + 1), 0.0
        if np.isfinite(position).all() and np.abs(momentum).max() < 1e3 and abs(position[p + 1]) < 300:
            self.scale, self.innovations = float(np.exp(position[p + 1])), position[p + 2 :]
            self._refresh()
            moved = position[p] + self.scale * (self.weights @ basis.knots)
            trial = self.table(moved, self.size)
            location += position[:p] @ design
            after = rows.log_likelihood(trial, self.size) + penalized.log_prior(
                position, basis, target, unused
            )
            self.accepted = float(np.nan_to_num(np.exp(min(after - 0.5 * momentum @ momentum - before, 0.0))))
        if self.rng.random() < self.accepted:
            table, change = trial, np.r_[position[:p], moved - level]
        else:
            self.scale, self.innovations, location[:] = kept
            self._refresh()
        self.step = min(self.step * np.exp(gain * (self.accepted - 0.7)), 0.8)
        self.tuned += gain > 0
        if not gain or self.tuned > _SETTLING:
            self._draw_smoothing()
        return change, table

    def _draw_smoothing(self) -> None:
        if len(self.prior.smoothing) == 2:
            (shape, rate), differences = self.prior.smoothing, self.innovations[self.prior.order :]
            self.smoothing = self.rng.gamma(shape + 0.5 * differences.size) / (
                rate + 0.5 * differences @ differences
            )

    def values(self) -> dict[str, Any]:
        values = (self.innovations * np.sqrt(self._stiffness()), self.scale, self.smoothing)
        return dict(zip(self.names, map(np.asarray, values), strict=False))

    def spread(self) -> float:
        return float(self.weights @ self.centres**2 + self.variance)


class PenalizedError(ErrorSampler):
    """`level` names the variable that holds the error's mean."""

    def __init__(self, level: str, chain: PenalizedChain) -> None:
        self.chain = chain
        self.names, self.statistic_names = [level, *chain.names], (chain.statistic_name,)

    def start(self, regression: Regression, values: Values, rng: np.random.Generator) -> None:
        self.regression = regression
        self.chain.start(values, rng)
        self.levels = np.array([[1.0, values[self.names[0]], self.chain.variance, 0.0]])
        self.rows = regression.censored_rows(2 * self.chain.size, rng)
        self.knot: Integers = np.zeros(regression.offset.size, dtype=np.int64)

    def update(self, gain: float) -> None:
        regression = self.regression
        prior = regression.prior_of_change(np.arange(regression.coefficients.size))
        change, table = self.chain.update(self.rows, regression.design, self.levels[0, MEAN], prior, gain)
        regression.change(change[:-1], change[-1])
        self.levels[0, VARIANCE] = self.chain.variance
        self.rows.impute(table, self.chain.size, self.knot, regression.times)

    def mixture(self) -> tuple[Floats, int]:
        return self.chain.table(self.levels[0, MEAN]), self.chain.size

    def completed(self, regression: Regression) -> Completed:
        return regression.completed._replace(times=regression.times - self.chain.centres[self.knot])

    def values(self) -> dict[str, Any]:
        return {self.names[0]: np.asarray(self.levels[0, MEAN]), **self.chain.values()}

    def monitor(self) -> list[float]:
        return [self.levels[0, MEAN], self.chain.spread()]

    def statistics(self) -> dict[str, float]:
        return {self.chain.statistic_name: self.chain.accepted}


class PenalizedEffectsSampler(LinearBlock):
    """`name` is the intercepts' variable, of shape (clusters, 1)."""

    def __init__(self, membership: Membership, clusters: int, name: str, chain: PenalizedChain) -> None:
        super().__init__([membership], clusters)
        self.chain = chain
        self.names, self.statistic_names = [name, *chain.names], (chain.statistic_name,)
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
        self.room, self.location = np.zeros((2, self.shape[1])), np.zeros(self.shape[1])
        workers = self.members[0][0].workers
        self.rows = CensoredRows(
            (self.room[0], self.room[1]), self.location, 2 * self.chain.size, rng, workers
        )

    def slide(self, regression: Regression, gain: float) -> None:
        owner, meeting, _ = self.members[0]
        if owner is not regression:
            return
        intercepts, drawn = self.effects[0], np.empty(self.shape[1])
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
            regression.times + (drawn - intercepts)[meeting.cluster],
            regression.lower,
            regression.upper,
            out=regression.times,
        )
        intercepts[:] = drawn - self.location - change[-1]
        regression.change(change[:-1], change[-1], self.columns)
        regression.locate()

    def update(self, gain: float) -> None:
        (information, cross), gram = statistics_and_gram = self.collect()
        chain = self.chain
        centres = penalized.draw_centres(
            information[0, 0], cross[0, 0], chain.weights, chain.centres, chain.variance, self.stream
        )
        gram[1:, 0] -= cross[1:, 0] @ centres
        cross[0, 0] -= information[0, 0] * centres
        self.draw(*statistics_and_gram, np.array([[1.0 / chain.variance]]), centres)

    def values(self) -> dict[str, Any]:
        return {self.names[0]: self.effects.T.copy(), **self.chain.values()}

    def monitor(self) -> list[float]:
        return [self.chain.spread()]

    def statistics(self) -> dict[str, float]:
        return {self.chain.statistic_name: self.chain.accepted}
