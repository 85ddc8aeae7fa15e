"""The call to `pm.sample`, made to answer Ctrl-C and to fail in the user's terms."""

import warnings
from typing import Any

import pandas as pd
import pymc as pm
from pymc.sampling.parallel import ParallelSamplingError

from pymc_aft.fitting.nuts_options import is_external
from pymc_aft.fitting.retention import Groups, Trace
from pymc_aft.samplers.mixture.chain import TiesError
from pymc_aft.support.arrays import Integers
from pymc_aft.support.compat import groups_of
from pymc_aft.support.messages import describe_rows


class _StopTogether:
    """A callback for chains run in turn, where PyMC would answer Ctrl-C by starting the next chain."""

    def __init__(self, length: int, callback: Any) -> None:
        self.length = length
        self.callback = callback
        self.seen = 0

    def __call__(self, trace: Any, draw: Any) -> None:
        self.seen += 1
        if self.seen <= draw.chain * self.length + draw.draw_idx:
            raise KeyboardInterrupt
        if self.callback:
            self.callback(trace=trace, draw=draw)


def sample(index: pd.Index, order: Integers, **options: Any) -> Groups:
    """`index` labels the user's rows, which the step methods hold in this `order`."""
    if "trace" not in options and not is_external(options):
        options["trace"] = Trace.of(options["model"], options.pop("var_names", None))
    if options["cores"] == 1 and not is_external(options):
        options["callback"] = _StopTogether(options["tune"] + options["draws"], options.get("callback"))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "QuadPotentialFullAdapt is an experimental")
        try:
            return groups_of(pm.sample(compute_convergence_checks=False, **options))
        except (ValueError, ParallelSamplingError) as error:
            for cause in (error, error.__cause__):  # PyMC wraps what another process raised.
                if isinstance(cause, TiesError):
                    rows = describe_rows(index, cause.args[1][order.argsort()])
                    raise ValueError(cause.naming(rows)) from None
            if "Not enough samples" in str(error):
                raise KeyboardInterrupt(
                    "Interrupted during tuning, so there are no draws to return."
                ) from None
            raise
