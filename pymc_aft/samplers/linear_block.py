"""The blocked Gibbs draw of coefficients, component means and one grouping's effects."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from pymc_aft.kernels.gibbs import linear
from pymc_aft.kernels.gibbs.interweaving import Directions
from pymc_aft.kernels.gibbs.linear import Clusters, Statistics
from pymc_aft.kernels.streams import new_stream
from pymc_aft.samplers.mixture.chain import Values
from pymc_aft.samplers.penalized.chain import PenalizedChain
from pymc_aft.samplers.regression import Regression, Sampler
from pymc_aft.support.arrays import Floats, Integers
from pymc_aft.support.workers import whole_cluster_spans

_ROWS_SEARCHED = 10_000  # for the kinds of row. One that is missed leaves the slides exact.


class Membership(NamedTuple):
    """A regression's rows in a grouping: each row's cluster, and the design (rows, effects)."""

    regression: Regression
    cluster: Integers
    design: Floats


class Intercepts(NamedTuple):
    """A regression's random intercepts, given all other effects."""

    values: Floats  # a view of the state
    centres: Floats
    table: Floats  # the normal mixture of values less centres; see `kernels.gibbs.jumps`


def slide_directions(layout: Clusters, size: int) -> Directions:
    """All of a cluster's rows together; and, if the effects just tell a few kinds of row apart, each kind."""
    own = len(layout.design)
    design = layout.design
    kinds = np.unique(design[:, :_ROWS_SEARCHED], axis=1)
    intercepts = np.eye(own)[(design == 1.0).all(axis=1)]
    separate = 1 < own == kinds.shape[1] and np.linalg.matrix_rank(kinds) == own
    chosen = np.vstack([np.linalg.inv(kinds), intercepts]) if separate else intercepts
    vectors = np.zeros((len(chosen), size))
    vectors[:, layout.first : layout.first + own] = chosen
    slopes = chosen @ design
    direction, rows = np.nonzero(np.abs(slopes) > 1e-12)
    starts = np.searchsorted(direction, np.arange(len(chosen) + 1))
    rows = np.ascontiguousarray(rows)
    return Directions(vectors, starts, rows, layout.cluster[rows], slopes[direction, rows])


class LinearBlock(Sampler):
    """Effects, shape (q, clusters), shared among one or two regressions. Subclasses add their prior."""

    chain: PenalizedChain | None = None  # which holds the effects' mixture, if it is a penalized one

    def __init__(self, memberships: Sequence[Membership], clusters: int) -> None:
        self.members: list[tuple[Regression, Clusters, list[tuple[int, int]]]] = []
        first = 0
        for regression, index, design in memberships:
            order = np.argsort(index, kind="stable")
            by_effect = np.array(design.T, dtype=float, order="C")
            layout = Clusters(order, np.array(index, np.int64), by_effect, first)
            self.members.append((regression, layout, whole_cluster_spans(index[order])))
            first += design.shape[1]
        self.shape = (first, clusters)
        self.directions = {owner: slide_directions(layout, first) for owner, layout, _ in self.members}
        for regression, _, _ in self.members:
            if self.has_intercept(regression):
                regression.error.expect_intercepts()

    def has_intercept(self, regression: Regression) -> bool:
        layout = next(layout for owner, layout, _ in self.members if owner is regression)
        return len(layout.design) > 0 and bool((layout.design[0] == 1.0).all())

    def start(self, values: Values, rng: np.random.Generator) -> None:
        self.rng = rng
        self.stream = new_stream(rng)
        self.workers = self.members[0][0].workers
        self.effects = np.zeros(self.shape)
        for regression, clusters, _ in self.members:
            regression.effects.append((clusters, self.effects))
            if self.effects.size:
                regression.error.meet(self)

    @abstractmethod
    def update(self, gain: float) -> None:
        """Given imputed times: update the effects' distribution, then draw the block."""

    def intercepts(self, regression: Regression) -> Intercepts:
        """For a regression that `has_intercept`."""
        raise NotImplementedError

    def slide(self, regression: Regression, gain: float) -> None:
        """Given imputed errors: move this regression's effects with its times; see `interweaving`."""

    def collect(self) -> tuple[Statistics, Floats]:
        """Sufficient statistics of the completed data and the prior; see `kernels.gibbs.linear`."""
        size, clusters = self.shape
        columns = 1 + sum(regression.width for regression, _, _ in self.members)
        statistics = Statistics(np.zeros((size, size, clusters)), np.zeros((columns, size, clusters)))
        gram = np.zeros((columns, columns))
        column = 1
        for regression, layout, spans in self.members:
            error = regression.error
            shared = (error.completed(regression), error.levels, error.level_count, layout, self.effects)
            tasks = [(*shared, (*span, column), statistics, np.zeros(gram.shape)) for span in spans]
            self.workers.map(linear.accumulate, tasks)
            for task in tasks:
                gram += task[-1]
            regression.add_prior(column, gram)
            column += regression.width
        return statistics, gram

    def draw(
        self, statistics: Statistics, gram: Floats, precision: Floats, centres: Floats | None = None
    ) -> None:
        """`centres` are the effects' prior means, which the statistics must already be short of."""
        change = np.empty(len(gram) - 1)
        column = 0
        self.workers.call(linear.draw_block, statistics, gram, precision, self.stream, change, self.effects)
        if centres is not None:
            self.effects += centres
        for regression, _, _ in self.members:
            middle = column + regression.coefficients.size
            end = column + regression.width
            regression.change(change[column:middle], change[middle:end])
            regression.locate()
            column = end


class NoEffects(LinearBlock):
    """The block of a regression without group terms."""

    def __init__(self, regression: Regression) -> None:
        rows = regression.offset.size
        super().__init__([Membership(regression, np.arange(rows), np.zeros((rows, 0)))], 0)
        self.names = []

    def update(self, gain: float) -> None:
        self.draw(*self.collect(), np.zeros((0, 0)))

    def values(self) -> dict[str, Any]:
        return {}

    def monitor(self) -> list[float]:
        return []
