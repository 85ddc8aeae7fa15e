"""Checks of the plain arguments that the public functions share."""

from collections.abc import Collection
from typing import Any

import numpy as np

from pymc_aft.support.arrays import Floats
from pymc_aft.support.durations import on_the_clock
from pymc_aft.support.messages import suggest


def require_choice(name: str, value: Any, known: Collection[str]) -> None:
    if not isinstance(value, str) or value not in known:
        raise ValueError(f"There is no {name}={value!r}.{suggest(value, known)}")


def is_integer(value: Any) -> bool:
    """NumPy counts its durations among the integers."""
    return isinstance(value, int | np.integer) and not isinstance(value, np.timedelta64)


def require_integer(name: str, value: Any, least: int) -> int:
    if not is_integer(value) or value < least:
        wanted = "a positive integer" if least == 1 else f"an integer of at least {least}"
        raise ValueError(f"{name} must be {wanted}, not {value!r}.")
    return int(value)


def interval_ends(prob: float) -> tuple[float, float]:
    """The probabilities at the ends of an equal-tailed interval."""
    if not 0 < prob < 1:
        raise ValueError(f"prob must lie between 0 and 1, such as 0.95, not {prob!r}.")
    return 0.5 - 0.5 * prob, 0.5 + 0.5 * prob


def as_times(name: str, given: Any, unit: str | None) -> Floats:
    """`as_points`, which reads durations as days if the data's times were durations."""
    return as_points(name, on_the_clock(name, given, unit))


def as_points(name: str, given: Any) -> Floats:
    points = np.atleast_1d(np.asarray(given))
    if points.dtype.kind not in "iuf" or points.ndim != 1 or not points.size or not np.isfinite(points).all():
        raise ValueError(f"{name} must be one finite number or a list of them, not {given!r}.")
    return points.astype(float)
