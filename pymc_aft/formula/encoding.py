"""From terms to the columns of a design matrix, with ``formulae``'s contrasts and labels."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations, product
from math import prod
from typing import Any

import numpy as np
import pandas as pd
from formulae.categorical import Encoding, Treatment

from pymc_aft.formula import weighted
from pymc_aft.formula.evaluation import as_column
from pymc_aft.formula.frames import plain_column
from pymc_aft.formula.labels import spelling_hint, warn_of_units
from pymc_aft.formula.limits import MAX_FACTORS, MAX_LEVELS, require_size
from pymc_aft.formula.namespace import Coded
from pymc_aft.formula.text.syntax import Node
from pymc_aft.formula.text.terms import Term, term_label
from pymc_aft.support.arrays import Floats
from pymc_aft.support.messages import describe_values, refuse_rows, shorten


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
        hint = spelling_hint(distinct.tolist(), self.levels)
        remedy = f"Its levels are {describe_values(self.levels, limit=10)}.{hint}"
        refuse_rows(index, codes < 0, problem, remedy)
        return codes


Variable = Numeric | Factor


@dataclass(frozen=True)
class Piece:
    """Columns that are products of variables; a factor comes with its contrasts."""

    term: Term
    parts: tuple[tuple[Node, np.ndarray | None], ...]
    labels: tuple[str, ...]


def fit_variable(node: Node, value: Any, index: pd.Index, weights: Floats | None = None) -> Variable:
    """Decide from the fitted rows whether a value is numeric or a factor, and with which levels."""
    if not isinstance(value, Coded):
        if np.ndim(value) == 2:
            return Numeric(node, np.shape(value)[1])
        value = plain_column(as_column(value, node, index))
        if value.dtype.kind in "bifm":
            return Numeric(node, 1)
        if not isinstance(value.dtype, pd.CategoricalDtype):
            warn_of_units(str(node), value.unique().tolist())
        value = Coded(value, Treatment(), None)
    column = plain_column(as_column(value.values, node, index))
    refuse_rows(index, column.isna(), f"{str(node)!r} is missing", "Give every row a level.")
    ordered = isinstance(column.dtype, pd.CategoricalDtype) and column.dtype.ordered
    levels = column.cat.categories.tolist() if ordered else sorted(column.unique().tolist())
    if len(levels) > MAX_LEVELS:
        raise ValueError(
            f"The factor {str(node)!r} has {len(levels)} levels, too many for a coefficient each "
            f"(the limit is {MAX_LEVELS:,}). "
            f"If it names clusters, write (1 | {node})."
        )
    if value.levels is None and isinstance(value.contrast, Treatment):
        levels = weighted.counted_first(levels, column, weights)
    if value.levels is not None:
        present = set(levels)
        if absent := [level for level in value.levels if level not in present]:
            raise ValueError(
                f"No row has the level {describe_values(absent)} of {node}. Remove it from levels=."
            )
        levels = value.levels
    return Factor(node, levels, value.contrast)


def count_columns(terms: tuple[Term, ...], variables: dict[Node, Variable], rows: int) -> int:
    """Count the columns that ``plan_columns`` would give, and refuse too many without forming any."""
    sizes = {
        node: each.width if isinstance(each, Numeric) else len(each.levels)
        for node, each in variables.items()
    }
    for term in terms:
        if sum(isinstance(variables[node], Factor) for node in term) > MAX_FACTORS:
            raise ValueError(
                f"{shorten(term_label(term))} is past the limit of {MAX_FACTORS} factors in one interaction. "
                "Use fewer."
            )
        require_size(rows, prod(sizes[node] for node in term), shorten(term_label(term)))
    count = 0
    for term, margins in _new_margins(terms, variables):
        width = prod(sizes[node] for node in term if isinstance(variables[node], Numeric))
        count += width * sum(prod(max(sizes[node] - 1, 1) for node in margin) for margin in margins)
        require_size(rows, count, shorten(term_label(term)))
    return count


def _new_margins(
    terms: tuple[Term, ...], variables: dict[Node, Variable]
) -> Iterator[tuple[Term, list[Term]]]:
    """Yield each term with the subsets of its factors that no earlier term spans.

    Only terms with the same numeric variables can overlap. Among them the lower orders choose first,
    so the result does not depend on the order in which the terms are written.
    """
    spanned: dict[frozenset[Node], set[frozenset[Node]]] = {}
    for term in sorted(terms, key=len):
        factors = [node for node in term if isinstance(variables[node], Factor)]
        taken = spanned.setdefault(frozenset(term).difference(factors), set())
        subsets = (subset for size in range(len(factors) + 1) for subset in combinations(factors, size))
        margins = [subset for subset in subsets if frozenset(subset) not in taken]
        taken.update(map(frozenset, margins))
        yield term, margins


def _codings(margins: list[Term]) -> list[dict[Node, bool]]:
    """Merge each margin into the next that has one more factor, which is then coded in full (True)."""
    parts = [frozenset((node, False) for node in margin) for margin in margins]
    at = 0
    while at < len(parts):
        short = parts[at]
        later = range(at + 1, len(parts))
        into = next((to for to in later if len(parts[to]) == len(short) + 1 and short < parts[to]), None)
        if into is None:
            at += 1
            continue
        ((node, _),) = parts[into] - short
        parts[into] = short | {(node, True)}
        del parts[at]
        at = 0
    return [dict(part) for part in parts]


def plan_columns(terms: tuple[Term, ...], variables: dict[Node, Variable]) -> list[Piece]:
    """Code each factor so that the terms span what they should and nothing twice."""
    codings = {term: _codings(margins) for term, margins in _new_margins(terms, variables)}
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
                elif node in coding:
                    contrasts, names = variable.coding(full=coding[node])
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
