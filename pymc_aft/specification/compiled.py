"""A specification as the compiled Hamiltonian sampler reads it."""

from dataclasses import replace
from typing import Any

import numpy as np
import pymc as pm
from pymc.model.transform.conditioning import remove_value_transforms

from pymc_aft.distributions.products import Combination, Product, window
from pymc_aft.formula.text.parameters import EVENT
from pymc_aft.formula.times.response import ALIKE
from pymc_aft.observations import Observations
from pymc_aft.samplers.hamiltonian.combined_jumps import CombinedJumps
from pymc_aft.samplers.hamiltonian.jumps import CarriedMixture, Jumps, LoneJumps
from pymc_aft.samplers.hamiltonian.target import Clustered, PartRows, Predictor, Target
from pymc_aft.samplers.hamiltonian.tracing import NotCompiledError
from pymc_aft.samplers.regression import NotConjugateError
from pymc_aft.samplers.terms.missing import MissingRows
from pymc_aft.specification.linear_predictor import LinearPredictor
from pymc_aft.specification.part import Part
from pymc_aft.specification.specification import Specification
from pymc_aft.structures.base import Seen
from pymc_aft.support.arrays import Integers, distinct
from pymc_aft.terms.missing import OBSERVED, MissingValues


def _predictor(predictor: LinearPredictor, order: Integers) -> Predictor:
    effects = [
        Clustered(term.free_name, term.columns(predictor.prefix).start, each.index[order], each.matrix[order])
        for term, each in predictor.groups
    ]
    ones = np.ones((order.size, 1))
    effects += [
        Clustered(name, 0, each.entries[order], ones)
        for each in predictor.form.lookups
        for name in each.pieces
    ]
    addends = dict(predictor.sampled_addends())
    matrix = np.hstack([np.zeros((order.size, 0)), *(each[order] for each in addends.values())])
    return Predictor(predictor.form.offset[order], matrix, list(addends), effects)


def _rows(part: Part, order: Integers) -> PartRows:
    predictors = {each.parameter: _predictor(each, order) for each in part.linear_predictors}
    return PartRows(predictors, {name: each[order] for name, each in part.known_inputs(centred=True).items()})


def _jumps(specification: Specification, seen: Any, count: int, jumps: str) -> Jumps | None:
    """`seen` is what the structure compiled of `count` rows."""
    mixtures = {}
    for position, part in enumerate(specification.parts):
        try:
            error = part.family.mixture_moves(part.sampled_scope, jumps)
        except NotConjugateError as reason:
            raise NotCompiledError(str(reason)) from None
        if error:
            mixtures[position] = CarriedMixture(error, count, part.parameters)
    if not mixtures:
        return None
    return (
        LoneJumps(mixtures[0], seen)
        if isinstance(seen, Observations)
        else CombinedJumps(mixtures, seen, count)
    )


def _merged(seen: Seen, order: Integers) -> tuple[Seen, Integers]:
    """The rows in this order. If they say which have the same predictors, identical ones become one."""
    rows = {name: each.take(order) for name, each in seen.items()}
    if ALIKE not in rows[EVENT].extras:
        return rows, order
    first, back = distinct([column for each in rows.values() for column in each.as_columns()], in_order=True)
    weights = np.bincount(back, rows[EVENT].weights)
    return {name: replace(each.take(first), weight=weights) for name, each in rows.items()}, order[first]


def _combination(seen: Any, rows: Integers) -> Combination:
    """Of some of the rows that the structure compiled."""
    if not isinstance(seen, Observations):
        return seen(rows)
    own = seen.take(rows)
    products = [
        [Product({EVENT: window(*ends)})] for ends in ((own.lower, own.upper), (own.entry, own.limit))
    ]
    return Combination.of(
        [EVENT], products[0], products[1], np.ones(rows.size), np.zeros(rows.size), np.arange(rows.size)
    )


def _missing(specification: Specification, seen: Any, order: Integers) -> MissingRows | None:
    for position, predictor in enumerate(specification.linear_predictors):
        for term in (each for each in predictor.terms if isinstance(each, MissingValues)):
            chain, places = term.chain(), np.empty(len(specification.bounds), dtype=np.int64)
            places[order] = np.arange(order.size)
            rows, columns = places[chain.rows], np.array(predictor.design.gaps.columns)  # type: ignore[union-attr]
            centres = predictor.centre(predictor.form.addends[0])[columns]
            potentials = [term.scope.name(OBSERVED)]
            combination = _combination(seen, rows) if rows.size else None
            return MissingRows(chain, potentials, rows, position, columns, centres, combination)
    return None


def compiled_target(specification: Specification, model: pm.Model, jumps: str = "independent") -> Target:
    """`model` is the one that the specification built. Raises `NotCompiledError` if there is no target."""
    order = specification.sweep_order
    specification = specification.with_outside()
    rows, order = _merged(
        specification.seen, np.append(order, np.arange(order.size, len(specification.bounds)))
    )
    seen = specification.structure.compiled(rows)
    moves = _jumps(specification, seen, order.size, jumps)
    point = remove_value_transforms(model).initial_point(0)
    return Target(
        model,
        point,
        [_rows(part, order) for part in specification.parts],
        seen,
        moves,
        _missing(specification, seen, order),
    )
