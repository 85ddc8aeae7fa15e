"""A parametric error plus an independent normal mixture."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters

from pymc_aft.distributions.accelerated import (
    LocationScale,
    mixed_at_origin,
    mixture_kernel,
    random_components,
    standard_graph,
    standard_values,
)
from pymc_aft.distributions.blur_table import blur_table
from pymc_aft.distributions.law import Law, RowKernel, pick, spread_out
from pymc_aft.kernels.laws import convolution, standard, tabulated
from pymc_aft.support.arrays import Floats, Integers


@dataclass(frozen=True)
class Convolved(Law):
    """The error is level + scale * Z + a zero-mean normal mixture, with Z integrated out.

    Parameters: (level, scale, weights, means, variances).
    """

    base: int
    core_dimensions = (0, 0, 1, 1, 1)

    @property
    def pivot(self) -> Any:
        return self.parameters[0]

    def graph(self, location: Any, lower: Any, upper: Any) -> Any:
        level, scale, weights, means, variances = self.parameters
        centres = (location + level)[..., None] + means
        terms = standard_graph(
            self.base, lower[..., None], upper[..., None], centres, scale, pt.sqrt(variances)
        )
        peak = terms.max(axis=-1)
        value = peak + pt.log((weights * pt.exp(terms - peak[..., None])).sum(axis=-1))
        return check_parameters(value, scale > 0, variances >= 0, msg="sigma > 0, variances >= 0")

    def row_kernel(self) -> RowKernel:
        level, scale, weights, means, variances = self.parameters
        if self.base == standard.NORMAL:
            return mixture_kernel(weights, level + means, scale**2 + variances)
        parameters = [pt.log(weights), level + means, pt.sqrt(variances), pt.log(scale)[None]]
        return RowKernel(
            convolution.convolution_rows,
            pt.concatenate(parameters),
            lambda a, b, _: (blur_table(self.base), a, b),
        )

    def log_probability(
        self, draw: Integers, location: Floats, lower: Any, upper: Any, blur: Any = 0.0
    ) -> Floats:
        shape = np.broadcast_shapes(*map(np.shape, (lower, upper, location, blur)))
        if self.base == standard.NORMAL or np.prod(shape) < max(1, tabulated.FEWEST_ROWS * draw.size):
            return self._by_quadrature(draw, location, lower, upper, blur)
        lower, upper, location, centres, blur = spread_out(
            lower, upper, location, self.typical(draw, location), blur
        )[1]
        scales, *normals = (np.require(each, float, ("C", "W")) for each in self.parameters[1:])
        draw = np.require(draw, np.int64, ("C", "W"))
        values = tabulated.log_probabilities(
            blur_table(self.base), draw, (lower, upper, centres), blur, scales, tuple(normals)
        )
        if (rest := np.flatnonzero(np.isnan(values))).size:
            own = draw[rest // (values.size // draw.size)]
            values[rest] = self._by_quadrature(own, location[rest], lower[rest], upper[rest], blur[rest])
        return values.reshape(shape)

    def _by_quadrature(self, draw: Integers, location: Floats, lower: Any, upper: Any, blur: Any) -> Floats:
        centre, scale = self.typical(draw, location), pick(self.parameters[1], draw, location)
        value: Any = -np.inf
        for component in zip(*(values.T for values in self.parameters[2:]), strict=True):
            weight, mean, variance = (pick(values, draw, location) for values in component)
            term = standard_values(self.base, lower, upper, centre + mean, scale, variance + blur)
            value = np.logaddexp(value, np.log(weight) + term)
        return value

    def log_density_at_origin(self, draw: Integers, location: Floats, blur: Any = 0.0) -> Floats:
        plain = LocationScale(self.parameters[:2], self.base)
        return mixed_at_origin(plain, self.parameters[2:], draw, location, blur)

    def typical(self, draw: Integers, location: Floats) -> Floats:
        return location + pick(self.parameters[0], draw, location)

    def random(self, draw: Integers, location: Floats, rng: np.random.Generator) -> Floats:
        plain = LocationScale(self.parameters[:2], self.base).random(draw, location, rng)
        return plain + random_components(self.parameters[2:], draw, location.shape, rng)

    def moments(self) -> tuple[Floats, Floats]:
        """The error's mean and variance in each draw."""
        mean, variance = LocationScale(self.parameters[:2], self.base).moments()
        weights, means, variances = self.parameters[2:]
        return mean, variance + (weights * (variances + means**2)).sum(axis=1)
