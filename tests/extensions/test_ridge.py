"""A term from outside the package is fitted, predicted from, summarised, left out and saved."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats

import pymc_aft as aft
from pymc_aft.support.compat import groups_of, pointwise_elpd
from pymc_aft.terms import Term
from pymc_aft.terms.base import NormalPriors
from tests.cases import QUIET
from tests.extensions.ridge import Ridge
from tests.monte_carlo import LIMIT, mean_and_error

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
NAMES = list("abcd")
FORMULA = "Surv(time) ~ ridge(a, b, c, d)"
SIGMA = 0.6
FIT = {"chains": 2, "cores": 1, "random_seed": 1, **QUIET}


def rows():
    rng = np.random.default_rng(1)
    data = pd.DataFrame(rng.normal(5.0, 2.0, (40, 4)), columns=NAMES)
    logs = (data - 5.0) @ [0.2, -0.1, 0.0, 0.05] + SIGMA * rng.normal(size=40)
    return data.assign(time=np.exp(logs), g=np.arange(40) // 4)


def standardised(data):
    return ((data[NAMES] - rows()[NAMES].mean()) / rows()[NAMES].std(ddof=0)).to_numpy()


def by_quadrature(unit, kept=slice(None)):
    """Given the sd the model is normal. Returns a grid of sds, the joint density on it, and the means."""
    x, y, sds = standardised(rows())[kept], np.log(rows()["time"].to_numpy())[kept], np.arange(0.001, 3, 0.01)
    covariances = sds[:, None, None] ** 2 * (x @ x.T) + SIGMA**2 * np.eye(len(y))
    joint = [stats.multivariate_normal.pdf(y, cov=each) for each in covariances] * stats.norm.pdf(sds / unit)
    return sds, joint, sds[:, None] ** 2 * (np.linalg.solve(covariances, y) @ x)


@pytest.fixture(scope="module")
def fit():
    model = aft.Model(FORMULA, rows(), "lognormal", priors={"Intercept": 0.0, "sigma": SIGMA})
    return model, model.fit(1000, **FIT)


def test_it_runs_on_the_compiled_sampler_and_has_the_exact_posterior(fit):
    model, idata = fit
    assert "compiled NUTS" in repr(model) and "ridge(a, b, c, d)" in repr(model)
    sds, joint, means = by_quadrature(model.priors["ridge_sd"].parameters["sigma"])
    table = model.summary(idata)
    assert list(table.index) == [*(f"ridge_beta[{name}]" for name in NAMES), "ridge_sd"]
    assert table["time_ratio"].isna().all()
    expected = joint @ np.column_stack([means, sds]) / joint.sum()
    assert (np.abs(table["mean"] - expected) < LIMIT * table["sd"] / np.sqrt(table["ess_bulk"])).all()


def test_new_rows_are_standardised_as_the_fitted_ones_were(fit):
    model, idata = fit
    new = rows().head(3) + 1.0
    location = groups_of(idata)["posterior"]["ridge_beta"].values @ standardised(new).T
    expected = stats.norm.sf(np.log(1.5), location, SIGMA)
    np.testing.assert_allclose(model.predict(idata, new, times=[1.5])[..., 0], expected, rtol=1e-6)
    averaged = model.predict(idata, new, times=[1.5], average=True)[..., 0]
    np.testing.assert_allclose(averaged, expected.mean(axis=-1), rtol=1e-5)


def test_leaving_a_row_out_agrees_with_the_exact_answer(fit):
    model, idata = fit
    unit = model.priors["ridge_sd"].parameters["sigma"]
    expected = np.log(
        by_quadrature(unit)[1].sum() / by_quadrature(unit, slice(1, None))[1].sum() / rows()["time"][0]
    )
    mean, error = mean_and_error(
        np.exp(-groups_of(idata)["log_likelihood"]["event_time"].values[..., 0]).ravel()
    )
    assert abs(pointwise_elpd(aft.loo(model, idata))[0] - expected) < LIMIT * error / mean


def test_a_saved_fit_predicts_the_same(fit, tmp_path):
    aft.save(tmp_path / "fit.nc", *fit)
    model, idata = aft.load(tmp_path / "fit.nc")
    np.testing.assert_array_equal(model.predict(idata, times=[1.0]), fit[0].predict(fit[1], times=[1.0]))


@pytest.mark.parametrize("family", ["mixture", "weibull"])
def test_it_combines_with_other_terms_in_any_formula(family):
    model = aft.Model(["Surv(time) ~ a + ridge(b, c) + (1 | g)", "sigma ~ ridge(c, log(d))"], rows(), family)
    idata = model.fit(20, 30, **FIT)
    assert {"ridge_sd", "sigma_ridge_sd", "sigma_ridge_beta[log(d)]"} <= set(model.summary(idata).index)
    draws, graph = groups_of(idata), model.pymc_model
    point = {each: draws["posterior"][each.name].values[1, -1] for each in graph.free_RVs}
    logp = pm.logp(graph["event_time"], model.specification.bounds, warn_rvs=False)
    expected = logp.eval(point, mode="FAST_COMPILE", on_unused_input="ignore")
    np.testing.assert_allclose(draws["log_likelihood"]["event_time"][1, -1], expected, rtol=1e-9)
    assert np.isfinite(pointwise_elpd(aft.loo(model, idata, by="g"))).all()
    assert np.isfinite(aft.marginal_contrast(model, idata, "c", times=[1.0])["mean"]).all()


def test_a_term_that_gives_its_normal_priors_keeps_the_gibbs_sampler(monkeypatch):
    def normal_priors(self, addend):
        return NormalPriors(addend.name, np.arange(3), np.zeros(3), np.full(3, 0.1), np.zeros(3))

    monkeypatch.setattr(Ridge, "normal_priors", normal_priors)
    priors = {"ridge_sd": 0.1, "sigma": SIGMA, "beta": aft.Prior("Normal", sigma=0.1)}
    priors["Intercept"] = aft.Prior("Normal", sigma=1.0, at_means=True)
    data = rows().assign(a=standardised(rows())[:, 0])
    model = aft.Model("Surv(time) ~ a + ridge(b, c, d)", data, "lognormal", priors=priors)
    table = model.summary(model.fit(500, 20, sampler="gibbs", **FIT)).iloc[:4]
    x = standardised(rows())
    expected = np.linalg.solve(x.T @ x + (SIGMA / 0.1) ** 2 * np.eye(4), x.T @ np.log(data["time"]))
    assert (np.abs(table["mean"] - expected) < LIMIT * table["sd"] / np.sqrt(table["ess_bulk"])).all()


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ("ridge(a) + ridge(b)", r"ridge\(b\) and an earlier term both have a prior named 'ridge_sd'"),
        ("a:ridge(b)", "cannot be part of an interaction"),
        ("ridge()", "needs a covariate"),
    ],
)
def test_a_misplaced_term_is_refused(terms, message):
    with pytest.raises(ValueError, match=message):
        aft.Model(f"Surv(time) ~ {terms}", rows(), "lognormal")


def test_a_term_has_no_maximum_and_cannot_take_a_name_in_use():
    with pytest.raises(ValueError, match="Use fit"):
        aft.Model(FORMULA, rows(), "lognormal").maximum_likelihood()
    with pytest.raises(ValueError, match="cannot be called 'scale'"):
        type("Scaled", (Term,), {}, function="scale")


def test_a_function_of_the_users_own_keeps_its_name():
    model = aft.Model("Surv(time) ~ ridge(a)", rows(), "lognormal", extra_namespace={"ridge": np.square})
    assert "beta[ridge(a)]" in model.priors
