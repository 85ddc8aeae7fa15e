"""Quantiles from pieces: of each member, and of one picked at random."""

from collections.abc import Sequence

import numpy as np

from pymc_aft.posterior.interpolated.curves import mean_curves
from pymc_aft.posterior.interpolated.pieces import Pieces
from pymc_aft.support.arrays import Floats

# The last step, in log time and in log odds. Its error is about its square, or its size at a kink.
_SETTLED, _SETTLED_AT_A_KINK = 1e-3, 2e-6
_MOST_STEPS = 40
_LAST = 750.0  # Beyond this log time, a time is held as infinite.


def _within(pieces: Pieces, q: Floats) -> Floats:
    """The log time at which each piece falls to 1 - q, or inf if it ends before. Shape (draws, pieces, q)."""
    floor, log_scale = pieces.floor[..., None], pieces.log_scale[..., None]
    if pieces.is_whole:
        share = q / pieces.scale[..., None]
        cumulative = np.where(share >= 1.0, np.inf, -np.log1p(-share))
    else:
        cumulative = np.where(1.0 - q <= floor, np.inf, log_scale - np.log(1.0 - q - floor))
    if pieces.since > -np.inf:
        since = np.full((1, 1, 1), pieces.since)
        cumulative = cumulative + np.exp(
            pieces.tabulator.log_hazards((pieces.name, "since"), pieces.laws, since)[0]
        )
    is_inside = (cumulative > 0.0) & (cumulative < np.inf)
    levels = np.log(cumulative)
    if not is_inside.all():  # The others take a level that does not widen their draw's range.
        spare = np.where(is_inside, levels, -np.inf).max(axis=(1, 2), keepdims=True)
        levels = np.where(is_inside, levels, np.where(spare > -np.inf, spare, 0.0))
    y = pieces.tabulator.log_times(pieces.name, pieces.laws, levels)
    y = np.maximum(np.where(is_inside, y, np.inf * np.sign(cumulative - 1e-300)), pieces.starts[:, None])
    return np.where(y > pieces.ends[:, None], np.inf, y)


def each_log_quantile(every: Sequence[Pieces], q: Floats, size: int) -> Floats:
    """Shape (draws, distinct members, q). The probabilities have one axis, or that shape."""
    found = np.full((len(every[0].floor), size, q.shape[-1]), np.inf)
    for pieces in every:
        y = _within(pieces, q if q.ndim == 1 else q[:, pieces.members])
        firsts = np.flatnonzero(np.diff(pieces.members, prepend=-1))
        y = y if firsts.size == y.shape[1] else np.minimum.reduceat(y, firsts, axis=1)
        found[:, pieces.members[firsts]] = np.minimum(found[:, pieces.members[firsts]], y)
    return found


def _start(every: Sequence[Pieces], given: Floats) -> Floats:
    """Log times near the middle rows' typical one, shape (draws, 1)."""
    laws = every[0].laws
    few = laws.mapped(lambda values: values[:, :: -(-laws.shape[1] // 16)], laws.draw)
    typical = np.logaddexp(np.median(few.typical(), axis=1), np.median(given))
    return np.maximum(typical[:, None], given.min() + 0.1)


def mean_log_quantile(
    every: Sequence[Pieces], given: Floats, q: Floats, shares: Floats, guesses: dict[float, float]
) -> Floats:
    """Shape (draws, q). A search starts from earlier draws' result in `guesses`, or from the last q's."""
    found, start = [], _start(every, given)
    for level in q.tolist():
        start = np.full(start.shape, guesses[level]) if level in guesses else start
        found.append(_search(every, given, level, shares, start))
        start = np.where(np.isfinite(found[-1]), found[-1], start)
        guesses[level] = float(np.median(start))
    return np.hstack(found)


def _search(every: Sequence[Pieces], given: Floats, q: float, shares: Floats, y: Floats) -> Floats:
    """Shape (draws, 1), by Newton's steps on the log odds of the event, held within a bracket."""
    last = [(pieces, pieces.ends == np.inf) for pieces in every]
    cured = np.sum([pieces.floor @ (shares[pieces.members] * own) for pieces, own in last], axis=0)[:, None]
    found = np.where(1.0 - q <= cured, np.inf, np.nan)
    low, high = np.full(y.shape, given.min()), np.full(y.shape, np.inf)
    has_kinks = given.max() > -np.inf or any(pieces.has_windows or pieces.laws.knots.size for pieces in every)
    settled, reach = _SETTLED_AT_A_KINK if has_kinks else _SETTLED, 2.0
    for _ in range(_MOST_STEPS):
        if not (is_open := np.isnan(found) & (low < high)).any():
            break
        cdf, density, survival = mean_curves(every, given, ["cdf", "density", "survival"], y, shares)
        waiting = np.maximum(survival - cured, 0.0)
        gap = np.log(cdf / waiting) - np.log(q / (1.0 - q - cured))
        step = -gap / (density * np.exp(y) * (1.0 / cdf + 1.0 / waiting))
        low, high = np.where(gap > 0, low, y), np.where(gap < 0, high, y)  # A NaN closes the bracket.
        is_settled = is_open & ((np.abs(step) < settled) & (np.abs(gap) < _SETTLED) | (gap == 0))
        found = np.where(is_settled, y + np.nan_to_num(step), found)
        found[is_open & (low > _LAST)] = np.inf
        moved = y + np.where(np.abs(step) < reach, step, -np.sign(gap) * reach)
        moved = np.where((moved > low) & (moved < high), moved, 0.5 * (low + high))
        y = np.where(np.isnan(found) & (low < high), moved, y)
        reach *= 1.5
    return found
