"""A covariate far from zero in the formula of a scale or a shape."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pymc_aft as aft
from pymc_aft.support.compat import from_groups, groups_of, pointwise_elpd
from tests.cases import QUIET
from tests.handmade import handmade

MAIN = "Surv(time) ~ 1"


def rows(size=200):
    rng = np.random.default_rng(1)
    year = rng.integers(2000, 2021, size)
    sigma = 0.5 * np.exp(0.03 * (year - 2010))
    return pd.DataFrame({"year": year, "time": np.exp(2.0 - sigma * rng.gumbel(size=size))})


def test_a_tiny_sigma_at_zero_gives_the_weibull_curve_of_each_year():
    model = aft.Model([MAIN, "sigma ~ year"], rows(), "weibull")
    draws = handmade(2, Intercept=2.0, sigma=0.5 * np.exp(-0.03 * 2010), sigma_beta={"year": 0.03})
    draws = from_groups({"posterior": groups_of(draws)["posterior"].rename(sigma_beta_label="sigma_coef")})
    years = np.array([2000, 2020])
    found = model.predict(draws, pd.DataFrame({"year": years}), times=[3.0])[0, 0, :, 0]
    expected = stats.weibull_min.sf(3.0, 2.0 * np.exp(-0.03 * (years - 2010)), scale=np.exp(2.0))
    np.testing.assert_allclose(found, expected, rtol=1e-9)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    ("family", "parameter", "shift"),
    [
        ("weibull", "sigma", 0),
        ("weibull", "sigma", -100_000),
        ("mixture", "sigma", 100_000),
        pytest.param("gamma", "shape", 100_000, marks=pytest.mark.slow),
    ],
)
def test_a_fit_has_the_curves_and_loo_of_the_centred_covariate(family, parameter, shift):
    """The larger shifts take the value at zero beyond the range of a float."""
    data = rows().assign(far=lambda d: d["year"] + shift, near=lambda d: d["year"] - 2010)
    far, near = (aft.Model([MAIN, f"{parameter} ~ {name}"], data, family) for name in ("far", "near"))
    idata = far.fit(30, 50, chains=1, random_seed=1, **QUIET)
    moved = groups_of(idata)["posterior"].assign_coords({f"{parameter}_coef": ["near"]}).drop_attrs()
    factor = np.exp(-moved[f"{parameter}_beta"].squeeze(f"{parameter}_coef", drop=True) * data["near"].mean())
    for short, power in near.family.scaled[parameter].items():
        pivot = moved["Intercept"] * (short == "component_mean")
        moved[short] = (moved[f"typical_{short}"] - pivot) * factor**power + pivot
    moved = from_groups({"posterior": moved.drop_vars([name for name in moved if "typical" in name])})
    for answer in (
        lambda *fit: fit[0].predict(fit[1], times=[3.0]),
        lambda *fit: pointwise_elpd(aft.loo(*fit)),
    ):
        np.testing.assert_allclose(answer(far, idata), answer(near, moved), rtol=1e-6)


def test_a_value_at_zero_that_is_set_by_hand_overrides_the_stored_typical_one():
    model = aft.Model([MAIN, "sigma ~ near"], rows().assign(near=lambda d: d["year"] - 2005), "lognormal")
    truth = model.simulate(random_seed=1, return_truth=True)[1].parameters
    given = truth.assign(sigma=1e-9, Intercept=1.0, sigma_beta=0.0 * truth["sigma_beta"] + 0.01)
    np.testing.assert_allclose(model.simulate(given, random_seed=1)["time"], np.e, rtol=1e-6)


@pytest.mark.parametrize(
    ("family", "parameter", "priors", "cause"),
    [
        ("gamma", "sigma", {}, "fixes sigma"),
        ("exponential", "sigma", {}, "fixes sigma"),
        ("weibull", "sigma", {"sigma": 0.5}, "fixes sigma"),
        ("weibull", "sigma", {"sigma": aft.Prior("HalfNormal", sigma=1)}, "prior on sigma holds"),
        ("weibull_ph", "shape", {"shape": aft.Prior("LogNormal")}, "prior on shape holds"),
    ],
)
def test_a_scale_that_is_tied_to_a_zero_outside_the_data_draws_a_warning(family, parameter, priors, cause):
    with pytest.warns(UserWarning, match=f"{cause} at a value of zero for 'year'.*Centre"):
        aft.Model([MAIN, f"{parameter} ~ year"], rows(), family, priors=priors)
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        for remedy in ("center(year)", "C(year > 2010)"):
            aft.Model([MAIN, f"{parameter} ~ {remedy}"], rows(), family, priors=priors)
