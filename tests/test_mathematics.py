"""The formulas of docs/mathematics.md, written out as they stand there, against the code."""

import numpy as np
import pandas as pd
import pytest
from pymc.model.transform.conditioning import remove_value_transforms
from scipy import special, stats

import pymc_aft as aft
from pymc_aft import Prior
from pymc_aft.distributions.parameters.slots import Slots
from pymc_aft.families.pilot_fit import chance_of_an_event
from pymc_aft.kernels.gibbs import moves
from pymc_aft.kernels.gibbs.jumps import MOVES, MixturePrior
from pymc_aft.kernels.hamiltonian import standardising
from pymc_aft.samplers.mixture.chain import MixtureChain
from tests.samplers.hamiltonian.test_density import differences, tuned_density

DELTA = 2.5
COUNT = np.r_[-np.inf, stats.poisson.logpmf(np.arange(1, 7), 3)]
PRIOR = MixturePrior(COUNT, DELTA, mean=0.5, mean_variance=2.0, shape=2.5, scale=1.5)


def phi(mean, variance):
    return stats.norm.pdf(mean, 0.5, np.sqrt(2.0)) * stats.invgamma.pdf(variance, 2.5, scale=1.5)


def target(components):
    """Without the factors that only k changes."""
    w, mu, v = components.T
    return np.prod(w ** (DELTA - 1) * phi(mu, v))


def divided(arguments):
    w, mu, v, u1, u2, u3 = arguments
    w1, w2, within = u1 * w, (1 - u1) * w, (1 - u2**2) * v * w
    first = w1, mu - u2 * np.sqrt(v * w2 / w1), u3 * within / w1
    return np.array([*first, w2, mu + u2 * np.sqrt(v * w1 / w2), (1 - u3) * within / w2])


def united(pair):
    """The arguments from which `divided` gives this pair."""
    weights, means, variances = pair.T
    w = weights.sum()
    mu = weights @ means / w
    v = weights @ (variances + (means - mu) ** 2) / w
    u2 = (mu - means[0]) / np.sqrt(v * weights[1] / weights[0])
    return np.array([w, mu, v, weights[0] / w, u2, weights[0] * variances[0] / (weights @ variances)])


def jacobian(w, mu, v, u1, u2, u3):
    return w * (1 - u2**2) * (v / (u1 * (1 - u1))) ** 1.5


def changed(components, others):
    """Those whose mean is not among the others'."""
    return components[~np.isin(components[:, 1], others[:, 1])]


def split_ratio(fewer, more):
    k, (whole,), pair = len(fewer), changed(fewer, more), changed(more, fewer)
    arguments = united(pair)
    np.testing.assert_allclose(arguments[:3], whole, atol=1e-12)
    weights = (pair[:, 0].prod() / whole[0]) ** (DELTA - 1) / special.beta(DELTA, k * DELTA)
    priors = np.exp(COUNT[k + 1] - COUNT[k]) * phi(*pair.T[1:]).prod() / phi(*whole[1:])
    return priors * weights * 2 * jacobian(*arguments)


def birth_ratio(fewer, more):
    k, w = len(fewer), changed(more, fewer)[0, 0]
    weights = w ** (DELTA - 1) * (1 - w) ** (k * (DELTA - 1)) / (k * special.beta(DELTA, k * DELTA))
    return np.exp(COUNT[k + 1] - COUNT[k]) * weights


def bud_ratio(fewer, more):
    k, w = len(fewer), changed(more, fewer)[0, 0]
    whole = fewer[~np.isin(fewer[:, 0], more[:, 0]), 0].item()
    weights = (w * (whole - w) / whole) ** (DELTA - 1) / special.beta(DELTA, k * DELTA)
    return np.exp(COUNT[k + 1] - COUNT[k]) * weights * whole


def redraw_ratio(old, new):
    """The component is drawn from its prior, which cancels."""
    assert changed(old, new)[:, 0] == changed(new, old)[:, 0]
    return 1.0


def tilt_ratio(old, new):
    return target(new) / target(old) * (changed(new, old)[0, 2] / changed(old, new)[0, 2]) ** 2


