"""A population's mortality by age and calendar year, with the checks of its units."""

import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from pymc_aft.distributions.predictive.population import Population
from pymc_aft.formula import as_frame
from pymc_aft.formula.cleaning import clean_column, clean_numbers, conform_column
from pymc_aft.formula.frames import plain_column
from pymc_aft.kernels.laws.lexis import Lexis
from pymc_aft.support.arguments import require_choice
from pymc_aft.support.arrays import Floats
from pymc_aft.support.messages import describe_values, refuse_rows, suggest, warn_user

AGE, YEAR, HAZARD = "age", "year", "hazard"
PER_YEAR = {"days": 365.25, "months": 12.0, "years": 1.0}
OLDEST = 130.0  # Nobody has lived so long.
_PROBABILITIES = ("q", "qx", "q_x", "nqx")
_CONVERT = "-np.log1p(-q)"
_MOST_CELLS = 20_000_000  # of strata times years times ages, which take 160 MB
# At 80, people's hazard lies between 0.02 and 0.4 a year. At 40 it is above 0.0004.
_OLD, _LEAST_WHEN_OLD, _MOST_WHEN_OLD = 80.0, 0.015, 0.8
_GROWN, _LEAST_WHEN_GROWN = 40.0, 3e-4
_RISE = 10.0  # A real table's hazard rises more than so many times. One that does not is a made-up one.
_STRAY_YEARS, _OTHER_CALENDAR = 30.0, 200.0  # beyond the table's years


def _numbers(column: pd.Series, what: str, index: pd.Index) -> Floats:
    column = clean_numbers(column)
    if column.dtype.kind == "m":
        raise ValueError(f"{what} holds durations. Give years: column / pd.Timedelta(days=365.25).")
    values = column.to_numpy(np.float64, na_value=np.nan)
    refuse_rows(index, ~np.isfinite(values), f"{what} is missing or infinite", "Fill it in.")
    return values


def _years(column: pd.Series, what: str, index: pd.Index) -> Floats:
    """Calendar years with their fractions, from numbers or from dates."""
    if plain_column(column).dtype.kind == "M" or pd.api.types.infer_dtype(column) in ("date", "datetime"):
        dates = pd.to_datetime(column).dt
        column = dates.year + (dates.day_of_year - 1) / (365 + dates.is_leap_year)
    return _numbers(column, what, index)


def _ages(column: pd.Series, what: str, index: pd.Index) -> Floats:
    ages = _numbers(column, what, index)
    refuse_rows(index, ages < 0, f"{what} is negative", "Give ages in years.")
    likely = "days; divide by 365.25" if ages.max() > 12.0 * OLDEST else "months; divide by 12"
    remedy = f"Ages are in years, whatever the unit of the times. These are likely in {likely}."
    refuse_rows(index, ages > 1.2 * OLDEST, f"{what} reaches {ages.max():,.0f}, which is no age,", remedy)
    return ages


def _filled(cells: Floats, is_listed: np.ndarray, axis: int) -> Floats:
    """Along an axis, each cell takes the last listed one at or before it, or else the first."""
    places = np.arange(cells.shape[axis]).reshape(-1, *[1] * (cells.ndim - 1 - axis))
    latest = np.maximum.accumulate(np.where(is_listed, places, -1), axis=axis)
    chosen = np.where(latest < 0, is_listed.argmax(axis=axis, keepdims=True), latest)
    return np.take_along_axis(cells, chosen, axis=axis)


