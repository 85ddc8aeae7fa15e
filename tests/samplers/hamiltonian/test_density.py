"""The sampler's density is the graph's, times the Jacobian of its coordinates."""

import numpy as np
import pytest
from pymc.initial_point import make_initial_point_fn
from pymc.model.transform.conditioning import remove_value_transforms

from pymc_aft.samplers.hamiltonian.density import Density
from pymc_aft.samplers.hamiltonian.mode import find_mode
from pymc_aft.specification.compiled import compiled_target
from pymc_aft.support.workers import Workers
from tests.samplers.hamiltonian.models import MODELS, build


def tuned_density(model):
    """With its effects and pools standardised, and a position near the mode."""
    density = Density(compiled_target(model.specification, model.pymc_model), Workers())
    point = make_initial_point_fn(model=model.pymc_model, return_transformed=False)(0)
    start = model.specification.start(rng := np.random.default_rng(0))
    with np.errstate(all="ignore"):
        mode, root = find_mode(density, density.reach(*density.read(point | start)))
    noise = 0.5 * rng.standard_normal(mode.size)
    return density, mode + np.append(root @ noise[: len(root)], noise[len(root) :])


def differences(function, position, step=1e-5):
    steps = step * np.eye(position.size)
    return np.array([(function(position + each) - function(position - each)) / (2 * step) for each in steps])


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
    value, gradient = density.at(position)
    point = density.values()

    def natural(position):
        density.move_to(position)
        return np.array(list(free_entries(density.values())))

    graph = remove_value_transforms(model.pymc_model).compile_logp(mode="FAST_COMPILE")(point)
    log_jacobian = np.linalg.slogdet(differences(natural, position))[1]
    assert value == pytest.approx(graph + log_jacobian, abs=1e-6)
    expected = differences(lambda each: density.at(each)[0], position)
    np.testing.assert_allclose(gradient, expected, rtol=1e-5, atol=1e-5)
    np.testing.assert_allclose(density.reach(*density.read(point)), position, atol=1e-8)
