"""What the quick fit needs of `standard`, without the quadratures, which are slow to compile."""

import numpy as np

from pymc_aft.kernels.compiler import allocating
from pymc_aft.kernels.laws.standard import row_terms
from pymc_aft.support.arrays import Floats


@allocating
def values_and_slopes(base: int, lower: Floats, upper: Floats, location: Floats, scale: float) -> Floats:
    """Shape (3, rows): log P(lower < location + scale Z <= upper), its slopes by location and log scale."""
    out = np.empty((3, lower.size))
    for i in range(lower.size):
        out[0, i], out[1, i], out[2, i], _ = row_terms(base, lower[i], upper[i], location[i], scale)
    return out
