"""A recorded list of scalar operations, run forward for values and backward for a gradient.

Priors and changes of variable are a few hundred such operations. Interpreting them takes a microsecond
or two, and spares every new model a compilation.
"""

import math
from typing import NamedTuple

from pymc_aft.kernels.compiler import kernel
from pymc_aft.kernels.elementary import fill
from pymc_aft.kernels.normal import scaled_tail
from pymc_aft.support.arrays import Floats, Integers

# KEEP(a, b) is b where a is not zero, and zero otherwise. Operations from EXP on ignore their second operand.
ADD, SUBTRACT, MULTIPLY, DIVIDE, POWER, LESS, EQUAL, KEEP = range(8)
EXP, LOG, LOG1P, EXPM1, LOG_GAMMA, ERFC, ERFCX = range(8, 15)

_ERF_SLOPE = 2.0 / math.sqrt(math.pi)
_ASYMPTOTIC = 12.0  # From here the digamma's series is within 1e-13.


class Program(NamedTuple):
    code: Integers  # (operations, 4): what is done, the slots of its two operands, and that of its result
    inputs: Integers  # slots
    outputs: Integers
    values: Floats  # by slot
    partials: Floats  # (operations, 2): each result's derivatives by its operands
    adjoints: Floats  # by slot


@kernel
def digamma(x: float) -> float:
    if not x > 0.0:
        return math.nan
    value = 0.0
    while x < _ASYMPTOTIC:
        value -= 1.0 / x
        x += 1.0
    r = 1.0 / (x * x)
    return value + math.log(x) - 0.5 / x - r * (1 / 12 - r * (1 / 120 - r * (1 / 252 - r / 240)))


@kernel
def _apply(operation: int, a: float, b: float) -> tuple[float, float, float]:
    """The result, and its derivatives by a and by b."""
    if operation == ADD:
        return a + b, 1.0, 1.0
    if operation == SUBTRACT:
        return a - b, 1.0, -1.0
    if operation == MULTIPLY:
        return a * b, b, a
    if operation == DIVIDE:
        return a / b, 1.0 / b, -a / b / b
    if operation == POWER:
        value = a**b
        return value, b * a ** (b - 1.0), value * math.log(a)
    if operation == LESS:
        return 1.0 * (a < b), 0.0, 0.0
    if operation == EQUAL:
        return 1.0 * (a == b), 0.0, 0.0
    if operation == KEEP:
        return (b, 0.0, 1.0) if a != 0.0 else (0.0, 0.0, 0.0)
    if operation == EXP:
        value = math.exp(a)
        return value, value, 0.0
    if operation == LOG:
        return math.log(a), 1.0 / a, 0.0
    if operation == LOG1P:
        return math.log1p(a), 1.0 / (1.0 + a), 0.0
    if operation == EXPM1:
        return math.expm1(a), math.exp(a), 0.0
    if operation == LOG_GAMMA:
        return math.lgamma(a), digamma(a), 0.0
    if operation == ERFC:
        return math.erfc(a), -_ERF_SLOPE * math.exp(-a * a), 0.0
    value = 2.0 * scaled_tail(math.sqrt(2.0) * a) if a > 0.0 else math.exp(a * a) * math.erfc(a)
    return value, 2.0 * a * value - _ERF_SLOPE, 0.0


@kernel
def forward(program: Program, inputs: Floats, outputs: Floats) -> None:
    """The two arrays may be longer than the program needs."""
    code, values, partials = program.code, program.values, program.partials
    for j in range(program.inputs.size):
        values[program.inputs[j]] = inputs[j]
    for n in range(len(code)):
        result = _apply(code[n, 0], values[code[n, 1]], values[code[n, 2]])
        values[code[n, 3]], partials[n, 0], partials[n, 1] = result
    for j in range(program.outputs.size):
        outputs[j] = values[program.outputs[j]]


@kernel
def backward(program: Program, by_outputs: Floats, by_inputs: Floats) -> None:
    """Turn a gradient by the outputs of the last `forward` into that by its inputs."""
    code, adjoints, partials = program.code, program.adjoints, program.partials
    fill(adjoints, 0.0)
    for j in range(program.outputs.size):
        adjoints[program.outputs[j]] += by_outputs[j]
    for n in range(len(code) - 1, -1, -1):
        adjoint = adjoints[code[n, 3]]
        if adjoint != 0.0:  # A branch that was not kept may have derivatives that are not numbers.
            adjoints[code[n, 1]] += adjoint * partials[n, 0]
            adjoints[code[n, 2]] += adjoint * partials[n, 1]
    for j in range(program.inputs.size):
        by_inputs[j] = adjoints[program.inputs[j]]
