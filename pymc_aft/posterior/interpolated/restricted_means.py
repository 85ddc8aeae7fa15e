"""Restricted means from pieces, on grids of time that all rows and draws share."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from pymc_aft.distributions.interpolation.clocks import coordinates_of, laws_at
from pymc_aft.distributions.interpolation.running import RunningIntegrals
from pymc_aft.distributions.predictive.row_laws import RowLaws
from pymc_aft.kernels.answers.sums import exponentials
from pymc_aft.posterior.interpolated.pieces import Pieces
from pymc_aft.posterior.interpolated.sums import TOLERANCE, Spans, total
from pymc_aft.posterior.interpolated.windows import SharedPanels, areas_in_windows
from pymc_aft.support.arrays import Floats

Grids = dict[Hashable, Any]  # what each integral has learned about its panels from earlier draws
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


def _in_windows(grids: Grids, pieces: Pieces, horizon: float) -> Floats:
    """Each piece's share of its member's restricted mean."""
    is_live = pieces.starts < np.minimum(pieces.ends, horizon)
    panels = grids.setdefault(("windows", pieces.name), SharedPanels())
    if is_live.all():
        return areas_in_windows(pieces, horizon, panels)
    found = np.zeros(pieces.floor.shape)
    if is_live.any():
        found[:, is_live] = areas_in_windows(pieces.take("live", np.flatnonzero(is_live)), horizon, panels)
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
            members, areas = own.by_member(_each(grids, own, y[first:]))
            found[:, members, first:] += areas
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
