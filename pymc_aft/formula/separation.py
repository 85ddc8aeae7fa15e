"""Finding the groups of rows whose times the data bound on one side only, such as a level without events."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from pymc_aft.formula.evaluation import Evaluator, as_column
from pymc_aft.formula.namespace import Coded
from pymc_aft.formula.predictors import Predictors
from pymc_aft.formula.text.terms import RightSide
from pymc_aft.formula.times.response import Response
from pymc_aft.support.arrays import Floats, Integers


class Separation(NamedTuple):
    """A direction of the linear predictor along which the likelihood never falls."""

    label: str  # such as "stage = 4"
    eventless: bool  # Otherwise all its rows are left-censored.
    rows: Integers
    slopes: Floats  # how far each of those rows moves


def _factor_cells(
    side: RightSide, evaluator: Evaluator, frame: pd.DataFrame
) -> Iterator[tuple[str, Integers]]:
    """The rows at each level, or combination of levels, of the terms that hold factors alone."""
    factors = {}
    for node in side.variables:
        value = evaluator.evaluate(node, frame)
        if isinstance(value, Coded):
            factors[str(node)] = as_column(value.values, node, frame.index).array
        elif np.ndim(value) == 1 and value.dtype.kind not in "biufm":
            factors[str(node)] = as_column(value, node, frame.index).array
    table = pd.DataFrame(factors)
    for term in sorted(side.fixed, key=len):
        names = list(map(str, term))
        if names and set(names) <= set(factors):
            for levels, rows in table.groupby(names, observed=True).indices.items():
                values = levels if isinstance(levels, tuple) else (levels,)
                yield (
                    " and ".join(f"{name} = {value}" for name, value in zip(names, values, strict=True)),
                    rows,
                )


def _stratum_cells(predictors: Predictors) -> Iterator[tuple[str, Integers]]:
    if strata := predictors.strata:
        for position, level in enumerate(strata.levels):
            yield f"{strata} = {level}", np.flatnonzero(strata.index == position)


def _beyond_the_rest(
    predictors: Predictors, bounded: np.ndarray, counted: np.ndarray
) -> Iterator[tuple[str, Integers, Floats]]:
    """The columns in which all the `bounded` rows have the smallest value that counts, or all the largest."""
    for name, column in zip(predictors.names, predictors.matrix.T, strict=True):
        value = column[bounded.argmax()]
        if not (column[bounded] == value).all():
            continue
        differs = column != value
        if not differs.any():
            continue
        if (differs & counted).any():
            rows = np.flatnonzero(differs & counted)
            is_free = np.ptp(np.sign(column[rows] - value)) == 0
        else:  # It is an indicator of a level whose rows all weigh zero, or that level's slope.
            rows = np.flatnonzero(differs)
            is_free = value == 0 or np.ptp(column[rows]) == 0
        if is_free:
            relation = f"= {column[rows[0]]:g}" if np.ptp(column[rows]) == 0 else f"is not {value:g}"
            yield f"{name} {relation}", rows, np.abs(column[rows] - value)


def find_separations(
    side: RightSide, evaluator: Evaluator, frame: pd.DataFrame, predictors: Predictors, response: Response
) -> tuple[Separation, ...]:
    """A row of weight zero bounds nothing."""
    found: list[Separation] = []
    levels = (*_factor_cells(side, evaluator, frame), *_stratum_cells(predictors))
    cells = [(label, rows, np.ones(rows.size)) for label, rows in levels]
    counted = response.weights > 0
    for eventless, bounded in ((True, np.isfinite(response.upper)), (False, response.lower > response.entry)):
        bounded = counted & (bounded | (response.step > 0))
        if bounded.all() or not bounded.any():
            continue
        seen = set()
        for label, rows, slopes in (*cells, *_beyond_the_rest(predictors, bounded, counted)):
            key = (rows[counted[rows]] if counted[rows].any() else rows).tobytes()
            if key not in seen and not bounded[rows].any() and (eventless or counted[rows].any()):
                seen.add(key)
                found.append(Separation(label, eventless, rows, slopes))
    return tuple(found)
