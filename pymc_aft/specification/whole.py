"""All the parts of a model of several events, where an answer is about them together."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Self

from pymc_aft.formula import Response
from pymc_aft.formula.text.parameters import EVENT
from pymc_aft.specification.linear_predictor import LinearPredictor
from pymc_aft.specification.part import Part
from pymc_aft.structures.several_events import SeveralEvents
from pymc_aft.support.arrays import Floats


@dataclass(frozen=True)
class Whole(Part):
    """It stands for a part whose time is that of the first event, and has every part's predictors."""

    members: Mapping[str, Part]
    structure: SeveralEvents

    @classmethod
    def joining(cls, members: Mapping[str, Part], structure: SeveralEvents, response: Response) -> Self:
        first = members[structure.exits[0]]
        predictors = tuple(each for part in members.values() for each in part.linear_predictors)
        return cls(EVENT, first.family, predictors, response, first.guess, first.scope, members, structure)

    @property
    def ending(self) -> Sequence[Part]:
        return [self.members[name] for name in self.structure.exits]

    def known_inputs(self, centred: bool = False) -> dict[str, Floats]:
        return {
            part.prefix + name: each
            for part in self.members.values()
            for name, each in part.known_inputs(centred).items()
        }

    def changed(self, change: Callable[[LinearPredictor], LinearPredictor]) -> Self:
        members = {name: part.changed(change) for name, part in self.members.items()}
        return self.joining(members, self.structure, self.response)
