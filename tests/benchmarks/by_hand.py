"""The compiled Hamiltonian sampler against the same models written by hand in PyMC and sampled by nutpie.

A rate is the bulk ESS of the slowest headline quantity for each CPU second, over two chains of 1,000 draws
run in turn. Ours is the whole of `fit`, without the pointwise likelihood or the convergence checks, which
the peer does not make. The peer's leaves out its compilation, and is that of the better of its centred and
non-centred forms, which the first seed decides.
"""

import argparse
import time
import warnings

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from pymc.model.transform.conditioning import remove_value_transforms

import pymc_aft as aft
from pymc_aft.samplers.hamiltonian.chain import HamiltonianChain, Settings
from pymc_aft.specification.compiled import compiled_target
from tests.cases import QUIET, field_data

COVARIATES = [f"x{j}" for j in range(6)]


def registry(rows=20_000):
    """Weibull times in clusters of ten, seen at ten irregular visits."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(rows, 6)), columns=COVARIATES)
    data[COVARIATES[3:]] = (data[COVARIATES[3:]] > 0).astype(float)
    location = (
        1 + data.to_numpy() @ [0.3, -0.2, 0.1, 0.4, -0.3, 0] + rng.normal(0, 0.5, rows // 10).repeat(10)
    )
    times = np.exp(location) * rng.exponential(size=rows) ** 0.7
    visits = rng.uniform(0.3, 0.9, (rows, 10)).cumsum(axis=1)
    is_before = visits < times[:, None]
    return data.assign(
        id=np.arange(rows) // 10,
        lower=np.where(is_before, visits, 0.0).max(axis=1),
        upper=np.where(is_before, np.inf, visits).min(axis=1),
    )


def linear_predictor(data, covariates, slope, centred):
    design, (cluster, levels) = data[covariates].to_numpy(float), pd.factorize(data["id"])
    beta = pm.Normal("beta", 0, 5, shape=len(covariates))
    total = pm.Normal("Intercept", 0, 10) + (design - design.mean(axis=0)) @ beta
    if slope is None:
        sd = pm.HalfStudentT("sd", 3, sigma=2)
        effects = pm.Normal("b", 0, sd if centred else 1, shape=levels.size)
        return total + (effects if centred else sd * effects)[cluster]
    root, _, sds = pm.LKJCholeskyCov("root", n=2, eta=1, sd_dist=pm.HalfStudentT.dist(3, sigma=2))
    pm.Deterministic("sd", sds)
    shape = (levels.size, 2)
    effects = pm.MvNormal("b", 0, chol=root, shape=shape) if centred else pm.Normal("b", shape=shape) @ root.T
    return total + effects[cluster, 0] + effects[cluster, 1] * data[slope].to_numpy()


def weibull(data, location):
    sigma = pm.HalfStudentT("sigma", 3, sigma=2.5)
    lower, upper = data["lower"].fillna(0.0).to_numpy(), data["upper"].fillna(np.inf).to_numpy()

    def hazard_until(times, chosen):
        return pt.exp((np.log(times[chosen]) - location[np.flatnonzero(chosen)]) / sigma)

    began, ended = lower > 0, np.isfinite(upper)
    start, end = (hazard_until(times, began & ended) for times in (lower, upper))
    windows = pt.log1mexp(start - end) - start
    left, right = pt.log1mexp(-hazard_until(upper, ended & ~began)), -hazard_until(lower, began & ~ended)
    return windows.sum() + left.sum() + right.sum()


def piecewise(data, log_ratio):
    times, events = data["time"].to_numpy(float), np.flatnonzero(data["status"])
    edges = np.r_[0.0, np.quantile(times[events], np.linspace(0.1, 0.9, 9)), np.inf]
    exposure = np.diff(np.minimum(times[:, None], edges), axis=1) / times.mean()
    walk = pt.cumsum(pm.HalfNormal("smoothing", 0.5) * pm.Normal("steps", shape=9))
    log_hazards = pt.concatenate([pt.zeros(1), walk])
    at_events = log_ratio[events] + log_hazards[np.searchsorted(edges, times[events]) - 1]
    return at_events.sum() - (pt.exp(log_ratio) * (exposure @ pt.exp(log_hazards))).sum()


# The data, our formula, the peer's likelihood, its covariates and its random slope.
CASES = {
    "slopes": (
        lambda: aft.datasets.load("multicentre"),
        "Surv(lower, upper) ~ x + (1 + z | id)",
        weibull,
        ["x", "z"],
        "z",
    ),
    "registry": (
        registry,
        f"Surv(lower, upper) ~ {' + '.join(COVARIATES)} + (1 | id)",
        weibull,
        COVARIATES,
        None,
    ),
    "pairs": (
        lambda: field_data("colon"),
        "Surv(time, event=status) ~ node4 + etype + sex + (1 | id)",
        piecewise,
        ["node4", "etype", "sex"],
        None,
    ),
}


def fewest_effective(idata):
    names = [name for name in ("Intercept", "beta", "sigma", "sd", "sd_id") if name in idata.posterior]
    return min(float(az.ess(idata, var_names=[name])[name].min()) for name in names)


def timed(sample):
    began = time.process_time()
    idata = sample()
    seconds = time.process_time() - began
    return fewest_effective(idata) / seconds


def our_rate(model, seed):
    options = {"log_likelihood": False, "compute_convergence_checks": False, **QUIET}
    return timed(lambda: model.fit(chains=2, cores=1, random_seed=seed, **options))


def peers(case):
    """A function of the seed for each form, which returns its rate."""
    import nutpie

    load, _, likelihood, covariates, slope = CASES[case]
    for centred in (False, True):
        with pm.Model() as model:
            data = load()
            pm.Potential("times", likelihood(data, linear_predictor(data, covariates, slope, centred)))
        compiled = nutpie.compile_pymc_model(model)
        yield lambda seed, compiled=compiled: timed(
            lambda: nutpie.sample(compiled, chains=2, cores=1, seed=seed, progress_bar=False)
        )


def rates_on_our_density(model, seed):
    """Of our NUTS and of nutpie's, on one chain's tuned and whitened density, for its global coordinates."""
    import nutpie
    from nutpie.compiled_pyfunc import from_pyfunc

    rng, target = np.random.default_rng(seed), compiled_target(model.specification, model.pymc_model)
    start = remove_value_transforms(model.pymc_model).initial_point() | model.specification.start(rng)
    chain, dense = HamiltonianChain(target, Settings(200), start, rng), target.dense
    for _ in range(200):
        chain.draw(tuning=True)
    nuts, density = chain.nuts, chain.density

    def whitened(place):
        density.position[:] = place
        density.position[:dense] = nuts.centre + nuts.root @ place[:dense]
        value = density()
        return value, np.append(density.gradient[:dense] @ nuts.root, density.gradient[dense:])

    def ours():
        return np.array([nuts.transition() and nuts.point.phase[0, :dense] for _ in range(1200)][200:])[None]

    def theirs():
        peer = from_pyfunc(
            target.size,
            lambda: whitened,
            lambda *seeds: lambda place: {"place": place[:dense].copy()},
            [np.dtype(float)],
            [(dense,)],
            ["place"],
            make_initial_point_fn=lambda seed: rng.standard_normal(target.size),
        )
        return (
            nutpie.sample(peer, tune=200, chains=1, seed=seed, progress_bar=False).posterior["place"].values
        )

    for sample in (ours, theirs):
        began = time.process_time()
        places = sample()
        seconds = time.process_time() - began
        yield min(az.ess(column) for column in (places @ nuts.root.T).transpose(2, 0, 1)) / seconds


def spread(values):
    return "{:.4g} ({:.4g} to {:.4g})".format(*np.quantile(values, [0.5, 0, 1]))


def compare(case, seeds):
    load, formula, likelihood, *_ = CASES[case]
    model = aft.Model(formula, load(), likelihood.__name__)
    model.fit(5, 5, 1, random_seed=0, **QUIET)  # It loads the kernels.
    first, peer = max(((peer(seeds[0]), peer) for peer in peers(case)), key=lambda pair: pair[0])
    theirs, ours = (
        np.array([first, *map(peer, seeds[1:])]),
        np.array([our_rate(model, seed) for seed in seeds]),
    )
    print(
        f"{case}: ours {spread(ours)}, nutpie {spread(theirs)} ESS/s; ratio {spread(ours / theirs)}",
        flush=True,
    )


def compare_on_our_density(case, seeds):
    load, formula, likelihood, *_ = CASES[case]
    model = aft.Model(formula, load(), likelihood.__name__)
    ratios = [np.divide(*rates_on_our_density(model, seed)) for seed in seeds]
    print(f"{case}: our NUTS over nutpie's, both on our density: {spread(ratios)}", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(CASES))
    parser.add_argument("--seeds", type=int, nargs="*", default=[1, 2, 3, 4, 5])
    parser.add_argument("--our-density", action="store_true", help="compare the two NUTS alone")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    for name in arguments.cases:
        (compare_on_our_density if arguments.our_density else compare)(name, arguments.seeds)
