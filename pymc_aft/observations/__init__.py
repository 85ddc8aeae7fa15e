"""What was observed of each row's time, and how times that were rounded are read."""

from pymc_aft.observations.record import Observations
from pymc_aft.observations.rounding import Rounding

__all__ = ["Observations", "Rounding"]
