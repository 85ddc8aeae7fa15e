"""Long runs of a mixture's moves on a sketch of many rows, each run judged on the rows themselves.

A run is reversible for the sketch's posterior, so the exact test needs only the sketch's error at its
two ends (Liu 2001, section 9.4). The sketch depends on nothing that the run changes.
"""

import numpy as np

from pymc_aft.kernels import moves, sketch
from pymc_aft.kernels.jumps import VARIANCE, MixturePrior
from pymc_aft.kernels.rows import Rows
from pymc_aft.kernels.sketch import Cells
from pymc_aft.kernels.streams import accepts, chance, uniform
from pymc_aft.steps.imputation import CensoredRows
from pymc_aft.steps.mixture import MixtureChain

_MOST_CELLS = 4096
_BUDGET = 28  # A run costs about as much as so many moves on the rows themselves,
_OVERHEAD = 200  # where a move costs as much as so many rows even without any.
_MOST_ROUNDS = 40


class SketchedMoves:
    def __init__(self, chain: MixtureChain, rows: CensoredRows) -> None:
        self.chain, self.rows, self.size = chain, rows, rows.rows.lower.size
        most = min(self.size // 8 + 8, _MOST_CELLS)
        places = np.empty(2 ** (2 * most).bit_length(), np.int64)
        self.cells = Cells(places, np.empty((most, 2), np.int64), np.empty((most, 6)))
        lower, upper, location, values, counts = np.zeros((5, 4 * most + 1))
        self.room = Rows(
            lower, upper, location, 0, np.empty((len(rows.rows.cache), lower.size)), values, counts
        )
        self.turn = 0
        self.width, self.accepted = float(np.sqrt(chain.table[: chain.k, VARIANCE].min())), 0.0

    def _sketch(self) -> Rows | None:
        # Components come and go, so now and then the cells are much finer than tuning found needful.
        width, room = self.width * 0.4 ** uniform(self.chain.stream) ** 2, self.room
        used = sketch.gather(self.rows.rows, width, self.cells)
        return None if used < 0 else room._replace(observed=sketch.stand_ins(self.cells, used, width, room))

    def _run(self, prior: MixturePrior, hyperprior: tuple[float, ...], rows: Rows) -> float:
        chain, (table, k) = self.chain, (self.chain.table.copy(), self.chain.k)
        rounds = int(
            np.clip(_BUDGET * self.size / (rows.observed + _OVERHEAD) / sketch.ROUND, 1, _MOST_ROUNDS)
        )
        moves.prepare(chain.table, k)
        before = self.rows.log_likelihood(chain.table, k)
        k, scale, gain = sketch.run_rounds(
            table, k, rounds, prior, hyperprior, chain.proposer, rows, chain.stream
        )
        moves.prepare(table, k)
        error = self.rows.log_likelihood(table, k) - before - gain
        self.accepted = chance(error)
        if not accepts(chain.stream, error):
            self.rows.log_likelihood(chain.table, chain.k)
            return prior.scale
        chain.table[:], chain.k = table, k
        return scale

    def move(
        self, count: int, prior: MixturePrior, hyperprior: tuple[float, ...] | None, gain: float
    ) -> float:
        """Leaves the rows' cache filled, and returns the variances' scale.

        If the rows fill too many cells, it makes `count` moves on the rows themselves.
        """
        self.turn += 1
        if self.turn % 2:  # A long run in every other sweep spares half of the exact tests.
            self.chain.move(0, prior, self.rows)
            return prior.scale
        rows, scale, self.accepted = self._sketch(), prior.scale, 1.0
        if rows is None:
            self.chain.move(count, prior, self.rows)
        else:
            scale = self._run(prior, hyperprior or (0.0, 0.0), rows)
        self.width *= float(np.exp(0.5 * gain * (self.accepted - 0.8)))
        return scale
