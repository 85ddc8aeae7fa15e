import json
import pickle
import subprocess
import sys
from pathlib import Path

import arviz as az
import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pymc_aft as aft
from pymc_aft.posterior.simulation.simulate import prior_draw
from pymc_aft.storage import load, save
from pymc_aft.support.compat import from_groups, groups_of
from tests.cases import HERE, QUIET

SHORT = {"draws": 10, "tune": 10, "chains": 1, "random_seed": 1, "compute_convergence_checks": False, **QUIET}
FORMULA = "Surv(lower, upper) ~ scale(größe) + arm + (1 | `centre`)"


def trial():
    rng = np.random.default_rng(0)
    lower = rng.lognormal(size=24)
    arm = pd.Categorical(np.tile(["低", "high", "mid"], 8), ["mid", "低", "high"], ordered=True)
    columns = {"größe": rng.normal(size=24), "arm": arm, "centre": np.repeat(list("äbcd"), 6)}
    return pd.DataFrame({"lower": lower, "upper": np.where(lower > 2, np.inf, lower + 0.5), **columns})


def from_prior(model):
    """A stand-in for a fit, where only its shape matters."""
    draw = prior_draw(model.pymc_model, np.random.default_rng(0))
    return from_groups({"posterior": draw.expand_dims(chain=[0], draw=[0])})


def round_trip(folder, model, idata=None, **options):
    save(folder / "fit.nc", model, from_prior(model) if idata is None else idata)
    return load(folder / "fit.nc", **options)


def assert_same_groups(first, second):
    first, second = groups_of(first), groups_of(second)
    assert list(first) == list(second)
    for name, dataset in first.items():
        xr.testing.assert_identical(dataset, second[name])
        assert dict(dataset.dtypes) == dict(second[name].dtypes)


def rewrite(path, change):
    with h5py.File(path, "r+") as file:
        content = json.loads(file["pymc_aft/description"][()])
        change(content["model"])
        file["pymc_aft/description"][()] = json.dumps(content)


@pytest.fixture(scope="module")
def fitted():
    model = aft.Model(FORMULA, trial())
    return model, model.fit(sweeps=1, store_effects=2, log_likelihood=2, discard_tuned_samples=False, **SHORT)


@pytest.fixture
def saved(fitted, tmp_path):
    save(tmp_path / "fit.nc", *fitted)
    return tmp_path / "fit.nc"


def test_every_group_and_prediction_comes_back(fitted, saved):
    model, idata = load(saved)
    assert {"effects", "log_likelihood", "warmup_posterior"} <= set(groups_of(idata))
    assert_same_groups(fitted[1], idata)
    assert model.arguments == fitted[0].arguments
    expected = fitted[0].predict(fitted[1], times=[1, 2], effects="fitted")
    xr.testing.assert_identical(model.predict(idata, times=[1, 2], effects="fitted"), expected)


def test_arviz_opens_the_file_and_it_can_be_saved_over(fitted, saved):
    opened = az.from_netcdf(saved)
    np.testing.assert_array_equal(opened["posterior"]["beta"], fitted[1]["posterior"]["beta"])
    save(saved, fitted[0], opened)
    xr.testing.assert_equal(groups_of(load(saved)[1])["posterior"], groups_of(fitted[1])["posterior"])


def test_a_loaded_fit_resumes_as_the_original_does(fitted, saved):
    first, second = (model.fit(resume=idata, sweeps=1, **SHORT) for model, idata in (fitted, load(saved)))
    assert second["posterior"].sizes["draw"] == 20
    xr.testing.assert_equal(groups_of(first)["posterior"], groups_of(second)["posterior"])


@pytest.mark.slow
def test_predictions_are_identical_in_a_new_process(fitted, saved):
    code = (
        "import sys; from pymc_aft.storage import load; model, idata = load(sys.argv[1]);"
        "print(model.predict(idata, times=[1, 2]).values.tolist())"
    )
    output = subprocess.check_output([sys.executable, "-c", code, saved], cwd=HERE.parent, text=True)
    assert json.loads(output) == fitted[0].predict(fitted[1], times=[1, 2]).values.tolist()


@pytest.mark.slow
def test_the_statistics_of_nuts_come_back(tmp_path):
    model = aft.Model("Surv(lower, upper) ~ arm", trial(), "weibull")
    idata = model.fit(**SHORT)
    assert "diverging" in idata["sample_stats"]
    assert_same_groups(idata, round_trip(tmp_path, model, idata)[1])


def test_a_version_1_file_still_predicts_the_same():
    model, idata = load(HERE / "data" / "version_1.nc")
    for case in json.loads((HERE / "data" / "version_1.json").read_text()):
        values = model.predict(idata, **case["arguments"]).isel(row=slice(3)).mean(["chain", "draw"])
        np.testing.assert_allclose(values, case["mean_of_first_rows"], rtol=1e-9)


@pytest.mark.parametrize(
    "options",
    [
        {"family": aft.PenalizedMixture(knots=11), "effects": aft.PenalizedMixture(knots=9, order=2)},
        {"family": aft.PiecewiseExponential(3, "gamma"), "effects": "gamma", "entry": "early", "origin": -1},
        {
            "family": aft.Convolution("weibull", 3),
            "priors": {"sigma": aft.Prior("TruncatedNormal", lower=0, upper=np.inf)},
        },
        {
            "family": aft.NormalMixture(k=2),
            "onset": "Surv(early) ~ 1 + (1 | centre)",
            "onset_family": "lognormal",
            "effects": "correlated",
        },
    ],
)
def test_every_kind_of_model_comes_back(tmp_path, options):
    model = aft.Model(FORMULA, trial().assign(early=0.01), **options)
    loaded = round_trip(tmp_path, model)[0]
    assert loaded.arguments == model.arguments
    assert repr(loaded) == repr(model)


