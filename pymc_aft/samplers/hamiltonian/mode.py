"""Where tuning begins: the mode of the posterior with the effects averaged out, and the curvature there.

The joint mode will not do. Where effects can fit their rows exactly, as with one row a cluster, the joint
density grows without bound as sigma falls. So the search climbs the mean of the log density over standard
normal effects about their centres, which is the variational lower bound on the marginal log density and has
no such spike. The mean is taken at three points, with a random sign for each effect.
"""

from itertools import islice
from typing import NamedTuple

import numpy as np

from pymc_aft.samplers.hamiltonian.density import Density
from pymc_aft.support.arrays import Floats
from pymc_aft.support.newton import Expansion, Surface, newton_steps

_MOST_STEPS = 30
_FIRST_SD = 0.1  # a guess for every coordinate, from which the differences take their length
_NUDGE = 1e-4  # of a finite difference, in sds
_HERMITE = ((0.0, 2 / 3), (-(3**0.5), 1 / 6), (3**0.5, 1 / 6))  # nodes and weights; two nodes miss a wall
# Distances are those of the next step, in sds and in root mean square.
_CLOSE = 0.05  # The search ends here.
_NEAR = 1.0  # From here tuning does the rest.


class Mode(NamedTuple):
    position: Floats
    root: Floats  # of the covariance of the dense coordinates
    value: float  # -inf if the search found nothing usable
    distance: float  # that was left to go

    @property
    def is_reached(self) -> bool:
        return self.value > -np.inf and self.distance < _NEAR


class _AveragedDensity(Surface):
    def __init__(self, density: Density, rng: np.random.Generator) -> None:
        self.density = density
        dense = density.target.dense
        self.signs: Floats = np.append(
            np.zeros(dense), rng.choice([-1.0, 1.0], density.position.size - dense)
        )
        self.rule = _HERMITE if density.terms else ((0.0, 1.0),)
        self.is_standardised = False

    def _at(self, position: Floats) -> tuple[float, Floats]:
        value = 0.0
        gradient = np.zeros(position.size)
        for node, weight in self.rule:
            own, slopes = self.density.at(position + node * self.signs)
            value += weight * own
            gradient += weight * slopes
        return value, gradient

    def value(self, position: Floats) -> float:
        return self._at(position)[0]

    def _standardise(self, position: Floats) -> Floats:
        """Give the effects a curvature of one, on average at one sd either side: that maximises the bound.

        Before the first time their sds are only the prior's, so the curvature is taken at the centre.
        """
        density = self.density
        density.move_to(position)
        state = density.state()
        typical = density.quantities.copy()
        slopes = []
        for node in (-1.0, 1.0) if self.is_standardised else (0.0,):
            density.move_to(position + node * self.signs)
            slopes.append(density.linearised())
        density.approximate(sum(slopes[1:], slopes[0]) / len(slopes), typical)
        self.is_standardised = True
        return density.reach(*state)

    def expand(self, position: Floats, root: Floats) -> Expansion:
        """One point with typical effects is enough for the curvature, which is most of the cost."""
        density, size = self.density, len(root)
        if density.terms:
            position = self._standardise(position)
        typical = position + self.signs
        gradient = density.at(typical)[1]
        falls = []
        for axis in root.T:
            moved = typical.copy()
            moved[:size] += _NUDGE * axis
            falls.append((gradient - density.at(moved)[1])[:size] @ root / _NUDGE)
        return Expansion(position, *self._at(position), np.array(falls))


def _climb(surface: _AveragedDensity, position: Floats, root: Floats) -> Mode:
    size = len(root)
    before = -np.inf
    for turn, at in enumerate(islice(newton_steps(surface, position, root), _MOST_STEPS)):
        distance = np.max([np.mean(each**2) for each in np.split(at.slopes, [size]) if each.size]) ** 0.5
        if not np.isfinite([at.value, distance]).all():
            return Mode(at.position, at.root, -np.inf, np.inf)
        # Standardising anew changes the surface a little, so steps that gain nothing can drift along a ridge.
        if turn and distance < (_CLOSE if at.value > before else _NEAR):
            break
        before = at.value
    surface.density.move_to(at.position)
    return Mode(at.position, at.root, at.value, distance)


def find_mode(density: Density, position: Floats, rng: np.random.Generator) -> Mode:
    """It changes the density's coordinates on the way. A rough answer costs some tuning and no exactness."""
    surface = _AveragedDensity(density, rng)
    mode = _climb(surface, position, _FIRST_SD * np.eye(density.target.dense))
    if not (density.target.changes and mode.is_reached):
        return mode
    state = density.state()
    inverse = np.linalg.inv(mode.root)
    for change in density.target.changes:
        change.learn(density.program.values, mode.position, inverse.T @ inverse)
    return _climb(surface, density.reach(*state), mode.root)
