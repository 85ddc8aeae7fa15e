"""Proportional hazards with a piecewise constant baseline (Sahu, Dey, Aslanidou and Sinha 1997)."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, Self

import numpy as np
import pytensor.tensor as pt

from pymc_aft.distributions import Law, LogGamma, PiecewiseHazard
from pymc_aft.distributions.parameters.transforms import NonCentred, Rescaled
from pymc_aft.distributions.parameters.zero_mean_normal import ZeroMeanNormal
from pymc_aft.families.base import Draws, Family, level_prior, scattered
from pymc_aft.families.pilot_fit import Guess
from pymc_aft.families.quiet_tail import find_quiet_tail, points_outside
from pymc_aft.families.scope import Scope
from pymc_aft.formula import Response
from pymc_aft.kernels.laws import standard
from pymc_aft.observations.round_off import aligned
from pymc_aft.priors import Prior, PriorLike
from pymc_aft.support.arguments import as_times, is_integer, require_choice
from pymc_aft.support.durations import as_setting, holds_durations

_SMOOTHING = {
    "gamma": Prior("LogNormal", mu=2.0, sigma=1.0),
    "rw1": Prior("HalfNormal", sigma=0.5),
    "rw2": Prior("HalfNormal", sigma=0.25),
    "increasing": Prior("LogNormal", mu=0.5, sigma=0.5),
}
_TAIL_PIECES = 2  # With one, the walk cannot fall far enough, and the late survival was a third too high.


def _for_each_step(smoothing: Any, pieces: int) -> tuple[float, ...]:
    values = np.asarray(smoothing)
    if values.ndim != 1 or values.dtype.kind not in "iuf":
        raise TypeError(
            f"smoothing must be a list of numbers, not {smoothing!r}. "
            "One value or one prior for all pieces goes in Model(priors={'smoothing': ...})."
        )
    if not (np.isfinite(values) & (values > 0)).all():
        raise ValueError(f"smoothing must be positive and finite, not {values.tolist()}.")
    if values.size != pieces - 1:
        raise ValueError(
            f"smoothing needs one value for each piece after the first: {pieces - 1}, not {values.size}. "
            "The first piece's prior is that of Intercept."
        )
    return tuple(values.astype(float).tolist())


@dataclass(frozen=True)
class PiecewiseExponential(Family, names={"piecewise": {}}):
    """The hazard is exp(log_hazard[piece] + x'beta + effects). `Intercept` is the first log hazard.

    Args:
        cuts: The number of pieces, or the inner cut points on the data's own clock. The last piece
            has no end. With a number, two more pieces span any long follow-up after the events, and
            up to three more any `external=` counts after that.
        process: How each hazard follows the one before. `"gamma"`: their ratio is Gamma(alpha,
            alpha). `"rw1"` and `"rw2"`: the first or second differences of the logs are Normal(0,
            tau). `"increasing"`: the rise is `increment` times the first hazard times a
            Gamma(alpha, alpha). The prior `smoothing` is on alpha or tau.
        smoothing: In place of that prior, a known alpha or tau for each piece after the first, whose
            prior is `Intercept`'s. Strata share them. Under `"rw2"` the first is the sd of the first slope.
    """

    cuts: int | Sequence[float] = 10
    process: str = "rw1"
    smoothing: Sequence[float] | None = None

    description = "proportional hazards, piecewise exponential baseline"
    proportional_hazards = True
    summarised = ("log_hazard", "smoothing", "increment")
    has_maximum = False
    special_terms = ("strata",)

    def __post_init__(self) -> None:
        require_choice("process", self.process, _SMOOTHING)
        if np.ndim(self.cuts):
            points, kept = as_setting("cuts", self.cuts)
            if not np.isfinite(points).all() or (np.diff(points) <= 0).any():
                raise ValueError(f"cuts must be finite and strictly increasing, not {points.tolist()}.")
            object.__setattr__(self, "cuts", kept)
        elif not is_integer(self.cuts) or np.asarray(self.cuts) < 1:
            raise ValueError(f"cuts must be a number of pieces or a list of cut points, not {self.cuts!r}.")
        if self.smoothing is not None:
            pieces = np.size(self.cuts) + 1 if np.ndim(self.cuts) else int(np.asarray(self.cuts))
            object.__setattr__(self, "smoothing", _for_each_step(self.smoothing, pieces))

    @property
    def guess_base(self) -> int:
        return standard.EXTREME

    @property
    def _points(self) -> tuple[float, ...]:
        return tuple(np.asarray(self.cuts).tolist())

    @property
    def kinks(self) -> tuple[float, ...]:
        return self._points

    def _at_the_events(self, response: Response, origin: float) -> list[float]:
        """The cuts, each moved to any event that is later only by round-off, and so belongs before it."""
        cuts = np.array(self._points)
        if not response.is_snapped:
            return cuts.tolist()
        events = aligned(cuts - origin, np.append(0.0, response.upper))
        return np.where(events > cuts - origin, events + origin, cuts).tolist()

    def resolved(self, response: Response, origin: float) -> Self:
        """Cuts go at quantiles of the bounds that enclose events, so each is a time that was seen."""
        if holds_durations(self.cuts):
            return replace(self, cuts=as_times("cuts", self.cuts, response.unit).tolist()).resolved(
                response, origin
            )
        if np.ndim(self.cuts):
            if min(self._points, default=np.inf) <= origin:
                raise ValueError(
                    f"Every cut must lie after the origin, {origin:g}. Give the inner cut points only."
                )
            return replace(self, cuts=self._at_the_events(response, origin))
        pieces = int(np.asarray(self.cuts))
        # One piece asks for a constant hazard, and known smoothings leave no room for further pieces.
        tail = find_quiet_tail(response) if pieces > 1 and self.smoothing is None else None
        events = tail.events_before(response) if tail else response
        ends = np.unique(events.quantiles(np.arange(1, pieces + 1) / pieces))
        points = ends[:-1]
        if points.size + 1 < pieces:
            message = (
                f"The events' bounds allow only {points.size + 1} pieces, not {pieces}. "
                "Pass cuts= to choose others."
            )
            if self.smoothing is not None:
                raise ValueError(f"{message} smoothing needs a value for each piece after the first.")
            warnings.warn(message, stacklevel=5)
        if tail:
            points = np.append(ends, tail.points(_TAIL_PIECES)[:-1])
        if ends.size and pieces > 1 and self.smoothing is None:
            last = tail.end if tail else ends[-1]
            points = np.append(points, np.append(last, points_outside(response, 0.0, last))[:-1])
        return replace(self, cuts=tuple((points + origin).tolist()))

    def default_priors(self, guess: Guess) -> dict[str, PriorLike]:
        priors: dict[str, PriorLike] = {"Intercept": level_prior(-guess.level, 5.0)}
        if self.smoothing is None:
            priors["smoothing"] = _SMOOTHING[self.process]
        if self.process == "increasing":
            priors["increment"] = Prior("LogNormal", mu=-1.0, sigma=2.0)
        return priors

    def _smoothing(self, scope: Scope) -> tuple[Any, Rescaled]:
        """Alpha or tau, and the change of variable that suits the steps."""
        if self.smoothing is not None:
            return pt.as_tensor_variable(np.array(self.smoothing)), Rescaled()
        is_unknown = isinstance(scope.prior("smoothing"), Prior)
        return scope.positive("smoothing"), NonCentred() if is_unknown else Rescaled()

    def _rises(self, scope: Scope, size: tuple[int, ...]) -> Any:
        """Each later log hazard less the first, along the last axis."""
        name = scope.name("hazard_innovation")
        smoothing, transform = self._smoothing(scope)
        if self.process in ("gamma", "increasing"):
            steps = LogGamma(name, smoothing**-0.5, shape=size, default_transform=transform)
            if self.process == "gamma":
                return pt.cumsum(steps, -1)
            return pt.log1p(scope.positive("increment") * pt.cumsum(pt.exp(steps), -1))
        if self.process == "rw1":
            return pt.cumsum(ZeroMeanNormal(name, smoothing, shape=size, default_transform=transform), -1)
        # The second-order walk leaves its first slope free; unless given, its standard deviation is 1.
        sds = pt.switch(np.arange(size[-1]) == 0, 1.0, smoothing) if self.smoothing is None else smoothing
        return pt.cumsum(
            pt.cumsum(ZeroMeanNormal(name, sds, shape=size, default_transform=transform), -1), -1
        )

    def _law(self, scope: Scope, log_hazards: Any) -> Law:
        return PiecewiseHazard((log_hazards,), tuple(point - scope.origin for point in self._points))

    def build(self, scope: Scope, guess: Guess, shift: Any) -> Law:
        edges = [scope.origin, *self._points, np.inf]
        dims = scope.dimension("piece", [f"({start:.10g}, {end:.10g}]" for start, end in pairwise(edges)])
        strata, front = scope.stratum_dims(), (len(scope.strata),) * bool(scope.strata)
        rises = pt.zeros((*front, 1))
        if self._points:
            rises = pt.concatenate([rises, self._rises(scope, (*front, len(self._points)))], axis=-1)
        level = scope.level("Intercept", shift, *strata)
        log_hazards = pt.specify_shape(level[..., None] + rises, (*front, len(edges) - 1))
        scope.record("log_hazard", log_hazards - shift, (*strata, dims))
        return self._law(scope, log_hazards.ravel())

    def law(self, scope: Scope, draws: Draws) -> Law:
        log_hazards = draws[scope.name("log_hazard")]
        return self._law(scope, log_hazards.reshape(len(log_hazards), -1))

    def start(self, scope: Scope, guess: Guess, rng: np.random.Generator) -> dict[str, Any]:
        front = (len(scope.strata),) * bool(scope.strata)
        return {
            scope.level_name("Intercept"): np.full(front, -scattered(guess, rng)[0]),
            scope.name("hazard_innovation"): 0.05 * rng.standard_normal((*front, len(self._points))),
        }
