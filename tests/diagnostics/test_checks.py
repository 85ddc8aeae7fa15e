import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pymc_aft as aft
from pymc_aft.diagnostics.censoring import Censoring
from pymc_aft.diagnostics.replicates import replicate_times
from tests.handmade import SCHEMES, at_visits, handmade, intercepts, observe, slots

UNIT = {"Intercept": 0.0, "sigma": 1.0}
RARE = 1e-3


def exponential_rows(scheme, size, rng):
    return observe(scheme, lambda size: rng.exponential(size=size), rng, size)


def test_exponential_data_censored_at_a_half_agree_with_their_replicates():
    times = np.random.default_rng(0).exponential(size=2000)
    data = pd.DataFrame({"time": np.minimum(times, 0.5), "event": times < 0.5})
    model = aft.Model("Surv(time, event) ~ 1", data, "exponential")
    check = aft.predictive_check(model, handmade(50, **UNIT), times=[0.5, 3], random_seed=1)
    error = (0.607 * 0.393 / 2000) ** 0.5
    np.testing.assert_allclose(check["observed"], 0.607, atol=4 * error)
    # Beyond the end of follow-up the replicates stay level too.
    np.testing.assert_allclose(check["replicated"].mean("replicate"), 0.6065, atol=4 * error / 50**0.5)


@pytest.mark.parametrize("step", [1, 30])
@pytest.mark.parametrize("is_declared", [True, False])
def test_narrow_windows_beside_censored_rows_agree_with_their_replicates(step, is_declared):
    rng = np.random.default_rng(4)
    times, ends = rng.exponential(300, 200), rng.uniform(50, 600, 200)
    data = pd.DataFrame({"time": step * np.ceil(np.minimum(times, ends) / step), "event": times < ends})
    data["time"] -= step * ~data["event"]
    data = data.assign(lower=data["time"] - step * data["event"], upper=data["time"].where(data["event"]))
    data["time"] -= 0.5 * step * data["event"]
    formula, resolution = ("Surv(time, event)", step) if is_declared else ("Surv(lower, upper)", None)
    model = aft.Model(f"{formula} ~ 1", data, "exponential", resolution=resolution)
    truth = handmade(100, Intercept=np.log(300), sigma=1.0)
    again = aft.predictive_check(model, truth, times=[120, 300], random_seed=1)["replicated"][0]
    # The censoring is estimated from one data set, so the error is that of one estimate.
    assert (np.abs(again.mean("replicate") - np.exp([-0.4, -1.0])) < again.std("replicate")).all()


@pytest.mark.parametrize("scheme", SCHEMES)
def test_the_estimated_censoring_treats_new_times_as_the_true_one_does(scheme):
    rng, size = np.random.default_rng(2), 4000
    lower, upper, entry = exponential_rows(scheme, size, rng).to_numpy().T
    times = entry + rng.exponential(size=size)
    low, high = Censoring(lower, upper, entry).apply(times, rng)
    assert ((entry <= low) & (low <= times) & (times <= high)).all()
    for ours, true in ((low, lower), (high, upper), (high - low, upper - lower)):
        assert stats.ks_2samp(ours, true, method="asymp").pvalue > RARE


@pytest.mark.slow
@pytest.mark.ci
@pytest.mark.parametrize("scheme", ["right", "current status", "entry, visits"])
def test_replicates_vary_as_much_as_the_estimate_does_between_data_sets(scheme):
    rng, count = np.random.default_rng(3), 80
    fresh = [
        aft.turnbull(*exponential_rows(scheme, 300, rng).to_numpy().T).survival(1.0) for _ in range(count)
    ]
    model = aft.Model(
        "Surv(lower, upper) ~ 1", exponential_rows(scheme, 300, rng), "exponential", entry="entry"
    )
    again = aft.predictive_check(model, handmade(count, **UNIT), times=1.0, random_seed=rng)["replicated"]
    assert again.mean() == pytest.approx(np.mean(fresh), abs=4 * np.std(fresh) * (2 / count) ** 0.5)
    assert abs(np.log(again.std() / np.std(fresh))) < 4 / count**0.5


