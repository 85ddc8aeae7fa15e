"""Moving the peak of a penalized mixture onto the next knot, in one step.

A peak as narrow as one basis function cannot slide, because halfway it would be wider than the data
allow. Here the knots that hold mass are found, a stretch of them around the peak moves by one place,
and the log weights of the empty knots keep their standardised residuals under the prior.
"""

import numpy as np
from scipy.linalg import solve_triangular

from pymc_aft.kernels.compiler import Floats, Integers
from pymc_aft.kernels.penalized import Basis, mixture_weights

SHARP = 0.3  # A knot with less of the mass than this is no narrow peak.


def _log_chance(held: np.ndarray, weights: Floats, least: float) -> float:
    """Of finding just these knots to hold mass, each at odds of its weight to `least`."""
    return float(np.log(np.where(held, weights, least) / (weights + least)).sum())


def _factor(root: Floats, held: np.ndarray) -> tuple[Integers, Floats]:
    """The knots, empty ones first, and rows that turn their log weights into the empty ones' residuals.

    root'root is the prior's precision, which is too ill-conditioned to be formed.
    """
    order = np.argsort(held, kind="stable")
    rows = np.linalg.qr(root[:, order], mode="r")[: np.count_nonzero(~held)]
    return order, rows * np.sign(rows.diagonal())[:, None]


def shift_peak(
    basis: Basis, entries: Floats, stiffness: Floats, least: float, rng: np.random.Generator
) -> tuple[Floats, float, float] | None:
    """Propose new entries (the log scale and the innovations), or None.

    Also returns the change in alpha that keeps the peak where it is, and the log of the Jacobian and
    of the proposals' ratio. `stiffness` is the innovations' prior precision.
    """
    weights, last = mixture_weights(basis, entries[1:]), basis.knots.size - 1
    peak, way = int(weights.argmax()), int(rng.choice([-1, 1]))
    if not (weights[peak] > SHARP and 0 <= peak + way <= last):
        return None
    ahead, behind = (last - peak, peak) if way > 0 else (peak, last - peak)
    leaves, enters = peak + way * rng.integers(1, ahead + 1), peak - way * rng.integers(behind + 1)
    held = rng.random(weights.size) * (weights + least) < weights
    if held[leaves] or not held[peak]:
        return None
    source = np.insert(np.delete(np.arange(weights.size), leaves), enters, leaves)
    differences = np.linalg.inv(basis.loadings)
    root, excess = np.sqrt(stiffness)[:, None] * differences, basis.loadings @ entries[1:]
    (order, rows), (new_order, new_rows) = _factor(root, held), _factor(root, held[source])
    moved, empty = (excess + basis.resting)[source] - basis.resting, len(rows)
    residuals = rows @ excess[order] - new_rows[:, empty:] @ moved[new_order[empty:]]
    moved[new_order[:empty]] = solve_triangular(new_rows[:, :empty], residuals, check_finite=False)
    innovations = differences @ moved
    new_weights = mixture_weights(basis, innovations)
    if new_weights.argmax() != peak + way or not new_weights.max() > SHARP:
        return None
    # The spacing stays as it is, or an outer knot does, unless the peak comes from it or goes to it.
    outer = [end for end in (0, last) if end not in (peak, peak + way)]
    stretch = rng.choice([1.0, *((peak - end) / (peak + way - end) for end in outer)])
    with np.errstate(divide="ignore"):
        log_ratio = _log_chance(held[source], new_weights, least) - _log_chance(held, weights, least)
    log_ratio += np.log(rows.diagonal() / new_rows.diagonal()).sum()
    alpha = np.exp(entries[0]) * (basis.knots[peak] - stretch * basis.knots[peak + way])
    return np.append(entries[0] + np.log(stretch), innovations), float(alpha), float(log_ratio)