@pytest.mark.parametrize(
    "index",
    [
        pd.Index([f"é{i}" for i in range(24)], name="who"),
        pd.Index([7, 8] * 12),
        pd.MultiIndex.from_product([["a", "b"], range(12)], names=["ward", None]),
        pd.date_range("2020-03-20", periods=24, tz="Europe/Brussels"),
    ],
)
def test_the_table_comes_back_with_its_types_and_row_labels(tmp_path, index):
    data = trial().assign(
        lower=lambda d: pd.to_timedelta(d["lower"], "D"),
        upper=lambda d: pd.to_timedelta(d["upper"].replace(np.inf, np.nan), "D"),
        note=["", None, "a\0b", "1"] * 6,
        mixed=[1, "1", True, 2.5] * 6,
        day=pd.to_datetime(["2020-01-01", None] * 12),
        flag=[True, False] * 12,
    )
    data[5], data.loc[3, "größe"] = 2**60 + np.arange(24), np.nan
    with pytest.warns(UserWarning, match="Dropped 1"):
        model = aft.Model(FORMULA, data.set_axis(index), "lognormal", dropna=True)
    idata = from_prior(model)
    loaded, again = round_trip(tmp_path, model, idata)
    pd.testing.assert_frame_equal(loaded.data, model.data, check_exact=True, check_freq=False)
    xr.testing.assert_identical(loaded.predict(again, times=1), model.predict(idata, times=1))
    assert loaded.pymc_model.coords["row"] == model.pymc_model.coords["row"]


def test_what_cannot_be_stored_is_named(tmp_path):
    data = trial().assign(lists=[[1]] * 24).set_axis(pd.period_range("2020", periods=24, freq="M"))
    with pytest.warns(UserWarning, match="Not saved: the column 'lists', the index"):
        loaded, _ = round_trip(tmp_path, aft.Model(FORMULA, data, "lognormal"))
    assert list(loaded.data) == list(trial())


def test_own_functions_must_be_passed_again_even_if_they_shadow_built_in_ones(tmp_path):
    own = {"exp": np.tanh, "unused": 1}
    model = aft.Model("Surv(lower, upper) ~ exp(größe)", trial(), "lognormal", extra_namespace=own)
    with pytest.raises(ValueError, match=r"extra_namespace=\{'exp': \.\.\.\}"):
        round_trip(tmp_path, model)
    with pytest.raises(ValueError, match="other values than when it was saved"):
        load(tmp_path / "fit.nc", {"exp": np.sin})
    assert load(tmp_path / "fit.nc", {"exp": np.tanh})[0].formula == model.formula


@pytest.mark.parametrize("call", ["open('{}', 'w')", "np.save('{}', lower)", 'eval(\'open("{}", "w")\')'])
def test_a_formula_in_a_file_cannot_run_code(saved, call):
    formula = f"Surv(lower, upper) ~ {call.format(saved.with_name('made.npy'))}"
    rewrite(saved, lambda model: model.update(formula=formula))
    with pytest.raises(ValueError, match="cannot call"):
        load(saved)
    assert list(saved.parent.iterdir()) == [saved]


@pytest.mark.parametrize("share", [0, 0.01, 0.5, 0.999])
def test_a_truncated_file_is_refused(saved, share):
    saved.write_bytes(saved.read_bytes()[: int(share * saved.stat().st_size)])
    with pytest.raises(ValueError, match="truncated"):
        load(saved)


def test_newer_damaged_and_foreign_files_are_refused(fitted, saved):
    rewrite(saved, lambda model: model.pop("data"))
    with pytest.raises(ValueError, match="is damaged"):
        load(saved)
    with h5py.File(saved, "r+") as file:
        assert file.attrs["pymc_aft_format_version"] == 3
        file.attrs["pymc_aft_format_version"] = 4
    with pytest.raises(ValueError, match=r"format version 4.*Upgrade"):
        load(saved)
    groups_of(fitted[1])["posterior"][["beta"]].drop_attrs().to_netcdf(saved, engine="h5netcdf")
    with pytest.raises(ValueError, match="not written by pymc_aft"):
        load(saved)
    saved.write_bytes(pickle.dumps({}))
    with pytest.raises(ValueError, match="not a NetCDF 4 file"):
        load(saved)


def test_a_failed_save_leaves_the_earlier_file(fitted, saved, monkeypatch):
    def fill_the_disk(tree, path, **options):
        Path(path).write_bytes(b"half")
        raise OSError("No space left")

    before = saved.read_bytes()
    monkeypatch.setattr(xr.DataTree, "to_netcdf", fill_the_disk)
    with pytest.raises(OSError, match="No space"):
        save(saved, *fitted)
    assert saved.read_bytes() == before
    assert list(saved.parent.iterdir()) == [saved]


def test_another_models_fit_is_not_saved(fitted, tmp_path):
    with pytest.raises(ValueError, match="not this model's"):
        save(tmp_path / "fit.nc", aft.Model("Surv(lower, upper) ~ arm", trial()), fitted[1])
