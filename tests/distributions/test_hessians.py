"""Second derivatives, against those of the same likelihood in PyTensor's own operations."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from numpy.testing import assert_allclose
from pytensor.compile.mode import Mode

import pymc_aft as aft

BOUNDS = np.array([[0.3, 0.3], [0.35, 0.45], [0, 0.5], [2.5, 4], [3, np.inf], [3.3, 3.3]])
X = np.linspace(-1, 1, len(BOUNDS))
CDFS = {
    aft.CensoredLogNormal: pm.math.invprobit,
    aft.CensoredWeibull: lambda z: -pt.expm1(-pt.exp(z)),
    aft.CensoredLogLogistic: pt.sigmoid,
}


def by_hand(cdf, entry):
    """The log-likelihood, up to a constant, from `cdf(log time, row)`."""
    total = 0.0
    for row, (lower, upper) in enumerate(BOUNDS):
        if lower == upper:
            y = pt.as_tensor_variable(np.log(lower)).copy()
            total += pt.log(pt.grad(cdf(y, row), y))
        else:
            before = cdf(np.log(max(lower, entry)), row) if max(lower, entry) else 0.0
            total += pt.log((cdf(np.log(upper), row) if upper < np.inf else 1.0) - before)
        total -= pt.log1p(-cdf(np.log(entry), row)) if entry else 0.0
    return total


def hessian(function, at):
    theta = pt.dvector()
    slopes = pt.grad(function(theta), theta)
    rows = pt.stack([pt.grad(slopes[i], theta) for i in range(len(at))])
    return rows.eval({theta: np.array(at)}, mode=Mode("py", None))


def assert_same_hessian(variable, cdf, at, entry):
    ours = hessian(lambda theta: pm.logp(variable(theta), BOUNDS).sum(), at)
    assert_allclose(ours, hessian(lambda t: by_hand(lambda *y: cdf(t, *y), entry), at), rtol=1e-6, atol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("distribution", CDFS)
def test_a_parametric_hessian_is_right(distribution):
    assert_same_hessian(
        lambda t: distribution.dist(t[0] * X, t[1], entry=0.2),
        lambda t, y, row: CDFS[distribution]((y - t[0] * X[row]) / t[1]),
        [0.4, 0.8],
        0.2,
    )


@pytest.mark.slow
def test_a_mixtures_hessian_is_right_with_a_slot_unused():
    def slots(t):
        return pt.stack([t[1], 1.0, t[1]]), pt.stack([t[2], 1.0, t[2]]), pt.stack([0.5, t[3], t[3]])

    def cdf(t, y, row):
        weights, means, variances = (each[:2] for each in slots(t))
        return weights @ pm.math.invprobit((y - t[0] * X[row] - means) / pt.sqrt(variances)) / weights.sum()

    assert_same_hessian(
        lambda t: aft.CensoredNormalMixture.dist(t[0] * X, *slots(t), k=2), cdf, [0.4, 0.7, -0.8, 0.3], 0.0
    )


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*BLAS")
@pytest.mark.parametrize(
    "family", ["weibull", "piecewise", aft.NormalMixture(k=2), aft.Convolution("weibull")]
)
def test_pymc_finds_the_hessian_of_a_formulas_model(family):
    graph = aft.Model("Surv(lower, upper) ~ stage", aft.datasets.load("aids"), family).pymc_model
    start = pm.blocking.DictToArrayBijection.map(graph.initial_point())
    slope = graph.compile_dlogp(mode="FAST_COMPILE")

    def point(change):
        return pm.blocking.DictToArrayBijection.rmap(start._replace(data=start.data + 0.1 + change))

    expected = [(slope(point(h)) - slope(point(-h))) / 2e-4 for h in 1e-4 * np.eye(start.data.size)]
    found = pm.find_hessian(point(0.0), model=graph, negate_output=False)
    assert_allclose(found, expected, rtol=1e-4, atol=1e-3)
