"""Where replicates run: local processes that are replaced when one dies, or any other executor."""

import multiprocessing
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import (
    FIRST_COMPLETED,
    BrokenExecutor,
    Executor,
    Future,
    ProcessPoolExecutor,
    as_completed,
    wait,
)
from contextlib import contextmanager
from typing import Any

from threadpoolctl import threadpool_limits

from pymc_aft.studies.records import Record

Task = Callable[[int], Record]
Keep = Callable[[int, Record], None]


def run_on(executor: Executor, task: Task, indices: Sequence[int], keep: Keep) -> None:
    """The executor is the caller's, so it is neither restarted nor shut down."""
    futures: dict[Future[Record], int] = {}

    def lost(error: BaseException) -> Record:
        return {"error": f"The executor lost this replicate: {error!r}"}

    try:
        for index in indices:
            try:
                futures[executor.submit(task, index)] = index
            except BrokenExecutor as error:
                keep(index, lost(error))
        for future in as_completed(futures):
            try:
                record = future.result()
            except Exception as error:
                record = lost(error)
            keep(futures[future], record)
    finally:
        for future in futures:
            future.cancel()


def _use_one_thread() -> None:
    threadpool_limits(1)


def _run_until_broken(task: Task, waiting: deque[int], workers: int, keep: Keep) -> list[int]:
    """Work through `waiting` in a new pool. Returns the replicates under way when a worker died."""
    context, lost = multiprocessing.get_context("spawn"), list[int]()
    with ProcessPoolExecutor(workers, context, _use_one_thread) as pool:
        if pool.submit(int).exception():
            raise RuntimeError(
                "The worker processes could not start. In a script, run the study under "
                "`if __name__ == '__main__':`, because each worker imports the script."
            )
        running: dict[Future[Record], int] = {}
        broken = False
        while running or (waiting and not broken):
            try:
                while waiting and not broken and len(running) < workers:
                    running[pool.submit(task, waiting[0])] = waiting[0]
                    waiting.popleft()
            except BrokenExecutor:
                broken = True
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                index = running.pop(future)
                if isinstance(future.exception(), BrokenExecutor):
                    broken = True
                    lost.append(index)
                else:
                    keep(index, future.result())
    return lost


def run_locally(workers: int, task: Task, indices: Sequence[int], keep: Keep) -> None:
    """A death takes the whole pool with it, so what was under way is tried again, one at a time."""
    waiting = deque(indices)
    while waiting:
        suspects = deque(_run_until_broken(task, waiting, min(workers, len(waiting)), keep))
        while suspects:
            for index in _run_until_broken(task, suspects, 1, keep):
                keep(index, {"error": "Its worker died twice, perhaps for lack of memory."})


@contextmanager
def dask_executor(cluster: Any) -> Iterator[Executor]:
    """An executor on a Dask cluster, or on the scheduler at an address, for the length of a `with` block.

    Give each worker one thread. Dask runs the replicates of a lost worker again on the others.
    """
    try:
        from distributed import Client
    except ImportError as error:
        raise ImportError(
            'Running on a cluster needs Dask. In a clone of pymc_aft, run: pip install ".[dask]"'
        ) from error
    with Client(cluster, set_as_default=False) as client, client.get_executor(pure=False) as executor:
        yield executor
