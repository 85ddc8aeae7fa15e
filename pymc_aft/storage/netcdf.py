"""The file: ArviZ's groups as they are, and one more that describes the model."""

import json
import os
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import xarray as xr

from pymc_aft.model import Model
from pymc_aft.posterior.draws import Posterior, posterior_of
from pymc_aft.storage.atomic import replacing
from pymc_aft.storage.description import describe_model, migrated, missing_names, rebuild_model
from pymc_aft.storage.inspection import UnsafeFileError, inspect_file
from pymc_aft.storage.settings import require_modest
from pymc_aft.support.compat import InferenceData, from_groups, groups_of

FORMAT_VERSION = 3
_READABLE = range(1, FORMAT_VERSION + 1)
_VERSION, _GROUP = "pymc_aft_format_version", "pymc_aft"
_REMEDY = "Copy it again, or save the fit again."
_DAMAGE = (LookupError, TypeError, AttributeError, ArithmeticError, RuntimeError, AssertionError)


def as_json(value: Any) -> Any:
    """For `json.dumps(default=)`."""
    if isinstance(value, np.ndarray | np.generic) and value.dtype.kind in "biufU":
        return value.tolist()
    raise TypeError(f"Only numbers, text, lists, dicts and arrays can be kept, not a {type(value).__name__}.")


def _exact_attrs(owner: str, attrs: Mapping[Any, Any]) -> dict[str, Any]:
    """As JSON data, since NetCDF has no booleans, dicts or None, and turns a list of one into a scalar."""
    kept = {}
    for name, value in attrs.items():
        try:
            kept[str(name)] = json.loads(json.dumps(value, default=as_json))
        except TypeError as error:
            warnings.warn(f"Not saved: the attribute {name!r} of {owner}. {error}", stacklevel=3)
    return kept


def _native_attrs(attrs: Mapping[str, Any]) -> dict[str, Any]:
    """For other readers: what NetCDF cannot hold becomes JSON text."""

    def is_native(value: Any) -> bool:
        kinds = {type(each) for each in (value if isinstance(value, list) else [value])}
        return kinds in ({str}, {int}, {float})

    return {name: value if is_native(value) else json.dumps(value) for name, value in attrs.items()}


def _escapes(dataset: xr.Dataset) -> dict[str, str]:
    """A slash, as in the name of a column, would separate groups."""
    names = map(str, {*dataset.variables, *dataset.dims})
    return {name: name.replace("/", "%2F") for name in names if "/" in name}


def save(path: str | os.PathLike[str], model: Model, idata: InferenceData) -> None:
    """Write a model, its data and a fit to one NetCDF file, which `arviz.from_netcdf` also opens.

    A file that is already there is replaced only once the new one is complete.
    """
    if not isinstance(path, str | os.PathLike) or not isinstance(model, Model):
        raise TypeError("Call save(path, model, idata), in that order.")
    path = Path(path)
    if not path.parent.is_dir():
        raise FileNotFoundError(f"There is no folder {path.parent}. Create it first.")
    Posterior.of(model.specification, posterior_of(idata))
    description, arrays = describe_model(model)
    root = _exact_attrs("the fit", idata.attrs)
    content: dict[str, Any] = {"model": description, "attrs": root, "groups": {}}
    groups = {"/": xr.Dataset(attrs={**_native_attrs(root), _VERSION: FORMAT_VERSION})}
    for name, dataset in groups_of(idata).items():
        if name != _GROUP:  # A saved file that ArviZ opened has one already.
            attrs, escapes = _exact_attrs(name, dataset.attrs), _escapes(dataset)
            content["groups"][name] = {"attrs": attrs, "names": {new: old for old, new in escapes.items()}}
            groups[name] = dataset.rename(escapes).drop_encoding()
            groups[name].attrs = _native_attrs(attrs)
    variables = {name: (f"length_{len(array)}", array) for name, array in arrays.items()}
    groups[_GROUP] = xr.Dataset({"description": json.dumps(content, default=as_json), **variables})
    with replacing(path) as partial:
        xr.DataTree.from_dict(groups).to_netcdf(partial, engine="h5netcdf")


def _read(path: Path) -> tuple[int | None, dict[str, xr.Dataset]]:
    """The format version and, if it is ours, every group in memory."""
    path.open("rb").close()  # A missing or forbidden file gets the system's own error.
    try:
        with h5py.File(path, "r") as file:
            stamp = np.ravel(file.attrs.get(_VERSION, [])).tolist()
        version = stamp[0] if len(stamp) == 1 and isinstance(stamp[0], int) else None
        if version not in _READABLE:
            return version, {}
        inspect_file(path)
        with xr.open_datatree(path, engine="h5netcdf", phony_dims="access") as tree:
            return version, groups_of(tree.load())
    except UnsafeFileError as error:
        raise ValueError(f"Cannot load {path}. {error}") from None
    except (OSError, ValueError, *_DAMAGE) as error:
        raise ValueError(
            f"{path} is truncated, damaged or not a NetCDF 4 file ({error}). {_REMEDY}"
        ) from error


def load(
    path: str | os.PathLike[str], extra_namespace: Mapping[str, Any] | None = None
) -> tuple[Model, InferenceData]:
    """Read the model and the fit that `save` wrote. No code in the file is ever run.

    A file that points to other files, or declares far more than it stores, is refused before it is read.

    Args:
        path: The file.
        extra_namespace: The functions and constants of your own that the formulas use, which are
            not saved.
    """
    version, groups = _read(Path(path))
    if version is None:
        raise ValueError(f"{path} was not written by pymc_aft.save. Try arviz.from_netcdf for draws alone.")
    if version not in _READABLE:
        raise ValueError(
            f"{path} has format version {version}, and this pymc_aft reads 1 to {FORMAT_VERSION}. "
            "Upgrade pymc_aft."
        )
    try:
        arrays = {str(name): each.values for name, each in groups[_GROUP].items()}
        content = json.loads(str(arrays.pop("description")))
        require_modest(content["model"])
        if missing := missing_names(content["model"], extra_namespace or {}):
            listed = ", ".join(f"{name!r}: ..." for name in missing)
            raise ValueError(f"Its formula uses names of your own. Pass extra_namespace={{{listed}}}.")
        model = rebuild_model(migrated(content["model"], version), arrays, extra_namespace or {})
        restored = {}
        for name, own in content["groups"].items():
            restored[name] = groups[name].rename(own["names"]).drop_encoding()
            restored[name].attrs = own["attrs"]
        idata = from_groups(restored)
        idata.attrs = content["attrs"]
    except (*_DAMAGE, json.JSONDecodeError) as error:
        raise ValueError(f"{path} is damaged ({error!r}). {_REMEDY}") from error
    except ValueError as error:
        raise ValueError(f"Cannot load {path}. {error}") from error
    return model, idata
