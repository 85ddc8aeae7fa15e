"""Pareto-smoothed importance sampling of a pointwise log-likelihood, as ArviZ's own result."""

import warnings
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from scipy import special

from pymc_aft.support.arrays import Floats
from pymc_aft.support.compat import ARVIZ_1, from_groups
from pymc_aft.support.messages import describe_values, warn_user

_FLAT = 1e-9  # of a pointwise log-likelihood that the draws do not move
# Where the log-likelihood spans less than this, no draw weighs a third more than another. The shape of the
# weights' tail is then beside the point: Pareto k is free of their scale, and may be large all the same.
_HARMLESS = 0.25
_LARGEST_K = 0.7  # Vehtari, Simpson, Gelman, Yao and Gabry (2024)
MANY_UNITS = 300  # ArviZ takes about half a second for so many.
_MANY_DRAWS = 100  # With fewer, ArviZ's own refusals and warnings apply.
_AT_ONCE = 64  # units, whose draws then stay in cache


def _span(block: xr.DataArray) -> xr.DataArray:
    return block.max(("chain", "draw")) - block.min(("chain", "draw"))


def _tail_size(draws: int, efficiency: float) -> int:
    return int(3.0 * np.sqrt(draws / efficiency) if draws * efficiency > 225 else draws / 5)


