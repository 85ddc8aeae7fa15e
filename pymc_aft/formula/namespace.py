"""Everything that a formula may call. A formula from a saved file can reach nothing else."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd
from formulae.categorical import Encoding, Sum, Treatment
from formulae.transforms import TRANSFORMS

from pymc_aft.support.messages import describe_values, refuse_rows, suggest

MATHS = (
    *("abs", "sign", "sqrt", "cbrt", "square", "power", "exp", "expm1", "log", "log2", "log10", "log1p"),
    *("sin", "cos", "tan", "tanh", "arcsin", "arccos", "arctan", "floor", "ceil", "minimum", "maximum"),
)
FACTOR_FUNCTIONS = ("C", "T", "S", "B", "binary")


@dataclass(frozen=True)
class Coded:
    """Values to treat as a factor. Unlike ``formulae``'s box, new rows may hold only some levels."""

    values: Any
    contrast: Encoding
    levels: list[Any] | None


def _categorical(data: Any, contrast: Any = None, levels: Any = None) -> Coded:
    if isinstance(data, Coded):
        return _categorical(data.values, contrast or data.contrast, data.levels if levels is None else levels)
    contrast = contrast() if callable(contrast) else contrast or Treatment()
    if not isinstance(contrast, Encoding):
        raise TypeError("the contrast must be Treatment or Sum; for a reference level write T(x, ref=...)")
    return Coded(data, contrast, None if levels is None else list(levels))


def _treatment(data: Any, ref: Any = None, levels: Any = None) -> Coded:
    return _categorical(data, Treatment(ref), levels)


def _sum(data: Any, omit: Any = None, levels: Any = None) -> Coded:
    return _categorical(data, Sum(omit), levels)


def _identity(x: Any) -> Any:
    return x


class _Binary:
    """``formulae``'s ``binary``, remembering which level is the success."""

    __stateful_transform__ = True

    def __init__(self) -> None:
        self.levels: list[Any] = []

    def __call__(self, x: pd.Series, success: Any = None) -> np.ndarray:
        if not self.levels:
            self.levels = sorted(x.unique().tolist())
        if success is not None and success not in self.levels:
            raise ValueError(f"no value equals {success!r}.{suggest(success, self.levels)}")
        if success is None or isinstance(success, str):
            remedy = f"The fitted levels are {describe_values(self.levels)}."
            refuse_rows(x.index, ~x.isin(self.levels), "a level was not in the fitted data", remedy)
        return x.isin([self.levels[0] if success is None else success]).to_numpy(np.int64)


# Listed by name: other libraries add to formulae's registry when they are imported.
_STATEFUL = ("center", "scale", "standardize", "poly", "bs", "cr", "cc", "tp")
CONSTANTS: dict[str, Any] = {"Treatment": Treatment, "Sum": Sum, "np.pi": np.pi, "np.inf": np.inf}
FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{name: TRANSFORMS[name] for name in _STATEFUL},
    **{prefix + name: getattr(np, name) for prefix in ("", "np.") for name in MATHS},
    "I": _identity,
    "C": _categorical,
    "T": _treatment,
    "S": _sum,
    "B": _Binary,
    "binary": _Binary,
    "Treatment": Treatment,
    "Sum": Sum,
}


def find_function(name: str, extra: Mapping[str, Any]) -> Callable[..., Any]:
    """Look a function up in ``extra``, then among the built-in ones."""
    root, *attributes = name.split(".")
    if any(attribute.startswith("_") for attribute in attributes):
        raise ValueError(f"A formula cannot call {name!r}: attributes that start with '_' are private.")
    if name in extra:
        found = extra[name]
    elif root in extra:
        found = _follow(extra[root], attributes, name)
    elif name in FUNCTIONS:
        found = FUNCTIONS[name]
    else:
        hint = " Write C(x) for a factor." if name in ("factor", "as.factor") else suggest(name, FUNCTIONS)
        raise ValueError(
            f"A formula cannot call {name!r}: it sees only the built-in transforms and maths functions, and "
            f"what is passed as extra_namespace={{{root!r}: ...}}.{hint}"
        )
    if not callable(found):
        raise TypeError(f"{name!r} in extra_namespace is not a function.")
    return found


def _follow(root: Any, attributes: list[str], name: str) -> Any:
    """Follow attributes, but not into the other packages that a module happens to import."""
    found = root
    package = f"{root.__name__}." if isinstance(root, ModuleType) else None
    for attribute in attributes:
        if not hasattr(found, attribute):
            raise ValueError(f"A formula cannot call {name!r}: there is no attribute {attribute!r}.")
        found = getattr(found, attribute)
        if isinstance(found, ModuleType) and not (package and found.__name__.startswith(package)):
            raise ValueError(f"A formula cannot call {name!r}: {found.__name__!r} is not in extra_namespace.")
    return found
