"""Laws of proportional hazards: the cumulative hazard is exp(location) H0(t).

So location + log H0(T) is a standard extreme-value variable, and one likelihood serves them all.
"""

from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pytensor.tensor as pt

from pymc_aft.distributions.accelerated import linear_kernel, standard_graph, standard_random, standard_values
from pymc_aft.distributions.law import Law, RowKernel, limit_at_origin, pick
from pymc_aft.kernels.likelihoods import Exposures, basis_hazard_rows
from pymc_aft.kernels.standard import EXTREME
from pymc_aft.support.arrays import Floats, Integers


@dataclass(frozen=True)
class ProportionalHazards(Law):
    """A subclass describes its baseline at finite log times y."""

    @abstractmethod
    def baseline_graph(self, y: Any) -> tuple[Any, Any]:
        """log H0 and the log of its derivative by y, symbolically."""

    @abstractmethod
    def baseline(self, draw: Integers, y: Floats) -> tuple[Floats, Floats]:
        """The same for draws; y has shape (R, ...)."""

    @abstractmethod
    def invert_baseline(self, draw: Integers, log_cumulative: Floats) -> Floats:
        """The y at which log H0 takes the given values."""

    def graph(self, location: Any, lower: Any, upper: Any) -> Any:
        (start, log_slope), (end, _) = (
            self.baseline_graph(pt.switch(pt.isinf(y), 0.0, y)) for y in (lower, upper)
        )
        exact = pt.eq(lower, upper)
        start = pt.switch(pt.isinf(lower), lower, start)
        end = pt.switch(pt.isinf(upper), upper, pt.switch(exact, start, end))
        return standard_graph(EXTREME, start, end, -location, 1.0) + pt.switch(exact, log_slope, 0.0)

    def extreme_bounds(self, draw: Integers, location: Floats, lower: Any, upper: Any) -> tuple[Floats, ...]:
        """log H0 at both bounds, and the log Jacobian that turns its density into that of log T."""
        shape = np.broadcast_shapes(
            (draw.size,) + (1,) * (location.ndim - 1), np.shape(lower), np.shape(upper)
        )
        bounds = []
        for y in (np.broadcast_to(upper, shape), np.broadcast_to(lower, shape)):
            value, log_slope = self.baseline(draw, np.where(np.isinf(y), 0.0, y))
            bounds.append(np.where(np.isinf(y), y, value))
        return bounds[1], bounds[0], np.where(np.equal(lower, upper), log_slope, 0.0)

    def log_probability(
        self, draw: Integers, location: Floats, lower: Any, upper: Any, blur: Any = 0.0
    ) -> Floats:
        start, end, log_jacobian = self.extreme_bounds(draw, location, lower, upper)
        return standard_values(EXTREME, start, end, -location, 1.0, blur) + log_jacobian

    def typical(self, draw: Integers, location: Floats) -> Floats:
        return self.invert_baseline(draw, -location)

    def random(self, draw: Integers, location: Floats, rng: np.random.Generator) -> Floats:
        return self.invert_baseline(draw, standard_random(EXTREME, location.shape, rng) - location)


@dataclass(frozen=True)
class WeibullHazard(ProportionalHazards):
    """H0(t) = exp(level) t^shape. Parameters: (level, shape)."""

    core_dimensions = (0, 0)

    def baseline_graph(self, y: Any) -> tuple[Any, Any]:
        level, shape = self.parameters
        return level + shape * y, pt.log(shape)

    def row_kernel(self) -> RowKernel:
        level, shape = self.parameters
        return linear_kernel(EXTREME, pt.log(shape), pt.ones((), "float64"), level)

    def baseline(self, draw: Integers, y: Floats) -> tuple[Floats, Floats]:
        level, shape = (pick(values, draw, y) for values in self.parameters)
        return level + shape * y, np.log(shape)

    def invert_baseline(self, draw: Integers, log_cumulative: Floats) -> Floats:
        level, shape = (pick(values, draw, log_cumulative) for values in self.parameters)
        return (log_cumulative - level) / shape

    def log_density_at_origin(self, draw: Integers, location: Floats, blur: Any = 0.0) -> Floats:
        level, shape = (pick(values, draw, location) for values in self.parameters)
        return limit_at_origin(shape - 1.0, level + location + 0.5 * blur)


