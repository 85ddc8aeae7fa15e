"""The factor whose levels each have a baseline of their own."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from pymc_aft.formula.collinearity import refuse_collinear
from pymc_aft.formula.groups import factorise, locate
from pymc_aft.formula.labels import spelling_hint
from pymc_aft.formula.limits import MAX_STRATA
from pymc_aft.support.arrays import Floats, Integers
from pymc_aft.support.messages import describe_values, refuse_rows


@dataclass(frozen=True, eq=False)
class Strata:
    columns: tuple[str, ...]
    levels: pd.Index
    index: Integers  # each row's position in `levels`

    @classmethod
    def of(cls, frame: pd.DataFrame, columns: tuple[str, ...]) -> "Strata | None":
        if not columns:
            return None
        index, levels = factorise(frame, columns)
        strata = cls(columns, levels, index)
        if len(levels) > MAX_STRATA:
            raise ValueError(
                f"{strata} has {len(levels):,} levels, and the limit is {MAX_STRATA}. Merge levels, or give "
                f"each a proportional effect with (1 | {':'.join(columns)})."
            )
        return strata

    def __str__(self) -> str:
        return f"strata({', '.join(self.columns)})"

    def for_data(self, frame: pd.DataFrame) -> "Strata":
        index, levels = locate(frame, self.columns, self.levels)
        hint = spelling_hint(levels.tolist(), self.levels.tolist())
        remedy = f"Only {describe_values(self.levels, limit=10)} have a baseline.{hint}"
        refuse_rows(frame.index, index >= len(self.levels), f"{self} has a level that was not fitted", remedy)
        return replace(self, index=index)

    def refuse_collinear(self, matrix: Floats, names: tuple[str, ...], rows: Any = slice(None)) -> None:
        """A baseline takes up whatever is constant within its stratum. `matrix` holds only these `rows`."""
        indicators = self.index[rows, None] == np.arange(1, len(self.levels))
        labels = tuple(f"{self}[{level}]" for level in self.levels[1:])
        if names:
            refuse_collinear(np.column_stack([indicators, matrix]), (*labels, *names), intercept=True)
