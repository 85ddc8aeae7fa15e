"""The right-hand side as matrices, for the fitted rows and for new ones."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from pymc_aft.formula.cleaning import conform_column
from pymc_aft.formula.collinearity import refuse_collinear
from pymc_aft.formula.encoding import (
    Numeric,
    Piece,
    Variable,
    count_columns,
    fill_matrix,
    fit_variable,
    piece_labels,
    plan_columns,
    reference_levels,
)
from pymc_aft.formula.evaluation import Evaluator, require_column
from pymc_aft.formula.frames import as_frame
from pymc_aft.formula.gaps import Gaps, as_they_were, placeholders, require_plain
from pymc_aft.formula.groups import Grouping, correlated_runs, factorise, locate
from pymc_aft.formula.labels import warn_of_near_misses
from pymc_aft.formula.limits import MAX_VARYING, require_size
from pymc_aft.formula.strata import Strata
from pymc_aft.formula.term_calls import TermCall
from pymc_aft.formula.text.syntax import Node
from pymc_aft.formula.text.terms import RightSide, Term, require_few_effects
from pymc_aft.support.messages import describe_values, refuse_rows


@dataclass(frozen=True, eq=False)
class Predictors:
    """Covariates, offsets and groups of some rows.

    Attributes
    ----------
    matrix
        The covariates, not centred and without the intercept, float64 (rows, coefficients).
    names
        The labels of its columns.
    offset
        The sum of the ``offset()`` terms, float64 (rows,).
    intercept
        False if the formula has ``0 +`` or ``- 1``.
    groupings
        One for each grouping factor.
    index
        The user's row labels.
    columns
        The data columns that the covariates and offsets read.
    strata
        The factor in ``strata()``, if there is one.
    varying
        The positions of the covariates in ``tve()``.
    calls
        Those that stand for terms with parameters of their own, by their text.
    gaps
        The columns of ``mi()``, and where they are missing.
    factual
        Where there are gaps and a contrast has set a covariate, the same rows as they really were.
    curves
        By each term that is a basis of splines or polynomials, the positions of its columns.
    """

    matrix: np.ndarray
    names: tuple[str, ...]
    offset: np.ndarray
    intercept: bool
    groupings: tuple[Grouping, ...]
    index: pd.Index
    columns: tuple[str, ...]
    _recipe: _Recipe = field(repr=False)
    strata: Strata | None = None
    varying: tuple[int, ...] = ()
    calls: Mapping[str, TermCall] = field(default_factory=dict)
    gaps: Gaps | None = None
    factual: Predictors | None = None
    curves: Mapping[Term, range] = field(default_factory=dict)

    @property
    def varying_columns(self) -> list[str]:
        """The data columns that ``tve()`` reads."""
        return [name for term in self._recipe.side.varying for node in term for name in self.columns_of(node)]

    def columns_of(self, node: Node) -> list[str]:
        """The data columns that one of its expressions reads."""
        return self._recipe.evaluator.columns_of(node)

    @property
    def references(self) -> dict[str, Any]:
        """The reference level of each factor that is coded against one, by the factor's label."""
        recipe = self._recipe
        effects = [piece for pieces in recipe.effects.values() for piece in pieces]
        return reference_levels(recipe.fixed + effects, recipe.variables)

    def for_data(self, data: Any, *, need_groups: bool = False) -> Predictors:
        """Encode new rows with the fitted splines, scalings and factor levels.

        Each grouping's levels are the fitted ones followed by the unseen ones. If a factor's column is
        absent, every row is a new group of its own, or with ``need_groups`` it is an error.
        """
        recipe = self._recipe
        table = as_frame(data)
        frame = recipe.conform(table, need_groups)
        values = {node: recipe.evaluator.evaluate(node, frame) for node in recipe.side.variables}
        groups = {columns: locate(frame, columns, levels) for columns, levels in recipe.levels.items()}
        found = recipe.assemble(values, groups, frame.index, self.strata and self.strata.for_data(frame))
        for name, labels in recipe.labels.items():
            warn_of_near_misses(name, frame[name].unique().tolist(), labels, "It counts as another value.")
        for grouping in found.groupings if need_groups else ():
            fitted = recipe.levels[grouping.columns].tolist()
            unseen = grouping.levels[len(fitted) :].tolist()
            warn_of_near_misses(grouping.name, unseen, fitted, "It is taken for a new cluster.")
        if found.gaps and found.gaps.is_missing.any() and (real := as_they_were(table)) is not None:
            return replace(found, factual=self.for_data(real))
        return found

    def with_levels_of(self, other: Predictors) -> Predictors:
        """With the groups of `other`, from `for_data`, among its fitted ones."""
        pairs = zip(self.groupings, other.groupings, strict=True)
        groupings = tuple(replace(own, levels=theirs.levels) for own, theirs in pairs)
        recipe = replace(self._recipe, levels={each.columns: each.levels for each in groupings})
        return replace(self, groupings=groupings, _recipe=recipe)

    def refuse_collinear(self, rows: Any = slice(None)) -> None:
        """Raise unless these rows tell every coefficient from the others."""
        refuse_collinear(self.matrix[rows], self.names, intercept=self.intercept)
        if self.strata:
            self.strata.refuse_collinear(self.matrix[rows], self.names, rows)


