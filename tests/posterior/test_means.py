"""The mean without a horizon, against closed forms."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special

import pymc_aft as aft
from tests.handmade import handmade

DATA = pd.DataFrame(
    {"time": np.geomspace(6.0, 900.0, 80), "x": np.linspace(-2, 2, 80) ** 3 / 4, "id": np.arange(80) % 4}
)
SIGMA = np.linspace(0.3, 0.9, 10).reshape(2, 5)
FACTORS = {
    "lognormal": np.exp(SIGMA**2 / 2),
    "weibull": special.gamma(1 + SIGMA),
    "loglogistic": np.pi * SIGMA / np.sin(np.pi * SIGMA),
}


def fit(family, sigma=SIGMA, terms="x + (1 | id)", further=(), **values):
    model = aft.Model([f"Surv(time) ~ {terms}", *further], DATA, family, origin=5)
    return model, handmade(
        10, Intercept=1.0, beta={"x": 0.5}, sigma=sigma, sd_id={"Intercept": 0.4}, **values
    )


@pytest.mark.filterwarnings("ignore:.*rests on the family's tail")
@pytest.mark.parametrize("family", FACTORS)
def test_the_mean_of_a_new_cluster_is_the_closed_form(family):
    model, idata = fit(family)
    expected = 5 + FACTORS[family][..., None] * np.exp(1.0 + 0.5 * DATA["x"].to_numpy() + 0.4**2 / 2)
    assert_allclose(model.predict(idata, kind="mean"), expected, rtol=1e-5)
    assert_allclose(model.predict(idata, kind="mean", average=True), expected.mean(axis=-1), rtol=1e-5)
    ratio = aft.marginal_contrast(model, idata, "x", [0, 1], "mean", scale="ratio")
    assert ratio["mean"].item() == pytest.approx(np.exp(0.5), rel=1e-5)


@pytest.mark.filterwarnings("error::UserWarning")
def test_an_exponential_time_forgets_how_long_it_has_run():
    model, idata = fit("exponential", 1.0, "x")
    expected = 9 + np.exp(1.0 + 0.5 * DATA["x"].to_numpy())
    assert_allclose(model.predict(idata, kind="mean", given=9)[0, 0], expected, rtol=1e-5)


def test_an_infinite_mean_is_infinite_and_says_so():
    model, idata = fit("loglogistic", SIGMA + 0.25)
    with pytest.warns(UserWarning, match="infinite in 30.0% of the draws.*kind='rmst'"):
        assert np.array_equal(np.isinf(model.predict(idata, kind="mean", average=True)), SIGMA + 0.25 >= 1)
    model, idata = fit("weibull", further=["cure ~ 1"], cure_Intercept=-5.0)
    with pytest.warns(UserWarning, match="infinite in 100.0%"):
        assert np.isinf(model.predict(idata, kind="mean")).all()


def test_a_mean_that_lies_beyond_the_data_says_so():
    model, idata = fit("lognormal", 2.5)
    with pytest.warns(UserWarning, match="of the mean comes from after 900.*rests on the family's tail"):
        model.predict(idata, kind="mean")
