"""The time of a subject whose covariates change: each stretch has the hazard of its own row."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy import special

from pymc_aft.distributions.predictive.row_laws import RowLaws
from pymc_aft.distributions.predictive.time_laws import Change, TimeLaws
from pymc_aft.support.arrays import Floats, Integers


@dataclass(frozen=True)
class Paths(TimeLaws):
    """After the axes of `shape`, the arrays have one for the stretches and one for nodes of the effects.

    The effects last through a path, so they are integrated out of the whole product of its stretches.

    Attributes:
        rows: Each stretch's law at each node.
        starts: The log time at which each stretch begins; -inf for the first.
        offsets: What turns a row's log probability within its stretch into the path's, times the node's
            weight.
    """

    draw: Integers
    rows: RowLaws
    starts: Floats
    offsets: Floats

    @classmethod
    def of(cls, rows: RowLaws, starts: Floats, log_weights: Floats) -> Self:
        """`starts` and `log_weights` broadcast against the rows."""
        starts = np.broadcast_to(starts, (*rows.shape[:-1], 1))
        before = rows.mapped(lambda values: values[..., :-1, :], rows.draw)
        after = rows.mapped(lambda values: values[..., 1:, :], rows.draw)
        with np.errstate(invalid="ignore"):
            steps = np.subtract(
                *(each.log_probability(starts[..., 1:, :], np.inf) for each in (before, after))
            )
        offsets = np.zeros(rows.shape)
        offsets[..., 1:, :] = np.cumsum(np.where(steps < np.inf, steps, -np.inf), axis=-2)
        return cls(rows.draw, rows, starts, offsets + log_weights)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.rows.shape[:-2]

    def mapped(self, change: Change, draw: Integers) -> Self:
        rows = self.rows.mapped(change, draw)
        return replace(self, draw=draw, rows=rows, starts=change(self.starts), offsets=change(self.offsets))

    def _stretch(self, y: Any) -> Integers:
        """That which holds each log time. A stretch includes its end."""
        return (self.starts[..., 1:, 0] < np.asarray(y)[..., None]).sum(axis=-1)

    def _within(self, stretch: Integers) -> tuple[RowLaws, Floats]:
        """The rows of these stretches and their offsets, with the nodes as their last axis."""

        def chosen(values: Floats) -> Floats:
            return np.take_along_axis(values, stretch[..., None, None], axis=-2)[..., 0, :]

        return self.rows.mapped(chosen, self.draw), chosen(self.offsets)

    def _log_probability(self, stretch: Integers, lower: Any, upper: Any) -> Floats:
        rows, offsets = self._within(stretch)
        values = rows.log_probability(np.asarray(lower)[..., None], np.asarray(upper)[..., None])
        return special.logsumexp(offsets + values, axis=-1)

    def log_probability(self, lower: Any, upper: Any) -> Floats:
        first, last = self._stretch(lower), self._stretch(upper)
        crosses = (first != last) & np.less(upper, np.inf)
        value = self._log_probability(first, lower, np.where(crosses, np.inf, upper))
        if not crosses.any():
            return value
        with np.errstate(divide="ignore", invalid="ignore"):
            fall = self._log_probability(last, np.where(crosses, upper, 0.0), np.inf) - value
            return value + np.where(
                crosses & (value > -np.inf), np.log(-np.expm1(np.minimum(fall, 0.0))), 0.0
            )

    def log_density_at_origin(self) -> Floats:
        rows, offsets = self._within(self._stretch(-np.inf))
        return special.logsumexp(offsets + rows.log_density_at_origin(), axis=-1)

    def log_cured(self) -> Floats:
        rows, offsets = self._within(self._stretch(np.inf))
        return special.logsumexp(offsets + rows.log_cured(), axis=-1)

    def kinks(self) -> Floats:
        return np.concatenate([self.rows.kinks()[..., 0, 0, :], self.starts[..., 1:, 0]], axis=-1)

    def typical(self) -> Floats:
        return np.median(self._within(self._stretch(np.inf))[0].typical(), axis=-1)
