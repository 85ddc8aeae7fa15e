"""The likelihood from Taylor series against SciPy's normal law."""

import numpy as np
import pytest
from scipy import special, stats

from pymc_aft.kernels.penalized_mixture import series

MEANS, SD = 0.1 * np.arange(31) - 1.0, 0.07


def expected(lower, upper, location, weights):
    a, b = ((bound - location)[:, None] - MEANS for bound in (lower, upper))
    near, far = np.where(a > 0, -a, b) / SD, np.where(a > 0, -b, a) / SD
    with np.errstate(divide="ignore"):
        inside = special.log_ndtr(near) + np.log(-np.expm1(special.log_ndtr(far) - special.log_ndtr(near)))
    return special.logsumexp(np.where(a == b, stats.norm.logpdf(a, 0, SD), inside), axis=1, b=weights).sum()


def setting(rows, concentration, seed):
    """Windows of all kinds, some in the gaps between spikes and some beyond the outer components."""
    rng = np.random.default_rng(seed)
    location, middle = rng.standard_normal(rows), rng.uniform(-2, 3, rows)
    half = rng.choice([0.0, 1e-4, 0.02, 0.5], rows)
    lower, upper = location + middle - half, location + middle + half
    lower[::7], upper[3::5] = -np.inf, np.inf
    return lower, upper, location, rng.dirichlet(np.full(31, concentration))


@pytest.mark.parametrize("rows", [40, 3000], ids=["too few rows for series", "many rows"])
@pytest.mark.parametrize("concentration", [0.05, 5.0], ids=["spiky", "smooth"])
@pytest.mark.parametrize("seed", range(4))
def test_the_sum_is_the_mixtures(rows, concentration, seed):
    arguments = setting(rows, concentration, seed)
    found = series.summed_log_likelihood(*arguments, MEANS, SD**2)
    assert found == pytest.approx(expected(*arguments), rel=0, abs=1e-7)


def test_the_series_are_as_close_to_the_cdf_as_they_claim():
    """One component is the worst case, because no other cancels its remainder."""
    table, places = series._series(np.ones(1), np.array([68.3]), 137), np.linspace(-5, 145, 4001)
    found = [series._cdf(table, place) for place in places]
    np.testing.assert_allclose(found, special.ndtr((places - 68.3) / 8), rtol=0, atol=1e-13)
