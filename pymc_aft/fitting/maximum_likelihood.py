"""Maximum likelihood, by Newton's method on the compiled sampler's likelihood."""

import numpy as np
import pandas as pd
import pymc as pm
from pymc.model.transform.conditioning import remove_value_transforms

from pymc_aft.fitting.tails import tail_warnings
from pymc_aft.posterior.draws import Posterior
from pymc_aft.samplers.hamiltonian.density import Density
from pymc_aft.samplers.hamiltonian.tracing import NotCompiledError, Tracer
from pymc_aft.specification import Specification
from pymc_aft.specification.compiled import compiled_target
from pymc_aft.support.arrays import Floats
from pymc_aft.support.messages import warn_user
from pymc_aft.support.workers import Workers

# The coordinates are logs, and coefficients over rough standard errors, so these hold in any units.
_NUDGE = 1e-3  # of a central difference, in standard errors and at most
_SETTLED = 1e-6  # A shorter step ends the search. Toward a bound at infinity the steps stay long.
_VAGUEST = 1e4  # A larger standard error is a direction in which the likelihood is flat.
_MOST_STEPS, _MOST_HALVINGS = 200, 40


def _curvature(density: Density, position: Floats, root: Floats) -> tuple[Floats, Floats]:
    """The eigenvalues and vectors of the observed information, along the axes of `root`."""
    falls = []
    for axis in root.T:
        nudge = _NUDGE / max(1.0, np.abs(axis).max())
        behind, ahead = (density.at(position + sign * nudge * axis)[1] for sign in (-1, 1))
        falls.append((behind - ahead) @ root / (2.0 * nudge))
    return np.linalg.eigh(np.nan_to_num(0.5 * np.add(falls, np.transpose(falls)), posinf=0.0, neginf=0.0))


@np.errstate(all="ignore")
def _maximise(density: Density, position: Floats) -> tuple[Floats, Floats]:
    """The maximum, and a root of the covariance there."""
    root = 0.1 * np.eye(position.size)
    for _ in range(_MOST_STEPS):
        value, gradient = density.at(position)
        sizes, axes = _curvature(density, position, root)
        root = root @ axes / np.sqrt(np.maximum(np.abs(sizes), 0.01))
        step = root @ (gradient @ root)
        if np.abs(step).max() < _SETTLED and (sizes > 0.01).all() and np.abs(root).max() < _VAGUEST:
            return position + step, root
        if not np.abs(root).max() < _VAGUEST**2:
            break
        trials = (position + step * 0.5**halvings for halvings in range(_MOST_HALVINGS))
        floor = value - 1e-12 * abs(value)
        position = next((trial for trial in trials if floor <= density.at(trial)[0] < np.inf), position)
    raise ValueError(
        "The likelihood has no finite maximum: there may be no events, a group without any, windows that all "
        "overlap, right truncation that hides the bulk of the times, or no sign of a cure. Drop the term "
        "concerned, or use fit(), whose priors keep the estimates finite."
    )


def _labels(specification: Specification) -> dict[str, list[str]]:
    """The table's rows, by variable."""
    labels: dict[str, list[str]] = {}
    for part in specification.parts:
        labels |= {name: [name] for name in (part.scope.name("Intercept"), *part.summarised)}
    for each in specification.linear_predictors:
        # The main formula's coefficients go by their bare names, as in `survreg`.
        labels[each.scope.name("beta")] = list(each.ratios if each.prefix else each.ratios.values())
    return {name: own for name, own in labels.items() if own}


def _points(specification: Specification, model: pm.Model) -> list[dict[str, Floats]]:
    """The free variables at the maximum, and then a nudge ahead and behind along each axis of the errors."""
    if not model.free_RVs:
        return [{}]
    try:
        density = Density(compiled_target(specification, model), Workers(), prior_weight=0.0)
    except NotCompiledError as reason:
        raise ValueError(f"maximum_likelihood() cannot serve this model: {reason}. Use fit().") from None
    start = remove_value_transforms(model).initial_point(0) | specification.start(np.random.default_rng(0))
    position, root = _maximise(density, density.reach(*density.read(start)))
    points = []
    for move in (0.0, *(sign * _NUDGE * axis for axis in root.T for sign in (1, -1))):
        density.move_to(position + move)
        points.append(density.values())
    return points


def maximum_likelihood(given: Specification) -> pd.DataFrame:
    families = {part.name: part.family for part in given.parts}
    terms = [term for each in given.linear_predictors for term in each.terms]
    if given.structure.is_dear or not all(each.has_maximum for each in (*families.values(), *terms)):  # type: ignore[attr-defined]
        raise ValueError(
            "maximum_likelihood() serves 'lognormal', 'weibull', 'loglogistic', 'exponential', 'gamma', "
            "'gengamma', 'weibull_ph' and 'gompertz' without group terms, penalized terms or onset=. "
            "Use fit() for this model."
        )
    fixed = {name: value for name, value in given.priors.items() if isinstance(value, float)}
    specification = Specification.assemble(given.design, given.structure, families, "normal", fixed)
    model = specification.build()
    tracers = [
        Tracer({model[name]: value for name, value in each.items()}) for each in _points(specification, model)
    ]
    draws = {
        each.name: np.array([tracer(each) for tracer in tracers], float) for each in model.unobserved_RVs
    }
    labels = _labels(specification)
    values = np.column_stack([draws[name] for name in labels])
    errors = np.linalg.norm(values[1::2] - values[2::2], axis=0) / (2.0 * _NUDGE)
    table = pd.DataFrame(
        {"estimate": values[0], "se": errors}, [row for own in labels.values() for row in own]
    )
    at_maximum = Posterior(specification, draws, {}).take(slice(1))
    table.attrs["log_likelihood"] = float(at_maximum.conditional_log_likelihood().sum())
    for text in tail_warnings(at_maximum):
        warn_user(text)
    return table
