"""The user's text is drawn as it is written."""

import io

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import pymc_aft as aft
from tests.handmade import handmade, intercepts

LOW, HIGH = "$0_$25k", "$25k_$50k"
DATA = pd.DataFrame({"$t_$": np.arange(1.0, 9), "_arm": [LOW, HIGH] * 4, "$g_$": [LOW] * 4 + [HIGH] * 4})
BY = pd.Series([LOW, HIGH], [LOW, HIGH], name="_arm")


@pytest.fixture(scope="module")
def fit():
    model = aft.Model("Surv(`$t_$`) ~ _arm + (1 | `$g_$`)", DATA, "weibull")
    spread = {"sd_$g_$": {"Intercept": 0.6}, "b_$g_$": intercepts([0.3, -0.2])}
    levels = np.linspace(1, 2, 100).reshape(2, 50)
    return model, handmade(Intercept=levels, sigma=1.2, beta={f"_arm[{HIGH}]": 0.1}, **spread)


def drawn(ax):
    """SVG keeps plain text whole, and would break mathematics into pieces."""
    file = io.StringIO()
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        ax.figure.savefig(file, format="svg")
    return [piece.rsplit(">", 1)[1].strip() for piece in file.getvalue().split("</text>")[:-1]]


@pytest.mark.parametrize(
    ("plot", "texts"),
    [
        (lambda fit, ax: aft.plot_survival(*fit, by="_arm", ax=ax), [f"_arm = {LOW}", "$t_$"]),
        (lambda fit, ax: aft.plot_survival(*fit, None, "hazard", "_arm", [0, 1], ax=ax), [f"_arm = {HIGH}"]),
        (lambda fit, ax: aft.plot_predictive_check(*fit, by="_arm", ax=ax), [f"_arm = {HIGH} (p"]),
        (lambda fit, ax: aft.plot_effects(*fit, by=BY, ax=ax), [f"_arm = {LOW}", "$g_$"]),
        (lambda fit, ax: aft.plot_effects_density(*fit, standardised=True, ax=ax), ["Effect of $g_$"]),
        (lambda fit, ax: aft.plot_cpo(fit, fit, names=(LOW, HIGH), ax=ax), [f"{LOW} less {HIGH}"]),
        (lambda fit, ax: aft.plot_trace(*fit, ax=ax), [f"beta[_arm[{HIGH}]]"]),
    ],
)
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_text_survives_a_second_plot_and_the_users_own_legend(fit, plot, texts):
    ax = Figure().subplots()
    for step in (lambda: plot(fit, ax), lambda: plot(fit, ax), ax.legend):
        step()
        found = drawn(ax)
        assert all(any(text in each for each in found) for text in texts)
        assert not any("\\" in each for each in found)


def test_the_users_own_mathematics_stays_mathematics(fit):
    ax = Figure().subplots()
    ax.plot([], [], label="$x^2$")
    own, ours, *_ = aft.plot_survival(*fit, by="_arm", ax=ax).get_legend().get_texts()
    assert own.get_parse_math()
    assert ours.get_text() == f"_arm = {LOW}"
