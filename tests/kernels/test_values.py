"""The kernels without derivatives give the values of those with them."""

import numpy as np
import pytest
from scipy import special

from pymc_aft.distributions.accelerated import standard_values
from pymc_aft.kernels.answers.sums import with_cure
from pymc_aft.kernels.laws import standard


@pytest.mark.parametrize("is_blurred", [False, True])
@pytest.mark.parametrize("base", [standard.EXTREME, standard.LOGISTIC])
def test_every_kind_of_window_agrees_in_the_bulk_and_in_far_tails(base, is_blurred):
    rng, size = np.random.default_rng(0), 20_000
    start, kind = rng.normal(size=size) * rng.choice([1, 3, 10, 50], size), rng.integers(4, size=size)
    lower = np.where(kind == 0, -np.inf, start)
    upper = np.select([kind < 2, kind == 2], [start, np.inf], start + 10 ** rng.uniform(-9, 1, size))
    location, scale = rng.normal(size=size), np.exp(rng.normal(size=size))
    sd = is_blurred * scale * 10 ** rng.uniform(-5, 1, size)
    right = standard.log_likelihood(base, lower, upper, location, scale, sd)[standard.VALUE]
    np.testing.assert_allclose(
        standard_values(base, lower, upper, location, scale, sd**2), right, 1e-11, 1e-7
    )


def test_a_cure_keeps_its_digits_at_any_odds():
    grids = np.meshgrid(
        [-np.inf, -900.0, -30.0, -1.0, 0.0, np.nan], [-800.0, -40.0, 0.0, 3.0, 800.0], [1.0, np.inf]
    )
    (values, logit, upper), found = (each.ravel() for each in grids), np.empty(grids[0].size)
    with_cure(values, logit, upper, found)
    uncured = values + special.log_expit(-logit)
    with np.errstate(invalid="ignore"):
        right = np.where(upper == np.inf, np.logaddexp(uncured, special.log_expit(logit)), uncured)
    np.testing.assert_allclose(found, right, 1e-14, 1e-15)
