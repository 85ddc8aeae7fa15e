"""The state of a penalized Gaussian mixture, and its Hamiltonian moves.

A move takes the weights as a block, together with the location, the scale and some coefficients; see
`kernels.penalized` for the position.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import block_diag

from pymc_aft.kernels import penalized
from pymc_aft.kernels.compiler import Floats
from pymc_aft.kernels.jumps import CACHED, MEAN, VARIANCE, WEIGHT
from pymc_aft.kernels.penalized import Basis, Target
from pymc_aft.steps.hamiltonian import Hamiltonian
from pymc_aft.steps.imputation import CensoredRows
from pymc_aft.steps.knot_shift import SHARP, Proposal, shift_peak
from pymc_aft.steps.mixture import Values

PullBack = Callable[[Floats], Floats]

# Over the first half of tuning the smoothing is kept above a floor, which falls from its start by this
# factor. A start far too wide is then mended by the scale and not by spikes, which a chain is slow to leave.
_ANNEALING = 1e-6
# A knot that was empty in tuning may fill later, so each gets this share of all the knots' information.
_RESERVE = 0.0005
# Tries in a sweep at moving a narrow peak by one knot. In tuning it may have far to go.
_SHIFTS, _TUNING_SHIFTS = 4, 16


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


class Shape:
    """One penalized mixture, about its mean."""

    def __init__(self, prior: PenalizedPrior, entries: Floats) -> None:
        """`entries` are the log scale and the innovations, as in a position."""
        self.prior, self.entries, self.scale = prior, entries, np.exp(entries[0])
        self.weights = penalized.mixture_weights(prior.basis, entries[1:])
        self.offset = self.scale * (self.weights @ prior.basis.knots)  # the mean less alpha
        self.centres = self.scale * prior.basis.knots - self.offset
        self.variance = (self.scale * prior.basis_sd) ** 2

    @property
    def spread(self) -> float:
        """The variance of the whole."""
        return float(self.weights @ self.centres**2 + self.variance)

    def table(self, level: float, first_place: int = 0) -> Floats:
        table = np.empty((self.weights.size, 4))
        table[:, WEIGHT], table[:, MEAN] = self.weights, level + self.centres
        table[:, VARIANCE], table[:, CACHED] = self.variance, first_place + np.arange(self.weights.size)
        return table

    def density(self, points: Floats) -> tuple[Floats, PullBack]:
        """The density up to a constant, and what turns a gradient by its logs into one by the entries."""
        sd, shares = np.sqrt(self.variance), np.empty((self.weights.size, points.size))
        density, slope = penalized.knot_shares(self.weights, self.centres, sd, points, shares)

        def pull_back(counts: Floats) -> Floats:
            count, pulls = counts.sum(), slope * counts
            by_weights = shares @ counts - self.weights * (count + self.centres * pulls.sum())
            return np.append(pulls @ points - count, by_weights @ self.prior.basis.loadings)

        return density, pull_back


class PenalizedChain:
    """One chain's weights, scale and smoothing."""

    def __init__(self, prior: PenalizedPrior, variables: PenalizedVariables) -> None:
        self.prior, self.variables = prior, variables
        self.names = list(variables[: len(prior.smoothing) + 1])
        self.statistic_name = f"{variables.innovations}_acceptance"
        self.size = prior.basis.knots.size
        self.penalized = self.size - prior.order

    def start(self, values: Values, rng: np.random.Generator) -> None:
        self.rng, self.hamiltonian, self.learns_smoothing = rng, Hamiltonian(rng, steps=(8, 32)), False
        self.smoothing = float(values.get(self.variables.smoothing, self.prior.smoothing[0]))
        self.first_smoothing, self.warm_up = self.smoothing, 0
        innovations = values[self.variables.innovations] / np.sqrt(self.stiffness(self.smoothing))
        self.shape = Shape(self.prior, np.append(np.log(values[self.variables.scale]), innovations))

    def stiffness(self, smoothing: float) -> Floats:
        """Each innovation's prior precision."""
        return np.where(np.arange(self.size) < self.prior.order, 1.0, smoothing)

    def precision(self, information: Floats, smoothing: float) -> Floats:
        """What the prior and the reserve add to the information on the shape's entries."""
        loadings, precision = self.prior.basis.loadings, np.diag(np.append(1.0, self.stiffness(smoothing)))
        by_log_weights = np.linalg.solve(loadings.T, np.linalg.solve(loadings.T, information[1:, 1:]).T)
        centred = loadings - loadings.mean(axis=0)
        precision[1:, 1:] += _RESERVE * np.trace(by_log_weights) * (centred.T @ centred)
        return precision

    def lay_axes(self, hamiltonian: Hamiltonian, target: Target, *leading: Floats) -> None:
        """For a position of this chain, after other entries with the `leading` prior precision."""
        own = self.precision(hamiltonian.information[-1 - self.size :, -1 - self.size :], 0.0)
        hamiltonian.lay_axes(
            block_diag(*leading, target.precision, own), self.penalized, target.smoothing_shape
        )

    def target(
        self, bounds: tuple[Floats, Floats], design: Floats, level: float, prior: tuple[Floats, Floats]
    ) -> Target:
        gamma = self.prior.smoothing if len(self.prior.smoothing) == 2 else (0.0, 0.0)
        return Target(*bounds, design, level, *prior, self.prior.scale, self.prior.order, *map(float, gamma))

    def position(self, target: Target) -> Floats:
        changes, alpha = np.zeros(len(target.design)), target.level - self.shape.offset
        return np.concatenate([changes, [alpha], self.shape.entries, [np.log(self.smoothing)]])

    def read(self, position: Floats) -> tuple[Floats, float, Shape]:
        """A position's changes in the coefficients, its mean and its shape."""
        p = position.size - self.size - 3
        shape = Shape(self.prior, position[p + 1 : -1])
        return position[:p], position[p] + shape.offset, shape

    def adopt(self, position: Floats, target: Target) -> Floats:
        """Returns the change in the coefficients and then in the mean."""
        changes, level, self.shape = self.read(position)
        if self.learns_smoothing:
            self.smoothing = float(np.exp(position[-1]))
        return np.append(changes, level - target.level)

    def mirror_image(self, position: Floats) -> Floats:
        """The position whose density is this one's, reflected about its mean. The map is its own inverse."""
        loadings, (changes, level, shape) = self.prior.basis.loadings, self.read(position)
        innovations = np.linalg.solve(loadings, (loadings @ shape.entries[1:])[::-1])
        return np.concatenate([changes, [level + shape.offset, shape.entries[0]], innovations, position[-1:]])

    def prior_gain(self, new: Floats, old: Floats, target: Target) -> float:
        basis, unused = self.prior.basis, np.zeros(new.size)
        return penalized.log_prior(new, basis, target, unused) - penalized.log_prior(
            old, basis, target, unused
        )

    def _row_scores(self, rows: CensoredRows, design: Floats, table: Floats) -> Floats:
        every, shape = slice(None, None, 1 + design.shape[1] // 20_000), self.shape
        current = rows.rows.values[every].copy()
        with np.errstate(over="ignore", invalid="ignore"):
            shares = shape.weights[:, None] * rows.rows.cache[: self.size, every] * np.exp(-current)
        by_weights = np.where(np.isfinite(shares), shares, 0.0) - shape.weights[:, None]
        slopes = []
        for shift, stretch in ((1e-4, 1.0), (0.0, np.exp(1e-4))):
            moved = table + np.eye(4)[CACHED] * self.size
            moved[:, MEAN] += shape.scale * (shift + (stretch - 1.0) * self.prior.basis.knots)
            moved[:, VARIANCE] *= stretch**2
            rows.log_likelihood(moved, self.size)
            slopes.append((rows.rows.values[every] - current) / 1e-4)
        by_level = slopes[0] / shape.scale
        scores = [design[:, every] * by_level, by_level, slopes[1], self.prior.basis.loadings.T @ by_weights]
        return np.sqrt(every.step) * np.vstack(scores)

    def reordered(
        self, how: Callable[..., Proposal | None], position: Floats, target: Target
    ) -> tuple[Floats, float] | None:
        """A proposal of `knot_shift`, and its log acceptance ratio short of the likelihoods."""
        p, stiffness, least = len(target.design), self.stiffness(self.smoothing), 0.3 / target.lower.size
        if not (found := how(self.prior.basis, position[p + 1 : -1], stiffness, least, self.rng)):
            return None
        entries, step, log_ratio = found
        moved = np.concatenate([position[:p], [position[p] + step], entries, position[-1:]])
        return moved, log_ratio + self.prior_gain(moved, position, target)

    def _shift(
        self, position: Floats, target: Target, improvement: Callable[[Floats], float]
    ) -> Floats | None:
        """The position with its peak on the next knot, if the prior and then the data accept that."""
        if not (found := self.reordered(shift_peak, position, target)):
            return None
        (moved, log_ratio), slack = found, self.rng.standard_exponential(2)
        return moved if log_ratio + slack[0] > 0 and improvement(moved) + slack[1] > 0 else None

    def update(
        self,
        rows: CensoredRows,
        design: Floats,
        level: float,
        prior: tuple[Floats, Floats],
        gain: float,
    ) -> tuple[Floats, Floats]:
        """Move on these rows, keeping their location in step.

        Returns the change in the coefficients and the mean, and the table that the rows' cache holds.
        """
        location, kept, hamiltonian = rows.rows.location, rows.rows.location.copy(), self.hamiltonian
        target = self.target((rows.rows.lower - location, rows.rows.upper - location), design, level, prior)
        table = trial = self.shape.table(level)
        before = rows.log_likelihood(table, self.size)
        if hamiltonian.wants_scores(gain):
            hamiltonian.learn(self._row_scores(rows, design, table), self.smoothing)
            self.lay_axes(hamiltonian, target)

        def forces(position: Floats, force: Floats) -> float:
            penalized.add_row_forces(position, self.prior.basis, target, force)
            return penalized.log_prior(position, self.prior.basis, target, force)

        def improvement(position: Floats) -> float:
            nonlocal trial
            changes, level, shape = self.read(position)
            location[:] = kept + changes @ design
            trial = shape.table(level, self.size)
            return rows.log_likelihood(trial, self.size) - before

        position = self.position(target)
        tries = _TUNING_SHIFTS if gain > 0 else _SHIFTS
        for _ in range(tries if self.shape.weights.max() > SHARP else 0):
            if (moved := self._shift(position, target, improvement)) is not None:
                position, (_, level, shape) = moved, self.read(moved)
                before = rows.log_likelihood(table := shape.table(level), self.size)
        unknown, warming = len(self.prior.smoothing) == 2, gain > 0 and hamiltonian.count < self.warm_up
        self.learns_smoothing = unknown and not warming
        moved = hamiltonian.move(position, forces, improvement, self.learns_smoothing, gain)
        if moved is None:
            location[:] = kept
        else:
            position, table = moved, trial
        change = self.adopt(position, target)
        if unknown:
            differences = self.shape.entries[-self.penalized :]
            rate = target.smoothing_rate + 0.5 * float(differences @ differences)
            self.smoothing = self.rng.gamma(target.smoothing_shape + 0.5 * self.penalized) / rate
            if warming:
                floor = self.first_smoothing * _ANNEALING ** (hamiltonian.count / self.warm_up)
                self.smoothing = max(self.smoothing, floor)
        return change, table

    def values(self) -> dict[str, Any]:
        innovations = self.shape.entries[1:] * np.sqrt(self.stiffness(self.smoothing))
        values = (innovations, self.shape.scale, self.smoothing)
        return dict(zip(self.names, map(np.asarray, values), strict=False))
