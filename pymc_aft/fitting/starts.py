"""Where chains start: scattered around the quick fit, or at the end of an earlier fit."""

from typing import Any

import numpy as np
import pymc as pm
import xarray as xr
from pymc.logprob.transforms import LogTransform

from pymc_aft.specification import Specification

Starts = list[dict[str, Any]]  # for each chain, natural values of free variables by name


def _is_allowed(model: pm.Model, variable: Any, value: np.ndarray) -> bool:
    """Whether the user's prior has this value in its support."""
    transform = model.rvs_to_transforms[variable]
    if transform is None or type(transform).__module__.startswith("pymc_aft"):
        return True
    if isinstance(transform, LogTransform):
        return bool((value > 0).all())
    with np.errstate(all="ignore"):
        return bool(
            np.isfinite(transform.forward(value, *variable.owner.inputs).eval(mode="FAST_COMPILE")).all()
        )


def scattered_starts(
    specification: Specification, model: pm.Model, chains: int, rng: np.random.Generator
) -> Starts:
    free = {variable.name: variable for variable in model.free_RVs}
    starts = []
    for _ in range(chains):
        start = specification.start(rng)
        values = {name: np.asarray(value, free[name].dtype) for name, value in start.items() if name in free}
        starts.append(
            {name: value for name, value in values.items() if _is_allowed(model, free[name], value)}
        )
    return starts


def last_draws(model: pm.Model, posterior: xr.Dataset, optional: list[str]) -> Starts:
    """The end of each chain. Variables in `optional` need not have been stored."""
    names = [variable.name for variable in model.free_RVs]
    if missing := [name for name in names if name not in posterior and name not in optional]:
        raise ValueError(f"resume= needs a fit of this very model, but it has no {', '.join(missing)}.")
    last = posterior.isel(draw=-1)
    return [
        {name: last[name].values[chain] for name in names if name in last}
        for chain in range(last.sizes["chain"])
    ]
