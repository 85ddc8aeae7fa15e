"""Recognising a mixture's slots in a PyMC model, so that `ReversibleJump` can claim them."""

from dataclasses import dataclass
from typing import Any

import pymc as pm
from pytensor.graph.basic import Constant
from pytensor.tensor.elemwise import DimShuffle
from pytensor.tensor.random.basic import GammaRV, InvGammaRV


@dataclass(frozen=True)
class Slots:
    """The names of a mixture's free variables."""

    k: str | None  # None when every slot is always in use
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


def mark_slots(k: Any, weights: Any, means: Any, variances: Any) -> None:
    """Tag the variables if they have the form that the step needs. Others keep PyMC's own steps."""
    model = pm.Model.get_context(error_if_none=False)
    vectors = (weights, means, variances)
    if model is None or not all(each in model.free_RVs and _is_exchangeable(each) for each in vectors):
        return
    all_in_use = isinstance(k, Constant) and k.data == weights.type.shape[0]
    if not isinstance(weights.owner.op, GammaRV) or not (all_in_use or k in model.free_RVs):
        return
    scale = unwrapped(parameters_of(variances)[1]) if isinstance(variances.owner.op, InvGammaRV) else None
    conjugate = scale in model.free_RVs and scale is not None and isinstance(scale.owner.op, GammaRV)
    slots = Slots(
        None if all_in_use else k.name,
        weights.name,
        means.name,
        variances.name,
        scale.name if scale is not None and conjugate else None,
    )
    for variable in model.free_RVs:
        if variable.name in slots.names:
            variable.tag.mixture_slots = slots
