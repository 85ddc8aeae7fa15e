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


def divide_formulas(formula: str | Sequence[str], parts: Iterable[str] = ()) -> tuple[str, dict[str, Node]]:
    """The text of the main formula, and the right-hand side of each other by its parameter.

    `parts` are the model's other parts, whose parameters carry their prefix.
    """
    if not isinstance(formula, list | tuple):
        parse_formula(formula)  # type: ignore[arg-type]
        return str(formula), {}
    known = [prefix_of(part) + name for part in (EVENT, *parts) for name in PARAMETERS]
    mains = []
    others: dict[str, Node] = {}
    for text in formula:
        left, right = parse_formula(text)
        if not isinstance(left, Name):
            mains.append(text)
        elif left.name not in known:
            raise ValueError(
                f"{shorten(text)!r} is a formula for {left.name!r}, which cannot have one."
                f"{suggest(left.name, known)}"
            )
        elif left.name in others:
            raise ValueError(f"There are two formulas for {left.name!r}. Join their terms with '+'.")
        else:
            others[left.name] = right
    if len(mains) != 1:
        raise ValueError(
            f"A list of formulas needs exactly one whose response is Surv(...), not {len(mains)}, "
            f"as in {_EXAMPLE}."
        )
    return mains[0], {name: others[name] for name in known if name in others}
