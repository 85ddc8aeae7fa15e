"""The cost of illness and death on the Paquid cohort, and of delays from a uniform onset.

`by_hand` is effective draws per CPU second over those of the same model in PyMC under nutpie. `default` is
the CPU time of the default family over that of three ordinary default fits, and `growth` how a gradient's
time and the memory grow with ten times the rows. `outbreak` is a default fit over one of midpoint windows.
"""

import argparse
import time
import tracemalloc
import warnings

import arviz as az
import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.model.transform.conditioning import remove_value_transforms

import pymc_aft as aft
from pymc_aft.samplers.hamiltonian.density import Density
from pymc_aft.specification.compiled import compiled_target
from pymc_aft.support.workers import Workers
from tests.benchmarks.by_hand import spread
from tests.cases import EVENTS, QUIET, event_data, event_model

SHORTEST_FIT = 2.0  # seconds; a quicker fit counts as this
NODES = 10  # Gauss-Legendre nodes in the model by hand, which leave about our own error


def cpu(call):
    began = time.process_time()
    result = call()
    return time.process_time() - began, result


def fit_seconds(build, seed):
    return cpu(lambda: build().fit(cores=1, random_seed=seed, **QUIET))[0]


def written_by_hand(data):
    """With age and the covariates centred, as a careful user would, and nodes only where they are needed."""
    last = data["ill"].fillna(data["exit"]).to_numpy()
    rows = np.flatnonzero(last > data["well"])
    places, weights = np.polynomial.legendre.leggauss(NODES)
    half = 0.5 * (last - data["well"].to_numpy())[rows, None]
    log_u = np.log((data["well"].to_numpy()[rows, None] + half * (1 + places)) / 85)
    entry, exit_ = (np.log(data[name].to_numpy() / 85) for name in ("entry", "exit"))
    dead, unseen = data["dead"].to_numpy(), data["ill"].isna().to_numpy()
    x = (data[["certif", "male"]] - data[["certif", "male"]].mean()).to_numpy()
    with pm.Model() as model:
        level, shape = pm.Normal("level", 0, 5, shape=3), pm.LogNormal("shape", 2, 1, shape=3)
        beta = pm.Normal("beta", 0, 10, shape=3)
        pm.Deterministic("Intercept", level - shape * np.log(85))
        ill, well = level[0] + pt.dot(x, beta[:2]), level[1] + x[:, 1] * beta[2]

        def leaving(log_time, own=(slice(None),)):
            return pt.exp(ill[own] + shape[0] * log_time) + pt.exp(well[own] + shape[1] * log_time)

        at = (rows, None)
        inner = ill[at] + (shape[0] - 1) * log_u - leaving(log_u, at) + pt.exp(level[2] + shape[2] * log_u)
        after = dead * (level[2] + pt.log(shape[2] / 85) + (shape[2] - 1) * exit_) - pt.exp(
            level[2] + shape[2] * exit_
        )
        through = (half * weights * pt.exp(inner + after[at])).sum(axis=1) * shape[0] / 85
        healthy = pt.exp(dead * (well + pt.log(shape[1] / 85) + (shape[1] - 1) * exit_) - leaving(exit_))
        pm.Potential("rows", (pt.log((unseen * healthy)[rows].inc(through)) + leaving(entry)).sum())
    return model


def by_hand(seeds):
    import nutpie

    model, peer = event_model("paquid"), nutpie.compile_pymc_model(written_by_hand(event_data("paquid")))
    lean = {"cores": 1, "log_likelihood": False, "compute_convergence_checks": False, **QUIET}
    model.fit(5, 5, 1, **lean)
    rates = []
    for seed in seeds:
        seconds, idata = cpu(lambda seed=seed: model.fit(chains=2, random_seed=seed, **lean))
        ours = model.summary(idata)["ess_bulk"].min() / seconds
        seconds, idata = cpu(
            lambda seed=seed: nutpie.sample(peer, chains=2, cores=1, seed=seed, progress_bar=False)
        )
        sizes = (
            float(az.ess(idata, var_names=[name])[name].min()) for name in ("Intercept", "shape", "beta")
        )
        rates.append((ours, min(sizes) / seconds))
    ours, theirs = np.transpose(rates)
    print(f"ours {spread(ours)}, nutpie {spread(theirs)} ESS/s; ratio {spread(ours / theirs)}")
    print("nutpie's mean shapes:", idata.posterior["shape"].values.mean(axis=(0, 1)).round(2))