def walk_ratio(old, new):
    if changed(old, new).size:
        factor = changed(new, old)[0, 2] / changed(old, new)[0, 2]
    else:
        growth = new[:, 0] / old[:, 0]
        j = np.abs(growth - np.median(growth)).argmax()
        factor = growth[j] * ((1 - new[j, 0]) / (1 - old[j, 0])) ** (len(old) - 1)
    return target(new) / target(old) * factor


def reshape_ratio(old, new):
    def n(pair):
        *_, u1, u2, u3 = arguments = united(pair)
        return jacobian(*arguments) * u1 * (1 - u1) * (1 - u2**2) * u3 * (1 - u3)

    return target(new) / target(old) * n(changed(new, old)) / n(changed(old, new))


RATIOS = {
    "split": split_ratio,
    "combine": lambda old, new: 1 / split_ratio(new, old),
    "birth": birth_ratio,
    "death": lambda old, new: 1 / birth_ratio(new, old),
    "bud": bud_ratio,
    "absorb": lambda old, new: 1 / bud_ratio(new, old),
    "walk": walk_ratio,
    "reshape": reshape_ratio,
    "redraw": redraw_ratio,
    "tilt": tilt_ratio,
}


def test_the_splits_jacobian_is_that_of_its_map():
    for arguments in np.random.default_rng(0).uniform(0.1, 0.9, (5, 6)):
        np.testing.assert_allclose(united(divided(arguments).reshape(2, 3)), arguments)
        assert abs(np.linalg.det(differences(divided, arguments))) == pytest.approx(jacobian(*arguments))


@pytest.mark.parametrize("move", MOVES)
def test_a_moves_acceptance_ratio(move):
    rng = np.random.default_rng(1)
    chain = MixtureChain(Slots("k", "w", "m", "v", None), 6, 0, "independent", rng, {move: 1})
    for k in (3, 4, 5) * 6:
        chain.read({"k": k, "w": rng.gamma(2, size=6), "m": rng.normal(size=6), "v": rng.gamma(2, size=6)})
        moves.prepare(chain.table, k)
        _, proposed, log_ratio, _ = moves.propose(chain.table, k, PRIOR, chain.proposer, chain.stream)
        if chain.proposer.trial[:proposed, 0].min() <= 0:  # A tilt can ask for more weight than there is.
            assert log_ratio == -np.inf
            continue
        expected = RATIOS[move](chain.table[:k, :3], chain.proposer.trial[:proposed, :3])
        assert np.exp(log_ratio) == pytest.approx(expected, rel=1e-8, abs=1e-300)


def rows(size=24):
    rng = np.random.default_rng(2)
    x = rng.normal(2.0, 1.5, size)
    time = 30 * rng.weibull(1.5, size) * np.exp(0.2 * x)
    columns = {"x": x, "z": 0.5 * x + rng.normal(size=size), "time": time, "event": rng.random(size) < 0.7}
    others = {"start": time * rng.uniform(0, 0.5, size), "n": rng.uniform(0.5, 2, size)}
    return pd.DataFrame(columns | others | {"id": np.arange(size) % 5, "f": np.arange(size) % 2})


def normal(mean, sd):
    return Prior("Normal", mu=mean, sigma=sd)


def half_t(scale):
    return Prior("HalfStudentT", nu=3, sigma=scale)


def default_priors(family, m, s, u, y):
    """`y` is the mean log time."""
    parametric = {"Intercept": normal(m, 5 * u), "sigma": half_t(2.5 * s)}
    return {
        "loglogistic": parametric,
        "gengamma": parametric | {"Q": normal(0, 1.5)},
        "gamma": {"Intercept": normal(m, 5 * u), "shape": Prior("LogNormal", mu=-2 * np.log(s), sigma=1.5)},
        "mixture": {
            "k": Prior("Poisson", mu=5),
            "component_weight": Prior("Dirichlet", a=1),
            "component_mean": normal(m, 3 * s),
            "component_variance": Prior(
                "InverseGamma", alpha=2, beta=Prior("Gamma", alpha=1, beta=1.5 / s**2)
            ),
        },
        "penalized": {
            "Intercept": normal(m, 5 * u),
            "scale": half_t(2.5 * s),
            "smoothing": Prior("Gamma", alpha=1, beta=0.005),
        },
        "weibull_ph": {
            "Intercept": normal((y - m) / s, 5),
            "shape": Prior("LogNormal", mu=-np.log(s), sigma=1),
        },
        "gompertz": {
            "Intercept": normal((y - m) / s - np.log(s) - y, 5),
            "shape": normal(0, 2.5 * np.exp(-y) / min(s, 1)),
        },
        "piecewise": {"Intercept": normal(-m, 5), "smoothing": Prior("HalfNormal", sigma=0.5)},
        "spline": {"Intercept": normal(-m, 5), "smoothing": Prior("Gamma", alpha=3, beta=3)},
    }[family]


