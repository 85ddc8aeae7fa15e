"""Grouping factors as an index into their levels, never as a matrix of rows by groups."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pymc_aft.formula.encoding import Piece
from pymc_aft.formula.text.terms import Block


@dataclass(frozen=True, eq=False)
class Grouping:
    """One grouping factor with all its effects.

    Attributes
    ----------
    name
        The column, or "a:b" for an interaction or a nested level.
    levels
        The sorted levels that occur. For new rows, the fitted levels and then the unseen ones.
    index
        Each row's position in ``levels``, int64 (rows,).
    matrix
        What the effects multiply, float64 (rows, effects).
    terms
        The labels of the effects.
    blocks
        The runs of effects that are correlated with each other.
    columns
        The data columns that define the factor.
    """

    name: str
    levels: pd.Index
    index: np.ndarray
    matrix: np.ndarray
    terms: tuple[str, ...]
    blocks: tuple[tuple[int, ...], ...]
    columns: tuple[str, ...]


def correlated_runs(blocks: tuple[Block, ...], pieces: list[Piece]) -> tuple[tuple[int, ...], ...]:
    """Divide the columns of a factor's effects into the runs that are correlated."""
    runs: list[tuple[int, ...]] = []
    start = 0
    for block in blocks:
        stop = start + sum(len(piece.labels) for piece in pieces if piece.term in block.terms)
        run = tuple(range(start, stop))
        runs.extend([run] if block.correlated and run else [(column,) for column in run])
        start = stop
    return tuple(runs)


def factorise(frame: pd.DataFrame, columns: tuple[str, ...]) -> tuple[np.ndarray, pd.Index]:
    """Return each row's position among the sorted levels, and the levels."""
    index, labels = _distinct_labels(frame[columns[0]])
    for name in columns[1:]:
        inner, inner_labels = _distinct_labels(frame[name])
        count = len(inner_labels)
        index, pairs = pd.factorize(index * count + inner)
        labels = [f"{labels[pair // count]}:{inner_labels[pair % count]}" for pair in pairs.tolist()]
    if len({isinstance(label, str) for label in labels}) > 1:
        order = np.argsort([str(label) for label in labels])
        levels = pd.Index(labels, dtype=object)
    else:
        levels = pd.Index(labels)
        order = levels.argsort()
    if not levels.is_unique:
        raise ValueError(
            f"Different groups of {':'.join(columns)!r} are all written {levels[levels.duplicated()][0]!r}. "
            "Remove the ':' from their labels."
        )
    return np.argsort(order)[index].astype(np.int64), levels[order]


def locate(frame: pd.DataFrame, columns: tuple[str, ...], fitted: pd.Index) -> tuple[np.ndarray, pd.Index]:
    """Index new rows into the fitted levels followed by the unseen ones.

    Without the columns that define the factor, every row is a new group.
    """
    if any(name not in frame for name in columns):
        count = np.arange(len(frame), dtype=np.int64)
        numbered = fitted.dtype.kind in "if"
        unseen = pd.Index(fitted.max() + 1 + count if numbered else [f"<new {row}>" for row in count])
        return len(fitted) + count, fitted.append(unseen)
    index, levels = factorise(frame, columns)
    positions = fitted.get_indexer(levels).astype(np.int64)
    new = positions < 0
    positions[new] = len(fitted) + np.arange(new.sum())
    return positions[index], fitted.append(levels[new]) if new.any() else fitted


def _distinct_labels(column: pd.Series) -> tuple[np.ndarray, list[Any]]:
    """Factorise a column; 3.0 and 3 are the same group, and booleans count as 0 and 1."""
    codes, distinct = pd.factorize(column)
    return codes, [
        int(label) if isinstance(label, bool) or (isinstance(label, float) and _is_whole(label)) else label
        for label in distinct.tolist()
    ]


def _is_whole(number: float) -> bool:
    return number.is_integer() and abs(number) < 2**63
