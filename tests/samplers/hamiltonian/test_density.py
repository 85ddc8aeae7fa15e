"""The sampler's density is the graph's, times the Jacobian of its coordinates."""

import numpy as np
import pytest
from pymc.model.transform.conditioning import remove_value_transforms

import pymc_aft as aft
from pymc_aft.samplers.hamiltonian.density import Density
from pymc_aft.samplers.hamiltonian.mode import find_mode
from pymc_aft.specification.compiled import compiled_target
from pymc_aft.support import workers
from pymc_aft.support.workers import Workers
from tests.samplers.hamiltonian.models import MODELS, SIMPLE, WINDOWS, build, rows


def tuned_density(model):
    """With its effects and pools standardised, and a position near the mode."""
    density = Density(compiled_target(model.specification, model.pymc_model), Workers())
    point = remove_value_transforms(model.pymc_model).initial_point(0)
    start = model.specification.start(rng := np.random.default_rng(0))
    level = []
    if jumps := density.target.jumps:
        jumps.start(point | start, rng, Workers())
        level = [jumps.publish(density.program.values)]
    with np.errstate(all="ignore"):
        mode, root, *_ = find_mode(density, density.reach(*density.read(point | start, *level)), rng)
    noise = 0.5 * rng.standard_normal(mode.size)
    return density, mode + np.append(root @ noise[: len(root)], noise[len(root) :])


def differences(function, position, step=1e-5):
    steps = step * np.eye(position.size)
    return np.array([(function(position + each) - function(position - each)) / (2 * step) for each in steps])


def log_density_of(graph):
    return remove_value_transforms(graph).compile_logp(mode="FAST_COMPILE")


def assert_gradient_agrees(density, position):
    expected = differences(lambda each: density.at(each)[0], position)
    np.testing.assert_allclose(density.at(position)[1], expected, rtol=1e-5, atol=1e-5)


def free_entries(values):
    """Of a symmetric matrix its triangle, and of a simplex all but the last."""
    for name, value in values.items():
        if "cov_" in name:
            yield from value[np.tril_indices(len(value))]
        else:
            yield from value.ravel()[: -1 if name.endswith("_weight") else None]


@pytest.mark.parametrize("name", MODELS)
def test_value_gradient_and_inverse(name):
    model = build(name)
    density, position = tuned_density(model)
    value = density.at(position)[0]
    point = density.values()

    def natural(position):
        density.move_to(position)
        return np.array(list(free_entries(density.values())))

    graph = log_density_of(model.pymc_model)(point)
    log_jacobian = np.linalg.slogdet(differences(natural, position))[1]
    assert value == pytest.approx(graph + log_jacobian, abs=1e-6)
    assert_gradient_agrees(density, position)
    np.testing.assert_allclose(density.reach(*density.read(point)), position, atol=1e-8)


@pytest.mark.parametrize("family", ["weibull_ph", aft.PiecewiseExponential(1)])
def test_frailties_are_integrated_out_as_in_the_graph(family):
    model = aft.Model(
        f"{SIMPLE} + (1 | id)", rows().eval("start = 0.5 * time"), family, effects="gamma", entry="start"
    )
    density, position = tuned_density(model)
    assert position.size == density.target.dense
    value = density.at(position)[0]
    graph = log_density_of(model.specification.build(collapsed=True))(density.values())

    def natural(position):
        density.move_to(position)
        return np.array(list(free_entries(density.values())))

    assert value == pytest.approx(graph + np.linalg.slogdet(differences(natural, position))[1], abs=1e-6)
    assert_gradient_agrees(density, position)


def test_a_mixtures_level_and_the_coefficients_change_the_density_as_in_the_graph():
    """The prior is at covariates of zero, so that it ties the two together."""
    priors = {"component_mean": aft.Prior("Normal", mu=1, sigma=0.7)}
    model = aft.Model(WINDOWS, rows().eval("x = x + 2"), aft.NormalMixture(k=3), entry="start", priors=priors)
    density, position = tuned_density(model)
    jumps, graph, gaps = density.target.jumps.mixture, log_density_of(model.pymc_model), []
    slots = jumps.chain.write_conjugate(jumps.prior._replace(mean=0.0, mean_variance=1.0))
    for change in ([0.0, 0.0], [0.4, 0.0], [-0.2, 0.3]):
        value = density.at(position + change)[0]
        means = slots["centred_component_mean"] + position[-1] + change[-1] - jumps.level
        gaps.append(value - graph(density.values() | slots | {"centred_component_mean": means}))
    assert np.ptp(gaps) < 1e-10
    assert_gradient_agrees(density, position)


def test_spans_and_threads_change_nothing(monkeypatch):
    model = build("nested_and_crossed")
    whole, position = tuned_density(model)
    monkeypatch.setattr(workers, "SPAN", 7)
    spanned = tuned_density(model)[0]
    whole.move_to(position)
    value, gradient = spanned.at(spanned.reach(*whole.state()))
    assert len(spanned.likelihood.spans) == 7
    assert value == pytest.approx(whole.at(position)[0], abs=1e-3)
    np.testing.assert_allclose(spanned.likelihood.gradient[1:4], whole.likelihood.gradient[1:4], atol=1e-2)
    spanned.likelihood.workers.threads = 3
    assert spanned() == value
    np.testing.assert_array_equal(spanned.gradient, gradient)


@pytest.mark.parametrize("entry", [None, "start"])
@pytest.mark.parametrize("formula", [SIMPLE, WINDOWS])
def test_an_overflow_never_looks_like_a_good_fit(formula, entry):
    model = aft.Model([formula, "sigma ~ z"], rows().eval("start = 0.9 * lower"), "weibull", entry=entry)
    density, position = tuned_density(model)
    best, rng = density.at(position)[0], np.random.default_rng(1)
    for size in np.geomspace(10, 1e4, 300):
        density.move_to(position)
        density.quantities[1:] += size * rng.standard_normal(density.quantities.size - 1)
        assert not density.likelihood() > best + 100
