"""Laws of proportional hazards: the cumulative hazard is exp(location) H0(t).

So location + log H0(T) is a standard extreme-value variable, and one likelihood serves them all.
Under proportional odds that product is the odds of the event, and the variable is logistic.
"""

from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pytensor.tensor as pt

from pymc_aft.distributions.accelerated import linear_kernel, standard_graph, standard_random, standard_values
from pymc_aft.distributions.law import SHAPE, STRATUM, VARYING, Inputs, Law, RowKernel, limit_at_origin, pick
from pymc_aft.kernels.laws.baselines import ENDLESS, EXACT, FINITE, Exposures, basis_hazard_rows
from pymc_aft.kernels.laws.standard import EXTREME, LOGISTIC
from pymc_aft.support.arrays import Floats, Integers


@dataclass(frozen=True)
class ProportionalHazards(Law):
    """A subclass describes its baseline at finite log times y."""

    @property
    def standard_base(self) -> int:
        return EXTREME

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
        return standard_graph(self.standard_base, start, end, -location, 1.0) + pt.switch(
            exact, log_slope, 0.0
        )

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
        return standard_values(self.standard_base, start, end, -location, 1.0, blur) + log_jacobian

    def typical(self, draw: Integers, location: Floats) -> Floats:
        return self.invert_baseline(draw, -location)

    def random(self, draw: Integers, location: Floats, rng: np.random.Generator) -> Floats:
        return self.invert_baseline(draw, standard_random(self.standard_base, location.shape, rng) - location)


@dataclass(frozen=True)
class WeibullHazard(ProportionalHazards):
    """H0(t) = exp(level) t^shape. Parameters: (level, shape)."""

    core_dimensions = (0, 0)

    def baseline_graph(self, y: Any) -> tuple[Any, Any]:
        level, shape = self.parameters
        shape = shape * pt.exp(self.inputs[SHAPE]) if SHAPE in self.inputs else shape
        return level + shape * y, pt.log(shape)

    def row_kernel(self) -> RowKernel:
        level, shape = self.parameters
        return linear_kernel(EXTREME, pt.log(shape), pt.ones((), "float64"), level)

    def _picked(self, draw: Integers, like: Floats) -> tuple[Floats, Floats]:
        level, shape = (pick(values, draw, like) for values in self.parameters)
        return level, shape * np.exp(self.inputs.get(SHAPE, 0.0))

    def baseline(self, draw: Integers, y: Floats) -> tuple[Floats, Floats]:
        level, shape = self._picked(draw, y)
        return level + shape * y, np.log(shape)

    def invert_baseline(self, draw: Integers, log_cumulative: Floats) -> Floats:
        level, shape = self._picked(draw, log_cumulative)
        return (log_cumulative - level) / shape

    def log_density_at_origin(self, draw: Integers, location: Floats, blur: Any = 0.0) -> Floats:
        level, shape = self._picked(draw, location)
        return limit_at_origin(shape - 1.0, level + location + 0.5 * blur)


def kinds_of(lower: Floats, upper: Floats) -> Floats:
    return np.select([lower == upper, upper == np.inf], [EXACT, ENDLESS], FINITE)


def varying_in(inputs: Inputs) -> list[Any]:
    return [values for name, values in inputs.items() if name.startswith(VARYING)]


