"""What a model keeps of its data, and how it reads other rows in the same way."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from pymc_aft.formula.frames import as_frame
from pymc_aft.formula.labels import warn_of_near_misses
from pymc_aft.formula.predictors import Predictors
from pymc_aft.formula.separation import Separation
from pymc_aft.formula.text.parameters import EVENT
from pymc_aft.formula.text.syntax import sides_of
from pymc_aft.formula.times.response import (
    Response,
)
from pymc_aft.formula.times.spells import Spells
from pymc_aft.formula.times.subjects import Subjects
from pymc_aft.formula.times.surv import Surv
from pymc_aft.formula.times.visits import Visits, one_row_each
from pymc_aft.observations import Rounding
from pymc_aft.observations.round_off import snapped
from pymc_aft.support.arrays import Integers
from pymc_aft.support.messages import refuse_rows

# The format of saved files in which the reading of data last changed. Before it, transforms learned from
# every row once, and times that differ by round-off stayed apart.
ENCODING_VERSION = 3


@dataclass(frozen=True, eq=False)
class PartDesign:
    """One part's formula, read against the data. It may have no response of its own."""

    formula: str
    surv: Surv | None
    response: Response | None
    predictors: Predictors
    separations: tuple[Separation, ...]  # the groups of rows that its response bounds on one side only


@dataclass(frozen=True, eq=False)
class External:
    """Counts of survivors, and the weighted rows that they stand for: the survivors, and those who died."""

    table: pd.DataFrame  # as it was given
    data: pd.DataFrame
    response: Response
    shared: tuple[str, ...]  # the groupings in which it has one of the study's own clusters


