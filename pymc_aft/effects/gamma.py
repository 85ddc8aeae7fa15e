"""Shared gamma frailty, of mean one, for proportional hazards (Sahu et al. 1997)."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy import special

from pymc_aft.distributions import LogGamma
from pymc_aft.distributions.law import Curves, log_time, pick
from pymc_aft.distributions.parameters.log_gamma import random_log_gamma
from pymc_aft.distributions.parameters.transforms import NonCentred
from pymc_aft.effects.base import InterceptEffects, sum_by_cluster
from pymc_aft.effects.spread import EffectsWithSpread
from pymc_aft.families import Draws
from pymc_aft.formula import Response
from pymc_aft.priors import Priors
from pymc_aft.support.arrays import Floats, Integers


@dataclass(frozen=True)
class GammaMarginal(Curves):
    """S = (1 + variance * H)^(-1 / variance), where H is the cumulative hazard at frailty one."""

    law: Any  # a `ProportionalHazards`
    variance: Floats

    def log_probability(
        self, draw: Integers, location: Floats, lower: Any, upper: Any, blur: Any = 0.0
    ) -> Floats:
        start, end, log_jacobian = self.law.extreme_bounds(draw, location, lower, upper)
        variance = pick(self.variance, draw, location)
        shift = location + np.log(variance)
        before = np.logaddexp(0.0, start + shift)
        with np.errstate(divide="ignore", invalid="ignore"):
            gap = np.logaddexp(0.0, end + shift + np.log(-np.expm1(start - end)) - before)
            inside = np.log(-np.expm1(-gap / variance))
        density = start + location - before + log_jacobian
        return np.where(start == end, density, inside) - before / variance

    def log_density_at_origin(self, draw: Integers, location: Floats, blur: Any = 0.0) -> Floats:
        """No one has left yet, and the frailty's mean is one."""
        return self.law.log_density_at_origin(draw, location)

    def typical(self, draw: Integers, location: Floats) -> Floats:
        return self.law.typical(draw, location)


@dataclass(frozen=True)
class GammaFrailty(InterceptEffects, EffectsWithSpread):
    """`b_<group>` is the log of `frailty_<group>`, and `sd_<group>` is the frailty's own."""

    description = "gamma frailty"

    def __post_init__(self) -> None:
        if not self.member.family.proportional_hazards:
            raise ValueError(
                "Gamma frailty multiplies a hazard. Use family='weibull_ph', 'piecewise', 'gompertz' or "
                "'spline', or keep this family with effects='normal'."
            )
        if not self.member.is_intercept:
            raise ValueError(
                f"Gamma frailty has no slopes: write (1 | {self.grouping.name}), or use effects='normal'."
            )

    def build(self, priors: Priors) -> list[Any]:
        dims, shape = self.member.dims(), (len(self.grouping.levels), 1)
        sd, _ = self.spread.build(priors, [dims[1]])
        effects = LogGamma(self.member.name("b"), sd, dims=dims, shape=shape, default_transform=NonCentred())
        pm.Deterministic(self.member.name("frailty"), pt.exp(effects), dims=dims)
        return [effects]

    def _shape(self, draws: Draws) -> Floats:
        return draws[self.member.name("sd")][:, 0] ** -2.0

    def covariance(self, draws: Draws) -> Floats:
        return special.polygamma(1, self._shape(draws))[:, None, None]

    def log_density(self, draws: Draws, values: Floats) -> Floats:
        values = values[..., 0]
        shape = self._shape(draws).reshape(-1, *[1] * (values.ndim - 1))
        with np.errstate(over="ignore"):
            return (
                shape * np.log(shape) - shape - special.gammaln(shape) - shape * (np.expm1(values) - values)
            )

    def random(self, draws: Draws, clusters: int, rng: np.random.Generator) -> Floats:
        shape = self._shape(draws)[:, None, None]
        return random_log_gamma(rng, shape, (len(shape), clusters, 1)) - np.log(shape)

    def marginal(self, law: Curves, draws: Draws) -> Curves:
        return GammaMarginal(law, 1.0 / self._shape(draws))

    def can_collapse(self, response: Response) -> bool:
        is_simple = np.all((response.lower == response.upper) | np.isinf(response.upper))
        return bool(is_simple) and not (response.is_limited or response.is_weighted)

    def _events(self, response: Response) -> Integers:
        return np.bincount(
            self.grouping.index[response.lower == response.upper], minlength=len(self.grouping.levels)
        )

    def collapse(self, priors: Priors, law: Any, location: Any, response: Response) -> Any:
        variance = self.spread.build(priors, [self.member.dims()[1]])[0][0] ** 2
        exact, events = response.lower == response.upper, self._events(response)

        def cumulative(times: Floats) -> tuple[Any, Any]:
            log_baseline, log_slope = law.baseline_graph(pt.constant(np.log(np.where(times > 0, times, 1.0))))
            return (times > 0) * pt.exp(log_baseline + location), log_baseline + location + log_slope

        exposure, log_hazard = cumulative(response.lower)
        if response.entry.any():
            exposure -= cumulative(response.entry)[0]
        totals = pt.zeros(events.size)[self.grouping.index].inc(exposure)
        earlier = np.arange(events.max())  # Each earlier event in a cluster raises the hazard of the next.
        value = ((events[:, None] > earlier).sum(axis=0) * pt.log1p(earlier * variance)).sum()
        value -= ((1.0 / variance + events) * pt.log1p(variance * totals)).sum()
        return value + (exact * log_hazard).sum() - np.log(response.lower[exact]).sum()

    def restore(
        self, draws: Draws, law: Any, location: Floats, response: Response, rng: np.random.Generator
    ) -> dict[str, Floats]:
        bounds = law.extreme_bounds(
            np.arange(len(location)), location, log_time(response.entry), log_time(response.lower)
        )
        exposure = np.exp(location) * (np.exp(bounds[1]) - np.exp(bounds[0]))
        shape, totals = (
            self._shape(draws)[:, None],
            sum_by_cluster(exposure, self.grouping.index, len(self.grouping.levels)),
        )
        effects = (random_log_gamma(rng, shape + self._events(response)) - np.log(shape + totals))[..., None]
        return {self.member.name("b"): effects, self.member.name("frailty"): np.exp(effects)}
