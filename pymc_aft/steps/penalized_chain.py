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
from pymc_aft.steps.hamiltonian import Hamiltonian
from pymc_aft.steps.imputation import CensoredRows
from pymc_aft.steps.mixture import Values

# For so many tuning sweeps the smoothing is held, so that a start far too wide is mended by the scale
# and not by a spike in the weights, which a chain is slow to leave.
_SETTLING = 200


class PenalizedVariables(NamedTuple):
    innovations: str  # standard normal; all but the first `order` are divided by sqrt(smoothing)
    scale: str
    smoothing: str


class Cached(NamedTuple):
    """A mixture whose components are in the rows' cache, and its log-likelihood."""

    table: Floats
    log_likelihood: float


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
        self.rng, self.hamiltonian = rng, Hamiltonian(self.prior.basis, rng, steps=(8, 32))
        self.learns_smoothing = False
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

    def table(self, level: float) -> Floats:
        table = np.empty((self.size, 4))
        table[:, WEIGHT], table[:, MEAN] = self.weights, level + self.centres
        table[:, VARIANCE], table[:, CACHED] = self.variance, np.arange(self.size)
        return table

    def target(
        self, bounds: tuple[Floats, Floats], design: Floats, level: float, prior: tuple[Floats, Floats]
    ) -> Target:
        gamma = self.prior.smoothing if len(self.prior.smoothing) == 2 else (0.0, 0.0)
        return Target(*bounds, design, level, *prior, self.prior.scale, self.prior.order, *map(float, gamma))

    def position(self, target: Target) -> Floats:
        own = (target.level - self.offset, np.log(self.scale))
        return np.concatenate([np.zeros(len(target.design)), own, self.innovations, [np.log(self.smoothing)]])

    def attempt(
        self,
        target: Target,
        hamiltonian: Hamiltonian,
        before: float,
        add_forces: Callable[[Floats, Floats], object],
        after: Callable[[Floats, Floats], float],
    ) -> Floats | None:
        """One move. If it is accepted, returns the change in (coefficients, mean).

        `before` is the exact log-likelihood now, and `after(position, table)` that at the end.
        `add_forces(position, force)` adds roughly its gradient.
        """
        p, kept, hamiltonian.accepted = len(target.design), (self.scale, self.innovations), 0.0
        found = hamiltonian.travel(self.position(target), target, add_forces, self.learns_smoothing)
        if found and np.abs(found[0][[p + 1, -1]]).max() < 300:  # The scale and smoothing can be represented.
            position, log_ratio = found
            self._set(float(np.exp(position[p + 1])), position[p + 2 : -1])
            level = position[p] + self.offset
            log_ratio += after(position, self.table(level)) - before
            hamiltonian.accepted = float(np.nan_to_num(np.exp(min(log_ratio, 0.0))))
            if self.rng.random() < hamiltonian.accepted:
                self.smoothing = float(np.exp(position[-1])) if self.learns_smoothing else self.smoothing
                return np.append(position[:p], level - target.level)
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
        self,
        rows: CensoredRows,
        design: Floats,
        level: float,
        prior: tuple[Floats, Floats],
        gain: float,
        cached: Cached | None = None,
    ) -> tuple[Floats, Cached]:
        """Move on these rows, keeping their location in step. Returns the change, and what is cached.

        `cached` is what the last call returned, if nothing has changed since.
        """
        location, kept = rows.rows.location, rows.rows.location.copy()
        learning = self.hamiltonian.wants_scores(gain)
        if cached is None or learning:
            cached = Cached(table := self.table(level), rows.log_likelihood(table, self.size))
        trials, spare = [], self.size - cached.table[0, CACHED]
        target = self.target((rows.rows.lower - location, rows.rows.upper - location), design, level, prior)
        if learning:
            self.hamiltonian.learn(self._row_scores(rows, design, cached.table), target, self.smoothing)
        self.learns_smoothing = len(self.prior.smoothing) == 2 and (
            not gain or self.hamiltonian.count > _SETTLING
        )

        def after(position: Floats, trial: Floats) -> float:
            location[:] = kept + position[: len(design)] @ design
            trial[:, CACHED] += spare
            trials.append(Cached(trial, rows.log_likelihood(trial, self.size)))
            return trials[0].log_likelihood

        moved = self.attempt(
            target,
            self.hamiltonian,
            cached.log_likelihood,
            lambda position, force: penalized.add_row_forces(position, self.prior.basis, target, force),
            after,
        )
        if moved is None:
            location[:] = kept
        self.hamiltonian.adapt(gain)
        if self.learns_smoothing:
            (shape, rate), differences = self.prior.smoothing, self.innovations[self.prior.order :]
            rate += 0.5 * float(differences @ differences)
            self.smoothing = self.rng.gamma(shape + 0.5 * differences.size) / rate
        return (np.zeros(len(design) + 1), cached) if moved is None else (moved, trials[0])

    def values(self) -> dict[str, Any]:
        values = (self.innovations * np.sqrt(self._stiffness()), self.scale, self.smoothing)
        return dict(zip(self.names, map(np.asarray, values), strict=False))

    def spread(self) -> float:
        return float(self.weights @ self.centres**2 + self.variance)
