"""What is added to the result of `pm.sample`: effects kept aside or integrated out, and the likelihood."""

import numpy as np
import pymc as pm
import xarray as xr

from pymc_aft.fitting.retention import Groups, Storage, as_dataset
from pymc_aft.posterior.draws import THINNED_EFFECTS, Posterior, posterior_of
from pymc_aft.posterior.pointwise import pointwise_log_likelihood
from pymc_aft.specification import OBSERVED, Specification
from pymc_aft.support.compat import from_groups


def with_effects(groups: Groups, effects: xr.Dataset, interval: int) -> Groups:
    if interval == 1:
        return groups | {"posterior": groups["posterior"].assign(effects.data_vars)}
    return groups | {THINNED_EFFECTS: effects.assign_attrs(thinned=interval)}


def uncollapsed(
    groups: Groups, specification: Specification, full: pm.Model, interval: int, rng: np.random.Generator
) -> Groups:
    """What the full model would have returned: its data, and effects drawn from their conditional law."""
    observed = {OBSERVED: (("row", "bound"), specification.bounds)}
    labels = {dim: list(full.coords[dim]) for dim in ("row", "bound")}
    groups = groups | {"observed_data": xr.Dataset(observed, labels)}
    if not interval:
        return groups
    posterior = Posterior.of(specification, groups["posterior"].isel(draw=slice(None, None, interval)))
    part, (term,) = specification.main, specification.effects
    pieces = [
        term.restore(chunk.values, chunk.law(part), chunk.without_effects(part.location), part.response, rng)
        for _, chunk in posterior.chunks(len(specification.bounds))
    ]
    shape = (len(posterior.coords["chain"]), len(posterior.coords["draw"]), -1, term.size)
    values = {name: np.concatenate([piece[name] for piece in pieces]).reshape(shape) for name in pieces[0]}
    return with_effects(groups, as_dataset(values, full, dict(posterior.coords)), interval)


def with_log_likelihood(groups: Groups, specification: Specification, storage: Storage) -> Groups:
    every = slice(None, None, storage.log_likelihood // storage.effects)
    chosen = posterior_of(from_groups(groups), effects=True).isel(draw=every)
    pointwise = pointwise_log_likelihood(Posterior.of(specification, chosen)).to_dataset()
    return groups | {"log_likelihood": pointwise.assign_attrs(thinned=storage.log_likelihood)}
