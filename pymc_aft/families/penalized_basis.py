"""The penalized Gaussian mixture of Komárek and Lesaffre (2008), for errors and effects alike."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy import special

from pymc_aft.families.scope import Scope
from pymc_aft.kernels.penalized_mixture.penalized import Basis
from pymc_aft.priors import Prior, PriorLike, constants
from pymc_aft.samplers.densities import encoded
from pymc_aft.samplers.penalized.chain import PenalizedChain, PenalizedPrior, PenalizedVariables
from pymc_aft.samplers.regression import NotConjugateError
from pymc_aft.support.arrays import Floats

# The prior sd of the polynomial trend in the log weights that the penalty leaves free. The location
# and the scale already do that trend's work, so holding it near a standard normal's makes the prior
# proper and the parameters identified without narrowing the shapes that can be fitted.
_TREND_SD = 0.1
_GRID_POINTS_PER_BASIS_SD = 20
_OUTER_MASS = 0.01


@dataclass(frozen=True)
class PenalizedBasis:
    """A density scale * sum_j w_j Normal(knot_j, basis_sd), shifted to mean zero.

    The `order`-th differences of log w are independent normals of precision `smoothing`. In every
    method `suffix` completes the variables' names.
    """

    knots: int = 31
    spacing: float = 0.3
    basis_sd: float = 0.2
    order: int = 3

    def __post_init__(self) -> None:
        if not (
            isinstance(self.order, int)
            and isinstance(self.knots, int)
            and 1 <= self.order < self.knots <= 1000
        ):
            raise ValueError(
                "order and knots must be integers with 1 <= order < knots <= 1000, "
                f"not {self.order} and {self.knots}."
            )
        if not (self.spacing > 0 and self.basis_sd > 0):
            raise ValueError(
                f"spacing and basis_sd must be positive, not {self.spacing} and {self.basis_sd}."
            )

    @cached_property
    def basis(self) -> Basis:
        knots = self.spacing * (np.arange(self.knots) - 0.5 * (self.knots - 1))
        root = np.sqrt(special.softmax(-0.5 * knots**2))
        polynomials = np.linalg.qr(root[:, None] * np.vander(knots, self.order, increasing=True))[0]
        trend = polynomials.T * root / _TREND_SD
        differences = np.vstack([trend, np.diff(np.eye(self.knots), self.order, axis=0)])
        loadings = np.linalg.inv(differences)
        reach = knots[-1] + 8 * self.basis_sd
        points = min(int(2 * reach / self.basis_sd * _GRID_POINTS_PER_BASIS_SD), 20_000)
        distances = (np.linspace(-reach, reach, points) - knots[:, None]) / self.basis_sd
        curves = np.hstack([special.ndtr(distances), -special.ndtr(-distances)])
        curves[np.abs(curves) < 1e-150] = 0.0  # Subnormal products are slow.
        resting = loadings[:, : self.order] @ trend @ (-0.5 * knots**2)
        loadings, differences = np.ascontiguousarray(loadings), np.ascontiguousarray(differences)
        return Basis(knots, resting, loadings, differences, curves, float(reach))

    def variables(self, scope: Scope, suffix: str) -> PenalizedVariables:
        return PenalizedVariables(
            *(scope.name(short + suffix) for short in ("knot_innovation", "scale", "smoothing"))
        )

    def shape_priors(self, suffix: str, spread: float) -> dict[str, PriorLike]:
        return {
            f"scale{suffix}": Prior("HalfStudentT", nu=3, sigma=spread),
            f"smoothing{suffix}": Prior("Gamma", alpha=1, beta=0.005),
        }

    def build_shape(self, scope: Scope, suffix: str) -> tuple[Any, Any]:
        """Add the variables, and return the weights and the scale."""
        dims = scope.dimension(f"knot{suffix}", np.round(self.basis.knots, 10))
        scale, smoothing = scope.positive(f"scale{suffix}"), scope.positive(f"smoothing{suffix}")
        innovations = pm.Normal(self.variables(scope, suffix).innovations, dims=dims, shape=self.knots)
        innovations = innovations * pt.switch(np.arange(self.knots) < self.order, 1.0, smoothing**-0.5)
        weights = pt.special.softmax(self.basis.resting + self.basis.loadings @ innovations, axis=0)
        return scope.record(f"knot_weight{suffix}", weights, dims), scale

    def components(self, weights: Any, scale: Any) -> tuple[Any, Any]:
        """The means and variances that go with the weights, for symbols or for draws."""
        knots = self.basis.knots
        means = scale[..., None] * (knots - (weights * knots).sum(axis=-1, keepdims=True))
        return means, scale[..., None] ** 2 * np.full(self.knots, self.basis_sd**2)

    def sd(self, weights: Any, scale: Any) -> Any:
        means, variances = self.components(weights, scale)
        return (weights * (means**2 + variances)).sum(axis=-1) ** 0.5

    def shape_start(
        self, scope: Scope, suffix: str, scale: float, rng: np.random.Generator
    ) -> dict[str, Any]:
        values = (0.1 * rng.standard_normal(self.knots), scale, 300.0 * rng.lognormal(0, 0.5))
        return dict(zip(self.variables(scope, suffix), values, strict=True))

    def chain(self, scope: Scope, suffix: str) -> PenalizedChain:
        variables = self.variables(scope, suffix)
        scale, smoothing = scope.priors[variables.scale], scope.priors[variables.smoothing]
        gamma = (
            constants(smoothing, "Gamma", "alpha", "beta") if isinstance(smoothing, Prior) else (smoothing,)
        )
        if gamma is None or not isinstance(scale, Prior):
            raise NotConjugateError(
                f"it needs an unknown {variables.scale} and a Gamma or fixed {variables.smoothing}"
            )
        prior = PenalizedPrior(
            self.basis, self.basis_sd, self.order, encoded(variables.scale, scale)[0], gamma
        )
        return PenalizedChain(prior, variables)

    def outer_knot_warnings(self, weights: Floats, what: str) -> list[str]:
        mass = float(weights[:, [0, -1]].mean(axis=0).max())
        if mass < _OUTER_MASS:
            return []
        return [
            f"An outer knot of {what} holds {mass:.1%} of the mass, "
            "so a tail is cut short or lies beyond the "
            "data. Use more knots or a wider spacing, and distrust its mean and standard deviation."
        ]
