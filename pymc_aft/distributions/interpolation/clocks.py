"""Rows' cumulative hazards and their inverses, from one function of one number in each draw.

Under accelerated failure time a law depends on log time and location only through their difference. Under
proportional hazards or odds it depends on them only through log H0(t) + location. That number is the row's
clock. The law on that clock, with its costly integrals over effects, is interpolated once for all rows and
times. Which clock a law keeps is found by trying it, so a user's law needs to declare nothing.
"""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from pymc_aft.distributions.hazards import ProportionalHazards, WeibullHazard
from pymc_aft.distributions.interpolation.chebyshev import Coordinates, Interpolator, lobatto
from pymc_aft.distributions.interpolation.log_hazards import (
    NODES_FOR_A_MEMBER,
    log_hazards_of,
    log_hazards_on_a_grid,
    varying_shape,
)
from pymc_aft.distributions.law import CURE, LOCATION, SHAPE
from pymc_aft.distributions.predictive.row_laws import NODES, RowLaws
from pymc_aft.kernels.laws.standard import EXTREME
from pymc_aft.support.arrays import Floats, Integers

_VARIANCE, _READING = "variance of ", "reading"
TOLERANCE = 1e-7  # in a log cumulative hazard, a log hazard or a clock's reading
# In what sets the share of the cured. A quantile near their plateau magnifies its error a thousandfold.
OF_A_PLATEAU = 1e-9
_IN_THE_TAIL = 1e-6  # in the log of survival, however low
_TABLE = 64  # points at which log H is read from its series, to be inverted
_PROBES = np.array([-20.0, -6.0, -2.0, -0.5, 0.5, 2.0, 6.0, 20.0])  # log times, from a typical one


def coordinates_of(laws: RowLaws) -> dict[str, Floats]:
    """All the numbers by which the rows of one draw differ."""
    return {**laws.inputs, **{_VARIANCE + name: values for name, values in laws.variances.items()}}


def laws_at(laws: RowLaws, draws: Integers, coordinates: Coordinates) -> RowLaws:
    """Those of some draws, for other rows."""
    return replace(
        laws,
        draw=laws.draw[draws],
        inputs={name: coordinates[name] for name in laws.inputs},
        variances={name: coordinates[_VARIANCE + name] for name in laws.variances},
    )


class Clock:
    """Log time itself, which every law keeps."""

    def standard(self, laws: RowLaws) -> RowLaws:
        """The laws of the clock's reading."""
        return laws

    def reading(self, laws: RowLaws, y: Floats) -> tuple[Floats, Any]:
        """At log times, with the log of its slope."""
        return np.broadcast_to(y, np.broadcast_shapes(y.shape, laws.shape)), 0.0

    def log_time(self, laws: RowLaws, reading: Floats) -> Floats:
        return reading


class _Accelerated(Clock):
    def standard(self, laws: RowLaws) -> RowLaws:
        return replace(laws, inputs={**laws.inputs, LOCATION: np.zeros(laws.shape)})

    def reading(self, laws: RowLaws, y: Floats) -> tuple[Floats, Any]:
        return y - laws.location, 0.0

    def log_time(self, laws: RowLaws, reading: Floats) -> Floats:
        return reading + laws.location


@dataclass(frozen=True)
class _UnitHazard(WeibullHazard):
    base: int

    @property
    def standard_base(self) -> int:
        return self.base


class _Proportional(Clock):
    def _law(self, laws: RowLaws) -> Any:
        """An input that all rows share is given once, so that they share their baseline too."""
        inputs = {name: each for name, each in laws.inputs.items() if name != LOCATION}
        shared = {name: each[:, :1] for name, each in inputs.items() if (each == each[:, :1]).all()}
        return replace(laws.law, inputs=inputs | shared)

    def standard(self, laws: RowLaws) -> RowLaws:
        size = laws.draw.max() + 1
        unit = _UnitHazard((np.zeros(size), np.ones(size)), self._law(laws).standard_base)
        return replace(laws, law=unit, inputs={LOCATION: np.zeros(laws.shape)})

    def reading(self, laws: RowLaws, y: Floats) -> tuple[Floats, Any]:
        log_cumulative, log_slope = self._law(laws).baseline(laws.draw, y)
        return log_cumulative + laws.location, log_slope

    def log_time(self, laws: RowLaws, reading: Floats) -> Floats:
        return self._law(laws).invert_baseline(laws.draw, reading - laws.location)


def _is_unit_exponential(laws: RowLaws) -> bool:
    """Then the clock's reading is log H itself."""
    return (
        isinstance(laws.law, _UnitHazard)
        and laws.law.base == EXTREME
        and not (laws.variances or laws.marginals)
    )


def clock_of(laws: RowLaws) -> Clock:
    """For laws (draws, rows) without a cure. A few of them are tried over a wide range of times."""
    is_proportional = isinstance(laws.law, ProportionalHazards)
    if is_proportional and SHAPE in laws.variances:
        return Clock()
    clock = _Proportional() if is_proportional else _Accelerated()
    draws = np.linspace(0, laws.shape[0] - 1, 3).astype(np.int64)
    rows = [laws.location[0].argmin(), laws.location[0].argmax(), 0, -1]
    few = replace(laws, variances={}, marginals=())
    few = few.mapped(lambda values: values[draws][:, rows, None], laws.draw[draws])
    y = few.typical() + _PROBES
    reading, log_slope = clock.reading(few, y)
    standard = clock.standard(few)
    ours = standard.log_probability(reading, np.inf), standard.log_probability(reading, reading) + log_slope
    theirs = few.log_probability(y, np.inf), few.log_probability(y, y)
    return clock if np.allclose(np.maximum(ours, -1e9), np.maximum(theirs, -1e9), 1e-8, 1e-8) else Clock()


