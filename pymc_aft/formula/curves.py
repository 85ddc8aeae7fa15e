"""Polynomial and spline bases of one variable.

But for ``ns``, their arguments and values are those of ``formulae`` 0.9. They are computed here because its
earlier versions lack three of them and give ``bs`` other columns, and a saved fit must not depend on the
version.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np
from scipy import interpolate
from scipy.interpolate import CubicSpline, splev
from scipy.sparse.linalg import eigsh

from pymc_aft.formula import weighted
from pymc_aft.formula.limits import MAX_CURVE_COLUMNS, MAX_POLYNOMIAL_DEGREE, MAX_SITES, MAX_SPLINE_DEGREE
from pymc_aft.support.arrays import Floats
from pymc_aft.support.durations import holds_durations

_DEFAULT_DF = 10
_DENSE_SITES = 200  # up to here every eigenvector is computed; the choice of solver sets their signs
_KERNEL_CELLS = 4_000_000  # distances between rows and sites that are held at once, 32 MB


class Curve(ABC):
    """A basis whose fields are the arguments of its call. Its ``width`` is known before any row is seen."""

    width: int
    center: bool = False
    _constraint: Floats | None = None

    @abstractmethod
    def _learn(self, x: Floats, weights: Floats | None) -> None:
        """Set the knots, or whatever else the fitted values determine. No weight is zero."""

    @abstractmethod
    def _raw(self, x: Floats) -> Floats:
        """Return the basis before centring."""

    def fit(self, x: Floats, weights: Floats | None = None) -> Floats:
        """Learn from the fitted values, and return their basis, shape (rows, width)."""
        if weights is None:
            self._learn(x, None)
        else:
            self._learn(x[weights > 0], weights[weights > 0])
        raw = self._raw(x)
        if not self.center:
            return raw
        # The later columns of Q span the combinations whose mean over these rows is zero.
        means = np.average(raw, axis=0, weights=weights)
        self._constraint = np.linalg.qr(means[:, None], mode="complete")[0][:, 1:]
        return raw @ self._constraint

    def basis(self, x: Floats) -> Floats:
        """Return the fitted basis at new values."""
        return self._raw(x) if self._constraint is None else self._raw(x) @ self._constraint


@dataclass
class Polynomial(Curve):
    """Powers, or polynomials that are orthonormal over the fitted rows (Forsythe, 1957)."""

    degree: int = 1
    raw: bool = False

    def __post_init__(self) -> None:
        self.width = _whole("degree", self.degree, 1, MAX_POLYNOMIAL_DEGREE)

    def _learn(self, x: Floats, weights: Floats | None) -> None:
        _require_distinct(x, self.width + (not self.raw))
        self._recurrence: list[tuple[Any, Any, Any]] = []
        before = np.zeros_like(x)
        current = np.ones_like(x) if weights is None else np.sqrt(weights)  # Every product is then weighted.
        for _ in range(0 if self.raw else self.width):
            norm = current @ current
            shift = (x * current) @ current / norm
            ratio = norm / (before @ before) if self._recurrence else 0.0
            before, current = current, (x - shift) * current - ratio * before
            self._recurrence.append((shift, ratio, np.sqrt(current @ current)))

    def _raw(self, x: Floats) -> Floats:
        if self.raw:
            return x[:, None] ** np.arange(1, self.width + 1)
        columns = []
        before = np.zeros_like(x)
        current = np.ones_like(x)
        for shift, ratio, length in self._recurrence:
            before, current = current, (x - shift) * current - ratio * before
            columns.append(current / length)
        return np.column_stack(columns)


@dataclass
class BSpline(Curve):
    """B-splines with inner knots at quantiles of the rows."""

    df: int | None = None
    knots: Any = None
    degree: int = 3
    intercept: bool | None = None
    lower_bound: float | None = None
    upper_bound: float | None = None
    center: bool = True

    def __post_init__(self) -> None:
        if self.df is None and self.knots is None:
            raise ValueError("give df= or knots=, as in df=4.")
        self.center = bool(self.center) if self.intercept is None else not self.intercept
        self.degree = _whole("degree", self.degree, 0, MAX_SPLINE_DEGREE)
        self._unknotted = self.degree + 1 - self.center
        self.width = _width(self.df, self.knots, self._unknotted)

    def _learn(self, x: Floats, weights: Floats | None) -> None:
        lower = _bound("lower_bound", self.lower_bound, x.min())
        upper = _bound("upper_bound", self.upper_bound, x.max())
        inner = _inner_knots(self.knots, x, self.width - self._unknotted, weights)
        if lower >= upper or (inner < lower).any() or (inner > upper).any():
            raise ValueError(f"the bounds, {lower:g} and {upper:g}, must increase and enclose the knots.")
        self._knots = np.pad(inner, self.degree + 1, constant_values=(lower, upper))

    def _raw(self, x: Floats) -> Floats:
        units = np.eye(self.width + self.center)
        return np.column_stack([splev(x, (self._knots, unit, self.degree)) for unit in units])


@dataclass
class NaturalSpline(Curve):
    """Cubic splines, by their values at the knots, that are straight beyond the bounds (Wood, 2017)."""

    df: int | None = None
    knots: Any = None
    lower_bound: float | None = None
    upper_bound: float | None = None
    center: bool = True

    def __post_init__(self) -> None:
        self.center = bool(self.center)
        self.width = _width(self.df, self.knots, 2 - self.center)

    def _learn(self, x: Floats, weights: Floats | None) -> None:
        _require_distinct(x, self.width + self.center)
        lower = _bound("lower_bound", self.lower_bound, x.min())
        upper = _bound("upper_bound", self.upper_bound, x.max())
        knots = _cubic_knots(self.knots, x, self.width + self.center - 2, lower, upper)
        self._spline = CubicSpline(knots, np.eye(len(knots)), bc_type="natural")

    def _raw(self, x: Floats) -> Floats:
        return straight_beyond(self._spline, self._spline.x[[0, -1]], x)


@dataclass
class RNaturalSpline(Curve):
    """Natural cubic splines with the knots and the columns of R's `ns`: at quantiles of all the rows."""

    df: int | None = None
    knots: Any = None
    lower_bound: float | None = None
    upper_bound: float | None = None

    def __post_init__(self) -> None:
        if self.df is None and self.knots is None:
            raise ValueError("give df= or knots=, as in df=4.")
        self.width = _width(self.df, self.knots, 1)

    def _learn(self, x: Floats, weights: Floats | None) -> None:
        _require_distinct(x, self.width + 1)
        self._ends = (
            _bound("lower_bound", self.lower_bound, x.min()),
            _bound("upper_bound", self.upper_bound, x.max()),
        )
        inside = (self._ends[0] <= x) & (x <= self._ends[1])
        _require_distinct(x[inside], 1)
        inner = _inner_knots(
            self.knots, x[inside], self.width - 1, None if weights is None else weights[inside]
        )
        if (np.diff(np.r_[self._ends[0], inner, self._ends[1]]) <= 0).any():
            raise ValueError(
                f"its knots, {inner.tolist()}, must differ and lie strictly between {self._ends[0]:g} and "
                f"{self._ends[1]:g}. Where many rows share a value, lower df= or give knots=."
            )
        knots = np.pad(inner, 4, constant_values=self._ends)
        splines = interpolate.BSpline(knots, np.eye(inner.size + 4)[:, 1:], 3)
        # The later columns of Q span the combinations without curvature at the ends.
        straight = np.linalg.qr(splines(self._ends, nu=2).T, mode="complete")[0][:, 2:]
        self._spline = interpolate.BSpline(knots, splines.c @ straight, 3)

    def _raw(self, x: Floats) -> Floats:
        return straight_beyond(self._spline, self._ends, x)


