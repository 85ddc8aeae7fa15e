"""A model with nothing left open: its regressions, effects and priors."""

from pymc_aft.specification.specification import OBSERVED, Specification, row_labels

ONSET = "onset_"  # what the variables of an onset start with

__all__ = ["OBSERVED", "ONSET", "Specification", "row_labels"]
