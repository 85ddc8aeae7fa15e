"""Each option reduces to the model without it, follows the units, and works with all that follows a fit."""

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import pymc_aft as aft
from pymc_aft import Prior
from pymc_aft.posterior.draws import Posterior, posterior_of
from pymc_aft.posterior.simulation.simulate import prior_draw
from pymc_aft.support.compat import from_groups, groups_of, pointwise_elpd
from tests.cases import QUIET
from tests.monte_carlo import LIMIT
from tests.samplers.hamiltonian.models import WINDOWS, rows

matplotlib.use("Agg")
DATA = rows(60).assign(never=np.inf, twice=1 + np.arange(60) % 3)
FAMILIES = [
    "mixture",
    "penalized",
    "weibull",
    "gamma",
    "gengamma",
    "weibull_ph",
    "gompertz",
    "piecewise",
    "spline",
]


def from_the_prior(model, count=1, **values):
    """A fit of so many copies of one draw."""
    draw = prior_draw(model.pymc_model, np.random.default_rng(1))
    draw = draw.assign({name: 0 * draw[name] + value for name, value in values.items() if name in draw})
    return from_groups({"posterior": draw.expand_dims(chain=[0], draw=np.arange(count))})


def pointwise(model, idata):
    return Posterior.of(model.specification, posterior_of(idata)).conditional_log_likelihood()[0]


def numbers(priors):
    """All of them in order, hyperpriors too."""
    for prior in priors.values():
        yield from numbers(prior.parameters) if isinstance(prior, Prior) else np.ravel(prior)


@pytest.mark.parametrize("family", FAMILIES)
def test_a_weight_of_two_is_the_row_given_twice_even_in_the_default_priors(family):
    weighted = aft.Model(
        f"{WINDOWS} + (1 + z | id)", DATA, family, entry="start", weights="twice", resolution=None
    )
    copies = np.repeat(np.arange(60), DATA["twice"])
    repeated = aft.Model(weighted.formula, DATA.iloc[copies], family, entry="start", resolution=None)
    assert weighted.family == repeated.family
    np.testing.assert_allclose(list(numbers(weighted.priors)), list(numbers(repeated.priors)), rtol=1e-6)
    idata = from_the_prior(weighted, beta=0.1, b_id=0.2)
    np.testing.assert_allclose(pointwise(weighted, idata), np.bincount(copies, pointwise(repeated, idata)))
    for kind in ("survival", "quantile"):
        ours, theirs = (
            each.predict(idata, kind=kind, effects="zero", average=True) for each in (weighted, repeated)
        )
        np.testing.assert_allclose(ours, theirs, rtol=1e-8)


def test_a_weight_counts_as_ties_of_its_row():
    data = DATA.assign(time=np.arange(1, 61) / 4)
    weighted = aft.Model("Surv(time) ~ x", data, weights="twice")
    repeated = aft.Model("Surv(time) ~ x", data.iloc[np.repeat(np.arange(60), DATA["twice"])])
    assert weighted.specification.design.rounding == repeated.specification.design.rounding
    assert repr(weighted.priors) == repr(repeated.priors)


