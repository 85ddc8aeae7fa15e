"""Data drawn from a model, and censored as a study with visits and drop-out would see them."""

import threading
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr
from numpy.typing import ArrayLike
from pymc.logprob.transforms import LogTransform

from pymc_aft.families.scope import TYPICAL
from pymc_aft.formula import Design, Predictors, Response, as_frame
from pymc_aft.formula.text.parameters import EVENT
from pymc_aft.formula.times.surv import Surv
from pymc_aft.posterior.draws import Posterior
from pymc_aft.posterior.simulation.recording import VisitTable, response_columns
from pymc_aft.specification import Specification
from pymc_aft.structures.base import FollowUp
from pymc_aft.support.arrays import Floats
from pymc_aft.support.durations import on_the_clock
from pymc_aft.support.messages import refuse_rows, suggest

Schedule = ArrayLike | Callable[[np.random.Generator, pd.DataFrame], ArrayLike] | None

_SAMPLERS: WeakKeyDictionary[pm.Model, tuple[Any, list[Any]]] = WeakKeyDictionary()
_LOCK = threading.Lock()  # A compiled function holds its generators, so threads take turns.


@dataclass(frozen=True, eq=False)
class Truth:
    """What simulated data were drawn from."""

    parameters: xr.Dataset  # labelled as one draw of the posterior, the clusters' effects included
    times: pd.DataFrame  # the exact `event_time`, any `onset_time` or `death_time`, and any cause


def prior_draw(model: pm.Model, rng: np.random.Generator) -> xr.Dataset:
    """One draw of every parameter. The graph is interpreted: compiling it would cost more than it saves."""
    variables = model.unobserved_RVs
    with _LOCK:
        if model not in _SAMPLERS:
            function = pm.pytensorf.compile([], variables, mode="FAST_COMPILE")
            _SAMPLERS[model] = function, pm.pytensorf.find_rng_nodes(variables)
        function, generators = _SAMPLERS[model]
        for generator in generators:
            generator.set_value(np.random.default_rng(rng.integers(2**63)), borrow=True)
        values = {each.name: np.array(value) for each, value in zip(variables, function(), strict=True)}
    draw = xr.Dataset()
    for name, value in values.items():
        dims = model.named_vars_to_dims.get(name) or [f"{name}_dim_{axis}" for axis in range(value.ndim)]
        draw[name] = (tuple(dims), value)
    return draw.assign_coords({dim: list(model.coords[dim]) for dim in draw.dims if dim in model.coords})


def _conformed(name: str, value: Any, like: xr.DataArray) -> xr.DataArray:
    if isinstance(value, xr.DataArray) and value.ndim == 1 and value.dims[0] in value.coords:
        value = value.to_series()
    if isinstance(value, Mapping | pd.Series) and like.ndim:
        labels, given = like[like.dims[0]].values.tolist(), dict(value)
        if set(given) != set(labels):
            raise ValueError(f"{name} needs a value for each of {labels}, not for {list(given)}.")
        value = [given[label] for label in labels]
    array = np.asarray(value, dtype=float)
    if array.squeeze().shape != like.values.squeeze().shape:
        raise ValueError(f"{name} must have shape {like.shape}, along {like.dims}, not {array.shape}.")
    if not np.isfinite(array).all() or (array.astype(like.dtype) != array).any():
        raise ValueError(f"{name} must hold finite numbers of type {like.dtype}, not {value!r}.")
    return like.copy(data=array.reshape(like.shape).astype(like.dtype))


def _given(specification: Specification, model: pm.Model, parameters: Mapping[str, Any]) -> xr.Dataset:
    """The user's values, checked, with those that the model fixes."""
    template = prior_draw(model, np.random.default_rng(0))
    known = [str(name) for name in template]
    positive = [rv.name for rv, each in model.rvs_to_transforms.items() if isinstance(each, LogTransform)]
    positive += [name.replace(TYPICAL, "") for name in positive]
    positive += [member.name("sd") for term in specification.effects for member in term.members]
    values = {name: template[name] for name in known if isinstance(specification.priors.get(name), float)}
    for name, value in parameters.items():
        if name not in known:
            raise ValueError(f"This model has no parameter {name!r}.{suggest(name, known)}")
        values[name] = _conformed(name, value, template[name])
        if name in positive and (values[name] <= 0).any():
            raise ValueError(f"{name} must be positive, not {value!r}.")
    return xr.Dataset(values)


class _Draw(dict[str, Floats]):
    """Parameters as a posterior of one draw, which notes the names that are asked for."""

    def __init__(self, parameters: xr.Dataset) -> None:
        super().__init__({str(name): each.values[None] for name, each in parameters.items()})
        self.unread = set(self)

    def __getitem__(self, name: str) -> Floats:
        if name not in self:
            raise ValueError(f"parameters has no {name!r}. Add it, or leave out parameters to use the prior.")
        self.unread.discard(name)
        return super().__getitem__(name)


