import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import pymc_aft as aft
from tests.handmade import handmade


def fit_with(count):
    rng = np.random.default_rng(1)
    data = pd.DataFrame(rng.normal(size=(3 * count, count))).add_prefix("x")
    model = aft.Model(
        "Surv(time) ~ " + " + ".join(data), data.assign(time=rng.lognormal(size=len(data))), "exponential"
    )
    beta = {name: rng.normal(size=(2, 50)) for name in data}
    beta[data.columns[-1]] += [[0], [5]]
    return model, handmade(Intercept=rng.normal(size=(2, 50)), sigma=1.0, beta=beta)


def test_each_chain_of_each_free_quantity_is_drawn():
    model, idata = fit_with(2)
    panels = aft.plot_trace(model, idata)
    assert [ax.get_title() for ax in panels[:, 0]] == ["beta[x0]", "beta[x1]", "Intercept"]
    np.testing.assert_array_equal(
        [line.get_ydata() for line in panels[2, 0].lines], idata.posterior["Intercept"]
    )
    panels[0, 0].figure.canvas.draw()
    plt.close("all")


def test_names_choose_quantities_and_the_axes_may_be_given():
    fit, given = fit_with(2), Figure().subplots(2, 2)
    assert (aft.plot_trace(*fit, "beta", ax=given) == given).all()
    panels = aft.plot_trace(*fit, ["Intercept", "beta[x1]"], ax=Figure().subplots())
    assert [ax.get_title() for ax in panels[:, 0]] == ["Intercept", "beta[x1]"]
    with pytest.raises(ValueError, match="Did you mean 'beta'"):
        aft.plot_trace(*fit, "betas")
    with pytest.raises(ValueError, match=r"shape \(3, 2\)"):
        aft.plot_trace(*fit, ax=given)


def test_of_too_many_quantities_the_worst_are_shown(monkeypatch):
    monkeypatch.setattr("pymc_aft.plots.trace._MOST", 1)
    with pytest.warns(UserWarning, match="Of 5 quantities"):
        panels = aft.plot_trace(*fit_with(4), ax=Figure().subplots())
    assert [ax.get_title() for ax in panels[:, 0]] == ["beta[x3]"]
