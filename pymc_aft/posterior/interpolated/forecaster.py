"""The choice between interpolation and the plain calculation, draw by draw."""

import numpy as np

from pymc_aft.distributions.interpolation.chebyshev import Interpolator
from pymc_aft.distributions.interpolation.running import UnresolvedError
from pymc_aft.distributions.law import LOCATION
from pymc_aft.posterior.averages import of_all, of_each, width_of
from pymc_aft.posterior.cohort import Cohort
from pymc_aft.posterior.draws import CHUNK, Posterior
from pymc_aft.posterior.interpolated.curves import each_curve, mean_curve, profiled_curve
from pymc_aft.posterior.interpolated.new_cluster import pieces_in_a_new_cluster
from pymc_aft.posterior.interpolated.pieces import Pieces, given_times, has_pieces, pieces_of
from pymc_aft.posterior.interpolated.quantiles import each_log_quantile, mean_log_quantile
from pymc_aft.posterior.interpolated.restricted_means import Grids, each_restricted_mean, mean_restricted_mean
from pymc_aft.posterior.kinds import CURVES
from pymc_aft.support.arrays import Floats, Integers

PLAIN_WORK = (
    1e6  # The plain calculation serves up to so many evaluations of a law, about a third of a second.
)
_EVALUATIONS = {"rmst": 200, "quantile": 15, "time": 15}  # for one row and point, in the plain calculation
_OF_AN_EFFECT = 30  # the factor on those for an effect that is integrated out of a further formula
_PIECES = 2**19  # in a chunk of draws. Larger chunks leave the cache, and smaller ones cost more in calls.
_MOST_DRAWS = 500  # in a chunk
_PILOT = 6  # draws that find the grids of time which all will need
_RESULTS = 2**22  # numbers in a chunk's result


def is_worthwhile(cohort: Cohort, draws: int, evaluations: float) -> bool:
    """Whether to interpolate what the plain calculation does in so many evaluations for a row and draw."""
    further = [each for each in cohort.part.linear_predictors if each.parameter != LOCATION and each.effects]
    factor = _OF_AN_EFFECT ** min(len(further), 1) if cohort.effects == "marginal" else 1
    return has_pieces(cohort) and draws * cohort.size * evaluations * factor > PLAIN_WORK


def chunk_cost(cohort: Cohort, results: int) -> float:
    """For `Posterior.chunks`, where a draw gives so many numbers."""
    return CHUNK * max(cohort.cost(1) / _PIECES, 1 / _MOST_DRAWS, results / _RESULTS)


