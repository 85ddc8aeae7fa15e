"""The cost of smooths, missing covariates and a map.

`smooths` and `missing` are the CPU time of a default fit over that with plain linear terms. `gradient` is how
its time grows with ten times the regions and borders, and `counties` is a default fit on 3,000 regions.
`field` counts the divergences of smooths on public data.
"""

import argparse
import resource
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import product

import numpy as np
import pandas as pd
from pymc.model.transform.conditioning import remove_value_transforms
from scipy.spatial import Delaunay

import pymc_aft as aft
from pymc_aft.samplers.hamiltonian.density import Density
from pymc_aft.specification.compiled import compiled_target
from pymc_aft.support.compat import groups_of
from pymc_aft.support.workers import Workers
from tests.benchmarks.by_hand import spread
from tests.benchmarks.events import cpu, fit_seconds
from tests.cases import QUIET, event_data, field_data

_SMOOTHED = {
    "rotterdam": "Surv(dtime, event=death) ~ s(age) + s(nodes) + s(pgr) + hormon",
    "gbsg": "Surv(rfstime, event=status) ~ s(age) + s(nodes) + hormon",
    "flchain": "Surv(futime, event=death) ~ s(age, by=sex) + sex",
    "veteran": "Surv(time, event=status) ~ s(karno) + celltype",
    "pbc": "Surv(time, event=status == 2) ~ s(age) + s(bili) + s(albumin)",
    "kidney": "Surv(time, event) ~ s(age) + female + (1 | id)",
}


def _compare(cases, families, seeds):
    for family in families:
        builds = [partial(aft.Model, *each, family) for each in cases]
        for build in builds:
            build().fit(5, 5, 1, **QUIET)
        ours, plain = np.transpose([[fit_seconds(build, seed) for build in builds] for seed in seeds])
        print(
            f"{family}: {spread(ours)} s against {spread(plain)} s; ratio {spread(ours / plain)}", flush=True
        )


def smooths(seeds):
    sides = "s(age) + s(nodes)", "age + nodes"
    cases = [(f"Surv(dtime, event=death) ~ {each} + hormon", field_data("rotterdam")) for each in sides]
    _compare(cases, ("spline", "mixture"), seeds)


def missing(seeds):
    """The plain fit has the same rows, with the mean in the gaps."""
    data, start = event_data("flchain_missing"), "Surv(futime, event=death) ~ age + male + "
    cases = [(start + "mi(renal)", data), (start + "renal", data.fillna({"renal": data["renal"].mean()}))]
    _compare(cases, ("lognormal", "weibull"), seeds)


def on_a_map(regions, rows_each, seed):
    """Random points that border on their neighbours in a triangulation, with a smooth surface of risk."""
    rng = np.random.default_rng(seed)
    points = rng.random((regions, 2))
    corners = Delaunay(points).simplices
    pairs = np.vstack([corners[:, :2], corners[:, 1:], corners[:, ::2]])
    effects = 0.3 * np.sin(6 * points[:, 0]) * np.cos(5 * points[:, 1]) + rng.normal(0, 0.1, regions)
    data = pd.DataFrame({"county": rng.integers(regions, size=regions * rows_each)})
    data["x"] = rng.normal(size=len(data))
    times = np.exp(0.4 * data["x"] + effects[data["county"]]) * rng.weibull(1.4, len(data))
    data = data.assign(time=np.minimum(times, 2.0), event=times < 2.0)
    return aft.Model(
        "Surv(time, event=event) ~ x + car(county)", data, "weibull", neighbours={"county": pairs}
    )


def _gradient_seconds(regions, seed):
    model = on_a_map(regions, 1, seed)
    density = Density(compiled_target(model.specification, model.pymc_model), Workers())
    density.reach(*density.read(remove_value_transforms(model.pymc_model).initial_point(0)))
    return cpu(lambda: [density() for _ in range(1000)])[0]


def gradient(seeds):
    print(spread([_gradient_seconds(10_000, seed) / _gradient_seconds(1000, seed) for seed in seeds]))


def _fit_counties(seed):
    warnings.simplefilter("ignore")
    model = on_a_map(3000, 10, seed)
    seconds, idata = cpu(partial(model.fit, cores=1, random_seed=seed, **QUIET))
    table, statistics = model.summary(idata), groups_of(idata)["sample_stats"]
    return (
        f"{seconds:.0f} s, peak {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9:.2f} GB, "
        f"R-hat {table['r_hat'].max():.3f}, ESS {table['ess_bulk'].min():.0f}, "
        f"{int(statistics['diverging'].sum())} divergences, "
        f"{float(statistics['n_steps'].mean()):.0f} gradients a draw"
    )


def counties(seeds):
    """Ten rows a region. Each seed has its own process, since the peak of memory is a whole process's."""
    with ProcessPoolExecutor(1, max_tasks_per_child=1) as pool:
        for line in pool.map(_fit_counties, seeds):
            print(line, flush=True)


def field(seeds):
    """Smooths of real covariates, skewed and tied ones among them, under the default prior."""
    for (name, formula), family in product(_SMOOTHED.items(), ("weibull", "spline")):
        model = aft.Model(formula, field_data(name), family)
        fits = (model.fit(cores=1, random_seed=seed, log_likelihood=False, **QUIET) for seed in seeds)
        counts = [int(groups_of(each)["sample_stats"]["diverging"].sum()) for each in fits]
        print(f"{name}, {family}: {counts} divergences", flush=True)


if __name__ == "__main__":
    cases = {each.__name__: each for each in (smooths, missing, gradient, counties, field)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="+", choices=list(cases))
    parser.add_argument("--seeds", type=int, nargs="*", default=[1, 2, 3, 4, 5])
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    for name in arguments.cases:
        cases[name](arguments.seeds)
