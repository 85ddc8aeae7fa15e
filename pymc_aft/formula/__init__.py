"""From a formula and a data frame to censoring bounds, design matrices and groups."""

from pymc_aft.formula.design import Design, build_design
from pymc_aft.formula.frames import as_frame
from pymc_aft.formula.groups import Grouping
from pymc_aft.formula.predictors import Predictors
from pymc_aft.formula.times.response import Response
from pymc_aft.support.messages import describe_rows, suggest

__all__ = [
    "Design",
    "Grouping",
    "Predictors",
    "Response",
    "as_frame",
    "build_design",
    "describe_rows",
    "suggest",
]
