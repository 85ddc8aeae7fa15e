"""One accelerated-failure-time regression inside the Gibbs sampler."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import Any

import numpy as np

from pymc_aft.kernels.gibbs import linear
from pymc_aft.kernels.gibbs.jumps import MEAN
from pymc_aft.kernels.gibbs.linear import Clusters, CoefficientPrior, Completed
from pymc_aft.kernels.streams import new_stream
from pymc_aft.samplers.acceptance import Acceptance
from pymc_aft.samplers.imputation import CensoredRows
from pymc_aft.samplers.mixture.chain import Values
from pymc_aft.samplers.separated import directions_that_move, draw_step
from pymc_aft.support.arrays import Floats, Integers
from pymc_aft.support.workers import Workers, spans


class NotConjugateError(Exception):
    """The compiled Gibbs sampler cannot serve this model; the message says why."""


class Sampler(ABC):
    """A share of the model's free variables, and the moves that update it."""

    names: list[str]
    statistic_names: tuple[str, ...] = ()  # those of `statistics`
    tallies: Mapping[str, Acceptance] = MappingProxyType({})  # further statistics, by name
    copies_design = False  # Then no term may change its regression's design.

    @abstractmethod
    def values(self) -> dict[str, Any]:
        """The variables' natural values."""

    @abstractmethod
    def monitor(self) -> list[float]:
        """The identified quantities whose autocorrelation decides how long a draw takes."""

    def statistics(self) -> dict[str, float]:
        return {}

    def start_tuning(self, sweeps: int) -> None:  # noqa: B027
        """Told, after `start`, about how many sweeps tuning will take."""

    def stop_tuning(self) -> None:  # noqa: B027
        """Forget the acceptance counts so far."""


class TermSampler(Sampler):
    """What one of a regression's terms has beside its coefficients."""

    changes_design = False

    @abstractmethod
    def start(self, values: Values, rng: np.random.Generator) -> None:
        """After its regression has started, and before that is located."""

    @abstractmethod
    def update(self) -> None:
        """Given imputed times and components. It keeps the regression's location up to date."""


class ErrorSampler(Sampler):
    """An error that, given each row's component, is normal."""

    levels: (
        Floats  # a table as in `kernels.gibbs.jumps`: the means that the linear block draws, and variances
    )
    level_count = 1
    starts_lean = False  # with few sweeps in a draw; see `fitting.extending`

    @abstractmethod
    def start(self, regression: "Regression", values: Values, rng: np.random.Generator) -> None: ...

    @abstractmethod
    def update(self, gain: float) -> None:
        """Update the distribution, and impute log times and components. A positive gain means tuning."""

    def rebalance(self, slowness: float) -> None:
        """Told during tuning how many times slower than the rest of the model the error mixes."""

    def expect_rows(self, count: int) -> None:
        """Told, before any chain starts, how many rows its regression has."""

    def expect_intercepts(self) -> None:
        """Told, before any chain starts, that its regression has a random intercept."""

    def meet(self, block: Any) -> None:
        """Told of each `LinearBlock` that holds effects of this regression, as a chain starts."""

    def mixture(self) -> tuple[Floats, int]:
        """The whole error distribution, as a table and its k."""
        return self.levels, self.level_count

    def completed(self, regression: "Regression") -> Completed:
        return regression.completed


