"""The manual's code runs as written."""

import re

import matplotlib
import matplotlib.pyplot as plt
import pytest

import pymc_aft as aft
from pymc_aft import structures, terms
from pymc_aft.formula import term_calls
from pymc_aft.formula.text import terms as formula_terms
from tests.pages import IMAGE, SHORT, STEP, TOP, WORKED, execute, fitting_with, regenerate

matplotlib.use("Agg")
PAGES = {
    path.name: re.findall(r"^```python\n(.*?)^```", path.read_text(encoding="utf-8"), re.M | re.S)
    for path in sorted(TOP.glob("docs/*.md"))
    if path not in WORKED
}


@pytest.mark.slow
@pytest.mark.ci
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("page", [name for name, blocks in PAGES.items() if blocks])
def test_a_pages_code_runs_in_order(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    # The guide's examples have the names of those in `tests/extensions/`.
    for module, registry in ((terms.base, "_CLAIMED"), (structures.base, "_CLASSES")):
        monkeypatch.setattr(module, registry, dict(getattr(module, registry)))
    monkeypatch.setattr(formula_terms, "CLAIMED", dict(formula_terms.CLAIMED))
    monkeypatch.setattr(term_calls, "CLAIMED", formula_terms.CLAIMED)
    namespace = {"__name__": __name__}
    with fitting_with(**SHORT if page == "index.md" else {}):  # The others set their own lengths.
        for block in PAGES[page]:
            exec(compile(block, page, "exec"), namespace)
    plt.close("all")
    assert namespace["aft"] is aft


@pytest.mark.parametrize("path", WORKED, ids=lambda path: path.name)
def test_a_worked_page_runs_and_shows_what_it_prints_and_draws(path, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plt.close("all")
    steps = list(STEP.finditer(path.read_text(encoding="utf-8")))
    assert steps
    namespace = {"__name__": __name__}
    with fitting_with(**SHORT):
        for step in steps:
            _, printed, figures = execute(step["code"], namespace)
            images = IMAGE.findall(step["prose"])
            assert step["output"] or not printed
            assert len(figures) == len(images)
            assert all((path.parent / image).exists() for image in images)


def test_regenerating_replaces_outputs_and_pictures_and_keeps_the_prose(tmp_path):
    page = tmp_path / "page.md"
    silent = "# Title\n\n```python\nimport matplotlib.pyplot as plt\nx = 2\n```\n"
    printing = "\nSome prose.\n\n```python\nprint(x + 1)\nplt.plot([x])\n```\n"
    stale, ending = "\n```text\nstale\n```\n", "\n![A point](point.png)\n"
    page.write_text(silent + stale + printing + stale + ending)
    plt.close("all")
    regenerate(page)
    assert page.read_text() == silent + printing + "\n```text\n3\n```\n" + ending
    assert plt.imread(tmp_path / "point.png").std() > 0


def test_the_api_page_lists_every_public_name():
    listed = set(
        re.findall(r"^::: pymc_aft\.(\w+)", (TOP / "docs" / "api.md").read_text(encoding="utf-8"), re.M)
    )
    assert listed == set(aft.__all__) - {"distributions"}
