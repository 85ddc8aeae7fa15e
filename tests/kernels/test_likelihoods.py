"""The vectorised row kernels against the scalar one that the graph uses, far into both tails."""

import numpy as np
import pytest

from pymc_aft.distributions import PiecewiseHazard
from pymc_aft.kernels.laws import baselines, likelihoods, standard
from pymc_aft.kernels.laws.roles import Roles


def one_row(function, parameters, predictor, data):
    slopes, by_parameters = np.zeros((1, 1)), np.zeros(len(parameters))
    value = function(
        np.array(parameters),
        np.array([[predictor]]),
        Roles(np.array([2.0]), np.zeros(1)),
        data,
        slopes,
        by_parameters,
    )
    return np.r_[value, slopes[0], by_parameters] / 2.0


def windows(rng, count):
    for _ in range(count):
        start = rng.normal() * rng.choice([1.0, 30.0])
        end = start + 10 ** rng.uniform(-9, 2)
        yield [(start, end), (start, start), (start, np.inf), (-np.inf, start), (-np.inf, np.inf)][
            rng.integers(5)
        ]


@pytest.mark.parametrize("base", [standard.EXTREME, standard.LOGISTIC])
def test_location_and_scale(base):
    rng = np.random.default_rng(1)
    for lower, upper in windows(rng, 3000):
        location, scale = rng.normal(), rng.uniform(0.3, 2.0)
        is_simple = (lower == upper or upper == np.inf) and rng.random() < 0.5
        data = likelihoods.Windows(np.array([lower]), np.array([upper]), base == standard.LOGISTIC, is_simple)
        value, slope, by_stretch, by_gain, _ = one_row(
            likelihoods.linear_rows, [-np.log(scale), -1.0 / scale, 0.0], location, data
        )
        expected = standard.row_terms(base, lower, upper, location, scale)[:3]
        np.testing.assert_allclose(
            [value, slope, by_gain / scale - by_stretch], expected, rtol=1e-10, atol=1e-11
        )


def test_a_hazard_in_pieces():
    rng, law = np.random.default_rng(1), PiecewiseHazard((), (0.5, 1.0, 3.0))
    for lower, upper in windows(rng, 600):
        if 0 < upper - lower < 1e-5:  # Both sides subtract cumulative hazards, and round differently.
            continue
        log_hazards, location = rng.normal(size=4), rng.normal() * rng.choice([1.0, 20.0])
        data = law._exposures(np.array([lower]), np.array([upper]), {})
        value = one_row(baselines.basis_hazard_rows, log_hazards, location, data)[0]
        drawn = law.with_parameters([log_hazards[None]])
        expected = drawn.log_probability(np.zeros(1, int), np.array([location]), lower, upper)[0]
        assert value == pytest.approx(expected, rel=1e-9, abs=1e-9)