def _allowance_of_hazards(tolerance: float, draws: Integers, coefficients: Floats) -> Floats:
    """An error in log H is multiplied by H in log S, so it is held tighter where H may be large."""
    allowed = np.full((draws.size, coefficients.shape[-1]), tolerance)
    # The last axis is the reading, so H is largest at its end.
    at_end = coefficients[..., 0].sum(axis=-1).reshape(draws.size, -1)
    highest = at_end[:, 0] + np.abs(at_end[:, 1:]).sum(axis=1)
    allowed[:, 0] = np.clip(_IN_THE_TAIL * np.exp(-highest), 1e-13, tolerance)
    return allowed


@dataclass(frozen=True)
class Tabulator:
    """Its methods take laws (draws, rows) without a cure that keep this clock. A task names a call."""

    interpolator: Interpolator
    clock: Clock

    def log_hazards(
        self, task: Hashable, laws: RowLaws, y: Floats, with_rate: bool = False, tolerance: float = TOLERANCE
    ) -> Floats:
        """log H, and the log hazard of log time if asked, at finite log times: (1 or 2, draws, rows, times).

        `y` has three axes. A hazard that has lost its digits is NaN.
        """
        laws = laws.widened()
        standard = self.clock.standard(laws)
        reading, log_slope = self.clock.reading(laws, y)
        if _is_unit_exponential(standard):
            reading = np.broadcast_to(reading, (*laws.shape[:2], y.shape[2]))
            return np.stack([reading, reading + log_slope] if with_rate else [reading])

        def function(draws: Integers, at: Coordinates) -> Floats:
            own = laws_at(standard, draws, at)
            if varying_shape(own) is None:
                return log_hazards_of(own, at[_READING], with_rate)
            return log_hazards_on_a_grid(self.interpolator, task, own, at[_READING], with_rate)

        interpolator, width = self.interpolator, 8
        if varying_shape(standard) is not None:
            interpolator, width = interpolator.with_worthwhile(NODES_FOR_A_MEMBER), 4 * NODES.size
        coordinates = coordinates_of(standard) | {_READING: reading}
        allowance = partial(_allowance_of_hazards, tolerance)
        found = interpolator.values(
            ("hazards", task, with_rate), coordinates, function, allowance, 1 + with_rate, width
        )
        if with_rate:
            found[1] += log_slope
        return found

    def _by_table(self, task: Hashable, laws: RowLaws, levels: Floats) -> Floats | None:
        """For laws so costly that a table of log H is cheaper than a search. None if it is not accurate."""
        lowest, highest = (np.flatnonzero(levels[0] == each) for each in (levels[0].min(), levels[0].max()))
        corners = np.unique([*lowest[[0, -1]], *highest[[0, -1]]])
        if levels.shape[1] < _TABLE:
            return None
        ends = laws.mapped(lambda values: values[:, corners], laws.draw).invert_survival(
            -np.exp(levels[:, corners])
        )
        centre, radius = 0.5 * (ends.max(axis=1) + ends.min(axis=1)), 0.55 * np.ptp(ends, axis=1) + 0.01
        if not np.isfinite(radius).all():
            return None
        points, transform = lobatto(_TABLE)
        y = (centre[:, None] + radius[:, None] * points)[:, None]
        table = replace(self, clock=Clock()).log_hazards(("table", task), laws, y)[0]
        series, x = (
            np.moveaxis(table @ transform.T, -1, 0),
            points[(table < levels[..., None])[..., :-1].sum(axis=-1)],
        )
        derivative = chebyshev.chebder(series)
        for _ in range(4):  # Newton's steps, from the next node
            slope = chebyshev.chebval(x, derivative, tensor=False)
            step = (chebyshev.chebval(x, series, tensor=False) - levels) / slope
            x = x - step
        error = radius[:, None] * (np.abs(step) + np.abs(series[-2:]).sum(axis=0) / slope)
        is_accurate = np.all((np.abs(x) <= 1.0) & (np.abs(error) < TOLERANCE))
        return centre[:, None] + radius[:, None] * x if is_accurate else None

    def log_times(self, task: Hashable, laws: RowLaws, log_cumulative: Floats) -> Floats:
        """Those at which log H takes finite values (draws, rows, points)."""
        laws = laws.widened()
        standard = self.clock.standard(laws)

        def function(draws: Integers, at: Coordinates) -> Floats:
            own, levels = laws_at(standard, draws, at), at[_READING]
            found = self._by_table(task, own, levels) if own.variances.keys() - {LOCATION} else None
            return (own.invert_survival(-np.exp(levels)) if found is None else found)[..., None]

        coordinates = coordinates_of(standard) | {_READING: log_cumulative}
        (reading,) = self.interpolator.values(("times", task), coordinates, function, lambda *_: TOLERANCE, 1)
        return self.clock.log_time(laws, reading)


def cure_logits(interpolator: Interpolator, task: Hashable, laws: RowLaws) -> Floats:
    """`RowLaws.cure_logit` for laws (draws, rows)."""
    if CURE not in laws.variances:
        return laws.inputs[CURE]
    own = replace(laws, inputs={CURE: laws.inputs[CURE]}, variances={CURE: laws.variances[CURE]})
    return interpolator.values(
        ("cure", task),
        {name: values[..., None] for name, values in coordinates_of(own).items()},
        lambda draws, at: laws_at(own, draws, at).cure_logit()[..., None],
        lambda *_: OF_A_PLATEAU,
        1,
    )[0, ..., 0]
