"""Credible regions that hold several quantities at once, by ranks (Besag et al. 1995)."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

from pymc_aft.posterior.contrasts import coefficients, combinations_of
from pymc_aft.posterior.draws import posterior_of
from pymc_aft.support.arguments import interval_ends
from pymc_aft.support.arrays import Floats
from pymc_aft.support.compat import InferenceData


def _extremes(draws: Floats) -> Floats:
    """For each draw (draws, quantities), its most extreme rank among them, counted from the nearer end."""
    ranks = stats.rankdata(draws, axis=0)
    return np.minimum(ranks, len(draws) + 1 - ranks).min(axis=1)


def simultaneous_region(draws: Floats, prob: float) -> Floats:
    """The narrowest box of equal ranks that holds this share of the draws whole: shape (2, quantities)."""
    interval_ends(prob)
    rank = int(np.quantile(_extremes(draws), 1.0 - prob, method="lower"))
    return np.sort(draws, axis=0)[[rank - 1, -rank]]


def simultaneous_p(draws: Floats) -> float:
    """One less the mass of the widest such box that leaves out zero."""
    rank = np.minimum((draws <= 0).sum(axis=0), (draws >= 0).sum(axis=0)).min()
    return float(np.mean(_extremes(draws) <= rank))


def _expressions(posterior: xr.Dataset, names: Sequence[str]) -> dict[str, str]:
    """The name of a factor, or of a spline, stands for all its coefficients."""
    known = coefficients(posterior)
    found: dict[str, str] = {}
    for name in names:
        if not isinstance(name, str):
            raise TypeError(
                f"names holds the names of coefficients or factors, or expressions; not {name!r}."
            )
        starts = tuple(f"{each}[" for each in (name, f"C({name})"))
        levels = [
            each for each in known if each[0].startswith(starts) and "]:" not in each[0] and len(each) > 1
        ]
        found |= {each[0]: f"`{each[1]}`" for each in levels} if levels else {name: name}
    return found


def joint_test(
    idata: InferenceData, names: str | Sequence[str] | Mapping[str, str], prob: float = 0.95
) -> pd.DataFrame:
    """A simultaneous credible region for several coefficients or contrasts, and a p-value for all zero.

    Args:
        idata: A fit.
        names: Coefficients, or expressions as for `contrast`, in a list or by label in a dict. In a list, a
            factor's name stands for all its levels but the reference.
        prob: The posterior probability that the region holds all of them at once.

    Returns:
        A row for each, with `mean`, `median`, and the region's `lower` and `upper`. `p_value` is the joint
        one, and the same in every row. It is zero if zero lies beyond all the draws of some row.
    """
    posterior = posterior_of(idata)
    listed = [names] if isinstance(names, str) else names
    found = combinations_of(
        posterior, listed if isinstance(listed, Mapping) else _expressions(posterior, listed)
    )
    draws = np.column_stack([each.ravel() for each in found.values()])
    lower, upper = simultaneous_region(draws, prob)
    columns = {"mean": draws.mean(axis=0), "median": np.median(draws, axis=0), "lower": lower, "upper": upper}
    return pd.DataFrame(columns | {"p_value": simultaneous_p(draws)}, list(found))
