"""Where tuning begins: the posterior's mode, and its curvature there, by damped Newton steps."""

import numpy as np

from pymc_aft.samplers.hamiltonian.density import Density
from pymc_aft.support.arrays import Floats

_MOST_STEPS, _MOST_HALVINGS = 30, 30
_FIRST_SD = 0.1  # a guess for every coordinate, from which the differences take their length
_NUDGE = 1e-4  # of a finite difference, in sds
_GROWTH = 10.0  # One step widens an sd by no more than this, and narrows by this one where a nudge overflows.
_CLOSE = 0.05  # The search ends when a step would move a coordinate by less, in sds and in root mean square.


def _refined(density: Density, position: Floats, gradient: Floats, root: Floats) -> Floats:
    """A root of the inverse curvature in the dense coordinates, from differences along the axes of `root`.

    Where the density is convex, the curvature's size still gives a step of the right length.
    """
    size = len(root)
    falls = []
    for axis in root.T:
        moved = position.copy()
        moved[:size] += _NUDGE * axis
        falls.append((gradient - density.at(moved)[1])[:size] @ root / _NUDGE)
    curvature = np.array(falls)
    if not np.isfinite(curvature).all():
        return root / _GROWTH
    sizes, axes = np.linalg.eigh(0.5 * (curvature + curvature.T))
    return root @ axes / np.sqrt(np.maximum(np.abs(sizes), _GROWTH**-2))


def _climb(density: Density, position: Floats, root: Floats) -> tuple[Floats, Floats]:
    """The effects are standardised anew before each step, so that their curvature is one."""
    size = len(root)
    for turn in range(_MOST_STEPS):
        density.move_to(position)
        if density.terms:
            state = density.state()
            density.approximate(density.linearised(), density.quantities)
            position = density.reach(*state)
        value, gradient = density.at(position)
        root = _refined(density, position, gradient, root)
        white = gradient[:size] @ root
        distance = max(np.mean(each**2) for each in (white, gradient[size:]) if each.size) ** 0.5
        if turn and not distance > _CLOSE:
            break
        step = np.append(root @ white, gradient[size:])
        trials = (position + step * 0.5**halvings for halvings in range(_MOST_HALVINGS))
        position = next((trial for trial in trials if value < density.at(trial)[0] < np.inf), position)
    density.move_to(position)
    return position, root


def find_mode(density: Density, position: Floats) -> tuple[Floats, Floats]:
    """The mode and a root of the covariance there. It changes the density's coordinates on the way.

    A rough answer costs some tuning and no exactness, so it is returned whether the steps converge or not.
    """
    position, root = _climb(density, position, _FIRST_SD * np.eye(density.target.dense))
    if not density.target.changes:
        return position, root
    state = density.state()
    inverse = np.linalg.inv(root)
    for change in density.target.changes:
        change.learn(density.program.values, position, inverse.T @ inverse)
    return _climb(density, density.reach(*state), root)
