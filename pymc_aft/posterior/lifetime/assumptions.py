"""The arguments `net=`, `discount=` and `waning=`, checked."""

from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from pymc_aft.posterior.cohort import Cohort
from pymc_aft.specification import Specification
from pymc_aft.specification.part import Part
from pymc_aft.structures.life_table import PER_YEAR
from pymc_aft.support.arguments import as_times
from pymc_aft.support.messages import warn_user

DISCOUNTED = ("rmst", "mean", "time_in_state")
_STEEP = 0.25  # a year's rate of discount. Agencies ask for 1.5% to 6%.
_LOST = 0.01  # If the end of follow-up counts less, the rate is likely for a longer unit than the times'.


class Waning(NamedTuple):
    """Times since the origin, and the same members under the reference."""

    start: float
    end: float
    reference: Cohort


class Assumptions(NamedTuple):
    rate: float = 0.0  # A time t since the origin counts exp(-rate * t).
    waning: Waning | None = None


def require_net(specification: Specification, net: Any) -> None:
    if not isinstance(net, bool | np.bool_):
        raise TypeError(f"net must be True or False, not {net!r}.")
    if net and not specification.background:
        raise ValueError(
            "net=True leaves out a life table's mortality, but this model has none, so its curves are of all "
            "deaths. Build it with background=aft.LifeTable(...)."
        )


def discount_rate(specification: Specification, part: Part, kind: str, discount: Any) -> float:
    """The continuous rate. It warns if the discount looks like one for another unit of time."""
    if discount is None:
        return 0.0
    if not isinstance(discount, Real) or isinstance(discount, bool) or not 0 <= float(discount) < 1:
        raise ValueError(
            "discount is a rate for each unit of time, from 0 to below 1, such as 0.035 for 3.5%; not "
            f"{discount!r}."
        )
    if discount and kind not in DISCOUNTED:
        raise ValueError(
            f"discount= weighs time lived, so it takes a kind from {list(DISCOUNTED)}, not {kind!r}."
        )
    rate, table = float(np.log1p(float(discount))), specification.background
    unit = table.unit if table else part.response.unit
    if unit and unit != "years" and rate * PER_YEAR[unit] > _STEEP:
        warn_user(
            f"discount={discount:g} is for each unit of the times, which are in {unit}. For that rate a "
            f"year, pass (1 + {discount:g}) ** (1 / {PER_YEAR[unit]:g}) - 1."
        )
    elif not unit and (left := np.exp(-rate * part.response.last_time)) < _LOST:
        warn_user(
            f"discount={discount:g} is for each unit of the times, so the end of follow-up counts only "
            f"{left:.1g}. If the times are in days and the rate is for a year, pass "
            f"(1 + {discount:g}) ** (1 / 365.25) - 1."
        )
    return rate


def waning_times(part: Part, kind: str, waning: Any) -> tuple[float, float]:
    """Its start and its end, since the origin."""
    if kind == "cure" or len(part.ending) > 1:
        raise ValueError(
            "waning= changes one hazard through time, so it serves neither kind='cure' nor several events "
            "together. Choose a curve, a quantile or a mean, and one transition with part=."
        )
    times = as_times("waning", waning, part.response.unit) - part.scope.origin
    if times.size != 2 or not 0 <= times[0] <= times[1] or times[1] == 0:
        raise ValueError(
            "waning is the times at which the effect starts to fade and has gone, such as (5, 10), in that "
            f"order and after the origin; not {waning!r}."
        )
    return float(times[0]), float(times[1])
