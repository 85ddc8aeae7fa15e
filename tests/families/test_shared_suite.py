"""What every family must do, checked against its definition written out with SciPy."""

from functools import cache

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytest
import xarray as xr
from scipy import stats

import pymc_aft as aft
from pymc_aft import Prior
from pymc_aft.diagnostics.integrated import integrated_log_likelihood
from pymc_aft.posterior.draws import Posterior, posterior_of
from pymc_aft.support.compat import from_groups, groups_of, pointwise_elpd
from tests.cases import QUIET
from tests.monte_carlo import LIMIT, mean_and_error

ORIGIN, CUTS = 1.0, (1.8, 2.5, 4.0)
DATA = pd.DataFrame(
    {
        "lower": [1.7, 1.0, 2.2, 3.0, 2.5, 1.6, 4.5, 2.0, 1.4],
        "upper": [1.7, 2.4, np.inf, 3.9, 2.5, 2.9, np.inf, 2.0, 3.1],
        "entry": [1.0, 1.0, 1.5, 2.0, 1.2, 1.6, 1.0, 1.0, 1.0],
        "x": [0.3, 1.5, -0.4, 1.0, 0.9, -1.0, 1.2, 0.1, 0.5],
        "id": list("aaabbccde"),
    }
)
Z = {
    "lognormal": stats.norm,
    "weibull": stats.gumbel_l,
    "loglogistic": stats.logistic,
    "exponential": stats.gumbel_l,
}
SD = Prior("Gamma", alpha=12, beta=20)
# A rough penalized density reaches so far that the plain differences of S below would underflow.
SMOOTH = Prior("Gamma", alpha=20, beta=0.05)
COMMON = {"beta": Prior("Normal", mu=0.3, sigma=0.2), "Intercept": Prior("Normal", mu=0.0, sigma=0.3)}
COMPONENTS = {
    "component_mean": Prior("Normal", mu=0, sigma=0.5),
    "component_variance": Prior("InverseGamma", alpha=4, beta=0.6),
}
FAMILIES = {
    "mixture": (aft.NormalMixture(k_max=6), {"beta": COMMON["beta"], **COMPONENTS}, "normal"),
    "penalized": (
        aft.PenalizedMixture(),
        {**COMMON, "scale": SD, "smoothing": SMOOTH, "smoothing_id": SMOOTH},
        "penalized",
    ),
    **{base: (base, {**COMMON, "sigma": SD}, "normal") for base in ("lognormal", "weibull", "loglogistic")},
    "exponential": ("exponential", COMMON, "normal"),
    "convolution weibull": (aft.Convolution("weibull"), {**COMMON, **COMPONENTS, "sigma": SD}, "normal"),
    "convolution lognormal": (
        aft.Convolution("lognormal", 1),
        {**COMMON, **COMPONENTS, "sigma": SD},
        "normal",
    ),
    "convolution loglogistic": (
        aft.Convolution("loglogistic", 3),
        {**COMMON, **COMPONENTS, "sigma": SD},
        "normal",
    ),
    "weibull_ph gamma": ("weibull_ph", {**COMMON, "shape": Prior("Gamma", alpha=30, beta=20)}, "gamma"),
    "weibull_ph normal": ("weibull_ph", {**COMMON, "shape": Prior("Gamma", alpha=30, beta=20)}, "normal"),
    **{
        f"piecewise {each}": (aft.PiecewiseExponential(CUTS, each), COMMON, "gamma")
        for each in ("gamma", "rw2")
    },
    **{
        f"piecewise {each}": (aft.PiecewiseExponential(CUTS, each), COMMON, "normal")
        for each in ("rw1", "increasing")
    },
}
pytestmark = pytest.mark.parametrize("name", FAMILIES)


@cache
def model_of(name):
    family, priors, effects = FAMILIES[name]
    priors = {**priors, "scale_id" if effects == "penalized" else "sd_id": SD}
    return aft.Model(
        "Surv(lower, upper) ~ x + (1 | id)",
        DATA,
        family,
        priors=priors,
        effects=effects,
        origin=ORIGIN,
        entry="entry",
    )


