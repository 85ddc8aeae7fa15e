"""Bringing a starting point back from where the density is all but zero."""

from collections.abc import Callable

import numpy as np

DEEPEST_FALL = 20.0  # in log density, for each coordinate; that is about six sds of a normal
SHARES = (*0.5 ** np.arange(8), 0.0)  # of the way from a safe point to the one that was wanted


def tolerable_share(log_density: Callable[[float], float], size: int) -> float:
    """The largest of the `SHARES` at which the density, of `size` coordinates, is not far below its best."""
    values = np.array([log_density(share) for share in SHARES], dtype=float)
    values[~np.isfinite(values)] = -np.inf
    return SHARES[np.argmax(values >= values.max() - DEEPEST_FALL * size)]
