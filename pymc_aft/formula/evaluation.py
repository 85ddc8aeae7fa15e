"""Evaluation of the expressions in a formula on the columns of a frame."""

import operator
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_bool_dtype, is_numeric_dtype

from pymc_aft.formula import weighted
from pymc_aft.formula.curve_calls import CurveCall
from pymc_aft.formula.curves import CURVES
from pymc_aft.formula.limits import require_size
from pymc_aft.formula.namespace import (
    CONSTANTS,
    FACTOR_FUNCTIONS,
    Coded,
    Learner,
    find_function,
    may_be_missing,
)
from pymc_aft.formula.text.r_notation import constant_advice
from pymc_aft.formula.text.syntax import Call, Items, Literal, Name, Node, Operation, walk
from pymc_aft.support.arrays import Floats
from pymc_aft.support.messages import refuse_rows, shorten, suggest, warn_user

Operators = dict[str, Callable[..., Any]]
_COMPARISONS: Operators = {
    "==": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}
_ARITHMETIC: Operators = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "**": np.float_power,
    "&": np.logical_and,
    "|": np.logical_or,
}
_PREFIXES: Operators = {"+": operator.pos, "-": operator.neg, "!": np.logical_not}


class Evaluator:
    """Evaluates some expressions, and keeps what their transforms learn from the first frame.

    Every name is resolved on construction, so nothing runs unless the whole formula is allowed.
    ``columns`` are the columns read; ``label_columns`` those read only as the levels of a factor, which
    the ``labels`` are. ``imputed`` are the calls of ``mi``, and ``optional_columns`` those read only there.
    """

    def __init__(
        self,
        nodes: Iterable[Node],
        available: pd.Index,
        extra: Mapping[str, Any],
        labels: Iterable[Node] = (),
    ) -> None:
        self._functions: dict[Call, Callable[..., Any]] = {}
        self._constants: dict[str, Any] = {}
        self._curves: dict[Call, CurveCall] = {}
        self._untaught: set[Call] = set()  # the user's own stateful transforms, until their first call
        self.weights: Floats | None = None
        uses: Counter[str] = Counter()
        label_uses = Counter(node.name for node in labels if isinstance(node, Name))
        optional_uses: Counter[str] = Counter()
        for node in (part for tree in nodes for part in walk(tree)):
            if isinstance(node, Call):
                function = find_function(node, extra)
                if function is CURVES.get(node.function):
                    self._curves[node] = CurveCall(node)
                if function is may_be_missing:
                    optional_uses.update(each.name for each in walk(node) if isinstance(each, Name))
                stateful = isinstance(function, type) and getattr(function, "__stateful_transform__", False)
                self._functions[node] = function() if stateful else function
                if stateful and not isinstance(self._functions[node], Learner):
                    self._untaught.add(node)
            elif isinstance(node, Name) and node.name in available:
                uses[node.name] += 1
            elif isinstance(node, Name):
                if node.name not in extra and node.name not in CONSTANTS:
                    require_column(node.name, available)
                self._constants[node.name] = extra[node.name] if node.name in extra else CONSTANTS[node.name]
            label_uses.update(_read_as_labels(node))
        self.columns = tuple(uses)
        self.label_columns = {name for name in self.columns if label_uses[name] == uses[name]}
        self.optional_columns = {name for name in self.columns if optional_uses[name] == uses[name]}
        self.imputed = tuple(node for node, each in self._functions.items() if each is may_be_missing)

    @contextmanager
    def weighing(self, weights: Floats | None) -> Iterator[None]:
        """While the fitted rows are evaluated: how many times each counts, or None for once."""
        self._tell(weights)
        try:
            yield
        finally:
            self._tell(None)

    def _tell(self, weights: Floats | None) -> None:
        self.weights = weights
        for function in self._functions.values():
            if isinstance(function, Learner):
                function.weights = weights

    def _teach(self, node: Call, values: list[Any], frame: pd.DataFrame, weights: Floats) -> None:
        """A transform of the user's knows no weights, so its first call is on repeated rows."""
        rows = weighted.repeated_rows(frame[self.columns_of(node)], weights)
        if rows is None:
            warn_user(
                f"{shorten(node)} learns from each row once, because the rows' weights or shares of "
                "follow-up cannot be written as repeated rows. Compute it as a column of the data."
            )
            rows = np.flatnonzero(weights)
        self._call(node, [_of_rows(value, rows, len(frame)) for value in values])

    def columns_of(self, tree: Node) -> list[str]:
        """Return the columns that one expression reads."""
        names = {node.name for node in walk(tree) if isinstance(node, Name)}
        return [name for name in self.columns if name in names]

    def column(self, node: Node, frame: pd.DataFrame) -> pd.Series:
        """Evaluate to one value a row."""
        return as_column(self.evaluate(node, frame), node, frame.index)

    def has_basis(self, node: Node) -> bool:
        """Whether its columns are splines or polynomials, of which none means anything by itself."""
        calls = (self._curves.get(each) for each in walk(node) if isinstance(each, Call))
        return any(call and not getattr(call.curve, "raw", False) for call in calls)

    def curve_widths(self, frame: pd.DataFrame) -> dict[Node, int]:
        """Read the arguments of every curve, and return its number of columns without computing any."""
        return {node: self._configured(node, frame).curve.width for node in self._curves}

    def _configured(self, node: Call, frame: pd.DataFrame) -> CurveCall:
        call = self._curves[node]
        if not call.is_configured:
            settings = [self.evaluate(setting, frame) for setting in call.settings.values()]
            with _explained(node):
                call.configure(settings)
            columns = sum(each.curve.width for each in self._curves.values() if each.is_configured)
            require_size(len(frame), columns, shorten(node))
        return call

    def evaluate(self, node: Node, frame: pd.DataFrame) -> Any:
        if isinstance(node, Literal):
            return node.value
        if isinstance(node, Name):
            return self._constants[node.name] if node.name in self._constants else frame[node.name].copy()
        if isinstance(node, Call) and node in self._curves:
            call = self._configured(node, frame)
            variable = self.evaluate(call.variable, frame)
            with _explained(node):
                column = as_column(variable, call.variable, frame.index)
                sources = [frame[name] for name in self.columns_of(call.variable)]
                return call.basis(column, sources, self.weights)
        if isinstance(node, Call) and node in self.imputed:
            return self._with_gaps(node, frame)
        values = [self.evaluate(operand, frame) for operand in node.operands]
        if isinstance(node, Items):
            return values
        with _explained(node):
            if isinstance(node, Call) and node in self._untaught:
                self._untaught.remove(node)
                if self.weights is not None and self.columns_of(node):
                    self._teach(node, values, frame, self.weights)
            return self._call(node, values) if isinstance(node, Call) else _operate(node.symbol, values)

    def _with_gaps(self, node: Call, frame: pd.DataFrame) -> pd.Series:
        """NaN where a column that it reads is missing. A value that is undefined is an error all the same."""
        is_missing = frame[self.columns_of(node)].isna().any(axis=1).to_numpy()
        value = (
            self.column(node.arguments[0], frame) if len(node.operands) == len(node.arguments) == 1 else None
        )
        if value is None or value.dtype.kind not in "if":
            raise ValueError(
                f"{shorten(node)} must hold one number, as in mi(x) or mi(log(x)). For a factor or a yes or "
                "no, impute several frames elsewhere and fit them with aft.fit_imputed."
            )
        numbers = value.to_numpy(np.float64, na_value=np.nan)
        remedy = "Correct the values, or use a transform that is defined for them."
        refuse_rows(frame.index, ~np.isfinite(numbers) & ~is_missing, f"{value.name!r} is not finite", remedy)
        return pd.Series(np.where(is_missing, np.nan, numbers), frame.index)

    def _call(self, node: Call, values: list[Any]) -> Any:
        function = self._functions[node]
        count = len(node.arguments)
        if isinstance(function, np.ufunc):
            # One argument more would be taken as the array to overwrite.
            if count != function.nin or node.keywords:
                raise TypeError(f"{node.function} takes {function.nin} unnamed argument(s).")
            _require_alike(values)
            values = [_as_operand(value) * 1.0 for value in values]
        keywords = {key: value for (key, _), value in zip(node.keywords, values[count:], strict=True)}
        return function(*values[:count], **keywords)


