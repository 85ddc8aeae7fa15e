"""Where chains start: scattered around the quick fit, or at the end of an earlier fit."""

from typing import Any

import numpy as np
import pymc as pm
import xarray as xr
from pymc.initial_point import make_initial_point_fn
from pymc.logprob.transforms import LogTransform
from pymc.model.transform.conditioning import remove_value_transforms

from pymc_aft.specification import Specification
from pymc_aft.support.retreat import tolerable_share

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


@np.errstate(all="ignore")
def tolerable_starts(starts: Starts, model: pm.Model) -> Starts:
    """Each start, moved toward the priors' centres if its density is far below theirs.

    Scattered coefficients of collinear or long-tailed covariates can put a row far up an exponential wall,
    from which PyMC's NUTS does not come down.
    """
    model = remove_value_transforms(model)
    log_density = model.compile_logp(mode="FAST_COMPILE")
    centres = model.initial_point(0)
    size = sum(np.size(each) for each in centres.values())
    continuous = [each.name for each in model.free_RVs if each.dtype == "float64"]

    def tolerable(start: dict[str, Any]) -> dict[str, Any]:
        point = make_initial_point_fn(model=model, overrides=start)(0)

        def moved(share: float) -> dict[str, Any]:
            names = (name for name in continuous if name in start)
            return {name: np.asarray(centres[name] + share * (start[name] - centres[name])) for name in names}

        share = tolerable_share(lambda share: log_density(point | moved(share)), size)
        return start if share == 1 else start | moved(share)

    return [tolerable(start) for start in starts]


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
