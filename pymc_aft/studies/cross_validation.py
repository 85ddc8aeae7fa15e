"""K-fold cross-validation that holds out whole clusters."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from pymc_aft.diagnostics.integrated import cluster_log_likelihood
from pymc_aft.diagnostics.loo import units_of
from pymc_aft.diagnostics.scores import brier_from, concordance_from, mean_risks
from pymc_aft.diagnostics.statuses import Statuses, scored_rows
from pymc_aft.formula.evaluation import require_column
from pymc_aft.formula.groups import factorise
from pymc_aft.model import Model
from pymc_aft.plots.canvas import Axes
from pymc_aft.plots.risks import draw_calibration
from pymc_aft.posterior.draws import Posterior
from pymc_aft.posterior.simulation.simulate import prior_draw
from pymc_aft.posterior.summary import identified, summarise
from pymc_aft.specification import Specification
from pymc_aft.specification.linear_predictor import LinearPredictor
from pymc_aft.studies.records import Study
from pymc_aft.studies.refit import lean_fit
from pymc_aft.studies.runner import replicate
from pymc_aft.support.arguments import as_times, require_integer
from pymc_aft.support.arrays import Floats, Integers
from pymc_aft.support.messages import refuse_rows


@dataclass(frozen=True, repr=False)
class CrossValidation:
    """Held-out log predictive densities.

    Attributes:
        pointwise: For each cluster, its `fold` and its `elpd`, which is NaN if that fold failed.
        study: The folds, with each fit's `smallest_ess` and `divergences`.
        model: The one that was refitted.
        risks: What `predictions` gives, if there are any.
    """

    pointwise: pd.DataFrame
    study: Study
    model: Model | None = None
    risks: pd.DataFrame | None = None

    @property
    def predictions(self) -> pd.DataFrame:
        """By row and time: the probability of an event by then, from the fit that did not see the row.

        With `subject=` there is a row for each subject. Under delayed entry it is given survival to the
        earliest entry. It is NaN where a fold failed.
        """
        if self.risks is None:
            raise ValueError("There are no held-out predictions. Pass times= or predict_at= to kfold.")
        return self.risks.copy()

    def _whole(self) -> tuple[Specification, Floats, Floats]:
        risks = self.predictions
        if self.model is None or risks.isna().any(axis=None):
            raise ValueError("Some rows have no prediction, because their fold failed. See study.failures.")
        return self.model.specification, risks.columns.to_numpy(), risks.to_numpy()

    def brier_score(self) -> pd.DataFrame:
        """`aft.brier_score` of all the held-out predictions together."""
        specification, times, risks = self._whole()
        return Statuses.of(specification, None, times, "The Brier score").brier(risks)

    def auc(self) -> pd.DataFrame:
        """`aft.auc` of all the held-out predictions together."""
        specification, times, risks = self._whole()
        return Statuses.of(specification, None, times, "The AUC").auc(risks)

    def plot_calibration(
        self, groups: int | None = None, *, prob: float = 0.95, random_seed: Any = 0, ax: Axes | None = None
    ) -> Axes:
        """`aft.plot_calibration` of the held-out predictions."""
        specification, times, risks = self._whole()
        rows = specification.design.by_subject().as_recorded()
        return draw_calibration(rows, specification.origin, times, risks, groups, prob, random_seed, ax)

    @property
    def elpd(self) -> float:
        """The sum over clusters; NaN unless every fold finished."""
        return float(self.pointwise["elpd"].sum(skipna=False))

    @property
    def se(self) -> float:
        return float(np.sqrt(len(self.pointwise)) * self.pointwise["elpd"].std(skipna=False))

    @property
    def scores(self) -> pd.DataFrame:
        """For each finished fold: `concordance`, and at each time `brier` and its `reference`."""
        found = {fold: each["scores"] for fold, each in self.study.results.items() if "scores" in each}
        if not found:
            raise ValueError(
                "No fold has scores. Pass scores=True or times= to kfold, and see study.failures."
            )
        return pd.DataFrame.from_dict(found, orient="index").rename_axis("fold")

    def __repr__(self) -> str:
        return f"elpd {self.elpd:.2f}, se {self.se:.2f}, over {len(self.pointwise)} clusters; {self.study}"


def _held_out(trained: Specification, whole: Specification, rows: Integers, index: Integers) -> Specification:
    """The held-out rows, encoded with the splines, scalings and levels of the rows that were fitted."""
    data, levels = whole.design.data.iloc[rows], pd.RangeIndex(index.max() + 1)

    def encoded(fitted: LinearPredictor) -> LinearPredictor:
        new = fitted.design.for_data(data)
        groupings = tuple(replace(each, levels=levels, index=index) for each in new.groupings)
        return replace(fitted, design=replace(new, groupings=groupings))

    parts = tuple(part.changed(encoded) for part in trained.parts)
    predictors = (each for part in parts for each in part.linear_predictors)
    groupings = {each.prefix: grouping for each in predictors for grouping in each.design.groupings}
    effects = tuple(
        replace(
            term, members=tuple(replace(member, grouping=groupings[member.prefix]) for member in term.members)
        )
        for term in trained.effects
    )
    return replace(trained, design=whole.design.held_out(rows), parts=parts).with_effects(effects)


def _log_likelihood(posterior: Posterior, by: str, index: Integers, rng: np.random.Generator) -> Floats:
    """Shape (draws, clusters)."""
    if posterior.specification.effects:
        return cluster_log_likelihood(posterior, by, rng)
    totals = np.zeros((len(posterior), index.max() + 1))
    for where, chunk in posterior.chunks(index.size):
        locations = [chunk.without_effects(each) for each in chunk.specification.linear_predictors]
        np.add.at(totals[where].T, index, chunk.log_likelihood(locations).T)
    return totals


def _fold(
    model: Model,
    by: Any,
    clusters: Integers,
    folds: Integers,
    fit: Mapping[str, Any],
    fold: int,
    rng: np.random.Generator,
    scoring: Mapping[str, Any] | None = None,
    predict_at: Floats | None = None,
) -> dict[str, Any]:
    held = folds[clusters] == fold
    try:
        reading: dict[str, Any] = {"resolution": model.specification.design.rounding}
        trained = Model(data=model.specification.design.table(~held), **model.arguments | reading)
    except ValueError as error:
        raise ValueError(
            "The other folds do not support the model: a level of a factor may occur in this fold alone. "
            f"Merge rare levels, or pass folds= that spread them. ({error})"
        ) from error
    index = np.unique(clusters[held], return_inverse=True)[1]
    specification = _held_out(trained.specification, model.specification, np.flatnonzero(held), index)
    draws, divergences = lean_fit(trained, rng, {**fit, "store_effects": False})
    values = _log_likelihood(Posterior.of(specification, draws), by, index, rng)
    scores = {}
    if scoring is not None:
        scored = Posterior.of(trained.specification, draws), model.specification.design.table(held)
        scores["concordance"] = concordance_from(*scored, "marginal")["estimate"]
        if scoring["times"] is not None:
            table = brier_from(*scored, scoring["times"], "marginal")
            scores |= {f"brier[{time:g}]": value for time, value in table["estimate"].items()}
            scores |= {f"reference[{time:g}]": value for time, value in table["reference"].items()}
    risks = {}
    if (predict_at := (scoring or {}).get("times") if predict_at is None else predict_at) is not None:
        design = model.specification.design
        times, given = (
            as_times("times", predict_at, design.response.unit),
            design.origin + design.response.counted.entry.min(),
        )
        risks["risks"] = mean_risks(
            Posterior.of(trained.specification, draws), design.data[held], times, "marginal", given
        )
    return {
        **risks,
        **({"scores": scores} if scores else {}),
        "elpd": special.logsumexp(values, axis=0) - np.log(len(values)),
        "smallest_ess": summarise(identified(trained.specification, draws))["ess_bulk"].min(),
        "divergences": divergences,
    }


def _predictions(model: Model, study: Study, folds: Integers, times: Any) -> pd.DataFrame | None:
    """`folds` are the rows'."""
    design, (units, labels) = model.specification.design, units_of(model.specification, None)
    times = as_times("times", times, design.response.unit)
    table = np.full((len(labels), times.size), np.nan)
    for fold, result in study.results.items():
        if "risks" not in result:  # It was stored before there were any.
            return None
        table[pd.unique(units[folds == fold])] = result["risks"]
    return pd.DataFrame(table, pd.Index(labels, name="row"), pd.Index(times, name="time"))


