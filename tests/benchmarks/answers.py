"""What predictions and cross-validation cost beside the fit, and the memory of a standardised curve."""

import resource
import time
import warnings

import numpy as np

import pymc_aft as aft
from tests.cases import QUIET, case_model


def timed(function, *arguments, **options):
    started = time.perf_counter()
    return function(*arguments, **options), time.perf_counter() - started


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for case in ("cgd", "multicentre"):
        model, rng = case_model(case), np.random.default_rng(1)
        continuous = "age" if case == "cgd" else "x"

        def distinct(count, model=model, rng=rng, continuous=continuous):
            rows = model.data.sample(count, replace=True, random_state=1, ignore_index=True)
            return rows.assign(**{continuous: rows[continuous] + rng.random(count)})

        tiny = model.fit(20, 5, 2, 1, **QUIET)
        aft.loo(model, tiny, by="id")
        idata, fit = timed(model.fit, random_seed=1, **QUIET)
        curves = timed(model.predict, idata, distinct(100), times=np.linspace(1, 400, 100))[1]
        if case == "cgd":
            few = idata.isel(draw=slice(None, None, 100))
            seconds = timed(
                model.predict, few, distinct(100_000), times=np.linspace(1, 400, 50), average=True
            )[1]
            peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
            print(
                f"a curve standardised over 100,000 rows, 50 times, 40 draws: {seconds:.0f} s, "
                f"process peak {peak:.2f} GB"
            )
            pareto = aft.loo(model, idata).pareto_k
            print(
                f"row-wise Pareto k above 0.7: {pareto[pareto > 0.7].to_series().round(2).to_dict()}, "
                f"largest {pareto.max():.2f}"
            )
        cluster = timed(aft.loo, model, idata, by="id")[1]
        print(
            f"{case}: fit on two cores {fit:.1f} s; on one, "
            f"curves {curves / fit:.2f} and cluster LOO {cluster / fit:.2f} of that"
        )
    lower = rng.exponential(size=35_000)
    print(
        "Turnbull on 35,000 distinct intervals: "
        f"{timed(aft.turnbull, lower, lower + rng.exponential(size=35_000))[1]:.1f} s"
    )
