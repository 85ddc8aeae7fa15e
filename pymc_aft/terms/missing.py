"""`mi(x)`: numbers that may be missing, each normal given the complete columns and the `mi` terms before it.

Their coefficients are among the fixed columns', where a missing value stands at the mean. This term adds what
its distance from there does. The samplers draw that distance, and every answer integrates it out.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from pymc_aft.families import Draws
from pymc_aft.formula import Predictors
from pymc_aft.formula.frames import row_labels
from pymc_aft.formula.gaps import Gaps
from pymc_aft.kernels.normal import LOG_PEAK
from pymc_aft.priors import Prior, PriorLike, constants, normal_moments
from pymc_aft.samplers.regression import NotConjugateError, Regression, TermSampler
from pymc_aft.samplers.terms.covariates import (
    CovariateChain,
    CovariatePrior,
    CovariateRows,
    conditional,
    places_of,
    precision_of,
)
from pymc_aft.samplers.terms.missing import MissingInSweep
from pymc_aft.support.arrays import Floats, Integers
from pymc_aft.support.messages import refuse_rows
from pymc_aft.terms.base import Context, Form, Term
from pymc_aft.terms.smooth import Smooths

COEFFICIENT, VARIANCE, OBSERVED = "mi_coefficient", "mi_variance", "mi_observed"
_SWEEPS = 60  # of the covariates' own model, which then has forgotten its start unless nearly all is missing


def _gaps(design: Predictors) -> Gaps:
    assert design.gaps is not None
    return design.gaps


@dataclass(frozen=True, eq=False)
class MissingValues(Term):
    """All those of one formula. Their model is of standardised columns."""

    @classmethod
    def found_in(cls, context: Context) -> list[Self]:
        design, weights = context.design, context.weights
        if design.gaps is None:
            return []
        refuse_rows(
            design.index,
            design.gaps.is_missing.any(axis=1) & (weights > 0) & (np.abs(weights - 1.0) > 1e-9),
            "A value in mi() is missing, but the row has a weight or is one stretch of a subject's "
            "follow-up,",
            "Each row draws its own value. So repeat a weighted row, and give a subject one row, or impute "
            "several frames elsewhere and fit them with aft.fit_imputed.",
        )
        return [cls(context, "mi")]

    @property
    def names(self) -> list[str]:
        return [self.context.design.names[column] for column in _gaps(self.context.design).columns]

    def _columns(self, design: Predictors) -> dict[str, Floats]:
        """The complete ones, the numbers in smooths and the strata, and then those that may be missing."""
        fixed = dict(zip(design.names, design.matrix.T, strict=True))
        found = {name: each for name, each in fixed.items() if name not in self.names}
        for call in design.calls.values():
            found |= {call.names[0]: call.matrix()[:, 0]} if call.function == Smooths.function else {}
        if strata := design.strata:
            found |= {
                f"{strata}[{each}]": 1.0 * (strata.index == at) for at, each in enumerate(strata.levels)
            }
        return found | {name: fixed[name] for name in self.names}

    @cached_property
    def _scales(self) -> tuple[Floats, Floats]:
        """Each column's mean and sd, over the fitted rows that have it."""
        design = self.context.design
        table = np.column_stack(list(self._columns(design).values()))
        weights = np.repeat(self.context.weights[:, None], table.shape[1], axis=1)
        weights[:, -len(self.names) :] *= ~_gaps(design).is_missing
        means = np.average(table, axis=0, weights=weights)
        sds = np.sqrt(np.average((table - means) ** 2, axis=0, weights=weights))
        return means, np.where(sds > 0, sds, 1.0)

    def _rows(self, design: Predictors) -> CovariateRows:
        """Those of the fitted rows, and of the last others, are kept."""
        kept = vars(self).setdefault("_kept", {})
        if design not in kept:
            for stale in [each for each in kept if each is not self.context.design]:
                kept.pop(stale, None)
            table = (np.column_stack(list(self._columns(design).values())) - self._scales[0]) / self._scales[
                1
            ]
            kept[design] = CovariateRows(np.insert(table, 0, 1.0, axis=1), _gaps(design).is_missing)
        return kept[design]

    def form(self, design: Predictors) -> Form:
        is_unknown = np.asarray(_gaps(design).is_missing.any(axis=1))
        return Form(unknown=is_unknown if is_unknown.any() else None)

    def default_priors(self) -> dict[str, PriorLike]:
        return {
            COEFFICIENT: Prior("Normal", mu=0, sigma=1),
            VARIANCE: Prior("InverseGamma", alpha=1, beta=0.1),
        }

    @property
    def _is_drawn(self) -> np.ndarray:
        return _gaps(self.context.design).is_missing & (self.context.weights > 0)[:, None]

    @property
    def _variables(self) -> list[str | None]:
        """Those of each covariate's missing values, if it has any."""
        pairs = zip(self.names, np.asarray(self._is_drawn.any(axis=0)), strict=True)
        return [self.scope.name(f"missing_{name[3:-1]}") if has_any else None for name, has_any in pairs]

    def chain(self) -> CovariateChain:
        """A new one, for a sampler."""
        scope, count, rows = self.scope, len(self.names), self._rows(self.context.design)
        normal, gamma = (
            normal_moments(scope.prior(COEFFICIENT)),
            constants(scope.prior(VARIANCE), "InverseGamma", "alpha", "beta"),
        )
        if normal is None or gamma is None:
            raise ValueError(
                f"{scope.name(COEFFICIENT)} takes a plain Normal prior, and {scope.name(VARIANCE)} "
                "Prior('InverseGamma', alpha=, beta=). Both are of standardised covariates."
            )
        size = places_of(rows.table.shape[1] - count, count)[0].size
        prior = CovariatePrior(
            *(each + np.zeros(size) for each in normal), *(each + np.zeros(count) for each in gamma)
        )
        names = [scope.name(COEFFICIENT), scope.name(VARIANCE), *self._variables]
        means, sds = (each[-count:] for each in self._scales)
        return CovariateChain(names, rows, self.context.weights, (means, sds), prior)

    def build(self) -> None:
        scope, design, chain = self.scope, self.context.design, self.chain()
        table, known, (owners, places) = (
            self._rows(design).table,
            chain.known,
            places_of(chain.known, len(self.names)),
        )
        columns = ["Intercept", *self._columns(design)]
        labels = [
            f"{self.names[owner]}: {columns[place]}" for owner, place in zip(owners, places, strict=True)
        ]
        coefficients = scope.variable(COEFFICIENT, scope.dimension("mi_coef", labels))
        sds = pt.sqrt(scope.variable(VARIANCE, scope.dimension("mi_covariate", self.names)))
        index = row_labels(design.index, np.arange(len(table)))
        completed: list[Any] = []
        observed = 0.0
        for number, (name, is_drawn) in enumerate(zip(self._variables, self._is_drawn.T, strict=True)):
            own, rows = coefficients[np.flatnonzero(owners == number)], np.flatnonzero(is_drawn)
            mean = pt.dot(table[:, :known], own[:known])
            mean += sum(own[known + at] * each for at, each in enumerate(completed))
            values, centre, scale = (
                pt.as_tensor_variable(table[:, known + number]),
                chain.means[number],
                chain.sds[number],
            )
            densities = LOG_PEAK - pt.log(scale * sds[number]) - 0.5 * ((values - mean) / sds[number]) ** 2
            observed += (self.context.weights * ~is_drawn * densities).sum()
            if name:
                pm.modelcontext(None).add_coord(f"{name}_row", index[rows])
                drawn = pm.Normal(name, centre + scale * mean[rows], scale * sds[number], dims=f"{name}_row")
                values = values[rows].set((drawn - centre) / scale)
            completed.append(values)
        pm.Potential(scope.name(OBSERVED), observed)

    def sampled(self, design: Predictors, model: Any) -> Any:
        total, columns = pt.zeros(self.context.weights.size), _gaps(design).columns
        for name, column, is_drawn in zip(self._variables, columns, self._is_drawn.T, strict=True):
            if name:
                distances = model[name] - design.matrix[is_drawn, column]
                total = total[np.flatnonzero(is_drawn)].inc(
                    model[self.scope.name("beta")][column] * distances
                )
        return total

    def expected(self, design: Predictors, draws: Draws, rows: Any) -> tuple[Floats, Floats]:
        """Under a contrast, the values are imputed from the row as it really was."""
        gaps, real = _gaps(design), self._rows(design.factual or design)
        table, is_unset = real.table[rows], gaps.is_missing[rows]
        slopes = draws[self.scope.name("beta")][:, gaps.columns] * self._scales[1][-len(gaps.columns) :]
        precision = precision_of(
            draws[self.scope.name(COEFFICIENT)], draws[self.scope.name(VARIANCE)], table.shape[1]
        )
        mean, variance = np.zeros((2, len(slopes), len(table)))
        for own, columns in CovariateRows(
            table, real.is_missing[rows] & is_unset.any(axis=1)[:, None]
        ).patterns():
            covariates = columns - (table.shape[1] - len(gaps.columns))
            to_mean, covariance = conditional(precision, columns)
            used = slopes[:, covariates] * is_unset[own[0], covariates]
            mean[:, own] = np.einsum("dk,dkc->dc", used, to_mean) @ table[own].T
            variance[:, own] = np.einsum("dk,dkl,dl->d", used, covariance, used)[:, None]
        return mean, variance

    def given_covariates(self, rng: np.random.Generator) -> dict[str, Any]:
        chain = self.chain()
        chain.rng, chain.variances = rng, np.ones(len(self.names))
        chain.coefficients = np.zeros(places_of(chain.known, len(self.names))[0].size)
        for _ in range(_SWEEPS):
            chain.draw_without_times()
        return chain.values()

    def start(self, rng: np.random.Generator) -> dict[str, Any]:
        return self.given_covariates(rng)

    def describe(self) -> dict[str, str]:
        counts = zip(self.names, self._is_drawn.sum(axis=0), strict=True)
        return {self.scope.name("missing"): ", ".join(f"{count:,} of {name}" for name, count in counts)}

    def sampler(self, regression: Regression, order: Integers) -> TermSampler:
        design, name = self.context.design, self.scope.name("beta")
        if name not in regression.names:
            raise NotConjugateError("beside missing covariates it needs a Normal prior on every coefficient")
        chain, own = self.chain(), np.array(_gaps(design).columns)
        columns = regression.columns_of(name).start + own
        centres = design.matrix[order[0], own] - regression.design[columns, 0]
        return MissingInSweep(regression, chain, np.argsort(order)[chain.rows], columns, centres)
