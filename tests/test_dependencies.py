"""Whatever the package imports, its metadata declares."""

import re
import sys
import tomllib
from pathlib import Path

from tests.test_layers import PACKAGE, imports

PROJECT = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
REQUIRED = {re.match(r"[\w-]+", each)[0].replace("-", "_"): each for each in PROJECT["dependencies"]}
OPTIONAL = {"distributed", "nutpie", "polars", "pyarrow"}  # Each is imported only where it is in use.


def test_every_imported_package_is_declared():
    paths = list(PACKAGE.rglob("*.py"))
    names = {name.split(".")[0] for path in paths for name in imports(path)}
    names |= {
        name for path in paths for name in re.findall(r'import_module\("(\w+)', path.read_text("utf-8"))
    }
    assert {"llvmlite", "arviz_stats"} <= names
    assert not names - {*sys.stdlib_module_names, *REQUIRED, *OPTIONAL, "pymc_aft"}


def test_packages_whose_private_names_we_use_have_an_upper_bound():
    assert all("<" in REQUIRED[name] for name in ("numba", "llvmlite", "pymc"))
