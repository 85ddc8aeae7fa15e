"""Who has had the event by some times, weighted for censoring, and how well some risks foretell that."""

from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from scipy import integrate

from pymc_aft.diagnostics.turnbull import estimate
from pymc_aft.formula import Design, as_frame
from pymc_aft.observations import Observations
from pymc_aft.observations.round_off import aligned
from pymc_aft.specification import Specification
from pymc_aft.support.arguments import as_times
from pymc_aft.support.arrays import Floats
from pymc_aft.support.messages import refuse_rows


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


class Statuses(NamedTuple):
    """What is known of some rows at some times. The arrays of two axes are (rows, times)."""

    times: Floats
    elapsed: Floats  # since the origin
    counted: np.ndarray  # among all the rows, those that the rest is of
    rows: Observations
    weights: Floats  # for how many rows each known status stands
    had_event: np.ndarray

    @classmethod
    def of(cls, specification: Specification, data: Any, times: Any, what: str) -> Self:
        design, origin = scored_rows(specification, data, what), specification.origin
        rows = design.by_subject().as_recorded()
        index, counted = design.subjects.levels if design.subjects else design.data.index, rows.weights > 0
        is_window = counted & (rows.lower < rows.upper) & np.isfinite(rows.upper) & (rows.step == 0)
        remedy = (
            "Within it the row's status is unknown. Compare fits with aft.loo, and see aft.plot_calibration."
        )
        refuse_rows(
            index, is_window, f"{what} needs exact or right-censored times, but there is a window", remedy
        )
        remedy = "For split rows, build the model with subject=. Otherwise use aft.loo or aft.concordance."
        refuse_rows(
            index,
            counted & (rows.entry > 0),
            f"{what} follows all from the origin, but entry is delayed",
            remedy,
        )
        rows = rows.counted
        if times is None:
            quartiles = specification.design.response.as_recorded().quantiles(np.array([0.25, 0.5, 0.75]))
            times = origin + np.unique(quartiles)
        times = as_times("times", times, rows.unit)
        elapsed = aligned(times - origin, np.r_[0.0, rows.lower, rows.upper])
        return cls(
            times,
            elapsed,
            counted,
            rows,
            _censoring_weights(rows, elapsed, origin),
            rows.upper[:, None] <= elapsed,
        )

    def _losses(self, risks: Floats) -> Floats:
        return self.weights * (self.had_event - risks) ** 2

    def _means(self, losses: Floats, of_reference: Floats) -> dict[str, Any]:
        shares = self.rows.weights / self.rows.weights.sum()
        score = shares @ losses
        se = np.sqrt(shares @ (losses - score) ** 2 / self.rows.weights.sum())
        return {"estimate": score, "se": se, "reference": shares @ of_reference}

    def _both_losses(self, risks: Floats) -> tuple[Floats, Floats]:
        """Those of these risks of all the rows, and those of the Kaplan-Meier curve."""
        return self._losses(risks[self.counted]), self._losses(estimate(self.rows).cdf(self.elapsed))

    def brier(self, risks: Floats) -> pd.DataFrame:
        return pd.DataFrame(self._means(*self._both_losses(risks)), pd.Index(self.times, name="time"))

    def integrated_brier(self, risks: Floats) -> pd.Series:
        means = (
            integrate.trapezoid(each, self.times) / np.ptp(self.times) for each in self._both_losses(risks)
        )
        return pd.Series(self._means(*means))

    def auc(self, risks: Floats) -> pd.DataFrame:
        found, copies = [], self.rows.weights
        for time, risk, weights, is_case in zip(
            self.times, risks[self.counted].T, self.weights.T, self.had_event.T, strict=True
        ):
            ranks = np.unique(risk, return_inverse=True)[1]
            cases, controls = (np.bincount(ranks, copies * weights * each) for each in (is_case, ~is_case))
            if not (cases.any() and controls.any()):
                lacking = "nobody is known to be free of it" if cases.any() else "nobody has had the event"
                raise ValueError(
                    f"The AUC compares two groups, but at time {time:g} {lacking}. Choose other times."
                )
            below = (np.cumsum(controls) - 0.5 * controls) / controls.sum()
            above = 1.0 - (np.cumsum(cases) - 0.5 * cases) / cases.sum()
            area = cases @ below / cases.sum()
            influence = weights * np.where(
                is_case, (below[ranks] - area) / cases.sum(), (above[ranks] - area) / controls.sum()
            )
            found.append((area, np.sqrt(copies @ influence**2)))
        return pd.DataFrame(found, pd.Index(self.times, name="time"), ["estimate", "se"])
