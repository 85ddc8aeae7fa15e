"""The numbers in any answer, arranged as the plain study has them."""

import re
from dataclasses import fields, is_dataclass

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from pymc_aft.support.compat import pointwise_elpd
from tests.properties.fits import plain_label, sources_of
from tests.properties.study import NOBODY

_NUMBER = re.compile(r"(?<!\w)-?\d[\d.e+-]*")


def _arranged(array, name, study, new_rows):
    """Rows and levels go in the plain study's order. Other coordinates are numbers to compare."""
    found = {}
    for dim in array.dims:
        labels = array[dim].values
        if dim == "row" and not new_rows:
            sources, first = np.unique(sources_of(study, labels), return_index=True)
            array = array.isel(row=first[sources != NOBODY])
        elif labels.dtype.kind == "f":
            found[f"{name}, its {dim}"] = labels
        elif labels.dtype.kind in "OUT" and dim != "row":
            words = [_NUMBER.sub("#", str(plain_label(study, each))) for each in labels]
            array = array.isel({dim: np.argsort(words, kind="stable")})
    return found | {name: array.values.astype(float)}


def _of_axes(ax):
    found = {}
    for number, line in enumerate(ax.lines):
        found[f"x of line {number}"], found[f"y of line {number}"] = line.get_xydata().T
    for number, collection in enumerate(ax.collections):
        corners = np.vstack([np.empty((0, 2)), *(path.vertices for path in collection.get_paths())])
        found[f"x of band {number}"], found[f"y of band {number}"] = corners.T
    bars = [patch.get_height() for patch in ax.patches if hasattr(patch, "get_height")]
    return found | {"bars": np.array(bars, dtype=float)}


def _of_loo(result):
    pointwise = result.pareto_k.copy(data=pointwise_elpd(result))
    return {"pointwise": pointwise, "p": np.array(result.p if hasattr(result, "p") else result["p_loo"])}


def _of_table(table):
    # R-hat ranks distances from the median, of which the two smallest are tied but for round-off.
    # `p_worse` follows from two other columns. A contrast's values, and an effect curve's, were asked for.
    table = table.select_dtypes(["number", "bool"]).drop(
        columns=["r_hat", "p_worse", "value", "reference"][: 2 + 2 * ("value" in table)], errors="ignore"
    )
    table = (
        table.reset_index(drop=True) if table.index.dtype.kind == "f" and table.index.name == "x" else table
    )
    table = table.set_axis(list(map(" ".join, table.index))) if table.index.nlevels > 1 else table
    dim = "row" if table.index.name == "row" else "index"
    return {name: xr.DataArray(table[name].to_numpy(), {dim: table.index.to_numpy()}) for name in table}


def _parts(result):
    if hasattr(result, "pareto_k") and isinstance(result.pareto_k, xr.DataArray):
        return _of_loo(result)
    if isinstance(result, Axes):
        return _of_axes(result)
    if isinstance(result, pd.DataFrame):
        return _of_table(result)
    if isinstance(result, pd.Series):
        return {name: np.array(value) for name, value in result.items()}
    if isinstance(result, dict | xr.Dataset):
        return dict(result)
    if isinstance(result, np.ndarray):
        return dict(enumerate(result.ravel()))
    if hasattr(
        result, "mass"
    ):  # Turnbull's estimate may list intervals whose mass is zero, to the tolerance.
        return {name: getattr(result, name)[result.mass > 1e-5] for name in ("lower", "upper", "mass")}
    if is_dataclass(result):
        return {each.name: np.array(getattr(result, each.name)) for each in fields(result)}
    raise TypeError(f"Say in `_parts` which numbers a {type(result).__name__} holds.")


def numbers(result, study, new_rows=False, name=""):
    """Arrays of floats by name. `new_rows` says that the rows are not the study's own."""
    if isinstance(result, xr.DataArray):
        return _arranged(result, name, study, new_rows)
    if isinstance(result, np.ndarray) and result.dtype != object:
        return {name: result.astype(float)}
    found = {}
    for key, part in _parts(result).items():
        found |= numbers(part, study, new_rows, f"{name} {key}".strip())
    return found
