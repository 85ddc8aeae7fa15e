"""The weighted sample of clusters that steers the marginal move."""

import numpy as np

from pymc_aft.kernels.penalized import Target
from pymc_aft.samplers.penalized.thinning import Sample, thinned_multiples


def test_clusters_that_say_little_are_thinned_and_the_scores_still_add_up():
    rng = np.random.default_rng(1)
    scores = rng.standard_normal((6, 30_000)) * np.repeat([1.0, 0.15], [3000, 27_000])
    scores[0, 3000:] += 0.1
    mass = scores @ scores.T
    multiples = thinned_multiples(scores, mass, rng)
    assert np.mean(multiples[:3000] != 0) > 0.9 > 0.3 > np.mean(multiples[3000:] != 0)
    whiten = np.linalg.inv(np.linalg.cholesky(mass))
    # Had they been thinned without calibration, each sum would be off by about this, in the posterior's sds.
    uncalibrated = np.sqrt((whiten @ scores) ** 2 @ (multiples * np.maximum(multiples - 1, 0)))
    assert np.linalg.norm(whiten @ scores @ (multiples - 1)) < 0.2 * np.linalg.norm(uncalibrated)
    np.testing.assert_allclose(whiten @ (scores * multiples) @ scores.T @ whiten.T, np.eye(6), atol=0.1)


def test_a_few_clusters_are_hardly_thinned():
    scores = np.random.default_rng(1).standard_normal((8, 30))
    assert np.count_nonzero(thinned_multiples(scores, scores @ scores.T, np.random.default_rng(2))) >= 29


def test_a_sample_keeps_each_cluster_whole_with_its_multiple():
    rng = np.random.default_rng(1)
    sizes, multiples = rng.integers(0, 5, 40), (1.0 + np.arange(40)) * (rng.random(40) < 0.6)
    owner = np.repeat(multiples, sizes)
    upper = np.where(rng.random(owner.size) < 0.5, np.inf, owner + 1)
    whole = Target(owner, upper, 2 * owner[None], *[None] * 7)
    sample = Sample(multiples, np.append(0, np.cumsum(sizes)), whole)
    part = sample.of(whole)
    assert sorted(sample.rows) == np.flatnonzero(owner).tolist()
    np.testing.assert_array_equal(part.lower, np.repeat(sample.multiples, np.diff(sample.starts)))
    np.testing.assert_array_equal(part.design[0], 2 * part.lower)
