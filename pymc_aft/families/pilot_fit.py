"""The quick fit of a location-scale model, which scales the default priors and the starts."""

from dataclasses import dataclass, field, replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from pymc_aft.distributions.conditioning import given_truncation
from pymc_aft.distributions.law import log_time, spread_out
from pymc_aft.formula import Response
from pymc_aft.formula.times.spells import Spells
from pymc_aft.kernels.laws.unblurred import values_and_slopes
from pymc_aft.observations import Observations
from pymc_aft.observations.heaps import Ties
from pymc_aft.support.arrays import Floats
from pymc_aft.support.newton import Expansion, Surface, newton_steps

_MOST_ROWS = 50_000  # The quick fit reads no more than about this many.
_MOST_STEPS = 100  # It takes under ten, unless a covariate separates the events.
_SETTLED = 1e-8  # A shorter step, in log time, ends the search.
_CONSTANT = 1e-10  # A smaller share of a column's spread is rounding.


@dataclass(frozen=True)
class LocationScaleProblem:
    """log T = offset + design @ coefficients + sigma Z."""

    base: int
    design: Floats
    offset: Floats
    rows: Observations

    def _rows(self, location: Floats, log_scale: float) -> Floats:
        """Each row's log-likelihood less a constant, and its derivatives by location and log sigma."""

        def terms(lower: Floats, upper: Floats | float) -> Floats:
            _, arrays = spread_out(lower, upper, location)
            return values_and_slopes(self.base, *arrays, np.exp(log_scale))

        rows, lower = self.rows, log_time(self.rows.lower)
        result = given_truncation(terms(lower, log_time(rows.upper)), terms, rows)
        return np.where(rows.weights > 0, result, 0.0) * rows.weights

    def log_likelihood(self, point: Floats) -> float:
        """Less a constant. A point holds the coefficients and then log sigma."""
        return float(self._rows(self.offset + self.design @ point[:-1], point[-1])[0].sum())

    def derivatives(self, point: Floats) -> tuple[Floats, Floats]:
        """The gradient and the observed information, from differences of the analytic row slopes."""
        location, step = self.offset + self.design @ point[:-1], 1e-5 * np.exp(point[-1])
        rows = self._rows(location, point[-1])
        along = (self._rows(location - step, point[-1]) - self._rows(location + step, point[-1])) / (2 * step)
        across = (self._rows(location, point[-1] - 1e-5) - self._rows(location, point[-1] + 1e-5))[
            2
        ].sum() / 2e-5
        mixed = self.design.T @ along[2]
        information = np.block(
            [[self.design.T @ (along[1][:, None] * self.design), mixed[:, None]], [mixed, across]]
        )
        return np.r_[self.design.T @ rows[1], rows[2].sum()], information

    @np.errstate(all="ignore")
    def maximise(self, start: Floats, ridge: Floats) -> tuple[Floats, Floats]:
        """The maximum under a penalty ridge * (point - start)^2 / 2, and the information there."""
        surface = _Ridged(self, start, ridge)
        for at in islice(newton_steps(surface, start, np.diag(ridge**-0.5)), _MOST_STEPS):
            if not np.isfinite(surface.information).all() or np.abs(at.step).max() < _SETTLED:
                break
        return at.position, surface.information


class _Ridged(Surface):
    """`information` is that of the last expansion."""

    def __init__(self, problem: LocationScaleProblem, centre: Floats, ridge: Floats) -> None:
        self.problem, self.centre, self.ridge = problem, centre, ridge

    def value(self, position: Floats) -> float:
        return self.problem.log_likelihood(position) - 0.5 * float(self.ridge @ (position - self.centre) ** 2)

    def expand(self, position: Floats, root: Floats) -> Expansion:
        gradient, information = self.problem.derivatives(position)
        gradient -= self.ridge * (position - self.centre)
        self.information = information + np.diag(self.ridge)
        return Expansion(position, self.value(position), gradient, root.T @ self.information @ root)

    def limited(self, step: Floats) -> Floats:
        """Sigma changes by a factor of e at most."""
        return step / max(1.0, abs(step[-1]))


def crude_log_times(response: Response) -> Floats:
    """One log time for each row: its bound, or the middle of its two; NaN if it has none."""
    lower, upper = log_time(response.lower), log_time(response.upper)
    lower, upper = (np.where(np.isinf(bound), np.nan, bound) for bound in (lower, upper))
    return 0.5 * (np.fmin(lower, upper) + np.fmax(lower, upper))


def _unseen_spread(correlation: Floats, columns: Floats) -> Floats:
    """The spread of all the rows, in the directions in which those that count do not vary."""
    sizes, axes = np.linalg.eigh(correlation)
    flat = axes[:, sizes < _CONSTANT]
    along = (columns - columns.mean(axis=0)) @ flat @ flat.T
    return along.T @ along / len(along)


