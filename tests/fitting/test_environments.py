"""Fits where processes are spawned, packages are old, or PyTensor is set up otherwise."""

import logging
import multiprocessing
import os
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pymc as pm
import pytensor
import pytest
from pytensor.graph.traversal import ancestors
from pytensor.tensor.random.op import RandomVariable

import pymc_aft as aft
from pymc_aft.distributions.random_variable import runs_in_python
from pymc_aft.fitting import choice
from pymc_aft.fitting.request import Request
from pymc_aft.studies.refit import lean_fit
from pymc_aft.support.compat import groups_of, has_usable_nutpie
from tests.cases import QUIET
from tests.fitting.test_compiled import SHORT, OwnFamily
from tests.samplers.hamiltonian.models import SIMPLE, WINDOWS, rows

# It has no guard.
SCRIPT = """
import sys
import pymc_aft as aft

print("THE SCRIPT RUNS", flush=True)
options = dict(draws=20, tune=20, chains=2, random_seed=1, quiet=True, compute_convergence_checks=False)
for family in sys.argv[2:]:
    model = aft.Model("Surv(time, event) ~ trtmt + (1 | id)", aft.datasets.load("cgd"), family)
    alone = model.fit(cores=1, **options)
    print("WORKERS START", flush=True)
    together = model.fit(cores=2, mp_ctx=sys.argv[1], **options)
    print("WORKERS END", (alone.posterior["beta"] == together.posterior["beta"]).all().item(), flush=True)
"""
# Every process that imports Numba reports whatever it compiles.
REPORTER = """
from numba.core import event

class Reporter(event.Listener):
    def on_start(self, seen):
        print("COMPILES", seen.data["dispatcher"], flush=True)

    def on_end(self, seen):
        pass

event.register("numba:compile", Reporter())
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "families"),
    [
        pytest.param("spawn", ["weibull"], marks=pytest.mark.ci),
        ("spawn", ["mixture"]),
        ("forkserver", ["spline", "lognormal"]),
    ],
)
def test_a_script_without_a_guard_runs_once_and_its_workers_compile_nothing(method, families, tmp_path):
    if method not in multiprocessing.get_all_start_methods():
        pytest.skip(f"there is no {method} here")
    (tmp_path / "script.py").write_text(SCRIPT)
    (tmp_path / "sitecustomize.py").write_text(REPORTER)
    paths = os.pathsep.join([str(tmp_path), str(Path(aft.__file__).parents[1])])
    command = [sys.executable, tmp_path / "script.py", method, *families]
    done = subprocess.run(command, env=os.environ | {"PYTHONPATH": paths}, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("THE SCRIPT RUNS") == 1
    during = [each.splitlines()[0] for each in done.stdout.split("WORKERS START\n")[1:]]
    assert during == ["WORKERS END True"] * len(families), done.stdout


def test_a_pools_worker_runs_the_chains_itself(monkeypatch):
    monkeypatch.setattr(multiprocessing.current_process(), "daemon", True)
    idata = aft.Model(SIMPLE, rows(), "weibull").fit(**SHORT | {"cores": 2})
    assert idata.posterior.sizes["chain"] == 2


def test_an_unusable_nutpie_gives_way_to_pymcs_nuts(monkeypatch):
    monkeypatch.setattr(choice, "has_usable_nutpie", lambda: False)
    monkeypatch.setattr(choice, "find_spec", lambda name: object())
    model = aft.Model(WINDOWS, rows(), OwnFamily())
    request = Request(10, 10, 1, 1, 1, "auto", None, "independent", "auto", "auto", None)
    with pytest.warns(UserWarning, match="older than PyMC accepts.*pip install -U nutpie"):
        engine, options = choice.choose_engine(model.specification, model.pymc_model, request, {})
    assert (type(engine).__name__, options) == ("GraphNuts", {})


def test_nutpie_is_judged_as_pymc_judges_it(monkeypatch):
    nutpie = pytest.importorskip("nutpie")
    assert has_usable_nutpie()
    monkeypatch.setattr(nutpie, "__version__", "0.13.2")
    assert has_usable_nutpie() == pm.__version__.startswith("5.")


def test_single_precision_is_refused_with_its_remedy():
    with (
        pytensor.config.change_flags(floatX="float32"),
        pytest.raises(ValueError, match="floatX = 'float64'"),
    ):
        aft.Model(SIMPLE, rows(), "weibull")


@pytest.mark.parametrize("name", ["numpyro", "blackjax"])
def test_a_jax_sampler_is_refused_where_the_likelihood_is_numbas(name):
    with pytest.raises(ValueError, match=r"JAX cannot run this model.*Leave that option out"):
        aft.Model(SIMPLE, rows(), "weibull").fit(nuts_sampler=name, **QUIET)


@pytest.mark.parametrize(("keep", "is_said"), [(True, False), (False, True), (5, True)])
def test_a_fit_says_when_pymc_would_redraw_the_effects(keep, is_said, caplog):
    with caplog.at_level(logging.WARNING, "pymc"):
        aft.Model(f"{SIMPLE} + (1 | id)", rows(), "weibull").fit(**SHORT, store_effects=keep)
    assert ("pm.sample_posterior_predictive would draw new ones" in caplog.text) == is_said


def test_the_fits_of_a_study_do_not_say_so(caplog):
    with caplog.at_level(logging.WARNING, "pymc"):
        model = aft.Model(f"{SIMPLE} + (1 | id)", rows(), "weibull")
        lean_fit(model, np.random.default_rng(0), {"draws": 30, "tune": 40, "quiet": False})
    assert "sample_posterior_predictive" not in caplog.text


def test_pytensors_warning_of_object_mode_is_silenced_for_our_variables_alone():
    from pytensor.link.numba.dispatch.basic import generate_fallback_impl

    graph = aft.Model(f"{SIMPLE} + (1 + z | id)", rows(), "weibull").pymc_model
    nodes = [each.owner for each in ancestors(graph.basic_RVs) if each.owner]
    nodes = [node for node in nodes if isinstance(node.op, RandomVariable)]
    ours = [node for node in nodes if type(node.op).__module__.startswith("pymc_aft")]
    assert 1 < len(ours) < len(nodes)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for node in ours:
            runs_in_python(type(node.op))  # pytest has put back the filters that importing set.
        for node in nodes:
            caught.clear()
            generate_fallback_impl(node.op, node)
            assert bool(caught) == (node not in ours), node.op


@pytest.mark.slow
@pytest.mark.ci
def test_quantities_worked_out_after_sampling_are_those_of_pymcs_own_trace():
    model = aft.Model([f"{WINDOWS} + (1 + z | id)", "sigma ~ z"], rows(), "weibull")
    ours, theirs = (groups_of(model.fit(**SHORT, **own))["posterior"] for own in ({}, {"trace": None}))
    assert list(ours) == list(theirs)
    for name, values in theirs.items():
        assert (ours[name].dims, ours[name].dtype) == (values.dims, values.dtype)
        np.testing.assert_allclose(ours[name], values, rtol=1e-12)
