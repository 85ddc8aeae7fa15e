"""The likelihood of all the rows, as a function of one vector of quantities.

That vector holds each predictor's coefficients, the law's parameters and the effects. Rows are taken a span
at a time, so that a span is still in the cache when the gradient comes back through it.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from pymc_aft.kernels.hamiltonian.predictors import Columns, predict, pull_back
from pymc_aft.samplers.hamiltonian.windows import Arrays, Call, PartLaw, RowWindows
from pymc_aft.support.arrays import Floats, Integers
from pymc_aft.support.workers import Workers, spans

_LANES = 4  # The most threads that one chain can use. Each has a gradient of its own to add to.
_NUDGE = 1e-5  # of a finite difference, in a predictor or a parameter


def run(calls: Sequence[Call]) -> float:
    """The sum of what those calls return that return anything."""
    value = 0.0
    for call in calls:
        value += call() or 0.0
    return value


class Span(NamedTuple):
    columns: list[Columns]  # one for each predictor, part after part
    windows: RowWindows


class SpannedRows:
    """`windows` gives those of a slice of the rows."""

    def __init__(
        self, columns: Sequence[Columns], laws: Sequence[PartLaw], windows: Callable[[slice], RowWindows]
    ) -> None:
        self.function = laws[0].kernel.function  # one that is compiled if these rows have ever run
        self.count = columns[0].offset.size
        self.spans = [
            Span([_part_of(each, own) for each in columns], windows(own))
            for own in (slice(*ends) for ends in spans(0, self.count))
        ]
        self.constant = sum(span.windows.constant for span in self.spans)


def _part_of(columns: Columns, rows: slice) -> Columns:
    arrays = {name: each[..., rows].copy() for name, each in columns._asdict().items() if name != "first"}
    return columns._replace(**arrays)


class BoundSpan:
    """A span's kernels, bound to one chain's arrays."""

    def __init__(self, owner: "Likelihood", span: Span, gradient: Floats, room: Floats) -> None:
        quantities, bound = owner.quantities, owner.workers.bound
        shape = (2, len(span.columns), span.columns[0].offset.size)
        self.span = span
        self.predictors, self.slopes = predictors, slopes = room[: np.prod(shape)].reshape(shape)
        each = list(zip(span.columns, predictors, slopes, strict=True))
        self.predict = [bound(predict, columns, quantities, own, slope) for columns, own, slope in each]
        self.arrays = Arrays(quantities, gradient, predictors, slopes)
        self.weigh = span.windows.bind(owner.workers, self.arrays)
        self.pull_back = [bound(pull_back, columns, slope, gradient) for columns, _, slope in each]

    def current_slopes(self) -> Floats:
        self.slopes[:] = 0.0
        run(self.weigh)
        return self.slopes.copy()


class Likelihood:
    """Calling it returns the log-likelihood at `quantities`, and writes `gradient`."""

    def __init__(self, rows: SpannedRows, quantities: Floats, workers: Workers) -> None:
        self.rows, self.quantities, self.workers = rows, quantities, workers
        lanes = min(len(rows.spans), _LANES)
        self._gradients = np.zeros((lanes, quantities.size))
        self.gradient = self._gradients[0]
        longest = max(span.columns[0].offset.size for span in rows.spans)
        rooms = np.zeros((lanes, 2 * len(rows.spans[0].columns) * longest))
        self.spans = [
            BoundSpan(self, span, self._gradients[number % lanes], rooms[number % lanes])
            for number, span in enumerate(rows.spans)
        ]
        self._lay_lanes()

    def _lay_lanes(self) -> None:
        lanes = len(self._gradients)
        self._lanes = [
            (
                [
                    call
                    for own in self.spans[lane::lanes]
                    for call in (*own.predict, *own.weigh, *own.pull_back)
                ],
            )
            for lane in range(lanes)
        ]

    def replace_windows(self, windows: Callable[[slice], RowWindows]) -> None:
        """From now on it is the likelihood of these, but for a constant."""
        for own, ends in zip(self.spans, spans(0, self.rows.count), strict=True):
            own.weigh = windows(slice(*ends)).bind(self.workers, own.arrays)
        self._lay_lanes()

    def __call__(self) -> float:
        self._gradients.fill(0.0)
        if len(self._lanes) == 1:
            return self.rows.constant + run(*self._lanes[0])
        value = self.rows.constant + sum(self.workers.map(run, self._lanes))
        for other in self._gradients[1:]:
            self.gradient += other
        return value

    def _predicted(self) -> Iterator[BoundSpan]:
        for span in self.spans:
            run(span.predict)
            yield span

    def predictors(self) -> Floats:
        """Shape (predictors, rows)."""
        return np.hstack([span.predictors.copy() for span in self._predicted()])

    def linearised(self, moving: Integers) -> Floats:
        """Each row's slopes as linear functions, by finite differences: (predictors, arguments + 1, rows).

        The arguments are the predictors less their offsets, and then the `moving` quantities. A slope is
        the last entry, less the others times those arguments.
        """
        return np.concatenate([self._linearised(span, moving) for span in self._predicted()], axis=-1)

    def _linearised(self, span: BoundSpan, moving: Integers) -> Floats:
        slopes = span.current_slopes()
        falls = []
        intercept = slopes.copy()
        arguments = [(own, each.offset) for own, each in zip(span.predictors, span.span.columns, strict=True)]
        arguments += [(self.quantities[place : place + 1], np.zeros(1)) for place in moving]
        for argument, offset in arguments:
            before = argument.copy()
            argument += _NUDGE
            falls.append((slopes - span.current_slopes()) / _NUDGE)
            argument[:] = before
            intercept += falls[-1] * (before - offset)
        return np.stack([*falls, intercept], axis=1)