def _with_effects(
    specification: Specification,
    parameters: xr.Dataset,
    draw: _Draw,
    predictors: Mapping[str, Predictors],
    rng: np.random.Generator,
) -> xr.Dataset:
    """Draw the effects of every cluster that has none; those of two linked parts jointly."""
    drawn = {}
    for term in specification.effects:
        group = term.grouping.name
        levels = next(g.levels for g in predictors[term.members[0].prefix].groupings if g.name == group)
        given = any(member.name("b") in draw for member in term.members)
        values = term.values(draw) if given else np.empty((1, 0, term.size))
        if count := len(levels) - values.shape[1]:
            try:
                values = np.concatenate([values, term.random(draw, count, rng)], axis=1)
            except np.linalg.LinAlgError:
                raise ValueError(f"The correlations of {group!r} must be positive definite.") from None
            parameters = parameters.drop_dims(f"{group}_level", errors="ignore")
        for member in term.members:
            draw[member.name("b")] = own = values[..., term.columns(member.prefix)]
            labels = {
                f"{group}_level": levels.tolist(),
                f"{member.prefix}{group}_term": list(member.grouping.terms),
            }
            drawn[member.name("b")] = xr.DataArray(own[0], labels, list(labels))
    return parameters.assign(drawn)


def _as_times(name: str, values: Any, unit: str | None) -> Floats:
    return np.asarray(on_the_clock(name, values, unit), dtype=float)


def _follow_up(
    visits: Schedule, dropout: Schedule, frame: pd.DataFrame, unit: str | None, rng: np.random.Generator
) -> tuple[Floats | None, Floats]:
    """The attended visits (rows, visits), NaN for the others, and each row's end of follow-up."""
    visits, dropout = (each(rng, frame.copy()) if callable(each) else each for each in (visits, dropout))
    rows, end = len(frame), _as_times("dropout", np.inf if dropout is None else dropout, unit)
    if end.shape not in ((), (rows,)) or np.isnan(end).any():
        raise ValueError(f"dropout must be one time, or one for each of {rows} rows, with inf for never.")
    end = np.broadcast_to(end, rows)
    if visits is None:
        return None, end
    times = _as_times("visits", visits, unit)
    if not times.size or times.ndim == 0 or times.shape[:-1] not in ((), (rows,)):
        raise ValueError(
            f"visits must be a list of times or an array ({rows}, visits), with NaN for a missed visit, "
            f"not of shape {times.shape}."
        )
    return np.where(np.isfinite(times) & (times <= end[:, None]), times, np.nan), end


def _truncation(surv: Surv, frame: pd.DataFrame, origin: float, unit: str | None) -> tuple[Floats, Floats]:
    """Each row's entry and limit, on the data's own clock."""
    ends = []
    for node, label, default in ((surv.entry, "entry", origin), (surv.limit, "right truncation", np.inf)):
        ends.append(np.full(len(frame), default) if node is None else surv.times(node, frame, unit))
        refuse_rows(frame.index, np.isnan(ends[-1]), f"The {label} time is missing", "Fill it in.")
    entry, limit = np.maximum(ends[0], origin), ends[1]
    refuse_rows(
        frame.index, entry >= limit, "No time lies between entry and right truncation", "Correct them."
    )
    return entry, limit


def _given_response(surv: Surv, design: Design, frame: pd.DataFrame) -> Response:
    """That of rows which keep it. Its bounds may lie before the origin."""
    bounds = surv.read_again(frame)
    is_whole = np.isfinite(bounds.lower) & np.isfinite(bounds.upper) & (bounds.lower <= bounds.upper)
    refuse_rows(
        frame.index, ~is_whole, f"{surv.label} is kept, but is no window with two ends", "Correct it."
    )
    lower, upper = bounds.lower - design.origin, bounds.upper - design.origin
    return design.rounding.apply(
        Response(lower, upper, np.full(lower.size, -np.inf), surv.label, (), bounds.unit)
    )


def _recorded(
    follow_up: FollowUp, exact: Floats, limit: Floats, grid: tuple[float, Any], index: pd.Index
) -> tuple[Floats, Floats]:
    lower, upper = follow_up.bounds(exact)
    refuse_rows(
        index,
        ~(lower < np.inf) | (upper <= follow_up.start) | np.isnan(exact),
        "A simulated event never comes, or is too early or too late to be held as a number,",
        "Use narrower priors or other parameters, or censor it with visits= or dropout=.",
    )
    origin, step = grid
    if not isinstance(step, float):
        return lower, upper
    # A stated resolution is how times are recorded.
    rounded = np.clip(origin + step * np.round((exact - origin) / step), follow_up.start, limit)
    return np.where(lower == upper, rounded, lower), np.where(lower == upper, rounded, upper)