@cache
def one_draw(name):
    graph = model_of(name).pymc_model
    drawn = pm.draw(graph.unobserved_RVs, random_seed=3, mode="FAST_COMPILE")
    return {variable.name: value for variable, value in zip(graph.unobserved_RVs, drawn, strict=True)}


def repeated(name, count=1):
    """A posterior in which every draw is `one_draw`."""
    graph, variables = model_of(name).pymc_model, {}
    for key, value in one_draw(name).items():
        dims = graph.named_vars_to_dims.get(key, [f"{key}_{axis}" for axis in range(np.ndim(value))])
        variables[key] = (("chain", "draw", *dims), np.tile(value, (1, count) + (1,) * np.ndim(value)))
    coords = {dim: list(labels) for dim, labels in graph.coords.items() if dim not in ("row", "bound")}
    return from_groups(
        {"posterior": xr.Dataset(variables, {"chain": [0], "draw": np.arange(count), **coords})}
    )


def survival(name, t, location):
    """S at times since the origin, from each family's definition."""
    draw, kind, t = one_draw(name), name.split()[0], np.asarray(t, dtype=float)
    with np.errstate(divide="ignore"):
        y = np.log(t) - location
    if kind == "weibull_ph":
        return np.exp(-np.exp(draw["Intercept"] + location) * t ** draw["shape"])
    if kind == "piecewise":
        edges = np.r_[0, np.subtract(CUTS, ORIGIN), np.inf]
        return np.exp(
            -np.exp(location)
            * (np.clip(t[..., None] - edges[:-1], 0, np.diff(edges)) @ np.exp(draw["log_hazard"]))
        )
    if kind in Z:
        return Z[kind].sf(y, draw["Intercept"], draw["sigma"])
    if kind == "penalized":
        knots, weights = np.linspace(-4.5, 4.5, 31), draw["knot_weight"]
        return (
            stats.norm.sf(
                y[..., None],
                draw["Intercept"] + draw["scale"] * (knots - weights @ knots),
                0.2 * draw["scale"],
            )
            @ weights
        )
    weights, means, variances = (
        draw[f"component_{each}"][: draw.get("k")] for each in ("weight", "mean", "variance")
    )
    if kind == "mixture":
        return stats.norm.sf(y[..., None], means, np.sqrt(variances)) @ weights / weights.sum()
    assert weights @ means == pytest.approx(0, abs=1e-12)
    assert (np.diff(means) > 0).all()
    nodes, masses = np.polynomial.hermite_e.hermegauss(80)
    centres = draw["Intercept"] + means[:, None] + np.sqrt(variances)[:, None] * nodes
    return Z[name.split()[1]].sf(y[..., None, None], centres, draw["sigma"]) @ masses @ weights / masses.sum()


def row_likelihoods(name, effects):
    """Shape (..., rows)."""
    location = one_draw(name)["beta"] * DATA["x"].to_numpy() + effects
    lower, upper, entry = (
        DATA[column].to_numpy() - ORIGIN + 0 * location for column in ("lower", "upper", "entry")
    )
    exact, step = lower == upper, 1e-5
    # One-sided, to second order, because a piecewise density jumps at the cut on which one row lies.
    density = np.dot(
        [-3, 4, -1], [survival(name, np.abs(lower - j * step), location).ravel() for j in range(3)]
    ).reshape(lower.shape) / (2 * step)
    inside = survival(name, lower, location) - survival(name, upper, location)
    return np.where(exact, density, inside) / survival(name, entry, location)


def effects_rule(name):
    """Nodes and weights of the effects' distribution."""
    draw, nodes = one_draw(name), np.linspace(-7, 3.5, 351)
    if FAMILIES[name][2] == "gamma":
        density = stats.loggamma.pdf(nodes, draw["sd_id"] ** -2, loc=2 * np.log(draw["sd_id"]))
    elif FAMILIES[name][2] == "penalized":
        knots, weights = np.linspace(-4.5, 4.5, 31), draw["knot_weight_id"]
        density = (
            stats.norm.pdf(
                nodes[:, None], draw["scale_id"] * (knots - weights @ knots), 0.2 * draw["scale_id"]
            )
            @ weights
        )
    else:
        density = stats.norm.pdf(nodes, 0, draw["sd_id"])
    return nodes, density * (nodes[1] - nodes[0])


