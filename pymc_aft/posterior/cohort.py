"""Whom a prediction is about: rows or subjects, each perhaps known to have survived for a while."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from pymc_aft.distributions.law import log_time
from pymc_aft.distributions.predictive.population import Overall, Population
from pymc_aft.distributions.predictive.time_laws import Survivors, TimeLaws
from pymc_aft.formula import as_frame
from pymc_aft.formula.cleaning import clean_numbers
from pymc_aft.formula.evaluation import require_column
from pymc_aft.formula.times.subjects import Subjects, looks_split
from pymc_aft.formula.times.weights import checked_weights
from pymc_aft.observations.round_off import aligned
from pymc_aft.posterior.draws import CHUNK, Posterior
from pymc_aft.posterior.row_laws import EFFECTS, laws_of_paths, laws_of_rows, node_count, with_new_groups
from pymc_aft.specification import Specification, row_labels
from pymc_aft.specification.part import Part
from pymc_aft.support.arguments import as_times, require_choice
from pymc_aft.support.arrays import Floats, Integers, distinct
from pymc_aft.support.durations import column_on_the_clock
from pymc_aft.support.messages import refuse_rows, warn_user
from pymc_aft.support.progress import reported


def distinct_rows(part: Part, effects: str) -> tuple[Integers, Integers]:
    """The first of each set of rows that must predict alike, and every row's set."""
    return distinct(part.distinguishing(effects))


def warn_if_split(specification: Specification, data: Any) -> None:
    """Before an average over these rows."""
    design = specification.design
    if design.subjects or design.surv is None or not looks_split(design.response.counted):
        return
    if data is None or design.surv.has_columns(design.surv.entry, as_frame(data)):
        warn_user(
            "These rows look like stretches of the same subjects, yet each is averaged as a subject of its "
            "own, which overweights those who live long. Build the model with subject=, the column that "
            "names them."
        )


def _given(given: Any, frame: pd.DataFrame, part: Part, subjects: Subjects | None) -> Floats:
    """Each row's, since the origin."""
    if not isinstance(given, str):
        if np.ndim(given):
            raise ValueError("given must be one time, or the name of a column that holds one for each row.")
        values = np.full(len(frame), as_times("given", given, part.response.unit).item())
        return np.maximum(values - part.scope.origin, 0.0)
    require_column(given, frame.columns)
    values = column_on_the_clock(f"given={given!r}", clean_numbers(frame[given]), part.response.unit)
    refuse_rows(frame.index, ~np.isfinite(values), f"given={given!r} is missing or infinite", "Give a time.")
    values = np.maximum(values - part.scope.origin, 0.0)
    if subjects:
        values = aligned(values, subjects.starts)
        if not np.array_equal(values, subjects.starts):  # Their starts mean their entry.
            subjects.require_constant(values, f"given={given!r}", "Give each subject one time.")
    return values


class _Alike(NamedTuple):
    """Distinct members whose paths have equally many stretches, numbered from `first` on."""

    first: int
    rows: Integers  # (members, stretches)
    starts: Floats  # the same shape, in log time
    given: Floats  # (members,), in log time


def _stretches(sets: Integers, subjects: Subjects | None) -> Iterator[tuple[Integers, Integers, Floats]]:
    """For each length of path: its members, their rows and the rows' starts. Like rows are joined."""
    if subjects is None:
        yield np.arange(sets.size), np.arange(sets.size)[:, None], np.zeros((sets.size, 1))
        return
    order = subjects.order
    rows = order[(np.diff(subjects.index[order], prepend=-1) > 0) | (np.diff(sets[order], prepend=-1) != 0)]
    lengths = np.bincount(subjects.index[rows])
    for length in np.unique(lengths):
        own = rows[lengths[subjects.index[rows]] == length].reshape(-1, length)
        yield np.flatnonzero(lengths == length), own, subjects.starts[own] * (np.arange(length) > 0)


