"""The paths at which earlier releases had modules, which still import."""

import sys
from importlib import import_module

_DIAGNOSTICS = "censoring checks integrated loo ordinates predictive_loss replicates residuals turnbull"
_GROUPED = {
    "kernels.laws": (
        "baselines blends fixed_rule generalised incomplete_gamma likelihoods mixture roles standard"
    ),
    "kernels.gibbs": "covariance densities interweaving jumps linear moves rows sketch",
    "kernels.penalized_mixture": "marginal penalized series trajectories",
    "kernels.hamiltonian": "leapfrog predictors standardising tape",
    "formula.text": "syntax terms parameters r_notation",
    "formula.times": "surv response subjects weights",
    "distributions.parameters": "covariance log_gamma zero_mean_normal transforms slots",
    "distributions.predictive": "time_laws row_laws paths",
}
MOVED = {
    "arguments": "support.arguments",
    "posterior.simulate": "posterior.simulation.simulate",
    "compat": "support.compat",
    "describe": "specification.describe",
    "fitting.causes": "fitting.slow_mixing",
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
    **{
        f"{folder.partition('.')[0]}.{name}": f"{folder}.{name}"
        for folder, names in _GROUPED.items()
        for name in names.split()
    },
}


def keep_released_paths() -> None:
    for old, new in MOVED.items():
        parent, _, name = f"pymc_aft.{old}".rpartition(".")
        module = import_module(f"pymc_aft.{new}")
        sys.modules[f"{parent}.{name}"] = module
        setattr(import_module(parent), name, module)
