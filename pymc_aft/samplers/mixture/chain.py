"""The state of a reversible-jump mixture, and its passage to and from the slots of a PyMC model."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from pymc_aft.distributions.parameters.log_gamma import random_log_gamma
from pymc_aft.distributions.parameters.slots import Slots
from pymc_aft.kernels.gibbs import moves
from pymc_aft.kernels.gibbs.jumps import MEAN, MOVES, VARIANCE, WALK, WEIGHT, MixturePrior
from pymc_aft.kernels.gibbs.rows import ALL_FRESH
from pymc_aft.kernels.streams import accepts, new_stream
from pymc_aft.samplers.imputation import CensoredRows
from pymc_aft.support.arrays import Floats, Integers

Values = Mapping[str, Any]

# How far the auxiliary variables drift between uses, for each setting of `jumps`.
DRIFTS = {"independent": 0.5, "auxiliary": 0.1}
# How often each move is proposed. A jump and its reverse must be equally likely.
_SHARES = {
    **dict.fromkeys(("split", "combine"), 0.17),
    **dict.fromkeys(("birth", "death"), 0.04),
    **dict.fromkeys(("bud", "absorb"), 0.1),
    **{"walk": 0.14, "reshape": 0.09, "redraw": 0.06, "tilt": 0.09},
}
# Only ties hold a component at so small a variance, from which it would go on to underflow.
_COLLAPSED = 1e-20
_LARGEST_LOG = 600.0  # A vague prior's draws of a variance are capped here, short of overflow.
REMEDY_FOR_TIES = (
    "Pass resolution=, the step to which times were rounded, to Model(...), or give them as intervals, "
    "Surv(lower, upper); and fix beta in the InverseGamma prior of component_variance."
)


class TiesError(ValueError):
    """A component has collapsed onto exact times. The arguments are those times and a mask of their rows."""

    def naming(self, rows: str) -> str:
        times = list(dict.fromkeys(f"{time:.6g}" for time in np.sort(self.args[0])))
        listed = ", ".join(times[:5]) + ", ..." * (len(times) > 5)
        return (
            f"A mixture component has collapsed onto tied times: {rows}, exact at {listed}. "
            f"The likelihood is unbounded there, so the posterior cannot be sampled. {REMEDY_FOR_TIES}"
        )

    def __str__(self) -> str:
        return self.naming(f"{len(self.args[0])} rows")


def acceptance_names(slots: Slots, kinds: Sequence[str] = MOVES) -> list[str]:
    """A second mixture in one model, such as an onset's, keeps its prefix."""
    prefix = slots.variances.removesuffix("component_variance").removesuffix("typical_")
    prefix = f"{prefix}_" if prefix == slots.variances else prefix
    return [f"{prefix}{move}_acceptance" for move in kinds]


def check_jumps(jumps: str) -> None:
    if jumps not in DRIFTS:
        raise ValueError(f"jumps must be one of {list(DRIFTS)}, not {jumps!r}.")


