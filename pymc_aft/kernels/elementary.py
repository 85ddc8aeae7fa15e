"""Exponentials, logarithms and sums without branches or library calls, so that loops vectorise."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from pymc_aft.kernels.compiler import inlined, kernel, reduction
from pymc_aft.support.arrays import Floats

_LOG2_HIGH = 0.6931471803691238
_LOG2_LOW = 1.9082149292705877e-10
_ROUNDER = 1.5 * 2.0**52  # Adding this rounds to an integer, which lands in the low bits.
_ROUNDER_BITS = int(np.float64(_ROUNDER).view(np.int64))
_SQRT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))


def _bit_cast(source: Any, target: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], context.get_value_type(target))

    return intrinsic(lambda context, value: (target(source), generate))


_to_bits = _bit_cast(types.float64, types.int64)
_from_bits = _bit_cast(types.int64, types.float64)


def polynomial(coefficients: Sequence[float]) -> Any:
    """A compiled polynomial of odd degree, highest power first, as two interleaved Horner chains.

    It is emitted as straight-line code: a loop over coefficients would keep callers from vectorising.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def step(value: Any, x: Any, addend: Any) -> Any:
            return builder.fadd(builder.fmul(value, x, flags=("contract",)), addend, flags=("contract",))

        odd, even, *rest = (context.get_constant(types.float64, value) for value in coefficients)
        square = builder.fmul(arguments[0], arguments[0])
        for next_odd, next_even in zip(rest[::2], rest[1::2], strict=True):
            odd, even = step(odd, square, next_odd), step(even, square, next_even)
        return step(odd, arguments[0], even)

    return intrinsic(lambda context, x: (types.float64(types.float64), generate))


_exp_series = polynomial([1 / math.factorial(power) for power in range(13, -1, -1)])
_atanh_series = polynomial([2 / power for power in range(19, 0, -2)])


@inlined
def exp(x: float) -> float:
    """exp(x) for x below 709; zero where the result would be subnormal."""
    rounded = x * (1 / math.log(2.0)) + _ROUNDER
    power = rounded - _ROUNDER
    rest = (x - power * _LOG2_HIGH) - power * _LOG2_LOW
    value = _exp_series(rest) * _from_bits((_to_bits(rounded) + 1023) << 52)
    return 0.0 if x < -708.0 else value


@inlined
def log(x: float) -> float:
    """log(x) for a positive, finite x that is not subnormal."""
    bits = _to_bits(x)
    exponent = (bits - _SQRT_HALF_BITS) >> 52
    mantissa = _from_bits(bits - (exponent << 52))
    power = _from_bits(exponent + _ROUNDER_BITS) - _ROUNDER
    ratio = (mantissa - 1.0) / (mantissa + 1.0)
    return power * _LOG2_HIGH + (ratio * _atanh_series(ratio * ratio) + power * _LOG2_LOW)


@kernel
def log1mexp(x: float) -> float:
    """log(1 - exp(x)) for x <= 0."""
    return math.log(-math.expm1(x)) if x > -0.7 else math.log1p(-math.exp(x))


@kernel
def log_add(x: float, y: float) -> float:
    """log(exp(x) + exp(y))."""
    if x == y:
        return x + math.log(2.0)
    return x + math.log1p(math.exp(y - x)) if x > y else y + math.log1p(math.exp(x - y))


@reduction
def total(values: Floats) -> float:
    result = 0.0
    for i in range(values.size):
        result += values[i]
    return result


@reduction
def dot(left: Floats, right: Floats) -> float:
    result = 0.0
    for i in range(left.size):
        result += left[i] * right[i]
    return result


@kernel
def add_multiple(target: Floats, factor: float, values: Floats) -> None:
    for i in range(target.size):
        target[i] += factor * values[i]


@kernel
def fill(target: Floats, value: float) -> None:
    for i in range(target.size):
        target[i] = value
