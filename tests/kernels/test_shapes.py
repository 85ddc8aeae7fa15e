"""The generalised gamma and Gompertz likelihoods and their gradients, against arbitrary precision."""

import mpmath as mp
import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest

from pymc_aft.distributions import Gamma, GeneralisedGamma, GompertzHazard
from pymc_aft.distributions.generalised import blurred_values
from pymc_aft.kernels.laws import generalised, standard
from pymc_aft.kernels.laws.roles import Roles

mp.mp.dps = 60
NUDGE = mp.mpf(10) ** -18


def windows(rng, count, widths=(1.0, 2.0, 10.0), narrowest=-9):
    for _ in range(count):
        start = rng.normal() * rng.choice(widths)
        end = start + 10 ** rng.uniform(narrowest, 1)
        yield [(start, end), (start, start), (start, np.inf), (-np.inf, start)][rng.integers(4)]


def log_gamma_window(k, lower, upper):
    """For the log of a Gamma(k, 1) variable."""
    if lower == upper:
        return k * lower - mp.exp(lower) - mp.loggamma(k)
    if lower > mp.log(k):
        above = [mp.gammainc(k, mp.exp(y), regularized=True) if y < mp.inf else 0 for y in (lower, upper)]
        return mp.log(above[0] - above[1])
    below = mp.gammainc(k, 0, mp.exp(lower), regularized=True) if lower > -mp.inf else 0
    if upper > mp.log(k):
        return mp.log1p(-below - (mp.gammainc(k, mp.exp(upper), regularized=True) if upper < mp.inf else 0))
    return mp.log(mp.gammainc(k, 0, mp.exp(upper), regularized=True) - below)


def exact_generalised(lower, upper, level, scale, q):
    ends = sorted(q * (y - level) / scale - 2 * mp.log(abs(q)) for y in (lower, upper))
    return log_gamma_window(q**-2, *ends) + (mp.log(abs(q) / scale) if lower == upper else 0)


def exact_gamma(lower, upper, level, shape):
    return log_gamma_window(shape, lower - level, upper - level)


def exact_gompertz(lower, upper, level, shape):
    start, end = mp.exp(lower), mp.exp(upper)
    before = mp.exp(level) * mp.expm1(shape * start) / shape
    if lower == upper or upper == mp.inf:
        return -before + (level + shape * start + lower if lower == upper else 0)
    gap = mp.exp(level + shape * start) * mp.expm1(shape * (end - start)) / shape
    return -before + (mp.log(-mp.expm1(-gap)) if gap < 1000 else 0)


def with_gradient(function, lower, upper, parameters):
    values = [mp.mpf(each) for each in parameters]

    def at(position, step):
        moved = (each + step * (i == position) for i, each in enumerate(values))
        return function(mp.mpf(lower), mp.mpf(upper), *moved)

    slopes = [(at(i, NUDGE) - at(i, -NUDGE)) / (2 * NUDGE) for i in range(len(values))]
    return np.array([at(0, 0), *slopes], dtype=float)


def signed(rng, smallest, largest):
    return rng.choice([-1, 1]) * 10 ** rng.uniform(smallest, largest)


LAWS = {
    "gengamma": (
        GeneralisedGamma,
        exact_generalised,
        lambda rng: [rng.uniform(0.5, 2), signed(rng, -1.3, 0.8)],
    ),
    "gamma": (Gamma, exact_gamma, lambda rng: [10 ** rng.uniform(-1.5, 2.5)]),
    "gompertz": (GompertzHazard, exact_gompertz, lambda rng: [signed(rng, -8, 0.7)]),
}


