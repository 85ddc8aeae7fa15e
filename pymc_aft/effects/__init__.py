"""One file for each distribution of effects, and the choice among them."""

from collections.abc import Sequence

from pymc_aft.distributions.law import LOCATION
from pymc_aft.effects.base import Effects, Member
from pymc_aft.effects.gamma import GammaFrailty
from pymc_aft.effects.normal import NormalEffects
from pymc_aft.effects.penalized import PenalizedEffects
from pymc_aft.families.penalized_basis import PenalizedBasis
from pymc_aft.support.messages import suggest

__all__ = ["Effects", "Member", "bind_effects"]

_KINDS = {
    "normal": NormalEffects,
    "correlated": NormalEffects,
    "gamma": GammaFrailty,
    "penalized": PenalizedEffects,
}


def bind_effects(kind: str | PenalizedBasis, members: Sequence[Member]) -> list[Effects]:
    """The effects of each grouping. `kind` is that of the times' own formulas; any others' are normal."""
    others = [NormalEffects((member,)) for member in members if member.parameter != LOCATION]
    return [*_of_locations(kind, [member for member in members if member.parameter == LOCATION]), *others]


def _of_locations(kind: str | PenalizedBasis, members: Sequence[Member]) -> list[Effects]:
    """`"correlated"` joins those that several parts share."""
    if isinstance(kind, PenalizedBasis):
        return [PenalizedEffects((member,), kind) for member in members]
    if not isinstance(kind, str) or kind not in _KINDS:
        raise ValueError(f"There are no effects {kind!r}.{suggest(str(kind), list(_KINDS))}")
    if kind != "normal" and not members:
        raise ValueError(f"effects={kind!r} needs a group term such as (1 | id) in the main formula.")
    if kind == "gamma" and len(members) > 1:
        raise ValueError("Gamma frailty takes one grouping. Use effects='normal' for several.")
    if kind != "correlated":
        return [_KINDS[kind]((member,)) for member in members]
    names = dict.fromkeys(member.grouping.name for member in members)
    joined = [
        NormalEffects(tuple(member for member in members if member.grouping.name == name)) for name in names
    ]
    if len(joined) == len(members):
        raise ValueError(
            "effects='correlated' links the effects of several parts: it needs onset=, death= or cause=, and "
            "the same grouping in two formulas. Within one formula, "
            "(1 + z | id) is correlated under effects='normal'."
        )
    return list(joined)
