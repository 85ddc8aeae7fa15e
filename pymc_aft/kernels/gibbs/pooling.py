"""The sd that some coefficients share, in the linear model that remains once log times are imputed."""

import math

import numpy as np

from pymc_aft.kernels.compiler import allocating
from pymc_aft.kernels.elementary import add_multiple, dot
from pymc_aft.kernels.gibbs.densities import draw_sd, log_density_of_log
from pymc_aft.kernels.gibbs.jumps import MEAN, VARIANCE
from pymc_aft.kernels.gibbs.linear import Completed
from pymc_aft.kernels.streams import Stream, accepts, normal
from pymc_aft.support.arrays import Floats

_STEPS = 12  # of a random walk on the log of the stretch
_LONGEST = 1.5  # step. Where the data say little, the prior of log sd is about this wide.


@allocating
def redraw_sd(
    data: Completed, table: Floats, first: int, coefficients: Floats, prior: Floats, sd: float, stream: Stream
) -> float:
    """The sd given the coefficients, and then both stretched together (Yu and Meng 2011).

    The first move is slow where the data say little, and the second where they say much. `coefficients` are
    those of the columns from `first` on. They and the location are changed in place.
    """
    sd = draw_sd(prior, sd, coefficients.size, dot(coefficients, coefficients), stream)
    curve = np.zeros(data.location.size)
    for c in range(coefficients.size):
        add_multiple(curve, coefficients[c], data.design[first + c])
    information = pull = 0.0
    for i in range(curve.size):
        j = data.allocation[i]
        weighted = curve[i] / table[j, VARIANCE]
        information += weighted * curve[i]
        pull += weighted * (data.times[i] - data.location[i] - table[j, MEAN])
    log_sd, current, value = math.log(sd), 0.0, 0.0
    for _ in range(_STEPS):
        # A step whose length depends on the state would not be symmetric, so each draws one of any size.
        trial = current + _LONGEST * normal(stream) * math.exp(-1.5 * abs(normal(stream)))
        gain = math.expm1(trial)
        proposed = gain * pull - 0.5 * gain * gain * information
        change = log_density_of_log(prior, log_sd + trial) - log_density_of_log(prior, log_sd + current)
        if accepts(stream, proposed - value + change):
            current, value = trial, proposed
    add_multiple(data.location, math.expm1(current), curve)
    for c in range(coefficients.size):
        coefficients[c] *= math.exp(current)
    return sd * math.exp(current)
