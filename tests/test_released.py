"""What each release offered still works. The files that record it are never regenerated."""

import json
import re
from importlib import import_module
from inspect import signature
from pkgutil import resolve_name
from types import GenericAlias

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pytest

import pymc_aft as aft
from pymc_aft.support.moved import MOVED
from tests.cases import HERE
from tests.pages import SHORT, fitting_with

matplotlib.use("Agg")
DATA = HERE / "data"
MANUALS = {1: DATA / "released_manual.md", 2: DATA / "version_2" / "manual.md"}
PAGE = re.compile(r"^## (\w+)\n\n```python\n(.*?)^```", re.M | re.S)
PAGES = {
    f"{version}-{name}": code
    for version, path in MANUALS.items()
    for name, code in PAGE.findall(path.read_text(encoding="utf-8"))
}
# Everything in an `__all__`, and those classes' methods, each with its arguments.
NAMES = {1: DATA / "released_names.json", 2: DATA / "version_2" / "names.json"}
QUICK = ("1-extending", "1-formulas", "1-saving", "2-extending", "2-formulas", "2-saving")
PREDICTIONS = json.loads((DATA / "version_2" / "predictions.json").read_text())


@pytest.mark.parametrize("version", NAMES)
def test_every_released_name_imports_and_takes_its_arguments_in_their_order(version):
    broken = {}
    for name, arguments in json.loads(NAMES[version].read_text()).items():
        found = resolve_name(name)
        if arguments is not None and not isinstance(found, GenericAlias):
            now = signature(found).parameters
            added = [each for key, each in now.items() if key not in arguments]
            if [key for key in now if key in arguments] != arguments or any(
                each.default is each.empty and "*" not in str(each) for each in added
            ):
                broken[name] = list(now)
    assert not broken


def test_a_moved_module_is_the_same_under_its_released_path():
    for old, new in MOVED.items():
        assert import_module(f"pymc_aft.{old}") is import_module(f"pymc_aft.{new}")


def test_centred_is_another_name_for_at_means():
    old, new = (aft.Prior("Normal", **{name: True}) for name in ("centred", "at_means"))
    assert old == new != aft.Prior("Normal")
    assert new.centred and old.at_means


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "page", [pytest.param(name, marks=() if name in QUICK else pytest.mark.slow) for name in PAGES]
)
def test_the_released_manuals_code_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": __name__}
    # A page that sets no length would fit at full length.
    is_worked = page.startswith("2") and not re.search('draws=|"draws":', PAGES[page])
    with fitting_with(**SHORT if is_worked else {}):
        exec(compile(PAGES[page], page, "exec"), namespace)
    plt.close("all")
    assert namespace["aft"] is aft


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", PREDICTIONS)
def test_a_version_2_file_keeps_its_predictions_also_when_saved_again(name, tmp_path):
    first = aft.load(DATA / "version_2" / f"{name}.nc")
    aft.save(tmp_path / "again.nc", *first)
    for model, idata in (first, aft.load(tmp_path / "again.nc")):
        for case in PREDICTIONS[name]:
            values = model.predict(idata, **case["arguments"]).isel(row=slice(3)).mean(["chain", "draw"])
            np.testing.assert_allclose(values, case["mean_of_first_rows"], rtol=1e-7)
