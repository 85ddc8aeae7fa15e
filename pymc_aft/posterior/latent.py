"""The posterior of each row's Z in a convolution, which the likelihood has integrated out."""

from typing import Any

import numpy as np
import xarray as xr

from pymc_aft.distributions import Convolved, Mixture
from pymc_aft.distributions.accelerated import standard_values
from pymc_aft.distributions.law import CURE, LOCATION, SIGMA, log_time
from pymc_aft.distributions.quadrature import WEIGHTS, integrate, panels_between
from pymc_aft.posterior.draws import HasSpecification, Posterior, posterior_of
from pymc_aft.support.arrays import Floats, Integers
from pymc_aft.support.compat import InferenceData


def _draw_z(law: Convolved, draw: Integers, lower: Floats, upper: Floats, rng: np.random.Generator) -> Floats:
    """Z given that scale * Z plus the mixture lies in (lower, upper]: a panel by its mass, then rejection."""
    _, scale, weights, means, variances = law.parameters
    noise = Mixture((np.full(len(scale), weights.shape[1]), weights, means, variances))

    def log_density(owner: Integers, z: Floats) -> Floats:
        at = draw[owner]
        fit = noise.log_probability(at, scale[at, None] * z, lower[owner, None], upper[owner, None])
        return fit + standard_values(law.base, z, z, 0.0, 1.0, 0.0)

    edges = (
        np.hstack([bound[:, None] - noise.landmarks(draw) for bound in (lower, upper)]) / scale[draw, None]
    )
    marks = np.hstack([np.where(np.isinf(edges), np.nan, edges), np.tile([-6.0, 0.0, 6.0], (draw.size, 1))])
    ranges = np.nanmin(marks, axis=1) - 30.0, np.nanmax(marks, axis=1) + 30.0
    panels = integrate(log_density, panels_between(*ranges, marks), draw.size)[1]
    values = log_density(panels.owner, panels.nodes())
    peak = np.maximum(values.max(axis=1), -1e300)
    with np.errstate(divide="ignore"):
        log_mass = peak + np.log(np.exp(values - peak[:, None]) @ WEIGHTS * (panels.right - panels.left))
    order = np.lexsort((-log_mass - rng.gumbel(size=log_mass.size), panels.owner))
    chosen = order[np.searchsorted(panels.owner[order], np.arange(draw.size))]
    z, waiting = np.empty(draw.size), np.arange(draw.size)
    while waiting.size:
        own = chosen[waiting]
        z[waiting] = rng.uniform(panels.left[own], panels.right[own])
        # On a panel that the rule has resolved, the density stays below twice its largest node.
        chance = np.exp(log_density(waiting, z[waiting, None])[:, 0] - peak[own]) / 2.0
        waiting = waiting[rng.random(waiting.size) > chance]
    return z


def latent_z(model: HasSpecification, idata: InferenceData, random_seed: Any = None) -> xr.DataArray:
    """Draws of each row's Z under a `Convolution`, with dims (chain, draw, row)."""
    specification, rng = model.specification, np.random.default_rng(random_seed)
    if specification.background:
        raise ValueError("A death in the population has no Z. latent_z needs a model without background=.")
    if specification.sole_part is None:
        raise ValueError(
            f"latent_z needs each row's own time, and this model describes "
            f"{specification.structure.description}. To check its fit, use aft.residuals."
        )
    posterior, part = Posterior.of(specification, posterior_of(idata, effects=True)), specification.main
    values = np.empty((len(posterior), len(specification.bounds)))
    for where, chunk in posterior.chunks(100 * values.shape[1]):
        laws = chunk.fitted_laws(part)
        law, inputs = laws.law, laws.inputs
        if not isinstance(law, Convolved) or not (law.parameters[4] > 0).all():
            raise ValueError("latent_z needs family=aft.Convolution(...) with positive component variances.")
        if CURE in inputs:
            raise ValueError(
                "A row that is cured has no Z. latent_z needs a model without a formula for cure."
            )
        centre, stretch = law.typical(chunk.draw, inputs[LOCATION]), np.exp(inputs.get(SIGMA, 0.0))
        lower, upper = (((log_time(bound) - centre) / stretch).ravel() for bound in specification.bounds.T)
        values[where] = _draw_z(law, np.repeat(chunk.draw, values.shape[1]), lower, upper, rng).reshape(
            centre.shape
        )
    return posterior.labelled(values, {"row": specification.row_labels}, "Z")
