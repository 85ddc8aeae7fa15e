"""A delay from an onset that is not modelled, and is only known to lie in its window."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from pymc_aft.distributions.conditioning import log_time, log_width
from pymc_aft.distributions.products import Product, window
from pymc_aft.families import Draws, Family
from pymc_aft.formula import Design, Response
from pymc_aft.formula.text.parameters import EVENT, ONSET
from pymc_aft.formula.text.syntax import sides_of
from pymc_aft.formula.times.surv import Bounds
from pymc_aft.observations import Observations
from pymc_aft.structures.base import Censor, Drawn, Laws, Seen
from pymc_aft.structures.in_turn import delays, midpoint_delays
from pymc_aft.structures.sum_of_products import SumOfProducts
from pymc_aft.support.arrays import Floats
from pymc_aft.support.messages import refuse_rows

_STEEPEST = 200.0  # growth times a window's width; the onset is then all but exact, and the nodes too few
_MOST_TRIES = 10_000


@dataclass(frozen=True)
class UniformOnset:
    """An `onset_family` that does not model when onsets come.

    Within its own window an onset has a density proportional to exp(growth * t). So the delay does not
    depend on the shape of the epidemic curve.

    Args:
        growth: The epidemic's rate of growth for each unit of time, such as 0.1 a day; negative in decline.
    """

    growth: float = 0.0

    def __post_init__(self) -> None:
        if not isinstance(self.growth, Real) or isinstance(self.growth, bool) or not np.isfinite(self.growth):
            raise ValueError(
                f"growth must be a finite number, the rate for each unit of time, not {self.growth!r}."
            )
        object.__setattr__(self, "growth", float(self.growth))


def _since(start: Floats, rows: Any) -> Any:
    """The rows on a clock that starts at each one's own time."""
    lower = np.maximum(rows.lower - start, 0.0)
    return replace(rows, lower=lower, upper=rows.upper - start, limit=rows.limit - start + 0.0 * lower)


