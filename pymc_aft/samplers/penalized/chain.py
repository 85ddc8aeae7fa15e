"""The state of a penalized Gaussian mixture, and its Hamiltonian moves.

A move takes the weights as a block, together with the location, the scale and some coefficients; see
`kernels.penalized_mixture.penalized` for the position.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import block_diag

from pymc_aft.kernels.gibbs.jumps import CACHED, MEAN, VARIANCE, WEIGHT
from pymc_aft.kernels.penalized_mixture import penalized
from pymc_aft.kernels.penalized_mixture.penalized import Basis, KnotRows
from pymc_aft.kernels.penalized_mixture.series import summed_log_likelihood
from pymc_aft.samplers.acceptance import Acceptance
from pymc_aft.samplers.imputation import CensoredRows
from pymc_aft.samplers.mixture.chain import Values
from pymc_aft.samplers.penalized.hamiltonian import Hamiltonian, Penalty
from pymc_aft.samplers.penalized.tail_flip import flip_tail
from pymc_aft.support.arrays import Floats

# Over the first half of tuning the smoothing is kept above a floor, which falls from its start by this
# factor. A start far too wide is then mended by the scale and not by spikes, which a chain is slow to leave.
_ANNEALING = 1e-6
# A knot that was empty in tuning may fill later, so each gets this share of all the knots' information.
_RESERVE = 0.0005
_HELD_ROWS = 0.3  # A knot that is expected to hold so many rows is as likely as not to count as holding mass.
_STEPS = (8, 32)  # of a trajectory: about a quarter turn at the steps that tuning finds
_SCORED_ROWS = 20_000  # The information is estimated from about so many.
_NUDGE = 1e-4  # of a finite difference, in the scale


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
        self.prior = prior
        self.entries = entries
        self.scale = np.exp(entries[0])
        self.weights = penalized.mixture_weights(prior.basis, entries[1:])
        self.offset = self.scale * (self.weights @ prior.basis.knots)  # the mean less alpha
        self.centres = self.scale * prior.basis.knots - self.offset
        self.variance = (self.scale * prior.basis_sd) ** 2

    @property
    def spread(self) -> float:
        """The variance of the whole."""
        return float(self.weights @ self.centres**2 + self.variance)

    def table(self, level: float) -> Floats:
        table = np.empty((self.weights.size, 4))
        table[:, WEIGHT] = self.weights
        table[:, MEAN] = level + self.centres
        table[:, VARIANCE] = self.variance
        table[:, CACHED] = np.arange(self.weights.size)
        return table

    def log_likelihood(self, rows: CensoredRows, level: float) -> float:
        """With this mean. The rows' cache is not filled."""
        arguments = (*rows.rows[:3], self.weights, level + self.centres, self.variance)
        return rows.workers.call(summed_log_likelihood, *arguments)