@pytest.mark.parametrize("name", LAWS)
def test_the_graph_the_row_kernel_and_the_draws_are_exact_in_both_tails(name):
    (law, exact, shapes), rng = LAWS[name], np.random.default_rng(1)
    symbols, ends = [pt.dscalar() for _ in law.core_dimensions], [pt.dvector(), pt.dvector()]
    value, kernel = law(tuple(symbols)).graph(pt.zeros(1), *ends).sum(), law(tuple(symbols)).row_kernel()
    outputs = [pt.stack([value, *pt.grad(value, symbols)]), kernel.parameters]
    outputs.append(pt.stack(pytensor.gradient.jacobian(kernel.parameters, symbols), axis=1))
    evaluate = pytensor.function([*ends, *symbols], outputs, mode="FAST_COMPILE")
    for lower, upper in windows(rng, 250, (1.0, 2.0) if law is GompertzHazard else (1.0, 2.0, 10.0), -5):
        parameters = [rng.normal(), *shapes(rng)]
        if law is GeneralisedGamma and abs(parameters[2] * (lower if lower > -np.inf else upper)) > 30:
            continue
        if (
            law is GompertzHazard
            and parameters[1] * np.exp(max(lower, upper if upper < np.inf else lower)) > 300
        ):
            continue
        expected = with_gradient(exact, lower, upper, parameters)
        bounds = np.array([lower]), np.array([upper])
        with np.errstate(all="ignore"):
            of_graph, own, jacobian = evaluate(*bounds, *parameters)
        by_own, roles = np.zeros(own.size), Roles(np.ones(1), np.zeros(1))
        total = kernel.function(
            own, np.zeros((1, 1)), roles, kernel.data(*bounds, {}), np.zeros((1, 1)), by_own
        )
        rounding = 1e-8 + 1e-12 * abs(expected[0])  # A slope may be a difference of terms as large as that.
        drawn = law(tuple(np.array([each]) for each in parameters))
        np.testing.assert_allclose(of_graph, expected, rtol=1e-8, atol=rounding)
        np.testing.assert_allclose([total, *by_own @ jacobian], expected, rtol=1e-8, atol=rounding)
        assert drawn.log_probability(np.zeros(1, int), np.zeros(1), *bounds) == pytest.approx(
            expected[0], 1e-7, 1e-7
        )


@pytest.mark.parametrize("size", [1, 7, 128, 300])
def test_rows_of_every_kind_and_shape_are_exact_side_by_side(size):
    """Rows share blocks and vector lanes, and a block's longest series serves them all."""
    rng = np.random.default_rng(size)
    lower, upper = np.array(list(windows(rng, size, (1.0, 2.0), -5))).T.copy()
    shapes = [signed(rng, -1.3, 0.5) for _ in lower]
    parameters = np.stack([rng.normal(size=size), rng.uniform(1, 2, size), shapes])
    found = generalised.log_likelihood(generalised.GENERALISED, lower, upper, *parameters)
    found = found[[standard.VALUE, standard.BY_LOCATION, standard.BY_SCALE, standard.BY_BLUR]]
    for row in range(size):
        expected = with_gradient(exact_generalised, lower[row], upper[row], parameters[:, row])
        np.testing.assert_allclose(found[:, row], expected, rtol=1e-8, atol=1e-8 + 1e-12 * abs(expected[0]))


def test_the_generalised_gamma_is_smooth_through_zero():
    """By Edgeworth's series, the distribution function gains Q (w^2 + 2) phi / 6."""
    w = np.linspace(-30, 30, 61)
    normal = standard.log_likelihood(standard.NORMAL, w, w + np.inf, 0 * w, 1 + 0 * w, 0 * w)
    slope = -normal[standard.BY_LOCATION] * (w**2 + 2) / 6
    for q in (0.0, 1e-300, 1e-9, -1e-9):
        found = generalised.log_likelihood(
            generalised.GENERALISED, w, w + np.inf, 0 * w, 1 + 0 * w, q + 0 * w
        )
        np.testing.assert_allclose(found[standard.VALUE], normal[standard.VALUE] + q * slope, rtol=1e-10)
        np.testing.assert_allclose(found[standard.BY_BLUR], slope, rtol=1e-5)


@pytest.mark.parametrize(("q", "base"), [(0.0, standard.NORMAL), (1.0, standard.EXTREME)])
def test_a_normal_term_is_integrated_out_as_for_the_simpler_laws(q, base):
    rng = np.random.default_rng(2)
    lower, upper = np.array(list(windows(rng, 400))).T.copy()
    rest = rng.normal(size=400), rng.uniform(0.3, 2, 400)
    blur = 10 ** rng.uniform(-2, 0.5, 400)
    expected = standard.log_likelihood(base, lower, upper, *rest, blur)[standard.VALUE]
    found = blurred_values(lower, upper, *rest, np.full(400, q), blur)
    np.testing.assert_allclose(found, expected, rtol=1e-7, atol=1e-6)
