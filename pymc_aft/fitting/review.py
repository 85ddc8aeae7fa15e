"""What an analyst must be told about a finished fit."""

import xarray as xr

from pymc_aft.fitting.slow_mixing import likely_causes
from pymc_aft.fitting.tails import tail_warnings
from pymc_aft.posterior.draws import Posterior
from pymc_aft.posterior.summary import identified, summarise
from pymc_aft.samplers.penalized.marginal import POOR_RATE
from pymc_aft.specification import Specification

LARGEST_R_HAT = 1.01
FEWEST_DRAWS = 100  # effective ones, for each chain


def _listed(names: list[str]) -> str:
    return ", ".join(names[:5]) + f" and {len(names) - 5} more" * (len(names) > 5)


def _idle_moves(statistics: xr.Dataset) -> list[str]:
    """A cause of slow mixing that only the sampler's own record shows."""
    rates = (each.isel(draw=-1) for name, each in statistics.items() if "knot_marginal" in str(name))
    if all((rate >= POOR_RATE).all() for rate in rates):
        return []
    return [
        "the move with the intercepts integrated out was seldom or never made, because the error is much "
        "narrower than the intercepts or the clusters are large (see knot_marginal_acceptance)"
    ]


def convergence_warnings(specification: Specification, groups: dict[str, xr.Dataset]) -> list[str]:
    """Judged on the identified quantities, because unused slots and labels say nothing of convergence."""
    posterior = groups["posterior"]
    found = []
    table = summarise(identified(specification, posterior))
    apart = table["r_hat"] > LARGEST_R_HAT
    scarce = table["ess_bulk"] < FEWEST_DRAWS * posterior.sizes["chain"]
    remedy = "Extend the chains with model.fit(resume=idata), or raise sweeps= or tune=."
    causes = likely_causes(specification, table.index[apart | scarce].tolist())
    if causes := causes + _idle_moves(groups["sample_stats"]):
        remedy += f" The likely cause is that {'; or that '.join(causes)}."
    if apart.any():
        names = _listed(table.index[apart].tolist())
        found.append(f"The chains disagree on {names}: R-hat reaches {table['r_hat'].max():.3f}. {remedy}")
    if scarce.any():
        names = _listed(table.index[scarce].tolist())
        found.append(
            f"There are few effective draws of {names}: as few as {table['ess_bulk'].min():.0f}. {remedy}"
        )
    if divergences := int(groups["sample_stats"].get("diverging", xr.DataArray(0)).sum()):
        found.append(
            f"NUTS diverged {divergences} times, so the posterior may be biased. "
            "Refit with target_accept=0.99."
        )
    return found


def model_warnings(posterior: Posterior) -> list[str]:
    specification = posterior.specification
    found = [
        text
        for part in specification.parts
        for text in part.family.warnings(part.scope, part.at_the_means(posterior.values)[0])
    ]
    found += tail_warnings(posterior)
    return found + [text for term in specification.effects for text in term.warnings(posterior.values)]
