"""One grouping's effects as standard variables; `standardising` has the change of variables."""

from typing import Any, NamedTuple

import numpy as np
import pymc as pm

from pymc_aft.distributions.parameters.log_gamma import LogGamma, LogGammaRV
from pymc_aft.distributions.parameters.slots import parameters_of, unwrapped
from pymc_aft.distributions.parameters.zero_mean_normal import ZeroMeanNormalRV
from pymc_aft.kernels.hamiltonian import standardising
from pymc_aft.kernels.hamiltonian.standardising import Approximation, Work
from pymc_aft.kernels.normal import LOG_PEAK
from pymc_aft.samplers.hamiltonian.rows import Likelihood
from pymc_aft.samplers.hamiltonian.tape import cholesky, log, solve_lower
from pymc_aft.samplers.hamiltonian.tracing import NotCompiledError, Tracer
from pymc_aft.support.arrays import Floats


class EffectsBlock(NamedTuple):
    name: str  # of the model's variable, whose shape is (clusters, q)
    shape: tuple[int, int]  # (q, clusters)
    is_gamma: bool
    precision: slice  # among the quantities
    effects: slice
    standard: slice  # in the position


def prior_of_effects(variable: Any, tracer: Tracer) -> tuple[np.ndarray, Any]:
    """On the tape: the precision of one cluster's effects, and their log density at zero."""
    op = variable.owner.op
    if not isinstance(op, pm.MvNormal.rv_type | ZeroMeanNormalRV | LogGammaRV):
        raise NotCompiledError(f"{variable.name} is neither normal nor a gamma frailty")
    spread = unwrapped(parameters_of(variable)[-1])
    values = np.asarray(tracer(spread), dtype=object)
    if isinstance(op, LogGammaRV):
        return values[None] ** -2.0, np.sum(tracer(pm.logp(LogGamma.dist(spread), 0.0, warn_rvs=False)))
    factor = cholesky(values) if values.ndim == 2 else np.diag(values)
    inverse = solve_lower(factor, np.eye(len(factor)))
    return inverse.T @ inverse, sum(LOG_PEAK - log(each) for each in factor.diagonal())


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
        self.work = work = Work(*(np.zeros((*front, *term.shape)) for front in ((q,), (2,), (2, q))))
        prior = standardising.log_gamma_prior if term.is_gamma else standardising.normal_prior
        self.to_effects = bound(
            standardising.to_effects, fit, work, quantities[0], precision, self.standard, self.effects
        )
        self.log_prior = bound(prior, precision, self.effects, by_precision, by_effects)
        self.pull_back = bound(
            standardising.pull_back,
            fit,
            work,
            self.standard,
            by_effects,
            by_standard,
            by_precision,
            quantities[1],
        )

    def reach(self, effects: Floats) -> None:
        """Set the standard variables to those of these effects, given the quantities before them."""
        self.standard[:] = 0.0
        self.to_effects()
        gaps = effects - self.effects
        factors = self.work.factors
        for i in range(len(gaps)):
            self.standard[i] = gaps[i] / factors[i, i] + (factors[i + 1 :, i] * gaps[i + 1 :]).sum(axis=0)
        self.effects[:] = effects
