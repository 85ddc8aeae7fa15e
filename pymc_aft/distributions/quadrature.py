"""Quadrature of many positive integrands at once, in log space: adaptive Gauss-Kronrod, and trapezoids.

SciPy's vectorised rules refine all integrands together; here each is refined only where it needs it.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pymc_aft.support.arrays import Floats, Integers

_HALF_NODES = [0.9914553711208126, 0.9491079123427585, 0.8648644233597691, 0.7415311855993944]
_HALF_NODES += [0.5860872354676911, 0.4058451513773972, 0.2077849550078985]
NODES = np.array([-node for node in _HALF_NODES] + [0.0] + _HALF_NODES[::-1])
WEIGHTS = np.linalg.solve(np.polynomial.legendre.legvander(NODES, 14).T, 2.0 * np.eye(15)[0])
_ERROR_WEIGHTS = WEIGHTS.copy()
_ERROR_WEIGHTS[1::2] -= np.polynomial.legendre.leggauss(7)[1]

# This bounds the error of the 7-point rule. The 15-point rule that is returned does far better.
_TOLERANCE = 1e-5
_DEEPEST = 48
_TRAPEZOID_DEPTH = 24.0  # The walk stops where the log integrand is so far below its peak: a share of 4e-11.
_MOST_NODES, _MOST_BRACKETS = 100_000, 400


class Panels(NamedTuple):
    owner: Integers  # which integral each panel belongs to
    left: Floats
    right: Floats

    def nodes(self) -> Floats:
        return 0.5 * ((self.left + self.right)[:, None] + (self.right - self.left)[:, None] * NODES)

    def select(self, chosen: np.ndarray) -> "Panels":
        return Panels(self.owner[chosen], self.left[chosen], self.right[chosen])


def panels_between(left: Floats, right: Floats, marks: Floats) -> Panels:
    """Cut each range (left, right) at those of its marks, shape (integrals, marks), that lie inside."""
    inner = np.clip(np.where(np.isnan(marks), np.inf, marks), left[:, None], right[:, None])
    edges = np.column_stack([left, np.sort(inner, axis=1), right])
    owner, position = np.nonzero((edges[:, 1:] > edges[:, :-1]) & (right > left)[:, None])
    return Panels(owner, edges[owner, position], edges[owner, position + 1])


def log_sum_by(owner: Integers, values: Floats, size: int) -> Floats:
    peak = np.full(size, -np.inf)
    np.maximum.at(peak, owner, values)
    peak[~np.isfinite(peak)] = 0.0
    with np.errstate(divide="ignore"):
        return peak + np.log(np.bincount(owner, np.exp(values - peak[owner]), minlength=size))


def integrate(
    log_integrand: Callable[[Integers, Floats], Floats], panels: Panels, size: int
) -> tuple[Floats, Panels]:
    """The logs of `size` integrals, and the panels that were fine enough.

    `log_integrand(owner, nodes)` gets nodes of shape (panels, 15).
    """
    settled, finished = np.full(size, -np.inf), []
    for depth in range(_DEEPEST + 1):
        values = log_integrand(panels.owner, panels.nodes())
        peak = values.max(axis=1, initial=-1e300)
        scaled = np.exp(values - peak[:, None])
        with np.errstate(divide="ignore"):
            peak += np.log(0.5 * (panels.right - panels.left))
            estimate = peak + np.log(np.einsum("pn,n->p", scaled, WEIGHTS))
            error = peak + np.log(np.abs(np.einsum("pn,n->p", scaled, _ERROR_WEIGHTS)))
        whole = np.logaddexp(settled, log_sum_by(panels.owner, estimate, size))[panels.owner]
        # Far in a tail the logs' own rounding error is the limit.
        allowed = whole + np.log(_TOLERANCE + 1e-13 * np.abs(np.maximum(whole, -1e300)))
        rough = (error > allowed) & (depth < _DEEPEST)
        finished.append(panels.select(~rough))
        settled = np.logaddexp(settled, log_sum_by(finished[-1].owner, estimate[~rough], size))
        if not rough.any():
            break
        owner, left, right = panels.select(rough)
        edges = np.column_stack([left, 0.5 * (left + right), right])
        panels = Panels(np.repeat(owner, 2), edges[:, :2].ravel(), edges[:, 1:].ravel())
    return settled, Panels(*(np.concatenate(column) for column in zip(*finished, strict=True)))


def log_concave_integrals(
    log_integrand: Callable[[Integers, Floats], tuple[Floats, Floats]], roughness: Floats
) -> Floats:
    """The logs of integrals over the whole line, by the trapezoid rule outward from each one's only mode.

    `log_integrand(owner, points)` gives values and slopes. An integrand is a standard normal density times a
    log-concave factor, which bends over no less than 1 / `roughness`.

    `kernels.laws.standard` has this rule for one row at a time, as compiled code needs it. Here all rows take
    each step together, which is about three times as fast for an integrand whose kernel vectorises.
    """
    modes, curvatures = _find_modes(log_integrand, roughness.size)
    steps = 1.0 / np.sqrt(7.0 * roughness**2 + 2.0 * curvatures)
    peaks = log_integrand(np.arange(modes.size), modes)[0]
    masses = np.ones(modes.size)
    for direction in (1, -1):
        owner = np.flatnonzero(peaks - _TRAPEZOID_DEPTH < peaks)  # The others are lost in rounding.
        for node in range(1, _MOST_NODES):
            falls = log_integrand(owner, modes[owner] + direction * node * steps[owner])[0] - peaks[owner]
            masses[owner] += np.exp(falls)
            owner = owner[falls > -_TRAPEZOID_DEPTH]
            if not owner.size:
                break
    return peaks + np.log(masses * steps)


@np.errstate(over="ignore")  # Slopes may be vast.
def _find_modes(
    log_integrand: Callable[[Integers, Floats], tuple[Floats, Floats]], size: int
) -> tuple[Floats, Floats]:
    """Bracket each mode within about an sd, by doubling and then halving; and find the curvature there."""
    left, right = np.full(size, -np.inf), np.full(size, np.inf)
    left_slope, right_slope = np.full(size, np.inf), np.full(size, -np.inf)
    owner, points = np.arange(size), np.zeros(size)
    for _ in range(_MOST_BRACKETS):
        slopes = log_integrand(owner, points)[1]
        rises = slopes > 0.0
        left[owner[rises]], left_slope[owner[rises]] = points[rises], slopes[rises]
        right[owner[~rises]], right_slope[owner[~rises]] = points[~rises], slopes[~rises]
        widths = right[owner] - left[owner]
        owner = owner[(widths > 0.5) | (widths * (left_slope[owner] - right_slope[owner]) >= 0.5)]
        if not owner.size:
            break
        below, above = left[owner], right[owner]
        points = np.clip(
            0.5 * (below + above), 2 * np.minimum(above, 0) - 0.5, 2 * np.maximum(below, 0) + 0.5
        )
    return 0.5 * (left + right), (left_slope - right_slope) / (right - left)
