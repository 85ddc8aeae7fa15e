"""Two ways for `ReversibleJump` to update one mixture, both compiled from the model's own graph.

All functions here take the free variables' natural (untransformed) values.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.basic import clone_get_equiv
from pytensor.graph.traversal import ancestors
from pytensor.tensor.random.basic import InvGammaRV, NormalRV
from pytensor.tensor.random.type import RandomType, random_generator_type

from pymc_aft.distributions.accelerated import Mixture
from pymc_aft.distributions.censored import CensoredTimeRV, opened
from pymc_aft.distributions.conditioning import stacked_windows
from pymc_aft.distributions.law import LOCATION
from pymc_aft.distributions.layout import SeveralPartsRV
from pymc_aft.distributions.parameters.slots import Slots, free_ancestors, parameters_of, unwrapped
from pymc_aft.kernels.gibbs.jumps import MEAN, VARIANCE, WEIGHT, MixturePrior, log_component_prior
from pymc_aft.observations import Observations
from pymc_aft.samplers.mixture.chain import MixtureChain, Values
from pymc_aft.samplers.mixture.observed import FEWEST_SWEEPS, ObservedRows, usual_sweeps
from pymc_aft.support.arrays import Floats
from pymc_aft.support.workers import Workers


class GraphFunction:
    """Outputs of a model's graph as a function of its free variables."""

    def __init__(
        self, model: pm.Model, outputs: list[Any], extra: tuple[Any, ...] = (), **options: Any
    ) -> None:
        inputs = {rv: rv.type(name=rv.name) for rv in model.free_RVs}
        outputs = [pt.as_tensor_variable(each) for each in outputs]
        observed = {rv: rv.type.filter_variable(model.rvs_to_values[rv]) for rv in model.observed_RVs}
        clones = clone_get_equiv(
            model.basic_RVs, outputs, copy_inputs=False, copy_orphans=False, memo=inputs | observed
        )
        outputs = [clones[each] for each in outputs]
        needed = set(ancestors(outputs))
        used = [each for each in inputs.values() if each in needed]
        self.names = [each.name for each in used]
        self.function = pm.pytensorf.compile([*used, *extra], outputs, on_unused_input="ignore", **options)

    def __call__(self, values: Values, *extra: Any) -> list[Any]:
        return self.function(*(values[name] for name in self.names), *extra)


def mixtures_of(model: pm.Model) -> Iterator[list[Any]]:
    """The (k, weights, means, variances) of each mixture in the model's censored variables."""
    for variable in model.basic_RVs:
        if isinstance(variable.owner.op, CensoredTimeRV | SeveralPartsRV):
            yield from variable.owner.op.mixtures([unwrapped(each) for each in parameters_of(variable)])


def likelihoods_of(model: pm.Model, slots: Slots) -> list[Any]:
    """The observed variables that use the mixture, after checking that nothing else reads its slots."""
    own = [model[name] for name in slots.names]
    users = []
    for variable in [*model.basic_RVs, *model.potentials]:
        inputs = [unwrapped(each) for each in variable.owner.inputs] if variable.owner else []
        if variable in model.observed_RVs and isinstance(variable.owner.op, CensoredTimeRV | SeveralPartsRV):
            users += [variable] if model[slots.means] in inputs else []
            inputs = inputs[:4] + [each for each in inputs[4:] if each not in own or variable not in users]
        elif variable.name == slots.variances and slots.variance_scale:
            inputs = inputs[:-1]
        if any(each in own for each in free_ancestors(model, inputs)):
            raise ValueError(
                f"{variable.name!r} depends on the mixture's slots ({', '.join(slots.names)}), which "
                "ReversibleJump reorders and redraws. Use them only in the censored likelihood and in "
                "Deterministics, or pass other step methods for them to pm.sample."
            )
    return users


