"""The engines that run the package's own step methods."""

import logging
import warnings
from abc import abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import pymc as pm
import xarray as xr
from pymc.model.transform.conditioning import remove_value_transforms
from threadpoolctl import threadpool_limits

from pymc_aft.fitting.engines import Engine, Options, Run
from pymc_aft.fitting.nuts_options import FOR_NUTS, gathered, refuse_nuts_options
from pymc_aft.fitting.starts import Starts
from pymc_aft.kernels.compiler import is_compiled
from pymc_aft.kernels.gibbs.rows import impute
from pymc_aft.samplers.hamiltonian.chain import Settings, load_kernels
from pymc_aft.samplers.hamiltonian.target import Target
from pymc_aft.samplers.hamiltonian.tuning import affordable_trajectories
from pymc_aft.samplers.pace import affordable_sweeps
from pymc_aft.samplers.sweep import Sweep
from pymc_aft.specification import Specification
from pymc_aft.steps import BlockedGibbs, CompiledNUTS
from pymc_aft.support.arguments import require_integer

_LOG = logging.getLogger("pymc.pymc_aft")


def _completed(start: dict[str, Any], model: pm.Model) -> dict[str, Any]:
    return pm.initial_point.make_initial_point_fn(model=model, overrides=start)(0)


@dataclass(frozen=True)
class OwnStep(Engine):
    """One of the package's compiled step methods, which updates every variable on its natural scale."""

    @abstractmethod
    def step(self, model: pm.Model, run: Run, options: Options) -> Any:
        """It takes its own options out of `options`."""

    @property
    @abstractmethod
    def first_kernel(self) -> Any:
        """One that is compiled if the step has ever run."""

    def prepare(self, run: Run, starts: Starts, options: Options) -> Options:
        model = remove_value_transforms(self.model)
        options = dict(options)
        step = self.step(model, run, options)
        if not is_compiled(self.first_kernel):
            _LOG.warning("Compiling the sampler. This takes up to a minute, once after installing.")
        self.load_kernels(model, step, starts[0])
        defaults = {"step": step, "blas_cores": min(run.cores, run.chains)}
        return defaults | options | {"model": model, "initvals": starts}

    @abstractmethod
    def load_kernels(self, model: pm.Model, step: Any, start: dict[str, Any]) -> None:
        """Once, before the chains part ways."""

    @contextmanager
    def running(self) -> Iterator[None]:
        # The sampler's matrices are small, and forked chains would each inherit every BLAS thread.
        with threadpool_limits(1), warnings.catch_warnings():
            # PyTensor does none of this sampler's linear algebra.
            warnings.filterwarnings("ignore", "PyTensor could not link to a BLAS")
            yield


@dataclass(frozen=True)
class Gibbs(OwnStep):
    """The compiled, blocked Gibbs sampler."""

    sweep: Sweep
    default_tune = 300
    first_kernel = property(lambda self: impute)

    def affordable_sweeps(self, specification: Specification, statistics: xr.Dataset) -> int:
        return affordable_sweeps(len(specification.bounds)) if self.sweep.starts_lean else 0

    def step(self, model: pm.Model, run: Run, options: Options) -> BlockedGibbs:
        refuse_nuts_options(
            options, "and this model is fitted by Gibbs sampling. Leave it out, or pass sampler='nuts'."
        )
        return BlockedGibbs(
            model=model, sweep=self.sweep, tune=run.tune, sweeps=self.request.sweeps, threads=run.threads
        )

    def load_kernels(self, model: pm.Model, step: BlockedGibbs, start: dict[str, Any]) -> None:
        BlockedGibbs(model=model, sweep=self.sweep, tune=1, sweeps=1, rng=0).step(_completed(start, model))


@dataclass(frozen=True)
class Compiled(OwnStep):
    """The compiled Hamiltonian sampler."""

    target: Target
    default_tune = 200
    first_kernel = property(lambda self: self.target.rows.function)

    def affordable_sweeps(self, specification: Specification, statistics: xr.Dataset) -> int:
        """Without a mixture or effects, slow chains mean an unidentified model, and length seldom helps."""
        rows = len(specification.bounds)
        if self.target.jumps:
            return affordable_sweeps(rows)
        gradients = float(statistics["n_steps"].sum() / statistics["sweeps"].sum())
        return affordable_trajectories(rows, max(gradients, 1.0)) if specification.effects else 0

    def step(self, model: pm.Model, run: Run, options: Options) -> CompiledNUTS:
        own = gathered(options).get("nuts", {})
        for name in FOR_NUTS:
            options.pop(name, None)
        if not 0 < own.get("target_accept", 0.5) < 1:
            raise ValueError(f"target_accept must lie between 0 and 1, not {own['target_accept']!r}.")
        require_integer("max_treedepth", own.get("max_treedepth", 1), 1)
        settings = Settings(run.tune, sweeps=self.request.sweeps, threads=run.threads, **own)
        return CompiledNUTS(model=model, target=self.target, settings=settings)

    def load_kernels(self, model: pm.Model, step: CompiledNUTS, start: dict[str, Any]) -> None:
        needs_start = self.target.jumps or self.target.missing
        load_kernels(self.target, _completed(start, model) if needs_start else step.anchor, step.anchor)
