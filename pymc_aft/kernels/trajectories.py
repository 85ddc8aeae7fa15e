"""The leapfrog step of a position that ends in the log of a smoothing parameter."""

import math
from typing import NamedTuple

from pymc_aft.kernels.compiler import Floats, kernel
from pymc_aft.kernels.elementary import add_multiple, dot, fill


class Axes(NamedTuple):
    """Coordinates in which the posterior is roughly standard normal, whatever the smoothing.

    An axis that only the penalty holds stretches as the smoothing falls, and one that the data hold
    does not. The last coordinate is the log smoothing over `stride`, measured from `log_smoothing`.
    """

    vectors: Floats  # (axes, position less its last entry)
    shares: Floats  # how much of each axis's precision is the penalty's, at `log_smoothing`
    log_smoothing: float
    stride: float  # zero holds the smoothing


@kernel
def _stiffening(axes: Axes, axis: int, ratio: float) -> float:
    """An axis's precision when the smoothing is `ratio` times that of the axes."""
    return 1.0 - axes.shares[axis] + axes.shares[axis] * ratio


@kernel
def leap(axes: Axes, force: Floats, kick: float, drift: float, state: Floats, position: Floats) -> float:
    """Change the momentum by the force on the position, move, and write the new position.

    `state` holds the coordinates and then the momentum. Returns the log Jacobian of the new position.
    """
    coordinates, momentum, size = state[0], state[1], axes.shares.size
    ratio, by_smoothing = math.exp(position[-1] - axes.log_smoothing), force[-1]
    for i in range(size):
        stiffening = _stiffening(axes, i, ratio)
        along = dot(axes.vectors[i], force) / math.sqrt(stiffening)
        momentum[i] += kick * along
        by_smoothing -= 0.5 * axes.shares[i] * ratio / stiffening * (along * coordinates[i] + 1.0)
    momentum[size] += kick * axes.stride * by_smoothing
    add_multiple(coordinates, drift, momentum)
    position[-1] += drift * axes.stride * momentum[size]
    ratio, log_jacobian = math.exp(position[-1] - axes.log_smoothing), 0.0
    fill(position[:size], 0.0)
    for i in range(size):
        stretch = 1.0 / math.sqrt(_stiffening(axes, i, ratio))
        add_multiple(position[:size], stretch * coordinates[i], axes.vectors[i])
        log_jacobian += math.log(stretch)
    return log_jacobian
