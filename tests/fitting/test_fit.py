import os
import pickle
import signal
import subprocess
import sys
import threading
from functools import cache

import arviz as az
import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from scipy import stats

import pymc_aft as aft
from pymc_aft.diagnostics import loo
from pymc_aft.support import memory, workers
from pymc_aft.support.compat import groups_of, pointwise_elpd
from tests.cases import QUIET
from tests.monte_carlo import LIMIT, score

matplotlib.use("Agg")
SHORT = {
    "draws": 60,
    "tune": 30,
    "chains": 2,
    "cores": 1,
    "sweeps": 2,
    "random_seed": 1,
    "compute_convergence_checks": False,
    **QUIET,
}
DATA = aft.datasets.load("multicentre").query("id <= 12")


@cache
def model_of(family="mixture"):
    return aft.Model("Surv(lower, upper) ~ x + (1 + z | id)", DATA, family)


@cache
def short_fit(family="mixture"):
    return model_of(family).fit(**SHORT)


def assert_same_draws(first, second):
    xr.testing.assert_equal(groups_of(first)["posterior"], groups_of(second)["posterior"])


@pytest.mark.slow
@pytest.mark.ci
@pytest.mark.parametrize(
    "options",
    [{"cores": 2}, pytest.param({"cores": 2, "mp_ctx": "spawn"}, marks=pytest.mark.slow)],
    ids=["two cores", "spawn"],
)
def test_a_seed_gives_the_same_draws_for_any_cores(options):
    lock = threading.Lock()  # In the caller's scope, where a formula must not pick it up.
    with lock:
        model = pickle.loads(pickle.dumps(aft.Model("Surv(lower, upper) ~ x + (1 + z | id)", DATA)))
    assert_same_draws(model.fit(**SHORT | options), short_fit())


@pytest.mark.slow
@pytest.mark.ci
def test_tuning_chooses_the_same_pace_for_any_cores():
    model = aft.Model(
        "Surv(time, event) ~ trtmt + (1 | id)", aft.datasets.load("cgd"), aft.NormalMixture(k=4)
    )
    first, second = (model.fit(**SHORT | {"sweeps": None, "tune": 150, "cores": cores}) for cores in (1, 2))
    assert_same_draws(first, second)
    assert (first.sample_stats["sweeps"] > 4).any()


def test_threads_do_not_change_the_draws(monkeypatch):
    monkeypatch.setattr(workers, "SPAN", 25)
    assert_same_draws(*(model_of().fit(**SHORT | {"chains": 1, "cores": cores}) for cores in (1, 3)))


def test_chains_start_apart():
    starts = [model_of().specification.start(rng) for rng in np.random.default_rng(1).spawn(8)]
    for name in ("k", "beta", "centred_component_mean", "centred_cov_id"):
        assert len({np.ravel(start[name])[0] for start in starts}) > 2


def test_the_result_has_its_documented_names():
    groups = groups_of(short_fit())
    dims = {
        name: groups["posterior"][name].dims[2:]
        for name in ("beta", "Intercept", "sigma", "k", "sd_id", "corr_id", "b_id")
    }
    assert dims == {
        "beta": ("coef",), "Intercept": (), "sigma": (), "k": (),
        "sd_id": ("id_term",), "corr_id": ("id_pair",), "b_id": ("id_level", "id_term"),
    }  # fmt: skip
    assert all(np.isfinite(each).all() for each in groups["posterior"].data_vars.values())
    assert groups["log_likelihood"]["event_time"]["row"].values.tolist() == DATA.index.tolist()
    for move in ("split", "combine", "birth", "death"):
        assert 0 < groups["sample_stats"][f"{move}_acceptance"][:, -1].mean() < 1


@pytest.mark.filterwarnings("ignore")
def test_arviz_works_on_a_fit():
    idata, model = short_fit(), model_of()
    assert not az.summary(idata).isna().any().any()
    az.plot_trace(idata, var_names=["beta", "k", "sigma", "sd_id", "corr_id", "component_variance"])
    plt.close("all")
    assert (
        az.compare(
            {
                "mixture": az.loo(idata, pointwise=True),
                "lognormal": az.loo(short_fit("lognormal"), pointwise=True),
            }
        ).index[0]
        == "mixture"
    )
    graph = pm.model_to_graphviz(model.pymc_model).source
    assert all(name in graph for name in ("event_time", "component_weight", "b_id"))


