"""The bookkeeping of a no-U-turn trajectory, between one evaluation of the density and the next.

The trajectory doubles, forward or backward at random, until it turns back on itself. A new half is built a
point at a time, and two stretches of equal length are joined as soon as both exist, as in a binary counter.
A point of the new half is chosen in proportion to its density, and then favoured over the old half's
(Betancourt 2017).
"""

import math
from typing import NamedTuple

import numpy as np

from pymc_aft.kernels.compiler import kernel, reduction
from pymc_aft.kernels.elementary import add_multiple, dot, log_add
from pymc_aft.kernels.hamiltonian.leapfrog import MOMENTUM, kick, rotate, to_position
from pymc_aft.kernels.streams import Stream, accepts, uniform
from pymc_aft.support.arrays import Floats

TOLERANCE = 4.0  # the change in energy that one step may make

# The points that are kept: the end that grows, the step beyond it, the other end, the new half's choice,
# and the whole trajectory's.
# They are NumPy's integers, since Numba would compile a callee anew for each of Python's.
EDGE, TRIAL, FAR_EDGE, CANDIDATE, CHOSEN = np.arange(5)
LOG_DENSITY, ENERGY = range(2)
FIRST, LAST, SUM = range(3)  # of a stretch's momenta
# The tallies. The weights are logs, of the old half and of the new one; POINTS counts the new one's.
STEP, START_ENERGY, OLD_WEIGHT, NEW_WEIGHT, POINTS, STRETCHES, DEPTH, DEEPEST, LEAPS, ACCEPTED = range(10)

# What the caller has done: drawn the momentum, evaluated the density, remade the step, or failed to.
BEGUN, EVALUATED, MENDED, ABANDONED = range(4)
# What comes next: an evaluation, a step to be remade, or nothing, because it has ended or is at full depth.
GROWING, STEP_FAILED, ENDED, FULL = range(4)


class Tree(NamedTuple):
    phases: Floats  # (5, 3, coordinates)
    levels: Floats  # (5, 2): each of those points' log density and energy
    stretches: Floats  # (deepest + 1, 3, coordinates): the old half, then what the new has not yet joined
    tallies: Floats
    stream: Stream


def new_tree(size: int, deepest: int, stream: Stream) -> Tree:
    points = CHOSEN + 1
    stretches = np.zeros((deepest + 1, 3, size))
    return Tree(np.zeros((points, 3, size)), np.zeros((points, 2)), stretches, np.zeros(ACCEPTED + 1), stream)


@kernel
def _copy(source: Floats, target: Floats) -> None:
    for i in range(target.size):
        target[i] = source[i]


@kernel
def _copy_point(phases: Floats, levels: Floats, source: int, target: int) -> None:
    for row in range(3):
        _copy(phases[source, row], phases[target, row])
    _copy(levels[source], levels[target])


@reduction
def _heads_on(first: Floats, last: Floats, some: Floats, more: Floats) -> bool:
    """Whether both ends' momenta point along the sum of two others."""
    at_first = at_last = 0.0
    for i in range(first.size):
        at_first += first[i] * (some[i] + more[i])
        at_last += last[i] * (some[i] + more[i])
    return at_first > 0.0 and at_last > 0.0


@kernel
def _join(old: Floats, new: Floats) -> bool:
    """Add the new stretch to the old one. Returns whether they make a U-turn.

    Either with the nearest point of the other is tested too, since the whole may have come full circle.
    """
    heads_on = (
        _heads_on(old[FIRST], new[LAST], old[SUM], new[SUM])
        and _heads_on(old[FIRST], new[FIRST], old[SUM], new[FIRST])
        and _heads_on(old[LAST], new[LAST], old[LAST], new[SUM])
    )
    _copy(new[LAST], old[LAST])
    add_multiple(old[SUM], 1.0, new[SUM])
    return not heads_on


