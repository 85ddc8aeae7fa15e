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
from pymc_aft.distributions.law import LOCATION, Inputs, Law
from pymc_aft.distributions.modified import modified
from pymc_aft.distributions.parameters.slots import mark_slots
from pymc_aft.distributions.predictive.row_laws import RowLaws
from pymc_aft.distributions.random_variable import NumPyRandomVariable
from pymc_aft.kernels.laws import standard
from pymc_aft.observations import Observations
from pymc_aft.support.compat import apply_random

_SEEN = ("step", "limit", "weight")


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


def row_columns(step: Any, limit: Any, weight: Any, inputs: Inputs | None) -> dict[str, Any]:
    """What a random variable takes for each row after the law's parameters, less what changes nothing."""
    seen = Observations(0.0, 0.0, 0.0, step=step, limit=limit, weight=weight)
    needed = {"step": seen.is_rounded, "limit": seen.is_limited, "weight": seen.is_weighted}
    columns = {name: getattr(seen, name) for name in _SEEN if needed[name]} | dict(inputs or {})
    return {name: pt.as_tensor_variable(values).astype("float64") for name, values in columns.items()}


def divide_columns(columns: Inputs) -> tuple[dict[str, Any], dict[str, Any]]:
    """Those that are fields of `Observations`, and those that are inputs of the law."""
    seen = {name: values for name, values in columns.items() if name in _SEEN}
    return seen, {name: values for name, values in columns.items() if name not in _SEEN}


def numeric_rows(template: Law, parameters: Any, inputs: Inputs, shape: tuple[int, ...]) -> RowLaws:
    """Flat, from a random variable's numeric inputs."""
    flat = {name: np.broadcast_to(values, shape).ravel() for name, values in inputs.items()}
    return RowLaws(*numeric_law(template, parameters, shape), flat)


class CensoredTimeRV(NumPyRandomVariable):
    """Inputs: location, entry, the law's parameters, and then the `columns` of `row_columns`."""

    name = "censored_time"
    __props__ = (*NumPyRandomVariable.__props__, "law", "delayed", "columns")

    def __init__(self, law: Law, delayed: bool, columns: tuple[str, ...] = (), **options: Any) -> None:
        self.law, self.delayed, self.columns = law, delayed, columns
        signature = f"(),(),{core_signature(law, 'slots')}{',()' * len(columns)}->(bounds)"
        super().__init__(**{"signature": signature, **options})

    def divide(self, rest: Any) -> tuple[Any, dict[str, Any], dict[str, Any]]:
        """The inputs after the entry: the law's parameters, and the two results of `divide_columns`."""
        count = len(self.law.core_dimensions)
        return rest[:count], *divide_columns(dict(zip(self.columns, rest[count:], strict=False)))

    def laws(self, inputs: list[Any]) -> list[Law]:
        """The symbolic law of each part, from the parameters `inputs`."""
        return [symbolic_law(self.law, self.divide(inputs[2:])[0])]

    def mixtures(self, inputs: list[Any]) -> list[list[Any]]:
        """The (k, weights, means, variances) among the parameters `inputs`, if its law has them."""
        return [inputs[2:6]] if isinstance(self.law, Mixture) else []

    def _supp_shape_from_params(self, dist_params: Any, param_shapes: Any = None) -> tuple[int]:
        return (2,)

    def rng_fn(self, rng: np.random.Generator, location: Any, entry: Any, *rest: Any) -> np.ndarray:
        (parameters, seen, inputs), size = self.divide(rest), rest[-1]
        batches = [np.shape(value)[: np.ndim(location)] for value in (location, entry, *rest[:-1])]
        shape = np.broadcast_shapes(*batches) if size is None else tuple(size)
        rows = numeric_rows(self.law, parameters, {LOCATION: location, **inputs}, shape)
        window = (np.broadcast_to(values, shape).ravel() for values in (entry, seen.get("limit", np.inf)))
        return np.repeat(rows.random(rng, *window), 2).reshape(*shape, 2)


class CensoredTime(pm.Distribution):
    """Times from any `Law`, given a linear predictor `location` and survival to `entry`.

    A positive `step` marks a window that stands for a rounded time. Its `logp` is then divided by its width.
    Times are also given that they come by `limit`, and `weight` multiplies `logp`. `inputs` are the other
    linear predictors: `"sigma"` and `"shape"` are logs of factors, and `"cure"` is a log odds.
    """

    rv_type = CensoredTimeRV

    def __new__(cls, name: str, *args: Any, observed: Any = None, **kwargs: Any) -> Any:
        return super().__new__(cls, name, *args, observed=checked_bounds(observed, 2), **kwargs)

    @classmethod
    def rv_op(cls, law: Law, location: Any, entry: Any, columns: Inputs | None = None, **options: Any) -> Any:
        columns = columns or {}
        location, entry = (pt.as_tensor_variable(values).astype("float64") for values in (location, entry))
        parameters = [pt.as_tensor_variable(values) for values in law.parameters]
        if isinstance(law, Mixture):
            mark_slots(*parameters)
        delayed = not isinstance(entry, Constant) or bool(np.any(entry.data > 0))
        op = CensoredTimeRV(law.with_parameters(()), delayed, tuple(columns))
        return apply_random(op, location, entry, *parameters, *columns.values(), **options)

    @classmethod
    def dist(
        cls,
        law: Law,
        location: Any = 0.0,
        entry: Any = 0.0,
        *,
        step: Any = 0.0,
        limit: Any = np.inf,
        weight: Any = 1.0,
        inputs: Inputs | None = None,
        **kwargs: Any,
    ) -> Any:
        entry = entry if isinstance(entry, pt.TensorVariable) else np.asarray(entry, dtype=float)
        return super().dist([law, location, entry, row_columns(step, limit, weight, inputs)], **kwargs)


@pm.logprob.abstract._logprob.register(CensoredTimeRV)
def _censored_logp(
    op: CensoredTimeRV, values: Any, rng: Any, size: Any, location: Any, entry: Any, *rest: Any, **_: Any
) -> Any:
    (value,) = values
    parameters, seen, inputs = op.divide(rest)
    law = modified(symbolic_law(op.law, parameters), inputs)
    lower, upper = opened(value[..., 0], value[..., 1])
    upper = pt.minimum(upper, seen["limit"]) if "limit" in seen else upper
    rows = Observations(pt.maximum(lower, entry), upper, entry if op.delayed else 0.0, **seen)

    def log_probability(lower: Any, upper: Any) -> Any:
        return law.graph(location, *pt.broadcast_arrays(lower, upper))

    is_possible = (lower <= upper) & (upper > entry)
    return pt.switch(is_possible, log_likelihood(log_probability, rows, SYMBOLS), -np.inf)


@pm.distributions.distribution._support_point.register(CensoredTimeRV)
def _censored_support_point(
    op: CensoredTimeRV, rv: Any, rng: Any, size: Any, location: Any, entry: Any, *rest: Any
) -> Any:
    return pt.zeros_like(rv) + pt.minimum(entry + 1.0, op.divide(rest)[1].get("limit", np.inf))[..., None]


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
