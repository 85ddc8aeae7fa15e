"""Time per row and sweep at 1,000,000 rows over that at 10,000, and the large fit's peak memory."""

import resource
import time
import warnings

import numpy as np
import pandas as pd

import pymc_aft as aft
from tests.cases import QUIET


def simulated(rows):
    """After the design of Komárek and Lesaffre (2007): clusters of ten, and visits six time units apart."""
    rng, cluster = np.random.default_rng(1), np.arange(rows) // 10
    x, z, effects = (
        rng.normal(8, 1.3, rows),
        rng.random(rows) < 0.4,
        rng.normal(0, [0.5, 0.1], (rows // 10, 2))[cluster],
    )
    error = np.where(rng.random(rows) < 0.4, rng.normal(-2, 0.5, rows), rng.normal(1.33, 0.6, rows))
    lower = np.minimum(
        6 * np.floor(np.exp(1.5 + 0.4 * x + effects[:, 0] + (effects[:, 1] - 0.8) * z + error) / 6), 720
    )
    return pd.DataFrame(
        {
            "lower": lower,
            "upper": np.where(lower < 720, lower + 6, np.inf),
            "x": x,
            "z": 1.0 * z,
            "id": cluster,
        }
    )


def nanoseconds_per_row(rows, draws, family, cores=1):
    model, clock = aft.Model("Surv(lower, upper) ~ x + (1 + z | id)", simulated(rows), family), []
    idata = model.fit(
        draws,
        draws,
        chains=1,
        cores=cores,
        random_seed=1,
        sweeps=4,
        store_effects=False,
        log_likelihood=False,
        callback=lambda trace, draw: clock.append(time.perf_counter()),
        **QUIET,
    )
    value = np.median(np.diff(clock)[draws:]) / 4 / rows * 1e9
    print(
        f"{rows:,} rows, {cores} thread(s): {value:.0f} ns a row and sweep, "
        f"mean k {idata.posterior['k'].mean():.1f}"
    )
    return value


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for family in (aft.NormalMixture(), aft.NormalMixture(k=2)):
        small, large = nanoseconds_per_row(10_000, 200, family), nanoseconds_per_row(1_000_000, 8, family)
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
        print(f"{family}: ratio {large / small:.2f}; peak memory {peak:.2f} GB")
    print(f"two threads are {large / nanoseconds_per_row(1_000_000, 8, family, 2):.2f} times as fast")