@kernel
def _open_half(tree: Tree) -> None:
    phases, tallies = tree.phases, tree.tallies
    tallies[DEPTH] += 1
    tallies[POINTS] = 0
    tallies[STRETCHES] = 1
    tallies[NEW_WEIGHT] = -math.inf
    if uniform(tree.stream) < 0.5:
        tallies[STEP] = -tallies[STEP]
        for source, target in ((EDGE, TRIAL), (FAR_EDGE, EDGE), (TRIAL, FAR_EDGE)):
            _copy_point(phases, tree.levels, source, target)
        _copy(phases[FAR_EDGE, MOMENTUM], tree.stretches[0, FIRST])
        _copy(phases[EDGE, MOMENTUM], tree.stretches[0, LAST])


@kernel
def _grow(tree: Tree) -> int:
    """Add the trial point."""
    phases, levels, stretches, tallies, stream = tree
    _copy_point(phases, levels, TRIAL, EDGE)
    weight = tallies[START_ENERGY] - levels[TRIAL, ENERGY]
    tallies[NEW_WEIGHT] = log_add(tallies[NEW_WEIGHT], weight)
    if accepts(stream, weight - tallies[NEW_WEIGHT]):
        _copy_point(phases, levels, TRIAL, CANDIDATE)
    top = int(tallies[STRETCHES])
    for row in range(3):
        _copy(phases[TRIAL, MOMENTUM], stretches[top, row])
    tallies[POINTS] += 1
    count = int(tallies[POINTS])
    while count % 2 == 0:
        if _join(stretches[top - 1], stretches[top]):
            return ENDED
        top -= 1
        count //= 2
    tallies[STRETCHES] = top + 1
    if tallies[POINTS] < 1 << int(tallies[DEPTH] - 1):
        return GROWING
    if accepts(stream, tallies[NEW_WEIGHT] - tallies[OLD_WEIGHT]):
        _copy_point(phases, levels, CANDIDATE, CHOSEN)
    tallies[OLD_WEIGHT] = log_add(tallies[OLD_WEIGHT], tallies[NEW_WEIGHT])
    if _join(stretches[0], stretches[1]):
        return ENDED
    if tallies[DEPTH] == tallies[DEEPEST]:
        return FULL
    _open_half(tree)
    return GROWING


@kernel
def advance(
    tree: Tree,
    centre: Floats,
    root: Floats,
    position: Floats,
    gradient: Floats,
    done: int,
    log_density: float,
) -> int:
    """Say what comes next, and write the position: where to evaluate the density, or at the end the chosen.

    To begin, the caller zeroes the tallies but for STEP and DEEPEST, and puts the start in CHOSEN's phase.
    """
    phases, levels, stretches, tallies, _ = tree
    state = GROWING
    if done == BEGUN:
        momentum = phases[CHOSEN, MOMENTUM]
        levels[CHOSEN, LOG_DENSITY] = log_density
        levels[CHOSEN, ENERGY] = tallies[START_ENERGY] = 0.5 * dot(momentum, momentum) - log_density
        for edge in (EDGE, FAR_EDGE):
            _copy_point(phases, levels, CHOSEN, edge)
        for row in range(3):
            _copy(momentum, stretches[0, row])
        _open_half(tree)
    elif done == ABANDONED:
        state = ENDED
    else:
        if done == EVALUATED:
            energy = kick(phases[TRIAL], tallies[STEP], root, gradient) - log_density
            tallies[LEAPS] += 1
            if not abs(energy - levels[EDGE, ENERGY]) < TOLERANCE:
                return STEP_FAILED
            tallies[ACCEPTED] += math.exp(min(tallies[START_ENERGY] - energy, 0.0))
            levels[TRIAL, ENERGY] = energy
        levels[TRIAL, LOG_DENSITY] = log_density
        state = _grow(tree)
    if state == GROWING:
        rotate(phases[EDGE], tallies[STEP], phases[TRIAL], centre, root, position)
    else:
        to_position(phases[CHOSEN], centre, root, position)
    return state
