"""One grouping's effects as standard variables; `standardising` has the change of variables."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pymc as pm

from pymc_aft.distributions.parameters.intrinsic import IntrinsicRV, Map
from pymc_aft.distributions.parameters.log_gamma import LogGamma, LogGammaRV
from pymc_aft.distributions.parameters.slots import parameters_of, unwrapped
from pymc_aft.distributions.parameters.zero_mean_normal import ZeroMeanNormalRV
from pymc_aft.kernels.hamiltonian import spatial, standardising
from pymc_aft.kernels.hamiltonian.spatial import Borders
from pymc_aft.kernels.hamiltonian.standardising import Approximation, Work
from pymc_aft.kernels.normal import LOG_PEAK
from pymc_aft.observations import Observations
from pymc_aft.samplers.hamiltonian.rows import Call, Likelihood, run
from pymc_aft.samplers.hamiltonian.tape import cholesky, log, solve_lower
from pymc_aft.samplers.hamiltonian.tracing import NotCompiledError, Tracer
from pymc_aft.support.arrays import Floats


class EffectsPrior(ABC):
    """The distribution of one cluster's effects, as the tape and a kernel share it."""

    kernel: Any  # their log density less that at zero, given the `precision`
    centring: Borders | None = (
        None  # If they are a map's, the kernel takes this first, and rows see them centred.
    )

    def __init__(self, spread: Any) -> None:
        self.spread = spread

    @abstractmethod
    def record(self, tracer: Tracer) -> tuple[np.ndarray, Any]:
        """On the tape: the precision of one cluster's effects, and their log density at zero."""

    def is_conjugate(self, seen: Observations) -> bool:
        """Whether `frailties` can integrate the effects out of these rows' likelihood."""
        return False


class NormalPrior(EffectsPrior):
    kernel = staticmethod(standardising.normal_prior)

    def record(self, tracer: Tracer) -> tuple[np.ndarray, Any]:
        values = np.atleast_1d(np.asarray(tracer(self.spread), dtype=object))
        factor = cholesky(values) if values.ndim == 2 else np.diag(values)
        inverse = solve_lower(factor, np.eye(len(factor)))
        return inverse.T @ inverse, sum(LOG_PEAK - log(each) for each in factor.diagonal())


class LogGammaPrior(EffectsPrior):
    kernel = staticmethod(standardising.log_gamma_prior)

    def record(self, tracer: Tracer) -> tuple[np.ndarray, Any]:
        precision = np.asarray(tracer(self.spread), dtype=object)[None] ** -2.0
        return precision, np.sum(tracer(pm.logp(LogGamma.dist(self.spread), 0.0, warn_rvs=False)))

    def is_conjugate(self, seen: Observations) -> bool:
        return bool(np.all((seen.lower == seen.upper) | np.isinf(seen.upper))) and not seen.is_limited


class IntrinsicPrior(EffectsPrior):
    """Its precision is that of a typical region given its neighbours."""

    kernel = staticmethod(spatial.intrinsic_prior)

    def __init__(self, spread: Any, regions: Map) -> None:
        super().__init__(spread)
        self.regions, self.centring = regions, regions.borders

    def record(self, tracer: Tracer) -> tuple[np.ndarray, Any]:
        sd = np.asarray(tracer(self.spread), dtype=object).reshape(1, 1)
        return self.regions.typical * sd**-2.0, self.regions.log_peak / self.regions.size - log(sd[0, 0])


_PRIORS: dict[type, Callable[[Any], EffectsPrior]] = {
    pm.MvNormal.rv_type: NormalPrior,
    ZeroMeanNormalRV: NormalPrior,
    LogGammaRV: LogGammaPrior,
}


def prior_of_effects(variable: Any) -> EffectsPrior:
    if isinstance(variable.owner.op, IntrinsicRV):
        return IntrinsicPrior(unwrapped(parameters_of(variable)[-1]), variable.owner.op.map)
    for op, kind in _PRIORS.items():
        if isinstance(variable.owner.op, op):
            return kind(unwrapped(parameters_of(variable)[-1]))
    raise NotCompiledError(f"{variable.name} is neither normal nor a gamma frailty")


class EffectsBlock(NamedTuple):
    name: str  # of the model's variable, whose shape is (clusters, q)
    shape: tuple[int, int]  # (q, clusters)
    log_prior: Any  # the kernel of its `EffectsPrior`
    precision: slice  # among the quantities
    effects: slice
    standard: slice  # in the position
    centring: Borders | None = None


def no_approximation(term: EffectsBlock) -> Approximation:
    """That of a flat likelihood, under which the effects are plainly non-centred."""
    q, clusters = term.shape
    none = np.zeros(0, dtype=np.int64)
    information = np.zeros((q, q, clusters))
    responses = np.zeros((0, q * clusters))
    return Approximation(information, np.zeros(q * clusters), none, responses, none, none, np.zeros(0))


class Standardised:
    """A term's kernels, bound to one chain's arrays. `position` comes with the gradient by it."""

    def __init__(
        self, term: EffectsBlock, fit: Approximation, position: tuple[Floats, Floats], likelihood: Likelihood
    ) -> None:
        q = term.shape[0]
        quantities = (likelihood.quantities, likelihood.gradient)
        bound = likelihood.workers.bound
        self.standard, by_standard = (each[term.standard].reshape(term.shape) for each in position)
        self.effects, by_effects = (each[term.effects].reshape(term.shape) for each in quantities)
        precision, by_precision = (each[term.precision].reshape(q, q) for each in quantities)
        self.outward: list[Call] = []
        self.back: list[Call] = []
        if term.centring:
            centred, self.effects = self.effects, np.zeros(term.shape)
            self.outward.append(bound(spatial.centre, term.centring, self.effects, centred))
            self.back.append(bound(spatial.centre, term.centring, by_effects, by_effects))
        self.work = work = Work(*(np.zeros((*front, *term.shape)) for front in ((q,), (2,), (2, q))))
        self.to_effects = bound(
            standardising.to_effects, fit, work, quantities[0], precision, self.standard, self.effects
        )
        self.outward.insert(0, self.to_effects)
        first = [term.centring] if term.centring else []
        self.back.append(bound(term.log_prior, *first, precision, self.effects, by_precision, by_effects))
        pull_back = bound(
            standardising.pull_back,
            fit,
            work,
            self.standard,
            by_effects,
            by_standard,
            by_precision,
            quantities[1],
        )
        self.back.append(pull_back)

    def reach(self, effects: Floats) -> None:
        """Set the standard variables to those of these effects, given the quantities before them."""
        self.standard[:] = 0.0
        self.to_effects()
        gaps = effects - self.effects
        factors = self.work.factors
        for i in range(len(gaps)):
            self.standard[i] = gaps[i] / factors[i, i] + (factors[i + 1 :, i] * gaps[i + 1 :]).sum(axis=0)
        self.effects[:] = effects
        run(self.outward[1:])
