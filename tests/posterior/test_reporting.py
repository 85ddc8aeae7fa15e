"""Effect curves, clusters' effects, shares of variance and joint tests."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import pymc_aft as aft
from pymc_aft.posterior.reporting.simultaneous import simultaneous_region
from pymc_aft.support.compat import groups_of
from tests.handmade import handmade
from tests.monte_carlo import LIMIT
from tests.properties.draws import Graph

_RNG = np.random.default_rng(0)
DATA = pd.DataFrame(
    {"x": _RNG.uniform(1, 5, 60), "trt": np.arange(60) % 2, "id": _RNG.choice(list("pqr"), 60)}
)
DATA = DATA.assign(time=_RNG.exponential(size=60), f=_RNG.choice(list("abc"), 60))


def given(formula, family="weibull", **options):
    graph = Graph(aft.Model(formula, DATA, family, **options))
    return graph.model, graph.idata(graph.plausible())


def test_an_effect_curve_is_the_change_of_the_log_median_through_every_term():
    model, idata = given("Surv(time) ~ s(x, k=4) + log(x) * trt + offset(0.1 * x)")
    rows = pd.DataFrame({"x": [2.0, 1.5, 4.0], "trt": 1})
    medians = np.log(model.predict(idata, rows, "quantile")).mean(("chain", "draw")).values[:, 0]
    table = aft.effect_curve(model, idata, "x", [1.5, 4.0], 2.0, data=rows)
    assert_allclose(table["mean"], medians[1:] - medians[0], atol=1e-8)
    assert table.index.tolist() == [1.5, 4.0]
    assert table.columns.equals(model.summary(idata).columns)
    other = aft.effect_curve(model, idata, "x", [1.5, 4.0], 2.0, data=rows.assign(trt=0))
    assert_allclose(aft.effect_curve(model, idata, "x", [1.5, 4.0], 2.0)["mean"], (table + other)["mean"] / 2)


def test_its_plot_has_the_ratio_and_a_rug_or_a_factors_levels():
    model, idata = given(["Surv(time) ~ f", "sigma ~ ns(x, df=2)"])
    ax = aft.plot_effect_curve(model, idata, "x", parameter="sigma")
    table = aft.effect_curve(model, idata, "x", parameter="sigma")
    assert_allclose(ax.lines[0].get_ydata(), table["sigma_ratio"], rtol=1e-3)
    assert_allclose(ax.lines[1].get_xdata(), np.sort(DATA["x"]))
    assert [each.get_text() for each in aft.plot_effect_curve(model, idata, "f").get_xticklabels()] == list(
        "abc"
    )
    with pytest.raises(ValueError, match="'x' is no covariate of this formula"):
        aft.effect_curve(model, idata, "x")


def test_clusters_effects_are_listed_by_name_and_an_expression_adds_the_mean():
    model, idata = given("Surv(time) ~ x + (1 + trt | id)")
    means = groups_of(idata)["posterior"].mean(("chain", "draw"))
    table = aft.cluster_effects(model, idata, "id")
    assert table.loc[("q", "trt"), "mean"] == pytest.approx(means["b_id"].sel(id_level="q", id_term="trt"))
    whole = means["b_id"].sel(id_term="trt") + means["beta"].sel(coef="trt") + 2 * means["beta"].sel(coef="x")
    assert_allclose(aft.cluster_effects(model, idata, "id", "trt + 2 * x").loc[list("pqr"), "mean"], whole)
    ax = aft.plot_effects(model, idata, expression="trt + 2 * x")
    assert [each.get_text() for each in ax.get_xticklabels()] == whole.sortby(whole)[
        "id_level"
    ].values.tolist()
    with pytest.raises(ValueError, match="Nothing in 'x' varies"):
        aft.cluster_effects(model, idata, "id", "x")


@pytest.mark.parametrize(
    ("family", "further"),
    [
        *(
            (each, [])
            for each in ("weibull", "loglogistic", "exponential", "gamma", "gengamma", "mixture", "penalized")
        ),
        ("weibull", ["sigma ~ trt"]),
        (aft.Convolution("weibull"), []),
    ],
    ids=str,
)
def test_the_share_of_variance_is_that_of_simulated_log_times(family, further):
    model, idata = given(["Surv(time) ~ (1 + trt | id)", *further], family)
    one, many = idata.isel(chain=[0], draw=[0]), idata.isel(chain=[0], draw=np.zeros(600, int))
    variances = []
    for effects in ("zero", "marginal"):
        logs = np.log(model.predict(many, DATA, "time", effects=effects, random_seed=1).values[0])
        variances.append(((logs - logs.mean(axis=0)) ** 2).mean(axis=1))
    ratio = variances[0].mean() / variances[1].mean()
    error = ratio * np.hypot(*(stats.sem(each) / each.mean() for each in variances))
    assert abs(aft.variance_share(model, one).loc["id", "mean"] - (1 - ratio)) < LIMIT * error


@pytest.mark.parametrize("effects", ["normal", "gamma"])
def test_under_proportional_hazards_it_is_the_median_ratio_between_two_clusters(effects):
    model = aft.Model("Surv(time) ~ (1 | id)", DATA, "weibull_ph", effects=effects)
    table = aft.variance_share(model, handmade(2, Intercept=0.0, shape=1.0, sd_id={"Intercept": 0.8}))
    rng = np.random.default_rng(1)
    logs = (
        rng.normal(0, 0.8, (2, 40_000))
        if effects == "normal"
        else np.log(rng.gamma(0.8**-2, size=(2, 40_000)))
    )
    assert table.attrs["quantity"] == "median_hazard_ratio"
    assert abs(np.mean(np.abs(logs[0] - logs[1]) < np.log(table.loc["id", "mean"])) - 0.5) < LIMIT * 0.5 / 200


def test_a_joint_test_of_independent_normals_is_sidaks():
    draws = np.random.default_rng(2).normal(np.array([2.2, 0.5, -1.0, 3.0])[:, None, None], 1, (4, 2, 20_000))
    idata = handmade(40_000, beta=dict(zip(["f[b]", "f[c]", "f[d]", "f[b]:x"], draws, strict=True)))
    table = aft.joint_test(idata, "f")
    assert table.index.tolist() == ["f[b]", "f[c]", "f[d]"]
    expected, tail = 1 - (1 - 2 * special.ndtr(-2.2)) ** 3, special.ndtr(-2.2)
    assert (abs(table["p_value"] - expected) < LIMIT * 6 * np.sqrt(tail / 40_000)).all()
    reach = special.ndtri(0.5 + 0.5 * 0.95 ** (1 / 3))
    error = np.sqrt(0.0085 / 40_000) / stats.norm.pdf(reach)
    assert np.abs(table["upper"] - table["mean"] - reach).max() < LIMIT * error
    single = aft.joint_test(idata, {"gap": "f[b] - f[c]"})["p_value"].item()
    assert single == pytest.approx(aft.contrast(idata, "f[b] - f[c]")["p_value"].item(), abs=1e-4)


def test_a_simultaneous_region_holds_its_share_of_whole_draws_beside_a_constant():
    draws = np.cumsum(np.random.default_rng(3).normal(size=(2000, 30)) * (np.arange(30) > 0), axis=1)
    lower, upper = simultaneous_region(draws, 0.9)
    assert 0.9 <= np.mean(((lower <= draws) & (draws <= upper)).all(axis=1)) < 0.91


def test_a_contrast_has_its_values_and_times_as_columns_beside_its_index():
    table = aft.marginal_contrast(*given("Surv(time) ~ f"), "f", times=[1, 2.5])
    assert table.index[1] == "f: b - a, time = 2.5"
    assert table[["value", "reference", "time"]].values.tolist() == [
        [v, "a", t] for v in "bc" for t in (1, 2.5)
    ]
