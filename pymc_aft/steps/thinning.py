"""A weighted sample of the clusters, whose forces stand in for those of all.

A cluster that says little, such as one without an event, is kept with a chance in proportion to its
leverage. The sample only steers proposals, so a poor one costs acceptances and not exactness.
"""

import numpy as np

from pymc_aft.kernels.compiler import Floats

_VARIANCE = 0.01  # that the sample may add to a trajectory's energy
_RIDGE = 0.02  # Directions in which the thinned clusters hold less of the mass than this go uncorrected.


def _chances(leverages: Floats) -> Floats:
    """Each is min(1, leverage / t), with t such that leverage^2 (1 / chance - 1) sums to `_VARIANCE`."""
    ordered = np.sort(leverages)
    with np.errstate(divide="ignore"):
        threshold = np.min((_VARIANCE + np.cumsum(ordered**2)) / np.cumsum(ordered))
    return np.clip(leverages / threshold, 0.05, 1.0)


def thinned_multiples(scores: Floats, mass: Floats, rng: np.random.Generator) -> Floats:
    """How many times each cluster counts; zero if it is left out.

    `scores` has shape (entries, clusters). The multiples are calibrated so that the sample's scores add
    up to those of all the clusters (Deville and Särndal 1992).
    """
    leverages = (scores * np.linalg.solve(mass, scores)).sum(axis=0)
    chances, order, multiples = _chances(leverages), np.argsort(leverages), np.zeros(leverages.size)
    chosen = order[np.diff(np.floor(np.cumsum(np.append(rng.random(), chances[order])))) > 0]
    multiples[chosen] = 1.0 / chances[chosen]
    adjustable = scores * np.maximum(multiples - 1.0, 0.0)
    pull = np.linalg.solve(adjustable @ scores.T + _RIDGE * mass, scores @ (1.0 - multiples))
    return multiples + pull @ adjustable
