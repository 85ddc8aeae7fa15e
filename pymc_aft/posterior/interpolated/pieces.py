"""A cohort's survival curves as pieces: within a window of time, a floor plus a multiple of one row's curve.

A cure sets the floor. Surviving to a given time, or through the earlier stretches of a path, sets the
multiple. Both enter linearly, so only the curves of the uncured rows need interpolating.
"""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from pymc_aft.distributions.interpolation.chebyshev import LEVELS, Cloud, Interpolator, alike
from pymc_aft.distributions.interpolation.clocks import (
    OF_A_PLATEAU,
    TOLERANCE,
    Tabulator,
    clock_of,
    coordinates_of,
    cure_logits,
)
from pymc_aft.distributions.law import CURE
from pymc_aft.distributions.predictive.row_laws import RowLaws
from pymc_aft.kernels.answers.sums import exponentials
from pymc_aft.posterior.cohort import Cohort
from pymc_aft.posterior.draws import Posterior
from pymc_aft.posterior.row_laws import laws_of_rows, node_count
from pymc_aft.support.arrays import Floats, Integers


@dataclass(frozen=True)
class Pieces:
    """Within [start, end] of log time, a member's survival is floor + exp(log_scale) * S(t) / S(since)."""

    name: Hashable  # the same in every chunk of draws
    tabulator: Tabulator
    laws: RowLaws  # (draws, pieces), without a cure
    members: Integers
    starts: Floats
    ends: Floats
    since: float
    floor: Floats  # (draws, pieces)
    log_scale: Floats
    is_whole: bool  # whether every piece starts at `since`, with a survival of one
    nodes: int = 1  # So many pieces in a row add up within one window, each at a node of an effect.
    kept: dict[Hashable, Any] = field(default_factory=dict)  # what later calls on these draws may use again

    @cached_property
    def cloud(self) -> Cloud:
        return Cloud(coordinates_of(self.laws))

    @cached_property
    def scale(self) -> Floats:
        return exponentials(self.log_scale)

    @property
    def has_windows(self) -> bool:
        return not self.is_whole or bool(np.isfinite(self.ends).any())

    def take(self, name: Hashable, which: Integers) -> "Pieces":
        def chosen(values: Floats) -> Floats:
            return values.take(which, axis=1)

        return Pieces(
            (self.name, name),
            self.tabulator,
            self.laws.mapped(chosen, self.laws.draw),
            self.members[which],
            self.starts[which],
            self.ends[which],
            self.since,
            chosen(self.floor),
            chosen(self.log_scale),
            self.is_whole,
            self.nodes,
        )

    def by_member(self, values: Floats) -> tuple[Integers, Floats]:
        """The distinct members, and the sums of their pieces' values (draws, pieces, ...)."""
        firsts = np.flatnonzero(np.diff(self.members, prepend=-1))
        is_distinct = firsts.size == self.members.size
        return self.members[firsts], values if is_distinct else np.add.reduceat(values, firsts, axis=1)

    @cached_property
    def sets(self) -> list["Pieces"]:
        """Divided by stratum, and by any other coordinate with few values."""
        sets = alike(coordinates_of(self.laws), LEVELS)
        return [self] if len(sets) == 1 else [self.take(*each) for each in enumerate(sets)]

    def hazards(self, task: Hashable, laws: RowLaws, y: Floats, with_rate: bool = False) -> list[Floats]:
        """For any rows: H from `since` on, log H from the origin, and if asked the log hazard."""
        if self.since == -np.inf:
            found = self.tabulator.log_hazards((self.name, task), laws, y, with_rate)
            return [exponentials(found[0]), *found]
        y = np.insert(y, 0, self.since, axis=2)
        found = self.tabulator.log_hazards((self.name, task), laws, y, with_rate)
        cumulative = exponentials(found[0])
        # Where the two are vast, their difference has no digits.
        start = np.where(cumulative[..., :1] < 1e6, cumulative[..., :1], np.nan)
        return [np.maximum(cumulative[..., 1:] - start, 0.0), *found[..., 1:]]


def has_pieces(cohort: Cohort) -> bool:
    """Effects that are integrated out of a path tie its stretches together."""
    return node_count(cohort.part, cohort.effects) == 1 or all(
        each.rows.shape[1] == 1 for each in cohort.groups
    )


