"""The interface of a distribution of effects, bound to one grouping."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import accumulate, pairwise, starmap
from typing import Any, ClassVar

import numpy as np
import pymc as pm

from pymc_aft.distributions.law import LOCATION, Curves, Law
from pymc_aft.distributions.predictive.row_laws import RowLaws
from pymc_aft.families import Draws, Family
from pymc_aft.families.scope import Scope
from pymc_aft.formula import Grouping, Response
from pymc_aft.priors import PriorLike, Priors
from pymc_aft.samplers.linear_block import LinearBlock, Membership
from pymc_aft.samplers.regression import NotConjugateError
from pymc_aft.support.arrays import Floats, Integers


@dataclass(frozen=True, eq=False)
class Member:
    """A grouping's terms in one regression."""

    prefix: str
    grouping: Grouping
    family: Family
    unit: float  # see `Family.unit`
    parameter: str = LOCATION  # whose formula it is in
    weights: Floats | None = None  # of the rows

    def name(self, kind: str) -> str:
        """For instance `sd_id` or `onset_b_id`."""
        return f"{self.prefix}{kind}_{self.grouping.name}"

    @property
    def is_intercept(self) -> bool:
        return self.grouping.terms == ("Intercept",)

    def dims(self) -> tuple[str, str]:
        """Add the dimensions of levels and terms to the current model."""
        model, group = pm.modelcontext(None), self.grouping.name
        levels, terms = f"{group}_level", f"{self.prefix}{group}_term"
        if levels not in model.coords:
            model.add_coord(levels, self.grouping.levels.tolist())
        model.add_coord(terms, self.grouping.terms)
        return levels, terms


def shares_of(members: Sequence[Member]) -> list[slice]:
    """Where each member's terms lie when they are stacked."""
    ends = accumulate((len(member.grouping.terms) for member in members), initial=0)
    return list(starmap(slice, pairwise(ends)))


def shared_prefix(members: Sequence[Member]) -> str:
    """What belongs to several members together has no part's prefix."""
    return members[0].prefix if len(members) == 1 else ""


def shared_name(members: Sequence[Member], kind: str) -> str:
    return f"{shared_prefix(members)}{kind}_{members[0].grouping.name}"


@dataclass(frozen=True)
class Effects(ABC):
    """The effects of one grouping. The terms of several members are stacked, in the order of their parts.

    Arrays of effects have shape (draws, ..., q).
    """

    members: tuple[Member, ...]
    description: ClassVar[str]
    is_normal: ClassVar[bool] = False

    @property
    def grouping(self) -> Grouping:
        return self.members[-1].grouping

    @property
    def size(self) -> int:
        return sum(len(member.grouping.terms) for member in self.members)

    def columns(self, prefix: str) -> slice:
        """Where one regression's terms lie in the stack."""
        return shares_of(self.members)[[member.prefix for member in self.members].index(prefix)]

    @property
    def is_joint(self) -> bool:
        return len(self.members) > 1

    @property
    def free_name(self) -> str:
        """The model's variable (clusters, q) that the samplers move."""
        return shared_name(self.members, "joint_b" if self.is_joint else "b")

    @property
    def summarised(self) -> list[str]:
        return [*(member.name("sd") for member in self.members), shared_name(self.members, "corr")]

    def values(self, draws: Draws) -> Floats:
        """The fitted clusters' effects, shape (draws, clusters, q)."""
        each = [draws[member.name("b")] for member in self.members]
        return each[0] if len(each) == 1 else np.concatenate(each, axis=-1)

    @property
    @abstractmethod
    def prior_names(self) -> list[str]:
        """The full names that a user may set."""

    @abstractmethod
    def resolve_priors(self, given: Priors) -> dict[str, PriorLike]:
        """Those given, and defaults for what they leave open."""

    @abstractmethod
    def build(self, priors: Priors) -> list[Any]:
        """Add the variables to the current model, and return each member's effects (clusters, terms)."""

    @abstractmethod
    def start(self, priors: Priors, rng: np.random.Generator) -> dict[str, Any]:
        """One chain's starting values, as for `Family.start`."""

    @abstractmethod
    def covariance(self, draws: Draws) -> Floats:
        """Shape (draws, q, q)."""

    @abstractmethod
    def log_density(self, draws: Draws, values: Floats) -> Floats:
        """Of effects (draws, ..., q), without the last axis."""

    @abstractmethod
    def random(self, draws: Draws, clusters: int, rng: np.random.Generator) -> Floats:
        """New clusters' effects, shape (draws, clusters, q)."""

    @abstractmethod
    def marginal(self, law: Curves, draws: Draws) -> Curves:
        """With `blur`: the curves of a new cluster."""

    def integrated_out(self, laws: RowLaws, draws: Draws, member: Member, matrix: Floats) -> RowLaws:
        """Laws (draws, rows) at zero effects, for a new cluster. `matrix` multiplies a member's effects."""
        return replace(laws, marginals=(*laws.marginals, partial(self.marginal, draws=draws)))

    def member_of(self, prefix: str) -> Member:
        return next(member for member in self.members if member.prefix == prefix)

    def blur(self, draws: Draws, prefix: str, matrix: Floats) -> Floats | float:
        """The variance (draws, rows) of any normal share of the effects that `marginal` leaves."""
        return 0.0

    def sampler(self, priors: Priors, memberships: Sequence[Membership]) -> LinearBlock:
        raise NotConjugateError(f"it has no update for {self.description}")

    def can_collapse(self, response: Response) -> bool:
        """Whether `collapse` and `restore` can integrate the effects out of these data's likelihood."""
        return False

    def collapse(self, priors: Priors, law: Law, location: Any, response: Response) -> Any:
        """In place of `build`: add the hyperparameters, and return the marginal log-likelihood."""
        raise NotImplementedError

    def restore(
        self, draws: Draws, law: Law, location: Floats, response: Response, rng: np.random.Generator
    ) -> dict[str, Floats]:
        """Draw the variables that `collapse` left out. `location` has shape (draws, rows)."""
        raise NotImplementedError

    def warnings(self, draws: Draws) -> list[str]:
        return []


@dataclass(frozen=True)
class InterceptEffects(Effects):
    """A base for distributions that serve one regression's random intercept."""

    @property
    def member(self) -> Member:
        return self.members[0]

    def scope(self, priors: Priors) -> Scope:
        return Scope(priors, self.member.prefix)


def sum_by_cluster(values: Floats, index: Integers, clusters: int) -> Floats:
    """Sum the last axis within clusters, all of which have rows."""
    order = np.argsort(index, kind="stable")
    return np.add.reduceat(values[..., order], np.searchsorted(index[order], np.arange(clusters)), axis=-1)
