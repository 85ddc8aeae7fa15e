"""PyMC distributions of censored times.

A value is a row (lower, upper]: equal for an exact time, with lower 0 when left-censored and upper
inf when right-censored. A random draw is an exact time, so both its columns hold it.
"""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.basic import Constant

from pymc_aft.distributions.accelerated import LocationScale, Mixture
from pymc_aft.distributions.conditioning import SYMBOLS, log_likelihood
from pymc_aft.distributions.law import Law
from pymc_aft.distributions.random_variable import NumPyRandomVariable
from pymc_aft.distributions.slots import mark_slots
from pymc_aft.kernels import standard
from pymc_aft.observations import Observations
from pymc_aft.support.compat import apply_random


def core_signature(law: Law, label: str) -> str:
    return ",".join(f"({label})" if ndim else "()" for ndim in law.core_dimensions)


def symbolic_law(template: Law, parameters: Any) -> Law:
    """The law, after removing the row dimension that a random variable adds to shared parameters."""
    shared = []
    for value, ndim in zip(parameters, template.core_dimensions, strict=True):
        extra = value.ndim - ndim
        if not all(value.type.broadcastable[:extra]) and not isinstance(template, LocationScale):
            raise ValueError("The parameters of this error distribution must be the same for all rows.")
        shared.append(value.squeeze(tuple(range(extra))) if all(value.type.broadcastable[:extra]) else value)
    return template.with_parameters(shared)


def numeric_law(template: Law, parameters: Any, shape: tuple[int, ...]) -> tuple[Law, np.ndarray]:
    """The law with one draw for each row of `shape` if its parameters vary, or else one in all."""
    cores = [
        np.shape(value)[np.ndim(value) - n :]
        for value, n in zip(parameters, template.core_dimensions, strict=True)
    ]
    rows = int(np.prod(shape))
    if all(np.size(value) == np.prod(core) for value, core in zip(parameters, cores, strict=True)):
        single = [np.reshape(value, (1, *core)) for value, core in zip(parameters, cores, strict=True)]
        return template.with_parameters(single), np.zeros(rows, dtype=np.int64)
    each = [
        np.broadcast_to(value, shape + core).reshape(rows, *core)
        for value, core in zip(parameters, cores, strict=True)
    ]
    return template.with_parameters(each), np.arange(rows)


def checked_bounds(observed: Any, columns: int) -> Any:
    """Observed bounds with missing ends made open, where PyMC would take them for data to impute."""
    if observed is None or isinstance(observed, pt.TensorVariable):
        return observed
    bounds = np.array(observed, dtype=float)
    if bounds.ndim != 2 or bounds.shape[1] != columns:
        raise ValueError(
            f"observed must have shape (rows, {columns}), not {bounds.shape}: use np.column_stack."
        )
    lower, upper = bounds[:, 0::2], bounds[:, 1::2]
    wrong = (np.isnan(lower) & np.isnan(upper)) | (lower > upper) | (upper <= 0) | (lower == np.inf)
    if wrong.any():
        rows = np.flatnonzero(wrong.any(axis=1))[:5].tolist()
        raise ValueError(
            f"Rows {rows} of observed are no intervals: each needs a bound, lower <= upper and upper > 0."
        )
    lower[~(lower > 0)] = 0.0
    upper[np.isnan(upper)] = np.inf
    return bounds


def opened(lower: Any, upper: Any) -> tuple[Any, Any]:
    """Symbolic bounds with missing ends made open, for values that `checked_bounds` has not seen."""
    return pt.switch(lower > 0, lower, 0.0), pt.switch(pt.isnan(upper), np.inf, upper)


class CensoredTimeRV(NumPyRandomVariable):
    """Inputs: location, entry, the law's parameters and, if `rounded`, each row's step."""

    name = "censored_time"
    __props__ = (*NumPyRandomVariable.__props__, "law", "delayed", "rounded")

    def __init__(self, law: Law, delayed: bool, rounded: bool = False, **options: Any) -> None:
        self.law, self.delayed, self.rounded = law, delayed, rounded
        signature = f"(),(),{core_signature(law, 'slots')}{',()' * rounded}->(bounds)"
        super().__init__(**{"signature": signature, **options})

    def mixtures(self, inputs: list[Any]) -> list[list[Any]]:
        """The (k, weights, means, variances) among the parameters `inputs`, if its law has them."""
        return [inputs[2:6]] if isinstance(self.law, Mixture) else []

    def _supp_shape_from_params(self, dist_params: Any, param_shapes: Any = None) -> tuple[int]:
        return (2,)

    def rng_fn(self, rng: np.random.Generator, location: Any, entry: Any, *rest: Any) -> np.ndarray:
        parameters, size = rest[: len(self.law.core_dimensions)], rest[-1]
        batches = [np.shape(value)[: np.ndim(location)] for value in (location, entry, *parameters)]
        shape = np.broadcast_shapes(*batches) if size is None else tuple(size)
        law, draw = numeric_law(self.law, parameters, shape)
        location, entry = (np.broadcast_to(values, shape).ravel() for values in (location, entry))
        return np.repeat(law.random_after(draw, location, entry, rng), 2).reshape(*shape, 2)


