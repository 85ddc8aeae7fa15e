"""One chain of the compiled Hamiltonian sampler, from its start through tuning to its draws."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from pymc_aft.samplers.hamiltonian.density import Density
from pymc_aft.samplers.hamiltonian.nuts import DEEPEST, Nuts
from pymc_aft.samplers.hamiltonian.starting import best_mode, is_sound, start_near
from pymc_aft.samplers.hamiltonian.target import Target
from pymc_aft.samplers.hamiltonian.tuning import TARGET_ACCEPT, Tuning
from pymc_aft.samplers.terms.missing import MissingBetweenTrajectories
from pymc_aft.support.workers import Workers

_FIRST_STEP = 0.4  # Tuning mostly ends between half and three times this.


class Settings(NamedTuple):
    tune: int
    target_accept: float = TARGET_ACCEPT
    max_treedepth: int = DEEPEST
    sweeps: int | None = None  # in a draw: of a mixture's moves if there is one, or else trajectories
    threads: int = 1


class HamiltonianChain:
    """`values` are the natural values at which it starts.

    Should they be hopeless it falls back on the `anchor`: other natural values, such as the priors' centres.
    """

    @np.errstate(all="ignore")  # A trial point may overflow on its way to being refused.
    def __init__(
        self,
        target: Target,
        settings: Settings,
        values: Mapping[str, Any],
        rng: np.random.Generator,
        anchor: Mapping[str, Any] | None = None,
    ) -> None:
        workers = Workers(settings.threads)
        self.settings, self.jumps, self.rng = settings, target.jumps, rng
        if self.jumps:
            self.jumps.start(values, rng, workers)

        def new_density() -> Density:
            density = Density(target, workers)
            if self.jumps:
                self.jumps.publish(density.program.values)
            return density

        reader = new_density()
        self.imputer = target.missing and MissingBetweenTrajectories(target.missing, values, rng, reader)
        levels = self.jumps.publish(reader.program.values) if self.jumps else []
        start = reader.read(values, *levels)
        self.density, mode = best_mode(new_density, start, reader.read(anchor or values, *levels), rng)
        self.nuts = nuts = Nuts(self.density, rng, settings.max_treedepth)
        nuts.root = mode.root
        nuts.centre = mode.position[: target.dense].copy()
        nuts.step = _FIRST_STEP
        position = self.density.reach(*start)
        nuts.start(position)
        if settings.tune or not is_sound(nuts):
            start_near(nuts, mode, position)
        self.tuning = Tuning(nuts, settings.tune, settings.target_accept)

    def _between(self, sweeps: int, tuning: bool) -> None:
        """The moves of all that a trajectory holds fixed."""
        density, jumps = self.density, self.jumps
        if self.imputer:
            self.imputer.update(density)
        if not jumps:
            if self.imputer:
                self.nuts.start(density.position.copy())
            return
        coordinates, effects = density.state()
        levels = coordinates[-len(jumps.mixtures) :]
        jumps.update(density, levels, sweeps, tuning)
        levels[:] = jumps.publish(density.program.values)
        self.nuts.start(density.reach(coordinates, effects))

    def draw(self, tuning: bool) -> tuple[dict[str, Any], dict[str, Any]]:
        """The next natural values, and their statistics: the last trajectory's, but for what is counted.

        A mixture's sweeps are shared out among as many trajectories as give each no more than is usual.
        """
        jumps, density = self.jumps, self.density
        each = jumps.usual_sweeps if jumps else 1
        sweeps = self.settings.sweeps or each * self.tuning.sweeps
        count = math.ceil(sweeps / each)
        shares = [(sweeps + turn) // count for turn in range(count)]
        tuning = tuning and self.tuning.drawn < self.settings.tune
        statistics = self.nuts.transition()
        for share in shares[:-1]:
            self._between(share, tuning)
            earlier = statistics
            statistics = self.nuts.transition()
            for name in ("diverging", "reached_max_treedepth"):
                statistics[name] |= earlier[name]
            statistics["n_steps"] += earlier["n_steps"]
        statistics["sweeps"] = sweeps
        if tuning:
            with np.errstate(all="ignore"):
                self.tuning.record(statistics["acceptance_rate"], statistics["n_steps"])
        values = density.values()
        if density.frailties:
            values[density.frailties.name] = density.frailties.draw(self.rng)
        self._between(shares[-1], tuning)
        values |= self.imputer.chain.values() if self.imputer else {}
        return (values | jumps.values(), statistics | jumps.statistics()) if jumps else (values, statistics)


def load_kernels(target: Target, values: Mapping[str, Any], anchor: Mapping[str, Any]) -> None:
    """Binding a kernel loads it, or compiles it."""
    rng = np.random.default_rng(0)
    if target.jumps or target.missing:
        HamiltonianChain(target, Settings(tune=0, sweeps=1), values, rng, anchor).draw(tuning=False)
    else:
        Nuts(Density(target, Workers()), rng)
