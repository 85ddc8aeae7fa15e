"""The combinations of a family with options that cannot work, each refused with its reason."""

from collections.abc import Mapping

import numpy as np

from pymc_aft.distributions.law import CURE, SHAPE, SIGMA
from pymc_aft.families import Family
from pymc_aft.formula import Predictors, Response


def _instead(family: Family, parameter: str) -> str:
    other = SHAPE if parameter == SIGMA else SIGMA
    if other in family.formulas:
        return f"Write '{other} ~ ...'."
    return "To let an effect change with time, write tve() or strata() with family='spline'."


def require_fitting(family: Family, others: Mapping[str, Predictors], response: Response) -> None:
    """`others` are the formulas of other parameters than the location."""
    for parameter, own in others.items():
        if parameter not in family.formulas:
            lacks = "error to stretch" if parameter == SIGMA else "positive shape"
            raise ValueError(
                f"This family ({family.description}) has no {lacks}, so it cannot have a formula for "
                f"{parameter}. {_instead(family, parameter)}"
            )
        if parameter != CURE and not own.intercept:
            raise ValueError(
                f"The formula for {parameter} multiplies its value at covariates of zero. "
                "Remove '0 +' or '- 1' from it."
            )
    if CURE in others and np.all(response.limit < np.inf):
        raise ValueError(
            "Under right truncation only rows with an event are in the data, so they say nothing of a cure. "
            "Leave out its formula, or add rows whose right truncation time is inf."
        )
