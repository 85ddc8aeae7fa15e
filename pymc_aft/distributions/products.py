"""A likelihood that is a sum of products of windows' probabilities: once, for graphs, draws and kernels."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
import pytensor.tensor as pt

from pymc_aft.distributions.conditioning import log_time
from pymc_aft.kernels.laws.combiner import Sums
from pymc_aft.observations import Observations
from pymc_aft.support.arrays import Floats, Integers


class Product(NamedTuple):
    """`factor` times the probabilities that some parts' times lie in their windows, by the parts' names.

    A window with equal bounds is a density, and one with an `entry` is conditioned on it. Each array has one
    value a row, or one for all. A row whose `factor` is 0 does not have this product.
    """

    windows: Mapping[str, Observations]
    factor: Any = 1.0


def window(lower: Any, upper: Any = np.inf, entry: Any = 0.0) -> Observations:
    """(lower, upper], given survival to `entry`. By default it is survival to `lower`."""
    return Observations(lower, upper, entry)


class PartWindows(NamedTuple):
    """All the windows of one part, on the log scale."""

    rows: Integers
    lower: Floats
    upper: Floats


@dataclass(frozen=True)
class Combination:
    """Some rows' products, flat. A row has one sum, and a second, which divides it, if it is truncated."""

    size: int  # the number of rows
    owners: Integers  # each sum's row
    sums: Sums
    windows: Mapping[str, PartWindows]
    constant: Floats  # what each row's log-likelihood has beside its sums

    @classmethod
    def of(
        cls,
        names: Sequence[str],
        products: Sequence[Product],
        selection: Sequence[Product],
        weights: Floats,
        constant: Floats,
    ) -> Self:
        """`selection` sums to the probability that a row is in the data, in those rows that have any."""
        size = weights.size
        keys, log_factors = [], []
        pieces: dict[str, list[tuple[Any, ...]]] = {name: [] for name in names}
        count = 0
        for side, product in [*((0, each) for each in products), *((1, each) for each in selection)]:
            factors = np.asarray(product.factor, dtype=float) * (weights > 0)
            rows = np.flatnonzero(factors)
            numbers = count + np.arange(rows.size)
            count += rows.size
            keys.append(side * size + rows)
            log_factors.append(np.log(factors[rows]))
            for name, own in product.windows.items():
                ends = (own.lower, own.upper, own.entry)
                lower, upper, entry = (log_time(np.broadcast_to(end, size)[rows]) for end in ends)
                log_factors[-1] -= np.where(lower == upper, lower, 0.0)  # to a density of time
                pieces[name].append((rows, lower, upper, numbers, np.ones(rows.size)))
                pieces[name].append((rows, entry, np.full(rows.size, np.inf), numbers, -np.ones(rows.size)))
        order = np.argsort(np.concatenate(keys), kind="stable")
        distinct, starts = np.unique(np.concatenate(keys)[order], return_index=True)
        if (impossible := np.setdiff1d(np.flatnonzero(weights), distinct)).size:
            raise ValueError(
                f"The rows at positions {impossible[:3].tolist()} have no product, so no likelihood."
            )
        columns = {name: _informative(own) for name, own in pieces.items()}
        numbers, powers = (np.concatenate([own[at] for own in columns.values()]) for at in (3, 4))
        sums = Sums(
            np.where(distinct < size, 1.0, -1.0) * weights[distinct % size],
            np.append(starts, order.size),
            np.concatenate(log_factors)[order],
            np.argsort(order)[numbers],
            powers,
        )
        windows = {name: PartWindows(*own[:3]) for name, own in columns.items()}
        return cls(size, distinct % size, sums, windows, weights * constant)

    def log_likelihood(self, log_probability: Callable[[str, PartWindows], Floats]) -> Floats:
        """Shape (..., rows), from each part's log probabilities (..., windows)."""
        sums = self.sums
        values = np.concatenate([log_probability(*each) for each in self.windows.items()], axis=-1)
        logs = sums.log_factors + _summed(sums.powers * values, sums.products, sums.log_factors.size)
        totals = np.logaddexp.reduceat(logs, sums.starts[:-1], axis=-1)
        return self.constant + _summed(sums.weights * totals, self.owners, self.size)

    def graph(self, log_probability: Callable[[str, PartWindows], Any]) -> Any:
        """The same as a PyTensor vector."""
        sums, counts = self.sums, np.diff(self.sums.starts)
        values = pt.concatenate([log_probability(*each) for each in self.windows.items()])
        logs = pt.as_tensor_variable(sums.log_factors)[sums.products].inc(sums.powers * values)
        # Each sum is padded to the longest with its own first product, at no weight.
        is_own = np.arange(counts.max()) < counts[:, None]
        table = logs[sums.starts[:-1, None] + np.arange(counts.max()) * is_own]
        peak = table.max(axis=1)
        totals = peak + pt.log((is_own * pt.exp(table - peak[:, None])).sum(axis=1))
        return pt.as_tensor_variable(self.constant)[self.owners].inc(sums.weights * totals)


def _informative(pieces: list[tuple[Any, ...]]) -> list[Any]:
    """The columns of a part's windows, less those that hold all times."""
    none = (np.zeros(0, np.int64), np.zeros(0), np.zeros(0), np.zeros(0, np.int64), np.zeros(0))
    columns = [np.concatenate(column) for column in zip(none, *pieces, strict=True)]
    kept = (columns[1] > -np.inf) | (columns[2] < np.inf)
    return [column[kept] for column in columns]


def _summed(values: Floats, index: Integers, size: int) -> Floats:
    """The last axis, summed into `size` places."""
    order = np.argsort(index, kind="stable")
    places, starts = np.unique(index[order], return_index=True)
    totals = np.zeros((*values.shape[:-1], size))
    totals[..., places] = np.add.reduceat(values[..., order], starts, axis=-1)
    return totals
