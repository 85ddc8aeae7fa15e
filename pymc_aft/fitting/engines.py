"""What makes the draws: each engine's settings for `pm.sample`."""

import logging
import warnings
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pymc as pm
from pymc.model.transform.conditioning import remove_value_transforms
from threadpoolctl import threadpool_limits

from pymc_aft.distributions.slots import is_marked
from pymc_aft.fitting.request import NUTS_KEYWORDS, Request
from pymc_aft.fitting.starts import Starts
from pymc_aft.kernels.compiler import is_compiled
from pymc_aft.kernels.rows import impute
from pymc_aft.samplers.hamiltonian.chain import Settings, load_kernels
from pymc_aft.samplers.hamiltonian.target import Target
from pymc_aft.samplers.sweep import Sweep
from pymc_aft.steps import BlockedGibbs, CompiledNUTS, ReversibleJump
from pymc_aft.support.arguments import require_integer
from pymc_aft.support.arrays import Integers
from pymc_aft.support.compat import PYMC_6
from pymc_aft.support.messages import suggest

_LOG = logging.getLogger("pymc.pymc_aft")
_DENSE_UP_TO = 40  # NUTS learns a full mass matrix in so many dimensions or fewer.
_TARGET_ACCEPT = 0.95  # Above PyMC's 0.8, because the scale of effects makes a funnel.
_GROUPS = ("nuts", "nuts_sampler_kwargs")  # keywords that hold NUTS's options
_FOR_NUTS = {*NUTS_KEYWORDS, *_GROUPS}
_FOR_COMPILED = {"target_accept", "max_treedepth"}
_FOR_STARTING_NUTS = {"init", "n_init", "jitter_max_retries"}

Options = dict[str, Any]  # keywords of `pm.sample`


