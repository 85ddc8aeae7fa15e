"""What the compiled Hamiltonian sampler knows of a model, read from its graph once for all chains.

The position holds the global parameters' coordinates and then the standardised effects. The tape turns the
former into the first quantities: the log prior, the coefficients, the laws' parameters and the effects'
precisions. The effects themselves follow those.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from itertools import pairwise, starmap
from typing import Any, NamedTuple

import numpy as np
import pymc as pm

from pymc_aft.distributions.law import CURE, Inputs, RowKernel
from pymc_aft.distributions.parameters.slots import parameters_of
from pymc_aft.distributions.products import Background, Combination
from pymc_aft.kernels.hamiltonian.predictors import Columns
from pymc_aft.observations import Observations
from pymc_aft.samplers.hamiltonian.effects import EffectsBlock, EffectsPrior, prior_of_effects
from pymc_aft.samplers.hamiltonian.frailties import log_heights
from pymc_aft.samplers.hamiltonian.jumps import Jumps
from pymc_aft.samplers.hamiltonian.parameters import Coordinates, Recording
from pymc_aft.samplers.hamiltonian.pooling import Pool
from pymc_aft.samplers.hamiltonian.rows import SpannedRows
from pymc_aft.samplers.hamiltonian.spreads import SdCoordinate
from pymc_aft.samplers.hamiltonian.tape import Scalar
from pymc_aft.samplers.hamiltonian.tracing import NotCompiledError
from pymc_aft.samplers.hamiltonian.windows import CombinedWindows, FusedWindows, PartLaw
from pymc_aft.samplers.terms.missing import MissingRows
from pymc_aft.support.arrays import Floats, Integers


class Clustered(NamedTuple):
    """Some of the columns of a model's variable of effects, and how the rows meet them."""

    name: str
    first: int  # the first of those columns
    cluster: Integers  # each row's
    covariates: Floats  # (rows, columns)


class Predictor(NamedTuple):
    """offset + design @ coefficients + effects. The names are those of the model's variables."""

    offset: Floats
    design: Floats  # (rows, coefficients)
    coefficients: Sequence[str]  # end to end
    effects: Sequence[Clustered]


class PartRows(NamedTuple):
    """What the rows bring to one part's law."""

    predictors: Mapping[str, Predictor]  # by parameter, the location's first
    known: Inputs


def _row_kernels(model: pm.Model) -> list[RowKernel]:
    observed, *others = model.observed_RVs
    if others:
        raise NotCompiledError("the model observes more than its times")
    kernels = []
    for law in observed.owner.op.laws(parameters_of(observed)):
        kernel = law.row_kernel() if "row_kernel" in vars(type(law)) else None
        if kernel is None:
            raise NotCompiledError(f"{type(law).__name__} has no row kernel")
        kernels.append(kernel)
    return kernels


def _columns(predictor: Predictor, first: int, terms: Mapping[str, EffectsBlock]) -> Columns:
    places = []
    covariates = []
    shape = (-1, predictor.offset.size)
    for name, column, cluster, matrix in predictor.effects:
        start, clusters = terms[name].effects.start, terms[name].shape[1]
        places += [start + clusters * (column + i) + cluster for i in range(matrix.shape[1])]
        covariates += list(matrix.T)
    effects = (
        np.array(places, dtype=np.uint32).reshape(shape),
        np.array(covariates, dtype=float).reshape(shape),
    )
    return Columns(predictor.offset, predictor.design.T, first, *effects)