class MixtureChain:
    """One chain's components in use, in the table that `kernels.gibbs.jumps` describes."""

    def __init__(
        self,
        slots: Slots,
        size: int,
        rows: int,
        jumps: str,
        rng: np.random.Generator,
        shares: Values | None = None,
    ) -> None:
        self.slots, self.size, self.rng = slots, size, rng
        self.stream = new_stream(rng)
        self.table = np.zeros((size + 1, 4))
        self.k = size
        self._rate_names = acceptance_names(slots)
        chances = np.array([(shares or _SHARES).get(move, 0.0) for move in MOVES])
        chances[:WALK] *= slots.k is not None  # A fixed k makes no jumps.
        self.proposer = moves.Proposer(
            frequencies=np.cumsum(chances) / chances.sum(),
            smallest_step=1.0 / np.sqrt(rows + 4.0),
            drift=DRIFTS[jumps],
            memory=rng.random((WALK // 2, size + 1, 3)),
            uniforms=np.zeros(3),
            trial=self.table.copy(),
            counts=np.zeros((2, len(MOVES))),
        )

    def read(self, values: Values) -> None:
        slots = self.slots
        self.k = k = int(values[slots.k]) if slots.k else self.k
        weights = np.asarray(values[slots.weights][:k], dtype=float)
        self.table[:k, WEIGHT] = weights / weights.sum()
        self.table[:k, MEAN], self.table[:k, VARIANCE] = values[slots.means][:k], values[slots.variances][:k]

    def write(
        self, concentration: float, rate: float, idle_means: Floats, idle_variances: Floats
    ) -> dict[str, Any]:
        """The slots: the components in random order, then draws from the prior, which are overwritten."""
        k, slots = self.k, self.slots
        shuffled = self.table[self.rng.permutation(k)]
        weights = self.rng.standard_gamma(concentration, self.size)
        weights[:k] = shuffled[:, WEIGHT] * weights[:k].sum()
        if concentration < 1.0:  # Such draws can underflow to zero, which has no logarithm.
            weights = np.maximum(weights, np.finfo(float).tiny)
        idle_means[:k], idle_variances[:k] = shuffled[:, MEAN], shuffled[:, VARIANCE]
        values = {slots.weights: weights / rate, slots.means: idle_means, slots.variances: idle_variances}
        return {**values, slots.k: np.asarray(k)} if slots.k else values

    def write_conjugate(self, prior: MixturePrior, rate: float = 1.0) -> dict[str, Any]:
        """`write`, with the idle slots drawn from this prior."""
        means = self.rng.normal(prior.mean, np.sqrt(prior.mean_variance), self.size)
        log_precisions = random_log_gamma(self.rng, prior.shape, self.size)
        variances = prior.scale * np.exp(np.minimum(-log_precisions, _LARGEST_LOG))
        values = self.write(prior.concentration, rate, means, variances)
        if self.slots.variance_scale:
            values[self.slots.variance_scale] = np.asarray(prior.scale)
        return values

    def move(self, count: int, prior: MixturePrior, rows: CensoredRows) -> None:
        """Jumps and random walks on the observed-data likelihood."""
        if rows.is_large:
            self.move_on(count, prior, rows.log_likelihood)
        else:
            self.k = rows.workers.call(
                moves.run_moves, self.table, self.k, count, prior, self.proposer, rows.rows, self.stream
            )

    def move_on(
        self, count: int, prior: MixturePrior, log_likelihood: Callable[[Floats, int, int], float]
    ) -> None:
        """The same for any function of (table, k, fresh places)."""
        moves.prepare(self.table, self.k)
        current = log_likelihood(self.table, self.k, ALL_FRESH)
        for _ in range(count):
            move, k, log_ratio, fresh = moves.propose(self.table, self.k, prior, self.proposer, self.stream)
            if log_ratio > -np.inf:
                value = log_likelihood(self.proposer.trial, k, fresh)
                if accepts(self.stream, log_ratio + value - current):
                    moves.adopt(self.table, self.k, move, k, self.proposer, self.stream)
                    self.k, current = k, value

    def complete(self, prior: MixturePrior, rows: CensoredRows, allocation: Integers, times: Floats) -> None:
        """Straight after `move`: impute components and times, and draw the mixture given them."""
        moments = rows.impute(self.table, self.k, allocation, times)
        rows.workers.call(moves.draw_components, self.table, self.k, moments, prior, self.stream)
        if min(self.table[: self.k, VARIANCE].tolist()) < _COLLAPSED:
            self._refuse_ties(rows, allocation)

    def _refuse_ties(self, rows: CensoredRows, allocation: Integers) -> None:
        lower, upper = rows.rows.lower, rows.rows.upper
        narrowest = self.table[: self.k, VARIANCE].argmin()
        tied = (lower == upper) & (allocation == narrowest)
        if tied.sum() > 1:
            raise TiesError(np.exp(lower[tied]), tied)

    def draw_scale(self, prior: MixturePrior, hyperprior: tuple[float, ...]) -> float:
        return moves.draw_variance_scale(self.table, self.k, prior.shape, *hyperprior, self.stream)

    def acceptance(self) -> dict[str, float]:
        proposed, accepted = self.proposer.counts
        rates = accepted / np.maximum(proposed, 1.0)
        return dict(zip(self._rate_names, rates.tolist(), strict=True))
