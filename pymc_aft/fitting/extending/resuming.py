"""Extending the chains of an earlier fit."""

import warnings

import numpy as np
import pymc as pm
import xarray as xr

from pymc_aft.fitting.request import Request
from pymc_aft.fitting.retention import Groups, effect_names
from pymc_aft.posterior.draws import THINNED_EFFECTS, Posterior, posterior_of, require_one_frame
from pymc_aft.posterior.provenance import require_own_fit
from pymc_aft.specification import Specification


def earlier_draws(specification: Specification, request: Request) -> xr.Dataset | None:
    """The posterior of the fit that is to be extended, if there is one."""
    if request.resume is None:
        return None
    before = posterior_of(request.resume)
    require_one_frame(before, "resume=")
    Posterior.of(specification, before)
    require_own_fit(specification, before, same_priors=True)
    if request.chains not in (None, before.sizes["chain"]):
        raise ValueError(
            f"resume= extends the {before.sizes['chain']} chains that the fit has; leave out chains=."
        )
    return before


def _with_same_statistics(*pieces: xr.Dataset) -> list[xr.Dataset]:
    """Where two samplers made the draws, each gets what only the other reports: as NaN, or as False."""
    filled = [piece.copy() for piece in pieces]
    for piece, other in zip(filled, reversed(pieces), strict=True):
        for name in set(other.data_vars) - set(piece.data_vars):
            blank = False if other[name].dtype == bool else np.nan
            piece[name] = xr.full_like(other[name].isel(draw=0, drop=True), blank, type(blank)).expand_dims(
                draw=piece["draw"].values, axis=1
            )
    return filled


def continued(earlier: Groups, groups: Groups) -> Groups:
    """The earlier draws followed by the new ones, in the groups that both have."""
    chains = groups["posterior"]["chain"]
    offset = int(earlier["posterior"]["draw"].max()) + 1
    if chains.size < earlier["posterior"].sizes["chain"]:
        warnings.warn(
            "Not every chain was extended before the interruption, so the earlier fit is returned as it was.",
            stacklevel=4,
        )
        return earlier
    joined = dict(groups)
    for name, new in groups.items():
        if name in earlier and "draw" in new.dims and not name.startswith("warmup"):
            new = new.assign_coords(chain=earlier[name]["chain"].values, draw=new["draw"].values + offset)
            pieces = (
                _with_same_statistics(earlier[name], new) if name == "sample_stats" else [earlier[name], new]
            )
            joined[name] = xr.concat(pieces, "draw", data_vars="all", join="exact")
    return joined


def kept_before(earlier: Groups, specification: Specification, full: pm.Model) -> tuple[int, int]:
    """The thinning intervals of an earlier fit's effects and pointwise likelihood."""

    def interval(name: str) -> int:
        return int(earlier[name].attrs.get("thinned", 1)) if name in earlier else 0

    whole = all(name in earlier["posterior"] for name in effect_names(specification, full))
    return 1 if whole else interval(THINNED_EFFECTS), interval("log_likelihood")