class PenalizedChain:
    """One chain's weights, scale and smoothing."""

    def __init__(self, prior: PenalizedPrior, variables: PenalizedVariables) -> None:
        self.prior, self.variables = prior, variables
        self.names = list(variables[: len(prior.smoothing) + 1])
        self.tallies = {self.statistic("innovation"): Acceptance()}
        self.size = prior.basis.knots.size
        self.penalized = self.size - prior.order

    def statistic(self, move: str) -> str:
        """Such as `onset_knot_innovation_id_acceptance`."""
        return self.variables.innovations.replace("knot_innovation", f"knot_{move}", 1) + "_acceptance"

    def start(self, values: Values, rng: np.random.Generator) -> None:
        self.rng = rng
        self.hamiltonian = Hamiltonian(rng, _STEPS)
        self.learns_smoothing = False
        self.smoothing = float(values.get(self.variables.smoothing, self.prior.smoothing[0]))
        self.first_smoothing = self.smoothing
        self.warm_up = 0  # tuning sweeps over which the smoothing is annealed
        innovations = values[self.variables.innovations] / np.sqrt(self.stiffness(self.smoothing))
        self.shape = Shape(self.prior, np.append(np.log(values[self.variables.scale]), innovations))

    def stiffness(self, smoothing: float) -> Floats:
        """Each innovation's prior precision."""
        return np.where(np.arange(self.size) < self.prior.order, 1.0, smoothing)

    def precision(self, information: Floats) -> Floats:
        """What the reserve and the prior, less its penalty, add to the information on a position's end.

        That end is the shape's entries and the log smoothing.
        """
        basis = self.prior.basis
        own = slice(-1 - self.size, -1)
        precision = np.diag(np.r_[1.0, self.stiffness(0.0), 0.0])
        by_log_weights = basis.differences.T @ information[own, own] @ basis.differences
        centred = basis.loadings - basis.loadings.mean(axis=0)
        precision[own, own] += _RESERVE * np.trace(by_log_weights) * (centred.T @ centred)
        return precision

    def penalty(self, place: int) -> Penalty:
        return Penalty(place, self.penalized, self.smoothing, self._gamma[0])

    @property
    def _gamma(self) -> tuple[float, ...]:
        """The shape and rate of the smoothing's prior; zeros if it is fixed."""
        return tuple(map(float, self.prior.smoothing)) if len(self.prior.smoothing) == 2 else (0.0, 0.0)

    def target(
        self, bounds: tuple[Floats, Floats], design: Floats, level: float, prior: tuple[Floats, Floats]
    ) -> KnotRows:
        return KnotRows(*bounds, design, level, *prior, self.prior.scale, self.prior.order, *self._gamma)

    def position(self, target: KnotRows) -> Floats:
        changes = np.zeros(len(target.design))
        alpha = target.level - self.shape.offset
        return np.concatenate([changes, [alpha], self.shape.entries, [np.log(self.smoothing)]])

    def read(self, position: Floats) -> tuple[Floats, float, Shape]:
        """A position's changes in the coefficients, its mean and its shape."""
        p = position.size - self.size - 3
        shape = Shape(self.prior, position[p + 1 : -1])
        return position[:p], position[p] + shape.offset, shape

    def adopt(self, position: Floats, target: KnotRows) -> Floats:
        """Returns the change in the coefficients and then in the mean."""
        changes, level, self.shape = self.read(position)
        if self.learns_smoothing:
            self.smoothing = float(np.exp(position[-1]))
        return np.append(changes, level - target.level)

    def mirror_image(self, position: Floats) -> Floats:
        """The position whose density is this one's, reflected about its mean. The map is its own inverse."""
        basis = self.prior.basis
        changes, level, shape = self.read(position)
        innovations = basis.differences @ (basis.loadings @ shape.entries[1:])[::-1]
        return np.concatenate([changes, [level + shape.offset, shape.entries[0]], innovations, position[-1:]])

    def prior_gain(self, new: Floats, old: Floats, target: KnotRows) -> float:
        basis = self.prior.basis
        unused = np.zeros(new.size)
        return penalized.log_prior(new, basis, target, unused) - penalized.log_prior(
            old, basis, target, unused
        )

    def _row_scores(self, rows: CensoredRows, design: Floats, level: float) -> Floats:
        """Shape (position, rows): the gradients of some rows' log-likelihoods, scaled to stand for all."""
        shape = self.shape
        every = slice(None, None, 1 + design.shape[1] // _SCORED_ROWS)
        rows.log_likelihood(table := shape.table(level), self.size)
        current = rows.rows.values[every].copy()
        with np.errstate(over="ignore", invalid="ignore"):
            shares = shape.weights[:, None] * rows.rows.cache[: self.size, every] * np.exp(-current)
        by_weights = np.where(np.isfinite(shares), shares, 0.0) - shape.weights[:, None]
        slopes = []
        for shift, stretch in ((_NUDGE, 1.0), (0.0, np.exp(_NUDGE))):
            moved = table.copy()
            moved[:, MEAN] += shape.scale * (shift + (stretch - 1.0) * self.prior.basis.knots)
            moved[:, VARIANCE] *= stretch**2
            rows.log_likelihood(moved, self.size)
            slopes.append((rows.rows.values[every] - current) / _NUDGE)
        by_level = slopes[0] / shape.scale
        scores = [design[:, every] * by_level, by_level, slopes[1], self.prior.basis.loadings.T @ by_weights]
        return np.sqrt(every.step) * np.vstack([*scores, np.zeros(current.size)])

    def flipped(self, position: Floats, target: KnotRows) -> tuple[Floats, float] | None:
        """A proposal of `flip_tail`, and its log acceptance ratio short of the likelihoods."""
        p = len(target.design)
        stiffness = self.stiffness(self.smoothing)
        least = _HELD_ROWS / target.lower.size
        if not (found := flip_tail(self.prior.basis, position[p + 1 : -1], stiffness, least, self.rng)):
            return None
        entries, step, log_ratio = found
        moved = np.concatenate([position[:p], [position[p] + step], entries, position[-1:]])
        return moved, log_ratio + self.prior_gain(moved, position, target)

    def update(
        self,
        rows: CensoredRows,
        design: Floats,
        level: float,
        prior: tuple[Floats, Floats],
        gain: float,
    ) -> tuple[Floats, Floats]:
        """A trajectory, and the smoothing given the weights.

        Each leaves invariant the posterior given these rows' bounds and the rest of their location, which
        is kept in step. Returns the change in the coefficients and the mean, and the rows' cached table.
        """
        hamiltonian = self.hamiltonian
        (trajectories,) = self.tallies.values()
        location = rows.rows.location
        kept = location.copy()
        target = self.target((rows.rows.lower - location, rows.rows.upper - location), design, level, prior)
        before = self.shape.log_likelihood(rows, level)
        if hamiltonian.wants_scores(gain):
            hamiltonian.learn(self._row_scores(rows, design, level))
            precision = block_diag(target.precision, self.precision(hamiltonian.information))
            hamiltonian.lay_axes(precision, [self.penalty(len(precision) - 1)])

        def forces(position: Floats, force: Floats) -> float:
            rows.workers.call(penalized.add_row_forces, position, self.prior.basis, target, force)
            return rows.workers.call(penalized.log_prior, position, self.prior.basis, target, force)

        def improvement(position: Floats) -> float:
            changes, level, shape = self.read(position)
            location[:] = kept + changes @ design
            return shape.log_likelihood(rows, level) - before

        position = self.position(target)
        is_unknown = len(self.prior.smoothing) == 2
        is_annealed = gain > 0 and hamiltonian.count < self.warm_up
        self.learns_smoothing = is_unknown and not is_annealed
        moved = hamiltonian.move(position, forces, improvement, [] if self.learns_smoothing else [-1], gain)
        trajectories.count(moved is not None)
        if moved is None:
            location[:] = kept
        change = self.adopt(position if moved is None else moved, target)
        table = self.shape.table(target.level + change[-1])
        rows.log_likelihood(table, self.size)
        if is_unknown:
            self._draw_smoothing(is_annealed)
        return change, table

    def _draw_smoothing(self, is_annealed: bool) -> None:
        shape, rate = self._gamma
        differences = self.shape.entries[-self.penalized :]
        rate += 0.5 * float(differences @ differences)
        self.smoothing = self.rng.gamma(shape + 0.5 * self.penalized) / rate
        if is_annealed:
            floor = self.first_smoothing * _ANNEALING ** (self.hamiltonian.count / self.warm_up)
            self.smoothing = max(self.smoothing, floor)

    def values(self) -> dict[str, Any]:
        innovations = self.shape.entries[1:] * np.sqrt(self.stiffness(self.smoothing))
        values = (innovations, self.shape.scale, self.smoothing)
        return dict(zip(self.names, map(np.asarray, values), strict=False))
