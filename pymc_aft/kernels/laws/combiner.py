"""Rows whose likelihood is a sum of products of windows' probabilities, each under one part's law.

A gradient takes two passes of each part's row kernel. The first reports the windows' log probabilities.
`combine` turns them into the likelihood, and into its derivative by each. The second pass takes those as its
weights, and so gives the slopes. No window's derivatives by the law's parameters need be held.
"""

import math
from typing import NamedTuple

import numpy as np

from pymc_aft.kernels.compiler import allocating, kernel
from pymc_aft.kernels.elementary import dot, exp, fill, log
from pymc_aft.support.arrays import Floats, Integers


class Sums(NamedTuple):
    """Products are numbered sum by sum. A factor is one window in one product. Indices are unsigned."""

    weights: Floats  # what multiplies the log of each sum; negative for a truncation's
    starts: Integers  # each sum's first product, and then the number of products
    log_factors: Floats  # what is constant in each product
    owners: Integers  # each product's sum
    products: Integers  # each factor's
    windows: Integers  # each factor's, among the values
    powers: Floats  # each factor's; -1 for a window that is conditioned on


@kernel
def gather(predictors: Floats, rows: Integers, of_windows: Floats, slopes: Floats) -> None:
    """Give each window its row's predictors, and clear its slopes."""
    for p in range(len(predictors)):
        fill(slopes[p], 0.0)
        for w in range(rows.size):
            of_windows[p, w] = predictors[p, np.uint64(rows[w])]


@kernel
def scatter(of_windows: Floats, rows: Integers, slopes: Floats) -> None:
    """Add each window's slopes to its row's."""
    for p in range(len(slopes)):
        for w in range(rows.size):
            slopes[p, np.uint64(rows[w])] += of_windows[p, w]


@kernel
def log_sums(sums: Sums, values: Floats, work: Floats, totals: Floats) -> float:
    """The log-likelihood, from the windows' log probabilities.

    `work` gets each product over the largest in its sum. The two rows of `totals` get the log of each sum,
    and its total in `work`. A ratio of two windows that both underflow counts as zero.
    """
    logs, masses = totals[0], totals[1]
    for p in range(work.size):
        work[p] = sums.log_factors[p]
    for f in range(sums.powers.size):
        work[sums.products[f]] += sums.powers[f] * values[sums.windows[f]]
    fill(logs, -1e308)
    fill(masses, 0.0)
    for p in range(work.size):
        work[p] = work[p] if work[p] < math.inf else -math.inf
        logs[sums.owners[p]] = max(logs[sums.owners[p]], work[p])
    for p in range(work.size):
        work[p] -= logs[sums.owners[p]]
    for p in range(work.size):
        work[p] = exp(work[p])
    for p in range(work.size):
        masses[sums.owners[p]] += work[p]
    for s in range(logs.size):
        logs[s] = logs[s] + log(masses[s]) if masses[s] > 0.0 else -math.inf
    return dot(sums.weights, logs)


@kernel
def pass_to_windows(sums: Sums, of_products: Floats, of_windows: Floats) -> None:
    """Give each window the sum of its products' values, each times its power there."""
    fill(of_windows, 0.0)
    for f in range(sums.powers.size):
        of_windows[sums.windows[f]] += sums.powers[f] * of_products[sums.products[f]]


@kernel
def combine(sums: Sums, values: Floats, shares: Floats, work: Floats, totals: Floats) -> float:
    """`log_sums`, which also writes `shares`, the derivative by each of the `values`."""
    value = log_sums(sums, values, work, totals)
    masses = totals[1]
    for s in range(masses.size):
        masses[s] = sums.weights[s] / masses[s]
    for p in range(work.size):
        work[p] *= masses[sums.owners[p]]
    pass_to_windows(sums, work, shares)
    return value


@kernel
def allot(sums: Sums, uniforms: Floats, work: Floats, totals: Floats, counts: Floats) -> None:
    """After `log_sums`: divide each sum's weight among its products, a unit at a time by their shares.

    A sum of several products must have a whole, positive weight, and each such unit takes one uniform.
    """
    fill(counts, 0.0)
    used = 0
    for s in range(sums.weights.size):
        first, last = np.int64(sums.starts[s]), np.int64(sums.starts[s + 1]) - 1
        if first == last:
            counts[first] = sums.weights[s]
            continue
        for _ in range(int(sums.weights[s])):
            rest = uniforms[used] * totals[1, s]
            used += 1
            p = first
            while p < last and rest >= work[p]:
                rest -= work[p]
                p += 1
            counts[p] += 1.0


@allocating
def log_sums_of_draws(sums: Sums, values: Floats) -> Floats:
    """From (draws, windows) to (draws, sums + 1). The last is zero, for a row that has no such sum."""
    count = sums.weights.size
    out = np.zeros((len(values), count + 1))
    work, totals = np.empty(sums.log_factors.size), np.empty((2, count))
    for d in range(len(values)):
        log_sums(sums, values[d], work, totals)
        for s in range(count):
            out[d, s] = totals[0, s]
    return out


@allocating
def sums_of_cases(tables: Floats, places: Integers, factors: Floats, starts: Integers) -> Floats:
    """Sums of products for many cases, without logs. Shape (draws, cases, sums).

    `tables` (draws, laws, products) holds probabilities, and `places` (cases, parts) each case's laws.
    """
    out = np.empty((len(tables), len(places), starts.size - 1))
    work = np.empty(factors.size)
    for d in range(len(tables)):
        for c in range(len(places)):
            row = tables[d, places[c, 0]]
            for p in range(work.size):
                work[p] = factors[p] * row[p]
            for part in range(1, places.shape[1]):
                row = tables[d, places[c, part]]
                for p in range(work.size):
                    work[p] *= row[p]
            for s in range(starts.size - 1):
                total = 0.0
                for q in range(starts[s], starts[s + 1]):
                    total += work[q]
                out[d, c, s] = total
    return out
