"""A saved file is altered in a temporary folder, as a stranger or a compressor might alter it."""

import json
import shutil

import h5py
import numpy as np
import pytest
import xarray as xr

import pymc_aft as aft
from pymc_aft.storage import inspection
from pymc_aft.support.compat import from_groups, groups_of
from tests.storage.test_storage import FORMULA, from_prior, rewrite, trial


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    path = tmp_path_factory.mktemp("original") / "fit.nc"
    model = aft.Model(FORMULA, trial(), "lognormal")
    aft.save(path, model, from_prior(model))
    return path


@pytest.fixture
def saved(original, tmp_path):
    return shutil.copy(original, tmp_path / "fit.nc")


def refused(path, message):
    with pytest.raises(ValueError, match=message):
        aft.load(path)


@pytest.mark.parametrize("group", ["/", "posterior", "pymc_aft"])
@pytest.mark.parametrize(
    "options",
    [
        {"shape": (700_000_000,), "dtype": "f8"},
        {"shape": (10**6, 10**6, 10**6), "dtype": "f8", "chunks": (1, 1, 100), "fillvalue": 1.0},
        {"shape": (0, 10**12), "dtype": "f8"},
        {"shape": (1,), "dtype": "f8", "maxshape": (None,), "chunks": (400_000_000,), "compression": "gzip"},
        {"shape": (1000,), "dtype": "S10000000"},
        {"shape": (10**9,), "dtype": h5py.string_dtype()},
        {"shape": (10**6,), "dtype": h5py.string_dtype(), "fillvalue": b"x" * 50_000},
    ],
)
def test_a_huge_declared_array_is_refused(saved, group, options):
    with h5py.File(saved, "r+") as file:
        file[group].create_dataset("huge", **options)
    refused(saved, "too large.*/huge")


def test_a_compressed_bomb_is_refused(saved):
    with h5py.File(saved, "r+") as file:
        bomb = file.create_dataset(
            "posterior/bomb", (500, 10**6), "f8", chunks=(1, 10**6), compression="gzip"
        )
        bomb[0] = 1.0
        _, chunk = bomb.id.read_direct_chunk((0, 0))
        for row in range(1, len(bomb)):
            bomb.id.write_direct_chunk((row, 0), chunk)
    refused(saved, "too large.*4.00 GB")


def test_many_medium_arrays_are_added_up(saved):
    with h5py.File(saved, "r+") as file:
        for number in range(200):
            file.create_dataset(f"posterior/medium_{number}", (3_000_000,), "f8")
    refused(saved, "too large.*medium_")


def test_one_long_text_among_many_is_counted_for_all(saved):
    with h5py.File(saved, "r+") as file:
        file.create_dataset("posterior/text", (10**5,), h5py.string_dtype())[-1] = "x" * 10**5
    refused(saved, "too large.*text")


def test_a_small_array_on_long_dimensions_is_counted_as_padded(saved):
    with h5py.File(saved, "r+") as file:
        small = file.create_dataset("posterior/small", (1, 1), "f8", maxshape=(None, None))
        for axis, name in enumerate(("across", "down")):
            scale = file.create_dataset(f"posterior/{name}", (10**5,), "f4", maxshape=(None,))
            scale.make_scale(name)
            small.dims[axis].attach_scale(scale)
    refused(saved, "too large.*small")


def test_external_storage_is_refused(saved, tmp_path):
    np.arange(4.0).tofile(tmp_path / "other")
    with h5py.File(saved, "r+") as file:
        file.create_dataset("posterior/taken", (4,), "f8", external=[(tmp_path / "other", 0, 32)])
    refused(saved, "taken' has external storage")


def test_a_virtual_dataset_is_refused(saved, original):
    layout = h5py.VirtualLayout((24,), "i8")
    layout[:] = h5py.VirtualSource(original, "pymc_aft/rows", (24,))
    with h5py.File(saved, "r+") as file:
        file.create_virtual_dataset("posterior/taken", layout)
    refused(saved, "taken' is a virtual dataset")


@pytest.mark.parametrize("name", ["linked", "posterior/linked"])
@pytest.mark.parametrize(
    ("link", "message"),
    [
        (lambda file, other: h5py.ExternalLink(other, "/posterior"), "an external link"),
        (lambda file, other: h5py.ExternalLink(other.with_name("absent.nc"), "/"), "an external link"),
        (lambda file, other: h5py.SoftLink("/linked"), "a soft link"),
        (lambda file, other: file["/"], "link cycle"),
        (lambda file, other: file["pymc_aft/rows"], "second link"),
    ],
)
def test_a_link_is_refused(saved, original, name, link, message):
    with h5py.File(saved, "r+") as file:
        file[name] = link(file, original)
    refused(saved, message)