class SlotUpdate:
    """What both ways share: the prior on k and on the weights, and the variances' gamma scale."""

    row_count = 0
    usual_sweeps = FEWEST_SWEEPS

    def __init__(
        self, model: pm.Model, slots: Slots, k: Any, size: int, extra: list[Any], **options: Any
    ) -> None:
        self.slots = slots
        self.size = size
        counts = np.arange(size + 1)
        log_count = pm.logp(k, counts, warn_rvs=False) if slots.k else pt.switch(pt.eq(counts, k), 0, -np.inf)
        scalars = parameters_of(model[slots.weights])
        if slots.variance_scale:
            scalars += [*parameters_of(model[slots.variance_scale]), parameters_of(model[slots.variances])[0]]
        self._context = GraphFunction(
            model, [log_count, pt.stack([each.sum() for each in scalars]), *extra], **options
        )

    def start(self, values: Values, jumps: str, rng: np.random.Generator) -> None:
        self.chain = MixtureChain(self.slots, self.size, self.row_count, jumps, rng)
        self.chain.k = int(self._evaluate(values)[0].argmax())  # A free k is read at every update.

    def memory(self) -> list[np.ndarray]:
        """The arrays through which one update bears on the next, beside the point and the generator."""
        return [self.chain.stream, self.chain.proposer.memory, self.chain.proposer.counts]

    def _evaluate(self, values: Values) -> tuple[Floats, list[float], list[Any]]:
        log_count, scalars, *extra = self._context(values)
        return np.array(log_count, dtype=float), np.asarray(scalars, dtype=float).tolist(), extra

    def dispersed(self, values: Values) -> dict[str, Any]:
        """A start of this chain's own, with k drawn from its prior."""
        rng, slots = self.chain.rng, self.slots
        spread = np.sqrt(values[slots.variances])
        chances = np.exp(self._evaluate(values)[0][1:])
        start = {slots.means: values[slots.means] + 1e-3 * spread * rng.standard_normal(self.size)}
        return (
            {**start, slots.k: 1 + np.asarray(rng.choice(self.size, p=chances / chances.sum()))}
            if slots.k
            else start
        )

    def update(self, values: Values, moves: int, sweeps: int) -> dict[str, Any]:
        raise NotImplementedError


class ConjugateUpdate(SlotUpdate):
    """Normal means, inverse-gamma variances and one censored likelihood: everything is compiled."""

    @staticmethod
    def suits(model: pm.Model, slots: Slots, likelihoods: list[Any]) -> bool:
        ops = [each.owner.op for each in (model[slots.means], model[slots.variances], *likelihoods)]
        single = len(ops) == 3 and isinstance(getattr(ops[2], "law", None), Mixture)
        single = single and set(ops[2].columns) <= {"step"}
        return single and isinstance(ops[0], NormalRV) and isinstance(ops[1], InvGammaRV)

    def __init__(
        self, model: pm.Model, slots: Slots, k: Any, size: int, likelihood: Any, **options: Any
    ) -> None:
        observed = model.rvs_to_values[likelihood]
        pairs = observed.reshape((-1, 2))
        self.bounds = pt.stack(opened(pairs[:, 0], pairs[:, 1])).eval(mode="FAST_COMPILE")
        shape = observed.shape[:-1]
        rows = [pt.broadcast_to(each, shape).ravel() for each in parameters_of(likelihood)[:2]]
        scalars = [
            each.sum() for name in (slots.means, slots.variances) for each in parameters_of(model[name])
        ]
        super().__init__(model, slots, k, size, [*rows, pt.stack(scalars)], **options)
        self.row_count = self.bounds.shape[1]
        self.usual_sweeps = usual_sweeps(self.row_count)

    def start(self, values: Values, jumps: str, rng: np.random.Generator) -> None:
        super().start(values, jumps, rng)
        entry = self._evaluate(values)[2][1]
        observations = Observations(np.maximum(self.bounds[0], entry), self.bounds[1], entry)
        self.rows = ObservedRows(self.chain, stacked_windows(observations), rng, Workers())

    def memory(self) -> list[np.ndarray]:
        return [*super().memory(), *self.rows.windows.streams]

    def update(self, values: Values, moves: int, sweeps: int) -> dict[str, Any]:
        log_count, (concentration, weight_scale, *hyper), (location, _, scalars) = self._evaluate(values)
        mean, sd, shape, scale = np.asarray(scalars, dtype=float).tolist()
        prior = MixturePrior(log_count, concentration, mean, sd * sd, shape, scale)
        self.chain.read(values)
        hyperprior = (hyper[0], 1.0 / hyper[1]) if hyper else None
        prior = self.rows.sweep({LOCATION: location}, prior, hyperprior, moves, sweeps)
        return self.chain.write_conjugate(prior, 1.0 / weight_scale)