def default(seeds):
    data = event_data("paquid")
    ordinary = (
        "Surv(well, ill) ~ certif + male",
        "Surv(exit, event=dead) ~ male",
        "Surv(exit, event=dead) ~ 1",
    )
    event_model("paquid", "mixture").fit(5, 5, 1, **QUIET)
    ours = np.array([fit_seconds(lambda: event_model("paquid", "mixture"), seed) for seed in seeds])
    theirs = [
        sum(fit_seconds(lambda each=each: aft.Model(each, data, entry="entry"), seed) for each in ordinary)
        for seed in seeds
    ]
    print(
        f"illness and death {spread(ours)} s, three ordinary fits {spread(theirs)} s; ratio "
        f"{spread(ours / theirs)}"
    )


def _gradient(family, copies, seed):
    """Its seconds, and the peak bytes of getting there.

    Ages are moved a little, so that no rows are alike.
    """
    case, data, rng = EVENTS["paquid"], event_data("paquid"), np.random.default_rng(seed)
    data, ages = data.loc[data.index.repeat(copies)], ["entry", "well", "ill", "exit"]
    data[ages] = data[ages].add(rng.uniform(-0.1, 0.1, len(data)), axis=0)
    tracemalloc.start()
    model = aft.Model(case["formula"], data, family, **case["options"])
    target = compiled_target(model.specification, model.pymc_model)
    start = remove_value_transforms(model.pymc_model).initial_point(0) | model.specification.start(
        np.random.default_rng(0)
    )
    density, levels = Density(target, Workers()), []
    if target.jumps:
        target.jumps.start(start, rng, Workers())
        levels = target.jumps.publish(density.program.values)
    density.reach(*density.read(start, *levels))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return cpu(lambda: [density() for _ in range(200 // copies)])[0] * copies, peak


def growth(seeds):
    for family in ("weibull_ph", "mixture"):
        _gradient(family, 1, 0)
        seconds, memory = np.transpose(
            [np.divide(_gradient(family, 10, seed), _gradient(family, 1, seed)) for seed in seeds]
        )
        print(f"{family}: time {spread(seconds)}, memory {spread(memory)}")


def outbreak(seeds):
    surge, ebola = event_data("surge"), event_data("ebola")
    days = {"surge": (surge["ill"] - surge["exposed"], 28 - surge["exposed"])}
    days["ebola"] = (ebola["tested"] - ebola["onset"]).dt.days, (ebola["close"] - ebola["onset"]).dt.days + 1
    for name, (delay, room) in days.items():
        rows = event_data(name).assign(
            lower=np.maximum(delay - 0.5, 0.0), upper=delay + 0.5, limit=room - 0.5
        )
        for family in ("lognormal", "gamma"):
            builds = (
                lambda name=name, family=family: event_model(name, family),
                lambda rows=rows, family=family: aft.Model(
                    "Surv(lower, upper) ~ 1", rows, family, weights="n", right_truncation="limit"
                ),
            )
            for build in builds:
                build().fit(5, 5, 1, **QUIET)
            ours, theirs = np.array([[fit_seconds(build, seed) for seed in seeds] for build in builds])
            ratios = ours / np.maximum(theirs, SHORTEST_FIT)
            print(
                f"{name}, {family}: {spread(ours)} s against {spread(theirs)} s; ratio {spread(ratios)}",
                flush=True,
            )


if __name__ == "__main__":
    cases = {each.__name__: each for each in (by_hand, default, growth, outbreak)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="+", choices=list(cases))
    parser.add_argument("--seeds", type=int, nargs="*", default=[1, 2, 3, 4, 5])
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    for name in arguments.cases:
        cases[name](arguments.seeds)
