"""Laws of accelerated failure time: log T = location + error."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters
from scipy import special

from pymc_aft.distributions.law import Curves, Inputs, Law, RowKernel, limit_at_origin, pick, spread_out
from pymc_aft.distributions.ops import MixtureLogLikelihood, StandardLogLikelihood
from pymc_aft.kernels.answers.standard import log_probabilities
from pymc_aft.kernels.laws import blends, likelihoods, mixture, standard
from pymc_aft.support.arrays import Floats, Integers

# Points of Z that enclose all but 1e-10 of its mass, and part the stretches where it changes pace.
_LANDMARKS = {
    standard.NORMAL: (-6.5, 0.0, 6.5),
    standard.EXTREME: (-25.0, -6.0, 0.0, 3.2),
    standard.LOGISTIC: (-25.0, -6.0, 0.0, 6.0, 25.0),
}
MOMENTS = {
    standard.NORMAL: (0.0, 1.0),
    standard.EXTREME: (-np.euler_gamma, np.pi**2 / 6),
    standard.LOGISTIC: (0.0, np.pi**2 / 3),
}


def standard_graph(base: int, lower: Any, upper: Any, location: Any, scale: Any, blur: Any = 0.0) -> Any:
    """`StandardLogLikelihood` for inputs that broadcast against each other."""
    inputs = pt.broadcast_arrays(
        *(pt.as_tensor_variable(each) for each in (lower, upper, location, scale, blur))
    )
    return StandardLogLikelihood(base)(*(each.ravel() for each in inputs)).reshape(inputs[0].shape)


def standard_values(base: int, lower: Any, upper: Any, location: Any, scale: Any, variance: Any) -> Floats:
    shape, arrays = spread_out(lower, upper, location, scale, variance)
    if base == standard.NORMAL:
        values = np.full(arrays[0].size, np.nan)
    else:
        values = log_probabilities(base == standard.LOGISTIC, *arrays)
    if (rest := np.flatnonzero(np.isnan(values))).size:
        *others, variances = (each[rest] for each in arrays)
        values[rest] = standard.log_likelihood(base, *others, np.sqrt(variances))[standard.VALUE]
    return values.reshape(shape)


def standard_random(base: int, shape: tuple[int, ...], rng: np.random.Generator) -> Floats:
    if base == standard.EXTREME:
        return -rng.gumbel(size=shape)
    return rng.standard_normal(shape) if base == standard.NORMAL else rng.logistic(size=shape)


def linear_kernel(base: int, log_stretch: Any, gain: Any, level: Any) -> RowKernel:
    """For log times y such that exp(log_stretch) y + gain location + level is standard."""

    def windows(lower: Floats, upper: Floats, inputs: Inputs) -> likelihoods.Windows:
        simple = bool(np.all((lower == upper) | (upper == np.inf)))
        return likelihoods.Windows(lower, upper, base == standard.LOGISTIC, simple)

    parameters = pt.stack([log_stretch, gain, level])
    return RowKernel(likelihoods.linear_rows, parameters, windows, base == standard.EXTREME)


def mixture_kernel(weights: Any, means: Any, variances: Any) -> RowKernel:
    parameters = pt.concatenate([weights, means, pt.log(variances)])
    return RowKernel(blends.mixture_rows, parameters, lambda lower, upper, _: (lower, upper))


def random_components(
    components: tuple[Floats, ...], draw: Integers, shape: tuple[int, ...], rng: np.random.Generator
) -> Floats:
    weights, means, variances = (values[draw] for values in components)
    uniforms = rng.random(shape).reshape(draw.size, -1)
    chosen = np.zeros(uniforms.shape, dtype=int)
    for boundary in np.cumsum(weights, axis=1).T[:-1]:
        chosen += uniforms >= boundary[:, None]
    sds = np.sqrt(np.take_along_axis(variances, chosen, axis=1))
    return (np.take_along_axis(means, chosen, axis=1) + sds * rng.standard_normal(chosen.shape)).reshape(
        shape
    )


def mixed_at_origin(
    law: Curves, components: tuple[Floats, ...], draw: Integers, location: Floats, blur: Any
) -> Floats:
    """`log_density_at_origin` when a normal mixture (weights, means, variances) is added to log time."""
    weights, means, variances = components
    log_factor = special.logsumexp(0.5 * variances - means, b=weights, axis=1)  # log E exp(-mixture)
    return law.log_density_at_origin(draw, location, blur) + pick(log_factor, draw, location)


@dataclass(frozen=True)
class LocationScale(Law):
    """The error is level + scale * Z. Parameters: (level, scale)."""

    base: int
    core_dimensions = (0, 0)

    @property
    def pivot(self) -> Any:
        return self.parameters[0]

    def graph(self, location: Any, lower: Any, upper: Any) -> Any:
        level, scale = self.parameters
        value = standard_graph(self.base, lower, upper, location + level, scale)
        return check_parameters(value, scale > 0, msg="sigma > 0")

    def row_kernel(self) -> RowKernel:
        level, scale = self.parameters
        if self.base == standard.NORMAL:
            return mixture_kernel(np.ones(1), level[None], scale[None] ** 2)
        return linear_kernel(self.base, -pt.log(scale), -1.0 / scale, -level / scale)

    def log_probability(
        self, draw: Integers, location: Floats, lower: Any, upper: Any, blur: Any = 0.0
    ) -> Floats:
        if self.base == standard.NORMAL:
            return self._as_mixture.log_probability(draw, location, lower, upper, blur)
        scale = pick(self.parameters[1], draw, location)
        return standard_values(self.base, lower, upper, self.typical(draw, location), scale, blur)

    def log_density_at_origin(self, draw: Integers, location: Floats, blur: Any = 0.0) -> Floats:
        """The extreme-value and logistic densities both start as exp(z); the normal beats any power."""
        power = np.inf if self.base == standard.NORMAL else 1.0 / pick(self.parameters[1], draw, location) - 1
        return limit_at_origin(power, 0.5 * blur - self.typical(draw, location))

    @cached_property
    def _as_mixture(self) -> "Mixture":
        """The mixture's kernel is vectorised, and several times faster."""
        level, scale = (np.asarray(values, dtype=float)[:, None] for values in self.parameters)
        return Mixture((np.ones(len(level), dtype=int), np.ones_like(level), level, scale**2))

    def typical(self, draw: Integers, location: Floats) -> Floats:
        return location + pick(self.parameters[0], draw, location)

    def random(self, draw: Integers, location: Floats, rng: np.random.Generator) -> Floats:
        scale = pick(self.parameters[1], draw, location)
        return self.typical(draw, location) + scale * standard_random(self.base, location.shape, rng)

    def landmarks(self, draw: Integers) -> Floats:
        level, scale = (values[draw, None] for values in self.parameters)
        return level + scale * np.array(_LANDMARKS[self.base])

    def moments(self) -> tuple[Floats, Floats]:
        """The error's mean and variance in each draw."""
        (level, scale), (mean, variance) = self.parameters, MOMENTS[self.base]
        return level + scale * mean, scale**2 * variance


