"""The text of a formula as a tree.

The grammar and the labels are those of ``formulae``, plus ``||``, lists, logical operators and
exponents in numbers. Its own parser is not used because it stops silently at the first token that it
cannot place, reads ``-x**2`` as ``(-x)**2`` and never returns from an unclosed backtick.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NoReturn

from pymc_aft.formula.limits import MAX_CHARACTERS, MAX_DEPTH, MAX_DIGITS
from pymc_aft.support.messages import shorten

_PRECEDENCE = {
    "~": 1,
    **dict.fromkeys(("|", "||"), 2),
    "&": 3,
    **dict.fromkeys(("==", "!=", "<", "<=", ">", ">="), 4),
    **dict.fromkeys(("+", "-"), 5),
    **dict.fromkeys(("*", "/"), 6),
    ":": 7,
    "**": 9,
}
_PREFIX_PRECEDENCE = {"!": 4, "+": 8, "-": 8}
_CONSTANTS = {"True": True, "False": False, "None": None}
_RESERVED = r"""\s()\[\]{},~|&!=<>+\-*/^:'"`%;$@#\\"""
_TOKEN = re.compile(
    rf"""\s*(?:
        (?P<number>(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?)
      | (?P<string>'[^']*'|"[^"]*")
      | (?P<quoted>`[^`]+`)
      | (?P<name>[^{_RESERVED}.][^{_RESERVED}]*)
      | (?P<symbol>\*\*|\|\||[=!<>]=|\S)
    )""",
    re.VERBOSE,
)
_TERM_OPERATORS = ("+", "-", "*", "/", ":", "**")
_TOO_DEEP = (
    f"The formula nests brackets, calls and operators beyond the limit of {MAX_DEPTH} deep. "
    "Add a long expression to the data as a column."
)
_SYNTAX_ADVICE = (
    "Brackets and quotes must be closed, and a column name with spaces or symbols goes in backticks: "
    "`my column`."
)
_R_SYNTAX = {
    ".": "R's '.' for all other columns has no equivalent here: name them.",
    "%": "R's %in% has no equivalent here: write a / b to nest terms, or I(x == 'a' | x == 'b').",
    "$": "Name the column alone, without its table; a name that holds a '$' goes in backticks.",
    ":": "Write a function without R's package::, and an interaction as a:b.",
    "&": "Write a single & for 'and'.",
}


@dataclass(frozen=True)
class Name:
    """A column, or an object of the namespace."""

    name: str

    def __str__(self) -> str:
        return self.name


@dataclass(frozen=True)
class Literal:
    """A number, string, boolean or None."""

    value: float | str | None
    text: str

    def __str__(self) -> str:
        return self.text


@dataclass(frozen=True)
class Items:
    """A list in square brackets."""

    operands: tuple[Node, ...]

    def __str__(self) -> str:
        return f"[{', '.join(map(str, self.operands))}]"


@dataclass(frozen=True)
class Call:
    """A function, by its possibly dotted name, with its arguments."""

    function: str
    arguments: tuple[Node, ...]
    keywords: tuple[tuple[str, Node], ...] = ()

    @property
    def operands(self) -> tuple[Node, ...]:
        return (*self.arguments, *(value for _, value in self.keywords))

    def __str__(self) -> str:
        parts = [*map(str, self.arguments), *(f"{key}={value}" for key, value in self.keywords)]
        return f"{self.function}({', '.join(parts)})"


@dataclass(frozen=True)
class Operation:
    """An operator with one operand or two."""

    symbol: str
    operands: tuple[Node, ...]

    @property
    def is_sum(self) -> bool:
        return self.symbol in ("+", "-") and len(self.operands) == 2

    @property
    def precedence(self) -> int:
        return (_PRECEDENCE if len(self.operands) == 2 else _PREFIX_PRECEDENCE)[self.symbol]

    def __str__(self) -> str:
        if len(self.operands) == 1:
            return self.symbol + _bracket(self.operands[0], self.precedence)
        from_right = self.symbol == "**"
        left = _bracket(self.operands[0], self.precedence + from_right)
        right = _bracket(self.operands[1], self.precedence + (not from_right))
        return f"{left} {self.symbol} {right}"


Node = Name | Literal | Items | Call | Operation


def _bracket(node: Node, precedence: int) -> str:
    return f"({node})" if isinstance(node, Operation) and node.precedence < precedence else str(node)


def walk(node: Node) -> Iterator[Node]:
    """Yield a node and everything below it, in the order written."""
    yield node
    if not isinstance(node, Name | Literal):
        for operand in node.operands:
            yield from walk(operand)


