"""The likelihood with a life table and with outside counts, and the guards on their units."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import pymc_aft as aft
from pymc_aft.posterior.draws import Posterior, posterior_of
from pymc_aft.samplers.hamiltonian.density import Density
from pymc_aft.samplers.hamiltonian.windows import FusedWindows
from pymc_aft.specification.compiled import compiled_target
from pymc_aft.support.workers import Workers
from tests.cases import QUIET, event_data, event_model
from tests.handmade import SCHEMES, handmade, observe
from tests.properties.draws import Graph
from tests.samplers.hamiltonian.test_density import differences
from tests.structures import population
from tests.structures.population import TABLE

RATES = aft.LifeTable(TABLE, "years")
COUNTS = pd.DataFrame(
    {"start": [0, 3, 6.5], "stop": [3, 6.5, 20], "at_risk": [50, 20.5, 9], "survivors": [21, 11.5, 0]}
).assign(x=[0.0, 1.0, -1.0], age=60.0, year=1991.5, sex=["f", "m", "f"], id=[7, 7, 8])


def study(scheme="mixed", size=40):
    rng = np.random.default_rng(3)
    return population.people(size, rng).join(observe(scheme, lambda n: rng.lognormal(0.5, 1.0, n), rng, size))


def pointwise(model, idata):
    return Posterior.of(model.specification, posterior_of(idata)).conditional_log_likelihood()


@pytest.mark.parametrize("scheme", [*SCHEMES, "limit"])
def test_the_likelihood_is_that_of_the_product_of_the_two_survivals(scheme):
    data = study(scheme.replace("limit", "mixed")).assign(count=np.arange(40) % 3, limit=np.inf)
    if scheme == "limit":
        data["limit"] = data["upper"] + 2.0
    model = aft.Model(
        ["Surv(lower, upper) ~ x", "cure ~ 1"],
        data,
        "lognormal",
        entry="entry",
        weights="count",
        right_truncation="limit",
        background=RATES,
    )
    idata = handmade(2, Intercept=0.4, beta={"x": 0.3}, sigma=0.8, cure_Intercept=-1.0)
    cured, expected = special.expit(-1.0), []
    for _, row in data.iterrows():
        law = stats.lognorm(0.8, scale=np.exp(0.4 + 0.3 * row["x"]))

        def alive(t, row=row, law=law):
            return (t < np.inf) * (cured + (1 - cured) * law.sf(t)) * population.survival(row, t)

        lower, upper = row["lower"], row["upper"]
        density = alive(lower) * population.hazard(row, lower)
        density += (1 - cured) * law.pdf(lower) * population.survival(row, lower)
        seen = density if lower == upper else alive(lower) - alive(upper)
        expected.append(row["count"] * np.log(seen / (alive(row["entry"]) - alive(row["limit"]))))
    assert_allclose(pointwise(model, idata)[0], expected, rtol=1e-9, atol=1e-12)


def _log_likelihoods(model, values=None):
    """In two draws: by the graph, by the draws' own code, and by the compiled sampler."""
    graph = Graph(model)
    values = values or graph.plausible(2)
    posterior = Posterior.of(model.specification, posterior_of(graph.idata(values)))
    found = [graph.log_densities(values)[1]]
    found.append(posterior.conditional_log_likelihood().sum(axis=1) + posterior.outside_log_likelihood())
    if not model.family.makes_jumps(model.specification.main.scope) and not model.specification.effects:
        density = Density(compiled_target(model.specification, model.pymc_model), Workers(), prior_weight=0.0)
        points = ({name: each[draw] for name, each in values.items()} for draw in range(2))
        found.append([density.at(density.reach(*density.read(each)))[0] for each in points])
    return values, np.array(found)