@pytest.mark.parametrize("family", FAMILIES)
def test_no_slopes_no_cure_and_no_limit_leave_the_plain_model(family):
    plain = aft.Model(WINDOWS, DATA, family, entry="start")
    others = [f"{parameter} ~ z" for parameter in plain.family.formulas]
    priors = {f"{parameter}_beta": 0.0 for parameter in plain.family.formulas} | {"cure_Intercept": -700.0}
    full = aft.Model([WINDOWS, *others], DATA, family, entry="start", right_truncation="never", priors=priors)
    idata = from_the_prior(full, Intercept=0.0, beta=0.1, sigma=1.0, scale=1.0)
    np.testing.assert_allclose(pointwise(full, idata), pointwise(plain, idata), rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize(
    ("family", "fixed", "simpler"),
    [
        ("gengamma", {"Q": 0}, "lognormal"),
        ("gengamma", {"Q": 1}, "weibull"),
        ("gamma", {"shape": 1}, "exponential"),
        ("gompertz", {"shape": 0}, "exponential"),
    ],
)
def test_a_family_holds_its_simpler_one(family, fixed, simpler):
    found = aft.Model(WINDOWS, DATA, family, priors=fixed).maximum_likelihood()
    expected = aft.Model(WINDOWS, DATA, simpler).maximum_likelihood()
    assert found.attrs["log_likelihood"] == pytest.approx(expected.attrs["log_likelihood"], abs=1e-9)
    np.testing.assert_allclose(found.iloc[:2].abs(), expected.iloc[:2].abs(), rtol=1e-5)


@pytest.mark.parametrize(("scale", "law"), [("hazard", stats.expon), ("odds", stats.fisk(1))])
def test_a_spline_of_equal_heights_has_a_constant_rate(scale, law):
    model = aft.Model("Surv(lower, upper) ~ 1", DATA, aft.SplineHazard(scale=scale))
    times = np.geomspace(1e-6, 100, 20)
    found = model.predict(from_the_prior(model, log_height=-1.0), DATA.iloc[:1], times=times)
    np.testing.assert_allclose(found.values.ravel(), law.sf(times / np.e), rtol=1e-10)


def test_a_splines_hazard_is_constant_after_its_last_knot():
    model = aft.Model(WINDOWS, DATA, aft.SplineHazard(knots=[1.0, 2.0, 4.0]))
    hazards = model.predict(
        from_the_prior(model), DATA.iloc[:1], "hazard", [3.0, 3.9999, 4.0, 9.0, 1e4]
    ).values.ravel()
    np.testing.assert_allclose(hazards[1:], hazards[2], rtol=1e-7)
    assert hazards[0] != pytest.approx(hazards[2], rel=1e-3)


@pytest.mark.parametrize(
    ("family", "formulas"),
    [
        ("mixture", [WINDOWS, "sigma ~ z", "cure ~ z"]),
        ("gengamma", [WINDOWS, "sigma ~ z"]),
        ("gamma", [f"{WINDOWS} + z", "shape ~ w"]),
        ("gompertz", [WINDOWS, "cure ~ z"]),
        ("spline", [f"{WINDOWS} + tve(z) + strata(site)"]),
    ],
)
def test_default_priors_follow_the_unit_of_time_and_a_covariates_shift_and_scale(family, formulas):
    """The same random numbers then give the same curves from the prior."""
    moved = DATA.assign(lower=365 * DATA["lower"], upper=365 * DATA["upper"], z=2000 + 10 * DATA["z"])
    curves = []
    for data, unit in ((DATA, 1), (moved, 365)):
        model = aft.Model(formulas, data, family, resolution=None)
        curves.append(model.predict(from_the_prior(model), times=unit * np.array([0.1, 2.0, 9.0])))
    np.testing.assert_allclose(*curves, atol=1e-5)
    assert np.ptp(curves[0].values) > 0.1


def test_effects_on_sigma_and_on_the_cure_are_integrated_out_of_a_new_cluster():
    model = aft.Model([f"{WINDOWS} + (1 | id)", "sigma ~ (1 | id)", "cure ~ (1 + z | site)"], DATA, "weibull")
    values = {"Intercept": 1.0, "beta": 0.0, "sigma": 0.7, "cure_Intercept": -1.0, "cure_beta": 0.5}
    idata = from_the_prior(
        model, 20_000, sd_id=0.4, sigma_sd_id=0.5, cure_sd_site=1.5, cure_corr_site=0.3, **values
    )
    rng, times, row = np.random.default_rng(1), np.array([0.3, 2.0, 30.0]), {"x": 0.0, "z": 1.0}
    b, stretch, cure = (
        rng.normal(size=(3, 400_000, 1)) * np.array([0.4, 0.5, 1.5 * np.sqrt(2.6)])[:, None, None]
    )
    cured = special.expit(cure - 0.5)
    curves = cured + (1 - cured) * stats.gumbel_l.sf(np.log(times), 1 + b, 0.7 * np.exp(stretch))
    one = idata.isel(draw=[0])
    assert (
        np.abs(model.predict(one, row, times=times).values.ravel() - curves.mean(axis=0))
        < LIMIT * stats.sem(curves)
    ).all()
    assert abs(model.predict(one, row, "cure").item() - cured.mean()) < LIMIT * stats.sem(cured).item()
    simulated = model.predict(idata, row, "time", random_seed=2).values.reshape(-1, 1) > times
    assert (np.abs(simulated.mean(axis=0) - curves.mean(axis=0)) < LIMIT * stats.sem(simulated)).all()


CITIZENS = {
    "mixture": ([f"{WINDOWS} + (1 | id)", "sigma ~ z", "cure ~ w + (1 | id)"], {"weights": "count"}),
    "gengamma": ([WINDOWS, "sigma ~ z"], {"right_truncation": "limit"}),
    "gamma": ([WINDOWS, "shape ~ z + (1 | id)"], {"entry": "start", "right_truncation": "limit"}),
    "gompertz": ([f"{WINDOWS} + (1 | id)", "cure ~ 1"], {"effects": "gamma"}),
    "spline": (f"{WINDOWS} + tve(z) + strata(site)", {"weights": "twice"}),
    "piecewise": (f"{WINDOWS} + strata(site)", {}),
}


@pytest.mark.filterwarnings("ignore::UserWarning", "error::RuntimeWarning")
@pytest.mark.parametrize(
    "family",
    [
        each if each in ("mixture", "spline") else pytest.param(each, marks=pytest.mark.slow)
        for each in CITIZENS
    ],
)
def test_a_fit_is_described_checked_drawn_saved_and_extended(family, tmp_path):
    formula, options = CITIZENS[family]
    model = aft.Model(formula, DATA, family, **options)
    idata = model.fit(60, 60, chains=2, cores=1, random_seed=1, **QUIET)
    assert "compiled NUTS" in repr(model)
    table = model.summary(idata)
    assert np.isfinite(table[["mean", "sd"]]).all(axis=None)
    assert table.filter(regex="_ratio$").notna().sum(axis=1).eq(table.index.str.contains(r"beta\[")).all()
    assert aft.contrast(idata, "2 * x")["mean"].item() == pytest.approx(2 * table.at["beta[x]", "mean"])
    for by, size in ((None, 60), ("id", 15)):
        assert np.isfinite(pointwise_elpd(aft.loo(model, idata, by))).sum() == size
    assert 0 < aft.predictive_check(model, idata, draws=10, random_seed=1)["p_value"].item() <= 1
    assert np.isfinite(aft.residuals(model, idata, draws=4, random_seed=1)).all()
    assert aft.coverage(model, idata, random_seed=1).at[0.95, "share"] > 0.8
    for plot in (aft.plot_survival, aft.plot_residuals):
        assert np.isfinite(plot(model, idata, draws=4).lines[0].get_ydata()).all()
    assert len(aft.plot_trace(model, idata)) == len(table)
    plt.close("all")
    simulated = model.simulate(posterior_of(idata).isel(chain=0, draw=0), dropout=6.0, random_seed=1)
    assert aft.Model(data=simulated, **model.arguments).priors == model.priors
    aft.save(tmp_path / "fit.nc", model, idata)
    loaded, draws = aft.load(tmp_path / "fit.nc")
    assert repr(loaded) == repr(model)
    new = DATA.iloc[[3, 1]]
    np.testing.assert_array_equal(
        *(m.predict(d, new, times=2.0) for m, d in ((model, idata), (loaded, draws)))
    )
    longer = loaded.fit(10, 10, cores=1, resume=draws, random_seed=1, **QUIET)
    assert groups_of(longer)["posterior"].sizes["draw"] == 70


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_kfold_scores_clusters_with_a_cure_and_strata():
    model = aft.Model(
        [f"{WINDOWS} + strata(rater) + (1 | id)", "cure ~ z"], DATA, aft.SplineHazard(4), weights="twice"
    )
    held = aft.studies.kfold(model, "id", 2, fit={"draws": 40, "tune": 40}, random_seed=1, workers=1)
    assert np.isfinite(held.pointwise["elpd"]).all()


def test_a_fit_with_other_weights_or_limits_is_refused():
    model = aft.Model(WINDOWS, DATA, "weibull", weights="twice")
    idata = model.fit(5, 5, chains=1, compute_convergence_checks=False, **QUIET)
    for options in ({}, {"weights": "twice", "right_truncation": "limit"}):
        with pytest.raises(ValueError, match="different model"):
            aft.Model(WINDOWS, DATA, "weibull", **options).predict(idata)


@pytest.mark.parametrize(("end", "warns"), [(1.0, True), (12.0, False)])
def test_a_follow_up_too_short_for_a_cure_draws_a_warning(end, warns, recwarn):
    rng = np.random.default_rng(1)
    times = np.where(rng.random(400) < 0.4, np.inf, rng.lognormal(0, 0.7, 400))
    ends = rng.uniform(0.5, 1.0, 400) * end
    data = pd.DataFrame({"time": np.minimum(times, ends), "event": times <= ends})
    aft.Model(["Surv(time, event) ~ 1", "cure ~ 1"], data, "lognormal").fit(
        200, chains=2, cores=1, random_seed=1, **QUIET
    )
    assert any("too short to tell a cure" in str(each.message) for each in recwarn) == warns


def test_with_a_cure_the_levels_prior_is_centred_at_the_means_of_all_rows():
    rng = np.random.default_rng(1)
    x = rng.normal(size=400)
    times = np.where(rng.logistic(size=400) < 2 * x, np.inf, np.exp(2 + x + rng.normal(0, 0.3, 400)))
    data = pd.DataFrame({"x": x, "time": np.minimum(times, 1000), "event": times < 1000})
    prior = aft.Model(["Surv(time, event) ~ x", "cure ~ x"], data).priors["component_mean"]
    # The uncured have a mean x of -0.6. The tolerance is four standard errors of their regression line at 0.
    assert prior.parameters["mu"] == pytest.approx(2 + x.mean(), abs=4 * 0.3 * np.sqrt(1.6 / 200))
