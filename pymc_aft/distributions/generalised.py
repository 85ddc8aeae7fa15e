"""The generalised gamma law of Prentice (1974), and the gamma law within it."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters
from scipy import special

from pymc_aft.distributions.accelerated import standard_graph
from pymc_aft.distributions.law import SHAPE, Law, RowKernel, limit_at_origin, pick, spread_out
from pymc_aft.distributions.parameters.log_gamma import random_log_gamma
from pymc_aft.distributions.quadrature import log_concave_integrals
from pymc_aft.kernels.laws import generalised
from pymc_aft.kernels.laws.standard import BY_LOCATION, VALUE
from pymc_aft.kernels.normal import LOG_PEAK
from pymc_aft.support.arrays import Floats, Integers

# Below this |Q|, W is drawn as a normal with its mean and skew, which errs by Q squared. Above it, a gamma
# variable of shape Q^-2 keeps ten digits.
_NORMAL = 1e-5


def blurred_values(
    lower: Floats, upper: Floats, location: Floats, scale: Floats, q: Floats, blur_sd: Floats
) -> Floats:
    """log P(lower < location + scale W + blur_sd N <= upper), for a standard normal N."""
    values = generalised.log_likelihood(generalised.GENERALISED, lower, upper, location, scale, q)[VALUE]
    blurred = np.flatnonzero(blur_sd > 0.0)

    def integrand(owner: Integers, points: Floats) -> tuple[Floats, Floats]:
        rows = blurred[owner]
        centres = location[rows] + blur_sd[rows] * points
        terms = generalised.log_likelihood(
            generalised.GENERALISED, lower[rows], upper[rows], centres, scale[rows], q[rows]
        )
        return terms[VALUE] + LOG_PEAK - 0.5 * points**2, blur_sd[rows] * terms[BY_LOCATION] - points

    if blurred.size:
        roughness = np.maximum(1.0, np.abs(q)) * blur_sd / scale
        values[blurred] = log_concave_integrals(integrand, roughness[blurred])
    return values


@dataclass(frozen=True)
class GeneralisedGamma(Law):
    """The error is level + scale * W, where W has the shape Q. Parameters: (level, scale, Q)."""

    core_dimensions: ClassVar[tuple[int, ...]] = (0, 0, 0)

    @property
    def pivot(self) -> Any:
        return self.parameters[0]

    def standard_form(self, draw: Integers, like: Floats) -> tuple[Floats, ...]:
        """The level, the scale and Q."""
        return tuple(pick(values, draw, like) for values in self.parameters)

    def graph(self, location: Any, lower: Any, upper: Any) -> Any:
        level, scale, q = self.parameters
        value = standard_graph(generalised.GENERALISED, lower, upper, location + level, scale, q)
        return check_parameters(value, scale > 0, msg="sigma > 0")

    def row_kernel(self) -> RowKernel:
        level, scale, q = self.parameters
        parameters = pt.stack([level, pt.log(scale), q])
        return RowKernel(generalised.generalised_rows, parameters, lambda a, b, _: (False, a, b))

    def log_probability(
        self, draw: Integers, location: Floats, lower: Any, upper: Any, blur: Any = 0.0
    ) -> Floats:
        level, scale, q = self.standard_form(draw, location)
        shape, arrays = spread_out(lower, upper, location + level, scale, q, np.sqrt(blur))
        return blurred_values(*arrays).reshape(shape)

    def log_density_at_origin(self, draw: Integers, location: Floats, blur: Any = 0.0) -> Floats:
        """For a positive Q the density starts as t^(1 / (scale Q) - 1). Otherwise it beats any power."""
        level, scale, q = self.standard_form(draw, location)
        positive = np.where(q > 0, q, 1.0)
        k, power = positive**-2.0, 1.0 / (scale * positive) - 1.0
        log_factor = np.log(positive / scale) + k * np.log(k) - special.gammaln(k) - level - location
        power = np.where(np.abs(power) < 1e-12, 0.0, power)
        return limit_at_origin(np.where(q > 0, power, np.inf), log_factor + 0.5 * blur)

    def typical(self, draw: Integers, location: Floats) -> Floats:
        return location + self.standard_form(draw, location)[0]

    def random(self, draw: Integers, location: Floats, rng: np.random.Generator) -> Floats:
        level, scale, q = self.standard_form(draw, location)
        size = np.where(np.abs(q) < _NORMAL, 1.0, q)
        skewed = (random_log_gamma(rng, size**-2.0, location.shape) + np.log(size**2)) / size
        normal = rng.standard_normal(location.shape)
        return (
            location + level + scale * np.where(np.abs(q) < _NORMAL, normal - q * (normal**2 + 2) / 6, skewed)
        )

    def landmarks(self, draw: Integers) -> Floats:
        level, scale, q = self.standard_form(draw, np.zeros((draw.size, 1)))
        size = np.maximum(np.abs(q), _NORMAL)
        marks = [-6.5 - 20.0 * size, -6.0 * size, 0.0 * size, np.log1p(6.5 * size + 20.0 * size**2) / size]
        return level + scale * np.where(q < 0, -1.0, 1.0) * np.hstack(marks)

    def moments(self) -> tuple[Floats, Floats]:
        """The error's mean and variance in each draw."""
        draw = np.arange(len(self.parameters[0]))
        level, scale, q = self.standard_form(draw, np.zeros(draw.size))
        q = np.where(np.abs(q) < _NORMAL, _NORMAL, q)
        mean = (special.digamma(q**-2.0) + np.log(q**2)) / q
        return level + scale * mean, (scale / q) ** 2 * special.polygamma(1, q**-2.0)


@dataclass(frozen=True)
class Gamma(GeneralisedGamma):
    """The error is level + the log of a Gamma(shape, 1) variable. Parameters: (level, shape)."""

    core_dimensions = (0, 0)

    def standard_form(self, draw: Integers, like: Floats) -> tuple[Floats, ...]:
        level, shape = super().standard_form(draw, like)
        log_shape = np.log(shape) + self.inputs.get(SHAPE, 0.0)
        return level + log_shape, np.exp(-0.5 * log_shape), np.exp(-0.5 * log_shape)

    def graph(self, location: Any, lower: Any, upper: Any) -> Any:
        level, shape = self.parameters
        log_shape = pt.log(shape) + self.inputs.get(SHAPE, 0.0)
        q = pt.exp(-0.5 * log_shape)
        return GeneralisedGamma((level + log_shape, q, q)).graph(location, lower, upper)

    def row_kernel(self) -> RowKernel:
        level, shape = self.parameters
        parameters = pt.stack([level, np.zeros(()), pt.log(shape)])
        return RowKernel(generalised.generalised_rows, parameters, lambda a, b, _: (True, a, b))
