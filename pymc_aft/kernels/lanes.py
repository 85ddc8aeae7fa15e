"""A run of floats as one value, for loops too short for the compiler to vectorise well.

Arrays must be contiguous, and bounds are not checked.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES, SINGLE_LANES = 8, 64  # of double and of single precision


class _Lanes(types.Type):
    def __init__(self, dtype: Any) -> None:
        super().__init__(f"Lanes({dtype})")
        self.dtype = dtype


def _vector(dtype: Any) -> Any:
    if dtype == types.float64:
        return ir.VectorType(ir.DoubleType(), LANES)
    return ir.VectorType(ir.FloatType(), SINGLE_LANES)


register_model(_Lanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, _vector(kind.dtype)))


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    pointer = _vector(signature.args[0].dtype).as_pointer()
    return builder.bitcast(builder.gep(array.data, [arguments[1]]), pointer)


@intrinsic
def lanes_of(context: Any, array: Any) -> Any:
    """How many of the array's entries make one value."""
    return types.int64(array), lambda *_: ir.IntType(64)(_vector(array.dtype).count)


@intrinsic
def load(context: Any, array: Any, at: Any) -> Any:
    """The entries from array.flat[at] on."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, signature, arguments)
        return builder.load(address, align=4, typ=_vector(array.dtype))

    return _Lanes(array.dtype)(array, types.int64), generate


@intrinsic
def store(context: Any, array: Any, at: Any, value: Any) -> Any:
    """Write the entries from array.flat[at] on."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=4)

    return types.none(array, types.int64, _Lanes(array.dtype)), generate


@intrinsic
def repeated(context: Any, like: Any, value: Any) -> Any:
    """The value in every lane, at the precision of the array `like`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = ir.Constant(_vector(like.dtype), ir.Undefined)
        for lane in range(vector.type.count):
            vector = builder.insert_element(vector, arguments[1], ir.IntType(32)(lane))
        return vector

    return _Lanes(like.dtype)(like, like.dtype), generate


@intrinsic
def lane_sum(context: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = arguments[0]
        while half := vector.type.count // 2:
            masks = (ir.VectorType(ir.IntType(32), half)(list(range(at, at + half))) for at in (0, half))
            vector = builder.fadd(*(builder.shuffle_vector(vector, vector, mask) for mask in masks))
        return builder.extract_element(vector, ir.IntType(32)(0))

    return value.dtype(value), generate


def _define(operation: Callable[..., Any], instruction: str) -> None:
    def result(left: Any, right: Any) -> Any:
        return left if isinstance(left, _Lanes) and left == right else None

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return getattr(builder, instruction)(*arguments, flags=("contract",))

    type_callable(operation)(lambda context: result)
    lower_builtin(operation, _Lanes, _Lanes)(generate)


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")
