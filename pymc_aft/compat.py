"""Everything that differs between PyMC 5 with ArviZ 0.x and PyMC 6 with ArviZ 1.x."""

from collections.abc import Callable, Mapping
from importlib.metadata import version
from typing import Any

import numpy as np
import xarray as xr

InferenceData = Any  # arviz.InferenceData under ArviZ 0.x, xarray.DataTree from 1.0

ARVIZ_1 = not version("arviz").startswith("0.")
PYTENSOR_3 = not version("pytensor").startswith("2.")


def reverse_mode(op: type) -> type:
    """Give an Op's `_pull_back` the name under which this PyTensor looks for gradients."""
    setattr(op, "pullback" if PYTENSOR_3 else "L_op", op._pull_back)  # type: ignore[attr-defined]
    return op


def register_numba(op: type, digest: str) -> Callable[[Callable[..., Any]], None]:
    """Register an Op's Numba implementation, cached on disk until `digest` changes."""
    from pytensor.link.numba.dispatch.basic import register_funcify_and_cache_key

    def register(build: Callable[..., Any]) -> None:
        @register_funcify_and_cache_key(op)
        def dispatch(instance: Any, node: Any = None, **_: Any) -> tuple[Any, str | None]:
            return build(instance, node), f"{instance}{digest}" if digest else None

    return register


def groups_of(idata: InferenceData) -> dict[str, xr.Dataset]:
    if isinstance(idata, xr.DataTree):
        return {name: node.to_dataset() for name, node in idata.children.items()}
    if not hasattr(idata, "groups"):
        raise TypeError(f"Expected the result of Model.fit, not a {type(idata).__name__}.")
    return {name: idata[name] for name in idata.groups()}


def from_groups(groups: Mapping[str, xr.Dataset]) -> InferenceData:
    """The kind of object that `pm.sample` returns."""
    if ARVIZ_1:
        return xr.DataTree.from_dict(dict(groups))
    import arviz as az

    return az.InferenceData(**groups)


def diagnostics(draws: np.ndarray) -> tuple[float, float, float]:
    """Bulk ESS, tail ESS and rank-normalised R-hat of an array (chain, draw)."""
    import arviz as az

    tail = az.ess(draws, method="tail", prob=(0.05, 0.95))
    r_hat = az.rhat(draws) if draws.shape[0] > 1 else np.nan
    return float(az.ess(draws)), float(tail), float(r_hat)
