"""Answers about a scale whose covariate is nowhere near zero describe it at the covariate's mean."""

import numpy as np
import pytest

import pymc_aft as aft
from tests.properties import options
from tests.properties.fits import ChangedFit, GivenFit
from tests.properties.invariances import shifted_covariate


def remote_fit(family):
    return ChangedFit(
        GivenFit(options.study_of(options.plainest(family=family, sigma=True))), [shifted_covariate]
    )


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_the_summary_gives_the_typical_scale_and_no_number_that_overflowed():
    fit = remote_fit("weibull")
    table = fit.pair[0].summary(fit.pair[1])
    assert fit.pair[1]["posterior"]["sigma"].max() > 1e150
    assert table.loc["typical_sigma", "mean"] == pytest.approx(fit.values["typical_sigma"].mean())
    assert "sigma" not in table.index
    assert "typical_sigma" not in fit.plain.pair[0].summary(fit.plain.pair[1]).index


def test_the_components_are_the_typical_ones():
    fit = remote_fit("mixture")
    k = int(fit.values["k"][0])
    found = aft.components(*fit.pair, k)["sd"].values[0]
    assert np.allclose(np.sort(found), np.sort(fit.values["typical_component_variance"][0, :k]) ** 0.5)


def test_latent_z_is_that_of_the_covariate_near_zero():
    fit = remote_fit("convolution")
    assert np.allclose(aft.latent_z(*fit.pair, 0), aft.latent_z(*fit.plain.pair, 0), atol=1e-6)
