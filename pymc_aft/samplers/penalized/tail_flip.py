"""Passing one tail of a penalized mixture to the other side of its narrow peak, in one step.

The knots that hold mass are found, a stretch of them is reversed, and the log weights of the empty knots
keep their standardised residuals under the prior.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from pymc_aft.kernels.penalized_mixture.penalized import Basis, mixture_weights
from pymc_aft.support.arrays import Floats, Integers

_SHARP = 0.3  # A knot with less of the mass than this is no narrow peak.


class Proposal(NamedTuple):
    entries: Floats  # the log scale and the innovations
    step: float  # the change in alpha that keeps the peak where it is
    log_ratio: float  # the Jacobian and the ratio of the proposals


def _log_chance(held: np.ndarray, weights: Floats, least: float) -> float:
    """Of finding just these knots to hold mass, each at odds of its weight to `least`."""
    return float(np.log(np.where(held, weights, least) / (weights + least)).sum())


def _factor(root: Floats, held: np.ndarray) -> tuple[Integers, Floats]:
    """The knots, empty ones first, and rows that turn their log weights into the empty ones' residuals.

    root'root is the prior's precision, which is too ill-conditioned to be formed.
    """
    order = np.argsort(held, kind="stable")
    rows = np.asarray(np.linalg.qr(root[:, order], mode="r"))[: np.count_nonzero(~held)]
    return order, rows * np.sign(rows.diagonal())[:, None]


def _find_held(weights: Floats, least: float, rng: np.random.Generator) -> np.ndarray:
    return rng.random(weights.size) * (weights + least) < weights


def _reordered(
    basis: Basis, innovations: Floats, stiffness: Floats, least: float, held: np.ndarray, source: Integers
) -> tuple[Floats, float] | None:
    """The innovations once knot j has the mass of knot source[j], and the log ratio that goes with them.

    None if the peak would not be found again there.
    """
    weights = mixture_weights(basis, innovations)
    differences = basis.differences
    root = np.sqrt(stiffness)[:, None] * differences
    excess = basis.loadings @ innovations
    order, rows = _factor(root, held)
    new_order, new_rows = _factor(root, held[source])
    moved = (excess + basis.resting)[source] - basis.resting
    empty = len(rows)
    residuals = rows @ excess[order] - new_rows[:, empty:] @ moved[new_order[empty:]]
    moved[new_order[:empty]] = solve_triangular(new_rows[:, :empty], residuals, check_finite=False)
    new_weights = mixture_weights(basis, new := differences @ moved)
    if source[new_weights.argmax()] != weights.argmax() or not new_weights.max() > _SHARP:
        return None
    with np.errstate(divide="ignore"):
        log_ratio = _log_chance(held[source], new_weights, least) - _log_chance(held, weights, least)
    return new, log_ratio + float(np.log(rows.diagonal() / new_rows.diagonal()).sum())


def flip_tail(
    basis: Basis, entries: Floats, stiffness: Floats, least: float, rng: np.random.Generator
) -> Proposal | None:
    """Onto an outer knot, or off one, by reversing the knots between. One tail passes to the other side."""
    weights = mixture_weights(basis, entries[1:])
    last = basis.knots.size - 1
    peak = int(weights.argmax())
    held = _find_held(weights, least, rng)
    if not (weights[peak] > _SHARP and held[peak]):
        return None

    def choices(knot: int) -> list[int]:
        return [other for other in range(last + 1) if other != knot and {knot, other} & {0, last}]

    goal = int(rng.choice(choices(peak)))
    source = np.arange(last + 1)
    stretch = slice(min(peak, goal), max(peak, goal) + 1)
    source[stretch] = source[stretch][::-1]
    if not (found := _reordered(basis, entries[1:], stiffness, least, held, source)):
        return None
    alpha = float(np.exp(entries[0]) * (basis.knots[peak] - basis.knots[goal]))
    odds = np.log(len(choices(peak)) / len(choices(goal)))
    return Proposal(np.append(entries[0], found[0]), alpha, found[1] + float(odds))
