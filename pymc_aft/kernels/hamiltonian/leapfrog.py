"""The arithmetic of a Hamiltonian trajectory, for a density that is nearly a standard normal.

The normal's own motion is a rotation, which is made exactly; only the rest of the force comes in kicks
(Shahbaba, Lan, Johnson and Neal 2014). The step then need not shrink as the dimension grows.

A phase has three rows on whitened axes: the place, the momentum, and that rest of the force. A position's
first entries are `centre + root @ place`, and its others are white as they are.
"""

import math

from pymc_aft.kernels.compiler import kernel, reduction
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


@reduction
def _heads_on(first: Floats, last: Floats, some: Floats, more: Floats) -> bool:
    """Whether both ends' momenta point along the sum of two others."""
    at_first = at_last = 0.0
    for i in range(first.size):
        at_first += first[i] * (some[i] + more[i])
        at_last += last[i] * (some[i] + more[i])
    return at_first > 0.0 and at_last > 0.0


@kernel
def has_turned(old: tuple[Floats, ...], new: tuple[Floats, ...], out: Floats) -> bool:
    """Whether two stretches, joined, make a U-turn (Betancourt 2017). Writes their summed momentum.

    Each is its first momentum, its last and their sum. Either stretch with the nearest point of the other is
    tested too, since the whole may have come full circle.
    """
    for i in range(out.size):
        out[i] = old[2][i] + new[2][i]
    return not (
        _heads_on(old[0], new[1], old[2], new[2])
        and _heads_on(old[0], new[0], old[2], new[0])
        and _heads_on(old[1], new[1], old[1], new[2])
    )
