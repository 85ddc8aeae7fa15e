"""What makes the draws: the choice of an engine, and each one's settings for `pm.sample`."""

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
from pymc_aft.posterior.provenance import stamped
from pymc_aft.samplers.regression import NotConjugateError
from pymc_aft.samplers.sweep import Sweep
from pymc_aft.specification import Specification
from pymc_aft.steps import BlockedGibbs, ReversibleJump
from pymc_aft.support.arrays import Integers
from pymc_aft.support.compat import PYMC_6
from pymc_aft.support.messages import suggest

_LOG = logging.getLogger("pymc.pymc_aft")
_DENSE_UP_TO = 40  # NUTS learns a full mass matrix in so many dimensions or fewer.
_TARGET_ACCEPT = 0.95  # Above PyMC's 0.8, because the scale of effects makes a funnel.
_FOR_NUTS = {*NUTS_KEYWORDS, "nuts", "nuts_sampler_kwargs"}
_FOR_STARTING_NUTS = {"init", "n_init", "jitter_max_retries"}

Options = dict[str, Any]  # keywords of `pm.sample`


@dataclass(frozen=True)
class Run:
    """The size of a fit, with every default filled in."""

    draws: int
    tune: int
    chains: int
    cores: int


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


def choose_engine(specification: Specification, full: pm.Model, request: Request, options: Options) -> Engine:
    if request.sampler != "nuts":
        try:
            return Gibbs(full, specification.sweep_order, request, False, specification.sweep(request.jumps))
        except NotConjugateError as reason:
            if request.sampler == "gibbs":
                raise ValueError(
                    f"sampler='gibbs' cannot fit this model: {reason}. Use sampler='nuts' or 'auto'."
                ) from None
    collapsed = specification.can_collapse
    model = stamped(specification.build(collapsed=True), specification) if collapsed else full
    kind = ExternalNuts if is_external(options) else Nuts
    return kind(model, np.arange(len(specification.bounds)), request, collapsed)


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
            "sweeps= counts sweeps of the Gibbs sampler or of the mixture's moves, "
            "and this fit is by NUTS alone."
        )


@dataclass(frozen=True)
class Gibbs(Engine):
    """The compiled, blocked Gibbs sampler."""

    sweep: Sweep
    default_tune = 300

    def prepare(self, run: Run, starts: Starts, options: Options) -> Options:
        _refuse_nuts_options(
            options, "and this model is fitted by Gibbs sampling. Leave it out, or pass sampler='nuts'."
        )
        model = remove_value_transforms(self.model)
        threads = max(1, run.cores // run.chains)
        step = BlockedGibbs(
            model=model, sweep=self.sweep, tune=run.tune, sweeps=self.request.sweeps, threads=threads
        )
        self._load_kernels(model, starts[0])
        defaults = {"step": step, "blas_cores": min(run.cores, run.chains)}
        return defaults | options | {"model": model, "initvals": starts}

    def _load_kernels(self, model: pm.Model, start: dict[str, Any]) -> None:
        """One throwaway draw loads them once, before the chains part ways."""
        if not is_compiled(impute):
            _LOG.warning("Compiling the sampler. This takes about a minute, once after installing.")
        point = pm.initial_point.make_initial_point_fn(model=model, overrides=start)(0)
        BlockedGibbs(model=model, sweep=self.sweep, tune=1, sweeps=1, rng=0).step(point)

    @contextmanager
    def running(self) -> Iterator[None]:
        # The sampler's matrices are small, and forked chains would each inherit every BLAS thread.
        with threadpool_limits(1), warnings.catch_warnings():
            # PyTensor does none of this sampler's linear algebra.
            warnings.filterwarnings("ignore", "PyTensor could not link to a BLAS")
            yield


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
    for group in ("nuts", "nuts_sampler_kwargs"):
        for name, value in (options.get(group) or {}).items():
            if name not in NUTS_KEYWORDS:
                raise ValueError(f"NUTS has no option {name!r}.{suggest(name, sorted(NUTS_KEYWORDS))}")
            if name in nuts:
                raise ValueError(f"{name} is given twice. Leave it out of {group}=.")
            nuts[name] = value
    if "step" not in options:
        nuts.setdefault("step_rand", _ignore_overflow)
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
        return defaults | _gathered(options if "step" in options else _with_target(options))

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
