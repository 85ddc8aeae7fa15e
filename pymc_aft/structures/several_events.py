"""A base for structures in which several events compete to end a first state."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pymc_aft.distributions.products import Product, window
from pymc_aft.effects import Effects
from pymc_aft.formula import Response
from pymc_aft.formula.text.parameters import EVENT
from pymc_aft.observations import Observations
from pymc_aft.structures.base import Seen
from pymc_aft.structures.sum_of_products import SumOfProducts
from pymc_aft.support.arrays import Floats, Integers


def middles(rows: Observations) -> Floats:
    """Of the windows; the lower bound of one without an end."""
    return np.where(np.isinf(rows.upper), rows.lower, 0.5 * (rows.lower + rows.upper))


def censored_at(rows: Response, times: Floats, unless: np.ndarray, label: str) -> Response:
    """The rows, right-censored at these times but for those that keep their events."""
    lower, upper = np.where(unless, rows.lower, times), np.where(unless, rows.upper, np.inf)
    return replace(rows, lower=lower, upper=upper, step=rows.step * unless, label=label)


@dataclass(frozen=True)
class SeveralEvents(SumOfProducts):
    """Its predictions of states are sums of products too, in blocks with one sum for each time."""

    has_nodes = True

    @property
    @abstractmethod
    def exits(self) -> list[str]:
        """The parts whose events end the first state."""

    @property
    @abstractmethod
    def states(self) -> list[str]:
        """Their names, the first state first."""

    @property
    def conditioned(self) -> list[str]:
        """The parts that are entered late, so that their effects do not average out of one window."""
        return []

    def refuse_truncation(self, rows: Response) -> None:
        """Before the histories are read, since a limit shortens the windows."""
        if rows.is_limited:
            raise ValueError(
                f"A model of {self.description} does not take right_truncation=, because it does not say "
                "which of the events had to come by then. Leave it out, or fit the time to the first event."
            )

    def check_effects(self, effects: Sequence[Effects]) -> None:
        for each in effects:
            if not each.is_normal:
                raise ValueError(
                    f"A model of {self.description} cannot have {each.description}, which would not be "
                    "integrated out of its states. Use effects='normal' or 'correlated'."
                )

    def staying(self, times: Floats, but: str | None = None) -> dict[str, Observations]:
        """The windows of no event by these times."""
        return {name: window(times) for name in self.exits if name != but}

    def leaving(self, name: str, rows: Integers, lower: Floats, upper: Floats) -> Product:
        """That this part's event is the first, and comes in these rows' finite windows."""
        if self.exits == [name]:
            return Product({name: window(lower, upper)}, rows=rows)
        nodes = self.rule.nodes(rows, lower, upper, self.exits)
        return Product({name: nodes.window, **self.staying(nodes.time, name)}, nodes.weight, nodes.rows)

    def leaving_at_all(self, rows: Integers, lower: Floats, upper: Floats) -> list[Product]:
        """S(lower) - S(upper) without a subtraction: a sum over the first part in the list to fall there."""
        return [
            Product(
                {name: window(upper if place < turn else lower) for place, name in enumerate(self.exits)}
                | {own: window(lower, upper)},
                rows=rows,
            )
            for turn, own in enumerate(self.exits)
        ]

    def selection(self, seen: Seen) -> list[Product]:
        return [Product(self.staying(seen[EVENT].entry))]

    def blocks(self, edges: Floats) -> list[list[Product]]:
        """For the cells between increasing times: no event by each one's end, and each exit within it."""
        cells = np.arange(edges.size - 1), edges[:-1], edges[1:]
        return [[Product(self.staying(edges[1:]))], *([self.leaving(name, *cells)] for name in self.exits)]

    def _entered(self, blocks: Floats) -> tuple[Floats, Floats]:
        """Each exit's incidence, and what rescaled its cells so that all exits share the exact fall of S."""
        falls = np.maximum(-np.diff(blocks[0], axis=-1, prepend=1.0), 0.0)
        exits = blocks[1 : 1 + len(self.exits)]
        totals = exits.sum(axis=0)
        # Early on the fall of S is mostly rounding, and the integrals are exact.
        scales = np.divide(falls, totals, out=np.ones(totals.shape), where=totals > 1e-9)
        return np.cumsum(exits * scales, axis=-1), scales

    def assembled(self, blocks: Floats, is_incidence: bool) -> Floats:
        """From (blocks, ..., times), given the first state at the first edge, to (states, ..., times)."""
        first = np.ones(blocks[:1].shape) if is_incidence else blocks[:1]
        return np.concatenate([first, self._entered(blocks)[0]])
