"""Run the manual's worked pages, and write their outputs and pictures into them.

    python -m tests.pages                        # every worked page
    python -m tests.pages docs/gallery/cure.md   # one

What a block of Python prints, with the warnings that it raises, goes into a `text` block directly after it.
Its figures go to the images that the page links before the next block of Python, in order.
"""

import argparse
import contextlib
import inspect
import io
import re
import textwrap
import warnings
from pathlib import Path
from unittest import mock

import matplotlib
import matplotlib.pyplot as plt
import pandas as pd

from pymc_aft import Model
from pymc_aft.studies import refit
from tests.cases import QUIET

TOP = Path(__file__).parents[1]
WORKED = [TOP / "README.md", TOP / "docs" / "tutorial.md", *sorted(TOP.glob("docs/gallery/*.md"))]
STEP = re.compile(
    r"^```python\n(?P<code>.*?)^```\n(?:\n```text\n(?P<output>.*?)^```\n)?(?P<prose>.*?)(?=^```python\n|\Z)",
    re.M | re.S,
)
IMAGE = re.compile(r"^!\[.*\]\((.+\.png)\)$", re.M)
WIDTH = 100
SHORT = {"draws": 25, "tune": 25, "chains": 2, "cores": 1, "compute_convergence_checks": False, **QUIET}


def execute(code, namespace):
    """Run a block. Return what it warned of and printed, and the figures that it drew."""
    with (
        contextlib.redirect_stdout(io.StringIO()) as printed,
        warnings.catch_warnings(record=True) as raised,
        pd.option_context("display.width", WIDTH, "display.max_columns", None),
    ):
        warnings.simplefilter("ignore")
        warnings.simplefilter("always", UserWarning)
        exec(compile(code, "page", "exec"), namespace)
    figures = [plt.figure(number) for number in plt.get_fignums()]
    plt.close("all")
    advice = "".join(textwrap.fill(f"UserWarning: {each.message}", WIDTH) + "\n" for each in raised)
    return advice, printed.getvalue(), figures


def regenerate(path):
    namespace = {"__name__": __name__}

    def rewrite(step):
        advice, printed, figures = execute(step["code"], namespace)
        for figure, image in zip(figures, IMAGE.findall(step["prose"]), strict=True):
            figure.savefig(path.parent / image, dpi=110, metadata={"Software": None})
        output = "\n".join(line.rstrip() for line in (advice + printed).splitlines()).strip("\n")
        shown = f"\n```text\n{output}\n```\n" if output else ""
        return f"```python\n{step['code']}```\n{shown}{step['prose']}"

    path.write_text(STEP.sub(rewrite, path.read_text(encoding="utf-8")), encoding="utf-8")


@contextlib.contextmanager
def fitting_with(**options):
    """Give these arguments to every `Model.fit`, over those that the page gives."""

    def fit(*arguments, **own):
        return original(**inspect.signature(original).bind(*arguments).arguments | own | options)

    original = Model.fit
    Model.fit = fit
    try:
        # A study takes a fit of fewer draws than it asked for to have been interrupted.
        with mock.patch.dict(refit._LEAN, options):
            yield
    finally:
        Model.fit = original


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("pages", nargs="*", type=Path, default=WORKED)
    parser.add_argument("--cores", type=int, help="by default all; the draws do not depend on it")
    arguments = parser.parse_args()
    matplotlib.use("Agg")
    with fitting_with(cores=arguments.cores, progressbar=False, quiet=True):
        for path in arguments.pages:
            print(path, flush=True)
            regenerate(path)


if __name__ == "__main__":
    main()
