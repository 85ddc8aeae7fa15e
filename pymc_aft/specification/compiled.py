"""A specification as the compiled Hamiltonian sampler reads it."""

import numpy as np
import pymc as pm
from pymc.model.transform.conditioning import remove_value_transforms

from pymc_aft.samplers.hamiltonian.jumps import Jumps
from pymc_aft.samplers.hamiltonian.target import Clustered, PartRows, Predictor, Target
from pymc_aft.samplers.hamiltonian.tracing import NotCompiledError
from pymc_aft.samplers.regression import NotConjugateError
from pymc_aft.specification.linear_predictor import LinearPredictor
from pymc_aft.specification.part import Part
from pymc_aft.specification.specification import Specification
from pymc_aft.support.arrays import Integers


def _predictor(predictor: LinearPredictor, order: Integers) -> Predictor:
    effects = [
        Clustered(term.free_name, term.columns(predictor.prefix).start, each.index[order], each.matrix[order])
        for term, each in predictor.groups
    ]
    addends = dict(predictor.sampled_addends())
    matrix = np.hstack([np.zeros((order.size, 0)), *(each[order] for each in addends.values())])
    return Predictor(predictor.form.offset[order], matrix, list(addends), effects)


def _rows(part: Part, order: Integers) -> PartRows:
    predictors = {each.parameter: _predictor(each, order) for each in part.linear_predictors}
    return PartRows(predictors, {name: each[order] for name, each in part.known_inputs(centred=True).items()})


def _jumps(specification: Specification, jumps: str) -> Jumps | None:
    for part in specification.parts:
        try:
            mixture = part.family.mixture_moves(part.sampled_scope, jumps)
        except NotConjugateError as reason:
            raise NotCompiledError(str(reason)) from None
        if mixture and part is not specification.sole_part:
            raise NotCompiledError(f"a mixture has no moves for {specification.structure.description}")
        if mixture:
            return Jumps(mixture, part.response.take(specification.sweep_order), part.parameters)
    return None


def compiled_target(specification: Specification, model: pm.Model, jumps: str = "independent") -> Target:
    """`model` is the one that the specification built. Raises `NotCompiledError` if there is no target."""
    order = specification.sweep_order
    seen = specification.structure.compiled(
        {name: each.take(order) for name, each in specification.seen.items()}
    )
    moves = _jumps(specification, jumps)
    point = remove_value_transforms(model).initial_point(0)
    return Target(model, point, [_rows(part, order) for part in specification.parts], seen, moves)
