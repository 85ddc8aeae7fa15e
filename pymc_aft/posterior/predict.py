"""Curves, quantiles, restricted means and simulated times for any family."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from pymc_aft.distributions.law import CURE
from pymc_aft.posterior.averages import of_all, of_each
from pymc_aft.posterior.cohort import Cohort, warn_if_split
from pymc_aft.posterior.draws import Posterior
from pymc_aft.posterior.interpolated.forecaster import Forecaster, Simulator
from pymc_aft.posterior.kinds import KINDS, require_kind
from pymc_aft.posterior.lifetime.assumptions import (
    Assumptions,
    Waning,
    discount_rate,
    require_net,
    waning_times,
)
from pymc_aft.posterior.lifetime.each_quantile import EachQuantile
from pymc_aft.posterior.lifetime.forecaster import LifetimeForecaster, lifetime
from pymc_aft.posterior.means import MeanForecaster, warn_of_the_mean
from pymc_aft.posterior.row_laws import laws_of_rows, with_new_groups
from pymc_aft.posterior.states.cohort import JointCohort
from pymc_aft.posterior.states.first_event import FirstEventForecaster
from pymc_aft.posterior.states.flows import FIRST, STATE_KINDS
from pymc_aft.posterior.states.occupancy import Occupancy
from pymc_aft.specification.part import Part
from pymc_aft.specification.whole import Whole
from pymc_aft.support.arguments import as_points, as_times
from pymc_aft.support.arrays import Floats
from pymc_aft.support.memory import require_room

WITHOUT_POINTS = ("mean", "time", "cure")
IN_TIME = ("quantile", "rmst", "mean")  # the kinds that are times on the data's own clock
_AS_FITTED = Assumptions()
_GAUGING = 400  # draws, for the share of a mean that lies beyond the data


def default_times(part: Part, given: Any = None) -> Floats:
    """A grid up to the last observed time, from the origin or from a number `given` before that."""
    last, origin = part.response.last_time, part.scope.origin
    first = (
        0.0
        if given is None or isinstance(given, str)
        else as_times("given", given, part.response.unit)[0] - origin
    )
    return origin + (np.linspace(first, last, 100) if 0 < first < last else np.linspace(0, last, 101)[1:])


def points_of(kind: str, times: Any, q: Any, part: Part, given: Any = None) -> tuple[str, Floats]:
    """The last dimension's name and values."""
    name, asked, other = ("q", q, times) if kind == "quantile" else ("time", times, q)
    if other is not None or (kind in WITHOUT_POINTS and asked is not None):
        takes = "q=, not times=" if kind == "quantile" else "times=, not q="
        takes = "neither times= nor q=" if kind in WITHOUT_POINTS else takes
        raise ValueError(f"kind={kind!r} takes {takes}.")
    if kind == "quantile":
        points = as_points("q", 0.5 if q is None else q)
        if not ((points > 0) & (points < 1)).all():
            raise ValueError(f"q must lie strictly between 0 and 1, such as 0.5 for the median, not {q!r}.")
        return name, points
    if times is not None:
        return name, as_times("times", times, part.response.unit)
    return name, default_times(part, given)[-1 if kind in ("rmst", "time_in_state", *WITHOUT_POINTS) else 0 :]


def _settled(posterior: Posterior, cohort: Cohort) -> Cohort:
    """With nodes enough for the first of several events over the whole follow-up."""
    if not isinstance(cohort, JointCohort):
        return cohort
    return cohort.settled(posterior, FIRST, default_times(cohort.part) - cohort.part.scope.origin)


