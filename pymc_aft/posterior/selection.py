"""Choosing the draws, rows, effects and points that an answer is about."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from pymc_aft.effects import Effects, Member
from pymc_aft.formula.times.subjects import Subjects
from pymc_aft.posterior.draws import HasSpecification, Posterior, posterior_of
from pymc_aft.specification.part import Part
from pymc_aft.support.arguments import require_choice, require_integer
from pymc_aft.support.arrays import Integers
from pymc_aft.support.compat import InferenceData
from pymc_aft.support.messages import refuse_rows, suggest

Columns = str | Sequence[str] | None
_MOST_GROUPS = 40


def affordable(budget: float, cost: float, least: int, most: int) -> int:
    """As many draws as the budget allows at this cost for each, within limits."""
    return int(np.clip(budget // cost, least, most))


def thinned_draws(idata: InferenceData, draws: int | None = None, effects: bool = False) -> xr.Dataset:
    """About so many draws, evenly spaced in every chain; all if there are fewer, or for None."""
    dataset = posterior_of(idata, effects=effects)
    if draws is not None and {"chain", "draw"} <= set(dataset.dims):
        require_integer("draws", draws, 1)
        length = dataset.sizes["draw"]
        count = min(length, -(-draws // dataset.sizes["chain"]))
        if count < length:
            dataset = dataset.isel(draw=np.arange(count) * length // count)
    return dataset


def thinned(
    model: HasSpecification, idata: InferenceData, draws: int | None = None, effects: bool = False
) -> Posterior:
    return Posterior.of(model.specification, thinned_draws(idata, draws, effects))


def subgroups(
    frame: pd.DataFrame, by: Columns, subjects: Subjects | None = None, most: int = _MOST_GROUPS
) -> dict[str, Integers]:
    """The positions of the rows with each combination of values, under labels such as "girl = 1"."""
    if by is None:
        return {"all": np.arange(len(frame))}
    columns = [by] if isinstance(by, str) else list(by)
    for name in columns:
        if name not in frame.columns:
            raise ValueError(f"The data have no column {name!r}.{suggest(name, frame.columns)}")
        remedy = "Fill in the values, or group by another column."
        refuse_rows(frame.index, frame[name].isna(), f"{name!r} is missing", remedy)
        if subjects:
            remedy = "Group by something that is fixed from the start, or pass the paths to compare as data."
            subjects.require_constant(frame[name].to_numpy(), f"by={name!r}", remedy)
    grouped = frame[columns].reset_index(drop=True).groupby(columns, observed=True)
    if grouped.ngroups > most:
        raise ValueError(
            f"by={by!r} makes {grouped.ngroups} groups, and the limit is {most}. "
            "Add a coarser column to the data, for instance with pandas.qcut."
        )
    return {
        ", ".join(f"{name} = {value}" for name, value in zip(columns, values, strict=True)): rows.index.values
        for values, rows in grouped
    }


def find_effect(
    part: Part, group: str | None, term: str | None, parameter: str | None = None
) -> tuple[Effects, Member, int]:
    """A distribution of effects, its terms in one of this part's formulas, and a term's position there.

    By default the main formula, its only grouping, and its first term.
    """
    if parameter is not None:
        require_choice("parameter", parameter, part.parameters[1:])
    predictor = part.linear_predictors[part.parameters.index(parameter) if parameter else 0]
    found = {
        member.grouping.name: (effects, member)
        for effects in predictor.effects
        for member in effects.members
        if member.prefix == predictor.prefix
    }
    if not found:
        raise ValueError(
            "This formula has no effects. Add a group term such as (1 | id), or pass parameter=."
        )
    if group is None and len(found) > 1:
        raise ValueError(f"The formula has several groupings. Choose group= from {list(found)}.")
    group = next(iter(found)) if group is None else group
    require_choice("group", group, list(found))
    effects, member = found[group]
    terms = member.grouping.terms
    term = terms[0] if term is None else term
    require_choice("term", term, terms)
    return effects, member, terms.index(term)
