"""What the compiled Hamiltonian sampler knows of a model, read from its graph once for all chains.

The position holds the global parameters' coordinates and then the standardised effects. The tape turns the
former into the first quantities: the log prior, the coefficients, the law's parameters and the effects'
precisions. The effects themselves follow those.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pymc as pm

from pymc_aft.distributions.censored import symbolic_law
from pymc_aft.distributions.law import CURE, LOCATION, Inputs, RowKernel
from pymc_aft.distributions.parameters.log_gamma import LogGammaRV
from pymc_aft.distributions.parameters.slots import parameters_of
from pymc_aft.kernels.hamiltonian.predictors import Columns
from pymc_aft.observations import Observations
from pymc_aft.samplers.hamiltonian.effects import EffectsBlock, prior_of_effects
from pymc_aft.samplers.hamiltonian.frailties import log_heights
from pymc_aft.samplers.hamiltonian.jumps import Jumps
from pymc_aft.samplers.hamiltonian.parameters import Coordinates, Recording
from pymc_aft.samplers.hamiltonian.pooling import Pool
from pymc_aft.samplers.hamiltonian.rows import SpannedRows
from pymc_aft.samplers.hamiltonian.spreads import SdCoordinate
from pymc_aft.samplers.hamiltonian.tape import Scalar
from pymc_aft.samplers.hamiltonian.tracing import NotCompiledError
from pymc_aft.support.arrays import Floats, Integers


class Predictor(NamedTuple):
    """offset + design @ coefficients + effects. The names are those of the model's variables."""

    offset: Floats
    design: Floats  # (rows, coefficients)
    coefficients: Sequence[str]  # end to end
    effects: Mapping[str, tuple[Integers, Floats]]  # each row's cluster, and its covariates (rows, q)


def _row_kernel(model: pm.Model) -> RowKernel:
    observed, *others = model.observed_RVs
    if others:
        raise NotCompiledError("the model observes more than its times")
    template = observed.owner.op.law
    law = symbolic_law(template, parameters_of(observed)[2:][: len(template.core_dimensions)])
    kernel = law.row_kernel() if "row_kernel" in vars(type(law)) else None
    if kernel is None:
        raise NotCompiledError(f"{type(law).__name__} has no row kernel")
    return kernel


def _columns(predictor: Predictor, first: int, terms: Mapping[str, EffectsBlock]) -> Columns:
    places = []
    covariates = []
    shape = (-1, predictor.offset.size)
    for name, (cluster, matrix) in predictor.effects.items():
        q, clusters = terms[name].shape
        places += [terms[name].effects.start + clusters * i + cluster for i in range(q)]
        covariates += list(matrix.T)
    effects = (
        np.array(places, dtype=np.uint32).reshape(shape),
        np.array(covariates, dtype=float).reshape(shape),
    )
    return Columns(predictor.offset, predictor.design.T, first, *effects)