def active_weights(k: Any, weights: Any) -> Any:
    """Symbolic weights of the first k slots, normalised, with zeros after them."""
    used = pt.switch(pt.arange(weights.shape[0]) < k, weights, 0.0)
    return used / used.sum()


@dataclass(frozen=True)
class Mixture(Law):
    """The error is a normal mixture over the first k slots.

    Parameters: (k, unnormalised weights, means, variances).
    """

    core_dimensions = (0, 1, 1, 1)

    @cached_property
    def pivot(self) -> Any:
        k, weights, means, _ = self.parameters
        return (
            self.moments()[0] if isinstance(means, np.ndarray) else (active_weights(k, weights) * means).sum()
        )

    def graph(self, location: Any, lower: Any, upper: Any) -> Any:
        k, weights, means, variances = self.parameters
        rows = pt.broadcast_arrays(*(pt.as_tensor_variable(each) for each in (lower, upper, location)))
        value = MixtureLogLikelihood()(
            *(each.ravel() for each in rows), active_weights(k, weights), means, variances
        )
        conditions = (k >= 1, k <= weights.shape[0], weights >= 0, variances > 0)
        message = "1 <= k <= slots, weights >= 0, variances > 0"
        return check_parameters(value.reshape(rows[0].shape), *conditions, msg=message)

    def row_kernel(self) -> RowKernel:
        k, weights, means, variances = self.parameters
        return mixture_kernel(active_weights(k, weights), means, variances)

    @cached_property
    def components(self) -> tuple[Floats, Floats, Floats]:
        """Weights that sum to one, means and variances, shape (draws, largest k)."""
        k, *slots = self.parameters
        weights, means, variances = (
            np.array(values[:, : int(k.max())], dtype=float, order="C") for values in slots
        )
        weights[np.arange(weights.shape[1]) >= k[:, None]] = 0.0
        return weights / weights.sum(axis=1, keepdims=True), means, variances

    def log_probability(
        self, draw: Integers, location: Floats, lower: Any, upper: Any, blur: Any = 0.0
    ) -> Floats:
        shape, arrays = spread_out(lower, upper, location, blur)
        draw = np.require(draw, np.int64, ("C", "W"))
        return mixture.log_likelihood(draw, *arrays, *self.components).reshape(shape)

    def log_density_at_origin(self, draw: Integers, location: Floats, blur: Any = 0.0) -> Floats:
        return np.full(location.shape, -np.inf)

    def typical(self, draw: Integers, location: Floats) -> Floats:
        return location + pick(self.moments()[0], draw, location)

    def random(self, draw: Integers, location: Floats, rng: np.random.Generator) -> Floats:
        return location + random_components(self.components, draw, location.shape, rng)

    def landmarks(self, draw: Integers) -> Floats:
        return self._landmarks[draw]

    @cached_property
    def _landmarks(self) -> Floats:
        # Marks fall on grids spaced by powers of two, so that similar components share them.
        weights, means, variances = (values[..., None] for values in self.components)
        spacing = 2.0 ** np.ceil(np.log2(6.5 * np.sqrt(variances)))
        marks = np.where(weights > 0, (np.floor(means / spacing) + np.arange(-1, 3)) * spacing, np.nan)
        marks = np.sort(marks.reshape(len(marks), -1), axis=1)
        marks[:, 1:][np.diff(marks, axis=1) == 0] = np.nan
        marks = np.sort(marks, axis=1)
        return marks[:, ~np.isnan(marks).all(axis=0)]

    def moments(self) -> tuple[Floats, Floats]:
        """The error's mean and variance in each draw."""
        weights, means, variances = self.components
        mean = (weights * means).sum(axis=1)
        return mean, (weights * (variances + (means - mean[:, None]) ** 2)).sum(axis=1)
