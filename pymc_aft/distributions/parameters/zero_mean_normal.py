"""A normal without a mean parameter.

PyTensor 2 rewrites the density of `pm.Normal(0, sd)` for ever when its value is a multiple of a
broadcast `sd`, which is just what non-centring makes it.
"""

from typing import Any

import numpy as np
import pytensor.tensor as pt

from pymc_aft.distributions.random_variable import AroundZero, NumPyRandomVariable
from pymc_aft.kernels.normal import LOG_PEAK


class ZeroMeanNormalRV(NumPyRandomVariable):
    name = "zero_mean_normal"
    signature = "()->()"

    def rng_fn(self, rng: np.random.Generator, sd: Any, size: Any) -> Any:
        return rng.normal(0.0, sd, size)


class ZeroMeanNormal(AroundZero):
    """`ZeroMeanNormal(name, sd)`."""

    rv_op = ZeroMeanNormalRV()
    support_point = AroundZero.support_point  # PyMC looks for it in the class itself.

    def logp(value: Any, sd: Any) -> Any:
        return LOG_PEAK - 0.5 * (value / sd) ** 2 - pt.log(sd)
