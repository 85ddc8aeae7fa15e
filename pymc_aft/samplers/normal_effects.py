"""Gibbs updates of normal effects and their covariance."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from pymc_aft.kernels.gibbs.covariance import CovariancePrior, redraw_covariance, update_covariance
from pymc_aft.kernels.gibbs.interweaving import slide
from pymc_aft.samplers.linear_block import Intercepts, LinearBlock, Membership
from pymc_aft.samplers.mixture.chain import Values
from pymc_aft.samplers.regression import Regression
from pymc_aft.support.arrays import Floats

# A pass over the covariance's coordinates factorises every cluster's matrix for each of them, at a cost of
# about clusters * q^2.5. As many passes are made as cost so much for each row, up to a limit.
_WORK_PER_ROW, _MOST_PASSES = 9, 4


class CovarianceVariables(NamedTuple):
    """Which of the model's free variables hold which effects' share of the covariance."""

    sds: dict[str, slice]
    correlations: dict[str, slice]
    covariances: dict[str, slice]


class NormalEffectsSampler(LinearBlock):
    """`name` is the effects' variable, of shape (clusters, q)."""

    def __init__(
        self,
        memberships: Sequence[Membership],
        clusters: int,
        name: str,
        prior: CovariancePrior,
        variables: CovarianceVariables,
    ) -> None:
        super().__init__(memberships, clusters)
        self.name, self.prior, self.variables = name, prior, variables
        self.names = [name, *(each for held in variables for each in held)]
        self.statistic_names = (f"{name}_covariance_acceptance",)
        self._pairs = {size: np.triu_indices(size, 1) for size in range(self.shape[0] + 1)}
        affordable = _WORK_PER_ROW * memberships[0].cluster.size / (clusters * self.shape[0] ** 2.5 + 1)
        self._passes = int(np.clip(affordable, 1, _MOST_PASSES))

    def start(self, values: Values, rng: np.random.Generator) -> None:
        super().start(values, rng)
        self.effects[:] = values[self.name].T
        sds = self.prior.sd[:, 1].copy()
        matrix = np.eye(self.shape[0])
        for name, held in self.variables.sds.items():
            sds[held] = values[name]
        for name, held in self.variables.correlations.items():
            matrix[held, held].T[self._pairs[held.stop - held.start]] = values[name]
        for name, held in self.variables.covariances.items():
            matrix[held, held] = values[name]
            sds[held] = np.sqrt(np.diagonal(values[name]))
        factor = np.linalg.cholesky(matrix)
        self.coordinates = np.arcsinh(np.tril(factor / factor.diagonal()[:, None], -1)) + np.diag(np.log(sds))
        self.steps = np.full(matrix.shape, 2.0 / np.sqrt(self.shape[1]))
        inverse_basis = self.prior.inverse_basis
        self.precision = inverse_basis.T @ np.linalg.inv(self._spread()[2]) @ inverse_basis
        self.accepted = 0.0

    def _spread(self) -> tuple[Floats, Floats, Floats]:
        """Standard deviations, correlations and covariance, in the prior's basis."""
        rows = np.sinh(self.coordinates)
        rows.flat[:: len(rows) + 1] = 1.0
        rows /= np.sqrt((rows * rows).sum(axis=1, keepdims=True))
        sds = np.exp(self.coordinates.diagonal())
        correlation = rows @ rows.T
        return sds, correlation, correlation * (sds[:, None] * sds)

    def intercepts(self, regression: Regression) -> Intercepts:
        layout = next(layout for owner, layout, _ in self.members if owner is regression)
        values, row = self.effects[layout.first], self.precision[layout.first]
        table = np.array([[1.0, 0.0, 1.0 / row[layout.first], 0.0]])
        return Intercepts(values, values - row @ self.effects / row[layout.first], table)

    def slide(self, regression: Regression, gain: float) -> None:
        if regression in self.directions:
            rows = (regression.lower, regression.upper, regression.times, regression.location)
            directions = self.directions[regression]
            self.workers.call(slide, directions, *rows, self.effects, self.precision, self.stream)

    def update(self, gain: float) -> None:
        """The covariance given the effects, then with them integrated out; see `kernels.gibbs.covariance`."""
        call = self.workers.call
        call(redraw_covariance, self.coordinates, self.prior, self.effects, self.stream)
        statistics, gram = self.collect()
        data = (statistics.information, statistics.cross[0])
        tuning = (self.steps, self._passes, float(gain))
        self.accepted = call(
            update_covariance, self.coordinates, self.prior, *data, *tuning, self.stream, self.precision
        )
        self.draw(statistics, gram, self.precision)

    def values(self) -> dict[str, Any]:
        sds, correlation, covariance = self._spread()
        values = {self.name: self.effects.T.copy()}
        values |= {name: sds[held] for name, held in self.variables.sds.items()}
        values |= {name: covariance[held, held].copy() for name, held in self.variables.covariances.items()}
        for name, held in self.variables.correlations.items():
            values[name] = correlation[held, held][self._pairs[held.stop - held.start]]
        return values

    def monitor(self) -> list[float]:
        return self.coordinates.ravel().tolist()

    def statistics(self) -> dict[str, float]:
        return {self.statistic_names[0]: self.accepted}
