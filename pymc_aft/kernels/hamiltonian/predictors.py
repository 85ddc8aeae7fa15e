"""A linear predictor over some rows, and the gradient's way back through it."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pymc_aft.kernels.compiler import kernel
from pymc_aft.kernels.elementary import add_multiple, dot
from pymc_aft.support.arrays import Floats

_BLOCK = 1024  # Rows summed at a time, to stay in the first-level cache.


class Columns(NamedTuple):
    """Coefficients and effects are read from one vector of quantities."""

    offset: Floats
    design: Floats  # (coefficients, rows)
    first: int  # where the coefficients start among the quantities
    places: NDArray[np.uint32]  # (effects of a row, rows): where each is among them
    covariates: Floats  # what multiplies each of those effects


@kernel
def predict(columns: Columns, quantities: Floats, predictor: Floats, slope: Floats) -> None:
    """Write the predictor, and clear the slope for the likelihood to add to."""
    for start in range(0, predictor.size, _BLOCK):
        block = predictor[start : start + _BLOCK]
        offset = columns.offset[start:]
        cleared = slope[start:]
        for i in range(block.size):
            block[i] = offset[i]
            cleared[i] = 0.0
        for c in range(len(columns.design)):
            add_multiple(block, quantities[columns.first + c], columns.design[c][start:])
        for e in range(len(columns.places)):
            places, covariates = columns.places[e][start:], columns.covariates[e][start:]
            for i in range(block.size):
                block[i] += covariates[i] * quantities[places[i]]


@kernel
def pull_back(columns: Columns, slope: Floats, by_quantities: Floats) -> None:
    """Add the gradient by the quantities, given that by each row's predictor."""
    for c in range(len(columns.design)):
        by_quantities[columns.first + c] += dot(slope, columns.design[c])
    half = slope.size // 2
    for e in range(len(columns.places)):
        places, covariates = columns.places[e], columns.covariates[e]
        # Neighbours share a cluster and would wait for each other's sums, so two halves take turns.
        for step in range(half):
            for i in (np.uint64(step), np.uint64(half + step)):
                by_quantities[places[i]] += covariates[i] * slope[i]
        if slope.size % 2:
            by_quantities[places[-1]] += covariates[-1] * slope[-1]
