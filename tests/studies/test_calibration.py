from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import signal, stats

import pymc_aft as aft
from pymc_aft import studies
from pymc_aft.studies.calibration import fractional_rank, uniformity

LEVEL = 1e-4
FIT = {"draws": 60, "tune": 10, "sweeps": 1}


def model(mean=0.0):
    priors = {
        "Intercept": aft.Prior("Normal", mu=mean, sigma=0.3),
        "sigma": aft.Prior("LogNormal", mu=0, sigma=0.3),
    }
    return aft.Model(
        "Surv(lower, upper) ~ 1", {"lower": [1, 2, 3, 4], "upper": [3, 4, 5, 6]}, "lognormal", priors=priors
    )


def calibrate(*arguments, **options):
    with ThreadPoolExecutor(1) as pool:
        return studies.calibrate(*arguments, fit=FIT, random_seed=1, executor=pool, **options)


def test_ranks_with_ties_are_uniform():
    rng = np.random.default_rng(1)
    ranks = [fractional_rank(rng.poisson(0.5), rng.poisson(0.5, 20), 20, rng) for _ in range(3000)]
    assert stats.kstest(ranks, "uniform").pvalue > LEVEL


def test_only_thinning_makes_the_ranks_of_a_slow_chain_uniform():
    rng = np.random.default_rng(1)
    chains = signal.lfilter([np.sqrt(1 - 0.97**2)], [1, -0.97], rng.normal(size=(2000, 500)))[:, 300:]
    thinned, whole = (
        [fractional_rank(rng.normal(), each, ess, rng) for each in chains] for ess in (200 * 0.03 / 1.97, 400)
    )
    assert uniformity(whole) < LEVEL < uniformity(thinned)


def test_the_test_of_uniformity_holds_its_level():
    p_values = [uniformity(ranks) for ranks in np.random.default_rng(1).random((2000, 200))]
    assert stats.binomtest(int(np.sum(np.less(p_values, 0.05))), 2000, 0.05).pvalue > LEVEL


@pytest.mark.parametrize(("shift", "width"), [(0.6, 1), (0, 0.5), (0, 1.6)])
def test_the_test_of_uniformity_sees_bias_and_wrong_width(shift, width):
    assert uniformity(stats.norm.cdf(np.random.default_rng(1).normal(shift, width, 200))) < LEVEL


@pytest.mark.filterwarnings("ignore:.*so the priors set the time scale")
def test_a_wrong_prior_is_detected():
    table = calibrate(model(), 12, simulator=model(mean=1.5), visits=[0.5, 3, 9]).summary()
    assert table.at["Intercept", "p_adjusted"] < LEVEL
    assert table.at["Intercept", "mean_rank"] > 0.5


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*so the priors set the time scale")
def test_the_right_prior_passes():
    table = calibrate(model(), 100, visits=[0.5, 1.1, 3]).summary()
    assert list(table["replicates"]) == [100, 100]
    assert (table["p_adjusted"] > LEVEL).all()


@pytest.mark.slow
def test_fits_do_not_depend_on_the_executor():
    local = studies.calibrate(model(), 2, fit=FIT, random_seed=1, workers=1)
    assert len(local.ranks) == 2
    assert local.study.results == calibrate(model(), 2).study.results


def test_a_prior_that_moves_with_the_response_is_refused():
    with pytest.raises(ValueError, match="prior of Intercept depends on the observed times"):
        calibrate(aft.Model("Surv(t) ~ 1", {"t": [1.0, 2.0, 4.0]}, "weibull_ph"))
