"""The nonparametric maximum-likelihood estimate of a distribution from censored times.

The unknowns are the increments h of the cumulative hazard over the innermost intervals. In them the
log-likelihood is concave even with delayed entry:

    sum over rows of log(1 - exp(-(h summed over the row's window))) - survivors . h

where ``survivors`` counts the rows that had entered before an interval and are known to outlive it.
Each round takes a convex-minorant step, which finds the support, and a Newton step on that support.
"""

import warnings
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.optimize import isotonic_regression
from scipy.sparse.linalg import LinearOperator, cg

from pymc_aft.diagnostics.innermost import cover, innermost_intervals, read_bounds, right_truncated
from pymc_aft.observations import Observations
from pymc_aft.observations.round_off import aligned
from pymc_aft.support.durations import on_the_clock

_TOLERANCE = 1e-8
_MAX_ROUNDS = 500


@dataclass(frozen=True, eq=False)
class Turnbull:
    """A distribution with ``mass`` on each innermost interval (``lower``, ``upper``].

    An interval with equal ends is a point. The data do not say where inside an interval its mass lies:
    `survival` and `cdf` put it at the upper end, so there they give the highest survival, and the lowest
    cdf, of all the estimates that maximise the likelihood. ``converged`` says that the Karush-Kuhn-Tucker
    conditions hold to a relative 1e-8. ``unit`` is "days" if the times were durations.
    """

    lower: np.ndarray
    upper: np.ndarray
    mass: np.ndarray
    log_likelihood: float
    converged: bool
    unit: str | None = None

    def survival(self, times: ArrayLike) -> np.ndarray:
        """Return P(T > t), in the shape of ``times``."""
        times = aligned(on_the_clock("times", times, self.unit), np.r_[0.0, self.lower, self.upper])
        beyond = np.append(np.cumsum(self.mass[::-1])[::-1], 0.0)
        found = beyond[np.searchsorted(self.upper, times, side="right")] / beyond[0]
        return np.where(np.isnan(times), np.nan, found)[()]

    def cdf(self, times: ArrayLike) -> np.ndarray:
        """Return P(T <= t), in the shape of ``times``."""
        return 1.0 - self.survival(times)

    def to_frame(self) -> pd.DataFrame:
        """Tabulate the innermost intervals with their mass and the survival just after each."""
        columns = {"lower": self.lower, "upper": self.upper, "mass": self.mass}
        return pd.DataFrame({**columns, "survival": self.survival(self.upper)})


def turnbull(
    lower: ArrayLike,
    upper: ArrayLike,
    entry: ArrayLike | None = None,
    *,
    weights: ArrayLike | None = None,
    right_truncation: ArrayLike | None = None,
) -> Turnbull:
    """Estimate the distribution of times that lie in (lower, upper], without a model.

    Parameters
    ----------
    lower, upper
        Equal for an exact time. A missing ``lower`` means left-censored, and a missing or infinite
        ``upper`` right-censored. Durations are read as days.
    entry
        Each row was observed only because its time exceeds this. The estimate is then conditional on
        survival to the earliest entry.
    weights
        How many times each row counts.
    right_truncation
        Each row was observed only because its time is at most this. The estimate is then conditional on an
        event by the latest of them.
    """
    rows, unit = read_bounds(lower, upper, entry, right_truncation, weights)
    return replace(estimate(rows), unit=unit)


