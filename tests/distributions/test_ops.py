import warnings

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from scipy import integrate, stats

import pymc_aft as aft
from pymc_aft.distributions.ops import MixtureLogLikelihood, StandardLogLikelihood
from pymc_aft.kernels.laws import standard

NAN, INF = np.nan, np.inf
BASES = {standard.NORMAL: stats.norm, standard.EXTREME: stats.gumbel_l, standard.LOGISTIC: stats.logistic}


def value_and_slope(distribution, bounds, *parameters, **options):
    with pm.Model() as model:
        location = pm.Flat("location")
        rows = distribution("t", location, *parameters, observed=np.array(bounds, dtype=float), **options)
    (logp,) = model.logp([rows], sum=False)
    at = {model.value_vars[0]: 0.0}
    return logp.eval(at, mode="FAST_COMPILE"), pt.grad(logp.sum(), model.value_vars[0]).eval(
        at, mode="FAST_COMPILE"
    )


@pytest.mark.parametrize(("start", "end"), [(NAN, NAN), (0, INF)])
def test_each_kind_of_lognormal_row_has_its_known_likelihood(start, end):
    values, _ = value_and_slope(aft.CensoredLogNormal, [[start, 2], [1, 2], [2, end], [2, 2]], 1.0)
    np.testing.assert_allclose(values, [-0.2798576, -1.3630021, -1.4101421, -1.8523122], atol=1e-7)


@pytest.mark.parametrize(("bounds", "slope"), [([0, 2], -0.4150703), ([2, INF], 1.2852806)])
def test_one_sided_rows_have_their_known_slopes(bounds, slope):
    assert value_and_slope(aft.CensoredLogNormal, [bounds], 1.0)[1] == pytest.approx(slope, abs=1e-7)


@pytest.mark.parametrize(
    "arguments",
    [(aft.CensoredLogNormal, 1.0), (aft.CensoredNormalMixture, [0.2, 0.3, 0.5], np.zeros(3), np.ones(3))],
)
def test_a_row_beyond_forty_standard_deviations_is_exact(arguments):
    values, slope = value_and_slope(arguments[0], [[np.exp(40), INF]], *arguments[1:])
    assert (values[0], slope) == pytest.approx((-804.608442, 40.024969), abs=1e-6)


@pytest.mark.parametrize(
    ("sigma", "bounds", "entry", "expected", "tolerance"),
    [
        (0.25, [10, INF], 0, -10000, 1e-7),
        (1, [50, 51], 0, -50.458675, 1e-6),
        (1, [800, 801], 0, -800.458675, 1e-6),
        (1, [1, 1 + 1e-12], 0, -28.631, 1e-3),
        (1, [2, 3], 1, -1.4586751, 1e-7),
        (1, [0, 2], 1, -0.4586751, 1e-7),
    ],
)
def test_weibull_rows_have_their_known_likelihoods(sigma, bounds, entry, expected, tolerance):
    values, _ = value_and_slope(aft.CensoredWeibull, [bounds], float(sigma), entry=entry)
    assert values[0] == pytest.approx(expected, abs=tolerance)


def rows_out_to(distance, rng, count=60):
    """Exact, left-, right- and interval-censored rows in turn."""
    lower = rng.uniform(-distance, distance, count)
    upper = lower + 10.0 ** rng.uniform(-4, 0.5, count)
    upper[0::4], lower[1::4], upper[2::4] = lower[0::4], -INF, INF
    return lower, upper


def assert_gradient_matches(op, constants, inputs, step=1e-6):
    symbols = [pt.dvector() for _ in inputs]
    weights = np.linspace(0.5, 1.5, len(constants[0]))
    rows = op(*constants, *symbols)
    values = pytensor.function(symbols, rows, mode="FAST_COMPILE")
    gradients = pytensor.function(symbols, pt.grad(rows @ weights, symbols), mode="FAST_COMPILE")(*inputs)
    for position, gradient in enumerate(gradients):
        for entry in range(len(gradient)):
            nudges = [
                step * (np.arange(len(each)) == entry) * (number == position)
                for number, each in enumerate(inputs)
            ]
            up, down = (
                values(*(each + sign * nudge for each, nudge in zip(inputs, nudges, strict=True)))
                for sign in (1, -1)
            )
            assert gradient[entry] == pytest.approx((up - down) @ weights / (2 * step), rel=2e-5, abs=2e-4)


@pytest.mark.parametrize("blur", [0.2, 3.0])
@pytest.mark.parametrize("base", BASES)
def test_blurred_gradients_match_differences_far_into_the_tails(base, blur):
    rng = np.random.default_rng(1)
    inputs = [rng.normal(size=24), rng.uniform(0.8, 1.5, 24), np.full(24, blur)]
    assert_gradient_matches(StandardLogLikelihood(base), rows_out_to(25, rng, 24), inputs, step=1e-4)


