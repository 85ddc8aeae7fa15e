"""Resolving formulas against a table's columns, and reading the columns that they use."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pymc_aft.formula.cleaning import clean_column
from pymc_aft.formula.evaluation import Evaluator, require_column
from pymc_aft.formula.frames import plain_frame
from pymc_aft.formula.information import (
    refuse_collinear_where_counted,
)
from pymc_aft.formula.predictors import Predictors, fit_predictors
from pymc_aft.formula.separation import Separation, find_separations
from pymc_aft.formula.text.syntax import Node, parse_formula
from pymc_aft.formula.text.terms import expand_right_side
from pymc_aft.formula.times.response import (
    Response,
)
from pymc_aft.formula.times.surv import Bounds, Surv
from pymc_aft.formula.times.weights import read_weights
from pymc_aft.support.arrays import Floats
from pymc_aft.support.messages import describe_rows, warn_user


class RightHandSide:
    """A right-hand side, with its names resolved against the columns."""

    def __init__(self, tree: Node, available: pd.Index, extra: Mapping[str, Any]) -> None:
        self.side = expand_right_side(tree, extra)
        self.evaluator = Evaluator(self.side.variables, available, extra, self.side.labels)
        self.columns = tuple(dict.fromkeys((*self.evaluator.columns, *self.side.group_columns)))
        self.optional_columns = self.evaluator.optional_columns - set(self.side.group_columns)
        for name in self.columns:
            require_column(name, available)

    def fit(
        self, frame: pd.DataFrame, response: Response, shares: Floats | None
    ) -> tuple[Predictors, tuple[Separation, ...]]:
        """`shares` say how many times each row counts in what the transforms learn; None for once."""
        with self.evaluator.weighing(shares):
            predictors = fit_predictors(self.side, self.evaluator, frame)
            separations = find_separations(self.side, self.evaluator, frame, predictors, response)
        if shares is not None:
            refuse_collinear_where_counted(predictors, response.weights, separations)
        return predictors, separations


class WholeFormula(RightHandSide):
    """The same with its response."""

    def __init__(
        self, text: str, entry: str | None, limit: str | None, available: pd.Index, extra: Mapping[str, Any]
    ) -> None:
        left, right = parse_formula(text)
        self.surv = Surv(left, entry, available, extra, limit)
        for name in self.surv.evaluator.columns:
            require_column(name, available)
        super().__init__(right, available, extra)


def read_columns(
    formulas: list[WholeFormula],
    sides: list[RightHandSide],
    weights: str | None,
    further: Sequence[str],
    table: pd.DataFrame,
) -> tuple[pd.DataFrame, list[Bounds], dict[str, np.ndarray]]:
    """Return the cleaned table, each formula's bounds, and the incomplete rows by their cause.

    `further` are columns that something else reads.
    """
    cleaned = {name: part.surv.clean(table[name]) for part in formulas for name in part.surv.columns}
    measured = {
        name for part in sides for name in part.evaluator.columns if name not in part.evaluator.label_columns
    }
    needed = dict.fromkeys(name for part in sides for name in part.columns)
    for name in needed:
        cleaned[name] = clean_column(cleaned.get(name, table[name]), labels=name not in measured)
    frame = plain_frame(table, cleaned)
    bounds = [part.surv.read(frame) for part in formulas]
    missing = {problem: mask for read in bounds for problem, mask in read.missing.items()}
    required = (name for part in sides for name in part.columns if name not in part.optional_columns)
    needed = dict.fromkeys(required)
    needed |= dict.fromkeys(name for name in further if name in frame.columns)
    missing.update({f"{name!r} is missing": frame[name].isna().to_numpy() for name in needed})
    if weights is not None:
        missing[f"The weight {weights!r} is missing"] = np.isnan(read_weights(frame, weights))
    return frame, bounds, {problem: mask for problem, mask in missing.items() if mask.any()}


def complete_rows(missing: dict[str, np.ndarray], index: pd.Index) -> np.ndarray:
    dropped = np.logical_or.reduce(list(missing.values()))
    causes = " ".join(f"{problem} in {describe_rows(index, mask)}." for problem, mask in missing.items())
    if dropped.all():
        raise ValueError(f"No rows are left after dropping the incomplete ones. {causes}")
    warn_user(f"Dropped {dropped.sum()} of {len(index)} rows. {causes}")
    return np.flatnonzero(~dropped).astype(np.int64)
