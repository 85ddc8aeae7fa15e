"""What a model of several events or of visits accepts, refuses and says."""

import numpy as np
import pandas as pd
import pytest

import pymc_aft as aft
from pymc_aft.formula.times.causes import part_names
from tests.cases import QUIET, event_model
from tests.structures.small import CAUSES, DELAYS, HISTORIES, Drawn, quiet_model

DEATH = "Surv(exit, event=dead) ~ x"
VISITS = pd.DataFrame(
    {
        "who": list("aaabbbcc"),
        "age": [1, 2, 3, 1, 2, 3, 1.5, 4],
        "found": [0, 1, 1, 0, 0, 1, 0, 0],
        "x": [0, 0, 0, 1, 1, 1, 2, 2.0],
        "by": list("pqpqpqpq"),
    }
)


def changed(data, row, **cells):
    data = data.set_axis([f"r{each}" for each in data.index])
    for name, value in cells.items():
        data[name] = data[name].mask(data.index == row, value)
    return data


@pytest.mark.parametrize(
    ("row", "cells", "message"),
    [
        ("r0", {"ill": 2.5}, "found after the death .* in row 'r0'"),
        ("r6", {"ill": 3.5}, "found after the exit .* in row 'r6'"),
        ("r3", {"well": 4.0}, "last visit without illness.* after the exit .* in row 'r3'"),
        ("r7", {"exit": 0.5}, "before the entry in row 'r7'"),
        ("r4", {"exit": 1.3}, "very time of the entry or the illness in row 'r4'.*resolution="),
    ],
)
def test_an_impossible_history_is_an_error_that_names_its_row(row, cells, message):
    with pytest.raises(ValueError, match=message):
        quiet_model(
            "Surv(well, ill) ~ x",
            changed(HISTORIES, row, **cells),
            "weibull",
            death=DEATH,
            entry="entry",
            clock="reset",
        )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"death": DEATH, "cause": "id"}, "death= and cause="),
        ({"after": "~ x"}, "after= needs death="),
        ({"death": "~ x"}, "a formula with a response"),
        ({"death": DEATH, "after": DEATH}, "only the terms"),
        ({"death": DEATH, "clock": "rest"}, "Did you mean 'reset'"),
        ({"death": DEATH, "right_truncation": "close"}, "does not take right_truncation="),
        ({"death": DEATH, "effects": "gamma"}, "cannot have gamma"),
        ({"death": DEATH, "family": {"event": "weibull", "death": "weibull"}}, "none for 'after'"),
        ({"death": DEATH, "family": {"ill": "weibull"}}, "'ill', which is no part"),
        ({"death": DEATH, "nodes": 0}, "nodes multiplies"),
        ({"misclassified": True}, r"write Visits\(time, found\)"),
    ],
)
def test_what_cannot_work_is_refused_when_the_model_is_built(options, message):
    with pytest.raises(ValueError, match=message):
        quiet_model(
            "Surv(well, ill) ~ x + (1 | id)",
            HISTORIES.assign(close=9.0),
            **{"family": "weibull_ph"} | options,
        )


def test_a_model_counts_each_kind_of_history():
    assert "127 seen ill and died, 59 seen ill and alive at the end, 597 died without" in repr(
        event_model("paquid")
    )
    assert "45 first, 39 second, 85 of unknown cause, 31 without an event" in repr(
        event_model("causes_unknown")
    )
    assert "4,070 visits of 600 subjects" in repr(event_model("visits"))


def test_a_transition_that_nobody_makes_gets_the_warning_of_no_events():
    survivors = HISTORIES.assign(dead=HISTORIES["dead"] * HISTORIES["ill"].isna())
    with pytest.warns(UserWarning, match="Death after illness has no events"):
        aft.Model("Surv(well, ill) ~ 1", survivors, "weibull", death=DEATH)
    with pytest.warns(UserWarning, match="The cause 'c' has no events"):
        aft.Model("Surv(lower, upper) ~ 1", CAUSES, "weibull", cause="cause", causes=["a", "b", "c"])
    with pytest.warns(UserWarning, match="The cause 'a' has no events where id = b, or"):
        aft.Model("Surv(lower, upper) ~ id", CAUSES, "weibull", cause="cause", weights="w")