def estimate(rows: Observations) -> Turnbull:
    """`turnbull` for rows that have been checked."""
    rows = rows.counted.without_round_off()
    if rows.is_limited:
        found = Turnbull(*right_truncated(rows))
        if not found.converged:
            warnings.warn("The Turnbull estimate under right truncation did not converge.", stacklevel=3)
        return found
    starts, ends, entered, first, stop, _ = innermost_intervals(rows)
    survivors = cover(entered, first, rows.weights, len(starts))
    # Where nobody is known to survive, the hazard is infinite and any window around it is certain.
    finite = cover(entered, first, np.ones(len(first)), len(starts)) > 0
    position = np.append(0, np.cumsum(finite))
    uncertain = position[stop] - position[first] == stop - first
    size = len(starts) + 1
    pairs, back = np.unique((position[first] * size + position[stop])[uncertain], return_inverse=True)
    counts = np.bincount(back, rows.weights[uncertain])
    problem = _Problem(pairs // size, pairs % size, counts.astype(np.float64), survivors[finite])
    increments, converged = _maximise(problem)

    hazard = np.full(len(starts), np.inf)
    hazard[finite] = increments
    mass = np.exp(-np.append(0.0, np.cumsum(hazard[:-1]))) * -np.expm1(-hazard)
    if not finite[:-1].all():
        warnings.warn(
            f"The estimated survival is zero from {ends[finite.argmin()]:g} on, "
            "because no row that had entered "
            "by then is known to survive it. To use the later rows, condition on a later time: keep the rows "
            "with lower beyond it, and raise their entry to it.",
            stacklevel=3,
        )
    if not converged:
        warnings.warn(f"The Turnbull estimate did not converge in {_MAX_ROUNDS} rounds.", stacklevel=3)
    return Turnbull(starts, ends, mass, problem.log_likelihood(increments), converged)


class _Problem(NamedTuple):
    """Distinct windows ``first:stop`` with their counts, and the survivors of each interval."""

    first: np.ndarray
    stop: np.ndarray
    counts: np.ndarray
    survivors: np.ndarray

    def within(self, increments: np.ndarray) -> np.ndarray:
        cumulative = np.append(0.0, np.cumsum(increments))
        return cumulative[self.stop] - cumulative[self.first]

    def cover(self, weights: np.ndarray) -> np.ndarray:
        return cover(self.first, self.stop, weights, len(self.survivors))

    def log_likelihood(self, increments: np.ndarray) -> float:
        windows = self.counts * np.log(-np.expm1(-self.within(increments)))
        return float(windows.sum() - (self.survivors * increments).sum())

    def derivatives(self, increments: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the gradient, and each window's curvature in its own total hazard."""
        odds = _odds(self.within(increments))
        return self.cover(self.counts * odds) - self.survivors, self.counts * odds * (1 + odds)


def _odds(hazard: np.ndarray) -> np.ndarray:
    return np.exp(-hazard) / -np.expm1(-hazard)


def _maximise(problem: _Problem) -> tuple[np.ndarray, bool]:
    if (problem.stop - problem.first == 1).all():  # Each increment stands alone: Kaplan and Meier's estimate.
        events = np.bincount(problem.first, problem.counts, len(problem.survivors))
        return np.log1p(events / problem.survivors), True
    # Start from each window's event spread evenly over it.
    covered = problem.cover(np.ones(len(problem.first))) > 0
    events = np.where(covered, problem.cover(problem.counts / (problem.stop - problem.first)), 0.0)
    increments = events / (problem.survivors + np.cumsum(events[::-1])[::-1])
    for _ in range(_MAX_ROUNDS):
        gradient, curvature = problem.derivatives(increments)
        violation = np.where(increments > 0, np.abs(gradient), gradient) / problem.survivors
        if violation.max(initial=0.0) < _TOLERANCE:
            return increments, True
        increments = _advance(problem, increments, _minorant_step(problem, increments, gradient, curvature))
        increments = _advance(problem, increments, _newton_step(problem, increments))
    return increments, False


def _minorant_step(
    problem: _Problem, increments: np.ndarray, gradient: np.ndarray, curvature: np.ndarray
) -> np.ndarray:
    """Take a diagonal Newton step in the cumulative hazard, and make the result monotone."""
    size = len(increments) + 1
    weights = (np.bincount(problem.first, curvature, size) + np.bincount(problem.stop, curvature, size))[1:]
    # The likelihood is linear in a value that bounds no window, so any positive weight serves there.
    weights = np.maximum(weights, 1e-3)
    target = np.cumsum(increments) + (gradient - np.append(gradient[1:], 0.0)) / weights
    monotone = np.maximum(isotonic_regression(target, weights=weights).x, 0.0)
    return np.diff(monotone, prepend=0.0) - increments


def _newton_step(problem: _Problem, increments: np.ndarray) -> np.ndarray:
    """Solve for Newton's step in the positive increments, by conjugate gradients."""
    support = increments > 0
    position = np.append(0, np.cumsum(support))
    reduced = _Problem(
        position[problem.first], position[problem.stop], problem.counts, problem.survivors[support]
    )
    gradient, curvature = reduced.derivatives(increments[support])
    # Damping keeps the system definite and the steps in proportion, and vanishes at the maximum.
    damping = np.maximum(-gradient, 0.0) / increments[support] + 1e-10
    scale = 1 / np.sqrt(np.maximum(reduced.cover(curvature), 0.0) + damping)

    def multiply(vector: np.ndarray) -> np.ndarray:
        direction = scale * vector
        return scale * (reduced.cover(curvature * reduced.within(direction)) + damping * direction)

    hessian = LinearOperator((len(scale), len(scale)), matvec=multiply, dtype=np.float64)
    step = np.zeros_like(increments)
    step[support] = scale * cg(hessian, scale * gradient, rtol=1e-3, maxiter=200)[0]
    return step


def _advance(problem: _Problem, increments: np.ndarray, step: np.ndarray) -> np.ndarray:
    """Halve a step until it raises the likelihood, with the gain computed free of cancellation."""
    hazard = problem.within(increments)
    odds = _odds(hazard)
    for halvings in range(40):
        moved = np.maximum(increments + step / 2**halvings, 0.0)
        change = problem.within(moved - increments)
        # Newton's method is slow to recover a window that has been all but emptied.
        if (change > -0.9 * hazard).all():
            windows = problem.counts * np.log1p(-np.expm1(-change) * odds)
            if windows.sum() > (problem.survivors * (moved - increments)).sum():
                return moved
    return increments
