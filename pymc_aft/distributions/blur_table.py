"""Making the table from which `kernels.laws.tabulated` reads a blurred law. That module describes it."""

from functools import cache

import numpy as np
from numpy.polynomial import chebyshev

from pymc_aft.kernels.laws import standard
from pymc_aft.kernels.laws.tabulated import EDGES, PANEL, TERMS, BlurTable
from pymc_aft.support.arrays import Floats

_REACH = 32  # panels each side of zero; the slowest tail, exp(-|u|), is 1e-14 there
_DEEPEST = -36.0  # A panel is made if it starts before the log of the tail is this low.
_ROUGHEST = 2e-8  # A panel is kept if its last Chebyshev coefficients are below this.
# Chebyshev's extrema include the ends, so neighbours meet, and a narrow window may span two panels.
_NODES = chebyshev.chebpts2(TERMS)
_TO_CHEBYSHEV = np.linalg.inv(chebyshev.chebvander(_NODES, TERMS - 1))
_TO_POWERS = np.linalg.inv(np.vander(_NODES, increasing=True))


def _log_tails(base: int, log_ratios: Floats, points: Floats) -> Floats:
    """Below each negative point and above each other one, shape (ratios, points)."""
    ratios, u = (each.ravel() for each in np.meshgrid(np.exp(log_ratios), points, indexing="ij"))
    z = u * np.hypot(1.0, ratios)
    bounds = np.where(u < 0, -np.inf, z), np.where(u < 0, z, np.inf)
    terms = standard.log_likelihood(base, *bounds, np.zeros(z.size), np.ones(z.size), ratios)
    return terms[standard.VALUE].reshape(log_ratios.size, -1)


@np.errstate(divide="ignore", under="ignore")
def _equivalents(base: int, log_ratios: Floats, points: Floats) -> Floats:
    """The values of the plain Z that have the same tails."""
    tails = _log_tails(base, log_ratios, points)
    rest = np.log1p(-np.exp(tails))
    if base == standard.LOGISTIC:
        return np.where(points < 0, tails - rest, rest - tails)
    return np.log(-np.where(points < 0, rest, tails))


def _around_zero(is_good: np.ndarray, panels: np.ndarray) -> np.ndarray:
    """Which panels are in the run of good ones that holds zero."""
    left = panels[~is_good & (panels < 0)].max(initial=panels[0] - 1)
    right = panels[~is_good & (panels >= 0)].min(initial=panels[-1] + 1)
    return (left < panels) & (panels < right)


def _slab(base: int, number: int) -> tuple[Floats, int, Floats]:
    """Its coefficients, the number of its first panel, and the decays beyond its panels."""
    log_ratios = np.interp(_NODES, [-1.0, 1.0], EDGES[number : number + 2])
    panels = np.arange(-_REACH, _REACH)
    inner_ends = PANEL * np.where(panels < 0, panels + 1.0, panels)
    panels = panels[_log_tails(base, log_ratios[[0, -1]], inner_ends).min(axis=0) > _DEEPEST]
    points = PANEL * (panels[:, None] + 0.5 + 0.5 * _NODES)
    values = _equivalents(base, log_ratios, points.ravel()).reshape(TERMS, -1, TERMS).transpose(1, 0, 2)
    series = np.abs(_TO_CHEBYSHEV @ values @ _TO_CHEBYSHEV.T)
    is_smooth = np.maximum(series[:, -1].max(axis=1), series[:, :, -1].max(axis=1)) < _ROUGHEST
    kept = _around_zero(is_smooth, panels)
    values, panels = values[kept], panels[kept]
    # The law is log-concave, so a tail's log goes on falling at least in proportion to u. The density is at
    # most about the tail times the size of that log.
    ends = PANEL * np.array([panels[0], panels[-1] + 1.0])
    tails = _log_tails(base, log_ratios, ends).max(axis=0)
    decays = (tails + np.log(-tails)) / ends
    # Powers of small differences lose fewer digits than those of the values.
    middles = values[:, TERMS // 2, TERMS // 2]
    powers = _TO_POWERS @ (values - middles[:, None, None]) @ _TO_POWERS.T
    powers[:, 0, 0] += middles
    return powers.transpose(1, 0, 2).ravel(), int(panels[0]), decays


@cache
def blur_table(base: int) -> BlurTable:
    """For an extreme-value or logistic Z. It holds for every model, so a process makes it once."""
    coefficients, firsts, decays = zip(
        *(_slab(base, number) for number in range(EDGES.size - 1)), strict=True
    )
    starts = np.cumsum([0, *(each.size for each in coefficients)], dtype=np.int64)
    return BlurTable(base, np.concatenate(coefficients), starts, np.array(firsts, np.int64), np.array(decays))
