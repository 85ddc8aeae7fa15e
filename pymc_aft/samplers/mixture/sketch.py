"""Long runs of a mixture's moves on a sketch of many rows, each run judged on the rows themselves.

A run is reversible for the sketch's posterior, so the exact test needs only the sketch's error at its
two ends, and leaves the mixture's posterior given the rows' locations invariant. The cells' width is drawn
around the components' own, so its density enters that test too.
"""

import math

import numpy as np

from pymc_aft.kernels.gibbs import moves, sketch
from pymc_aft.kernels.gibbs.jumps import VARIANCE, WEIGHT, MixturePrior
from pymc_aft.kernels.gibbs.rows import Rows
from pymc_aft.kernels.gibbs.sketch import Cells
from pymc_aft.kernels.streams import accepts, chance, normal
from pymc_aft.samplers.acceptance import Acceptance
from pymc_aft.samplers.imputation import CensoredRows
from pymc_aft.samplers.mixture.chain import MixtureChain
from pymc_aft.support.arrays import Floats

FEW_ROWS = 280  # Up to here a sketch and its test cost more than they save.
_MOST_CELLS = 4096
_BUDGET = 28  # A run costs about as much as so many moves on the rows themselves,
_OVERHEAD = 200  # where a move costs as much as so many rows even without any.
_FEWEST_ROUNDS, _MOST_ROUNDS = 8, 40
SHORTEST_RUN = _FEWEST_ROUNDS * sketch.ROUND  # moves, at an effort of 1
_TARGET = 0.8  # The cells are widened until so many runs pass.
_SCATTER = 0.35  # the sd of the log of the cells' width


def _log_sharpness(table: Floats, k: int) -> float:
    """The log of an sd that is near the narrowest among the components that matter."""
    return -0.5 * math.log(sum(row[WEIGHT] / row[VARIANCE] for row in table[:k].tolist()))


class SketchedMoves:
    def __init__(self, chain: MixtureChain, rows: CensoredRows, runs: Acceptance) -> None:
        self.chain, self.rows, self.runs = chain, rows, runs
        self.size = rows.rows.lower.size
        most = min(self.size // 4 + 8, _MOST_CELLS)
        places = np.empty(2 ** (2 * most).bit_length(), np.int64)
        self.cells = Cells(places, np.empty((most, 3), np.int64), np.empty((most, 7)))
        lower, upper, location, values, counts, cured = np.zeros((6, 4 * most + 1))
        cache = np.empty((len(rows.rows.cache), lower.size))
        cured = cured if rows.rows.cured.size else cured[:0]
        self.room = Rows(lower, upper, location, 0, cache, values, counts, cured, np.zeros(0))
        self.coarseness, self.accepted = 1.0, 0.0  # the cells' typical width, in those sds

    def sketch(self, width: float) -> Rows | None:
        """None if the rows fill too many cells."""
        call = self.rows.workers.call
        used = call(sketch.gather, self.rows.rows, width, self.cells)
        if used < 0:
            return None
        return self.room._replace(observed=call(sketch.stand_ins, self.cells, used, width, self.room))

    def _run(self, prior: MixturePrior, hyperprior: tuple[float, ...], before: float, effort: float) -> float:
        chain = self.chain
        table = chain.table.copy()
        sharpness = _log_sharpness(table, chain.k)
        scatter = normal(chain.stream)
        rows = self.sketch(self.coarseness * math.exp(sharpness + _SCATTER * scatter)) or self.rows.rows
        affordable = _BUDGET * self.size / (rows.observed + _OVERHEAD) / sketch.ROUND
        rounds = math.ceil(effort * min(max(affordable, _FEWEST_ROUNDS), _MOST_ROUNDS))
        k, scale, gain = self.rows.workers.call(
            sketch.run_rounds, table, chain.k, rounds, prior, hyperprior, chain.proposer, rows, chain.stream
        )
        moves.prepare(table, k)
        error = self.rows.log_likelihood(table, k) - before - gain
        self.accepted = chance(error)
        back = scatter + (sharpness - _log_sharpness(table, k)) / _SCATTER
        is_accepted = accepts(chain.stream, error + 0.5 * (scatter**2 - back**2))
        self.runs.count(is_accepted)
        if not is_accepted:
            self._fill_cache()
            return prior.scale
        chain.table[:], chain.k = table, k
        return scale

    def _fill_cache(self) -> float:
        moves.prepare(self.chain.table, self.chain.k)
        return self.rows.log_likelihood(self.chain.table, self.chain.k)

    def move(
        self,
        prior: MixturePrior,
        hyperprior: tuple[float, ...] | None,
        gain: float,
        effort: float = 1.0,
        log_likelihood: float | None = None,
    ) -> float:
        """Leaves the rows' cache filled, and returns the variances' scale.

        `effort` multiplies the run's length.
        The present `log_likelihood` spares a pass over the rows, where it is known.
        """
        before = self._fill_cache() if log_likelihood is None else log_likelihood
        scale = self._run(prior, hyperprior or (0.0, 0.0), before, effort)
        self.coarseness *= math.exp(0.5 * gain * (self.accepted - _TARGET))
        return scale
