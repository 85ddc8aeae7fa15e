"""Pareto-smoothed importance sampling of a pointwise log-likelihood, as ArviZ's own result."""

import warnings
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from pymc_aft.support.compat import ARVIZ_1, from_groups
from pymc_aft.support.messages import describe_values, warn_user

_FLAT = 1e-9  # of a pointwise log-likelihood that the draws do not move
# Where the log-likelihood spans less than this, no draw weighs a third more than another. The shape of the
# weights' tail is then beside the point: Pareto k is free of their scale, and may be large all the same.
_HARMLESS = 0.25
_LARGEST_K = 0.7  # Vehtari, Simpson, Gelman, Yao and Gabry (2024)


def _span(block: xr.DataArray) -> xr.DataArray:
    return block.max(("chain", "draw")) - block.min(("chain", "draw"))


def _untied(block: xr.DataArray) -> xr.DataArray:
    """A row of weight zero, or one censored at the origin, has the same likelihood in every draw.

    ArviZ then fails or reports an infinite Pareto k, so such rows get an even spread too small to show.
    """
    is_flat = _span(block) < _FLAT
    if not is_flat.any():
        return block
    shape = block.sizes["chain"], block.sizes["draw"]
    spread = xr.DataArray(np.linspace(-_FLAT, _FLAT, np.prod(shape)).reshape(shape), dims=("chain", "draw"))
    return block.where(~is_flat, block.mean(("chain", "draw")) + spread)


def psis_loo(blocks: Iterable[xr.DataArray], efficiency: float, labels: xr.DataArray) -> Any:
    """`az.loo` of blocks of a pointwise log-likelihood, as one result in the order of `labels`."""
    import arviz as az

    elpd, pointwise, p = ("elpd", "elpd_i", "p") if ARVIZ_1 else ("elpd_loo", "loo_i", "p_loo")
    results = []
    spans = []
    for block in blocks:
        groups = {
            "posterior": xr.Dataset(coords={dim: block[dim] for dim in ("chain", "draw")}),
            "log_likelihood": _untied(block).to_dataset(),
        }
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Estimated shape parameter of Pareto")
            result = az.loo(from_groups(groups), pointwise=True, reff=efficiency)
        spans.append(_span(block))
        results.append(replace(result, log_weights=None) if ARVIZ_1 else result)
    (dimension,) = labels.dims
    merged: dict[str, Any] = {
        name: xr.concat([each[name] for each in results], dimension).sel({dimension: labels.values})
        for name in (pointwise, "pareto_k", "p_loo_i")
        if isinstance(getattr(results[0], name, None), xr.DataArray)
    }
    limit = min(1.0 - 1.0 / np.log10(max(block.sizes["chain"] * block.sizes["draw"], 2)), _LARGEST_K)
    is_harmless = xr.concat(spans, dimension).sel({dimension: labels.values}) < _HARMLESS
    merged["pareto_k"] = merged["pareto_k"].where(~(is_harmless & (merged["pareto_k"] > limit)), 0.0)
    if (doubtful := labels.values[merged["pareto_k"].values > limit]).size:
        warn_user(
            f"Estimated shape parameter of Pareto distribution is greater than {limit:.2f} for "
            f"{describe_values(doubtful)}, so leaving those out is not estimated reliably. Draw more, or "
            "refit without them by aft.studies.kfold."
        )
    values = merged[pointwise].values
    merged |= {elpd: values.sum(), "se": np.sqrt(values.size * values.var()), "n_data_points": values.size}
    merged |= {p: sum(each[p] for each in results), "warning": bool(doubtful.size)}
    if ARVIZ_1:
        return replace(results[0], **merged)
    return type(results[0])(
        data=[merged.get(name, value) for name, value in results[0].items()], index=results[0].index
    )