@dataclass(frozen=True, eq=False)
class _Recipe:
    """What the fitted rows determined. It holds nothing with one entry a row."""

    side: RightSide
    evaluator: Evaluator
    dtypes: dict[str, Any]
    variables: dict[Node, Variable]
    fixed: list[Piece]
    effects: dict[tuple[str, ...], list[Piece]]
    levels: dict[tuple[str, ...], pd.Index]
    labels: dict[str, list[Any]]  # of the covariates that hold text
    placeholders: dict[Node, float]

    def conform(self, data: pd.DataFrame, need_groups: bool) -> pd.DataFrame:
        if len(data) == 0:
            raise ValueError("The new data have no rows.")
        frame = pd.DataFrame(index=data.index)
        for name, dtype in self.dtypes.items():
            covariate = name in self.evaluator.columns
            if not covariate and name not in (*data.columns, *self.side.strata):
                if need_groups:
                    raise ValueError(
                        f"The new data need the column {name!r} to say which fitted group each row is in. "
                        "Add it, or predict for a new group."
                    )
                continue
            require_column(name, data.columns)
            labels = not covariate or name in self.evaluator.label_columns
            frame[name] = conform_column(data[name], dtype, labels=labels)
            is_missing = frame[name].isna() & (name not in self.evaluator.optional_columns)
            refuse_rows(frame.index, is_missing, f"{name!r} is missing", "Fill it in, or leave them out.")
        return frame

    def assemble(
        self,
        values: dict[Node, Any],
        groups: dict[tuple[str, ...], tuple[np.ndarray, pd.Index]],
        index: pd.Index,
        strata: Strata | None,
    ) -> Predictors:
        rows, names = len(index), piece_labels(self.fixed)
        imputed = sorted(self.placeholders, key=lambda node: names.index(str(node)))
        gaps = None
        if imputed:
            is_missing = np.column_stack([values[node].isna() for node in imputed])
            gaps = Gaps(tuple(names.index(str(node)) for node in imputed), is_missing)
            values = values | {node: values[node].fillna(each) for node, each in self.placeholders.items()}
        read = {node: variable.read(values[node], index) for node, variable in self.variables.items()}
        offset = np.zeros(rows)
        for node in self.side.offsets:
            offset += Numeric(node, 1).read(values[node], index)[:, 0]
        groupings = tuple(
            Grouping(
                name=":".join(columns),
                levels=groups[columns][1],
                index=groups[columns][0],
                matrix=fill_matrix(pieces, read, rows),
                terms=piece_labels(pieces),
                blocks=correlated_runs(self.side.groups[columns], pieces),
                columns=columns,
            )
            for columns, pieces in self.effects.items()
        )
        varying = set(map(frozenset, self.side.varying))
        terms = [frozenset(piece.term) for piece in self.fixed for _ in piece.labels]
        return Predictors(
            matrix=fill_matrix(self.fixed, read, rows),
            names=names,
            offset=offset,
            intercept=() in self.side.fixed,
            groupings=groupings,
            index=index,
            columns=self.evaluator.columns,
            strata=strata,
            varying=tuple(column for column, term in enumerate(terms) if term in varying),
            calls={str(node): TermCall.of(node, values, index) for node in self.side.calls},
            gaps=gaps,
            curves=self._curves(),
            _recipe=self,
        )

    def _curves(self) -> dict[Term, range]:
        ends = np.cumsum([0, *(len(piece.labels) for piece in self.fixed)]).tolist()
        return {
            piece.term: range(*ends[number : number + 2])
            for number, piece in enumerate(self.fixed)
            if any(map(self.evaluator.has_basis, piece.term))
        }


