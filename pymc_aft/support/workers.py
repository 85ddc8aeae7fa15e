"""How one chain calls its kernels: directly, and on threads over spans of rows.

The spans depend on the data alone and their results are combined in order, so the number of threads
never changes a draw.
"""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import pairwise
from typing import Any, TypeVar

import numba
import numpy as np

from pymc_aft.support.arrays import Integers

SPAN = 32_768
FEW_ROWS = 2000  # Up to here a sweep's calls cost more than its arithmetic.
Span = tuple[int, int]
Result = TypeVar("Result")


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def spans(start: int, stop: int) -> list[Span]:
    count = max(1, round((stop - start) / SPAN))
    return list(pairwise(np.linspace(start, stop, count + 1).astype(int).tolist()))


def whole_cluster_spans(sorted_index: Integers) -> list[Span]:
    """Spans that cut no cluster, so that no two threads add to the same one."""
    starts = [start for start, _ in spans(0, sorted_index.size)][1:]
    edges = np.unique([0, *np.searchsorted(sorted_index, sorted_index[starts]), sorted_index.size])
    return list(pairwise(edges.tolist()))


def entry_point(function: Any, arguments: tuple[Any, ...]) -> Callable[..., Any]:
    """A kernel's machine code for these arguments' types and layouts, which it then takes on trust."""
    if not isinstance(function, numba.core.dispatcher.Dispatcher):
        return function
    return function.compile(tuple(function.typeof_pyval(each) for each in arguments))


class Workers:
    def __init__(self, threads: int = 1) -> None:
        self.threads = threads
        self._pool: ThreadPoolExecutor | None = None
        self._entries: dict[Any, Callable[..., Any]] = {}

    def _entry(self, function: Any, arguments: tuple[Any, ...]) -> Callable[..., Any]:
        entry = self._entries[function] = entry_point(function, arguments)
        return entry

    def call(self, function: Callable[..., Result], *arguments: Any) -> Result:
        """A kernel must always get the same types here: checking them would be a fifth of a small sweep."""
        return (self._entries.get(function) or self._entry(function, arguments))(*arguments)

    def bound(self, function: Callable[..., Result], *arguments: Any) -> Callable[[], Result]:
        """The same call for later, with arrays that their owner changes in place."""
        return partial(self._entries.get(function) or self._entry(function, arguments), *arguments)

    def map(self, function: Callable[..., Result], tasks: Sequence[tuple[Any, ...]]) -> list[Result]:
        if self.threads == 1 or len(tasks) == 1:
            return [self.call(function, *task) for task in tasks]
        self._pool = self._pool or ThreadPoolExecutor(self.threads)
        return list(self._pool.map(lambda task: function(*task), tasks))

    def __getstate__(self) -> dict[str, Any]:
        return {"threads": self.threads, "_pool": None, "_entries": {}}