@dataclass
class CyclicSpline(Curve):
    """Cubic splines, by their values at the knots, that repeat (Wood, 2017)."""

    period: float
    df: int | None = None
    knots: Any = None
    lower_bound: float | None = None
    center: bool = True

    def __post_init__(self) -> None:
        if not (isinstance(self.period, Real) and 0 < float(self.period) < np.inf):
            raise ValueError("period must be a positive number.")
        self.center = bool(self.center)
        self.width = _width(self.df, self.knots, 1 - self.center, least_knots=1)

    def _learn(self, x: Floats, weights: Floats | None) -> None:
        lower = _bound("lower_bound", self.lower_bound, x.min())
        phase = lower + (x - lower) % self.period
        count = self.width + self.center
        _require_distinct(phase, count)
        knots = _cubic_knots(self.knots, phase, count - 1, lower, lower + self.period)
        self._spline = CubicSpline(knots, np.eye(count)[np.arange(count + 1) % count], bc_type="periodic")

    def _raw(self, x: Floats) -> Floats:
        return self._spline(x)


@dataclass
class ThinPlateSpline(Curve):
    """The leading eigenvectors of the thin-plate kernel, then a constant and a line (Wood, 2003)."""

    df: int = _DEFAULT_DF
    center: bool = True
    max_knots: int = 2000
    seed: int = 1

    def __post_init__(self) -> None:
        self.center = bool(self.center)
        self.width = _whole("df", self.df, 3 - self.center, MAX_CURVE_COLUMNS)
        _whole("max_knots", self.max_knots, self.width + self.center, MAX_SITES)
        _whole("seed", self.seed, 0, 2**32 - 1)

    def _learn(self, x: Floats, weights: Floats | None) -> None:
        rank = self.width + self.center
        _require_distinct(x, rank)
        self._mean = np.average(x, weights=weights)
        self._sd = np.sqrt(np.average((x - self._mean) ** 2, weights=weights))
        standard = (x - self._mean) / self._sd
        sites = np.unique(standard)
        if len(sites) > self.max_knots:
            sites = np.sort(np.random.RandomState(self.seed).choice(sites, self.max_knots, replace=False))
        self._sites = sites
        if len(sites) <= _DENSE_SITES or rank >= len(sites) // 2:
            values, vectors = np.linalg.eigh(self._kernel(sites))
        else:
            values, vectors = eigsh(self._kernel(sites), rank, v0=np.ones(len(sites)))
        leading = vectors[:, np.argsort(np.abs(values))[::-1][:rank]]
        lines = np.column_stack([np.ones(len(sites)), sites])
        self._weights = leading @ np.linalg.qr(leading.T @ lines, mode="complete")[0][:, 2:]
        self._sizes = np.sqrt(np.average(self._bends(standard) ** 2, axis=0, weights=weights))

    def _kernel(self, standard: Floats) -> Floats:
        return np.abs(standard[:, None] - self._sites) ** 3 / 12

    def _bends(self, standard: Floats) -> Floats:
        blocks = np.array_split(standard, 1 + len(standard) * len(self._sites) // _KERNEL_CELLS)
        return np.vstack([self._kernel(block) @ self._weights for block in blocks])

    def _raw(self, x: Floats) -> Floats:
        standard = (x - self._mean) / self._sd
        return np.column_stack([self._bends(standard) / self._sizes, np.ones(len(x)), standard])


CURVES: dict[str, type[Curve]] = {
    "poly": Polynomial,
    "bs": BSpline,
    "cr": NaturalSpline,
    "ns": RNaturalSpline,
    "cc": CyclicSpline,
    "tp": ThinPlateSpline,
}


def straight_beyond(spline: Any, ends: Any, x: Floats) -> Floats:
    """A spline with several columns, continued by its tangents at these ends."""
    inside = x.clip(*ends)
    basis = spline(inside)
    beyond = x != inside
    basis[beyond] += (x - inside)[beyond, None] * spline(inside[beyond], nu=1)
    return basis


def _whole(name: str, value: Any, least: int, most: int) -> int:
    if not isinstance(value, Integral) or int(value) < least:
        raise ValueError(f"{name} must be an integer of at least {least}.")
    if int(value) > most:
        raise ValueError(f"{name} is {int(value):,}, and the limit is {most:,}. Choose a smaller one.")
    return int(value)


def _width(df: Any, knots: Any, unknotted: int, least_knots: int = 0) -> int:
    """Count the columns of a spline that has ``unknotted`` of them, and one more for each inner knot."""
    if knots is not None:
        if np.ndim(knots) != 1 or holds_durations(knots):
            raise ValueError("knots must be a list of numbers, as in knots=[30, 50].")
        if df is not None and df != len(knots) + unknotted:
            raise ValueError(f"{len(knots)} knot(s) give df={len(knots) + unknotted}. Leave out df=.")
        df = len(knots) + unknotted
    return _whole("df", _DEFAULT_DF if df is None else df, max(unknotted + least_knots, 1), MAX_CURVE_COLUMNS)


def _bound(name: str, given: Any, default: float) -> float:
    if given is not None and not (isinstance(given, Real) and np.isfinite(float(given))):
        raise ValueError(f"{name} must be a finite number.")
    return float(default if given is None else given)


def _inner_knots(given: Any, x: Floats, count: int, weights: Floats | None = None) -> Floats:
    if given is not None:
        knots = np.sort(np.asarray(given, dtype=float))
        if not np.isfinite(knots).all():
            raise ValueError("the knots must be finite.")
        return knots
    return weighted.quantiles(x, np.linspace(0, 1, count + 2)[1:-1], weights) if count else np.empty(0)


def _cubic_knots(given: Any, x: Floats, count: int, lower: float, upper: float) -> Floats:
    """Return the bounds and, between them, the given knots or quantiles of the distinct values."""
    enclosed = np.unique(x[(lower <= x) & (x <= upper)])
    if given is None:
        _require_distinct(enclosed, count)
    knots = np.r_[lower, _inner_knots(given, enclosed, count), upper]
    if (np.diff(knots) <= 0).any():
        raise ValueError(f"the knots must differ, and lie strictly between {lower:g} and {upper:g}.")
    return knots


def _require_distinct(x: Floats, needed: int) -> None:
    if (found := len(np.unique(x))) < needed:
        raise ValueError(f"it needs {needed} distinct values, and has {found}. Ask for a simpler curve.")
