"""Quantiles of an average curve, read from grids of time that the draws share."""

from collections.abc import Callable

import numpy as np

from pymc_aft.posterior.draws import Posterior
from pymc_aft.support.arrays import Floats

# From some draws and increasing times, the cumulative hazards (draws, times)
CumulativeHazard = Callable[[Posterior, Floats], Floats]

# Cells of log time are walked until one holds the quantile, and that one's piece is then divided again. The
# last steps of 0.004 leave an error near 1e-6.
_CELL, _PIECES, _STEPS = 2.0, 16, 32
_FARTHEST = 60  # cells either way. Beyond them a time counts as zero or as infinite.


def _on_grids(
    curve: CumulativeHazard, posterior: Posterior, lefts: Floats, width: float, steps: int
) -> Floats:
    """Each draw's log cumulative hazards across its own stretch of log time."""
    found = np.empty((len(posterior), steps + 1))
    for left in np.unique(lefts):
        draws = np.flatnonzero(lefts == left)
        with np.errstate(divide="ignore"):
            found[draws] = np.log(
                curve(posterior.take(draws), np.exp(np.linspace(left, left + width, steps + 1)))
            )
    return found


def _quantile(curve: CumulativeHazard, posterior: Posterior, level: float, start: float) -> Floats:
    """The log time at which the log cumulative hazard reaches `level`."""
    count = len(posterior)
    lefts, places, moves = np.full(count, start), np.zeros(count), np.zeros(count)
    pending = np.arange(count)
    for _ in range(_FARTHEST):
        below = (_on_grids(curve, posterior.take(pending), lefts[pending], _CELL, _PIECES) < level).sum(
            axis=1
        )
        steps = 1.0 * (below > _PIECES) - (below == 0)
        steps[steps == -moves[pending]] = 0.0  # Rounding at a cell's edge must not send a draw to and fro.
        places[pending], moves[pending] = np.clip(below - 1, 0, _PIECES - 1), steps
        lefts[pending] += _CELL * steps
        if not (pending := pending[steps != 0]).size:
            break
    found, settled = np.copysign(np.inf, moves), np.flatnonzero(moves == 0)
    if settled.size:
        width = _CELL / _PIECES
        lefts = (lefts + width * places)[settled]
        values = _on_grids(curve, posterior.take(settled), lefts, width, _STEPS)
        place = np.clip((values < level).sum(axis=1) - 1, 0, _STEPS - 1)
        before, after = (np.exp(values[np.arange(settled.size), place + each] - level) for each in (0, 1))
        shares = np.divide(1.0 - before, after - before, out=np.zeros(settled.size), where=after > before)
        found[settled] = lefts + width / _STEPS * (place + np.clip(shares, 0.0, 1.0))
    return found


def quantiles_of(curve: CumulativeHazard, posterior: Posterior, q: Floats, typical: float) -> Floats:
    """Shape (draws, q). The search starts around a `typical` log time."""
    levels = np.log(-np.log1p(-q))
    return np.exp(
        np.column_stack([_quantile(curve, posterior, each, typical - 0.5 * _CELL) for each in levels])
    )
