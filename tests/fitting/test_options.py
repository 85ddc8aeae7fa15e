"""Every keyword of `fit` is read or refused."""

import subprocess
import sys
from functools import cache
from inspect import signature

import numpy as np
import pymc as pm
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import pymc_aft as aft
from pymc_aft.fitting.request import MODEL_KEYWORDS
from pymc_aft.support.compat import PYMC_6, groups_of
from tests.cases import QUIET

pytestmark = pytest.mark.filterwarnings("ignore:.*BLAS")
SHORT = {"draws": 6, "tune": 4, "chains": 1, "cores": 1, "compute_convergence_checks": False, **QUIET}
DATA = aft.datasets.load("kidney").head(20).assign(start=1.0)


@cache
def model_of(family, terms="female", entry=None):
    return aft.Model(f"Surv(time, event) ~ {terms}", DATA, family, entry=entry)


@pytest.mark.parametrize("family", ["lognormal", "weibull"])
@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("weights", r"weights=.*pass it to Model\(\.\.\.\)"),
        ("resolution", r"resolution=.*pass it to Model\(\.\.\.\)"),
        ("target_acept", "target_acept=. Did you mean 'target_accept'"),
        ("thin", "takes thin="),
        ("metropolis", "takes metropolis="),
    ],
)
def test_a_keyword_that_nothing_reads_is_named(family, name, message):
    with pytest.raises(ValueError, match=message):
        model_of(family).fit(**{name: "w"})


@pytest.mark.slow
@pytest.mark.parametrize(("options", "threads"), [({}, 1), ({"blas_cores": 2}, 2), ({"blas_cores": None}, 3)])
def test_nuts_on_the_graph_has_its_share_of_blas_threads(options, threads):
    seen = set()

    def look(**_):
        seen.update(each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas")

    with threadpool_limits(3):
        model_of("weibull").fit(sampler="nuts", callback=look, **SHORT, **options)
    assert seen == {threads}


def test_every_keyword_of_the_model_is_sent_there():
    assert set(signature(aft.Model).parameters) <= MODEL_KEYWORDS


@pytest.mark.parametrize("options", [{"target_accept": 0.9}, {"nuts": {}}, {"nuts_sampler": "nutpie"}])
def test_options_of_nuts_are_refused_under_gibbs(options):
    with pytest.raises(ValueError, match=rf"^{next(iter(options))}= is an option of NUTS.*sampler='nuts'"):
        model_of("lognormal").fit(**options)


def test_a_misspelt_option_of_nuts_is_refused():
    with pytest.raises(ValueError, match=r"'max_tree_depth'\. Did you mean 'max_treedepth'"):
        model_of("weibull").fit(nuts={"max_tree_depth": 3})


@pytest.mark.parametrize("arguments", [("weibull",), ("mixture", "female", "start")])
@pytest.mark.parametrize(
    "theirs",
    [{}, pytest.param({"early_max_treedepth": 1}, marks=pytest.mark.slow)],
    ids=["compiled", "PyMC's"],
)
def test_options_of_nuts_reach_it_alone_or_beside_the_jumps(arguments, theirs):
    idata = model_of(*arguments).fit(**SHORT, max_treedepth=1, nuts=theirs)
    assert ("sweeps" in idata.sample_stats) == (not theirs)
    assert (idata.sample_stats["tree_depth"] == 1).all()


def test_pymcs_way_to_ask_for_the_likelihood_works_or_says_why_not():
    model, asked = model_of("lognormal", "(1 | id)"), {"idata_kwargs": {"log_likelihood": True}}
    idata = model.fit(**SHORT, **asked, store_effects=2)
    assert idata.log_likelihood["draw"].values.tolist() == [0, 2, 4]
    with pytest.raises(ValueError, match=r"store_effects=True.*aft\.loo"):
        model.fit(**SHORT, **asked, store_effects=False)


OVERFLOWING = """
import sys, numpy as np, pymc_aft as aft
model = aft.Model("Surv(time, event) ~ female", aft.datasets.load("kidney"), "weibull")
wild = {"step_scale": 1.0, "adapt_step_size": False, "initvals": {"sigma": 0.01}, "random_seed": 1}
before = np.geterr()
idata = model.fit(20, 0, 2, int(sys.argv[1]), mp_ctx="spawn", progressbar=False, **wild)
assert idata.sample_stats["diverging"].any() and np.geterr() == before
"""


@pytest.mark.slow
@pytest.mark.parametrize("cores", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_refused_trajectories_overflow_in_silence(cores):
    child = subprocess.run([sys.executable, "-c", OVERFLOWING, str(cores)], capture_output=True, text=True)
    assert child.returncode == 0, child.stderr
    assert "encountered in" not in child.stderr


def test_pymcs_errors_about_other_models_do_not_mention_our_step():
    with pm.Model(), pytest.raises(ValueError, match="step_kwargs") as error:
        pm.sample(step=pm.Slice([pm.Normal("x")], compile_kwargs={"mode": "FAST_COMPILE"}), unknown=1)
    assert "reversible_jump" not in str(error.value)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
def test_nutpie_fits_and_says_what_it_cannot_do():
    pytest.importorskip("nutpie")
    model, options = model_of("weibull", "(1 | id)"), SHORT | {"nuts_sampler": "nutpie", "tune": 50}
    idata = model.fit(**options, initvals={"Intercept": 4.0} if PYMC_6 else None)
    assert np.isfinite(groups_of(idata)["log_likelihood"]["event_time"]).all()
    with pytest.raises(ValueError, match="different model"):
        model_of("lognormal", "(1 | id)").predict(idata)
    for name, value in (("initvals", [{"sigma": 1.0}]), ("store_effects", 2), ("max_treedepth", 3)):
        with pytest.raises(ValueError, match=name):
            model.fit(**options, **{name: value})