@dataclass(frozen=True)
class Cohort:
    """Its members are rows, or subjects if the rows name them. Those that predict alike are computed once.

    Under a life table it has the distinct members' `population`, and `net` is the same members without it.
    """

    part: Part
    effects: str
    labels: np.ndarray
    weights: Floats
    back: Integers  # each member's number among the distinct ones
    groups: list[_Alike]
    population: Population | None = field(default=None, kw_only=True)
    net: "Cohort | None" = field(default=None, kw_only=True)

    @classmethod
    def of(
        cls,
        specification: Specification,
        part: Part,
        data: Any,
        effects: str,
        given: Any = None,
        net: bool = False,
    ) -> Self:
        """`data` are new rows, or None for the model's own. `net` leaves out any life table."""
        require_choice("effects", effects, EFFECTS)
        design = specification.design
        new = None if data is None else design.as_rows(data)
        frame = design.data if new is None else new
        part, subjects = part.for_data(new, effects == "fitted"), design.subjects_of(new, part.scope.origin)
        labels = specification.row_labels if new is None else row_labels(frame.index, np.arange(len(frame)))
        weights = (
            checked_weights(frame, design.weights)
            if design.weights and design.weights in frame
            else np.ones(len(frame))
        )
        if subjects:
            labels, weights = row_labels(subjects.levels, subjects.levels.to_numpy()), weights[subjects.first]
        survived = np.zeros(len(frame)) if given is None else _given(given, frame, part, subjects)
        if survived.any() and effects == "fitted":
            _refuse_unseen(part)
        examples, sets = distinct_rows(part, effects)
        back, groups, count = np.empty(len(labels), dtype=np.int64), [], 0
        for members, rows, starts in _stretches(sets, subjects):
            keys = np.column_stack([sets[rows], starts, survived[rows[:, 0]]])
            _, first, numbers = np.unique(keys, axis=0, return_index=True, return_inverse=True)
            back[members] = count + numbers.ravel()
            groups.append(
                _Alike(count, examples[sets[rows[first]]], log_time(starts[first]), log_time(keys[first, -1]))
            )
            count += first.size
        cohort = cls(part, effects, labels, weights, back, groups)
        if net or (population := specification.structure.population(frame)) is None:
            return cohort
        if subjects:
            remedy = "Give them as they stood at the origin, in all of a subject's rows."
            subjects.require_constant(population.table.people, "A column of the life table", remedy)
        return cohort._with(population.take(subjects.first) if subjects else population)

    def _with(self, population: Population) -> Self:
        """`population` is of all the members."""
        first, back = distinct([self.back, *population.table.people.T])
        own = self.repeated(self.back[first])
        return replace(self, back=back, groups=own.groups, population=population.take(first), net=self)

    def repeated(self, wanted: Integers, entry: Floats | float = 0.0) -> Self:
        """A cohort of these distinct members, each as often as it comes, who have survived to `entry`."""
        survived = np.broadcast_to(log_time(entry), wanted.shape)
        groups, back, count = [], np.empty(wanted.size, dtype=np.int64), 0
        for group in self.groups:
            positions = np.flatnonzero((wanted >= group.first) & (wanted < group.first + len(group.rows)))
            own = wanted[positions] - group.first
            if own.size:
                given = np.maximum(group.given[own], survived[positions])
                groups.append(_Alike(count, group.rows[own], group.starts[own], given))
            back[positions] = count + np.arange(own.size)
            count += own.size
        population = self.population and self.population.take(wanted[np.argsort(back)])
        members: dict[str, Any] = {"labels": wanted, "weights": np.ones(wanted.size), "back": back}
        return replace(self, **members, groups=groups, population=population, net=None)

    def from_the_origin(self) -> Self:
        """The same distinct members, of whom nothing is known to have been survived."""
        groups = [each._replace(given=np.full(len(each.rows), -np.inf)) for each in self.groups]
        return replace(self, groups=groups)

    @property
    def given(self) -> Floats:
        """The time that each distinct member is known to have survived, since the origin."""
        return np.exp(np.concatenate([group.given for group in self.groups]))

    @property
    def size(self) -> int:
        """How many distinct members there are."""
        return self.groups[-1].first + len(self.groups[-1].rows)

    @property
    def shares(self) -> Floats:
        """The distinct members' weights in an average."""
        return np.bincount(self.back, self.weights) / self.weights.sum()

    @property
    def is_plain(self) -> bool:
        """Whether each member is one row, seen from the origin."""
        return self.back.size == len(self.part.predictors.index) and bool(
            np.isinf(self.groups[0].given).all()
        )

    @property
    def lengths(self) -> Integers:
        """The number of stretches in each distinct member's path."""
        return np.concatenate([np.full(len(group.rows), group.rows.shape[1]) for group in self.groups])

    def member_cost(self, length: int, width: int) -> int:
        """The numbers that a path of this length takes in one draw, at so many points."""
        return width if length == 1 else max(width, length) * node_count(self.part, self.effects)

    def cost(self, width: int) -> int:
        return sum(len(group.rows) * self.member_cost(group.rows.shape[1], width) for group in self.groups)

    def chunks(
        self, posterior: Posterior, cost: float, rng: np.random.Generator
    ) -> Iterator[tuple[slice, Posterior]]:
        """Some draws at a time, with effects for any unseen clusters."""
        for where, chunk in reported(posterior.chunks(cost), len(posterior), "Predicting"):
            yield where, with_new_groups(chunk, self.part, True, rng) if self.effects == "fitted" else chunk

    def laws(self, posterior: Posterior, members: Integers) -> TimeLaws:
        """Of distinct members whose paths are equally long, shape (draws, members)."""
        group = next(each for each in reversed(self.groups) if each.first <= members[0])
        at = members - group.first
        laws: TimeLaws
        if group.rows.shape[1] == 1:
            laws = laws_of_rows(posterior, self.part, self.effects, group.rows[at, 0])
        else:
            laws = laws_of_paths(posterior, self.part, self.effects, group.rows[at], group.starts[at])
        if self.population:
            laws = Overall.of(laws, self.population.take(members))
        return laws if np.isinf(group.given[at]).all() else Survivors.of(laws, group.given[at])

    def blocks(
        self, posterior: Posterior, width: int, wanted: Integers | None = None
    ) -> Iterator[tuple[Integers, TimeLaws]]:
        """Positions among the `wanted` distinct members, by default all, and their laws (draws, members)."""
        wanted = np.arange(self.size) if wanted is None else wanted
        for group in self.groups:
            positions = np.flatnonzero((wanted >= group.first) & (wanted < group.first + len(group.rows)))
            size = max(1, CHUNK // (len(posterior) * self.member_cost(group.rows.shape[1], width)))
            for start in range(0, positions.size, size):
                own = positions[start : start + size]
                yield own, self.laws(posterior, wanted[own])


def _refuse_unseen(part: Part) -> None:
    for term, grouping in (each for predictor in part.linear_predictors for each in predictor.groups):
        refuse_rows(
            part.predictors.index,
            grouping.index >= len(term.grouping.levels),
            f"given= with effects='fitted' needs fitted clusters, but {grouping.name!r} is new",
            "Use effects='marginal', under which surviving shifts a new cluster's effects as it should.",
        )
