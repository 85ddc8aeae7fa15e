"""Tables of any library as pandas frames with plain dtypes."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype


def as_frame(data: Any) -> pd.DataFrame:
    """Return a pandas copy of a pandas, Polars or Arrow table, or of a dict of columns."""
    if isinstance(data, pd.DataFrame):
        return data.copy()
    if isinstance(data, Mapping):
        if data and all(np.ndim(value) == 0 for value in data.values()):
            return pd.DataFrame([dict(data)])
        return pd.DataFrame(dict(data), copy=True)
    if type(data).__module__.partition(".")[0] == "polars" and hasattr(data, "lazy"):
        return pd.DataFrame({each.name: _from_polars(each) for each in data.lazy().collect().get_columns()})
    if hasattr(data, "to_pandas") and isinstance(frame := data.to_pandas(), pd.DataFrame):
        return frame.copy()
    raise TypeError(
        f"data must be a pandas, Polars or Arrow table or a dict of columns, not {type(data).__name__}. "
        "Read a file with pandas.read_csv, and select one row as a table with data.iloc[[i]]."
    )


def _from_polars(column: Any) -> pd.Series:
    """Polars' own conversion needs PyArrow, and a model must not depend on whether that is installed."""
    dtype = column.dtype
    kind = type(dtype).__name__
    if kind == "Enum":
        return pd.Series(pd.Categorical(column.to_list(), dtype.categories.to_list(), ordered=True))
    if kind == "Categorical":
        return pd.Series(pd.Categorical(column.to_list()))
    if kind == "Datetime" and dtype.time_zone:
        return pd.Series(column.to_numpy()).dt.tz_localize("UTC").dt.tz_convert(dtype.time_zone)
    is_plain = (kind == "Boolean" or (dtype.is_integer() and "128" not in kind)) and not column.null_count()
    if is_plain or dtype.is_float() or kind in ("Duration", "Datetime", "Date"):
        return pd.Series(column.to_numpy(), copy=True)
    cells = pd.Series(column.to_list(), dtype=object)
    return plain_column(cells) if dtype.is_integer() else cells.infer_objects()


def plain_column(column: pd.Series) -> pd.Series:
    """Convert to float64, int64, bool, text, timedelta64 or a Categorical of the values that occur.

    Integers with gaps become floats, unless that would round them; booleans with gaps stay nullable.
    Anything else, such as dates or a mixture of text and numbers, is left for the caller to judge.
    """
    if isinstance(column.dtype, pd.ArrowDtype) and hasattr(column.dtype.pyarrow_dtype, "index_type"):
        column = column.array.__arrow_array__().to_pandas().set_axis(column.index).rename(column.name)
    if isinstance(column.dtype, pd.CategoricalDtype):
        column = column.cat.remove_unused_categories()
        return column.cat.rename_categories(pd.Index(plain_column(pd.Series(column.cat.categories))))
    missing = column.isna().to_numpy()
    if missing.all():
        return pd.Series(np.nan, index=column.index, name=column.name)
    kind = column.dtype.kind
    if kind not in "biufmM":
        column = column.astype(object).where(~missing, np.nan)
        kind = _KINDS.get(infer_dtype(column[~missing]), "O")
    if kind == "b":
        return column.astype("boolean" if missing.any() else bool)
    if kind in "iu":
        largest = max(int(column[~missing].max()), -int(column[~missing].min()))
        if largest >= (2**53 if missing.any() else 2**63):
            return plain_column(column.astype(object).map(str).where(~missing))
        if not missing.any():
            return column.astype(np.int64)
    if kind in "iuf":
        return pd.Series(column.to_numpy(np.float64, na_value=np.nan), index=column.index, name=column.name)
    if kind == "m" and not (isinstance(column.dtype, np.dtype) and column.dtype.kind == "m"):
        return pd.to_timedelta(column.astype(object).where(~missing, None))
    return column.infer_objects()


_KINDS = {
    "boolean": "b",
    "integer": "i",
    **dict.fromkeys(("floating", "mixed-integer-float", "decimal"), "f"),
    **dict.fromkeys(("timedelta", "timedelta64"), "m"),
}


def plain_frame(frame: pd.DataFrame, cleaned: Mapping[str, pd.Series]) -> pd.DataFrame:
    """Put the cleaned columns in, and make the others plain where they allow it."""
    result = frame.copy(deep=False)
    for position, name in enumerate(frame.columns):
        if name in cleaned:
            column = cleaned[name]
        else:
            try:
                column = plain_column(frame.iloc[:, position])
            except (TypeError, ValueError, OverflowError, NotImplementedError):
                continue  # The model does not read this column, so it may hold anything.
            if isinstance(column.dtype, pd.BooleanDtype):
                column = column.astype(np.float64)
        result.isetitem(position, column)
    return result


def row_labels(index: pd.Index, positions: np.ndarray) -> np.ndarray:
    """The user's index where it can label a stored dimension, and otherwise the rows' positions."""
    if index.is_unique and index.inferred_type in ("integer", "string") and not index.hasnans:
        return np.asarray(index.tolist())
    return positions
