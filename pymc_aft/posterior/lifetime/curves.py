"""The curves of a cohort's distinct members without any life table: as fitted, or with an effect waning."""

from abc import ABC, abstractmethod
from functools import partial
from typing import Any

import numpy as np

from pymc_aft.distributions.interpolation.running import RunningIntegrals, UnresolvedError
from pymc_aft.posterior.cohort import Cohort
from pymc_aft.posterior.draws import CHUNK, Posterior
from pymc_aft.posterior.interpolated.forecaster import Forecaster
from pymc_aft.posterior.means import MeanForecaster
from pymc_aft.posterior.states.cohort import JointCohort
from pymc_aft.posterior.states.first_event import FirstEventForecaster
from pymc_aft.support.arrays import Floats, Integers, distinct

_AT_ORIGIN = np.array([1e-12, 1e-9])  # shares of the waning's end, at which a ratio has its limit at zero
_SETTLED = 1e-3  # the change in a log hazard ratio between those, below which it has one
_NEGLIGIBLE = 1e-7  # an error in a cumulative hazard
_MOST_KINKS = 40  # of the members' own, at which a grid is cut. More are each too slight to matter.
_LEAST_DIVISOR = 1e-250  # of survival, below which its later values would underflow too soon
_HELD = 2**23  # values of members' curves at a time


class MemberCurves(ABC):
    """Times are positive and increasing, and count from the origin.

    Attributes:
        back: The number of each of the cohort's members among the distinct ones here.
        size: How many those are.
    """

    back: Integers
    size: int

    @abstractmethod
    def each(self, posterior: Posterior, kind: str, times: Floats) -> Floats:
        """One of `kinds.CURVES`, shape (draws, distinct members, times)."""

    @abstractmethod
    def kinks(self, posterior: Posterior) -> Floats:
        """The log times at which curves change their formula."""

    def batches(self, posterior: Posterior, width: int) -> Any:
        """Few enough draws at a time for `each` at so many times."""
        return posterior.chunks(self.size * width * CHUNK / _HELD)

    def summed(self, posterior: Posterior, kind: str, times: Floats, profile: Floats) -> Floats:
        """Survival, cdf or density times `profile` (distinct members, times), summed over the members."""
        curves = (self.each(chunk, kind, times) for _, chunk in self.batches(posterior, times.size))
        return np.vstack([np.einsum("dmt,mt->dt", each, profile) for each in curves])


class FittedCurves(MemberCurves):
    """`posterior` holds all the draws that will be asked about."""

    def __init__(self, cohort: Cohort, posterior: Posterior) -> None:
        self.cohort, self._posterior = cohort.net or cohort, posterior
        self.back, self.size = self.cohort.back, self.cohort.size
        self._forecasters: dict[tuple[str, bytes], Any] = {}

    def _forecaster(self, kind: str, times: Floats) -> Any:
        if (key := (kind, times.tobytes())) not in self._forecasters:
            cohort, posterior = self.cohort, self._posterior
            self._forecasters[key] = (
                FirstEventForecaster(cohort, kind, times, False, posterior)
                if isinstance(cohort, JointCohort)
                else Forecaster(cohort, kind, times, False, len(posterior))
            )
        return self._forecasters[key]

    def each(self, posterior: Posterior, kind: str, times: Floats) -> Floats:
        return self._forecaster(kind, times)(posterior)

    def summed(self, posterior: Posterior, kind: str, times: Floats, profile: Floats) -> Floats:
        if isinstance(forecaster := self._forecaster(kind, times), Forecaster):
            return forecaster.summed(posterior, profile)
        return super().summed(posterior, kind, times, profile)

    def kinks(self, posterior: Posterior) -> Floats:
        groups = self.cohort.groups
        own = np.unique(np.concatenate([np.append(each.starts, each.given) for each in groups]))
        own = own[np.isfinite(own)]
        own = own[np.linspace(0, own.size - 1, min(own.size, _MOST_KINKS)).astype(int)]
        times = np.array(
            [each - part.scope.origin for part in self.cohort.part.ending for each in part.family.kinks]
        )
        return np.append(own, np.log(times[times > 0]))