def _clusters(model: Model, by: str | None) -> tuple[Integers, pd.Index]:
    groupings = [term.grouping for term in model.specification.effects]
    if others := [each.name for each in groupings if each.name != by]:
        raise ValueError(
            f"kfold integrates over by={by!r} alone, but the model has effects of {others[0]!r}. "
            "Pass the model's only grouping as by=; with several, use aft.loo."
        )
    if groupings:
        used, index = np.unique(groupings[0].index, return_inverse=True)  # External counts may add others.
        return index, groupings[0].levels[used]
    if by is None:
        units, labels = units_of(model.specification, None)
        return units, pd.Index(labels)
    data = model.specification.design.data
    require_column(by, data.columns)
    refuse_rows(data.index, data[by].isna(), f"{by!r} is missing", "Give every row a cluster.")
    return factorise(data, (by,))


def _require_scores(model: Model, times: Any) -> None:
    """Refuse now, from one draw of the prior, what every fold would refuse after its fit."""
    draw = prior_draw(model.pymc_model, np.random.default_rng(0)).expand_dims(chain=[0], draw=[0])
    posterior = Posterior.of(model.specification, draw)
    concordance_from(posterior, None, "zero")
    if times is not None:
        brier_from(posterior, None, times, "zero")


def kfold(
    model: Model,
    by: str | None = None,
    folds: int | Mapping[Any, Any] = 10,
    *,
    fit: Mapping[str, Any] | None = None,
    scores: bool = False,
    times: Any = None,
    predict_at: Any = None,
    **options: Any,
) -> CrossValidation:
    """Refit without each fold, and score its clusters as new ones: their effects are integrated out.

    Args:
        model: Its priors, defaults included, are the same in every fold.
        by: The model's grouping; for a model without effects, any column. By default such a model's
            rows, or its subjects, are held out one by one.
        folds: Their number, or each cluster's fold by its label. A number splits the same clusters
            in the same way for every model and seed, so that the results compare.
        fit: Arguments of `Model.fit`. There is one chain unless they say otherwise.
        scores: Also give each fold's `concordance`, in the result's `scores`.
        times: Also give its `brier_score` at these times, and keep each row's held-out `predictions`.
        predict_at: Keep the predictions at these times instead. It also serves data without a Brier score.
        **options: `random_seed`, `executor`, `workers` and `folder`, as for `replicate`.
    """
    clusters, levels = _clusters(model, by)
    if isinstance(folds, Mapping | pd.Series):
        labels = pd.Series(folds).reindex(levels)
        if labels.isna().any() or labels.nunique() < 2:
            raise ValueError(f"folds must put every level of {by!r} in one of at least two folds.")
    elif require_integer("folds", folds, 2) > len(levels):
        raise ValueError(f"by={by!r} has {len(levels)} clusters, so there can be no more folds than that.")
    else:
        labels = pd.Series(np.random.default_rng(0).permutation(len(levels)) % folds, levels)
    numbers = pd.factorize(labels, sort=True)[0]
    function = partial(_fold, model, by, clusters, numbers, dict(fit or {}))
    if scores or times is not None:
        _require_scores(model, times)
        function = partial(function, scoring={"times": times})
    if predict_at is not None:
        design = scored_rows(model.specification, None, "A held-out prediction")
        function = partial(function, predict_at=as_times("predict_at", predict_at, design.response.unit))
    study = replicate(function, numbers.max() + 1, **options)
    elpd = np.full(len(levels), np.nan)
    for fold, result in study.results.items():
        elpd[numbers == fold] = result["elpd"]
    predict_at = times if predict_at is None else predict_at
    risks = None if predict_at is None else _predictions(model, study, numbers[clusters], predict_at)
    return CrossValidation(
        pd.DataFrame({"fold": labels, "elpd": elpd}).rename_axis(by or "row"), study, model, risks
    )
