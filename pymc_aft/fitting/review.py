"""What an analyst must be told about a finished fit."""

import numpy as np
import xarray as xr

from pymc_aft.fitting.slow_mixing import likely_causes
from pymc_aft.fitting.tails import tail_warnings
from pymc_aft.posterior.draws import Posterior
from pymc_aft.posterior.summary import identified, summarise
from pymc_aft.samplers.penalized.marginal import POOR_RATE
from pymc_aft.specification import Specification

LARGEST_R_HAT = 1.01
FEWEST_DRAWS = 100  # effective ones, for each chain
_CHECKED_DRAWS, _CHECKED_ROWS = 12, 20_000
_DISTORTING = 0.15  # An error in the log-likelihood with this sd can move a posterior mean by so many sds.
_MISLEADING = 0.05  # times the root of the rows: a tenth of the se of a typical difference in LOO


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


def node_warnings(posterior: Posterior) -> list[str]:
    """Compare the likelihood with that on twice the nodes, in a few draws that have any effects."""
    specification, structure = posterior.specification, posterior.specification.structure
    if not structure.has_nodes:
        return []
    some = posterior.take(np.unique(np.linspace(0, len(posterior) - 1, _CHECKED_DRAWS).astype(int)))
    for term in specification.effects:
        if any(member.name("b") not in some.values for member in term.members):
            drawn = term.random(some.values, len(term.grouping.levels), np.random.default_rng(0))
            some = some.with_values(
                {each.name("b"): drawn[..., term.columns(each.prefix)] for each in term.members}
            )
    rows = slice(None, None, 1 + len(specification.bounds) // _CHECKED_ROWS)
    seen = {name: each.take(rows) for name, each in specification.seen.items()}
    ours, finer = (
        each.likelihood(seen)(some.all_fitted_laws(rows), some.values).sum(axis=1) * rows.step
        for each in structure.with_finer_nodes()
    )
    errors, count = finer - ours, specification.design.response.weights.sum()
    if errors.std() < _DISTORTING and abs(errors.mean()) < _MISLEADING * np.sqrt(count):
        return []
    return [
        "The integrals over unseen times have too few nodes for this fit: twice as many change the "
        f"log-likelihood by up to {np.abs(errors).max():.2g}. Build the model again with nodes=4, or with "
        "four times the nodes= that it has."
    ]


def model_warnings(posterior: Posterior) -> list[str]:
    specification = posterior.specification
    found = [
        text
        for part in specification.parts
        for text in part.family.warnings(part.scope, part.at_the_means(posterior.values)[0])
    ]
    found += [
        *tail_warnings(posterior),
        *specification.structure.warnings(specification.design, posterior.values),
    ]
    return found + [text for term in specification.effects for text in term.warnings(posterior.values)]