@dataclass(frozen=True, eq=False)
class Design:
    """Everything that a model needs from its data, with rows in the user's order.

    Attributes
    ----------
    response, predictors
        The main formula.
    others
        The formulas of the other parts, by name. `parts` has them all.
    onset_response, onset_predictors
        Those of a part named "onset", otherwise None. They serve programs that predate `parts`.
    data
        A cleaned copy of the kept rows, with all columns. Building again from it gives the same design.
    rows
        The positions of the kept rows in the user's table, int64.
    rounding
        How exact times were read.
    separations
        Those of each part, the main formula's first.
    parameters
        The formulas of other parameters, by names such as "sigma" and "onset_sigma".
    weights
        The column of weights, if there is one.
    subjects
        Which rows follow one subject, if a column says so.
    surv, reading
        The main formula's response as written, and the other arguments that it was read with.
    spells
        Which rows continue others, and what each therefore counts for in a statistic of the rows.
    origin
        As a number.
    formula
        The main one.
    encoding_version
        The format of saved files by whose rules the data were read.
    visits
        The user's rows, if the response is `Visits`. All the rest then has a row for each subject.
    further
        The columns that describe a row beside the formulas', such as those of a life table.
    external
        Counts of survivors from outside the study, if there are any.
    neighbours
        By the column of regions, the pairs of them that share a border.
    """

    response: Response
    predictors: Predictors
    onset_response: Response | None
    onset_predictors: Predictors | None
    data: pd.DataFrame
    rows: np.ndarray
    rounding: Rounding = field(default_factory=Rounding)
    separations: tuple[tuple[Separation, ...], ...] = ((), ())
    parameters: Mapping[str, Predictors] = field(default_factory=dict)
    weights: str | None = None
    subjects: Subjects | None = None
    surv: Surv | None = None
    reading: Mapping[str, Any] = field(default_factory=dict)
    spells: Spells = None  # type: ignore[assignment]
    origin: float = 0.0
    encoding_version: int = ENCODING_VERSION
    others: Mapping[str, PartDesign] = field(default_factory=dict)
    formula: str = ""
    visits: Visits | None = None
    further: tuple[str, ...] = ()
    external: External | None = None
    neighbours: Mapping[str, pd.DataFrame] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if self.spells is None:
            object.__setattr__(self, "spells", Spells.single(self.response))

    @property
    def is_legacy(self) -> bool:
        """Whether it must keep the encodings of a file of an earlier format."""
        return self.encoding_version < ENCODING_VERSION

    @property
    def written_origin(self) -> Any:
        """As `Model` takes it: a column, a date or a number."""
        surv = self.surv
        return (surv and (surv.start or (surv.calendar and surv.calendar.origin))) or self.origin

    @property
    def parts(self) -> dict[str, PartDesign]:
        main = PartDesign(self.formula, self.surv, self.response, self.predictors, self.separations[0])
        return {EVENT: main, **self.others}

    @property
    def responses(self) -> dict[str, Response]:
        """Those of the parts that have one."""
        return {name: each.response for name, each in self.parts.items() if each.response}

    def held_out(self, rows: Integers) -> "Design":
        """With the responses and the data of some rows only, each by itself."""
        others = {
            name: replace(each, response=each.response and each.response.take(rows))
            for name, each in self.others.items()
        }
        return replace(self.of_rows(self.data.iloc[rows], self.response.take(rows)), others=others, rows=rows)

    def of_rows(self, data: pd.DataFrame, response: Response) -> "Design":
        """With these rows, each by itself, in place of the main response's own."""
        alone: dict[str, Any] = {"subjects": None, "spells": Spells.single(response), "external": None}
        return replace(self, response=response, data=data, rows=np.arange(len(data)), **alone)

    def table(self, kept: np.ndarray | None = None) -> pd.DataFrame:
        """The data in the user's own form, which build the design again; or those of the `kept` rows."""
        whole = self.visits.table if self.visits else self.data
        return whole if kept is None else whole[kept[self.visits.index] if self.visits else kept]

    def as_rows(self, data: Any) -> pd.DataFrame:
        """New data as a frame. Several visits of one subject become one row."""
        frame = as_frame(data)
        if not self.visits or self.visits.subject not in frame or frame[self.visits.subject].is_unique:
            return frame
        return one_row_each(frame, self.visits.subject, self.covariates)[0]

    @property
    def covariates(self) -> list[str]:
        """The columns that describe a row."""
        sides = [*(each.predictors for each in self.parts.values()), *self.parameters.values()]
        names = [
            name for each in sides for name in (*each.columns, *(each.strata.columns if each.strata else ()))
        ]
        names += [name for each in sides for grouping in each.groupings for name in grouping.columns]
        return [*names, *self.further]

    def counted_rows(self) -> pd.DataFrame:
        """The data without the rows, or whole subjects, of weight zero."""
        weights = self.response.weights
        if self.subjects:
            weights = weights[self.subjects.first][self.subjects.index]
        return self.data if weights.all() else self.data[weights > 0]

    def by_subject(self) -> Response:
        """The response, with one row for each subject if there are any."""
        return self.subjects.collapsed(self.response) if self.subjects else self.response

    def for_response(self, frame: pd.DataFrame, origin: float, response: Response | None = None) -> "Design":
        """Other rows' response, read as its own was, without covariates. By default the main formula's."""
        from pymc_aft.formula.design.building import build_design  # It imports this module.

        own = response or self.response
        if absent := [name for name in own.columns if name not in frame.columns]:
            raise ValueError(f"The new rows need their response, but have no {absent}. Add those columns.")
        named = {"weights": self.weights, "subject": self.subjects.name if self.subjects else None}
        options: dict[str, Any] = {key: name for key, name in named.items() if name in frame.columns}
        written = next((each.formula for each in self.others.values() if each.response is own), self.formula)
        found = build_design(
            f"{sides_of(written)[0] if written else own.label} ~ 1",
            frame,
            origin=origin if self.written_origin == self.origin else self.written_origin,
            resolution=self.rounding,
            **self.reading,
            **options,
        )
        if found.surv is not None and found.response.unit != own.unit:
            found.surv.require_unit(found.data, own.unit)
        for name in (name for name in own.columns if name in self.data and self.data[name].dtype.kind == "O"):
            labels, fitted = (each[name].dropna().unique().tolist() for each in (found.data, self.data))
            warn_of_near_misses(name, labels, fitted, "It counts as another value.")
        return found

    def subjects_of(self, frame: pd.DataFrame | None, origin: float) -> Subjects | None:
        """Those of other rows, which need only their starts; for None, its own."""
        if frame is None or self.subjects is None or self.surv is None:
            return self.subjects
        if self.subjects.name not in frame.columns:
            return None
        surv, unit = self.surv, self.response.unit
        starts, ends = np.zeros(len(frame)), None
        if surv.entry is not None and surv.has_columns(surv.entry, frame):
            (starts,) = snapped([surv.times(surv.entry, frame, unit)], origin)
            starts = np.maximum(starts - origin, 0.0)
            refuse_rows(
                frame.index, np.isnan(starts), f"The start {str(surv.entry)!r} is missing", "Fill it in."
            )
            if surv.has_columns(surv.first, frame):
                ends = surv.times(surv.first, frame, unit) - origin
        return Subjects.of(frame, self.subjects.name, starts, ends)
