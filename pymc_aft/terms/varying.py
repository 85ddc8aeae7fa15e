"""`tve(x)`: an effect that changes with time. Its constant part is among the fixed columns."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from pymc_aft.distributions.law import VARYING
from pymc_aft.families.scope import Scope, Varying
from pymc_aft.formula import Predictors
from pymc_aft.support.arrays import Floats
from pymc_aft.terms.base import Context, Form, Term
from pymc_aft.terms.baseline import require_baseline

_ELSEWHERE = (
    "tve() changes the heights of a spline baseline, so it takes family='spline'. In another family, "
    "a formula for sigma or shape lets an effect change with time."
)


@dataclass(frozen=True, eq=False)
class VaryingEffects(Term):
    covariates: tuple[Varying, ...] = ()
    function = "tve"

    @classmethod
    def found_in(cls, context: Context) -> list[Self]:
        design, covariates = context.design, []
        for column in design.varying:
            values = design.matrix[:, column]
            mean = np.average(values, weights=context.weights)
            sd = np.sqrt(np.average((values - mean) ** 2, weights=context.weights))
            covariates.append(Varying(design.names[column], float(mean), float(sd)))
        if not covariates:
            return []
        require_baseline("tve", context, _ELSEWHERE)
        return [cls(context, "tve", tuple(covariates))]

    def form(self, design: Predictors) -> Form:
        columns = enumerate(design.varying)
        return Form(inputs={f"{VARYING}{number}": design.matrix[:, column] for number, column in columns})

    def sampled_inputs(self, design: Predictors) -> Mapping[str, Floats]:
        pairs = zip(super().sampled_inputs(design).items(), self.covariates, strict=True)
        return {name: values - each.centre for (name, values), each in pairs}

    def told_to_family(self, scope: Scope) -> Scope:
        return replace(scope, varying=self.covariates)

    def describe(self) -> dict[str, str]:
        return {self.scope.name("tve_beta"): ", ".join(each.name for each in self.covariates)}
