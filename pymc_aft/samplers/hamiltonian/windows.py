"""From a span's predictors to its log-likelihood and slopes: in one pass, or through the combiner."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import partial
from itertools import pairwise, starmap
from typing import Any, NamedTuple

import numpy as np

from pymc_aft.distributions.conditioning import log_time, log_width
from pymc_aft.distributions.law import CURE, SHAPE, SIGMA, Inputs, RowKernel
from pymc_aft.distributions.products import Background, Combination, PartWindows
from pymc_aft.kernels.elementary import add_multiple
from pymc_aft.kernels.laws import combiner
from pymc_aft.kernels.laws.roles import Roles
from pymc_aft.observations import Observations
from pymc_aft.support.arrays import Floats, Integers
from pymc_aft.support.workers import Workers

_VAST = 1e14  # A sum of this size is known to about 0.01.
_ROUNDING = 1e-6  # of a sum of log probabilities, with room to spare
Call = Callable[[], Any]


class PartLaw(NamedTuple):
    """One part's row kernel, and where it finds what it reads."""

    kernel: RowKernel
    parameters: slice  # among the quantities
    first: int  # where its predictors start among all the parts'
    roles: Sequence[str]  # the parameter of each of those, the location first
    known: Inputs  # of all the rows

    @property
    def predictors(self) -> slice:
        return slice(self.first, self.first + len(self.roles))

    def arguments(self, rows: Any, weights: Floats, lower: Floats, upper: Floats) -> tuple[Roles, Any]:
        """The kernel's roles and data, for windows of log time that belong to these rows."""
        sigma, shape, cure = [
            self.roles.index(name) if name in self.roles else 0 for name in (SIGMA, SHAPE, CURE)
        ]
        inputs = {name: values[rows] for name, values in self.known.items()}
        return Roles(weights, 1.0 * np.isinf(upper), sigma, shape, cure), self.kernel.data(
            lower, upper, inputs
        )


class Arrays(NamedTuple):
    """One chain's. The last two have shape (predictors, rows of the span)."""

    quantities: Floats
    gradient: Floats
    predictors: Floats
    slopes: Floats


class RowWindows(ABC):
    constant: float  # what the log-likelihood has beside the calls' sum

    @abstractmethod
    def bind(self, workers: Workers, arrays: Arrays) -> list[Call]:
        """Calls that add to the slopes and the gradient, and whose results sum to the log-likelihood."""


def _unless_cancelling(truncation: Call) -> float:
    """What dividing by the truncation adds. If that is vast, the sum is all rounding, and may look good."""
    value = truncation()
    return value if value < _VAST else -np.inf


class FusedWindows(RowWindows):
    """One part, and one window a row. A truncation is a second window, with a negative weight."""

    def __init__(
        self, law: PartLaw, everyone: Observations, rows: slice, background: Background | None = None
    ) -> None:
        seen = everyone.take(rows)
        weights = seen.weights.astype(float)
        to_time_scale = np.where(seen.lower == seen.upper, log_time(seen.lower), 0.0) + log_width(seen)
        self.law, self.constant = law, -float(weights @ to_time_scale)
        windows = [(weights, seen.lower, seen.upper)]
        if seen.truncation is not None:
            windows.append((-weights, *seen.truncation))
        # A row that does not count gets the window of all times, whose log probability is finite.
        self.arguments = [
            law.arguments(
                rows, own, log_time(np.where(own, lower, 0.0)), log_time(np.where(own, upper, np.inf))
            )
            for own, lower, upper in windows
        ]
        if background is not None:
            roles, data = self.arguments[0]
            rates = np.where((seen.lower == seen.upper) & (weights > 0), background.hazards[rows], 0.0)
            self.arguments[0] = roles._replace(background=log_time(rates * seen.lower)), data
            self.constant -= float(weights @ background.cumulative[rows])

    def bind(self, workers: Workers, arrays: Arrays) -> list[Call]:
        law = self.law
        parameters, by_parameters = arrays.quantities[law.parameters], arrays.gradient[law.parameters]
        own, *truncation = (
            workers.bound(
                law.kernel.function, parameters, arrays.predictors, *each, arrays.slopes, by_parameters
            )
            for each in self.arguments
        )
        return [own, *(partial(_unless_cancelling, call) for call in truncation)]


def _for_its_effect(call: Call) -> None:
    call()


def _reporting(kernel: Call, values: Floats) -> None:
    """The first pass, at weights of one. A user's kernel might not report what it sums."""
    total = kernel()
    if abs(total - values.sum()) > _ROUNDING * (1.0 + abs(total)):
        raise ValueError(
            "This law's row kernel does not pass each window's whole log probability to `weigh`, so it "
            "cannot serve one of several parts. Make it do so, or fit with sampler='nuts'."
        )


