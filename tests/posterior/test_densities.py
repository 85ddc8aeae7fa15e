import numpy as np
import pytest
from scipy import stats

import pymc_aft as aft
from tests.handmade import handmade, slots

KIDNEY = aft.datasets.load("kidney")
GRID, WIDE = np.linspace(-3, 3, 13), np.linspace(-25, 25, 2001)
OVER = ("chain", "draw")


def model(family, terms="1", **options):
    return aft.Model(f"Surv(time, event) ~ {terms}", KIDNEY, family, **options)


@pytest.fixture(scope="module")
def mixture():
    return model("mixture"), handmade(
        8, k=np.array([1, 2, 2, 2]), **slots([3, 1, 9], [1, -2, -7], [1, 0.25, 4])
    )


def moments(density):
    values = density.mean(OVER).values
    return [np.trapezoid(values * WIDE**power, WIDE) for power in range(3)]


def test_the_error_density_is_the_mixture_of_the_active_slots(mixture):
    one = stats.norm.pdf(GRID, 1)
    two = 0.75 * one + 0.25 * stats.norm.pdf(GRID, -2, 0.5)
    for k, expected in ((1, one), (2, two), (None, 0.25 * one + 0.75 * two), ([2, 3], two)):
        np.testing.assert_allclose(aft.error_density(*mixture, GRID, k=k).mean(OVER), expected)


def test_a_weibull_error_is_extreme_value():
    density = aft.error_density(model("weibull"), handmade(2, Intercept=1.0, sigma=2.0), GRID)
    np.testing.assert_allclose(density.mean(OVER), stats.gumbel_l.pdf(GRID, 1, 2))


def test_standardised_errors_have_mean_zero_and_variance_one(mixture):
    convolved = handmade(2, Intercept=3.0, sigma=0.7, **slots([0.25, 0.75], [-3.0, 1.0], [0.5, 0.2]))
    for fit in (mixture, (model(aft.Convolution("weibull")), convolved)):
        np.testing.assert_allclose(moments(aft.error_density(*fit, WIDE, True)), [1, 0, 1], atol=1e-5)


def test_k_is_counted_and_components_are_sorted_by_mean(mixture):
    assert aft.k_probabilities(mixture[1]).to_dict() == {1: 0.25, 2: 0.75}
    found = aft.components(*mixture, 2)
    assert found["draw"].values.tolist() == [1, 2, 3] * 2
    np.testing.assert_allclose(found.mean("sample").to_dataarray(), [[0.25, 0.75], [-2, 1], [0.5, 1]])


def test_gamma_frailty_has_the_density_of_its_log():
    fit = model("weibull_ph", "(1 | id)", effects="gamma"), handmade(2, sd_id={"Intercept": 0.8})
    expected = stats.loggamma.pdf(GRID, 1 / 0.64, loc=np.log(0.64))
    np.testing.assert_allclose(aft.effects_density(*fit, GRID).mean(OVER), expected)
    np.testing.assert_allclose(moments(aft.effects_density(*fit, WIDE, True)), [1, 0, 1], atol=1e-5)


def test_penalized_intercepts_keep_their_two_modes():
    weights = np.zeros(31)
    weights[[10, 20]] = 0.5
    draws = handmade(2, knot_weight_id=(("knot",), weights), scale_id=1.0, sd_id={"Intercept": 2.29**0.5})
    density = aft.effects_density(model("lognormal", "(1 | id)", effects="penalized"), draws, GRID)
    expected = stats.norm.pdf(GRID[:, None], [-1.5, 1.5], 0.2).mean(axis=1)
    np.testing.assert_allclose(density.mean(OVER), expected, atol=1e-12)


def test_one_of_several_effects_has_its_own_margin():
    draws = handmade(2, beta={"age": 0}, sd_id={"Intercept": 1, "age": 2}, corr_id={"Intercept, age": 0.7})
    density = aft.effects_density(model("lognormal", "(1 + age | id)"), draws, GRID, term="age")
    np.testing.assert_allclose(density.mean(OVER), stats.norm.pdf(GRID, 0, 2))


def test_what_a_fit_lacks_is_named(mixture):
    hazards = model("weibull_ph"), handmade(2, Intercept=0.0, shape=1.0)
    for call, message in (
        (lambda: aft.error_density(*hazards), "no additive error"),
        (lambda: aft.error_density(*mixture, k=5), r"Choose from \[1, 2\]"),
        (lambda: aft.error_density(*mixture, [np.nan]), "grid must be"),
        (lambda: aft.effects_density(*mixture), "no effects"),
        (lambda: aft.k_probabilities(hazards[1]), "no 'k'"),
        (lambda: aft.components(*hazards, 2), "no free components"),
    ):
        with pytest.raises(ValueError, match=message):
            call()
