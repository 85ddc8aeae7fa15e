"""Everything that a formula may call. A formula from a saved file can reach nothing else."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd
from formulae.categorical import Encoding, Sum, Treatment

from pymc_aft.formula import weighted
from pymc_aft.formula.curves import CURVES
from pymc_aft.formula.text.r_notation import function_advice
from pymc_aft.formula.text.syntax import Call
from pymc_aft.support.arrays import Floats
from pymc_aft.support.messages import describe_values, refuse_rows, suggest

MATHS = (
    *("abs", "sign", "sqrt", "cbrt", "square", "power", "exp", "expm1", "log", "log2", "log10", "log1p"),
    *("sin", "cos", "tan", "tanh", "arcsin", "arccos", "arctan", "floor", "ceil", "minimum", "maximum"),
)
FACTOR_FUNCTIONS = ("C", "T", "S", "B", "binary")
_MISSPELT = 0.8  # short names resemble each other by chance: "pspline" is 0.62 like "np.sin"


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
    return Coded(data, contrast, None if levels is None else list(dict.fromkeys(levels)))


def _treatment(data: Any, ref: Any = None, levels: Any = None) -> Coded:
    return _categorical(data, Treatment(ref), levels)


def _sum(data: Any, omit: Any = None, levels: Any = None) -> Coded:
    return _categorical(data, Sum(omit), levels)


def _identity(x: Any) -> Any:
    return x


def may_be_missing(x: Any) -> Any:
    """`mi`, which the evaluator reads itself."""
    return x


class Learner:
    """A transform that learns from its first call, and is told the ``weights`` of those rows meanwhile."""

    __stateful_transform__ = True
    weights: Floats | None = None


class _Binary(Learner):
    """``formulae``'s ``binary``, remembering which level is the success."""

    def __init__(self) -> None:
        self.levels: list[Any] = []

    def __call__(self, x: pd.Series, success: Any = None) -> np.ndarray:
        if not self.levels:
            self.levels = weighted.counted_first(sorted(x.unique().tolist()), x, self.weights)
        if success is not None and success not in self.levels:
            raise ValueError(f"no value equals {success!r}.{suggest(success, self.levels)}")
        if success is None or isinstance(success, str):
            remedy = f"The fitted levels are {describe_values(self.levels)}."
            refuse_rows(x.index, ~x.isin(self.levels), "a level was not in the fitted data", remedy)
        return x.isin([self.levels[0] if success is None else success]).to_numpy(np.int64)


class _Centre(Learner):
    """Subtracts the mean of the fitted rows."""

    mean: Any = None

    def __call__(self, x: Any) -> Any:
        if self.mean is None:
            self.mean = weighted.mean(x, self.weights)
        return x - self.mean


class _Scale(_Centre):
    """Also divides by their standard deviation."""

    sd: Any = None

    def __call__(self, x: Any) -> Any:
        if self.sd is None:
            self.sd = weighted.sd(x, self.weights)
        return super().__call__(x) / self.sd


# Nothing comes from formulae's registry, which other libraries change when they are imported.
CONSTANTS: dict[str, Any] = {"Treatment": Treatment, "Sum": Sum, "np.pi": np.pi, "np.inf": np.inf}
FUNCTIONS: dict[str, Callable[..., Any]] = {
    **CURVES,
    **{prefix + name: getattr(np, name) for prefix in ("", "np.") for name in MATHS},
    "center": _Centre,
    "scale": _Scale,
    "standardize": _Scale,
    "I": _identity,
    "mi": may_be_missing,
    "C": _categorical,
    "T": _treatment,
    "S": _sum,
    "B": _Binary,
    "binary": _Binary,
    "Treatment": Treatment,
    "Sum": Sum,
}


def find_function(call: Call, extra: Mapping[str, Any]) -> Callable[..., Any]:
    """Look a function up in ``extra``, then among the built-in ones."""
    name = call.function
    root, *attributes = name.split(".")
    if any(attribute.startswith("_") for attribute in attributes):
        raise ValueError(f"A formula cannot call {name!r}: attributes that start with '_' are private.")
    if name in extra:
        found = extra[name]
    elif root in extra:
        found = _follow(extra[root], attributes, name)
    elif name in FUNCTIONS:
        found = FUNCTIONS[name]
    elif advice := function_advice(call):
        raise ValueError(f"A formula cannot call {name!r} as in R. {advice}")
    else:
        raise ValueError(
            f"A formula cannot call {name!r}: it sees only the built-in transforms and maths functions, and "
            f"what is passed as extra_namespace={{{root!r}: ...}}.{_hint(name)}"
        )
    if not callable(found):
        raise TypeError(f"{name!r} in extra_namespace is not a function.")
    return found


def _hint(name: str) -> str:
    bare = name.removeprefix("np.")
    if callable(vars(np).get(bare)):
        return f" For NumPy's, pass extra_namespace={{{name!r}: np.{bare}}}."
    return suggest(
        bare, sorted((known for known in FUNCTIONS if "." not in known), key=MATHS.__contains__), _MISSPELT
    )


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
