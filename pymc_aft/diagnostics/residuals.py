"""Randomised residuals (Dunn and Smyth 1996) for any kind of censoring."""

import numpy as np
import xarray as xr
from scipy import special

from pymc_aft.diagnostics.replicates import CONDITIONS, recorded
from pymc_aft.distributions.law import log_time
from pymc_aft.distributions.predictive.time_laws import TimeLaws
from pymc_aft.posterior.cohort import Cohort
from pymc_aft.posterior.draws import HasSpecification, Posterior, find_part, onset_integrals
from pymc_aft.posterior.selection import thinned
from pymc_aft.support.arguments import require_choice
from pymc_aft.support.arrays import Floats
from pymc_aft.support.compat import InferenceData
from pymc_aft.support.memory import require_room

KINDS = ("quantile", "cox_snell")


def _delay_windows(posterior: Posterior, rng: np.random.Generator) -> Floats:
    """The delays' log bounds and limit (3, draws, rows), after an onset drawn given the row's windows.

    The onset is one of the nodes of the quadrature rule that gives the row's likelihood.
    """
    specification = posterior.specification
    laws = [posterior.fitted_laws(part) for part in specification.parts]
    windows = []
    for integral in onset_integrals(laws, specification.bounds):
        terms = integral.terms()
        scores = integral.log_terms(terms) + rng.gumbel(size=terms.owner.size)
        best = np.lexsort((scores, terms.owner))[np.cumsum(np.bincount(terms.owner)) - 1]
        windows.append([terms.delay_lower[best], terms.delay_upper[best], terms.onset_lower[best]])
    found = np.concatenate(windows, axis=1).reshape(3, *laws[0].location.shape)
    found[2] = np.maximum(log_time(specification.design.response.limit - np.exp(found[2])), found[1])
    return found


def _randomised(
    laws: TimeLaws, kind: str, entry: Floats, windows: Floats, rng: np.random.Generator
) -> Floats:
    """Each tail is summed in logs by itself, so that neither is lost to rounding against one."""
    lower, upper, limit = windows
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
        part: In a doubly censored model, `"onset"` or the time from onset to `"event"`.
        draws: Thin to about so many draws; None keeps all.
        random_seed: For the times within the bounds.
    """
    require_choice("kind", kind, KINDS)
    require_choice("effects", effects, CONDITIONS)
    specification, rng = model.specification, np.random.default_rng(random_seed)
    own, posterior = find_part(specification, part), thinned(model, idata, draws, effects == "fitted")
    is_delay, seen = own is not specification.parts[0], recorded(specification, part)
    is_limited = specification.design.response.is_limited
    if effects == "marginal" and specification.effects and (is_delay or seen.truncation):
        raise ValueError(
            "With delayed entry or right truncation, or for the time from an onset, residuals are defined "
            "given the effects. Use effects='fitted'."
        )
    if is_limited and part == "onset":
        raise ValueError(
            "Right truncation of the event selects the onsets too, so they have no residuals of their own. "
            "Use aft.predictive_check(model, idata, part='onset')."
        )
    cohort = Cohort.of(specification, own, None, effects)
    require_room(len(posterior) * cohort.back.size, "This array of residuals", "Pass a smaller draws=.")
    values = np.empty((len(posterior), cohort.back.size))
    ends = log_time(np.broadcast_arrays(seen.lower, seen.upper, seen.limit))
    for where, chunk in posterior.chunks(max(cohort.back.size, cohort.cost(1))):
        windows = _delay_windows(chunk, rng) if is_delay else ends
        for members, laws in cohort.blocks(chunk, 1, cohort.back):
            values[where, members] = _randomised(
                laws, kind, log_time(seen.entry[members]), windows[..., members], rng
            )
    return posterior.labelled(values, {"row": cohort.labels}, f"{kind}_residual")
