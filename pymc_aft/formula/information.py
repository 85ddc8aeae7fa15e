"""Saying where the rows that count leave a formula's effects to the prior."""

import numpy as np

from pymc_aft.formula.predictors import Predictors
from pymc_aft.formula.separation import Separation
from pymc_aft.formula.times.response import Response
from pymc_aft.support.arrays import Floats
from pymc_aft.support.messages import warn_user

_MOST_LISTED = 5


def _listed(separations: list[Separation], response: Response) -> str:
    labels = [
        each.label + " (its rows all weigh 0)" * (not response.weights[each.rows].any())
        for each in separations
    ]
    more = len(labels) - _MOST_LISTED
    return ", or where ".join(labels[:_MOST_LISTED]) + f", or in {more} more groups" * (more > 0)


def refuse_collinear_where_counted(
    predictors: Predictors, weights: Floats, separations: tuple[Separation, ...]
) -> None:
    """Rows of weight zero tell no coefficients apart. A level of only such rows gets a warning."""
    rows = weights > 0
    for each in separations:
        rows[each.rows] |= not weights[each.rows].any()
    if not rows.all():
        try:
            predictors.refuse_collinear(rows)
        except ValueError as error:
            raise ValueError(f"Rows of weight 0 do not count. {error}") from None


def warn_of_parameter(name: str, response: Response, separations: tuple[Separation, ...]) -> None:
    if eventless := [each for each in separations if each.eventless]:
        warn_user(
            f"There are no events where {_listed(eventless, response)}, so that effect on {name} comes from "
            "the prior. Merge the level with another, or choose its prior."
        )


def warn_if_uninformative(
    response: Response, predictors: Predictors, separations: tuple[Separation, ...]
) -> None:
    counted = response.counted
    rows, counts = len(counted.lower), counted.counts()
    if counts["right-censored"] == rows:
        warn_user(
            f"{response.label} has no events: every row is right-censored, so the priors set the time scale."
        )
    elif rows == 1 and counted.weights[0] <= 1:
        warn_user("The data have only one row, so the fit will mostly show the priors.")
    elif counts["left-censored"] == rows:
        warn_user(f"Every row of {response.label} is left-censored, so the priors set the time scale.")
    for eventless, fault in ((True, "no events"), (False, "only left-censored rows")):
        if own := [each for each in separations if each.eventless == eventless]:
            warn_user(
                f"{response.label} has {fault} where {_listed(own, response)}. The data bound that effect on "
                "one side only, so its size comes from the prior. Merge the level with another, or choose "
                "its prior."
            )
    for grouping in predictors.groupings:
        if np.ptp(grouping.index[response.weights > 0]) == 0:
            warn_user(
                f"{grouping.name!r} has only one group, so the spread of its effects comes from the prior "
                "alone."
            )
