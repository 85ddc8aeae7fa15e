"""Bayesian survival regression on PyMC, for clustered and interval-censored data."""

from pymc_aft import datasets, distributions
from pymc_aft.distributions import (
    CensoredLogLogistic,
    CensoredLogNormal,
    CensoredNormalMixture,
    CensoredWeibull,
)
from pymc_aft.families import Convolution, NormalMixture, PenalizedMixture, PiecewiseExponential
from pymc_aft.model import Model
from pymc_aft.posterior.turnbull import turnbull
from pymc_aft.priors import Prior
from pymc_aft.steps import ReversibleJump

__version__ = "0.1.0"

__all__ = [
    "CensoredLogLogistic",
    "CensoredLogNormal",
    "CensoredNormalMixture",
    "CensoredWeibull",
    "Convolution",
    "Model",
    "NormalMixture",
    "PenalizedMixture",
    "PiecewiseExponential",
    "Prior",
    "ReversibleJump",
    "datasets",
    "distributions",
    "turnbull",
]
