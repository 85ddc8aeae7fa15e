"""From the arguments of `Model` to a structure, and a family for each of its parts."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

from pymc_aft.families import Family, as_family
from pymc_aft.formula import as_frame
from pymc_aft.formula.evaluation import named_column
from pymc_aft.formula.text.parameters import ONSET, main_formula
from pymc_aft.formula.text.syntax import parse_formula, sides_of
from pymc_aft.formula.times.causes import checked_causes, find_causes
from pymc_aft.formula.times.visits import is_visits
from pymc_aft.structures.after_onset import AfterOnset
from pymc_aft.structures.base import Structure, as_structure
from pymc_aft.structures.competing import CompetingRisks
from pymc_aft.structures.excess import ExcessHazard
from pymc_aft.structures.illness_death import IllnessDeath
from pymc_aft.structures.life_table import LifeTable
from pymc_aft.structures.misclassified import Misclassified
from pymc_aft.structures.single import SingleTime
from pymc_aft.structures.uniform_onset import AfterUniformOnset, UniformOnset
from pymc_aft.support.messages import describe_values, suggest

_DECIDING = ("onset", "death", "cause", "misclassified", "background", "structure")
_NEEDS = {
    "onset_family": ("onset", "the formula of the onset"),
    "after": ("death", "the formula of death"),
    "clock": ("death", "the formula of death"),
    "causes": ("cause", "the column that holds them"),
}


@dataclass(frozen=True)
class StructureArguments:
    """Those of `Model`, by their names there."""

    onset: str | None = None
    onset_family: Any = None
    death: str | None = None
    after: str | None = None
    clock: str = "forward"
    cause: str | None = None
    causes: Sequence[Any] | None = None
    misclassified: bool | str = False
    structure: Structure | None = None
    background: LifeTable | None = None

    def __post_init__(self) -> None:
        given = [
            each.name for each in fields(self) if not _is_default(getattr(self, each.name), each.default)
        ]
        for name, (needed, meaning) in _NEEDS.items():
            if name in given and needed not in given:
                raise ValueError(f"{name}= needs {needed}=, {meaning}.")
        if len(deciding := [name for name in _DECIDING if name in given]) > 1:
            raise ValueError(
                f"{deciding[0]}= and {deciding[1]}= each say how the times make an observation, and no model "
                "here has both. Give one of them."
            )

    def _after_onset(self, onset: Any) -> Structure:
        family = (
            UniformOnset()
            if isinstance(self.onset_family, str) and self.onset_family == "uniform"
            else self.onset_family
        )
        if isinstance(family, UniformOnset) and isinstance(onset, str):
            return AfterUniformOnset(onset, family.growth)
        if isinstance(onset, str) and "~" not in onset:
            raise ValueError(
                f"onset={onset!r} needs a '~' and its terms, as in '{onset} ~ 1'. If the onsets' own times "
                "are of no interest, as in an outbreak, pass onset_family='uniform'."
            )
        return AfterOnset(onset)

    def _illness_and_death(self) -> IllnessDeath:
        if not isinstance(self.death, str) or self.death.lstrip().startswith("~") or "~" not in self.death:
            raise ValueError(
                "death= is a formula with a response, as in 'Surv(exit, event=dead) ~ x', not "
                f"{self.death!r}."
            )
        after = f"~ {sides_of(self.death)[1]}" if self.after is None else self.after
        if not isinstance(after, str) or not after.lstrip().startswith("~"):
            raise ValueError(
                f"after= holds only the terms of death after illness, as in '~ x', not {after!r}. "
                "The times of all deaths go in death=."
            )
        return IllnessDeath(self.death, after, self.clock)

    def _competing(self, formula: Any, data: Any, extra: Any) -> CompetingRisks:
        main, table = main_formula(formula), as_frame(data)
        column = named_column("cause", self.cause, table.columns)
        if is_visits(parse_formula(main)[0]):
            raise ValueError(
                "cause= takes one row a subject. Give the visits around each event as Surv(lower, upper)."
            )
        causes = find_causes(main, table, column, extra or {}) if self.causes is None else self.causes
        return CompetingRisks(column, checked_causes(causes, column), sides_of(main)[1])

    def chosen(self, formula: Any, data: Any, extra_namespace: Any) -> Structure:
        if self.structure is not None:
            return as_structure(self.structure)
        if self.background is not None:
            if not isinstance(self.background, LifeTable):
                raise TypeError(
                    "background= takes a life table with the unit of the times, as in "
                    f"aft.LifeTable(table, unit='days'), not a {type(self.background).__name__}."
                )
            return ExcessHazard(self.background)
        if self.onset is not None:
            return self._after_onset(self.onset)
        if self.death is not None:
            return self._illness_and_death()
        if self.cause is not None:
            return self._competing(formula, data, extra_namespace)
        return Misclassified() if self.misclassified else SingleTime()

    def families(self, structure: Structure, family: Any) -> dict[str, Family]:
        """`family` serves every part, or is a dict by part."""
        if not isinstance(family, Mapping) or "Family" in family:
            family = dict.fromkeys(structure.names, family)
        named = {structure.part_named(key): each for key, each in family.items()}
        if self.onset_family is not None and ONSET in structure.names:
            named[ONSET] = self.onset_family
        for name in named.keys() - structure.names:
            raise ValueError(
                f"family= names {name!r}, which is no part of this model.{suggest(name, structure.names)}"
            )
        if absent := [name for name in structure.names if name not in named]:
            raise ValueError(f"family= has none for {describe_values(absent, 20)}. Give every part one.")
        return {name: as_family(named[name]) for name in structure.names}


def _is_default(value: Any, default: Any) -> bool:
    return value is None or value is default or (isinstance(value, str) and value == default)
