"""Hazards at the origin and in far tails."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special

import pymc_aft as aft
from pymc_aft.distributions import Law, LocationScale
from pymc_aft.kernels.laws import standard
from tests.handmade import handmade, intercepts, slots

DATA = pd.DataFrame({"time": [6.0, 7, 8, 9, 6.5, 7.5], "x": [0, 0, 0, 0, 1, 1], "id": list("aabbcc")})
SPREAD = {"sd_id": {"Intercept": 0.6}, "b_id": intercepts([0.3, -0.2, 0.1])}
KNOTS = {"knot_weight_id": (("knot",), special.softmax(-np.abs(np.arange(31) - 12))), "scale_id": 0.5}
COMPONENTS = slots([0.25, 0.75], [-0.6, 0.2], [0.1, 0.3])
CUTS = aft.PiecewiseExponential([7.0])
PIECES = {"log_hazard": (("piece",), [-1.0, 0.5])}


def predicted(family, draws, kind, times, grouped=None, origin=0, **options):
    """The first draw, for the rows with x = 0 and x = 1, or averaged over all."""
    formula = "Surv(time) ~ x" + " + (1 | id)" * bool(grouped)
    model = aft.Model(formula, DATA, family, effects=grouped or "normal", origin=origin)
    idata = handmade(4, **{"Intercept": 0.7, "beta": {"x": 0.4}, **SPREAD, **KNOTS, **draws})
    found = model.predict(idata, kind=kind, times=times, **options).values[0, 0]
    return found if options.get("average") else found[[0, -1]]


@pytest.mark.parametrize("kind", ["hazard", "density"])
def test_the_exponential_starts_at_its_rate_and_is_zero_before_the_origin(kind):
    found = predicted("exponential", {"sigma": 1.0}, kind, [4.0, 5.0], origin=5)
    np.testing.assert_allclose(found, [[0, np.exp(-0.7)], [0, np.exp(-1.1)]], rtol=1e-14)


@pytest.mark.parametrize("options", [{}, {"average": True}, {"effects": "fitted"}])
@pytest.mark.parametrize(
    ("family", "draws", "grouped"),
    [
        ("loglogistic", {"sigma": 1.0}, "normal"),
        ("weibull", {"sigma": 1.0}, "penalized"),
        (aft.Convolution("weibull"), {"sigma": 1.0, **COMPONENTS}, "normal"),
        ("weibull_ph", {"shape": 1.0}, "normal"),
        (CUTS, PIECES, "normal"),
        (CUTS, PIECES, "gamma"),
    ],
)
def test_a_finite_limit_at_the_origin_continues_the_hazard(family, draws, grouped, options):
    found = predicted(family, draws, "hazard", [0.0, 1e-12], grouped, **options)
    np.testing.assert_allclose(found[..., 0], found[..., 1], rtol=1e-7)


@pytest.mark.parametrize("average", [False, True])
@pytest.mark.parametrize(
    ("family", "draws", "grouped", "limit"),
    [
        ("weibull", {"sigma": 1 + 1e-12}, "penalized", np.inf),
        ("loglogistic", {"sigma": 0.999}, None, 0),
        ("weibull_ph", {"shape": 0.5}, "gamma", np.inf),
        ("weibull_ph", {"shape": 2.0}, "normal", 0),
        ("lognormal", {"sigma": 50.0}, "normal", 0),
        ("mixture", {"k": 2, **COMPONENTS}, None, 0),
    ],
)
def test_other_limits_at_the_origin_are_zero_or_infinite(family, draws, grouped, limit, average):
    assert (predicted(family, draws, "hazard", 0.0, grouped, average=average) == limit).all()


def test_a_users_law_gets_its_limit_without_a_method_of_its_own():
    @dataclass(frozen=True)
    class Own(LocationScale):
        log_density_at_origin = Law.log_density_at_origin

    parameters = (np.full(3, 0.7), np.array([0.2, 1.0, 1.01]))
    found = Own(parameters, standard.EXTREME).log_density_at_origin(np.arange(3), np.zeros((3, 1)))
    np.testing.assert_allclose(found.ravel(), [-np.inf, -0.7, np.inf])


def test_the_weibull_hazard_does_not_cancel_in_a_far_tail():
    times, draws = np.geomspace(1, 1e30, 31), {"Intercept": np.log(10), "sigma": 0.1}
    right = (times / 10) ** 9 * np.exp([[0], [-4]])
    np.testing.assert_allclose(predicted("weibull", draws, "hazard", times), right, rtol=1e-7)
    # Only the hardier rows are left.
    found = predicted("weibull", draws, "hazard", times[2:], average=True)
    np.testing.assert_allclose(found, right[1, 2:], rtol=1e-7)
    assert (predicted("weibull", draws, "hazard", 1e40, average=True) == np.inf).all()


def test_a_piece_keeps_its_hazard_up_to_its_cut_however_high():
    found = predicted(CUTS, {"log_hazard": (("piece",), [40.0, 41.0])}, "hazard", [7.0, 8.0, 1e20])
    np.testing.assert_allclose(found[0], np.exp([40, 41, 41]), rtol=1e-7)


def test_a_narrow_lognormal_follows_mills_ratio():
    z = (np.log(1e6) - 0.7) / 1e-7
    found = predicted("lognormal", {"sigma": 1e-7}, "hazard", 1e6)
    np.testing.assert_allclose(found[0], z / 1e-7 / 1e6, rtol=1e-7)


@pytest.mark.parametrize("sd", [1e-7, 1e-3, 0.05, 0.5])
@pytest.mark.parametrize("time", [1e3, 1e40])
def test_the_marginal_hazard_is_that_of_the_survivors_effects(sd, time):
    """Given survival, b has the log density -H exp(-10 b) - b^2 / (2 sd^2), and the hazard is E(b) / sd^2."""
    log_cumulative = 10 * np.log(time / 10)
    mode = optimize.brentq(lambda b: log_cumulative - 10 * b - np.log(b / sd**2 / 10), 1e-30, 200, xtol=1e-30)
    shift = np.linspace(-12, 12, 4001) * sd
    weights = special.softmax(-mode / sd**2 * (np.expm1(-10 * shift) / 10 + shift) - 0.5 * (shift / sd) ** 2)
    draws = {"Intercept": np.log(10), "sigma": 0.1, "sd_id": {"Intercept": sd}}
    found = predicted("weibull", draws, "hazard", time, "normal")
    np.testing.assert_allclose(found[0], (mode + weights @ shift) / sd**2 / time, rtol=1e-6)


@pytest.mark.parametrize("sd", [1e-7, 0.5])
def test_gamma_frailty_divides_the_hazard_by_one_plus_variance_times_its_integral(sd):
    draws = {"Intercept": -10 * np.log(10), "shape": 10.0, "sd_id": {"Intercept": sd}}
    found = predicted("weibull_ph", draws, "hazard", 1e3, "gamma")
    np.testing.assert_allclose(found[0], 1e18 / (1 + sd**2 * 1e20), rtol=1e-7)


@pytest.mark.parametrize(
    ("kind", "advice"),
    [
        ("median", "'quantile'"),
        ("Mean", "'rmst'"),
        ("risk", "'cdf'"),
        ("lp", "No kind"),
        ("cum.haz", "_hazard"),
    ],
)
def test_another_packages_kind_names_its_equivalent(kind, advice):
    with pytest.raises(ValueError, match=advice):
        predicted("weibull", {"sigma": 1.0}, kind, None)
