"""Recording scalar arithmetic for the tape kernel. NumPy's functions do so on object arrays of `Scalar`."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from pymc_aft.kernels.hamiltonian import tape as operations
from pymc_aft.kernels.hamiltonian.tape import Program
from pymc_aft.support.arrays import Integers

# An operand that leaves the other as it is: on the right, and for the first two on either side.
_NEUTRAL = {operations.ADD: 0, operations.MULTIPLY: 1, operations.SUBTRACT: 0, operations.DIVIDE: 1}


def _method(operation: int, reflected: bool = False) -> Any:
    def apply(self: "Scalar", other: Any = 0.0) -> Any:
        if isinstance(other, np.ndarray):
            return NotImplemented
        return self.tape.record(operation, *((other, self) if reflected else (self, other)))

    return apply


class Scalar:
    """A number that will be known when the tape is run."""

    def __init__(self, tape: "Tape", slot: int) -> None:
        self.tape, self.slot = tape, slot

    __add__ = _method(operations.ADD)
    __radd__ = _method(operations.ADD, True)
    __sub__ = _method(operations.SUBTRACT)
    __rsub__ = _method(operations.SUBTRACT, True)
    __mul__ = _method(operations.MULTIPLY)
    __rmul__ = _method(operations.MULTIPLY, True)
    __truediv__ = _method(operations.DIVIDE)
    __rtruediv__ = _method(operations.DIVIDE, True)
    __rpow__ = _method(operations.POWER, True)
    _power = _method(operations.POWER)

    def __pow__(self, power: Any) -> Any:
        return self * self if not isinstance(power, Scalar) and power == 2 else self._power(power)

    def __neg__(self) -> Any:
        return 0.0 - self

    def apply(self, operation: int) -> Any:
        return self.tape.record(operation, self, 0.0)


def log(value: Any) -> Any:
    return value.apply(operations.LOG) if isinstance(value, Scalar) else np.log(value)


class Tape:
    """The same operation on the same operands is recorded once."""

    def __init__(self) -> None:
        self._values: list[float] = []
        self._constants: dict[float, int] = {}
        self._results: dict[tuple[int, int, int], Scalar] = {}

    def _new(self, value: float) -> int:
        self._values.append(value)
        return len(self._values) - 1

    def blanks(self, values: Any) -> np.ndarray:
        """Scalars that no operation writes: the inputs, and settings that are changed between runs."""
        blanks = [Scalar(self, self._new(value)) for value in np.ravel(values)]
        return np.array(blanks, dtype=object).reshape(np.shape(values))

    def _slot(self, value: Any) -> int:
        if isinstance(value, Scalar):
            return value.slot
        if (number := float(value)) not in self._constants:
            self._constants[number] = self._new(number)
        return self._constants[number]

    def slots(self, values: Any) -> Integers:
        found = [self._slot(each) for each in np.ravel(values)]
        return np.array(found, dtype=np.int64).reshape(np.shape(values))

    def record(self, operation: int, left: Any, right: Any) -> Any:
        if operation in (operations.ADD, operations.MULTIPLY) and not isinstance(left, Scalar):
            left, right = right, left
        if not isinstance(right, Scalar) and right == _NEUTRAL.get(operation):
            return left
        key = operation, self._slot(left), self._slot(right)
        if key not in self._results:
            self._results[key] = Scalar(self, self._new(np.nan))
        return self._results[key]

    def program(self, inputs: Any, outputs: Iterable[Any]) -> Program:
        """The slots of everything else that is to be read or set must have been asked for by now."""
        ends = self.slots(inputs), self.slots(list(outputs))
        code = np.array([(*key, result.slot) for key, result in self._results.items()], dtype=np.int64)
        values = np.array(self._values, dtype=float)
        return Program(code.reshape(-1, 4), *ends, values, np.zeros((len(code), 2)), np.zeros(values.size))


def cholesky(matrix: np.ndarray) -> np.ndarray:
    factor = np.zeros(matrix.shape, dtype=object)
    for i, j in zip(*np.tril_indices(len(matrix)), strict=True):
        rest = matrix[i, j] - factor[i, :j] @ factor[j, :j]
        factor[i, j] = rest**0.5 if i == j else rest / factor[j, j]
    return factor


def solve_lower(factor: np.ndarray, right: np.ndarray) -> np.ndarray:
    solution = np.array(right, dtype=object)
    for i in range(len(factor)):
        solution[i] = (solution[i] - factor[i, :i] @ solution[:i]) / factor[i, i]
    return solution
