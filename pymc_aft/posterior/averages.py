"""A prediction for each member of a cohort, or for one of them picked at random."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from pymc_aft.distributions.law import Curves, log_time
from pymc_aft.distributions.predictive.time_laws import Survivors, TimeLaws
from pymc_aft.posterior.cohort import Cohort
from pymc_aft.posterior.curves import curve, restricted_mean
from pymc_aft.posterior.draws import CHUNK, Posterior, log_total
from pymc_aft.support.arrays import Floats, Integers


def width_of(kind: str, points: Floats) -> int:
    """About how many numbers a member takes at once."""
    return max(points.size, 1) * (8 if kind == "rmst" else 1)


def _of_laws(laws: TimeLaws, kind: str, points: Floats) -> Floats:
    """Shape (draws, members, points). Times are since the origin; "origin" is the density's limit there."""
    with np.errstate(over="ignore"):
        if kind == "quantile":
            return np.exp(laws.widened().invert_survival(np.log1p(-points)))
        if kind in ("cure", "origin"):
            return np.exp(laws.log_cured() if kind == "cure" else laws.log_density_at_origin())[..., None]
    if kind == "rmst":
        return restricted_mean(laws, points)
    if kind == "hazard" and isinstance(
        laws, Survivors
    ):  # Surviving leaves it as it is, and would cost digits.
        return np.where(np.log(points) >= laws.start[..., None], _of_laws(laws.laws, kind, points), 0.0)
    return curve(kind, laws.widened().log_probability, points)


def of_each(posterior: Posterior, cohort: Cohort, kind: str, points: Floats) -> Floats:
    """Shape (draws, distinct members, points)."""
    blocks = cohort.blocks(posterior, width_of(kind, points))
    return np.concatenate([_of_laws(laws, kind, points) for _, laws in blocks], axis=1)


@dataclass(frozen=True)
class _Mixture(Curves):
    """That of the members' distributions. Its own `location` is unused."""

    log_mean: Callable[[Callable[[TimeLaws], Floats]], Floats]
    centres: Floats

    def log_probability(
        self, draw: Integers, location: Floats, lower: Any, upper: Any, blur: Any = 0.0
    ) -> Floats:
        return self.log_mean(lambda laws: laws.take(draw).log_probability(lower[:, None], upper[:, None]))

    def typical(self, draw: Integers, location: Floats) -> Floats:
        return self.centres[draw]


def of_all(posterior: Posterior, cohort: Cohort, kind: str, points: Floats) -> Floats:
    """Shape (draws, points)."""
    width, log_shares = width_of(kind, points), log_time(cohort.shares)
    kept = list(cohort.blocks(posterior, width)) if len(posterior) * cohort.cost(1) < 8 * CHUNK else None

    def log_mean(log_values: Callable[[TimeLaws], Floats]) -> Floats:
        sums = []
        for members, laws in kept or cohort.blocks(posterior, width):
            values = log_values(laws)
            sums.append(log_total(values + log_shares[members].reshape(-1, *[1] * (values.ndim - 2))))
        return np.logaddexp.reduce(sums, axis=0)

    if kind in ("rmst", "cure", "origin"):
        blocks = kept or cohort.blocks(posterior, width)
        counted = ((cohort.shares[members, None], _of_laws(laws, kind, points)) for members, laws in blocks)
        return np.sum(
            [(np.where(shares > 0, each, 0.0) * shares).sum(axis=1) for shares, each in counted], axis=0
        )
    if kind != "quantile":
        return curve(
            kind, lambda *bounds: log_mean(lambda laws: laws.widened().log_probability(*bounds)), points
        )
    centres = np.median(next(cohort.blocks(posterior, width))[1].typical(), axis=1)
    zeros = np.zeros((len(posterior), points.size))
    with np.errstate(over="ignore"):
        return np.exp(_Mixture(log_mean, centres).invert_survival(posterior.draw, zeros, np.log1p(-points)))
