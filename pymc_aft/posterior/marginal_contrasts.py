"""What setting a covariate to one value or to another would do to some rows, on the scale of a prediction."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_aft.formula import Design, weighted
from pymc_aft.formula.gaps import with_value
from pymc_aft.posterior.draws import HasSpecification, Posterior, frames_of, posterior_of
from pymc_aft.posterior.kinds import KINDS, require_kind
from pymc_aft.posterior.predict import IN_TIME, WITHOUT_POINTS, default_times, predict
from pymc_aft.posterior.selection import thinned
from pymc_aft.posterior.states.flows import STATE_KINDS
from pymc_aft.posterior.summary import summarise, two_sided_p
from pymc_aft.specification.part import Part
from pymc_aft.support.arguments import require_choice
from pymc_aft.support.compat import InferenceData
from pymc_aft.support.messages import suggest


def default_values(design: Design, variable: str) -> Any:
    """A factor's levels, the two values of a column that has two, or else its quartiles."""
    is_known = design.data[variable].notna().to_numpy()
    column, shares = design.data[variable][is_known], design.spells.shares[is_known]
    counted = column[design.response.weights[is_known] > 0]
    if column.dtype.kind in "if" and counted.nunique() > 2:
        return np.unique(weighted.nearest_quantiles(column.to_numpy(), np.array([0.25, 0.75]), shares))
    return counted.sort_values().unique()


def checked_values(part: Part, design: Design, variable: str, values: Any) -> list[Any]:
    """The values to compare, with the reference first."""
    designs = [each.design for each in part.linear_predictors]
    known = [
        name for each in designs for name in (*each.columns, *(each.strata.columns if each.strata else ()))
    ]
    if variable not in known:
        raise ValueError(f"{variable!r} is no covariate of this model.{suggest(variable, known)}")
    if values is None:
        values = default_values(design, variable)
    if isinstance(values, str) or np.ndim(values) != 1 or len(set(values)) < max(2, len(values)):
        raise ValueError(
            f"values must be two or more different values of {variable!r}, with the reference first, "
            f"such as [0, 1]; not {values!r}."
        )
    return list(values)


def under_each_value(
    posterior: Posterior,
    part: Part,
    data: Any,
    variable: str,
    values: Sequence[Any],
    waning: Any = None,
    **options: Any,
) -> list[xr.DataArray]:
    """Averaged predictions. All share one seed, so that an unseen cluster has the same effects in each."""
    design = posterior.specification.design
    frame = design.counted_rows() if data is None else design.as_rows(data)
    seed = np.random.default_rng(options.pop("random_seed")).integers(2**63)
    reference, *others = (with_value(frame, variable, value) for value in values)
    averaged: Callable[..., xr.DataArray] = partial(
        predict, posterior, part, average=True, random_seed=seed, **options
    )
    fading = None if waning is None else (waning, reference)
    found = [averaged(each, waning=fading) for each in others]
    return [averaged(reference), *found]


def _table(
    changes: xr.DataArray, variable: str, reference: Any, scale: str, summarised: Callable[..., pd.DataFrame]
) -> pd.DataFrame:
    """A row for each value, state and point."""
    dims, quantities, places = changes.dims[2:], {}, []
    for place in np.ndindex(changes.shape[2:]):
        at = {dim: changes[dim].values[number] for dim, number in zip(dims, place, strict=True)}
        label = f"{variable}: {at['value']} {'-' if scale == 'difference' else '/'} {reference}"
        for dim in dims[1:]:
            label += f", {dim} = {at[dim]}" if dim == "state" else f", {dim} = {at[dim]:.10g}"
        if label not in quantities:
            places.append({"value": at["value"], "reference": reference} | at)
        quantities[label] = draws = changes.values[:, :, *place]
        if share := np.mean(~np.isfinite(draws)):
            raise ValueError(
                f"{label!r} is not a finite number in {share:.1%} of the draws: a quantile lies past a "
                "plateau, a mean is infinite, or a ratio divides by zero. Take an earlier point, "
                "kind='rmst' or scale='difference'."
            )
    table = summarised(quantities)
    table["p_value"] = [two_sided_p(each - (scale == "ratio")) for each in quantities.values()]
    return table.join(pd.DataFrame(places, table.index))


