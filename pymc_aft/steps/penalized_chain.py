"""The state of a penalized Gaussian mixture, and its Hamiltonian moves.

A move takes the weights as a block, together with the location, the scale and some coefficients; see
`kernels.penalized` for the position.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from pymc_aft.kernels import penalized
from pymc_aft.kernels.compiler import Floats
from pymc_aft.kernels.jumps import CACHED, MEAN, VARIANCE, WEIGHT
from pymc_aft.kernels.penalized import Basis, Target
from pymc_aft.steps.imputation import CensoredRows
from pymc_aft.steps.mixture import Values

# For so many tuning sweeps the smoothing is held, so that a start far too wide is mended by the scale
# and not by a spike in the weights, which a chain is slow to leave.
_SETTLING = 200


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


class Tuning:
    """What one kind of move learns: its step, and the Fisher information that serves as its mass."""

    def __init__(self, most_steps: int) -> None:
        self.most_steps = most_steps
        self.information: Any = 0.0
        self.step, self.count, self.accepted = 0.1, 0, 0.0

    def wants_scores(self, gain: float) -> bool:
        return (gain > 0 and self.count % 4 == 0) or np.ndim(self.information) == 0

    def learn(self, scores: Floats) -> None:
        """Average the outer product of independent scores, shape (position, units)."""
        share = max(1.0 / (1 + self.count // 4), 0.5 if self.count < 100 else 0.05)
        self.information = (1 - share) * self.information + share * (scores @ scores.T)

    def adapt(self, gain: float) -> None:
        self.step = min(self.step * np.exp(gain * (self.accepted - 0.7)), 0.8)
        self.count += gain > 0


class PenalizedChain:
    """One chain's weights, scale and smoothing."""

    def __init__(self, prior: PenalizedPrior, variables: PenalizedVariables) -> None:
        self.prior, self.variables = prior, variables
        self.names = list(variables[: len(prior.smoothing) + 1])
        self.statistic_name = f"{variables.innovations}_acceptance"
        self.size = prior.basis.knots.size

    def start(self, values: Values, rng: np.random.Generator) -> None:
        self.rng, self.tuning = rng, Tuning(most_steps=24)
        self.smoothing = float(values.get(self.variables.smoothing, self.prior.smoothing[0]))
        self._set(
            float(values[self.variables.scale]),
            values[self.variables.innovations] / np.sqrt(self._stiffness()),
        )

    def _stiffness(self) -> Floats:
        return np.where(np.arange(self.size) < self.prior.order, 1.0, self.smoothing)

    def _set(self, scale: float, innovations: Floats) -> None:
        self.scale, self.innovations, knots = scale, innovations, self.prior.basis.knots
        self.weights = penalized.mixture_weights(self.prior.basis, innovations)
        self.offset = scale * (self.weights @ knots)  # the mean less alpha
        self.centres, self.variance = scale * knots - self.offset, (scale * self.prior.basis_sd) ** 2

    def table(self, level: float, first_place: int = 0) -> Floats:
        table = np.empty((self.size, 4))
        table[:, WEIGHT], table[:, MEAN] = self.weights, level + self.centres
        table[:, VARIANCE], table[:, CACHED] = self.variance, np.arange(self.size) + first_place
        return table

    def target(
        self, bounds: tuple[Floats, Floats], design: Floats, level: float, prior: tuple[Floats, Floats]
    ) -> Target:
        return Target(*bounds, design, level, *prior, self.prior.scale, self._stiffness())

    def position(self, target: Target) -> Floats:
        own = (target.level - self.offset, np.log(self.scale))
        return np.concatenate([np.zeros(len(target.design)), own, self.innovations])

    def attempt(
        self,
        target: Target,
        tuning: Tuning,
        before: float,
        leapfrog: Callable[[Floats, Floats, Floats, float, int], None],
        after: Callable[[Floats, Floats], float],
    ) -> tuple[Floats, Floats] | None:
        """One move. If it is accepted, returns the change in (coefficients, mean) and the new table.

        `before` is the exact log-likelihood now, and `after(position, table)` that at the end.
        """
        p, basis, position = len(target.design), self.prior.basis, self.position(target)
        mass = tuning.information + np.diag(np.concatenate([np.zeros(p + 1), [1.0], target.stiffness]))
        mass[: p + 1, : p + 1] += target.precision
        momentum, kept = self.rng.standard_normal(position.size), (self.scale, self.innovations)

        def log_density() -> float:
            return (
                penalized.log_prior(position, basis, target, np.zeros(position.size))
                - 0.5 * momentum @ momentum
            )

        before += log_density()
        steps = int(min(np.ceil(1.5 / tuning.step), tuning.most_steps))
        leapfrog(
            position, momentum, np.linalg.cholesky(mass), tuning.step * self.rng.uniform(0.4, 1.3), steps
        )
        tuning.accepted = 0.0
        if np.isfinite(position).all() and np.abs(momentum).max() < 1e3 and abs(position[p + 1]) < 300:
            self._set(float(np.exp(position[p + 1])), position[p + 2 :])
            level = position[p] + self.offset
            table = self.table(level, self.size)
            log_ratio = after(position, table) + log_density() - before
            tuning.accepted = float(np.nan_to_num(np.exp(min(log_ratio, 0.0))))
            if self.rng.random() < tuning.accepted:
                return np.append(position[:p], level - target.level), table
        self._set(*kept)
        return None

    def _row_scores(self, rows: CensoredRows, design: Floats, table: Floats) -> Floats:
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
        scores = [design[:, every] * by_level, by_level, slopes[1], self.prior.basis.loadings.T @ by_weights]
        return np.sqrt(every.step) * np.vstack(scores)

    def update(
        self, rows: CensoredRows, design: Floats, level: float, prior: tuple[Floats, Floats], gain: float
    ) -> tuple[Floats, Floats]:
        """Move on these rows, keeping their location in step. Returns the change and the cached table."""
        location, table = rows.rows.location, self.table(level)
        before, kept = rows.log_likelihood(table, self.size), location.copy()
        if self.tuning.wants_scores(gain):
            self.tuning.learn(self._row_scores(rows, design, table))
        target = self.target((rows.rows.lower - location, rows.rows.upper - location), design, level, prior)

        def after(position: Floats, trial: Floats) -> float:
            location[:] = kept + position[: len(design)] @ design
            return rows.log_likelihood(trial, self.size)

        moved = self.attempt(
            target,
            self.tuning,
            before,
            lambda *state: penalized.leapfrog(*state, self.prior.basis, target),
            after,
        )
        if moved is None:
            location[:] = kept
        self.tuning.adapt(gain)
        if len(self.prior.smoothing) == 2 and (not gain or self.tuning.count > _SETTLING):
            (shape, rate), differences = self.prior.smoothing, self.innovations[self.prior.order :]
            rate += 0.5 * float(differences @ differences)
            self.smoothing = self.rng.gamma(shape + 0.5 * differences.size) / rate
        return moved or (np.zeros(len(design) + 1), table)

    def values(self) -> dict[str, Any]:
        values = (self.innovations * np.sqrt(self._stiffness()), self.scale, self.smoothing)
        return dict(zip(self.names, map(np.asarray, values), strict=False))

    def spread(self) -> float:
        return float(self.weights @ self.centres**2 + self.variance)
