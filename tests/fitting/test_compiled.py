"""Fits by the compiled Hamiltonian sampler: when it is chosen, and that it behaves as the others do."""

import pickle
from dataclasses import dataclass
from functools import cache

import arviz as az
import numpy as np
import pytest
import xarray as xr
from pymc.backends.zarr import ZarrTrace

import pymc_aft as aft
from pymc_aft.distributions import WeibullHazard
from pymc_aft.families.weibull_ph import WeibullPH
from pymc_aft.fitting import choice
from pymc_aft.support import workers
from pymc_aft.support.compat import groups_of
from tests.cases import QUIET, field_data
from tests.monte_carlo import LIMIT, mean_and_error, score
from tests.samplers.hamiltonian.models import SIMPLE, WINDOWS, build, rows

slow = pytest.mark.slow
SHORT = {"draws": 30, "tune": 40, "chains": 2, "cores": 1, "random_seed": 1, **QUIET}
SHORT["compute_convergence_checks"] = False


@cache
def model_of(family="weibull"):
    return aft.Model(f"{WINDOWS} + (1 + z | id)", rows(), family, entry="start")


@cache
def short_fit(family="weibull"):
    return model_of(family).fit(**SHORT)


def assert_same_draws(first, second):
    xr.testing.assert_equal(groups_of(first)["posterior"], groups_of(second)["posterior"])


@pytest.mark.parametrize("family", ["weibull", "mixture"])
def test_it_is_chosen_and_reports_under_arvizs_names(family):
    assert "compiled NUTS" in str(model_of(family))
    statistics = short_fit(family).sample_stats
    assert statistics["diverging"].dtype == bool
    assert (statistics["energy"] > -statistics["lp"]).all()
    assert ("birth_acceptance" in statistics) == (family == "mixture")
    assert np.isfinite(np.asarray(az.bfmi(statistics["energy"].values))).all()


@pytest.mark.parametrize(
    ("family", "options"),
    [
        ("weibull", {}),
        ("mixture", {}),
        pytest.param("weibull", {"mp_ctx": "spawn"}, marks=slow),
        pytest.param("mixture", {"mp_ctx": "spawn"}, marks=slow),
    ],
)
def test_a_seed_gives_the_same_draws_for_any_cores(family, options):
    model = pickle.loads(pickle.dumps(model_of(family)))
    assert_same_draws(model.fit(**SHORT | {"cores": 2} | options), short_fit(family))


def test_threads_do_not_change_the_draws(monkeypatch):
    monkeypatch.setattr(workers, "SPAN", 10)
    assert_same_draws(*(model_of().fit(**SHORT | {"chains": 1, "cores": cores}) for cores in (1, 3)))


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("family", ["weibull", "lognormal"], ids=["compiled", "Gibbs"])
def test_a_zarr_trace_holds_the_same_draws(family):
    zarr = pytest.importorskip("zarr", "3", reason="PyMC 5 writes with zarr 2, which xarray no longer reads")
    model = aft.Model(f"{WINDOWS} + (1 | id)", rows(), family)
    stored = model.fit(**SHORT, trace=ZarrTrace(zarr.storage.MemoryStore()))
    np.testing.assert_allclose(stored.posterior["beta"], model.fit(**SHORT).posterior["beta"])


def test_target_accept_is_honoured():
    steps = [
        model_of().fit(**SHORT, target_accept=each).sample_stats["step_size"].mean() for each in (0.6, 0.98)
    ]
    assert steps[0] > 1.5 * steps[1]
    with pytest.raises(ValueError, match="between 0 and 1"):
        model_of().fit(target_accept=95)


def test_a_chain_without_tuning_starts_at_its_initvals():
    far = model_of().fit(**SHORT | {"tune": 0, "draws": 1, "max_treedepth": 1, "initvals": {"sigma": 1e4}})
    assert (far.posterior["sigma"] > 20).all()


@pytest.mark.parametrize("first", ["compiled", "nuts"])
def test_resuming_extends_a_fit_by_either_sampler(first):
    model = aft.Model(SIMPLE, rows(), "weibull")
    earlier = model.fit(**SHORT, sampler=first)
    longer = groups_of(model.fit(**SHORT, resume=earlier))
    xr.testing.assert_equal(longer["posterior"].isel(draw=slice(30)), groups_of(earlier)["posterior"])
    for name, values in groups_of(earlier)["sample_stats"].items():
        np.testing.assert_array_equal(longer["sample_stats"][name][:, :30], values)
    assert longer["sample_stats"]["diverging"].dtype == bool


@pytest.mark.parametrize("family", ["weibull", "piecewise"])
def test_results_follow_the_units(family):
    """Rounding sends the two chains apart, so they are compared as samples."""
    data = rows(200)
    moved = data.assign(lower=1e4 * data["lower"], upper=1e4 * data["upper"], x=1e6 * (data["x"] + 100))
    options = SHORT | {"draws": 500, "tune": None}
    first, second = (
        aft.Model(WINDOWS, each, family).fit(**options).posterior["beta"][..., 0] for each in (data, moved)
    )
    assert score(1e6 * second, *mean_and_error(first)) < LIMIT
    assert az.ess(second.values) > 400


