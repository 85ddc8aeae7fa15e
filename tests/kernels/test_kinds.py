"""The loops for exact and right-censored times give what the loop for any window gives."""

import numpy as np
import pytest
from scipy import stats

from pymc_aft.kernels.gibbs import kinds
from pymc_aft.samplers.imputation import by_kind


@pytest.mark.parametrize("counts", [(9, 6, 14), (0, 0, 7), (8, 0, 0), (0, 5, 0), (5, 0, 9), (0, 0, 0)])
@pytest.mark.parametrize("is_sorted", [True, False])
def test_probabilities_and_slopes_are_scipys_in_any_order(counts, is_sorted):
    rng = np.random.default_rng(1)
    widths = rng.permutation(np.repeat([0.0, 0.7, np.inf], counts))
    lower, location = rng.normal(0.0, 6.0, (2, widths.size))
    upper = lower + widths
    lower[np.flatnonzero(widths > 0)[:2]] = -np.inf
    if is_sorted:
        order = by_kind(np.arange(widths.size), lower, upper)
        lower, upper = lower[order], upper[order]
    runs = kinds.find_runs(lower, upper)
    assert runs[1] - runs[0] < counts[1] + 8 or not is_sorted

    def expected(mean=0.3, log_sd=0.2):
        law = stats.norm(location + mean, np.exp(log_sd))
        inside = np.where(lower > location, law.sf(lower) - law.sf(upper), law.cdf(upper) - law.cdf(lower))
        return np.where(lower == upper, law.pdf(lower), inside)

    values, terms = np.empty(widths.size), np.empty((3, widths.size))
    kinds.probabilities(lower, upper, location, runs, 0.3, np.exp(0.4), values)
    kinds.probabilities_and_slopes(lower, upper, location, runs, 0.3, np.exp(0.4), terms)
    np.testing.assert_allclose([values, terms[0]], [expected()] * 2, rtol=1e-11)
    by_mean = expected(mean=0.3 + 1e-6) - expected(mean=0.3 - 1e-6)
    by_log_sd = expected(log_sd=0.2 + 1e-6) - expected(log_sd=0.2 - 1e-6)
    np.testing.assert_allclose(terms[1:], np.array([by_mean, by_log_sd]) / 2e-6, rtol=1e-6, atol=1e-9)
