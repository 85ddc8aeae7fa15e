"""The leapfrog step of a position that holds the logs of smoothing parameters."""

import math
from typing import NamedTuple

from pymc_aft.kernels.compiler import kernel
from pymc_aft.kernels.elementary import add_multiple, dot
from pymc_aft.support.arrays import Floats, Integers


class Axes(NamedTuple):
    """Coordinates in which the posterior keeps roughly one covariance, whatever the smoothings.

    They become a position by being stretched along each axis in turn. An axis that only a penalty holds
    stretches as its smoothing falls, and one that the data hold does not. None moves a smoothing.
    """

    root: Floats  # root'root is that covariance; a column of zeros holds its entry
    vectors: Floats  # (axes, position)
    readers: Floats  # readers[i] @ position is how much of vectors[i] the position has
    places: Integers  # where each axis's log smoothing is in the position
    centres: Floats  # the log smoothing at which it is unstretched
    shares: Floats  # how much of its precision is then the penalty's


@kernel
def _precisions(axes: Axes, i: int, position: Floats) -> tuple[float, float]:
    """The penalty's part of an axis's precision, and the whole."""
    penalty = axes.shares[i] * math.exp(position[axes.places[i]] - axes.centres[i])
    return penalty, 1.0 - axes.shares[i] + penalty


@kernel
def _stretch(axes: Axes, i: int, factor: float, position: Floats) -> float:
    """Returns how much of the axis the position had."""
    amount = dot(axes.readers[i], position)
    add_multiple(position, (factor - 1.0) * amount, axes.vectors[i])
    return amount


@kernel
def unstretch(axes: Axes, position: Floats) -> float:
    """Turn a position into its coordinates. Returns the log Jacobian of the way back."""
    log_jacobian = 0.0
    for i in range(axes.shares.size - 1, -1, -1):
        factor = math.sqrt(_precisions(axes, i, position)[1])
        _stretch(axes, i, factor, position)
        log_jacobian -= math.log(factor)
    return log_jacobian


@kernel
def leapfrog_step(
    axes: Axes, force: Floats, kick: float, drift: float, state: Floats, position: Floats
) -> float:
    """Change the momentum by the force on the position, move, and write the new position.

    `state` holds the coordinates and then the momentum. Returns the log Jacobian of the new position.
    """
    coordinates = state[0]
    momentum = state[1]
    log_jacobian = 0.0
    for i in range(axes.shares.size - 1, -1, -1):
        penalty, whole = _precisions(axes, i, position)
        along = dot(axes.vectors[i], force)
        amount = _stretch(axes, i, math.sqrt(whole), position)
        add_multiple(force, (1.0 / math.sqrt(whole) - 1.0) * along, axes.readers[i])
        force[axes.places[i]] -= 0.5 * penalty / whole * (along * amount + 1.0)
    for j in range(momentum.size):
        momentum[j] += kick * dot(axes.root[j], force)
        add_multiple(coordinates, drift * momentum[j], axes.root[j])
    for j in range(position.size):
        position[j] = coordinates[j]
    for i in range(axes.shares.size):
        factor = 1.0 / math.sqrt(_precisions(axes, i, position)[1])
        _stretch(axes, i, factor, position)
        log_jacobian += math.log(factor)
    return log_jacobian
