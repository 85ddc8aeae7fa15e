"""What the terms that change a family's baseline ask of it."""

from pymc_aft.distributions.law import LOCATION
from pymc_aft.terms.base import Context


def require_baseline(function: str, context: Context, elsewhere: str) -> None:
    """`elsewhere` says what to do in a family that does not take the term."""
    if context.parameter != LOCATION:
        raise ValueError(
            f"{function}() belongs in the formula of the times, not in that of {context.parameter}."
        )
    if function not in context.family.special_terms:
        raise ValueError(f"This family ({context.family.description}) cannot have {function}(). {elsewhere}")
