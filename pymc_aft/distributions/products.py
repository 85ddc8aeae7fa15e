"""A likelihood that is a sum of products of windows' probabilities: once, for graphs, draws and kernels."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
import pytensor.tensor as pt

from pymc_aft.distributions.conditioning import log_time
from pymc_aft.kernels.laws.combiner import Sums, log_sums_of_draws
from pymc_aft.observations import Observations
from pymc_aft.support.arrays import Floats, Integers, distinct


class Product(NamedTuple):
    """`factor` times the probabilities that some parts' times lie in their windows, by the parts' names.

    A window with equal bounds is a density, and one with an `entry` is conditioned on it. Each array has one
    value a row, or one for all. A row whose `factor` is 0 does not have this product.

    Attributes:
        rows: If given, the arrays have a value for each of these rows, which may repeat, as nodes do.
        counts: Shape (rows, chances): the powers of the structure's own probabilities.
    """

    windows: Mapping[str, Observations]
    factor: Any = 1.0
    rows: Integers | None = None
    counts: Floats | None = None

    def listed(self, is_wanted: np.ndarray) -> "Product":
        """With `rows` and whole arrays, for the wanted rows that have it."""
        rows = np.arange(is_wanted.size) if self.rows is None else self.rows
        factor = np.broadcast_to(np.asarray(self.factor, dtype=float), rows.shape)
        kept = np.flatnonzero((factor > 0) & is_wanted[rows])

        def own(values: Any) -> Floats:
            return np.broadcast_to(values, rows.shape)[kept]

        windows = {
            name: Observations(own(each.lower), own(each.upper), own(each.entry), limit=own(each.limit))
            for name, each in self.windows.items()
        }
        return Product(windows, factor[kept], rows[kept], None if self.counts is None else self.counts[kept])


def window(lower: Any, upper: Any = np.inf, entry: Any = 0.0) -> Observations:
    """(lower, upper], given survival to `entry`. By default it is survival to `lower`."""
    return Observations(lower, upper, entry)


class PartWindows(NamedTuple):
    """The distinct windows of one part, on the log scale."""

    rows: Integers
    lower: Floats
    upper: Floats


class Factors(NamedTuple):
    """Products end to end. The values that they read are each part's windows, and then the chances."""

    rows: Integers  # each product's
    log_factors: Floats
    windows: dict[str, PartWindows]
    products: Integers  # each factor's
    places: Integers  # each factor's, among the values
    powers: Floats

    @classmethod
    def of(cls, names: Sequence[str], listed: Sequence[Product], alike: Integers) -> "Factors":
        """`alike` gives each row one that has the same predictors, whose windows it then shares."""
        pieces: dict[str, list[tuple[Any, ...]]] = {name: [] for name in names}
        chances, log_factors, count = [], [], 0
        for product in listed:
            numbers = count + np.arange(product.factor.size)
            count += numbers.size
            log_factors.append(np.log(product.factor))
            rows, ones = alike[product.rows], np.ones(numbers.size)
            for name, own in product.windows.items():
                lower, upper, entry = map(log_time, (own.lower, own.upper, own.entry))
                log_factors[-1] -= np.where(lower == upper, lower, 0.0)  # to a density of time
                pieces[name] += [
                    (rows, lower, upper, numbers, ones),
                    (rows, entry, np.inf * ones, numbers, -ones),
                ]
            if product.counts is not None:
                entries, which = np.nonzero(product.counts)
                chances.append((numbers[entries], which, product.counts[entries, which]))
        windows, factors, first = {}, [], 0
        for name, own_pieces in pieces.items():
            *columns, numbers, powers = _informative(own_pieces)
            examples, places = distinct(columns)
            windows[name] = PartWindows(*(each[examples] for each in columns))
            factors.append((numbers, first + places, powers))
            first += examples.size
        factors += [(numbers, first + which, powers) for numbers, which, powers in chances]
        owners = np.concatenate([np.zeros(0, np.int64), *(each.rows for each in listed)])  # type: ignore[misc]
        return cls(
            owners, np.concatenate(log_factors), windows, *map(np.concatenate, zip(*factors, strict=True))
        )


def _informative(pieces: list[tuple[Any, ...]]) -> list[Any]:
    """The columns of a part's windows, less those that hold all times."""
    none = (np.zeros(0, np.int64), np.zeros(0), np.zeros(0), np.zeros(0, np.int64), np.zeros(0))
    columns = [np.concatenate(column) for column in zip(none, *pieces, strict=True)]
    kept = (columns[1] > -np.inf) | (columns[2] < np.inf)
    return [column[kept] for column in columns]


def _scrambled(keys: np.ndarray) -> np.ndarray:
    """The finaliser of SplitMix64 (Steele, Lea and Flood 2014)."""
    keys = keys.astype(np.uint64) + np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        keys = (keys ^ (keys >> np.uint64(shift))) * np.uint64(factor)
    return keys ^ (keys >> np.uint64(31))


