"""Rows whose likelihood is a sum of products of windows' probabilities, each under one part's law.

A gradient takes two passes of each part's row kernel. The first reports the windows' log probabilities.
`combine` turns them into the likelihood, and into its derivative by each. The second pass takes those as its
weights, and so gives the slopes. No window's derivatives by the law's parameters need be held.
"""

import math
from typing import NamedTuple

from pymc_aft.kernels.compiler import kernel
from pymc_aft.kernels.elementary import exp, fill, log
from pymc_aft.support.arrays import Floats, Integers


class Sums(NamedTuple):
    """Products are numbered sum by sum, and windows part by part."""

    weights: Floats  # what multiplies the log of each sum; negative for a truncation's
    starts: Integers  # each sum's first product, and then the number of products
    log_factors: Floats  # what is constant in each product
    products: Integers  # the one that each window is a factor of
    powers: Floats  # 1, or -1 for a window that is conditioned on


@kernel
def gather(predictors: Floats, rows: Integers, of_windows: Floats, slopes: Floats) -> None:
    """Give each window its row's predictors, and clear its slopes."""
    for p in range(len(predictors)):
        fill(slopes[p], 0.0)
        for w in range(rows.size):
            of_windows[p, w] = predictors[p, rows[w]]


@kernel
def scatter(of_windows: Floats, rows: Integers, slopes: Floats) -> None:
    """Add each window's slopes to its row's."""
    for p in range(len(slopes)):
        for w in range(rows.size):
            slopes[p, rows[w]] += of_windows[p, w]


@kernel
def combine(sums: Sums, values: Floats, shares: Floats, work: Floats) -> float:
    """The log-likelihood. It writes `shares`, its derivative by each of the windows' `values`.

    `work` has an entry for each product.
    """
    for p in range(work.size):
        work[p] = sums.log_factors[p]
    for w in range(values.size):
        work[sums.products[w]] += sums.powers[w] * values[w]
    value = 0.0
    for s in range(sums.weights.size):
        own = work[sums.starts[s] : sums.starts[s + 1]]
        peak = -math.inf
        for p in range(own.size):
            peak = max(peak, own[p])
        total = 0.0
        for p in range(own.size):
            own[p] = exp(own[p] - peak)
            total += own[p]
        for p in range(own.size):
            own[p] *= sums.weights[s] / total
        value += sums.weights[s] * (peak + log(total))
    for w in range(values.size):
        shares[w] = sums.powers[w] * work[sums.products[w]]
    return value
