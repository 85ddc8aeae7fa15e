"""The slide: a Gibbs draw of each cluster's effects given its rows' errors, and not their times.

Where windows are wide against a component of the error, imputed times pin the effects and the effects
pin them. Given the errors, an effect has its prior, truncated so that every time stays in its window.
Alternating the two conditionals is the interweaving of Yu and Meng (2011), and keeps the joint posterior.
"""

import math
from typing import NamedTuple

import numpy as np

from pymc_aft.kernels.compiler import allocating, kernel
from pymc_aft.kernels.elementary import add_multiple, dot, fill
from pymc_aft.kernels.gibbs.rows import draw_truncated
from pymc_aft.kernels.streams import Stream
from pymc_aft.support.arrays import Floats, Integers


class Directions(NamedTuple):
    """Directions in the space of a cluster's effects, and the rows that each of them moves."""

    vectors: Floats  # (directions, q)
    starts: Integers  # direction d owns the entries from starts[d] to starts[d + 1] of the rest
    rows: Integers
    clusters: Integers
    slopes: Floats  # how far the row's log time moves for a unit step; never zero


@kernel
def find_room(
    directions: Directions, d: int, lower: Floats, upper: Floats, times: Floats, room: Floats
) -> None:
    """Shape (2, clusters): how far each cluster can step either way and keep its times in their windows."""
    fill(room[0], -math.inf)
    fill(room[1], math.inf)
    for entry in range(directions.starts[d], directions.starts[d + 1]):
        at = np.uint64(entry)
        i, g = np.uint64(directions.rows[at]), np.uint64(directions.clusters[at])
        inverse = 1.0 / directions.slopes[at]
        one, other = (lower[i] - times[i]) * inverse, (upper[i] - times[i]) * inverse
        room[0, g] = max(room[0, g], min(one, other))
        room[1, g] = min(room[1, g], max(one, other))


@allocating
def slide(
    directions: Directions,
    lower: Floats,
    upper: Floats,
    times: Floats,
    location: Floats,
    effects: Floats,
    precision: Floats,
    stream: Stream,
) -> None:
    """Redraw normal effects, shape (q, clusters), along each direction in turn."""
    clusters = effects.shape[1]
    room = np.empty((2, clusters))
    centre, sd, step = np.empty(clusters), np.empty(clusters), np.empty(clusters)
    coupling = np.empty(effects.shape[0])  # the precision times the direction
    for d in range(directions.vectors.shape[0]):
        vector = directions.vectors[d]
        for a in range(coupling.size):
            coupling[a] = dot(precision[a], vector)
        step_precision = dot(coupling, vector)
        fill(sd, 1.0 / math.sqrt(step_precision))
        fill(centre, 0.0)
        for a in range(coupling.size):
            add_multiple(centre, -coupling[a] / step_precision, effects[a])
        find_room(directions, d, lower, upper, times, room)
        draw_truncated(room[0], room[1], centre, sd, stream, step)
        for a in range(coupling.size):
            add_multiple(effects[a], vector[a], step)
        for entry in range(directions.starts[d], directions.starts[d + 1]):
            at = np.uint64(entry)
            i = np.uint64(directions.rows[at])
            change = directions.slopes[at] * step[np.uint64(directions.clusters[at])]
            times[i] = min(max(times[i] + change, lower[i]), upper[i])
            location[i] += change
