"""Reading a PyTensor graph onto a tape, so that the sampler's priors are the model's own.

An array that depends on the tape is an object array. Any other is computed on the spot.
"""

from collections.abc import Callable
from functools import reduce
from operator import add, mul, neg, sub, truediv
from typing import Any

import numpy as np
from pytensor.compile.builders import OpFromGraph
from pytensor.compile.sharedvalue import SharedVariable
from pytensor.graph.basic import Constant
from pytensor.tensor.elemwise import CAReduce, Elemwise

from pymc_aft.kernels.hamiltonian import tape as operations
from pymc_aft.samplers.hamiltonian.tape import Scalar, cholesky, log, solve_lower


class NotCompiledError(Exception):
    """The compiled Hamiltonian sampler cannot serve this model; the message says why."""


def _binary(operation: int) -> Callable[[Any, Any], Any]:
    return lambda a, b: (a if isinstance(a, Scalar) else b).tape.record(operation, a, b)


def _unary(operation: int) -> Callable[[Scalar], Any]:
    return lambda a: a.apply(operation)


_less, _equal, _keep = map(_binary, (operations.LESS, operations.EQUAL, operations.KEEP))
_exp, _log1p, _expm1 = map(_unary, (operations.EXP, operations.LOG1P, operations.EXPM1))


def _switch(condition: Any, a: Any, b: Any) -> Any:
    if not isinstance(condition, Scalar):
        return a if condition else b
    return _keep(condition, a) + _keep(_equal(condition, 0.0), b)


def softplus(a: Scalar) -> Any:
    return _switch(_less(a, 0.0), _log1p(_exp(a)), a + _log1p(_exp(-a)))


def sinh(a: Scalar) -> Any:
    return 0.5 * (_expm1(a) - _expm1(-a))


_SCALAR: dict[str, Callable[..., Any]] = {
    "Add": lambda *terms: reduce(add, terms),
    "Mul": lambda *factors: reduce(mul, factors),
    "AND": mul,
    "OR": lambda a, b: _less(0.0, a + b),
    "Invert": lambda a: 1.0 - a,
    "Sub": sub,
    "Neg": neg,
    "TrueDiv": truediv,
    "Reciprocal": lambda a: 1.0 / a,
    "Pow": pow,
    "Sqr": lambda a: a * a,
    "Sqrt": lambda a: a**0.5,
    "Abs": lambda a: _switch(_less(a, 0.0), -a, a),
    "Sign": lambda a: _less(0.0, a) - _less(a, 0.0),
    "Exp": _exp,
    "Expm1": _expm1,
    "Log": log,
    "Log1p": _log1p,
    "Log1mexp": lambda a: log(-_expm1(a)),
    "Softplus": softplus,
    "Sigmoid": lambda a: _exp(-softplus(-a)),
    "Sinh": sinh,
    "Cosh": lambda a: 0.5 * (_exp(a) + _exp(-a)),
    "GammaLn": _unary(operations.LOG_GAMMA),
    "Erf": lambda a: 1.0 - a.apply(operations.ERFC),
    "Erfc": _unary(operations.ERFC),
    "Erfcx": _unary(operations.ERFCX),
    "LT": _less,
    "GT": lambda a, b: _less(b, a),
    "LE": lambda a, b: _less(a, b) + _equal(a, b),
    "GE": lambda a, b: _less(b, a) + _equal(a, b),
    "EQ": _equal,
    "NEQ": lambda a, b: 1.0 - _equal(a, b),
    "IsInf": lambda a: _equal(a, np.inf) + _equal(a, -np.inf),
    "IsNan": lambda a: 1.0 - _equal(a, a),
    "Maximum": lambda a, b: _switch(_less(a, b), b, a),
    "ScalarMaximum": lambda a, b: _switch(_less(a, b), b, a),
    "Switch": _switch,
    "Second": lambda a, b: b,
    "Identity": lambda a: a,
}


def _scalar(op: Any, dtype: str, *operands: Any) -> Any:
    if not any(isinstance(each, Scalar) for each in operands):
        return np.asarray(op.impl(*map(np.asarray, operands)), dtype)[()]
    name = type(op).__name__
    if name == "Cast" and (dtype.startswith("float") or dtype == "int8"):  # The latter is of a condition.
        return operands[0]
    if name not in _SCALAR:
        raise NotCompiledError(f"a prior uses the function {op}")
    return _SCALAR[name](*operands)


def _elementwise(op: Any, dtype: str, arrays: list[np.ndarray]) -> np.ndarray:
    together = np.broadcast(*arrays)
    return np.array([_scalar(op, dtype, *each) for each in together], dtype=object).reshape(together.shape)


