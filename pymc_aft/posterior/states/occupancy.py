"""`Flows` for a whole cohort. Many members are interpolated over the few numbers by which they differ."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from pymc_aft.distributions.interpolation.chebyshev import Cloud, Coordinates, Interpolator, alike, batches
from pymc_aft.posterior.draws import CHUNK, Posterior
from pymc_aft.posterior.states.cohort import JointCohort
from pymc_aft.posterior.states.flows import FIRST, STATE_KINDS, Flows, parts_needed
from pymc_aft.posterior.states.linked_effects import LinkedLaws
from pymc_aft.support.arrays import Floats, Integers, distinct

MANY_MEMBERS = 40  # Fewer are not worth a series.
_WORTHWHILE = 4.0  # nodes for each member. On a grid each law is evaluated only along its own axis.
_TOLERANCE = 1e-6  # in a series' last coefficients, of a probability or of a share of the time
_DRAWS = 200  # in a chunk, unless its results would be more numbers than these:
_RESULTS = 2**22


class Occupancy:
    """One kind of `Flows` at increasing times since the origin, for one chunk of draws after another."""

    def __init__(self, cohort: JointCohort, kind: str, times: Floats, average: bool) -> None:
        self._cohort, self._kind, self._times, self._average = cohort, kind, times, average
        structure = cohort.part.structure
        self._names = parts_needed(structure, kind)
        self.curves = len(structure.states) if kind in STATE_KINDS else 1 + (kind == FIRST)
        self._interpolator = Interpolator(_WORTHWHILE)
        given = cohort.given
        first, sets = distinct([cohort.lengths, given])
        members = np.split(np.argsort(sets, kind="stable"), np.cumsum(np.bincount(sets))[:-1])
        self._sets = [
            (
                own,
                Flows(structure, kind, start, times[times > start], cohort.fineness, cohort.rate),
                np.sum(times <= start),
            )
            for own, start in zip(members, given[first], strict=True)
            if start < times[-1]
        ]

    @property
    def cost(self) -> float:
        """For `Posterior.chunks`. Many sets take longer chunks, which spare calls."""
        size = self._cohort.size
        results = size * (1 if self._average else self.curves * self._times.size)
        return CHUNK * max(1 / (_DRAWS * max(len(self._sets), 1)), results / _RESULTS)

    def _at(self, flows: Flows, linked: LinkedLaws, draws: Integers, coordinates: Coordinates) -> Floats:
        size, found = next(iter(coordinates.values())).shape[1], []
        cost = draws.size * flows.width * self._cohort.node_count(self._names)
        for own in batches(size, cost, 2 * _RESULTS):
            laws = linked.at(draws, {name: each[:, own] for name, each in coordinates.items()})
            found.append(flows(*laws.on_nodes(self._cohort.order)))
        return np.concatenate(found, axis=1).reshape(draws.size, size, -1)

    def _allowance(self, draws: Integers, coefficients: Floats) -> Floats | float:
        tolerance = _TOLERANCE * self._cohort.slack
        if self._kind in ("state", "incidence"):
            return tolerance
        sizes = np.abs(coefficients).reshape(draws.size, -1, coefficients.shape[-1]).sum(axis=1)
        return tolerance * (sizes + 1e-3 * sizes.max(axis=1, keepdims=True))

    def _of_set(
        self, posterior: Posterior, members: Integers, flows: Flows
    ) -> Iterator[tuple[Integers, Integers, Floats]]:
        """Draws, members and their values (draws, members, columns); for an average, their weighted sum."""
        cohort, shares = self._cohort, self._cohort.shares
        width = flows.width * cohort.node_count(self._names)

        def finished(own: Integers, values: Floats) -> Floats:
            return (shares[own] @ values)[:, None] if self._average else values

        if cohort.lengths[members[0]] > 1:
            for own in batches(members.size, cost := cohort.member_cost(cohort.lengths[members[0]], width)):
                for where, chunk in posterior.chunks(cost * members[own].size / 8):
                    values = flows(*cohort.on_nodes(chunk, self._names, members[own]))
                    yield (
                        posterior.draw[where],
                        members[own],
                        finished(members[own], values.reshape(*values.shape[:2], -1)),
                    )
            return
        linked = cohort.linked(posterior, self._names, members)
        function, coordinates = partial(self._at, flows, linked), linked.coordinates()
        is_many = members.size >= MANY_MEMBERS
        for number, at in enumerate(
            alike(coordinates, min(members.size // 200, 24)) if is_many else [np.arange(members.size)]
        ):
            own, rest = members[at], posterior.draw
            cloud = Cloud({name: each[:, at] for name, each in coordinates.items()})
            if own.size >= MANY_MEMBERS:
                series = self._interpolator.fit((members[0], number), cloud, function, self._allowance, width)
                rest, ones = series.rest, np.ones((len(posterior), own.size))
                for some in batches(series.draws.size, own.size * len(series.terms)):
                    basis = np.empty((series.draws[some].size, len(series.terms), own.size))
                    cloud.lay_basis(series.draws[some], series.terms, ones, basis)
                    yield (
                        series.draws[some],
                        own,
                        finished(own, basis.transpose(0, 2, 1)) @ series.coefficients[some],
                    )
            for draws, values in cloud.at_members(function, rest, width):
                yield draws, own, finished(own, values)

    def __call__(self, posterior: Posterior) -> Floats:
        """Shape (draws, members, curves, times). An average has one member."""
        cohort = self._cohort
        out = np.zeros((len(posterior), 1 if self._average else cohort.size, self.curves, self._times.size))
        if not self._kind.startswith("time"):  # Up to `given` all are in the first state.
            before = 1.0 * (self._times <= cohort.given[:, None])
            out[:, :, 0] = cohort.shares @ before if self._average else before
        for members, flows, skipped in self._sets:
            for draws, own, values in self._of_set(posterior, members, flows):
                places = draws[:, None], np.zeros(1, np.int64) if self._average else own
                out[(*places, slice(None), slice(skipped, None))] += values.reshape(
                    *values.shape[:2], self.curves, -1
                )
        return np.maximum(out, 0.0)
