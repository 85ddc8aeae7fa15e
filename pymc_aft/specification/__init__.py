"""A model with nothing left open: its regressions, effects and priors."""

from pymc_aft.formula.text.parameters import ONSET
from pymc_aft.specification.specification import OBSERVED, Specification, row_labels

__all__ = ["OBSERVED", "ONSET", "Specification", "row_labels"]
