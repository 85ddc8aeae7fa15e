"""PyTensor Ops and PyMC distributions for censored times. They need no formula."""

from pymc_aft.distributions.accelerated import LocationScale, Mixture
from pymc_aft.distributions.censored import (
    CensoredLogLogistic,
    CensoredLogNormal,
    CensoredNormalMixture,
    CensoredTime,
    CensoredWeibull,
)
from pymc_aft.distributions.convolved import Convolved
from pymc_aft.distributions.doubly_censored import DoublyCensoredTime
from pymc_aft.distributions.generalised import Gamma, GeneralisedGamma
from pymc_aft.distributions.gompertz import GompertzHazard
from pymc_aft.distributions.hazards import PiecewiseHazard, WeibullHazard
from pymc_aft.distributions.law import Law
from pymc_aft.distributions.parameters.covariance import HuangWand, InverseWishart, UniformCorrelation
from pymc_aft.distributions.parameters.log_gamma import LogGamma
from pymc_aft.distributions.spline import SplineBaseline

__all__ = [
    "CensoredLogLogistic",
    "CensoredLogNormal",
    "CensoredNormalMixture",
    "CensoredTime",
    "CensoredWeibull",
    "Convolved",
    "DoublyCensoredTime",
    "Gamma",
    "GeneralisedGamma",
    "GompertzHazard",
    "HuangWand",
    "InverseWishart",
    "Law",
    "LocationScale",
    "LogGamma",
    "Mixture",
    "PiecewiseHazard",
    "SplineBaseline",
    "UniformCorrelation",
    "WeibullHazard",
]
