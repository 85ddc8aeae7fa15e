"""A data frame as JSON data and plain numeric arrays, and back."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

Layout = dict[str, Any]
Arrays = dict[str, np.ndarray]

# Text is stored once for all the cells that share it, and pandas may copy it into each.
_CHARACTERS_A_CELL = 256
_SPARE_CHARACTERS = 200_000_000


class _UnstorableError(Exception):
    pass


def _scalar(value: Any) -> Any:
    value = value.item() if isinstance(value, np.generic) and value.dtype.kind in "biufU" else value
    if value is None or value is pd.NA or (isinstance(value, float) and math.isnan(value)):
        return None
    if not isinstance(value, bool | int | float | str):
        raise _UnstorableError
    return value


def _encode(values: pd.Series | pd.Index, arrays: Arrays) -> Layout:
    """Describe one column, and add its numbers to `arrays`."""

    def kept(array: Any) -> str:
        arrays[name := f"array_{len(arrays)}"] = np.asarray(array)
        return name

    dtype, array = values.dtype, values.array
    if isinstance(array, pd.Categorical):
        categories = _encode(array.categories, arrays)
        return {"kind": "factor", "levels": categories, "ordered": array.ordered, "array": kept(array.codes)}
    if isinstance(dtype, pd.DatetimeTZDtype):
        try:
            pd.DatetimeTZDtype(tz=str(dtype.tz))
        except (KeyError, ValueError):
            raise _UnstorableError from None
        utc = _encode(pd.DatetimeIndex(values).tz_convert(None), arrays)
        return {"kind": "zoned", "utc": utc, "zone": str(dtype.tz)}
    if isinstance(dtype, np.dtype) and dtype.kind in "mM":
        return {"kind": "numbers", "dtype": dtype.name, "array": kept(values.to_numpy().view(np.int64))}
    if isinstance(dtype, np.dtype) and dtype.kind in "biuf":
        return {"kind": "numbers", "dtype": dtype.name, "array": kept(values)}
    distinct: dict[tuple[type, Any], int] = {}  # The type keeps 1, 1.0 and True apart.
    codes = [distinct.setdefault((type(cell), cell), len(distinct)) for cell in map(_scalar, values)]
    return {
        "kind": "cells",
        "cells": [cell for _, cell in distinct],
        "array": kept(np.array(codes, np.int64)),
    }


class Decoder:
    """Reads layouts that may be forged: each array serves once, and text may not multiply without end."""

    def __init__(self, arrays: Mapping[str, np.ndarray]) -> None:
        self._unused = dict(arrays)
        self._spare_characters = _SPARE_CHARACTERS

    def column(self, layout: Layout) -> pd.Series:
        if layout["kind"] == "zoned":
            return self.column(layout["utc"]).dt.tz_localize("UTC").dt.tz_convert(layout["zone"])
        array = self._unused.pop(layout["array"])
        if layout["kind"] == "factor":
            levels = pd.Index(self.column(layout["levels"]))
            self._count_text(levels, array)
            return pd.Series(pd.Categorical.from_codes(array, levels, layout["ordered"]))
        if layout["kind"] == "numbers":
            if np.dtype(layout["dtype"]).kind not in "biufmM":
                raise TypeError(f"{layout['dtype']} is no type of number")
            return pd.Series(array.astype(layout["dtype"]))
        cells = np.fromiter((np.nan if cell is None else cell for cell in layout["cells"]), dtype=object)
        if not all(isinstance(cell, int | float | str) for cell in cells):
            raise TypeError("a cell is neither a number nor text")
        self._count_text(cells, array)
        return pd.Series(cells[array])

    def _count_text(self, cells: Iterable[Any], codes: np.ndarray) -> None:
        lengths = np.array([*(len(cell) if isinstance(cell, str) else 0 for cell in cells), 0])
        repeated = int(lengths[codes].sum() - lengths.sum())
        self._spare_characters -= max(repeated - _CHARACTERS_A_CELL * codes.size, 0)
        if self._spare_characters < 0:
            raise ValueError(
                f"Its data repeat long text past the limit of {_CHARACTERS_A_CELL} characters a cell, plus "
                f"{_SPARE_CHARACTERS:,} in all. Save the model without such columns."
            )


def encode_table(frame: pd.DataFrame, positions: np.ndarray, arrays: Arrays) -> tuple[Layout, list[str]]:
    """The layout, and what had to be left out. `positions` replace an index that was. It adds to `arrays`."""
    columns, left_out = [], []
    for name, column in frame.items():
        try:
            columns.append({"name": _scalar(name), **_encode(column, arrays)})
        except _UnstorableError:
            left_out.append(f"the column {name!r}")
    try:
        levels = [frame.index.get_level_values(level) for level in range(frame.index.nlevels)]
        index = [{"name": _scalar(level.name), **_encode(level, arrays)} for level in levels]
    except _UnstorableError:
        left_out.append("the index (the rows' positions take its place)")
        index = [{"name": None, **_encode(pd.Index(positions), arrays)}]
    multiple = isinstance(frame.index, pd.MultiIndex) and len(index) == frame.index.nlevels
    return {"columns": columns, "index": index, "multi_index": multiple}, left_out


def decode_table(layout: Layout, decoder: Decoder) -> pd.DataFrame:
    levels = [pd.Index(decoder.column(level), name=level["name"]) for level in layout["index"]]
    columns = [decoder.column(column) for column in layout["columns"]]
    if len({len(each) for each in (*levels, *columns)}) > 1:
        raise IndexError("the columns of its data differ in length")
    frame = pd.concat(columns, axis=1)
    frame.columns = pd.Index([column["name"] for column in layout["columns"]])
    return frame.set_axis(pd.MultiIndex.from_arrays(levels) if layout["multi_index"] else levels[0])
