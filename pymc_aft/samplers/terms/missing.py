"""Missing covariates given the outcome: exactly in a Gibbs sweep, and by Metropolis between trajectories."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from pymc_aft.distributions.products import Combination
from pymc_aft.kernels.gibbs.jumps import MEAN, VARIANCE
from pymc_aft.samplers.hamiltonian.rows import run
from pymc_aft.samplers.hamiltonian.windows import Arrays, BoundCombination, CombinedWindows
from pymc_aft.samplers.mixture.chain import Values
from pymc_aft.samplers.regression import Regression, TermSampler
from pymc_aft.samplers.terms.covariates import CovariateChain
from pymc_aft.support.arrays import Floats, Integers
from pymc_aft.support.workers import spans

if TYPE_CHECKING:
    from pymc_aft.samplers.hamiltonian.density import Density


class MissingInSweep(TermSampler):
    """`rows` and `columns` say where the chain's rows and covariates are in the regression's design.

    That holds each covariate less its entry of `centres`.
    """

    changes_design = True

    def __init__(
        self,
        regression: Regression,
        chain: CovariateChain,
        rows: Integers,
        columns: Integers,
        centres: Floats,
    ) -> None:
        self.regression, self.chain, self.names = regression, chain, chain.names
        self.rows, self.columns, self.centres = rows, columns, centres

    def _publish(self) -> None:
        self.regression.design[self.columns[:, None], self.rows] = (self.chain.natural() - self.centres).T

    def start(self, values: Values, rng: np.random.Generator) -> None:
        self.chain.start(values, rng)
        self._publish()

    def update(self) -> None:
        """A draw given the covariates alone is corrected for the imputed log time, by Matheron's rule."""
        regression, chain = self.regression, self.chain
        completed, levels = regression.error.completed(regression), regression.error.levels
        coefficients = regression.coefficients[self.columns] * chain.sds
        for own, columns, drawn, covariance in chain.proposals():
            rows, slopes = self.rows[own], coefficients[columns - chain.known]
            components, before = completed.allocation[rows], chain.table[own[:, None], columns] @ slopes
            variances = levels[components, VARIANCE]
            errors = levels[components, MEAN] + np.sqrt(variances) * chain.rng.standard_normal(own.size)
            gaps = completed.times[rows] - completed.location[rows] + before - drawn @ slopes - errors
            drawn += np.outer(gaps / (slopes @ covariance @ slopes + variances), covariance @ slopes)
            chain.table[own[:, None], columns] = drawn
            regression.location[rows] += drawn @ slopes - before
        chain.draw_parameters()
        self._publish()

    def values(self) -> dict[str, Any]:
        return self.chain.values()

    def monitor(self) -> list[float]:
        return self.chain.variances.tolist()


class MissingRows(NamedTuple):
    """Where a `Target` has the missing values."""

    chain: CovariateChain
    potentials: Sequence[str]  # those of the model that are the observed covariates' density
    rows: Integers  # the chain's, among the target's
    predictor: int  # among all the parts'
    columns: Integers  # the covariates', in that predictor's design
    centres: Floats  # what that design has taken from them
    combination: Combination | None  # the likelihood of those rows, if there are any


class MissingBetweenTrajectories:
    """Each row proposes its missing values from their distribution given its covariates.

    The ratio of its likelihoods then decides. A trajectory holds the values fixed.
    """

    def __init__(
        self, missing: MissingRows, values: Values, rng: np.random.Generator, density: "Density"
    ) -> None:
        self.missing, self.chain = missing, missing.chain
        self.chain.start(values, rng)
        target = density.target
        self._places = []
        for span, (start, stop) in zip(target.rows.spans, spans(0, target.rows.count), strict=True):
            own = np.flatnonzero((missing.rows >= start) & (missing.rows < stop))
            self._places.append((span.columns[missing.predictor], own, missing.rows[own] - start))
        self._publish()
        if missing.combination is None:
            return
        self._sums = missing.combination.places
        predictors = np.zeros((2, len(target.rows.spans[0].columns), missing.rows.size))
        arrays = Arrays(*np.zeros((2, target.quantities)), *predictors)
        windows = CombinedWindows(target.laws, target.chances, missing.combination, missing.rows)
        self._bound = BoundCombination(windows, density.likelihood.workers, arrays)

    def _publish(self) -> None:
        centred = self.chain.natural() - self.missing.centres
        for columns, own, rows in self._places:
            columns.design[self.missing.columns[:, None], rows] = centred[own].T

    def _log_likelihoods(self) -> Floats:
        run(self._bound.outward)
        self._bound.log_sums()
        above, below = np.append(self._bound.totals[0], 0.0)[self._sums]
        return above - below

    @np.errstate(invalid="ignore")
    def update(self, density: "Density") -> None:
        """It changes the density, which must be where the chain is."""
        missing, chain = self.missing, self.chain
        if missing.rows.size:
            arrays = self._bound.arrays
            arrays.quantities[:] = density.quantities
            arrays.predictors[:] = density.likelihood.predictors()[:, missing.rows]
            before, proposed = self._log_likelihoods(), chain.table.copy()
            for rows, columns, drawn, _ in chain.proposals():
                proposed[rows[:, None], columns] = drawn
            slopes = density.quantities[self._places[0][0].first + missing.columns] * chain.sds
            arrays.predictors[missing.predictor] += (proposed - chain.table)[:, chain.known :] @ slopes
            is_accepted = before - self._log_likelihoods() < chain.rng.standard_exponential(before.size)
            chain.table[is_accepted] = proposed[is_accepted]
            self._publish()
        chain.draw_parameters()
