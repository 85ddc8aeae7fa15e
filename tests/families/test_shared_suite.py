"""What every family must do, checked against its definition written out with SciPy."""

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytest
from scipy import stats

import pymc_aft as aft
from pymc_aft.diagnostics.integrated import integrated_log_likelihood
from pymc_aft.posterior.draws import Posterior, posterior_of
from pymc_aft.support.compat import groups_of, pointwise_elpd
from tests.cases import QUIET
from tests.families.definitions import (
    DATA,
    FAMILIES,
    ORIGIN,
    effects_rule,
    model_of,
    one_draw,
    repeated,
    row_likelihoods,
    survival,
    window,
)
from tests.monte_carlo import LIMIT, mean_and_error

# Between them, these hold every option. The other combinations are slow.
QUICK = (
    "mixture + cure weights limit",
    "gamma + shape sigma limit",
    "spline + strata tve cure",
    "weibull + sigma cure",
)
pytestmark = pytest.mark.parametrize(
    "name",
    [
        each if " + " not in each or each in QUICK else pytest.param(each, marks=pytest.mark.slow)
        for each in FAMILIES
    ],
)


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


@pytest.mark.slow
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
        "zero": survival(name, times - ORIGIN, location, 1),
        "fitted": survival(name, times - ORIGIN, location + draw["b_id"][0], 1),
        "marginal": weights
        @ survival(name, times - ORIGIN + 0 * nodes[:, None], location + nodes[:, None], 1),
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
    never = predict("survival", times=1e200)[0]
    early, late = (1 - never) * np.array([[1e-7, 0.3], [0.9, 1 - (1e-3 if never > 1e-15 else 1e-12)]])
    assert never < 1e-15 or predict("quantile", q=1 - never / 2)[0] == np.inf
    np.testing.assert_allclose(predict("cdf", times=predict("quantile", q=early)), early, rtol=1e-5)
    np.testing.assert_allclose(predict("survival", times=predict("quantile", q=late)), 1 - late, rtol=1e-5)
    far = ORIGIN + np.array([1e3, 1.0001e3, 1.0002e3])
    assert predict("hazard", times=far)[1] == pytest.approx(
        np.diff(predict("cumulative_hazard", times=far[::2]))[0] / 0.2, rel=1e-3, abs=1e-12
    )
    assert predict("survival", times=[0.0, ORIGIN]).tolist() == [1, 1]


def spread_over_the_plateau(levels, times):
    """An event that never comes gets a level at random beyond those of all that do."""
    return np.where(np.isinf(times), np.random.default_rng(0).uniform(np.minimum(levels, 1), 1), levels)


def test_simulated_times_follow_the_marginal_cdf(name):
    model, row = model_of(name), DATA.iloc[[1]]
    times = model.predict(repeated(name, 3000), row, "time", random_seed=1).values.ravel()
    levels = model.predict(repeated(name), row, "cdf", np.minimum(times, 1e200)).values.ravel()
    assert stats.kstest(spread_over_the_plateau(levels, times), "uniform").pvalue > 1e-4


@pytest.mark.slow
def test_the_graph_simulates_from_its_own_likelihood_within_the_truncation(name):
    model, draw = model_of(name), one_draw(name)
    graph = model.pymc_model
    simulate = pm.pytensorf.compile(
        graph.free_RVs, graph["event_time"], random_seed=1, mode="FAST_COMPILE", on_unused_input="ignore"
    )
    times = np.array([simulate(*(draw[each.name] for each in graph.free_RVs))[:, 0] for _ in range(60)])
    location = draw["beta"] * DATA["x"].to_numpy() + draw["b_id"][pd.factorize(DATA["id"])[0], 0]
    start, end = window(name, location)
    levels = (start - survival(name, np.minimum(times, 1e200), location)) / (start - end)
    assert stats.kstest(spread_over_the_plateau(levels, times).ravel(), "uniform").pvalue > 1e-4


def test_effects_are_integrated_out_of_clusters_and_rows(name):
    (nodes, weights), index, rng = effects_rule(name), pd.factorize(DATA["id"])[0], np.random.default_rng(1)
    with np.errstate(invalid="ignore", divide="ignore"):  # The outermost nodes leave 0 / 0, at no weight.
        rows = np.nan_to_num(row_likelihoods(name, nodes[:, None]), posinf=0.0)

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
    """With nine rows and firm priors, the prior itself is a good proposal for every leave-out posterior.

    LOO's importance ratios have long tails. A chain that misses them also understates its own error, so their
    variance is taken from the prior's draws, which reach them. A cap at root n times the mean bounds it.
    """
    model, index = model_of(name), pd.factorize(DATA["id"])[0]
    idata = model.fit(600, 500, chains=2, cores=1, random_seed=1, **QUIET)
    names = [each.name for each in model.pymc_model.unobserved_RVs]
    prior = groups_of(pm.sample_prior_predictive(20_000, model.pymc_model, names, 2))["prior"]
    rows = np.exp(Posterior.of(model.specification, prior).conditional_log_likelihood())
    whole = rows.prod(axis=1)

    def ratios(draws, by):
        posterior, rng = Posterior.of(model.specification, draws), np.random.default_rng(0)
        logs = integrated_log_likelihood(posterior, "id", np.arange(9), by is None, rng)
        return np.exp(np.minimum(-logs, 700.0))

    for by, units in ((None, np.arange(9)), ("id", index)):
        rest = np.column_stack([rows[:, units != unit].prod(axis=1) for unit in np.unique(units)])
        expected = np.log(whole.mean() / rest.mean(axis=0))
        error = stats.sem(whole[:, None] / whole.mean() - rest / rest.mean(axis=0))
        of_fit, of_prior = (ratios(each, by) for each in (posterior_of(idata), prior.isel(draw=slice(6000))))
        of_prior = np.minimum(of_prior, np.sqrt(len(of_fit)) * np.exp(-expected))
        first, second = (np.average(of_prior**power, axis=0, weights=whole[:6000]) for power in (1, 2))
        per_sd = [mean_and_error(each.reshape(2, -1))[1] / (each.std() or 1.0) for each in of_fit.T]
        own = np.sqrt(np.abs(second / first**2 - 1)) * per_sd
        # A row of weight zero, or whose window fills its truncation, has no error but that of rounding.
        tolerance = np.maximum(LIMIT * np.hypot(error, own), 1e-12)
        assert (np.abs(pointwise_elpd(aft.loo(model, idata, by)) - expected) < tolerance).all()
