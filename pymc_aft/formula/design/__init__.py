"""A formula and a table, checked and turned into arrays."""

from pymc_aft.formula.design.building import build_design
from pymc_aft.formula.design.record import ENCODING_VERSION, Design

__all__ = ["ENCODING_VERSION", "Design", "build_design"]
