"""A baseline that is a sum of cubic splines, after Jackson (2023)."""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import pytensor.tensor as pt
from scipy import interpolate, special

from pymc_aft.distributions.hazards import BasisHazard
from pymc_aft.kernels.answers.splines import times_of
from pymc_aft.kernels.laws.standard import EXTREME, LOGISTIC
from pymc_aft.support.arrays import Floats, Integers

_FURTHEST = 300.0  # Beyond this log time, either way, H0 is taken to be in proportion to t.
_POWERS = np.arange(5)
_MANY_TIMES = 50  # in a draw, for which it pays to sum the functions before they are evaluated


@cache
def _pieces(knots: tuple[float, ...]) -> tuple[Floats, Floats]:
    """Where each piece starts, and the integrals' coefficients there: (pieces, powers, functions).

    The functions are the cubic B-splines on the knots, which sum to one. The last three are joined, so that
    any sum levels off smoothly at the last knot. Before the first knot and after the last it is constant.
    """
    count = len(knots)
    joined = np.eye(count)[np.minimum(np.arange(count + 2), count - 1)]
    integrals = interpolate.BSpline(np.pad(knots, 3, mode="edge"), joined, 3).antiderivative()
    inner = np.stack([integrals(knots, nu=power) / special.factorial(power) for power in _POWERS], axis=1)
    inner[-1, 1:] = 0.0
    inner[-1, 1, -1] = 1.0
    inner[:, 0, 0] += knots[0]
    if knots[0] == 0:
        return np.array(knots), inner
    early = np.zeros((1, *inner.shape[1:]))
    early[0, 1, 0] = 1.0
    return np.array([0.0, *knots]), np.concatenate([early, inner])


def _polynomial(coefficients: Any, x: Any) -> tuple[Any, Any]:
    """A quartic and its derivative, for symbols or numbers. The coefficients start with the constant."""
    value, slope = coefficients[4], 0.0
    for power in (3, 2, 1, 0):
        value, slope = value * x + coefficients[power], slope * x + value
    return value, slope


def _sum_of_products(heights: Floats, basis: Floats) -> Floats:
    """Over the last axis. Where the rows share their times it is a matrix product, which is far quicker."""
    if heights.ndim == basis.ndim > 2 and heights.shape[-2] == 1 < basis.shape[-2] == basis[..., 0].size:
        return heights[..., 0, :] @ basis.reshape(basis.shape[-2:]).T
    return np.einsum("...j,...j->...", heights, basis)


@dataclass(frozen=True)
class SplineBaseline(BasisHazard):
    """`knots` include both boundaries, and there are as many functions. With `is_odds`, H0 is an odds."""

    knots: tuple[float, ...]
    is_odds: bool = False
    row_kernel = BasisHazard.row_kernel

    @property
    def size(self) -> int:
        return len(self.knots)

    @property
    def standard_base(self) -> int:
        return LOGISTIC if self.is_odds else EXTREME

    def basis(self, y: Floats) -> tuple[Floats, Floats]:
        (starts, coefficients), times = _pieces(self.knots), np.exp(y)
        piece = np.searchsorted(starts[1:], times)
        own = [coefficients[piece, power] for power in _POWERS]
        integrals, values = _polynomial(own, (times - starts[piece])[..., None])
        return integrals, np.maximum(values, 0.0)

    def baseline_graph(self, y: Any) -> tuple[Any, Any]:
        (starts, coefficients), times = _pieces(self.knots), pt.exp(y)
        piece = (times[..., None] > starts[1:]).sum(axis=-1)
        own = [pt.constant(coefficients[:, power])[piece] for power in _POWERS]
        heights = pt.exp(self.heights_graph())
        log_cumulative, log_hazard = (
            pt.log((each * heights).sum(axis=-1))
            for each in _polynomial(own, (times - pt.constant(starts)[piece])[..., None])
        )
        return log_cumulative, log_hazard + y - log_cumulative

    def _scaled_heights(self, draw: Integers, like: Floats) -> tuple[Floats, Floats]:
        """The heights over the largest, and the log of that."""
        heights = self.heights(draw, like)
        peak = heights.max(axis=-1)
        return np.exp(heights - peak[..., None]), peak

    def _at_own_times(self, heights: Floats, y: Floats) -> tuple[Floats, Floats]:
        """H0 and h0, where a draw's rows share their heights (draws, functions) but not their times."""
        (starts, coefficients), times = _pieces(self.knots), np.exp(y)
        piece = np.searchsorted(starts[1:], times)
        places = piece + starts.size * np.arange(len(y)).reshape(-1, *[1] * (y.ndim - 1))
        own = [(heights @ coefficients[:, power].T).take(places) for power in _POWERS]
        cumulative, hazard = _polynomial(own, times - starts[piece])
        return cumulative, np.maximum(hazard, 0.0)

    def baseline(self, draw: Integers, y: Floats) -> tuple[Floats, Floats]:
        near = np.clip(y, -_FURTHEST, _FURTHEST)
        heights, peak = self._scaled_heights(draw, y)
        if peak.ndim == y.ndim > 1 and peak.size == len(peak) == len(y) > 1 and y[0].size > _MANY_TIMES:
            cumulative, hazard = self._at_own_times(heights.reshape(len(y), -1), near)
        else:
            cumulative, hazard = (_sum_of_products(heights, each) for each in self.basis(near))
        return peak + np.log(cumulative) + (y - near), np.log(hazard / cumulative) + near

    def extreme_bounds(self, draw: Integers, location: Floats, lower: Any, upper: Any) -> tuple[Floats, ...]:
        """The basis is evaluated once for all draws that share their times."""
        lower, upper = (np.array(y, ndmin=location.ndim, dtype=float) for y in (lower, upper))
        start, log_slope = self.baseline(draw, np.where(np.isinf(lower), 0.0, lower))
        is_window = np.isfinite(upper) & (lower != upper)
        end = self.baseline(draw, np.where(is_window, upper, 0.0))[0] if is_window.any() else start
        end = np.where(is_window, end, np.where(np.isinf(upper), upper, start))
        return np.where(np.isinf(lower), lower, start), end, np.where(lower == upper, log_slope, 0.0)

    def typical(self, draw: Integers, location: Floats) -> Floats:
        return -location - self.heights(draw, location).mean(axis=-1)

    def invert_baseline(self, draw: Integers, log_cumulative: Floats) -> Floats:
        starts, coefficients = _pieces(self.knots)
        heights, peak = self._scaled_heights(draw, log_cumulative)
        near = np.clip(log_cumulative - peak, -_FURTHEST, _FURTHEST)
        heights = np.broadcast_to(heights, (*near.shape, self.size)).reshape(-1, self.size)
        arrays = np.exp(near).ravel(), heights, starts, coefficients
        times = times_of(*(np.require(each, float, ("C", "W")) for each in arrays))
        return np.log(times).reshape(near.shape) + (log_cumulative - peak - near)
