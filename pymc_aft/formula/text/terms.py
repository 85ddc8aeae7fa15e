"""The algebra of the right-hand side: from its tree to fixed terms, offsets and group terms."""

from collections import OrderedDict
from collections.abc import Container, Iterable
from dataclasses import dataclass
from itertools import chain, combinations

from pymc_aft.formula.limits import MAX_COLUMNS, MAX_EFFECTS, MAX_EXPANDED_CHARACTERS, MAX_GROUPINGS
from pymc_aft.formula.text.syntax import Call, Literal, Name, Node, Operation
from pymc_aft.support.messages import shorten

Term = tuple[Node, ...]
"""The variables of one product. The empty term is the intercept."""

_Terms = OrderedDict[frozenset[Node], Term]
_ARITHMETIC = "Arithmetic and comparisons go in I(), as in I(x ** 2)."
SPECIAL = ("offset", "strata", "tve")
# The functions that kinds of term with parameters of their own have taken, and whether each reads labels
CLAIMED: dict[str, bool] = {}
_FEWER = "Each '*' doubles the terms: keep to interactions of low order, as in (a + b + c) ** 2."


@dataclass(frozen=True)
class Block:
    """The left side of one ``|`` (correlated) or ``||`` (independent)."""

    terms: tuple[Term, ...]
    correlated: bool


@dataclass(frozen=True)
class RightSide:
    """An expanded right-hand side. ``groups`` is keyed by the columns that define a factor.

    ``strata`` are the columns in ``strata()``, and ``varying`` those of the fixed terms that are in
    ``tve()``. ``calls`` are those of claimed functions.
    """

    fixed: tuple[Term, ...]
    offsets: tuple[Node, ...]
    groups: dict[tuple[str, ...], tuple[Block, ...]]
    strata: tuple[str, ...] = ()
    varying: tuple[Term, ...] = ()
    calls: tuple[Call, ...] = ()

    @property
    def variables(self) -> tuple[Node, ...]:
        """Everything to evaluate; the slopes of group terms are among the fixed terms."""
        factors = (node for term in self.fixed for node in term)
        return tuple(dict.fromkeys([*factors, *self.offsets, *self.arguments]))

    @property
    def arguments(self) -> tuple[Node, ...]:
        return tuple(node for call in self.calls for node in call.operands)

    @property
    def labels(self) -> tuple[Node, ...]:
        """The arguments whose values only tell rows apart."""
        measured = {node for term in self.fixed for node in term}
        named = (node for call in self.calls if CLAIMED[call.function] for node in call.arguments)
        return tuple(dict.fromkeys(node for node in named if node not in measured))

    @property
    def group_columns(self) -> tuple[str, ...]:
        factors = (*self.groups, self.strata)
        return tuple(dict.fromkeys(column for columns in factors for column in columns))


def term_label(term: Term) -> str:
    return ":".join(map(str, term)) or "Intercept"


def _special(term: Term, own: Container[str]) -> Call | None:
    """The call that a term consists of, if it is one that stands for no column."""
    node = term[0] if len(term) == 1 else None
    if not isinstance(node, Call) or node.function not in SPECIAL:
        return None
    if node.function != "offset" and node.function in own:
        return None
    if node.function == "strata" and (node.keywords or not node.arguments):
        raise ValueError(f"strata() takes one or more columns, but the formula has {node}.")
    if node.function != "strata" and len(node.operands) != 1:
        raise ValueError(f"{node.function}() takes one argument, but the formula has {node}.")
    return node


def _is_claimed(call: Call, own: Container[str]) -> bool:
    return call.function in CLAIMED and call.function not in own