def test_the_check_finds_the_group_that_the_model_gets_wrong():
    rng, x = np.random.default_rng(4), np.arange(600) % 2
    data = 5 + at_visits(rng.exponential(np.exp(x)), rng)
    model = aft.Model("Surv(lower, upper) ~ 1", data.assign(x=x), "exponential", origin=5)
    check = aft.predictive_check(model, handmade(40, **UNIT), "x", [5.5, 6, 7], random_seed=rng)
    assert check["p_value"].sel(group="x = 1") == 1 / 41 < check["p_value"].sel(group="x = 0")
    with pytest.raises(ValueError, match="coarser"):
        aft.predictive_check(model, handmade(**UNIT), "lower")


def test_an_estimate_that_dies_before_later_entries_warns_for_the_data_only():
    data = pd.DataFrame({"time": [1.0, 3.0, 4.0], "entry": [0.0, 2.0, 2.0]})
    model = aft.Model("Surv(time) ~ 1", data, "exponential", entry="entry")
    with pytest.warns(UserWarning, match="survival is zero") as caught:
        aft.predictive_check(model, handmade(10, **UNIT), random_seed=0)
    assert len(caught) == 1


@pytest.mark.parametrize("scheme", SCHEMES)
def test_residuals_are_calibrated_under_the_true_model_and_not_under_another(scheme):
    rng = np.random.default_rng(5)
    data = observe(scheme, lambda size: rng.lognormal(0, 0.7, size), rng, 3000)
    model = aft.Model("Surv(lower, upper) ~ 1", data, "lognormal", entry="entry")
    for kind, law in (("quantile", "norm"), ("cox_snell", "expon")):
        true, wrong = (
            aft.residuals(model, handmade(2, Intercept=0.0, sigma=sigma), kind, random_seed=rng)[0, 0]
            for sigma in (0.7, 0.3)
        )
        assert stats.kstest(wrong, law).pvalue < RARE < stats.kstest(true, law).pvalue


def test_residuals_keep_their_digits_far_in_both_tails():
    z = np.array([-40.0, -9.0, 0.3, 40.0])
    data = pd.DataFrame({"lower": np.exp([*z, 45, -np.inf]), "upper": np.exp([*z, np.inf, -45])})
    fit = aft.Model("Surv(lower, upper) ~ 1", data, "lognormal"), handmade(2, **UNIT)
    np.testing.assert_allclose(aft.residuals(*fit, random_seed=0)[0, 0, :4], z, rtol=1e-9)
    np.testing.assert_allclose(aft.residuals(*fit, random_seed=0)[0, 0, 4:], [45.1, -45.1], atol=0.1)
    np.testing.assert_allclose(
        aft.residuals(*fit, "cox_snell")[0, 0, 1:4], -stats.norm.logsf(z[1:]), rtol=1e-9
    )


def test_frailty_residuals_are_the_cumulative_hazard_given_or_over_the_frailty():
    data = pd.DataFrame({"time": [0.5, 2.0], "id": [1, 2]})
    model = aft.Model("Surv(time) ~ (1 | id)", data, "weibull_ph", effects="gamma")
    draws = handmade(2, Intercept=0.0, shape=2.0, sd_id={"Intercept": 1}, b_id=intercepts(np.log([2, 3])))
    np.testing.assert_allclose(aft.residuals(model, draws, "cox_snell")[0, 0], [0.5, 12])
    marginal = aft.residuals(model, draws, "cox_snell", effects="marginal")
    np.testing.assert_allclose(marginal[0, 0], np.log([1.25, 5]))


def doubly_censored(onsets, delays, rng, terms="1", **options):
    windows = [at_visits(onsets, rng, gap=2).add_prefix("onset_"), at_visits(onsets + delays, rng)]
    data = pd.concat(windows, axis=1).assign(id=np.arange(onsets.size))
    onset = f"Surv(onset_lower, onset_upper) ~ {terms}"
    return aft.Model(f"Surv(lower, upper) ~ {terms}", data, "lognormal", onset=onset, **options)


