"""The interface of a term: one summand of a linear predictor, with any parameters and priors of its own."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from types import MappingProxyType
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from pymc_aft.distributions.law import SHAPE, SIGMA
from pymc_aft.effects import Effects
from pymc_aft.families import Draws, Family
from pymc_aft.families.pilot_fit import Guess
from pymc_aft.families.scope import Scope
from pymc_aft.formula import Grouping, Predictors
from pymc_aft.formula.term_calls import TermCall, claim_function
from pymc_aft.priors import Prior, PriorLike, Priors, normal_moments
from pymc_aft.samplers.regression import NotConjugateError, Regression, TermSampler
from pymc_aft.support.arrays import Floats, Integers

_CLAIMED: dict[str, type["Term"]] = {}


class Link(NamedTuple):
    """The scale on which a predictor is linear."""

    ratio: str  # what exp(coefficient) is called
    unit: float  # the size of a large term
    conversion: float  # what turns the pilot fit's coefficients into these
    width: float = 5.0  # a default prior's sd, in large terms for each sd of its covariate


@dataclass(frozen=True, eq=False)
class Context:
    """What a term is told of the formula that it stands in.

    Attributes:
        scope: Gives its variables the formula's prefix, as in `cure_beta`, and holds their priors.
        design: The formula's right-hand side, for the fitted rows.
        weights: How much each fitted row counts in a mean or an sd.
        parameter: Whose formula it is: "location", "sigma", "shape" or "cure".
        family: That of its part.
        link: Its `unit` is the size of a large term, by which default priors follow the data.
        level: The full name of the prior that plays the formula's intercept.
        pilot: The pilot fit of the fixed columns.
        neighbours: The model's argument of that name.
    """

    scope: Scope
    design: Predictors
    weights: Floats
    parameter: str
    family: Family
    link: Link
    level: str
    pilot: Guess
    neighbours: Mapping[str, Any] = field(default_factory=dict)

    @property
    def is_centred(self) -> bool:
        """Whether the intercept is sampled at the addends' centres. It is known once priors are resolved."""
        prior = self.scope.priors.get(self.level, 0.0)
        if self.parameter in (SIGMA, SHAPE):
            return isinstance(prior, Prior) and prior.at_means
        return normal_moments(prior) is not None


class Addend(NamedTuple):
    """`matrix` (rows, k) times the k coefficients that the model's variable `name` holds.

    Where they can, the samplers subtract `centre` from the rows of the matrix, and the intercept makes up for
    it. The fitted rows' means make a good centre.
    """

    name: str
    matrix: Floats
    centre: Any = 0.0


class Lookup(NamedTuple):
    """Each row takes its entry of the model's vector `name`, which is the sum of free `pieces`."""

    name: str
    entries: Integers
    pieces: tuple[str, ...]


class Form(NamedTuple):
    """What some rows get from a term, or from all of a predictor's.

    Attributes:
        offset: A number for each row, or one for all.
        addends: Columns with their coefficients.
        groupings: Columns whose coefficients are each cluster's effects.
        inputs: What the rows bring to the law beside the predictor, by the name under which it reads them.
        lookups: Entries of vectors too long for a matrix of rows.
        unknown: The rows whose predictor is not known; see `Term.expected`. None stands for no row.
    """

    offset: Any = 0.0
    addends: tuple[Addend, ...] = ()
    groupings: tuple[Grouping, ...] = ()
    inputs: Mapping[str, Floats] = MappingProxyType({})
    lookups: tuple[Lookup, ...] = ()
    unknown: np.ndarray | None = None


class Curved(NamedTuple):
    """A curve in one column of the data, in the rows that have these values of other columns."""

    column: str
    where: Mapping[str, Any] = MappingProxyType({})


class NormalPriors(NamedTuple):
    """Those of an addend's coefficients that have plain normal priors, and the variable that holds them."""

    name: str
    positions: Integers
    means: Floats
    sds: Floats
    fixed: Floats  # for every coefficient, the number that fixes it; 0 for the rest


