"""Durations as days. A model whose times were durations has the unit "days", and any other has none."""

from datetime import date, timedelta
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from pymc_aft.support.arrays import Floats
from pymc_aft.support.messages import warn_user

DAYS = "days"
_DURATIONS = (timedelta, np.timedelta64)


def _holds(values: Any, kind: str, types: tuple[type, ...]) -> bool:
    if isinstance(values, list | tuple):
        return any(_holds(each, kind, types) for each in values)
    array = np.asarray(values)
    if array.dtype.kind == "O":
        return any(isinstance(each, types) and each is not pd.NaT for each in array.flat)
    return array.dtype.kind == kind


def holds_durations(values: Any) -> bool:
    """Whether this is a duration of pandas, NumPy or `datetime`, or a list or array with one."""
    return _holds(values, "m", _DURATIONS)


def refuse_dates(name: str, values: Any) -> None:
    if _holds(values, "M", (date, np.datetime64, pd.Period)):
        raise ValueError(f"{name} holds dates, but must be time elapsed. Subtract the date of the start.")


def in_days(name: str, values: Any) -> Floats:
    """Durations in any shape, with NaN for a missing one. Only zero and infinity need no unit."""
    if isinstance(values, list | tuple):
        return np.array([in_days(name, each) for each in values])
    array = np.asarray(values)
    if array.dtype.kind == "m":
        if np.datetime_data(array.dtype)[0] in ("Y", "M", "generic") and not np.isnat(array).all():
            raise ValueError(f"{name} is a duration of no fixed length ({array.dtype}). Give it in days.")
        return np.asarray(array / np.timedelta64(1, "D"))
    if array.ndim:
        return in_days(name, list(array))
    value = array.item()
    if isinstance(value, _DURATIONS):
        return in_days(name, pd.Timedelta(value).to_numpy())
    if pd.isna(value):
        return np.asarray(np.nan)
    if isinstance(value, Real) and abs(float(value)) in (0.0, np.inf):
        return np.asarray(float(value))
    raise ValueError(f"{name} mixes durations with {value!r}, which has no unit. Give them all in one form.")


def on_the_clock(name: str, values: Any, unit: str | None) -> Any:
    """An argument that is a time or several: durations become days, and anything else is left as it is."""
    refuse_dates(name, values)
    if not holds_durations(values):
        return values
    if unit is None:
        raise DurationError(f"{name} is a duration but the times are plain numbers. Give it in their unit.")
    return in_days(name, values)[()]


def as_setting(name: str, times: Any) -> tuple[Floats, tuple[Any, ...]]:
    """A family's list of times as numbers to check, and as it is kept until the data's unit is known."""
    numbers = np.asarray(on_the_clock(name, times, DAYS), dtype=float)
    if holds_durations(times) and numbers.ndim == 1:
        return numbers, tuple(times)
    return numbers, tuple(numbers.ravel().tolist())


def column_on_the_clock(name: str, column: pd.Series, unit: str | None) -> Floats:
    """A column of times in new rows, on the clock of the fitted times."""
    if column.dtype.kind == "m":
        if unit is None:
            raise DurationError(
                f"{name} holds durations, but the model was fitted to plain numbers, whose unit it does not "
                "know. Divide the column by that unit, as in column / pd.Timedelta(weeks=1)."
            )
        return in_days(name, column)
    values = column.to_numpy(np.float64, na_value=np.nan, copy=True)
    if unit is not None and (np.isfinite(values) & (values != 0)).any():
        warn_user(
            f"{name} holds numbers of no stated unit, and the model was fitted to durations, so they are "
            "read as days. To state their unit, convert the column, as in pd.to_timedelta(column, unit='D')."
        )
    return values


class DurationError(TypeError, ValueError):
    """Durations where the times are plain numbers. Callers may catch either base."""
