"""How a Metropolis move has fared, for the sample statistics."""

import math


class Acceptance:
    """The share of a move's proposals that were accepted since the last `reset`; NaN if it made none."""

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self.proposed = 0
        self.accepted = 0

    def count(self, accepted: bool) -> None:
        self.proposed += 1
        self.accepted += accepted

    @property
    def rate(self) -> float:
        return self.accepted / self.proposed if self.proposed else math.nan
