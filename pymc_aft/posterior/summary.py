"""Tables of the identified quantities."""

from collections.abc import Container, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_aft.posterior.draws import frames_of
from pymc_aft.specification import Specification
from pymc_aft.support.arguments import interval_ends, require_choice
from pymc_aft.support.arrays import Floats, Integers
from pymc_aft.support.compat import diagnostics

_LARGEST = 1e150  # Sums of squares of such numbers still fit a float.


def two_sided_p(draws: Floats) -> float:
    """Twice the smaller of the posterior probabilities on either side of zero."""
    return float(min(1.0, 2.0 * min(np.mean(draws >= 0), np.mean(draws <= 0))))


def _shortest(draws: Floats, prob: float) -> Floats:
    """The shortest interval that holds this share of the draws."""
    ordered = np.sort(draws, axis=None)
    span = min(int(prob * ordered.size), ordered.size - 1)
    start = np.argmin(ordered[span:] - ordered[: ordered.size - span])
    return ordered[[start, start + span]]


def _checks(draws: Floats, frames: Integers | None) -> tuple[float, float, float]:
    """Each frame has its own posterior, so their ESS add up, and the worst R-hat counts."""
    if draws.shape[1] < 4 or not np.ptp(draws) > 0:
        return (np.nan,) * 3
    if frames is None:
        return diagnostics(draws)
    bulk, tail, r_hat = np.transpose([_checks(draws[frames == each], None) for each in np.unique(frames)])
    return bulk.sum(), tail.sum(), r_hat.max()


def with_ratios(table: pd.DataFrame, name: str) -> pd.DataFrame:
    """A table from `summarise`, with exp of the median and of the interval after the interval."""
    columns = {name: "median", f"{name}_lower": "lower", f"{name}_upper": "upper"}
    ratios = pd.DataFrame({key: np.exp(table[column]) for key, column in columns.items()})
    return pd.concat([table.loc[:, :"upper"], ratios, table.loc[:, "p_value":]], axis=1)


def summarise(
    quantities: Mapping[Any, Floats],
    prob: float = 0.95,
    interval: str = "eti",
    frames: Integers | None = None,
) -> pd.DataFrame:
    """One row for each array (chain, draw): moments, an interval, a p-value and diagnostics.

    `frames` are those of `frames_of`.
    """
    require_choice("interval", interval, ("eti", "hdi"))
    rows, ends = {}, interval_ends(prob)
    for name, draws in quantities.items():
        draws = np.asarray(draws, dtype=float)
        points = np.quantile(draws, [0.5, *ends])
        if interval == "hdi":
            points[1:] = _shortest(draws, prob)
        rows[name] = [
            draws.mean(),
            draws.std(ddof=min(1, draws.size - 1)),
            *points,
            two_sided_p(draws),
            *_checks(draws, frames),
        ]
    columns = ["mean", "sd", "median", "lower", "upper", "p_value", "ess_bulk", "ess_tail", "r_hat"]
    return pd.DataFrame.from_dict(rows, orient="index", columns=columns)


def scalars(variable: xr.DataArray) -> Iterator[tuple[str, Floats]]:
    """Each entry of a variable, named as ArviZ names it."""
    values = variable.transpose("chain", "draw", ...)
    labels = [values[dim].values for dim in values.dims[2:]]
    for position in np.ndindex(values.shape[2:]):
        entry = ", ".join(str(own[at]) for own, at in zip(labels, position, strict=True))
        yield f"{variable.name}[{entry}]" if labels else str(variable.name), values.values[:, :, *position]


def _is_fixed(specification: Specification, name: str) -> bool:
    return isinstance(specification.priors.get(name), float)


def _beyond_floats(specification: Specification, posterior: xr.Dataset) -> list[str]:
    """The scales and shapes at remote covariates of zero whose variance no float can hold."""
    remote = (part for part in specification.parts if part.is_remote)
    at_zero = (part.scope.name(short) for part in remote for short in part.sampled_scope.typical)
    return [name for name in at_zero if name in posterior and not (abs(posterior[name]) < _LARGEST).all()]


def identified_names(specification: Specification, present: Container[Any]) -> list[str]:
    """The identified variables, less those that a number fixes."""
    names = [name for part in specification.parts for name in part.summarised]
    names += [name for term in specification.effects for name in term.summarised]
    names += specification.structure.summarised
    return [name for name in names if name in present and not _is_fixed(specification, name)]


def identified(specification: Specification, posterior: xr.Dataset) -> dict[str, Floats]:
    """The draws of each entry of the identified variables, less the entries that a number fixes.

    A scale that overflows at covariates of zero is left to its typical value.
    """
    overflowing = _beyond_floats(specification, posterior)
    names = (name for name in identified_names(specification, posterior) if name not in overflowing)
    entries = (each for name in names for each in scalars(posterior[name]))
    return {label: draws for label, draws in entries if not _is_fixed(specification, label)}


def summary(
    specification: Specification, posterior: xr.Dataset, prob: float, interval: str = "eti"
) -> pd.DataFrame:
    table = summarise(identified(specification, posterior), prob, interval, frames_of(posterior))
    tested = np.zeros(len(table), dtype=bool)
    ratios: dict[str, pd.Series] = {}
    for predictor in specification.linear_predictors:
        own = table.index.isin(predictor.ratios)
        tested |= own | table.index.str.startswith(predictor.scope.name("corr_"))
        for suffix, column in (("", "median"), ("_lower", "lower"), ("_upper", "upper")):
            name = predictor.link.ratio + suffix
            ratios[name] = np.exp(table[column].where(own)).fillna(ratios.get(name, np.nan))
    table["p_value"] = table["p_value"].where(tested)
    return pd.concat([table.loc[:, :"upper"], pd.DataFrame(ratios), table.loc[:, "p_value":]], axis=1)
