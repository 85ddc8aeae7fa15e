"""A cohort under several events, and how finely its integrals must be taken."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from pymc_aft.distributions.predictive.first_of import FirstOf
from pymc_aft.distributions.predictive.time_laws import Survivors, TimeLaws
from pymc_aft.posterior.cohort import Cohort
from pymc_aft.posterior.draws import Posterior
from pymc_aft.posterior.row_laws import laws_of_paths, with_new_groups
from pymc_aft.posterior.states.flows import FIRST, Flows, parts_needed
from pymc_aft.posterior.states.linked_effects import LinkedLaws, linked_predictors, normal_nodes
from pymc_aft.specification.whole import Whole
from pymc_aft.support.arrays import Floats, Integers
from pymc_aft.support.messages import warn_user

_FINENESS = (0.7, 1.0, 1.5, 2.5, 4.0, 8.0, 16.0)
_ORDERS = (3, 5, 7, 10, 14, 20, 30, 45)
# The change in a probability below which finer nodes are not tried. Nodes for three effects are dear.
_SETTLED, _SETTLED_FOR_MANY, _ALARMING = 2e-6, 1e-4, 2e-3
_PILOT_DRAWS, _PILOT_MEMBERS, _PILOT_TIMES = 6, 4, 4


def _some(count: int, most: int) -> Integers:
    """Evenly spaced positions, with the last among them."""
    return np.unique(np.linspace(count - 1, 0, most).astype(np.int64))


def _settled(ladder: Iterable[Any], answer: Callable[[Any], Floats], tolerance: float) -> Any:
    """The first setting whose answer the next one leaves as it is."""
    setting, *finer = ladder
    values = answer(setting)
    for each in finer:
        better = answer(each)
        if (change := np.abs(better - values).max()) < tolerance:
            return setting
        setting, values = each, better
    if change > _ALARMING:
        warn_user(
            f"In some draws these probabilities are known only to about {change:.1g}, because the effects "
            "are very wide beside the laws, or a law is very narrow. effects='zero' or 'fitted' needs no "
            "such nodes."
        )
    return setting


@dataclass(frozen=True)
class JointCohort(Cohort):
    """Its `laws` are those of the first event. `order` is the number of nodes for each linked effect.

    `slack` multiplies every tolerance, as for a picture. `rate` discounts the time in a state.
    """

    part: Whole
    order: int = _ORDERS[0]
    fineness: float = 1.0
    slack: float = 1.0
    rate: float = 0.0

    def linked_count(self, names: Sequence[str]) -> int:
        parts = [self.part.members[name] for name in names]
        return len(linked_predictors(parts, self.part.structure.conditioned)) * (self.effects == "marginal")

    def node_count(self, names: Sequence[str]) -> int:
        return len(normal_nodes(self.linked_count(names), self.order)[1])

    def member_cost(self, length: int, width: int) -> int:
        return super().member_cost(length, width) * self.node_count(self.part.structure.exits)

    def linked(self, posterior: Posterior, names: Sequence[str], members: Integers) -> LinkedLaws:
        """For members that are single rows."""
        group, parts = self.groups[0], [self.part.members[name] for name in names]
        return LinkedLaws.of(
            posterior, parts, self.part.structure.conditioned, self.effects, group.rows[members, 0]
        )

    def on_nodes(self, posterior: Posterior, names: Sequence[str], members: Integers) -> tuple[Any, Floats]:
        """By part, laws (draws, members, nodes) of members whose paths are equally long; and log weights."""
        group = next(each for each in reversed(self.groups) if each.first <= members[0])
        if group.rows.shape[1] == 1:
            return self.linked(posterior, names, members).on_nodes(self.order)
        if self.linked_count(names):
            raise ValueError(
                "Effects that are correlated between causes are not integrated out of a path of covariates. "
                "Pass effects='fitted' or 'zero', or one row a subject."
            )
        rows, starts = group.rows[members - group.first], group.starts[members - group.first]
        paths = {
            name: laws_of_paths(posterior, self.part.members[name], self.effects, rows, starts)
            for name in names
        }
        return {name: each.widened() for name, each in paths.items()}, np.zeros(1)

    def laws(self, posterior: Posterior, members: Integers) -> TimeLaws:
        laws, log_weights = self.on_nodes(posterior, self.part.structure.exits, members)
        first = FirstOf(posterior.draw, tuple(laws.values()), log_weights)
        given = np.concatenate([group.given for group in self.groups])[members]
        return first if np.isinf(given).all() else Survivors.of(first, given)

    def _from_low_risk_to_high(self, draw: Posterior, members: Integers, time: float) -> Integers:
        """So that a trial meets both extremes, whatever the order of the rows."""
        survived = np.empty(members.size)
        for where, laws in self.blocks(draw, 1, members):
            survived[where] = laws.log_probability(np.log(time), np.inf)[0]
        return members[np.argsort(-survived, kind="stable")]

    def settled(self, posterior: Posterior, kind: str, times: Floats) -> Self:
        """With nodes enough for this kind of `Flows` at these increasing times, by a trial."""
        structure, given = self.part.structure, self.given
        names, draws = parts_needed(structure, kind), _some(len(posterior), _PILOT_DRAWS)
        for term in posterior.specification.effects if self.linked_count(names) else ():
            draws = np.append(draws, np.trace(term.covariance(posterior.values), axis1=1, axis2=2).argmax())
        pilot, times = posterior.take(draws), times[_some(times.size, _PILOT_TIMES)] if times.size else times
        if self.effects == "fitted":
            pilot = with_new_groups(pilot, self.part, True, np.random.default_rng(0))
        members = np.flatnonzero(given < times.max(initial=0.0))
        members = counted if (counted := members[self.shares[members] > 0]).size else members
        if not members.size:
            return self
        members = self._from_low_risk_to_high(pilot.take(slice(1)), members, times.max())

        def answer(cohort: Self) -> Floats:
            found = []
            for member in members[_some(members.size, _PILOT_MEMBERS)]:
                later = times[times > given[member]]
                flows = Flows(structure, kind, given[member], later, cohort.fineness, self.rate)
                values = flows(*cohort.on_nodes(pilot, names, np.array([member])))
                scale = later - given[member] if kind.startswith("time") else 1.0
                found.append((values[:, :, :1] if kind == FIRST else values / scale).ravel())
            return np.concatenate(found)

        tolerance = self.slack * _SETTLED
        fine = replace(
            self, fineness=_settled(_FINENESS, lambda each: answer(replace(self, fineness=each)), tolerance)
        )
        if not (count := self.linked_count(names)):
            return fine
        tolerance = max(_SETTLED_FOR_MANY * (count > 2), 5.0 * tolerance)
        return replace(
            fine, order=_settled(_ORDERS, lambda each: answer(replace(fine, order=each)), tolerance)
        )
