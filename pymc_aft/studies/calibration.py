"""Simulation-based calibration (Talts et al. 2018): the truth ranks uniformly among posterior draws."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special, stats

from pymc_aft.model import Model
from pymc_aft.posterior.draws import Posterior
from pymc_aft.posterior.simulation.simulate import Schedule, prior_draw
from pymc_aft.posterior.summary import identified
from pymc_aft.studies.records import Study
from pymc_aft.studies.refit import lean_fit
from pymc_aft.studies.runner import replicate
from pymc_aft.support.arrays import Floats
from pymc_aft.support.compat import diagnostics

_DEGREES = np.arange(1, 5)


def fractional_rank(truth: float, draws: Floats, ess: float, rng: np.random.Generator) -> float:
    """The truth's rank among nearly independent draws, spread at random over its share of (0, 1).

    The spreading breaks ties, and makes the result uniform however many draws the thinning leaves.
    """
    step = draws.size if np.isnan(ess) else int(np.clip(np.ceil(2 * draws.size / ess), 1, draws.size))
    kept = draws.ravel()[::-step]
    return float(((kept < truth).sum() + rng.uniform() * ((kept == truth).sum() + 1)) / (kept.size + 1))


def uniformity(ranks: Floats) -> float:
    """The p-value of Neyman's smooth test, whose four terms see bias, wrong width, skew and wrong tails."""
    means = special.eval_legendre(_DEGREES, 2 * np.asarray(ranks)[:, None] - 1).mean(axis=0)
    return float(stats.chi2.sf(len(ranks) * ((2 * _DEGREES + 1) * means**2).sum(), _DEGREES.size))


def _quantities(model: Model, draw: xr.Dataset) -> dict[str, float]:
    found = identified(model.specification, draw.expand_dims(["chain", "draw"]))
    return {name: float(value.item()) for name, value in found.items()}


def ranked(
    model: Model, truth: xr.Dataset, posterior: xr.Dataset, rng: np.random.Generator
) -> dict[str, Any]:
    """Each identified quantity's `truth`, posterior `mean`, bulk `ess` and `rank`."""
    values, draws = _quantities(model, truth), identified(model.specification, posterior)
    ess = {
        name: diagnostics(each.astype(float))[0] if np.ptp(each) else np.nan for name, each in draws.items()
    }
    return {
        "truth": values,
        "mean": {name: each.mean() for name, each in draws.items()},
        "ess": ess,
        "rank": {name: fractional_rank(values[name], each, ess[name], rng) for name, each in draws.items()},
    }


def _counted_again(model: Model, truth: xr.Dataset, rng: np.random.Generator) -> dict[str, Any]:
    """Any `external=`, with its survivors drawn at the true parameters."""
    if (outside := model.specification.outside) is None:
        return {}
    table, rows = model.arguments["external"], outside.design.response
    at_risk = np.asarray(table["at_risk"], dtype=float)
    if (at_risk % 1).any():
        raise ValueError("Survivors are drawn from whole people. Round at_risk in external=.")
    once = replace(outside, design=replace(outside.design, response=replace(rows, weight=1.0)))
    draw = Posterior(once, {str(name): each.values[None] for name, each in truth.items()}, {})
    chances = np.exp(
        np.minimum(np.nan_to_num(draw.conditional_log_likelihood()[0, : len(table)], nan=-np.inf), 0.0)
    )
    return {"external": table.assign(survivors=rng.binomial(at_risk.astype(np.int64), chances))}


def calibration_replicate(
    model: Model,
    simulator: Model,
    follow_up: Mapping[str, Any],
    fit: Mapping[str, Any],
    index: int,
    rng: np.random.Generator,
) -> dict[str, Any]:
    data, truth = simulator.simulate(random_seed=rng, return_truth=True, **follow_up)
    again = Model(data=data, **model.arguments | _counted_again(simulator, truth.parameters, rng))
    posterior, divergences = lean_fit(again, rng, fit)
    return {**ranked(again, truth.parameters, posterior, rng), "divergences": divergences}


@dataclass(frozen=True, repr=False)
class Calibration:
    """The ranks from a calibration study. `Calibration(studies.read(folder))` shows one under way."""

    study: Study

    def _table(self, key: str) -> pd.DataFrame:
        return pd.DataFrame.from_dict(
            {i: each[key] for i, each in self.study.results.items()}, orient="index"
        )

    @property
    def ranks(self) -> pd.DataFrame:
        """Replicates by quantities. Each column is uniform on (0, 1) if the sampler is right."""
        return self._table("rank")

    @property
    def ess(self) -> pd.DataFrame:
        """Replicates by quantities; NaN where a chain never moved."""
        return self._table("ess")

    def summary(self) -> pd.DataFrame:
        """A row for each quantity.

        `p_value` tests uniformity, and `p_adjusted` is Bonferroni's over the rows. A sampler that
        ignored the data would pass too, so `correlation` (Spearman's, of the posterior mean with
        the truth) shows how much they said.
        """
        if not self.study.results:
            raise ValueError("No replicate has finished. See study.failures for the reasons.")
        ranks = self.ranks
        p_values = ranks.apply(uniformity)
        columns = {
            "replicates": ranks.count(),
            "mean_rank": ranks.mean(),
            "p_value": p_values,
            "p_adjusted": (p_values * len(p_values)).clip(upper=1.0),
            "correlation": self._table("mean").rank().corrwith(self._table("truth").rank()),
            "median_ess": self.ess.median(),
        }
        return pd.DataFrame(columns)

    def __repr__(self) -> str:
        return f"Calibration of {self.study}" + (f"\n{self.summary().round(3)}" if self.study.results else "")


def _require_fixed_priors(model: Model, data: pd.DataFrame) -> None:
    """With the same random numbers, the prior must give the same draw whatever the response."""
    first, second = (
        _quantities(each, prior_draw(each.pymc_model, np.random.default_rng(0)))
        for each in (model, Model(data=data, **model.arguments))
    )
    if moved := [name for name in first if not np.isclose(first[name], second[name])]:
        raise ValueError(
            f"The prior of {', '.join(moved)} depends on the observed times, so it cannot be held fixed. "
            "Give it one in priors=, without at_means=True."
        )


def calibrate(
    model: Model,
    replicates: int = 200,
    *,
    visits: Schedule = None,
    dropout: Schedule = None,
    fit: Mapping[str, Any] | None = None,
    simulator: Model | None = None,
    **options: Any,
) -> Calibration:
    """Draw parameters and data from the prior, fit with the same priors, and rank the truth.

    Args:
        model: Gives the covariates and the priors. Defaults stay as its own data set them.
        replicates: The number of data sets.
        visits: As for `Model.simulate`.
        dropout: As for `Model.simulate`.
        fit: Arguments of `Model.fit`. There is one chain unless they say otherwise.
        simulator: Draws the data in place of `model`, to see what a wrong prior does.
        **options: `random_seed`, `executor`, `workers` and `folder`, as for `replicate`.
    """
    if model.specification.design.response.is_weighted:
        raise ValueError(
            "A simulated row has one time whatever its weight, so a weighted fit would count it too often. "
            "Repeat the rows, and calibrate the model without weights=."
        )
    simulator, follow_up = simulator or model, {"visits": visits, "dropout": dropout}
    _require_fixed_priors(model, simulator.simulate(visits=visits, dropout=dropout, random_seed=0))
    function = partial(calibration_replicate, model, simulator, follow_up, dict(fit or {}))
    return Calibration(replicate(function, replicates, **options))
