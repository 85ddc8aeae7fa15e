import numpy as np
import pandas as pd
import pytest
from numpy import inf, nan
from numpy.testing import assert_allclose
from scipy.optimize import minimize

from pymc_aft.diagnostics.turnbull import turnbull


def censor(rng, rows, width, exact=0.0):
    times = 1 + 3 * rng.weibull(1.5, rows)
    lower, upper = times - width * rng.random(rows), times + width * rng.random(rows)
    seen = rng.random(rows) < exact
    return np.where(seen, times, lower), np.where(seen, times, np.where(upper > 7, inf, upper))


def test_half_open_windows_share_out_their_mass_between_exact_times():
    estimate = turnbull([2] + [3] * 5 + [1] * 5, [2] + [3] * 10)
    assert_allclose(estimate.survival([1.9, 2, 2.5, 3]), [1, 5 / 6, 5 / 6, 0])
    assert estimate.log_likelihood == pytest.approx(np.log(1 / 6) + 5 * np.log(5 / 6))


def test_mass_lies_where_all_windows_meet_and_counts_at_the_upper_end():
    estimate = turnbull([1, 2, 3], [5, 6, nan])
    assert estimate.to_frame().to_dict("list") == {"lower": [3], "upper": [5], "mass": [1], "survival": [0]}
    assert estimate.survival([3, 4, 5]).tolist() == [1, 1, 0]
    assert estimate.cdf(5) == 1
    assert np.isnan(estimate.survival(nan))


def test_windows_that_touch_do_not_overlap():
    estimate = turnbull([nan, 1, 1, 2], [1, 2, 2, inf])
    assert (estimate.lower.tolist(), estimate.upper.tolist()) == ([-inf, 1, 2], [1, 2, inf])
    assert_allclose(estimate.mass, [0.25, 0.5, 0.25])


def test_without_events_survival_stays_at_one():
    assert turnbull([1, 2], [nan, nan]).survival([0, 5]).tolist() == [1, 1]


@pytest.mark.parametrize("delayed", [False, True])
def test_right_censored_data_give_kaplan_meier(delayed):
    rng = np.random.default_rng(1)
    entry = rng.integers(0, 6, 300) * delayed
    times, event = entry + rng.integers(1, 12, 300), rng.random(300) < 0.7
    grid = np.arange(1, times.max() + 1)
    hazard = [np.sum(event & (times == at)) / np.sum((entry < at) & (times >= at)) for at in grid]
    estimate = turnbull(times, np.where(event, times, nan), entry if delayed else None)
    assert_allclose(estimate.survival(grid), np.cumprod(1 - np.array(hazard)), atol=1e-8)


