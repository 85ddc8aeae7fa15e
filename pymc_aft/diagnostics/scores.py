"""How well a fit predicts some rows: their order, and their chance of an event by a time."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pymc_aft.diagnostics.turnbull import estimate
from pymc_aft.formula import Design, as_frame
from pymc_aft.kernels.ranks import weight_below
from pymc_aft.observations import Observations
from pymc_aft.observations.round_off import aligned
from pymc_aft.posterior.cohort import Cohort
from pymc_aft.posterior.draws import HasSpecification, Posterior
from pymc_aft.posterior.predict import predictions
from pymc_aft.posterior.selection import affordable, thinned
from pymc_aft.specification import Specification
from pymc_aft.support.arguments import as_times
from pymc_aft.support.arrays import Floats, Integers
from pymc_aft.support.compat import InferenceData
from pymc_aft.support.messages import refuse_rows

_RANKED_AT = np.array([0.1, 0.3, 0.5, 0.7, 0.9])  # quantiles of the events' times


def scored_rows(specification: Specification, data: Any, what: str) -> Design:
    """The rows with their response, read as the model read its own."""
    design, frame = specification.design, None if data is None else as_frame(data)
    if specification.sole_part is None or design.response.is_limited:
        raise ValueError(
            f"{what} needs times that are seen by themselves and not selected by right truncation, but "
            f"these data show {specification.structure.description}"
            + ", truncated" * design.response.is_limited
            + ". Use aft.loo or aft.predictive_check for this model."
        )
    return design if frame is None else design.for_response(frame, specification.origin)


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


def concordance_of(rows: Observations, risks: Floats, owners: Integers) -> pd.Series:
    """`owners` number the independent units, for the infinitesimal jackknife."""
    ranks, weights = np.unique(risks, return_inverse=True)[1], rows.weights.astype(float)
    # An exact time is not known to come after an event at the same time.
    survived = np.where(rows.lower == rows.upper, np.nextafter(rows.lower, -np.inf), rows.lower)
    as_earlier = np.subtract(*(_tallies(-end, -rows.upper, ranks, weights) for end in (survived, rows.entry)))
    reverse = ranks.max() - ranks
    as_later = np.subtract(*(_tallies(rows.upper, end, reverse, weights) for end in (survived, rows.entry)))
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


def concordance_from(posterior: Posterior, data: Any, effects: str) -> pd.Series:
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
    return concordance_of(design.response.as_recorded(), risks, owners)


def concordance(
    model: HasSpecification,
    idata: InferenceData,
    data: Any = None,
    *,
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
        effects: As for `Model.predict`.
        draws: Thin to about so many. By default 1,000, falling to 100 on large data.

    Returns:
        `estimate`, its standard error `se` over independent rows or subjects, and the number of `pairs`.
    """
    return concordance_from(some_draws(model, idata, data, effects, draws), data, effects)


def _followed(rows: Observations, times: Floats) -> tuple[Floats, Floats]:
    """The Kaplan-Meier chance of not being censored before each row's time, and by each of `times`.

    Where times are tied, the events come first.
    """
    ends, place = np.unique(rows.lower, return_inverse=True)
    censored, leaving = (np.bincount(place, rows.weights * each) for each in (np.isinf(rows.upper), True))
    later = np.cumsum(leaving[::-1])[::-1] - leaving
    kept = np.append(
        1.0, np.cumprod(np.divide(later, later + censored, out=np.ones(ends.size), where=censored > 0))
    )
    return kept[place], kept[np.searchsorted(ends, times, side="right")]


def _censoring_weights(rows: Observations, times: Floats, origin: float) -> Floats:
    """For how many rows each one's known status stands at each time since the origin, shape (rows, times).

    Where the study ends, the rows censored then stand for the survivors, as they do just before.
    """
    before, by_then = _followed(rows, times)
    end, has_ended = rows.lower.max(), by_then == 0
    if (unseen := has_ended & (times > end)).any():
        raise ValueError(
            f"No row is followed to time {origin + times[unseen].min():g}: follow-up ends at "
            f"{origin + end:g}. Choose earlier times."
        )
    by_then = np.where(has_ended, before[rows.lower.argmax()], by_then)
    survived = np.where(has_ended, rows.lower[:, None] >= times, rows.lower[:, None] > times)
    return np.where(rows.upper[:, None] <= times, 1.0 / before[:, None], survived / by_then)


def brier_from(posterior: Posterior, data: Any, times: Any, effects: str) -> pd.DataFrame:
    specification = posterior.specification
    design, origin = scored_rows(specification, data, "The Brier score"), specification.origin
    rows, index = (
        design.by_subject().as_recorded(),
        design.subjects.levels if design.subjects else design.data.index,
    )
    counted = rows.weights > 0
    is_window = counted & (rows.lower < rows.upper) & np.isfinite(rows.upper) & (rows.step == 0)
    remedy = "Within it the row's status is unknown. Compare fits with aft.loo, and see aft.plot_calibration."
    refuse_rows(
        index, is_window, "The Brier score needs exact or right-censored times, but there is a window", remedy
    )
    remedy = "For split rows, build the model with subject=. Otherwise use aft.loo or aft.concordance."
    refuse_rows(
        index,
        counted & (rows.entry > 0),
        "The Brier score follows all from the origin, but entry is delayed",
        remedy,
    )
    rows = rows.counted
    if times is None:
        times = origin + np.unique(
            specification.design.response.as_recorded().quantiles(np.array([0.25, 0.5, 0.75]))
        )
    times = as_times("times", times, rows.unit)
    elapsed = aligned(times - origin, np.r_[0.0, rows.lower, rows.upper])
    weights = _censoring_weights(rows, elapsed, origin)
    had_event = rows.upper[:, None] <= elapsed
    shares = rows.weights / rows.weights.sum()
    losses = weights * (had_event - mean_risks(posterior, data, times, effects)[counted]) ** 2
    score = shares @ losses
    columns = {
        "estimate": score,
        "se": np.sqrt(shares @ (losses - score) ** 2 / rows.weights.sum()),
        "reference": shares @ (weights * (had_event - estimate(rows).cdf(elapsed)) ** 2),
    }
    return pd.DataFrame(columns, pd.Index(times, name="time"))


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
