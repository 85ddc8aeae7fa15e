"""One file a family. Importing a family registers its names."""

from pymc_aft.families.base import Draws, Family, as_family
from pymc_aft.families.convolution import Convolution
from pymc_aft.families.mixture import NormalMixture
from pymc_aft.families.parametric import Parametric
from pymc_aft.families.penalized import PenalizedMixture
from pymc_aft.families.piecewise import PiecewiseExponential
from pymc_aft.families.weibull_ph import WeibullPH

__all__ = [
    "Convolution",
    "Draws",
    "Family",
    "NormalMixture",
    "Parametric",
    "PenalizedMixture",
    "PiecewiseExponential",
    "WeibullPH",
    "as_family",
]
