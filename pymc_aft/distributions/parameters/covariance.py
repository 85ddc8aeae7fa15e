"""Priors for one covariance or correlation matrix, with a `logp`, draws and a transform for NUTS."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.continuous import PositiveContinuous
from pymc.distributions.transforms import _default_transform
from scipy import special, stats

from pymc_aft.distributions.parameters.transforms import (
    CorrelationCoordinates,
    CovarianceCoordinates,
    correlation_matrix,
)
from pymc_aft.distributions.random_variable import NumPyRandomVariable


class _MatrixRV(NumPyRandomVariable):
    def rng_fn(self, rng: np.random.Generator, *inputs: Any) -> np.ndarray:
        *parameters, size = inputs
        cores = [
            np.reshape(each, np.shape(each)[np.ndim(each) - n :])
            for each, n in zip(parameters, self.ndims_params, strict=True)
        ]
        draws = np.array([self.draw(rng, *cores) for _ in np.ndindex(size or ())])
        return draws.reshape(*(size or ()), *draws.shape[1:])

    def draw(self, rng: np.random.Generator, *parameters: Any) -> np.ndarray:
        raise NotImplementedError


def _inverse_wishart(rng: np.random.Generator, freedom: float, scale: np.ndarray) -> np.ndarray:
    with np.errstate(divide="ignore", over="ignore"):  # Vague priors reach beyond floating point.
        return np.reshape(stats.invwishart.rvs(float(freedom), scale, random_state=rng), scale.shape)


def _precision_and_log_determinant(value: Any) -> tuple[Any, Any]:
    if value.type.shape == (1, 1):
        return 1.0 / value, pt.log(value).sum()
    factor = pt.linalg.cholesky(value)
    inverse = pt.linalg.solve_triangular(factor, pt.eye(value.shape[0]), lower=True)
    return inverse.T @ inverse, 2.0 * pt.log(pt.diagonal(factor)).sum()


def _log_wishart_constant(freedom: Any, size: int) -> Any:
    gammas = pt.gammaln(0.5 * (freedom - np.arange(size))).sum() + 0.25 * size * (size - 1) * np.log(np.pi)
    return -0.5 * freedom * size * np.log(2.0) - gammas


class InverseWishartRV(_MatrixRV):
    name = "inverse_wishart"
    signature = "(),(q,q)->(q,q)"

    def draw(self, rng: np.random.Generator, *parameters: Any) -> np.ndarray:
        return _inverse_wishart(rng, *parameters)


class InverseWishart(pm.Distribution):
    """`InverseWishart(name, nu, scale)`, with mean scale / (nu - q - 1)."""

    rv_op = InverseWishartRV()

    @classmethod
    def dist(cls, nu: float, scale: Any, **kwargs: Any) -> Any:
        return super().dist([np.float64(nu), np.asarray(scale, dtype=float)], **kwargs)

    def support_point(rv: Any, *inputs: Any) -> Any:
        nu, scale = inputs[-2:]
        return scale / nu

    def logp(value: Any, nu: Any, scale: Any) -> Any:
        size = scale.type.shape[-1]
        precision, log_determinant = _precision_and_log_determinant(value)
        constant = 0.5 * nu * _precision_and_log_determinant(scale)[1] + _log_wishart_constant(nu, size)
        return constant - 0.5 * ((nu + size + 1) * log_determinant + (scale * precision).sum())


class InverseWishartRootRV(NumPyRandomVariable):
    name = "inverse_wishart_root"
    signature = "(),()->()"

    def rng_fn(self, rng: np.random.Generator, nu: Any, scale: Any, size: Any) -> Any:
        with np.errstate(divide="ignore"):
            return np.sqrt(scale / rng.chisquare(nu, size))


class InverseWishartRoot(PositiveContinuous):
    """`InverseWishartRoot(name, nu, scale)`: a scale whose square is inverse-gamma(nu / 2, scale / 2)."""

    rv_op = InverseWishartRootRV()

    @classmethod
    def dist(cls, nu: float, scale: float, **kwargs: Any) -> Any:
        return super().dist([np.float64(nu), np.float64(scale)], **kwargs)

    def support_point(rv: Any, *inputs: Any) -> Any:
        return pt.sqrt(inputs[-1] / inputs[-2])

    def logp(value: Any, nu: Any, scale: Any) -> Any:
        return pm.logp(pm.InverseGamma.dist(0.5 * nu, 0.5 * scale), value**2) + pt.log(2.0 * value)


class HuangWandRV(_MatrixRV):
    name = "huang_wand"
    signature = "(),(q)->(q,q)"

    def draw(self, rng: np.random.Generator, *parameters: Any) -> np.ndarray:
        nu, scales = parameters
        return _inverse_wishart(rng, nu + scales.size - 1, np.diag(2.0 * nu * rng.gamma(0.5, scales**2)))


class HuangWand(pm.Distribution):
    """`HuangWand(name, nu, scale)` (Huang and Wand 2013), with its auxiliary variables integrated out.

    Each standard deviation is half-t(nu, scale). At nu = 2 each correlation is uniform.
    """

    rv_op = HuangWandRV()

    @classmethod
    def dist(cls, nu: float, scale: Any, **kwargs: Any) -> Any:
        return super().dist([np.float64(nu), np.asarray(scale, dtype=float)], **kwargs)

    def support_point(rv: Any, *inputs: Any) -> Any:
        return pt.diag(0.25 * inputs[-1] ** 2)

    def logp(value: Any, nu: Any, scale: Any) -> Any:
        size = scale.type.shape[-1]
        precision, log_determinant = _precision_and_log_determinant(value)
        freedom, power = nu + size - 1, 0.5 * (nu + size)
        each = 0.5 * freedom * pt.log(2.0 * nu) + pt.gammaln(power) - special.gammaln(0.5) - pt.log(scale)
        each -= power * pt.log(nu * pt.diagonal(precision) + scale**-2.0)
        return _log_wishart_constant(freedom, size) + each.sum() - 0.5 * (nu + 2 * size) * log_determinant


def _size_from_pairs(pairs: int) -> int:
    return round(0.5 + np.sqrt(0.25 + 2 * pairs))


class UniformCorrelationRV(_MatrixRV):
    name = "uniform_correlation"
    signature = "(pairs)->(pairs)"

    def draw(self, rng: np.random.Generator, *parameters: Any) -> np.ndarray:
        size = _size_from_pairs(parameters[0].size)
        return np.asarray(np.corrcoef(rng.standard_normal((size, size + 2))))[np.triu_indices(size, 1)]


class UniformCorrelation(pm.Distribution):
    """`UniformCorrelation(name, q)`: the upper triangle of a uniformly distributed correlation matrix."""

    rv_op = UniformCorrelationRV()

    @classmethod
    def dist(cls, q: int, **kwargs: Any) -> Any:
        return super().dist([np.zeros(q * (q - 1) // 2)], **kwargs)

    def support_point(rv: Any, *inputs: Any) -> Any:
        return inputs[-1]

    def logp(value: Any, zeros: Any) -> Any:
        size = _size_from_pairs(zeros.type.shape[-1])
        orders = np.arange(1, size)
        log_volume = np.sum(orders * special.betaln(0.5, 0.5 * (orders + 1)))
        inside = pt.all(pt.diagonal(pt.linalg.cholesky(correlation_matrix(value, size))) > 0)
        return pt.switch(inside, -log_volume, -np.inf)


@_default_transform.register(InverseWishartRV)
@_default_transform.register(HuangWandRV)
def _covariance_transform(op: Any, rv: Any) -> CovarianceCoordinates:
    return CovarianceCoordinates(rv.owner.inputs[-1].type.shape[-1])


@_default_transform.register(UniformCorrelationRV)
def _correlation_transform(op: Any, rv: Any) -> CorrelationCoordinates:
    return CorrelationCoordinates(_size_from_pairs(rv.owner.inputs[-1].type.shape[-1]))
