"""Power-scaling of the priors and of the likelihood (Kallioinen, Paananen, Bürkner and Vehtari 2023)."""

from typing import Any, Protocol

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.graph.replace import vectorize_graph
from scipy import special, stats

from pymc_aft.diagnostics.integrated import cluster_log_likelihood
from pymc_aft.distributions import HuangWand, InverseWishart
from pymc_aft.distributions.parameters.slots import free_ancestors, parameters_of
from pymc_aft.posterior.draws import CHUNK, HasSpecification, Posterior, posterior_of, require_one_frame
from pymc_aft.posterior.summary import identified
from pymc_aft.priors import constants
from pymc_aft.samplers.mixture.slot_updates import GraphFunction
from pymc_aft.specification import Specification
from pymc_aft.specification.part import Part
from pymc_aft.support.arrays import Floats
from pymc_aft.support.compat import InferenceData, power_scaled
from pymc_aft.support.progress import reported

_SENSITIVE = 0.05  # the threshold that the method's authors suggest
_HELD = 1e7  # clusters' log-likelihoods at a time
_FROM_THE_PRIOR = 20_000  # draws of a slot, for the mean of its log density
_PULL = 0.25  # the shift, in posterior sds for each unit of power, that alone gives about that sensitivity


class HasGraph(HasSpecification, Protocol):
    @property
    def pymc_model(self) -> pm.Model: ...


def _top_level(specification: Specification, model: pm.Model) -> list[Any]:
    """The variables whose priors were chosen, and not those whose distribution is learned."""
    members = (member for term in specification.effects for member in term.members)
    effects = {member.name(kind) for member in members for kind in ("b", "joint_b")}
    levels = {
        part.scope.level_name(part.family.level) for part in specification.parts if part.location.is_centred
    }
    levels |= {
        each.scope.level_name("Intercept")
        for each in specification.linear_predictors
        if each.own_levels and each.is_centred
    }
    return [
        each
        for each in model.free_RVs
        if each.name not in effects
        and "knot_innovation"
        not in each.name  # They are standardised, which hides that their spread is learned.
        and (each.name in levels or not free_ancestors(model, parameters_of(each)))
    ]


def _of_the_slots_in_use(variable: Any, prior: Any, k: Any) -> Any:
    """Each less its expectation, as if the scaled prior were normalised. Otherwise it would push on k."""
    twin = getattr(pm, prior.distribution).dist(**prior.parameters, size=_FROM_THE_PRIOR)
    mean = pm.logp(twin, pm.draw(twin, random_seed=0, mode="FAST_COMPILE")).mean().eval(mode="FAST_COMPILE")
    return pt.switch(
        pt.arange(variable.shape[0]) < k, pm.logp(variable, variable, warn_rvs=False) - mean, 0.0
    )


def _of_the_weights(posterior: Posterior, part: Part) -> Floats:
    """The same for the Dirichlet prior of the weights in use."""
    (concentration,) = constants(part.scope.prior("component_weight"), "Dirichlet", "a") or (1.0,)
    k, weights = (posterior.values[part.scope.name(short)] for short in ("k", "component_weight"))
    in_use = np.arange(weights.shape[1]) < k[:, None]
    logs = np.log(weights / (weights * in_use).sum(axis=1, keepdims=True))
    expected = special.digamma(concentration) - special.digamma(k * concentration)
    return (concentration - 1.0) * ((logs - expected[:, None]) * in_use).sum(axis=1)


def _on_its_own_scale(variable: Any) -> Any:
    """A variable's log density. That of a covariance matrix is the density of its sds and correlations.

    A power of a density depends on what it is the density of. A prior that is flat in an sd has a pole in the
    variance, and a power of that pole would pass for sensitivity.
    """
    value = pm.logp(variable, variable, warn_rvs=False).sum()
    if isinstance(variable.owner.op, HuangWand.rv_type | InverseWishart.rv_type):
        value += 0.5 * variable.shape[0] * pt.log(pt.diagonal(variable)).sum()
    return value


