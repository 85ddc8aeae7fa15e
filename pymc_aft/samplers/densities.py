"""Which priors on a positive scalar the kernels can evaluate, and how they are passed."""

from collections.abc import Callable

import numpy as np

from pymc_aft.kernels.gibbs.densities import FIXED, HALF_T, LOG_NORMAL, POWER, UNIFORM
from pymc_aft.priors import Prior, PriorLike
from pymc_aft.samplers.regression import NotConjugateError
from pymc_aft.support.arrays import Floats

_ENCODINGS: dict[tuple[str, ...], Callable[..., tuple]] = {
    ("HalfNormal", "sigma"): lambda sigma: (POWER, 0, 0.5 / sigma**2, 2),
    ("Exponential", "lam"): lambda lam: (POWER, 0, lam, 1),
    ("Gamma", "alpha", "beta"): lambda alpha, beta: (POWER, alpha - 1, beta, 1),
    ("InverseGamma", "alpha", "beta"): lambda alpha, beta: (POWER, -alpha - 1, beta, -1),
    ("InverseWishart", "nu", "scale"): lambda nu, scale: (POWER, -nu - 1, 0.5 * scale, -2),
    ("HalfStudentT", "nu", "sigma"): lambda nu, sigma: (HALF_T, nu, sigma, 0),
    ("HalfCauchy", "beta"): lambda beta: (HALF_T, 1, beta, 0),
    ("LogNormal", "mu", "sigma"): lambda mu, sigma: (LOG_NORMAL, mu, sigma, 0),
    ("Uniform", "lower", "upper"): lambda lower, upper: (UNIFORM, lower, upper, 0),
}


def encoded(name: str, prior: PriorLike, count: int = 1) -> Floats:
    """Shape (count, 4), in the form of `kernels.gibbs.densities`."""
    columns: tuple = (FIXED, prior, 0, 0)
    if isinstance(prior, Prior):
        forms = [
            form for form in _ENCODINGS if form[0] == prior.distribution and prior.has_constants(*form[1:])
        ]
        if not forms:
            raise NotConjugateError(f"it has no update for the prior {prior} on {name}")
        columns = _ENCODINGS[forms[0]](
            *(np.asarray(prior.parameters[key], dtype=float) for key in forms[0][1:])
        )
    return np.column_stack([np.broadcast_to(np.asarray(column, dtype=float), count) for column in columns])
