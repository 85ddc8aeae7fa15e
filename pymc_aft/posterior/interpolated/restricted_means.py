"""Restricted means from pieces, on grids of time that all rows and draws share."""

from collections.abc import Hashable, Sequence

import numpy as np

from pymc_aft.distributions.interpolation.chebyshev import Coordinates
from pymc_aft.distributions.interpolation.clocks import coordinates_of, laws_at
from pymc_aft.distributions.interpolation.running import RunningIntegrals
from pymc_aft.distributions.predictive.row_laws import RowLaws
from pymc_aft.kernels.answers.sums import exponentials
from pymc_aft.posterior.interpolated.pieces import Pieces
from pymc_aft.posterior.interpolated.sums import TOLERANCE, Spans, total
from pymc_aft.support.arrays import Floats, Integers

Grids = dict[Hashable, RunningIntegrals]
_START, _END = "start of the window", "end of the window"
_WIDTH = 200  # about how many numbers an integral takes


def _head(time: Floats | float, height: Floats) -> tuple[Floats, Floats]:
    """Before a time, survival lies between one and its value there, which is `height` / `time`."""
    return 0.5 * (time + height), 0.5 * (time - height)


def _shared_areas(grids: Grids, pieces: Pieces, laws: RowLaws, y: Floats) -> Floats:
    """Under the curves of any laws from `since` to each log time, shape (draws, rows, times)."""
    grid = grids.setdefault(pieces.name, RunningIntegrals(pieces.since, y, laws.knots))
    return grid(
        lambda nodes: exponentials(nodes - pieces.hazards("area", laws, nodes[None, None])[0]),
        lambda start, height: _head(np.exp(start), height),
    )


def _own_areas(grids: Grids, pieces: Pieces, laws: RowLaws, start: Floats, end: Floats) -> Floats:
    """Under each law's curve between its own log times, over its survival at the first."""
    start, end = start[..., None], end[..., None]
    if pieces.is_whole:
        grid = grids.setdefault(pieces.name, RunningIntegrals(-np.inf, np.zeros(1), ()))
        return grid(
            lambda u: exponentials(end + u - pieces.hazards("area", laws, end + u)[0]),
            lambda u, height: _head(np.exp(end[..., 0] + u), height),
        )[..., 0]

    def integrand(u: Floats) -> Floats:
        y = start + (end - start) * np.append(0.0, u)
        cumulative = pieces.hazards("area", laws, y)[0]
        return exponentials(y + cumulative[..., :1] - cumulative)[..., 1:]

    grid = grids.setdefault(pieces.name, RunningIntegrals(0.0, np.ones(1), ()))
    return (grid(integrand, _head) * (end - start))[..., 0]


def _in_windows(grids: Grids, pieces: Pieces, horizon: float) -> Floats:
    """Each piece's share of its member's restricted mean. The ends of its window are further coordinates."""
    found, own = (
        np.zeros(pieces.floor.shape),
        np.flatnonzero(pieces.starts < np.minimum(pieces.ends, horizon)),
    )
    if not own.size:
        return found
    live = pieces.take("live", own)
    start, end = live.starts, np.minimum(live.ends, horizon)

    def log_heights(draws: Integers, at: Coordinates) -> Floats:
        """The log of the curve's mean height, which is smooth even where a window closes."""
        first = np.full(at[_END].shape, -np.inf) if live.is_whole else at[_START]
        last = np.maximum(at[_END], first + 1e-9)
        areas = _own_areas(grids, live, laws_at(live.laws, draws, at), first, last)
        return (np.log(areas) - last - np.log(-np.expm1(first - last)))[..., None]

    ends = {_END: end} if live.is_whole else {_START: start, _END: end}
    coordinates = coordinates_of(live.laws) | {name: each + 0.0 * live.floor for name, each in ends.items()}
    coordinates = {name: each[..., None] for name, each in coordinates.items()}
    interpolator = live.tabulator.interpolator
    heights = interpolator.values(
        ("area", live.name), coordinates, log_heights, lambda *_: TOLERANCE, 1, _WIDTH
    )
    log_scale = live.log_scale + heights[0, ..., 0]
    if not live.is_whole:
        log_scale -= live.hazards("start", live.laws, start[None, :, None])[0][..., 0]
    found[:, own] = (live.floor + np.exp(log_scale)) * np.exp(end) * -np.expm1(start - end)
    return found


def _each(grids: Grids, pieces: Pieces, y: Floats) -> Floats:
    """Shape (draws, pieces, times)."""
    if pieces.has_windows:
        return np.stack([_in_windows(grids, pieces, horizon) for horizon in y], axis=-1)
    log_areas = pieces.tabulator.interpolator.values(
        ("area", pieces.name),
        coordinates_of(pieces.laws.widened()),
        lambda draws, at: np.log(_shared_areas(grids, pieces, laws_at(pieces.laws, draws, at), y)),
        lambda *_: TOLERANCE,
        y.size,
        _WIDTH,
    )
    areas = np.exp(np.moveaxis(log_areas[..., 0], 0, -1) + pieces.log_scale[..., None])
    return areas + pieces.floor[..., None] * (np.exp(y) - np.exp(pieces.since))


def each_restricted_mean(grids: Grids, every: Sequence[Pieces], given: Floats, y: Floats) -> Floats:
    """Shape (draws, distinct members, times), at increasing log times."""
    found = np.tile(np.exp(np.minimum(given[:, None], y)), (len(every[0].floor), 1, 1))
    for own in (own for pieces in every for own in pieces.sets):
        if (first := np.searchsorted(y, own.since, side="right")) < y.size:
            firsts = np.flatnonzero(np.diff(own.members, prepend=-1))
            areas = _each(grids, own, y[first:])
            areas = areas if firsts.size == areas.shape[1] else np.add.reduceat(areas, firsts, axis=1)
            found[:, own.members[firsts], first:] += areas
    return found


def _summed(grids: Grids, pieces: Pieces, y: Floats, shares: Floats) -> Floats:
    """Shape (draws, times)."""
    if pieces.has_windows:
        return shares[pieces.members] @ _each(grids, pieces, y)
    weights, windows = shares[pieces.members] * pieces.scale, Spans.everywhere(pieces)
    areas = total(
        pieces, "area", lambda _, laws: _shared_areas(grids, pieces, laws, y), _WIDTH, weights, windows, False
    )
    return areas[..., 0] + np.outer(pieces.floor @ shares[pieces.members], np.exp(y) - np.exp(pieces.since))


def mean_restricted_mean(
    grids: Grids, every: Sequence[Pieces], given: Floats, y: Floats, shares: Floats
) -> Floats:
    """Shape (draws, times), at increasing log times."""
    found = np.tile(shares @ np.exp(np.minimum(given[:, None], y)), (len(every[0].floor), 1))
    for own in (own for pieces in every for own in pieces.sets):
        if (first := np.searchsorted(y, own.since, side="right")) < y.size:
            found[:, first:] += _summed(grids, own, y[first:], shares)
    return found
