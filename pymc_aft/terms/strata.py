"""`strata(f)`: a baseline hazard for each level."""

from dataclasses import dataclass, replace
from typing import Any, Self

from pymc_aft.distributions.law import STRATUM
from pymc_aft.families.scope import Scope
from pymc_aft.formula import Predictors
from pymc_aft.support.messages import describe_values
from pymc_aft.terms.base import Context, Form, Term
from pymc_aft.terms.baseline import require_baseline

_ELSEWHERE = (
    "strata() gives each level a baseline hazard of its own, which takes 'spline' or 'piecewise'. "
    "In another family, put the factor in the formulas of the time and of sigma or shape."
)


@dataclass(frozen=True, eq=False)
class BaselineStrata(Term):
    levels: tuple[Any, ...] = ()
    function = "strata"

    @classmethod
    def found_in(cls, context: Context) -> list[Self]:
        if not (strata := context.design.strata):
            return []
        require_baseline("strata", context, _ELSEWHERE)
        return [cls(context, str(strata), tuple(strata.levels.tolist()))]

    def form(self, design: Predictors) -> Form:
        return Form(inputs={STRATUM: design.strata.index.astype(float)} if design.strata else {})

    def told_to_family(self, scope: Scope) -> Scope:
        return replace(scope, strata=self.levels)

    def describe(self) -> dict[str, str]:
        return {
            self.scope.name(self.label): f"a baseline for each of {describe_values(self.levels, limit=10)}"
        }
