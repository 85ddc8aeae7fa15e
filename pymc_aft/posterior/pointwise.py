"""The pointwise log-likelihood, given the clusters' effects."""

import numpy as np
import xarray as xr

from pymc_aft.posterior.draws import Posterior
from pymc_aft.specification import OBSERVED
from pymc_aft.support.memory import require_room


def pointwise_log_likelihood(posterior: Posterior) -> xr.DataArray:
    """Dims (chain, draw, row), on the time scale."""
    specification = posterior.specification
    rows = len(specification.bounds)
    require_room(
        len(posterior) * rows,
        "The pointwise log-likelihood",
        "Thin the draws, or use aft.loo, which works in chunks.",
    )
    values = np.empty((len(posterior), rows))
    for where, chunk in posterior.chunks(rows):
        values[where] = chunk.conditional_log_likelihood()
    return posterior.labelled(values, {"row": specification.row_labels}, OBSERVED)
