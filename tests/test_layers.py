"""Each layer imports only from those above it."""

import ast
import re
from collections import Counter
from pathlib import Path

import pytest

import pymc_aft

PACKAGE = Path(pymc_aft.__file__).parent
LAYERS = [
    "support", "kernels", "observations", "formula", "priors", "distributions", "samplers", "steps",
    "families", "effects", "terms", "structures", "specification", "posterior", "diagnostics", "fitting",
    "model", "datasets", "plots", "storage", "studies", "__init__",
]  # fmt: skip
UNKNOWN = {
    "kernels": {"pytensor", "pymc", "pandas", "xarray"},
    "observations": {"pytensor", "pymc"},
    "formula": {"pytensor", "pymc", "pymc_aft.kernels"},
}
UNKNOWN |= {layer: {"pymc_aft.formula"} for layer in ("distributions", "samplers", "steps")}


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize(
    "layer",
    sorted(
        {path.stem for path in PACKAGE.iterdir() if path.suffix == ".py" or (path / "__init__.py").exists()}
    ),
)
def test_a_layer_imports_only_from_those_above_it(layer):
    paths = [*PACKAGE.glob(f"{layer}.py"), *PACKAGE.glob(f"{layer}/**/*.py")]
    names = {name for path in paths for name in imports(path)}
    inner = {name.split(".")[1] for name in names if name.startswith("pymc_aft.")}
    assert inner <= set(LAYERS[: LAYERS.index(layer) + 1])
    assert not [
        name for name in names for unknown in UNKNOWN.get(layer, ()) if f"{name}.".startswith(f"{unknown}.")
    ]


def test_the_top_of_the_package_holds_only_the_model_the_priors_and_folders():
    assert {path.name for path in PACKAGE.glob("*.py")} == {"__init__.py", "model.py", "priors.py"}


def test_no_folder_has_more_than_twenty_loose_files():
    folders = Counter(path.parent for path in PACKAGE.rglob("*.py"))
    assert not {folder.name: count for folder, count in folders.items() if count > 20}


def test_no_two_classes_share_a_name():
    trees = (ast.parse(path.read_text(encoding="utf-8")) for path in PACKAGE.rglob("*.py"))
    names = Counter(node.name for tree in trees for node in ast.walk(tree) if isinstance(node, ast.ClassDef))
    assert not [name for name, count in names.items() if count > 1]


def test_only_a_structure_counts_parts_or_picks_one_by_its_position():
    asking = re.compile(r"\.parts\[-?\d|len\((\w+\.)+parts\)|\.onset_(response|predictors)")
    assert asking.search("len(specification.parts) > 1") and asking.search("specification.parts[-1]")
    assert not [
        path.name for path in PACKAGE.rglob("*.py") if asking.search(path.read_text(encoding="utf-8"))
    ]