@pytest.mark.filterwarnings("ignore")
def test_a_comparison_is_not_rounded():
    fits = {family: (model_of(family), short_fit(family)) for family in ("mixture", "lognormal")}
    table = aft.compare(fits)
    expected = [pointwise_elpd(aft.loo(*fits[name])).sum() for name in table.index]
    np.testing.assert_allclose(table["elpd" if "elpd" in table else "elpd_loo"].astype(float), expected)


@pytest.mark.filterwarnings("ignore")
def test_a_fixed_k_is_stored_as_a_constant_and_left_out_of_the_summary():
    family = aft.NormalMixture(k=2)
    assert (short_fit(family).posterior["k"] == 2).all()
    assert "k" not in model_of(family).summary(short_fit(family)).index
    az.plot_trace(short_fit(family), var_names=["k", "sigma"])
    plt.close("all")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Numba will use object mode")
def test_pymc_samples_both_predictives_and_agrees_on_the_likelihood():
    idata, graph = short_fit(), model_of().pymc_model
    prior = pm.sample_prior_predictive(200, graph, random_seed=1)
    assert abs(prior.prior["k"].mean() - 5.03) < 4 * np.sqrt(5 / 200)
    assert (prior.prior_predictive["event_time"] >= 0).all()
    times = pm.sample_posterior_predictive(
        idata, graph, random_seed=1, progressbar=False
    ).posterior_predictive["event_time"]
    ours = model_of().predict(idata, kind="cdf", times=20.0, effects="fitted").mean()
    assert abs((times[..., 0] <= 20).mean() - ours) < 4 * 0.5 / np.sqrt(times[..., 0].size)
    theirs = pm.compute_log_likelihood(idata, model=graph, extend_inferencedata=False, progressbar=False)
    np.testing.assert_allclose(theirs["event_time"], idata.log_likelihood["event_time"], atol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("family", ["mixture", "lognormal", "penalized"])
def test_default_priors_make_results_invariant_to_units(family):
    options = SHORT | {"draws": 4, "tune": 0, "sweeps": 1}
    moved = DATA.assign(lower=365 * DATA["lower"], upper=365 * DATA["upper"], x=1000 + 50 * DATA["x"])
    first, second = (
        aft.Model("Surv(lower, upper) ~ x + (1 + z | id)", data, family).fit(**options).posterior
        for data in (DATA, moved)
    )
    np.testing.assert_allclose(second["beta"] * [50, 1], first["beta"], rtol=1e-4)
    np.testing.assert_allclose(
        second["Intercept"] + 1000 * second["beta"][..., 0], first["Intercept"] + np.log(365), rtol=1e-4
    )
    np.testing.assert_allclose(second["sd_id"], first["sd_id"], rtol=1e-4)


def test_k_pressing_on_its_maximum_draws_a_warning():
    with pytest.warns(UserWarning, match=r"presses on k_max = 2.*k_max=4"):
        model_of(aft.NormalMixture(k_max=2)).fit(**SHORT)


@pytest.mark.slow
@pytest.mark.ci
def test_mass_at_the_outer_knots_draws_a_warning():
    with pytest.warns(UserWarning, match="outer knot"):
        model_of(aft.PenalizedMixture(knots=7)).fit(**SHORT)


TIED = pd.DataFrame({"time": np.r_[np.full(40, 3.0), np.linspace(1, 9, 20)], "id": np.arange(60) % 10})


@pytest.mark.slow
@pytest.mark.ci
@pytest.mark.parametrize(
    ("terms", "effects", "options"),
    [("1", "normal", {"cores": 2}), ("1", "normal", {"sampler": "nuts"}), ("(1 | id)", "penalized", {})],
)
def test_a_component_that_collapses_onto_ties_stops_the_fit(terms, effects, options):
    model = aft.Model(f"Surv(time) ~ {terms}", TIED[::-1], effects=effects, resolution=None)
    with pytest.raises(ValueError, match=r"rows 39, 38, 37 and 37 more, exact at 3\..*Surv\(lower, upper\)"):
        model.fit(**SHORT | {"tune": 2000} | options)


@pytest.mark.slow
def test_the_step_alone_counts_the_tied_rows():
    model = aft.Model("Surv(time) ~ 1", TIED, resolution=None)
    with model.pymc_model, pytest.raises(ValueError, match="40 rows, exact at 3"):
        pm.sample(10, tune=2000, chains=1, step=[aft.ReversibleJump()], random_seed=1, **QUIET)


@pytest.mark.slow
@pytest.mark.ci
def test_under_delayed_entry_the_collapse_draws_a_warning():
    model = aft.Model("Surv(time) ~ 1", TIED.assign(start=0.5), entry="start", resolution=None)
    with pytest.warns(UserWarning, match="collapsed onto tied times"):
        model.fit(**SHORT | {"tune": 2000, "max_treedepth": 3})


@pytest.mark.slow
@pytest.mark.parametrize(
    ("response", "priors"),
    [("lower, upper", {}), ("time", {"component_variance": aft.Prior("InverseGamma", alpha=2, beta=0.1)})],
)
def test_both_remedies_for_ties_work(response, priors):
    data = TIED.assign(lower=TIED["time"] - 0.5, upper=TIED["time"] + 0.5)
    posterior = (
        aft.Model(f"Surv({response}) ~ 1", data, priors=priors).fit(**SHORT | {"tune": 2000}).posterior
    )
    assert posterior["component_variance"].to_numpy().min() > 1e-8


@pytest.mark.slow
def test_a_mixture_with_delayed_entry_and_nothing_for_nuts_matches_a_grid():
    times = np.random.default_rng(1).lognormal(size=80)
    times = times[times > 0.7]
    priors = {
        "component_mean": aft.Prior("Normal", mu=0, sigma=1),
        "component_variance": aft.Prior("InverseGamma", alpha=3, beta=2),
    }
    data = pd.DataFrame({"time": times, "start": 0.7})
    model = aft.Model("Surv(time) ~ 1", data, aft.NormalMixture(k=1), entry="start", priors=priors)
    draws = model.fit(**SHORT | {"draws": 2000, "chains": 1}).posterior["Intercept"].to_numpy().ravel()
    mean, variance = np.meshgrid(np.linspace(-4, 2, 200), np.linspace(0.05, 6, 200))
    law = stats.norm(mean, np.sqrt(variance))
    log_density = law.logpdf(np.log(times)[:, None, None]).sum(axis=0) - times.size * law.logsf(np.log(0.7))
    log_density += stats.norm.logpdf(mean) + stats.invgamma.logpdf(variance, 3, scale=2)
    assert score(draws, np.average(mean, weights=np.exp(log_density - log_density.max()))) < LIMIT


def test_short_chains_draw_a_warning():
    with pytest.warns(UserWarning, match="few effective draws"):
        model_of().fit(**SHORT | {"compute_convergence_checks": True})


@pytest.mark.slow
@pytest.mark.ci
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("family", ["mixture", "lognormal", "penalized", "weibull", "piecewise"])
@pytest.mark.parametrize(
    "kind", ["current status", "intervals", "exact", "no events", "one row", "one cluster"]
)
def test_awkward_data_fit_with_default_priors(kind, family):
    rng = np.random.default_rng(1)
    time, visit = rng.lognormal(size=(2, 40))
    bounds = {
        "current status": (np.where(time > visit, visit, 0), np.where(time > visit, np.inf, visit)),
        "intervals": (0.8 * time, 1.5 * time),
        "no events": (time, np.inf),
    }.get(kind, (time, time))
    data = pd.DataFrame(
        {"lower": bounds[0], "upper": bounds[1], "id": np.arange(40) % (1 if kind == "one cluster" else 8)}
    )
    model = aft.Model("Surv(lower, upper) ~ (1 | id)", data[:1] if kind == "one row" else data, family)
    idata = model.fit(**SHORT)
    assert np.isfinite(idata.log_likelihood["event_time"]).all()
    assert (model.summary(idata)["sd"] > 0).all()


@pytest.mark.filterwarnings("ignore")
def test_effects_and_the_likelihood_can_be_thinned_or_left_out():
    whole = groups_of(short_fit())
    thinned = groups_of(model_of().fit(**SHORT | {"store_effects": 5, "log_likelihood": 10}))
    assert "b_id" not in thinned["posterior"]
    xr.testing.assert_equal(thinned["effects"]["b_id"], whole["posterior"]["b_id"][:, ::5])
    xr.testing.assert_allclose(
        thinned["log_likelihood"]["event_time"], whole["log_likelihood"]["event_time"][:, ::10]
    )
    bare = model_of().fit(**SHORT | {"store_effects": False})
    assert "log_likelihood" not in groups_of(bare)
    with_effects, without = (pointwise_elpd(aft.loo(model_of(), each)) for each in (short_fit(), bare))
    np.testing.assert_allclose(without, with_effects, atol=0.03)
    with pytest.raises(ValueError, match="store_effects=True"):
        model_of().predict(bare, effects="fitted")


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("by", [None, "z"])
def test_loo_in_blocks_is_loo_at_once(by, monkeypatch):
    model = aft.Model("Surv(lower, upper) ~ x", DATA, "lognormal")
    idata = model.fit(**SHORT)
    at_once = aft.loo(model, idata, by)
    monkeypatch.setattr(loo, "_BLOCK", 120 * 17)
    assert str(aft.loo(model, idata, by)) == str(at_once)
    np.testing.assert_allclose(pointwise_elpd(aft.loo(model, idata, by)), pointwise_elpd(at_once))


def test_what_cannot_fit_in_memory_is_refused_with_its_size(monkeypatch):
    idata = short_fit()
    monkeypatch.setattr(memory, "capacity", lambda: 2e9)
    with pytest.raises(MemoryError, match=r"4,000,000 draws.*GB.*store_effects=False"):
        model_of().fit(1_000_000, store_effects=True)
    with pytest.raises(
        MemoryError, match=r"120 draws by 120 rows by 100,000 points needs 11.5 GB.*average=True"
    ):
        model_of().predict(idata, times=np.linspace(1, 9, 100_000))


def test_resuming_keeps_the_earlier_draws_and_adds_new_ones():
    longer = groups_of(model_of().fit(**SHORT | {"resume": short_fit(), "tune": 0, "sweeps": 1}))
    for name in ("posterior", "log_likelihood", "sample_stats"):
        assert longer[name]["draw"].values.tolist() == list(range(120))
        xr.testing.assert_equal(longer[name].isel(draw=slice(60)), groups_of(short_fit())[name])
    assert np.unique(longer["posterior"]["sigma"]).size == 240


INTERRUPTED = """
import pymc_aft as aft, sys
def announce(trace, draw):
    if draw.draw_idx == 50:
        print("sampling", flush=True)
model = aft.Model("Surv(lower, upper) ~ x + (1 | id)", aft.datasets.load("multicentre"), sys.argv[2])
idata = model.fit(20_000, 10, 2, int(sys.argv[1]), sweeps=20, callback=announce, progressbar=False)
print("kept", idata.posterior.sizes["draw"], idata.log_likelihood.sizes["draw"], flush=True)
"""


@pytest.mark.slow
@pytest.mark.ci
@pytest.mark.skipif(os.name != "posix", reason="sends SIGINT to a process group")
@pytest.mark.parametrize(
    ("cores", "family"),
    [
        (1, "mixture"),
        (2, "weibull"),
        *(pytest.param(*each, marks=pytest.mark.slow) for each in [(2, "mixture"), (1, "weibull")]),
    ],
)
def test_ctrl_c_returns_the_draws_so_far(cores, family):
    restore = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)\n"
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(
        [sys.executable, "-c", restore + INTERRUPTED, str(cores), family], start_new_session=True, **pipes
    ) as child:
        assert child.stdout.readline() == "sampling\n"
        os.killpg(child.pid, signal.SIGINT)
        output, errors = child.communicate()
    _, draws, pointwise = output.splitlines()[-1].split()
    assert 0 < int(draws) == int(pointwise) < 20_000
    assert "resume=idata" in errors
