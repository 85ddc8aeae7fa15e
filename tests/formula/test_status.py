"""Telling status codes from upper bounds in `Surv(a, b)`."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from pymc_aft.formula import build_design

RNG = np.random.default_rng(0)
ROWS = 200
YEARS = RNG.uniform(0, 1, ROWS)
VISITS = RNG.integers(1, 4, ROWS).astype(float)


@pytest.mark.parametrize(
    "codes", [[1, 2, 3], [1, 3], [2, 3], [2], [1, 2, 3, 4, 9], [10, 20], [1, 2, 3, np.nan]]
)
@pytest.mark.parametrize("times", [YEARS, YEARS[:10], np.resize([0.25, 0.5, 0.75], ROWS)])
def test_codes_above_every_time_are_not_read_as_upper_bounds(codes, times):
    data = {"years": times, "status": np.resize(codes, len(times))}
    advice = rf"ambiguous.*event=status == {np.nanmax(codes):.0f}\).*upper=status"
    with pytest.raises(ValueError, match=advice):
        build_design("Surv(years, status) ~ 1", data)
    assert_array_equal(build_design("Surv(years, upper=status) ~ 1", data).response.lower, times)


@pytest.mark.parametrize(
    ("lower", "upper"),
    [
        pytest.param(VISITS - 1, VISITS, id="yearly visits"),
        pytest.param(VISITS - YEARS, VISITS, id="last seen within the year"),
        pytest.param(VISITS * YEARS, VISITS, id="last seen at any time"),
        pytest.param(np.where(VISITS == 1, YEARS, VISITS - 1), VISITS, id="an early first visit"),
        pytest.param(0 * YEARS, VISITS, id="left-censored"),
        pytest.param(np.nan * YEARS, VISITS, id="left-censored by blanks"),
        pytest.param(np.where(YEARS < 0.1, YEARS, 0), VISITS, id="mostly left-censored"),
        pytest.param(YEARS, np.where(VISITS == 3, np.inf, VISITS + 1), id="with infinite bounds"),
        pytest.param(YEARS, VISITS + 0.5, id="half years"),
        pytest.param(5 * YEARS, np.full(ROWS, 5.0), id="one closing visit"),
        pytest.param(12 * YEARS, 12 * VISITS, id="months"),
        pytest.param(np.array([0.5, 0.25]), np.array([2.0, 3.0]), id="two rows"),
    ],
)
def test_whole_upper_bounds_of_real_windows_are_accepted(lower, upper):
    response = build_design("Surv(lower, upper) ~ 1", {"lower": lower, "upper": upper}).response
    assert_array_equal(response.upper, upper)
