"""The user's `initvals`: checked, and turned into values of the free variables."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.initial_point import make_initial_point_expression
from pymc.util import get_untransformed_name
from pytensor.graph.traversal import ancestors
from scipy import optimize

from pymc_aft.fitting.starts import Starts
from pymc_aft.support.messages import suggest

Values = dict[str, Any]

_STRATEGIES = ("prior", "support_point")  # PyMC's own, which it carries out
_CLOSE = 1e-6  # the relative miss within which a value counts as reached
_ITERATIONS = 500  # A value within reach takes a few dozen.


def with_initvals(starts: Starts, initvals: Any, full: pm.Model, sampled: pm.Model) -> Starts:
    """The starts with the user's own values, one mapping for all chains or one for each, laid over them.

    The names are those of `full`. The model that is `sampled` may have integrated some of them out.
    """
    given = initvals if isinstance(initvals, list | tuple) else [initvals] * len(starts)
    if len(given) != len(starts):
        raise ValueError(f"initvals has {len(given)} entries for {len(starts)} chains.")
    if not all(own is None or isinstance(own, Mapping) for own in given):
        raise ValueError("initvals must be a mapping such as {'Intercept': 1.0}, or one for each chain.")
    with np.errstate(all="ignore"):
        starts = [
            _laid_over(start, own, full) if own else start for start, own in zip(starts, given, strict=True)
        ]
    return [{name: value for name, value in start.items() if name in sampled.named_vars} for start in starts]


def _laid_over(start: Values, given: Mapping[Any, Any], model: pm.Model) -> Values:
    free = {each.name for each in model.free_RVs}
    named = {getattr(key, "name", key): value for key, value in given.items()}
    strategies = {
        name: value
        for name, value in named.items()
        if name in free and isinstance(value, str) and value in _STRATEGIES
    }
    numbers = _as_numbers({name: named[name] for name in named if name not in strategies}, start, model)
    chosen = {name: value for name, value in numbers.items() if name in free}
    for variable in model.free_RVs:  # Parents first, so that the blame falls on the right one.
        if variable.name in chosen:
            start = start | {variable.name: chosen[variable.name]}
            _require_support(variable, start, model)
    if recorded := {name: value for name, value in numbers.items() if name not in free}:
        start = start | _reaching(recorded, set(chosen), start, model)
    return start | strategies


def _function(model: pm.Model, outputs: list[Any]) -> Any:
    """Outputs of the model's graph at a point. It runs only a few times, so nothing is compiled."""
    outputs = model.replace_rvs_by_values(outputs)
    return model.compile_fn(outputs, inputs=model.value_vars, on_unused_input="ignore", mode="FAST_COMPILE")


def _point(start: Values, model: pm.Model) -> Values:
    """The start as PyMC reads it: completed, and on the sampler's unconstrained scale."""
    values = make_initial_point_expression(
        free_rvs=model.free_RVs,
        rvs_to_transforms=model.rvs_to_transforms,
        initval_strategies={model[name]: value for name, value in start.items()},
        return_transformed=True,
    )
    names = (each.name for each in model.value_vars)
    return dict(zip(names, pytensor.function([], values, mode="FAST_COMPILE")(), strict=True))


def _as_numbers(given: Values, start: Values, model: pm.Model) -> Values:
    """Arrays of the right shapes, under the posterior's names."""
    point = _point(start, model)
    known = {each.name: each for each in model.unobserved_RVs}
    examples = point | dict(zip(known, _function(model, list(known.values()))(point), strict=True))
    numbers = {}
    for name, value in given.items():
        if name not in examples:
            raise ValueError(
                f"initvals names {name!r}, which this model does not have.{suggest(name, known)}"
            )
        array = _as_array(name, value, np.asarray(examples[name]))
        if name in known:
            numbers[name] = array
        else:  # such as sigma_log__
            natural = get_untransformed_name(name)
            (numbers[natural],) = _function(model, [known[natural]])(point | {name: array})
    return numbers


