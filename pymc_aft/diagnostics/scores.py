"""How well a fit predicts some rows: their order, and their chance of an event by a time."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pymc_aft.diagnostics.statuses import Statuses, scored_rows
from pymc_aft.formula import as_frame
from pymc_aft.kernels.ranks import weight_below
from pymc_aft.observations import Observations
from pymc_aft.posterior.cohort import Cohort
from pymc_aft.posterior.draws import HasSpecification, Posterior
from pymc_aft.posterior.predict import predictions
from pymc_aft.posterior.selection import Columns, affordable, subgroups, thinned
from pymc_aft.support.arguments import as_times
from pymc_aft.support.arrays import Floats, Integers
from pymc_aft.support.compat import InferenceData

_RANKED_AT = np.array([0.1, 0.3, 0.5, 0.7, 0.9])  # quantiles of the events' times
_GRID = 101  # times, over which a Brier score is averaged


def mean_risks(posterior: Posterior, data: Any, times: Floats, effects: str, given: Any = None) -> Floats:
    """The posterior mean of the probability of an event by each time, shape (members, times)."""
    specification = posterior.specification
    cohort = Cohort.of(specification, specification.main, data, effects, given)
    chunks = predictions(posterior, cohort, "cdf", times, False, np.random.default_rng(0))
    return (sum(values.sum(axis=0) for _, values in chunks) / len(posterior))[cohort.back]  # type: ignore[index]


def some_draws(
    model: HasSpecification, idata: InferenceData, data: Any, effects: str, draws: int | None
) -> Posterior:
    """By default 1,000, falling to 100 as the rows rise from 2,000 to 20,000."""
    rows = len(model.specification.bounds) if data is None else len(as_frame(data))
    return thinned(model, idata, draws or affordable(2e6, rows, 100, 1000), effects == "fitted")


def _tallies(keys: Floats, limits: Floats, ranks: Integers, weights: Floats) -> Floats:
    """For each row, over the rows whose key is at most its limit: the weight of lower ranks, and of all."""
    order, asking = np.argsort(keys), np.argsort(limits)
    counts = np.searchsorted(keys[order], limits[asking], side="right")
    found = np.empty((2, ranks.size))
    found[0, asking] = weight_below(ranks[order], weights[order], counts, ranks[asking], int(ranks.max()) + 1)
    found[1, asking] = np.append(0.0, np.cumsum(weights[order]))[counts]
    return found


def _pairs(rows: Observations, risks: Floats) -> Floats:
    """Shape (2, 2, rows): as the earlier and as the later row, its concordant pairs and all of them."""
    ranks, weights = np.unique(risks, return_inverse=True)[1], rows.weights.astype(float)
    # An exact time is not known to come after an event at the same time.
    survived = np.where(rows.lower == rows.upper, np.nextafter(rows.lower, -np.inf), rows.lower)
    as_earlier = np.subtract(*(_tallies(-end, -rows.upper, ranks, weights) for end in (survived, rows.entry)))
    reverse = ranks.max() - ranks
    as_later = np.subtract(*(_tallies(rows.upper, end, reverse, weights) for end in (survived, rows.entry)))
    return np.array([as_earlier, as_later])


def concordance_of(
    rows: Observations, risks: Floats, owners: Integers, sets: Iterable[Any] = (slice(None),)
) -> pd.Series:
    """`owners` number the independent units, for the infinitesimal jackknife. Pairs lie within `sets`."""
    weights, found = rows.weights.astype(float), np.zeros((2, 2, risks.size))
    for own in sets:
        found[..., own] = _pairs(rows.take(own), risks[own])
    as_earlier, as_later = found
    concordant, pairs = as_earlier @ weights
    if not pairs > 0:
        raise ValueError(
            "No pair of rows has a certain order: there are no events, or all their windows overlap. Use "
            "aft.loo."
        )
    share = concordant / pairs
    own = as_earlier + as_later
    influence = np.bincount(owners, weights * (own[0] - share * own[1])) / pairs
    copies = np.bincount(owners, weights) / np.bincount(owners)
    se = np.sqrt(np.divide(influence**2, copies, out=np.zeros(copies.size), where=copies > 0).sum())
    return pd.Series({"estimate": share, "se": se, "pairs": pairs})


def concordance_from(posterior: Posterior, data: Any, effects: str, by: Columns = None) -> pd.Series:
    specification = posterior.specification
    design, origin = scored_rows(specification, data, "Concordance"), specification.origin
    fitted = specification.design.response.counted
    times = origin + (
        found if (found := fitted.quantiles(_RANKED_AT)).size else np.array([fitted.lower.max()])
    )
    # Each row of a path is ranked by its own covariates, against those at risk in its stretch.
    by_rows = replace(specification, design=replace(specification.design, subjects=None))
    risks = mean_risks(
        replace(posterior, specification=by_rows), data, times, effects, origin + fitted.entry.min()
    ).sum(axis=1)
    owners = design.subjects.index if design.subjects else np.arange(risks.size)
    sets = subgroups(design.data, by, most=len(design.data)).values()
    return concordance_of(design.response.as_recorded(), risks, owners, sets)


def concordance(
    model: HasSpecification,
    idata: InferenceData,
    data: Any = None,
    *,
    by: Columns = None,
    effects: str = "marginal",
    draws: int | None = None,
) -> pd.Series:
    """Harrell's concordance: the share of pairs in which the row with the higher risk has the earlier event.

    A pair counts if its order is certain, so windows work, and if the later row had entered by then. Equal
    risks count half. A row's risk is its posterior mean probability of an event, summed over five quantiles
    of the fitted events' times. A score of the fitted rows is optimistic; see `studies.kfold`.

    Args:
        model: A model.
        idata: Its fit.
        data: New rows, with their response. By default the model's own.
        by: One or more columns. Only pairs with the same values count, as R's `concordance` does for strata.
        effects: As for `Model.predict`.
        draws: Thin to about so many. By default 1,000, falling to 100 on large data.

    Returns:
        `estimate`, its standard error `se` over independent rows or subjects, and the number of `pairs`.
    """
    return concordance_from(some_draws(model, idata, data, effects, draws), data, effects, by)


def brier_from(posterior: Posterior, data: Any, times: Any, effects: str) -> pd.DataFrame:
    known = Statuses.of(posterior.specification, data, times, "The Brier score")
    return known.brier(mean_risks(posterior, data, known.times, effects))


def brier_score(
    model: HasSpecification,
    idata: InferenceData,
    times: Any = None,
    data: Any = None,
    *,
    effects: str = "marginal",
    draws: int | None = None,
) -> pd.DataFrame:
    """The mean squared error of the predicted probability of an event by each time. Smaller is better.

    Rows are weighted by the inverse of the Kaplan-Meier curve of censoring, which takes censoring to be
    independent of the covariates. A score of the fitted rows is optimistic; see `studies.kfold`.

    Args:
        model: A model.
        idata: Its fit.
        times: By default the quartiles of the fitted events' times.
        data: New rows, with their response. By default the model's own.
        effects: As for `Model.predict`.
        draws: As for `concordance`.

    Returns:
        By time: `estimate`; its `se`, with the weights taken as known; and `reference`, the score of these
        rows' Kaplan-Meier curve, which has no covariates.
    """
    return brier_from(some_draws(model, idata, data, effects, draws), data, times, effects)


def integrated_brier_score(
    model: HasSpecification,
    idata: InferenceData,
    span: Any,
    data: Any = None,
    *,
    effects: str = "marginal",
    draws: int | None = None,
) -> pd.Series:
    """The mean of `brier_score` between two times, such as `span=(0, 1825)`, on a grid of 101.

    The other arguments are those of `brier_score`, and so are the entries `estimate`, `se` and `reference`.
    """
    ends = as_times("span", span, model.specification.design.response.unit)
    if ends.size != 2 or not ends[0] < ends[1]:
        raise ValueError(f"span is the first time and a later one, such as (0, 5), not {span!r}.")
    known = Statuses.of(model.specification, data, np.linspace(ends[0], ends[1], _GRID), "The Brier score")
    posterior = some_draws(model, idata, data, effects, draws)
    return known.integrated_brier(mean_risks(posterior, data, known.times, effects))


def auc(
    model: HasSpecification,
    idata: InferenceData,
    times: Any = None,
    data: Any = None,
    *,
    effects: str = "marginal",
    draws: int | None = None,
) -> pd.DataFrame:
    """The cumulative/dynamic area under the ROC curve (Uno, Cai, Tian and Wei 2007).

    It is the chance that a row whose event came by a time has a higher predicted risk by then than a row
    still free of it. Equal risks count half. The weights for censoring and the arguments are those of
    `brier_score`.

    Returns:
        By time: `estimate`, and its `se` with the weights taken as known.
    """
    known = Statuses.of(model.specification, data, times, "The AUC")
    return known.auc(mean_risks(some_draws(model, idata, data, effects, draws), data, known.times, effects))
