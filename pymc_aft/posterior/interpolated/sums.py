"""A function of pieces' laws, for each member or summed over them, from its values at a few nodes."""

from collections.abc import Callable, Hashable, Iterator
from math import prod
from typing import NamedTuple

import numpy as np

from pymc_aft.distributions.interpolation.chebyshev import Cloud, Coordinates, Function, all_terms, batches
from pymc_aft.distributions.interpolation.clocks import laws_at
from pymc_aft.distributions.predictive.row_laws import RowLaws
from pymc_aft.kernels.answers.series import Places, place_series, place_values, sum_terms
from pymc_aft.posterior.draws import CHUNK
from pymc_aft.posterior.interpolated.pieces import Pieces
from pymc_aft.support.arrays import Floats, Integers

# From some draws and any laws (those draws, rows), values (those draws, rows, columns)
OfLaws = Callable[[Integers, RowLaws], Floats]

TOLERANCE = 1e-6  # relative, in a series' last coefficients
_OF_A_SUM = 2e-6  # the same for a sum over rows, in which the errors mostly cancel
_MOST_CANCELLED = 1e5


class Spans(NamedTuple):
    """Among so many increasing times, the first at which each piece counts, and the first after that."""

    first: Integers
    stop: Integers
    times: int

    @classmethod
    def of(cls, pieces: Pieces, y: Floats) -> "Spans":
        return cls(np.searchsorted(y, pieces.starts), np.searchsorted(y, pieces.ends, side="right"), y.size)

    @classmethod
    def everywhere(cls, pieces: Pieces) -> "Spans":
        """As if there were one time."""
        return cls(np.zeros(pieces.members.size, np.int64), np.ones(pieces.members.size, np.int64), 1)


def on_cloud(pieces: Pieces, function: OfLaws) -> Function:
    def evaluate(draws: Integers, at: Coordinates) -> Floats:
        return function(draws, laws_at(pieces.laws, draws, at))

    return evaluate


def place(
    pieces: Pieces, task: Hashable, log_values: OfLaws, width: int, places: Places, out: Floats
) -> None:
    """Write each piece's values where `places` say. Logs are interpolated, so far tails keep their digits."""
    function, cloud = on_cloud(pieces, log_values), pieces.cloud
    interpolator = pieces.tabulator.interpolator
    series = interpolator.fit(("each", pieces.name, task), cloud, function, lambda *_: TOLERANCE, width)
    if series.draws.size:
        coefficients = np.ascontiguousarray(series.coefficients[..., : max(places.stop.max(), 1)])
        place_series(cloud.spots, series.draws, series.terms, coefficients, places, out)
    for draws, values in cloud.at_members(function, series.rest, width):
        place_values(np.ascontiguousarray(values), draws, places, out)


def at_pieces(
    pieces: Pieces, task: Hashable, log_values: OfLaws, width: int
) -> Iterator[tuple[Integers, Floats]]:
    """A few draws at a time, and their log values (those draws, pieces, columns) in an array of their own."""
    function, cloud = on_cloud(pieces, log_values), pieces.cloud
    interpolator, ones = pieces.tabulator.interpolator, np.ones(pieces.floor.shape)
    series = interpolator.fit(("each", pieces.name, task), cloud, function, lambda *_: TOLERANCE, width)
    for own in batches(series.draws.size, cloud.size * series.coefficients.shape[2], CHUNK):
        basis = np.empty((series.draws[own].size, len(series.terms), cloud.size))
        cloud.lay_basis(series.draws[own], series.terms, ones, basis)
        yield series.draws[own], basis.transpose(0, 2, 1) @ series.coefficients[own]
    for draws, values in cloud.at_members(function, series.rest, width):
        yield draws, np.ascontiguousarray(values)