def _in_every_draw(value: Any, model: pm.Model, posterior: Posterior) -> Floats:
    """A scalar of the model's graph, for all the draws in one call. A loop would take longer than a fit."""
    single = GraphFunction(model, [value], mode="FAST_COMPILE")
    graph, count = single.function.maker.fgraph, len(single.names)
    stacked = {
        each: pt.tensor(each.name, dtype=each.dtype, shape=(None, *each.type.shape))
        for each in graph.inputs[:count]
    }
    # The other inputs are shared variables, such as the lengths of dimensions.
    held = zip(graph.inputs[count:], single.function.input_storage[count:], strict=True)
    fixed = {each: each.type.make_constant(container.data) for each, container in held}
    function = pytensor.function(
        list(stacked.values()),
        vectorize_graph(graph.outputs[0], stacked | fixed),
        mode="FAST_COMPILE",
        on_unused_input="ignore",
        accept_inplace=True,
        allow_input_downcast=True,
    )
    return function(*(posterior.values[each.name] for each in stacked)) + np.zeros(len(posterior))


def log_prior(posterior: Posterior, model: pm.Model) -> Floats:
    """Of the priors that bear on the answer, in each draw."""
    specification, terms = posterior.specification, []
    mixtures = [part for part in specification.parts if part.family.slots(part.sampled_scope)]
    slots = {
        name: (part.scope.prior(short), model[part.scope.name("k")])
        for part in mixtures
        for short, name in part.family.slots(part.sampled_scope).items()
    }
    weights = [part.scope.name("component_weight") for part in mixtures]
    for each in _top_level(specification, model):
        if each.name in slots:
            terms.append(_of_the_slots_in_use(each, *slots[each.name]).sum())
        elif each.name not in weights:
            terms.append(_on_its_own_scale(each))
    total = _in_every_draw(sum(terms, pt.zeros(())), model, posterior)
    return total + sum(_of_the_weights(posterior, part) for part in mixtures)


def _log_likelihood(posterior: Posterior) -> Floats:
    """With the finest grouping's effects integrated out. Given them, a power would mostly loosen them."""
    specification, rng = posterior.specification, np.random.default_rng(0)
    finest = max(specification.integrable_effects, key=lambda term: len(term.grouping.levels), default=None)
    pieces = []
    # Each batch has its own pilot, so a batch is as many draws as memory allows.
    cost = len(finest.grouping.levels) * CHUNK / _HELD if finest else len(specification.bounds)
    batches = posterior.chunks(cost)
    for _, batch in reported(batches, len(posterior), "Scaling the likelihood"):
        values = (
            cluster_log_likelihood(batch, finest.grouping.name, rng)
            if finest
            else batch.conditional_log_likelihood()
        )
        pieces.append(values.sum(axis=1) + batch.outside_log_likelihood())
    return np.concatenate(pieces)


def prior_sensitivity(model: HasGraph, idata: InferenceData) -> pd.DataFrame:
    """How far each identified quantity moves when the priors or the likelihood get a power near 1.

    It scales the priors that were chosen. It leaves alone the distributions that the model learns, such as
    that of the effects, and a mixture's unused slots. The likelihood has the finest grouping's effects
    integrated out.

    Returns:
        For each row of `Model.summary`: the sensitivities `prior` and `likelihood`, and a `diagnosis`. From
        0.05 on the prior matters, as it does for a mixture's k. It conflicts with the data if the likelihood
        matters too, and the two pull in opposite directions.
    """
    groupings = {term.grouping.name for term in model.specification.effects}
    dataset = posterior_of(idata, effects=len(groupings) > 1 or bool(model.specification.design.external))
    require_one_frame(dataset, "Power-scaling")
    posterior = Posterior.of(model.specification, dataset)
    components = {"prior": log_prior(posterior, model.pymc_model), "likelihood": _log_likelihood(posterior)}
    quantities = identified(model.specification, dataset)
    draws = np.stack(list(quantities.values()), axis=-1).astype(float)
    table = pd.DataFrame(
        {name: power_scaled(draws, values.reshape(draws.shape[:2])) for name, values in components.items()},
        list(quantities),
    )
    # Both may narrow a quantity and yet agree. In a conflict they pull it in opposite directions.
    ranks = stats.rankdata(draws.reshape(len(posterior), -1), axis=0)
    scores = special.ndtri(ranks / (len(ranks) + 1))
    ours, theirs = ((each - each.mean()) @ scores / each.size for each in components.values())
    is_sensitive = table["prior"] >= _SENSITIVE
    conflicts = (
        is_sensitive
        & (table["likelihood"] >= _SENSITIVE)
        & (ours * theirs < 0)
        & (np.minimum(abs(ours), abs(theirs)) > _PULL)
    )
    table["diagnosis"] = np.select(
        [conflicts, is_sensitive], ["prior-data conflict", "the prior matters"], ""
    )
    return table
