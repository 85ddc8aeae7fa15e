"""The PyMC step method for a normal mixture with an unknown number of components."""

from typing import Any

import numpy as np
import pymc as pm
from pymc.step_methods.compound import Competence, StepMethodState
from pymc.step_methods.state import dataclass_state

from pymc_aft.distributions.parameters.slots import Slots, is_marked, obstacle, slots_of
from pymc_aft.samplers.mixture.chain import acceptance_names, check_jumps
from pymc_aft.samplers.mixture.slot_updates import (
    ConjugateUpdate,
    GeneralUpdate,
    GraphFunction,
    SlotUpdate,
    likelihoods_of,
    mixtures_of,
)
from pymc_aft.steps.base import ChainStep
from pymc_aft.support.compat import prefer_step


@dataclass_state
class ReversibleJumpState(StepMethodState):
    tune: bool
    memories: list[list[np.ndarray]] | None  # each mixture's, once its chain has started


def _claimed(model: pm.Model, variables: list[Any]) -> dict[Slots, Any]:
    """The mixtures that these variables belong to, each with its k."""
    found = {}
    reasons = []
    for k, *vectors in mixtures_of(model):
        if reason := obstacle(model, k, *vectors):
            reasons.append(reason)
        elif any(each.name in (slots := slots_of(model, k, *vectors)).names for each in variables):
            found[slots] = k
    held = {name for slots in found for name in slots.names}
    if not found or any(is_marked(each) and each.name not in held for each in variables):
        cause = f": {reasons[0]}" if reasons else ""
        raise ValueError(
            f"ReversibleJump found no mixture that it can update{cause}. "
            "Give an observed CensoredNormalMixture free variables: gamma weights, and means and variances "
            "whose slots are independent and alike. Or pass other step methods for them to pm.sample."
        )
    return found


class ReversibleJump(ChainStep):
    """Richardson and Green's split, combine, birth and death moves, on the observed-data likelihood.

    It updates `k`, the weights, means and variances of every `CensoredNormalMixture` in the model,
    and the gamma scale of inverse-gamma variances. `pm.sample` chooses it without being asked.
    The sample statistics hold each move's acceptance rate since tuning ended.

    Args:
        vars: Variables of the mixtures to update; by default those of all.
        moves: Metropolis-Hastings moves in a sweep.
        sweeps: Sweeps in a step. By default from 2 to 20, the more the cheaper they are.
        jumps: `"independent"` draws each jump's random numbers afresh. `"auxiliary"` keeps them in
            the state, so that a jump down remembers the way back up (after Brooks, Giudici and
            Roberts 2003).
    """

    name = "reversible_jump"
    _state_class = ReversibleJumpState

    def __init__(
        self,
        vars: Any = None,
        *,
        moves: int = 16,
        sweeps: int | None = None,
        jumps: str = "independent",
        model: pm.Model | None = None,
        rng: Any = None,
        initial_point: Any = None,
        compile_kwargs: dict[str, Any] | None = None,
        blocked: bool = True,
    ) -> None:
        check_jumps(jumps)
        model = pm.modelcontext(model)
        options = compile_kwargs or {}
        asked = model.free_RVs if vars is None else vars if isinstance(vars, list | tuple) else [vars]
        mixtures = _claimed(model, [model.values_to_rvs.get(each, each) for each in asked])
        self.moves = moves
        self.sweeps = sweeps
        self.jumps = jumps
        owned = [model[name] for slots in mixtures for name in slots.names]
        self._free_names = [rv.name for rv in model.free_RVs]
        natural = model.replace_rvs_by_values(model.free_RVs)
        self._to_natural = model.compile_fn(
            natural, inputs=model.value_vars, on_unused_input="ignore", **options
        )
        transforms = [model.rvs_to_transforms[rv] for rv in owned]
        stored = [
            rv if t is None else t.forward(rv, *rv.owner.inputs)
            for rv, t in zip(owned, transforms, strict=True)
        ]
        self._to_stored = GraphFunction(model, stored, **options)
        values = self._natural(initial_point or model.initial_point())
        self._updates = [self._choose_update(model, *each, values, options) for each in mixtures.items()]
        statistics = [name for slots in mixtures for name in acceptance_names(slots)]
        self.declare([model.rvs_to_values[rv] for rv in owned], statistics, rng)

    @staticmethod
    def _choose_update(
        model: pm.Model, slots: Slots, k: Any, values: Any, options: dict[str, Any]
    ) -> SlotUpdate:
        likelihoods = likelihoods_of(model, slots)
        if ConjugateUpdate.suits(model, slots, likelihoods):
            return ConjugateUpdate(model, slots, k, len(values[slots.means]), likelihoods[0], **options)
        return GeneralUpdate(model, slots, k, likelihoods, values, **options)

    def _natural(self, point: Any) -> dict[str, Any]:
        return dict(zip(self._free_names, self._to_natural(point), strict=True))

    def set_rng(self, rng: Any) -> None:
        super().set_rng(rng)
        self.memories = None

    @property
    def memories(self) -> list[list[np.ndarray]] | None:
        return [update.memory() for update in self._updates] if self.started else self._restored

    @memories.setter
    def memories(self, memories: list[list[np.ndarray]] | None) -> None:
        """They take effect at the next step, which brings the point that a chain needs to start."""
        self._restored = memories
        self.started = False

    def _start(self, position: int, values: dict[str, Any]) -> None:
        update = self._updates[position]
        if self._restored is None:
            update.start(values, self.jumps, self.rng)
            if np.ptp(values[update.slots.means]) == 0:  # PyMC's default start, the same in every chain.
                values |= update.dispersed(values)
            return
        update.start(values, self.jumps, np.random.default_rng(0))  # What it draws is overwritten.
        update.chain.rng = self.rng
        for array, saved in zip(update.memory(), self._restored[position], strict=True):
            array[...] = saved

    def step(self, point: Any) -> tuple[Any, list[dict[str, float]]]:
        values = self._natural(point)
        statistics: dict[str, float] = {}
        for position, update in enumerate(self._updates):
            if not self.started:
                self._start(position, values)
            values |= update.update(values, self.moves, self.sweeps or update.usual_sweeps)
            statistics |= update.chain.acceptance()
        self.started = True
        stored = {
            each.name: np.array(value) for each, value in zip(self.vars, self._to_stored(values), strict=True)
        }
        return {**point, **stored}, [statistics]

    def stop_tuning(self) -> None:
        self.tune = False
        for update in self._updates if self.started else ():
            update.chain.proposer.counts[:] = 0.0

    @staticmethod
    def competence(var: Any, has_grad: bool) -> Competence:
        return Competence.IDEAL if is_marked(var) else Competence.INCOMPATIBLE


prefer_step(ReversibleJump)
