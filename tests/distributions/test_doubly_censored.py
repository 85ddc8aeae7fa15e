import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import integrate, stats

import pymc_aft as aft
from pymc_aft.distributions import DoublyCensoredTime, LocationScale, Mixture
from pymc_aft.distributions.onset import OnsetIntegral
from pymc_aft.distributions.predictive.row_laws import RowLaws
from pymc_aft.kernels.laws import standard
from pymc_aft.posterior.draws import Posterior

INF = np.inf
# Onset lower and upper, event lower and upper: every kind of each, apart, overlapping and coinciding.
ROWS = np.array([
    [0, 1, 2, 3], [0, 1, 0, 1], [0.5, 2, 1, 3], [0.5, 2, 1.5, 1.5], [0.5, 1, 2, 2], [0.5, 2, 1, INF],
    [0.5, 1, 3, INF], [1, INF, 2, 4], [1, INF, 3, INF], [1, INF, 0.5, INF], [1, INF, 2.5, 2.5],
    [1, 1, 2, 3], [1, 1, 2, 2], [1, 1, 0, 2], [1, 1, 2, INF], [0, 3, 0, 1], [6, 7, 30, 31],
])  # fmt: skip


class MixtureTime:
    def __init__(self, weights, means, sds):
        self.weights, self.laws = (
            weights,
            [stats.lognorm(sd, scale=np.exp(mean)) for mean, sd in zip(means, sds, strict=True)],
        )

    def pdf(self, t):
        return sum(weight * law.pdf(t) for weight, law in zip(self.weights, self.laws, strict=True))

    def sf(self, t):
        return sum(weight * law.sf(t) for weight, law in zip(self.weights, self.laws, strict=True))


def mixture_pair(weights, means, sds):
    law = Mixture(
        (
            np.array([len(weights)]),
            *(np.array([each], dtype=float) for each in (weights, means, np.square(sds))),
        )
    )
    return law, MixtureTime(weights, means, sds)


def weibull_pair(level, sigma):
    return LocationScale((np.array([level]), np.array([sigma])), standard.EXTREME), stats.weibull_min(
        1 / sigma, scale=np.exp(level)
    )


def by_quadrature(onset, delay, row):
    first, last, lower, upper = row

    def fits(u):
        return (
            delay.pdf(lower - u)
            if lower == upper
            else delay.sf(np.maximum(lower - u, 0)) - delay.sf(np.maximum(upper - u, 0))
        )

    if first == last:
        return np.log(onset.pdf(first) * fits(first))
    last = min(last, upper, 1e4)
    edges = np.unique(
        np.clip(np.r_[np.linspace(0, 8, 161), np.geomspace(8, 1e4, 30), first, last, lower], first, last)
    )
    return np.log(
        integrate.tanhsinh(lambda u: onset.pdf(u) * fits(u), edges[:-1], edges[1:], rtol=1e-10).integral.sum()
    )


@pytest.mark.parametrize(
    ("onset", "delay"),
    [
        (mixture_pair([1.0], [0.0], [0.8]), mixture_pair([1.0], [0.3], [0.5])),
        (
            mixture_pair([0.7, 0.3], [-0.2, 0.3], [0.02, 0.6]),
            mixture_pair([0.5, 0.5], [-0.5, 0.5], [0.03, 1.0]),
        ),
        (weibull_pair(0.2, 1.5), weibull_pair(0.5, 1.4)),
    ],
    ids=["lognormal", "narrow components", "unbounded densities"],
)
def test_the_integral_over_the_onset_matches_quadrature(onset, delay):
    zeros = np.zeros(len(ROWS))
    laws = (RowLaws(each[0], zeros.astype(int), {"location": zeros}) for each in (onset, delay))
    found = OnsetIntegral(*laws, ROWS).log_likelihood()
    np.testing.assert_allclose(found, [by_quadrature(onset[1], delay[1], row) for row in ROWS], atol=1e-5)


def test_exponential_onsets_and_delays_have_their_known_likelihoods():
    data = pd.DataFrame(ROWS[:2], columns=list("abcd"))
    model = aft.Model(
        "Surv(lower=c, upper=d) ~ 1",
        data,
        "exponential",
        onset="Surv(lower=a, upper=b) ~ 1",
        priors={"Intercept": 0, "onset_Intercept": 0},
    )
    (logp,) = model.pymc_model.logp(sum=False)
    np.testing.assert_allclose(logp.eval(mode="FAST_COMPILE"), [-2.4586751, -1.3308933], atol=1e-7)


