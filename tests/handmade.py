"""Fits whose draws are written down rather than sampled, and data to go with them."""

import numpy as np
import pandas as pd
import xarray as xr

from pymc_aft.support.compat import from_groups

VECTORS = {"beta": "coef", "sd_id": "id_term", "corr_id": "id_pair"}


def handmade(draws=100, **variables):
    """Two chains. A number is a scalar, a dict a labelled vector, and a pair (dims, values) anything else.

    Values broadcast against (chain, draw).
    """
    shape, arrays = (2, draws // 2), {}
    for name, value in variables.items():
        if isinstance(value, dict):
            short = name.removeprefix("onset_")
            dim = name.removesuffix(short) + VECTORS.get(short, short + "_label")
            stacked = np.stack([np.broadcast_to(each, shape) for each in value.values()], axis=-1)
            arrays[name] = xr.DataArray(1.0 * stacked, {dim: list(value)}, ("chain", "draw", dim))
        else:
            dims, values = value if isinstance(value, tuple) else ((), value)
            own = np.shape(values)[np.ndim(values) - len(dims) :]
            arrays[name] = (("chain", "draw", *dims), np.broadcast_to(values, shape + own).copy())
    return from_groups({"posterior": xr.Dataset(arrays, {"chain": [0, 1], "draw": np.arange(shape[1])})})


def intercepts(values):
    return ("id_level", "id_term"), np.asarray(values)[..., None]


def slots(weights, means, variances):
    names = ("component_weight", "component_mean", "component_variance")
    return {name: (("slot",), each) for name, each in zip(names, (weights, means, variances), strict=True)}


def at_visits(times, rng, gap=0.7, visits=5, start=0.0):
    """Bounds from each row's own irregular visits."""
    days = np.cumsum(rng.uniform(0.3 * gap, 1.7 * gap, (times.size, visits)), axis=1)
    days = np.reshape(start, (-1, 1)) + np.column_stack([0 * times, days, np.full(times.size, np.inf)])
    after, rows = (days < times[:, None]).sum(axis=1), np.arange(times.size)
    return pd.DataFrame({"lower": days[rows, after - 1], "upper": days[rows, after]})


def observe(scheme, draw, rng, size):
    """Bounds and entry for times that `draw(size)` simulates."""
    times, entry = draw(size), np.zeros(size)
    if scheme.startswith("entry"):
        entry = rng.uniform(0, 0.8, size) * (rng.random(size) < 0.7)
        while (early := times <= entry).any():
            times = np.where(early, draw(size), times)
    if scheme.endswith("right"):
        end = entry + rng.exponential(2.5, size)
        data = pd.DataFrame({"lower": np.minimum(times, end), "upper": np.where(times > end, np.inf, times)})
    else:
        visits = {"gap": 1.2, "visits": 1} if scheme == "current status" else {}
        data = at_visits(times, rng, start=entry, **visits)
    if scheme == "mixed":
        exact = (rng.random(size) < 0.4) & np.isfinite(data["upper"])
        data.loc[exact, "lower"] = data.loc[exact, "upper"] = times[exact]
    return data.assign(entry=entry)


SCHEMES = ("right", "visits", "current status", "mixed", "entry, right", "entry, visits")
