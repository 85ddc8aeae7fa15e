"""The log of a gamma variable of mean one, parameterised so that a tiny spread loses no digits."""

from typing import Any

import numpy as np
import pytensor.tensor as pt

from pymc_aft.distributions.random_variable import AroundZero, NumPyRandomVariable


def random_log_gamma(rng: np.random.Generator, shape: Any, size: Any = None) -> Any:
    """The log of Gamma(shape, 1), which stays finite however small the shape."""
    boosted = rng.standard_gamma(np.asarray(shape) + 1.0, size)
    return np.log(boosted) - rng.standard_exponential(np.shape(boosted)) / shape


class LogGammaRV(NumPyRandomVariable):
    name = "log_gamma"
    signature = "()->()"

    def rng_fn(self, rng: np.random.Generator, sd: Any, size: Any) -> Any:
        return random_log_gamma(rng, sd**-2.0, size) + 2.0 * np.log(sd)


class LogGamma(AroundZero):
    """`LogGamma(name, sd)`: log w, where w is gamma with mean 1 and standard deviation `sd`."""

    rv_op = LogGammaRV()
    support_point = AroundZero.support_point  # PyMC looks for it in the class itself.

    def logp(value: Any, sd: Any) -> Any:
        shape = sd**-2.0
        stirling = 0.5 * pt.log(shape / (2.0 * np.pi)) - 1.0 / (12.0 * shape)
        constant = pt.switch(shape > 1e4, stirling, shape * pt.log(shape) - shape - pt.gammaln(shape))
        return constant - shape * (pt.expm1(value) - value)