@dataclass(frozen=True, eq=False)
class Term(ABC):
    """A subclass that passes `function="name"` is what `name(...)` means in a formula.

    It gives its `form` for any rows. The graph, the compiled NUTS, predictions, LOO and simulation are all
    assembled from that. What it learns from the fitted rows is learned again from them when a fit is loaded.

    Attributes:
        context: The formula that it stands in.
        label: As it is written there.
        has_maximum: Whether its likelihood means something without its priors.
    """

    context: Context
    label: str = ""
    function: ClassVar[str] = ""
    has_maximum: ClassVar[bool] = False

    def __init_subclass__(cls, function: str | None = None, reads_labels: bool = False) -> None:
        """`reads_labels` says that the values of its unnamed arguments only tell rows apart."""
        if function is not None:
            claim_function(function, reads_labels)
            cls.function = function
            _CLAIMED[function] = cls

    @classmethod
    def found_in(cls, context: Context) -> list[Self]:
        """The terms of this kind in a formula. By default one for each call of its function."""
        calls = context.design.calls
        return [cls(context, label) for label, call in calls.items() if call.function == cls.function]

    @property
    def scope(self) -> Scope:
        return self.context.scope

    def call(self, design: Predictors | None = None) -> TermCall:
        """Its arguments, evaluated for some rows; by default for the fitted ones."""
        return (design or self.context.design).calls[self.label]

    @abstractmethod
    def form(self, design: Predictors) -> Form:
        """For the rows of `design`, which may be new."""

    def default_priors(self) -> dict[str, PriorLike]:
        """By short name. These are also the names that a user may set."""
        return {}

    def build(self) -> None:  # noqa: B027
        """Add its variables to the current PyMC model, among them those that its `form` names."""

    def start(self, rng: np.random.Generator) -> dict[str, Any]:
        """One chain's starting values, as for `Family.start`."""
        return {}

    @property
    def summarised(self) -> list[str]:
        """The short names of the variables that `summary` shows."""
        return []

    @property
    def ratios(self) -> dict[str, str]:
        """The summary's rows whose exponential is a ratio, each with its name in a forest plot."""
        return {}

    @property
    def curves(self) -> dict[str, "Curved"]:
        """Its entries in a forest plot that are whole curves, by their names there."""
        return {}

    def describe(self) -> dict[str, str]:
        """Its lines in `print(model)`."""
        return {self.scope.name(self.label): type(self).__name__}

    def normal_priors(self, addend: Addend) -> NormalPriors:
        """For the Gibbs sampler, if this addend's coefficients have normal priors given its `sampler`."""
        raise NotConjugateError(f"it has no update for {self.label}")

    def sampler(self, regression: Regression, order: Integers) -> TermSampler | None:
        """The Gibbs update of its other variables. `order` is that of the regression's rows."""
        return None

    def expected(self, design: Predictors, draws: Draws, rows: Any) -> tuple[Floats, Floats]:
        """The mean and the variance (draws, rows) of what a normal quantity adds in its `unknown` rows."""
        raise NotImplementedError

    def sampled(self, design: Predictors, model: Any) -> Any:
        """That quantity in the fitted rows, as a vector of the model's variables."""
        raise NotImplementedError

    def given_covariates(self, rng: np.random.Generator) -> dict[str, Any]:
        """A draw of those of its variables that the covariates inform before any time is seen."""
        return {}

    @property
    def prior_names(self) -> list[str]:
        """The full names that a user may set."""
        return list(map(self.scope.name, self.default_priors()))

    def resolve_priors(self, given: Priors, taken: Priors) -> dict[str, PriorLike]:
        """Those given, and defaults for what they leave open, by full name. `taken` are the family's own."""
        defaults = {self.scope.name(short): prior for short, prior in self.default_priors().items()}
        return {name: given.get(name, prior) for name, prior in defaults.items()}

    def told_to_family(self, scope: Scope) -> Scope:
        """The scope in which the family builds its variables, for a term that changes the baseline."""
        return scope

    def sampled_inputs(self, design: Predictors) -> Mapping[str, Floats]:
        """The rows' `inputs` as the law in the graph takes them."""
        return self.form(design).inputs

    def with_effects(self, effects: tuple[Effects, ...]) -> Self:
        """Told of the model's distributions of effects, which several formulas may share."""
        return self


def claimed_kinds() -> list[type[Term]]:
    return list(_CLAIMED.values())