@dataclass(frozen=True)
class PiecewiseHazard(ProportionalHazards):
    """The hazard is constant on (0, cut], (cut, cut], ..., (cut, inf). Parameters: (log hazards,)."""

    cuts: tuple[float, ...]
    core_dimensions = (1,)

    @cached_property
    def _starts(self) -> Floats:
        return np.array([0.0, *self.cuts])

    @cached_property
    def _log_cuts(self) -> Floats:
        """Nudged up, so that a time on a cut stays in the piece it ends however its log was rounded."""
        return np.log(self._starts[1:]) + 1e-13

    def baseline_graph(self, y: Any) -> tuple[Any, Any]:
        (log_hazards,) = self.parameters
        widths = np.diff(self._starts, append=np.inf)
        exposure = pt.clip(pt.exp(y)[..., None] - self._starts, 0.0, widths)
        log_cumulative = pt.log(pt.dot(exposure, pt.exp(log_hazards)))
        piece = (y[..., None] > self._log_cuts).sum(axis=-1)
        return log_cumulative, log_hazards[piece] + y - log_cumulative

    def row_kernel(self) -> RowKernel:
        return RowKernel(basis_hazard_rows, self.parameters[0], self._exposures)

    def _exposures(self, lower: Floats, upper: Floats) -> Exposures:
        starts, lengths = self._starts[:, None], np.diff(self._starts, append=np.inf)[:, None]
        widths = np.select([lower == upper, upper == np.inf], [0.0, np.inf], 1.0)
        before, until = (
            np.clip(np.exp(y) - starts, 0.0, lengths) for y in (lower, np.where(widths == 1, upper, lower))
        )
        within, exact = until - before, np.flatnonzero(widths == 0)
        within[np.searchsorted(self._log_cuts, lower[exact]), exact] = np.exp(lower[exact])
        return Exposures(before, within, widths)

    @cached_property
    def _log_at_starts(self) -> Floats:
        """log H0 at the start of each piece, shape (draws, pieces)."""
        gains = np.logaddexp.accumulate(self.parameters[0][:, :-1] + np.log(np.diff(self._starts)), axis=1)
        return np.column_stack([np.full(len(gains), -np.inf), gains])

    def baseline(self, draw: Integers, y: Floats) -> tuple[Floats, Floats]:
        piece = np.searchsorted(self._log_cuts, y)
        at = (draw.reshape(-1, *[1] * (y.ndim - 1)), piece)
        log_hazard, start = self.parameters[0][at], self._starts[piece]
        with np.errstate(divide="ignore"):
            log_within = y + np.log(-np.expm1(np.log(start) - y))
        log_cumulative = np.logaddexp(self._log_at_starts[at], log_hazard + log_within)
        return log_cumulative, log_hazard + y - log_cumulative

    def invert_baseline(self, draw: Integers, log_cumulative: Floats) -> Floats:
        piece = np.zeros(log_cumulative.shape, dtype=int)
        for boundary in self._log_at_starts.T[1:]:
            piece += log_cumulative > pick(boundary, draw, log_cumulative)
        at = (draw.reshape(-1, *[1] * (piece.ndim - 1)), piece)
        with np.errstate(divide="ignore"):
            log_rest = log_cumulative + np.log(-np.expm1(self._log_at_starts[at] - log_cumulative))
            return np.logaddexp(np.log(self._starts[piece]), log_rest - self.parameters[0][at])

    def log_density_at_origin(self, draw: Integers, location: Floats, blur: Any = 0.0) -> Floats:
        return pick(self.parameters[0][:, 0], draw, location) + location + 0.5 * blur
