"""PyTensor Ops for exact, right-, left- and interval-censored log-likelihoods.

Bounds are on the scale of the error (log time): -inf and inf mark open ends, and equal bounds
give a log density. Gradients are analytic. Second derivatives are central differences of them: a Hessian is
symmetric, so pulling a cotangent back through a gradient is differentiating the gradient along it.
"""

from collections.abc import Sequence
from functools import reduce
from typing import Any

import numba
import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import disconnected_grad, grad_not_implemented
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.tensor import TensorVariable

from pymc_aft.kernels.compiler import source_digest
from pymc_aft.kernels.laws import generalised, mixture, standard
from pymc_aft.support.compat import register_numba, reverse_mode

# Central differences move no input by more than this share of its natural scale. They then lose about
# eight digits to truncation, and four to rounding.
_NUDGE = 1e-4


def _step(relative_sizes: list[Any]) -> Any:
    """The multiple of a direction at which the largest of these sizes of it is `_NUDGE`."""
    largest = reduce(pt.maximum, map(abs, relative_sizes))
    return disconnected_grad(_NUDGE / pt.switch(largest > 0, largest, 1.0))


def _either_side(values: list[Any], direction: list[Any], step: Any) -> list[list[Any]]:
    pairs = list(zip(values, direction, strict=True))
    return [[value + sign * step * change for value, change in pairs] for sign in (1, -1)]


def _is_given(cotangent: Any) -> bool:
    return isinstance(cotangent.type, pt.TensorType)


def as_vectors(values: Sequence[Any]) -> list[TensorVariable]:
    vectors = [pt.as_tensor_variable(value).astype("float64") for value in values]
    if any(vector.ndim != 1 for vector in vectors):
        raise ValueError("Each input must be a vector; broadcast or flatten it first.")
    return vectors


def _writable(arrays: Sequence[np.ndarray]) -> list[np.ndarray]:
    """One memory layout for all, so that a kernel is compiled once."""
    return [np.require(array, requirements=("C", "W")) for array in arrays]


def _require_equal_sizes(*arrays: np.ndarray) -> None:
    if len({array.size for array in arrays}) > 1:
        raise ValueError(
            f"Vectors that belong together differ in length: {[array.size for array in arrays]}."
        )


@reverse_mode
class StandardLogLikelihood(Op):
    """(lower, upper, location, scale, blur) -> log P(lower < location + scale Z + blur N <= upper).

    A second output holds the derivative by each input, shape (5, rows). For the base `GENERALISED` the last
    input is Q, and there is no N.
    """

    __props__ = ("base",)
    default_output = 0

    def __init__(self, base: int) -> None:
        self.base = base

    @property
    def kernel(self) -> Any:
        return (generalised if self.base == generalised.GENERALISED else standard).log_likelihood

    def make_node(self, *inputs: Any) -> Apply:
        return Apply(self, as_vectors(inputs), [pt.dvector(), pt.dmatrix()])

    def perform(self, node: Apply, inputs: list[np.ndarray], outputs: list[list[Any]]) -> None:
        _require_equal_sizes(*inputs)
        terms = self.kernel(self.base, *_writable(inputs))
        outputs[0][0], outputs[1][0] = terms[0], terms[1:]

    def _pull_back(self, inputs: list[Any], outputs: list[Any], cotangents: list[Any]) -> list[Any]:
        of_value = cotangents[0] if _is_given(cotangents[0]) else 0.0
        pulled = [of_value * outputs[1][position] for position in range(5)]
        if not _is_given(cotangents[1]):
            return pulled
        curvature = self._curvature(inputs, [cotangents[1][position] for position in range(5)])
        return [each + curvature[position] for position, each in enumerate(pulled)]

    def _curvature(self, inputs: list[Any], direction: list[Any]) -> Any:
        """The derivative of the second output along a direction of the inputs."""
        lower, upper, _, scale, _ = inputs
        exact = pt.eq(lower, upper)
        direction[1] = pt.switch(exact, direction[0], direction[1])  # An exact time stays exact.
        narrowing = (direction[1] - direction[0]) / pt.switch(exact, 1.0, upper - lower)
        step = _step([narrowing, *(each / scale for each in direction)])
        ahead, behind = (self.make_node(*each).outputs[1] for each in _either_side(inputs, direction, step))
        return (ahead - behind) / (2 * step)