@pytest.mark.parametrize(
    ("formulas", "family"),
    [
        (["~ x", "sigma ~ sex"], "weibull"),
        (["~ x", "shape ~ sex"], "weibull_ph"),
        (["~ tve(x) + strata(sex)"], aft.SplineHazard(df=4)),
        (["~ x"], aft.PiecewiseExponential(cuts=3)),
    ],
    ids=["sigma", "shape", "tve", "piecewise"],
)
def test_kernels_that_add_the_populations_hazard_in_one_pass_have_the_graphs_likelihood(formulas, family):
    data = study("entry, visits").assign(count=np.arange(40) % 3)
    data = data.assign(time=data["lower"] + 0.3, event=np.isfinite(data["upper"]))
    formulas = [f"Surv(time, event=event) {formulas[0]}", *formulas[1:]]
    model = aft.Model(formulas, data, family, entry="entry", weights="count", background=RATES)
    target = compiled_target(model.specification, model.pymc_model)
    assert isinstance(target.rows.spans[0].windows, FusedWindows)
    values, (graph, _, compiled) = _log_likelihoods(model)
    assert_allclose(compiled, graph, rtol=1e-10)
    density = Density(target, Workers(), prior_weight=0.0)
    position = density.reach(*density.read({name: each[0] for name, each in values.items()})).copy()
    expected = differences(lambda at: density.at(at)[0], position)
    assert_allclose(density.at(position)[1], expected.ravel(), rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize("family", ["weibull", aft.SplineHazard(df=4), "mixture"], ids=str)
def test_a_table_of_zeros_gives_the_model_without_one(family):
    formula, data = "Surv(lower, upper) ~ x", study("entry, visits")
    plain = aft.Model(formula, data, family, entry="entry")
    zeros = aft.Model(
        formula, data, family, entry="entry", background=aft.LifeTable(TABLE.assign(hazard=0), "years")
    )
    assert zeros.priors == plain.priors
    values, expected = _log_likelihoods(plain)
    assert_allclose(_log_likelihoods(zeros, values)[1], expected, rtol=1e-10)
    idata = Graph(plain).idata(values)
    assert_allclose(*(each.predict(idata, kind="rmst") for each in (zeros, plain)), rtol=1e-10)


@pytest.mark.parametrize(
    ("terms", "family", "background"),
    [
        ("x", "weibull", None),
        ("tve(x) + strata(sex)", aft.SplineHazard(knots=[1, 3, 9]), RATES),
        ("x + (1 | id)", "lognormal", RATES),
    ],
    ids=["plain", "tve", "clusters"],
)
def test_a_row_of_counts_equals_the_weighted_rows_that_it_stands_for(terms, family, background):
    formula, data = f"Surv(lower, upper) ~ {terms}", study().assign(count=1.0)
    alive = COUNTS.assign(lower=COUNTS["stop"], upper=np.inf, count=COUNTS["survivors"])
    dead = COUNTS.assign(
        lower=COUNTS["start"], upper=COUNTS["stop"], count=COUNTS.eval("at_risk - survivors")
    )
    rows = pd.concat([data, pd.concat([alive, dead]).rename(columns={"start": "entry"})], ignore_index=True)
    counted = aft.Model(formula, data, family, external=COUNTS, background=background)
    weighted = aft.Model(formula, rows, family, entry="entry", weights="count", background=background)
    values, found = _log_likelihoods(counted)
    assert_allclose(found, np.broadcast_to(found[0], found.shape), rtol=1e-10)
    idata = Graph(counted).idata(values)
    expected = pointwise(weighted, idata)
    assert_allclose(found[0], expected.sum(axis=1), rtol=1e-10)
    assert_allclose(pointwise(counted, idata), expected[:, : len(data)], rtol=1e-10)
    assert counted.predict(idata, times=1.0).sizes["row"] == len(data)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("shared", [False, True])
def test_loo_leaves_out_only_the_studys_own_rows_and_clusters(shared):
    counts = COUNTS.assign(id=1) if shared else COUNTS
    model = aft.Model("Surv(lower, upper) ~ x + (1 | id)", study(), "weibull", external=counts)
    assert len(model.specification.integrable_effects) == (not shared)
    idata = (graph := Graph(model)).idata(graph.plausible(64))
    assert aft.loo(model, idata).pareto_k.size == 40
    assert np.count_nonzero(aft.support.compat.pointwise_elpd(aft.loo(model, idata, "id"))) == 5


@pytest.mark.parametrize("family", ["spline", "piecewise"])
def test_default_knots_and_cuts_reach_into_the_outside_counts(family):
    kinks = np.array(event_model("cetuximab", family).family.kinks)
    assert (kinks > 5).sum() >= 2
    assert kinks[-1] == pytest.approx(26) if family == "spline" else kinks[-1] < 26


def test_a_table_may_be_ragged_and_renamed_and_years_may_be_dates():
    table = pd.DataFrame({"year": [2000, 2000, 2010], "age": [20, 60, 0], "hazard": [0.01, 0.02, 0.04]})
    rates = aft.LifeTable(table, "months", columns={"age": "old", "year": "found"})
    rows = pd.DataFrame(
        {"old": [10, 59, 59], "found": pd.to_datetime(["1995-01-01", "2008-01-01", "2020-06-01"])}
    )
    totals = rates.population(rates.people(rows)).hazards(0.0, 36.0)[0]
    assert_allclose(totals, [0.03, 0.01 + 0.02 + 0.04, 0.12])


def test_the_printed_model_has_expected_beside_observed_deaths():
    data = study("right")
    expected = -sum(np.log(population.survival(row, row["lower"])) for _, row in data.iterrows())
    text = str(aft.Model("Surv(lower, upper) ~ x", data, "weibull", background=RATES))
    assert f"{np.isfinite(data['upper']).sum()} observed, {expected:.1f} expected" in text


US = aft.datasets.load("us_rates").query("year >= 2010").reset_index(drop=True)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (US.assign(age=US["age"] * 365.25), "likely in days"),
        (US.rename(columns={"hazard": "qx"}), "'qx', a probability of dying.*log1p"),
        (US.rename(columns={"hazard": "rate"}), "has no 'hazard'"),
        (pd.concat([US, US.iloc[[7]]]), "duplicate row, first for age = 7.0, year = 2010.0, sex = male"),
        (US.assign(hazard=US["hazard"].mask(US.index == 4, -0.1)), "negative in row 4"),
        (US.assign(hazard=US["hazard"].mask(US.index == 4)), "missing or infinite in row 4"),
        (US.iloc[:0], "no rows"),
    ],
)
def test_an_impossible_table_is_refused(table, message):
    with pytest.raises(ValueError, match=message):
        aft.LifeTable(table, "days")


