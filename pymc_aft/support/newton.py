"""Damped Newton steps toward a maximum. The caller says when to stop.

The curvature is measured along axes that the last step found to be of one standard deviation each, so the
search does not depend on the coordinates' units. Where the function is convex, the curvature's size still
gives a step of the right length.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pymc_aft.support.arrays import Floats

_GROWTH = 10.0  # One step widens an axis by no more than this, and narrows all by it where it overflows.
_MOST_HALVINGS = 40
_ROUNDING = 1e-11  # A step may lose this share of the value, which is what a long sum loses anyway.


class Expansion(NamedTuple):
    """A function to second order. Coordinates beyond those of `curvature` are taken to have curvature one."""

    position: Floats
    value: float
    gradient: Floats
    curvature: Floats  # minus the Hessian, along the axes that were asked for


class Surface(ABC):
    """What is to be maximised."""

    @abstractmethod
    def value(self, position: Floats) -> float: ...

    @abstractmethod
    def expand(self, position: Floats, root: Floats) -> Expansion:
        """Along the columns of `root`. It may first change its coordinates, and return the new position."""

    def limited(self, step: Floats) -> Floats:
        """The longest step in this direction that is worth a try."""
        return step


class Iterate(NamedTuple):
    position: Floats
    value: float
    root: Floats  # root root' is the inverse curvature
    is_concave: bool  # clearly so, in every direction
    slopes: Floats  # the gradient along the axes of `root`, which is also the step in standard deviations
    step: Floats


def newton_steps(surface: Surface, position: Floats, root: Floats) -> Iterator[Iterate]:
    """Each point of the search, without end. `root` is a first guess, for the leading coordinates."""
    size = len(root)
    while True:
        position, value, gradient, curvature = surface.expand(position, root)
        if np.isfinite(curvature).all():
            sizes, axes = np.linalg.eigh(0.5 * (curvature + curvature.T))
            root = root @ axes / np.sqrt(np.maximum(np.abs(sizes), _GROWTH**-2))
            is_concave = bool((sizes > _GROWTH**-2).all())
        else:
            root = root / _GROWTH
            is_concave = False
        slopes = np.append(gradient[:size] @ root, gradient[size:])
        step = np.append(root @ slopes[:size], slopes[size:])
        yield Iterate(position, value, root, is_concave, slopes, step)
        step = surface.limited(step)
        floor = value - _ROUNDING * abs(value)
        trials = (position + step * 0.5**halvings for halvings in range(_MOST_HALVINGS))
        position = next((trial for trial in trials if floor <= surface.value(trial) < np.inf), position)
