"""What the data can say of the times beyond their reach: a plateau, a cure, and all that truncation hides."""

from collections.abc import Iterator

import numpy as np

from pymc_aft.distributions.law import CURE
from pymc_aft.distributions.predictive.row_laws import RowLaws
from pymc_aft.observations import Observations
from pymc_aft.posterior.draws import Posterior
from pymc_aft.posterior.row_laws import laws_of_rows
from pymc_aft.specification.part import Part
from pymc_aft.support.arrays import Floats

_END = 0.9  # Follow-up ends at this quantile of the censoring times, since the few rows beyond say little.
_LATE = 2 / 3  # A plateau covers the follow-up from this share of it on.
# There the rate of events is below this share of the earlier one, which would have given so many or more.
_FALLEN, _EXPECTED = 0.25, 10.0
_UNSETTLED = 0.05  # the share of all rows whose event may come after the follow-up, unless there is a warning
# Where right truncation lets in less than this share, the likelihood is all but flat in the location. It
# draws a warning if that holds for this share of the rows and draws.
_GLIMPSE, _OFTEN = 0.05, 0.1
_MOST_DRAWS, _MOST_ROWS = 200, 500  # enough for such shares


def _end_of_follow_up(rows: Observations) -> float | None:
    censored = rows.take(np.isinf(rows.upper) & (rows.weights > 0) & (rows.lower > 0))
    if not censored.lower.size:
        return None
    return float(np.quantile(censored.lower, _END, weights=censored.weights, method="inverted_cdf"))


def ends_on_a_plateau(rows: Observations) -> bool:
    """By crude rates, with each event in the middle of its window."""
    rows = rows.counted
    if (end := _end_of_follow_up(rows)) is None:
        return False
    has_event = np.isfinite(rows.upper)
    times = np.where(has_event, 0.5 * (rows.lower + rows.upper), rows.lower)
    turn = rows.entry.min() + _LATE * (end - rows.entry.min())
    early, late = (rows.weights @ (has_event & side) for side in (times <= turn, times > turn))
    before = rows.weights @ (np.minimum(times, turn) - np.minimum(rows.entry, turn))
    after = rows.weights @ (np.maximum(times, turn) - np.maximum(rows.entry, turn))
    return bool(early * after >= max(_EXPECTED, late / _FALLEN) * before > 0)


def _some_laws(posterior: Posterior, part: Part) -> tuple[RowLaws, Floats]:
    """Those of some rows in some draws, and the rows' shares."""
    weights = posterior.specification.design.spells.shares
    counted = np.flatnonzero(weights)
    rows = counted[:: 1 + counted.size // _MOST_ROWS]
    draws = posterior.take(slice(None, None, 1 + len(posterior) // _MOST_DRAWS))
    return laws_of_rows(draws, part, "zero", rows), weights[rows] / weights[rows].sum()


def _of_a_cure(posterior: Posterior, part: Part) -> Iterator[str]:
    rows = posterior.specification.design.spells.joined(part.response)
    end = _end_of_follow_up(rows)
    if CURE not in part.parameters or end is None or ends_on_a_plateau(rows):
        return
    if external := posterior.specification.design.external:
        end = max(end, external.response.last_time)
    laws, shares = _some_laws(posterior, part)
    later = laws.uncured().log_probability(np.log(end), np.inf) - np.logaddexp(0.0, laws.cure_logit())
    if (share := np.mean(np.exp(later) @ shares)) > _UNSETTLED:
        yield (
            "The follow-up is too short to tell a cure from a late event: the data reach no plateau by "
            f"{end + part.scope.origin:.4g}, and the fit has {share:.0%} of the rows with an event still to "
            f"come. So {part.prefix}cure_Intercept rests on the family's tail and the priors. Trust the "
            "curves up to that time only, or give it a prior from other knowledge."
        )


def _of_right_truncation(posterior: Posterior, part: Part) -> Iterator[str]:
    last = np.max(part.response.counted.limit)
    if np.isinf(last):
        return
    laws, shares = _some_laws(posterior, part)
    if (often := np.mean((laws.log_probability(-np.inf, np.log(last)) < np.log(_GLIMPSE)) @ shares)) > _OFTEN:
        yield (
            f"With probability {often:.2f}, over {1 - _GLIMPSE:.0%} of the events at a row's covariates come "
            f"after {last + part.scope.origin:.4g}, the latest limit of right truncation. The data do not "
            "bound how late those come, so Intercept, quantiles and survival rest on the priors. Give "
            "Intercept a prior from other knowledge."
        )


def tail_warnings(posterior: Posterior) -> list[str]:
    parts = posterior.specification.parts
    return [
        text
        for part in parts
        for find in (_of_a_cure, _of_right_truncation)
        for text in find(posterior, part)
    ]
