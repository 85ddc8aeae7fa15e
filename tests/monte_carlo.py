"""Comparisons whose tolerance is the Monte Carlo error."""

import arviz as az
import numpy as np

# With a few hundred comparisons in the suite, a correct sampler passes 98 runs in 100.
LIMIT = 4.0


def mean_and_error(draws):
    """The mean of one chain, or of an array (chain, draw), and its standard error."""
    draws = np.atleast_2d(np.asarray(draws, dtype=float))
    return draws.mean(), np.asarray(az.mcse(draws)).item() if np.ptp(draws) else 0.0


def score(draws, expected, expected_error=0.0):
    """How many standard errors the mean lies from `expected`. A frozen chain scores infinity."""
    mean, error = mean_and_error(draws)
    return abs(mean - expected) / np.hypot(error, expected_error) if error else np.inf


def distribution_scores(chain, independent):
    """Scores of a chain's mass below the quartiles of independent draws."""
    scores = []
    for cut in np.unique(np.quantile(independent, [0.2, 0.5, 0.8], method="lower")):
        share = np.mean(independent <= cut)
        if share < 1:
            scores.append(
                score(np.asarray(chain) <= cut, share, np.sqrt(share * (1 - share) / len(independent)))
            )
    return scores