def test_endless_groups_and_ragged_arrays_are_refused(saved):
    with h5py.File(saved, "r+") as file:
        file.create_group("/".join(["deep"] * 2000))
    refused(saved, "limit of 100 groups")
    with h5py.File(saved, "r+") as file:
        file.create_dataset("ragged", (3,), h5py.vlen_dtype("f8"))
    refused(saved, "not an array of numbers or text")


def nested_prior(depth):
    return {"Prior": "Normal", "mu": nested_prior(depth - 1) if depth else 0}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"formula": "Surv(lower) ~ bs(größe, df=100000)"}, "limit is 1,000"),
        ({"formula": "Surv(lower) ~ " + "*".join(f"I(größe ** {n})" for n in range(20))}, "5,000 terms"),
        ({"onset": "Surv(lower) ~ " + "(" * 5000 + "arm" + ")" * 5000}, "150 deep"),
        ({"family": {"Family": "NormalMixture", "k_max": 10**9}}, "k_max"),
        ({"family": {"Family": "PiecewiseExponential", "cuts": 10**10}}, "cuts"),
        ({"family": {"Family": "PiecewiseExponential", "cuts": list(range(1, 10**5))}}, "cuts"),
        ({"family": {"Family": "Convolution", "components": 10**9}}, "components"),
        ({"effects": {"Family": "PenalizedMixture", "knots": 10**9}}, "knots"),
        ({"priors": {"Intercept": nested_prior(100)}}, "hyperpriors"),
        ({"origin": 10**400}, "damaged"),
    ],
)
def test_a_description_past_the_limits_is_refused(saved, changes, message):
    rewrite(saved, lambda model: model.update(changes))
    refused(saved, message)


@pytest.mark.parametrize(
    "change",
    [
        lambda columns: columns.extend([columns[0]] * 1000),
        lambda columns: columns[0].update(dtype="U100000000"),
        lambda columns: columns[-1].update(cells=[[1, 2]] * 4),
        lambda columns: columns.append(columns.pop(3)["levels"] | {"name": "short"}),
    ],
)
def test_a_forged_table_is_refused(saved, change):
    rewrite(saved, lambda model: change(model["data"]["columns"]))
    refused(saved, "is damaged")


def test_long_text_repeated_in_every_row_is_refused(saved):
    with h5py.File(saved, "r+") as file:
        file["pymc_aft/codes"] = np.zeros(10**5, np.int8)
    column = {"name": "note", "kind": "cells", "cells": ["x" * 10**5], "array": "codes"}
    rewrite(saved, lambda model: model["data"]["columns"].append(column))
    refused(saved, "repeat long text")


def test_endlessly_nested_json_is_refused(saved):
    with h5py.File(saved, "r+") as file:
        file["pymc_aft/description"][()] = "[" * 10**5 + json.dumps({}) + "]" * 10**5
    refused(saved, "is damaged")


@pytest.mark.parametrize("compression", [{}, {"zlib": True, "complevel": 9}])
def test_a_large_fit_opens_however_it_is_compressed(original, tmp_path, monkeypatch, compression):
    model, idata = aft.load(original)
    draws = np.random.default_rng(0).normal(size=(1, 1, 200_000))
    wide = xr.Dataset({"wide": (("chain", "draw", "place"), draws)}, {"place": np.arange(200_000)})
    idata = from_groups({**groups_of(idata), "predictions": wide})
    monkeypatch.setattr(inspection, "MAX_EXCESS", 1_000_000)  # half the draws, so they count as large
    aft.save(tmp_path / "fit.nc", model, idata)
    with xr.open_datatree(tmp_path / "fit.nc", engine="h5netcdf") as tree:
        encoding = {
            node.path: {name: compression for name, each in node.data_vars.items() if each.ndim}
            for node in tree.children.values()
        }
        tree.to_netcdf(tmp_path / "again.nc", engine="h5netcdf", encoding=encoding)
    np.testing.assert_array_equal(groups_of(aft.load(tmp_path / "again.nc")[1])["predictions"]["wide"], draws)
