"""Telling the formula of the times from those of other parameters, such as ``sigma ~ z``."""

from collections.abc import Iterable, Sequence

from pymc_aft.formula.text.syntax import Name, Node, parse_formula
from pymc_aft.support.messages import shorten, suggest

EVENT = "event"  # the main formula's part
ONSET = "onset"  # a part whose windows must come before the event's
PARAMETERS = ("sigma", "shape", "cure")
_EXAMPLE = "['Surv(lower, upper) ~ x', 'sigma ~ x']"


def prefix_of(part: str) -> str:
    """What the names of a part's variables start with."""
    return "" if part == EVENT else f"{part}_"


def main_formula(formula: str | Sequence[str]) -> str:
    """The one that has a response."""
    if not isinstance(formula, list | tuple):
        parse_formula(formula)  # type: ignore[arg-type]
        return str(formula)
    mains = [text for text in formula if not isinstance(parse_formula(text)[0], Name)]
    if len(mains) != 1:
        raise ValueError(
            f"A list of formulas needs exactly one whose response is Surv(...), not {len(mains)}, "
            f"as in {_EXAMPLE}."
        )
    return mains[0]


def divide_formulas(
    formula: str | Sequence[str], parts: Iterable[str] = (EVENT,)
) -> tuple[str, dict[str, Node]]:
    """The text of the main formula, and the right-hand side of each other by its parameter.

    A parameter carries the prefix of one of the model's `parts`.
    """
    known = [prefix_of(part) + name for part in sorted(parts, key=EVENT.__ne__) for name in PARAMETERS]
    others: dict[str, Node] = {}
    for text in formula if isinstance(formula, list | tuple) else ():
        left, right = parse_formula(text)
        if not isinstance(left, Name):
            continue
        if left.name not in known:
            hint = suggest(left.name, known)
            if left.name in PARAMETERS:
                hint = f" Name its part, as in '{known[PARAMETERS.index(left.name)]} ~ ...'."
            raise ValueError(
                f"{shorten(text)!r} is a formula for {left.name!r}, which cannot have one.{hint}"
            )
        if left.name in others:
            raise ValueError(f"There are two formulas for {left.name!r}. Join their terms with '+'.")
        others[left.name] = right
    return main_formula(formula), {name: others[name] for name in known if name in others}
