"""The column that says how many times each row counts."""

import numpy as np
import pandas as pd

from pymc_aft.formula.cleaning import clean_numbers
from pymc_aft.support.arrays import Floats
from pymc_aft.support.messages import refuse_rows


def read_weights(frame: pd.DataFrame, name: str) -> Floats:
    """With NaN for a missing one."""
    column = clean_numbers(frame[name])
    if column.dtype.kind == "m":
        raise ValueError(f"The weights {name!r} are durations. Give numbers: how many times each row counts.")
    return column.to_numpy(np.float64, na_value=np.nan, copy=True)


def checked_weights(frame: pd.DataFrame, name: str) -> Floats:
    weights = read_weights(frame, name)
    remedy = "A weight is the number of times that its row counts: correct it, or remove the row."
    for fault, mask in (
        ("missing", np.isnan(weights)),
        ("negative", weights < 0),
        ("infinite", weights == np.inf),
    ):
        refuse_rows(frame.index, mask, f"The weight {name!r} is {fault}", remedy)
    if not weights.any():
        raise ValueError(f"Every weight in {name!r} is zero, so no row counts. Give some a positive weight.")
    return weights
