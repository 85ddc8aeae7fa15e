"""Counts of survivors from outside the study, read as the weighted rows that they stand for."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pymc_aft.formula.cleaning import clean_numbers
from pymc_aft.formula.design.building import Reader
from pymc_aft.formula.design.record import Design, External
from pymc_aft.formula.frames import as_frame
from pymc_aft.formula.text.parameters import EVENT
from pymc_aft.formula.times.response import Response
from pymc_aft.support.arrays import Floats
from pymc_aft.support.durations import column_on_the_clock
from pymc_aft.support.messages import refuse_rows, warn_user

START, STOP, AT_RISK, SURVIVORS = COUNTS = ("start", "stop", "at_risk", "survivors")
# Evidence that ends so many times later or earlier than the study is more likely in another unit.
_MUCH_LATER, _MUCH_EARLIER = 50.0, 30.0


def _counts(table: pd.DataFrame, design: Design) -> list[Floats]:
    """The columns of `COUNTS`, with times since the origin."""
    if absent := [name for name in COUNTS if name not in table.columns]:
        raise ValueError(
            f"external= needs the columns {list(COUNTS)} and the covariates, but has no {absent}."
        )
    if not len(table):
        raise ValueError("external= has no rows. Leave it out.")
    found = []
    for name in COUNTS:
        column, what = clean_numbers(table[name]), f"In external=, {name!r}"
        if name in (START, STOP):
            found.append(column_on_the_clock(what, column, design.response.unit) - design.origin)
        else:
            found.append(column.to_numpy(np.float64, na_value=np.nan))
        refuse_rows(table.index, ~np.isfinite(found[-1]), f"{what} is missing or infinite", "Fill it in.")
    start, stop, at_risk, survivors = found
    for mask, problem, remedy in (
        (
            start < 0,
            f"start is before the origin ({design.origin:g})",
            "Give times on the study's own clock.",
        ),
        (stop <= start, "stop is not after start", "Correct or swap them."),
        (survivors < 0, "survivors is negative", "Correct it."),
        (survivors > at_risk, "survivors is above at_risk", "They are those of at_risk still alive at stop."),
    ):
        refuse_rows(table.index, mask, f"In external=, {problem}", remedy)
    if not at_risk.any():
        raise ValueError("In external=, nobody is at risk. Leave it out.")
    last = design.response.last_time
    if not last / _MUCH_EARLIER < stop.max() < last * _MUCH_LATER:
        warn_user(
            f"The external counts end {stop.max():.4g} after the origin, and the study {last:.4g} after it. "
            "Check that start and stop are in the unit of the study's times."
        )
    return found


def _covariates(table: pd.DataFrame, design: Design) -> pd.DataFrame:
    """A column of a life table that has one value in the study need not be repeated."""
    frame = table.copy()
    groupings = [each for side in (design.predictors, *design.parameters.values()) for each in side.groupings]
    for name in (name for name in design.covariates if name not in table.columns):
        if name in design.further and design.data[name].nunique() == 1:
            frame[name] = design.data[name].iloc[0]
        elif any(name in each.columns for each in groupings):
            raise ValueError(
                f"external= needs the column {name!r}, since the model has effects of it. Give the source a "
                f"label of its own, as in external.assign({name}=...), and it gets its own effects."
            )
        else:
            raise ValueError(f"external= needs the column {name!r}, to say whose survival it counts. Add it.")
    return frame[list(dict.fromkeys(design.covariates))]


def with_external(design: Design, external: Any, structure: Reader) -> Design:
    """The clusters of its rows join the model's."""
    table = as_frame(external).copy()
    start, stop, at_risk, survivors = _counts(table, design)
    frame, like = _covariates(table, design), design.response
    try:
        sides = {EVENT: design.predictors, **design.parameters}
        encoded = {name: each.for_data(frame, need_groups=True) for name, each in sides.items()}
        alive = Response(stop, np.full(stop.size, np.inf), start, like.label, (), like.unit, weight=survivors)
        alive = structure.read({EVENT: alive}, frame)[EVENT]
        for each in (each.gaps for each in encoded.values() if each.gaps):
            refuse_rows(table.index, each.is_missing.any(axis=1), "A value in mi() is missing", "Fill it in.")
    except ValueError as error:
        raise ValueError(f"In external=: {error}") from error
    rows = alive.followed_by(replace(alive, lower=start, upper=stop, weight=at_risk - survivors))
    shared = tuple(
        theirs.name
        for name, side in sides.items()
        for own, theirs in zip(side.groupings, encoded[name].groupings, strict=True)
        if (theirs.index < len(own.levels)).any()
    )
    sides = {name: each.with_levels_of(encoded[name]) for name, each in sides.items()}
    found = External(table, pd.concat([frame, frame], ignore_index=True), rows, shared)
    return replace(design, predictors=sides.pop(EVENT), parameters=sides, external=found)


def joined_rows(study: pd.DataFrame, outside: pd.DataFrame) -> pd.DataFrame:
    """The covariates of both, end to end."""
    own = study[outside.columns]
    return (
        pd.concat([own, outside], ignore_index=True)
        if outside.shape[1]
        else pd.DataFrame(index=range(len(study) + len(outside)))
    )