class OwnLaw(WeibullHazard):
    def baseline_graph(self, y):
        return super().baseline_graph(y + 1.0)


@dataclass(frozen=True)
class OwnFamily(WeibullPH):
    def build(self, scope, guess, shift):
        return OwnLaw(super().build(scope, guess, shift).parameters)


def test_a_subclass_of_a_law_does_not_get_its_parents_kernel(monkeypatch):
    model = aft.Model(WINDOWS, rows(), OwnFamily())
    with pytest.raises(ValueError, match="OwnLaw has no row kernel"):
        model.fit(sampler="compiled")
    for found, name in ((False, "PyMC's NUTS"), (True, "nutpie's NUTS")):
        monkeypatch.setattr(choice, "has_usable_nutpie", lambda found=found: found)
        assert name in str(model)


@pytest.mark.parametrize(
    ("options", "message"), [({"init": "adapt_diag"}, "init="), ({"nuts": {"Emax": 10}}, "Emax=")]
)
def test_asking_for_it_with_an_option_of_pymcs_is_refused(options, message):
    with pytest.raises(ValueError, match=f"sampler='compiled' does not take {message}"):
        model_of().fit(sampler="compiled", **options)


@slow
@pytest.mark.filterwarnings("ignore")
def test_nutpie_takes_what_has_no_compiled_form():
    pytest.importorskip("nutpie")
    idata = aft.Model(WINDOWS, rows(), OwnFamily()).fit(200, 200, 2, random_seed=1, **QUIET)
    assert "nutpie" in str(groups_of(idata)["sample_stats"].attrs | groups_of(idata)["posterior"].attrs)


def hard_model(kind):
    data, rng = rows(120, seed=1), np.random.default_rng(1)
    visit = rng.uniform(0.5, 5.0, len(data))
    if kind == "current status":
        data = data.assign(
            lower=np.where(data["time"] > visit, visit, 0),
            upper=np.where(data["time"] > visit, np.inf, visit),
        )
        return aft.Model(f"{WINDOWS} + (1 | id)", data, "weibull")
    if kind == "a level without events":
        return aft.Model(
            f"{SIMPLE} + spared", data.assign(spared=~data["event"] & (data["z"] > 1)), "weibull"
        )
    if kind == "clusters without events":
        return aft.Model(
            f"{SIMPLE} + (1 | id)", data.assign(event=data["event"] & (data["id"] % 3 == 0)), "piecewise"
        )
    if kind == "eight rows":
        return aft.Model(f"{WINDOWS} + (1 | rater)", data.head(8), "loglogistic")
    if kind == "mixture with entry":
        return aft.Model(f"{WINDOWS} + (1 | id)", data, aft.NormalMixture(k_max=8), entry="start")
    return build(kind)


@slow
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "kind",
    [
        pytest.param("current status", marks=pytest.mark.ci),
        "a level without events",
        "clusters without events",
        "eight rows",
        "mixture with entry",
        "frailty",
        "nested_and_crossed",
    ],
)
def test_hard_posteriors_agree_with_nuts_on_the_graph(kind):
    """No grouping has any variance in these data."""
    model = hard_model(kind)
    ours, theirs = (
        model.fit(chains=2, random_seed=1, sampler=each, **QUIET) for each in ("compiled", "nuts")
    )
    assert not ours.sample_stats["diverging"].any()
    scores = []
    for name in model.var_names:
        own, other = (
            each.posterior[name].values.reshape(2, 1000, -1).transpose(2, 0, 1) for each in (ours, theirs)
        )
        for a, b in zip(own, other, strict=True):
            scores += [
                score(a <= cut, *mean_and_error(b <= cut))
                for cut in np.quantile([a, b], [0.2, 0.8])
                if np.ptp(b)
            ]
    assert max(scores) < LIMIT


@pytest.mark.parametrize("family", ["weibull", pytest.param("piecewise", marks=slow)])
@pytest.mark.parametrize("seed", [1, pytest.param(2, marks=slow), pytest.param(3, marks=slow)])
@pytest.mark.parametrize(
    ("name", "formula"),
    [
        ("rats", "Surv(time, status) ~ rx + sex + (1 | litter)"),
        pytest.param("eortc", "Surv(y, uncens) ~ trt + (1 + trt | center)", marks=slow),
        pytest.param("leuksurv", "Surv(time, cens) ~ age + sex + wbc + tpi + (1 | district)", marks=slow),
    ],
)
def test_default_fits_of_field_data_converge_without_divergences(name, formula, seed, family):
    model = aft.Model(formula, field_data(name), family)
    idata = model.fit(random_seed=seed, log_likelihood=False, **QUIET)
    table = model.summary(idata)
    print(f"{name} {family}: R-hat {table['r_hat'].max():.4f}, ESS {table['ess_bulk'].min():.0f}")
    assert not idata.sample_stats["diverging"].any()
    assert table["r_hat"].max() <= 1.01
    assert table["ess_bulk"].min() >= 400
