"""The mean time without a horizon, which may be infinite or lie mostly beyond the data."""

import numpy as np

from pymc_aft.distributions.interpolation.chebyshev import Coordinates, Interpolator
from pymc_aft.distributions.interpolation.clocks import coordinates_of, laws_at
from pymc_aft.distributions.predictive.row_laws import RowLaws
from pymc_aft.distributions.predictive.time_laws import Survivors, TimeLaws
from pymc_aft.posterior.cohort import Cohort
from pymc_aft.posterior.curves import restricted_mean
from pymc_aft.posterior.draws import Posterior
from pymc_aft.support.arrays import Floats, Integers
from pymc_aft.support.messages import warn_user

# Log times. By the first, survival has vanished or falls as a power of time, whose exponent the two give.
_FAR = np.array([250.0, 300.0])
_NEARLY_ONE = 1.0 + 1e-9  # At this exponent or below, the mean is infinite.
_TOLERANCE = 1e-7  # in the log of a mean
_WIDTH = 64  # the numbers that one integral takes at a time
_BEYOND = 0.1  # If more of the mean comes from after the last observed time, there is a warning.
_GIVEN = "given"


def _tail(laws: TimeLaws) -> Floats:
    """The integral of survival from the farthest time on."""
    near, far = np.moveaxis(laws.widened().log_probability(_FAR, np.inf), -1, 0)
    with np.errstate(invalid="ignore", divide="ignore"):
        power = (near - far) / np.ptp(_FAR)
        rest = np.where(power > _NEARLY_ONE, np.exp(_FAR[1] + far) / (power - 1.0), np.inf)
    return np.where(far < -2.0 * _FAR[1], 0.0, rest)


def _body(laws: TimeLaws) -> Floats:
    return restricted_mean(laws, np.exp(_FAR[1:]))[..., 0]


class MeanForecaster:
    """As `Forecaster`. The log of a row's mean is interpolated over the numbers by which the rows differ."""

    def __init__(self, cohort: Cohort, average: bool) -> None:
        self._cohort, self._average, self._interpolator = cohort, average, Interpolator()

    def cost(self, is_in_place: bool) -> float:
        return self._cohort.cost(1)

    def _interpolated(self, rows: RowLaws, given: Floats | None) -> Floats:
        def log_body(draws: Integers, at: Coordinates) -> Floats:
            own = laws_at(rows, draws, at)
            return np.log(_body(own if given is None else Survivors.of(own, at[_GIVEN])))[..., None]

        coordinates = coordinates_of(rows) | ({} if given is None else {_GIVEN: given})
        widened = {name: each[..., None] for name, each in coordinates.items()}
        return np.exp(
            self._interpolator.values("mean", widened, log_body, lambda *_: _TOLERANCE, 1, _WIDTH)[0, ..., 0]
        )

    def _of(self, laws: TimeLaws) -> Floats:
        means = _tail(laws)
        finite = np.flatnonzero(np.isfinite(means).any(axis=1))
        own = laws.take(finite)
        if finite.size and isinstance(own, RowLaws):
            means[finite] += self._interpolated(own, None)
        elif (
            finite.size
            and isinstance(own, Survivors)
            and isinstance(own.laws, RowLaws)
            and np.isfinite(own.start).all()
        ):
            means[finite] += self._interpolated(own.laws, own.start)
        else:
            for draws in (
                np.array_split(finite, 1 + finite.size * means.shape[1] // 20_000) if finite.size else ()
            ):
                means[draws] += _body(laws.take(draws))
        return means

    def __call__(self, posterior: Posterior, out: Floats | None = None) -> Floats:
        cohort = self._cohort
        means = np.hstack([self._of(laws) for _, laws in cohort.blocks(posterior, 1)])[..., None]
        if self._average:
            counts = cohort.shares > 0
            means = cohort.shares[counts] @ means[:, counts]
        if out is None:
            return means
        out[...] = means if self._average else means[:, cohort.back]
        return out


def warn_of_the_mean(means: Floats, restricted: Floats, last: float) -> None:
    """From each draw's mean over the rows, without a horizon and up to the `last` observed time."""
    instead = f"Report a quantile, or the mean up to a horizon: kind='rmst' with times={last:.4g}."
    if share := np.mean(np.isinf(means)):
        warn_user(
            f"The mean is infinite in {share:.1%} of the draws, in which survival falls too slowly or some "
            f"never have the event. {instead}"
        )
    elif (beyond := 1.0 - restricted.mean() / means.mean()) > _BEYOND:
        warn_user(
            f"{beyond:.0%} of the mean comes from after {last:.4g}, the last time in the data, so it rests "
            f"on the family's tail and the priors. {instead}"
        )
