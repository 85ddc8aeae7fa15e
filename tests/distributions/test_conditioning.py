"""One function conditions a law on what was seen, for draws and for graphs."""

from functools import partial

import numpy as np
import pytensor.tensor as pt
from numpy.testing import assert_allclose
from scipy import stats

from pymc_aft.distributions import LocationScale
from pymc_aft.distributions.conditioning import SYMBOLS, log_likelihood
from pymc_aft.kernels.laws import standard
from pymc_aft.observations import Observations

ROWS = Observations(
    lower=np.array([2.0, 1.0, 0.5, 1.5, 3.0]),
    upper=np.array([2.0, 3.0, 1.0, 2.5, np.inf]),
    entry=np.array([0.0, 0.0, 0.5, 1.0, 2.0]),
    step=np.array([0.0, 0.0, 0.0, 1.0, 0.0]),
    limit=np.array([4.0, np.inf, 2.0, 6.0, np.inf]),
    weight=np.array([1.0, 2.0, 0.5, 3.0, 1.0]),
)


def test_draws_and_graphs_agree_with_scipy_under_truncation_rounding_and_weights():
    law = stats.weibull_min(1 / 0.7, scale=np.exp(0.4))
    seen = np.where(ROWS.lower == ROWS.upper, law.pdf(ROWS.lower), law.cdf(ROWS.upper) - law.cdf(ROWS.lower))
    expected = ROWS.weight * np.log(seen / (law.cdf(ROWS.limit) - law.cdf(ROWS.entry)))

    drawn = LocationScale((np.array([0.4]), np.array([0.7])), standard.EXTREME)
    found = log_likelihood(partial(drawn.log_probability, np.zeros(1, dtype=int), np.zeros((1, 5))), ROWS)
    assert_allclose(found[0], expected)

    symbolic = LocationScale((pt.constant(0.4), pt.constant(0.7)), standard.EXTREME)
    graph = log_likelihood(partial(symbolic.graph, pt.zeros(5)), ROWS, SYMBOLS)
    assert_allclose(graph.eval(mode="FAST_COMPILE"), expected, rtol=1e-6)