def expand_right_side(tree: Node, own: Container[str] = ()) -> RightSide:
    """Expand products and powers, and give every random slope its population mean.

    A function of the user's ``own`` keeps its meaning, unless it is named ``offset``.
    """
    fixed: list[Term] = []
    offsets: list[Node] = []
    strata: list[str] = []
    varying: list[Term] = []
    calls: list[Call] = []
    groups: dict[tuple[str, ...], list[Block]] = {}
    expansion = _Expansion()
    for term in expansion.summed(tree, intercept=True):
        call = _special(term, own)
        if len(term) == 1 and isinstance(term[0], Operation):
            _add_group_term(groups, term[0], expansion)
        elif len(term) == 1 and isinstance(term[0], Call) and _is_claimed(term[0], own):
            calls.append(term[0])
        elif call is None:
            fixed.append(_ordinary(term))
        elif call.function == "offset":
            offsets.append(call.operands[0])
        elif call.function == "strata":
            strata += [_stratum_column(node, call) for node in call.arguments]
        else:
            inner = [_ordinary(each) for each in expansion.expanded(call.operands[0]) if each]
            varying += inner
            fixed += inner
    slopes = [term for blocks in groups.values() for block in blocks for term in block.terms if term]
    for node in (node for term in fixed + slopes for node in term):
        if isinstance(node, Call) and _is_claimed(node, own):
            raise ValueError(f"'{node}' cannot be part of an interaction or a group term. Add it with '+'.")
    return RightSide(
        fixed=tuple(expansion.distinct(fixed + slopes)),
        offsets=tuple(offsets),
        groups={
            columns: tuple(sorted(blocks, key=lambda block: () not in block.terms))
            for columns, blocks in groups.items()
        },
        strata=tuple(dict.fromkeys(strata)),
        varying=tuple(varying),
        calls=tuple(calls),
    )


def _add_group_term(
    groups: dict[tuple[str, ...], list[Block]], bar: Operation, expansion: "_Expansion"
) -> None:
    left, right = bar.operands
    terms = [_ordinary(term) for term in expansion.summed(left, intercept=True)]
    if not terms:
        raise ValueError(f"The group term ({bar}) has no effects. Write (1 | {right}) for an intercept.")
    block = Block(tuple(sorted(terms, key=bool)), correlated=bar.symbol == "|")
    factors = expansion.expanded(right)
    if not factors or () in factors:
        raise ValueError(f"The groups of ({bar}) must be columns, as in (1 | id).")
    for factor in factors:
        columns = tuple(_group_column(node, bar) for node in factor)
        columns = next((known for known in groups if set(known) == set(columns)), columns)
        blocks = groups.setdefault(columns, [])
        if block in blocks:
            continue
        taken = {frozenset(term) for other in blocks for term in other.terms}
        for term in terms:
            if frozenset(term) in taken:
                name = ":".join(columns)
                raise ValueError(
                    f"The effect {term_label(term)!r} of {name!r} is in two group terms. Keep it in one; a "
                    "group term has an intercept unless it starts with 0, "
                    f"as in (1 | {name}) + (0 + z | {name})."
                )
        blocks.append(block)
        require_few_effects(columns, len(taken) + len(terms))
        if len(groups) > MAX_GROUPINGS:
            raise ValueError(f"The formula is past the limit of {MAX_GROUPINGS} grouping factors. Use fewer.")


def require_few_effects(columns: tuple[str, ...], count: int) -> None:
    """Raise if each group of a factor would have too many effects."""
    if count > MAX_EFFECTS:
        raise ValueError(
            f"Each group of {':'.join(columns)!r} has at least {count:,} effects, and the limit is "
            f"{MAX_EFFECTS}. Use fewer slopes; for a factor f with many levels, write (1 | {columns[0]}:f)."
        )


def _without_c(node: Node) -> Node:
    is_marked = isinstance(node, Call) and node.function == "C" and len(node.operands) == 1
    return node.operands[0] if isinstance(node, Call) and is_marked else node


def _stratum_column(node: Node, call: Call) -> str:
    node = _without_c(node)
    if not isinstance(node, Name):
        raise ValueError(f"{call} takes columns, but {node} is not one. Add it to the data as a column.")
    return node.name


def _group_column(node: Node, bar: Operation) -> str:
    node = _without_c(node)
    if not isinstance(node, Name):
        raise ValueError(
            f"The groups of ({bar}) must be columns, but {node} is not one. Add it to the data as a column, "
            "and put each group term in its own brackets: x + (1 | id)."
        )
    return node.name


