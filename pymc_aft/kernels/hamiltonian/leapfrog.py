"""The arithmetic of a Hamiltonian trajectory, for a density that is nearly a standard normal.

The normal's own motion is a rotation, which is made exactly; only the rest of the force comes in kicks
(Shahbaba, Lan, Johnson and Neal 2014). The step then need not shrink as the dimension grows.

A phase has three rows on whitened axes: the place, the momentum, and that rest of the force. A position's
first entries are `centre + root @ place`, and its others are white as they are.
"""

import math

from pymc_aft.kernels.compiler import kernel
from pymc_aft.kernels.elementary import add_multiple, dot
from pymc_aft.support.arrays import Floats

PLACE, MOMENTUM, FORCE = range(3)


@kernel
def to_position(phase: Floats, centre: Floats, root: Floats, position: Floats) -> None:
    place = phase[PLACE]
    for i in range(position.size):
        position[i] = place[i]
    for i in range(centre.size):
        position[i] = centre[i] + dot(root[i], place)


@kernel
def rotate(phase: Floats, step: float, new: Floats, centre: Floats, root: Floats, position: Floats) -> None:
    """Half a kick and a whole rotation, into `new`. Its position is written too."""
    place, momentum, force = phase[PLACE], phase[MOMENTUM], phase[FORCE]
    new_place = new[PLACE]
    new_momentum = new[MOMENTUM]
    cosine = math.cos(step)
    sine = math.sin(step)
    for i in range(place.size):
        kicked = momentum[i] + 0.5 * step * force[i]
        new_place[i] = cosine * place[i] + sine * kicked
        new_momentum[i] = cosine * kicked - sine * place[i]
    to_position(new, centre, root, position)


@kernel
def kick(phase: Floats, step: float, root: Floats, gradient: Floats) -> float:
    """Take the force from the gradient, and give the other half of the kick. Returns the kinetic energy."""
    place = phase[PLACE]
    force = phase[FORCE]
    dense = len(root)
    for i in range(force.size):
        force[i] = place[i] + (gradient[i] if i >= dense else 0.0)
    for i in range(dense):
        add_multiple(force[:dense], gradient[i], root[i])
    add_multiple(phase[MOMENTUM], 0.5 * step, force)
    return 0.5 * dot(phase[MOMENTUM], phase[MOMENTUM])
