"""Flexible models reduce to simple ones, and delayed entry does what it should."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from scipy import integrate, stats

import pymc_aft as aft
from pymc_aft import Prior
from pymc_aft.support.compat import from_groups
from tests.cases import QUIET
from tests.monte_carlo import LIMIT

COSMESIS, KIDNEY = aft.datasets.load("cosmesis"), aft.datasets.load("kidney")
FORMULA = "Surv(lower, upper) ~ chemo"


def data_logp(graph, point=None):
    return graph.compile_fn(
        graph.datalogp, inputs=graph.value_vars, on_unused_input="ignore", mode="FAST_COMPILE"
    )(graph.initial_point() | (point or {}))


def likelihood(family, priors, formula=FORMULA, data=COSMESIS):
    return data_logp(aft.Model(formula, data, family, priors=priors).pymc_model)


def test_weibull_hazards_and_weibull_acceleration_are_one_likelihood():
    hazards = likelihood("weibull_ph", {"Intercept": -3.9 / 0.6, "chemo": 0.5 / 0.6, "shape": 1 / 0.6})
    assert hazards == pytest.approx(
        likelihood("weibull", {"Intercept": 3.9, "chemo": -0.5, "sigma": 0.6}), abs=1e-9
    )


def test_one_piece_is_the_exponential():
    piece = likelihood(aft.PiecewiseExponential(cuts=1), {"Intercept": -4.1, "chemo": 0.7})
    assert piece == pytest.approx(likelihood("exponential", {"Intercept": 4.1, "chemo": -0.7}), abs=1e-9)


@pytest.mark.parametrize("variance", [0, 1e-14])
@pytest.mark.parametrize("base", ["lognormal", "weibull", "loglogistic"])
def test_a_vanishing_mixture_gives_the_parametric_model(base, variance):
    plain = {"Intercept": 3.6, "chemo": -0.5, "sigma": 0.7}
    vanishing = likelihood(
        aft.Convolution(base), {**plain, "component_mean": 0, "component_variance": variance}
    )
    assert vanishing == pytest.approx(likelihood(base, plain), abs=1e-6)


@pytest.mark.parametrize(
    "family",
    ["weibull_ph", aft.PiecewiseExponential([20, 100]), "mixture", "loglogistic", aft.Convolution("weibull")],
)
def test_splitting_a_row_in_time_changes_nothing(family):
    whole = aft.Model("Surv(time, event) ~ female + (1 | id)", KIDNEY, family)
    pieces = pd.concat(
        [
            KIDNEY.assign(start=0.0, time=0.4 * KIDNEY["time"], event=0),
            KIDNEY.assign(start=0.4 * KIDNEY["time"]),
        ]
    )
    split = aft.Model(
        data=pieces,
        **whole.arguments | {"formula": "Surv(start, time, event) ~ female + (1 | id)"},
    )
    values = {
        variable.name: value
        for variable in whole.pymc_model.free_RVs
        for value in [whole.specification.start(np.random.default_rng(1)).get(variable.name)]
        if value is not None
    }
    values["b_id"] = np.random.default_rng(2).normal(0, 0.3, (38, 1))
    if family == "weibull_ph":  # Its centred intercept refers to the middle of each data set's own times.
        values["shape"] = 1e-3
    found = []
    for model in (whole, split):
        middle = model.specification.parts[0].guess.middle * 1e-3 * (family == "weibull_ph")
        own = {**values, "centred_Intercept": values["centred_Intercept"] + middle} if middle else values
        found.append(
            data_logp(
                model.pymc_model,
                pm.initial_point.make_initial_point_fn(model=model.pymc_model, overrides=own)(0),
            )
        )
    assert found[0] == pytest.approx(found[1], abs=1e-6)


@pytest.mark.filterwarnings("ignore")
def test_the_frailty_describes_those_who_entered():
    """So it is not conditioned on survival to entry, which would give log(2 / 3)."""
    data = pd.DataFrame({"start": [1.0], "stop": [2.0], "event": [0], "id": [1]})
    model = aft.Model(
        "Surv(start, stop, event) ~ (1 | id)",
        data,
        "weibull_ph",
        effects="gamma",
        priors={"Intercept": 0, "shape": 1, "sd_id": 1},
    )
    assert data_logp(model.specification.build(collapsed=True)) == pytest.approx(-0.6931472, abs=1e-7)


def test_integrating_gamma_frailty_out_matches_quadrature():
    data = KIDNEY.head(12).assign(start=lambda rows: 0.3 * rows["time"] * (rows.index % 2))
    priors = {"Intercept": -5, "shape": 1.2, "sd_id": 0.8, "female": -0.5}
    model = aft.Model(
        "Surv(start, time, event) ~ female + (1 | id)", data, "weibull_ph", effects="gamma", priors=priors
    )
    expected = 0.0
    for _, rows in data.groupby("id"):
        rate = np.exp(-5 - 0.5 * rows["female"])
        hazards, exposure = (
            (rate * 1.2 * rows["time"] ** 0.2)[rows["event"] == 1],
            rate @ (rows["time"] ** 1.2 - rows["start"] ** 1.2),
        )
        frailty = stats.gamma(1 / 0.64, scale=0.64)
        expected += np.log(
            hazards.prod() * frailty.expect(lambda w, d=hazards.size, h=exposure: w**d * np.exp(-w * h))
        )
    assert data_logp(model.specification.build(collapsed=True)) == pytest.approx(expected, abs=1e-6)


@pytest.mark.filterwarnings("ignore")
def test_frailties_that_were_integrated_out_are_returned():
    priors = {"Intercept": -5, "shape": 1.2, "sd_id": 0.8, "female": Prior("Normal", mu=-0.5, sigma=1e-6)}
    model = aft.Model(
        "Surv(time, event) ~ female + (1 | id)", KIDNEY, "weibull_ph", effects="gamma", priors=priors
    )
    idata = model.fit(400, 100, 1, random_seed=1, **QUIET)
    totals = (
        KIDNEY.assign(exposure=np.exp(-5 - 0.5 * KIDNEY["female"]) * KIDNEY["time"] ** 1.2)
        .groupby("id")[["event", "exposure"]]
        .sum()
    )
    levels = stats.gamma.cdf(
        idata.posterior["frailty_id"].values[0, :, :, 0],
        1 / 0.64 + totals["event"].values,
        scale=1 / (1 / 0.64 + totals["exposure"].values),
    )
    assert stats.kstest(levels.ravel(), "uniform").pvalue > 1e-4
    assert idata.log_likelihood["event_time"].shape == (1, 400, 76)
    assert "hazard_ratio" in model.summary(idata)


def test_default_cuts_fall_on_observed_bounds():
    model = aft.Model(FORMULA, COSMESIS, "piecewise", origin=-2)
    assert len(model.family.cuts) == 9
    assert set(model.family.cuts) <= {*COSMESIS["lower"], *COSMESIS["upper"]}
    with pytest.warns(UserWarning, match="allow only 2 pieces"):
        aft.Model(
            "Surv(lower, upper) ~ 1",
            pd.DataFrame({"lower": [0, 2, 2, 5], "upper": [2, 5, 5, np.inf]}),
            "piecewise",
        )


def left_truncated(size):
    rng = np.random.default_rng(1)
    x, entry = rng.normal(size=size), rng.uniform(0, 4, size)
    time = np.exp(1 + 0.5 * x + 0.7 * rng.normal(size=size))
    return pd.DataFrame({"x": x, "entry": entry, "time": time})[time > entry]


def test_maximum_likelihood_recovers_left_truncated_data_only_with_entry():
    tables = [
        aft.Model("Surv(time) ~ x", left_truncated(2000), "lognormal", entry=entry).maximum_likelihood()
        for entry in ("entry", None)
    ]
    right, wrong = (np.abs(table["estimate"] - [1, 0.5, 0.7]) / table["se"] for table in tables)
    assert right.max() < LIMIT < wrong.min()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
def test_the_mixture_recovers_left_truncated_data_only_with_entry():
    distances = []
    for entry in ("entry", None):
        model = aft.Model("Surv(time) ~ x", left_truncated(1500), entry=entry)
        idata = model.fit(500, 300, 2, 1, 1, **QUIET)
        ratio = model.predict(idata, pd.DataFrame({"x": [0.0]}), times=[1.5, 4.0]).values.reshape(-1, 2)
        draws = np.column_stack([idata.posterior["beta"].values.ravel(), ratio[:, 1] / ratio[:, 0]])
        truth = [0.5, np.divide(*stats.lognorm.sf([4.0, 1.5], 0.7, scale=np.e))]
        distances.append(np.abs(draws.mean(axis=0) - truth) / draws.std(axis=0))
    assert distances[0].max() < LIMIT < distances[1].min()


@pytest.mark.parametrize(
    "options",
    [
        {"cause": "why"},
        {"death": "Surv(exit, event=dead) ~ 1"},
        {"onset": "Surv(early, late)", "onset_family": "uniform"},
    ],
    ids=lambda options: next(iter(options)),
)
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_z_is_refused_where_a_rows_bounds_are_not_those_of_its_own_time(options):
    lower = np.linspace(2, 5, 8)
    data = pd.DataFrame({"lower": lower, "upper": lower + 1, "exit": lower + 2, "dead": [0, 1] * 4})
    data = data.assign(why=["a", "b"] * 4, early=0.5, late=1.5)
    model = aft.Model("Surv(lower, upper) ~ 1", data, aft.Convolution("weibull"), **options)
    with pytest.raises(ValueError, match=r"latent_z needs each row's own time.*aft\.residuals"):
        aft.latent_z(model, from_groups({"posterior": xr.Dataset()}))


@pytest.mark.parametrize("bounds", [(2.0, 2.0), (0.5, 0.6), (9.0, np.inf)])
def test_the_posterior_of_z_matches_quadrature(bounds):
    model = aft.Model(
        "Surv(lower, upper) ~ 1",
        pd.DataFrame({"lower": [bounds[0], 1.0], "upper": [bounds[1], 2.0]}),
        aft.Convolution("weibull"),
    )
    components = {
        "component_weight": [0.25, 0.75],
        "component_mean": [-0.9, 0.3],
        "component_variance": [0.01, 0.2],
    }
    variables = {
        name: (("chain", "draw", "component"), np.tile(values, (1, 3000, 1)))
        for name, values in components.items()
    }
    variables |= {
        name: (("chain", "draw"), np.full((1, 3000), value))
        for name, value in (("Intercept", 0.4), ("sigma", 0.8))
    }
    drawn = aft.latent_z(
        model, from_groups({"posterior": xr.Dataset(variables, {"chain": [0], "draw": range(3000)})}), 1
    )
    z = np.linspace(-12, 6, 36_001)
    noise, (lower, upper) = (
        stats.norm(0.4 + 0.8 * z[:, None] + [-0.9, 0.3], np.sqrt([0.01, 0.2])),
        np.log(bounds),
    )
    fit = noise.pdf(lower) if lower == upper else noise.sf(lower) - noise.sf(upper)
    mass = integrate.cumulative_trapezoid(stats.gumbel_l.pdf(z) * (fit @ [0.25, 0.75]), z, initial=0)
    assert stats.kstest(drawn.values[0, :, 0], lambda x: np.interp(x, z, mass / mass[-1])).pvalue > 1e-4
