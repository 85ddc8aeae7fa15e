"""The interface of a structure, which alone knows how many parts there are and how they meet."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from typing import Any, ClassVar

import numpy as np

from pymc_aft.distributions import Law
from pymc_aft.distributions.law import Inputs
from pymc_aft.distributions.predictive.row_laws import RowLaws
from pymc_aft.distributions.products import Combination
from pymc_aft.families import Family
from pymc_aft.formula import Design, Response
from pymc_aft.formula.text.parameters import EVENT
from pymc_aft.observations import Observations
from pymc_aft.samplers.regression import NotConjugateError, Regression
from pymc_aft.support.arrays import Floats
from pymc_aft.support.messages import suggest

Seen = Mapping[str, Observations]  # each response, by the name of the part in whose formula it stands
Laws = Mapping[str, RowLaws]  # by part

_CLASSES: dict[str, type["Structure"]] = {}


@dataclass(frozen=True)
class Structure(ABC):
    """A structure is a frozen dataclass of plain settings, which is all that a saved fit keeps of it.

    The main formula's part is `"event"`. Every other part's variables carry its name as a prefix.

    Attributes:
        description: What an observation is, as in "the first of two times".
        sole: The part whose time is all that is observed, if there is one.
        is_dear: Whether a row's likelihood is an adaptive integral, which runs in Python.
    """

    description: ClassVar[str]
    sole: ClassVar[str | None] = None
    is_dear: ClassVar[bool] = False

    def __init_subclass__(cls) -> None:
        _CLASSES[cls.__name__] = cls

    @property
    def formulas(self) -> Mapping[str, str]:
        """Those of the other parts, by name. One without a response of its own starts with "~"."""
        return {}

    @property
    def names(self) -> list[str]:
        """The parts, in the order of their variables."""
        return [*self.formulas, EVENT]

    def check(self, design: Design, families: Mapping[str, Family]) -> None:  # noqa: B027
        """Refuse data and families that it cannot serve."""

    def stand_in(self, design: Design, name: str) -> tuple[Response, float]:
        """Rows that roughly show a part's time, for its pilot fit and its knots, and their origin."""
        return design.parts[name].response or design.response, design.origin

    @abstractmethod
    def observe(
        self, name: str, laws: Mapping[str, Law], inputs: Mapping[str, Inputs], seen: Seen, **options: Any
    ) -> Any:
        """Add the observed variable to the current model. `options` are its `observed` and `dims`."""

    @abstractmethod
    def log_likelihood(self, laws: Laws, seen: Seen) -> Floats:
        """For draws: of the laws' own shape, whose last axis runs over the rows."""

    @abstractmethod
    def random(self, laws: Laws, entry: Any, limit: Any, rng: np.random.Generator) -> dict[str, Floats]:
        """The exact time of each response, given that the row is in the data."""

    @abstractmethod
    def compiled(self, seen: Seen) -> Observations | Callable[[slice], Combination]:
        """The rows for the compiled NUTS; see `Target`. It may raise `NotCompiledError`."""

    def hidden_times(self, regressions: Mapping[str, Regression], bounds: Floats) -> Any:
        """What sets the regressions' bounds in a Gibbs sweep, or None if the data do."""
        raise NotConjugateError(f"it has no update for {self.description}")

    def why_unseen(self, design: Design, name: str) -> str | None:
        """Why the rows of `stand_in` are no sample of a part's times, or None if they are one."""
        return f"The data show only {self.description}"

    def hidden_windows(self, name: str, laws: Laws, seen: Seen, rng: np.random.Generator) -> Floats:
        """For a part that is unseen: a draw of its log bounds and limit, shape (3, draws, rows)."""
        raise ValueError(
            f"The data show only {self.description}, so the part {name!r} has no residuals of its own. "
            "Use aft.predictive_check."
        )

    def start_of(self, name: str) -> str | None:
        """What a part's time is counted from, if that is not the origin."""
        return None

    def to_dict(self) -> dict[str, Any]:
        return {
            "Structure": type(self).__name__,
            **{each.name: getattr(self, each.name) for each in fields(self)},
        }


def as_structure(structure: Structure | Mapping[str, Any]) -> Structure:
    """A structure, or one from what its `to_dict` returned."""
    if isinstance(structure, Structure):
        return structure
    if not isinstance(structure, Mapping):
        raise TypeError(f"structure must be an instance of pymc_aft.structures.Structure, not {structure!r}.")
    name = structure["Structure"]
    if name not in _CLASSES:
        raise ValueError(f"There is no structure {name!r}. Import its module first.{suggest(name, _CLASSES)}")
    return _CLASSES[name](**{key: value for key, value in structure.items() if key != "Structure"})