@dataclass(frozen=True)
class Run:
    """The size of a fit, with every default filled in."""

    draws: int
    tune: int
    chains: int
    cores: int

    @property
    def threads(self) -> int:
        """Within each chain."""
        return max(1, self.cores // self.chains)


@dataclass(frozen=True)
class Engine(ABC):
    """A way to sample `model`, whose step methods hold the user's rows in the given `order`."""

    model: pm.Model
    order: Integers
    request: Request
    collapsed: bool  # whether `model` has the effects integrated out

    default_tune: ClassVar[int]

    @abstractmethod
    def prepare(self, run: Run, starts: Starts, options: Options) -> Options:
        """The user's options, checked, with `model` and the engine's own added and `starts` as `initvals`."""

    @abstractmethod
    def running(self) -> AbstractContextManager[Any]:
        """What holds while it samples."""


def is_external(options: Options) -> bool:
    """Whether another package samples, so that there are no step methods, traces or callbacks."""
    return options.get("nuts_sampler") not in (None, "pymc")


def _refuse_nuts_options(options: Options, reason: str) -> None:
    if "step" in options:  # The user's own steps may leave variables to NUTS.
        return
    for name in options:
        if name in _FOR_NUTS or (name == "nuts_sampler" and is_external(options)):
            raise ValueError(f"{name}= is an option of NUTS, {reason}")
        if name in _FOR_STARTING_NUTS:
            warnings.warn(f"{name}= has no effect: it is an option of NUTS, {reason}", stacklevel=5)


def _refuse_sweeps(request: Request) -> None:
    if request.sweeps is not None:
        raise ValueError(
            "sweeps= counts sweeps of the compiled samplers or of the mixture's moves, "
            "and this fit is by NUTS alone, on the graph."
        )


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
        model, options = remove_value_transforms(self.model), dict(options)
        step = self.step(model, run, options)
        if not is_compiled(self.first_kernel):
            _LOG.warning("Compiling the sampler. This takes up to a minute, once after installing.")
        self.load_kernels(model, pm.initial_point.make_initial_point_fn(model=model, overrides=starts[0])(0))
        defaults = {"step": step, "blas_cores": min(run.cores, run.chains)}
        return defaults | options | {"model": model, "initvals": starts}

    @abstractmethod
    def load_kernels(self, model: pm.Model, point: dict[str, Any]) -> None:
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

    def step(self, model: pm.Model, run: Run, options: Options) -> BlockedGibbs:
        _refuse_nuts_options(
            options, "and this model is fitted by Gibbs sampling. Leave it out, or pass sampler='nuts'."
        )
        return BlockedGibbs(
            model=model, sweep=self.sweep, tune=run.tune, sweeps=self.request.sweeps, threads=run.threads
        )

    def load_kernels(self, model: pm.Model, point: dict[str, Any]) -> None:
        BlockedGibbs(model=model, sweep=self.sweep, tune=1, sweeps=1, rng=0).step(point)


def only_for_pymc(options: Options) -> list[str]:
    """The options that ask for PyMC's NUTS, or another package's, and not for the compiled one."""
    given = [*options, *(name for group in _GROUPS for name in options.get(group) or ())]
    theirs = {*NUTS_KEYWORDS, *_FOR_STARTING_NUTS, "step", "nuts_sampler"} - _FOR_COMPILED
    return [name for name in given if name not in _FOR_COMPILED and (name in theirs or name not in options)]


@dataclass(frozen=True)
class Compiled(OwnStep):
    """The compiled Hamiltonian sampler."""

    target: Target
    default_tune = 200
    first_kernel = property(lambda self: self.target.rows.function)

    def step(self, model: pm.Model, run: Run, options: Options) -> CompiledNUTS:
        own = _gathered(options).get("nuts", {})
        for name in _FOR_NUTS:
            options.pop(name, None)
        if not 0 < own.get("target_accept", 0.5) < 1:
            raise ValueError(f"target_accept must lie between 0 and 1, not {own['target_accept']!r}.")
        require_integer("max_treedepth", own.get("max_treedepth", 1), 1)
        settings = Settings(run.tune, sweeps=self.request.sweeps, threads=run.threads, **own)
        return CompiledNUTS(model=model, target=self.target, settings=settings)

    def load_kernels(self, model: pm.Model, point: dict[str, Any]) -> None:
        load_kernels(self.target, point)


def _ignore_overflow(step_size: float, rng: Any) -> float:
    """NUTS's hook before each trajectory, which reaches spawned processes as no context of ours does.

    A trajectory whose energy overflows is refused and counted as a divergence, so NumPy need not warn.
    """
    np.seterr(all="ignore")
    return step_size


def _with_target(options: Options) -> Options:
    """Our acceptance rate, unless the user sets up NUTS themselves."""
    own = {"target_accept", "nuts"} | ({"nuts_sampler_kwargs"} if PYMC_6 else set())
    return options if own & set(options) else {"target_accept": _TARGET_ACCEPT, **options}


def _gathered(options: Options) -> Options:
    """The options with all of NUTS's in `nuts=`, the one place where PyMC reads them beside other steps."""
    nuts = {name: value for name, value in options.items() if name in NUTS_KEYWORDS}
    for group in _GROUPS:
        for name, value in (options.get(group) or {}).items():
            if name not in NUTS_KEYWORDS:
                raise ValueError(f"NUTS has no option {name!r}.{suggest(name, sorted(NUTS_KEYWORDS))}")
            if name in nuts:
                raise ValueError(f"{name} is given twice. Leave it out of {group}=.")
            nuts[name] = value
    rest = {name: value for name, value in options.items() if name not in _FOR_NUTS}
    return rest | {"nuts": nuts} if nuts else rest


@dataclass(frozen=True)
class Nuts(Engine):
    """PyMC's NUTS, beside `ReversibleJump` if there is a mixture."""

    default_tune = 1000

    def prepare(self, run: Run, starts: Starts, options: Options) -> Options:
        options = options | {"model": self.model, "initvals": starts}
        if any(map(is_marked, self.model.free_RVs)):
            step = ReversibleJump(model=self.model, sweeps=self.request.sweeps, jumps=self.request.jumps)
            defaults: Options = {"step": [step]}
            if len(step.vars) == len(self.model.free_RVs):
                _refuse_nuts_options(options, "and the mixture's moves leave it nothing here. Leave it out.")
                return defaults | options
        else:
            _refuse_sweeps(self.request)
            shapes = (each.type.shape for each in self.model.free_RVs)
            size = sum(np.prod([length or _DENSE_UP_TO for length in shape]) for shape in shapes)
            defaults = {
                "init": "adapt_full" if size <= _DENSE_UP_TO else "adapt_diag",
                "nuts_sampler": "pymc",
            }
        if "step" in options:
            return defaults | _gathered(options)
        options = _gathered(_with_target(options))
        return defaults | options | {"nuts": {"step_rand": _ignore_overflow} | options.get("nuts", {})}

    def running(self) -> AbstractContextManager[Any]:
        return np.errstate()  # It undoes `_ignore_overflow` in this process.


@dataclass(frozen=True)
class ExternalNuts(Nuts):
    """The NUTS of the package that `nuts_sampler=` names."""

    def prepare(self, run: Run, starts: Starts, options: Options) -> Options:
        _refuse_sweeps(self.request)
        name = options["nuts_sampler"]
        group = "nuts" if PYMC_6 else "nuts_sampler_kwargs"
        given = {*options, *(() if PYMC_6 else options.get("nuts", ()))}
        if unread := sorted(given & (NUTS_KEYWORDS | {"callback", "trace"}) - {"target_accept"}):
            raise ValueError(
                f"nuts_sampler={name!r} does not take {unread[0]}=. Pass its own options in {group}={{...}}."
            )
        own: Options = {"model": self.model, "initvals": starts}
        if name == "nutpie":
            if options.get("initvals") and not (PYMC_6 and isinstance(options["initvals"], Mapping)):
                raise ValueError(
                    "nutpie scatters all chains around one point, which PyMC hands it only from version 6. "
                    "Give one mapping as initvals= there, or leave out nuts_sampler=."
                )
            own["initvals"] = starts[0] if PYMC_6 else None
        return _with_target(options) | own
