"""What a formula for sigma or for a cure makes of any law, for graphs and for draws."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pytensor.tensor as pt
from scipy import special

from pymc_aft.distributions.law import CURE, LOCATION, SIGMA, Curves, Inputs, Law, pick, spread_out
from pymc_aft.kernels.answers.sums import with_cure
from pymc_aft.support.arrays import Floats, Integers


@dataclass(frozen=True)
class Stretched(Curves):
    """The error's distance from the law's pivot is multiplied by exp(`log_factor`)."""

    law: Law
    log_factor: Any

    def graph(self, location: Any, lower: Any, upper: Any) -> Any:
        shrink, pivot = pt.exp(-self.log_factor), self.law.pivot
        # An open end stays out of the product, whose gradient it would spoil.
        ends = (pt.switch(pt.isinf(y), y, shrink * pt.switch(pt.isinf(y), 0.0, y)) for y in (lower, upper))
        value = self.law.graph(shrink * (location + pivot) - pivot, *ends)
        return value - pt.switch(pt.eq(lower, upper), self.log_factor, 0.0)

    def log_probability(
        self, draw: Integers, location: Floats, lower: Any, upper: Any, blur: Any = 0.0
    ) -> Floats:
        shrink, pivot = np.exp(-self.log_factor), pick(self.law.pivot, draw, location)
        centre = shrink * (location + pivot) - pivot
        value = self.law.log_probability(draw, centre, shrink * lower, shrink * upper, shrink**2 * blur)
        return value - np.where(np.equal(lower, upper), self.log_factor, 0.0)

    def _stretched(self, draw: Integers, location: Floats, errors: Floats) -> Floats:
        pivot = pick(self.law.pivot, draw, location)
        return location + pivot + np.exp(self.log_factor) * (errors - pivot)

    def typical(self, draw: Integers, location: Floats) -> Floats:
        return self._stretched(draw, location, self.law.typical(draw, 0.0 * location))

    def random(self, draw: Integers, location: Floats, rng: np.random.Generator) -> Floats:
        return self._stretched(draw, location, self.law.random(draw, 0.0 * location, rng))

    def landmarks(self, draw: Integers) -> Floats:
        return self._stretched(draw, np.zeros((draw.size, 1)), self.law.landmarks(draw))


@dataclass(frozen=True)
class Cured(Curves):
    """With log odds `logit` the event never comes. Such a time lies in every window without an end."""

    law: Any
    logit: Any

    def graph(self, location: Any, lower: Any, upper: Any) -> Any:
        value = self.law.graph(location, lower, upper)
        either = value + pt.softplus(self.logit - value)
        either = pt.switch(self.logit > value, self.logit + pt.softplus(value - self.logit), either)
        return pt.switch(pt.eq(upper, np.inf), either, value) - pt.softplus(self.logit)

    def log_probability(
        self, draw: Integers, location: Floats, lower: Any, upper: Any, blur: Any = 0.0
    ) -> Floats:
        shape, arrays = spread_out(
            self.law.log_probability(draw, location, lower, upper, blur), self.logit, upper
        )
        values = np.empty(shape)
        with_cure(*arrays, values.reshape(-1))
        return values

    def log_density_at_origin(self, draw: Integers, location: Floats, blur: Any = 0.0) -> Floats:
        return self.law.log_density_at_origin(draw, location, blur) + special.log_expit(-self.logit)

    def typical(self, draw: Integers, location: Floats) -> Floats:
        return self.law.typical(draw, location)

    def random(self, draw: Integers, location: Floats, rng: np.random.Generator) -> Floats:
        times = self.law.random(draw, location, rng)
        return np.where(rng.logistic(size=times.shape) < self.logit, np.inf, times)

    def landmarks(self, draw: Integers) -> Floats:
        return self.law.landmarks(draw)


def modified(law: Law, inputs: Inputs, marginals: Iterable[Callable[[Curves], Curves]] = ()) -> Any:
    """The law of rows with these inputs. Each of `marginals` integrates out effects on their location."""
    own = {name: values for name, values in inputs.items() if name not in (LOCATION, SIGMA, CURE)}
    curves: Any = replace(law, inputs=own) if own else law
    if SIGMA in inputs:
        curves = Stretched(curves, inputs[SIGMA])
    for marginal in marginals:
        curves = marginal(curves)
    return Cured(curves, inputs[CURE]) if CURE in inputs else curves
