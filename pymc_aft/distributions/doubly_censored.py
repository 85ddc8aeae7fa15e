"""The PyMC distribution of an onset and a later event, with the onset integrated out of `logp`."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.gradient import disconnected_type
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op

from pymc_aft.distributions.accelerated import Mixture
from pymc_aft.distributions.censored import checked_bounds, core_signature, numeric_law, opened, symbolic_law
from pymc_aft.distributions.conditioning import SYMBOLS, log_width
from pymc_aft.distributions.law import Law
from pymc_aft.distributions.onset import OnsetIntegral
from pymc_aft.distributions.random_variable import NumPyRandomVariable, runs_in_python
from pymc_aft.distributions.slots import mark_slots
from pymc_aft.observations import Observations
from pymc_aft.support.compat import apply_random, reverse_mode


def _divide(laws: tuple[Law, Law], parameters: Any) -> list[tuple[Law, Any]]:
    count = len(laws[0].core_dimensions)
    return [
        (laws[0], parameters[:count]),
        (laws[1], parameters[count : count + len(laws[1].core_dimensions)]),
    ]


@runs_in_python
@reverse_mode
class OnsetRule(Op):
    """(bounds, both locations, both laws' parameters) -> the log-likelihood and the `Terms` behind it."""

    __props__ = ("laws",)

    def __init__(self, laws: tuple[Law, Law]) -> None:
        self.laws = laws

    def make_node(self, *inputs: Any) -> Apply:
        outputs = [pt.dvector(), pt.lvector(), *(pt.dvector() for _ in range(5))]
        return Apply(self, [pt.as_tensor_variable(each) for each in inputs], outputs)

    def perform(self, node: Apply, inputs: list[np.ndarray], outputs: list[list[Any]]) -> None:
        bounds, onset_location, location, *parameters = inputs
        (onset, draw), (delay, _) = (
            numeric_law(*pair, location.shape) for pair in _divide(self.laws, parameters)
        )
        with np.errstate(all="ignore"):  # A sampler may try any values; it rejects what is not finite.
            integral = OnsetIntegral(onset, delay, draw, onset_location, location, bounds)
            results = (integral.log_likelihood(), *integral.terms())
        for output, value in zip(outputs, results, strict=True):
            output[0] = value

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        """The nodes are held still, so the gradient is the integral of the integrand's gradient."""
        return [[False] * len(node.outputs) for _ in node.inputs]

    def _pull_back(self, inputs: list[Any], outputs: list[Any], cotangents: list[Any]) -> list[Any]:
        return [disconnected_type() for _ in inputs]


class DoublyCensoredRV(NumPyRandomVariable):
    """Inputs: the onset's location, the delay's, both laws' parameters and, if `rounded`, both steps."""

    name = "doubly_censored_time"
    __props__ = (*NumPyRandomVariable.__props__, "laws", "rounded")

    def __init__(self, laws: tuple[Law, Law], rounded: bool = False, **options: Any) -> None:
        self.laws, self.rounded = laws, rounded
        cores = f"{core_signature(laws[0], 'onset')},{core_signature(laws[1], 'delay')}"
        signature = f"(),(),{cores}{',(),()' * rounded}->(bounds)"
        super().__init__(**{"signature": signature, **options})

    def mixtures(self, inputs: list[Any]) -> list[list[Any]]:
        """As for `CensoredTimeRV`."""
        return [own for law, own in _divide(self.laws, inputs[2:]) if isinstance(law, Mixture)]

    def _supp_shape_from_params(self, dist_params: Any, param_shapes: Any = None) -> tuple[int]:
        return (4,)

    def rng_fn(self, rng: np.random.Generator, *inputs: Any) -> np.ndarray:
        locations, parameters, size = inputs[:2], inputs[2:-1], inputs[-1]
        shape = np.broadcast_shapes(*map(np.shape, locations)) if size is None else tuple(size)
        times = []
        for location, pair in zip(locations, _divide(self.laws, parameters), strict=True):
            law, draw = numeric_law(*pair, shape)
            times.append(law.random_after(draw, np.broadcast_to(location, shape).ravel(), np.zeros(1), rng))
        return np.repeat(np.cumsum(np.column_stack(times), axis=1), 2).reshape(*shape, 4)


class DoublyCensoredTime(pm.Distribution):
    """Rows (onset lower, onset upper, event lower, event upper), all on one clock.

    The onset follows `onset_law` and the delay from it to the event `law`, independently given
    their locations. `steps` are the onset's and the event's, as for `CensoredTime`.
    """

    rv_type = DoublyCensoredRV

    def __new__(cls, name: str, *args: Any, observed: Any = None, **kwargs: Any) -> Any:
        return super().__new__(cls, name, *args, observed=checked_bounds(observed, 4), **kwargs)

    @classmethod
    def rv_op(
        cls, onset_law: Law, onset_location: Any, law: Law, location: Any, *steps: Any, **options: Any
    ) -> Any:
        parameters = []
        for each in (onset_law, law):
            own = [pt.as_tensor_variable(values) for values in each.parameters]
            parameters += own
            if isinstance(each, Mixture):
                mark_slots(*own)
        locations = (pt.as_tensor_variable(values).astype("float64") for values in (onset_location, location))
        op = DoublyCensoredRV((onset_law.with_parameters(()), law.with_parameters(())), rounded=bool(steps))
        return apply_random(op, *locations, *parameters, *steps, **options)

    @classmethod
    def dist(
        cls, onset_law: Law, onset_location: Any, law: Law, location: Any, *, steps: Any = (), **kwargs: Any
    ) -> Any:
        steps = steps if any(map(np.any, steps)) else ()
        return super().dist([onset_law, onset_location, law, location, *steps], **kwargs)


@pm.logprob.abstract._logprob.register(DoublyCensoredRV)
def _doubly_censored_logp(
    op: DoublyCensoredRV, values: Any, rng: Any, size: Any, *inputs: Any, **_: Any
) -> Any:
    (observed,) = values
    windows = [opened(observed[..., first], observed[..., first + 1]) for first in (0, 2)]
    bounds = pt.stack([*windows[0], *windows[1]], axis=-1)
    onset_law, law = (symbolic_law(*pair) for pair in _divide(op.laws, inputs[2:]))
    onset_location, location = (pt.broadcast_to(each, (bounds.shape[0],)) for each in inputs[:2])
    held = (bounds, onset_location, location, *onset_law.parameters, *law.parameters)
    value, owner, log_weight, *limits = OnsetRule(op.laws)(*held)
    terms = (
        log_weight
        + onset_law.graph(onset_location[owner], *limits[:2])
        + law.graph(location[owner], *limits[2:])
    )
    logp = value + pt.log(pt.zeros_like(value)[owner].inc(pt.exp(terms - value[owner])))
    for window, step in zip(windows, inputs[-2:], strict=True) if op.rounded else ():
        logp -= log_width(Observations(*window, 0.0, step=step), SYMBOLS)
    return logp


@pm.distributions.distribution._support_point.register(DoublyCensoredRV)
def _doubly_censored_support_point(op: DoublyCensoredRV, rv: Any, *_: Any) -> Any:
    return pt.zeros_like(rv) + np.array([1.0, 1.0, 2.0, 2.0])