def _fingerprints(factors: Factors, owners: Integers) -> np.ndarray:
    """Equal for sums of the same products. Among a million others, two agree with a chance of 3e-8."""
    of_products = _scrambled(factors.log_factors.view(np.uint64))
    np.add.at(
        of_products, factors.products, _scrambled(_scrambled(factors.places) + factors.powers.view(np.uint64))
    )
    of_sums = np.zeros(owners.max(initial=-1) + 1, np.uint64)
    np.add.at(of_sums, owners, _scrambled(of_products))
    return of_sums


@dataclass(frozen=True)
class Combination:
    """Some rows' products. A row has one sum, and a second, which divides it, if it is truncated.

    Rows share the sums and the windows that they have in common.
    """

    sums: Sums
    windows: Mapping[str, PartWindows]
    places: Integers  # (2, rows): each row's two sums, or the number of sums for one that it lacks
    weights: Floats
    constant: Floats  # what each row's log-likelihood has beside its sums

    @classmethod
    def of(
        cls,
        names: Sequence[str],
        products: Sequence[Product],
        selection: Sequence[Product],
        weights: Floats,
        constant: Floats,
        alike: Integers,
    ) -> Self:
        """`selection` sums to the probability that a row is in the data, in those rows that have any."""
        size = weights.size
        listed = [each.listed(weights > 0) for each in (*products, *selection)]
        factors = Factors.of(names, listed, alike)
        divides = np.repeat(np.arange(len(listed)) >= len(products), [each.factor.size for each in listed])
        keys, owners = np.unique(size * divides + factors.rows, return_inverse=True)
        if (impossible := np.setdiff1d(np.flatnonzero(weights), keys)).size:
            raise ValueError(
                f"The rows at positions {impossible[:3].tolist()} have no product, so no likelihood."
            )
        examples, merged = distinct([_fingerprints(factors, owners)], in_order=True)
        places = np.full(2 * size, examples.size)
        places[keys] = merged
        kept = np.flatnonzero(examples[merged[owners]] == owners)
        kept = kept[np.argsort(merged[owners[kept]], kind="stable")]
        numbers = np.full(owners.size, -1)
        numbers[kept] = np.arange(kept.size)
        is_used, owners = numbers[factors.products] >= 0, merged[owners[kept]]
        sums = Sums(
            np.bincount(places, np.append(weights, -weights), examples.size + 1)[:-1].astype(np.float64),
            np.searchsorted(owners, np.arange(examples.size + 1)).astype(np.uint32),
            factors.log_factors[kept],
            owners.astype(np.uint32),
            numbers[factors.products[is_used]].astype(np.uint32),
            factors.places[is_used].astype(np.uint32),
            factors.powers[is_used],
        )
        return cls(sums, factors.windows, places.reshape(2, size), weights, weights * constant)

    @property
    def size(self) -> int:
        """The number of windows."""
        return sum(each.rows.size for each in self.windows.values())

    def log_likelihood(
        self, log_probability: Callable[[str, PartWindows], Floats], chances: Floats
    ) -> Floats:
        """Shape (..., rows), from each part's log probabilities (..., windows) and the log `chances`."""
        values = [log_probability(*each) for each in self.windows.items()]
        front = values[0].shape[:-1]
        table = np.concatenate([*values, np.broadcast_to(chances, (*front, chances.shape[-1]))], axis=-1)
        totals = log_sums_of_draws(self.sums, table.reshape(int(np.prod(front)), table.shape[-1]))
        ratios = totals.take(self.places[0], axis=1) - totals.take(self.places[1], axis=1)
        return (self.constant + self.weights * ratios).reshape(*front, -1)

    def graph(self, log_probability: Callable[[str, PartWindows], Any], chances: Any) -> Any:
        """The same as a PyTensor vector."""
        sums = self.sums
        starts, products, windows = (
            each.astype(np.int64) for each in (sums.starts, sums.products, sums.windows)
        )
        values = pt.concatenate([*(log_probability(*each) for each in self.windows.items()), chances])
        logs = pt.as_tensor_variable(sums.log_factors)[products].inc(sums.powers * values[windows])
        # Each sum is padded to the longest with its own first product, at no weight.
        counts = np.diff(starts)
        is_own = np.arange(counts.max()) < counts[:, None]
        table = logs[starts[:-1, None] + np.arange(counts.max()) * is_own]
        peak = table.max(axis=1)
        totals = peak + pt.log((is_own * pt.exp(table - peak[:, None])).sum(axis=1))
        totals = pt.concatenate([totals, np.zeros(1)])
        return self.constant + self.weights * (totals[self.places[0]] - totals[self.places[1]])


@dataclass(frozen=True)
class Background:
    """Exact and right-censored rows, whose hazard is their law's plus a known one.

    Calling it gives the `Combination` of some of the rows. A kernel that adds the known hazard itself needs
    none, and one pass in place of two over twice the windows.
    """

    combination: Callable[[slice], Combination]
    rows: Observations
    hazards: Floats  # the known one at each row's time
    cumulative: Floats  # its integral from the row's entry to then

    def __call__(self, rows: slice) -> Combination:
        return self.combination(rows)
