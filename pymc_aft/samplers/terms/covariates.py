"""The normal model of covariates that may be missing, and its conjugate updates.

Each standardised covariate is normal given the known columns and the covariates before it. Together they are
normal given the known columns, with a precision that is the same in every row.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from pymc_aft.support.arrays import Floats, Integers, distinct


class CovariateRows(NamedTuple):
    table: Floats  # (rows, known columns + covariates), standardised. The first column holds ones.
    is_missing: np.ndarray  # (rows, covariates)

    def patterns(self) -> Iterator[tuple[Integers, Integers]]:
        """For each set of covariates that is missing together: its rows, and those columns of the table."""
        first, back = distinct(list(self.is_missing.T))
        known = self.table.shape[1] - self.is_missing.shape[1]
        for number, row in enumerate(first):
            if self.is_missing[row].any():
                yield np.flatnonzero(back == number), known + np.flatnonzero(self.is_missing[row])


def places_of(known: int, count: int) -> tuple[Integers, Integers]:
    """For each coefficient in turn: its covariate, and the column of the table that it multiplies."""
    return np.nonzero(np.arange(known + count) < known + np.arange(count)[:, None])  # type: ignore[return-value]


def precision_of(coefficients: Floats, variances: Floats, width: int) -> Floats:
    """P, shape (..., width, width): the log density of a row v of the table is -v'Pv / 2, less a constant."""
    count = variances.shape[-1]
    residuals = np.zeros((*variances.shape, width))
    residuals[..., *places_of(width - count, count)] = -coefficients
    residuals[..., np.arange(count), np.arange(width - count, width)] = 1.0
    return residuals.swapaxes(-1, -2) @ (residuals / variances[..., None])


def conditional(precision: Floats, columns: Integers) -> tuple[Floats, Floats]:
    """Of these columns given the rest: the matrix that takes a row to their mean, and their covariance."""
    covariance: np.ndarray = np.linalg.inv(precision[..., columns[:, None], columns])
    slopes = -covariance @ precision[..., columns, :]
    slopes[..., columns] = 0.0
    return slopes, covariance


class CovariatePrior(NamedTuple):
    means: Floats  # of the coefficients
    sds: Floats
    shapes: Floats  # of the variances' inverse gammas
    scales: Floats


class CovariateChain:
    """The state of one chain: the model's parameters, and the rows that have a missing value.

    Args:
        names: The variables of the coefficients, of the variances, and of each covariate's missing values.
            A covariate that has none has no name.
        rows: All the fitted rows.
        weights: Theirs. A row with a missing value has a weight of 0 or 1.
        scales: Each covariate's mean and sd, by which the table was standardised.

    Attributes:
        rows: The positions of the rows that count and have a missing value.
        table: Those rows, with their present values.
    """

    def __init__(
        self,
        names: Sequence[str | None],
        rows: CovariateRows,
        weights: Floats,
        scales: tuple[Floats, Floats],
        prior: CovariatePrior,
    ) -> None:
        is_incomplete = rows.is_missing.any(axis=1)
        self.rows = np.flatnonzero(is_incomplete & (weights > 0))
        self.table, self.is_missing = rows.table[self.rows], rows.is_missing[self.rows]
        self.patterns = list(CovariateRows(self.table, self.is_missing).patterns())
        self.known = self.table.shape[1] - self.is_missing.shape[1]
        complete = rows.table[~is_incomplete]
        self._gram, self._count = complete.T @ (weights[~is_incomplete, None] * complete), weights.sum()
        self._names, self.names = names, [name for name in names if name]
        self.means, self.sds = scales
        self._prior = prior
        self._owners = places_of(self.known, self.sds.size)[0]

    def _missing(self) -> Iterator[tuple[str, int, np.ndarray]]:
        own = enumerate(zip(self._names[2:], self.is_missing.T, strict=True))
        return ((name, number, rows) for number, (name, rows) in own if name)

    def start(self, values: Mapping[str, Any], rng: np.random.Generator) -> None:
        self.rng = rng
        self.coefficients, self.variances = (np.array(values[name], dtype=float) for name in self.names[:2])
        for name, number, rows in self._missing():
            self.table[rows, self.known + number] = (values[name] - self.means[number]) / self.sds[number]

    def values(self) -> dict[str, Any]:
        natural = self.natural()
        found = {self.names[0]: self.coefficients.copy(), self.names[1]: self.variances.copy()}
        return found | {name: natural[rows, number] for name, number, rows in self._missing()}

    def natural(self) -> Floats:
        """The covariates of its `rows` in their own units, shape (rows, covariates)."""
        return self.means + self.sds * self.table[:, self.known :]

    def draw_parameters(self) -> None:
        gram, prior, rng = self._gram + self.table.T @ self.table, self._prior, self.rng
        for number in range(self.sds.size):
            own, size = self._owners == number, self.known + number
            inverse, weights = 1.0 / self.variances[number], prior.sds[own] ** -2.0
            root = np.linalg.inv(np.linalg.cholesky(inverse * gram[:size, :size] + np.diag(weights)))
            pull = inverse * gram[size, :size] + weights * prior.means[own]
            self.coefficients[own] = drawn = (root @ pull + rng.standard_normal(size)) @ root
            squares = gram[size, size] + drawn @ (gram[:size, :size] @ drawn - 2.0 * gram[size, :size])
            shape = prior.shapes[number] + 0.5 * self._count
            self.variances[number] = (prior.scales[number] + 0.5 * max(squares, 0.0)) / rng.gamma(shape)

    def proposals(self) -> Iterator[tuple[Integers, Integers, Floats, Floats]]:
        """By pattern: its rows and columns, a draw of those values given the others, and their covariance."""
        precision = precision_of(self.coefficients, self.variances, self.table.shape[1])
        for rows, columns in self.patterns:
            slopes, covariance = conditional(precision, columns)
            noise = self.rng.standard_normal((rows.size, columns.size)) @ np.linalg.cholesky(covariance).T
            yield rows, columns, self.table[rows] @ slopes.T + noise, covariance

    def draw_without_times(self) -> None:
        for rows, columns, drawn, _ in self.proposals():
            self.table[rows[:, None], columns] = drawn
        self.draw_parameters()
