"""PyMC step methods over the kernels. They need no formula."""

from pymc_aft.steps.compiled_nuts import CompiledNUTS
from pymc_aft.steps.gibbs import BlockedGibbs
from pymc_aft.steps.reversible_jump import ReversibleJump

__all__ = ["BlockedGibbs", "CompiledNUTS", "ReversibleJump"]
