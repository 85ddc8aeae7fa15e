"""Dates as times: which columns hold them, and how they become days since a start.

A column whose every value is at midnight holds whole days, and so does ISO text without a time of day.
Anything else is an instant. Nothing is guessed: text is ISO 8601 or an error.
"""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from pymc_aft.formula.cleaning import DATE_LIKE, is_blank
from pymc_aft.support.arrays import Floats
from pymc_aft.support.messages import describe_rows, describe_values, refuse_rows, suggest, warn_user

_ISO = re.compile(
    r"\d{4}-\d\d-\d\d(?P<clock>[ T]\d\d:\d\d(:\d\d(\.\d+)?)?(?P<zone> ?(Z|[+-]\d\d(:?\d\d)?))?)?"
)
_DAY = pd.Timedelta(days=1)
_SUSPECT = (
    0.2  # If this share of a column's instants are at midnight, they may be dates whose time is unknown.
)
_LONGEST = 2.9e6  # days; a later date has five digits in its year


def holds_dates(column: pd.Series) -> bool:
    """Also in a spelling that will be refused."""
    if column.dtype.kind != "O":
        return column.dtype.kind == "M"
    return any(
        isinstance(cell, date | np.datetime64 | pd.Period) or DATE_LIKE.fullmatch(str(cell).strip())
        for cell in column.dropna().unique()[:50]
    )


def clean_dates(column: pd.Series) -> pd.Series:
    """As pandas dates if it holds those, and otherwise as ISO text. Both can be saved."""
    if isinstance(column.dtype, pd.DatetimeTZDtype) or (
        isinstance(column.dtype, np.dtype) and column.dtype.kind == "M"
    ):
        return column
    codes, cells = pd.factorize(column.astype(object))
    texts = [each.isoformat() if isinstance(each, date) else str(each).strip() for each in cells]
    written = np.array([*(None if is_blank(text) else text for text in texts), None], dtype=object)
    is_iso = np.array([text is None or bool(_ISO.fullmatch(text)) for text in written])
    refuse_rows(
        column.index,
        ~is_iso[codes],
        f"{column.name!r} must hold dates written as 2020-03-31 or 2020-03-31T14:30, but has "
        f"{describe_values(written[~is_iso])}",
        f"Convert it with its format, as in pd.to_datetime(data[{column.name!r}], format='%d/%m/%Y').",
    )
    return pd.Series(written[codes], column.index, dtype=object, name=column.name)


class _Moments(NamedTuple):
    """A column's values as its clocks showed them, and how far those were ahead of UTC, if that is known."""

    wall: pd.Series
    offsets: pd.Series | None
    is_day: np.ndarray
    zone: Any = None


def _moments(column: pd.Series) -> _Moments:
    column = clean_dates(column)
    if column.dtype.kind == "M":
        wall, zone = column.dt.tz_localize(None), column.dt.tz
        offsets = None if zone is None else wall - column.dt.tz_convert(None)
        has_clock = np.ones(len(column), dtype=bool)
    else:
        parts, zone = column.str.extract(_ISO), None
        bare = column.str.replace(r"(?<=:\d\d)(\.\d+)? ?(Z|[+-]\d\d(:?\d\d)?)$", r"\1", regex=True)
        wall = pd.to_datetime(bare, format="ISO8601", errors="coerce")
        refuse_rows(
            column.index, wall.isna() & column.notna(), f"{column.name!r} is no real date", "Correct it."
        )
        has_clock, has_zone, offsets = parts["clock"].notna().to_numpy(), parts["zone"].notna(), None
        if has_zone.any():
            problem = f"{column.name!r} has a time zone in some cells, but none"
            refuse_rows(
                column.index, ~has_zone & column.notna(), problem, "Give every cell its offset, or none."
            )
            offsets = wall - pd.to_datetime(column, format="ISO8601", utc=True).dt.tz_convert(None)
    at_midnight = (wall == wall.dt.normalize()).to_numpy()
    is_day = at_midnight if (at_midnight | wall.isna()).all() else ~has_clock & at_midnight
    return _Moments(wall.dt.as_unit("us"), offsets, is_day, zone)