def test_logp_and_the_pointwise_likelihood_follow_the_definition(name):
    model, draw = model_of(name), one_draw(name)
    graph = model.pymc_model
    logp = pm.logp(graph["event_time"], model.specification.bounds, warn_rvs=False)
    found = pytensor.function(graph.free_RVs, logp, mode="FAST_COMPILE", on_unused_input="ignore")(
        *(draw[each.name] for each in graph.free_RVs)
    )
    expected = np.log(row_likelihoods(name, draw["b_id"][pd.factorize(DATA["id"])[0], 0]))
    np.testing.assert_allclose(found, expected, atol=2e-6)
    pointwise = Posterior.of(model.specification, posterior_of(repeated(name))).conditional_log_likelihood()
    np.testing.assert_allclose(pointwise[0], expected, atol=2e-6)


def test_the_joint_gradient_matches_differences(name):
    graph, rng = model_of(name).pymc_model, np.random.default_rng(1)
    variables, start = graph.continuous_value_vars, graph.initial_point()
    evaluate = graph.compile_fn([graph.logp(), graph.dlogp()], inputs=graph.value_vars, mode="FAST_COMPILE")
    point = start | {
        each.name: start[each.name] + 0.3 * rng.normal(size=start[each.name].shape) for each in variables
    }
    direction = {each.name: rng.normal(size=start[each.name].shape) for each in variables}
    up, down = (
        evaluate(point | {key: point[key] + step * value for key, value in direction.items()})[0]
        for step in (1e-5, -1e-5)
    )
    slope = evaluate(point)[1] @ np.concatenate([value.ravel() for value in direction.values()])
    assert slope == pytest.approx((up - down) / 2e-5, rel=1e-4, abs=1e-3)


def test_curves_follow_the_definition_for_each_kind_of_effects(name):
    model, idata, draw, times = model_of(name), repeated(name), one_draw(name), np.array([1.1, 2.0, 3.3, 7.0])
    location, (nodes, weights) = draw["beta"] * 1.5, effects_rule(name)
    expected = {
        "zero": survival(name, times - ORIGIN, location),
        "fitted": survival(name, times - ORIGIN, location + draw["b_id"][0]),
        "marginal": weights @ survival(name, times - ORIGIN + 0 * nodes[:, None], location + nodes[:, None]),
    }
    for effects, values in expected.items():
        np.testing.assert_allclose(
            model.predict(idata, DATA.iloc[[1]], times=times, effects=effects).values.ravel(),
            values,
            atol=2e-6,
        )


@pytest.mark.parametrize("average", [False, True])
def test_all_kinds_of_prediction_agree_with_each_other(name, average):
    model, idata, rows = model_of(name), repeated(name), DATA.iloc[[0, 1, 1] if average else [1]]

    def predict(kind, **where):
        return model.predict(idata, rows, kind, average=average, **where).values.ravel()

    edges = ORIGIN + np.r_[0.0, np.geomspace(1e-9, 0.8, 25), 1.5, 3.0, 4.0]
    nodes, weights = np.polynomial.legendre.leggauss(8)
    times = (edges[:-1, None] + 0.5 * np.diff(edges)[:, None] * (nodes + 1)).ravel()
    weights = (0.5 * np.diff(edges)[:, None] * weights).ravel()
    for integrand, integral in (("density", "cdf"), ("hazard", "cumulative_hazard")):
        assert weights @ predict(integrand, times=times) == pytest.approx(
            predict(integral, times=5.0)[0], rel=1e-4
        )
    assert ORIGIN + weights @ predict("survival", times=times) == pytest.approx(
        predict("rmst", times=[5.0, 2.0])[0], rel=1e-5
    )
    early, late = np.array([1e-7, 0.3]), np.array([0.9, 1 - 1e-12])
    np.testing.assert_allclose(predict("cdf", times=predict("quantile", q=early)), early, rtol=1e-5)
    np.testing.assert_allclose(predict("survival", times=predict("quantile", q=late)), 1 - late, rtol=1e-5)
    far = ORIGIN + np.array([1e3, 1.0001e3, 1.0002e3])
    assert predict("hazard", times=far)[1] == pytest.approx(
        np.diff(predict("cumulative_hazard", times=far[::2]))[0] / 0.2, rel=1e-3
    )
    assert predict("survival", times=[0.0, ORIGIN]).tolist() == [1, 1]