def assert_same_prior(found, expected):
    assert (found.distribution, set(found.parameters)) == (expected.distribution, set(expected.parameters))
    for name, value in expected.parameters.items():
        if isinstance(value, Prior):
            assert_same_prior(found.parameters[name], value)
        else:
            assert found.parameters[name] == pytest.approx(value)


@pytest.mark.parametrize(
    ("family", "other"),
    [
        *(
            (name, None)
            for name in ("loglogistic", "mixture", "penalized", "gompertz", "piecewise", "spline")
        ),
        ("gengamma", "sigma"),
        ("gamma", "shape"),
        ("weibull_ph", "shape"),
        ("mixture", "cure"),
    ],
)
def test_the_default_priors(family, other):
    data = rows()
    formulas = ["Surv(time, event=event) ~ x + z + (0 + z | id)", *([f"{other} ~ x"] if other else [])]
    model = aft.Model(formulas, data, family)
    part = model.specification.parts[0]
    pilot, weights = part.guess, chance_of_an_event(part.response) if other == "cure" else None
    covariance = np.cov(data[["x", "z"]].T, ddof=0, aweights=weights)
    u = np.sqrt(pilot.scale**2 + pilot.coefficients @ covariance @ pilot.coefficients)
    u = u if model.family.is_accelerated else 1
    expected = default_priors(family, pilot.level, pilot.scale, u, np.log(data["time"]).mean())
    expected["beta[x]"] = normal(0, 5 * u * np.linalg.inv(covariance)[0, 0] ** 0.5)
    expected["sd_id"] = half_t(u / np.sqrt(np.mean(data["z"] ** 2)))
    if other:
        expected[f"{other}_beta[x]"] = normal(0, (2.5 if other == "cure" else 1) / np.std(data["x"]))
    if other == "cure":
        expected |= {"cure_Intercept": normal(0, 1.5), "component_mean": normal(pilot.level, pilot.scale)}
    for name, prior in expected.items():
        assert_same_prior(model.priors[name], prior)


def evaluated(model, seed, *names):
    """Random positive values of the free variables, and the named functions of them."""
    graph, rng = remove_value_transforms(model.pymc_model), np.random.default_rng(seed)
    point = {name: rng.uniform(0.2, 1.0, np.shape(value)) for name, value in graph.initial_point(0).items()}
    outputs = graph.replace_rvs_by_values([graph[name] for name in names])
    function = graph.compile_fn(
        outputs, inputs=graph.value_vars, on_unused_input="ignore", mode="FAST_COMPILE"
    )
    return point, *function(point)


def test_the_penalized_prior_is_on_third_differences_and_a_quadratic():
    model = aft.Model("Surv(time, event=event) ~ 1", rows(), "penalized", priors={"smoothing": 400})
    point, weights = evaluated(model, 3, "knot_weight")
    knots, standard = np.linspace(-4.5, 4.5, 31), point["knot_innovation"]
    np.testing.assert_allclose(np.diff(np.log(weights), 3), standard[3:] / np.sqrt(400))
    resting, powers = special.softmax(-(knots**2) / 2), np.vander(knots, 3, increasing=True)
    polynomials = powers @ np.linalg.inv(np.linalg.cholesky(powers.T * resting @ powers)).T
    trend = resting * (np.log(weights) + knots**2 / 2) @ polynomials
    # The weights' normalisation takes the constant, and a polynomial's sign is arbitrary.
    np.testing.assert_allclose(np.abs(trend[1:]), 0.1 * standard[1:3])


