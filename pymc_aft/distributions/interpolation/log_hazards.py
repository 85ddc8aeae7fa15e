"""The log of a law's cumulative hazard and of its hazard, which are smooth enough to interpolate.

An effect on sigma or on a shape is integrated out by evaluating the law at many values of that parameter. The
points of a grid need much the same values, so they read them from one series.
"""

from collections.abc import Hashable, Sequence
from dataclasses import replace

import numpy as np

from pymc_aft.distributions.interpolation.chebyshev import Coordinates, Interpolator
from pymc_aft.distributions.law import SHAPE, SIGMA
from pymc_aft.distributions.predictive.row_laws import LOG_WEIGHTS, NODES, RowLaws
from pymc_aft.kernels.answers.sums import exponentials
from pymc_aft.support.arrays import Floats, Integers

NODES_FOR_A_MEMBER = (
    5.0  # So many nodes of a grid cost less than one point by itself; about ten cost as much.
)
_FAR = 1e9  # Beyond this cumulative hazard, log f - log S keeps fewer than seven digits.
_TOLERANCE, _IN_THE_TAIL = 2e-8, 2e-7  # in log H and in log S: a fifth of what the result is allowed
_UNDERFLOW = 1e-280  # A probability below this may have lost terms.


def log_hazards_of(laws: RowLaws, y: Floats, with_rate: bool) -> Floats:
    """log H, from whichever tail keeps its digits, and then the log hazard of log time; on a last axis."""
    is_early = y < laws.typical()
    tail = laws.log_probability(np.where(is_early, -np.inf, y), np.where(is_early, y, np.inf))
    cumulative = np.where(is_early, -np.log1p(-np.exp(tail)), -tail)
    found = [np.where(is_early & (tail < -40.0), tail, np.log(np.abs(cumulative)))]
    if with_rate:
        found.append(np.where(cumulative < _FAR, laws.log_probability(y, y) + cumulative, np.nan))
    return np.stack(found, axis=-1)


def varying_shape(laws: RowLaws) -> str | None:
    """Sigma or the shape, if an effect on it is integrated out."""
    return next((name for name in (SIGMA, SHAPE) if name in laws.variances), None)


def _distinct(arrays: Sequence[Floats]) -> tuple[Integers, Integers]:
    """The first of each set of points that agree in all the arrays (draws, points), and each one's set."""
    keys = np.ascontiguousarray(np.concatenate(arrays).T)
    _, first, back = np.unique(keys.view(f"V{keys.shape[1] * 8}"), return_index=True, return_inverse=True)
    return first, back.ravel()


def _mixed(found: Floats) -> Floats:
    """From `log_hazards_of` on the first axis and the effect's nodes on the last, those of the mixture."""
    cumulative, weights = exponentials(found[0]), np.exp(LOG_WEIGHTS)
    cdf, least = -np.expm1(-cumulative) @ weights, cumulative.min(axis=-1)
    survivals = exponentials(least[..., None] - cumulative)
    total = survivals @ weights
    mixed = [np.log(np.where(cdf < 0.5, -np.log1p(-cdf), least - np.log(total)))]
    if len(found) > 1:
        mixed.append(
            np.log(np.where(survivals > 0, survivals * exponentials(found[1]), 0.0) @ weights / total)
        )
    return np.where(cdf > _UNDERFLOW, mixed, np.nan)


def log_hazards_on_a_grid(
    interpolator: Interpolator, task: Hashable, laws: RowLaws, y: Floats, with_rate: bool
) -> Floats:
    """`log_hazards_of` for laws (draws, points) with a `varying_shape`.

    It is quicker if the points pair each value of that parameter with each value of the other coordinates.
    """
    name, count = str(varying_shape(laws)), 1 + with_rate
    inner = replace(laws, variances={key: each for key, each in laws.variances.items() if key != name})
    others = [y, *inner.variances.values(), *(each for key, each in laws.inputs.items() if key != name)]
    (rows, row), (columns, column) = _distinct([laws.inputs[name], laws.variances[name]]), _distinct(others)
    if rows.size == 1 or rows.size * columns.size > y.shape[1]:
        return log_hazards_of(laws, y, with_rate)

    def function(draws: Integers, at: Coordinates) -> Floats:
        shape = (*at[name].shape, columns.size)

        def spread(values: Floats) -> Floats:
            return np.broadcast_to(values[draws[:, None], columns][:, None], shape)

        own = inner.mapped(spread, inner.draw[draws])
        own = replace(own, inputs={**own.inputs, name: np.broadcast_to(at[name][..., None], shape)})
        return log_hazards_of(own, spread(y), with_rate).swapaxes(2, 3).reshape(*shape[:2], -1)

    def allowance(draws: Integers, coefficients: Floats) -> Floats:
        """The first coefficient is about log H in the middle of the range."""
        allowed = np.full(coefficients[:, 0].shape, _TOLERANCE)
        in_the_tail = _IN_THE_TAIL * np.exp(-coefficients[:, 0, : columns.size])
        allowed[:, : columns.size] = np.clip(in_the_tail, 1e-13, _TOLERANCE)
        return allowed

    moved = laws.inputs[name][:, rows, None] + np.sqrt(laws.variances[name][:, rows, None]) * NODES
    width = count * columns.size
    found = interpolator.values(("effect", task, with_rate), {name: moved}, function, allowance, width, width)
    mixed = _mixed(found.reshape(count, columns.size, *moved.shape)).transpose(2, 1, 3, 0)[:, column, row]
    if (lost := np.flatnonzero(np.isnan(mixed).any(axis=(1, 2)))).size:
        mixed[lost] = log_hazards_of(laws.take(lost), y[lost], with_rate)
    return mixed
