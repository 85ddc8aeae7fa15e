import os
import sys
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial
from multiprocessing import get_context

import numpy as np
import pytest

import pymc_aft as aft
from pymc_aft import studies


def draw(index, rng, scale=1.0):
    return {"index": index, "values": scale * rng.normal(size=2)}


def expected(count, seed=1):
    streams = np.random.default_rng(seed).spawn(count)
    return {i: {"index": i, "values": rng.normal(size=2).tolist()} for i, rng in enumerate(streams)}


def dying(marker, always):
    """Replicate 1 takes its worker with it once, and replicate `always` every time."""

    def function(index, rng):
        if index == always or (index == 1 and not marker.exists()):
            marker.touch()
            os._exit(1)
        return {"index": index, "values": rng.normal(size=2)}

    return function


@pytest.fixture
def replicate():
    with ThreadPoolExecutor(2) as pool:
        yield partial(studies.replicate, executor=pool, random_seed=1)


def test_each_replicate_has_its_own_stream_whichever_others_run(replicate):
    assert replicate(draw, 5).results == expected(5)
    assert replicate(draw, [4, 2]).results == {index: expected(5)[index] for index in (2, 4)}


def test_failures_are_reported_and_the_rest_kept(replicate):
    with pytest.warns(UserWarning, match="1 of 4 replicates failed.*Replicate 2: ZeroDivisionError"):
        study = replicate(lambda index, rng: {"ratio": 1 / (index - 2)}, 4)
    assert study.table["ratio"].to_dict() == {0: -0.5, 1: -1.0, 3: 1.0}
    assert list(study.failures) == [2]


@pytest.mark.parametrize("result", [1.0, {"value": object()}])
def test_a_result_that_is_not_plain_data_is_a_failure(replicate, result):
    with pytest.warns(UserWarning, match="TypeError.*not a"):
        assert not replicate(lambda index, rng: result, 1).results


def test_a_stopped_study_runs_only_what_is_missing_or_failed(tmp_path):
    log, trouble, folder = tmp_path / "log", tmp_path / "trouble", tmp_path / "study"

    def function(index, rng):
        if trouble.exists() and index in (1, 3):
            raise {1: ValueError, 3: KeyboardInterrupt}[index]
        with log.open("a") as file:
            file.write(str(index))
        return draw(index, rng)

    trouble.touch()
    with ThreadPoolExecutor(1) as pool, pytest.raises(KeyboardInterrupt):
        studies.replicate(function, 4, executor=pool, folder=folder)
    stopped = studies.read(folder)
    assert list(stopped.results) == [0, 2]
    trouble.unlink()
    with ThreadPoolExecutor(1) as pool:
        study = studies.replicate(function, 5, executor=pool, folder=folder)
    assert study.results == expected(5, stopped.random_seed)
    assert log.read_text() == "02134"


def test_the_folder_of_another_study_is_refused(replicate, tmp_path):
    def of(model, index, rng):
        return {}

    def model(last, sigma):
        return aft.Model(
            "Surv(t) ~ 1",
            {"t": [1.0, 2.0, last]},
            "lognormal",
            priors={"sigma": aft.Prior("HalfNormal", sigma=sigma)},
        )

    for _ in range(2):
        replicate(partial(of, model(3, 1)), 1, folder=tmp_path / "study")
    for other in (draw, partial(of, model(4, 1)), partial(of, model(3, 1.00001))):
        with pytest.raises(ValueError, match="different study: the function"):
            replicate(other, 1, folder=tmp_path / "study")
    with pytest.raises(ValueError, match="different study: the random_seed"):
        replicate(partial(of, model(3, 1)), 1, folder=tmp_path / "study", random_seed=2)
    with pytest.raises(ValueError, match="holds files but no study"):
        replicate(draw, 1, folder=tmp_path)
    (tmp_path / "study" / "000000.json").write_text("{")
    with pytest.raises(ValueError, match=r"000000\.json is damaged"):
        studies.read(tmp_path / "study")


@pytest.mark.slow
def test_local_processes_survive_killed_workers(tmp_path):
    with pytest.warns(UserWarning, match="Replicate 2: Its worker died twice"):
        study = studies.replicate(dying(tmp_path / "died", always=2), 4, random_seed=1, workers=2)
    assert study.results == {index: expected(4)[index] for index in (0, 1, 3)}


@pytest.mark.slow
def test_what_the_callers_broken_executor_finished_is_kept(tmp_path):
    with (
        ProcessPoolExecutor(1, get_context("spawn")) as pool,
        pytest.warns(UserWarning, match="executor lost"),
    ):
        study = studies.replicate(dying(tmp_path / "died", always=1), 3, random_seed=1, executor=pool)
    assert study.results == expected(1)
    assert list(study.failures) == [1, 2]


@pytest.mark.slow
def test_a_dask_cluster_that_loses_a_worker_gives_the_same_results(tmp_path):
    distributed = pytest.importorskip("distributed")
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    options["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(**options) as cluster, studies.dask_executor(cluster) as executor:
        study = studies.replicate(dying(tmp_path / "died", always=None), 6, random_seed=1, executor=executor)
    assert (tmp_path / "died").exists()
    assert study.results == expected(6)


def test_without_dask_the_error_gives_the_install_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(ImportError, match=r'pip install "\.\[dask\]"'), studies.dask_executor(None):
        pass
