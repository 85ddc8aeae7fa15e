"""The distribution of the first of several times, which are independent given their effects."""

from dataclasses import dataclass, replace
from functools import reduce
from typing import Any, Self

import numpy as np
from scipy import special

from pymc_aft.distributions.predictive.time_laws import Change, TimeLaws
from pymc_aft.support.arrays import Floats, Integers


@dataclass(frozen=True)
class FirstOf(TimeLaws):
    """Each of `laws` has a further axis, for nodes of their linked effects, with these `log_weights`."""

    draw: Integers
    laws: tuple[TimeLaws, ...]
    log_weights: Floats

    @property
    def shape(self) -> tuple[int, ...]:
        return self.laws[0].shape[:-1]

    def mapped(self, change: Change, draw: Integers) -> Self:
        return replace(self, draw=draw, laws=tuple(each.mapped(change, draw) for each in self.laws))

    def _over_nodes(self, values: Floats) -> Floats:
        return (
            values[..., 0] if self.log_weights.size == 1 else special.logsumexp(values + self.log_weights, -1)
        )

    def log_probability(self, lower: Any, upper: Any) -> Floats:
        """S(lower) - S(upper) is a sum over which law is the first in the list to fall in the window."""
        lower, upper = np.expand_dims(lower, -1), np.expand_dims(upper, -1)
        before = [each.log_probability(lower, np.inf) for each in self.laws]
        if (is_endless := upper == np.inf).all():
            return self._over_nodes(sum(before[1:], before[0]))
        end = np.where(is_endless, np.maximum(lower, 0.0), upper)
        after = [each.log_probability(end, np.inf) for each in self.laws[:-1]]
        terms = [
            sum([*after[:turn], *before[turn + 1 :]], each.log_probability(lower, end))
            for turn, each in enumerate(self.laws)
        ]
        return self._over_nodes(np.where(is_endless, sum(before[1:], before[0]), reduce(np.logaddexp, terms)))

    def log_density_at_origin(self) -> Floats:
        return self._over_nodes(reduce(np.logaddexp, (each.log_density_at_origin() for each in self.laws)))

    def log_cured(self) -> Floats:
        raise ValueError("A cure is from one of the events. Choose it with part=.")

    def typical(self) -> Floats:
        return reduce(np.minimum, (each.typical() for each in self.laws)).mean(axis=-1)

    def kinks(self) -> Floats:
        return np.concatenate([each.kinks()[..., 0, :] for each in self.laws], axis=-1)
