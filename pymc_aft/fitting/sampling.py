"""The call to `pm.sample`, made to answer Ctrl-C and to fail in the user's terms."""

import multiprocessing
import warnings
from typing import Any

import pandas as pd
import pymc as pm
from pymc.sampling.parallel import ParallelSamplingError
from threadpoolctl import threadpool_limits

from pymc_aft.fitting.engines import Options
from pymc_aft.fitting.interruption import NO_DRAWS, StopTogether, without_padding
from pymc_aft.fitting.nuts_options import WITHOUT_JAX, is_external
from pymc_aft.fitting.retention import Groups
from pymc_aft.fitting.traces import trace_of
from pymc_aft.samplers.mixture.chain import TiesError
from pymc_aft.support.arrays import Integers
from pymc_aft.support.compat import groups_of, sampling_context
from pymc_aft.support.messages import describe_rows
from pymc_aft.support.processes import without_script


def _blas_threads(cores: int, total: Any) -> int | None:
    """Each chain's share of `blas_cores`, a limit that PyMC does not apply where processes fork.

    Spare threads wait on each other in every small solve, which is ruinous on a busy machine.
    """
    if total is None:
        return None
    return max(total // cores, 1) if isinstance(total, int) else 1


def _with_workers(options: Options) -> Options:
    """Where the chains run: in processes that leave the user's script alone, or in turn in this one."""
    if multiprocessing.current_process().daemon:  # A pool's worker may have no workers of its own.
        options = options | {"cores": 1}
    if options["cores"] == 1:
        length = options["tune"] + options["draws"]
        return options | {"callback": StopTogether(length, options.get("callback"))}
    context = sampling_context(options.get("mp_ctx"))
    if context.get_start_method() == "fork":
        return options
    return options | {"mp_ctx": without_script(context)}


def sample(index: pd.Index, order: Integers, **options: Any) -> Groups:
    """`index` labels the user's rows, which the step methods hold in this `order`."""
    if not is_external(options):
        options = _with_workers(options)
        if "trace" not in options:
            names = options.pop("var_names", None)
            known = getattr(options.get("step"), "anchor", options["initvals"][0])
            options["trace"] = trace_of(options["model"], names, known)
    threads = _blas_threads(options["cores"], options.get("blas_cores", "auto"))
    with threadpool_limits(threads, "blas"), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "QuadPotentialFullAdapt is an experimental")
        try:
            groups = groups_of(pm.sample(compute_convergence_checks=False, **options))
        except NotImplementedError as error:
            if "No JAX conversion" in str(error):
                raise ValueError(WITHOUT_JAX) from error
            raise
        except (ValueError, ParallelSamplingError) as error:
            for cause in (error, error.__cause__):  # PyMC wraps what another process raised.
                if isinstance(cause, TiesError):
                    rows = describe_rows(index, cause.args[1][order.argsort()])
                    raise ValueError(cause.naming(rows)) from None
            if "Not enough samples" in str(error):
                raise KeyboardInterrupt(NO_DRAWS) from None
            raise
    return without_padding(groups) if is_external(options) else groups
