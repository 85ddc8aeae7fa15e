"""The PyMC distribution of an onset and a later event, with the onset integrated out of `logp`."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.gradient import disconnected_type
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op

from pymc_aft.distributions.censored import (
    checked_bounds,
    opened,
    row_columns,
)
from pymc_aft.distributions.conditioning import SYMBOLS, in_turn_log_likelihood
from pymc_aft.distributions.law import LOCATION, Inputs, Law
from pymc_aft.distributions.layout import Layout, SeveralPartsRV
from pymc_aft.distributions.modified import modified
from pymc_aft.distributions.onset import OnsetIntegral
from pymc_aft.distributions.predictive.in_turn import random_in_turn
from pymc_aft.distributions.random_variable import runs_in_python
from pymc_aft.observations import Observations
from pymc_aft.support.compat import apply_random, reverse_mode


@runs_in_python
@reverse_mode
class OnsetRule(Op):
    """(bounds, the inputs of `layout`) -> the log-likelihood and the `Terms` behind it."""

    __props__ = ("layout",)

    def __init__(self, layout: Layout) -> None:
        self.layout = layout

    def make_node(self, *inputs: Any) -> Apply:
        outputs = [pt.dvector(), pt.lvector(), *(pt.dvector() for _ in range(5))]
        return Apply(self, [pt.as_tensor_variable(each) for each in inputs], outputs)

    def perform(self, node: Apply, inputs: list[np.ndarray], outputs: list[list[Any]]) -> None:
        bounds, *rest = inputs
        onset, delay = (each.rows(bounds.shape[:1]) for each in self.layout.divide(rest))
        with np.errstate(all="ignore"):  # A sampler may try any values; it rejects what is not finite.
            integral = OnsetIntegral(onset, delay, bounds)
            results = (integral.log_likelihood(), *integral.terms())
        for output, value in zip(outputs, results, strict=True):
            output[0] = value

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        """The nodes are held still, so the gradient is the integral of the integrand's gradient."""
        return [[False] * len(node.outputs) for _ in node.inputs]

    def _pull_back(self, inputs: list[Any], outputs: list[Any], cotangents: list[Any]) -> list[Any]:
        return [disconnected_type() for _ in inputs]


class DoublyCensoredRV(SeveralPartsRV):
    name = "doubly_censored_time"

    def _supp_shape_from_params(self, dist_params: Any, param_shapes: Any = None) -> tuple[int]:
        return (4,)

    def rng_fn(self, rng: np.random.Generator, *inputs: Any) -> np.ndarray:
        both, size = self.layout.divide(inputs), inputs[-1]
        shapes = (np.shape(values) for each in both for values in (each.inputs | each.seen).values())
        shape = np.broadcast_shapes(*shapes) if size is None else tuple(size)
        limit = np.broadcast_to(both[1].seen.get("limit", np.inf), shape).ravel()
        times = random_in_turn([each.rows(shape) for each in both], 0.0, limit, rng)
        return np.repeat(np.column_stack(times), 2).reshape(*shape, 4)


class DoublyCensoredTime(pm.Distribution):
    """Rows (onset lower, onset upper, event lower, event upper), all on one clock.

    The onset follows `onset_law` and the delay from it to the event `law`, independently given
    their locations. `steps` and `inputs` are the onset's and the event's, as for `CensoredTime`. So are
    `weight` and `limit`, which is on that one clock too.
    """

    rv_type = DoublyCensoredRV

    def __new__(cls, name: str, *args: Any, observed: Any = None, **kwargs: Any) -> Any:
        return super().__new__(cls, name, *args, observed=checked_bounds(observed, 4), **kwargs)

    @classmethod
    def rv_op(
        cls, onset_law: Law, onset_location: Any, law: Law, location: Any, *columns: Inputs, **options: Any
    ) -> Any:
        layout, inputs = Layout.of((onset_law, law), (onset_location, location), columns or ({}, {}))
        return apply_random(DoublyCensoredRV(layout), *inputs, **options)

    @classmethod
    def dist(
        cls,
        onset_law: Law,
        onset_location: Any,
        law: Law,
        location: Any,
        *,
        steps: Any = (0.0, 0.0),
        limit: Any = np.inf,
        weight: Any = 1.0,
        inputs: Any = (None, None),
        **kwargs: Any,
    ) -> Any:
        columns = (
            row_columns(steps[0], np.inf, 1.0, inputs[0]),
            row_columns(steps[1], limit, weight, inputs[1]),
        )
        return super().dist([onset_law, onset_location, law, location, *columns], **kwargs)


@pm.logprob.abstract._logprob.register(DoublyCensoredRV)
def _doubly_censored_logp(
    op: DoublyCensoredRV, values: Any, rng: Any, size: Any, *inputs: Any, **_: Any
) -> Any:
    (observed,) = values
    both, rows = op.layout.divide(inputs), (observed.shape[0],)
    laws = op.laws(list(inputs))
    held = (*inputs[:2], *laws[0].parameters, *laws[1].parameters)
    held += inputs[len(held) :]

    def integral(bounds: list[Any]) -> Any:
        stacked = pt.stack([pt.broadcast_to(pt.cast(each, "float64"), rows) for each in bounds], axis=-1)
        value, owner, terms, *ends = OnsetRule(op.layout)(stacked, *held)
        for law, time, window in zip(laws, both, (ends[:2], ends[2:]), strict=True):
            own = {name: pt.broadcast_to(each, rows)[owner] for name, each in time.inputs.items()}
            terms = terms + modified(law, own).graph(own[LOCATION], *window)
        return value + pt.log(pt.zeros_like(value)[owner].inc(pt.exp(terms - value[owner])))

    onset = Observations(*opened(observed[..., 0], observed[..., 1]), 0.0, **both[0].seen)
    lower, upper = opened(observed[..., 2], observed[..., 3])
    event = Observations(lower, pt.minimum(upper, both[1].seen.get("limit", np.inf)), 0.0, **both[1].seen)
    return in_turn_log_likelihood(integral, onset, event, SYMBOLS)


@pm.distributions.distribution._support_point.register(DoublyCensoredRV)
def _doubly_censored_support_point(op: DoublyCensoredRV, rv: Any, *_: Any) -> Any:
    return pt.zeros_like(rv) + np.array([1.0, 1.0, 2.0, 2.0])