def _of_rows(value: Any, rows: np.ndarray, count: int) -> Any:
    """Some rows of an argument that has `count` of them. A setting stays as it is."""
    if isinstance(value, pd.Series | np.ndarray) and value.shape[:1] == (count,):
        return value.iloc[rows].reset_index(drop=True) if isinstance(value, pd.Series) else value[rows]
    return value


@contextmanager
def _explained(node: Node) -> Iterator[None]:
    """Name the expression in any error. Results that are not finite are reported later, with their rows."""
    try:
        with np.errstate(all="ignore"):
            yield
    except (TypeError, ValueError, AttributeError, ArithmeticError, NotImplementedError) as error:
        raise ValueError(f"Cannot evaluate {shorten(node)}: {error}") from error


def named_column(argument: str, name: Any, available: pd.Index) -> str:
    """The value of an argument that must name a column."""
    if not isinstance(name, str):
        raise TypeError(
            f"{argument} must be the name of a column, not {type(name).__name__}. Add the values to the data."
        )
    require_column(name, available)
    return name


def require_column(name: str, available: pd.Index) -> None:
    """Raise unless exactly one column has this name."""
    if name not in available:
        hint = constant_advice(name) or suggest(name, available)
        if len(available) == 1 and name in re.split(r'["\s]*[;,|\t]["\s]*', str(available[0])):
            hint = f" Their only column is {available[0]!r}: read the file with its separator, as in sep=';'."
        raise ValueError(f"The data have no column {name!r}.{hint}")
    if (available == name).sum() > 1:
        raise ValueError(f"The data have more than one column named {name!r}. Rename or drop the others.")