class GeneralUpdate(SlotUpdate):
    """Any priors on the components, and any of the package's likelihoods, through the model's `logp`.

    Proposals are made as if under a conjugate stand-in for the prior, which is divided out again.
    """

    def __init__(
        self, model: pm.Model, slots: Slots, k: Any, likelihoods: list[Any], values: Values, **options: Any
    ) -> None:
        super().__init__(model, slots, k, len(values[slots.means]), [], **options)
        components = [model[slots.means], model[slots.variances]]
        generators = [random_generator_type() for _ in components]
        fresh = [
            self._redrawn(each, generator) for each, generator in zip(components, generators, strict=True)
        ]
        self._draw = GraphFunction(model, fresh, tuple(generators), mode="FAST_COMPILE")
        in_use = pt.arange(self.size) < k
        terms = [pt.switch(in_use, pm.logp(each, each, warn_rvs=False), 0.0) for each in components]
        terms += [pm.logp(each, model.rvs_to_values[each], warn_rvs=False) for each in likelihoods]
        self._log_density = GraphFunction(model, [pt.add(*(term.sum() for term in terms))], **options)
        self.row_count = sum(len(model.rvs_to_values[each].eval(mode="FAST_COMPILE")) for each in likelihoods)
        rng = np.random.default_rng(0)
        means, variances = np.concatenate(
            [self._from_prior(values, rng) for _ in range(1 + 200 // self.size)], axis=1
        )
        low, middle, high = np.quantile(means, [0.16, 0.5, 0.84])
        self._stand_in = (middle, 0.25 * (high - low) ** 2, 1.0, 0.7 * float(np.median(variances)))

    @staticmethod
    def _redrawn(variable: Any, generator: Any) -> Any:
        inputs = [generator if isinstance(each.type, RandomType) else each for each in variable.owner.inputs]
        return variable.owner.clone_with_new_inputs(inputs, strict=False).outputs[variable.index]

    def _from_prior(self, values: Values, rng: np.random.Generator) -> list[Floats]:
        generators = [np.random.default_rng(seed) for seed in rng.integers(2**63, size=2)]
        return [np.array(each, dtype=float) for each in self._draw(values, *generators)]

    def update(self, values: Values, moves: int, sweeps: int) -> dict[str, Any]:
        log_count, (concentration, weight_scale, *hyper), _ = self._evaluate(values)
        prior = MixturePrior(log_count, concentration, *self._stand_in)
        slots = self.slots
        chain = self.chain
        trial = {name: np.array(value) for name, value in values.items()}

        def log_target(table: Floats, k: int, fresh: int) -> float:
            for name, column in ((slots.weights, WEIGHT), (slots.means, MEAN), (slots.variances, VARIANCE)):
                trial[name][:k] = table[:k, column]
            trial[slots.k or ""] = np.asarray(k)
            stand_in = sum(
                log_component_prior(mean, variance, prior) for mean, variance in table[:k, [MEAN, VARIANCE]]
            )
            return float(self._log_density(trial)[0]) - stand_in

        chain.read(values)
        chain.move_on(moves * sweeps, prior, log_target)
        changed = {}
        if slots.variance_scale:
            scale = chain.draw_scale(prior._replace(shape=hyper[2]), (hyper[0], 1.0 / hyper[1]))
            changed[slots.variance_scale] = np.asarray(scale)
        idle = self._from_prior({**values, **changed}, chain.rng)
        return {**changed, **chain.write(concentration, 1.0 / weight_scale, *idle)}
