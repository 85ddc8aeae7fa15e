"""In each draw, a function of the members' coordinates as a Chebyshev series over the range that they span.

Rows differ by a few numbers, such as their linear predictors, and an answer is a smooth function of those.
The series' last coefficients bound its error, so nodes are added until it is small enough. A draw that would
need too many is left for the function itself.
"""

from collections.abc import Callable, Hashable, Iterator, Mapping
from dataclasses import dataclass
from functools import cache
from math import prod

import numpy as np

from pymc_aft.distributions.law import STRATUM
from pymc_aft.kernels.answers.series import Spots, lay_basis, sum_series
from pymc_aft.support.arrays import Floats, Integers

Coordinates = Mapping[str, Floats]
# From some draws and coordinates (those draws, points), the values (those draws, points, columns)
Function = Callable[[Integers, Coordinates], Floats]
# From some draws and their coefficients (draws, *nodes, columns), the error allowed (draws, columns)
Allowance = Callable[[Integers, Floats], Floats | float]

_FEWEST, _FIRST, _MOST = 5, 9, 220  # nodes on an axis
_GROWTH = 1.5  # of the nodes on an axis that has too few
_WORTHWHILE = 0.7  # With more nodes for each member, the members themselves are cheaper.
_NEGLIGIBLE = 0.02  # A term below this share of the allowance is left out of sums.
_PILOT = 4  # draws on which a new task finds its nodes
_MOST_SETS = 48  # More sets of members would cost more in calls than they save in nodes.
_MANY_POINTS = 12  # of one member. With fewer, a series for each member saves less than it costs.
LEVELS = _FEWEST  # A coordinate with no more values divides the members, since an axis needs so many nodes.
BATCH = 2**20  # numbers in an array at a time


@cache
def lobatto(count: int) -> tuple[Floats, Floats]:
    """Chebyshev's points from -1 to 1, and the matrix that turns values there into coefficients."""
    points = -np.cos(np.linspace(0.0, np.pi, count))
    return points, np.linalg.inv(np.polynomial.chebyshev.chebvander(points, count - 1)).astype(float)