@reverse_mode
class MixtureLogLikelihood(Op):
    """(lower, upper, location, weights, means, variances) -> each row's log-likelihood.

    The weights sum to one. A slot of zero weight costs nothing and gets a zero gradient.
    """

    __props__ = ()

    def make_node(self, *inputs: Any) -> Apply:
        return Apply(self, as_vectors(inputs), [pt.dvector()])

    def perform(self, node: Apply, inputs: list[np.ndarray], outputs: list[list[Any]]) -> None:
        _require_equal_sizes(*inputs[:3])
        _require_equal_sizes(*inputs[3:])
        outputs[0][0] = mixture.single_log_likelihood(*_writable(inputs))

    def _pull_back(self, inputs: list[Any], outputs: list[Any], cotangents: list[Any]) -> list[Any]:
        lower, upper, *rest = inputs
        by_location, *others = MixtureGradient()(*inputs, outputs[0], cotangents[0])
        ends = pt.neq(lower, upper) & (upper < np.inf)
        end = pt.switch(ends, upper, 0.0)
        by_upper = cotangents[0] * pt.exp(pt.switch(ends, self(end, end, *rest) - outputs[0], -np.inf))
        return [-by_location - by_upper, by_upper, by_location, *others]


@reverse_mode
class MixtureGradient(Op):
    """The vector-Jacobian product of `MixtureLogLikelihood`."""

    __props__ = ()

    def make_node(self, *inputs: Any) -> Apply:
        vectors = as_vectors(inputs)
        return Apply(self, vectors, [vector.type() for vector in vectors[2:6]])

    def perform(self, node: Apply, inputs: list[np.ndarray], outputs: list[list[Any]]) -> None:
        for output, value in zip(outputs, mixture.gradient_with_stretch(*_writable(inputs))[:4], strict=True):
            output[0] = value

    def _pull_back(self, inputs: list[Any], outputs: list[Any], cotangents: list[Any]) -> list[Any]:
        lower, upper, *parameters, values, row_cotangent = inputs
        _, weights, _, variances = parameters
        direction = [
            cotangent if _is_given(cotangent) else pt.zeros_like(output)
            for cotangent, output in zip(cotangents, outputs, strict=True)
        ]
        used = weights > 0
        direction[1:] = [pt.switch(used, each, 0.0) for each in direction[1:]]
        narrowest = pt.sqrt(pt.switch(used, variances, np.inf).min())
        scales = (narrowest, pt.switch(used, weights, 1.0), pt.sqrt(variances), variances)
        step = _step([abs(each / scale).max() for each, scale in zip(direction, scales, strict=True)])
        sides = []
        for moved in _either_side(parameters, direction, step):
            rows = MixtureLogLikelihood()(lower, upper, *moved)
            sides.append([*self(lower, upper, *moved, rows, row_cotangent), rows])
        *by_parameters, by_cotangent = (
            (ahead - behind) / (2 * step) for ahead, behind in zip(*sides, strict=True)
        )
        bounds = [grad_not_implemented(self, position, inputs[position]) for position in (0, 1)]
        # `values` only saves work: its share is in that of the parameters.
        return [*bounds, *by_parameters, pt.zeros_like(values), by_cotangent]


@register_numba(StandardLogLikelihood, source_digest("laws.generalised"))
def _numba_standard(op: StandardLogLikelihood, node: Apply) -> Any:
    base, evaluate = op.base, op.kernel

    @numba.njit
    def implementation(lower: Any, upper: Any, location: Any, scale: Any, blur: Any) -> Any:
        if not lower.size == upper.size == location.size == scale.size == blur.size:
            raise ValueError("Vectors that belong together differ in length.")
        terms = evaluate(
            np.int64(base), lower.copy(), upper.copy(), location.copy(), scale.copy(), blur.copy()
        )
        return terms[0], terms[1:]

    return implementation


@register_numba(MixtureLogLikelihood, source_digest("laws.mixture"))
def _numba_mixture(op: MixtureLogLikelihood, node: Apply) -> Any:
    evaluate = mixture.single_log_likelihood

    @numba.njit
    def implementation(
        lower: Any, upper: Any, location: Any, weights: Any, means: Any, variances: Any
    ) -> Any:
        if not (lower.size == upper.size == location.size and weights.size == means.size == variances.size):
            raise ValueError("Vectors that belong together differ in length.")
        return evaluate(
            lower.copy(), upper.copy(), location.copy(), weights.copy(), means.copy(), variances.copy()
        )

    return implementation


@register_numba(MixtureGradient, source_digest("laws.mixture"))
def _numba_mixture_gradient(op: MixtureGradient, node: Apply) -> Any:
    evaluate = mixture.gradient_with_stretch

    @numba.njit
    def implementation(
        lower: Any,
        upper: Any,
        location: Any,
        weights: Any,
        means: Any,
        variances: Any,
        values: Any,
        cotangent: Any,
    ) -> Any:
        rows = (lower.copy(), upper.copy(), location.copy())
        return evaluate(
            *rows, weights.copy(), means.copy(), variances.copy(), values.copy(), cotangent.copy()
        )[:4]

    return implementation
