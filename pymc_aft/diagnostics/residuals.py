"""Randomised residuals (Dunn and Smyth 1996) for any kind of censoring."""

import numpy as np
import xarray as xr
from scipy import special

from pymc_aft.diagnostics.replicates import CONDITIONS, by_subject, hidden_windows
from pymc_aft.distributions.law import log_time
from pymc_aft.distributions.predictive.time_laws import TimeLaws
from pymc_aft.posterior.cohort import Cohort
from pymc_aft.posterior.draws import HasSpecification
from pymc_aft.posterior.selection import thinned
from pymc_aft.support.arguments import require_choice
from pymc_aft.support.arrays import Floats
from pymc_aft.support.compat import InferenceData
from pymc_aft.support.memory import require_room

KINDS = ("quantile", "cox_snell")


def _randomised(laws: TimeLaws, kind: str, windows: Floats, rng: np.random.Generator) -> Floats:
    """Each tail is summed in logs by itself, so that neither is lost to rounding against one."""
    entry, lower, upper, limit = windows
    inside, share = laws.log_mass(lower, upper), rng.random(laws.shape)
    before = np.logaddexp(laws.log_mass(entry, lower), inside + np.log(share))
    after = np.logaddexp(laws.log_mass(upper, limit), inside + np.log1p(-share))
    early, smaller = before < after, np.minimum(before, after) - np.logaddexp(before, after)
    if kind == "quantile":
        return np.where(early, 1.0, -1.0) * special.ndtri_exp(smaller)
    return np.where(early, -np.log1p(-np.exp(smaller)), -smaller)


def residuals(
    model: HasSpecification,
    idata: InferenceData,
    kind: str = "quantile",
    *,
    effects: str = "fitted",
    part: str = "event",
    draws: int | None = 100,
    random_seed: int | np.random.Generator | None = None,
) -> xr.DataArray:
    """Draws of each row's residual, or each subject's for their first event, with dims (chain, draw, row).

    A censored row takes a random time within its bounds, from the model, and a truncated row is measured
    given that it is in the data. If the model is right, the residuals of any one draw are a sample from the
    reference distribution. Their averages over draws are not: those vary less.

    Args:
        model: A model.
        idata: Its fit.
        kind: `"quantile"` is standard normal, and positive for a time later than expected. `"cox_snell"`
            is the cumulative hazard, and standard exponential.
        effects: `"fitted"` conditions on the row's own cluster, which makes the rows independent.
            `"marginal"` integrates the effects out, and so tests their distribution as well.
        part: One part of a model that has several. What the data leave unseen of its time is drawn from the
            fit.
        draws: Thin to about so many draws; None keeps all.
        random_seed: For the times within the bounds.
    """
    require_choice("kind", kind, KINDS)
    require_choice("effects", effects, CONDITIONS)
    specification, rng = model.specification, np.random.default_rng(random_seed)
    own, posterior = specification.part(part), thinned(model, idata, draws, effects == "fitted")
    part, design = own.name, specification.design
    seen = by_subject(specification, specification.seen.get(part, design.response))
    is_hidden = specification.structure.why_unseen(design, part) is not None
    if is_hidden and design.subjects and len(design.subjects.levels) < len(design.data):
        raise ValueError("A subject's path has no residuals in this model. Build it without subject=.")
    if effects == "marginal" and specification.effects and (is_hidden or seen.truncation):
        raise ValueError(
            "With delayed entry or right truncation, or for a time that is not seen by itself, residuals "
            "are defined given the effects. Use effects='fitted'."
        )
    cohort = Cohort.of(specification, own, None, effects)
    require_room(len(posterior) * cohort.back.size, "This array of residuals", "Pass a smaller draws=.")
    values = np.empty((len(posterior), cohort.back.size))
    ends = log_time(np.broadcast_arrays(seen.entry, seen.lower, seen.upper, seen.limit))
    for where, chunk in posterior.chunks(max(cohort.back.size, cohort.cost(1))):
        windows = ends
        if is_hidden:
            windows = hidden_windows(chunk, part, rng)[
                ..., design.subjects.first if design.subjects else slice(None)
            ]
        for members, laws in cohort.blocks(chunk, 1, cohort.back):
            values[where, members] = _randomised(laws, kind, windows[..., members], rng)
    return posterior.labelled(values, {"row": cohort.labels}, f"{kind}_residual")