def simulate(
    specification: Specification,
    model: pm.Model,
    arguments: Mapping[str, Any],
    parameters: Mapping[str, Any] | None,
    data: Any,
    schedules: tuple[Schedule, Schedule],
    rng: np.random.Generator,
) -> tuple[pd.DataFrame, Truth]:
    """See `Model.simulate`. `schedules` holds the visits and the drop-out."""
    if (subjects := specification.design.subjects) and len(subjects.levels) < len(subjects.index):
        raise ValueError(
            "An event would end a subject's path early, so its rows cannot be simulated one by one. "
            "model.predict(idata, kind='time') simulates a time for each subject."
        )
    design, structure, parts = specification.design, specification.structure, specification.parts
    origin, unit = design.origin, design.response.unit
    taken = set(design.covariates)
    frame = as_frame(design.table() if data is None else data)
    visits = VisitTable(design.visits, frame, list(taken)) if design.visits else None
    frame = visits.subjects if visits else frame
    if data is not None:
        parts = tuple(part.for_data(frame, need_groups=True) for part in parts)
    predictors = {each.prefix: each.design for part in parts for each in part.linear_predictors}
    survs = {name: surv for name in specification.seen if (surv := design.parts[name].surv)}
    values = prior_draw(model, rng) if parameters is None else _given(specification, model, parameters)
    for term in (term for each in specification.linear_predictors for term in each.terms):
        informed = term.given_covariates(rng)
        if parameters is None:
            values = values.assign({name: values[name].copy(data=each) for name, each in informed.items()})
        elif absent := [name for name in informed if name not in values]:
            values = values.assign(
                {name: (model.named_vars_to_dims[name], informed[name]) for name in absent}
            )
    draw = _Draw(values)
    values = _with_effects(specification, values, draw, predictors, rng)
    posterior = Posterior(specification, draw, {})
    start, limit = _truncation(survs[EVENT], frame, origin, unit)
    laws = {part.name: posterior.fitted_laws(part) for part in parts}
    known = {name: _given_response(survs[name], design, frame) for name in structure.given_responses}
    known[EVENT] = replace(design.response, entry=start - origin, limit=limit - origin)
    known[EVENT] = replace(known[EVENT], extras={**design.response.extras, **structure.extras_of(frame)})
    drawn = structure.drawn_again(laws, known, rng)
    drawn = {name: each[0] + origin if name in survs else each[0] for name, each in drawn.items()}

    is_own = visits is not None and schedules[0] is None
    if visits and is_own and visits.times is None:
        raise ValueError(f"{design.response.label} needs visits. Pass visits=, or data with a row for each.")
    follow_up = FollowUp(
        start,
        *_follow_up(visits.times if visits and is_own else schedules[0], schedules[1], frame, unit, rng),
    )
    truth = pd.DataFrame(
        {f"{name}_time": drawn[name] for name in survs} | structure.labels(drawn), frame.index
    )
    for name, surv in survs.items():
        if name in structure.given_responses or (visits and name == EVENT):
            continue
        bounds = _recorded(
            structure.followed(name, drawn, follow_up),
            drawn[name],
            limit,
            (origin, arguments["resolution"]),
            frame.index,
        )
        columns = response_columns(surv, design.data, frame, *bounds)
        for column, labels in structure.labels(drawn).items() if name == EVENT else ():
            blank = pd.Series(columns.get(column, np.nan), frame.index)  # A status may hold the causes too.
            columns[column] = (
                pd.Series(labels, frame.index).where(np.isfinite(bounds[1]), blank).infer_objects()
            )
        for column, written in columns.items():
            if column in taken:
                raise ValueError(
                    f"{column!r} has another use besides {surv.label}. Give each its own column."
                )
            frame[column] = written
            taken.add(column)
    if visits:
        _, times, end = structure.followed(EVENT, drawn, follow_up)
        times = np.where(times <= end[:, None], times, np.nan)  # type: ignore[operator, arg-type]
        frame, owners, when, examiners = visits.attended(frame, times, is_own, rng)
        frame = visits.with_results(
            frame, structure.results(when >= drawn[EVENT][owners], examiners, draw, rng)
        )
    by_hand = parameters is not None and not isinstance(parameters, xr.Dataset)
    if by_hand and (unread := draw.unread & set(parameters or ())):
        warnings.warn(
            f"{', '.join(sorted(unread))} had no effect: the other parameters determine the times.",
            stacklevel=3,
        )
    return frame, Truth(values, truth)