def _as_array(name: str, value: Any, example: np.ndarray) -> np.ndarray:
    array = np.asarray(value.eval(mode="FAST_COMPILE") if isinstance(value, pt.TensorVariable) else value)
    if array.dtype.kind not in "biuf" or not np.isfinite(array).all():
        raise ValueError(f"initvals for {name!r} must be finite numbers, not {value!r}.")
    if array.shape != example.shape and not array.size == example.size == 1:
        raise ValueError(f"initvals for {name!r} must have shape {example.shape}, not {array.shape}.")
    if example.dtype.kind == "i" and (array % 1).any():
        raise ValueError(f"initvals for {name!r} must be a whole number, not {value!r}.")
    return array.astype(example.dtype).reshape(example.shape)


def _require_support(variable: Any, start: Values, model: pm.Model) -> None:
    value = start[variable.name]
    evaluate = _function(model, [variable, model.logp([variable])])
    try:
        # The way back from the unconstrained scale would mend weights that do not sum to one.
        again, log_density = evaluate(_point(start, model))
        allowed = np.isfinite(log_density) and np.allclose(again, value, rtol=_CLOSE)
    except (np.linalg.LinAlgError, pm.logprob.utils.ParameterValueError):
        allowed = False
    if not allowed:
        raise ValueError(
            f"initvals for {variable.name!r} is {value}, outside the support of its prior; see print(model)."
        )


def _reaching(targets: Values, held: set[str], start: Values, model: pm.Model) -> Values:
    """Values of free variables, other than those `held`, at which recorded quantities meet their targets."""
    parents = set(ancestors([model[name] for name in targets], blockers=model.free_RVs))
    movable = [
        each
        for each in model.free_RVs
        if each in parents and each.name not in held and each.dtype == "float64"
    ]
    # An intercept should move the level alone, and leave the coefficients and a mixture's shape as they are.
    levels = [each for each in movable if "centred_" in each.name]
    point = _point(start, model)
    for moved in (levels, movable):
        if (found := _solve(targets, moved, point, model)) is not None:
            return found
    raise ValueError(
        f"The model cannot start at the initvals for {', '.join(map(repr, targets))}: they are outside the "
        "support, are fixed by a number in priors=, or contradict each other or the other initvals."
    )


def _solve(targets: Values, moved: list[Any], point: Values, model: pm.Model) -> Values | None:
    """By least squares on the unconstrained scale, where every step stays in the support."""
    present = _function(model, [model[name] for name in targets])(point)
    misses = [
        (model[name] - target) / np.where(target == now, 1.0, np.abs(target) + np.abs(now))
        for (name, target), now in zip(targets.items(), present, strict=True)
    ]
    (loss,) = model.replace_rvs_by_values([pt.add(*((each**2).sum() for each in misses))])
    unknowns = [model.rvs_to_values[each] for each in moved]
    evaluate = _function(model, [loss, *pt.grad(loss, unknowns, disconnected_inputs="ignore")])
    if unknowns:
        flat = pm.blocking.DictToArrayBijection.map({each.name: point[each.name] for each in unknowns})

        def at(vector: np.ndarray) -> Values:
            return pm.blocking.DictToArrayBijection.rmap(flat._replace(data=vector), point)

        def objective(vector: np.ndarray) -> tuple[float, np.ndarray]:
            value, *slopes = evaluate(at(vector))
            return float(value), np.concatenate([np.ravel(each) for each in slopes])

        limits = {"ftol": 0, "gtol": 1e-14, "maxfun": _ITERATIONS}
        point = at(optimize.minimize(objective, flat.data, jac=True, method="L-BFGS-B", options=limits).x)
    if not evaluate(point)[0] < _CLOSE**2:
        return None
    return dict(zip((each.name for each in moved), _function(model, moved)(point), strict=True))
