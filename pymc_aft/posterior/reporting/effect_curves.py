"""How a linear predictor changes with one column of the data, through all the terms that read it."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from pymc_aft.formula import Design, weighted
from pymc_aft.formula.times.weights import checked_weights
from pymc_aft.posterior.draws import HasSpecification, Posterior, frames_of, posterior_of
from pymc_aft.posterior.summary import summarise, with_ratios
from pymc_aft.specification import Specification
from pymc_aft.specification.linear_predictor import LinearPredictor
from pymc_aft.support.arguments import require_choice
from pymc_aft.support.arrays import Floats
from pymc_aft.support.compat import InferenceData
from pymc_aft.support.messages import suggest, warn_user

_POINTS = 50  # of a default curve
_FEW = 10  # A number with no more values is shown at each.
_MOST_VALUES = 2000


def chosen_predictor(specification: Specification, part: str, parameter: str | None) -> LinearPredictor:
    own = specification.part(part)
    if parameter is not None:
        require_choice("parameter", parameter, own.parameters[1:])
    return own.linear_predictors[own.parameters.index(parameter) if parameter else 0]


def known_values(design: Design, variable: str, among: Any = True) -> tuple[pd.Series, Floats]:
    """Those of the fitted rows that count and have one, with their weights."""
    kept = design.data[variable].notna().to_numpy() & (design.spells.shares > 0) & among
    return design.data[variable][kept], design.spells.shares[kept]


def _columns(predictor: LinearPredictor, frame: pd.DataFrame) -> Floats:
    form = predictor.for_data(frame).form
    return np.column_stack([*(each.matrix for each in form.addends), form.offset])


def changes(
    posterior: Posterior,
    predictor: LinearPredictor,
    frame: pd.DataFrame,
    weights: Floats,
    variable: str,
    values: Sequence[Any],
) -> Floats:
    """From the first value to each of the others, averaged over the rows: shape (draws, values - 1)."""
    cells = pd.Series(list(values))
    trials = [
        _columns(predictor, frame.assign(**{variable: cells[at]}))
        for at in {0, len(cells) // 2, len(cells) - 1}
    ]
    if all(
        np.allclose(each - trials[0], each[0] - trials[0][0]) for each in trials
    ):  # It has no interaction.
        means = _columns(predictor, frame.iloc[[0] * len(cells)].assign(**{variable: cells.array}))
    else:
        means = (
            np.array([weights @ _columns(predictor, frame.assign(**{variable: each})) for each in values])
            / weights.sum()
        )
    draws = [posterior.values[each.name] for each in predictor.form.addends]
    return np.column_stack([*draws, np.ones(len(posterior))]) @ (means[1:] - means[0]).T


def _require_curve(predictor: LinearPredictor, variable: str) -> None:
    design = predictor.design
    if any(getattr(term, "column", None) == variable for term in predictor.terms):
        raise ValueError(
            f"{variable!r} holds the regions of a map. See their effects with aft.cluster_effects."
        )
    if variable not in design.columns:
        raise ValueError(f"{variable!r} is no covariate of this formula.{suggest(variable, design.columns)}")
    if variable in design.varying_columns:
        warn_user(
            f"The effect of {variable!r} changes with time, and this curve is only its constant part. See "
            "aft.plot_hazard_ratio for the rest."
        )


def _defaults(design: Design, variable: str) -> tuple[Any, Any]:
    """The values and the reference."""
    known, weights = known_values(design, variable)
    if known.dtype.kind not in "if" or known.nunique() <= 2:
        levels = list(known.sort_values().unique())
        return levels, levels[0]
    values = np.unique(known) if known.nunique() <= _FEW else np.linspace(known.min(), known.max(), _POINTS)
    return values, weighted.nearest_quantiles(known.to_numpy(), np.array([0.5]), weights)[0]


def curve_draws(
    posterior: Posterior, predictor: LinearPredictor, variable: str, values: Any, reference: Any, data: Any
) -> tuple[list[Any], Any, Floats]:
    """The values, the reference, and the changes (draws, values). The arguments are `effect_curve`'s."""
    design = posterior.specification.design
    _require_curve(predictor, variable)
    usual, middle = _defaults(design, variable)
    values, reference = usual if values is None else values, middle if reference is None else reference
    if (
        isinstance(values, str)
        or np.ndim(values) != 1
        or not 0 < len(values) <= _MOST_VALUES
        or np.ndim(reference)
    ):
        raise ValueError(
            f"values is a list of 1 to {_MOST_VALUES:,} values of {variable!r}, and reference is one."
        )
    counts = design.spells.shares > 0
    frame, weights = design.data[counts], design.spells.shares[counts]
    if data is not None:
        frame = design.as_rows(data)
        name = design.weights
        weights = checked_weights(frame, name) if name and name in frame else np.ones(len(frame))
    return (
        list(values),
        reference,
        changes(posterior, predictor, frame, weights, variable, [reference, *values]),
    )


def effect_curve(
    model: HasSpecification,
    idata: InferenceData,
    variable: str,
    values: Sequence[Any] | None = None,
    reference: Any = None,
    *,
    data: Any = None,
    parameter: str | None = None,
    part: str = "event",
    prob: float = 0.95,
    interval: str = "eti",
) -> pd.DataFrame:
    """The linear predictor's change from a reference value of a covariate, through every term that reads it.

    Args:
        model: A model.
        idata: Its fit.
        variable: A column of the data.
        values: By default 50 across its range, or each value of a factor or of a number that has few.
        reference: By default its median, or its first level.
        data: Where it has an interaction or a `by=`, the change is averaged over these rows; by default
            over the model's own. For one level's curve, pass rows of that level.
        parameter: Such as `"cure"`, for that formula.
        part: As for `Model.predict`.
        prob: The pointwise intervals' mass.
        interval: As for `Model.summary`.

    Returns:
        A row for each value, with the columns of `Model.summary`. `.attrs["reference"]` is the reference.
    """
    dataset, predictor = posterior_of(idata), chosen_predictor(model.specification, part, parameter)
    posterior = Posterior.of(model.specification, dataset)
    values, reference, found = curve_draws(posterior, predictor, variable, values, reference, data)
    draws = dict(enumerate(found.T.reshape(len(values), dataset.sizes["chain"], -1)))
    table = with_ratios(summarise(draws, prob, interval, frames_of(dataset)), predictor.link.ratio)
    table = table.set_axis(pd.Index(values, name=variable))
    table.attrs["reference"] = reference
    return table


def between_quartiles(posterior: Posterior, predictor: LinearPredictor) -> dict[str, tuple[str, Floats]]:
    """By each curve's name: the quartiles of its column in words, and the draws of its rise between them."""
    design, found = posterior.specification.design, {}
    for name, (column, where) in predictor.curves.items():
        among = np.all(
            [design.spells.shares > 0, *(design.data[key] == each for key, each in where.items())], axis=0
        )
        known, weights = known_values(design, column, among)
        ends = weighted.nearest_quantiles(known.to_numpy(), np.array([0.25, 0.75]), weights)
        ends = ends if np.ptp(ends) else np.array([known.min(), known.max()])
        rise = changes(
            posterior, predictor, design.data[among], design.spells.shares[among], column, ends.tolist()
        )
        found[name] = f"{ends[1]:.4g} against {ends[0]:.4g}", rise[:, 0]
    return found
