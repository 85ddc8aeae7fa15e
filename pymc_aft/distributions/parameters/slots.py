"""Recognising a mixture's slots in a PyMC model, so that `ReversibleJump` can claim them."""

import warnings
from dataclasses import dataclass
from typing import Any

import pymc as pm
from pymc.distributions.transforms import LogExpM1
from pymc.logprob.transforms import IntervalTransform, LogOddsTransform, LogTransform
from pytensor.graph.traversal import ancestors
from pytensor.tensor.elemwise import DimShuffle
from pytensor.tensor.random.basic import GammaRV, InvGammaRV
from pytensor.tensor.shape import Shape, Shape_i

# These treat each slot by itself. Others, such as `ordered`, tie the slots together.
_SLOTWISE = (type(None), LogTransform, LogOddsTransform, IntervalTransform, LogExpM1)


@dataclass(frozen=True)
class Slots:
    """The names of a mixture's free variables."""

    k: str | None  # None when it is fixed
    weights: str
    means: str
    variances: str
    variance_scale: str | None  # the gamma variable that scales inverse-gamma variances, if there is one

    @property
    def names(self) -> list[str]:
        return [
            name for name in (self.k, self.weights, self.means, self.variances, self.variance_scale) if name
        ]


def unwrapped(variable: Any) -> Any:
    """A variable without the broadcasting dimensions that a random variable adds to its parameters."""
    while variable.owner is not None and isinstance(variable.owner.op, DimShuffle):
        variable = variable.owner.inputs[0]
    return variable


def parameters_of(variable: Any) -> list[Any]:
    return list(variable.owner.op.dist_params(variable.owner))


def _is_exchangeable(variable: Any) -> bool:
    """Whether the entries of a random vector are independent and alike."""
    if variable.ndim != 1 or getattr(variable.owner.op, "ndim_supp", None) != 0:
        return False
    return all(all(parameter.type.broadcastable) for parameter in parameters_of(variable))


def free_ancestors(model: pm.Model, outputs: list[Any]) -> list[Any]:
    """The free variables whose values, and not only whose shapes, the outputs read."""
    shapes = [
        each for each in ancestors(outputs) if each.owner and isinstance(each.owner.op, Shape | Shape_i)
    ]
    return [each for each in ancestors(outputs, [*model.basic_RVs, *shapes]) if each in model.free_RVs]


def obstacle(model: pm.Model, k: Any, weights: Any, means: Any, variances: Any) -> str | None:
    """Why the step cannot update this mixture, if it cannot."""
    for label, each in {"weights": weights, "means": means, "variances": variances}.items():
        if each not in model.free_RVs or not _is_exchangeable(each):
            return f"its {label} are not a free variable whose slots are independent and alike"
        if not isinstance(model.rvs_to_transforms[each], _SLOTWISE):
            return f"the transform of its {label} ties together the slots, which the step reorders"
    if not isinstance(weights.owner.op, GammaRV):
        return "its weights are not gammas"
    if k not in model.free_RVs and free_ancestors(model, [k]):
        return "its k is neither a free variable nor fixed"
    return None


def slots_of(model: pm.Model, k: Any, weights: Any, means: Any, variances: Any) -> Slots:
    """Of a mixture without an `obstacle`."""
    scale = unwrapped(parameters_of(variances)[1]) if isinstance(variances.owner.op, InvGammaRV) else None
    conjugate = scale is not None and scale in model.free_RVs and isinstance(scale.owner.op, GammaRV)
    return Slots(
        k.name if k in model.free_RVs else None,
        weights.name,
        means.name,
        variances.name,
        scale.name if scale is not None and conjugate else None,
    )


def mark_slots(k: Any, *vectors: Any) -> None:
    """Tag the variables that the step can update, since PyMC shows it a variable without its model.

    A tag outlives `pm.do` and `pm.observe`, so the step itself reads the graph again.
    """
    model = pm.Model.get_context(error_if_none=False)
    if model is None:
        return
    if (reason := obstacle(model, k, *vectors)) is None:
        for name in slots_of(model, k, *vectors).names:
            model[name].tag.is_mixture_slot = True
    elif free_ancestors(model, [k]):
        warnings.warn(
            f"ReversibleJump cannot update this mixture: {reason}. PyMC's own steps will, and they move k "
            "slowly. Give it gamma weights, and means and variances with one plain prior each, or fix k.",
            stacklevel=2,
        )


def is_marked(variable: Any) -> bool:
    return getattr(variable.tag, "is_mixture_slot", False)
