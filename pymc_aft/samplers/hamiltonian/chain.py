"""One chain of the compiled Hamiltonian sampler, from its start through tuning to its draws."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from pymc_aft.samplers.hamiltonian.density import Density
from pymc_aft.samplers.hamiltonian.mode import find_mode
from pymc_aft.samplers.hamiltonian.nuts import DEEPEST, Nuts
from pymc_aft.samplers.hamiltonian.target import Target
from pymc_aft.samplers.hamiltonian.tuning import TARGET_ACCEPT, Tuning
from pymc_aft.support.arrays import Floats
from pymc_aft.support.workers import Workers

_FIRST_STEP = 0.4
_FURTHEST = 2.0  # A chain that is tuned starts within this many sds of its mode, in root mean square.


class Settings(NamedTuple):
    tune: int
    target_accept: float = TARGET_ACCEPT
    max_treedepth: int = DEEPEST
    sweeps: int | None = None  # of a mixture's moves in a draw
    threads: int = 1


class HamiltonianChain:
    """`values` are the natural values at which it starts."""

    @np.errstate(all="ignore")  # A trial point may overflow on its way to being refused.
    def __init__(
        self, target: Target, settings: Settings, values: Mapping[str, Any], rng: np.random.Generator
    ) -> None:
        workers = Workers(settings.threads)
        self.settings, self.jumps = settings, target.jumps
        self.density = density = Density(target, workers)
        if self.jumps:
            self.jumps.start(values, rng, workers)
        state = density.read(values, *([self.jumps.publish(density.program.values)] if self.jumps else []))
        self.nuts = nuts = Nuts(density, rng, settings.max_treedepth)
        mode, nuts.root = find_mode(density, density.reach(*state))
        nuts.centre, nuts.step = mode[: target.dense].copy(), _FIRST_STEP
        position = density.reach(*state)
        nuts.start(self._drawn_in(position, mode, rng) if settings.tune else position)
        self.tuning = Tuning(nuts, settings.tune, settings.target_accept)

    def _drawn_in(self, position: Floats, mode: Floats, rng: np.random.Generator) -> Floats:
        """On the line from the mode to the start, so that chains still start apart, with typical effects."""
        dense = len(self.nuts.root)
        away = (position - mode)[:dense]
        distance = np.sqrt(np.mean(np.linalg.solve(self.nuts.root, away) ** 2))
        effects = rng.standard_normal(position.size - dense)
        return np.append(mode[:dense] + away * min(1.0, _FURTHEST / distance), effects)

    def draw(self, tuning: bool) -> tuple[dict[str, Any], dict[str, Any]]:
        """The next natural values, and their statistics."""
        statistics = self.nuts.transition()
        if tuning and self.tuning.drawn < self.settings.tune:
            with np.errstate(all="ignore"):
                self.tuning.record(statistics["acceptance_rate"])
        values = self.density.values()
        if self.jumps:
            density, tape = self.density, self.density.program.values
            coordinates, effects = density.state()
            self.jumps.update(tape, coordinates[-1], density.likelihood.predictors()[0], self.settings.sweeps)
            coordinates[-1] = self.jumps.publish(tape)
            self.nuts.start(density.reach(coordinates, effects))
            values |= self.jumps.values()
            statistics |= self.jumps.chain.acceptance()
        return values, statistics


def load_kernels(target: Target, values: Mapping[str, Any]) -> None:
    """Binding a kernel loads it, or compiles it."""
    rng = np.random.default_rng(0)
    if target.jumps:
        HamiltonianChain(target, Settings(tune=0, sweeps=1), values, rng).draw(tuning=False)
    else:
        Nuts(Density(target, Workers()), rng)
