"""One time, whose hazard is a population's plus the excess that the model describes."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from pymc_aft.distributions.law import Inputs, Law
from pymc_aft.distributions.predictive.population import Overall, Population
from pymc_aft.distributions.products import Background, Combination, Product, window
from pymc_aft.families import Family
from pymc_aft.formula import Design, Response
from pymc_aft.formula.text.parameters import EVENT
from pymc_aft.structures.base import Laws, Seen
from pymc_aft.structures.life_table import OLDEST, PER_YEAR, LifeTable
from pymc_aft.structures.several_events import middles
from pymc_aft.structures.sum_of_products import SumOfProducts
from pymc_aft.support.arrays import Floats
from pymc_aft.support.messages import refuse_rows, warn_user

PEOPLE = "people"  # among the extras: see `LifeTable.people`
_BRIEF = 0.25  # years. In a shorter follow-up the population's mortality would hardly matter.


@dataclass(frozen=True)
class ExcessHazard(SumOfProducts):
    """The population's survival to the start of a window is a constant, so it stays out of the products."""

    table: LifeTable
    description = "one time with an excess hazard over a life table"
    sole = EVENT

    @property
    def arguments(self) -> dict[str, Any]:
        return {"background": self.table}

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(self.table.columns.values())

    def extras_of(self, frame: pd.DataFrame) -> dict[str, np.ndarray]:
        return {PEOPLE: self.table.people(frame)}

    def population(self, frame: pd.DataFrame) -> Population | None:
        return None if self.table.is_empty else self.table.population(self.table.people(frame))

    def _population(self, rows: Response) -> Population:
        return self.table.population(rows.extras[PEOPLE])

    def read(self, seen: Seen, frame: pd.DataFrame) -> Seen:
        rows, unit = replace(seen[EVENT], extras=self.extras_of(frame)), self.table.unit
        if rows.unit and rows.unit != unit:
            raise ValueError(
                f"The times are dates or durations, which are read in {rows.unit}, but the life table has "
                f"unit={unit!r}. Pass unit={rows.unit!r}."
            )
        ages = rows.extras[PEOPLE][:, 1] + rows.lower / PER_YEAR[unit]
        likely = "days" if unit == "months" or rows.lower.max() > 12.0 * OLDEST else "days or months"
        refuse_rows(
            frame.index,
            (ages > OLDEST) & (rows.weights > 0) & (not self.table.is_empty),
            f"With times in {unit}, someone lives past the age of {OLDEST:g}, and up to {ages.max():,.0f},",
            f"The times are likely in {likely}: give LifeTable that unit=. If the times are ages, set the "
            "column of ages to 0, the age at the origin.",
        )
        return {EVENT: rows}

    def deaths(self, rows: Response) -> tuple[float, float]:
        """Those observed, and those expected in the population over the same follow-up."""
        expected = self._population(rows).hazards(rows.entry, middles(rows))[0]
        return float(rows.weights @ np.isfinite(rows.upper)), float(rows.weights @ expected)

    def check(self, design: Design, families: Mapping[str, Family]) -> None:
        rows, unit = design.response, self.table.unit
        if design.subjects:
            design.subjects.require_constant(
                rows.extras[PEOPLE],
                f"One of the life table's columns, {list(self.columns)},",
                "Give them as they stood at the origin, in all of a subject's rows.",
            )
        observed, expected = self.deaths(rows)
        if observed < expected:
            warn_user(
                f"The data have {observed:,.0f} deaths, fewer than the {expected:,.1f} that the life table "
                "expects, so the excess hazard is not identified and rests on its priors. Check that the "
                f"times are in {unit}, that ages are in years, and that the table's hazard is per year."
            )
        elif expected > 0 and not rows.unit and unit != "years" and rows.last_time < _BRIEF * PER_YEAR[unit]:
            warn_user(
                f"With unit={unit!r} the whole follow-up lasts {rows.last_time:.3g} {unit}, in which the "
                "life "
                f"table expects {expected:.2g} of the {observed:,.0f} deaths. If the times are in a longer "
                "unit, such as years, give LifeTable that unit=."
            )

    def describe(self, design: Design) -> dict[str, str]:
        observed, expected = self.deaths(design.response)
        return {
            "Background": f"{self.table}; the family describes the excess hazard",
            "Deaths": f"{observed:,.6g} observed, {expected:,.1f} expected in the population",
        }

    def _within(self, rows: Response, lower: Any, upper: Any) -> list[Product]:
        """The net time falls in the window, or it comes later and the population's does."""
        ends = np.where(np.isinf(upper), lower, upper)
        total, rate = self._population(rows).hazards(lower, ends)
        chance = np.where(lower == upper, rate, -np.expm1(-total))
        return [Product({EVENT: window(lower, upper)}), Product({EVENT: window(ends)}, chance)]

    def products(self, seen: Seen) -> list[Product]:
        return self._within(seen[EVENT], seen[EVENT].lower, seen[EVENT].upper)

    def selection(self, seen: Seen) -> list[Product]:
        return self._within(seen[EVENT], seen[EVENT].entry, seen[EVENT].limit)

    def log_constant(self, seen: Seen) -> Floats:
        rows = seen[EVENT]
        return super().log_constant(seen) - self._population(rows).hazards(rows.entry, rows.lower)[0]

    def compiled(self, seen: Seen) -> Callable[[slice], Combination]:
        rows, combination = seen[EVENT], super().compiled(seen)
        if rows.is_limited or np.any(np.isfinite(rows.upper) & (rows.lower < rows.upper)):
            return combination
        cumulative, hazards = self._population(rows).hazards(rows.entry, rows.lower)
        return Background(combination, rows, hazards, cumulative)

    def log_likelihood_graph(self, laws: Mapping[str, Law], inputs: Mapping[str, Inputs], seen: Seen) -> Any:
        return self.graph(laws, inputs, seen, np.zeros(0))

    def why_unseen(self, design: Design, name: str) -> None:
        """Answers are of overall survival, of which the rows are a sample."""

    def random(self, laws: Laws, entry: Any, limit: Any, rng: np.random.Generator) -> dict[str, Floats]:
        raise TypeError("A time is drawn with its row's own population, by `drawn_again`.")

    def drawn_again(self, laws: Laws, seen: Seen, rng: np.random.Generator) -> dict[str, Floats]:
        rows = seen[EVENT]
        return {EVENT: Overall.of(laws[EVENT], self._population(rows)).random(rng, rows.entry, rows.limit)}
