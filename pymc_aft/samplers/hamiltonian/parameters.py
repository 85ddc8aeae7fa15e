"""A model's few global parameters: their unconstrained coordinates and their prior, on a tape."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pymc as pm
from pymc.logprob.transforms import LogTransform
from pytensor.graph.traversal import ancestors

from pymc_aft.distributions.parameters.slots import parameters_of
from pymc_aft.distributions.parameters.transforms import CovarianceCoordinates, NonCentred
from pymc_aft.samplers.hamiltonian.pooling import Pool
from pymc_aft.samplers.hamiltonian.spreads import SdCoordinate
from pymc_aft.samplers.hamiltonian.tape import Scalar, Tape
from pymc_aft.samplers.hamiltonian.tracing import NotCompiledError, Tracer
from pymc_aft.support.arrays import Floats, Integers

EXTERNAL = "external"  # the potential of outside evidence, which a target takes among its rows


class Coordinates:
    """The model's own unconstrained values of some free variables, end to end.

    A non-centred vector keeps its natural values, because a `Pool` standardises it better.
    """

    def __init__(self, model: pm.Model, variables: Sequence[Any], point: Mapping[str, Any]) -> None:
        self.variables = list(variables)
        for variable in variables:
            if variable.dtype != "float64":
                raise NotCompiledError(f"{variable.name} is not continuous")
        transforms = {each: model.rvs_to_transforms[each] for each in variables}
        self.pooled = [each for each in variables if isinstance(transforms[each], NonCentred)]
        self.transforms = {each: own for each, own in transforms.items() if own and each not in self.pooled}
        self._graphs = [
            self.transforms[each].forward(each, *each.owner.inputs) if each in self.transforms else each
            for each in variables
        ]
        self.places: dict[Any, Integers] = {}
        self.size = 0
        for variable, value in zip(variables, self._values(point), strict=True):
            self.places[variable] = self.size + np.arange(value.size).reshape(value.shape)
            self.size += value.size

    def _values(self, point: Mapping[str, Any]) -> list[Floats]:
        tracer = Tracer({each: np.asarray(point[each.name]) for each in self.variables})
        return [np.asarray(tracer(graph), dtype=float) for graph in self._graphs]

    def log_sds(self, spreads: list[Any]) -> list[int]:
        """The places of the logs of those sds of which these graphs are made, entry for entry."""
        found = []
        for variable in self.variables:
            transform = self.transforms.get(variable)
            if variable in set(ancestors(spreads, blockers=self.variables)):
                if isinstance(transform, CovarianceCoordinates):
                    found += self.places[variable][: transform.size].tolist()
                elif isinstance(transform, LogTransform):
                    found += self.places[variable].ravel().tolist()
        return found

    def of(self, point: Mapping[str, Any]) -> Floats:
        return np.concatenate([np.zeros(0), *(each.ravel() for each in self._values(point))])


class Recording:
    """The tape from the sampler's coordinates to the variables and their log prior, as it is being made.

    `extra` more inputs follow the coordinates, for the caller's own use. `tracer` reads any graph of the
    variables onto the tape. The potentials named in `elsewhere` stay off it.
    """

    def __init__(
        self,
        model: pm.Model,
        coordinates: Coordinates,
        effects: list[Any],
        extra: int,
        elsewhere: Sequence[str] = (),
    ) -> None:
        self.tape = Tape()
        self.tracer = Tracer()
        self.coordinates = coordinates
        self.inputs = self.tape.blanks(np.zeros(coordinates.size + extra))
        self.unconstrained = self.inputs.copy()
        self.log_prior: Any = 0.0
        sds = [parameters_of(each)[-1] for each in coordinates.pooled]
        parents = set(ancestors(sds))
        scales = [*sds, *(parameters_of(each)[-1] for each in effects)]
        self.spreads = [SdCoordinate(place) for place in coordinates.log_sds(scales)]
        self.pools: list[Pool] = []
        for spread in self.spreads:
            self.log_prior += spread.record(self.tape, self.unconstrained)
        early = [each for each in coordinates.variables if each in parents]
        for variable in early:
            self._bind(model, variable)
        self._pool(sds, early)
        for variable in coordinates.variables:
            if variable not in parents:
                self._bind(model, variable)
        self.log_prior += sum(
            np.sum(self.tracer(each)) for each in model.potentials if each.name not in (EXTERNAL, *elsewhere)
        )

    def _pool(self, sds: list[Any], parents: list[Any]) -> None:
        places = self.coordinates.places
        members = []
        for variable, sd in zip(self.coordinates.pooled, sds, strict=True):
            own = np.broadcast_to(self.tracer(sd), places[variable].shape).ravel()
            shared = dict.fromkeys(each for each in own if isinstance(each, Scalar))
            members += [(each, places[variable].ravel()[own == each]) for each in shared]
        taken = [*(own for _, own in members), *(places[each].ravel() for each in parents)]
        taken += [[each.place for each in self.spreads]]
        others = np.setdiff1d(np.arange(self.inputs.size), np.concatenate(taken))
        for sd, own in members:
            self.pools.append(Pool(own, others))
            self.log_prior += self.pools[-1].record(self.tape, sd, self.unconstrained)

    def _bind(self, model: pm.Model, variable: Any) -> None:
        tracer = self.tracer
        transform = self.coordinates.transforms.get(variable)
        own = np.asarray(self.unconstrained[self.coordinates.places[variable]], dtype=object)
        if transform:
            symbol, inputs = model.rvs_to_values[variable], variable.owner.inputs
            tracer.values[symbol] = own
            own = tracer(transform.backward(symbol, *inputs))
            self.log_prior += np.sum(tracer(transform.log_jac_det(symbol, *inputs)))
        tracer.values[variable] = own
        self.log_prior += np.sum(tracer(pm.logp(variable, variable, warn_rvs=False)))
