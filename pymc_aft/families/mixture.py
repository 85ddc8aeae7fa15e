"""The accelerated-failure-time model of Komárek and Lesaffre (2004, 2007)."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy import special

from pymc_aft.distributions import Law, Mixture
from pymc_aft.distributions.accelerated import active_weights
from pymc_aft.distributions.parameters.slots import Slots
from pymc_aft.families.base import Draws, Family, level_prior, scattered
from pymc_aft.families.pilot_fit import Guess
from pymc_aft.families.scope import Scope
from pymc_aft.formula import Response
from pymc_aft.kernels.gibbs.jumps import MixturePrior
from pymc_aft.priors import Prior, PriorLike, constants
from pymc_aft.samplers.errors import MixtureError
from pymc_aft.samplers.imputation import by_kind
from pymc_aft.samplers.mixture.chain import REMEDY_FOR_TIES
from pymc_aft.samplers.regression import NotConjugateError
from pymc_aft.support.arrays import Floats, Integers

_PRESSING = 0.01  # A larger posterior probability of k_max draws a warning.


@dataclass(frozen=True)
class NormalMixture(Family, names={"mixture": {}}):
    """log T = x'beta + effects + error, where the error is a mixture of k normals.

    Args:
        k: Fixes the number of components. By default it is unknown.
        k_max: The most components that an unknown k may reach.
    """

    k: int | None = None
    k_max: int = 30

    description = "accelerated failure time, normal mixture error"
    level = "component_mean"
    summarised = ("Intercept", "sigma", "k")
    allows_onset = True
    flexible = True
    has_maximum = False
    scaled: ClassVar = {"sigma": {"component_variance": 2, "component_mean": 1, "sigma": 1}}

    def __post_init__(self) -> None:
        for name, value in (("k", 1 if self.k is None else self.k), ("k_max", self.k_max)):
            if not isinstance(value, int | np.integer) or not 1 <= value <= 1000:
                raise ValueError(f"{name} must be an integer from 1 to 1000, not {value!r}.")

    def default_priors(self, guess: Guess) -> dict[str, PriorLike]:
        # The papers' alpha = 0.2 gives much weight to point masses, which wide windows cannot rule out.
        scale: PriorLike = Prior("Gamma", alpha=1, beta=1.5 / guess.scale**2)
        if guess.ties.many:  # A learned scale would shrink until every heap had a component of its own.
            scale = 0.5 * guess.scale**2 * max(guess.ties.heaping, 1.0)
        # A component beyond the follow-up would be a second cure, which no data can tell from the first.
        reach = 1.0 if guess.has_cure else 3.0
        return {
            "k": Prior("Poisson", mu=5) if self.k is None else float(self.k),
            "component_weight": Prior("Dirichlet", a=1),
            "component_mean": level_prior(guess.level, reach * guess.scale),
            "component_variance": Prior("InverseGamma", alpha=2, beta=scale),
        }

    def _log_count(self, scope: Scope) -> Floats:
        """log P(k) from k = 0 to the number of slots."""
        prior = scope.prior("k")
        if self.k is not None and prior != self.k:
            raise ValueError(f"NormalMixture(k={self.k}) fixes k. Leave out either that or the prior on k.")
        if not isinstance(prior, Prior):
            if prior != int(prior) or not 1 <= prior <= 1000:
                raise ValueError(f"A fixed k must be an integer from 1 to 1000, not {prior}.")
            return np.r_[np.full(int(prior), -np.inf), 0.0]
        counts = np.arange(1, self.k_max + 1)
        if poisson := constants(prior, "Poisson", "mu"):
            values = special.xlogy(counts, poisson[0]) - special.gammaln(counts + 1)
        elif prior.has_constants(*prior.parameters) and issubclass(
            getattr(pm, prior.distribution, type), pm.Discrete
        ):
            values = pm.logp(getattr(pm, prior.distribution).dist(**prior.parameters), counts).eval(
                mode="FAST_COMPILE"
            )
        else:
            raise ValueError(
                "The prior on k must be discrete and without hyperpriors, such as Poisson(mu=5), "
                f"not {prior}."
            )
        allowed = np.flatnonzero(np.isfinite(values))
        if not allowed.size or np.ptp(allowed) >= allowed.size:
            raise ValueError(
                f"The prior {prior} must give weight to consecutive values of k between 1 and {self.k_max}."
            )
        return np.r_[-np.inf, special.log_softmax(values)]

    def _concentration(self, scope: Scope) -> float:
        symmetric = constants(scope.prior("component_weight"), "Dirichlet", "a")
        if symmetric is None:
            raise ValueError(
                "The components are exchangeable, so component_weight needs Prior('Dirichlet', a=one number)."
            )
        return symmetric[0]

    def build(self, scope: Scope, guess: Guess, shift: Any) -> Law:
        for short in ("component_mean", "component_variance"):
            prior = scope.prior(short)
            if not isinstance(prior, Prior) or any(
                isinstance(value, list) for value in prior.parameters.values()
            ):
                raise ValueError(
                    f"The components are exchangeable, so {scope.name(short)} needs one Prior for all, "
                    f"not {prior}."
                )
        log_count = self._log_count(scope)
        size = log_count.size - 1
        dims = scope.dimension("slot", np.arange(size))
        if self.makes_jumps(scope):
            k = pm.Categorical(scope.name("k"), np.exp(log_count))
        else:
            k = pt.constant(np.int64(size))
            scope.record("k", k)
        weights = pm.Gamma(
            scope.name("component_weight"), self._concentration(scope), 1.0, dims=dims, shape=size
        )
        means, variances = (
            scope.level("component_mean", shift, dims),
            scope.positive("component_variance", dims),
        )
        used = active_weights(k, weights)
        mean = (used * means).sum()
        scope.record("Intercept", mean - shift)
        scope.record("sigma", pt.sqrt((used * (variances + (means - mean) ** 2)).sum()))
        return Mixture((k, weights, means, variances))

    def law(self, scope: Scope, draws: Draws) -> Law:
        names = ("k", "component_weight", "component_mean", "component_variance")
        return Mixture(tuple(draws[scope.name(short)] for short in names))

    def start(self, scope: Scope, guess: Guess, rng: np.random.Generator) -> dict[str, Any]:
        log_count = self._log_count(scope)
        size, (level, scale) = log_count.size - 1, scattered(guess, rng)
        modest = special.softmax(log_count - np.maximum(np.arange(size + 1) - 8, 0))
        return {
            scope.name("k"): rng.choice(size + 1, p=modest),
            scope.name("component_weight"): rng.gamma(3.0, size=size),
            scope.level_name("component_mean"): level + 0.6 * scale * rng.standard_normal(size),
            scope.name("component_variance"): 0.6 * scale**2 * rng.lognormal(0, 0.3, size),
            scope.name("component_variance_beta"): 0.6 * scale**2,
        }

    def slots(self, scope: Scope) -> dict[str, str]:
        return {
            "component_mean": scope.level_name("component_mean"),
            "component_variance": scope.name("component_variance"),
        }

    def mixture_moves(self, scope: Scope, jumps: str) -> MixtureError:
        return self.error_sampler(scope, jumps)

    def error_sampler(self, scope: Scope, jumps: str) -> MixtureError:
        variance = scope.prior("component_variance")
        given = (
            dict(variance.parameters)
            if isinstance(variance, Prior) and variance.distribution == "InverseGamma"
            else {}
        )
        hyperprior = constants(given.get("beta", 0.0), "Gamma", "alpha", "beta")
        if (
            set(given) != {"alpha", "beta"}
            or isinstance(given["alpha"], Prior)
            or (isinstance(given["beta"], Prior) and not hyperprior)
        ):
            raise NotConjugateError(
                "it needs an InverseGamma(alpha, beta) component_variance, with a Gamma or fixed beta"
            )
        slots = Slots(
            scope.name("k") if self.makes_jumps(scope) else None,
            scope.name("component_weight"),
            scope.level_name("component_mean"),
            scope.name("component_variance"),
            scope.name("component_variance_beta") if hyperprior else None,
        )
        scale = np.nan if hyperprior else float(given["beta"])
        prior = MixturePrior(
            self._log_count(scope), self._concentration(scope), np.nan, np.nan, float(given["alpha"]), scale
        )
        return MixtureError(slots, prior, hyperprior, jumps)

    def arranged(self, order: Integers, response: Response) -> Integers:
        return by_kind(order, response.lower, response.upper)

    def makes_jumps(self, scope: Scope) -> bool:
        return isinstance(scope.prior("k"), Prior)

    def warnings(self, scope: Scope, draws: Draws) -> list[str]:
        found, k = [], draws[scope.name("k")]
        if self.makes_jumps(scope) and self.k_max > 1 and (share := np.mean(k == self.k_max)) > _PRESSING:
            found.append(
                f"{scope.name('k')} presses on k_max = {self.k_max} in {share:.1%} of the draws. "
                f"Refit with family=aft.NormalMixture(k_max={2 * self.k_max})."
            )
        variances = draws[scope.name("component_variance")]
        shares = variances / draws[scope.name("sigma")][:, None] ** 2
        shares = np.where(np.arange(shares.shape[1]) < k[:, None], shares, np.nan)
        if (share := np.mean((k > 3) & (np.nanmax(shares, axis=1) < 0.02))) > 0.05:
            found.append(
                f"In {share:.0%} of the draws every component is so narrow that the error is a row of point "
                "masses. Wide windows allow that, and chains move very slowly there. If it is implausible, "
                "give the Gamma prior on beta in component_variance an alpha of 1 or more."
            )
        if np.mean(np.nanmin(shares, axis=1) < 1e-8) > 0.05:
            found.append(
                "A mixture component has collapsed onto tied times, where the likelihood is unbounded. "
                + REMEDY_FOR_TIES
            )
        return found