@pytest.mark.parametrize(
    ("hazard", "message"),
    [
        (US["hazard"] / 365.25, "likely per day"),
        (US["hazard"] / 12, "likely per month"),
        (US["hazard"] * 1000, "not per 1,000"),
        (-np.expm1(-US["hazard"].mask(US["age"] == 109, np.inf)), "as q, the probability of dying"),
    ],
)
def test_a_hazard_on_another_scale_draws_a_warning(hazard, message):
    with pytest.warns(UserWarning, match=message):
        aft.LifeTable(US.assign(hazard=hazard), "days")


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("name", ["us_rates", "slovenia_rates", "cetuximab_rates"])
def test_the_shipped_tables_draw_no_warning(name):
    assert not aft.LifeTable(aft.datasets.load(name), "years").is_empty


def _colorectal(unit="days", **changes):
    data = event_data("colorectal").iloc[::20].reset_index(drop=True).assign(**changes)
    rates = aft.LifeTable(aft.datasets.load("slovenia_rates").query("year >= 1990"), unit)
    return aft.Model("Surv(days, event=dead) ~ late", data, "weibull_ph", background=rates)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"unit": "years"}, "past the age of 130.*likely in days"),
        ({"age": lambda data: data["age"] * 365.25}, "'age' reaches.*likely in days"),
        ({"year": lambda data: (data["year"] - 1960) * 365}, "nowhere near the life table's years"),
        (
            {"sex": lambda data: data["sex"].replace("male", "M")},
            "no sex = 'M'.*in rows 0, 1, 2.*'male', 'female'",
        ),
        ({"age": lambda data: data["age"].mask(data.index == 2)}, "'age' is missing in row 2.*dropna"),
        ({"unit": "years", "days": lambda data: pd.to_timedelta(data["days"], "D")}, "Pass unit='days'"),
    ],
)
def test_data_that_do_not_suit_the_table_are_refused(changes, message):
    with pytest.raises(ValueError, match=message):
        _colorectal(**changes)


