"""From terms to the columns of a design matrix, with ``formulae``'s contrasts and labels."""

from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from formulae.categorical import Encoding, Treatment
from formulae.contrasts import pick_contrasts

from pymc_aft.formula.evaluation import as_column
from pymc_aft.formula.frames import plain_column
from pymc_aft.formula.namespace import Coded
from pymc_aft.formula.syntax import Node
from pymc_aft.formula.terms import Term
from pymc_aft.support.messages import describe_values, refuse_rows

_MAX_LEVELS = 2000


@dataclass(frozen=True)
class Numeric:
    """A variable with ``width`` columns of numbers."""

    node: Node
    width: int

    def labels(self) -> list[str]:
        return [str(self.node)] if self.width == 1 else [f"{self.node}[{at}]" for at in range(self.width)]

    def read(self, value: Any, index: pd.Index) -> np.ndarray:
        """Return finite numbers, shape (rows, width)."""
        if np.ndim(value) != 2:
            value = plain_column(as_column(value, self.node, index))
            if value.dtype.kind == "m":
                raise ValueError(
                    f"{str(self.node)!r} holds durations, so its coefficient would have no stated unit. "
                    "Convert it to a number first, as in column / pd.Timedelta(days=1)."
                )
            if value.dtype.kind not in "bif":
                raise ValueError(f"{str(self.node)!r} must be numeric, but has {describe_values(value)}.")
            value = value.to_numpy(np.float64, na_value=np.nan)[:, None]
        numbers = np.asarray(value, dtype=np.float64)
        if numbers.shape != (len(index), self.width):
            raise ValueError(f"{self.node} must have shape {(len(index), self.width)}, not {numbers.shape}.")
        remedy = "Correct the values, or use a transform that is defined for them."
        refuse_rows(index, ~np.isfinite(numbers).all(axis=1), f"{str(self.node)!r} is not finite", remedy)
        return numbers


@dataclass(frozen=True)
class Factor:
    """A variable with fitted levels."""

    node: Node
    levels: list[Any]
    contrast: Encoding

    def coding(self, full: bool) -> tuple[np.ndarray, list[str]]:
        """Return the (levels, columns) contrasts and their labels; ``full`` ones span the intercept."""
        if not full and len(self.levels) == 1:
            raise ValueError(
                f"{str(self.node)!r} is constant: its only level is {self.levels[0]!r}. "
                "Remove it from the formula."
            )
        code = self.contrast.code_with_intercept if full else self.contrast.code_without_intercept
        try:
            contrasts = code(self.levels)
        except ValueError as error:
            raise ValueError(
                f"The reference level of {self.node} is not among {describe_values(self.levels, limit=10)}."
            ) from error
        return contrasts.matrix.astype(np.float64), [f"{self.node}[{label}]" for label in contrasts.labels]

    def read(self, value: Any, index: pd.Index) -> np.ndarray:
        """Return each row's position among the levels."""
        column = as_column(value.values if isinstance(value, Coded) else value, self.node, index)
        codes, distinct = pd.factorize(column, use_na_sentinel=False)
        positions = {level: position for position, level in enumerate(self.levels)}
        codes = np.array([positions.get(level, -1) for level in distinct.tolist()])[codes]
        problem = f"{str(self.node)!r} has the unknown level {describe_values(column[codes < 0])}"
        refuse_rows(index, codes < 0, problem, f"Its levels are {describe_values(self.levels, limit=10)}.")
        return codes


Variable = Numeric | Factor


@dataclass(frozen=True)
class Piece:
    """Columns that are products of variables; a factor comes with its contrasts."""

    term: Term
    parts: tuple[tuple[Node, np.ndarray | None], ...]
    labels: tuple[str, ...]


def fit_variable(node: Node, value: Any, index: pd.Index) -> Variable:
    """Decide from the fitted rows whether a value is numeric or a factor, and with which levels."""
    if not isinstance(value, Coded):
        if np.ndim(value) == 2:
            return Numeric(node, np.shape(value)[1])
        value = plain_column(as_column(value, node, index))
        if value.dtype.kind in "bifm":
            return Numeric(node, 1)
        value = Coded(value, Treatment(), None)
    column = plain_column(as_column(value.values, node, index))
    refuse_rows(index, column.isna(), f"{str(node)!r} is missing", "Give every row a level.")
    ordered = isinstance(column.dtype, pd.CategoricalDtype) and column.dtype.ordered
    levels = column.cat.categories.tolist() if ordered else sorted(column.unique().tolist())
    if len(levels) > _MAX_LEVELS:
        raise ValueError(
            f"The factor {str(node)!r} has {len(levels)} levels, too many for a coefficient each. "
            f"If it names clusters, write (1 | {node})."
        )
    if value.levels is not None:
        if absent := [level for level in value.levels if level not in levels]:
            raise ValueError(
                f"No row has the level {describe_values(absent)} of {node}. Remove it from levels=."
            )
        levels = list(dict.fromkeys(value.levels))
    return Factor(node, levels, value.contrast)


def plan_columns(terms: tuple[Term, ...], variables: dict[Node, Variable]) -> list[Piece]:
    """Code each factor so that the terms span what they should and nothing twice.

    Only terms with the same numeric variables can overlap. Among them the lower orders choose first,
    so the result does not depend on the order in which the terms are written.
    """
    keys = {node: str(position) for position, node in enumerate(variables)}
    rivals: dict[frozenset[Node], dict[Term, list[str]]] = {}
    for term in sorted(terms, key=len):
        numeric = frozenset(node for node in term if isinstance(variables[node], Numeric))
        rivals.setdefault(numeric, {})[term] = [keys[node] for node in term if node not in numeric]
    codings = {term: coding for group in rivals.values() for term, coding in pick_contrasts(group).items()}
    pieces = []
    for term in terms:
        for coding in codings[term]:
            parts: list[tuple[Node, np.ndarray | None]] = []
            labels = []
            for node in term:
                variable = variables[node]
                if isinstance(variable, Numeric):
                    parts.append((node, None))
                    labels.append(variable.labels())
                elif keys[node] in coding:
                    contrasts, names = variable.coding(full=coding[keys[node]])
                    parts.append((node, contrasts))
                    labels.append(names)
            names = [":".join(combination) or "Intercept" for combination in product(*labels)]
            pieces.append(Piece(term, tuple(parts), tuple(names)))
    return pieces


def piece_labels(pieces: list[Piece]) -> tuple[str, ...]:
    return tuple(label for piece in pieces for label in piece.labels)


def reference_levels(pieces: list[Piece], variables: dict[Node, Variable]) -> dict[str, Any]:
    """Return, for each factor that has one, the level that its contrasts code as all zeros."""
    return {
        str(node): variable.levels[position]
        for piece in pieces
        for node, contrasts in piece.parts
        if contrasts is not None and isinstance(variable := variables[node], Factor)
        for position in np.flatnonzero(~contrasts.any(axis=1))
    }


def fill_matrix(pieces: list[Piece], values: dict[Node, np.ndarray], rows: int) -> np.ndarray:
    """Multiply out the pieces, given what each variable's ``read`` returned."""
    matrix = np.empty((rows, len(piece_labels(pieces))))
    start = 0
    for piece in pieces:
        block = np.ones((rows, 1))
        for node, contrasts in piece.parts:
            columns = values[node] if contrasts is None else contrasts[values[node]]
            block = (block[:, :, None] * columns[:, None, :]).reshape(rows, -1)
        matrix[:, start : start + block.shape[1]] = block
        start += block.shape[1]
    return matrix
