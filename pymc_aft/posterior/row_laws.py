"""The laws of rows, and of paths of rows, with their effects fitted, zero or integrated out."""

from collections.abc import Collection
from functools import cache
from typing import Any

import numpy as np
from scipy import special, stats

from pymc_aft.distributions.predictive.paths import Paths
from pymc_aft.distributions.predictive.row_laws import RowLaws
from pymc_aft.posterior.draws import Posterior
from pymc_aft.specification.part import Part
from pymc_aft.support.arrays import Floats, Integers

EFFECTS = ("marginal", "fitted", "zero")
_QUASI_RANDOM = 2048  # nodes for three or more effects, which leave an error near 1e-3


def laws_of_rows(
    posterior: Posterior, part: Part, effects: str, rows: Any = slice(None), apart: Collection[str] = ()
) -> RowLaws:
    """Shape (draws, rows). The formulas with the prefixes `apart` have no effects integrated out."""
    if effects == "fitted":
        return posterior.fitted_laws(part, rows)
    laws = posterior.row_laws(
        part, [posterior.without_effects(each, rows) for each in part.linear_predictors], rows
    )
    for predictor in part.linear_predictors if effects == "marginal" else ():
        for term, grouping in predictor.groups if predictor.prefix not in apart else ():
            member = term.member_of(predictor.prefix)
            laws = term.integrated_out(laws, posterior.values, member, grouping.matrix[rows])
    return laws


def with_new_groups(posterior: Posterior, part: Part, keep: bool, rng: np.random.Generator) -> Posterior:
    """The posterior with effects drawn for unseen groups, or for all groups unless `keep`."""
    values = {}
    drawn: dict[str, Floats] = {}  # Predictors that share a distribution of effects share its draw.
    for predictor in part.linear_predictors:
        for term, grouping in predictor.groups:
            name = predictor.effects_name(grouping)
            known = [posterior.values[name]] if keep else []
            if count := len(grouping.levels) - keep * len(term.grouping.levels):
                if term.free_name not in drawn:
                    drawn[term.free_name] = term.random(posterior.values, count, rng)
                new = drawn[term.free_name][..., term.columns(predictor.prefix)]
                values[name] = np.concatenate([*known, new], axis=1)
    return posterior.with_values(values)


@cache
def _nodes(size: int) -> tuple[Floats, Floats]:
    """Points (nodes, size) for standardised effects, and the log of the volume that each stands for."""
    if size > 2:
        points = special.ndtri(stats.qmc.Sobol(size, seed=0).random(_QUASI_RANDOM))
        return points, 0.5 * (points**2).sum(axis=1)
    axis = np.linspace(-12.0, 12.0, 97) if size == 1 else np.linspace(-6.5, 6.5, 27)
    points = np.stack(np.meshgrid(*[axis] * size), axis=-1).reshape(-1, size)
    points = points[np.linalg.norm(points, axis=1) <= axis[-1]]
    return points, np.zeros(len(points))


def _effect_count(part: Part) -> int:
    return sum(term.size for each in part.linear_predictors for term in each.effects)


def node_count(part: Part, effects: str) -> int:
    size = _effect_count(part) * (effects == "marginal")
    return len(_nodes(size)[0]) if size else 1


def laws_of_paths(posterior: Posterior, part: Part, effects: str, rows: Integers, starts: Floats) -> Paths:
    """`rows` and their log `starts` have shape (subjects, stretches)."""
    laws = laws_of_rows(posterior, part, "fitted" if effects == "fitted" else "zero", rows.ravel())
    if laws.variances:
        raise ValueError(
            "A value in mi() is not integrated out of a subject's path of several rows. Fill it in."
        )
    inputs = {name: values.reshape(-1, *rows.shape, 1) for name, values in laws.inputs.items()}
    log_weights = np.zeros((len(posterior), 1))
    if node_count(part, effects) > 1:
        points, log_weights = _nodes(_effect_count(part))
        for predictor in part.linear_predictors:
            for term, grouping in predictor.groups:
                own, points = points[:, : term.size], points[:, term.size :]
                values = own @ np.linalg.cholesky(term.covariance(posterior.values)).transpose(0, 2, 1)
                log_weights = log_weights + term.log_density(posterior.values, values)
                shifts = np.einsum("dnq,skq->dskn", values, grouping.matrix[rows])
                inputs[predictor.parameter] = inputs[predictor.parameter] + shifts
    log_weights = special.log_softmax(log_weights, axis=1)[:, None, None]
    return Paths.of(RowLaws.of(laws.law, laws.draw, inputs), starts[..., None], log_weights)
