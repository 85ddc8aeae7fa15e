"""The distributions of some times in some draws, whatever they come from, and the same given survival."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from pymc_aft.distributions.conditioning import log_time
from pymc_aft.distributions.law import Curves
from pymc_aft.support.arrays import Floats, Integers

Change = Callable[[Floats], Floats]

# A narrower window of log time may round to a point inside a law, which would then give its density.
_SLIVER = 1e-13


class TimeLaws(ABC):
    """An array of distributions, of shape (R, ...). `draw` says which draw serves each of the R."""

    draw: Integers

    @property
    @abstractmethod
    def shape(self) -> tuple[int, ...]: ...

    @abstractmethod
    def mapped(self, change: Change, draw: Integers) -> Self:
        """With every array changed. Each starts with the axes of `shape`."""

    @abstractmethod
    def log_probability(self, lower: Any, upper: Any) -> Floats:
        """Of windows of log time that broadcast against `shape`; a log density at equal bounds."""

    @abstractmethod
    def log_density_at_origin(self) -> Floats:
        """As in `Curves`."""

    @abstractmethod
    def log_cured(self) -> Floats:
        """The log probability of a cure, in a model with a formula for it."""

    @abstractmethod
    def typical(self) -> Floats:
        """As in `Curves`."""

    def uncured(self) -> Self:
        """Those of the rows whose event will come, where they are easily had."""
        return self

    def kinks(self) -> Floats:
        """The log times at which a curve changes its formula, on a further axis."""
        return np.empty((*self.shape, 0))

    def flat(self) -> Self:
        axes = len(self.shape)
        draw = np.repeat(self.draw, np.prod(self.shape[1:], dtype=int))
        return self.mapped(lambda values: values.reshape(draw.size, *values.shape[axes:]), draw)

    def take(self, which: Any) -> Self:
        """Along the first axis."""
        return self.mapped(lambda values: values[which], self.draw[which])

    def widened(self) -> Self:
        """With a last axis of length one, for points in time."""
        axes = len(self.shape)
        return self.mapped(lambda values: np.expand_dims(values, axes), self.draw)

    def log_mass(self, lower: Any, upper: Any) -> Floats:
        """`log_probability`, except that equal bounds enclose nothing."""
        empty = np.greater_equal(lower, upper)
        value = self.log_probability(np.where(empty, 0.0, lower), np.where(empty, np.inf, upper))
        return np.where(empty, -np.inf, value)

    def invert_survival(self, log_survival: Any) -> Floats:
        """The log time at which log S takes the given negative value; inf if it never falls so far."""
        positions = np.arange(np.prod(self.shape), dtype=float).reshape(self.shape)
        return _ByPosition(self.flat()).invert_survival(self.draw, positions, log_survival)

    def random(self, rng: np.random.Generator, entry: Any = 0.0, limit: Any = np.inf) -> Floats:
        """Times, given that they lie in (entry, limit]."""
        start, end = log_time(entry), log_time(limit)
        inside, share = self.log_probability(start, end), rng.random(self.shape)
        before = np.logaddexp(self.log_mass(-np.inf, start), inside + np.log1p(-share))
        after = np.logaddexp(self.log_mass(end, np.inf), inside + np.log(share))
        # Early on, log S rounds to zero while F keeps its digits.
        target = np.where(before < -1.0, np.log1p(-np.exp(np.minimum(before, -1.0))), after)
        with np.errstate(over="ignore"):
            return np.clip(np.exp(self.invert_survival(target)), np.nextafter(entry, np.inf), limit)


@dataclass(frozen=True)
class _ByPosition(Curves):
    """Flat laws as curves whose location is a position among them, so that a search can choose some."""

    laws: TimeLaws

    def log_probability(
        self, draw: Integers, location: Floats, lower: Any, upper: Any, blur: Any = 0.0
    ) -> Floats:
        return self.laws.take(location.astype(int)).log_probability(lower, upper)

    def typical(self, draw: Integers, location: Floats) -> Floats:
        return self.laws.take(location.astype(int)).typical()


@dataclass(frozen=True)
class Survivors(TimeLaws):
    """`laws` given no event by the log time `start`, whose log probability is `survived`.

    Where `laws` have effects integrated out, dividing by that is what weights the effects by survival.
    """

    draw: Integers
    laws: TimeLaws
    start: Floats
    survived: Floats

    @classmethod
    def of(cls, laws: TimeLaws, start: Floats) -> Self:
        return cls(laws.draw, laws, np.broadcast_to(start, laws.shape), laws.log_probability(start, np.inf))

    @property
    def shape(self) -> tuple[int, ...]:
        return self.laws.shape

    def mapped(self, change: Change, draw: Integers) -> Self:
        laws = self.laws.mapped(change, draw)
        return replace(self, draw=draw, laws=laws, start=change(self.start), survived=change(self.survived))

    def log_probability(self, lower: Any, upper: Any) -> Floats:
        is_past = np.where(np.equal(lower, upper), upper < self.start, upper <= self.start + _SLIVER)
        value = self.laws.log_probability(np.maximum(lower, self.start), np.where(is_past, np.inf, upper))
        return np.where(is_past, -np.inf, value - self.survived)

    def log_density_at_origin(self) -> Floats:
        return np.where(np.isinf(self.start), self.laws.log_density_at_origin(), -np.inf)

    def log_cured(self) -> Floats:
        return self.laws.log_cured() - self.survived

    def typical(self) -> Floats:
        return np.maximum(self.laws.typical(), self.start)

    def kinks(self) -> Floats:
        return np.concatenate([self.laws.kinks(), self.start[..., None]], axis=-1)

    def uncured(self) -> Self:
        return self.of(self.laws.uncured(), self.start)

    def invert_survival(self, log_survival: Any) -> Floats:
        return np.maximum(super().invert_survival(log_survival), self.start)
