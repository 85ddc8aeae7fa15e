"""Linear combinations of coefficients, and of effects."""

from collections.abc import Mapping
from itertools import combinations

import numpy as np
import pandas as pd
import xarray as xr

from pymc_aft.posterior.draws import frames_of, posterior_of
from pymc_aft.posterior.linear_forms import linear_forms
from pymc_aft.posterior.summary import scalars, summarise, with_ratios
from pymc_aft.support.arrays import Floats
from pymc_aft.support.compat import InferenceData
from pymc_aft.support.messages import suggest


def _prefixes(posterior: xr.Dataset, short: str, dimension: str) -> list[str]:
    """Those under which the fit has this vector along this dimension, one for each formula."""
    found = (str(name).removesuffix(short) for name in posterior.data_vars if str(name).endswith(short))
    return sorted(
        each for each in found if set(posterior[each + short].dims) == {"chain", "draw", each + dimension}
    )


def _entries(posterior: xr.Dataset, name: str) -> dict[str, Floats]:
    """A vector variable's draws by label; empty if there is no such variable."""
    if name not in posterior:
        return {}
    return {label[len(name) + 1 : -1]: draws for label, draws in scalars(posterior[name])}


def coefficients(posterior: xr.Dataset) -> dict[tuple[str, ...], Floats]:
    """The draws of every intercept and coefficient, by what it may be called."""
    found: dict[tuple[str, ...], Floats] = {}
    for name in map(str, posterior.data_vars):
        if name.rpartition("_")[2] == "Intercept" and not name.endswith("centred_Intercept"):
            found |= {(label,): values for label, values in scalars(posterior[name])}
    for prefix in _prefixes(posterior, "beta", "coef"):
        for label, values in _entries(posterior, prefix + "beta").items():
            found[prefix + label, f"{prefix}beta[{label}]"] = values
    return found


def combinations_of(posterior: xr.Dataset, expressions: Mapping[str, str] | str) -> dict[str, Floats]:
    """The draws (chain, draw) of each linear combination of the `coefficients`."""
    named = coefficients(posterior)
    forms, stacked = linear_forms(expressions, list(named)), np.stack(list(named.values()), axis=-1)
    return {label: stacked @ form[:-1] + form[-1] for label, form in forms.items()}


def contrast(
    idata: InferenceData, expressions: Mapping[str, str] | str, prob: float = 0.95, *, interval: str = "eti"
) -> pd.DataFrame:
    """Summarise linear combinations of coefficients.

    Args:
        idata: A fit.
        expressions: Labels and expressions, such as `{"girls": "dmf + girl:dmf"}`. They hold numbers, +, -,
            *, /, parentheses, `Intercept` and the coefficients' names, with `onset_` before those of an
            onset, `cure_` before those of a cure, and so on. Backticks enclose a name with other characters.
        prob: The intervals' mass.
        interval: `"eti"` for equal tails, or `"hdi"` for the highest density.

    Returns:
        A row for each expression, with the columns of `Model.summary`. `ratio`, `ratio_lower` and
        `ratio_upper` are exp of the median and of the interval: time ratios under accelerated failure
        time, and hazard ratios under proportional hazards.
    """
    posterior = posterior_of(idata)
    return with_ratios(
        summarise(combinations_of(posterior, expressions), prob, interval, frames_of(posterior)), "ratio"
    )


def _covariance(posterior: xr.Dataset, group: str) -> tuple[list[str], Floats]:
    """The names of a grouping's effects in all formulas, and their covariance (chain, draw, q, q)."""
    prefixes = _prefixes(posterior, f"sd_{group}", f"{group}_term")
    terms = [
        (prefix, term, sd)
        for prefix in prefixes
        for term, sd in _entries(posterior, f"{prefix}sd_{group}").items()
    ]
    if not terms:
        known = [str(name).partition("sd_")[2] for name in posterior.data_vars if "sd_" in str(name)]
        remedy = suggest(group, known) or " Add a term such as (1 | id) to the formula."
        raise ValueError(f"The fit has no effects of {group!r}.{remedy}")
    names, sds = [prefix + term for prefix, term, _ in terms], np.stack([sd for *_, sd in terms], axis=-1)
    pairs = {prefix: _entries(posterior, f"{prefix}corr_{group}") for prefix in ("", *prefixes)}
    correlation = np.tile(np.eye(len(terms)), (*sds.shape[:2], 1, 1))
    for i, j in combinations(range(len(terms)), 2):
        # A pair that is not stored is independent by design.
        apart = (
            pairs[terms[i][0]].get(f"{terms[i][1]}, {terms[j][1]}", 0.0)
            if terms[i][0] == terms[j][0]
            else 0.0
        )
        joint = pairs[""].get(f"{names[j]}, {names[i]}", apart)
        correlation[..., i, j] = correlation[..., j, i] = pairs[""].get(f"{names[i]}, {names[j]}", joint)
    return names, sds[..., :, None] * correlation * sds[..., None, :]


def effect_contrast(
    idata: InferenceData,
    group: str,
    expressions: Mapping[str, str] | str,
    prob: float = 0.95,
    *,
    interval: str = "eti",
) -> pd.DataFrame:
    """Summarise how linear combinations of a cluster's effects vary and covary between clusters.

    Args:
        idata: A fit.
        group: The grouping, such as `"id"`.
        expressions: As for `contrast`, over the grouping's terms:
            `{"max4": "Intercept", "man4": "Intercept + man4"}`.
        prob: The intervals' mass.
        interval: `"eti"` for equal tails, or `"hdi"` for the highest density.

    Returns:
        Rows `var[a]` and `sd[a]` for each expression, and `corr[a, b]` for each pair. Under gamma
        frailty they describe the frailty itself, not its log.
    """
    names, covariance = _covariance(posterior_of(idata), group)
    forms = linear_forms(expressions, [(name,) for name in names])
    labels, weights = list(forms), np.array([form[:-1] for form in forms.values()])
    combined = weights @ covariance @ weights.T
    sds = np.sqrt(np.diagonal(combined, axis1=-2, axis2=-1))
    quantities = {f"var[{label}]": sds[..., i] ** 2 for i, label in enumerate(labels)}
    quantities |= {f"sd[{label}]": sds[..., i] for i, label in enumerate(labels)}
    for i, j in combinations(range(len(labels)), 2):
        quantities[f"corr[{labels[i]}, {labels[j]}]"] = combined[..., i, j] / (sds[..., i] * sds[..., j])
    table = summarise(quantities, prob, interval, frames_of(posterior_of(idata)))
    table["p_value"] = table["p_value"].where(table.index.str.startswith("corr["))
    return table
