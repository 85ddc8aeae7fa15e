"""Maximum likelihood, by Newton's method on the compiled sampler's likelihood."""

from dataclasses import replace
from itertools import islice

import numpy as np
import pandas as pd
import pymc as pm
from pymc.model.transform.conditioning import remove_value_transforms

from pymc_aft.fitting.review import node_warnings
from pymc_aft.fitting.tails import tail_warnings
from pymc_aft.posterior.draws import Posterior
from pymc_aft.samplers.hamiltonian.density import Density
from pymc_aft.samplers.hamiltonian.tracing import NotCompiledError, Tracer
from pymc_aft.specification import Specification
from pymc_aft.specification.compiled import compiled_target
from pymc_aft.support.arrays import Floats
from pymc_aft.support.messages import warn_user
from pymc_aft.support.newton import Expansion, Surface, newton_steps
from pymc_aft.support.retreat import tolerable_share
from pymc_aft.support.workers import Workers

# The coordinates are logs, and coefficients over rough standard errors, so these hold in any units.
_NUDGE = 1e-3  # of a central difference, in standard errors and at most
_SETTLED = 1e-6  # A shorter step ends the search. Toward a bound at infinity the steps stay long.
_VAGUEST = 1e4  # A larger standard error is a direction in which the likelihood is flat.
_MOST_STEPS = 200


class _LogLikelihood(Surface):
    def __init__(self, density: Density) -> None:
        self.density = density

    def value(self, position: Floats) -> float:
        return self.density.at(position)[0]

    def expand(self, position: Floats, root: Floats) -> Expansion:
        """By central differences, which are accurate enough for standard errors."""
        falls = []
        for axis in root.T:
            nudge = _NUDGE / max(1.0, np.abs(axis).max())
            behind, ahead = (self.density.at(position + sign * nudge * axis)[1] for sign in (-1, 1))
            falls.append((behind - ahead) @ root / (2.0 * nudge))
        return Expansion(position, *self.density.at(position), np.array(falls))


@np.errstate(all="ignore")
def _maximise(density: Density, position: Floats) -> tuple[Floats, Floats]:
    """The maximum, and a root of the covariance there."""
    steps = newton_steps(_LogLikelihood(density), position, 0.1 * np.eye(position.size))
    for at in islice(steps, _MOST_STEPS):
        vagueness = np.abs(at.root).max()
        if np.abs(at.step).max() < _SETTLED and at.is_concave and vagueness < _VAGUEST:
            return at.position + at.step, at.root
        if not vagueness < _VAGUEST**2:
            break
    raise ValueError(
        "The likelihood has no finite maximum: there may be no events, a group without any, windows that all "
        "overlap, right truncation that hides the bulk of the times, or no sign of a cure. Drop the term "
        "concerned, or use fit(), whose priors keep the estimates finite."
    )


@np.errstate(all="ignore")
def _start(specification: Specification, model: pm.Model, density: Density) -> Floats:
    """Near the quick fit, or nearer the priors' centres if the likelihood is all but zero there."""
    centres = remove_value_transforms(model).initial_point(0)
    anchor = density.reach(*density.read(centres))
    away = density.reach(*density.read(centres | specification.start(np.random.default_rng(0)))) - anchor
    return anchor + away * tolerable_share(lambda share: density.at(anchor + share * away)[0], away.size)


def _labels(specification: Specification, model: pm.Model) -> dict[str, list[str]]:
    """The table's rows, by variable."""
    labels: dict[str, list[str]] = {}
    for part in specification.parts:
        labels |= {name: [name] for name in (part.scope.name("Intercept"), *part.summarised)}
    for each in specification.linear_predictors:
        # The main formula's coefficients go by their bare names, as in `survreg`.
        labels[each.scope.name("beta")] = [
            each.scope.name(f"beta[{name}]") if each.prefix else name for name in each.design.names
        ]
    for name in specification.structure.summarised:
        dims = model.named_vars_to_dims.get(name)
        labels[name] = [f"{name}[{level}]" for level in model.coords[dims[0]]] if dims else [name]
    return {name: own for name, own in labels.items() if own}


def _points(specification: Specification, model: pm.Model) -> list[dict[str, Floats]]:
    """The free variables at the maximum, and then a nudge ahead and behind along each axis of the errors."""
    if not model.free_RVs:
        return [{}]
    try:
        density = Density(compiled_target(specification, model), Workers(), prior_weight=0.0)
    except NotCompiledError as reason:
        raise ValueError(f"maximum_likelihood() cannot serve this model: {reason}. Use fit().") from None
    position, root = _maximise(density, _start(specification, model, density))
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
    specification = replace(specification, structure=given.structure)
    model = specification.build()
    tracers = [
        Tracer({model[name]: value for name, value in each.items()}) for each in _points(specification, model)
    ]
    draws = {
        each.name: np.array([tracer(each) for tracer in tracers], float) for each in model.unobserved_RVs
    }
    labels = _labels(specification, model)
    values = np.column_stack([draws[name] for name in labels])
    errors = np.linalg.norm(values[1::2] - values[2::2], axis=0) / (2.0 * _NUDGE)
    table = pd.DataFrame(
        {"estimate": values[0], "se": errors}, [row for own in labels.values() for row in own]
    )
    at_maximum = Posterior(specification, draws, {}).take(slice(1))
    table.attrs["log_likelihood"] = float(
        at_maximum.conditional_log_likelihood().sum() + at_maximum.outside_log_likelihood().item()
    )
    for text in [*tail_warnings(at_maximum), *node_warnings(at_maximum)]:
        warn_user(text)
    return table
