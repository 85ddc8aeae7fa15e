"""`registry` at 1,000,000 rows: convergence, memory, and a row's cost over that at 20,000."""

import resource
import time
import warnings

import numpy as np

import pymc_aft as aft
from tests.benchmarks.by_hand import CASES, registry
from tests.cases import QUIET

LEAN = {"store_effects": False, "log_likelihood": False, "random_seed": 1, **QUIET}


def nanoseconds(model, cores, draws):
    """For each row and gradient, by the wall clock, over the draws after tuning."""
    clock = []
    idata = model.fit(
        draws, 20, 1, cores, callback=lambda trace, draw: clock.append(time.perf_counter()), **LEAN
    )
    return (
        1e9 * np.median(np.diff(clock)[-draws:] / idata.sample_stats["n_steps"].values[0]) / len(model.data)
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    small, large = (
        aft.Model(CASES["registry"][1], registry(rows), "weibull") for rows in (20_000, 1_000_000)
    )
    few, many, threaded = nanoseconds(small, 1, 200), nanoseconds(large, 1, 10), nanoseconds(large, 2, 10)
    print(f"{few:.1f} and {many:.1f} ns for a row and gradient, ratio {many / few:.2f}")
    print(f"two threads are {many / threaded:.2f} times as fast", flush=True)
    began = time.perf_counter()
    idata = large.fit(400, chains=2, cores=1, **LEAN)
    table, statistics = large.summary(idata), idata.sample_stats
    print(table[["mean", "sd", "ess_bulk", "r_hat"]].round(4))
    print(
        f"{time.perf_counter() - began:.0f} s, {statistics['n_steps'].mean():.0f} gradients a draw, "
        f"{int(statistics['diverging'].sum())} divergences; "
        f"peak memory {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6:.2f} GB"
    )