def _untied(block: xr.DataArray, efficiency: float) -> xr.DataArray:
    """Rows whose likelihood is tied over the draws get an even spread that is too small to show.

    A row of weight zero, or one censored at the origin, has one value in every draw. Under a life table a
    row has the population's in all the draws without an excess. If a quarter of the weights' tail is tied,
    ArviZ fails or reports no Pareto k.
    """
    values = block.values.reshape(-1, block.shape[-1])
    last = max(_tail_size(len(values), efficiency) - 1, 0)
    ends = np.sort(values, axis=0)[[last - (last + 1) // 4, last]]
    is_flat = _span(block).values < _FLAT
    spread = np.linspace(-_FLAT, _FLAT, len(values))[:, None] * (is_flat | (ends[1] < ends[0] + _FLAT))
    return block.copy(data=(np.where(is_flat, values.mean(axis=0), values) + spread).reshape(block.shape))


def _pareto_fit(excesses: Floats) -> tuple[Floats, Floats]:
    """The shape and scale for each row of sorted excesses (Zhang and Stephens 2009), shrunk toward 0.5."""
    size = excesses.shape[1]
    count = 30 + int(np.sqrt(size))
    quartile = excesses[:, int(size / 4 - 0.5), None]
    grid = 1.0 / excesses[:, -1:] + (1.0 - np.sqrt(count / (np.arange(count) + 0.5))) / (3.0 * quartile)
    shapes = np.column_stack([np.log(1.0 - each[:, None] * excesses).mean(axis=1) for each in grid.T])
    profile = size * (np.log(-grid / shapes) - shapes - 1.0)
    best = (special.softmax(profile, axis=1) * grid).sum(axis=1)
    shape = np.log1p(-best[:, None] * excesses).mean(axis=1)
    shape = np.where(quartile[:, 0] > excesses[:, 0], shape, np.nan)
    return (size * shape + 5.0) / (size + 10.0), -shape / best


def smoothed(values: Floats, efficiency: float) -> Floats:
    """From log-likelihoods (units, draws): each unit's elpd, Pareto k and p, or NaN where the fit fails.

    It is ArviZ's calculation for many units at once. ArviZ's loop over them takes longer than a fit.
    """
    draws = values.shape[1]
    size = _tail_size(draws, efficiency)
    lowest = values.min(axis=1)
    ratios = np.exp(lowest[:, None] - values)
    ratios.partition(draws - size - 1, axis=1)
    cutoff, tail = ratios[:, -size - 1, None], np.sort(ratios[:, -size:], axis=1)
    shape, scale = (each[:, None] for each in _pareto_fit(tail - cutoff))
    quantiles = scale * np.expm1(-shape * np.log1p(-np.arange(0.5, size) / size)) / shape
    weights = np.minimum(cutoff + quantiles, 1.0)
    total = ratios[:, :-size].sum(axis=1) + weights.sum(axis=1)
    elpd = lowest + np.log((draws - size + (weights / tail).sum(axis=1)) / total)
    return np.array([elpd, shape[:, 0], lowest + np.log((1.0 / ratios).mean(axis=1)) - elpd])


def _by_arviz(block: xr.DataArray, efficiency: float) -> Any:
    import arviz as az

    groups = {
        "posterior": xr.Dataset(coords={dim: block[dim] for dim in ("chain", "draw")}),
        "log_likelihood": _untied(block, efficiency).to_dataset(),
    }
    with warnings.catch_warnings():
        warnings.filterwarnings(
            "ignore", "Estimated shape parameter of Pareto|The point-wise LOO is the same"
        )
        result = az.loo(from_groups(groups), pointwise=True, reff=efficiency)
    return replace(result, log_weights=None) if ARVIZ_1 else result


def _of_block(block: xr.DataArray, efficiency: float, names: tuple[str, str]) -> tuple[Any, Floats, float]:
    """ArviZ's result for some of the units, every unit's elpd and Pareto k (2, units), and their p in all."""
    values = block.values.reshape(-1, block.shape[-1])
    found = np.full((3, block.shape[-1]), np.nan)
    if values.shape[1] >= MANY_UNITS and len(values) >= _MANY_DRAWS:
        with np.errstate(all="ignore"):
            for start in range(0, values.shape[1], _AT_ONCE):
                own = slice(start, start + _AT_ONCE)
                found[:, own] = smoothed(np.ascontiguousarray(values[:, own].T), efficiency)
    is_left = ~np.isfinite(found).all(axis=0) | (_span(block).values < _FLAT)
    is_left[:2] = True  # They give the result its form.
    result = _by_arviz(block[..., is_left], efficiency)
    found[:2, is_left] = result[names[0]].values, result["pareto_k"].values
    return result, found[:2], found[2, ~is_left].sum() + result[names[1]]


def psis_loo(blocks: Iterable[xr.DataArray], efficiency: float, labels: xr.DataArray) -> Any:
    """`az.loo` of blocks of a pointwise log-likelihood, as one result in the order of `labels`."""
    elpd, pointwise, p = ("elpd", "elpd_i", "p") if ARVIZ_1 else ("elpd_loo", "loo_i", "p_loo")
    (dimension,) = labels.dims
    parts: dict[str, list[xr.DataArray]] = {pointwise: [], "pareto_k": []}
    spans, penalty = [], 0.0
    for block in blocks:
        result, found, own = _of_block(block, efficiency, (pointwise, p))
        spans.append(_span(block))
        penalty += own
        for name, each in zip(parts, found, strict=True):
            parts[name].append(spans[-1].copy(data=each).rename(result[name].name))
    merged: dict[str, Any] = {
        name: xr.concat(each, dimension).sel({dimension: labels.values}) for name, each in parts.items()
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
    merged |= {p: penalty, "warning": bool(doubtful.size)}
    return _changed(result, merged)


def _changed(result: Any, entries: Mapping[str, Any]) -> Any:
    if ARVIZ_1:
        return replace(result, **entries)
    return type(result)(data=[entries.get(name, value) for name, value in result.items()], index=result.index)


def with_units(result: Any, labels: np.ndarray) -> Any:
    """The result of `psis_loo`, with zeros for those of these units that it lacks."""
    pointwise = {name: result[name] for name in ("elpd_i" if ARVIZ_1 else "loo_i", "pareto_k")}
    return _changed(
        result,
        {name: each.reindex({each.dims[0]: labels}, fill_value=0.0) for name, each in pointwise.items()},
    )