def fit_predictors(side: RightSide, evaluator: Evaluator, frame: pd.DataFrame) -> Predictors:
    """Learn the transforms and levels from cleaned, complete rows, and encode those rows.

    The rows count as the evaluator is `weighing` them.
    """
    require_size(len(frame), len(side.variables), "these variables")
    require_plain(side, evaluator)
    widths = evaluator.curve_widths(frame)
    # A term's arguments may be constants of any shape.
    values = {node: evaluator.evaluate(node, frame) for node in side.arguments}
    plain = [node for node in side.variables if node not in widths and node not in values]
    values |= {node: _fitted_value(node, evaluator, frame) for node in plain}
    variables = {
        node: Numeric(node, widths[node])
        if node in widths
        else fit_variable(node, values[node], frame.index, evaluator.weights)
        for node in dict.fromkeys(node for term in side.fixed for node in term)
    }
    effects = {
        columns: tuple(term for block in blocks for term in block.terms)
        for columns, blocks in side.groups.items()
    }
    _require_small(side.fixed, effects, variables, len(frame))
    values |= {node: _fitted_value(node, evaluator, frame) for node in side.variables if node in widths}
    groups = {columns: factorise(frame, columns) for columns in side.groups}
    recipe = _Recipe(
        side=side,
        evaluator=evaluator,
        dtypes={name: frame[name].dtype for name in (*evaluator.columns, *side.group_columns)},
        variables=variables,
        fixed=[piece for piece in plan_columns(side.fixed, variables) if piece.term],
        effects={columns: plan_columns(terms, variables) for columns, terms in effects.items()},
        levels={columns: levels for columns, (_, levels) in groups.items()},
        labels={
            name: frame[name].unique().tolist() for name in evaluator.columns if frame[name].dtype.kind == "O"
        },
        placeholders=placeholders(evaluator, values),
    )
    names = pd.Index(["Intercept", *piece_labels(recipe.fixed)])
    if not names.is_unique:
        raise ValueError(
            f"Two coefficients would be named {describe_values(names[names.duplicated()])}. "
            "Rename the column."
        )
    predictors = recipe.assemble(values, groups, frame.index, Strata.of(frame, side.strata))
    predictors.refuse_collinear()
    if len(predictors.varying) > MAX_VARYING:
        raise ValueError(
            f"tve() holds {len(predictors.varying)} columns, and the limit is {MAX_VARYING}. Use fewer."
        )
    return predictors


def _fitted_value(node: Node, evaluator: Evaluator, frame: pd.DataFrame) -> Any:
    value = evaluator.evaluate(node, frame)
    if np.ndim(value) > 0 and not evaluator.columns_of(node):
        raise ValueError(
            f"{str(node)!r} reads no column, so it cannot be computed for new rows. Add it to the data."
        )
    return value


def _require_small(
    fixed: tuple[Term, ...],
    effects: dict[tuple[str, ...], tuple[Term, ...]],
    variables: dict[Node, Variable],
    rows: int,
) -> None:
    total = count_columns(fixed, variables, rows)
    for columns, terms in effects.items():
        count = count_columns(terms, variables, rows)
        require_few_effects(columns, count)
        total += count
    require_size(rows, total, "its group terms")
