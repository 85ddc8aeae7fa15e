"""Reading the columns that a formula uses: numbers held as text, blanks, and what is ambiguous.

Cleaning a cleaned column changes nothing, which is what lets a saved fit be rebuilt from its data.
"""

import re
import unicodedata
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype

from pymc_aft.formula.frames import plain_column
from pymc_aft.support.messages import describe_rows, describe_values, refuse_rows

_BLANKS = frozenset({"", ".", "NA", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NULL", "null"})
_INTEGER = re.compile(r"[+-]?\d{1,19}")
_NUMBER = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)(e[+-]?\d+)?|inf(inity)?)", re.IGNORECASE)
_COMMA_NUMBER = re.compile(r"[+-]?[\d.\s]*\d,[\d,.]*\d(e[+-]?\d+)?", re.IGNORECASE)
DATE_LIKE = re.compile(r"(\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.](\d\d?|[A-Za-z]{3})[-/.]\d{2,4})([ T].*)?")
_INVISIBLE = re.compile(r"[\x00\u200b\ufeff]")
_CODE = re.compile(r"0\d+|\d{20,}")


def clean_column(column: pd.Series, *, labels: bool = False) -> pd.Series:
    """Return a column as numbers, booleans, durations or the levels of a factor.

    With ``labels`` the values only tell rows apart, so text becomes numbers only if no two merge.
    """
    column = plain_column(column)
    if isinstance(column.dtype, pd.CategoricalDtype):
        return _clean_categorical(column)
    if column.dtype.kind in "bifm":
        return column
    codes, texts = _distinct_texts(column, dates=labels)
    values = [_parse(text) for text in texts]
    is_text = np.array([isinstance(value, str) for value in values])
    if not is_text.any() and not (labels and _are_codes(texts, values)):
        return _rebuild(column, codes, values)
    if not labels:
        is_number = np.array([isinstance(value, int | float) for value in values])
        stray = (codes >= 0) & is_text[codes]
        _refuse_misread_numbers(
            column, stray, mostly_numbers=is_number[codes[codes >= 0]].sum() >= stray.sum()
        )
    _refuse_near_duplicates(column, codes, texts, ignore_case=True)
    return _rebuild(column, codes, [_trim(text) for text in texts])


def clean_numbers(column: pd.Series) -> pd.Series:
    """Return a column that has to hold numbers, booleans or durations."""
    column = plain_column(column)
    if isinstance(column.dtype, pd.CategoricalDtype):
        column = plain_column(column.astype(object))
    if column.dtype.kind in "bifm":
        return column
    codes, texts = _distinct_texts(column, dates=False)
    values = [_parse(text) for text in texts]
    stray = (codes >= 0) & np.array([isinstance(value, str) for value in values])[codes]
    _refuse_misread_numbers(column, stray, mostly_numbers=False)
    problem = f"{column.name!r} must hold numbers, but has {describe_values(column[stray])}"
    refuse_rows(column.index, stray, problem, "Correct these cells, or leave them blank if they are missing.")
    return _rebuild(column, codes, values)


def conform_column(column: pd.Series, dtype: Any, *, labels: bool) -> pd.Series:
    """Read a column of new rows as the fitted column of this dtype was read."""
    categories = dtype.categories if isinstance(dtype, pd.CategoricalDtype) else None
    if categories is None and dtype.kind != "O" and not labels:
        return clean_numbers(column)
    codes, texts = _distinct_texts(plain_column(column), dates=True)
    values: list[Any]
    if (dtype if categories is None else categories.dtype).kind == "O":
        known = set() if categories is None else set(categories)
        values = [text if text in known else _trim(text) for text in texts]
    else:
        values = [_parse(text) for text in texts]
    column = _rebuild(column, codes, values)
    if categories is None:
        return column
    unseen = [value for value in column.dropna().unique().tolist() if value not in categories]
    return column.astype(object).astype(pd.CategoricalDtype([*categories, *unseen], ordered=dtype.ordered))


def _distinct_texts(column: pd.Series, *, dates: bool) -> tuple[np.ndarray, list[str]]:
    """Factorise, so that each distinct cell is read once. Missing cells have code -1."""
    kind = infer_dtype(column.dropna())
    if not dates and (column.dtype.kind == "M" or kind in ("date", "datetime", "datetime64", "period")):
        raise ValueError(_dates_message(column))
    if kind == "bytes":
        raise TypeError(f"{column.name!r} holds bytes. Decode it first, with .str.decode('utf-8').")
    try:
        codes, distinct = pd.factorize(column)
    except TypeError as error:
        raise TypeError(f"{column.name!r} must hold one number or label in each cell ({error}).") from error
    whole = [
        int(value) if isinstance(value, float) and value.is_integer() else value
        for value in distinct.tolist()
    ]
    return codes, [str(value) for value in whole]