def test_doubtful_data_draw_a_warning():
    with pytest.warns(UserWarning, match="fewer than.*not identified"):
        _colorectal(dead=lambda data: data.index % 20 == 0)
    with pytest.warns(UserWarning, match="whole follow-up lasts.*such as years"):
        _colorectal(days=lambda data: data["days"] / 365.25)
    with pytest.warns(UserWarning, match="in the unit of the study's times"):
        aft.Model(
            "Surv(lower, upper) ~ x",
            study(),
            external=COUNTS.eval("start = start * 365 \n stop = stop * 365"),
        )


@pytest.mark.parametrize(
    ("counts", "message"),
    [
        (COUNTS.drop(columns="stop"), r"has no \['stop'\]"),
        (COUNTS.drop(columns="x"), "needs the column 'x'"),
        (COUNTS.drop(columns="id"), "label of its own"),
        (COUNTS.drop(columns="age"), "needs the column 'age'"),
        (COUNTS.assign(survivors=[1, 30, 2]), "survivors is above at_risk in row 1"),
        (COUNTS.assign(stop=3), "stop is not after start in rows 1, 2"),
        (COUNTS.assign(sex="x"), "In external=: The life table has no sex = 'x'"),
    ],
)
def test_impossible_counts_are_refused(counts, message):
    with pytest.raises(ValueError, match=message):
        aft.Model("Surv(lower, upper) ~ x + (1 | id)", study(), "weibull", background=RATES, external=counts)


@pytest.mark.filterwarnings("ignore")
def test_a_fit_is_stored_with_its_table_and_counts_and_refused_by_a_model_of_others(tmp_path):
    arguments = {"formula": "Surv(lower, upper) ~ x", "data": study(), "family": "weibull"}
    model = aft.Model(**arguments, background=RATES, external=COUNTS)
    idata = model.fit(20, 20, 2, 1, 0, **QUIET)
    aft.save(tmp_path / "fit.nc", model, idata)
    loaded, again = aft.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(loaded.arguments["background"].table, RATES.table)
    pd.testing.assert_frame_equal(
        loaded.arguments["external"], COUNTS, check_dtype=False, check_column_type=False
    )
    assert_allclose(loaded.predict(again, kind="mean"), model.predict(idata, kind="mean"), rtol=1e-12)
    doubled = aft.LifeTable(TABLE.assign(hazard=2 * TABLE["hazard"]), "years")
    for others in ({"background": doubled, "external": COUNTS}, {"background": RATES}):
        with pytest.raises(ValueError, match="fit of a different model"):
            aft.Model(**arguments, **others).predict(idata)


@pytest.mark.slow
def test_the_cetuximab_appraisal_agrees_with_survextrap():
    """Its figures are a loose guide, since the priors differ: each mean lies within its intervals."""
    model = event_model("cetuximab", "spline")
    idata = model.fit(random_seed=1, cores=1, **QUIET)
    control = model.predict(idata, {"treated": 0, "age": 0}, "rmst", 40)
    assert 5.4 < control.mean() < 7.1
    gains = [
        aft.marginal_contrast(model, idata, "treated", kind="rmst", times=20, waning=each)
        for each in (None, (5, 6))
    ]
    assert -0.3 < gains[1]["mean"].item() < gains[0]["mean"].item() < 2.5
