"""The interface of a structure, which alone knows how many parts there are and how they meet."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import partial
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
import pandas as pd

from pymc_aft.distributions import Law
from pymc_aft.distributions.law import Inputs
from pymc_aft.distributions.nodes import NodeRule
from pymc_aft.distributions.predictive.population import Population
from pymc_aft.distributions.predictive.row_laws import RowLaws
from pymc_aft.distributions.products import Combination
from pymc_aft.effects import Effects
from pymc_aft.families import Draws, Family
from pymc_aft.families.scope import Scope
from pymc_aft.formula import Design, Response
from pymc_aft.formula.text.parameters import EVENT
from pymc_aft.formula.times.surv import Bounds
from pymc_aft.observations import Observations
from pymc_aft.priors import PriorLike, Priors
from pymc_aft.samplers.regression import NotConjugateError, Regression
from pymc_aft.support.arrays import Floats
from pymc_aft.support.messages import suggest

Seen = Mapping[str, Response]  # each response, by the name of the formula in which it stands
Laws = Mapping[str, RowLaws]  # by part
Drawn = Mapping[str, Any]  # what `random` returns
Likelihood = Callable[[Laws, Draws], Floats]
Censor = Callable[[Observations, Floats], Observations]  # From some rows and new times, rows censored alike.

_CLASSES: dict[str, type["Structure"]] = {}


class FollowUp(NamedTuple):
    """How a simulated study watches its rows, on the data's own clock."""

    start: Floats
    visits: Floats | None  # (rows, visits), with NaN for none; None if times are seen exactly
    end: Floats

    def bounds(self, times: Floats) -> tuple[Floats, Floats]:
        start, visits, end = self
        if visits is None:
            is_seen = (times <= end) & (times < np.inf)
            return np.minimum(times, np.maximum(end, start)), np.where(is_seen, times, np.inf)
        visits = np.where(visits <= end[:, None], visits, np.nan)
        before = np.where(visits < times[:, None], visits, -np.inf).max(axis=1)
        after = np.where((visits >= times[:, None]) & (visits > start[:, None]), visits, np.inf).min(axis=1)
        return np.maximum(before, start), after


