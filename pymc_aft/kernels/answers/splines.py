"""The inverse of a cumulative hazard that is an increasing quartic between knots, and straight after them."""

import math

import numpy as np

from pymc_aft.kernels.compiler import allocating, kernel
from pymc_aft.kernels.elementary import dot
from pymc_aft.support.arrays import Floats

_MOST_STEPS = 200  # Halving alone would need about 60.


@kernel
def _root(quartic: Floats, width: float) -> float:
    """Between zero and `width`, by Newton's steps held within a bracket."""
    low, high = 0.0, width
    x = -quartic[0] / quartic[1]
    for _ in range(_MOST_STEPS):
        x = x if low <= x <= high else 0.5 * (low + high)
        value, slope = quartic[4], 0.0
        for power in range(3, -1, -1):
            slope = slope * x + value
            value = value * x + quartic[power]
        if abs(value) <= 1e-9 * x * slope:
            return x - value / slope if value else x
        low, high = (x, high) if value < 0.0 else (low, x)
        x -= value / slope
    return 0.5 * (low + high)


@allocating
def times_of(targets: Floats, heights: Floats, starts: Floats, coefficients: Floats) -> Floats:
    """For `heights` (rows, functions) and `coefficients` (pieces, powers, functions)."""
    times, quartic = np.empty(targets.size), np.empty(5)
    for i in range(targets.size):
        piece = 0
        while piece + 1 < starts.size and dot(heights[i], coefficients[piece + 1, 0]) < targets[i]:
            piece += 1
        for power in range(5):
            quartic[power] = dot(heights[i], coefficients[piece, power])
        quartic[0] = min(quartic[0] - targets[i], 0.0)
        if piece + 1 == starts.size:
            times[i] = starts[piece] - quartic[0] / quartic[1]
        else:
            times[i] = starts[piece] + _root(quartic, starts[piece + 1] - starts[piece])
        times[i] = math.nan if math.isnan(targets[i]) else times[i]
    return times
