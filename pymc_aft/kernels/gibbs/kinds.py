"""A normal component's share in rows that are sorted by kind: exact times, windows, right-censored times.

A window needs two tails, a right-censored time one, and an exact time none. Rows in any other order get
the same values, from the windows' loop.
"""

import math

from pymc_aft.kernels.compiler import inlined, kernel
from pymc_aft.kernels.elementary import exp
from pymc_aft.kernels.laws.mixture import component_probabilities
from pymc_aft.kernels.normal import PEAK, interval, tail_and_density
from pymc_aft.support.arrays import Floats

_VECTOR = 4  # Runs end at a multiple of this, so that only the last has rows left over from its vectors.
Runs = tuple[int, int]  # where the windows start and stop


@kernel
def find_runs(lower: Floats, upper: Floats) -> Runs:
    """Before the first position every time is exact, and from the second on every one is right-censored."""
    start = 0
    while start < lower.size and lower[start] == upper[start]:
        start += 1
    stop = lower.size
    while stop > start and upper[stop - 1] == math.inf:
        stop -= 1
    return start - start % _VECTOR, min(stop + -stop % _VECTOR, lower.size)


@inlined
def _exact(error: float, inverse_sd: float) -> tuple[float, float, float]:
    """`interval` at equal bounds."""
    z = error * inverse_sd
    density = PEAK * inverse_sd * exp(-0.5 * z * z)
    return density, density * z * inverse_sd, density * (z * z - 1.0)


@inlined
def _beyond(error: float, inverse_sd: float) -> tuple[float, float, float]:
    """`interval` without an upper bound."""
    z = error * inverse_sd
    tail, density = tail_and_density(z)
    return 1.0 - tail if z < 0.0 else tail, density * inverse_sd, z * density if density > 0.0 else 0.0


@kernel
def probabilities(
    lower: Floats, upper: Floats, location: Floats, runs: Runs, mean: float, variance: float, out: Floats
) -> None:
    """Each row's probability under one component, or its density at an exact time."""
    start, stop = runs
    inverse_sd = 1.0 / math.sqrt(variance)
    for i in range(start):
        out[i] = _exact(lower[i] - (location[i] + mean), inverse_sd)[0]
    component_probabilities(lower[start:], upper[start:], location[start:], mean, variance, out[start:stop])
    lower, location, out = lower[stop:], location[stop:], out[stop:]
    for i in range(out.size):
        out[i] = _beyond(lower[i] - (location[i] + mean), inverse_sd)[0]


@kernel
def probabilities_and_slopes(
    lower: Floats, upper: Floats, location: Floats, runs: Runs, mean: float, variance: float, out: Floats
) -> None:
    """Rows of `out`: the `probabilities`, and their derivatives by the mean and by the log of the sd."""
    start, stop = runs
    inverse_sd = 1.0 / math.sqrt(variance)
    value, by_mean, by_log_sd = out[0], out[1], out[2]
    for i in range(start):
        value[i], by_mean[i], by_log_sd[i] = _exact(lower[i] - (location[i] + mean), inverse_sd)
    value, by_mean, by_log_sd = value[start:], by_mean[start:], by_log_sd[start:]
    lower, upper, location = lower[start:], upper[start:], location[start:]
    count = stop - start
    for i in range(count):
        centre = location[i] + mean
        value[i], by_mean[i], by_log_sd[i] = interval(lower[i] - centre, upper[i] - centre, inverse_sd)
    value, by_mean, by_log_sd = value[count:], by_mean[count:], by_log_sd[count:]
    lower, location = lower[count:], location[count:]
    for i in range(lower.size):
        value[i], by_mean[i], by_log_sd[i] = _beyond(lower[i] - (location[i] + mean), inverse_sd)
