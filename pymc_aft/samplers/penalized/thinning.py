"""A weighted sample of the clusters, whose forces stand in for those of all.

A cluster that says little, such as one without an event, is kept with a chance in proportion to its
leverage. The sample only steers proposals, so a poor one costs acceptances and not exactness.
"""

import numpy as np

from pymc_aft.kernels.marginal import LARGEST_CLUSTER
from pymc_aft.kernels.penalized import Target
from pymc_aft.support.arrays import Floats, Integers

_VARIANCE = 0.0003  # that the sample may add to a trajectory's energy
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


class Sample:
    """The clusters with a multiple, grouped by their pattern of censoring so that a kernel's branches repeat.

    Cluster g has the target's rows from starts[g] to starts[g + 1].
    """

    def __init__(self, multiples: Floats, starts: Integers, target: Target) -> None:
        sizes, kinds = np.diff(starts), np.isfinite(target.lower) + 2 * np.isfinite(target.upper)
        cluster = np.repeat(np.arange(sizes.size), sizes)
        pattern = np.bincount(cluster, (LARGEST_CLUSTER + 1.0) ** kinds, sizes.size)
        kept, rows = np.argsort(pattern, kind="stable"), np.lexsort((kinds, cluster, pattern[cluster]))
        kept, self.rows = kept[multiples[kept] != 0.0], rows[multiples[cluster[rows]] != 0.0]
        self.multiples, self.starts = multiples[kept], np.append(0, np.cumsum(sizes[kept]))
        self.design = np.ascontiguousarray(target.design[:, self.rows])

    def of(self, target: Target) -> Target:
        """The target with these clusters' rows alone."""
        return target._replace(
            lower=target.lower[self.rows], upper=target.upper[self.rows], design=self.design
        )