@pytest.mark.parametrize("filler", ["censored", "a"])
def test_a_right_censored_rows_cause_is_ignored(filler):
    filled = CAUSES.assign(cause=CAUSES["cause"].mask(CAUSES["upper"].isna(), filler))
    ours, theirs = (
        Drawn(quiet_model("Surv(lower, upper) ~ x", each, "weibull", cause="cause"))
        for each in (filled, CAUSES)
    )
    assert np.array_equal(ours.pointwise(), theirs.pointwise())


def test_a_cause_without_an_event_is_an_error_that_names_its_row():
    with pytest.raises(ValueError, match="a cause without an event in row 'r3'"):
        quiet_model("Surv(lower, upper) ~ x", changed(CAUSES, "r3", cause="a"), "weibull", cause="cause")


def test_any_labels_become_distinct_names_that_a_formula_can_hold(tmp_path):
    labels = ["heart attack", "heart-attack", "event", 1, "a/b <i>", "", "a_cure", "é"]
    names = [
        "heart_attack",
        "heart_attack_2",
        "cause_event",
        "cause_1",
        "a_b_i",
        "cause",
        "a_cure_cause",
        "é",
    ]
    assert part_names(labels) == names
    data = CAUSES.replace({"cause": {"a": "a/b <i>", "b": "event"}})
    families = {"a/b <i>": "weibull", "cause_event": "gompertz"}
    drawn = Drawn(quiet_model(["Surv(lower, upper) ~ x", "a_b_i_sigma ~ x"], data, families, cause="cause"))
    aft.save(tmp_path / "fit.nc", drawn.model, drawn.idata)
    model, idata = aft.load(tmp_path / "fit.nc")
    assert model.predict(idata, kind="state", times=1)["state"].values.tolist() == [
        "free",
        "a/b <i>",
        "event",
    ]
    assert "<i>" not in model._repr_html_()
    with pytest.raises(ValueError, match="Name its part, as in 'a_sigma ~"):
        quiet_model(["Surv(lower, upper) ~ x", "sigma ~ x"], CAUSES, "weibull", cause="cause")


def test_fits_of_other_causes_are_not_compared():
    fits = [
        Drawn(quiet_model("Surv(lower, upper) ~ x", CAUSES, "weibull", **each))
        for each in ({"cause": "cause"}, {})
    ]
    with pytest.raises(ValueError, match="only one has the causes"):
        aft.compare({str(number): (each.model, each.idata) for number, each in enumerate(fits)})


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (
            changed(VISITS, "r2", found=0),
            {},
            "negative result comes after a positive.*subject 'a'.*misclassified=True",
        ),
        (changed(VISITS, "r4", x=5), {}, "'x' changes between the visits of the subject 'b', in row 'r4'"),
        (changed(VISITS, "r4", age=np.nan), {}, "'age' is missing in row 'r4'"),
        (VISITS, {"subject": None}, "needs subject="),
        (VISITS, {"misclassified": True, "priors": {"sensitivity": 1.2}}, "a number above 0 and up to 1"),
        (
            VISITS,
            {"misclassified": True, "priors": {"sensitivity": 0.5, "specificity": 0.4}},
            "no better than chance",
        ),
        (
            changed(VISITS, "r2", found=0),
            {"misclassified": True, "priors": {"sensitivity": 1, "specificity": 1}},
            "explains the subject's results in row 'a'",
        ),
    ],
)
def test_visits_that_cannot_be_read_are_refused(data, options, message):
    with pytest.raises(ValueError, match=message):
        quiet_model("Visits(age, found) ~ x", data, "weibull", **{"subject": "who"} | options)


def test_follow_up_that_stops_at_the_first_positive_does_not_identify_the_accuracy():
    with pytest.warns(
        UserWarning, match="cannot identify 'sensitivity', 'specificity', because no visit follows"
    ):
        aft.Model("Visits(age, found) ~ x", VISITS.drop(2), "weibull", subject="who", misclassified=True)
    with pytest.warns(UserWarning, match=r"cannot identify 'sensitivity\[q\]'"):
        aft.Model("Visits(age, found) ~ x", VISITS, "weibull", subject="who", misclassified="by")


def test_the_default_accuracies_are_uniform_where_the_test_beats_chance():
    prior = Drawn(
        quiet_model("Visits(age, found) ~ x", VISITS, "weibull", subject="who", misclassified=True)
    ).graph.from_prior(600)
    assert (prior["sensitivity"] + prior["specificity"] > 1).all()
    for name in ("sensitivity", "specificity"):  # Each margin is Beta(2, 1).
        assert prior[name].mean() == pytest.approx(2 / 3, abs=4 * (1 / 18 / 600) ** 0.5)