def marginal_contrast(
    model: HasSpecification,
    idata: InferenceData,
    variable: str,
    values: Sequence[Any] | None = None,
    kind: str = "survival",
    times: Any = None,
    q: Any = None,
    data: Any = None,
    scale: str = "difference",
    *,
    prob: float = 0.95,
    interval: str = "eti",
    given: Any = None,
    effects: str = "marginal",
    part: str | None = None,
    net: bool = False,
    discount: float | None = None,
    waning: Any = None,
    summary: bool = True,
    draws: int | None = None,
    random_seed: int | np.random.Generator | None = None,
) -> Any:
    """Compare the same rows with a covariate set to each of some values, their other covariates as they are.

    It is a causal effect only if the model holds every confounder. The rows are taken as fixed, so the
    intervals leave out their own sampling variation.

    Args:
        model: A model.
        idata: Its fit.
        variable: A column that the formulas read.
        values: The reference, and then those to compare with it. By default a factor's levels, or a
            number's two values or its quartiles.
        kind: As for `Model.predict`, except `"time"`.
        times: By default the last observed time for `"rmst"` and `"time_in_state"`, and half of it for a
            curve.
        q: For `"quantile"`; by default 0.5. They are quantiles of all the rows together.
        data: The rows to standardise over; by default the model's own.
        scale: `"difference"` or `"ratio"`. A ratio of times measures them from the origin.
        prob: The intervals' mass.
        interval: `"eti"` for equal tails, or `"hdi"` for the highest density.
        given: As for `Model.predict`; so are `effects`, `part`, `net`, `discount` and `random_seed`.
        waning: Two times. Between them each row's log hazard ratio to the reference falls linearly, from
            its value at the first to zero. Under a life table it is the ratio of excess hazards.
        summary: False returns the draws in place of the table.
        draws: Thin to about so many.

    Returns:
        A row for each value, state and point, with the columns of `Model.summary`. The p-value is of no
        change. The columns `value`, `reference`, and any `state`, `time` or `q` say what each row is.
        With `summary=False`, a dataset with dims (chain, draw, value, ...). It holds the prediction under
        each value, named after `kind`, and its change from the reference, named after `scale`.
    """
    require_kind(kind, [each for each in (*KINDS, *STATE_KINDS) if each != "time"])
    require_choice("scale", scale, ("difference", "ratio"))
    own, posterior = model.specification.asked(part), thinned(model, idata, draws, effects == "fitted")
    values = checked_values(own, model.specification.design, variable, values)
    if times is None and kind not in ("rmst", "time_in_state", "quantile", *WITHOUT_POINTS):
        times = np.median(default_times(own, given)[1:])
    options = {"kind": kind, "times": times, "q": q, "effects": effects, "given": given, "net": net}
    options |= {"discount": discount, "waning": waning, "random_seed": random_seed}
    found = under_each_value(posterior, own, data, variable, values, **options)
    if kind == "incidence":  # Everyone has entered the first state.
        found = [each.isel(state=slice(1, None)) for each in found]
    labels = np.fromiter(values, dtype=object)
    every = xr.concat(found, "value").assign_coords(value=labels).transpose("chain", "draw", "value", ...)
    since = every - own.scope.origin * (kind in IN_TIME)
    reference = since.isel(value=0, drop=True)
    with np.errstate(invalid="ignore", divide="ignore"):
        changes = since - reference if scale == "difference" else since / reference
    if not summary:
        return xr.Dataset({kind: every, scale: changes})
    summarised = partial(summarise, prob=prob, interval=interval, frames=frames_of(posterior_of(idata)))
    return _table(changes.isel(value=slice(1, None)), variable, values[0], scale, summarised)
