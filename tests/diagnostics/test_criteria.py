import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pymc_aft as aft
from tests.handmade import handmade, intercepts

ROWS = pd.DataFrame({"lower": [1.2, 9, 0.2, 0, 0.8, 1, 3], "upper": [1.2, 9, np.inf, 0.3, 1.1, np.inf, 4]})


@pytest.fixture(scope="module")
def model():
    return aft.Model("Surv(lower, upper) ~ 1", ROWS, "lognormal")


@pytest.mark.parametrize("scale", ["time", "log"])
def test_the_loss_has_the_lognormal_moments_under_every_kind_of_censoring(model, scale):
    law = stats.lognorm(0.4) if scale == "time" else stats.norm(0, 0.4)
    with np.errstate(divide="ignore"):
        bounds = ROWS.to_numpy().T if scale == "time" else np.log(ROWS.to_numpy().T)
    gaps = law.mean() - np.clip(law.mean(), *bounds)
    found = aft.gelfand_ghosh(
        model, handmade(20_000, Intercept=0.0, sigma=0.4), 3, scale=scale, random_seed=0
    )
    assert found["penalty"] == pytest.approx(7 * law.var(), abs=4 * found["penalty_mcse"])
    assert found["fit"] == pytest.approx(gaps @ gaps, abs=8 * np.linalg.norm(gaps) * law.std() / 20_000**0.5)
    assert found["criterion"] == pytest.approx(found["penalty"] + 0.75 * found["fit"])
    assert found["pareto_k"] < 0.7


def test_an_infinite_predictive_variance_draws_a_warning():
    fit = aft.Model("Surv(lower, upper) ~ 1", ROWS, "loglogistic"), handmade(10_000, Intercept=0.0, sigma=0.8)
    with pytest.warns(UserWarning, match="infinite or unstable"):
        found = aft.gelfand_ghosh(*fit, random_seed=0)
    assert found["pareto_k"] == pytest.approx(1.6, abs=4 * 2.6 / 300**0.5)


def test_coverage_separates_the_rows_that_censoring_leaves_undecided(model):
    found = aft.coverage(model, handmade(20_000, Intercept=0.0, sigma=1.0), 0.5, random_seed=0).loc[0.5]
    # The interval is (0.51, 1.96). The two right-censored rows straddle its ends.
    assert found[["inside", "outside", "undecided", "as_recorded"]].tolist() == [2, 3, 2, 3]
    expected = (2 + 0.5 / stats.lognorm(1).sf(0.2) + 0.5) / 7
    assert found["share"] == pytest.approx(expected, abs=4 * 20_000**-0.5 / 7)


def test_replicates_start_from_each_rows_entry():
    data = pd.DataFrame({"time": [10.7, 10.01], "entry": 10.0})
    model = aft.Model("Surv(time) ~ 1", data, "exponential", entry="entry")
    found = aft.coverage(model, handmade(400, Intercept=0.0, sigma=1.0), 0.5, random_seed=0)
    assert found.loc[0.5, ["inside", "outside"]].tolist() == [1, 1]


@pytest.fixture(scope="module")
def conjugate():
    """Exact draws for normal log times with a flat prior on their mean, and each row's exact log CPO."""
    rng, fits = np.random.default_rng(1), []
    y = rng.normal(size=30)
    model = aft.Model("Surv(time) ~ 1", pd.DataFrame({"time": np.exp(y)}), "lognormal")
    for sigma in (1.0, 2.0):
        draws = handmade(4000, Intercept=rng.normal(y.mean(), sigma / 30**0.5, (2, 2000)), sigma=sigma)
        fits.append(((model, draws), stats.norm.logpdf(y, (y.sum() - y) / 29, sigma * (30 / 29) ** 0.5) - y))
    return fits


# A log-likelihood varies over the draws by |z| / sqrt(30), and |z| < 3.
CPO_ERROR = 3 / (30 * 4000) ** 0.5


@pytest.mark.parametrize("method", ["loo", "harmonic"])
def test_ordinates_and_their_product_match_the_closed_form(conjugate, method):
    (first, exact), (second, other) = conjugate
    np.testing.assert_allclose(np.log(aft.cpo(*first, method)["cpo"]), exact, atol=4 * CPO_ERROR)
    found = aft.pseudo_bayes_factor(first, second, method)
    assert np.log(found["factor"]) == pytest.approx((exact - other).sum(), abs=4 * CPO_ERROR * 30**0.5)


def test_the_harmonic_mean_is_taken_given_the_effects():
    data = pd.DataFrame({"time": [1.0, 2.0, 3.0], "id": [1, 1, 2]})
    effects = np.array([[[0.5, -1.0]], [[0.0, 1.0]]])
    draws = handmade(2, Intercept=0.0, sigma=1.0, sd_id={"Intercept": 1}, b_id=intercepts(effects))
    found = aft.cpo(aft.Model("Surv(time) ~ (1 | id)", data, "lognormal"), draws, "harmonic")
    densities = stats.lognorm.pdf(data["time"], 1, scale=np.exp(effects[:, 0, [0, 0, 1]]))
    np.testing.assert_allclose(found["cpo"], stats.hmean(densities))


def test_unusable_requests_are_refused(model, conjugate):
    fit = model, handmade(10, Intercept=0.0, sigma=1.0)
    for call, message in (
        (lambda: aft.pseudo_bayes_factor(fit, conjugate[0][0]), "different rows"),
        (lambda: aft.cpo(*fit, "harmonik"), "Did you mean 'harmonic'"),
        (lambda: aft.coverage(*fit), "too few"),
        (lambda: aft.coverage(*fit, 95), "between 0 and 1"),
        (lambda: aft.gelfand_ghosh(*fit, weight=0), "positive"),
    ):
        with pytest.raises(ValueError, match=message):
            call()
