"""Telling one study from another, in a way that is the same in every process."""

import hashlib
import inspect
import re
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from functools import partial
from types import CodeType
from typing import Any

import numpy as np
import pandas as pd

from pymc_aft.model import Model
from pymc_aft.priors import Prior
from pymc_aft.structures import LifeTable


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]


def describe(value: Any, within: tuple[int, ...] = ()) -> Any:
    """JSON data that change with a function's name and with anything bound to it.

    A named function's body and its globals are left out, so that a study continues after a repair.
    """
    if value is None or isinstance(value, bool | int | str):
        return value
    if id(value) in within:
        return "itself"
    if isinstance(value, pd.DataFrame | pd.Series):
        return _digest(value.to_csv().encode())
    if isinstance(value, np.ndarray | np.generic):
        return _digest(repr(value.tolist()).encode())
    inner = partial(describe, within=(*within, id(value)))
    if isinstance(value, Mapping):
        return {str(key): inner(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [inner(each) for each in value]
    if isinstance(value, set | frozenset):
        return sorted(str(inner(each)) for each in value)
    parts = _parts(value)
    return re.sub(r" at 0x\w+", "", repr(value)) if parts is None else inner(parts)


def _parts(value: Any) -> Any:
    if isinstance(value, Model):
        arguments = value.arguments
        arguments.pop("encoding_version", None)  # so that a study of a loaded fit continues
        if not any(each.is_rounded for each in value.specification.observations):
            del arguments["resolution"]  # so that a study begun without that argument continues
        unused = [
            name for name in ("weights", "right_truncation", "subject") if arguments[name] is None
        ]  # likewise
        return [{name: each for name, each in arguments.items() if name not in unused}, value.data]
    if isinstance(value, LifeTable):
        return [value.table, value.unit, value.columns]
    if isinstance(value, Prior):
        return value.to_dict()
    if isinstance(value, partial):
        return [value.func, value.args, value.keywords]
    if isinstance(value, CodeType):
        return [value.co_consts, value.co_names, _digest(value.co_code)]
    if inspect.ismethod(value):
        return [value.__func__, value.__self__]
    if inspect.isfunction(value):
        bound = [cell.cell_contents for cell in value.__closure__ or ()]
        body = value.__code__ if value.__name__ == "<lambda>" else None
        return [value.__module__, value.__qualname__, value.__defaults__, value.__kwdefaults__, bound, body]
    if inspect.isclass(value) or inspect.ismodule(value) or isinstance(value, np.ufunc):
        return value.__name__
    if is_dataclass(value):
        return [type(value), {each.name: getattr(value, each.name) for each in fields(value)}]
    return [type(value), vars(value)] if hasattr(value, "__dict__") else None