class Target:
    """Raises `NotCompiledError` if the model's priors or its law have no compiled form.

    Args:
        model: Its one observed variable is a `CensoredTime`.
        point: Natural values of its free variables, of which only the shapes are read.
        predictors: What enters the law's row kernel, by parameter. The location's is the first.
        seen: The observations, in the order of the predictors' rows.
        known: The rows' other inputs to the law.
        jumps: The moves of a mixture, if the law is one whose components the position is not to hold.
    """

    def __init__(
        self,
        model: pm.Model,
        point: Mapping[str, Any],
        predictors: Mapping[str, Predictor],
        seen: Observations,
        known: Inputs,
        jumps: Jumps | None = None,
    ) -> None:
        kernel = _row_kernel(model)
        self.jumps = jumps
        effects = sorted({name for each in predictors.values() for name in each.effects})
        effects.sort(key=lambda name: len(point[name]))  # from the coarsest grouping to the finest
        apart = [*effects, *(jumps.names if jumps else ())]
        variables = [each for each in model.free_RVs if each.name not in apart]
        self.names = [*(each.name for each in variables), *apart]
        self.coordinates = Coordinates(model, variables, point)
        recording = Recording(model, self.coordinates, [model[name] for name in effects], extra=bool(jumps))
        self.dense = recording.inputs.size  # how many of the position's entries are global
        if not self.dense:
            raise NotCompiledError("every global parameter is fixed")

        tracer = recording.tracer
        coefficients = [
            [entry for name in each.coefficients for entry in np.ravel(tracer(model[name]))]
            for each in predictors.values()
        ]
        if jumps:  # The mixture's level is one more coefficient.
            design = np.column_stack([predictors[LOCATION].design, np.ones(seen.lower.size)])
            predictors = {**predictors, LOCATION: predictors[LOCATION]._replace(design=design)}
            coefficients[0].append(recording.unconstrained[-1])
        parameters = jumps.record(model, recording) if jumps else tracer(kernel.parameters)
        outputs = [
            None,
            *(each for own in coefficients for each in own),
            *parameters,
        ]  # The prior is added last.
        *firsts, end = np.cumsum([1, *map(len, coefficients)]).tolist()
        law = slice(end, len(outputs))
        self.moving = end + np.flatnonzero([isinstance(each, Scalar) and not jumps for each in parameters])
        self.sources = np.append(np.arange(1, end), self.moving)  # the quantities that effects lean on

        self.terms = self._add_terms([model[name] for name in effects], point, recording, outputs)
        named = {term.name: term for term in self.terms}
        columns = {
            parameter: _columns(each, first, named)
            for (parameter, each), first in zip(predictors.items(), firsts, strict=True)
        }
        self.rows = SpannedRows(columns, kernel, law, seen, known)
        self.integrated = (
            None if CURE in predictors else self._integrate_frailties(predictors[LOCATION], seen)
        )
        if self.integrated:
            recording.log_prior -= log_heights(outputs[-1], self.integrated[1])

        tape = recording.tape
        self.unconstrained = tape.slots(recording.unconstrained)
        self.natural = {each.name: tape.slots(tracer(each)) for each in variables}
        self.changes: list[SdCoordinate | Pool] = [*recording.spreads, *recording.pools]
        self.program = tape.program(recording.inputs, [recording.log_prior, *outputs[1:]])

    def _integrate_frailties(
        self, predictor: Predictor, seen: Observations
    ) -> tuple[EffectsBlock, Floats] | None:
        """Take a lone gamma frailty out of the position, if it can go. Returns it and its events."""
        exact = seen.lower == seen.upper
        is_simple = np.all(exact | np.isinf(seen.upper)) and not seen.is_limited
        if [term.is_gamma for term in self.terms] != [True] or not is_simple:
            return None
        term = self.terms.pop()
        self.size = self.dense
        events = np.bincount(predictor.effects[term.name][0], exact * seen.weight)
        return term, np.asarray(events, float)

    def _add_terms(
        self, variables: list[Any], point: Mapping[str, Any], recording: Recording, outputs: list[Any]
    ) -> list[EffectsBlock]:
        """Add the effects' precisions to the outputs, and their density at zero to the prior."""
        shapes = [(np.shape(point[each.name])[1], len(point[each.name])) for each in variables]
        first = len(outputs) + sum(q * q for q, _ in shapes)
        taken = 0
        terms = []
        for variable, (q, clusters) in zip(variables, shapes, strict=True):
            precision, at_zero = prior_of_effects(variable, recording.tracer)
            recording.log_prior += clusters * at_zero
            outputs += list(precision.flat)
            places = [slice(start + taken, start + taken + q * clusters) for start in (first, self.dense)]
            own = slice(len(outputs) - q * q, len(outputs))
            is_gamma = isinstance(variable.owner.op, LogGammaRV)
            terms.append(EffectsBlock(variable.name, (q, clusters), is_gamma, own, *places))
            taken += q * clusters
        self.size = self.dense + taken
        self.quantities = first + taken
        return terms
