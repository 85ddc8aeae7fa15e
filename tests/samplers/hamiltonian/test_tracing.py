"""Each of PyMC's priors is read onto the tape exactly, or refused so that another sampler takes it."""

from inspect import Parameter, signature

import numpy as np
import pymc as pm
import pytensor
import pytest

from pymc_aft.kernels.hamiltonian import tape
from pymc_aft.samplers.hamiltonian.parameters import Coordinates, Recording
from pymc_aft.samplers.hamiltonian.tracing import NotCompiledError

GIVEN = {
    "Beta": {"alpha": 2.0, "beta": 3.0},
    "Cauchy": {"alpha": 0.3, "beta": 1.5},
    "ChiSquared": {"nu": 3.0},
    "ExGaussian": {"mu": 0.3, "sigma": 1.5, "nu": 2.0},
    "Exponential": {"lam": 2.0},
    "Gamma": {"alpha": 2.0, "beta": 3.0},
    "HalfStudentT": {"nu": 3.0, "sigma": 2.0},
    "InverseGamma": {"alpha": 2.0, "beta": 3.0},
    "AsymmetricLaplace": {"kappa": 2.0, "mu": 0.3, "b": 1.5},
    "Rice": {"nu": 1.0, "sigma": 2.0},
    "SkewStudentT": {"a": 2.0, "b": 3.0},
    "Triangular": {"lower": -1.0, "c": 0.3, "upper": 2.0},
    "TruncatedNormal": {"mu": 0.3, "sigma": 2.0, "lower": 0.1},
    "Uniform": {"lower": -3.0, "upper": 2.0},
    "Wald": {"mu": 1.0, "lam": 2.0},
}
NAMES = sorted(set(pm.distributions.continuous.__all__) - {"Interpolated", "PolyaGamma"})
MUST = {"Normal", "StudentT", "Laplace", "Cauchy", "Logistic", "Weibull", "Flat", *GIVEN} - {
    "Rice",
    "SkewStudentT",
}


def parameters(name):
    if name in GIVEN:
        return GIVEN[name]
    known = signature(getattr(pm, name).dist).parameters.values()
    needed = [each for each in known if each.kind == Parameter.POSITIONAL_OR_KEYWORD and each.name != "tau"]
    return {each.name: 1.3 + 0.4 * place for place, each in enumerate(needed) if each.name != "lam"}


@pytest.fixture
def doubles():
    """Otherwise PyMC 5's densities hold constants such as the root of 2 in single precision."""
    with pytensor.config.change_flags(cast_policy="numpy+floatX"):
        yield


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", NAMES)
def test_a_prior_with_a_hyperprior_has_the_graphs_density_or_is_refused(name, doubles):
    with pm.Model() as model:
        given = parameters(name)
        for key in list(given)[-1:]:
            given = given | {key: given[key] * pm.LogNormal("hyper", 0.0, 0.3)}
        getattr(pm, name)("x", **given, shape=2)
    point = {each.name: np.full((2,) * each.ndim, 0.7) for each in model.free_RVs}
    try:
        coordinates = Coordinates(model, model.free_RVs, point)
        recording = Recording(model, coordinates, [], extra=0)
    except NotCompiledError:
        assert name not in MUST
        return
    program = recording.tape.program(recording.inputs, [recording.log_prior])
    graph = model.compile_logp(mode="FAST_COMPILE")

    def expected(position):
        return graph(
            {model.rvs_to_values[each].name: position[own] for each, own in coordinates.places.items()}
        )

    position = np.random.default_rng(1).normal(0.0, 0.5, coordinates.size)
    value, gradient = np.zeros(1), np.zeros(position.size)
    tape.forward(program, position, value)
    tape.backward(program, np.ones(1), gradient)
    assert np.isfinite(value[0])
    assert value[0] == pytest.approx(expected(position), abs=1e-12)
    slopes = [
        (expected(position + step) - expected(position - step)) / 2e-6
        for step in 1e-6 * np.eye(position.size)
    ]
    np.testing.assert_allclose(gradient, slopes, atol=1e-6)
