"""The columns of `mi()`, whose missing values stand in the matrix at the mean of the fitted ones."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pymc_aft.formula import weighted
from pymc_aft.formula.evaluation import Evaluator
from pymc_aft.formula.text.syntax import Node, walk
from pymc_aft.formula.text.terms import RightSide
from pymc_aft.support.messages import warn_user

# A column under this prefix holds a covariate as it really was, beside the value that a contrast gives it.
FACTUAL = "\0factual "
REMEDIES = "mi({name}) imputes a number inside the model, and aft.fit_imputed takes frames imputed elsewhere."


class Gaps(NamedTuple):
    columns: tuple[int, ...]  # their positions in the matrix
    is_missing: np.ndarray  # (rows, those columns)


def require_plain(side: RightSide, evaluator: Evaluator) -> None:
    """Each call of `mi` must be a fixed term by itself."""
    slopes = [term for blocks in side.groups.values() for block in blocks for term in block.terms]
    products = [*(term for term in side.fixed if len(term) > 1), *side.varying, *slopes]
    elsewhere = [*(node for term in products for node in term), *side.offsets, *side.arguments]
    elsewhere += [inner for node in side.variables for inner in walk(node) if inner is not node]
    for node in evaluator.imputed:
        if node in elsewhere:
            raise ValueError(
                f"{node} must be a term by itself, and no part of an interaction, a group term or another "
                "function. A transform goes inside it, as in mi(log(x)). For the rest, impute several frames "
                "elsewhere and fit them with aft.fit_imputed."
            )


def placeholders(evaluator: Evaluator, values: Mapping[Node, Any]) -> dict[Node, float]:
    """From the fitted rows' values."""
    found: dict[Node, float] = {}
    for node in evaluator.imputed:
        seen = values[node] if evaluator.weights is None else values[node][evaluator.weights > 0]
        if seen.nunique() < 2:
            raise ValueError(f"{node} has fewer than two different values that are not missing. Remove it.")
        if seen.nunique() == 2 and seen.hasnans:
            warn_user(
                f"{node} has only two values, but its missing ones are drawn from a normal distribution. For "
                "a yes or no, impute several frames elsewhere and fit them with aft.fit_imputed."
            )
        found[node] = float(weighted.mean(values[node], evaluator.weights))
    return found


def with_value(frame: pd.DataFrame, name: str, value: Any) -> pd.DataFrame:
    """The rows with one covariate set. What they say of their missing values stays as it was."""
    kept = {FACTUAL + name: frame[name]} if name in frame.columns and FACTUAL + name not in frame else {}
    return frame.assign(**kept | {name: value})


def as_they_were(frame: pd.DataFrame) -> pd.DataFrame | None:
    """Rows from `with_value` before it; None for any others."""
    names = [name for name in frame.columns if isinstance(name, str) and name.startswith(FACTUAL)]
    real = {name.removeprefix(FACTUAL): frame[name] for name in names}
    return frame.drop(columns=names).assign(**real) if names else None