@dataclass(frozen=True)
class Structure(ABC):
    """A structure is a frozen dataclass of plain settings, which is all that a saved fit keeps of it.

    The main formula's part is `"event"`. Every other part's variables carry its name as a prefix.

    Attributes:
        rule: Gives the nodes of any integral over an unseen time. The model sets it from its pilot fits.
        description: What an observation is, as in "the first of two times".
        sole: The part whose time is all that is observed, if there is one.
        is_dear: Whether a row's likelihood is an adaptive integral, which runs in Python.
        has_nodes: Whether a sampler takes an integral on the nodes of its `rule`.
        checked_since: What a predictive check counts time from, if that is not the origin.
        given_responses: Those that the likelihood is conditional on, and that a simulation keeps.
        summarised: Its own variables, which `summary` shows.
    """

    rule: NodeRule = field(default_factory=NodeRule, kw_only=True, compare=False, repr=False)
    description: ClassVar[str]
    sole: ClassVar[str | None] = None
    is_dear: ClassVar[bool] = False
    has_nodes: ClassVar[bool] = False
    checked_since: ClassVar[str | None] = None
    given_responses: ClassVar[tuple[str, ...]] = ()
    summarised: ClassVar[tuple[str, ...]] = ()

    def __init_subclass__(cls) -> None:
        _CLASSES[cls.__name__] = cls

    @property
    def formulas(self) -> Mapping[str, str]:
        """Those beside the main one, by name. One without a response of its own starts with "~"."""
        return {}

    @property
    def names(self) -> list[str]:
        """The parts, in the order of their variables."""
        return [*self.formulas, EVENT]

    def part_named(self, label: Any) -> str:
        """The part that a user means."""
        return label

    @property
    def arguments(self) -> dict[str, Any]:
        """Those of `Model` that build it, with any defaults resolved."""
        return {"structure": self}

    def origin_for(self, bounds: Mapping[str, Bounds], index: pd.Index, origin: float) -> float:
        """The origin of the responses, from their bounds as they were written."""
        return origin

    def read(self, seen: Seen, frame: pd.DataFrame) -> Seen:
        """The responses with any `extras`. It refuses the rows that are impossible."""
        return seen

    @property
    def columns(self) -> tuple[str, ...]:
        """Those that describe a row for it, as covariates do for a formula."""
        return ()

    def extras_of(self, frame: pd.DataFrame) -> dict[str, np.ndarray]:
        """What it reads from its `columns`, as `extras` of the main response."""
        return {}

    def population(self, frame: pd.DataFrame) -> Population | None:
        """The mortality that some rows have beside their `sole` part's hazard, if there is any."""
        return None

    def transitions(self, seen: Seen) -> Seen:
        """By part, rows that roughly show its time, where its formula's own response does not."""
        return {}

    def check(self, design: Design, families: Mapping[str, Family]) -> None:  # noqa: B027
        """Refuse data and families that it cannot serve."""

    def check_effects(self, effects: Sequence[Effects]) -> None:  # noqa: B027
        """Refuse distributions of effects that it cannot serve."""

    def stand_in(self, design: Design, name: str) -> tuple[Response, float]:
        """Rows that roughly show a part's time, for its pilot fit and its knots, and their origin."""
        rough = self.transitions(design.responses).get(name)
        return rough or design.parts[name].response or design.response, design.origin

    def resolved(self, design: Design, rule: NodeRule) -> Self:
        """With what it learns from the data and the pilot fits."""
        return replace(self, rule=rule)

    def with_finer_nodes(self) -> tuple["Structure", "Structure"]:
        """Its likelihood on its own nodes, and a more accurate one."""
        return self, replace(self, rule=replace(self.rule, fineness=2.0 * self.rule.fineness))

    def resolve_priors(self, design: Design, given: Priors) -> dict[str, PriorLike]:
        """Those of its own variables: the ones given, and defaults for the rest."""
        return {}

    def build(self, scope: Scope) -> None:  # noqa: B027
        """Add its own variables to the current model."""

    def start(self, scope: Scope, rng: np.random.Generator) -> dict[str, Any]:
        """One chain's starting values, as for `Family.start`."""
        return {}

    def describe(self, design: Design) -> dict[str, str]:
        """Its lines in `print(model)`."""
        return {}

    def warnings(self, design: Design, draws: Draws) -> list[str]:
        """What the analyst should know about a fit."""
        return []

    @abstractmethod
    def observe(
        self, name: str, laws: Mapping[str, Law], inputs: Mapping[str, Inputs], seen: Seen, **options: Any
    ) -> Any:
        """Add the observed variable to the current model. `options` are its `observed` and `dims`."""

    def log_likelihood_graph(self, laws: Mapping[str, Law], inputs: Mapping[str, Inputs], seen: Seen) -> Any:
        """That of other rows than the observed variable's, as a vector of the current model."""
        raise ValueError(f"A model of {self.description} does not take external=. Leave it out.")

    @abstractmethod
    def log_likelihood(self, laws: Laws, seen: Seen) -> Floats:
        """For draws: of the laws' own shape, whose last axis runs over the rows."""

    def _of_laws(self, seen: Seen, laws: Laws, draws: Draws) -> Floats:
        return self.log_likelihood(laws, seen)

    def likelihood(self, seen: Seen) -> Likelihood:
        """`log_likelihood` of these rows, prepared for many calls, which also get the draws."""
        return partial(self._of_laws, seen)

    @abstractmethod
    def random(self, laws: Laws, entry: Any, limit: Any, rng: np.random.Generator) -> dict[str, Floats]:
        """The exact time of each response, given that the row is in the data."""

    def drawn_again(self, laws: Laws, seen: Seen, rng: np.random.Generator) -> dict[str, Floats]:
        """`random` for these rows."""
        return self.random(laws, seen[EVENT].entry, seen[EVENT].limit, rng)

    def followed(self, name: str, drawn: Drawn, follow_up: FollowUp) -> FollowUp:
        """How a study would watch one response of rows with these times, on the data's own clock."""
        return follow_up

    def results(
        self, has_come: np.ndarray, examiners: Any, draw: Draws, rng: np.random.Generator
    ) -> np.ndarray:
        """Of tests at visits by which the event has come, or not, in one draw."""
        return has_come

    def labels(self, drawn: Drawn) -> dict[str, Any]:
        """By their names, simulated columns that say more of each event."""
        return {}

    @abstractmethod
    def compiled(self, seen: Seen) -> Observations | Callable[[slice], Combination]:
        """The rows for the compiled NUTS; see `Target`. It may raise `NotCompiledError`."""

    def require_conjugate(self) -> None:
        """Raise `NotConjugateError` unless a Gibbs sweep can serve it."""
        raise NotConjugateError(f"it has no update for {self.description}")

    def hidden_times(self, regressions: Mapping[str, Regression], bounds: Floats) -> Any:
        """What sets the regressions' bounds in a Gibbs sweep, or None if the data do."""
        return None

    def why_unseen(self, design: Design, name: str) -> str | None:
        """Why the rows of `stand_in` are no sample of a part's times, or None if they are one."""
        return f"The data show only {self.description}"

    def hidden_windows(
        self, name: str, laws: Laws, draws: Draws, seen: Seen, rng: np.random.Generator
    ) -> Floats:
        """For a part that is unseen: a draw of its log entry, bounds and limit, shape (4, draws, rows)."""
        raise ValueError(
            f"The data show only {self.description}, so the part {name!r} has no residuals of its own. "
            "Use aft.predictive_check."
        )

    def plainly_seen(self, name: str, seen: Seen) -> Response:
        """A response whose bounds censor the time that `random` gives it, whatever that time is."""
        if name not in seen:
            raise ValueError(f"The part {name!r} has no response of its own. Choose from {list(seen)}.")
        return seen[name]

    def as_checked(self, name: str, seen: Seen, complete: Callable[[], Floats]) -> list[Response]:
        """The versions of the data whose mean curve a predictive check shows.

        `complete` gives some draws of the part's `hidden_windows`.
        """
        return [self.plainly_seen(name, seen)]

    def replicate(
        self, name: str, drawn: Drawn, draw: Draws, seen: Seen, censor: Censor, rng: np.random.Generator
    ) -> Observations:
        """What `as_checked` would have shown of these rows, had they had these times in this one draw."""
        return censor(seen[name], drawn[name])

    def start_of(self, name: str) -> str | None:
        """What a part's time is counted from, if that is not the origin."""
        return None

    def to_dict(self) -> dict[str, Any]:
        return {
            "Structure": type(self).__name__,
            **{each.name: getattr(self, each.name) for each in fields(self) if each.compare},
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