@pytest.mark.parametrize("delayed", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_no_distribution_on_a_fine_grid_has_a_higher_likelihood(seed, delayed):
    rng = np.random.default_rng(seed)
    lower = rng.integers(0, 7, 60).astype(float)
    upper = lower + rng.choice([0, 1, 2, 3, inf], 60)
    entry = lower - rng.integers(1, 5, 60) if delayed else np.full(60, -1)
    grid = np.arange(0, 11, 0.5)[:, None]
    inside, entered = ((grid > lower) | (grid == upper)) & (grid <= upper), grid > entry

    def loss(mass):
        within, at_risk = mass @ inside, mass @ entered
        return np.log(at_risk / within).sum(), entered @ (1 / at_risk) - inside @ (1 / within)

    best = minimize(loss, np.ones(len(grid)), jac=True, bounds=[(1e-10, None)] * len(grid), tol=1e-14)
    estimate = turnbull(lower, upper, entry if delayed else None)
    assert estimate.log_likelihood == pytest.approx(-best.fun, abs=1e-5)
    on_grid = -np.diff(np.append(estimate.survival(grid[:-1, 0]), 0), prepend=1)
    assert -loss(on_grid)[0] == pytest.approx(estimate.log_likelihood, abs=1e-9)


@pytest.mark.parametrize(("width", "exact"), [(2, 0), (0.02, 0), (2, 0.3)])
def test_the_optimality_conditions_hold_on_35000_distinct_windows(width, exact):
    lower, upper = censor(np.random.default_rng(2), 35_000, width, exact)
    estimate = turnbull(lower, upper)
    first = np.where(
        lower == upper, *(np.searchsorted(estimate.upper, lower, side) for side in ("left", "right"))
    )
    stop = np.searchsorted(estimate.upper, upper, "right")
    cumulative = np.append(0, np.cumsum(estimate.mass))
    steps = np.zeros(len(cumulative))
    np.add.at(steps, first, 1 / (cumulative[stop] - cumulative[first]))
    np.add.at(steps, stop, -1 / (cumulative[stop] - cumulative[first]))
    derivative = np.cumsum(steps)[:-1] / len(lower)
    assert estimate.converged
    assert derivative.max() < 1 + 1e-6
    assert_allclose(derivative[estimate.mass > 0], 1, atol=1e-6)


def test_a_risk_set_that_empties_early_is_reported():
    with pytest.warns(UserWarning, match="zero from 1 on"):
        assert turnbull([1, 5, 6], [1, 5, 6], entry=[0, 2, 2]).survival(1) == 0


def test_nullable_columns_and_durations_are_read():
    assert turnbull(pd.Series([1, 3], dtype="Int64"), pd.Series([2, None], dtype="Int64")).survival(
        2
    ) == pytest.approx(0.5)
    assert turnbull(pd.to_timedelta(["12h"]), pd.to_timedelta(["36h"])).upper.tolist() == [1.5]


@pytest.mark.parametrize(
    ("lower", "upper", "entry", "message"),
    [
        (3, 2, 0, "above"),
        (nan, nan, 0, "Both"),
        (1, 2, 2, "at or after"),
        (1, nan, 2, "censoring"),
        (1, 2, nan, "missing"),
    ],
)
def test_an_impossible_row_is_named(lower, upper, entry, message):
    with pytest.raises(ValueError, match=f"{message}.*row 'b'"):
        turnbull(pd.Series([1, lower], index=["a", "b"]), [2, upper], [0, entry])


def test_bounds_must_have_one_length():
    with pytest.raises(ValueError, match="one length"):
        turnbull([1, 2], [3])


def test_a_weight_repeats_its_row():
    rng = np.random.default_rng(1)
    lower = rng.integers(1, 12, 40).astype(float)
    upper, counts = lower + rng.choice([0, 1, 3, np.inf], 40), rng.integers(0, 4, 40)
    found = turnbull(lower, upper, weights=counts)
    expected = turnbull(np.repeat(lower, counts), np.repeat(upper, counts))
    np.testing.assert_allclose(found.survival(np.arange(16)), expected.survival(np.arange(16)), atol=1e-7)


@pytest.mark.parametrize("limit", [inf, 9.5])
def test_a_row_that_is_split_inside_anothers_window_changes_nothing(limit):
    whole = turnbull([2, 6, 9], [2, 8, 9], [0, 0, 0], right_truncation=[limit, inf, inf])
    split = turnbull([2, 6, 7, 9], [2, 8, inf, 9], [0, 0, 0, 7], right_truncation=[limit, inf, inf, inf])
    assert_allclose(split.to_frame().query("upper < inf"), whole.to_frame(), atol=1e-7)
    assert_allclose(split.survival([7, 8]), [2 / 3, 1 / 3], atol=1e-6)


def test_right_truncation_is_delayed_entry_in_reversed_time():
    rng = np.random.default_rng(1)
    times, limits = rng.weibull(1.5, 400), rng.uniform(0, 3, 400)
    times, limits = times[times < limits], limits[times < limits]
    found, reversed_ = (
        turnbull(times, times, right_truncation=limits),
        turnbull(-times, -times, -limits),
    )
    grid = np.linspace(0.01, 3, 30)
    assert found.converged
    np.testing.assert_allclose(found.cdf(grid), reversed_.survival(-grid), atol=1e-6)


def test_windows_truncated_on_both_sides_recover_their_law():
    rng = np.random.default_rng(1)
    times, entry = rng.uniform(0, 4, 40_000), rng.integers(-3, 4, 40_000)
    times, entry = (each[(entry < times) & (times < entry + 3)] for each in (times, entry))
    found = turnbull(np.floor(times), np.ceil(times), entry, right_truncation=entry + 3)
    np.testing.assert_allclose(found.cdf([1, 2, 3]), [0.25, 0.5, 0.75], atol=4 / np.sqrt(times.size))