def _cumulative_hazards(
    tabulator: Tabulator, task: Hashable, laws: RowLaws, y: Floats, has_cure: bool
) -> Floats:
    """Each row's at its own log time, shape (draws, rows). It is zero where that is not finite."""
    found, own = np.zeros(laws.shape), np.flatnonzero(np.isfinite(y))
    if own.size:
        rows = laws.mapped(lambda values: values[:, own], laws.draw)
        tolerance = OF_A_PLATEAU if has_cure else TOLERANCE
        found[:, own] = exponentials(
            tabulator.log_hazards(task, rows, y[None, own, None], False, tolerance)[0, ..., 0]
        )
    return found


def windows_of(starts: Floats, given: Floats) -> tuple[Floats, Floats]:
    """The first and last log times of stretches (members, stretches) that count after the given ones."""
    # A stretch includes its end and not its start, but a given time is included.
    first = np.maximum(np.where(starts > -np.inf, np.nextafter(starts, np.inf), starts), given[:, None])
    return first, np.column_stack([starts[:, 1:], np.full(len(starts), np.inf)])


def pieces_of_rows(
    interpolator: Interpolator,
    name: Hashable,
    laws: RowLaws,
    members: Integers,
    starts: Floats,
    given: Floats,
) -> Iterator[Pieces]:
    """`laws` (draws, members * stretches) have their stretches' log `starts` (members, stretches).

    If the laws are only those of each path's first stretch, so are the pieces.
    """
    uncured, length = laws.uncured(), laws.shape[1] // members.size
    is_common = starts.shape[1] == 1 and bool(np.all(given == given[0]))
    firsts, ends, starts = (each[:, :length] for each in (*windows_of(starts, given), starts))
    tabulator = Tabulator(interpolator, clock_of(uncured))
    has_cure = CURE in laws.inputs
    logit = cure_logits(interpolator, name, laws) if has_cure else None
    log_uncured = np.zeros(laws.shape) if logit is None else special.log_expit(-logit)
    log_cured = -np.inf if logit is None else logit + log_uncured

    def log_survival(task: str, y: Floats) -> tuple[Floats, Floats]:
        """That of the uncured, and that of all."""
        own = -_cumulative_hazards(
            tabulator, (name, task), uncured, np.maximum(y, given[:, None]).ravel(), has_cure
        )
        return own, np.logaddexp(log_cured, log_uncured + own) if has_cure else own

    log_factor: Any = 0.0
    if not is_common or (has_cure and given[0] > -np.inf):
        uncured_at_start, at_start = log_survival("start", starts)
        log_factor = -at_start
        if is_common:
            log_uncured = log_uncured + uncured_at_start
        if length > 1:
            falls = (log_survival("end", ends)[1] - at_start).reshape(-1, *starts.shape)
            log_factor.reshape(falls.shape)[..., 1:] += np.cumsum(falls[..., :-1], axis=-1)
    every = Pieces(
        name,
        tabulator,
        uncured,
        np.repeat(members, length),
        firsts.ravel(),
        ends.ravel(),
        given[0] if is_common else -np.inf,
        np.exp(log_cured + log_factor) if has_cure else np.zeros(laws.shape),
        log_uncured + log_factor,
        is_common,
    )
    is_first = every.starts == -np.inf
    if is_common or not is_first.any():
        yield every
        return
    yield replace(every.take("first", np.flatnonzero(is_first)), is_whole=True)
    if not is_first.all():
        yield every.take("later", np.flatnonzero(~is_first))


def pieces_of(interpolator: Interpolator, posterior: Posterior, cohort: Cohort) -> list[Pieces]:
    found: list[Pieces] = []
    for number, group in enumerate(cohort.groups):
        laws = laws_of_rows(posterior, cohort.part, cohort.effects, group.rows.ravel())
        members = group.first + np.arange(len(group.rows))
        found += pieces_of_rows(interpolator, number, laws, members, group.starts, group.given)
    return found


def given_times(cohort: Cohort) -> Floats:
    """Each distinct member's, in log time."""
    return np.concatenate([each.given for each in cohort.groups])
