"""The time to the first of several events: by the plain calculation, or for many members from `Occupancy`."""

import numpy as np

from pymc_aft.posterior.averages import of_all, of_each, width_of
from pymc_aft.posterior.draws import Posterior
from pymc_aft.posterior.states.cohort import JointCohort
from pymc_aft.posterior.states.flows import FIRST, TIME_IN_FIRST
from pymc_aft.posterior.states.occupancy import MANY_MEMBERS, Occupancy
from pymc_aft.support.arrays import Floats

_PLAIN_WORK = 1e7  # So many evaluations of the laws take about a second.
_EVALUATIONS = {"rmst": 200, "quantile": 15}  # for one member and point
_FAINT = 1e-3  # Below this probability a series keeps too few digits for a hazard.
_GRID, _PILOT = (
    60,
    8,
)  # the times between which an average's quantiles are read, and the draws that place them


def _quantiles(survival: Floats, density: Floats, times: Floats, q: Floats) -> Floats:
    """Where the cubic through two neighbouring times' values and slopes crosses each level; or NaN."""
    y, slopes = np.log(times), density * times
    after = (survival[:, :, None] > 1.0 - q).sum(axis=1)
    is_inside, after = (after > 0) & (after < y.size), np.clip(after, 1, y.size - 1)
    step = y[after] - y[after - 1]
    first, last = (1.0 - np.take_along_axis(survival, after - back, axis=1) for back in (1, 0))
    early, late = (step * np.take_along_axis(slopes, after - back, axis=1) for back in (1, 0))
    share, rise = np.full(first.shape, 0.5), last - first
    for halving in range(2, 42):
        value = (
            first
            + share * rise
            + share * (1 - share) * ((1 - share) * (early - rise) - share * (late - rise))
        )
        share += np.where(value < q, 1.0, -1.0) * 0.5**halving
    return np.where(is_inside, np.exp(y[after - 1] + share * step), np.nan)


class FirstEventForecaster:
    """As `Forecaster`, for a cohort whose nodes are not yet settled."""

    def __init__(
        self, cohort: JointCohort, kind: str, points: Floats, average: bool, posterior: Posterior
    ) -> None:
        self._kind, self._points, self._average = kind, points, average
        flows = TIME_IN_FIRST if kind == "rmst" else FIRST
        times = (
            np.linspace(0, cohort.part.response.last_time, 5)[1:] if kind in ("quantile", "cure") else points
        )
        self._times, self._back = np.unique(times, return_inverse=True)
        self.cohort = cohort = cohort.settled(posterior, flows, self._times)
        work = len(posterior) * cohort.cost(points.size) * _EVALUATIONS.get(kind, 1)
        can_serve = kind != "cure" and (average or kind != "quantile") and points.size > 0
        self._occupancy = None
        if can_serve and work > _PLAIN_WORK and (cohort.size >= MANY_MEMBERS or kind == "rmst"):
            if kind == "quantile":
                self._times = self._around_the_quantiles(posterior)
            self._occupancy = Occupancy(cohort, flows, self._times, average) if self._times.size else None

    def _around_the_quantiles(self, posterior: Posterior) -> Floats:
        pilot = posterior.take(slice(None, None, 1 + len(posterior) // _PILOT))
        chunks = self.cohort.chunks(pilot, self.cohort.cost(self._points.size), np.random.default_rng(0))
        logs = np.log(np.vstack([of_all(each, self.cohort, "quantile", self._points) for _, each in chunks]))
        if not np.isfinite(logs).all():
            return np.zeros(0)
        margins = 2.0 * np.ptp(logs, axis=0) + 1e-3
        grids = np.linspace(
            logs.min(axis=0) - margins, logs.max(axis=0) + margins, max(_GRID // logs.shape[1], 12)
        )
        return np.exp(np.unique(grids))

    def cost(self, is_in_place: bool) -> float:
        return (
            self._occupancy.cost if self._occupancy else self.cohort.cost(width_of(self._kind, self._points))
        )

    @np.errstate(divide="ignore", invalid="ignore")
    def _from_flows(self, values: Floats) -> Floats:
        """From (draws, members, curves, times) to (draws, members, points), and NaN if digits are lost."""
        kind, cohort, first = self._kind, self.cohort, values[:, :, 0]
        if kind == "quantile":
            return _quantiles(first[:, 0], values[:, 0, 1], self._times, self._points)[:, None]
        if kind == "rmst":
            before = np.minimum(cohort.given[:, None], self._times)
            return (first + (cohort.shares @ before if self._average else before))[..., self._back]
        first = np.minimum(first, 1.0)
        strong = np.where(first > _FAINT, first, np.nan)
        found = {
            "survival": first,
            "cdf": 1.0 - first,
            "density": values[:, :, 1],
            "hazard": values[:, :, 1] / strong,
            "cumulative_hazard": -np.log(strong),
        }
        return found[kind][..., self._back]

    def __call__(self, posterior: Posterior, out: Floats | None = None) -> Floats:
        cohort, doubtful = self.cohort, posterior.draw
        values = np.empty((len(posterior), *[cohort.size] * (not self._average), self._points.size))
        if self._occupancy:
            values = self._from_flows(self._occupancy(posterior)).reshape(values.shape)
            doubtful = np.flatnonzero(np.isnan(values.reshape(len(values), -1)).any(axis=1))
        cost = cohort.cost(width_of(self._kind, self._points))
        for where, chunk in posterior.take(doubtful).chunks(cost) if doubtful.size else ():
            values[doubtful[where]] = (of_all if self._average else of_each)(
                chunk, cohort, self._kind, self._points
            )
        if out is None:
            return values
        out[...] = values if self._average else values[:, cohort.back]
        return out