@dataclass(frozen=True)
class BasisHazard(ProportionalHazards):
    """The hazard is a sum of basis functions of time, each with a height.

    The one parameter is a flattened table: the log heights of each stratum, and then their change with each
    covariate whose effect varies.
    """

    core_dimensions = (1,)

    @property
    @abstractmethod
    def size(self) -> int:
        """The number of basis functions."""

    @abstractmethod
    def basis(self, y: Floats) -> tuple[Floats, Floats]:
        """At log times: each function's integral from zero, and its value. Shape (..., functions)."""

    def heights_graph(self) -> Any:
        """The logs, shape (functions,) or (rows, functions)."""
        table, varying = self.parameters[0].reshape((-1, self.size)), varying_in(self.inputs)
        heights = table[self.inputs[STRATUM].astype("int64") if STRATUM in self.inputs else 0]
        return sum((x[..., None] * table[m] for m, x in enumerate(varying, -len(varying))), heights)

    def table_rows(self, draw: Integers, like: Floats) -> tuple[Integers, Integers]:
        """Where the rows' baselines are in an array (draws, strata, ...)."""
        return draw.reshape(-1, *[1] * (like.ndim - 1)), np.asarray(self.inputs.get(STRATUM, 0), dtype=int)

    @property
    def table(self) -> Floats:
        return self.parameters[0].reshape(len(self.parameters[0]), -1, self.size)

    def heights(self, draw: Integers, like: Floats) -> Floats:
        """The logs, with a last axis for the functions."""
        (draws, strata), varying = self.table_rows(draw, like), varying_in(self.inputs)
        changes = (x[..., None] * self.table[draws, m] for m, x in enumerate(varying, -len(varying)))
        return sum(changes, self.table[draws, strata])

    def row_kernel(self) -> RowKernel:
        return RowKernel(
            basis_hazard_rows, self.parameters[0], self._exposures, self.standard_base == EXTREME
        )

    def _exposures(self, lower: Floats, upper: Floats, inputs: Inputs) -> Exposures:
        kinds = kinds_of(lower, upper)
        before, values = self.basis(lower)
        within = np.maximum(self.basis(np.where(kinds == FINITE, upper, lower))[0] - before, 0.0)
        within[kinds == EXACT] = (values * np.exp(lower)[:, None])[kinds == EXACT]
        strata = np.zeros(lower.size, np.int64) + np.asarray(inputs.get(STRATUM, 0), dtype=np.int64)
        varying = np.array(varying_in(inputs), dtype=float).reshape(-1, lower.size)
        return Exposures(
            before.T.copy(), within.T.copy(), kinds, strata, varying, self.standard_base == LOGISTIC
        )

    def log_density_at_origin(self, draw: Integers, location: Floats, blur: Any = 0.0) -> Floats:
        return self.heights(draw, location)[..., 0] + location + 0.5 * blur


@dataclass(frozen=True)
class PiecewiseHazard(BasisHazard):
    """The hazard is constant on (0, cut], (cut, cut], ..., (cut, inf). Parameters: (log hazards,)."""

    cuts: tuple[float, ...]
    row_kernel = BasisHazard.row_kernel

    @property
    def size(self) -> int:
        return len(self.cuts) + 1

    @cached_property
    def _starts(self) -> Floats:
        return np.array([0.0, *self.cuts])

    @cached_property
    def _log_cuts(self) -> Floats:
        """Nudged up, so that a time on a cut stays in the piece it ends however its log was rounded."""
        return np.log(self._starts[1:]) + 1e-13

    def basis(self, y: Floats) -> tuple[Floats, Floats]:
        exposure = np.clip(np.exp(y)[..., None] - self._starts, 0.0, np.diff(self._starts, append=np.inf))
        return exposure, np.eye(self.size)[np.searchsorted(self._log_cuts, y)]

    def baseline_graph(self, y: Any) -> tuple[Any, Any]:
        log_hazards = self.heights_graph()
        widths = np.diff(self._starts, append=np.inf)
        exposure = pt.clip(pt.exp(y)[..., None] - self._starts, 0.0, widths)
        log_cumulative = pt.log((exposure * pt.exp(log_hazards)).sum(axis=-1))
        own = pt.eq((y[..., None] > self._log_cuts).sum(axis=-1, keepdims=True), np.arange(self.size))
        return log_cumulative, (own * log_hazards).sum(axis=-1) + y - log_cumulative

    @cached_property
    def _log_at_starts(self) -> Floats:
        """log H0 at the start of each piece, shape (draws, strata, pieces)."""
        gains = np.logaddexp.accumulate(self.table[..., :-1] + np.log(np.diff(self._starts)), axis=-1)
        return np.pad(gains, [(0, 0), (0, 0), (1, 0)], constant_values=-np.inf)

    def baseline(self, draw: Integers, y: Floats) -> tuple[Floats, Floats]:
        piece = np.searchsorted(self._log_cuts, y)
        at = (*self.table_rows(draw, y), piece)
        log_hazard, start = self.table[at], self._starts[piece]
        with np.errstate(divide="ignore"):
            log_within = y + np.log(-np.expm1(np.log(start) - y))
        log_cumulative = np.logaddexp(self._log_at_starts[at], log_hazard + log_within)
        return log_cumulative, log_hazard + y - log_cumulative

    def invert_baseline(self, draw: Integers, log_cumulative: Floats) -> Floats:
        own = self.table_rows(draw, log_cumulative)
        piece = np.zeros(log_cumulative.shape, dtype=int)
        for later in range(1, self.size):
            piece += log_cumulative > self._log_at_starts[*own, later]
        with np.errstate(divide="ignore"):
            log_rest = log_cumulative + np.log(-np.expm1(self._log_at_starts[*own, piece] - log_cumulative))
            return np.logaddexp(np.log(self._starts[piece]), log_rest - self.table[*own, piece])
