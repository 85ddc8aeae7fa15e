"""`s()` and `ns()`: their bases, their samplers, and the fits of mgcv and survreg."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import pymc_aft as aft
from pymc_aft.support.compat import groups_of
from tests.cases import QUIET, field_data
from tests.monte_carlo import LIMIT
from tests.properties.draws import Graph

FIT = {"random_seed": 1, "cores": 1, "log_likelihood": False, **QUIET}


def rows(size=60, curve=np.sin, seed=0):
    rng = np.random.default_rng(seed)
    x, f = rng.gamma(3.0, 1.0, size), rng.choice(["a", "b"], size)
    time = np.exp(0.5 * curve(x) + 0.5 * rng.standard_normal(size))
    return pd.DataFrame({"x": x, "f": f, "z": rng.normal(size=size), "time": time})


def addends(model, data=None):
    predictor = model.specification.main.for_data(data).location
    return {each.name: each.matrix for each in predictor.form.addends}


def test_ns_has_the_columns_and_the_maximum_of_r():
    """By splines::ns and survreg."""
    model = aft.Model("Surv(dtime, event=death) ~ ns(pgr, df=3)", field_data("rotterdam"), "weibull")
    with pytest.warns(UserWarning, match="only extrapolated"):
        found = addends(model, {"pgr": [-5, 30, 6000]})["beta"]
    expected = [
        [0.0443615589265, -0.0897596453623, 0.0453980864358],
        [-0.2207677684807, 0.4524148176581, -0.2288183888132],
        [-0.4704628341399, 0.3394976631747, 1.1309651709652],
    ]
    assert_allclose(found, expected, atol=1e-11)
    table = model.maximum_likelihood()
    assert table.attrs["log_likelihood"] == pytest.approx(-12293.81152, abs=1e-4)
    assert_allclose(table["estimate"][:4], [8.36545242, 0.75789013, 0.74552188, 0.01259118], atol=1e-5)


def test_a_smooth_sums_to_zero_is_straight_beyond_the_data_and_its_prior_is_the_curvature_penalty():
    data = rows()
    model = aft.Model("Surv(time) ~ s(x, k=7)", data, "lognormal")
    fitted = np.hstack(list(addends(model).values()))
    assert_allclose(fitted.mean(axis=0), 0, atol=1e-12)
    assert (fitted[:, 1:] ** 2).sum(axis=1).mean() == pytest.approx(1)
    for beyond in (data["x"].max() + np.arange(4), data["x"].min() - np.arange(4)):
        assert_allclose(np.diff(addends(model, {"x": beyond})["smooth_bend"], 2, axis=0), 0, atol=1e-12)
    grid = np.linspace(data["x"].min(), data["x"].max(), 4000)
    curvatures = np.diff(addends(model, {"x": grid})["smooth_bend"], 2, axis=0)
    penalty = curvatures.T @ curvatures
    assert_allclose(penalty / penalty[0, 0], np.eye(5), atol=1e-3)


def test_each_level_has_its_own_curve_and_a_line_is_not_repeated():
    data = rows()
    model = aft.Model("Surv(time) ~ f + x + s(x, by=f, k=4) + s(z)", data, "lognormal")
    coords = model.pymc_model.coords
    assert coords["smooth"] == ("s(x, by=f, k=4)[a]", "s(x, by=f, k=4)[b]", "s(z)")
    assert coords["smooth_line"] == ("s(x, by=f, k=4)[a]", "s(z)")
    assert not addends(model)["smooth_bend"][data["f"] == "b", :2].any()
    with pytest.warns(UserWarning, match=r"Add the term C\(f\)"):
        aft.Model("Surv(time) ~ s(x, by=f)", data, "lognormal")


@pytest.mark.parametrize("sampler", ["gibbs", "compiled"])
def test_the_samplers_find_the_exact_posterior(sampler):
    """With sigma known, the coefficients integrate out, and the sd is left to a quadrature."""
    data = rows()
    priors = {
        "sigma": 0.5,
        "Intercept": aft.Prior("Normal", sigma=1, at_means=True),
        "smooth_slope": aft.Prior("Normal", sigma=1),
    }
    model = aft.Model(
        "Surv(time) ~ s(x)",
        data,
        "lognormal",
        priors=priors | {"smooth_sd": aft.Prior("HalfNormal", sigma=0.3)},
    )
    line, bends = addends(model).values()
    y, sds = np.log(data["time"]), np.linspace(0, 1.5, 300)
    covariances = [0.25 * np.eye(60) + 1 + line @ line.T + sd**2 * bends @ bends.T for sd in sds]
    density = stats.halfnorm.pdf(sds, scale=0.3) * [
        stats.multivariate_normal(cov=each).pdf(y) for each in covariances
    ]
    first = [
        sd**2 * bends[:, 0] @ np.linalg.solve(each, y) for sd, each in zip(sds, covariances, strict=True)
    ]
    posterior = groups_of(model.fit(1000, chains=2, sampler=sampler, **FIT))["posterior"]
    for draws, values in ((posterior["smooth_sd"], sds), (posterior["smooth_bend"], first)):
        draws = draws.values[..., 0]
        expected = integrate.trapezoid(density * values) / integrate.trapezoid(density)
        assert abs(draws.mean() - expected) < LIMIT * draws.std() / np.sqrt(
            aft.support.compat.diagnostics(draws)[0]
        )


def test_the_default_mixture_keeps_its_gibbs_sampler():
    assert "blocked Gibbs with reversible jumps" in str(aft.Model("Surv(time) ~ s(x) + (1 | f)", rows()))


def test_a_smooth_or_a_spline_is_one_entry_and_no_column_has_a_ratio():
    model = aft.Model(["Surv(time) ~ f + s(x) + ns(z, df=3)", "sigma ~ s(z, k=4)"], rows(), "weibull")
    idata = (graph := Graph(model)).idata(graph.plausible())
    table = model.summary(idata)
    assert [name for name in table.index if "[s(" in name] == [
        "smooth_sd[s(x)]",
        "sigma_smooth_sd[s(z, k=4)]",
    ]
    assert table["time_ratio"].dropna().index.tolist() == ["beta[f[b]]"]
    ax = aft.plot_coefficients(model, idata)
    names = [each.get_text().partition(": ")[0] for each in ax.get_yticklabels()]
    assert names == ["f[b]", "ns(z, df=3)", "s(x)", "sigma"]
    lower, upper = np.quantile(rows()["x"], [0.25, 0.75], method="nearest")
    expected = aft.effect_curve(model, idata, "x", [upper], lower)["time_ratio"].item()
    assert ax.lines[0].get_xdata()[2] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("s(x, k=2)", "from 3 to 50"),
        ("s(x, z)", "a smooth of one number"),
        ("s(x, bs='cr')", "a smooth of one number"),
        ("s(x, by=z)", "by= takes a factor"),
        ("s(floor(z / 9))", "needs 3 distinct values, and has 2"),
        ("s(f)", "must be numeric"),
        ("z:s(x)", "cannot be part of an interaction"),
        ("pspline(x)", r"write s\(x\)"),
        ("ns(x)", "give df= or knots="),
        ("ns(maximum(x, 4), df=3)", "Where many rows share a value"),
    ],
)
def test_an_impossible_curve_is_refused(term, message):
    with pytest.raises(ValueError, match=message):
        aft.Model(f"Surv(time) ~ {term}", rows(), "lognormal")


@pytest.mark.slow
@pytest.mark.filterwarnings("error::UserWarning")
def test_the_curves_of_rotterdam_are_those_of_mgcv():
    model = aft.Model(
        "Surv(dtime, event=death) ~ s(age) + s(nodes) + hormon", field_data("rotterdam"), "spline"
    )
    idata = model.fit(**FIT)
    cox = {
        ("age", 50): {
            30: (0.382, 0.138),
            40: (0.057, 0.081),
            60: (0.139, 0.074),
            70: (0.376, 0.082),
            80: (1.008, 0.106),
        },
        ("nodes", 0): {2: (0.582, 0.068), 5: (1.171, 0.078), 10: (1.679, 0.094), 20: (1.542, 0.183)},
    }
    for (variable, reference), points in cox.items():
        expected, errors = np.transpose(list(points.values()))
        found = aft.effect_curve(model, idata, variable, list(points), reference)
        assert (np.abs(found["mean"] - expected) < errors).all(), found["mean"]


@pytest.mark.slow
@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("family", ["mixture", "weibull"])
def test_a_straight_truth_gives_a_straight_smooth(family):
    """Its bends are shrunk to under half of those of a spline with as many columns and no penalty."""
    sizes = {"s(x)": [], "cr(x, df=9)": []}
    for seed in range(3):
        data = rows(800, lambda x: 0.4 * x, seed)
        for term, found in sizes.items():
            model = aft.Model(f"Surv(time) ~ {term}", data, family)
            curve = aft.effect_curve(model, model.fit(**FIT), "x", data["x"][:200].to_numpy())["mean"]
            line = stats.linregress(curve.index, curve)
            found.append(np.std(curve - line.slope * curve.index))
            assert term != "s(x)" or abs(line.slope - 0.2) < LIMIT * 0.5 / np.sqrt(800 * 3)
    assert np.mean(sizes["s(x)"]) < 0.5 * np.mean(sizes["cr(x, df=9)"])
