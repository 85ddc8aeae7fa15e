"""Changes of variable that give NUTS a rounder posterior while the trace keeps natural values."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform


class Rescaled(Transform):
    """Sample x / scale, for a constant scale."""

    name = "rescaled"
    ndim_supp = 0

    def __init__(self, scale: Any = 1.0) -> None:
        self.scale = scale

    def unit(self, inputs: tuple[Any, ...]) -> Any:
        return pt.as_tensor_variable(np.asarray(self.scale, dtype=float))

    def forward(self, value: Any, *inputs: Any) -> Any:
        return value / self.unit(inputs)

    def backward(self, value: Any, *inputs: Any) -> Any:
        return value * self.unit(inputs)

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        return pt.zeros_like(value) + pt.log(self.unit(inputs))


class NonCentred(Rescaled):
    """Sample x / sd, for a variable whose last parameter is its standard deviation."""

    name = "noncentred"

    def unit(self, inputs: tuple[Any, ...]) -> Any:
        return inputs[-1]


class Whitened(Transform):
    """The same for rows that share the covariance matrix which is their last parameter."""

    name = "whitened"
    ndim_supp = 1

    def _factor(self, inputs: tuple[Any, ...]) -> Any:
        return pt.linalg.cholesky(inputs[-1][(0,) * (inputs[-1].ndim - 2)])

    def forward(self, value: Any, *inputs: Any) -> Any:
        return pt.linalg.solve_triangular(self._factor(inputs), value.T, lower=True).T

    def backward(self, value: Any, *inputs: Any) -> Any:
        return value @ self._factor(inputs).T

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        return pt.zeros_like(value[..., 0]) + pt.log(pt.diagonal(self._factor(inputs))).sum()


def correlation_matrix(pairs: Any, size: int) -> Any:
    """The matrix whose upper triangle, row by row, is `pairs`."""
    position = np.zeros((size, size), dtype=int)
    position[np.triu_indices(size, 1)] = np.arange(1, size * (size - 1) // 2 + 1)
    return pt.concatenate([pt.ones(1), pairs])[position + position.T]


class CorrelationCoordinates(Transform):
    """Unconstrained coordinates of correlations; `kernels.gibbs.covariance` describes them."""

    name = "coordinates"
    ndim_supp = 1

    def __init__(self, size: int) -> None:
        self.size = size
        self.pairs = np.triu_indices(size, 1)

    def _rows(self, value: Any) -> Any:
        return correlation_matrix(pt.sinh(value), self.size) * np.tri(self.size)

    def matrix(self, value: Any) -> Any:
        rows = self._rows(value)
        rows = rows / pt.sqrt((rows**2).sum(axis=1, keepdims=True))
        return rows @ rows.T

    def of_matrix(self, matrix: Any) -> Any:
        factor = pt.linalg.cholesky(matrix)
        return pt.arcsinh((factor / pt.diagonal(factor)[:, None]).T[self.pairs])

    def forward(self, value: Any, *inputs: Any) -> Any:
        return self.of_matrix(correlation_matrix(value, self.size))

    def backward(self, value: Any, *inputs: Any) -> Any:
        return self.matrix(value)[self.pairs]

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        log_determinant = -pt.log((self._rows(value) ** 2).sum(axis=1)).sum()
        return 0.5 * (self.size + 1) * log_determinant + pt.log(pt.cosh(value)).sum()


class CovarianceCoordinates(Transform):
    """The logs of the standard deviations, then the coordinates of the correlations."""

    name = "coordinates"
    ndim_supp = 2

    def __init__(self, size: int) -> None:
        self.size = size
        self.correlations = CorrelationCoordinates(size)

    def forward(self, value: Any, *inputs: Any) -> Any:
        log_sds = 0.5 * pt.log(pt.diagonal(value))
        return pt.concatenate([log_sds, self.correlations.of_matrix(value)]) if self.size > 1 else log_sds

    def backward(self, value: Any, *inputs: Any) -> Any:
        sds = pt.exp(value[: self.size])
        correlation = self.correlations.matrix(value[self.size :]) if self.size > 1 else 1.0
        return pt.specify_shape(sds[:, None] * correlation * sds, (self.size, self.size))

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        spread = self.size * np.log(2.0) + (self.size + 1) * value[: self.size].sum()
        return spread + (self.correlations.log_jac_det(value[self.size :]) if self.size > 1 else 0.0)
