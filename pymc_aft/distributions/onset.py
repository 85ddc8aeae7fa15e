"""The likelihood of a doubly censored row: an integral over the onset u of f(u) P(delay fits).

The variable of integration is logit(u / c), where c is the last onset that the event's window
constrains. It resolves both u near zero and a delay near zero.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pymc_aft.distributions.law import log_time
from pymc_aft.distributions.predictive.row_laws import RowLaws
from pymc_aft.distributions.quadrature import WEIGHTS, Panels, integrate, log_sum_by, panels_between
from pymc_aft.support.arrays import Floats, Integers


class Terms(NamedTuple):
    """A row's likelihood is the sum over its terms of weight * P(onset in bounds) * P(delay in bounds).

    Bounds are logs. Equal bounds stand for a density.
    """

    owner: Integers
    log_weight: Floats
    onset_lower: Floats
    onset_upper: Floats
    delay_lower: Floats
    delay_upper: Floats


@dataclass(frozen=True)
class OnsetIntegral:
    """Flat arrays, one entry a row; `bounds` has columns onset lower, upper, event lower, upper."""

    onset: RowLaws
    delay: RowLaws
    bounds: Floats

    @cached_property
    def _pivot(self) -> Floats:
        return np.where(np.isinf(self.bounds[:, 3]), self.bounds[:, 2], self.bounds[:, 3])

    def _logit(self, onsets: Floats) -> Floats:
        with np.errstate(invalid="ignore"):
            return log_time(onsets) - log_time(self._pivot[:, None] - onsets)

    def _first_panels(self) -> Panels:
        onset_lower, onset_upper, lower, _ = self.bounds.T
        onset_marks, delay_marks = self.onset.landmarks(), self.delay.landmarks()
        with np.errstate(over="ignore", invalid="ignore"):
            delays = np.exp(delay_marks)
            before_lower = np.column_stack([lower, lower[:, None] - delays])
            before_lower[lower == self._pivot] = np.nan
            marks = [self._logit(np.exp(onset_marks)), self._logit(before_lower)]
            marks.append(log_time(self._pivot[:, None] - delays) - delay_marks)
            left, right = self._logit(self.bounds[:, :2]).T
            # An open end stops far beyond every landmark.
            log_pivot = log_time(self._pivot)
            first = np.fmin(np.nanmin(onset_marks, axis=1) - log_pivot, np.fmin(right, 0.0)) - 30.0
            last = np.fmax(log_pivot - np.nanmin(delay_marks, axis=1), np.fmax(left, 0.0)) + 30.0
        idle = (onset_lower == onset_upper) | (onset_lower >= self._pivot)
        left = np.where(idle, 0.0, np.where(np.isinf(left), first, left))
        right = np.where(idle, 0.0, np.where(np.isinf(right), last, right))
        return panels_between(left, right, np.column_stack(marks))

    def _at_nodes(self, owner: Integers, nodes: Floats) -> Terms:
        pivot, lower, upper = self._pivot[owner, None], self.bounds[owner, 2:3], self.bounds[owner, 3:]
        log_share = np.minimum(nodes, 0.0) - np.log1p(np.exp(-np.abs(nodes)))
        log_onset = np.log(pivot) + log_share
        log_rest = log_onset - nodes
        log_weight = log_share - nodes - np.where(lower == upper, log_rest, 0.0)
        delay_lower = np.where(lower == pivot, log_rest, log_time(lower - pivot + np.exp(log_rest)))
        return Terms(
            owner, log_weight, log_onset, log_onset, delay_lower, np.where(upper == pivot, log_rest, np.inf)
        )

    def _closed_terms(self) -> Terms:
        """Exact onsets, and the onsets late enough that a right-censored event is certain."""
        onset_lower, onset_upper, lower, upper = self.bounds.T
        exact = onset_lower == onset_upper
        owner = np.flatnonzero(exact | (np.isinf(upper) & (onset_upper > lower)))
        exact, (onset_lower, onset_upper, lower, upper) = exact[owner], self.bounds[owner].T
        start = log_time(np.where(exact, onset_lower, np.maximum(onset_lower, lower)))
        delay_lower = np.where(exact, log_time(lower - onset_lower), -np.inf)
        log_weight = -np.where(exact, start, 0.0) - np.where(lower == upper, delay_lower, 0.0)
        return Terms(
            owner, log_weight, start, log_time(onset_upper), delay_lower, log_time(upper - onset_lower)
        )

    def log_terms(self, terms: Terms) -> Floats:
        onset, delay = self.onset.take(terms.owner), self.delay.take(terms.owner)
        if terms.log_weight.ndim > 1:
            onset, delay = onset.widened(), delay.widened()
        value = onset.log_probability(terms.onset_lower, terms.onset_upper)
        value += delay.log_probability(terms.delay_lower, terms.delay_upper)
        return value + terms.log_weight

    @cached_property
    def _integrated(self) -> tuple[Floats, Panels]:
        return integrate(
            lambda owner, nodes: self.log_terms(self._at_nodes(owner, nodes)),
            self._first_panels(),
            len(self.bounds),
        )

    def log_likelihood(self) -> Floats:
        closed = self._closed_terms()
        return np.logaddexp(
            self._integrated[0], log_sum_by(closed.owner, self.log_terms(closed), len(self.bounds))
        )

    def terms(self) -> Terms:
        """The quadrature rule at these parameters, flat, for a graph to differentiate."""
        panels = self._integrated[1]
        owner, log_weight, *bounds = self._at_nodes(panels.owner, panels.nodes())
        log_weight = log_weight + np.log(0.5 * (panels.right - panels.left)[:, None] * WEIGHTS)
        columns = [np.repeat(owner, WEIGHTS.size), log_weight, *bounds]
        return Terms(
            *(np.r_[ours.ravel(), closed] for ours, closed in zip(columns, self._closed_terms(), strict=True))
        )