def _ordinary(term: Term) -> Term:
    for node in term:
        if isinstance(node, Operation) or (isinstance(node, Call) and node.function == "offset"):
            raise ValueError(f"'{node}' cannot be part of an interaction or a group term. Add it with '+'.")
    return term


class _Expansion:
    """Multiplies out a tree, and stops as soon as it has formed too much."""

    def __init__(self) -> None:
        self._characters = 0

    def summed(self, tree: Node, *, intercept: bool) -> list[Term]:
        """Add and remove the summands of ``tree`` from left to right."""
        terms: _Terms = OrderedDict({frozenset(): ()} if intercept else {})
        self._sum_into(terms, tree)
        return list(terms.values())

    def expanded(self, node: Node) -> list[Term]:
        if isinstance(node, Name | Call) or (isinstance(node, Operation) and node.symbol in ("|", "||")):
            return [(node,)]
        if isinstance(node, Operation) and node.symbol in ("+", "-"):
            return self.summed(node, intercept=False)
        if isinstance(node, Operation) and node.symbol in (":", "*", "/"):
            left, right = (self.expanded(operand) for operand in node.operands)
            firsts = [_product(*left)] if node.symbol == "/" else left
            products = (_product(first, second) for first in firsts for second in right)
            return self.distinct(chain({":": [], "*": left + right, "/": left}[node.symbol], products))
        if isinstance(node, Operation) and node.symbol == "**":
            return self._power(self.expanded(node.operands[0]), node.operands[1])
        if isinstance(node, Operation) and node.symbol == "~":
            raise ValueError("A formula has only one '~'.")
        raise ValueError(f"'{shorten(node)}' is not a term of a formula. {_ARITHMETIC}")

    def distinct(self, terms: Iterable[Term]) -> list[Term]:
        first: _Terms = OrderedDict()
        self._add(first, terms)
        return list(first.values())

    def _power(self, base: list[Term], power: Node) -> list[Term]:
        order = power.value if isinstance(power, Literal) else None
        if len(base) < 2 or not isinstance(order, int) or order < 1:
            raise ValueError(
                f"This power of '{shorten(' + '.join(map(term_label, base)))}' is not a term of a formula: "
                f"** takes a sum of terms and a positive integer. {_ARITHMETIC}"
            )
        sizes = range(1, min(order, len(base)) + 1)
        return self.distinct(_product(*chosen) for size in sizes for chosen in combinations(base, size))

    def _sum_into(self, terms: _Terms, tree: Node) -> None:
        summands = []
        while isinstance(tree, Operation) and tree.is_sum:
            summands.append((tree.symbol == "+", tree.operands[1]))
            tree = tree.operands[0]
        summands.append((True, tree))
        for adding, node in reversed(summands):
            while isinstance(node, Operation) and node.symbol in ("+", "-") and not node.is_sum:
                adding, node = adding == (node.symbol == "+"), node.operands[0]
            if isinstance(node, Literal) and node.text in ("0", "1"):
                terms.pop(frozenset(), None)
                if adding == (node.text == "1"):
                    terms[frozenset()] = ()
                    terms.move_to_end(frozenset(), last=False)
            elif adding and isinstance(node, Operation) and node.is_sum:
                self._sum_into(terms, node)
            elif adding:
                self._add(terms, self.expanded(node))
            else:
                for term in self.expanded(node):
                    terms.pop(frozenset(term), None)

    def _add(self, terms: _Terms, more: Iterable[Term]) -> None:
        for term in more:
            terms.setdefault(frozenset(term), term)
            self._characters += len(term_label(term))
            if len(terms) > MAX_COLUMNS:
                raise ValueError(f"The formula expands past the limit of {MAX_COLUMNS:,} terms. {_FEWER}")
            if self._characters > MAX_EXPANDED_CHARACTERS:
                raise ValueError(
                    f"The formula expands past the limit of {MAX_EXPANDED_CHARACTERS:,} characters. {_FEWER}"
                )


def _product(*terms: Term) -> Term:
    return tuple(dict.fromkeys(node for term in terms for node in term))
