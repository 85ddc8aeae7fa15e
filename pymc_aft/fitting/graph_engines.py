"""The engines that run another package's NUTS on the model's graph."""

from collections.abc import Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
from pytensor.graph.traversal import ancestors

from pymc_aft.distributions.parameters.slots import is_marked
from pymc_aft.fitting.engines import Engine, Options, Run
from pymc_aft.fitting.nuts_options import WITHOUT_JAX, gathered, refuse_nuts_options
from pymc_aft.fitting.request import NUTS_KEYWORDS, Request
from pymc_aft.fitting.starts import Starts, tolerable_starts
from pymc_aft.steps import ReversibleJump
from pymc_aft.support.compat import PYMC_6

_DENSE_UP_TO = 40  # NUTS learns a full mass matrix in so many dimensions or fewer.
_TARGET_ACCEPT = 0.95  # Above PyMC's 0.8, because the scale of effects makes a funnel.


def _refuse_sweeps(request: Request) -> None:
    if request.sweeps is not None:
        raise ValueError(
            "sweeps= counts sweeps of the compiled samplers or of the mixture's moves, "
            "and this fit is by NUTS alone, on the graph."
        )


def _refuse_jax(model: pm.Model) -> None:
    """Said before PyMC asks the user to install JAX."""
    nodes = (each.owner for each in ancestors([model.logp()]) if each.owner)
    if any(type(getattr(node.op, "core_op", node.op)).__module__.startswith("pymc_aft") for node in nodes):
        raise ValueError(WITHOUT_JAX)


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


@dataclass(frozen=True)
class GraphNuts(Engine):
    """PyMC's NUTS, beside `ReversibleJump` if there is a mixture."""

    default_tune = 1000

    def vetted(self, starts: Starts) -> Starts:
        return tolerable_starts(starts, self.model)

    def prepare(self, run: Run, starts: Starts, options: Options) -> Options:
        options = options | {"model": self.model, "initvals": starts}
        if any(map(is_marked, self.model.free_RVs)):
            step = ReversibleJump(model=self.model, sweeps=self.request.sweeps, jumps=self.request.jumps)
            defaults: Options = {"step": [step]}
            if len(step.vars) == len(self.model.free_RVs):
                refuse_nuts_options(options, "and the mixture's moves leave it nothing here. Leave it out.")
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
            return defaults | gathered(options)
        options = gathered(_with_target(options))
        return defaults | options | {"nuts": {"step_rand": _ignore_overflow} | options.get("nuts", {})}

    def running(self) -> AbstractContextManager[Any]:
        return np.errstate()  # It undoes `_ignore_overflow` in this process.


@dataclass(frozen=True)
class ExternalNuts(GraphNuts):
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
        if name in ("numpyro", "blackjax"):
            _refuse_jax(self.model)
        own: Options = {"model": self.model, "initvals": starts}
        if name == "nutpie":
            if options.get("initvals") and not (PYMC_6 and isinstance(options["initvals"], Mapping)):
                raise ValueError(
                    "nutpie scatters all chains around one point, which PyMC hands it only from version 6. "
                    "Give one mapping as initvals= there, or leave out nuts_sampler=."
                )
            own["initvals"] = starts[0] if PYMC_6 else None
        return _with_target(options) | own