class OrthogonalDesign(NamedTuple):
    """A design with an intercept and orthogonal columns of unit variance, and the map back from it."""

    design: Floats
    to_coefficients: Floats  # (p, p), for the centred covariates

    @classmethod
    def of(cls, matrix: Floats, weights: Floats) -> "OrthogonalDesign":
        centred = matrix - np.average(matrix, axis=0, weights=weights)
        sds = np.sqrt(np.average(centred**2, axis=0, weights=weights))
        overall = matrix.std(axis=0)
        sds = np.where(sds > _CONSTANT * overall, sds, np.where(overall > 0, overall, 1.0))
        correlation = (centred / sds).T @ (centred / sds * weights[:, None]) / weights.sum()
        if not weights.all():
            correlation += _unseen_spread(correlation, centred / sds)
        factor = np.linalg.cholesky(correlation + 1e-12 * np.eye(len(sds)))
        back = np.linalg.inv(factor).T / sds[:, None]
        return cls(np.column_stack([np.ones(len(matrix)), centred @ back]), back)


@dataclass(frozen=True)
class Guess:
    """A rough accelerated-failure-time fit without effects. All of it follows changes of units."""

    level: float  # the location at the covariates' means
    scale: float
    coefficients: Floats
    errors: Floats  # their standard errors
    leverages: Floats  # 1 / the sd of each covariate given the others
    spread: float  # the sd of log time, covariates' share included
    precision: float  # roughly the standard error of `level`, over `scale`
    middle: float  # a log time amid the data
    ties: Ties = field(default_factory=Ties)
    has_cure: bool = False  # The rest then describes the rows whose event comes.


def flat_guess(matrix: Floats, weights: Floats, level: float = 0.0) -> Guess:
    """For the formula of another parameter, on a log or logit scale, which starts without slopes."""
    leverages = np.sqrt((OrthogonalDesign.of(matrix, weights).to_coefficients ** 2).sum(axis=1))
    precision = float(1.0 / np.sqrt(1.0 + weights.sum()))
    return Guess(level, 0.3, 0.0 * leverages, precision * leverages, leverages, 1.0, precision, 0.0)


def chance_of_an_event(rows: Response) -> Floats:
    """A rough one for each censored row, that its event is still to come; otherwise 1."""
    censored, weights = np.isinf(rows.upper), rows.weights
    order = np.argsort(rows.upper)[: np.count_nonzero(~censored)]
    earlier = np.append(0.0, np.cumsum(weights[order]))
    later = earlier[-1] - earlier[np.searchsorted(rows.upper[order], rows.lower, side="right")]
    chance = later / (later + (weights[censored].sum() or 1.0))
    return np.where(censored & (earlier[-1] > 0), chance, 1.0)


def quick_fit(
    base: int, matrix: Floats, offset: Floats, response: Response, spells: Spells | None = None
) -> Guess:
    """Penalised slightly, so that it exists even without events or with a separating covariate."""
    spells = spells or Spells.single(response)
    standardised = OrthogonalDesign.of(matrix, spells.shares)
    every = slice(None, None, 1 + len(matrix) // _MOST_ROWS)
    times, weights = crude_log_times(response), spells.standing
    known = np.isfinite(times) & (weights > 0)

    def average(values: Floats) -> float:
        return float(np.average(values[known], weights=weights[known])) if known.any() else 0.0

    mean = average(times - offset)
    sd = float(np.sqrt(average((times - offset - mean) ** 2)))
    unit = sd if sd > 1e-8 else 1.0
    p = matrix.shape[1]
    start = np.r_[mean, np.zeros(p), np.log(unit)]
    ridge = np.r_[np.full(p + 1, 0.1 / unit**2), 1.0]
    problem = LocationScaleProblem(base, standardised.design[every], offset[every], response.take(every))
    estimate, information = problem.maximise(start, ridge)
    values, vectors = np.linalg.eigh(np.nan_to_num(information) * every.step)
    covariance = (vectors / np.maximum(values, ridge.min())) @ vectors.T
    back, scale = standardised.to_coefficients, float(np.exp(estimate[-1]))
    return Guess(
        level=float(estimate[0]),
        scale=scale,
        coefficients=back @ estimate[1:-1],
        errors=np.sqrt(np.diagonal(back @ covariance[1:-1, 1:-1] @ back.T)),
        leverages=np.sqrt((back**2).sum(axis=1)),
        spread=float(np.sqrt(scale**2 + estimate[1:-1] @ estimate[1:-1])),
        precision=float(np.sqrt(covariance[0, 0])) / scale,
        middle=average(times),
    )


def quick_fit_of_uncured(
    base: int, matrix: Floats, offset: Floats, response: Response, spells: Spells | None = None
) -> Guess:
    """Each spell counts by the chance that its event comes.

    The level is still at the means of all the rows, where the priors apply.
    """
    spells = spells or Spells.single(response)
    chance = chance_of_an_event(spells.joined(response))
    uncured, weights = spells.scaled(chance), spells.at_the_end(chance) * response.weights
    guess = quick_fit(base, matrix, offset, replace(response, weight=weights), uncured)
    whole, own = (np.average(matrix, axis=0, weights=each.shares) for each in (spells, uncured))
    return replace(guess, level=guess.level + float((whole - own) @ guess.coefficients), has_cure=True)
