"""Adaptive Gauss-Kronrod quadrature of many positive integrands at once, in log space.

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
