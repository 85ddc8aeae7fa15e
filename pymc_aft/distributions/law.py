"""The interface through which the likelihood, predictions and checks see a family."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from scipy.optimize import elementwise

from pymc_aft.distributions.conditioning import log_likelihood, log_time
from pymc_aft.observations import Observations
from pymc_aft.support.arrays import Floats, Integers

# What a row brings to its law: the linear predictors, its stratum, and each covariate in tve() by number.
LOCATION, SIGMA, SHAPE, CURE, STRATUM, VARYING = "location", "sigma", "shape", "cure", "stratum", "varying"
Inputs = Mapping[str, Any]

# Log times at which a density has its limiting power of t, while t squared does not yet underflow.
_NEAR_ORIGIN = (-150.0, -300.0)
_LAST = 750.0  # Beyond this log time, either way, a time is held as zero or as infinite.
_FLAT = 1e-9  # A smaller change in the log density between them is rounding.


def spread_out(*arrays: Any) -> tuple[tuple[int, ...], list[Floats]]:
    """The arrays' common shape, and each as a flat, writable array of that size."""
    shape = np.broadcast_shapes(*(np.shape(array) for array in arrays))
    full = (array if np.shape(array) == shape else np.broadcast_to(array, shape) for array in arrays)
    return shape, [np.require(array, float, ("C", "W")).reshape(-1) for array in full]


def pick(values: Any, draw: Integers, like: Any) -> Floats:
    """A scalar parameter's value in each draw, shaped to broadcast against `like`."""
    return np.asarray(values)[draw].reshape(-1, *[1] * (np.ndim(like) - 1))


def limit_at_origin(power: Any, log_factor: Any) -> Floats:
    """The log of the limit of factor * t^power as t falls to zero."""
    return np.where(power == 0, log_factor, np.where(power > 0, -np.inf, np.inf))


class RowKernel(NamedTuple):
    """What the compiled sampler needs of a law; `kernels.laws.roles` describes the function."""

    function: Any
    parameters: Any  # a symbolic vector
    data: Callable[[Floats, Floats, Inputs], Any]  # from the rows' bounds on log time, and their known inputs
    adds_background: bool = False  # whether it reads `Roles.background`, for exact and right-censored rows


@dataclass(frozen=True)
class Curves(ABC):
    """The distribution of log time given a linear predictor, for each of many posterior draws.

    In every method `draw` has shape (R,) and says which draw serves each leading entry of
    `location`, which has shape (R, ...). The other arrays broadcast against `location`.
    """

    @abstractmethod
    def log_probability(
        self, draw: Integers, location: Floats, lower: Any, upper: Any, blur: Any = 0.0
    ) -> Floats:
        """log P(lower < log T <= upper), or the log density of log T where the bounds are equal.

        `blur` is the variance of a normal term in the linear predictor, which is integrated out.
        """

    @abstractmethod
    def typical(self, draw: Integers, location: Floats) -> Floats:
        """A log time in the body of the distribution, from which searches start."""

    def log_density_at_origin(self, draw: Integers, location: Floats, blur: Any = 0.0) -> Floats:
        """The log of the limit of T's density, and so of its hazard, at zero. It may be infinite.

        This default reads it from the density just after zero.
        """
        points = (np.full(location.shape, y) for y in _NEAR_ORIGIN)
        near, nearer = (self.log_probability(draw, location, y, y, blur) - y for y in points)
        with np.errstate(invalid="ignore"):
            fall = np.where(np.isneginf(nearer), np.inf, near - nearer)
        return limit_at_origin(np.where(np.abs(fall) < _FLAT, 0.0, fall), near)

    def log_likelihood(
        self, draw: Integers, location: Floats, lower: Floats, upper: Floats, entry: Floats
    ) -> Floats:
        """The log-likelihood of rows whose bounds and entry are on the time scale."""
        return log_likelihood(
            partial(self.log_probability, draw, location), Observations(lower, upper, entry)
        )

    def invert_survival(self, draw: Integers, location: Floats, log_survival: Any, blur: Any = 0.0) -> Floats:
        """The log time at which log S takes the given negative value."""
        shape, (where, blurs, target) = spread_out(location, blur, log_survival)
        draws = np.repeat(draw, where.size // max(draw.size, 1))
        early = target > -np.log(2)  # Compare in whichever tail is smaller, to keep precision.
        level = np.where(early, np.log(-np.expm1(target)), target)

        def excess(y: Floats, position: Any) -> Floats:
            i = np.broadcast_to(position, y.shape).astype(int).ravel()
            end = np.clip(y.ravel(), -_LAST, _LAST)
            bounds = np.where(early[i], -np.inf, end), np.where(early[i], end, np.inf)
            gap = self.log_probability(draws[i], where[i], *bounds, blurs[i]) - level[i]
            return np.arcsinh(np.clip(np.where(early[i], gap, -gap), -1e300, 1e300)).reshape(y.shape)

        positions, start = (
            (np.arange(where.size, dtype=float),),
            np.clip(self.typical(draws, where), -_LAST, _LAST),
        )
        bracket = elementwise.bracket_root(excess, start - 1.0, start + 1.0, args=positions, maxiter=60)
        found = elementwise.find_root(excess, bracket.bracket, args=positions, tolerances={"xatol": 1e-11})
        # A cure, or a hazard that dies away, leaves the level out of reach.
        beyond = np.select([bracket.f_bracket[1] < 0, bracket.f_bracket[0] > 0], [np.inf, -np.inf], np.nan)
        return np.where(bracket.success, found.x, beyond).reshape(shape)


@dataclass(frozen=True)
class Law(Curves):
    """A family's distribution of time. One object serves the PyMC graph, another the draws.

    `parameters` are symbolic for `graph`. For all other methods they are arrays whose first axis
    runs over draws. `inputs` hold what some rows bring beside their location, such as the log of a factor
    on the shape. They broadcast against `location`.
    """

    parameters: tuple[Any, ...]
    inputs: Inputs = field(default_factory=dict, kw_only=True, compare=False, repr=False)
    core_dimensions: ClassVar[tuple[int, ...]]

    def with_parameters(self, parameters: Any) -> Self:
        return replace(self, parameters=tuple(parameters))

    @abstractmethod
    def graph(self, location: Any, lower: Any, upper: Any) -> Any:
        """`log_probability` as a differentiable PyTensor vector."""

    @abstractmethod
    def random(self, draw: Integers, location: Floats, rng: np.random.Generator) -> Floats:
        """Log times."""

    @property
    def pivot(self) -> Any:
        """In an accelerated law, the `Intercept` about which a formula for sigma stretches the error."""
        raise ValueError(f"A formula for sigma needs a law with a pivot, and {type(self).__name__} has none.")

    def row_kernel(self) -> RowKernel | None:
        """`graph` and its gradient, compiled. It is not inherited, since a subclass may change the law."""
        return None

    def landmarks(self, draw: Integers) -> Floats:
        """Shape (R, marks), NaN-padded: log times at zero location between which the density is smooth."""
        raise NotImplementedError(f"{type(self).__name__} cannot be part of a doubly censored model.")

    def random_after(
        self, draw: Integers, location: Floats, entry: Floats, rng: np.random.Generator
    ) -> Floats:
        """Times, given survival to `entry`."""
        if np.any(entry > 0):
            survived = self.log_probability(draw, location, log_time(entry), np.inf)
            log_times = self.invert_survival(
                draw, location, survived - rng.standard_exponential(survived.shape)
            )
        else:
            log_times = self.random(draw, location, rng)
        with np.errstate(over="ignore"):
            return np.exp(log_times)