class CensoredTime(pm.Distribution):
    """Times from any `Law`, given a linear predictor `location` and survival to `entry`.

    A positive `step` marks a window that stands for a rounded time. Its `logp` is then divided by its width.
    """

    rv_type = CensoredTimeRV

    def __new__(cls, name: str, *args: Any, observed: Any = None, **kwargs: Any) -> Any:
        return super().__new__(cls, name, *args, observed=checked_bounds(observed, 2), **kwargs)

    @classmethod
    def rv_op(cls, law: Law, location: Any, entry: Any, *step: Any, **options: Any) -> Any:
        location, entry = (pt.as_tensor_variable(values).astype("float64") for values in (location, entry))
        parameters = [pt.as_tensor_variable(values) for values in law.parameters]
        if isinstance(law, Mixture):
            mark_slots(*parameters)
        delayed = not isinstance(entry, Constant) or bool(np.any(entry.data > 0))
        op = CensoredTimeRV(law.with_parameters(()), delayed, rounded=bool(step))
        return apply_random(op, location, entry, *parameters, *step, **options)

    @classmethod
    def dist(cls, law: Law, location: Any = 0.0, entry: Any = 0.0, *, step: Any = 0.0, **kwargs: Any) -> Any:
        entry = entry if isinstance(entry, pt.TensorVariable) else np.asarray(entry, dtype=float)
        return super().dist([law, location, entry, *([step] if np.any(step) else [])], **kwargs)


@pm.logprob.abstract._logprob.register(CensoredTimeRV)
def _censored_logp(
    op: CensoredTimeRV, values: Any, rng: Any, size: Any, location: Any, entry: Any, *rest: Any, **_: Any
) -> Any:
    (value,) = values
    law = symbolic_law(op.law, rest[: len(op.law.core_dimensions)])
    lower, upper = opened(value[..., 0], value[..., 1])
    rows = Observations(
        pt.maximum(lower, entry), upper, entry if op.delayed else 0.0, step=rest[-1] if op.rounded else 0.0
    )

    def log_probability(lower: Any, upper: Any) -> Any:
        return law.graph(location, *pt.broadcast_arrays(lower, upper))

    return pt.switch(
        (lower <= upper) & (upper > entry), log_likelihood(log_probability, rows, SYMBOLS), -np.inf
    )


@pm.distributions.distribution._support_point.register(CensoredTimeRV)
def _censored_support_point(
    op: CensoredTimeRV, rv: Any, rng: Any, size: Any, location: Any, entry: Any, *_: Any
) -> Any:
    return pt.zeros_like(rv) + (entry + 1.0)[..., None]


class _Parametric(CensoredTime):
    base: int

    @classmethod
    def dist(cls, location: Any, sigma: Any, entry: Any = 0.0, **kwargs: Any) -> Any:  # type: ignore[override]
        return CensoredTime.dist(LocationScale((0.0, sigma), cls.base), location, entry, **kwargs)


class CensoredLogNormal(_Parametric):
    """`CensoredLogNormal(name, location, sigma, entry=0, observed=bounds)`: log T is normal."""

    base = standard.NORMAL


class CensoredWeibull(_Parametric):
    """`CensoredWeibull(name, location, sigma, ...)`: Weibull with scale exp(location), shape 1 / sigma."""

    base = standard.EXTREME


class CensoredLogLogistic(_Parametric):
    """`CensoredLogLogistic(name, location, sigma, ...)`: log T is logistic."""

    base = standard.LOGISTIC


class CensoredNormalMixture(CensoredTime):
    """`CensoredNormalMixture(name, location, weights, means, variances, k=None, entry=0, observed=bounds)`.

    log T is `location` plus a normal mixture over the first `k` slots (by default all), whose
    weights are normalised. If the weights are independent gammas, and the means and the variances
    are each independent and alike, `pm.sample` updates them and `k` by `ReversibleJump`.
    """

    @classmethod
    def dist(  # type: ignore[override]
        cls,
        location: Any,
        weights: Any,
        means: Any,
        variances: Any,
        k: Any = None,
        entry: Any = 0.0,
        **kwargs: Any,
    ) -> Any:
        weights = pt.as_tensor_variable(weights)
        k = (weights.type.shape[0] or weights.shape[0]) if k is None else k
        return CensoredTime.dist(Mixture((k, weights, means, variances)), location, entry, **kwargs)
