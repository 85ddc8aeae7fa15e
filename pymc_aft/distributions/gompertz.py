"""Gompertz's law, whose hazard rises or falls exponentially."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pytensor.tensor as pt

from pymc_aft.distributions.hazards import ProportionalHazards, kinds_of
from pymc_aft.distributions.law import Inputs, RowKernel, log_time, pick
from pymc_aft.kernels.laws.baselines import ENDLESS, EXACT, TimeWindows, gompertz_rows
from pymc_aft.support.arrays import Floats, Integers

_LATEST = 600.0  # A log time is capped here, so that its product with the shape is a number.
_FLAT = 1e-4  # Within this of zero, two terms of log((exp(x) - 1) / x) are exact to rounding.
# On a plateau log H0 hardly moves. Across less than this, a window is the density times its width.
_SLIVER = 1e-7


def _log_growth_graph(x: Any) -> Any:
    size = pt.switch(abs(x) < _FLAT, 1.0, abs(x))
    return pt.switch(abs(x) < _FLAT, x / 2 + x * x / 24, pt.maximum(x, 0.0) + pt.log(-pt.expm1(-size) / size))


def _log_integral(shape: Floats, y: Floats) -> Floats:
    """That of exp(shape t), from zero to exp(y)."""
    x = shape * np.exp(np.minimum(y, _LATEST))
    size, small = np.maximum(np.abs(x), _FLAT), np.clip(x, -_FLAT, _FLAT)
    growth = np.maximum(x, 0.0) + np.log(-np.expm1(-size) / size)
    return np.minimum(y, _LATEST) + np.where(size > _FLAT, growth, small / 2 + small**2 / 24)


def _spells(lower: Floats, upper: Floats, inputs: Inputs) -> TimeWindows:
    kinds, start = kinds_of(lower, upper), np.exp(lower)
    return TimeWindows(
        start, np.select([kinds == EXACT, kinds == ENDLESS], [start, 1.0], np.exp(upper) - start), kinds
    )


@dataclass(frozen=True)
class GompertzHazard(ProportionalHazards):
    """The baseline hazard is exp(level + shape t). Parameters: (level, shape).

    Under a negative shape the event may never come. Such a time lies in every window without an end.
    """

    core_dimensions = (0, 0)

    def baseline_graph(self, y: Any) -> tuple[Any, Any]:
        level, shape = self.parameters
        growth = _log_growth_graph(shape * pt.exp(y))
        return level + y + growth, shape * pt.exp(y) - growth

    def graph(self, location: Any, lower: Any, upper: Any) -> Any:
        level, shape = self.parameters
        start, is_window = pt.exp(lower), pt.neq(lower, upper) & (upper < np.inf)
        before = start * pt.exp(level + location + _log_growth_graph(shape * start))
        log_rate = level + location + shape * start
        length = pt.switch(is_window, pt.exp(upper) - start, 1.0)
        log_gap = log_rate + pt.log(length) + _log_growth_graph(shape * length)
        gap = pt.exp(pt.minimum(log_gap, _LATEST))
        inside = pt.switch(gap < 1.0, log_gap + _log_growth_graph(-gap), pt.log1mexp(-pt.maximum(gap, 1.0)))
        return pt.switch(is_window, inside, pt.switch(upper < np.inf, log_rate + lower, 0.0)) - before

    def row_kernel(self) -> RowKernel:
        return RowKernel(gompertz_rows, pt.stack(self.parameters), _spells)

    def baseline(self, draw: Integers, y: Floats) -> tuple[Floats, Floats]:
        level, shape = (pick(values, draw, y) for values in self.parameters)
        integral = _log_integral(shape, y)
        return level + integral, y + shape * np.exp(np.minimum(y, _LATEST)) - integral

    def extreme_bounds(self, draw: Integers, location: Floats, lower: Any, upper: Any) -> tuple[Floats, ...]:
        start, end, log_jacobian = super().extreme_bounds(draw, location, lower, upper)
        is_window = np.isfinite(lower) & np.isfinite(upper) & np.not_equal(lower, upper)
        if not is_window.any():
            return start, end, log_jacobian
        level, shape = (pick(values, draw, location) for values in self.parameters)
        first, last = (np.exp(np.minimum(y, _LATEST)) for y in (lower, upper))
        with np.errstate(invalid="ignore", over="ignore"):
            log_width = level + shape * first + _log_integral(shape, log_time(last - first)) - start
            is_sliver = is_window & (log_width < np.log(_SLIVER))
        return start, np.where(is_sliver, start, end), np.where(is_sliver, log_width, log_jacobian)

    def invert_baseline(self, draw: Integers, log_cumulative: Floats) -> Floats:
        level, shape = (pick(values, draw, log_cumulative) for values in self.parameters)
        with np.errstate(all="ignore"):
            log_size = log_cumulative - level + np.log(np.abs(shape))
            falling = -np.log1p(-np.exp(np.minimum(log_size, 0.0)))
            y = np.log(np.where(shape > 0, np.logaddexp(0.0, log_size), falling) / np.abs(shape))
        return np.where(log_size < np.log(np.finfo(float).eps), log_cumulative - level, y)

    def typical(self, draw: Integers, location: Floats) -> Floats:
        level, shape = self.parameters
        return self.with_parameters((level, np.abs(shape))).invert_baseline(draw, -location)

    def log_density_at_origin(self, draw: Integers, location: Floats, blur: Any = 0.0) -> Floats:
        return pick(self.parameters[0], draw, location) + location + 0.5 * blur