@pytest.mark.parametrize(
    ("base", "distance"), [(standard.NORMAL, 80), (standard.EXTREME, 25), (standard.LOGISTIC, 800)]
)
def test_gradients_match_differences_far_into_the_tails(base, distance):
    rng = np.random.default_rng(2)
    inputs = [rng.normal(size=60), rng.uniform(0.8, 1.5, 60)]
    op = StandardLogLikelihood(base)
    assert_gradient_matches(lambda *given: op(*given, np.zeros(60)), rows_out_to(distance, rng), inputs)


@pytest.mark.parametrize("base", BASES)
def test_gradients_by_the_bounds_match_differences(base):
    rng, op = np.random.default_rng(3), StandardLogLikelihood(base)
    lower = rng.uniform(-6, 4, 12)
    inputs, constants = (
        [lower, lower + rng.uniform(0.1, 2, 12)],
        [np.zeros(12), np.ones(12), np.tile([0.0, 0.4, 2.0], 4)],
    )
    assert_gradient_matches(lambda *given: op(*given[3:], *given[:3]), constants, inputs, step=1e-4)


def test_mixture_gradients_match_differences_far_into_the_tails():
    rng = np.random.default_rng(4)
    inputs = [
        rng.normal(size=60),
        np.array([0.2, 0.5, 0.3]),
        np.array([-2.0, 0.0, 3.0]),
        np.array([0.3, 2.0, 1.9]),
    ]
    assert_gradient_matches(MixtureLogLikelihood(), rows_out_to(90, rng), inputs)


@pytest.mark.parametrize("blur", [0.05, 0.9, 1.1, 20.0])
@pytest.mark.parametrize("base", [standard.EXTREME, standard.LOGISTIC])
def test_blurred_values_match_quadrature(base, blur):
    lower, upper = rows_out_to(4 * max(1, blur), np.random.default_rng(5), 8)
    found = standard.log_likelihood(base, lower, upper, np.zeros(8), np.ones(8), np.full(8, blur))[
        standard.VALUE
    ]
    z = np.linspace(-70, 70, 70_001)
    for a, b, value in zip(lower, upper, found, strict=True):
        noise = stats.norm(z, blur)
        fit = (
            noise.pdf(a)
            if a == b
            else np.where(z > a, noise.cdf(b) - noise.cdf(a), noise.sf(a) - noise.sf(b))
        )
        assert value == pytest.approx(np.log(integrate.trapezoid(fit * BASES[base].pdf(z), z)), abs=1e-6)


@pytest.mark.slow
@pytest.mark.ci
def test_the_numba_back_end_compiles_values_and_gradients_without_python():
    rng = np.random.default_rng(6)
    bounds, location, means = rows_out_to(50, rng), pt.dvector(), pt.dvector()
    total = MixtureLogLikelihood()(*bounds, location, np.array([0.4, 0.6]), means, np.array([0.5, 2.0])).sum()
    total += StandardLogLikelihood(standard.LOGISTIC)(*bounds, location, np.ones(60), np.zeros(60)).sum()
    outputs, at = [total, *pt.grad(total, [location, means])], (rng.normal(size=60), np.array([-1.0, 1.0]))
    with warnings.catch_warnings():
        warnings.filterwarnings("error", message=".*object mode")
        compiled = pytensor.function([location, means], outputs, mode="NUMBA")(*at)
    for ours, theirs in zip(
        compiled, pytensor.function([location, means], outputs, mode="FAST_COMPILE")(*at), strict=True
    ):
        np.testing.assert_allclose(ours, theirs, rtol=1e-12)


def test_bounds_that_are_no_intervals_are_refused_by_row():
    with pm.Model(), pytest.raises(ValueError, match=r"Rows \[1, 2\]"):
        aft.CensoredLogNormal("t", 0.0, 1.0, observed=[[1, 2], [3, 2], [NAN, NAN]])


def test_random_draws_are_exact_times_after_entry():
    draws = pm.draw(
        aft.CensoredWeibull.dist(np.full(5000, np.log(2.0)), 0.5, entry=1.5),
        random_seed=1,
        mode="FAST_COMPILE",
    )
    law = stats.weibull_min(2.0, scale=2.0)
    assert (draws[:, 0] == draws[:, 1]).all()
    assert stats.kstest(draws[:, 0], lambda t: 1 - law.sf(t) / law.sf(1.5)).pvalue > 1e-4
