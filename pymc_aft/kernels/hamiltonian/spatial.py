"""The density of spatially structured effects, at a cost that is linear in the regions and their borders."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pymc_aft.kernels.compiler import allocating
from pymc_aft.support.arrays import Floats, Integers


class Borders(NamedTuple):
    first: NDArray[np.uint32]  # each border's regions
    second: NDArray[np.uint32]
    weights: Floats  # the precision of their difference
    components: Integers  # each region's
    of_sums: Floats  # the precision of each component's sum
    shares: Floats  # of that sum, which centring takes from each of its regions


@allocating
def _sums(borders: Borders, values: Floats) -> Floats:
    sums = np.zeros(borders.shares.size)
    for g in range(values.size):
        sums[np.uint64(borders.components[g])] += values[g]
    return sums


@allocating
def centre(borders: Borders, values: Floats, out: Floats) -> None:
    """Write the values less their components' means. It also takes a gradient back through itself."""
    sums = _sums(borders, values[0])
    for g in range(values.shape[1]):
        component = np.uint64(borders.components[g])
        out[0, g] = values[0, g] - borders.shares[component] * sums[component]


@allocating
def intrinsic_prior(
    borders: Borders, precision: Floats, effects: Floats, by_precision: Floats, by_effects: Floats
) -> float:
    """As `standardising.normal_prior`. All the precisions in `borders` are multiples of `precision`."""
    values, slopes, scale = effects[0], by_effects[0], precision[0, 0]
    sums, squares = _sums(borders, values), 0.0
    for e in range(borders.weights.size):
        gap = values[borders.first[e]] - values[borders.second[e]]
        squares += borders.weights[e] * gap * gap
        slopes[borders.first[e]] -= scale * borders.weights[e] * gap
        slopes[borders.second[e]] += scale * borders.weights[e] * gap
    for c in range(sums.size):
        squares += borders.of_sums[c] * sums[c] * sums[c]
    for g in range(values.size):
        component = np.uint64(borders.components[g])
        slopes[g] -= scale * borders.of_sums[component] * sums[component]
    by_precision[0, 0] -= 0.5 * squares
    return -0.5 * scale * squares
