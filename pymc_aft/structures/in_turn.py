"""The nodes of an unseen time that starts the clock of a later event, which was seen on the calendar."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from pymc_aft.distributions.nodes import NodeRule, Nodes
from pymc_aft.distributions.products import window
from pymc_aft.formula import Response
from pymc_aft.observations import Observations
from pymc_aft.support.arrays import Floats, Integers


def midpoint_delays(onset: Observations, event: Response) -> Response:
    """The delays that would follow if each onset lay in the middle of its window."""
    last = np.minimum(onset.upper, event.upper)
    middle = np.where(np.isinf(last), onset.lower, 0.5 * (onset.lower + last))
    lower = np.maximum(event.lower - middle, 0.0)
    limit = event.limit - middle if event.is_limited else np.inf
    return replace(event, lower=lower, upper=event.upper - middle, limit=limit).without_round_off()


def stretches(first: Observations, later: Observations) -> Iterator[tuple[Integers, Floats, Floats, bool]]:
    """The rows and bounds of the first time before the later event's window, and then within it.

    A first time that is known is in one of them. `first.upper` must be finite.
    """
    lower, is_known = first.lower, first.lower == first.upper
    upper = np.minimum(first.upper, later.lower)
    rows = np.flatnonzero(np.where(is_known, lower <= later.lower, lower < upper))
    yield rows, lower[rows], upper[rows], False
    lower, upper = np.maximum(first.lower, later.lower), np.minimum(first.upper, later.upper)
    rows = np.flatnonzero(np.where(is_known, first.lower > later.lower, lower < upper))
    yield rows, lower[rows], upper[rows], True


def delays(
    rule: NodeRule,
    first: Observations,
    later: Observations,
    onward: Sequence[str],
    name: str,
    rate: float = 0.0,
) -> Iterator[tuple[Nodes, Observations, Floats]]:
    """Nodes of the first time, the window of the part `name` that each leaves, and a factor for that."""
    for rows, lower, upper, is_within in stretches(first, later):
        ends = [later.upper[rows]] if is_within else [later.lower[rows], later.upper[rows]]
        nodes = rule.nodes(rows, lower, upper, onward, name, ends, rate)
        start, stop = later.lower[nodes.rows], later.upper[nodes.rows]
        own = window(0.0, nodes.rest) if is_within else window(nodes.rest, nodes.rest + (stop - start))
        # A cell takes the mean of the delay's density over it, which no spike can make infinite.
        in_cell = (start == stop) & (nodes.lower < nodes.upper)
        own = replace(
            own,
            lower=np.where(in_cell, stop - nodes.upper, own.lower),
            upper=np.where(in_cell, stop - nodes.lower, own.upper),
            limit=np.broadcast_to(later.limit, later.lower.shape)[nodes.rows] - nodes.time,
        )
        yield nodes, own, np.where(in_cell, 1.0 / nodes.length, 1.0)
