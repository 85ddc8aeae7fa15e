"""What a family or a distribution of effects is given to add its variables to the model."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.transforms import LogTransform

from pymc_aft.distributions.parameters.covariance import InverseWishartRoot
from pymc_aft.distributions.parameters.transforms import NonCentred, Rescaled
from pymc_aft.distributions.parameters.zero_mean_normal import ZeroMeanNormal
from pymc_aft.priors import Prior, PriorLike, Priors, constants, normal_moments


def has_positive_support(variable: Any) -> bool:
    transform = pm.modelcontext(None).rvs_to_transforms[variable]
    if isinstance(transform, LogTransform) or transform is None:
        return transform is not None
    return bool(np.all(pm.logp(variable, -1e-12, warn_rvs=False).eval(mode="FAST_COMPILE") == -np.inf))


TYPICAL = "typical_"  # marks a scale or a shape at the means of its own formula's covariates


class Varying(NamedTuple):
    """A covariate whose effect changes with time."""

    name: str
    centre: float  # what the graph subtracts from it
    sd: float


@dataclass(frozen=True)
class Scope:
    """Resolves short names such as `sigma` within one regression of the model."""

    priors: Priors  # by full name
    prefix: str = ""
    origin: float = 0.0  # what was subtracted from this regression's times
    strata: tuple[Any, ...] = ()  # the levels in `strata()`
    varying: tuple[Varying, ...] = ()
    typical: tuple[str, ...] = ()  # the variables that are sampled as `TYPICAL` ones, hyperpriors and all

    def name(self, short: str) -> str:
        return self.prefix + TYPICAL * short.startswith(self.typical) + short

    def prior(self, short: str) -> PriorLike:
        return self.priors[self.prefix + short]

    def stratum_dims(self) -> tuple[str, ...]:
        """Add the dimension of the strata, if there are any."""
        return (self.dimension("stratum", self.strata),) if self.strata else ()

    def record(self, short: str, value: Any, dims: Any = None) -> Any:
        """Keep a function of the free variables in the posterior."""
        return pm.Deterministic(self.name(short), pt.as_tensor_variable(value), dims=dims)

    def dimension(self, short: str, labels: Any) -> str:
        pm.modelcontext(None).add_coord(self.name(short), labels)
        return self.name(short)

    def variable(self, short: str, dims: str | None = None) -> Any:
        """The variable with this prior, or the constant to which a number fixes it."""
        prior, shape = self.prior(short), () if dims is None else len(pm.modelcontext(None).coords[dims])
        if isinstance(prior, Prior):
            return prior.create(self.name(short), dims=dims, shape=shape)
        return self.record(short, np.full(shape, prior), dims)

    def positive(self, short: str, dims: str | None = None) -> Any:
        """`variable` for a quantity that must be positive. An inverse-Wishart prior is on its square."""
        name, prior = self.name(short), self.prior(short)
        if dims is None and (wishart := constants(prior, "InverseWishart", "nu", "scale")):
            return InverseWishartRoot(name, *wishart)
        variable = self.variable(short, dims)
        if not (has_positive_support(variable) if isinstance(prior, Prior) else prior > 0):
            raise ValueError(
                f"{name} must be positive, which {prior} is not. Use, say, Prior('HalfNormal', sigma=1)."
            )
        return variable

    def pooled(self, short: str, sd: str, dims: str) -> Any:
        """Normal values about zero, which share the sd whose prior has the short name `sd`."""
        transform = NonCentred() if isinstance(self.prior(sd), Prior) else Rescaled()
        size = len(pm.modelcontext(None).coords[dims])
        return ZeroMeanNormal(
            self.name(short), self.positive(sd), dims=dims, shape=size, default_transform=transform
        )

    def is_centred(self, short: str) -> bool:
        """A level with a plain normal prior is sampled at the covariates' means, where it is best known."""
        return normal_moments(self.prior(short)) is not None

    def level_name(self, short: str) -> str:
        return self.name(f"centred_{short}" if self.is_centred(short) else short)

    def level(self, short: str, shift: Any, dims: str | None = None) -> Any:
        """An intercept-like variable plus `shift`, which takes it to the covariates' means.

        The shift must be zero unless `is_centred`.
        """
        prior = self.prior(short)
        if not isinstance(prior, Prior) or (moments := normal_moments(prior)) is None:
            if isinstance(prior, Prior) and prior.at_means:
                raise ValueError(
                    f"at_means=True needs a Normal prior without hyperpriors on {self.name(short)}."
                )
            return self.variable(short, dims)
        shape = () if dims is None else len(pm.modelcontext(None).coords[dims])
        mean = moments[0] if prior.at_means else moments[0] + shift
        centred = pm.Normal(self.level_name(short), mean, moments[1], dims=dims, shape=shape)
        self.record(short, centred - shift, dims)
        return centred