def test_new_visits_count_each_subject_once():
    drawn = Drawn(quiet_model("Visits(age, found) ~ x", VISITS, "weibull", subject="who"))
    own, given = (drawn.model.predict(drawn.idata, each, times=2) for each in (None, VISITS))
    assert own["row"].values.tolist() == list("abc") and own.equals(given)
    assert drawn.model.data.shape == VISITS.shape


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"data": changed(DELAYS, "r2", last=np.nan)}, "both ends, but one is missing in row 'r2'"),
        ({"data": changed(DELAYS, "r2", first=np.nan)}, "both ends, but one is missing in row 'r2'"),
        ({"onset": "Surv(first, last) ~ x"}, "has no terms"),
        ({"onset_family": aft.UniformOnset(500.0)}, "each unit of the data's times"),
        ({"onset_family": "weibull"}, "needs a '~'.*onset_family='uniform'"),
    ],
)
def test_a_uniform_onset_refuses_what_it_cannot_use(options, message):
    with pytest.raises(ValueError, match=message):
        quiet_model(
            "Surv(lower, upper) ~ x",
            **{"data": DELAYS, "family": "weibull", "onset": "Surv(first, last)", "onset_family": "uniform"}
            | options,
        )


def test_a_uniform_onset_may_come_before_the_origin():
    earlier = DELAYS.assign(**{name: DELAYS[name] - 2.0 for name in DELAYS.columns[:5]})
    options = {"onset": "Surv(first, last)", "onset_family": "uniform", "right_truncation": "close"}
    ours, theirs = (
        Drawn(quiet_model("Surv(lower, upper) ~ x", each, "weibull", **options)) for each in (earlier, DELAYS)
    )
    np.testing.assert_allclose(ours.pointwise(), theirs.pointwise(), rtol=1e-6)


CITIZENS = {
    "death": (
        "Surv(well, ill) ~ x + (1 | id)",
        HISTORIES,
        {"death": DEATH, "entry": "entry", "weights": "w"},
    ),
    "cause": ("Surv(lower, upper) ~ x + (1 | id)", CAUSES, {"cause": "cause", "effects": "correlated"}),
    "tests": (
        "Visits(age, found) ~ x + (1 | id)",
        VISITS.assign(id=list("aaabbbbb")),
        {"subject": "who", "misclassified": "by"},
    ),
    "visits and death": (
        "Visits(age, found) ~ x + (1 | id)",
        VISITS.assign(id=list("aaabbbbb"), exit=[4, 4, 4, 3.5, 3.5, 3.5, 6, 6], dead=True),
        {"subject": "who", "death": DEATH, "clock": "reset"},
    ),
    "uniform": (
        "Surv(lower, upper) ~ x + (1 | id)",
        DELAYS,
        {"onset": "Surv(first, last)", "onset_family": aft.UniformOnset(0.2), "right_truncation": "close"},
    ),
}
QUICK = (("death", "mixture"), ("tests", "mixture"), ("uniform", "spline"))


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    ("name", "family"),
    [
        pytest.param(name, family, marks=[pytest.mark.slow] * ((name, family) not in QUICK))
        for name in CITIZENS
        for family in ("mixture", "spline")
    ],
)
def test_a_fit_is_saved_resumed_checked_left_out_and_simulated(name, family, tmp_path):
    formula, data, options = CITIZENS[name]
    model, fit = (
        aft.Model(formula, data, family, **options),
        {"chains": 1, "cores": 1, "random_seed": 1, **QUIET},
    )
    assert "compiled NUTS" in repr(model)
    aft.save(tmp_path / "fit.nc", model, model.fit(20, 20, **fit))
    model, idata = aft.load(tmp_path / "fit.nc")
    idata = model.fit(10, 10, resume=idata, **fit)
    assert np.isfinite(model.summary(idata)["mean"]).all()
    for by in (None, "id"):
        assert np.isfinite(aft.support.compat.pointwise_elpd(aft.loo(model, idata, by))).all()
    assert 0 < aft.predictive_check(model, idata, draws=5, random_seed=1)["p_value"].item() <= 1
    draw = aft.support.compat.groups_of(idata)["posterior"].isel(chain=0, draw=-1)
    again = model.simulate(draw, visits=np.arange(1, 13) / 2, dropout=6.5, random_seed=1)
    assert len(aft.Model(data=again, **model.arguments).specification.bounds) == len(
        model.specification.bounds
    )
