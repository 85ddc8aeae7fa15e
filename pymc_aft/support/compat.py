"""Everything that differs between PyMC 5 with ArviZ 0.x and PyMC 6 with ArviZ 1.x."""

import hashlib
import warnings
from collections.abc import Callable, Mapping
from importlib import import_module
from importlib.metadata import version
from inspect import signature
from typing import Any

import numpy as np
import pytensor.tensor as pt
import xarray as xr
from pymc import step_methods
from pymc.sampling import mcmc, parallel

InferenceData = Any  # arviz.InferenceData under ArviZ 0.x, xarray.DataTree from 1.0

ARVIZ_1 = not version("arviz").startswith("0.")
PYMC_6 = not version("pymc").startswith("5.")
PYTENSOR_3 = not version("pytensor").startswith("2.")
_FLAT = 1e-9  # of a log density that the draws do not move


def reverse_mode(op: type) -> type:
    """Give an Op's `_pull_back` the name under which this PyTensor looks for gradients."""
    setattr(op, "pullback" if PYTENSOR_3 else "L_op", op._pull_back)  # type: ignore[attr-defined]
    return op


def register_numba(op: type, digest: str) -> Callable[[Callable[..., Any]], None]:
    """Register an Op's Numba implementation, cached on disk until `digest` changes."""
    from pytensor.link.numba.dispatch.basic import register_funcify_and_cache_key

    def register(build: Callable[..., Any]) -> None:
        @register_funcify_and_cache_key(op)
        def dispatch(instance: Any, node: Any = None, **_: Any) -> tuple[Any, str]:
            return build(instance, node), hashlib.sha256(f"{instance}{digest}".encode()).hexdigest()

    return register


def prefer_step(step: type) -> None:
    """Let `pm.sample` choose this step method. Ties go to the earlier one, so it goes second.

    The first place stays with NUTS, which never ties with it, and which PyMC's errors take as their example.
    """
    step_methods.STEP_METHODS.insert(1, step)


def has_usable_nutpie() -> bool:
    """Whether `pm.sample` would accept the installed nutpie. PyMC 5 accepts any that imports."""
    if is_accepted := getattr(mcmc, "_nutpie_meets_min_version", None):
        return bool(is_accepted())
    try:
        import_module("nutpie")
    except ImportError:
        return False
    return True


def sampling_context(given: Any) -> Any:
    """The multiprocessing context in which `pm.sample` would run its chains, given this `mp_ctx`."""
    return parallel._initialize_multiprocessing_context(given, quiet=True)


def apply_random(op: Any, *inputs: Any, **options: Any) -> Any:
    """The draw of a random variable's Op. PyTensor 3 wants its generator made explicit."""
    if not PYTENSOR_3:
        return op(*inputs, **options)
    rng = options.pop("rng", None)
    return op(
        *inputs, rng=pt.random.shared_rng(seed=None) if rng is None else rng, return_next_rng=True, **options
    )[1]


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
    az = import_module("arviz_stats" if ARVIZ_1 else "arviz")  # The former spares a second of plotting code.
    with np.errstate(divide="ignore", invalid="ignore"):  # Chains that never move have an infinite R-hat.
        tail = az.ess(draws, method="tail", prob=(0.05, 0.95))
        r_hat = az.rhat(draws) if draws.shape[0] > 1 else np.nan
        return float(az.ess(draws)), float(tail), float(r_hat)


def pointwise_elpd(result: Any) -> np.ndarray:
    """Each row's or cluster's expected log predictive density, from what `az.loo` returns."""
    return np.asarray(result.elpd_i if ARVIZ_1 else result["loo_i"])


def comparison(results: Mapping[str, Any], **options: Any) -> Any:
    """`az.compare`, unrounded. ArviZ 1.x would return -153 and -156 as -150 and -160."""
    import arviz as az

    exact = {"round_to": "none"} if "round_to" in signature(az.compare).parameters else {}
    return az.compare(results, **exact | options)


def power_scaled(draws: np.ndarray, log_density: np.ndarray) -> np.ndarray:
    """ArviZ's sensitivity of each quantity (chain, draw, quantity) to a power of a density (chain, draw)."""
    found, moving = np.zeros(draws.shape[-1]), np.ptp(draws, axis=(0, 1)) > 0
    if np.ptp(log_density) < _FLAT or not moving.any():
        return found
    coords = {"chain": np.arange(len(draws)), "draw": np.arange(draws.shape[1])}
    fit = from_groups(
        {
            "posterior": xr.Dataset({"value": (("chain", "draw", "quantity"), draws[..., moving])}, coords),
            "log_prior": xr.Dataset({"value": (("chain", "draw"), log_density)}, coords),
        }
    )
    function = import_module("arviz_stats").psense if ARVIZ_1 else import_module("arviz").psens
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "DataTree.ds is deprecated")  # ArviZ's own use of it
        found[moving] = function(fit)["value"].values
    return found