@dataclass(frozen=True)
class Calendar:
    """How a model reads its dates.

    Attributes:
        zero: The moment from which days are counted: in UTC, unless `by_the_wall`.
        whole_days: Whether a date stands for its whole day, or only for its start.
        by_the_wall: Whether to count days as the calendar shows them, so that summer time shortens none.
        is_aware: Whether the dates have time zones.
    """

    zero: pd.Timestamp
    whole_days: bool
    by_the_wall: bool
    is_aware: bool

    @classmethod
    def of(cls, columns: Iterable[pd.Series], origin: Any, whole_days: bool) -> Self:
        """`origin` is one date, or None for the start of the earliest day."""
        read = {str(column.name): _moments(column) for column in columns if column.notna().any()}
        aware = [name for name, each in read.items() if each.offsets is not None]
        if aware and (naive := [name for name in read if name not in aware]):
            raise ValueError(
                f"{aware[0]!r} has a time zone and {naive[0]!r} has none, so they cannot be subtracted. "
                f"Give it its own, as in pd.to_datetime(data[{naive[0]!r}]).dt.tz_localize('Europe/London')."
            )
        for name, each in read.items():
            doubtful = (each.wall == each.wall.dt.normalize()).to_numpy() & ~each.is_day
            if whole_days and doubtful.sum() > max(_SUSPECT * each.wall.notna().sum(), 2):
                warn_user(
                    f"{name!r} has times of day, but is at midnight in "
                    f"{describe_rows(each.wall.index, doubtful)}. Those are read as exactly midnight. If "
                    "their time is unknown, write the column as ISO text with only the date in those "
                    "cells, which then stand for their whole days."
                )
        are_days = all((each.is_day | each.wall.isna()).all() for each in read.values())
        by_the_wall = not aware or (are_days and len({str(each.zone) for each in read.values()}) == 1)
        found = cls(pd.Timestamp(0), whole_days, by_the_wall, bool(aware))
        if origin is None:
            zero = min(found._starts(each).min() for each in read.values()).normalize()
        else:
            given = _moments(pd.Series([origin], name="origin"))
            if given.offsets is None and not by_the_wall:
                raise ValueError(
                    f"The times have a time zone, so origin={origin!r} needs one too, as in '+00:00'."
                )
            zero = found._starts(given).iloc[0]
        return cls(zero, whole_days, by_the_wall, bool(aware))

    @property
    def origin(self) -> str:
        """`zero` as `Model` takes it."""
        return self.zero.isoformat().removesuffix("T00:00:00" * self.by_the_wall) + "Z" * (
            not self.by_the_wall
        )

    def _starts(self, moments: _Moments) -> pd.Series:
        return moments.wall if self.by_the_wall or moments.offsets is None else moments.wall - moments.offsets

    def days(self, column: pd.Series) -> tuple[pd.Series, Floats]:
        """Durations since `zero` to the start of each value, and the days that it stands for from there."""
        if column.isna().all():
            return pd.Series(pd.NaT, column.index, "m8[us]"), np.zeros(len(column))
        moments = _moments(column)
        if (moments.offsets is not None) != self.is_aware:
            raise ValueError(
                f"{column.name!r} must have a time zone if the fitted dates had one, and only then."
            )
        return self._starts(moments) - self.zero, 1.0 * (moments.is_day & self.whole_days)

    def dates(self, days: Floats, like: pd.Series, is_end: Any) -> pd.Series:
        """Days since `zero`, written as the column `like` holds its own. `is_end` is for an upper bound."""
        moments = _moments(like) if like.notna().any() else None
        if moments and self.by_the_wall and (moments.is_day | moments.wall.isna()).all():
            midnight = (self.zero.normalize() - self.zero) / _DAY
            since = days - midnight
            whole = np.where(is_end, np.ceil(since) - 1.0, np.floor(since))
            days = midnight + (whole if self.whole_days else np.round(since))
        if np.any(np.isfinite(days) & (np.abs(days) > _LONGEST)):
            raise ValueError("A simulated time is too late to be a date. Use narrower priors, or dropout=.")
        ticks = np.where(np.isfinite(days), np.round(days * 86_400e6), np.nan).astype("m8[us]")
        found = pd.Series(self.zero.as_unit("us").to_datetime64() + ticks)
        if not self.is_aware:
            return found
        zone = (moments and moments.zone) or "UTC"
        return (
            found.dt.tz_localize(zone)
            if self.by_the_wall
            else found.dt.tz_localize("UTC").dt.tz_convert(zone)
        )


def is_date(value: Any) -> bool:
    return isinstance(value, date | np.datetime64) or (isinstance(value, str) and bool(_ISO.fullmatch(value)))


def read_origin(
    origin: Any, table: pd.DataFrame, names: Iterable[str], has_onset: bool
) -> tuple[Any, str | None, Any]:
    """The calendar of these columns of times or None, the column of each row's start or None, and the origin
    that is left to subtract from the times."""
    column = origin if isinstance(origin, str) and origin in table.columns else None
    if isinstance(origin, str) and column is None and not is_date(origin):
        raise TypeError(
            "origin must be one number on the clock of the times, a date such as '2020-03-31' or the name "
            f"of a column, not {origin!r}.{suggest(origin, table.columns)}"
        )
    names = list(dict.fromkeys([*names, *filter(None, [column])]))
    dated = [name for name in names if holds_dates(table[name])]
    is_dated = column is None and is_date(origin)
    if not dated or not (has_onset or column or is_dated):
        return None, column, 0.0 if column else origin
    if others := [name for name in names if name not in dated and table[name].notna().any()]:
        raise ValueError(
            f"{dated[0]!r} holds dates and {others[0]!r} does not. Give all the times in one form."
        )
    if column is None and not is_dated and not (np.ndim(origin) == 0 and origin == 0):
        raise ValueError(
            f"The times are dates, so origin must be a date or a column of dates, not {origin!r}."
        )
    return Calendar.of([table[name] for name in dated], origin if is_dated else None, has_onset), column, 0.0
