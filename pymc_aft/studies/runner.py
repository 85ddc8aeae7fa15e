"""Running one function many times, each with a random stream of its own."""

import json
import os
import traceback
import warnings
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Executor
from functools import lru_cache, partial
from typing import Any

import cloudpickle
import numpy as np

from pymc_aft.storage.netcdf import as_json
from pymc_aft.studies.executors import run_locally, run_on
from pymc_aft.studies.identity import describe
from pymc_aft.studies.records import Folder, Record, Study
from pymc_aft.support.arguments import require_integer
from pymc_aft.support.workers import available_cores

Replicate = Callable[[int, np.random.Generator], Mapping[str, Any]]

# A worker unpacks the function once, so that a model in it builds its graph once.
_unpacked = lru_cache(maxsize=1)(cloudpickle.loads)


def _cpu_seconds() -> float:
    """Of this process and its children, such as a C compiler."""
    return sum(os.times()[:4])


def _run(packed: bytes, random_seed: int, index: int) -> Record:
    began = _cpu_seconds()
    try:
        rng = np.random.default_rng(np.random.SeedSequence(random_seed, spawn_key=(index,)))
        result = _unpacked(packed)(index, rng)
        if not hasattr(result, "keys"):
            raise TypeError(f"A replicate must return a dict, not a {type(result).__name__}.")
        result = json.loads(json.dumps(dict(result), default=as_json))
    except Exception:
        return {"error": traceback.format_exc()}
    return {"result": result, "seconds": _cpu_seconds() - began}


def replicate(
    function: Replicate,
    replicates: int | Iterable[int],
    *,
    random_seed: int | None = None,
    executor: Executor | None = None,
    workers: int | None = None,
    folder: str | os.PathLike[str] | None = None,
) -> Study:
    """Call `function(index, rng)` for each replicate. Failures draw a warning, and the rest are kept.

    Args:
        function: Takes all its randomness from `rng`, and returns a dict of numbers, text or arrays.
        replicates: Their number, or the indices to run, in order.
        random_seed: With the index it determines `rng`, whatever the executor. By default the
            folder's, or a new one.
        executor: Any `concurrent.futures` executor. By default, local processes.
        workers: The number of those local processes; by default one for each core.
        folder: Keeps each result as it arrives. The same call then runs only what is missing or failed.
    """
    if not isinstance(replicates, Iterable):
        replicates = range(require_integer("replicates", replicates, 1))
    indices = list(dict.fromkeys(require_integer("A replicate's index", each, 0) for each in replicates))
    if executor is not None and (workers is not None or not isinstance(executor, Executor)):
        raise ValueError(
            "Pass either workers=, or a concurrent.futures executor such as studies.dask_executor gives."
        )
    workers = require_integer("workers", available_cores() if workers is None else workers, 1)
    store = None if folder is None else Folder(folder)
    if random_seed is None:
        manifest = store.manifest() if store else None
        random_seed = manifest["random_seed"] if manifest else int(np.random.default_rng().integers(2**53))
    random_seed = require_integer("random_seed", random_seed, 0)
    task = partial(_run, cloudpickle.dumps(function), random_seed)
    records: dict[int, Record] = {}
    if store:
        store.claim(describe(function), random_seed)
        records = store.records()

    def keep(index: int, record: Record) -> None:
        records[index] = record
        if store:
            store.keep(index, record)

    missing = [index for index in indices if "result" not in records.get(index, {})]
    if executor is None:
        run_locally(workers, task, missing, keep)
    else:
        run_on(executor, task, missing, keep)
    study = Study.of({index: records[index] for index in indices}, random_seed)
    if study.failures:
        index, reason = next(iter(study.failures.items()))
        warnings.warn(
            f"{len(study.failures)} of {len(indices)} replicates failed; see the study's `failures`. "
            f"Replicate {index}: {reason.strip().splitlines()[-1]}",
            stacklevel=2,
        )
    return study
