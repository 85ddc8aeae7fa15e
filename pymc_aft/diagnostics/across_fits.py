"""One answer from each of several fits, as columns of a table."""

from collections.abc import Callable, Mapping
from typing import Any

import pandas as pd
import xarray as xr

from pymc_aft.posterior.summary import scalars
from pymc_aft.support.arguments import interval_ends

Answer = Callable[[Any, Any], Any]  # of a model and its fit
_MOST = 50  # quantities in one answer
_ENDS = {"mean": "", "estimate": "", "lower": "_lower", "upper": "_upper", "se": "_se"}


def _as_table(name: str, found: Any, prob: float) -> pd.DataFrame:
    """A row for each quantity."""
    if isinstance(found, xr.DataArray) and {"chain", "draw"} <= set(found.dims):
        if (count := found.size // (found.sizes["chain"] * found.sizes["draw"])) > _MOST:
            raise ValueError(
                f"The answer {name!r} has {count:,} quantities, and the limit is {_MOST}. Pass one row as "
                "data or average=True, and a few times."
            )
        draws = pd.DataFrame({label[1:-1]: each.ravel() for label, each in scalars(found.rename(""))})
        lower, upper = (draws.quantile(each, interpolation="nearest") for each in interval_ends(prob))
        return pd.DataFrame({"mean": draws.mean(skipna=False), "lower": lower, "upper": upper})
    if isinstance(found, pd.Series):
        found = found.to_frame().T
    if not isinstance(found, pd.DataFrame) or not {"mean", "estimate"} & set(found.columns):
        raise TypeError(
            f"The answer {name!r} must return draws, as model.predict does, or a table with a column 'mean' "
            f"or 'estimate', as aft.marginal_contrast does; not a {type(found).__name__}."
        )
    return found[[column for column in _ENDS if column in found.columns]]


def answers_of(fits: Mapping[str, Any], answer: Answer | Mapping[str, Answer], prob: float) -> pd.DataFrame:
    """A row for each fit."""
    named = answer if isinstance(answer, Mapping) else {"answer": answer}
    if not all(map(callable, named.values())):
        raise TypeError(
            "answer is a function of a model and its fit, as in "
            "lambda model, idata: aft.marginal_contrast(model, idata, 'treated', kind='mean')."
        )
    rows: dict[str, dict[str, float]] = {fit: {} for fit in fits}
    for name, function in named.items():
        for fit, (model, idata) in fits.items():
            table = _as_table(name, function(model, idata), prob)
            for label, row in table.iterrows():
                title = name if len(table) == 1 else f"{name}[{label}]"
                rows[fit] |= {title + _ENDS[column]: value for column, value in row.items()}
    return pd.DataFrame.from_dict(rows, orient="index")
