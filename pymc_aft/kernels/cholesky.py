"""Cholesky factors: of one small matrix, and of one matrix for each cluster at once.

Arrays over clusters keep the cluster as their last axis, so that every inner loop vectorises.
"""

import math

from pymc_aft.kernels.compiler import kernel
from pymc_aft.support.arrays import Floats


@kernel
def factorise(matrix: Floats, size: int) -> bool:
    """Overwrite the lower triangle of the leading block with its factor; False if it has none."""
    for j in range(size):
        for i in range(j, size):
            value = matrix[i, j]
            for m in range(j):
                value -= matrix[i, m] * matrix[j, m]
            if i == j and not value > 0.0:
                return False
            matrix[i, j] = math.sqrt(value) if i == j else value / matrix[j, j]
    return True


@kernel
def solve_lower(factor: Floats, vector: Floats) -> None:
    for i in range(vector.size):
        for m in range(i):
            vector[i] -= factor[i, m] * vector[m]
        vector[i] /= factor[i, i]


@kernel
def solve_upper(factor: Floats, vector: Floats) -> None:
    for i in range(vector.size - 1, -1, -1):
        for m in range(i + 1, vector.size):
            vector[i] -= factor[m, i] * vector[m]
        vector[i] /= factor[i, i]


@kernel
def subtract_product(target: Floats, left: Floats, right: Floats) -> None:
    for i in range(target.size):
        target[i] -= left[i] * right[i]


@kernel
def multiply(target: Floats, factor: Floats) -> None:
    for i in range(target.size):
        target[i] *= factor[i]


@kernel
def copy_shifted(source: Floats, shift: float, target: Floats) -> None:
    for i in range(target.size):
        target[i] = source[i] + shift


@kernel
def _inverse_roots(values: Floats) -> None:
    for i in range(values.size):
        values[i] = 1.0 / math.sqrt(values[i])


@kernel
def factorise_clusters(information: Floats, precision: Floats, out: Floats) -> None:
    """Factor information[:, :, g] + precision for every g. The diagonal is stored inverted."""
    size = precision.shape[0]
    for j in range(size):
        for i in range(j, size):
            entry = out[i, j]
            copy_shifted(information[i, j], precision[i, j], entry)
            for m in range(j):
                subtract_product(entry, out[i, m], out[j, m])
            if i == j:
                _inverse_roots(entry)
            else:
                multiply(entry, out[j, j])


@kernel
def solve_lower_clusters(factors: Floats, vectors: Floats) -> None:
    for i in range(vectors.shape[0]):
        for m in range(i):
            subtract_product(vectors[i], factors[i, m], vectors[m])
        multiply(vectors[i], factors[i, i])


@kernel
def solve_upper_clusters(factors: Floats, vectors: Floats) -> None:
    for i in range(vectors.shape[0] - 1, -1, -1):
        for m in range(i + 1, vectors.shape[0]):
            subtract_product(vectors[i], factors[m, i], vectors[m])
        multiply(vectors[i], factors[i, i])
