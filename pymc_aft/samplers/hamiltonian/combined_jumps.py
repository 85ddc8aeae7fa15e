"""The moves of mixtures whose windows enter sums of products, as in a model of illness and death.

Each row draws one of its products, which says when and how its unseen event came. Given those, every part is
an ordinary regression on windows with counts. The usual moves then serve, and so does the next trajectory,
whose gradients pass over far fewer windows than the sums have.

A sum cannot be drawn from if it divides the likelihood, or if its weight is no whole number. Then each move
is judged on the sums themselves, which is slower.
"""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from pymc_aft.distributions.products import Combination, PartWindows
from pymc_aft.kernels.gibbs import moves
from pymc_aft.kernels.laws import combiner
from pymc_aft.samplers.hamiltonian.density import Density
from pymc_aft.samplers.hamiltonian.jumps import CarriedMixture, Jumps
from pymc_aft.samplers.hamiltonian.rows import run
from pymc_aft.samplers.hamiltonian.windows import Arrays, BoundCombination, CombinedWindows, CountedWindows
from pymc_aft.samplers.mixture.observed import MOVES_IN_A_SWEEP, ObservedRows
from pymc_aft.support.arrays import Floats
from pymc_aft.support.workers import Workers

_MOST_COPIES = 50  # Drawing more for each product would cost more than the moves on the sums.
_WINDOWS_IN_A_SWEEP = 16_000  # Moves on the sums pass over about so many windows in a sweep.


class CombinedJumps(Jumps):
    """`combination` gives that of a slice of the rows, of which there are `count`."""

    def __init__(
        self, mixtures: Mapping[int, CarriedMixture], combination: Callable[[slice], Combination], count: int
    ) -> None:
        super().__init__(mixtures)
        self.rows = slice(0, count)
        self.combination = combination(self.rows)
        sums = self.combination.sums
        weights = sums.weights[np.diff(sums.starts) > 1]
        self.copies = int(weights.sum())
        is_whole = np.all((weights >= 0) & (weights % 1 == 0))
        self.draws_products = bool(is_whole and self.copies <= _MOST_COPIES * sums.log_factors.size)

    def start(self, values: Mapping[str, Any], rng: np.random.Generator, workers: Workers) -> None:
        super().start(values, rng, workers)
        self.rng, self.workers = rng, workers
        self._bound: BoundCombination | None = None
        self._coarseness = dict.fromkeys(self.mixtures, 1.0)

    def __getstate__(self) -> dict[str, Any]:
        """Bound kernels belong to one process."""
        return {**vars(self), "_bound": None}

    def _evaluated(self, density: Density) -> BoundCombination:
        """With every window's log probability where the density is."""
        predictors = density.likelihood.predictors()
        if self._bound is None:
            arrays = Arrays(*(np.zeros_like(each) for each in [density.quantities] * 2 + [predictors] * 2))
            target = density.target
            windows = CombinedWindows(target.laws, target.chances, self.combination, self.rows)
            self._bound = BoundCombination(windows, self.workers, arrays)
        self._bound.arrays.quantities[:] = density.quantities
        self._bound.arrays.predictors[:] = predictors
        run(self._bound.outward)
        return self._bound

    def _counts(self, bound: BoundCombination) -> Floats:
        """How often each window is a factor of the products that the rows draw."""
        sums, call = self.combination.sums, self.workers.call
        bound.log_sums()
        drawn, counts = np.empty(bound.work.size), np.empty(bound.values.size)
        call(combiner.allot, sums, self.rng.random(self.copies), bound.work, bound.totals, drawn)
        call(combiner.pass_to_windows, sums, drawn, counts)
        return counts

    def _condition(self, density: Density, bound: BoundCombination) -> list[tuple[PartWindows, Floats]]:
        """Draw the products, and give the density their windows. Returns each part's, with their counts."""
        counts, counted = self._counts(bound), []
        for windows, place in zip(self.combination.windows.values(), bound.places, strict=True):
            used = np.flatnonzero(counts[place])
            counted.append((PartWindows._make(each[used] for each in windows), counts[place][used]))
        chances = density.target.chances, counts[self.combination.size :]
        density.likelihood.replace_windows(partial(CountedWindows, density.target.laws, counted, chances))
        return counted

    def _given_products(
        self,
        part: int,
        counted: tuple[PartWindows, Floats],
        predictors: Mapping[str, Floats],
        sweeps: int,
        gain: float,
    ) -> None:
        own, (used, counts) = self.mixtures[part], counted
        windows = used.rows, counts, (used.lower, used.upper)
        rows = ObservedRows(own.chain, windows, self.rng, self.workers, own.parameters, own.runs)
        if rows.sketched:
            rows.sketched.coarseness = self._coarseness[part]
        own.sweep(rows, predictors, sweeps, gain)
        if rows.sketched:
            self._coarseness[part] = rows.sketched.coarseness

    def _on_the_sums(
        self, part: int, bound: BoundCombination, predictors: Mapping[str, Floats], sweeps: int
    ) -> None:
        own, values = self.mixtures[part], bound.values[bound.places[part]]
        chain, (owners, *bounds) = own.chain, list(self.combination.windows.values())[part]
        rows = ObservedRows(
            chain,
            (owners, np.ones(owners.size), (bounds[0], bounds[1])),
            self.rng,
            self.workers,
            own.parameters,
        )
        rows.place(predictors)
        moves.prepare(chain.table, chain.k)
        rows.windows.log_likelihood(chain.table, chain.k)
        constants = values - rows.windows.rows.values  # those of a cure and of a stretch

        def log_likelihood(table: Floats, k: int, fresh: int) -> float:
            rows.windows.log_likelihood(table, k, fresh)
            np.add(constants, rows.windows.rows.values, out=values)
            return bound.log_sums()

        each = np.clip(_WINDOWS_IN_A_SWEEP // max(self.combination.size, 1), 2, MOVES_IN_A_SWEEP)
        chain.move_on(int(each * sweeps), own.prior, log_likelihood)
        chain.move_on(0, own.prior, log_likelihood)  # The next part reads the values that were accepted.
        if own.error.hyperprior:
            own.prior = own.prior._replace(scale=chain.draw_scale(own.prior, own.error.hyperprior))

    def _move(self, density: Density, levels: Floats, sweeps: int, gain: float) -> None:
        bound = self._evaluated(density)
        counted = self._condition(density, bound) if self.draws_products else None
        for (part, own), level in zip(self.mixtures.items(), levels, strict=True):
            at = density.target.laws[part].predictors
            predictors = own.follow(density.program.values, level, bound.arrays.predictors[at])
            if counted is None:
                self._on_the_sums(part, bound, predictors, sweeps)
            else:
                self._given_products(part, counted[part], predictors, sweeps, gain)
