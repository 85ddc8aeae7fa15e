"""A smooth baseline of M-splines (Jackson 2023), under proportional hazards or proportional odds."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pytensor.tensor as pt

from pymc_aft.distributions import Law, SplineBaseline
from pymc_aft.distributions.parameters.transforms import NonCentred, Rescaled
from pymc_aft.distributions.parameters.zero_mean_normal import ZeroMeanNormal
from pymc_aft.families.base import Draws, Family, level_prior, scattered
from pymc_aft.families.pilot_fit import Guess
from pymc_aft.families.quiet_tail import find_quiet_tail, points_outside
from pymc_aft.families.scope import Scope
from pymc_aft.formula import Response
from pymc_aft.kernels.laws import standard
from pymc_aft.priors import Prior, PriorLike
from pymc_aft.support.arguments import as_times, is_integer, require_choice
from pymc_aft.support.durations import as_setting
from pymc_aft.support.messages import warn_user

_MOST_FUNCTIONS = 200
_TAIL_KNOTS = 3  # A cubic spline takes three knots to fall. With two, coverage just after the events was 80%.


@dataclass(frozen=True)
class SplineHazard(Family, names={"spline": {}}):
    """The hazard is exp(x'beta + effects) times a sum of cubic splines, each with a height.

    The splines sum to one, so equal heights give a constant hazard. The log heights follow a random walk
    about their mean, `Intercept`, and its steps have the sd `smoothing`.

    Args:
        df: The number of splines, if `knots` are not given.
        knots: The inner knots and the last, on the data's own clock. By default they are at quantiles of the
            events. If the events all but stop long before the follow-up does, three more span the rest.
            Up to three more reach to the end of any `external=`. After the last the hazard is constant.
        scale: `"odds"` multiplies the odds of having had the event, whose slope is then the sum of splines.
        first_knot: Before it the hazard is constant too. By default the earliest entry, or else the origin.
    """

    df: int = 10
    knots: Sequence[float] | None = None
    scale: str = "hazard"
    first_knot: float | None = None
    summarised = ("Intercept", "smoothing", "tve_smoothing")
    has_maximum = False
    special_terms = ("strata", "tve")

    def __post_init__(self) -> None:
        require_choice("scale", self.scale, ("hazard", "odds"))
        if self.knots is not None:
            points, kept = as_setting("knots", self.knots)
            if (
                points.ndim != 1
                or not points.size
                or not np.isfinite(points).all()
                or (np.diff(points) <= 0).any()
            ):
                raise ValueError(
                    f"knots must be a list of finite, strictly increasing times, not {self.knots!r}. "
                    "For a number of splines, pass df=."
                )
            object.__setattr__(self, "knots", kept)
            object.__setattr__(self, "df", points.size + 1)
        if not is_integer(self.df) or not 2 <= self.df <= _MOST_FUNCTIONS:
            raise ValueError(
                f"df, which is one more than the knots, must be an integer from 2 to {_MOST_FUNCTIONS}, "
                f"not {self.df!r}."
            )

    @property
    def proportional_hazards(self) -> bool:  # type: ignore[override]
        return self.scale == "hazard"

    @property
    def ratio(self) -> str:
        return f"{self.scale}_ratio"

    @property
    def description(self) -> str:  # type: ignore[override]
        return f"proportional {'hazards' if self.proportional_hazards else 'odds'}, spline baseline"

    @property
    def guess_base(self) -> int:
        return standard.EXTREME if self.proportional_hazards else standard.LOGISTIC

    @property
    def kinks(self) -> tuple[float, ...]:
        return tuple(np.r_[self.first_knot, self.knots].tolist())

    def _default_knots(self, response: Response, first: float) -> np.ndarray:
        tail = find_quiet_tail(response)
        if tail and (tail.start <= first or self.df + _TAIL_KNOTS > _MOST_FUNCTIONS):
            tail = None
        events = tail.events_before(response) if tail else response
        points = np.unique(events.quantiles(np.arange(1, self.df) / (self.df - 1)))
        points = points[points > first]
        if not points.size:
            points = np.array([max(response.lower.max(), 2.0 * first) or 1.0])
        if points.size + 1 < self.df:
            warn_user(
                f"The events' bounds allow only df={points.size + 1}, not {self.df}. "
                "Pass knots= to choose others."
            )
        points = np.append(points, tail.points(_TAIL_KNOTS)) if tail else points
        return np.append(points, points_outside(response, first, points[-1]))

    def resolved(self, response: Response, origin: float) -> Self:
        response = response.counted
        if self.first_knot is None:
            first = origin + float(response.entry.min())
        else:
            first = as_times("first_knot", self.first_knot, response.unit).item()
        if self.knots is None:
            knots = tuple((origin + self._default_knots(response, first - origin)).tolist())
        else:
            knots = tuple(as_times("knots", self.knots, response.unit).tolist())
        if self.first_knot is None and first >= knots[0]:
            first = origin
        if not origin <= first < knots[0]:
            raise ValueError(
                f"The knots must lie after the origin, {origin:g}, and after any first_knot, which may not "
                "lie before it. Give the inner knots and the last only."
            )
        return replace(self, knots=knots, first_knot=float(first))

    def default_priors(self, guess: Guess) -> dict[str, PriorLike]:
        return {
            "Intercept": level_prior(-guess.level, 5.0),
            # Smoothing too much shrinks the coefficients, so the prior keeps away from zero.
            "smoothing": Prior("Gamma", alpha=3, beta=3),
            "tve_smoothing": Prior("HalfNormal", sigma=0.5),
        }

    def _walk(
        self, scope: Scope, short: str, sd: str, front: tuple[int, ...], dims: str | None = None
    ) -> Any:
        """Random walks of mean zero over the splines, shape (*front, df)."""
        spread = scope.positive(sd, dims)
        transform = NonCentred() if isinstance(scope.prior(sd), Prior) else Rescaled()
        shape = (*front, self.df - 1)
        steps = ZeroMeanNormal(scope.name(short), spread[..., None], shape=shape, default_transform=transform)
        rises = np.triu(np.ones((self.df - 1, self.df)), 1)
        return pt.dot(steps, rises - rises.mean(axis=1, keepdims=True))

    def _law(self, scope: Scope, table: Any) -> Law:
        knots = np.r_[self.first_knot, self.knots] - scope.origin
        return SplineBaseline((table,), tuple(knots.tolist()), is_odds=not self.proportional_hazards)

    def build(self, scope: Scope, guess: Guess, shift: Any) -> Law:
        strata, splines = scope.stratum_dims(), scope.dimension("spline", np.arange(1, self.df + 1))
        walks = self._walk(
            scope, "height_innovation", "smoothing", (len(scope.strata),) * len(strata), *strata
        )
        heights = scope.level("Intercept", shift, *strata)[..., None] + walks
        table = heights.ravel()
        if scope.varying:
            names, centres, sds = map(np.array, zip(*scope.varying, strict=True))
            dims = scope.dimension("tve_coef", names.tolist())
            changes = self._walk(scope, "tve_innovation", "tve_smoothing", sds.shape, dims) / sds[:, None]
            scope.record("tve_beta", changes, (dims, splines))
            table = pt.concatenate([table, changes.ravel()])
            heights = heights - pt.dot(centres, changes)
        scope.record("log_height", heights - shift, (*strata, splines))
        return self._law(scope, table)

    def law(self, scope: Scope, draws: Draws) -> Law:
        tables = [draws[scope.name(short)] for short in ("log_height", "tve_beta")[: 1 + bool(scope.varying)]]
        return self._law(scope, np.hstack([each.reshape(len(each), -1) for each in tables]))

    def start(self, scope: Scope, guess: Guess, rng: np.random.Generator) -> dict[str, Any]:
        front, count = (len(scope.strata),) * bool(scope.strata), len(scope.varying)
        return {
            scope.level_name("Intercept"): np.full(front, -scattered(guess, rng)[0]),
            scope.name("smoothing"): 0.5 * rng.lognormal(0, 0.3, front),
            scope.name("height_innovation"): 0.05 * rng.standard_normal((*front, self.df - 1)),
            scope.name("tve_smoothing"): 0.1 * rng.lognormal(0, 0.3, count),
            scope.name("tve_innovation"): 0.02 * rng.standard_normal((count, self.df - 1)),
        }