def parse_formula(text: str) -> tuple[Node, Node]:
    """Return the two sides of ``response ~ terms``."""
    if not isinstance(text, str):
        raise TypeError(f"A formula is a string such as 'Surv(lower, upper) ~ x', not {type(text).__name__}.")
    if len(text) > MAX_CHARACTERS:
        raise ValueError(
            f"The formula has {len(text):,} characters, and the limit is {MAX_CHARACTERS:,}. "
            "Use fewer terms, or shorter names."
        )
    parser = _Parser(text)
    tree = parser.expression()
    parser.expect("")
    if not (isinstance(tree, Operation) and tree.symbol == "~"):
        raise ValueError(
            f"The formula {shorten(text)!r} needs a response and a '~', as in 'Surv(lower, upper) ~ x'."
        )
    response, terms = tree.operands
    _require_shallow(response, among_terms=False)
    _require_shallow(terms, among_terms=True)
    return response, terms


def sides_of(text: str) -> tuple[str, str]:
    """The two sides of a formula as they were written, backticks and all."""
    parse_formula(text)
    tilde = next(each for each in _TOKEN.finditer(text) if each["symbol"] == "~")
    return text[: tilde.start()].strip(), text[tilde.end() :].strip()


def _require_shallow(node: Node, *, among_terms: bool, depth: int = 1) -> None:
    """Bound later recursion. A sum of terms is expanded in a loop, so its length does not count."""
    if depth > MAX_DEPTH:
        raise ValueError(_TOO_DEEP)
    while among_terms and isinstance(node, Operation) and node.is_sum:
        _require_shallow(node.operands[1], among_terms=True, depth=depth + 1)
        node = node.operands[0]
    among_terms = among_terms and isinstance(node, Operation) and node.symbol in _TERM_OPERATORS
    for operand in () if isinstance(node, Name | Literal) else node.operands:
        _require_shallow(operand, among_terms=among_terms, depth=depth + 1)


class _Parser:
    """Precedence climbing over (kind, text, position) tokens; the last token has empty text."""

    def __init__(self, text: str) -> None:
        self.text = text
        self.at = 0
        self.depth = 0
        self.tokens = []
        for match in _TOKEN.finditer(text.rstrip()):
            kind = str(match.lastgroup)
            self.tokens.append((kind, "**" if match[kind] == "^" else match[kind], match.start(kind)))
        self.tokens.append(("symbol", "", len(text)))

    def fail(self, expected: str) -> NoReturn:
        _, found, position = self.tokens[self.at]
        raise ValueError(
            f"Cannot read the formula {shorten(self.text)!r}: expected {expected} but found "
            f"{repr(shorten(found)) if found else 'the end'} at character {position + 1}. "
            f"{_R_SYNTAX.get(found, _SYNTAX_ADVICE)}"
        )

    def accept(self, symbol: str) -> bool:
        found = self.tokens[self.at][1] == symbol
        self.at += found
        return found

    def expect(self, symbol: str) -> None:
        if not self.accept(symbol):
            self.fail(repr(symbol) if symbol else "an operator")

    def expression(self, weakest: int = 1) -> Node:
        self.depth += 1
        if self.depth > MAX_DEPTH:
            raise ValueError(_TOO_DEEP)
        node = self.operand()
        while _PRECEDENCE.get(symbol := self.tokens[self.at][1], 0) >= weakest:
            self.at += 1
            node = Operation(symbol, (node, self.expression(_PRECEDENCE[symbol] + (symbol != "**"))))
        self.depth -= 1
        return node

    def operand(self) -> Node:
        kind, text, _ = self.tokens[self.at]
        if kind == "symbol" and text not in ("(", "[", "{", *_PREFIX_PRECEDENCE):
            self.fail("a term")
        self.at += 1
        if kind == "number":
            if len(text) > MAX_DIGITS:
                raise ValueError(
                    f"The number {shorten(text, 20)} is beyond the limit of {MAX_DIGITS} digits. Round it."
                )
            number = int(text) if text.isdigit() else float(text)
            return Literal(number, str(number))
        if kind == "string":
            return Literal(text[1:-1], text)
        if kind == "quoted":
            return Name(text[1:-1])
        if kind == "name":
            if text in _CONSTANTS:
                return Literal(_CONSTANTS[text], text)
            return self.call(text) if self.accept("(") else Name(text)
        if text in _PREFIX_PRECEDENCE:
            return Operation(text, (self.expression(_PREFIX_PRECEDENCE[text]),))
        inner = [self.expression()]
        while text == "[" and self.accept(","):
            inner.append(self.expression())
        self.expect({"(": ")", "[": "]", "{": "}"}[text])
        if text == "(":
            return inner[0]
        return Items(tuple(inner)) if text == "[" else Call("I", tuple(inner))

    def call(self, function: str) -> Call:
        arguments: list[Node] = []
        keywords: dict[str, Node] = {}
        while not self.accept(")"):
            if (arguments or keywords) and not self.accept(","):
                self.fail("',' or ')'")
            kind, key, _ = self.tokens[self.at]
            if kind == "name" and self.tokens[self.at + 1][1] == "=":
                if key in keywords:
                    self.fail("each keyword once")
                self.at += 2
                keywords[key] = self.expression()
            else:
                arguments.append(self.expression())
        return Call(function, tuple(arguments), tuple(keywords.items()))
