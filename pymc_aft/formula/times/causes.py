"""The column that says which of several competing events each row had."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pymc_aft.formula.cleaning import clean_column
from pymc_aft.formula.groups import factorise
from pymc_aft.formula.reading import WholeFormula, read_columns
from pymc_aft.formula.text.parameters import EVENT, ONSET, PARAMETERS
from pymc_aft.support.arrays import Integers
from pymc_aft.support.messages import describe_values, refuse_rows

FREE = "free"  # the state before any event
UNKNOWN = -1  # the code of a row without a cause
MOST_CAUSES = 20


def _labelled(column: pd.Series) -> tuple[Integers, list[Any]]:
    """Each row's position among the labels, which are sorted."""
    column = clean_column(column, labels=True)
    codes, is_known = np.full(len(column), UNKNOWN), column.notna().to_numpy()
    codes[is_known], levels = factorise(column[is_known].to_frame("cause"), ("cause",))
    return codes, levels.tolist()


def find_causes(main: str, table: pd.DataFrame, column: str, extra: Mapping[str, Any]) -> tuple[Any, ...]:
    """The labels of the rows that have an event in this formula's response."""
    _, (bounds,), _ = read_columns(
        [WholeFormula(main, None, None, table.columns, extra)], [], None, (), table
    )
    codes, labels = _labelled(table[column])
    found = np.unique(codes[np.isfinite(bounds.upper) & (codes != UNKNOWN)])
    if not found.size:
        raise ValueError(
            f"No event has a cause in {column!r}. Label them, name the possible ones with causes=[...], "
            "or leave out cause=."
        )
    return tuple(labels[code] for code in found)


def checked_causes(causes: Any, column: str) -> tuple[Any, ...]:
    if isinstance(causes, str) or np.ndim(causes) != 1 or not len(causes):
        raise TypeError(f"causes must be a list of the labels in {column!r}, not {causes!r}.")
    labels = tuple(each.item() if isinstance(each, np.generic) else each for each in causes)
    if len(labels) > MOST_CAUSES:
        raise ValueError(
            f"{column!r} has {len(labels)} causes, and the limit is {MOST_CAUSES}. Merge the rare ones."
        )
    if len({FREE, *map(str, labels)}) <= len(labels):
        raise ValueError(
            f"The causes {describe_values(labels)} must differ from each other and from {FREE!r}, which is "
            "the state before any event. Rename one."
        )
    return labels


def part_names(causes: Sequence[Any]) -> list[str]:
    """Each label as a name that a formula can hold, and that gives no two variables the same name."""
    names: list[str] = []
    for cause in causes:
        stem = re.sub(r"[\W_]+", "_", unicodedata.normalize("NFKC", str(cause))).strip("_")[:60]
        if not stem.isidentifier() or stem in (EVENT, ONSET):
            stem = "_".join(filter(None, ["cause", stem if f"_{stem}".isidentifier() else ""]))
        if stem.rpartition("_")[2] in (*PARAMETERS, "tve", "typical", "centred") and "_" in stem:
            stem += "_cause"  # Or else "a_cure" would have the beta of the cure of "a".
        name, number = stem, 1
        while name in names:
            number += 1
            name = f"{stem}_{number}"
        names.append(name)
    return names


def cause_codes(column: pd.Series, causes: Sequence[Any], has_event: np.ndarray) -> Integers:
    """Each event's position among the causes. A right-censored row has none.

    Its cell may be blank, hold a label of its own such as "censored", or be filled like all the others'.
    """
    codes, labels = _labelled(column)
    places = {str(cause): place for place, cause in enumerate(causes)}
    found = np.array([*(places.get(str(label), UNKNOWN) for label in labels), UNKNOWN])[codes]
    refuse_rows(
        column.index,
        has_event & (codes != UNKNOWN) & (found == UNKNOWN),
        f"{column.name!r} is none of the causes {describe_values(causes, MOST_CAUSES)}",
        "Add that label to causes=, or leave the cell blank if the cause is unknown.",
    )
    is_named = ~has_event & (found != UNKNOWN)
    if not 1 < is_named.sum() == np.sum(~has_event):
        refuse_rows(
            column.index,
            is_named,
            f"{column.name!r} gives a cause without an event",
            "Give the event its time or upper bound. If there was none, leave the cause blank.",
        )
    return np.where(has_event, found, UNKNOWN)
