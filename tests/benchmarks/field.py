"""The default fit on public data: its time, convergence, distance from Kaplan-Meier, and warnings.

The distance is the largest gap between the posterior mean of S, averaged over the rows, and the Kaplan-Meier
(or Turnbull) estimate. It is taken between the recorded times, while a tenth of the rows are at risk.
Rows with delayed entry have no such average, and get none.

The time is that of the CPU, in all the fit's processes. A tiny fit first takes the one-time compilation.
"""

import argparse
import os
import warnings

import numpy as np

import pymc_aft as aft
from tests.benchmarks.field_data import CASES, read
from tests.cases import QUIET


def distance(model, idata):
    rows = model.specification.design.response.as_recorded()
    if rows.entry.any():
        return np.nan
    ends = np.unique(rows.upper[rows.upper <= np.quantile(rows.lower, 0.9)])
    between = 0.5 * (ends[1:] + ends[:-1])
    times = between[:: 1 + between.size // 40]
    curve = model.predict(idata.sel(draw=slice(None, None, 40)), times=times, average=True)
    return (
        np.abs(curve.mean(("chain", "draw")) - aft.turnbull(rows.lower, rows.upper).survival(times))
        .max()
        .item()
    )


def cpu_seconds():
    return sum(os.times()[:4])


def compile_kernels(family):
    """Of Gibbs and of the compiled NUTS, with effects and without, and with enough rows for a sketch."""
    data = aft.datasets.load("colon").head(600)
    for formula in (
        "Surv(time, event=status) ~ sex",
        "Surv(time, event=status) ~ (1 | id)",
        "Surv(time / 2, time, status) ~ 1",
    ):
        with warnings.catch_warnings(action="ignore"):
            aft.Model(formula, data, family).fit(2, 2, 1, 1, 1, **QUIET)


def run(package, name, family, seed, cores):
    data = read(package, name)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        started = cpu_seconds()
        model = aft.Model(CASES[package][name], data, family)
        idata = model.fit(random_seed=seed, cores=cores, **QUIET)
        seconds = cpu_seconds() - started
    table = model.summary(idata)
    r_hat, ess = table["r_hat"].max(), table["ess_bulk"].min()
    print(
        f"{package + '::' + name:22} {len(data):6} {seconds:7.1f} {r_hat:6.3f} {ess:6.0f} "
        f"{distance(model, idata):8.3f}  {table['ess_bulk'].idxmin()}",
        flush=True,
    )
    for text in dict.fromkeys(str(each.message) for each in caught if each.filename == __file__):
        print(f"    {text}", flush=True)
    diverged = any("diverged" in str(each.message) for each in caught)
    return seconds, r_hat <= 1.01 and ess >= 400 and not diverged


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="by default all")
    parser.add_argument("--family", default="mixture")
    parser.add_argument("--seeds", "--seed", type=int, nargs="+", default=[1])
    parser.add_argument("--cores", type=int)
    given = parser.parse_args()
    chosen = [
        (package, name) for package in CASES for name in CASES[package] if name in (given.names or [name])
    ]
    compile_kernels(given.family)
    totals = []
    for seed in given.seeds:
        print(
            f"{f'seed {seed}':22} {'rows':>6} {'CPU s':>7} {'R-hat':>6} {'ESS':>6} {'distance':>8}  slowest"
        )
        seconds, converged = np.sum([run(*each, given.family, seed, given.cores) for each in chosen], axis=0)
        print(
            f"{seconds:.0f} CPU s in all. {converged:.0f} of {len(chosen)} "
            "have R-hat at most 1.01, ESS 400 and no divergences."
        )
        totals.append((seconds, converged))
    if len(totals) > 1:
        print(
            "The medians over the seeds are {:.0f} CPU s and {:g} converged.".format(
                *np.median(totals, axis=0)
            )
        )