def test_the_gradient_matches_differences():
    with pm.Model() as model:
        x = pm.Flat("x", shape=5)
        onset = LocationScale((0.0, x[0]), standard.LOGISTIC)
        delay = Mixture((2, np.array([0.4, 0.6]), x[1] * np.array([-1.0, 1.0]), x[2] * np.array([1.0, 0.3])))
        DoublyCensoredTime("t", onset, x[3], delay, x[4], observed=ROWS)
    at = np.array([0.4, 0.5, 0.3, 0.1, 0.2])
    logp, gradient = model.compile_logp(mode="FAST_COMPILE"), model.compile_dlogp(mode="FAST_COMPILE")
    differences = [(logp({"x": at + step}) - logp({"x": at - step})) / 2e-4 for step in 1e-4 * np.eye(5)]
    np.testing.assert_allclose(gradient({"x": at}), differences, rtol=1e-4)


def test_exact_onsets_reduce_to_the_single_model_on_the_differences():
    data = aft.datasets.load("cosmesis").assign(onset=np.linspace(1, 9, 95))
    data = data.assign(first=data["lower"] + data["onset"], last=data["upper"] + data["onset"])
    fixed = {"Intercept": 3.5, "chemo": -0.4, "sigma": 0.9}
    double = aft.Model(
        "Surv(first, last) ~ chemo",
        data,
        "lognormal",
        onset="Surv(onset) ~ 1",
        priors={**fixed, "onset_Intercept": 1, "onset_sigma": 2},
    )
    single = aft.Model("Surv(lower, upper) ~ chemo", data, "lognormal", priors=fixed)
    both, delays = (
        model.pymc_model.logp(sum=False)[0].eval(mode="FAST_COMPILE") for model in (double, single)
    )
    np.testing.assert_allclose(both, delays + stats.lognorm.logpdf(data["onset"], 2, scale=np.e), atol=1e-9)


def test_the_wide_onset_data_have_their_known_maximum():
    estimates = {
        "onset_Intercept": 1.0139,
        "onset_x": 0.2456,
        "onset_sigma": 0.4989,
        "Intercept": 0.6226,
        "x": -0.3106,
        "sigma": 0.3536,
    }
    data, onset = aft.datasets.load("wide_onset"), "Surv(onset_lower, onset_upper) ~ x"
    model = aft.Model("Surv(event_lower, event_upper) ~ x", data, "lognormal", onset=onset, priors=estimates)
    assert model.pymc_model.logp().eval(mode="FAST_COMPILE") == pytest.approx(-1168.591, abs=1e-3)


def running_epidemic(formulas="Surv(lower=c, upper=d) ~ 1", **priors):
    """Onsets and delays that are both Exp(1), seen if the event came by time 4."""
    data = pd.DataFrame(ROWS[:2], columns=list("abcd")).assign(limit=[4.0, np.inf], w=[2.0, 1.0], z=1.0)
    priors = {"Intercept": 0, "onset_Intercept": 0, **priors}
    onset = "Surv(lower=a, upper=b) ~ 1"
    return aft.Model(
        formulas, data, "exponential", onset=onset, priors=priors, right_truncation="limit", weights="w"
    )


def both_readings(model, **draw):
    (logp,) = model.pymc_model.logp(sum=False)
    values = dict.fromkeys(("Intercept", "onset_Intercept"), 0.0) | {"sigma": 1.0, "onset_sigma": 1.0} | draw
    posterior = Posterior(model.specification, {name: np.array([each]) for name, each in values.items()}, {})
    return logp.eval(mode="FAST_COMPILE"), posterior.conditional_log_likelihood()[0]


def test_right_truncation_is_on_the_calendar():
    for found in both_readings(running_epidemic()):
        np.testing.assert_allclose(
            found, [2 * (-2.4586751 - stats.gamma.logcdf(4, 2)), -1.3308933], atol=1e-6
        )


def test_a_cure_of_the_delay_cancels_under_a_limit_only():
    model = running_epidemic(["Surv(lower=c, upper=d) ~ 1", "cure ~ 1"], cure_Intercept=0.0)
    expected = both_readings(running_epidemic())[0] + [0.0, np.log(0.5)]
    for found in both_readings(model, cure_Intercept=0.0):
        np.testing.assert_allclose(found, expected, atol=1e-6)


def test_a_formula_for_sigma_stretches_the_delay():
    found = both_readings(running_epidemic(["Surv(lower=c, upper=d) ~ 1", "sigma ~ offset(z)"]))
    arguments = running_epidemic().arguments | {"family": "weibull"}
    arguments["priors"]["sigma"] = np.e
    expected = both_readings(aft.Model(data=running_epidemic().data, **arguments), sigma=np.e)
    np.testing.assert_allclose(found, expected, atol=1e-6)


def test_simulated_onsets_and_events_are_truncated_together():
    model = running_epidemic()
    new = pd.DataFrame({"limit": np.full(4000, 1.5)})
    times = model.simulate({}, new, random_seed=1, return_truth=True)[1].times
    levels = stats.gamma.cdf(times["event_time"], 2) / stats.gamma.cdf(1.5, 2)
    assert stats.kstest(levels, "uniform").pvalue > 1e-4
    assert stats.kstest(times["onset_time"] / times["event_time"], "uniform").pvalue > 1e-4
