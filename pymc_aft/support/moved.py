"""The paths at which release 0.1.0 had the modules that its manual names, which still import."""

import sys
from importlib import import_module

_DIAGNOSTICS = "censoring checks integrated loo ordinates predictive_loss replicates residuals turnbull"
MOVED = {
    "arguments": "support.arguments",
    "compat": "support.compat",
    "describe": "specification.describe",
    "formula.messages": "support.messages",
    "guess": "families.pilot_fit",
    "memory": "support.memory",
    "part": "specification.part",
    "penalized_basis": "families.penalized_basis",
    "scope": "families.scope",
    "steps.workers": "support.workers",
    **{f"posterior.{name}": f"diagnostics.{name}" for name in _DIAGNOSTICS.split()},
    # What a family's `error_sampler` is built from.
    **{f"steps.{name}": f"samplers.{name}" for name in ("densities", "errors", "regression")},
}


def keep_released_paths() -> None:
    for old, new in MOVED.items():
        parent, _, name = f"pymc_aft.{old}".rpartition(".")
        module = import_module(f"pymc_aft.{new}")
        sys.modules[f"{parent}.{name}"] = module
        setattr(import_module(parent), name, module)
