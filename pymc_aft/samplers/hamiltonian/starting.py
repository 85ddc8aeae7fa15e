"""How a chain finds the posterior from a start that may be far off, or have no density at all."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress

import numpy as np

from pymc_aft.samplers.hamiltonian.density import Density
from pymc_aft.samplers.hamiltonian.mode import Mode, find_mode
from pymc_aft.samplers.hamiltonian.nuts import Nuts
from pymc_aft.support.arrays import Floats
from pymc_aft.support.retreat import DEEPEST_FALL, SHARES, tolerable_share

State = tuple[Floats, Sequence[Floats]]  # as `Density.state` gives it

_FURTHEST = 2.0  # A chain that is tuned starts within this many sds of its mode, in root mean square.
_JITTERS = (0.1, 0.3, 1.0, 2.0)  # sds of the last tries' scatter, on the unconstrained scale
NO_START = (
    "No point was found at which the posterior has a finite density and gradient, at the chain's start or "
    "elsewhere. Check that the priors and any numbers that fix parameters suit the data's units, or pass "
    "initvals=."
)


def _between(anchor: State, start: State, share: float) -> State:
    if not share:  # The start may hold infinities.
        return anchor
    effects = [fixed + share * (own - fixed) for fixed, own in zip(anchor[1], start[1], strict=True)]
    return anchor[0] + share * (start[0] - anchor[0]), effects


def _tries(density: Density, start: State, anchor: State, rng: np.random.Generator) -> Iterator[State]:
    def log_density(share: float) -> float:
        return density.at(density.reach(*_between(anchor, start, share)))[0]

    share = tolerable_share(log_density, density.position.size)
    yield _between(anchor, start, share)
    if share:
        yield anchor
    for jitter in _JITTERS:
        yield anchor[0] + jitter * rng.standard_normal(anchor[0].size), anchor[1]


def best_mode(
    new_density: Callable[[], Density], start: State, anchor: State, rng: np.random.Generator
) -> tuple[Density, Mode]:
    """The first search that reaches a mode, or else the one that gets highest, with its own density.

    The first sets out from `start`, or from nearer the `anchor` if `start` is far below. The others set out
    from the anchor and from around it.
    """
    found = []
    for state in _tries(new_density(), start, anchor, rng):
        density = new_density()
        with suppress(np.linalg.LinAlgError):
            mode = find_mode(density, density.reach(*state), rng)
            if mode.is_reached:
                return density, mode
            found.append((density, mode))
    if not any(mode.value > -np.inf for _, mode in found):
        raise ValueError(NO_START)
    return max(found, key=lambda each: each[1].value)


def is_sound(nuts: Nuts) -> bool:
    return bool(np.isfinite(nuts.point.log_density) and np.isfinite(nuts.point.phase).all())


def start_near(nuts: Nuts, mode: Mode, position: Floats) -> None:
    """Between the mode and the position, so that chains still start apart, and with typical effects."""
    dense = len(mode.root)
    away = (position - mode.position)[:dense]
    distance = np.sqrt(np.mean(np.linalg.solve(mode.root, away) ** 2))
    away = away * min(1.0, _FURTHEST / distance) if np.isfinite(distance) else np.zeros(dense)
    away = np.append(away, nuts.rng.standard_normal(position.size - dense) - mode.position[dense:])
    for share in SHARES:
        nuts.start(mode.position + share * away)
        if is_sound(nuts) and nuts.point.log_density > mode.value - DEEPEST_FALL * position.size:
            return
    if not is_sound(nuts):
        raise ValueError(NO_START)
