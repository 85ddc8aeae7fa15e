"""The weighted sample of clusters that steers the marginal move."""

import numpy as np

from pymc_aft.steps.thinning import thinned_multiples


def test_clusters_that_say_little_are_thinned_and_the_scores_still_add_up():
    rng = np.random.default_rng(1)
    scores = rng.standard_normal((6, 3000)) * np.repeat([1.0, 0.15], [300, 2700])
    scores[0, 300:] += 0.1
    mass = scores @ scores.T
    multiples = thinned_multiples(scores, mass, rng)
    assert np.mean(multiples[:300] != 0) > 0.9 > 0.3 > np.mean(multiples[300:] != 0)
    whiten = np.linalg.inv(np.linalg.cholesky(mass))
    # Had they been thinned without calibration, each sum would be off by about this, in the posterior's sds.
    uncalibrated = np.sqrt((whiten @ scores) ** 2 @ (multiples * np.maximum(multiples - 1, 0)))
    assert np.linalg.norm(whiten @ scores @ (multiples - 1)) < 0.2 * np.linalg.norm(uncalibrated)
    np.testing.assert_allclose(whiten @ (scores * multiples) @ scores.T @ whiten.T, np.eye(6), atol=0.1)


def test_a_few_clusters_are_hardly_thinned():
    scores = np.random.default_rng(1).standard_normal((8, 30))
    assert np.count_nonzero(thinned_multiples(scores, scores @ scores.T, np.random.default_rng(2))) >= 29
