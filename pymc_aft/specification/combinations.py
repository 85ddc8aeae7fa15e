"""The combinations of a family with options that cannot work, each refused with its reason."""

from collections.abc import Mapping, Sequence

import numpy as np

from pymc_aft.distributions.law import CURE, SHAPE, SIGMA
from pymc_aft.families import Family
from pymc_aft.formula import Design, Predictors, Response
from pymc_aft.formula.text.parameters import EVENT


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


def require_one_imputation(design: Design, parts: Sequence[str], description: str) -> None:
    """Answers integrate missing values out of one linear predictor, of one time."""
    sides = [*(each.predictors for each in design.parts.values()), *design.parameters.values()]
    count = sum(each.gaps is not None for each in sides)
    remedy = "Impute several frames elsewhere, and fit them with aft.fit_imputed."
    if count and list(parts) != [EVENT]:
        raise ValueError(f"mi() does not serve a model of {description}. {remedy}")
    if count > 1:
        raise ValueError(f"mi() may stand in only one of a model's formulas. {remedy}")