def _moments(
    cloud: Cloud, draws: Integers, counts: tuple[int, ...], weights: Floats, windows: Spans
) -> Floats:
    """The weighted sums of each term over the pieces that count, shape (draws, times, *counts)."""
    sums = np.zeros((draws.size, windows.times, prod(counts)))
    sum_terms(cloud.spots, draws, all_terms(counts), weights, windows.first, windows.stop, sums)
    return np.cumsum(sums, axis=1).reshape(draws.size, -1, *counts)


def _profiled_moments(
    cloud: Cloud, draws: Integers, counts: tuple[int, ...], weights: Floats, profile: Floats
) -> Floats:
    """`_moments` where each piece counts as its row of `profile` (pieces, times) says."""
    terms = all_terms(counts)
    sums = np.empty((draws.size, len(terms), profile.shape[1]))
    for own in batches(draws.size, cloud.size * len(terms), 4 * CHUNK):
        basis = np.empty((draws[own].size, len(terms), cloud.size))
        cloud.lay_basis(draws[own], terms, weights, basis)
        sums[own] = (basis.reshape(-1, cloud.size) @ profile).reshape(-1, *sums.shape[1:])
    return sums.transpose(0, 2, 1).reshape(draws.size, -1, *counts)


def total(
    pieces: Pieces,
    task: Hashable,
    values: OfLaws,
    width: int,
    weights: Floats,
    windows: Spans,
    keep: bool,
    profile: Floats | None = None,
) -> Floats:
    """The weighted sum of positive values over the pieces that count, shape (draws, curves, times).

    `values` gives one curve's times after another's, and `weights` are (draws, pieces). `keep` says that
    every call on these pieces has the same weights and windows. `profile` (pieces, times) multiplies the
    weights at each time.
    """
    function, cloud, times = on_cloud(pieces, values), pieces.cloud, windows.times
    is_open = (windows.first[:, None] <= np.arange(times)) & (np.arange(times) < windows.stop[:, None])
    counts_then: np.ndarray = is_open if profile is None else is_open * profile
    masses = weights @ np.abs(counts_then)
    found: dict[int, Floats] = {}
    # Pieces that have ended were taken away again, which costs digits if they weighed far more.
    ended = weights @ (windows.stop[:, None] <= np.arange(times)) if profile is None else 0.0
    is_sound = masses * _MOST_CANCELLED >= ended

    def moments(draws: Integers, counts: tuple[int, ...]) -> Floats:
        known = pieces.kept.get("moments")
        if known is not None and np.less_equal(counts, known.shape[2:]).all():
            return known[draws][:, :, *map(slice, counts)]
        if profile is not None:
            return _profiled_moments(cloud, draws, counts, weights, counts_then)
        sums = _moments(cloud, draws, counts, weights, windows)
        if keep and draws.size == cloud.draws:
            pieces.kept["moments"] = sums
        return sums

    def allowance(draws: Integers, coefficients: Floats) -> Floats:
        own, mass = (
            moments(draws, coefficients.shape[1:-1]).reshape(draws.size, times, -1),
            masses[draws, None],
        )
        sums = np.einsum("dtn,dnct->dct", own, coefficients.reshape(draws.size, own.shape[2], -1, times))
        found.update(zip(draws.tolist(), np.where(mass > 0, sums, 0.0), strict=True))
        allowed = np.where(mass > 0, _OF_A_SUM * np.abs(sums) / mass * is_sound[draws, None], np.inf)
        return allowed.reshape(draws.size, -1)

    series = pieces.tabulator.interpolator.fit(("mean", pieces.name, task), cloud, function, allowance, width)
    for draws, each in cloud.at_members(function, series.rest, width):
        each = each.reshape(draws.size, cloud.size, -1, times)
        sums = np.einsum("dnt,dnct->dct", weights[draws, :, None] * counts_then, each)
        found.update(zip(draws.tolist(), sums, strict=True))
    sums = np.array([found[draw] for draw in range(cloud.draws)])
    return np.where(np.isfinite(sums), sums, np.nan)
