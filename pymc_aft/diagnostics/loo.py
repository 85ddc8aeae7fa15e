"""Leaving out a row or a cluster without refitting, and comparing models that way."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_aft.diagnostics.across_fits import Answer, answers_of
from pymc_aft.diagnostics.integrated import integrated_log_likelihood
from pymc_aft.diagnostics.pareto import psis_loo, with_units
from pymc_aft.formula import Grouping
from pymc_aft.formula.times.visits import FOUND
from pymc_aft.posterior.draws import HasSpecification, Posterior, posterior_of, require_one_frame
from pymc_aft.posterior.summary import identified
from pymc_aft.specification import OBSERVED, Specification, row_labels
from pymc_aft.structures.competing import CAUSE
from pymc_aft.support.arrays import Floats, Integers, distinct
from pymc_aft.support.compat import InferenceData, comparison, diagnostics
from pymc_aft.support.messages import describe_rows, suggest

_BLOCK = 1e7  # Pointwise values held at a time.


def units_of(specification: Specification, by: str | None) -> tuple[Integers, np.ndarray]:
    """What is left out at a time: each row's unit, and the units' labels."""
    groupings, data = (
        {term.grouping.name: term.grouping for term in specification.effects},
        specification.design.data,
    )
    if by is None and (subjects := specification.design.subjects):
        return subjects.index, row_labels(subjects.levels, subjects.levels.to_numpy())
    if by is None:
        return np.arange(len(data)), specification.row_labels
    if by in groupings:
        return groupings[by].index, np.asarray(groupings[by].levels.tolist())
    if by not in data.columns:
        raise ValueError(
            f"by={by!r} is neither a grouping nor a "
            f"column.{suggest(str(by), [*groupings, *map(str, data.columns)])}"
        )
    index, levels = pd.factorize(data[by], sort=True)
    if (index < 0).any():
        raise ValueError(
            f"{by!r} is missing in {describe_rows(data.index, index < 0)}. Fill it in or drop those rows."
        )
    return index, np.asarray(levels.tolist())


def _lies_within(inner: Integers, outer: Integers) -> bool:
    """Whether each set of the first numbering of the rows is within one set of the second."""
    return np.unique(inner * (outer.max() + 1) + outer).size == np.unique(inner).size


def _grouping_to_integrate(specification: Specification, by: str | None, unit: Integers) -> Grouping | None:
    """`by` itself, or else the finest grouping whose clusters lie within the units or hold them whole."""
    groupings = sorted(
        (term.grouping for term in specification.integrable_effects),
        key=lambda each: (each.name != by, -len(each.levels)),
    )
    for grouping in groupings:
        if _lies_within(grouping.index, unit) or _lies_within(unit, grouping.index):
            return grouping
    return None


def _blocks(
    posterior: Posterior, grouping: Grouping | None, unit: Integers, rng: np.random.Generator
) -> Iterator[tuple[Integers, Floats]]:
    """Units, and their log-likelihoods (draws, units), a block at a time."""
    cluster = np.arange(unit.size) if grouping is None else grouping.index
    holds_clusters = _lies_within(cluster, unit)
    whole, piece = (unit, cluster) if holds_clusters else (cluster, unit)
    order = np.argsort(whole, kind="stable")
    edges = np.unique(np.searchsorted(whole[order], whole[order][:: max(1, int(_BLOCK // len(posterior)))]))
    for rows in np.split(order, edges[1:]):
        rows = rows[np.lexsort((unit[rows], cluster[rows]))]
        firsts = np.flatnonzero(np.diff(piece[rows], prepend=-1))
        if grouping is None:
            chunks = (chunk for _, chunk in posterior.chunks(rows.size))
            values = np.concatenate([each.conditional_log_likelihood(rows) for each in chunks])
        else:
            values = integrated_log_likelihood(
                posterior, grouping.name, rows, not holds_clusters, rng, firsts
            )
        owners = unit[rows[firsts]]
        ranked = np.argsort(owners, kind="stable")
        units, first = np.unique(owners[ranked], return_index=True)
        if units.size == owners.size:
            yield owners, values
            continue
        yield units, np.add.reduceat(values[:, ranked], first, axis=1)


def loo(model: HasSpecification, idata: InferenceData, by: str | None = None, *, random_seed: Any = 0) -> Any:
    """Pareto-smoothed leave-one-out cross-validation, with the cluster's effects integrated out.

    It works through the rows in blocks, and needs neither a stored pointwise likelihood nor, with
    a single grouping, stored effects. With several groupings it integrates out one, `by` or else the
    finest, and the importance weights do the rest. A row with a weight is left out whole. A unit
    whose weights are all zero has a value of zero, and does not count in the standard error.

    Args:
        model: The model.
        idata: Its fit.
        by: Leave out whole groups of this grouping or column. By default single rows, or the
            model's subjects.
        random_seed: For the integration over effects.

    Returns:
        ArviZ's own pointwise result, which `az.compare` takes.
    """
    result, labels = _of_counted_units(model, idata, by, random_seed), units_of(model.specification, by)[1]
    return with_units(result, labels)


def _of_counted_units(
    model: HasSpecification, idata: InferenceData, by: str | None, random_seed: Any = 0
) -> Any:
    specification = model.specification
    several = len({term.grouping.name for term in specification.effects}) > 1
    unit, labels = units_of(specification, by)
    for term in specification.spatial_terms if by else ():
        if _lies_within(term.form(term.context.design).lookups[0].entries, unit):
            raise ValueError(
                f"by={by!r} leaves out whole regions of {term.label}, whose effects depend on each other, so "
                "importance sampling cannot be trusted. Refit without them: aft.studies.kfold(model, "
                f"{by!r})."
            )
    dimension = "row" if by is None else f"{by}_level"
    grouping = _grouping_to_integrate(specification, by, unit)
    dataset = posterior_of(idata, effects=several or bool(specification.effects and grouping is None))
    require_one_frame(dataset, "Leaving out")
    posterior = Posterior.of(specification, dataset)
    sizes = [
        diagnostics(draws)[0] for draws in identified(specification, dataset).values() if np.ptp(draws) > 0
    ]
    efficiency = float(np.nan_to_num(np.mean(sizes or [np.nan]) / len(posterior), nan=1.0))
    blocks = _blocks(posterior, grouping, unit, np.random.default_rng(random_seed))
    counts = np.bincount(unit, specification.design.response.weights, len(labels)) > 0
    labelled = (
        posterior.labelled(
            values.compress(counts[units], 1), {dimension: labels[units[counts[units]]]}, OBSERVED
        )
        for units, values in blocks
        if counts[units].any()
    )
    return psis_loo(labelled, efficiency, xr.DataArray(labels[counts], dims=dimension))


def _on_calendar(specification: Specification) -> Floats:
    """The bounds and the truncation, free of the origin and the resolution, and then the weights."""
    recorded = [each.as_recorded() for each in specification.observations]
    ends = [
        *(end for each in recorded for end in (each.lower, each.upper)),
        recorded[-1].entry,
        recorded[-1].limit,
    ]
    bounds = np.column_stack(np.broadcast_arrays(*ends))
    bounds = np.where(bounds > 0, bounds + specification.origin, -np.inf)
    return np.column_stack([bounds, recorded[-1].weights])


def _other_marks(one: Specification, other: Specification) -> str:
    """How else their likelihoods are of different observations; empty if they are not."""
    ours, theirs = (each.design.response.extras for each in (one, other))
    if (ours.keys() ^ theirs.keys()) & {CAUSE, FOUND}:
        return "only one has the causes of the events, or the results of all visits"
    for name in ours.keys() & {CAUSE, FOUND}:  # The causes may be in another order.
        first, second = (distinct([each[name].ravel()], in_order=True)[1] for each in (ours, theirs))
        if not np.array_equal(first, second):
            return "the causes or the results differ"
    return ""


def require_same_rows(models: Mapping[str, HasSpecification] | Sequence[HasSpecification]) -> None:
    """Predictive densities compare only if they are of the same observations in the same order."""
    named = (
        models
        if isinstance(models, Mapping)
        else {f"model {number}": each for number, each in enumerate(models, 1)}
    )
    (first, reference), *others = ((name, model.specification) for name, model in named.items())
    for name, other in others:
        ours, theirs = _on_calendar(reference), _on_calendar(other)
        if ours.shape != theirs.shape:
            cause = (
                f"{len(ours)} and {len(theirs)} rows"
                if len(ours) != len(theirs)
                else "only one has an onset or a death"
            )
        elif (differ := ~np.isclose(ours, theirs, rtol=1e-10, atol=0).all(axis=1)).any():
            also = " or weights" * bool((ours[:, -1] != theirs[:, -1]).any())
            cause = f"the times{also} differ in {describe_rows(reference.design.data.index, differ)}"
        else:
            if not (cause := _other_marks(reference, other)):
                continue
        raise ValueError(
            f"{first!r} and {name!r} were fitted to different rows ({cause}). Fit both to the same rows, "
            "in the same order."
        )


def compare(
    fits: Mapping[str, tuple[HasSpecification, InferenceData]],
    by: str | None = None,
    *,
    answer: Answer | Mapping[str, Answer] | None = None,
    prob: float = 0.95,
    **kwargs: Any,
) -> pd.DataFrame:
    """`az.compare` on each `aft.loo`, for `{"name": (model, idata), ...}` fitted to the same rows.

    Args:
        fits: The models and their fits, by name.
        by: As for `loo`.
        answer: A function of a model and its fit, or a dict of them by name. Each returns draws, as
            `Model.predict` does, or a table, as `marginal_contrast` does. Its posterior mean and interval
            stand beside each fit's LOO, as `answer`, `answer_lower` and `answer_upper`, or under its own
            name. Each of several quantities adds its label to the name.
        prob: The mass of the intervals that are taken from draws.
        **kwargs: Passed to `az.compare`.
    """
    if len(fits) < 2 or not all(isinstance(each, tuple | list) and len(each) == 2 for each in fits.values()):
        raise ValueError("compare takes two or more fits, as {'name': (model, idata), ...}.")
    models = {name: model for name, (model, _) in fits.items()}
    require_same_rows(models)
    first, *others = (units_of(model.specification, by)[0] for model in models.values())
    if not all(np.array_equal(first, other) for other in others):
        raise ValueError(
            f"The models group their rows differently by {by!r}. Fit them to the same rows, "
            "in the same order."
        )
    beside = None if answer is None else answers_of(fits, answer, prob)
    table = comparison(
        {name: _of_counted_units(model, idata, by) for name, (model, idata) in fits.items()}, **kwargs
    )
    if beside is not None and (taken := beside.columns.intersection(table.columns).tolist()):
        raise ValueError(f"The table has a column {taken[0]!r} of its own. Give the answer another name.")
    return table if beside is None else table.join(beside)
