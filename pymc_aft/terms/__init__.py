"""The kinds of term that a linear predictor is a sum of, one in each file."""

from pymc_aft.terms.base import Addend, Context, Form, Term, claimed_kinds
from pymc_aft.terms.fixed import FixedColumns, Offset
from pymc_aft.terms.groups import GroupEffects
from pymc_aft.terms.missing import MissingValues
from pymc_aft.terms.smooth import Smooths
from pymc_aft.terms.spatial import SpatialEffects
from pymc_aft.terms.strata import BaselineStrata
from pymc_aft.terms.varying import VaryingEffects

__all__ = ["Addend", "Context", "Form", "MissingValues", "Smooths", "SpatialEffects", "Term", "kinds_of_term"]


def kinds_of_term() -> list[type[Term]]:
    """Those of a formula's own syntax, and then every kind that has claimed a function."""
    return [
        Offset,
        FixedColumns,
        BaselineStrata,
        VaryingEffects,
        GroupEffects,
        MissingValues,
        *claimed_kinds(),
    ]