@dataclass(frozen=True)
class AfterUniformOnset(SumOfProducts):
    """The main formula's bounds are on the calendar, and its part is the delay.

    The likelihood is given the onset's window (Park et al. 2024; Charniga et al. 2024).
    """

    onset: str
    growth: float = 0.0
    has_nodes = True
    given_responses = (ONSET,)
    checked_since = "the start of the onset's window"

    @property
    def description(self) -> str:  # type: ignore[override]
        if not self.growth:
            return "a delay from an onset that is uniform in its window"
        return f"a delay from an onset that grows at the rate {self.growth:.10g} in its window"

    @property
    def formulas(self) -> Mapping[str, str]:
        return {ONSET: self.onset if "~" in self.onset else f"{self.onset} ~ 1"}

    @property
    def names(self) -> list[str]:
        return [EVENT]

    @property
    def arguments(self) -> dict[str, Any]:
        return {"onset": self.onset, "onset_family": UniformOnset(self.growth)}

    def start_of(self, name: str) -> str:
        return ONSET

    def origin_for(self, bounds: Mapping[str, Bounds], index: pd.Index, origin: float) -> float:
        """Only differences matter, so the clock starts before every window, and cuts none."""
        if ONSET not in bounds:
            raise ValueError(f"onset= needs a response, as in 'Surv(lower, upper)', not {self.onset!r}.")
        lower, upper = bounds[ONSET].lower, bounds[ONSET].upper
        refuse_rows(
            index,
            ~(np.isfinite(lower) & np.isfinite(upper)),
            "A uniform onset needs a window with both ends, but one is missing",
            "Give the earliest and the latest time at which the onset can have come, or remove the rows.",
        )
        if lower.min() >= origin and upper.min() > origin:
            return origin
        return float(lower.min() - (upper.max() - lower.min() or 1.0))

    def check(self, design: Design, families: Mapping[str, Family]) -> None:
        if sides_of(self.formulas[ONSET])[1] != "1":
            raise ValueError(
                f"A uniform onset is not modelled, so its formula has no terms. Write onset="
                f"{sides_of(self.onset)[0]!r}, and put the covariates of the delay in the main formula."
            )
        onset = design.responses[ONSET]
        refuse_rows(
            design.data.index,
            abs(self.growth) * (onset.upper - onset.lower) > _STEEPEST,
            f"At growth={self.growth:g} the onset's density changes by more than exp({_STEEPEST:g}) within "
            "its window",
            "The rate is for each unit of the data's times, such as 0.1 a day: convert it.",
        )

    def stand_in(self, design: Design, name: str) -> tuple[Response, float]:
        return midpoint_delays(design.responses[ONSET], design.response), 0.0

    def why_unseen(self, design: Design, name: str) -> str:
        return "The time from a censored onset is not seen by itself"

    def log_constant(self, seen: Seen) -> Floats:
        return -log_width(seen[EVENT])

    def _log_density(self, time: Floats, width: Floats) -> Floats:
        """Of the onset, at a time since the start of its window; zero for one that is known."""
        rise = self.growth * width
        total = log_time(width) + np.maximum(rise, 0.0) + np.log(special.exprel(-np.abs(rise)))
        return np.where(width > 0, self.growth * time - total, 0.0)

    def _averaged(self, onset: Observations, later: Observations, wanted: np.ndarray) -> list[Product]:
        """The probability of the `later` windows, which count from the onsets' starts, in the wanted rows."""
        widths, products = onset.upper - onset.lower, []
        is_exact = later.lower == later.upper
        # Only a density could have a spike at a node. A window's probability is bounded.
        for mask, rule in ((is_exact, self.rule), (~is_exact, replace(self.rule, in_cells=False))):
            rows = np.flatnonzero(mask & wanted)
            first = window(np.zeros(rows.size), widths[rows])
            for nodes, delay, factor in delays(rule, first, later.take(rows), (), EVENT, self.growth):
                density = np.exp(self._log_density(nodes.time, widths[rows[nodes.rows]]))
                products.append(Product({EVENT: delay}, factor * nodes.length * density, rows[nodes.rows]))
        return products

    def products(self, seen: Seen) -> list[Product]:
        onset = seen[ONSET]
        return self._averaged(onset, _since(onset.lower, seen[EVENT]), np.ones(onset.lower.size, dtype=bool))

    def selection(self, seen: Seen) -> list[Product]:
        limit = _since(seen[ONSET].lower, seen[EVENT]).limit
        return self._averaged(seen[ONSET], window(np.zeros(limit.size), limit), np.isfinite(limit))

    def random(self, laws: Laws, entry: Any, limit: Any, rng: np.random.Generator) -> dict[str, Floats]:
        raise TypeError("A uniform onset is drawn within its row's own window, by `drawn_again`.")

    def drawn_again(self, laws: Laws, seen: Seen, rng: np.random.Generator) -> dict[str, Floats]:
        """An onset is kept with the chance that its event then comes in time, relative to the best chance."""
        delay, shape = laws[EVENT].flat(), laws[EVENT].shape
        start, end, limit = (
            np.broadcast_to(each, shape).ravel()
            for each in (seen[ONSET].lower, seen[ONSET].upper, seen[EVENT].limit)
        )
        widths, room = np.minimum(end, limit) - start, limit - start
        best, since = delay.log_probability(-np.inf, log_time(room)), np.empty(start.size)
        pending = np.arange(start.size)
        for _ in range(_MOST_TRIES):
            shares, rise = rng.random(pending.size), self.growth * widths[pending]
            since[pending] = (
                np.log1p(shares * np.expm1(rise)) / self.growth if self.growth else shares * widths[pending]
            )
            chance = (
                delay.take(pending).log_mass(-np.inf, log_time(room[pending] - since[pending]))
                - best[pending]
            )
            if not (pending := pending[chance < -rng.standard_exponential(pending.size)]).size:
                onsets = start + since
                return {
                    ONSET: onsets.reshape(shape),
                    EVENT: (onsets + delay.random(rng, 0.0, room - since)).reshape(shape),
                }
        raise ValueError(
            "Under these parameters an event almost never comes before the right truncation time, so the "
            "rows cannot be simulated. Use later limits, or other parameters."
        )

    def as_checked(self, name: str, seen: Seen, complete: Callable[[], Floats]) -> list[Response]:
        return [_since(seen[ONSET].lower, seen[EVENT]).without_round_off()]

    def replicate(
        self, name: str, drawn: Drawn, draw: Draws, seen: Seen, censor: Censor, rng: np.random.Generator
    ) -> Observations:
        start = seen[ONSET].lower
        return censor(_since(start, seen[EVENT]).without_round_off(), drawn[EVENT] - start)
