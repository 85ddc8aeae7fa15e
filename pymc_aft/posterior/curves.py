"""Survival, hazard and their relatives from log probabilities, without loss of digits in either tail."""

from collections.abc import Callable
from typing import Any

import numpy as np

from pymc_aft.distributions.predictive.time_laws import TimeLaws
from pymc_aft.distributions.quadrature import integrate, panels_between
from pymc_aft.support.arrays import Floats, Integers

# log P(lower < log T <= upper), or the log density of log T at equal bounds, with points on the last axis
LogProbability = Callable[[Any, Any], Floats]

_FAR = 1e6  # Beyond this cumulative hazard, log f - log S keeps fewer than ten digits.
_STEP = 1e-5  # In log time. It balances a second-order difference's error against rounding, near 1e-9.


def _log_hazard(log_probability: LogProbability, y: Floats) -> Floats:
    """That of log T. In a far tail it is H times the slope of log H, where nothing cancels."""
    cumulative = -log_probability(y, np.inf)
    with np.errstate(invalid="ignore"):
        near = log_probability(y, y) + cumulative
    if not (far := cumulative > _FAR).any():
        return near
    with np.errstate(all="ignore"):
        # Looking back only, because a piece of a piecewise hazard includes its end.
        one_back, two_back = (np.log(-log_probability(y - n * _STEP, np.inf) / cumulative) for n in (1, 2))
        slope = (0.5 * two_back - 2.0 * one_back) / _STEP
        tail = np.log(cumulative) + np.where(np.isinf(cumulative), 0.0, np.log(slope))
    return np.where(far, tail, near)


def curve(kind: str, log_probability: LogProbability, times: Floats) -> Floats:
    """One of `kinds.CURVES` at positive times since the origin."""
    y = np.log(times)
    if kind in ("density", "hazard"):
        of_log_time = log_probability(y, y) if kind == "density" else _log_hazard(log_probability, y)
        with np.errstate(over="ignore"):
            return np.exp(of_log_time - y)
    if kind == "survival":
        return np.exp(np.minimum(log_probability(y, np.inf), 0.0))
    log_cdf = log_probability(-np.inf, y)
    if kind == "cdf":
        return np.exp(np.minimum(log_cdf, 0.0))
    # Early on, log S rounds to zero while F keeps its digits.
    early = -np.log1p(-np.exp(np.minimum(log_cdf, -1.0)))
    return np.where(log_cdf < -1.0, early, -log_probability(y, np.inf))


def restricted_mean(laws: TimeLaws, times: Floats) -> Floats:
    """The integral of S from zero to each time, which must be positive. Shape (draws, rows, times)."""
    flat = laws.flat()
    ends, back = np.unique(np.log(times), return_inverse=True)
    # S is within 1e-9 of one before the first mark, and the others enclose its fall.
    marks = flat.uncured().widened().invert_survival(np.log1p(-np.array([1e-9, 0.1, 0.9, 1 - 1e-9])))
    first = np.maximum(np.minimum(marks[:, 0], ends[0]), ends[0] - 700.0)
    every = np.column_stack([marks, flat.kinks(), np.broadcast_to(ends, (len(marks), ends.size))])
    panels = panels_between(first, np.full(first.size, ends[-1]), every)
    panels = panels._replace(owner=panels.owner * ends.size + np.searchsorted(ends, panels.right))

    def log_integrand(owner: Integers, y: Floats) -> Floats:
        return y + flat.take(owner // ends.size).widened().log_probability(y, np.inf)

    pieces = np.exp(integrate(log_integrand, panels, first.size * ends.size)[0]).reshape(-1, ends.size)
    return (np.exp(first)[:, None] + np.cumsum(pieces, axis=1))[:, back].reshape(*laws.shape, -1)
