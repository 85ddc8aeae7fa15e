"""A chain starts well in any valid model, and from a start that is hopeless."""

import numpy as np
import pandas as pd
import pytest
from pymc.model.transform.conditioning import remove_value_transforms
from scipy import special, stats

import pymc_aft as aft
from pymc_aft.fitting.starts import scattered_starts, tolerable_starts
from pymc_aft.samplers.hamiltonian import starting
from pymc_aft.samplers.hamiltonian.chain import HamiltonianChain, Settings
from pymc_aft.specification.compiled import compiled_target
from tests.cases import QUIET, field_data
from tests.monte_carlo import LIMIT, mean_and_error, score

slow = pytest.mark.slow
PLAIN = "Surv(time, event) ~ x"
OWN = f"{PLAIN} + (1 | id)"


def single_rows(count=200):
    """Weibull times with a sigma of 0.77, and for each row an effect of sd 0.3."""
    rng = np.random.default_rng(0)
    x = rng.normal(size=count)
    z = rng.integers(2, size=count)
    times = np.exp(1 + 0.5 * x + 0.3 * rng.normal(size=count)) * rng.exponential(size=count) ** 0.77
    ends = rng.exponential(10, count)
    columns = {"time": np.minimum(times, ends), "event": times <= ends, "x": x, "z": z, "id": range(count)}
    return pd.DataFrame(columns).assign(pair=np.arange(count) // 2, wild=np.exp(4 * rng.normal(size=count)))


def pbc_model(family="spline"):
    return aft.Model("Surv(time, status == 2) ~ age + albumin + tp(log(bili))", field_data("pbc"), family)


MODELS = {
    "one row a cluster": lambda: aft.Model(OWN, single_rows(), "weibull"),
    "gengamma": lambda: aft.Model(OWN, single_rows(), "gengamma"),
    "collinear curves": pbc_model,
    "slopes": lambda: aft.Model(f"{PLAIN} + (1 + x | id)", single_rows(), "weibull"),
    "effects on sigma": lambda: aft.Model([OWN, "sigma ~ z + (1 | id)"], single_rows(), "weibull"),
    "gamma frailty": lambda: aft.Model([OWN, "cure ~ 1"], single_rows(), "weibull_ph", effects="gamma"),
    "wild covariate": lambda: aft.Model([f"{PLAIN} + wild", "shape ~ wild"], single_rows(), "weibull_ph"),
    "separation": lambda: aft.Model(f"{PLAIN} + spared", single_rows().eval("spared = ~event"), "weibull"),
}


def chains_of(model, count, **changes):
    target = compiled_target(model.specification, model.pymc_model)
    anchor = remove_value_transforms(model.pymc_model).initial_point(0)
    for seed in range(count):
        rng = np.random.default_rng(seed)
        start = anchor | model.specification.start(rng) | changes
        yield HamiltonianChain(target, Settings(200), start, rng, anchor)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", MODELS)
def test_every_chain_starts_within_the_posterior(name):
    """The chains' centres lie within three of their sds of each other, and no sigma has collapsed."""
    chains = list(chains_of(MODELS[name](), 4))
    coefficients = np.array([chain.nuts.centre[0] for chain in chains])
    assert np.ptp(coefficients) < 3 * min(np.linalg.norm(chain.nuts.root[0]) for chain in chains)
    for chain in chains:
        assert 0.3 < chain.density.values().get("sigma", 1.0) < 2
        assert np.mean([chain.nuts.transition()["acceptance_rate"] for _ in range(5)]) > 0.05


@pytest.mark.parametrize("start", [{"beta": [1e3]}, {"sigma": 1e-12}, {"centred_Intercept": -1e300}])
def test_a_chain_comes_back_from_a_hopeless_start(start):
    model = aft.Model(PLAIN, single_rows(), "weibull")
    best = model.maximum_likelihood()
    (chain,) = chains_of(model, 1, **start)
    values = chain.density.values()
    for name, value in (("x", values["beta"][0]), ("sigma", values["sigma"])):
        assert abs(value - best.loc[name, "estimate"]) < 4 * best.loc[name, "se"]


def test_a_search_that_fails_is_made_again_from_elsewhere(monkeypatch):
    find_mode, begun = starting.find_mode, []

    def failing_twice(density, position, rng):
        begun.append(tuple(position))
        if len(begun) == 1:
            raise np.linalg.LinAlgError
        mode = find_mode(density, position, rng)
        return mode._replace(value=-np.inf) if len(begun) == 2 else mode

    monkeypatch.setattr(starting, "find_mode", failing_twice)
    (chain,) = chains_of(aft.Model(PLAIN, single_rows(), "weibull"), 1)
    assert len(begun) == len(set(begun)) == 3
    assert starting.is_sound(chain.nuts)


def test_a_model_without_any_density_is_refused():
    model = aft.Model(PLAIN, single_rows(), "weibull", priors={"Intercept": -1e4, "sigma": 1e-3})
    with pytest.raises(ValueError, match=r"No point was found.*numbers that fix parameters"):
        model.fit(cores=1, **QUIET)


def test_starts_for_the_graph_are_brought_down_from_the_wall():
    model = pbc_model("weibull")
    graph = model.pymc_model
    plain = remove_value_transforms(graph)
    log_density, centres = plain.compile_logp(mode="FAST_COMPILE"), plain.initial_point(0)
    start = scattered_starts(model.specification, graph, 1, np.random.default_rng(0))[0]
    near, far = (start | {"beta": factor * np.ones_like(start["beta"])} for factor in (0.0, 3.0))
    kept, moved = tolerable_starts([near, far], graph)
    assert kept is near
    assert log_density(centres | far) < log_density(centres) - 1e6
    assert log_density(centres | moved) > log_density(centres) - 1e3


def integrated_posterior(model, centre, root, count=4000):
    """Draws of (Intercept, x, log sigma, log sd) with importance weights. Quadrature removes the effects."""
    data, graph = model.data, remove_value_transforms(model.pymc_model)
    proposal = stats.multivariate_t(centre, root @ root.T, df=3, seed=0)
    draws = proposal.rvs(count)
    names = ["centred_Intercept", "beta", "sigma", "sd_id"]
    log_prior = graph.compile_fn(graph.logp([graph[name] for name in names]), mode="FAST_COMPILE")
    nodes = np.linspace(-6, 6, 241)
    log_weights = -proposal.logpdf(draws)
    for row, (level, slope, log_sigma, log_sd) in enumerate(draws):
        sigma, sd = np.exp([log_sigma, log_sd])
        residuals = (np.log(data["time"]) - level - slope * (data["x"] - data["x"].mean())).to_numpy()
        z = np.minimum((residuals[:, None] - sd * nodes) / sigma, 100)
        terms = data["event"].to_numpy()[:, None] * (z - log_sigma) - np.exp(z) - 0.5 * nodes**2
        point = dict(zip(names, map(np.array, (level, [slope], sigma, [sd])), strict=True))
        log_weights[row] += special.logsumexp(terms, axis=1).sum() + log_prior(point) + log_sigma + log_sd
    return draws, special.softmax(log_weights)


@slow
def test_one_row_a_cluster_gives_the_posterior_of_the_integrated_likelihood():
    model = MODELS["one row a cluster"]()
    posterior = model.fit(cores=1, random_seed=1, **QUIET).posterior
    draws, weights = integrated_posterior(model, [1.0, 0.5, -0.3, -1.2], np.diag([0.1, 0.1, 0.2, 0.9]))
    for name, values in (("sigma", np.exp(draws[:, 2])), ("sd_id", np.exp(draws[:, 3]))):
        mean = weights @ values
        error = np.linalg.norm(weights * (values - mean))
        assert score(posterior[name].values.reshape(4, -1), mean, error) < LIMIT


@slow
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", ["one row a cluster", "collinear curves"])
def test_the_fit_agrees_with_nuts_on_the_graph(name):
    model = MODELS[name]()
    ours, theirs = (
        model.fit(chains=2, cores=1, random_seed=1, sampler=each, **QUIET) for each in ("compiled", "nuts")
    )
    assert model.summary(ours)["r_hat"].max() < 1.02
    for each in model.var_names:
        own, other = (fit.posterior[each].values.reshape(2, 1000, -1)[..., 0] for fit in (ours, theirs))
        assert score(own, *mean_and_error(other)) < LIMIT
