"""Areas under pieces within their own windows of time, from values on panels that all the pieces share."""

import numpy as np

from pymc_aft.distributions.interpolation.chebyshev import batches, lobatto
from pymc_aft.distributions.interpolation.running import NODES, panel_nodes, panel_weights
from pymc_aft.distributions.predictive.row_laws import RowLaws
from pymc_aft.distributions.quadrature import integrate, panels_between
from pymc_aft.kernels.answers.panels import Overlaps, integrate_windows
from pymc_aft.posterior.draws import CHUNK
from pymc_aft.posterior.interpolated.pieces import Pieces
from pymc_aft.posterior.interpolated.sums import TOLERANCE, at_pieces
from pymc_aft.support.arrays import Floats, Integers

_DEPTH = (
    20.0  # A window from the origin starts so far before its end in log time, which drops a share of 2e-9.
)
_REACH = 2 / (NODES - 2)  # No integral of either of the last two Chebyshev polynomials is much larger.
_ROUGHLY = 1e-3  # An area with a larger relative error does not excuse the errors of its member's others.
_RARE = 3e-4  # A panel is halved if it fails a larger share of the pieces: it costs about as much as they do.
_MOST_HALVINGS = 24
_FALLS = np.array([1e-9, 0.1, 0.9, 1 - 1e-9])  # These quantiles enclose the fall of survival, however steep.
_NUMBERS = 200  # about how many an integral by itself takes


class SharedPanels:
    """What one set of pieces keeps from one chunk of draws to the next."""

    def __init__(self) -> None:
        self.halves: set[float] = set()  # the points at which panels have had to be halved
        self._known: dict[bytes, Overlaps] = {}

    def overlaps(self, start: Floats, end: Floats, edges: Floats) -> Overlaps:
        """The last are kept, since many rows make many chunks, and laying them takes as long as a chunk."""
        key = np.concatenate([start, end, [np.nan], edges]).tobytes()
        if key not in self._known:
            self._known = {key: _overlaps(start, end, edges)}
        return self._known[key]


def _overlaps(start: Floats, end: Floats, edges: Floats) -> Overlaps:
    distinct, window = np.unique(start + 1j * end, return_inverse=True)
    first, last = distinct.real, distinct.imag
    shared = np.minimum(last[:, None], edges[1:]) - np.maximum(first[:, None], edges[:-1])
    return Overlaps(
        window,
        panel_weights(edges, last) - panel_weights(edges, first),
        np.clip(shared, 0.0, _REACH * 0.5 * np.diff(edges)),
        lobatto(NODES)[1][-2:].copy(),
    )


def _on_panels(pieces: Pieces, overlaps: Overlaps, edges: Floats) -> Floats:
    """Shape (3, draws, pieces), as from `integrate_windows`."""
    y, found = panel_nodes(edges[:-1], edges[1:]), np.empty((3, *pieces.floor.shape))

    def log_values(draws: Integers, laws: RowLaws) -> Floats:
        return y - pieces.hazards("area", laws, y[None, None])[0]

    for draws, values in at_pieces(pieces, "area", log_values, 4 * y.size):
        integrate_windows(values, draws, pieces.log_scale, overlaps, found)
    return found


def _by_themselves(pieces: Pieces, draws: Integers, which: Integers, end: Floats) -> Floats:
    """The areas of these pieces in these draws, each by its own adaptive rule."""
    laws = pieces.laws.mapped(lambda values: values[draws, which], pieces.laws.draw[draws])
    start, widened = pieces.starts[which], laws.widened()
    marks = widened.invert_survival(widened.log_probability(start[:, None], np.inf) + np.log1p(-_FALLS))
    start = np.where(start > -np.inf, start, np.minimum(marks[:, 1], end) - _DEPTH)
    log_areas, _ = integrate(
        lambda owner, y: y + laws.take(owner).widened().log_probability(y, np.inf),
        panels_between(start, end, np.column_stack([marks, laws.kinks()])),
        start.size,
    )
    return np.exp(pieces.log_scale[draws, which] + log_areas)


def areas_in_windows(pieces: Pieces, horizon: float, panels: SharedPanels) -> Floats:
    """Up to a log time that is after every start, shape (draws, pieces). Every window has some width."""
    halves = panels.halves
    end, is_open = np.minimum(pieces.ends, horizon), pieces.starts == -np.inf
    start = np.where(is_open, end - _DEPTH, pieces.starts)
    floors = pieces.floor * np.exp(end) * -np.expm1(pieces.starts - end)
    member = np.unique(pieces.members, return_inverse=True)[1]
    while True:
        edges = np.unique(np.clip([-np.inf, *pieces.laws.knots, *halves, np.inf], start.min(), end.max()))
        areas, errors, roughest = _on_panels(pieces, panels.overlaps(start, end, edges), edges)
        totals = pieces.by_member(floors + np.where(errors < _ROUGHLY * areas, areas, 0.0))[1]
        allowed = TOLERANCE * totals[:, member]
        failures = np.bincount(roughest[errors > allowed].astype(np.int64), minlength=edges.size - 1)
        middles = 0.5 * (edges[1:] + edges[:-1])[failures > _RARE * areas.size]
        if len(halves) >= _MOST_HALVINGS or halves.issuperset(middles):
            break
        halves.update(middles)
    draws, which = np.nonzero(~(errors + is_open * np.exp(start) <= allowed))
    for own in batches(draws.size, _NUMBERS, CHUNK):
        areas[draws[own], which[own]] = _by_themselves(pieces, draws[own], which[own], end[which[own]])
    return floors + areas
