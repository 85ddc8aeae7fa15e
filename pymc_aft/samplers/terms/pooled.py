"""The Gibbs update of the sds that runs of a regression's coefficients share."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pymc_aft.kernels.gibbs.pooling import redraw_sd
from pymc_aft.kernels.streams import new_stream
from pymc_aft.samplers.mixture.chain import Values
from pymc_aft.samplers.regression import Regression, TermSampler
from pymc_aft.support.arrays import Floats


class PooledSds(TermSampler):
    """`name` is the variable of the sds, and `priors` are theirs from `encoded`.

    Each serves so many of the coefficients of the variable `served`, in turn.
    """

    def __init__(
        self, regression: Regression, name: str, priors: Floats, served: str, sizes: Sequence[int]
    ) -> None:
        self.regression, self.names, self.priors = regression, [name], priors
        ends = regression.columns_of(served).start + np.cumsum([0, *sizes])
        self.runs = list(map(slice, ends[:-1].tolist(), ends[1:].tolist()))

    def start(self, values: Values, rng: np.random.Generator) -> None:
        self.sds, self.stream = np.array(values[self.names[0]], dtype=float), new_stream(rng)
        for sd, run in zip(self.sds, self.runs, strict=True):
            self.regression.prior.precisions[run] = sd**-2.0

    def update(self) -> None:
        regression, error = self.regression, self.regression.error
        completed = error.completed(regression)
        for number, run in enumerate(self.runs):
            own = regression.coefficients[run], self.priors[number], self.sds[number], self.stream
            self.sds[number] = regression.workers.call(redraw_sd, completed, error.levels, run.start, *own)
            regression.prior.precisions[run] = self.sds[number] ** -2.0

    def values(self) -> dict[str, Any]:
        return {self.names[0]: self.sds.copy()}

    def monitor(self) -> list[float]:
        return self.sds.tolist()
