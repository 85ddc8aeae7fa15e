"""A scale or a shape at the means of its own formula's covariates, where it is sampled and used.

At covariates of zero it may be too small or too large for a float, as under `sigma ~ year`. The posterior
holds both values. This is the way between them.
"""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from pymc_aft.families import Draws, Family
from pymc_aft.families.scope import TYPICAL, Scope
from pymc_aft.support.arrays import Floats
from pymc_aft.terms import Context

_AGREE = 1e-6  # Values at zero that are further than this from those of the typical ones were set by hand.
# In sds: zero is outside a covariate's values from the first, and nowhere near them from the second.
OUTSIDE, REMOTE = 0.5, 5.0


def far_from_zero(context: Context, sds: float) -> list[str]:
    """The fitted covariates whose every value is over so many sds from zero, on one side."""
    counted, weights = context.design.matrix[context.weights > 0], context.weights[context.weights > 0]
    gaps = np.maximum(counted.min(axis=0), -counted.max(axis=0))
    variances = np.average((counted - np.average(counted, axis=0, weights=weights)) ** 2, 0, weights)
    return np.array(context.design.names, dtype=object)[gaps > sds * np.sqrt(variances)].tolist()


def rescaled(value: Any, pivot: Any, factor: Any) -> Any:
    return pivot + (value - pivot) * factor


class AtTheMeans(Mapping[str, Floats]):
    """Draws in which each variable that a formula rescales has its typical value, under its plain name.

    `shifts` are the draws of each such formula's predictor at the means, by its parameter.
    """

    def __init__(self, draws: Draws, family: Family, scope: Scope, shifts: Mapping[str, Floats]) -> None:
        self._draws, self._family, self._scope = draws, family, scope
        self._logs = {
            scope.name(short): (short, power * shift)
            for parameter, shift in shifts.items()
            for short, power in family.scaled[parameter].items()
        }

    def __iter__(self) -> Iterator[str]:
        return iter(self._draws)

    def __len__(self) -> int:
        return len(self._draws)

    def __contains__(self, name: object) -> bool:
        return name in self._draws

    def get(self, name: str, default: Any = None) -> Any:
        return self[name] if name in self._draws else default

    @np.errstate(all="ignore")
    def __getitem__(self, name: str) -> Floats:
        at_zero = self._draws[name]
        if name not in self._logs:
            return at_zero
        short, log_factor = self._logs[name]
        stored = self._draws.get(self._scope.prefix + TYPICAL + short)
        pivot = np.zeros(len(at_zero))
        if short == self._family.level:
            is_sampled = stored is not None and self._scope.name("Intercept") in self._draws
            pivot = self._draws[self._scope.name("Intercept")] if is_sampled else self._pivot()
        pivot, log_factor = (each.reshape(-1, *[1] * (at_zero.ndim - 1)) for each in (pivot, log_factor))
        derived = rescaled(at_zero, pivot, np.exp(log_factor))
        if stored is None:
            return derived
        expected = rescaled(stored, pivot, np.exp(-log_factor))
        agree = np.isclose(expected, at_zero, rtol=_AGREE, atol=np.finfo(float).tiny) | np.isnan(at_zero)
        return np.where(agree, stored, derived)

    def _pivot(self) -> Floats:
        return self._family.law(self._scope, self._draws).pivot
