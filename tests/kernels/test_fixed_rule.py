"""A blurred likelihood is right on both sides of where the fixed rule hands over."""

import numpy as np
import pytest
from scipy import special, stats

from pymc_aft.kernels.laws import fixed_rule, standard
from tests.kernels.test_shapes import windows

NODES = np.linspace(-30, 30, 12_001)


def by_brute_force(base, lower, upper, location, scale, blur):
    rows = np.broadcast_arrays(lower, upper, location + blur * NODES, scale, 0.0)
    terms = standard.log_likelihood(base, *(each.copy() for each in rows))
    logs = terms[standard.VALUE] + stats.norm.logpdf(NODES) + np.log(60 / 12_000)
    terms[standard.BY_BLUR] = terms[standard.BY_LOCATION] * NODES
    weights = special.softmax(logs)
    return [special.logsumexp(logs), *terms[1:, weights > 0] @ weights[weights > 0]]


@pytest.mark.parametrize("base", [standard.EXTREME, standard.LOGISTIC])
def test_values_and_gradients_match_a_dense_rule(base):
    rng = np.random.default_rng(base)
    lower, upper = np.array(list(windows(rng, 300, (0.5, 1.5), -6))).T.copy()
    rows = lower, upper, rng.normal(size=300), rng.uniform(1, 2, 300), 10 ** rng.uniform(-2, 1.3, 300)
    expected = np.array([by_brute_force(base, *row) for row in zip(*rows, strict=True)]).T
    np.testing.assert_allclose(standard.log_likelihood(base, *rows), expected, rtol=1e-7, atol=1e-8)


@pytest.mark.parametrize(
    ("a", "ratio", "serves"), [(0.0, 0.5, True), (1.0, 7.9, True), (4.0, 0.5, False), (-90.0, 4.0, False)]
)
def test_the_rule_serves_the_bulk_and_declines_the_tails(a, ratio, serves):
    grid = np.empty(fixed_rule.GRID_SHAPE)
    value = fixed_rule.bulk_terms(False, a, a, 0.0, ratio, grid, fixed_rule.lay_nodes(ratio, grid))[0]
    assert np.isfinite(value) == serves


@pytest.mark.parametrize("ratio", [8.3, np.inf, np.nan])
def test_no_nodes_are_laid_beyond_the_grid(ratio):
    assert fixed_rule.lay_nodes(ratio, np.empty(fixed_rule.GRID_SHAPE)) == 0
