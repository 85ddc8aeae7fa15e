"""The step under what PyMC lets a user do to a model."""

import numpy as np
import pymc as pm
import pytest
from numpy.testing import assert_array_equal
from pymc.step_methods.state import equal_dataclass_values

import pymc_aft as aft
from pymc_aft.steps import BlockedGibbs
from tests.cases import QUIET
from tests.monte_carlo import LIMIT, score
from tests.steps.test_reversible_jump import BOUNDS, ENTRY, by_importance_sampling, hand_written

pytestmark = pytest.mark.filterwarnings("ignore:.*BLAS")
SLOW_TO_RUN = {"compile_kwargs": {"mode": "FAST_COMPILE"}}  # and quick to compile


def chain_of(model, draws, **options):
    """Of the step alone, on a model that leaves nothing else free."""
    step = aft.ReversibleJump(model=model, rng=1, **SLOW_TO_RUN, **options)
    points = [model.initial_point()]
    assert {each.name for each in step.vars} == set(points[0])
    for _ in range(draws):
        points.append(step.step(points[-1])[0])
    return step, {name: np.array([point[name] for point in points[1:]]) for name in points[0]}


def mixture_mean(draws, k):
    weights = np.exp(draws["weights_log__"]) * (np.arange(4) < np.reshape(k, (-1, 1)))
    return ((weights * draws["means"]).sum(axis=1) / weights.sum(axis=1))[None]


@pytest.mark.slow
@pytest.mark.parametrize("fix", [pm.do, pm.observe])
@pytest.mark.parametrize("held", [{"k": 2}, {"eta": 0.05}])
def test_a_fixed_k_or_hyperparameter_gives_the_conditional_posterior(fix, held):
    held = {"location": 0.5, **held}
    _, draws = chain_of(fix(hand_written(), held), 1500)
    expected = by_importance_sampling(True, 0 * ENTRY, held=held)["mean"]
    assert score(mixture_mean(draws, draws.get("k", 2)), *expected) < LIMIT


def test_fixed_means_are_refused_with_the_reason():
    with pytest.raises(ValueError, match=r"its means are not a free variable.*other step methods"):
        pm.sample(model=pm.do(hand_written(), {"means": np.arange(4.0)}), **QUIET)


def with_dims(observed):
    with pm.Model(coords={"slot": range(4)}) as model:
        weights = pm.Gamma("weights", 1.5, 2.0, dims="slot")
        means = pm.Normal("means", dims="slot")
        variances = pm.InverseGamma("variances", 3, 0.5, dims="slot")
        aft.CensoredNormalMixture("time", np.zeros(6), weights, means, variances, observed=observed)
    return model


@pytest.mark.slow
@pytest.mark.ci
def test_a_mixture_with_dims_and_no_k_gets_the_step():
    model = with_dims(BOUNDS)
    assert all(aft.ReversibleJump.competence(each, True) for each in model.free_RVs)
    expected = by_importance_sampling(True, 0 * ENTRY, held={"k": 4, "eta": 0.5, "location": 0.0})["mean"]
    assert score(mixture_mean(chain_of(model, 1500)[1], 4), *expected) < LIMIT


def test_missing_bounds_given_to_observe_are_open_ends():
    gaps = np.where((BOUNDS == 0) | np.isinf(BOUNDS), np.nan, BOUNDS)
    plain, late = with_dims(BOUNDS), pm.observe(with_dims(None), {"time": gaps})
    point = plain.initial_point()
    assert late.compile_logp(mode="FAST_COMPILE")(point) == plain.compile_logp(mode="FAST_COMPILE")(point)
    assert_array_equal(chain_of(late, 5)[1]["means"], chain_of(plain, 5)[1]["means"])


def ordered(k):
    means = pm.Normal("means", shape=2, transform=pm.distributions.transforms.ordered, initval=[-1, 1])
    vectors = pm.Gamma("weights", 1, 1, shape=2), means, pm.InverseGamma("variances", 3, 0.5, shape=2)
    aft.CensoredNormalMixture("time", 0.0, *vectors, k=k, observed=BOUNDS)


@pytest.mark.slow
@pytest.mark.ci
def test_ordered_means_are_left_to_pymc_which_is_said_if_k_is_free():
    with pm.Model(), pytest.warns(UserWarning, match="transform of its means ties together"):
        ordered(pm.DiscreteUniform("k", 1, 2))
    with pm.Model():
        ordered(None)
        with pytest.raises(ValueError, match="transform of its means"):
            aft.ReversibleJump()
        idata = pm.sample(
            10, tune=10, chains=1, random_seed=1, compute_convergence_checks=False, **QUIET, **SLOW_TO_RUN
        )
    assert (np.diff(idata.posterior["means"]) > 0).all()


@pytest.mark.parametrize("conjugate", [True, False])
def test_a_restored_state_repeats_the_chain_in_the_same_step_or_a_new_one(conjugate):
    model = pm.do(hand_written(conjugate), {"location": 0.0})
    options = {"jumps": "auxiliary", "sweeps": 1}
    step, draws = chain_of(model, 3, **options)
    state = step.sampling_state

    def go_on(step):
        point = {name: values[-1] for name, values in draws.items()}
        for _ in range(3):
            point, statistics = step.step(point)
        return [point, statistics, step.sampling_state]

    expected = go_on(step)
    assert not equal_dataclass_values(go_on(step), expected)
    for each in (step, aft.ReversibleJump(model=model, **SLOW_TO_RUN, **options)):
        each.sampling_state = state
        assert equal_dataclass_values(go_on(each), expected)


def test_a_gibbs_chain_says_why_its_state_cannot_be_restored():
    model = aft.Model("Surv(lower, upper) ~ stage", aft.datasets.load("aids"), "lognormal")
    graph = pm.model.transform.conditioning.remove_value_transforms(model.pymc_model)
    step = BlockedGibbs(model=graph, sweep=model.specification.sweep(), tune=0)
    step.step(graph.initial_point())
    with pytest.raises(ValueError, match=r"imputed times.*resume="):
        step.sampling_state = step.sampling_state
