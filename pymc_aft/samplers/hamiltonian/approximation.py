"""From the rows' linearised slopes to a normal approximation of each cluster's likelihood.

Groupings go from the coarsest to the finest. Each is approximated given the coarser ones, with the finer
ones integrated out. That is exact for nested groupings under a normal likelihood. For crossed ones the
integration ties a grouping's clusters together, and those ties are dropped.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from pymc_aft.kernels.hamiltonian.standardising import Approximation
from pymc_aft.samplers.hamiltonian.effects import EffectsBlock
from pymc_aft.samplers.hamiltonian.rows import SpannedRows
from pymc_aft.support.arrays import Floats, Integers


def _memberships(rows: SpannedRows, predictor: int, first: int, size: int) -> sparse.csr_array:
    """Z: what multiplies each of the `size` effects in each row. The `first` quantity is the first effect."""
    own = [span.columns[predictor] for span in rows.spans]
    places, covariates = (
        np.hstack([getattr(each, name) for each in own]) for name in ("places", "covariates")
    )
    starts = len(places) * np.arange(rows.count + 1)
    return sparse.csr_array((covariates.T.ravel(), places.T.ravel() - first, starts), (rows.count, size))


def _scaled(matrix: sparse.csr_array, factors: Floats) -> sparse.csr_array:
    data = matrix.data * np.repeat(factors, np.diff(matrix.indptr))
    return sparse.csr_array((data, matrix.indices, matrix.indptr), matrix.shape)


def _normal_equations(
    rows: SpannedRows, slopes: Floats, first: int, size: int
) -> tuple[sparse.csr_array, Floats]:
    """A and R, such that the gradient by the effects b is R[:, -1] - R[:, :-1] sources - A b."""
    count = len(slopes)
    members = [_memberships(rows, each, first, size) for each in range(count)]
    designs = [np.hstack([span.columns[each].design for span in rows.spans]) for each in range(count)]
    among, against = [], []
    for own, falls in zip(members, slopes, strict=True):
        turned = own.T.tocsr()
        among += [turned @ _scaled(other, fall) for other, fall in zip(members, falls, strict=False)]
        products = [column * fall for design, fall in zip(designs, falls, strict=False) for column in design]
        against.append(np.column_stack([turned @ each for each in (*products, *falls[count:])]))
    return sum(among[1:], among[0]), sum(against[1:], against[0])


def _blocks(matrix: sparse.csr_array, start: int, shape: tuple[int, int]) -> Floats:
    """Each cluster's own block, (clusters, q, q), without the negative curvature that truncation brings."""
    q, clusters = shape
    blocks = np.empty((clusters, q, q))
    for i, j in zip(*np.triu_indices(q), strict=True):
        diagonal = matrix.diagonal((j - i) * clusters)
        blocks[:, i, j] = blocks[:, j, i] = diagonal[start + i * clusters :][:clusters]
    if q == 1:
        return np.maximum(blocks, 0.0)
    sizes, axes = np.linalg.eigh(blocks)
    return (axes * np.maximum(sizes, 0.0)[:, None, :]) @ axes.transpose(0, 2, 1)


def _block_diagonal(blocks: Floats) -> sparse.csr_array:
    cluster, i, j = np.indices(blocks.shape).reshape(3, -1)
    return sparse.csr_array((blocks.ravel(), (i * len(blocks) + cluster, j * len(blocks) + cluster)))


def approximations(
    rows: SpannedRows, terms: Sequence[EffectsBlock], sources: Integers, slopes: Floats, typical: Floats
) -> list[Approximation]:
    """`slopes` are those of `Likelihood.linearised`, and `typical` the quantities about which they hold."""
    first = terms[0].effects.start
    among, against = _normal_equations(rows, slopes, first, typical.size - first)
    found = []
    for term in reversed(terms):
        start = term.effects.start - first
        effects = typical[term.effects]
        own = among[start:] if start else among
        blocks = _blocks(among, start, term.shape)
        information = np.ascontiguousarray(blocks.transpose(1, 2, 0))
        # What the blocks leave out is held at the typical effects.
        kept = (information * effects.reshape(term.shape)).sum(axis=1).ravel()
        intercept = against[start:, -1] + kept - own @ np.append(np.zeros(start), effects)
        coarser = own[:, :start].tocoo()
        ties = coarser.row.astype(np.int64), first + coarser.col.astype(np.int64), coarser.data
        found.append(Approximation(information, intercept, sources, against[start:, :-1].T.copy(), *ties))
        if start:
            precision = typical[term.precision].reshape(blocks.shape[1:])
            share = (coarser.T @ _block_diagonal(np.linalg.inv(blocks + precision))).tocsr()
            among = among[:start, :start] - share @ coarser
            against = against[:start] - share @ against[start:]
    return found[::-1]