def _reduced(op: Any, dtype: str, array: np.ndarray) -> Any:
    pairwise = np.frompyfunc(lambda a, b: _scalar(op.scalar_op, dtype, a, b), 2, 1)
    for axis in sorted(range(array.ndim) if op.axis is None else op.axis, reverse=True):
        empty = {} if array.shape[axis] else {"initial": op.scalar_op.identity}
        array = np.asarray(pairwise.reduce(array, axis, **empty), dtype=object)
    return array


def _softmax(op: Any, array: np.ndarray) -> np.ndarray:
    shifted = array - reduce(_SCALAR["Maximum"], array.flat)
    powers = np.frompyfunc(_exp, 1, 1)(shifted)
    return powers / powers.sum(axis=op.axis, keepdims=True)


def _solve_triangular(op: Any, factor: np.ndarray, right: np.ndarray) -> np.ndarray:
    return solve_lower(factor, right) if op.lower else solve_lower(factor[::-1, ::-1], right[::-1])[::-1]


def _checked(op: Any, value: np.ndarray, *conditions: np.ndarray) -> Any:
    holds = reduce(mul, (each[()] for each in conditions))
    return np.frompyfunc(lambda each: _switch(holds, each, -np.inf), 1, 1)(value)


_ARRAY: dict[str, Callable[..., Any]] = {
    "Alloc": lambda op, value, *shape: np.broadcast_to(value, tuple(map(int, shape))),
    "CheckParameterValue": _checked,
    "Cholesky": lambda op, matrix: cholesky(matrix) if op.lower else cholesky(matrix).T,
    "CumOp": lambda op, array: (np.cumsum if op.mode == "add" else np.cumprod)(array, op.axis),
    "Dot": lambda op, left, right: np.dot(left, right),
    "Join": lambda op, *arrays: (
        np.concatenate(arrays, op.axis) if hasattr(op, "axis") else np.concatenate(arrays[1:], int(arrays[0]))
    ),
    "MakeVector": lambda op, *entries: [each[()] for each in entries],
    "ScalarFromTensor": lambda op, value: value,
    "ViewOp": lambda op, value: value,
    "Softmax": _softmax,
    "SolveTriangular": _solve_triangular,
}
# These only move entries about, which their own code does for objects as for numbers.
_MOVING = ("DimShuffle", "ExtractDiag", "Reshape", "Shape", "SpecifyShape", "Subtensor", "Subtensor1")

# An array without dimensions that is set into an object array stays an array there.
_unboxed = np.frompyfunc(lambda each: each[()] if isinstance(each, np.ndarray) else each, 1, 1)


def _performed(node: Any, arrays: list[Any]) -> Any:
    outputs: list[list[Any]] = [[None] for _ in node.outputs]
    node.op.perform(node, arrays, outputs)
    return outputs[0][0]


class Tracer:
    """Evaluates graphs, given the `values` of the random variables that they read."""

    def __init__(self, values: dict[Any, Any] | None = None) -> None:
        self.values = dict(values or {})

    def __call__(self, variable: Any) -> np.ndarray:
        if variable not in self.values:
            with np.errstate(all="ignore"):
                self.values[variable] = self._evaluate(variable)
        return self.values[variable]

    def _evaluate(self, variable: Any) -> Any:
        if isinstance(variable, Constant | SharedVariable):
            return variable.data if isinstance(variable, Constant) else variable.get_value()
        node = variable.owner
        if node is None or len(node.outputs) > 1:
            raise NotCompiledError(f"a prior depends on {variable}")
        arrays = [self(each) for each in node.inputs]
        if isinstance(node.op, OpFromGraph):
            return Tracer(dict(zip(node.op.inner_inputs, arrays, strict=True)))(node.op.inner_outputs[0])
        if isinstance(node.op, Elemwise):
            result = _elementwise(node.op.scalar_op, variable.dtype, arrays)
        elif any(getattr(each, "dtype", None) == np.dtype(object) for each in arrays):
            result = np.asarray(self._on_tape(node, arrays), dtype=object)
        else:
            return _performed(node, arrays)
        return (
            result if any(isinstance(each, Scalar) for each in result.flat) else result.astype(variable.dtype)
        )

    @staticmethod
    def _on_tape(node: Any, arrays: list[Any]) -> Any:
        op = getattr(node.op, "core_op", node.op)
        name = type(op).__name__
        if op is not node.op and node.op.batch_ndim(node):
            raise NotCompiledError(f"a prior uses {name} on many matrices at once")
        if isinstance(op, CAReduce):
            return _reduced(op, node.outputs[0].dtype, arrays[0])
        if name in _ARRAY:
            return _ARRAY[name](op, *arrays)
        if name.endswith(_MOVING):
            return _unboxed(_performed(node, [np.asarray(arrays[0], dtype=object), *arrays[1:]]))
        raise NotCompiledError(f"a prior uses the operation {name}")
