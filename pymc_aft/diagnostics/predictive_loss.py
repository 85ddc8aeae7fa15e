"""How near the data lie to their replicates: two criteria from Sahu, Dey, Aslanidou and Sinha (1997)."""

import warnings
from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd
from scipy import optimize, stats

from pymc_aft.diagnostics.replicates import recorded, replicate_times
from pymc_aft.distributions.law import log_time
from pymc_aft.posterior.draws import HasSpecification
from pymc_aft.posterior.selection import affordable
from pymc_aft.support.arguments import as_points, interval_ends, require_choice
from pymc_aft.support.arrays import Floats
from pymc_aft.support.compat import InferenceData

_FEWEST_DRAWS = 100
_HEAVY_TAIL = 0.7  # Beyond this Pareto shape an average converges too slowly to be of use.


def _replicates(
    model: HasSpecification,
    idata: InferenceData,
    effects: str,
    part: str,
    draws: int | None,
    random_seed: int | np.random.Generator | None,
) -> Floats:
    """Of the rows or subjects whose weight is not zero."""
    rows = np.flatnonzero(recorded(model.specification, part).weights)
    draws = affordable(2e7, rows.size, 500, 100_000) if draws is None else draws
    times = replicate_times(model, idata, effects, part, draws, random_seed, rows)
    if len(times) < _FEWEST_DRAWS:
        raise ValueError(
            f"{len(times)} draws are too few to describe each row's predictive distribution. "
            f"Use at least {_FEWEST_DRAWS}."
        )
    return times


def _pareto_shape(values: Floats) -> float:
    """Of the generalised Pareto distribution fitted to the upper tail. From 1 on, the mean is infinite."""
    tail = np.sort(values)[-int(min(0.2 * values.size, 3 * np.sqrt(values.size))) - 1 :]
    excess = tail[1:] - tail[0]
    search = partial(optimize.fmin, xtol=1e-8, ftol=1e-10)
    return float(stats.genpareto.fit(excess / np.median(excess), 0.5, floc=0, scale=1, optimizer=search)[0])


def gelfand_ghosh(
    model: HasSpecification,
    idata: InferenceData,
    weight: float = np.inf,
    *,
    scale: str = "time",
    effects: str = "fitted",
    part: str = "event",
    draws: int | None = None,
    random_seed: int | np.random.Generator | None = None,
) -> pd.Series:
    """The posterior predictive loss of Gelfand and Ghosh under squared error. Smaller is better.

    `penalty` sums the rows' predictive variances. `fit` sums the squared distances from each predictive
    mean to the nearest time that the row's bounds allow, which covers every kind of censoring.

    The predictive variance of a time is often infinite, as with a log-logistic error or an uncertain
    scale, and a simulated one then grows with the number of draws. A warning is given when `pareto_k`,
    the tail shape of the draws' squared errors, exceeds 0.7. Compare with `scale="log"` then.

    Args:
        model: A model.
        idata: Its fit.
        weight: The paper's omega: `criterion` is penalty + fit * weight / (weight + 1).
        scale: `"time"`, as in the paper, or `"log"` for the log of the time since the origin.
        effects: `"fitted"` replicates within the fitted clusters, as in the paper; `"marginal"` in new ones.
        part: In a doubly censored model, `"onset"`, or the `"event"` on the calendar clock.
        draws: Thin to about so many. By default, to 20 million times in all, but to no fewer than 500.
        random_seed: For the replicates.

    Returns:
        `criterion`, `penalty`, `fit`, `penalty_mcse` (for independent draws) and `pareto_k`.
    """
    require_choice("scale", scale, ("time", "log"))
    if not weight > 0:
        raise ValueError(f"weight must be positive, such as 1 or numpy.inf, not {weight!r}.")
    response = recorded(model.specification, part).counted
    values = [_replicates(model, idata, effects, part, draws, random_seed), response.lower, response.upper]
    times, lower, upper = map(log_time, values) if scale == "log" else values
    with np.errstate(over="ignore", invalid="ignore"):
        means = times.mean(axis=0)
        squares = (times - means) ** 2 @ response.weights * len(times) / (len(times) - 1)
        fit = (
            (means - np.clip(means, lower, upper)) ** 2 @ response.weights
            if np.isfinite(means).all()
            else np.inf
        )
        penalty = error = shape = np.inf
        if np.isfinite(squares).all():
            penalty, error, shape = squares.mean(), stats.sem(squares), _pareto_shape(squares)
    if shape > _HEAVY_TAIL:
        remedy = "scale='log' or aft.loo" if scale == "time" else "aft.loo"
        warnings.warn(
            f"The predictive variance is infinite or unstable (Pareto k = {shape:.2f}): a few draws decide "
            f"the penalty. Compare the models with {remedy}.",
            stacklevel=2,
        )
    criterion = penalty + fit / (1.0 + 1.0 / weight)
    return pd.Series(
        {"criterion": criterion, "penalty": penalty, "fit": fit, "penalty_mcse": error, "pareto_k": shape}
    )


def coverage(
    model: HasSpecification,
    idata: InferenceData,
    prob: float | Sequence[float] = (0.5, 0.95),
    *,
    effects: str = "fitted",
    part: str = "event",
    draws: int | None = None,
    random_seed: int | np.random.Generator | None = None,
) -> pd.DataFrame:
    """How many rows lie in their own equal-tailed predictive interval, for each `prob`.

    Fitted effects have seen the rows, so intervals tend to cover more than `prob`. The other arguments
    are those of `gelfand_ghosh`.

    Returns:
        `inside` and `outside` count the rows whose bounds settle the matter, and `undecided` the censored
        rows that straddle an end of the interval. `share` is the covered fraction of all rows, with each
        undecided one counted by its predictive probability of being inside given its bounds; that leans
        on the model, and so toward `prob`. `as_recorded` is the paper's count, which takes a censoring
        time for an event; it takes a finite interval's midpoint.
    """
    levels = {level: interval_ends(level) for level in as_points("prob", prob).tolist()}
    response = recorded(model.specification, part).counted
    lower, upper = response.lower, response.upper
    weights = response.weights if response.is_weighted else np.ones(lower.size, dtype=int)
    times = _replicates(model, idata, effects, part, draws, random_seed).T
    times = np.sort(np.minimum(times, np.finfo(float).max), axis=1)
    ranks, points = np.linspace(0, 1, times.shape[1]), np.where(np.isinf(upper), lower, 0.5 * (lower + upper))
    rows = {}
    for level, ends in levels.items():
        start, end = np.quantile(times, ends, axis=1)
        inside = (start <= lower) & (upper <= end)
        outside = ~inside & ((upper <= start) | (end <= lower))
        undecided, expected = np.flatnonzero(~inside & ~outside), 0.0
        for row in undecided:
            window = np.interp([lower[row], upper[row]], times[row], ranks)
            expected += weights[row] * np.ptp(np.clip(window, *ends)) / np.ptp(window)
        rows[level] = {
            "inside": weights @ inside,
            "outside": weights @ outside,
            "undecided": weights[undecided].sum(),
            "share": (weights @ inside + expected) / weights.sum(),
            "as_recorded": weights @ ((start <= points) & (points <= end)),
        }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("prob")
