"""The algebra of the right-hand side: from its tree to fixed terms, offsets and group terms."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import combinations

from pymc_aft.formula.syntax import Call, Literal, Name, Node, Operation

Term = tuple[Node, ...]
"""The variables of one product. The empty term is the intercept."""

_FRAILTY_CALLS = {"cluster", "frailty", "frailty.gamma", "frailty.gaussian"}


@dataclass(frozen=True)
class Block:
    """The left side of one ``|`` (correlated) or ``||`` (independent)."""

    terms: tuple[Term, ...]
    correlated: bool


@dataclass(frozen=True)
class RightSide:
    """An expanded right-hand side. ``groups`` is keyed by the columns that define a factor."""

    fixed: tuple[Term, ...]
    offsets: tuple[Node, ...]
    groups: dict[tuple[str, ...], tuple[Block, ...]]

    @property
    def variables(self) -> tuple[Node, ...]:
        """Everything to evaluate; the slopes of group terms are among the fixed terms."""
        return tuple(dict.fromkeys([*(node for term in self.fixed for node in term), *self.offsets]))

    @property
    def group_columns(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(column for columns in self.groups for column in columns))


def term_label(term: Term) -> str:
    return ":".join(map(str, term)) or "Intercept"


def expand_right_side(tree: Node) -> RightSide:
    """Expand products and powers, and give every random slope its population mean."""
    fixed: list[Term] = []
    offsets: list[Node] = []
    groups: dict[tuple[str, ...], list[Block]] = {}
    for term in _expand_sum(tree, [()]):
        if len(term) == 1 and isinstance(term[0], Operation):
            _add_group_term(groups, term[0])
        elif len(term) == 1 and isinstance(term[0], Call) and term[0].function == "offset":
            if len(term[0].operands) != 1:
                raise ValueError(f"offset() takes one argument, but the formula has {term[0]}.")
            offsets.append(term[0].operands[0])
        else:
            fixed.append(_ordinary(term))
    slopes = [term for blocks in groups.values() for block in blocks for term in block.terms if term]
    return RightSide(
        fixed=tuple(_distinct(fixed + slopes)),
        offsets=tuple(offsets),
        groups={
            columns: tuple(sorted(blocks, key=lambda block: () not in block.terms))
            for columns, blocks in groups.items()
        },
    )


def _add_group_term(groups: dict[tuple[str, ...], list[Block]], bar: Operation) -> None:
    left, right = bar.operands
    terms = [_ordinary(term) for term in _expand_sum(left, [()])]
    if not terms:
        raise ValueError(f"The group term ({bar}) has no effects. Write (1 | {right}) for an intercept.")
    block = Block(tuple(sorted(terms, key=bool)), correlated=bar.symbol == "|")
    for factor in _expand(right):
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


def _group_column(node: Node, bar: Operation) -> str:
    if isinstance(node, Call) and node.function == "C" and len(node.operands) == 1:
        node = node.operands[0]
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
        if isinstance(node, Call) and node.function in _FRAILTY_CALLS:
            group = node.arguments[0] if node.arguments else "id"
            raise ValueError(
                f"{node} is R's notation. Write (1 | {group}) to give each cluster its own effect, "
                'with effects="gamma" and a proportional hazards family for a gamma frailty.'
            )
        if isinstance(node, Call) and node.function == "strata":
            raise ValueError(f"{node} is R's notation. Fit each stratum apart, or use it as a covariate.")
    return term


def _expand_sum(tree: Node, terms: list[Term]) -> list[Term]:
    """Add and remove the summands of ``tree`` from left to right, starting from ``terms``."""
    summands = []
    while isinstance(tree, Operation) and tree.symbol in ("+", "-") and len(tree.operands) == 2:
        summands.append((tree.symbol == "+", tree.operands[1]))
        tree = tree.operands[0]
    summands.append((True, tree))
    for adding, node in reversed(summands):
        while isinstance(node, Operation) and node.symbol in ("+", "-") and len(node.operands) == 1:
            adding, node = adding == (node.symbol == "+"), node.operands[0]
        if isinstance(node, Literal) and node.text in ("0", "1"):
            terms = [term for term in terms if term]
            if adding == (node.text == "1"):
                terms.insert(0, ())
        elif adding and isinstance(node, Operation) and node.symbol in ("+", "-"):
            terms = _expand_sum(node, terms)
        elif adding:
            terms = _distinct(terms + _expand(node))
        else:
            removed = {frozenset(term) for term in _expand(node)}
            terms = [term for term in terms if frozenset(term) not in removed]
    return terms


def _expand(node: Node) -> list[Term]:
    if isinstance(node, Name | Call) or (isinstance(node, Operation) and node.symbol in ("|", "||")):
        return [(node,)]
    if isinstance(node, Operation) and node.symbol in ("+", "-"):
        return _expand_sum(node, [])
    if isinstance(node, Operation) and node.symbol in (":", "*", "/"):
        left, right = (_expand(operand) for operand in node.operands)
        if node.symbol == "/":
            return _distinct(left + [_product(*left, term) for term in right])
        products = [_product(first, second) for first in left for second in right]
        return _distinct(products if node.symbol == ":" else left + right + products)
    if isinstance(node, Operation) and node.symbol == "**":
        base, power = _expand(node.operands[0]), node.operands[1]
        if len(base) > 1 and isinstance(power, Literal) and isinstance(power.value, int) and power.value > 0:
            sizes = range(1, min(power.value, len(base)) + 1)
            return _distinct(_product(*chosen) for size in sizes for chosen in combinations(base, size))
    if isinstance(node, Operation) and node.symbol == "~":
        raise ValueError("A formula has only one '~'.")
    raise ValueError(
        f"'{node}' is not a term of a formula. Arithmetic and comparisons go in I(), as in I(x ** 2)."
    )


def _product(*terms: Term) -> Term:
    return tuple(dict.fromkeys(node for term in terms for node in term))


def _distinct(terms: Iterable[Term]) -> list[Term]:
    first: dict[frozenset[Node], Term] = {}
    for term in terms:
        first.setdefault(frozenset(term), term)
    return list(first.values())
