"""The posterior predictive check of survival curves."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from pymc_aft.diagnostics.censoring import Censoring
from pymc_aft.diagnostics.replicates import by_subject, checked_part, hidden_windows, replicates
from pymc_aft.diagnostics.turnbull import estimate
from pymc_aft.formula import Response
from pymc_aft.observations import Observations
from pymc_aft.observations.round_off import aligned
from pymc_aft.posterior.draws import HasSpecification
from pymc_aft.posterior.selection import Columns, affordable, subgroups, thinned
from pymc_aft.support.arguments import as_times
from pymc_aft.support.arrays import Floats, Integers
from pymc_aft.support.compat import InferenceData

_MOST_COPIES = 20_000  # Rows are repeated by their weights, up to about so many in all.
_COMPLETIONS = 20  # of the data, where a check shows times that were not seen


class _Censor:
    """It censors new times like one group's rows, and learns how at its first call."""

    def __init__(self, rng: np.random.Generator) -> None:
        self._rng = rng
        self._censoring: Censoring | None = None

    def __call__(self, rows: Observations, times: Floats) -> Observations:
        self._censoring = self._censoring or Censoring(rows.lower, rows.upper, rows.entry, rows.weight)
        lower, upper = self._censoring.apply(times, self._rng)
        return replace(rows, lower=lower, upper=np.minimum(upper, rows.limit))


def _survival(rows: Observations, times: Floats) -> Floats:
    """A row censored on entry has no bearing on the estimate."""
    is_followed = np.isfinite(rows.upper) | (rows.lower > rows.entry)
    return estimate(rows.take(is_followed)).survival(times) if is_followed.any() else np.ones(times.size)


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
        part: In a doubly censored model, `"onset"`, or the `"event"` on the calendar clock. With `cause=`,
            the first `"event"` or one cause. With `death=`, `"death"` for all deaths, or `"event"` for the
            illness, whose unseen times are drawn from the fit. With `misclassified=` it is the first positive
            result.
        draws: The number of replicates, at most one for each posterior draw. By default 200, falling to
            40 as the rows rise from 2,500 to 12,500.
        random_seed: For the replicates.

    Returns:
        `observed` (group, time), `replicated` (group, replicate, time) and `p_value` (group): the share of
        the curves that lie as far from their mean as the observed one, in squared distance over `times`.
        Like any posterior predictive p-value it is conservative.
    """
    specification, rng = model.specification, np.random.default_rng(random_seed)
    structure, part = specification.structure, checked_part(specification, part)
    seen = {name: by_subject(specification, each) for name, each in specification.seen.items()}
    versions = structure.as_checked(
        part, seen, lambda: hidden_windows(thinned(model, idata, _COMPLETIONS, True), part, rng)
    )
    response, subjects = versions[0], specification.design.subjects
    origin = specification.origin * (structure.checked_since is None)
    groups = subgroups(specification.design.data, by, subjects)
    groups = {label: subjects.index[rows] if subjects else rows for label, rows in groups.items()}
    groups = {label: rows for label, rows in groups.items() if response.weights[rows].any()}
    if times is None:
        # Completed data end at random, and the grid must not.
        last = max(each.last_time for each in (seen.values() if len(versions) > 1 else versions))
        times = origin + np.linspace(0, last, 101)[1:]
    else:
        times = as_times("times", times, response.unit)
    elapsed = aligned(times - origin, np.r_[response.lower, response.upper])
    source, copies = response.repeated(_MOST_COPIES)
    draws = affordable(5e5, source.size, 40, 200) if draws is None else draws
    posterior = thinned(model, idata, draws, effects == "fitted")
    simulated = replicates(posterior, effects, rng, source)
    observed = np.empty((len(groups), times.size))
    replicated = np.empty((len(groups), len(posterior), times.size))
    followed = np.any([np.isfinite(each.upper) | (each.lower > each.entry) for each in seen.values()], axis=0)
    for group, (label, members) in enumerate(groups.items()):
        rows = np.flatnonzero(np.isin(source, members) & followed[source])
        if not rows.size:
            raise ValueError(f"Every row of the group {label!r} is censored on entry. Check larger groups.")

        def own(every: Response, rows: Integers = rows) -> Response:
            return replace(every.take(source[rows]), weight=copies.weights[rows])

        theirs, censor = {name: own(each) for name, each in seen.items()}, _Censor(rng)
        observed[group] = np.mean([_survival(own(each), elapsed) for each in versions], axis=0)
        with warnings.catch_warnings():  # In a replicate, that is part of the estimate's variation.
            warnings.filterwarnings(
                "ignore", "The estimated survival is zero|The Turnbull estimate under right"
            )
            for number in range(len(posterior)):
                drawn = {name: each[number, rows] for name, each in simulated.items()}
                draw = {name: posterior.values[name][number] for name in structure.summarised}
                again = structure.replicate(part, drawn, draw, theirs, censor, rng)
                replicated[group, number] = _survival(again, elapsed)
    return xr.Dataset(
        {
            "observed": (("group", "time"), observed),
            "replicated": (("group", "replicate", "time"), replicated),
            "p_value": ("group", [_tail_share(*pair) for pair in zip(observed, replicated, strict=True)]),
        },
        {"group": list(groups), "time": times},
    )
