"""`(1 + z | id)`: each cluster's effects. Their distribution, which formulas may share, is in `effects`."""

from dataclasses import dataclass, replace
from typing import Self

from pymc_aft.effects import Effects
from pymc_aft.formula import Predictors
from pymc_aft.terms.base import Context, Form, Term


@dataclass(frozen=True, eq=False)
class GroupEffects(Term):
    """Its label is the grouping's name."""

    effects: Effects | None = None

    @classmethod
    def found_in(cls, context: Context) -> list[Self]:
        return [cls(context, grouping.name) for grouping in context.design.groupings]

    def form(self, design: Predictors) -> Form:
        return Form(groupings=tuple(each for each in design.groupings if each.name == self.label))

    def with_effects(self, effects: tuple[Effects, ...]) -> Self:
        name = self.scope.name(f"b_{self.label}")
        own = (each for each in effects if name in (member.name("b") for member in each.members))
        return replace(self, effects=next(own, None))

    def describe(self) -> dict[str, str]:
        (grouping,) = self.form(self.context.design).groupings
        blocks = " + ".join(f"({', '.join(grouping.terms[i] for i in block)})" for block in grouping.blocks)
        text = f"{blocks} in {len(grouping.levels):,} groups"
        if self.effects:
            text += f": {self.effects.description}" + ", correlated between the parts" * self.effects.is_joint
        return {self.scope.name(f"b_{self.label}"): text}
