"""The cases of `data/events.json`, published figures, and the models that each structure reduces to."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pymc_aft as aft
from pymc_aft.support.compat import groups_of
from tests.cases import EVENTS, QUIET, event_data, event_model
from tests.handmade import handmade

FIT = {"random_seed": 1, "cores": 1, "log_likelihood": False, **QUIET}
MAXIMISED = [name for name, case in EVENTS.items() if "maximum_likelihood" in case]


def reference(name):
    return pd.DataFrame(EVENTS[name]["maximum_likelihood"], ["estimate", "se"]).T


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("name", MAXIMISED)
def test_maximum_likelihood_is_that_of_a_direct_maximisation(name):
    found, expected = event_model(name).maximum_likelihood(), reference(name)
    assert set(found.index) == set(expected.index)
    assert ((found["estimate"] - expected["estimate"]).abs() / expected["se"]).max() < 0.02
    assert (found["se"] / expected["se"] - 1).abs().max() < 0.02
    assert found.attrs["log_likelihood"] == pytest.approx(EVENTS[name]["log_likelihood"], abs=0.01)


@pytest.mark.slow
@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.ci] * (name in ("causes", "surge"))) for name in MAXIMISED]
)
def test_the_default_posterior_lies_at_the_maximum(name):
    model, expected = event_model(name), reference(name)
    means = model.summary(model.fit(chains=2, **FIT))["mean"].rename(
        lambda label: label.removeprefix("beta[").removesuffix("]") if label.startswith("beta[") else label
    )
    assert ((means - expected["estimate"]).abs() / expected["se"]).max(skipna=False) < 0.7


def test_the_states_of_the_paquid_cohort_are_those_at_the_maximum():
    model, at = event_model("paquid"), reference("paquid")["estimate"]
    scalars = {name: at[name] for name in at.index if name.endswith(("Intercept", "shape"))}
    idata = handmade(2, beta=at[["certif", "male"]].to_dict(), **scalars)
    posterior = groups_of(idata)["posterior"]
    posterior["death_beta"] = (at["death_beta[male]"] + 0 * posterior["shape"]).expand_dims(
        death_coef=["male"], axis=2
    )
    idata = aft.support.compat.from_groups({"posterior": posterior})

    def predicted(male, kind, time, given):
        return model.predict(idata, {"certif": 1, "male": male}, kind, time, given=given).values[0, 0].ravel()

    assert_allclose(predicted(1, "state", 80, 70), [0.635, 0.048, 0.317], atol=6e-4)
    assert predicted(1, "incidence", 80, 70)[1] == pytest.approx(0.078, abs=6e-4)
    assert_allclose(predicted(0, "time_in_state", 130, 80)[:2], [8.87, 1.58], atol=6e-3)


@pytest.mark.slow
def test_splines_on_the_paquid_cohort_agree_with_smoothhazards():
    model = event_model("paquid", "spline")
    table = model.summary(model.fit(500, chains=2, **FIT))
    for name, mean, se in (
        ("beta[certif]", -0.38, 0.18),
        ("beta[male]", -0.24, 0.16),
        ("death_beta[male]", 0.66, 0.11),
    ):
        assert table.at[name, "mean"] == pytest.approx(mean, abs=0.4 * se)


@pytest.mark.slow
def test_the_districts_of_the_ebola_outbreak_differ_as_in_epidist():
    formulas = ["Surv(tested) ~ sex + (1 | district)", "sigma ~ sex + (1 | district)"]
    model = aft.Model(formulas, event_data("ebola"), "lognormal", **EVENTS["ebola"]["options"])
    table = model.summary(model.fit(500, chains=2, **FIT)).loc[
        ["sd_district[Intercept]", "sigma_sd_district[Intercept]"]
    ]
    assert ((table["mean"] - [0.16, 0.21]).abs() < 0.5 * table["sd"]).all()


def estimates(*arguments, **options):
    table = aft.Model(*arguments, **options).maximum_likelihood()
    return table.to_numpy(), table.attrs["log_likelihood"]


def require_same(ours, theirs):
    assert_allclose(ours[0], theirs[0], rtol=1e-4, atol=1e-6)
    assert ours[1] == pytest.approx(theirs[1], abs=1e-5)


def test_one_cause_is_the_ordinary_model():
    data, formula = event_data("causes"), "Surv(lower, upper) ~ z1 + z2"
    one = data.assign(cause=data["cause"].where(data["cause"].isna(), "any"))
    require_same(estimates(formula, one, "weibull", cause="cause"), estimates(formula, data, "weibull"))


def test_causes_at_exact_times_are_the_separate_fits_with_their_priors():
    data = aft.datasets.load("mgus2").eval("time = ptime * pstat + futime * (1 - pstat)")
    data["why"] = np.select([data["pstat"] == 1, data["death"] == 1], ["progression", "death"], "censored")
    joint = aft.Model("Surv(time, event=why != 'censored') ~ sex", data, "weibull", cause="why")
    apart = {
        name: aft.Model(f"Surv(time, event=why == '{name}') ~ sex", data, "weibull")
        for name in ("death", "progression")
    }
    assert dict(joint.priors) == {
        f"{cause}_{name}": each for cause in apart for name, each in apart[cause].priors.items()
    }
    tables = [each.maximum_likelihood() for each in apart.values()]
    found = joint.maximum_likelihood()
    require_same(
        (found.to_numpy(), found.attrs["log_likelihood"]),
        (np.vstack(tables), sum(each.attrs["log_likelihood"] for each in tables)),
    )


@pytest.mark.parametrize("clock", ["forward", "reset"])
def test_without_deaths_illness_and_death_is_the_ordinary_model(clock):
    data = event_data("causes").assign(exit=4.0, dead=False)
    never = {
        f"{part}_{name}": each
        for part in ("death", "after")
        for name, each in (("Intercept", 40.0), ("sigma", 1.0))
    }
    options = {"death": "Surv(exit, event=dead) ~ 1", "clock": clock, "priors": never}
    with pytest.warns(UserWarning, match="Death (without|after) illness has no events"):
        found, value = estimates("Surv(lower, upper) ~ z1", data, "weibull", **options)
    require_same((found[:3], value), estimates("Surv(lower, upper) ~ z1", data, "weibull"))


def test_perfect_tests_are_the_ordinary_model_of_their_windows():
    visits = aft.datasets.load("visits").sort_values(["id", "age"])
    visits["found"] = visits.groupby("id")["found"].cummax()
    by_result = visits.pivot_table("age", ["id", "x"], "found", ["max", "min"]).reset_index()
    windows = pd.DataFrame({"x": by_result["x"], "lower": by_result["max", 0], "upper": by_result["min", 1]})
    plain = estimates("Surv(lower, upper) ~ x", windows, "lognormal")
    shuffled = "Visits(age, found) ~ x", visits.sample(frac=1, random_state=1), "lognormal"
    require_same(estimates(*shuffled, subject="id"), plain)
    found, value = estimates(
        *shuffled, subject="id", misclassified=True, priors={"sensitivity": 1, "specificity": 1}
    )
    require_same((found[:3], value), plain)
    assert "blocked Gibbs" in repr(aft.Model(*shuffled, subject="id"))


def test_a_known_onset_leaves_the_ordinary_model_of_the_delay():
    data = event_data("surge").assign(start=lambda rows: rows["exposed"] - 3.5)
    options = {"right_truncation": "close", "weights": "n"}
    arguments = "Surv(ill, ill_by) ~ 1", data, "gamma"
    require_same(
        estimates(*arguments, onset="Surv(start)", onset_family="uniform", **options),
        estimates(*arguments, origin="start", **options),
    )


def test_cutting_the_rows_of_competing_risks_changes_no_estimate():
    data = event_data("causes").assign(entry=0.0)
    is_cut = data["lower"] > 0.5
    early = data[is_cut].assign(lower=0.5, upper=np.nan, cause=None)
    pieces = pd.concat([early, data.assign(entry=0.5 * is_cut)])
    whole, cut = (
        estimates("Surv(lower, upper) ~ z1", each, "weibull", cause="cause", entry="entry")
        for each in (data, pieces)
    )
    assert_allclose(cut[0], whole[0], rtol=1e-4)


def test_a_fitted_onset_under_truncation_warns_and_names_the_uniform_one():
    with pytest.warns(UserWarning, match="depends on the shape.*onset_family='uniform'"):
        event_model("surge", onset="Surv(exposed, exposed_by) ~ 1", onset_family="lognormal")


def test_too_few_nodes_draw_a_warning_whose_remedy_works(recwarn):
    with pytest.warns(UserWarning, match="too few nodes.*nodes=4"):
        event_model("paquid_reset", nodes=0.1).maximum_likelihood()
    event_model("paquid_reset", nodes=0.4).maximum_likelihood()
    assert not [each for each in recwarn if "nodes" in str(each.message)]


def test_identical_cases_cost_as_one():
    counts = event_data("surge")
    options = EVENTS["surge"]["options"] | {"weights": None}
    model = aft.Model(
        EVENTS["surge"]["formula"], counts.loc[counts.index.repeat(counts["n"])], "lognormal", **options
    )
    target = aft.specification.compiled.compiled_target(model.specification, model.pymc_model)
    assert target.rows.count == len(counts)
    assert target.rows.spans[0].windows.sums.weights.size < 60  # one for each delay, and each day of exposure
