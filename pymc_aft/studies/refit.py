"""One fit among many: quiet, on one core, and keeping only the population's parameters."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from pymc_aft.fitting.retention import unannounced
from pymc_aft.model import Model
from pymc_aft.support.compat import groups_of

_LEAN = {
    "chains": 1,
    "cores": 1,
    "store_effects": False,
    "log_likelihood": False,
    "compute_convergence_checks": False,
    "progressbar": False,
    "quiet": True,
}


def lean_fit(model: Model, rng: np.random.Generator, options: Mapping[str, Any]) -> tuple[xr.Dataset, int]:
    """The posterior, and the number of divergences."""
    settings: dict[str, Any] = {**_LEAN, **options}
    with unannounced():
        groups = groups_of(model.fit(random_seed=rng, **settings))
    posterior = groups["posterior"]
    # pm.sample answers Ctrl-C with the draws so far, which must not be kept as a finished replicate.
    if posterior.sizes["chain"] < settings["chains"] or posterior.sizes["draw"] < settings.get("draws", 1000):
        raise KeyboardInterrupt
    return posterior, int(groups["sample_stats"].get("diverging", xr.DataArray(0)).sum())
