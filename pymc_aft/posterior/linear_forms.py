"""Reading text such as "dmf + (girl:dmf - man4) / 2" as weights on named quantities, without `eval`."""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from pymc_aft.formula.limits import MAX_CHARACTERS, MAX_DEPTH
from pymc_aft.support.arrays import Floats
from pymc_aft.support.messages import shorten, suggest

_NUMBER = re.compile(r"(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")


def _end_of_name(text: str, start: int) -> int:
    """A name runs over letters, digits, dots and colons, and over whatever brackets or backticks enclose."""
    depth, quoted = 0, False
    for position, character in enumerate(text[start:], start):
        if character == "`":
            quoted = not quoted
        elif quoted:
            continue
        elif character in "([":
            depth += 1
        elif depth:
            depth -= character in ")]"
        elif not (character.isalnum() or character in "_.:"):
            return position
    if depth or quoted:
        raise ValueError(f"{shorten(text)!r} leaves a bracket or a backtick open. Close it.")
    return len(text)


def _tokens(text: str) -> list[str]:
    tokens, start = [], 0
    while start < len(text):
        if number := _NUMBER.match(text, start):
            end = number.end()
        elif text[start].isalpha() or text[start] in "_`":
            end = _end_of_name(text, start)
        else:
            end = start + 1
        tokens.append(text[start:end])
        start = end
    return [token for token in tokens if not token.isspace()]


def _spelling(name: str) -> tuple[str, ...]:
    """Spaces, backticks and the order of an interaction's factors do not matter."""
    return tuple(sorted(re.sub(r"[\s`]", "", name).split(":")))


class _Reader:
    """Recursive descent. A value is an array of weights followed by a constant."""

    def __init__(self, text: str, names: Sequence[Sequence[str]]) -> None:
        if len(text) > MAX_CHARACTERS:
            raise ValueError(
                f"An expression of {len(text):,} characters is past the limit of {MAX_CHARACTERS:,}."
            )
        self.text = shorten(text)
        self.names = names
        self.rest = _tokens(text)[::-1]
        self.depth = 0
        self.positions: dict[Sequence[str], set[int]] = {}
        for position, own in enumerate(names):
            for key in (*own, *map(_spelling, own)):
                self.positions.setdefault(key, set()).add(position)

    def _take(self, *symbols: str) -> str | None:
        return self.rest.pop() if self.rest and self.rest[-1] in symbols else None

    def _unexpected(self) -> ValueError:
        found = f"has an unexpected {self.rest[-1]!r}" if self.rest else "ends too early"
        return ValueError(
            f"{self.text!r} {found}. Join names and numbers with +, -, * and /, and put a name "
            "that holds other characters in backticks."
        )

    def whole(self) -> Floats:
        with np.errstate(all="ignore"):
            value = self._sum()
        if self.rest:
            raise self._unexpected()
        if not np.isfinite(value).all():
            raise ValueError(f"{self.text!r} has a weight that is not finite. Use smaller numbers.")
        return value

    def _sum(self) -> Floats:
        value = self._product()
        while sign := self._take("+", "-"):
            value = value + self._product() if sign == "+" else value - self._product()
        return value

    def _product(self) -> Floats:
        value = self._factor()
        while operator := self._take("*", "/"):
            other = self._factor()
            if operator == "*" and not value[:-1].any():
                value, other = other, value
            if other[:-1].any():
                raise ValueError(
                    f"{self.text!r} is not linear: multiply and divide by numbers only. "
                    "An interaction is written a:b."
                )
            if operator == "/" and other[-1] == 0:
                raise ValueError(f"{self.text!r} divides by zero. Correct the divisor.")
            value = value * other[-1] if operator == "*" else value / other[-1]
        return value

    def _factor(self) -> Floats:
        sign = 1.0
        while symbol := self._take("+", "-"):
            sign = sign if symbol == "+" else -sign
        return sign * self._unsigned()

    def _unsigned(self) -> Floats:
        if self._take("("):
            self.depth += 1
            if self.depth > MAX_DEPTH:
                raise ValueError(
                    f"{self.text!r} nests brackets beyond the limit of {MAX_DEPTH}. Remove some."
                )
            value = self._sum()
            self.depth -= 1
            if not self._take(")"):
                raise self._unexpected()
            return value
        if not self.rest or not re.match(r"[\w`]|\.\d", self.rest[-1]):
            raise self._unexpected()
        token, value = self.rest.pop(), np.zeros(len(self.names) + 1)
        if _NUMBER.fullmatch(token):
            value[-1] = float(token)
        else:
            value[self._position(token)] = 1.0
        return value

    def _position(self, token: str) -> int:
        found = sorted(self.positions.get(token.strip("`")) or self.positions.get(_spelling(token), set()))
        if not found:
            known = [own[0] for own in self.names]
            raise ValueError(f"{self.text!r} names an unknown {token!r}.{suggest(token.strip('`'), known)}")
        if len(found) > 1:
            choices = " or ".join(self.names[i][-1] for i in found)
            raise ValueError(f"{token!r} is ambiguous in {self.text!r}. Write {choices}.")
        return found[0]


def linear_forms(expressions: Mapping[str, str] | str, names: Sequence[Sequence[str]]) -> dict[str, Floats]:
    """Each expression's weights on the quantities, followed by its constant.

    `names` lists what each quantity may be called: its usual name first, and an unambiguous one last.
    """
    if isinstance(expressions, str):
        expressions = {expressions: expressions}
    if not isinstance(expressions, Mapping) or not all(isinstance(e, str) for e in expressions.values()):
        raise TypeError(f"Give labels and expressions, such as {{'sum': 'a + b'}}, not {expressions!r}.")
    if not expressions:
        raise ValueError("There are no expressions. Give at least one, such as {'sum': 'a + b'}.")
    forms = {label: _Reader(text, names).whole() for label, text in expressions.items()}
    for label, form in forms.items():
        if not form[:-1].any():
            raise ValueError(f"{expressions[label]!r} is a constant. Give some name a weight other than 0.")
    return forms