def batches(size: int, cost: float, budget: float = BATCH) -> Iterator[slice]:
    step = max(1, int(budget // max(cost, 1)))
    return (slice(start, start + step) for start in range(0, size, step))


def alike(coordinates: Coordinates, most_levels: int) -> list[Integers]:
    """Sets of members, each of one stratum, and of one value of any coordinate that has few.

    It reads the first draw. A coordinate that varies within a set in another draw is still interpolated.
    """
    sets = np.zeros(next(iter(coordinates.values())).shape[1], dtype=np.int64)
    for name, values in sorted(coordinates.items(), key=lambda item: not item[0].startswith(STRATUM)):
        levels, codes = np.unique(values[0], return_inverse=True)
        if name.startswith(STRATUM) or 1 < levels.size <= most_levels:
            found, finer = np.unique(sets * levels.size + codes, return_inverse=True)
            sets = finer if name.startswith(STRATUM) or found.size <= _MOST_SETS else sets
    order = np.argsort(sets, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(sets[order])) + 1)


class Cloud:
    """Members' coordinates, which broadcast to (draws, ...). Those that vary within a draw are its axes."""

    def __init__(self, coordinates: Coordinates) -> None:
        shape = np.broadcast_shapes(*(each.shape for each in coordinates.values()))
        self.draws, self.size = shape[0], prod(shape[1:])
        flat = {name: each.reshape(self.draws, -1) for name, each in coordinates.items()}
        ranges = {name: (each.min(axis=1), each.max(axis=1)) for name, each in flat.items()}
        varying = [name for name, (low, high) in ranges.items() if not np.array_equal(low, high)]
        self.axes = tuple(varying or list(coordinates)[:1])
        self._fixed = {name: each[:, :1] for name, each in flat.items() if name not in self.axes}
        values = np.empty((len(self.axes), *shape))
        for own, name in zip(values, self.axes, strict=True):
            own[...] = coordinates[name]
        low, high = np.array([ranges[name] for name in self.axes]).transpose(1, 0, 2)
        self._radii = 0.5 * (high - low)
        gains = np.divide(1.0, self._radii, out=np.zeros(low.shape), where=self._radii > 1e-300)
        self.spots = Spots(values.reshape(len(self.axes), self.draws, -1), 0.5 * (low + high), gains)

    @property
    def is_finite(self) -> np.ndarray:
        return np.isfinite(self._radii).all(axis=0)

    def _with_fixed(self, draws: Integers, values: Floats) -> Coordinates:
        fixed = {name: np.broadcast_to(each[draws], values[0].shape) for name, each in self._fixed.items()}
        return dict(zip(self.axes, values, strict=True)) | fixed

    def at_nodes(self, function: Function, draws: Integers, counts: tuple[int, ...], width: int) -> Floats:
        """Shape (draws, *counts, columns). The function makes about `width` numbers for a point."""
        grid = np.array(np.meshgrid(*(lobatto(count)[0] for count in counts), indexing="ij"))
        nodes = self.spots.centres[:, draws, None] + self._radii[:, draws, None] * grid.reshape(
            len(counts), 1, -1
        )
        found = [
            function(draws[own], self._with_fixed(draws[own], nodes[:, own]))
            for own in batches(draws.size, prod(counts) * width)
        ]
        return np.concatenate(found).reshape(draws.size, *counts, -1)

    def at_members(
        self, function: Function, draws: Integers, width: int
    ) -> Iterator[tuple[Integers, Floats]]:
        """Some draws at a time, and their values (draws, members, columns)."""
        for own in batches(draws.size, self.size * width):
            yield (
                draws[own],
                function(draws[own], self._with_fixed(draws[own], self.spots.values[:, draws[own]])),
            )

    def lay_basis(self, draws: Integers, terms: Integers, weights: Floats, out: Floats) -> None:
        """Write each member's weighted terms into the start of `out` (those draws, terms, members)."""
        lay_basis(self.spots, draws, terms, weights, out)


def all_terms(counts: tuple[int, ...]) -> Integers:
    return np.indices(counts).reshape(len(counts), -1).T.copy()


@dataclass(frozen=True)
class Series:
    draws: Integers  # those for which it is accurate
    rest: Integers  # the others
    terms: Integers  # (terms, axes): their degrees
    coefficients: Floats  # (draws, terms, columns)


def _sum_by_member(spots: Spots, points: int, series: Series, out: Floats) -> None:
    """`sum_series` where only the last axis varies among a member's points. The others are summed first."""
    counts, columns = series.terms.max(axis=0) + 1, len(out)
    dense = np.zeros((series.draws.size, *counts, columns))
    dense[:, *series.terms.T] = series.coefficients
    members = Spots(spots.values[:-1, :, ::points].copy(), spots.centres[:-1], spots.gains[:-1])
    size, terms = members.values.shape[2], all_terms(tuple(counts[:-1]))
    basis = np.empty((series.draws.size, len(terms), size))
    lay_basis(members, series.draws, terms, np.ones(members.values.shape[1:]), basis)
    coefficients = basis.transpose(0, 2, 1) @ dense.reshape(len(dense), len(terms), -1)
    # Each member of each draw now has a series in one coordinate, as if it were a draw.
    last = Spots(
        spots.values[-1].reshape(1, -1, points),
        spots.centres[-1:].repeat(size, axis=1),
        spots.gains[-1:].repeat(size, axis=1),
    )
    sum_series(
        last,
        (size * series.draws[:, None] + np.arange(size)).ravel(),
        all_terms((counts[-1],)),
        coefficients.reshape(-1, counts[-1], columns),
        out.reshape(columns, -1, points),
    )


def _coefficients(values: Floats) -> Floats:
    shape = values.shape
    for axis in range(1, len(shape) - 1):
        values = lobatto(shape[axis])[1] @ values.reshape(prod(shape[:axis]), shape[axis], -1)
    return values.reshape(shape)


def _nodes_needed(sizes: Floats) -> Integers:
    """Shape (draws, axes): so many that the last two degrees are within the allowance, a size of 1."""
    needs = []
    for axis in range(1, sizes.ndim):
        profile = np.moveaxis(sizes, axis, 1).reshape(len(sizes), sizes.shape[axis], -1).sum(axis=2)
        degrees = np.arange(sizes.shape[axis])
        needs.append(np.where(profile < 0.5, 0, degrees).max(axis=1) + 3)
    return np.maximum(np.column_stack(needs), _FEWEST)


def _joined(draws: int, axes: int, found: list[tuple[Integers, Floats, Floats]]) -> Series:
    """From some draws' coefficients and sizes, with ever more nodes."""
    if not found:
        return Series(np.arange(0), np.arange(draws), all_terms((1,) * axes), np.empty((0, 1, 0)))
    shape = found[-1][1].shape[1:-1]

    def padded(values: Floats) -> Floats:
        lacking = [(0, most - count) for most, count in zip(shape, values.shape[1:], strict=False)]
        return np.pad(values, [(0, 0), *lacking, *[(0, 0)] * (values.ndim - 1 - axes)])

    accurate, coefficients, sizes = found[0]
    if len(found) > 1:
        accurate = np.concatenate([each[0] for each in found])
        coefficients = np.concatenate([padded(each[1]) for each in found])
        sizes = np.concatenate([padded(each[2]) for each in found])
    kept = np.union1d([0], np.flatnonzero(sizes.max(axis=0) > _NEGLIGIBLE))
    kept = np.arange(kept[-1] + 1) if axes == 1 else kept
    coefficients = coefficients.reshape(accurate.size, prod(shape), -1).take(kept, axis=1)
    return Series(accurate, np.setdiff1d(np.arange(draws), accurate), all_terms(shape)[kept], coefficients)


class Interpolator:
    """It remembers the nodes that each task needed, so that later draws start from there.

    It lays no more than `worthwhile` nodes for each member.
    """

    def __init__(self, worthwhile: float = _WORTHWHILE) -> None:
        self._worthwhile = worthwhile
        self._counts: dict[Hashable, Integers] = {}

    def with_worthwhile(self, worthwhile: float) -> "Interpolator":
        """One that shares this one's memory, for a function whose nodes are cheaper than its members."""
        other = Interpolator(worthwhile)
        other._counts = self._counts
        return other

    def fit(
        self, task: Hashable, cloud: Cloud, function: Function, allowance: Allowance, width: int
    ) -> Series:
        """`width` is about how many numbers the function makes for a point."""
        task, draws = (task, cloud.axes), np.flatnonzero(cloud.is_finite)
        if task not in self._counts and draws.size > 4 * _PILOT:
            self._refine(task, cloud, draws[:: draws.size // _PILOT], function, allowance, width)
            self._counts[task] += 1 + self._counts[task] // 8
        return _joined(
            cloud.draws, len(cloud.axes), self._refine(task, cloud, draws, function, allowance, width)
        )

    def _refine(
        self,
        task: Hashable,
        cloud: Cloud,
        pending: Integers,
        function: Function,
        allowance: Allowance,
        width: int,
    ) -> list[tuple[Integers, Floats, Floats]]:
        """Draws that became accurate together, their coefficients, and those over the allowance."""
        counts, found, needs = self._counts.get(task, np.full(len(cloud.axes), _FIRST)), [], []
        most = self._worthwhile * cloud.size
        while pending.size and prod(counts.tolist()) <= most and counts.max() <= _MOST:
            coefficients = _coefficients(cloud.at_nodes(function, pending, tuple(counts.tolist()), width))
            allowed = np.broadcast_to(
                allowance(pending, coefficients), (pending.size, coefficients.shape[-1])
            )
            scale = np.where(allowed > 0, 1.0 / allowed, np.nan).reshape(pending.size, *[1] * counts.size, -1)
            sizes = (np.abs(coefficients) * scale).max(axis=-1)
            needed = _nodes_needed(sizes)
            is_accurate = (needed <= counts).all(axis=1)
            if is_accurate.any():
                own = slice(None) if is_accurate.all() else is_accurate
                found.append((pending[own], coefficients[own], sizes[own]))
                needs.append(needed[own])
            can_improve = ~is_accurate & np.isfinite(coefficients.reshape(pending.size, -1)[:, :1]).all(
                axis=1
            )
            is_short = (needed[can_improve] > counts).any(axis=0)
            counts = np.where(is_short, (counts * _GROWTH).astype(np.int64), counts)
            pending = pending[can_improve]
        if needs:
            usual = np.quantile(np.concatenate(needs), 0.98, axis=0, method="higher")
            self._counts[task] = usual.astype(np.int64) + 1
        else:  # Shrinking them lets a task that was hopeless be tried again now and then.
            self._counts[task] = np.maximum(counts * 9 // 10, _FEWEST)
        return found

    def values(
        self,
        task: Hashable,
        coordinates: Coordinates,
        function: Function,
        allowance: Allowance,
        columns: int,
        width: int = 8,
    ) -> Floats:
        """Shape (columns, draws, members, points), from coordinates (draws, members, 1 or points)."""
        shape = np.broadcast_shapes(*(each.shape for each in coordinates.values()))
        own = {name: each[..., 0] for name, each in coordinates.items() if each.shape[2] == 1}
        # A set is worth its own series if it has some hundreds of points.
        sets = alike(own, min(prod(shape[1:]) // 200, LEVELS)) if own else [np.arange(shape[1])]
        values = np.empty((columns, *shape))
        for number, members in enumerate(sets):
            is_all = len(sets) == 1
            cloud = Cloud({name: each if is_all else each[:, members] for name, each in coordinates.items()})
            series = self.fit((task, number), cloud, function, allowance, width)
            out = (
                values.reshape(columns, shape[0], -1) if is_all else np.empty((columns, shape[0], cloud.size))
            )
            is_separable = len(cloud.axes) > 1 and own.keys() >= set(cloud.axes[:-1])
            if is_separable and shape[2] >= _MANY_POINTS and series.draws.size:
                _sum_by_member(cloud.spots, shape[2], series, out)
            else:
                sum_series(cloud.spots, series.draws, series.terms, series.coefficients, out)
            for draws, found in cloud.at_members(function, series.rest, width):
                out[:, draws] = found.transpose(2, 0, 1)
            if not is_all:
                values[:, :, members] = out.reshape(columns, shape[0], members.size, -1)
        return values