class CombinedWindows(RowWindows):
    """Any number of parts, and a sum of products of windows a row; see `kernels.laws.combiner`.

    `chances` is where the quantities hold the logs of the structure's own probabilities.
    """

    def __init__(
        self, laws: Sequence[PartLaw], chances: slice, combination: Combination, rows: slice | Integers
    ) -> None:
        self.laws, self.chances, self.sums = laws, chances, combination.sums
        self.constant = float(combination.constant.sum())
        self.rows = [each.rows for each in combination.windows.values()]
        self.arguments = [
            law.arguments(
                rows.start + each.rows if isinstance(rows, slice) else rows[each.rows],
                np.ones(each.rows.size),
                each.lower,
                each.upper,
            )
            for law, each in zip(laws, combination.windows.values(), strict=True)
        ]

    def bind(self, workers: Workers, arrays: Arrays) -> list[Call]:
        bound = BoundCombination(self, workers, arrays)
        return [*bound.outward, bound.combine, *bound.back]


class CountedWindows(RowWindows):
    """Windows with counts, such as those of the products that rows have drawn. They take one pass.

    `counted` holds each part's windows, with their counts, and `chances` those of the structure's own.
    """

    constant = 0.0

    def __init__(
        self,
        laws: Sequence[PartLaw],
        counted: Sequence[tuple[PartWindows, Floats]],
        chances: tuple[slice, Floats],
        rows: slice,
    ) -> None:
        self.parts = []
        self.chances = chances if rows.start == 0 and chances[1].size else None
        for law, (windows, counts) in zip(laws, counted, strict=True):
            own = slice(*np.searchsorted(windows.rows, [rows.start, rows.stop]))
            if own.stop > own.start:
                arguments = law.arguments(
                    windows.rows[own], counts[own], windows.lower[own], windows.upper[own]
                )
                self.parts.append((law, windows.rows[own] - rows.start, arguments))

    def bind(self, workers: Workers, arrays: Arrays) -> list[Call]:
        calls: list[Call] = []
        for law, rows, arguments in self.parts:
            predictors, slopes = np.zeros((2, len(law.roles), rows.size))
            parameters, by_parameters = arrays.quantities[law.parameters], arrays.gradient[law.parameters]
            kernel = workers.bound(
                law.kernel.function, parameters, predictors, *arguments, slopes, by_parameters
            )
            calls += [
                workers.bound(combiner.gather, arrays.predictors[law.predictors], rows, predictors, slopes),
                partial(_unless_cancelling, kernel),
                workers.bound(combiner.scatter, slopes, rows, arrays.slopes[law.predictors]),
            ]
        if self.chances:
            place, counts = self.chances
            used = place.start + np.flatnonzero(counts)  # An unused chance may be zero.
            calls.append(workers.bound(add_multiple, arrays.gradient[place], 1.0, counts))
            calls.append(lambda: float(counts[used - place.start] @ arrays.quantities[used]))
        return calls


class BoundCombination:
    """One chain's passes over `CombinedWindows`.

    Attributes:
        outward: Calls that write the windows' log probabilities to `values`, each part's at its `places`.
        log_sums: The call that then gives the log-likelihood, and fills `work` and `totals`.
        back: Calls that follow `combine`, and add to the slopes and the gradient.
    """

    def __init__(self, windows: CombinedWindows, workers: Workers, arrays: Arrays) -> None:
        sums, bound, chances = windows.sums, workers.bound, windows.chances
        ends = np.cumsum([0, *(each.size for each in windows.rows)]).tolist()
        self.arrays, self.places = arrays, list(starmap(slice, pairwise(ends)))
        self.values, shares = np.zeros((2, ends[-1] + chances.stop - chances.start))
        self.work, self.totals = np.zeros(sums.log_factors.size), np.zeros((2, sums.weights.size))
        self.outward: list[Call] = []
        self.back: list[Call] = []
        if chances.stop > chances.start:
            self.outward.append(partial(np.copyto, self.values[ends[-1] :], arrays.quantities[chances]))
            self.back.append(bound(add_multiple, arrays.gradient[chances], 1.0, shares[ends[-1] :]))
        for law, rows, (roles, data), own in zip(
            windows.laws, windows.rows, windows.arguments, self.places, strict=True
        ):
            if not rows.size:
                continue
            predictors, slopes, unread = np.zeros((3, len(law.roles), rows.size))
            parameters = arrays.quantities[law.parameters]
            kernel = partial(bound, law.kernel.function, parameters, predictors)
            first = kernel(roles._replace(reported=self.values[own]), data, unread, np.zeros(parameters.size))
            second = kernel(
                roles._replace(weights=shares[own]), data, slopes, arrays.gradient[law.parameters]
            )
            self.outward += [
                bound(combiner.gather, arrays.predictors[law.predictors], rows, predictors, slopes),
                partial(_reporting, first, self.values[own]),
            ]
            self.back += [
                partial(_for_its_effect, second),
                bound(combiner.scatter, slopes, rows, arrays.slopes[law.predictors]),
            ]
        self.log_sums = bound(combiner.log_sums, sums, self.values, self.work, self.totals)
        self._combine = bound(combiner.combine, sums, self.values, shares, self.work, self.totals)
        divides = (sums.weights[sums.owners[sums.products]] < 0) != (sums.powers < 0)
        self._conditioned = np.unique(sums.windows[divides]).astype(np.int64)

    def combine(self) -> float:
        """With the same guard as `_unless_cancelling`, from the windows that something is divided by."""
        value = self._combine()
        return value if self.values.take(self._conditioned).sum() > -_VAST else -np.inf