class WanedCurves(MemberCurves):
    """From `start` to `end`, each member's log hazard ratio to its reference falls linearly to zero."""

    def __init__(
        self, own: Cohort, reference: Cohort, start: float, end: float, posterior: Posterior
    ) -> None:
        self._own, self._reference = FittedCurves(own, posterior), FittedCurves(reference, posterior)
        first, self.back = distinct([self._own.back, self._reference.back])
        self.size, self._ours, self._theirs = first.size, self._own.back[first], self._reference.back[first]
        self._ratio_times = np.array([start]) if start else _AT_ORIGIN * end
        self._start, self._end = float(self._ratio_times[-1]), end
        # A hazard does not depend on what was survived, but is reported as zero until then.
        self._from_origin = [
            FittedCurves(each.cohort.from_the_origin(), posterior) for each in (self._own, self._reference)
        ]
        self._grids: dict[bytes, RunningIntegrals] = {}

    def kinks(self, posterior: Posterior) -> Floats:
        return np.append(self._reference.kinks(posterior), np.log([self._start, self._end]))

    def _log_ratios(self, posterior: Posterior) -> Floats:
        """At the start, shape (draws, members, 1)."""
        ours, theirs = (each.each(posterior, "hazard", self._ratio_times) for each in self._from_origin)
        with np.errstate(divide="ignore", invalid="ignore"):
            ratios = np.log(ours)[:, self._ours] - np.log(theirs)[:, self._theirs]
            if not (np.ptp(ratios, axis=-1) < _SETTLED).all():
                raise ValueError(
                    "The hazard ratio has no finite value where the waning starts, as at the origin of a "
                    "model whose hazards are not proportional. Start the waning at a later time."
                )
        return ratios[..., -1:]

    def _share(self, times: Floats) -> Floats:
        """Of the log hazard ratio that is left."""
        span = self._end - self._start
        return np.clip((self._end - times) / span, 0.0, 1.0) if span > 0 else np.zeros(times.size)

    def _since_the_start(self, posterior: Posterior, times: Floats) -> Floats:
        """The reference's cumulative hazard, at times after the start."""
        found = self._reference.each(posterior, "cumulative_hazard", np.append(self._start, times))
        with np.errstate(invalid="ignore"):
            return np.fmax(found[..., 1:] - found[..., :1], 0.0)[:, self._theirs]

    def _by_parts(self, posterior: Posterior, ratios: Floats, y: Floats) -> Floats:
        times = np.exp(y)
        scale = times / (self._end - self._start)
        return self._since_the_start(posterior, times) * np.exp(ratios * self._share(times)) * scale

    def _while_waning(self, posterior: Posterior, ratios: Floats, times: Floats) -> Floats:
        """The hazard's integral from the start. Taken by parts, it needs only a continuous curve."""
        ends = np.log(times)
        if ends.tobytes() not in self._grids:
            kinks = self._reference.kinks(posterior)
            self._grids[ends.tobytes()] = RunningIntegrals(np.log(self._start), ends, kinks, _NEGLIGIBLE)
        try:
            rest = self._grids[ends.tobytes()](
                partial(self._by_parts, posterior, ratios), lambda *_: (ends, ends)
            )
        except UnresolvedError:
            raise ValueError(
                "The hazards change too often between the times of waning= to be integrated. Use a shorter "
                "span, or one time for given=."
            ) from None
        return self._since_the_start(posterior, times) * np.exp(ratios * self._share(times)) + ratios * rest

    def _cumulative_hazards(self, posterior: Posterior, times: Floats) -> Floats:
        early = int(np.searchsorted(times, self._start * (1.0 + 1e-12), side="right"))
        found = np.empty((len(posterior), self.size, times.size))
        marks, places = np.unique(np.minimum(times, self._start), return_inverse=True)
        found[...] = self._own.each(posterior, "cumulative_hazard", marks)[:, self._ours][..., places]
        if early == times.size:
            return found
        if self._end > self._start * (1.0 + 1e-12):
            marks, places = np.unique(np.minimum(times[early:], self._end), return_inverse=True)
            found[..., early:] += self._while_waning(posterior, self._log_ratios(posterior), marks)[
                ..., places
            ]
        if (late := int(np.searchsorted(times, self._end, side="right"))) < times.size:
            after = self._reference.each(posterior, "cumulative_hazard", np.append(self._end, times[late:]))
            with np.errstate(invalid="ignore"):
                found[..., late:] += np.fmax(after[..., 1:] - after[..., :1], 0.0)[:, self._theirs]
        return found

    def _hazards(self, posterior: Posterior, times: Floats) -> Floats:
        ours = self._own.each(posterior, "hazard", times)[:, self._ours]
        theirs = self._reference.each(posterior, "hazard", times)[:, self._theirs]
        waned = theirs * np.exp(self._log_ratios(posterior) * self._share(times))
        return np.where(times <= self._start, ours, waned)

    def each(self, posterior: Posterior, kind: str, times: Floats) -> Floats:
        if kind == "hazard":
            return self._hazards(posterior, times)
        found = self._cumulative_hazards(posterior, times)
        if kind in ("cumulative_hazard", "cdf"):
            return found if kind == "cumulative_hazard" else -np.expm1(-found)
        survival = np.exp(np.negative(found, out=found), out=found)
        return survival if kind == "survival" else survival * self._hazards(posterior, times)

    def summed(self, posterior: Posterior, kind: str, times: Floats, profile: Floats) -> Floats:
        """Survival is the member's own before the start, and a multiple of the reference's after the end."""
        early, late = np.searchsorted(times, [self._start, self._end], side="right")
        if kind != "survival" or late == times.size:
            return super().summed(posterior, kind, times, profile)
        found = np.empty((len(posterior), times.size))
        if early:
            merged = np.zeros((self._own.size, early))
            np.add.at(merged, self._ours, profile[:, :early])
            found[:, :early] = self._own.summed(posterior, kind, times[:early], merged)
        between, after = np.append(times[early:late], self._end), np.append(self._end, times[late:])
        for where, chunk in self.batches(posterior, times.size):
            waned = self.each(chunk, kind, between)
            found[where, early:late] = np.einsum("dmt,mt->dt", waned[..., :-1], profile[:, early:late])
            theirs = self._reference.each(chunk, kind, after).take(self._theirs, axis=1)
            if theirs[..., 0].min() > _LEAST_DIVISOR:
                factors = waned[..., -1] / theirs[..., 0]
                found[where, late:] = np.einsum("dm,dmt,mt->dt", factors, theirs[..., 1:], profile[:, late:])
            else:
                found[where, late:] = super().summed(chunk, kind, times[late:], profile[:, late:])
        return found

    def after_the_end(self, posterior: Posterior) -> Floats:
        """The integral of survival after the end, where the reference's law holds: (draws, members)."""
        reference = self._reference.cohort
        later = reference.repeated(np.arange(reference.size), self._end)
        means = MeanForecaster(later, False)(posterior)[:, self._theirs, 0] - self._end
        return self.each(posterior, "survival", np.array([self._end]))[..., 0] * means
