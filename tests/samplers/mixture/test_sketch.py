"""Moves on a sketch of the rows: close to the rows' likelihood, and exact however coarse the sketch."""

import numpy as np
import pytest
from scipy import special, stats

from pymc_aft.distributions.parameters.slots import Slots
from pymc_aft.kernels.gibbs import moves
from pymc_aft.kernels.gibbs.jumps import MEAN, VARIANCE, WEIGHT, MixturePrior
from pymc_aft.kernels.gibbs.rows import ALL_FRESH
from pymc_aft.samplers.acceptance import Acceptance
from pymc_aft.samplers.imputation import CensoredRows
from pymc_aft.samplers.mixture import sketch
from pymc_aft.samplers.mixture.chain import MixtureChain
from pymc_aft.support.workers import Workers
from tests.monte_carlo import LIMIT, score

SIZE = 3
PRIOR = MixturePrior(np.r_[-np.inf, np.full(SIZE, -np.log(SIZE))], 1.0, 0.0, 1.0, 3.0, np.nan)
HYPERPRIOR = (4.0, 4.0)


def windows(errors, rng):
    """Exact, narrow, wide, left- and right-censored."""
    widths = rng.choice([0.0, 0.01, 0.3, 1.5], errors.size)
    lower = errors - widths * rng.random(errors.size)
    return np.where(errors < -1.5, -np.inf, np.minimum(lower, 1.0)), np.where(
        errors > 1.0, np.inf, lower + widths
    )


def log_likelihood(lower, upper, weights, means, variances):
    """Of each of several mixtures, given as arrays (mixtures, components)."""
    law, a, b = stats.norm(means, np.sqrt(variances)), lower[:, None, None], upper[:, None, None]
    inside = np.where(a > means, law.sf(a) - law.sf(b), law.cdf(b) - law.cdf(a))
    with np.errstate(divide="ignore"):
        return np.log((weights * np.where(a == b, law.pdf(a), inside)).sum(axis=2)).sum(axis=0)


def sampler(bounds, coarseness, rng):
    size = bounds[0].size
    chain = MixtureChain(Slots("k", "w", "m", "v", None), SIZE, size, "independent", rng)
    chain.read({"k": 2, "w": np.ones(SIZE), "m": np.array([-0.5, 0.5, 0]), "v": np.full(SIZE, 0.5)})
    sketched = sketch.SketchedMoves(
        chain, CensoredRows(bounds, np.zeros(size), SIZE + 2, rng, Workers()), Acceptance()
    )
    sketched.coarseness = coarseness
    return sketched


def test_a_few_rows_give_the_likelihood_ratios_of_many():
    rng = np.random.default_rng(1)
    bounds = windows(rng.normal(np.where(rng.random(20_000) < 0.4, -1.0, 0.5), 0.5), rng)
    rows = sampler(bounds, 1.0, rng).sketch(0.12)
    tables = np.array(
        [[[0.4, -1, 0.25, 0], [0.6, 0.5, 0.25, 1]], [[0.38, -1.05, 0.22, 0], [0.62, 0.5, 0.28, 1]]]
    )
    exact = np.diff(log_likelihood(*bounds, *(tables[..., column] for column in (WEIGHT, MEAN, VARIANCE))))
    assert rows.observed < 1500
    assert rows.counts[: rows.observed].sum() == pytest.approx(20_000)
    assert abs(exact) > 20
    assert np.diff([moves.evaluate(table, 2, ALL_FRESH, rows) for table in tables]) == pytest.approx(
        exact, abs=0.3
    )


def test_a_sketch_stands_in_for_weights_truncation_and_a_cure():
    rng, size = np.random.default_rng(1), 6000
    lower, upper = windows(rng.normal(np.where(rng.random(size) < 0.4, -1.0, 0.5), 0.5), rng)
    entry, weights = np.minimum(lower, rng.normal(-2.0, 0.4, size)), rng.uniform(0.5, 2.0, size)
    bounds = np.r_[lower, entry], np.r_[upper, np.full(size, np.inf)]
    odds = np.tile(rng.lognormal(-1.0, 0.7, size), 2) * np.isinf(bounds[1])
    counts = np.r_[weights, -weights]
    rows = CensoredRows(bounds, np.zeros(2 * size), SIZE + 2, rng, Workers(), counts=counts, cured=odds)
    few = sketch.SketchedMoves(sampler(bounds, 1.0, rng).chain, rows, Acceptance()).sketch(0.12)
    tables = np.array([[[0.4, -1, 0.25, 0], [0.6, 0.5, 0.25, 1]], [[0.3, -1.1, 0.2, 0], [0.7, 0.6, 0.3, 1]]])

    def exact(weight, mean, variance):
        law, a, b = stats.norm(mean, np.sqrt(variance)), bounds[0][:, None], bounds[1][:, None]
        return counts @ np.log(np.where(a == b, law.pdf(a), law.sf(a) - law.sf(b)) @ weight + odds)

    change = np.diff([exact(*table.T[:3]) for table in tables])
    assert few.observed < size / 4
    assert abs(change) > 20
    assert np.diff([moves.evaluate(table, 2, ALL_FRESH, few) for table in tables]) == pytest.approx(
        change, abs=0.3
    )


def test_rows_that_fill_too_many_cells_are_moved_on_themselves():
    rng = np.random.default_rng(1)
    sketched = sampler(windows(rng.standard_normal(400), rng), 1e-6, rng)
    assert sketched.sketch(1e-6) is None
    for _ in range(40):
        sketched.move(PRIOR._replace(scale=1.0), None, 0.0)
    assert sketched.chain.proposer.counts[1].sum() > 10


def largest_score():
    """Against importance sampling from the prior, with cells far too wide."""
    rng, count = np.random.default_rng(1), 200_000
    bounds = windows(np.r_[rng.normal(-1, 0.3, 6), rng.normal(0.5, 0.3, 8)], rng)
    k, scale = rng.integers(1, SIZE + 1, count), rng.gamma(HYPERPRIOR[0], 1 / HYPERPRIOR[1], count)
    weights = rng.exponential(size=(count, SIZE)) * (np.arange(SIZE) < k[:, None])
    weights /= weights.sum(axis=1, keepdims=True)
    means, variances = rng.standard_normal((count, SIZE)), scale[:, None] / rng.gamma(3.0, size=(count, SIZE))
    importance = special.softmax(log_likelihood(*bounds, weights, means, variances))
    sketched, prior, draws = sampler(bounds, 10.0, rng), PRIOR._replace(scale=1.0), []
    for _ in range(8000):
        prior = prior._replace(scale=sketched.move(prior, HYPERPRIOR, 0.0))
        table = sketched.chain.table[: sketched.chain.k]
        draws.append([len(table), np.log(prior.scale), table[:, WEIGHT] @ np.log(table[:, VARIANCE])])
    scores = []
    for ours, theirs in zip(
        np.transpose(draws), [k, np.log(scale), (weights * np.log(variances)).sum(axis=1)], strict=True
    ):
        mean = importance @ theirs
        scores.append(score(ours, mean, np.linalg.norm(importance * (theirs - mean))))
    return max(scores)


@pytest.mark.slow
@pytest.mark.ci
@pytest.mark.parametrize("tested", [True, False], ids=["exact test", "without it"])
def test_a_coarse_sketch_is_exact_only_through_its_test(tested, monkeypatch):
    monkeypatch.setattr(sketch, "_BUDGET", 1000)
    if not tested:
        monkeypatch.setattr(sketch, "accepts", lambda stream, error: True)
    assert (largest_score() < LIMIT) == tested
