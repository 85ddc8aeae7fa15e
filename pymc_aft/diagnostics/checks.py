"""The posterior predictive check of survival curves."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from pymc_aft.diagnostics.censoring import Censoring
from pymc_aft.diagnostics.replicates import recorded, replicate_times
from pymc_aft.diagnostics.turnbull import estimate
from pymc_aft.observations import Observations
from pymc_aft.observations.round_off import aligned
from pymc_aft.posterior.draws import HasSpecification
from pymc_aft.posterior.selection import Columns, affordable, subgroups
from pymc_aft.support.arguments import as_times
from pymc_aft.support.arrays import Floats
from pymc_aft.support.compat import InferenceData

_MOST_COPIES = 20_000  # Rows are repeated by their weights, up to about so many in all.


def _censored_alike(
    rows: Observations, censoring: Censoring, times: Floats, rng: np.random.Generator
) -> Observations:
    lower, upper = censoring.apply(times, rng)
    return replace(rows, lower=lower, upper=np.minimum(upper, rows.limit))


def _tail_share(observed: Floats, replicated: Floats) -> float:
    """The share of all curves that lie at least as far from their mean as the observed one."""
    curves = np.vstack([observed, replicated])
    distances = ((curves - curves.mean(axis=0)) ** 2).sum(axis=1)
    return float(np.mean(distances >= distances[0]))


def predictive_check(
    model: HasSpecification,
    idata: InferenceData,
    by: Columns = None,
    times: Any = None,
    *,
    effects: str = "marginal",
    part: str = "event",
    draws: int | None = None,
    random_seed: int | np.random.Generator | None = None,
) -> xr.Dataset:
    """The Turnbull estimate of survival in the data, and in replicates that are censored alike.

    Each replicate keeps the rows' covariates and truncation, and a row with a weight stands for so many. Its
    censoring is drawn from a nonparametric estimate of that in the group's data, which assumes that within a
    group the visits, counted from entry, are independent of the event.

    Args:
        model: A model.
        idata: Its fit.
        by: One or more columns whose values divide the rows into groups.
        times: Where to compare; by default a grid up to the last observed time.
        effects: `"marginal"` replicates in new clusters, and `"fitted"` within the fitted ones.
        part: In a doubly censored model, `"onset"`, or the `"event"` on the calendar clock.
        draws: The number of replicates, at most one for each posterior draw. By default 200, falling to
            40 as the rows rise from 2,500 to 12,500.
        random_seed: For the replicates.

    Returns:
        `observed` (group, time), `replicated` (group, replicate, time) and `p_value` (group): the share of
        the curves that lie as far from their mean as the observed one, in squared distance over `times`.
        Like any posterior predictive p-value it is conservative.
    """
    specification, rng = model.specification, np.random.default_rng(random_seed)
    response, origin = recorded(specification, part), specification.origin
    subjects, bounds = specification.design.subjects, np.r_[response.lower, response.upper]
    groups = subgroups(specification.design.data, by, subjects)
    groups = {label: subjects.index[rows] if subjects else rows for label, rows in groups.items()}
    groups = {label: rows for label, rows in groups.items() if response.weights[rows].any()}
    if times is None:
        times = origin + np.linspace(0, response.last_time, 101)[1:]
    else:
        times = as_times("times", times, response.unit)
    elapsed = aligned(times - origin, bounds)
    source, response = response.repeated(_MOST_COPIES)
    draws = affordable(5e5, response.lower.size, 40, 200) if draws is None else draws
    simulated = replicate_times(model, idata, effects, part, draws, rng, source)
    observed = np.empty((len(groups), times.size))
    replicated = np.empty((len(groups), len(simulated), times.size))
    # A row censored on entry has no bearing on the estimate, in the data or in a replicate.
    followed = np.isfinite(response.upper) | (response.lower > response.entry)
    for group, (label, rows) in enumerate(groups.items()):
        rows = np.flatnonzero(np.isin(source, rows) & followed)
        if not rows.size:
            raise ValueError(f"Every row of the group {label!r} is censored on entry. Check larger groups.")
        own = response.take(rows)
        observed[group] = estimate(own).survival(elapsed)
        censoring = Censoring(own.lower, own.upper, own.entry, own.weight)
        with warnings.catch_warnings():  # In a replicate, that is part of the estimate's variation.
            warnings.filterwarnings(
                "ignore", "The estimated survival is zero|The Turnbull estimate under right"
            )
            for replicate, each in enumerate(simulated):
                again = estimate(_censored_alike(own, censoring, each[rows], rng))
                replicated[group, replicate] = again.survival(elapsed)
    return xr.Dataset(
        {
            "observed": (("group", "time"), observed),
            "replicated": (("group", "replicate", "time"), replicated),
            "p_value": ("group", [_tail_share(*pair) for pair in zip(observed, replicated, strict=True)]),
        },
        {"group": list(groups), "time": times},
    )