class Forecaster:
    """One kind of prediction at the same points, for one chunk of draws after another.

    Points are probabilities, or positive times since the origin.
    """

    def __init__(self, cohort: Cohort, kind: str, points: Floats, average: bool, draws: int) -> None:
        self._cohort, self._kind, self._points, self._average = cohort, kind, points, average
        self._interpolator, self._given = Interpolator(), given_times(cohort)
        self._grids: Grids = {}
        self._guesses: dict[float, float] = {}
        evaluations = points.size * _EVALUATIONS.get(kind, 1)
        if has_pieces(cohort):
            self.interpolates = is_worthwhile(cohort, draws, evaluations)
        else:  # A quantile does not add up over the effects' nodes, and a cure is as quick plainly.
            self.interpolates = kind in (*CURVES, "rmst") and draws * cohort.cost(evaluations) > PLAIN_WORK

    def cost(self, is_in_place: bool) -> float:
        """For `Posterior.chunks`. `is_in_place` says that the calls will be given an array to fill."""
        if not self.interpolates:
            return self._cohort.cost(width_of(self._kind, self._points))
        is_in_place &= self._kind in CURVES
        results = self._points.size * (1 if self._average or is_in_place else self._cohort.size)
        return chunk_cost(self._cohort, results)

    def __call__(self, posterior: Posterior, out: Floats | None = None) -> Floats:
        """Shape (draws, points), or without `average` (draws, distinct members, points).

        `out` is an array to fill. Its members, who must all be distinct, are in the cohort's order.
        """
        order = np.arange(self._cohort.size) if out is None or self._average else self._cohort.back
        shape = (len(posterior), *[order.size] * (not self._average), self._points.size)
        out = np.empty(shape) if out is None else out
        doubtful = posterior.draw
        if self.interpolates:
            try:
                with np.errstate(all="ignore"):  # What goes wrong becomes NaN, and is done again below.
                    if self._kind == "rmst" and not self._grids and len(posterior) > 4 * _PILOT:
                        pilot = slice(None, None, len(posterior) // _PILOT)
                        self._interpolate(self._pieces(posterior.take(pilot)), order, out[pilot])
                    self._interpolate(self._pieces(posterior), order, out)
                    doubtful = np.flatnonzero(np.isnan(out.reshape(len(out), -1).max(axis=1)))
            except UnresolvedError:
                self.interpolates = False
        cost = self._cohort.cost(width_of(self._kind, self._points))
        for where, chunk in posterior.take(doubtful).chunks(cost) if doubtful.size else ():
            found = (of_all if self._average else of_each)(chunk, self._cohort, self._kind, self._points)
            out[doubtful[where]] = found if self._average else found[:, order]
        return out

    def summed(self, posterior: Posterior, profile: Floats) -> Floats:
        """The members' survival, cdf or density times `profile` (members, times), summed: (draws, times).

        The times must increase.
        """
        found = np.full((len(posterior), self._points.size), np.nan)
        if self.interpolates and has_pieces(self._cohort):
            with np.errstate(all="ignore"):
                y = np.log(self._points)
                found = profiled_curve(self._pieces(posterior), self._given, self._kind, y, profile)
        doubtful = np.flatnonzero(np.isnan(found).any(axis=1))
        for where, chunk in posterior.take(doubtful).chunks(self.cost(False)) if doubtful.size else ():
            found[doubtful[where]] = np.einsum("dmt,mt->dt", self(chunk), profile)
        return found

    def _pieces(self, posterior: Posterior) -> list[Pieces]:
        build = pieces_of if has_pieces(self._cohort) else pieces_in_a_new_cluster
        return build(self._interpolator, posterior, self._cohort)

    def _interpolate(self, every: list[Pieces], order: Integers, out: Floats) -> None:
        kind, given, shares = self._kind, self._given, self._cohort.shares
        if kind == "cure":
            cured = np.empty((len(out), order.size, 1))
            for pieces in every:
                cured[:, pieces.members[pieces.ends == np.inf], 0] = pieces.floor[:, pieces.ends == np.inf]
            out[...] = shares @ cured if self._average else cured[:, order]
        elif kind == "quantile" and self._average:
            out[...] = np.exp(mean_log_quantile(every, given, self._points, shares, self._guesses))
        elif kind == "quantile":
            out[...] = np.exp(each_log_quantile(every, self._points, order.size))[:, order]
        else:
            y, back = np.unique(np.log(self._points), return_inverse=True)
            is_ordered = np.array_equal(back, np.arange(back.size))
            found = out if is_ordered else np.empty((*out.shape[:-1], y.size))
            self._at_times(every, y, order, found)
            if not is_ordered:
                out[...] = found[..., back]

    def _at_times(self, every: list[Pieces], y: Floats, order: Integers, out: Floats) -> None:
        kind, given, shares = self._kind, self._given, self._cohort.shares
        if kind in CURVES and self._average:
            out[...] = mean_curve(every, given, kind, y, shares)
        elif kind in CURVES:
            each_curve(every, given, kind, y, np.argsort(order), out)
        elif self._average:
            out[...] = mean_restricted_mean(self._grids, every, given, y, shares)
        else:
            out[...] = each_restricted_mean(self._grids, every, given, y)[:, order]


class Simulator:
    """Times of the `wanted` distinct members, who may repeat, for one chunk of draws after another."""

    def __init__(self, cohort: Cohort, wanted: Integers, draws: int, entry: Floats | float = 0.0) -> None:
        self._interpolator, self._cohort = Interpolator(), cohort.repeated(wanted, entry)
        self.interpolates = is_worthwhile(self._cohort, draws, _EVALUATIONS["time"])
        self.cost = chunk_cost(self._cohort, 0) if self.interpolates else self._cohort.cost(1)

    def __call__(self, posterior: Posterior, rng: np.random.Generator) -> Floats:
        """Shape (draws, wanted), since the origin."""
        cohort = self._cohort
        times, doubtful = np.empty((len(posterior), cohort.size)), posterior.draw
        if self.interpolates:
            shares = rng.random((*times.shape, 1))
            with np.errstate(all="ignore"):
                every = pieces_of(self._interpolator, posterior, cohort)
                times = np.exp(each_log_quantile(every, shares, cohort.size))[:, :, 0]
            if cohort.population:
                times = np.minimum(
                    times, cohort.population.reached(cohort.given, rng.standard_exponential(times.shape))
                )
            times = times[:, cohort.back]
            doubtful = np.flatnonzero(np.isnan(times).any(axis=1))
        for where, chunk in posterior.take(doubtful).chunks(cohort.cost(1)) if doubtful.size else ():
            for members, laws in cohort.blocks(chunk, 1, cohort.back):
                times[doubtful[where, None], members] = laws.random(rng)
        return times
