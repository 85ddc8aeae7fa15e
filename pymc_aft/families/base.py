"""The interface of a family: its priors, its part of the graph, its curves and its sampler."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from typing import Any, ClassVar, Self

import numpy as np

from pymc_aft.distributions import Law
from pymc_aft.distributions.law import CURE, SHAPE, SIGMA
from pymc_aft.families.pilot_fit import Guess
from pymc_aft.families.scope import Scope
from pymc_aft.formula import Response
from pymc_aft.kernels.laws import standard
from pymc_aft.priors import Prior, PriorLike
from pymc_aft.samplers.errors import MixtureError
from pymc_aft.samplers.regression import ErrorSampler, NotConjugateError
from pymc_aft.support.arrays import Floats, Integers
from pymc_aft.support.messages import suggest

Draws = Mapping[str, Floats]  # by full name, with chains and draws flattened into the first axis

_NAMED: dict[str, Callable[[], "Family"]] = {}
_CLASSES: dict[str, type["Family"]] = {}


@dataclass(frozen=True)
class Family(ABC):
    """A family is a frozen dataclass of plain settings, which is all that a saved fit keeps of it.

    Attributes:
        description: What `print(model)` calls it.
        proportional_hazards: Whether a predictor multiplies the hazard, and not the time.
        level: The prior that takes the intercept's place.
        summarised: The identified variables, which `summary` shows.
        allows_onset: Whether its law has `landmarks`.
        flexible: Whether it could fit tied times with spikes.
        has_maximum: Whether its likelihood means something without its priors.
        special_terms: Which of `strata()` and `tve()` it takes. A default prior whose name starts with one
            of these, as `tve_smoothing` does, is left out of a model without that term.
        scaled: For "sigma" and "shape", the variables that a formula rescales, each by this power of its
            factor. The first one's prior says whether they are sampled at the means of its covariates.
    """

    description: ClassVar[str]
    proportional_hazards: ClassVar[bool] = False
    level: ClassVar[str] = "Intercept"
    summarised: ClassVar[tuple[str, ...]] = ("Intercept", "sigma")
    allows_onset: ClassVar[bool] = False
    flexible: ClassVar[bool] = False
    has_maximum: ClassVar[bool] = True
    special_terms: ClassVar[tuple[str, ...]] = ()
    scaled: ClassVar[Mapping[str, Mapping[str, int]]] = {}

    def __init_subclass__(cls, names: Mapping[str, Mapping[str, Any]] | None = None) -> None:
        """`names` maps each string that `Model(family=)` accepts to the settings it stands for."""
        _CLASSES[cls.__name__] = cls
        for name, settings in (names or {}).items():
            _NAMED[name] = lambda settings=settings: cls(**settings)  # type: ignore[misc]

    @property
    def guess_base(self) -> int:
        """The error distribution of the quick fit."""
        return standard.NORMAL

    @property
    def ratio(self) -> str:
        """What the exponential of a coefficient is."""
        return "hazard_ratio" if self.proportional_hazards else "time_ratio"

    @property
    def is_accelerated(self) -> bool:
        return self.ratio == "time_ratio"

    @property
    def formulas(self) -> tuple[str, ...]:
        """The parameters that may have a formula of their own."""
        return (SIGMA,) * self.is_accelerated + (SHAPE,) * (SHAPE in self.scaled) + (CURE,)

    def resolved(self, response: Response, origin: float) -> Self:
        """The family with any settings that depend on the data filled in."""
        return self

    @property
    def kinks(self) -> tuple[float, ...]:
        """The times, on the data's own clock, at which its resolved baseline changes its formula."""
        return ()

    def unit(self, guess: Guess) -> float:
        """The size of a large term in the linear predictor."""
        return guess.spread if self.is_accelerated else 1.0

    def conversion(self, guess: Guess) -> float:
        """What turns the quick fit's coefficients into this family's."""
        return 1.0 if self.is_accelerated else -1.0 / guess.scale

    @abstractmethod
    def default_priors(self, guess: Guess) -> dict[str, PriorLike]:
        """By short name. These are also the names that a user may set."""

    @abstractmethod
    def build(self, scope: Scope, guess: Guess, shift: Any) -> Law:
        """Add the variables to the current PyMC model, and return the law at centred covariates.

        `shift` is what centring took from the linear predictor; pass it to `scope.level`.
        """

    @abstractmethod
    def law(self, scope: Scope, draws: Draws) -> Law:
        """The law of each posterior draw, at covariates as written."""

    @abstractmethod
    def start(self, scope: Scope, guess: Guess, rng: np.random.Generator) -> dict[str, Any]:
        """One chain's starting values, by full name. Names that are not free variables are ignored."""

    def error_sampler(self, scope: Scope, jumps: str) -> ErrorSampler:
        """This family's share of the compiled Gibbs sampler."""
        raise NotConjugateError(f"it has no update for this family ({self.description})")

    def slots(self, scope: Scope) -> dict[str, str]:
        """By their priors' short names, the free variables of which only the first `k` entries are in use."""
        return {}

    def mixture_moves(self, scope: Scope, jumps: str) -> MixtureError | None:
        """If its variables are a mixture's slots: their moves, which run beside the compiled NUTS."""
        return None

    def arranged(self, order: Integers, response: Response) -> Integers:
        """The rows in the order that its sampler likes, given an order that has clusters together."""
        return order

    def makes_jumps(self, scope: Scope) -> bool:
        """Whether its number of parameters is unknown."""
        return False

    def warnings(self, scope: Scope, draws: Draws) -> list[str]:
        """What the analyst should know about a fit."""
        return []

    def to_dict(self) -> dict[str, Any]:
        return {
            "Family": type(self).__name__,
            **{each.name: getattr(self, each.name) for each in fields(self)},
        }


def as_family(family: "str | Family | Mapping[str, Any]") -> Family:
    """A family from its name, or from what its `to_dict` returned."""
    if isinstance(family, Family):
        return family
    if not isinstance(family, str | Mapping):
        raise TypeError(f"family must be a name or a family such as aft.NormalMixture(), not {family!r}.")
    known: Mapping[str, Any] = _NAMED if isinstance(family, str) else _CLASSES
    name = family if isinstance(family, str) else family["Family"]
    if name not in known:
        raise ValueError(f"There is no family {name!r}.{suggest(name, list(known))}")
    return known[name](
        **({} if isinstance(family, str) else {k: v for k, v in family.items() if k != "Family"})
    )


def level_prior(mean: float, sd: float) -> Prior:
    return Prior("Normal", mu=mean, sigma=sd, at_means=True)


def scattered(guess: Guess, rng: np.random.Generator) -> tuple[float, float]:
    """A location and a scale some standard errors from the quick fit's."""
    width = min(2.0 * guess.precision, 0.5)
    return guess.level + guess.scale * width * rng.standard_normal(), guess.scale * rng.lognormal(0, width)