def test_a_splines_heights_are_centred_walks():
    data = rows()
    model = aft.Model("Surv(time, event=event) ~ x + tve(x) + strata(f)", data, aft.SplineHazard(df=4))
    point, level, heights, changes = evaluated(model, 4, "Intercept", "log_height", "tve_beta")

    def walks(steps):
        sums = np.pad(np.cumsum(steps, axis=1), [(0, 0), (1, 0)])
        return sums - sums.mean(axis=1, keepdims=True)

    np.testing.assert_allclose(changes, walks(point["tve_innovation"]) / np.std(data["x"]))
    at_the_mean = level[:, None] + walks(point["height_innovation"])
    np.testing.assert_allclose(heights + data["x"].mean() * changes, at_the_mean)


def test_the_likelihood_with_weighted_frailties_integrated_out():
    data = rows()
    priors = {"shape": 1.5, "sd_id": 0.8, "Intercept": normal(-5, 1), "beta": normal(0, 1)}
    options = {"effects": "gamma", "entry": "start", "weights": "n", "priors": priors}
    density, position = tuned_density(
        aft.Model("Surv(time, event=event) ~ x + (1 | id)", data, "weibull_ph", **options)
    )
    alpha, gaps = 0.8**-2, []
    for change in ([0, 0], [0.7, 0], [-1, 0.4]):
        value, point = density.at(position + change)[0], density.values()
        beta = point["beta"][0]
        intercept = point["centred_Intercept"] - beta * np.average(data["x"], weights=data["n"])
        intercept -= 1.5 * np.average(np.log(data["time"]), weights=data["n"])
        rate, counted = np.exp(intercept + beta * data["x"]), data["n"] * data["event"]
        events = np.bincount(data["id"], counted)
        exposure = np.bincount(data["id"], data["n"] * rate * (data["time"] ** 1.5 - data["start"] ** 1.5))
        expected = counted @ np.log(rate) - (alpha + events) @ np.log(alpha + exposure)
        gaps.append(value - expected + 0.5 * ((intercept + 5) ** 2 + beta**2))
    assert np.ptp(gaps) < 1e-9


def test_the_coordinates_of_a_clusters_effects():
    rng, q, clusters = np.random.default_rng(5), 2, 3
    roots = rng.normal(size=(clusters + 1, q, q))
    *informations, precision = roots @ roots.transpose(0, 2, 1)
    linear, standard = rng.normal(size=(2, q, clusters))
    none = np.zeros(0, dtype=np.int64)
    arrays = np.stack(informations, axis=-1), linear.ravel(), none, np.zeros((0, q * clusters))
    fit = standardising.Approximation(*arrays, none, none, np.zeros(0))
    work = standardising.Work(*(np.zeros((*front, q, clusters)) for front in ((q,), (2,), (2, q))))
    effects = np.empty((q, clusters))
    log_jacobian = standardising.to_effects(fit, work, np.zeros(1), precision, standard, effects)
    factors = np.linalg.cholesky(informations + precision)
    for c, t, y, b in zip(factors, linear.T, standard.T, effects.T, strict=True):
        np.testing.assert_allclose(b, np.linalg.solve(c.T, np.linalg.solve(c, t) + y))
    assert log_jacobian == pytest.approx(-np.log(np.linalg.det(factors)).sum())


def test_the_coordinates_of_a_hazards_steps_and_of_their_sd():
    density, y = tuned_density(aft.Model("Surv(time, event=event) ~ x", rows(), aft.SplineHazard(df=4)))
    density.move_to(y)
    (spread, pool), tape, point = density.target.changes, density.program.values, density.values()
    log_mode, chi = tape[spread._settings]
    tau = np.exp(log_mode) * np.sinh(chi * np.log1p(np.exp(y[spread.place])))
    assert point["smoothing"] == pytest.approx(tau)
    axes, information, linear = tape[pool._axes], tape[pool._information], tape[pool._pull]
    assert information.max() > 0
    precision = information + tau**-2
    expected = linear / precision + y[pool.own] / np.sqrt(precision)
    np.testing.assert_allclose(axes.T @ point["height_innovation"], expected)
