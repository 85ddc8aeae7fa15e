"""The manual's code runs as written."""

import re
from pathlib import Path

import matplotlib
import matplotlib.pyplot as plt
import pytest

import pymc_aft as aft

matplotlib.use("Agg")
TOP = Path(__file__).parents[1]
PAGES = {
    path.name: re.findall(r"^```python\n(.*?)^```", path.read_text(encoding="utf-8"), re.M | re.S)
    for path in [TOP / "README.md", *sorted(TOP.glob("docs/*.md"))]
}


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("page", [name for name, blocks in PAGES.items() if blocks])
def test_a_pages_code_runs_in_order(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": __name__}
    for block in PAGES[page]:
        exec(compile(block, page, "exec"), namespace)
    plt.close("all")
    assert namespace["aft"] is aft


def test_the_api_page_lists_every_public_name():
    listed = set(
        re.findall(r"^::: pymc_aft\.(\w+)", (TOP / "docs" / "api.md").read_text(encoding="utf-8"), re.M)
    )
    assert listed == set(aft.__all__) - {"distributions"}