def _judge_the_mean(
    posterior: Posterior, cohort: Cohort, means: Floats, last: Floats, rng: np.random.Generator
) -> None:
    """`means` are for each row or averaged, on the data's own clock."""
    some, origin = posterior.take(slice(None, None, 1 + len(posterior) // _GAUGING)), cohort.part.scope.origin
    if means.ndim > 1:
        counts = cohort.weights > 0
        means = means[:, counts] @ (cohort.weights[counts] / cohort.weights.sum())
    restricted = np.vstack([each for _, each in predictions(some, cohort, "rmst", last, True, rng)])
    warn_of_the_mean(means - origin, restricted - origin, last.item())


def _simulated(posterior: Posterior, cohort: Cohort, rng: np.random.Generator) -> Floats:
    """Plain rows of one new cluster share its effects. Others are drawn one by one, from their own laws."""
    values, part = np.empty((len(posterior), cohort.back.size)), cohort.part
    # A count of zero draws keeps it to the plain calculation, which alone serves the first of several events.
    simulator = Simulator(cohort, cohort.back, len(posterior) * (not isinstance(part, Whole)))
    for where, chunk in posterior.chunks(values.shape[1] if cohort.is_plain else simulator.cost):
        if cohort.effects == "fitted" or (cohort.effects == "marginal" and cohort.is_plain):
            chunk = with_new_groups(chunk, part, cohort.effects == "fitted", rng)
        if cohort.is_plain:
            effects = "zero" if cohort.effects == "zero" else "fitted"
            values[where] = np.min(
                [laws_of_rows(chunk, each, effects).random(rng) for each in part.ending], axis=0
            )
            if cohort.population:
                deaths = cohort.population.reached(
                    0.0, rng.standard_exponential(values[where].shape), cohort.back
                )
                values[where] = np.minimum(values[where], deaths)
        else:
            values[where] = simulator(chunk, rng)
    return values + part.scope.origin


def predictions(
    posterior: Posterior,
    cohort: Cohort,
    kind: str,
    points: Floats,
    average: bool,
    rng: np.random.Generator,
    out: Floats | None = None,
    assumptions: Assumptions = _AS_FITTED,
) -> Iterator[tuple[slice, Floats]]:
    """Some draws at a time: shape (draws, points), or without `average` (draws, distinct members, points).

    Given `out`, for all the draws and all the members, it fills that and yields its slices.
    """
    origin = cohort.part.scope.origin
    live = np.ones(points.size, dtype=bool) if kind in ("quantile", "mean", "cure") else points > origin
    shifted = points if kind == "quantile" else points[live] - origin
    at_origin = (points == origin) & (kind in ("density", "hazard"))
    forecaster: Forecaster | FirstEventForecaster | MeanForecaster | LifetimeForecaster | EachQuantile
    is_endless = kind == "mean" and not assumptions.waning and np.isinf(lifetime(cohort, assumptions.rate))
    if cohort.population and kind == "quantile" and not average:
        forecaster = EachQuantile(cohort, cohort.population, points, len(posterior))
    elif (cohort.population or any(assumptions)) and kind != "cure" and not is_endless:
        forecaster = LifetimeForecaster(cohort, kind, shifted, average, posterior, assumptions)
    elif kind == "mean":
        cohort = _settled(posterior, cohort)
        forecaster = MeanForecaster(cohort, average)
    elif isinstance(cohort, JointCohort):
        forecaster = FirstEventForecaster(cohort, kind, shifted, average, posterior)
        cohort = forecaster.cohort
    else:
        forecaster = Forecaster(cohort, kind, shifted, average, len(posterior))
    is_in_place = out is not None and bool(live.all()) and (average or cohort.size == cohort.back.size)
    for where, chunk in cohort.chunks(posterior, forecaster.cost(is_in_place), rng):
        if live.all():
            values = forecaster(chunk, out[where] if out is not None and is_in_place else None)
        else:
            values = np.empty((len(chunk), *[cohort.size] * (not average), points.size))
            values[..., ~live] = points[~live] - origin if kind == "rmst" else float(kind == "survival")
            if live.any():
                values[..., live] = forecaster(chunk)
        if at_origin.any():
            values[..., at_origin] = (of_all if average else of_each)(chunk, cohort, "origin", points[:0])
        if kind in IN_TIME:
            values += origin
        if out is not None and not is_in_place:
            out[where] = values if average else values[:, cohort.back]
        yield where, values if out is None else out[where]


def require_states(part: Part, kind: str) -> Whole:
    if not isinstance(part, Whole):
        instead = " For one event, use kind='cdf'." * (kind == "incidence")
        raise ValueError(
            f"kind={kind!r} describes the states of a model with death= or cause=, and takes no "
            f"part=.{instead}"
        )
    return part


def _states(
    posterior: Posterior,
    cohort: JointCohort,
    kind: str,
    points: Floats,
    average: bool,
    rng: np.random.Generator,
) -> Floats:
    """Shape (draws, states, members unless `average`, points)."""
    times, back = np.unique(np.maximum(points - cohort.part.scope.origin, 0.0), return_inverse=True)
    cohort = cohort.settled(posterior, kind, times)
    occupancy = Occupancy(cohort, kind, times, average)
    values = np.empty((len(posterior), occupancy.curves, *[cohort.back.size] * (not average), points.size))
    for where, chunk in cohort.chunks(posterior, occupancy.cost, rng):
        values[where] = occupancy(chunk).swapaxes(1, 2)[..., back][:, :, 0 if average else cohort.back]
    return values if kind == "time_in_state" else np.minimum(values, 1.0, out=values)


def predict(
    posterior: Posterior,
    part: Part,
    data: Any,
    kind: str,
    times: Any,
    q: Any,
    effects: str,
    average: bool,
    random_seed: Any,
    given: Any = None,
    slack: float = 1.0,
    *,
    net: bool = False,
    discount: float | None = None,
    waning: tuple[Any, Any] | None = None,
) -> xr.DataArray:
    """See `Model.predict`. `slack` multiplies the tolerances of the states' integrals.

    `waning` holds the times of `marginal_contrast`, and the same rows under the reference.
    """
    require_net(posterior.specification, net)
    require_kind(kind, (*KINDS, *STATE_KINDS))
    states = require_states(part, kind).structure.states if kind in STATE_KINDS else []
    if kind == "cure" and isinstance(part, Whole):
        raise ValueError(f"A cure is from one of the events. Choose part= from {list(part.members)}.")
    if kind == "cure" and CURE not in part.parameters:
        raise ValueError("kind='cure' needs a model with a cure: Model([formula, 'cure ~ 1'], ...).")
    if kind == "time" and average:
        raise ValueError(
            "Simulated times cannot be averaged over rows. Use kind='quantile' or 'rmst' with average=True."
        )
    cohort_of = partial(
        (JointCohort if isinstance(part, Whole) else Cohort).of, posterior.specification, part
    )
    cohort = cohort_of(data, effects, given, net or kind == "cure")
    assumptions = Assumptions(discount_rate(posterior.specification, part, kind, discount))
    if waning:
        reference = cohort_of(waning[1], effects, given, True)
        assumptions = assumptions._replace(waning=Waning(*waning_times(part, kind, waning[0]), reference))
    dimension, points = points_of(kind, times, q, part, given)
    coords = {} if average else {"row": cohort.labels}
    rows, rng = 1 if average else cohort.back.size, np.random.default_rng(random_seed)
    what = f"A result of {len(posterior):,} draws by {rows:,} rows by {points.size:,} points"
    remedy = (
        "Ask for fewer rows or points, thin the draws with idata.sel(draw=slice(None, None, 10)), "
        "or pass average=True."
    )
    require_room(len(posterior) * rows * points.size * max(len(states), 1), what, remedy)
    if kind == "time":
        return posterior.labelled(_simulated(posterior, _settled(posterior, cohort), rng), coords, kind)
    if average:
        warn_if_split(posterior.specification, data)
    if states and isinstance(cohort, JointCohort):
        values = _states(
            posterior, replace(cohort, slack=slack, rate=assumptions.rate), kind, points, average, rng
        )
        return posterior.labelled(values, {"state": states, **coords, dimension: points}, kind)
    values = np.empty((len(posterior), *[rows] * (not average), points.size))
    for _ in predictions(posterior, cohort, kind, points, average, rng, values, assumptions):
        pass
    if kind == "mean" and not waning and np.isinf(lifetime(cohort, assumptions.rate)):
        _judge_the_mean(posterior, cohort, values[..., 0], points, rng)
    if kind in WITHOUT_POINTS:
        return posterior.labelled(values[..., 0], coords, kind)
    return posterior.labelled(values, coords | {dimension: points}, kind)