def as_column(value: Any, node: Node, index: pd.Index) -> pd.Series:
    """Give a result the rows of the frame, by position; a constant is repeated."""
    if isinstance(value, Coded):
        raise ValueError(f"{node} is a factor, which can only be a term. Use the column itself here.")
    if np.ndim(value) > 0 and np.shape(value) != (len(index),):
        raise ValueError(
            f"{node} must have one value for each of {len(index)} rows, not shape {np.shape(value)}."
        )
    return pd.Series(value.array if isinstance(value, pd.Series) else value, index=index, name=str(node))


def _read_as_labels(node: Node) -> list[str]:
    operands: tuple[Node, ...] = ()
    if isinstance(node, Call) and node.function in FACTOR_FUNCTIONS:
        operands = node.arguments[:1]
    elif isinstance(node, Operation) and node.symbol in _COMPARISONS:
        with_text = any(isinstance(side, Literal) and isinstance(side.value, str) for side in node.operands)
        operands = node.operands if with_text else ()
    return [operand.name for operand in operands if isinstance(operand, Name)]


def _operate(symbol: str, values: list[Any]) -> Any:
    if len(values) == 1:
        return _PREFIXES[symbol](_as_operand(values[0]))
    _require_alike(values)
    left, right = values
    if symbol in _COMPARISONS:
        return _COMPARISONS[symbol](_comparable(left, right), _comparable(right, left))
    if symbol not in _ARITHMETIC:
        raise ValueError(f"{symbol!r} has no meaning inside a function.")
    return _ARITHMETIC[symbol](_as_operand(left), _as_operand(right))


def _require_alike(values: list[Any]) -> None:
    """One column of a basis and a plain column would broadcast to rows by rows."""
    if len({np.ndim(value) for value in values} - {0}) > 1:
        raise ValueError("it combines a basis with a single column. Multiply terms with ':' instead.")


def _as_operand(value: Any) -> Any:
    """Count booleans as 0 and 1, and keep text from being joined or repeated."""
    if isinstance(value, str | list) or (isinstance(value, pd.Series) and value.dtype.kind not in "biufm"):
        raise TypeError("arithmetic needs numbers, not text or categories.")
    return value * 1 if is_bool_dtype(getattr(value, "dtype", None)) else value


def _comparable(value: Any, other: Any) -> Any:
    """Match a constant to the column that it is compared with, since text never equals a number."""
    if not isinstance(other, pd.Series) or not isinstance(value, str | int | float):
        return value
    dtype = other.dtype.categories.dtype if isinstance(other.dtype, pd.CategoricalDtype) else other.dtype
    if isinstance(value, str) and is_bool_dtype(dtype) and value.casefold() in ("true", "false"):
        return value.casefold() == "true"
    if isinstance(value, str) and is_numeric_dtype(dtype):
        return float(value)
    if not isinstance(value, str) and dtype.kind == "O":
        raise TypeError(f"{other.name!r} holds text, so put {value} in quotes.")
    return value