class Regression(Sampler):
    """log T = offset + design @ coefficients + effects + error, with log T in (lower, upper].

    Args:
        design: Shape (rows, coefficients), best centred.
        offset: One value a row.
        bounds: Lower and upper bounds of the log times.
        prior: On the coefficients and the error's means.
        error: The sampler of the error's distribution.
        name: The coefficients' variable in the PyMC model; or several, each with its number of columns.
        separated: Rows with their slopes, for each direction that the data bound on one side only.
    """

    def __init__(
        self,
        design: Floats,
        offset: Floats,
        bounds: tuple[Floats, Floats],
        prior: CoefficientPrior,
        error: ErrorSampler,
        name: str | Mapping[str, int],
        separated: Sequence[tuple[Integers, Floats]] = (),
    ) -> None:
        self.design = np.array(design.T, dtype=float, order="C")
        self.offset = np.array(offset, dtype=float)
        self.lower, self.upper = (np.array(each, dtype=float) for each in bounds)
        self.prior, self.error = prior, error
        self.terms: list[TermSampler] = []
        sizes = {name: len(self.design)} if isinstance(name, str) else name
        self.names = [each for each, size in sizes.items() if size]
        self._ends = np.cumsum([sizes[each] for each in self.names], dtype=int)
        error.expect_rows(self.offset.size)
        self._spans = spans(0, self.offset.size)
        self._directions = directions_that_move(self.design, separated)

    def start(self, values: Values, rng: np.random.Generator, workers: Workers) -> None:
        self.coefficients = np.concatenate([np.zeros(0), *(values[name] for name in self.names)])
        self.location, self.times = np.zeros(self.offset.size), np.zeros(self.offset.size)
        self.allocation = np.zeros(self.offset.size, dtype=np.int64)
        self.completed = Completed(self.design, self.location, self.times, self.allocation)
        self.effects: list[tuple[Clusters, Floats]] = []  # Samplers of effects add themselves.
        self.workers = workers
        self.error.start(self, values, rng)
        if self._directions:
            self._stream = new_stream(rng)

    def columns_of(self, name: str) -> slice:
        """Where one of its variables lies among the coefficients."""
        number = self.names.index(name)
        return slice(*np.append(0, self._ends)[number : number + 2].tolist())

    def censored_rows(self, places: int, rng: np.random.Generator) -> CensoredRows:
        return CensoredRows((self.lower, self.upper), self.location, places, rng, self.workers)

    def _locate(self, *span: int) -> None:
        self.workers.call(linear.predict, self.design, self.coefficients, self.offset, *span, self.location)
        for clusters, effects in self.effects:
            self.workers.call(linear.add_effects, clusters, effects, *span, self.location)

    def locate(self) -> None:
        """Recompute the linear predictor."""
        self.workers.map(self._locate, self._spans)

    @property
    def width(self) -> int:
        """How many unknowns the linear block has for this regression."""
        return self.coefficients.size + self.error.level_count

    def add_prior(self, column: int, gram: Floats) -> None:
        self.workers.call(
            linear.add_prior,
            self.prior,
            self.coefficients,
            self.error.levels,
            self.error.level_count,
            column,
            gram,
        )

    def change(
        self, coefficients: Floats, levels: Floats | float, columns: Integers | slice = slice(None)
    ) -> None:
        self.coefficients[columns] += coefficients
        self.error.levels[: self.error.level_count, MEAN] += levels

    def prior_of_change(self, columns: Integers) -> tuple[Floats, Floats]:
        """The prior precision and pull of a change in these coefficients and a common shift of the means."""
        gram = np.zeros((self.width + 1, self.width + 1))
        self.add_prior(1, gram)
        directions = np.zeros((columns.size + 1, self.width))
        directions[np.arange(columns.size), columns] = 1.0
        directions[-1, self.coefficients.size :] = 1.0
        lower = gram[1:, 1:]
        precision = lower + lower.T - np.diag(lower.diagonal())
        return directions @ precision @ directions.T, directions @ gram[1:, 0]

    def move_separated(self) -> None:
        """Straight after imputation; see `separated`."""
        for direction in self._directions:
            rows = direction.rows
            prior = self.prior_of_change(np.arange(self.coefficients.size))
            room = self.times[rows] - self.lower[rows], self.upper[rows] - self.times[rows]
            step = draw_step(direction, prior, *room, self._stream)
            self.change(step * direction.change[:-1], step * direction.change[-1])
            moved = self.times[rows] + step * direction.slopes
            self.times[rows] = np.clip(moved, self.lower[rows], self.upper[rows])
        if self._directions:
            self.locate()

    def values(self) -> dict[str, Any]:
        return dict(zip(self.names, np.split(self.coefficients.copy(), self._ends), strict=False))

    def monitor(self) -> list[float]:
        return self.coefficients.tolist()