class Target:
    """Raises `NotCompiledError` if the model's priors or its laws have no compiled form.

    Args:
        model: Its one observed variable holds the parts' laws.
        point: Natural values of its free variables, of which only the shapes are read.
        parts: In the order of those laws.
        seen: In the order of the predictors' rows: one part's own observations, or what gives the
            `Combination` of a slice of the rows.
        jumps: The moves of the parts' mixtures, whose components the position is then not to hold.
        missing: Covariates that are imputed between trajectories, and likewise stay out of the position.
    """

    def __init__(
        self,
        model: pm.Model,
        point: Mapping[str, Any],
        parts: Sequence[PartRows],
        seen: Observations | Callable[[slice], Combination],
        jumps: Jumps | None = None,
        missing: MissingRows | None = None,
    ) -> None:
        kernels = _row_kernels(model)
        self.jumps, self.missing = jumps, missing
        mixtures = jumps.mixtures if jumps else {}
        predictors = [each for part in parts for each in part.predictors.values()]
        firsts = np.cumsum([0, *(len(part.predictors) for part in parts)]).tolist()
        effects = sorted({block.name for each in predictors for block in each.effects})
        effects.sort(key=lambda name: len(point[name]))  # from the coarsest grouping to the finest
        apart = [*effects, *(jumps.names if jumps else ()), *(missing.chain.names if missing else ())]
        variables = [each for each in model.free_RVs if each.name not in apart]
        self.names = [*(each.name for each in variables), *apart]
        self.coordinates = Coordinates(model, variables, point)
        recording = Recording(
            model,
            self.coordinates,
            [model[name] for name in effects],
            len(mixtures),
            missing.potentials if missing else (),
        )
        self.dense = recording.inputs.size  # how many of the position's entries are global
        if not self.dense:
            raise NotCompiledError("every global parameter is fixed")

        tracer = recording.tracer
        coefficients = [
            [entry for name in each.coefficients for entry in np.ravel(tracer(model[name]))]
            for each in predictors
        ]
        levels = dict(zip(mixtures, recording.unconstrained[self.coordinates.size :], strict=True))
        for part, level in levels.items():  # A mixture's level is one more coefficient of its location.
            own = predictors[firsts[part]]
            predictors[firsts[part]] = own._replace(
                design=np.column_stack([own.design, np.ones(own.offset.size)])
            )
            coefficients[firsts[part]].append(level)
        parameters = [
            mixtures[part].record(model, recording, levels[part])
            if part in mixtures
            else tracer(each.parameters)
            for part, each in enumerate(kernels)
        ]
        observed = model.observed_RVs[0]
        is_fused = isinstance(seen, Observations)
        chances: Any = [] if is_fused else tracer(observed.owner.op.log_chances(parameters_of(observed)))
        runs: list[Any] = [*coefficients, *parameters, chances]
        outputs = [None, *(each for run in runs for each in run)]  # The prior is added last.
        places = list(starmap(slice, pairwise(np.cumsum([1, *map(len, runs)]).tolist())))
        of_laws = places[len(predictors) :]
        is_moving = np.array([isinstance(each, Scalar) for each in outputs])
        is_moving[: of_laws[0].start] = False
        for part in mixtures:
            is_moving[of_laws[part]] = False
        self.moving = np.flatnonzero(is_moving)
        self.sources = np.append(np.arange(1, of_laws[0].start), self.moving)  # what effects lean on

        priors = {name: prior_of_effects(model[name]) for name in effects}
        self.terms = self._add_terms(priors, point, recording, outputs)
        named = {term.name: term for term in self.terms}
        columns = [_columns(each, own.start, named) for each, own in zip(predictors, places, strict=False)]
        self.laws = laws = [
            PartLaw(kernel, own, first, list(part.predictors), part.known)
            for kernel, own, first, part in zip(kernels, of_laws, firsts, parts, strict=False)
        ]
        self.chances = of_laws[-1]
        self.integrated: tuple[EffectsBlock, Floats] | None = None
        if isinstance(seen, Observations):
            self.rows = SpannedRows(columns, laws, partial(FusedWindows, laws[0], seen))
            if (
                CURE not in laws[0].roles
                and not missing
                and [each.is_conjugate(seen) for each in priors.values()] == [True]
            ):
                self.integrated = self._integrate_frailties(predictors[0], seen)
                recording.log_prior -= log_heights(outputs[-1], self.integrated[1])
        elif isinstance(seen, Background) and kernels[0].adds_background and CURE not in laws[0].roles:
            self.rows = SpannedRows(columns, laws, partial(FusedWindows, laws[0], seen.rows, background=seen))
        else:
            self.rows = SpannedRows(
                columns, laws, lambda rows: CombinedWindows(laws, of_laws[-1], seen(rows), rows)
            )

        tape = recording.tape
        self.unconstrained = tape.slots(recording.unconstrained)
        self.natural = {each.name: tape.slots(tracer(each)) for each in variables}
        self.changes: list[SdCoordinate | Pool] = [*recording.spreads, *recording.pools]
        self.program = tape.program(recording.inputs, [recording.log_prior, *outputs[1:]])

    def _integrate_frailties(self, predictor: Predictor, seen: Observations) -> tuple[EffectsBlock, Floats]:
        """Take a lone gamma frailty out of the position. Returns it and its clusters' events."""
        self.size = self.dense
        events = np.bincount(predictor.effects[0].cluster, (seen.lower == seen.upper) * seen.weight)
        return self.terms.pop(), np.asarray(events, float)

    def _add_terms(
        self,
        priors: Mapping[str, EffectsPrior],
        point: Mapping[str, Any],
        recording: Recording,
        outputs: list[Any],
    ) -> list[EffectsBlock]:
        """Add the effects' precisions to the outputs, and their density at zero to the prior."""
        shapes = [(np.shape(point[name])[1], len(point[name])) for name in priors]
        first = len(outputs) + sum(q * q for q, _ in shapes)
        taken = 0
        terms = []
        for (name, prior), (q, clusters) in zip(priors.items(), shapes, strict=True):
            precision, at_zero = prior.record(recording.tracer)
            recording.log_prior += clusters * at_zero
            outputs += list(precision.flat)
            read, moved = (slice(at + taken, at + taken + q * clusters) for at in (first, self.dense))
            own = slice(len(outputs) - q * q, len(outputs))
            terms.append(EffectsBlock(name, (q, clusters), prior.kernel, own, read, moved, prior.centring))
            taken += q * clusters
        self.size = self.dense + taken
        self.quantities = first + taken
        return terms