class LifeTable:
    """A population's mortality, for `Model(background=)`.

    Age and calendar year advance together, a year being 365.25 days. A row holds from its age and year until
    the next listed. The first also holds before that, and the last for ever.

    Args:
        table: A frame with `age` in years, `hazard` per year, optionally `year`, and any columns to match,
            such as `sex`. The model's data have the same columns, as they stood at the origin. Their `year`
            may be a date.
        unit: That of the data's times: `"days"`, `"months"` or `"years"`.
        columns: The data's names for the table's columns where they differ, as in
            `{"age": "age_at_diagnosis"}`.
    """

    def __init__(self, table: Any, unit: str, *, columns: Mapping[str, str] | None = None) -> None:
        require_choice("unit", unit, PER_YEAR)
        frame = as_frame(table)
        self._require_columns(frame)
        self._unit, self._matched = unit, [name for name in frame.columns if name not in (AGE, YEAR, HAZARD)]
        read = [name for name in (AGE, YEAR) if name in frame] + self._matched
        if not isinstance(columns or {}, Mapping):
            raise TypeError(f"columns must be a dict such as {{'age': 'age_at_diagnosis'}}, not {columns!r}.")
        for name in (columns or {}).keys() - set(read):
            raise ValueError(f"columns= names {name!r}, which the life table lacks.{suggest(name, read)}")
        self._columns = {name: (columns or {}).get(name, name) for name in read}
        own: dict[str, Any] = {name: clean_column(frame[name], labels=True) for name in self._matched}
        for name, column in own.items():
            refuse_rows(frame.index, column.isna(), f"The life table's {name!r} is missing", "Fill it in.")
        for name, reader in ((YEAR, _years), (AGE, _ages), (HAZARD, _numbers)):
            if name in frame:
                own[name] = reader(frame[name], f"The life table's {name!r}", frame.index)
        self._table = pd.DataFrame({name: np.asarray(each) for name, each in own.items()}, frame.index)
        self._refuse_impossible_rows(read)
        self._lay_out()
        self._warn_of_its_scale()

    @staticmethod
    def _require_columns(frame: pd.DataFrame) -> None:
        if not len(frame):
            raise ValueError("The life table has no rows.")
        if not frame.columns.is_unique or not all(isinstance(name, str) for name in frame.columns):
            raise ValueError("The life table's columns need different names, as text. Rename them.")
        for name in (each for each in frame.columns if each.casefold() in _PROBABILITIES):
            raise ValueError(
                f"The life table has {name!r}, a probability of dying within the year, where it needs a "
                f"hazard per year. Replace that column with hazard = {_CONVERT}."
            )
        for name in (AGE, HAZARD):
            if name not in frame:
                raise ValueError(
                    f"A life table needs {AGE!r}, in years, and {HAZARD!r}, per year, but has no {name!r}. "
                    f"Rename the column.{suggest(name, frame.columns)}"
                )

    def _refuse_impossible_rows(self, keys: list[str]) -> None:
        table = self._table
        refuse_rows(table.index, table[HAZARD] < 0, "The life table's hazard is negative", "Correct it.")
        if (repeated := table.duplicated(keys)).any():
            first = ", ".join(f"{name} = {table[name][repeated].iloc[0]}" for name in keys)
            refuse_rows(
                table.index,
                repeated,
                f"The life table has a duplicate row, first for {first},",
                "Keep one row for each, or add the column that tells them apart.",
            )

    def _lay_out(self) -> None:
        table = self._table
        self._strata = (
            pd.MultiIndex.from_frame(table[self._matched]).unique().sort_values() if self._matched else None
        )
        count = 1 if self._strata is None else len(self._strata)
        self._years, rows = np.unique(table.get(YEAR, np.zeros(len(table))), return_inverse=True)
        self._ages, places = np.unique(table[AGE], return_inverse=True)
        if (size := count * self._years.size * self._ages.size) > _MOST_CELLS:
            raise ValueError(
                f"The life table's groups, years and ages make {size:,} cells, and the limit is "
                f"{_MOST_CELLS:,}. Keep only the columns to match, and the groups and years of your data."
            )
        cells = np.full((count, self._years.size, self._ages.size), np.nan)
        cells[self._stratum_of(table[self._matched]), rows, places] = table[HAZARD]
        cells = _filled(cells, ~np.isnan(cells), 2)
        self._hazards = np.ascontiguousarray(_filled(cells, ~np.isnan(cells), 1))

    def _stratum_of(self, labels: pd.DataFrame) -> np.ndarray:
        if self._strata is None:
            return np.zeros(len(labels), dtype=np.int64)
        return self._strata.get_indexer(pd.MultiIndex.from_frame(labels))

    def _warn_of_its_scale(self) -> None:
        hazards, last = self._hazards, self._ages[-1]
        place = max(int(np.searchsorted(self._ages, _OLD, side="right")) - 1, 0)
        old = float(np.median(hazards[..., place]))
        is_real = hazards.max() > _RISE * hazards.min() > 0
        found = f"The life table's hazard is about {old:.2g} at age {min(last, _OLD):g}"
        if is_real and old < (_LEAST_WHEN_OLD if last >= _OLD else _LEAST_WHEN_GROWN * (last >= _GROWN)):
            unit = "day; multiply it by 365.25" if old < _LEAST_WHEN_OLD / 10 else "month; multiply it by 12"
            warn_user(f"{found}, too low for people. It must be per year, and is likely per {unit}.")
        elif last >= _OLD and old > _MOST_WHEN_OLD:
            warn_user(
                f"{found}, too high for people. It must be per person and year, not per 1,000, in per cent "
                "or a probability of surviving."
            )
        elif is_real and hazards.max() == 1.0 and (hazards[..., -1] == 1.0).any():
            warn_user(
                "The life table's hazard ends at exactly 1, as q, the probability of dying within the year, "
                f"does. If it is q, pass {_CONVERT} in its place, without the rows where q is 1."
            )

    @property
    def table(self) -> pd.DataFrame:
        """A copy of its rows."""
        return self._table.copy()

    @property
    def unit(self) -> str:
        return self._unit

    @property
    def columns(self) -> dict[str, str]:
        """The data's name for each column that the table reads."""
        return dict(self._columns)

    @property
    def is_empty(self) -> bool:
        """Whether nobody dies in it."""
        return not self._hazards.any()

    @property
    def digest(self) -> str:
        """Short text that differs between tables."""
        arrays = (self._ages, self._years, self._hazards)
        return f"{zlib.crc32(b''.join(each.tobytes() for each in arrays) + self._unit.encode()):08x}"

    def __repr__(self) -> str:
        spans = [f"ages {self._ages[0]:g} to {self._ages[-1]:g}"]
        spans += [f"years {self._years[0]:g} to {self._years[-1]:g}"] * (YEAR in self._columns)
        spans += [f"by {', '.join(self._matched)}"] * bool(self._matched)
        return f"LifeTable({', '.join(spans)}; times in {self._unit})"

    def _calendar(self, frame: pd.DataFrame) -> Floats:
        if YEAR not in self._columns:
            return np.zeros(len(frame))
        name = self._columns[YEAR]
        years = _years(frame[name], f"The year {name!r}", frame.index)
        gaps = np.maximum(self._years[0] - years, years - self._years[-1])
        span = f"the life table's years, {self._years[0]:g} to {self._years[-1]:g}"
        remedy = "Give the calendar year at the origin, such as 1995.5, or its date."
        refuse_rows(frame.index, gaps > _OTHER_CALENDAR, f"The year {name!r} is nowhere near {span},", remedy)
        if self._years.size > 1 and gaps.max() > _STRAY_YEARS:
            warn_user(
                f"The year {name!r} lies up to {gaps.max():.0f} years outside {span}, of which the nearest "
                "is used. Check the column, or use a table of those years."
            )
        return years

    def people(self, frame: pd.DataFrame) -> Floats:
        """Each row's stratum, age and year, shape (rows, 3)."""
        for own, name in self._columns.items():
            if name not in frame.columns:
                raise ValueError(
                    f"The life table has {own!r}, so the rows need a column {name!r}, as it stood at the "
                    f"origin. Add it, or name theirs in LifeTable(columns={{{own!r}: ...}})."
                )
        labels = pd.DataFrame(index=frame.index)
        for own in self._matched:
            name, known = self._columns[own], self._table[own]
            labels[own] = column = conform_column(frame[name], known.dtype, labels=True)
            refuse_rows(frame.index, column.isna(), f"{name!r} is missing", "Fill it in.")
            unknown = ~column.isin(known.unique())
            refuse_rows(
                frame.index,
                unknown,
                f"The life table has no {own} = {describe_values(column[unknown])}, which {name!r} holds",
                f"Recode it as one of {describe_values(known, 10)}, or add its rows to the table.",
            )
        strata = self._stratum_of(labels)
        if (strata < 0).any():
            absent = describe_values(map(tuple, labels[strata < 0].to_numpy().tolist()))
            problem = f"The life table has no rows for {tuple(self._matched)} = {absent}, as"
            refuse_rows(frame.index, strata < 0, problem, "Add them to the table.")
        ages = _ages(frame[self._columns[AGE]], f"The age {self._columns[AGE]!r}", frame.index)
        return np.column_stack([strata, ages, self._calendar(frame)])

    def population(self, people: Floats) -> Population:
        """That of rows from `people`."""
        table = Lexis(self._ages, self._years, self._hazards, np.ascontiguousarray(people, dtype=float))
        return Population(table, PER_YEAR[self._unit])
