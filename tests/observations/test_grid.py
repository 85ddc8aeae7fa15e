import numpy as np
import pytest

from pymc_aft.observations import Observations
from pymc_aft.observations.grid import find_step
from pymc_aft.observations.heaps import measure_ties


@pytest.mark.parametrize("seed", range(40))
def test_any_scaled_and_shifted_grid_is_found(seed):
    rng = np.random.default_rng(seed)
    step, shift = rng.lognormal(0, 3), rng.choice([0.0, 0.5, rng.random()])
    counts = np.ceil(rng.lognormal(rng.uniform(2, 6), 1, rng.integers(40, 2000)))
    assert find_step(step * (counts + shift)) == pytest.approx(step, rel=1e-9)


@pytest.mark.parametrize("seed", range(40))
def test_continuous_times_are_on_no_grid(seed):
    rng = np.random.default_rng(seed)
    assert find_step(rng.lognormal(size=rng.choice([3, 4, 6, 10, 30, 1000]))) is None


@pytest.mark.parametrize(
    "written",
    [np.float32, lambda years: years.round(4), lambda years: (63.0 + years) - 63.0],
    ids=["single precision", "four decimals", "a difference of ages"],
)
def test_a_grid_survives_the_way_in_which_it_was_written(written):
    days = np.random.default_rng(1).integers(1, 5000, 800)
    assert find_step(written(days / 365.25).astype(float)) == pytest.approx(1 / 365.25, rel=1e-5)


def test_the_step_may_be_shorter_than_every_gap():
    assert find_step(np.array([4.0, 10, 25, 31, 52, 100])) == 3


def in_weeks(heaped, size=2000):
    rng = np.random.default_rng(1)
    weeks = np.ceil(rng.exponential(15, size))
    return np.where(rng.random(size) < heaped, 4 * np.ceil(weeks / 4), weeks)


@pytest.mark.parametrize(("heaped", "expected"), [(0.0, False), (0.5, True)])
def test_heaps_are_told_from_rounding_also_in_windows_written_by_hand(heaped, expected):
    weeks = in_weeks(heaped)
    rounded = measure_ties(Observations(weeks - 0.5, weeks + 0.5, 0.0, step=np.ones(weeks.size)))
    assert rounded.many
    assert (rounded.heaping > 0) == expected
    assert measure_ties(Observations(weeks - 0.5, weeks + 0.5, 0.0)) == (expected, rounded.heaping)


def test_a_few_repeated_times_are_incidental():
    times = np.random.default_rng(1).lognormal(size=200)
    times = np.r_[times, times[:3]]
    assert measure_ties(Observations(times, times, 0.0)) == (False, 0.0)
