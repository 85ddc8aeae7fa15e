"""Bulk ESS per CPU second of the slowest headline quantity, beside the peer's in the same run.

The clock covers all of `fit`, tuning included, after a tiny fit that takes the one-time compilation.
"""

import argparse
import time
import warnings

import numpy as np
import pandas as pd

from pymc_aft.posterior.draws import posterior_of
from pymc_aft.posterior.summary import identified
from tests.benchmarks import peers
from tests.benchmarks.by_hand import spread
from tests.cases import QUIET, caries_model, case_model

FITS = {
    "cgd": {"draws": 5000},
    "multicentre": {"draws": 5000},
    "premolars": {"draws": 2500, "tune": 200},
    "caries_i": {"draws": 1600, "chains": 4},
    "caries_d": {"draws": 1200, "chains": 4},
    **{f"kidney_{number}": {"draws": 8000 if number == 2 else 2000, "chains": 1} for number in (1, 2, 3, 4)},
}
STUCK = 1.1  # an R-hat
LEAN = {
    "chains": 2,
    "cores": 1,
    "store_effects": False,
    "log_likelihood": False,
    "compute_convergence_checks": False,
}


def measure(case, jumps, seed):
    model = caries_model(case) if case.startswith("caries") else case_model(case)
    options = LEAN | QUIET | FITS[case] | {"jumps": jumps, "random_seed": seed}
    model.fit(**options | {"draws": 5, "tune": 5})
    started = time.process_time()
    idata = model.fit(**options)
    seconds, ess = time.process_time() - started, model.summary(idata)["ess_bulk"]
    headline = ess.filter(regex="beta" if case.startswith("caries") else "^(beta|Intercept|sigma|sd_)")
    rate = headline.min() / seconds
    print(f"{case}: {rate:.1f} ESS/s ({headline.idxmin()}: {headline.min():.0f} in {seconds:.1f} s)")
    if "k" in ess:
        print(f"  k: {ess['k'] / seconds:.1f} ESS/s; {idata.sample_stats['sweeps'].mean():.0f} sweeps a draw")
    if case.startswith("caries"):
        chains = {
            name: draws.mean(axis=1)
            for name, draws in identified(model.specification, posterior_of(idata)).items()
        }
        table = model.summary(idata)[["mean", "sd", "ess_bulk", "r_hat"]]
        print(table.join(pd.DataFrame(chains).T.add_prefix("chain ")).round(4).to_string())
    return model, rate, model.summary(idata)["r_hat"][headline.index].max()


def compare_with_peer(case, jumps, seeds):
    (model, *_), rates, r_hats = zip(*(measure(case, jumps, seed) for seed in seeds), strict=True)
    stuck = sum(each > STUCK for each in r_hats)
    print(f"{case}: {spread(rates)} ESS/s; R-hat is over {STUCK} for {stuck} of {len(seeds)} seeds")
    if case.startswith("kidney"):
        if peers.installed("rjags"):
            peer = peers.jags_rate(case, model)
            print(f"  JAGS: {peer:.1f} ESS/s; ratio {spread(np.divide(rates, peer))}")
    elif peers.installed("bayesSurv"):
        sweep = peers.bayessurv_sweep(case, model)
        peer = peers.ESS_PER_THOUSAND[case] / 1000 / sweep
        ratios = spread(np.divide(rates, peer))
        print(f"  bayesSurv: {1000 * sweep:.3g} ms a sweep, {peer:.3g} ESS/s; ratio {ratios}")


def default_fit_of_the_premolars(seed):
    model = case_model("premolars")
    started = time.perf_counter()
    idata = model.fit(random_seed=seed, cores=2, **QUIET)
    seconds, table = time.perf_counter() - started, model.summary(idata)
    for label, rows in (
        ("headline", table.filter(regex="^(beta|Intercept|sigma|sd_)", axis=0)),
        ("k", table.loc[["k"]]),
    ):
        print(
            f"default fit, {label}: ESS {rows['ess_bulk'].min():.0f}, R-hat {rows['r_hat'].max():.4f}, "
            f"{seconds:.0f} s"
        )
    if peers.installed("bayesSurv"):
        print(f"  as long as {seconds / peers.bayessurv_sweep('premolars', model):.0f} of bayesSurv's sweeps")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="+", choices=[*FITS, "default_fit"])
    parser.add_argument("--jumps", default="independent", choices=["independent", "auxiliary"])
    parser.add_argument("--seeds", type=int, nargs="*", default=[1, 2, 3, 4, 5])
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    for name in arguments.cases:
        if name == "default_fit":
            default_fit_of_the_premolars(arguments.seeds[0])
        else:
            compare_with_peer(name, arguments.jumps, arguments.seeds)
