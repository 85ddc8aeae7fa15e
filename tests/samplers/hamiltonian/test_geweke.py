"""Alternating the compiled sampler with fresh data must leave the parameters with their prior (Geweke 2004).

Its coordinates are tuned on the first data set alone, so they fit the later ones badly, and must stay exact.
"""

import numpy as np
import pymc as pm
import pytest
from scipy import special

import pymc_aft as aft
from pymc_aft import Prior
from pymc_aft.distributions.conditioning import log_time
from pymc_aft.kernels.hamiltonian import standardising
from pymc_aft.samplers.hamiltonian import pooling, spreads, target
from pymc_aft.samplers.hamiltonian.chain import HamiltonianChain, Settings
from pymc_aft.specification.compiled import compiled_target
from tests.monte_carlo import LIMIT, distribution_scores
from tests.samplers import geweke
from tests.samplers.geweke import COEFFICIENTS, DATA, FEW, LEVEL, MIXTURE, NORMAL, ROWS, SD, WISHART
from tests.samplers.visits import censored

CUTS, ENTRY = np.array([0.5, 1.5]), np.tile([0.0, 0.2, 0.0, 0.4], 2)
WIDTHS = np.array([1, 1, 0.5, 0, 3, 3, 1.5, 0])
PIECES = {**COEFFICIENTS, "Intercept": LEVEL, "smoothing": SD, "sd_id": SD}
MODELS = {
    "weibull": (
        "x + (1 + arm | id) + (1 | site)",
        "weibull",
        NORMAL | {"cov_id": WISHART, "sd_site": SD},
        {},
    ),
    "frailty": ("x + (1 | id)", aft.PiecewiseExponential(CUTS), PIECES, {"effects": "gamma"}),
    "mixture": ("x + (1 | id)", FEW, MIXTURE | {"sd_id": Prior("HalfNormal", sigma=0.4)}, {}),
}


def times(name, values, part, rng):
    design = part.predictors
    location = (design.matrix - design.matrix.mean(axis=0)) @ values["beta"]
    for grouping in design.groupings:
        location += (values[f"b_{grouping.name}"][grouping.index] * grouping.matrix).sum(axis=1)
    if name == "mixture":
        names = ("component_weight", "centred_component_mean", "component_variance")
        weights, means, variances = (values[each][: values["k"]] for each in names)
        centres, sds = location[:, None] + means, np.sqrt(variances)
        log_tails = special.log_ndtr((centres - log_time(ENTRY)[:, None]) / sds)
        chosen = (np.log(weights) + log_tails + rng.gumbel(size=centres.shape)).argmax(axis=1)
        drawn = centres - sds * special.ndtri_exp(log_tails - rng.exponential(size=centres.shape))
        return np.exp(np.minimum(drawn[np.arange(ROWS), chosen], 10.0))
    location += values["centred_Intercept"]
    if name == "weibull":
        spent = (ENTRY * np.exp(-location)) ** (1 / values["sigma"])
        return np.exp(location) * (spent + rng.exponential(size=ROWS)) ** values["sigma"]
    edges = np.r_[0.0, CUTS, 1e6]
    cumulative = np.r_[
        0.0, np.cumsum(np.diff(edges) * np.exp(np.cumsum(np.r_[0.0, values["hazard_innovation"]])))
    ]
    spent = np.interp(ENTRY, edges, cumulative)
    return np.interp(spent + rng.exponential(size=ROWS) * np.exp(-location), cumulative, edges)


def scores(name, rounds):
    terms, family, priors, options = MODELS[name]
    data = DATA.assign(lower=DATA["lower"] / 4, upper=DATA["upper"] / 4, start=ENTRY)
    model = aft.Model(f"Surv(lower, upper) ~ {terms}", data, family, priors=priors, entry="start", **options)
    graph, order, rng = model.pymc_model, model.specification.sweep_order, np.random.default_rng(1)
    draws = pm.draw(graph.free_RVs, rounds // 2, random_seed=2, mode="FAST_COMPILE")
    prior = {each.name: own for each, own in zip(graph.free_RVs, draws, strict=True)}
    own, kernel = compiled_target(model.specification, graph), target._row_kernels(graph)[0]
    chain = HamiltonianChain(
        own, Settings(60, sweeps=1), {name: each[0] for name, each in prior.items()}, rng
    )
    for _ in range(60):
        values, _ = chain.draw(tuning=True)
    chain.nuts.step, kept = 0.4, []
    for _ in range(rounds):
        lower, upper = censored(times(name, values, model.specification.parts[0], rng), WIDTHS, 3.0)
        bounds = log_time(np.maximum(lower, ENTRY)[order]), log_time(upper[order])
        own.rows.spans[0].windows.arguments[0][0].endless[:] = np.isinf(bounds[1])
        for old, new in zip(own.rows.spans[0].windows.arguments[0][1], kernel.data(*bounds, {}), strict=True):
            if np.ndim(old):
                old[:] = new
        if own.jumps:
            held = own.jumps.rows.windows.rows
            held.lower[:ROWS], held.upper[:ROWS] = bounds
        chain.nuts.start(chain.density.position.copy())
        kept.append(values := chain.draw(tuning=False)[0])
    ours, theirs = (
        geweke.statistics({name: [each[name] for each in kept] for name in prior}),
        geweke.statistics(prior),
    )
    return {label: max(distribution_scores(ours[label], theirs[label])) for label in theirs}


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("rounds", [3000, pytest.param(30_000, marks=pytest.mark.slow)])
def test_the_compiled_sampler_keeps_the_joint_distribution(name, rounds):
    geweke.assert_recovers_the_prior(scores(name, rounds))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("owner", "function", "name"),
    [
        (standardising, "to_effects", "weibull"),
        (pooling.Pool, "record", "frailty"),
        (spreads.SdCoordinate, "record", "mixture"),
    ],
    ids=["effects", "pooled vector", "sd"],
)
def test_a_missing_jacobian_is_caught(owner, function, name, monkeypatch):
    right = getattr(owner, function)
    monkeypatch.setattr(owner, function, lambda *arguments: 0.0 * right(*arguments))
    assert max(scores(name, 3000).values()) > LIMIT + 0.5