def test_simulated_times_follow_the_marginal_cdf(name):
    model, row = model_of(name), DATA.iloc[[1]]
    times = model.predict(repeated(name, 3000), row, "time", random_seed=1).values.ravel()
    assert (
        stats.kstest(model.predict(repeated(name), row, "cdf", times).values.ravel(), "uniform").pvalue > 1e-4
    )


def test_the_graph_simulates_from_its_own_likelihood_after_entry(name):
    model, draw = model_of(name), one_draw(name)
    graph = model.pymc_model
    simulate = pm.pytensorf.compile(
        graph.free_RVs, graph["event_time"], random_seed=1, mode="FAST_COMPILE", on_unused_input="ignore"
    )
    times = np.array([simulate(*(draw[each.name] for each in graph.free_RVs))[:, 0] for _ in range(60)])
    location = draw["beta"] * DATA["x"].to_numpy() + draw["b_id"][pd.factorize(DATA["id"])[0], 0]
    levels = survival(name, times, location) / survival(name, DATA["entry"].to_numpy() - ORIGIN, location)
    assert stats.kstest(levels.ravel(), "uniform").pvalue > 1e-4


def test_effects_are_integrated_out_of_clusters_and_rows(name):
    (nodes, weights), index, rng = effects_rule(name), pd.factorize(DATA["id"])[0], np.random.default_rng(1)
    with np.errstate(invalid="ignore"):
        rows = np.nan_to_num(np.maximum(row_likelihoods(name, nodes[:, None]), 0.0))

    def marginal(chosen):
        return weights @ rows[:, chosen].prod(axis=1)

    clusters = np.log([marginal(index == g) for g in range(5)])
    given_others = [
        clusters[g] - np.log(marginal((index == g) & (np.arange(9) != i))) for i, g in enumerate(index)
    ]
    posterior = Posterior.of(model_of(name).specification, posterior_of(repeated(name, 40)).drop_vars("b_id"))
    for row_wise, expected in ((False, clusters), (True, given_others)):
        found = integrated_log_likelihood(posterior, "id", np.arange(9), row_wise, rng)
        assert (np.abs(found.mean(axis=0) - expected) < 4 * stats.sem(found) + 1e-4).all()
        assert found.std(axis=0).max() < 0.05


@pytest.mark.slow
def test_both_kinds_of_loo_of_a_fit_match_importance_sampling_from_the_prior(name):
    """With nine rows and firm priors, the prior itself is a good proposal for every leave-out posterior."""
    model, index = model_of(name), pd.factorize(DATA["id"])[0]
    idata = model.fit(600, 500, chains=2, cores=1, random_seed=1, **QUIET)
    prior = pm.sample_prior_predictive(
        20_000, model.pymc_model, [each.name for each in model.pymc_model.unobserved_RVs], 2
    )
    rows = np.exp(Posterior.of(model.specification, groups_of(prior)["prior"]).conditional_log_likelihood())
    whole = rows.prod(axis=1)
    for by, units in ((None, np.arange(9)), ("id", index)):
        rest = np.column_stack([rows[:, units != unit].prod(axis=1) for unit in np.unique(units)])
        expected = np.log(whole.mean() / rest.mean(axis=0))
        error = stats.sem(whole[:, None] / whole.mean() - rest / rest.mean(axis=0))
        posterior = Posterior.of(model.specification, posterior_of(idata))
        inverse = np.exp(
            -integrated_log_likelihood(posterior, "id", np.arange(9), by is None, np.random.default_rng(0))
        )
        own = [mean_and_error(column.reshape(2, -1))[1] / column.mean() for column in inverse.T]
        assert (
            np.abs(pointwise_elpd(aft.loo(model, idata, by)) - expected) < LIMIT * np.hypot(error, own)
        ).all()