def test_a_doubly_censored_model_is_checked_in_both_parts():
    rng = np.random.default_rng(6)
    model = doubly_censored(rng.lognormal(0, 0.5, 1000), rng.lognormal(-0.2, 0.4, 1000), rng)
    true, wrong = (
        handmade(20, onset_Intercept=0.0, onset_sigma=0.5, Intercept=m, sigma=0.4) for m in (-0.2, 0.3)
    )

    def agreement(draws, part):
        return stats.kstest(
            aft.residuals(model, draws, part=part, draws=1, random_seed=rng)[0, 0], "norm"
        ).pvalue

    assert agreement(wrong, "event") < RARE < min(agreement(true, "event"), agreement(wrong, "onset"))
    calendar = rng.lognormal([0, -0.2], [0.5, 0.4], (10**5, 2)).cumsum(axis=1).T
    for part, times in zip(("onset", "event"), calendar, strict=True):
        again = aft.predictive_check(model, true, times=1.5, part=part, random_seed=rng)["replicated"]
        assert again.mean() == pytest.approx(np.mean(times > 1.5), abs=4 * float(again.std()) / 20**0.5)


def test_replicates_in_new_clusters_keep_the_correlation_of_the_parts():
    rng, one = np.random.default_rng(7), {"Intercept": 1}
    model = doubly_censored(*rng.lognormal(size=(2, 50)), rng, "(1 | id)", effects="correlated")
    errors = {"onset_Intercept": 0.0, "onset_sigma": 1e-9, "Intercept": 0.0, "sigma": 1e-9}
    draws = handmade(100, **errors, onset_sd_id=one, sd_id=one, corr_id={"onset_Intercept, Intercept": -0.8})
    times = replicate_times(model, draws, "marginal", "event", 100, rng).ravel()
    expected = np.exp(rng.multivariate_normal([0, 0], [[1, -0.8], [-0.8, 1]], 5000)).sum(axis=1)
    assert stats.ks_2samp(times, expected).pvalue > RARE


KNOTS = (("knot",), np.exp(-0.5 * np.linspace(-4.5, 4.5, 31) ** 2) * 0.3 / np.sqrt(2 * np.pi))
FAMILIES = {
    "loglogistic": ("loglogistic", "normal", UNIT),
    "mixture": ("mixture", "normal", {"k": 2, **slots([1, 2], [-1.0, 0.5], [0.1, 0.3])}),
    "penalized": (
        "penalized",
        "penalized",
        {"Intercept": 0.0, "scale": 1.0, "knot_weight": KNOTS, "scale_id": 0.5, "knot_weight_id": KNOTS},
    ),
    "convolution": (aft.Convolution("weibull"), "normal", UNIT | slots([0.5, 0.5], [-1.0, 1.0], [0.1, 0.3])),
    "piecewise": (aft.PiecewiseExponential([1.0]), "gamma", {"log_hazard": {"early": -1, "late": 0.5}}),
}


@pytest.mark.slow
@pytest.mark.ci
@pytest.mark.parametrize("name", FAMILIES)
def test_each_familys_replicates_have_calibrated_marginal_residuals(name):
    (family, effects, values), rng = FAMILIES[name], np.random.default_rng(8)
    draws = handmade(2, **values, sd_id={"Intercept": 0.5})

    def model(data):
        return aft.Model("Surv(lower, upper) ~ (1 | id)", data.assign(id=data.index), family, effects=effects)

    times = replicate_times(model(at_visits(np.ones(2000), rng)), draws, "marginal", "event", 1, rng)[0]
    found = aft.residuals(model(at_visits(times, rng)), draws, effects="marginal", random_seed=rng)
    assert stats.kstest(found[0, 0], "norm").pvalue > RARE
