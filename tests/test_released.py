"""What release 0.1.0 offered still works. The two files that record it are never regenerated."""

import json
import re
from importlib import import_module
from inspect import signature
from pkgutil import resolve_name

import matplotlib
import matplotlib.pyplot as plt
import pytest

import pymc_aft as aft
from pymc_aft.support.moved import MOVED
from tests.cases import HERE

matplotlib.use("Agg")
MANUAL = (HERE / "data" / "released_manual.md").read_text(encoding="utf-8")
PAGES = dict(re.findall(r"^## (\w+)\n\n```python\n(.*?)^```", MANUAL, re.M | re.S))
# Everything in an `__all__`, and those classes' methods, each with its arguments.
NAMES = json.loads((HERE / "data" / "released_names.json").read_text())
QUICK = ("extending", "formulas", "saving")


def test_every_released_name_imports_and_takes_its_arguments_in_their_order():
    broken = {}
    for name, arguments in NAMES.items():
        found = resolve_name(name)
        if arguments is not None:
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
    exec(compile(PAGES[page], page, "exec"), namespace)
    plt.close("all")
    assert namespace["aft"] is aft