def is_blank(text: str) -> bool:
    return text.strip() in _BLANKS


def _trim(text: str) -> str | None:
    return None if is_blank(text) else text.strip()


def _parse(cell: str) -> float | str | None:
    text = _trim(cell)
    if text is None:
        return None
    signed = text.replace("\N{MINUS SIGN}", "-")
    if _NUMBER.fullmatch(signed):
        return int(signed) if _INTEGER.fullmatch(signed) else float(signed)
    return {"true": True, "false": False}.get(text.casefold(), text)


def _are_codes(texts: list[str], values: list[Any]) -> bool:
    """Whether reading these labels as numbers would lose something, as for "007" or "1.1" and "1.10"."""
    merged = len({_trim(text) for text in texts}) > len(set(values))
    return merged or any(_CODE.fullmatch(text.strip()) for text in texts)


def _rebuild(column: pd.Series, codes: np.ndarray, values: list[Any]) -> pd.Series:
    cells = np.array([*values, None], dtype=object)[codes]
    if any(isinstance(value, bool) for value in values) and not all(
        isinstance(value, bool | str | None) for value in values
    ):
        cells = np.array([cell * 1 if isinstance(cell, bool) else cell for cell in cells], dtype=object)
    return plain_column(pd.Series(cells, index=column.index, name=column.name, dtype=object))


def _clean_categorical(column: pd.Series) -> pd.Series:
    """A Categorical says that its levels are meant, so only stray spaces are questioned."""
    categories = column.cat.categories
    if categories.dtype.kind in "bif":
        return column
    texts = [str(category) for category in categories]
    _refuse_near_duplicates(column, column.cat.codes.to_numpy(), texts, ignore_case=False)
    if infer_dtype(categories) != "string":
        # Intervals and dates sort by value, and their text would not.
        return column.cat.rename_categories(texts).cat.as_ordered()
    return column.cat.remove_categories([text for text in texts if not text.strip()])


def _dates_message(column: pd.Series) -> str:
    return (
        f"{column.name!r} holds dates, but the model needs time elapsed since a start. For a time in Surv, "
        "name the column of each row's start with origin=. Otherwise subtract that start first, as in "
        f"pd.to_datetime(data[{column.name!r}]) - pd.to_datetime(data['start'])."
    )


def _refuse_misread_numbers(column: pd.Series, stray: np.ndarray, *, mostly_numbers: bool) -> None:
    cells = [str(cell).strip() for cell in column[stray].unique()]
    if not cells:
        return
    name, rows = column.name, describe_rows(column.index, stray)
    if all(DATE_LIKE.fullmatch(cell) for cell in cells):
        raise ValueError(_dates_message(column))
    if all(_COMMA_NUMBER.fullmatch(cell) for cell in cells):
        raise ValueError(
            f"{name!r} has numbers with commas ({describe_values(cells)}) in {rows}, "
            "which may be decimal commas "
            "or thousands separators. Read the file with pd.read_csv(..., decimal=',') or thousands=','."
        )
    if mostly_numbers:
        raise ValueError(
            f"{name!r} is mostly numbers, but has {describe_values(cells)} in {rows}, "
            "which would turn it into "
            f"a factor. Correct these cells, or write C({name}) if it is a factor."
        )


def _refuse_near_duplicates(
    column: pd.Series, codes: np.ndarray, texts: list[str], *, ignore_case: bool
) -> None:
    first: dict[str, int] = {}
    for code, text in enumerate(texts):
        key = " ".join(unicodedata.normalize("NFC", _INVISIBLE.sub("", text)).split())
        if ignore_case:
            key = unicodedata.normalize("NFKC", key).casefold().removesuffix(".")
        other = first.setdefault(key, code)
        if texts[other] != text and _trim(text) is not None and _trim(texts[other]) is not None:
            rarer = min(codes == code, codes == other, key=np.count_nonzero)
            escape = " If they are distinct, make the column a pandas Categorical." * ignore_case
            raise ValueError(
                f"{column.name!r} has the levels {texts[other]!a} and {text!a}, which differ only in case or "
                "spaces, a final dot or the encoding of a letter; the rarer is in "
                f"{describe_rows(column.index, rarer)}. Spell them alike.{escape}"
            )
