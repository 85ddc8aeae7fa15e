"""Randomised residuals (Dunn and Smyth 1996) for any kind of censoring."""

from functools import partial

import numpy as np
import xarray as xr
from scipy import special

from pymc_aft.diagnostics.replicates import CONDITIONS
from pymc_aft.distributions.conditioning import given_truncation
from pymc_aft.distributions.law import log_time
from pymc_aft.posterior.draws import HasSpecification, Posterior, find_part
from pymc_aft.posterior.predict import RowCurves, row_curves
from pymc_aft.posterior.selection import thinned
from pymc_aft.support.arguments import require_choice
from pymc_aft.support.arrays import Floats
from pymc_aft.support.compat import InferenceData
from pymc_aft.support.memory import require_room

KINDS = ("quantile", "cox_snell")


def _log_mass(curves: RowCurves, lower: Floats, upper: Floats) -> Floats:
    """log P(lower < log T <= upper), where equal bounds enclose nothing."""
    empty = lower >= upper
    bounds = np.where(empty, 0.0, lower)[..., None], np.where(empty, np.inf, upper)[..., None]
    return np.where(empty, -np.inf, curves.log_probability(*bounds)[..., 0])


def _delay_windows(posterior: Posterior, rng: np.random.Generator) -> Floats:
    """The delays' log bounds (2, draws, rows), after an onset drawn given both of the row's windows.

    The onset is one of the nodes of the quadrature rule that gives the row's likelihood.
    """
    locations = [posterior.fitted(each) for each in posterior.specification.linear_predictors]
    windows = []
    for integral in posterior.onset_integrals(locations):
        terms = integral.terms()
        scores = integral.log_terms(terms) + rng.gumbel(size=terms.owner.size)
        best = np.lexsort((scores, terms.owner))[np.cumsum(np.bincount(terms.owner)) - 1]
        windows.append([terms.delay_lower[best], terms.delay_upper[best]])
    return np.concatenate(windows, axis=1).reshape(2, *locations[0].shape)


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
    """Draws of each row's residual, with dims (chain, draw, row).

    A censored row takes a random time within its bounds, from the model, and a row with delayed entry is
    measured given survival to entry. If the model is right, the residuals of any one draw are a sample from
    the reference distribution. Their averages over draws are not: those vary less.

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
    is_delay, entry = own is not specification.parts[0], log_time(own.response.entry)
    if effects == "marginal" and specification.effects and (is_delay or own.response.entry.any()):
        raise ValueError(
            "With delayed entry, or for the time from an onset, residuals are defined given the effects. "
            "Use effects='fitted'."
        )
    require_room(len(posterior) * entry.size, "This array of residuals", "Pass a smaller draws=.")
    values = np.empty((len(posterior), entry.size))
    for where, chunk in posterior.chunks(entry.size):
        curves = row_curves(chunk, own, effects)
        lower, upper = (
            _delay_windows(chunk, rng) if is_delay else log_time([own.response.lower, own.response.upper])
        )
        # Each tail is summed in logs by itself, so that neither is lost to rounding against one.
        inside, share = _log_mass(curves, lower, upper), rng.random(curves.location.shape)
        before = np.logaddexp(_log_mass(curves, entry, lower), inside + np.log(share))
        after = np.logaddexp(
            _log_mass(curves, upper, log_time(own.response.limit)), inside + np.log1p(-share)
        )
        log_cdf, log_survival = given_truncation(
            np.array([before, after]), partial(_log_mass, curves), own.response
        )
        early, smaller = log_cdf < log_survival, np.minimum(log_cdf, log_survival)
        if kind == "quantile":
            values[where] = np.where(early, 1.0, -1.0) * special.ndtri_exp(smaller)
        else:
            values[where] = np.where(early, -np.log1p(-np.exp(smaller)), -smaller)
    return posterior.labelled(values, {"row": specification.row_labels}, f"{kind}_residual")
