"""Censored rows under a mixture, taken a span at a time."""

import numpy as np

from pymc_aft.kernels.gibbs.jumps import CACHED, MEAN, VARIANCE, WEIGHT
from pymc_aft.kernels.gibbs.rows import ALL_FRESH, Rows, cached_log_likelihood, impute
from pymc_aft.kernels.laws.mixture import single_log_likelihood
from pymc_aft.kernels.streams import new_stream
from pymc_aft.support.arrays import Floats, Integers
from pymc_aft.support.workers import Workers, spans

_STRETCH = 8192  # Rows are sorted by kind within so many, which keeps those of a cluster near in the cache.


def log_probability(table: Floats, lower: Floats, upper: Floats) -> Floats:
    """That of each window under the mixture of all the table's components; a density at equal bounds."""
    components = (table[:, column].copy() for column in (WEIGHT, MEAN, VARIANCE))
    return single_log_likelihood(lower, upper, np.zeros(lower.size), *components)


def log_density(table: Floats, values: Floats) -> Floats:
    return log_probability(table, values, values)


def by_kind(order: Integers, lower: Floats, upper: Floats) -> Integers:
    """Rows in this order, with exact times first and right-censored ones last within each stretch."""
    kinds = (lower < upper).astype(int) + np.isinf(upper)
    return order[np.lexsort((kinds[order], np.arange(order.size) // _STRETCH))]


class CensoredRows:
    """Holds its three arrays by reference: their owner may change them in place between uses.

    The cache has room for `places` components. `extras` replace fields of `Rows` that are otherwise empty.
    """

    def __init__(
        self,
        bounds: tuple[Floats, Floats],
        location: Floats,
        places: int,
        rng: np.random.Generator,
        workers: Workers,
        **extras: Floats,
    ) -> None:
        size = location.size
        arrays = dict.fromkeys(("counts", "cured", "leans"), np.zeros(0)) | extras
        self.rows = Rows(*bounds, location, size, np.empty((places, size)), np.empty(size), **arrays)
        self.workers = workers
        self._spans = spans(0, size)
        self.streams = [new_stream(rng) for _ in self._spans]
        self._tasks = [(*span, stream) for span, stream in zip(self._spans, self.streams, strict=True)]

    @property
    def is_large(self) -> bool:
        return len(self._spans) > 1

    def log_likelihood(self, table: Floats, k: int, fresh: int = ALL_FRESH) -> float:
        tasks = [(table, k, fresh, self.rows, *span) for span in self._spans]
        return sum(self.workers.map(cached_log_likelihood, tasks))

    def impute(self, table: Floats, k: int, allocation: Integers, times: Floats) -> Floats:
        """See `kernels.rows.impute`. The last evaluation that was accepted must be of this table."""
        tasks = [(table, k, self.rows, *task, allocation, times) for task in self._tasks]
        first, *rest = self.workers.map(impute, tasks)
        return sum(rest, first)


def draw_within(
    table: Floats, bounds: tuple[Floats, Floats], location: Floats, rng: np.random.Generator, workers: Workers
) -> Floats:
    """One draw for each window, from the mixture of all the table's components about that row's location."""
    table, k, drawn = table.copy(), len(table), np.empty(location.size)
    table[:, CACHED] = np.arange(k)
    rows = CensoredRows(bounds, location, k, rng, workers)
    rows.log_likelihood(table, k)
    rows.impute(table, k, np.zeros(location.size, dtype=np.int64), drawn)
    return drawn
