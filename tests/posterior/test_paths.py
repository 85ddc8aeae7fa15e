"""Predictions given survival, and along a subject's path, against simulation and hand calculation."""

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import pymc_aft as aft
from pymc_aft.support.compat import pointwise_elpd
from tests.cases import QUIET, field_data
from tests.families.definitions import DATA, FAMILIES, ORIGIN, model_of, repeated
from tests.handmade import handmade, intercepts
from tests.monte_carlo import LIMIT

matplotlib.use("Agg")
SPLIT = pd.DataFrame(
    {
        "who": [7, 3, 7, 3, 5, 7],
        "start": [1.0, 0.0, 0.0, 0.5, 0.0, 2.0],
        "stop": [2.0, 0.5, 1.0, 3.0, 1.5, 2.5],
        "event": [0, 0, 0, 1, 1, 0],
        "x": [1.0, 0.0, 0.0, 1.0, 0.5, -1.0],
        "id": [1, 2, 1, 2, 2, 1],
    }
)
PATH = pd.DataFrame({"who": "new", "start": [0.0, 0.6, 1.5], "x": [0.0, 1.0, -0.5]})
TIMES = np.array([0.3, 0.6, 1.0, 2.0, 4.0])


def path_model(terms="x", family="weibull_ph", **options):
    return aft.Model(f"Surv(start, stop, event) ~ {terms}", SPLIT, family, subject="who", **options)


def simulated_along_the_path(log_rates, rng):
    """Under the hazard 1.5 t^0.5 exp(log_rates), which has a column for each stretch."""
    edges, budget = np.append(PATH["start"], np.inf) ** 1.5, rng.exponential(size=len(log_rates))
    clock = np.zeros(len(log_rates))
    for length, rate in zip(np.diff(edges), np.exp(log_rates.T), strict=True):
        spent = np.clip(budget / rate, 0, length)
        clock, budget = clock + spent, budget - spent * rate
    return clock ** (1 / 1.5)


SIZE = 400_000
EFFECTS = {
    "none": ("x", {}, {}, lambda rng: 0.0),
    "intercept": (
        "x + (1 | id)",
        {},
        {"sd_id": {"Intercept": 1.2}},
        lambda rng: rng.normal(0, 1.2, (SIZE, 1)),
    ),
    "frailty": (
        "x + (1 | id)",
        {"effects": "gamma"},
        {"sd_id": {"Intercept": 1.5}},
        lambda rng: np.log(rng.gamma(1 / 2.25, 2.25, (SIZE, 1))),
    ),
    "slope": (
        "x + (1 + x | id)",
        {},
        {"sd_id": {"Intercept": 1.0, "x": 0.7}, "corr_id": {"Intercept, x": 0.6}},
        lambda rng: (
            rng.multivariate_normal([0, 0], [[1, 0.42], [0.42, 0.49]], SIZE) @ [np.ones(3), PATH["x"]]
        ),
    ),
    "crossed": (
        "x + (1 + x || id) + (1 | who)",
        {},
        {"sd_id": {"Intercept": 0.6, "x": 0.7}, "sd_who": {"Intercept": 0.8}},
        lambda rng: rng.normal(size=(SIZE, 2)) @ [np.ones(3), 0.7 * PATH["x"]],
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("given", [None, 0.8])
@pytest.mark.parametrize("name", EFFECTS)
def test_a_paths_curves_agree_with_simulation(name, given):
    (terms, options, spreads, effects), rng = EFFECTS[name], np.random.default_rng(1)
    model = path_model(terms, **options)
    values = {"Intercept": -0.5, "shape": 1.5, "beta": {"x": 0.9}, **spreads}
    times = simulated_along_the_path(
        np.broadcast_to(-0.5 + 0.9 * PATH["x"].to_numpy() + effects(rng), (SIZE, 3)), rng
    )
    times = times[times > (given or 0), None]

    def predict(kind, draws=2, **where):
        found = model.predict(handmade(draws, **values), PATH, kind, given=given, random_seed=2, **where)
        assert found["row"].values.tolist() == ["new"]
        return found.values.ravel() if kind == "time" else found.values[0].ravel()

    for kind, each in (("survival", times > TIMES), ("rmst", np.minimum(times, TIMES))):
        assert (np.abs(predict(kind, times=TIMES) - each.mean(axis=0)) < LIMIT * stats.sem(each) + 1e-9).all()
    below = times <= predict("quantile", q=[0.1, 0.8])
    assert (np.abs(below.mean(axis=0) - [0.1, 0.8]) < LIMIT * stats.sem(below)).all()
    assert stats.ks_2samp(predict("time", 60 if name == "crossed" else 300), times[:, 0]).pvalue > 1e-4
    step = np.diff(predict("cumulative_hazard", times=[1.0 - 1e-5, 1.0 + 1e-5])) / 2e-5
    assert predict("hazard", times=1.0) == pytest.approx(step, rel=1e-6)


def test_surviving_shifts_a_new_clusters_effects():
    model = aft.Model("Surv(stop, event) ~ (1 | id)", SPLIT, "lognormal")
    idata, rng = handmade(2000, Intercept=0.0, sigma=0.5, sd_id={"Intercept": 1.0}), np.random.default_rng(1)
    times = rng.lognormal(rng.normal(size=SIZE), 0.5)
    later = times[times > 2.0]
    found = model.predict(idata.isel(draw=[0]), SPLIT.iloc[:1], times=4.0, given=2.0).values.ravel()[0]
    assert abs(found - np.mean(later > 4.0)) < LIMIT * stats.sem(later > 4.0)
    drawn = model.predict(idata, SPLIT.iloc[:1], "time", given=2.0, random_seed=1).values.ravel()
    assert stats.ks_2samp(drawn, later).pvalue > 1e-4


def test_given_stays_accurate_where_survival_has_underflowed():
    model = aft.Model("Surv(stop, event) ~ 1", SPLIT, "weibull")
    idata, row = handmade(2, Intercept=0.0, sigma=0.5), SPLIT.iloc[:1]

    def predict(kind, **where):
        return model.predict(idata, row, kind, given=1000.0, **where).values[0].ravel()

    times = np.array([999.0, 1000.0, 1000.0001, 1000.002])
    np.testing.assert_allclose(
        predict("survival", times=times), np.exp(-np.maximum(times**2 - 1e6, 0)), rtol=1e-7
    )
    np.testing.assert_allclose(predict("hazard", times=times), 2 * times * (times >= 1000), rtol=1e-7)
    assert predict("quantile") - 1000 == pytest.approx(np.sqrt(1e6 + np.log(2)) - 1000, rel=1e-4)
    left = integrate.quad(lambda u: np.exp(-2000 * u - u * u), 0, 0.05)[0]
    assert predict("rmst", times=1001.0) - 1000 == pytest.approx(left, rel=1e-4)


@pytest.mark.parametrize("name", FAMILIES)
def test_given_divides_by_survival_in_every_family(name):
    model, idata, rows = model_of(name), repeated(name), DATA.iloc[[0, 1]].assign(seen=[ORIGIN, 1.7])
    plain = model.predict(idata, rows, times=[1.7, 3.0]).values[0, 0]
    found = model.predict(idata, rows, times=[1.7, 3.0], given="seen").values[0, 0]
    np.testing.assert_allclose(found, plain / [[1.0], [plain[1, 0]]], rtol=1e-9)
    average = model.predict(idata, rows.drop(columns="w"), times=[1.7, 3.0], given="seen", average=True)
    np.testing.assert_allclose(average.values[0, 0], found.mean(axis=0), rtol=1e-9)
    if "cure" in name:
        cured = [model.predict(idata, rows, "cure", given=each).values[0, 0, 1] for each in (None, 1.7)]
        assert cured[1] == pytest.approx(cured[0] / plain[1, 0])


@pytest.mark.parametrize("name", FAMILIES)
def test_a_path_that_hardly_changes_gives_the_ordinary_curve(name):
    """Rows that are equal are joined. A change of 1e-9 goes the whole way of a path."""
    own = model_of(name)
    data, idata = DATA.assign(who=np.arange(9)), repeated(name)
    model = aft.Model(data=data, **own.arguments | {"subject": "who"})
    path = data.iloc[[1, 1, 1]].drop(columns="lower").assign(entry=[ORIGIN, 1.5, 2.2])
    for kind, where in (
        ("survival", {"times": [1.2, 1.5, 3.0]}),
        ("density", {"times": [ORIGIN, 2.0]}),
        ("quantile", {"q": 0.2}),
    ):
        expected = own.predict(idata, DATA.iloc[[1]], kind, **where).values
        np.testing.assert_array_equal(model.predict(idata, path, kind, **where), expected)
        moved = path.assign(x=path["x"] + [0.0, 1e-9, 0.0])
        np.testing.assert_allclose(model.predict(idata, moved, kind, **where), expected, rtol=2e-4)


def test_a_paths_likelihood_is_that_of_its_rows():
    model = path_model("x + (1 | id)", "lognormal")
    idata = handmade(
        Intercept=0.3, sigma=0.8, beta={"x": 0.5}, sd_id={"Intercept": 1.0}, b_id=intercepts([0.2, -0.4])
    )
    curves = {
        kind: model.predict(idata, None, kind, [1.5, 2.5, 3.0], effects="fitted")[0, 0]
        for kind in ("survival", "density")
    }
    expected = [
        curves["survival"].sel(row=7, time=2.5),
        *(curves["density"].sel(row=r, time=t) for r, t in ((3, 3.0), (5, 1.5))),
    ]
    found = aft.cpo(model, idata, "harmonic")["cpo"]
    assert found.index.tolist() == [7, 3, 5]
    np.testing.assert_allclose(found, expected)


@pytest.mark.parametrize(("start", "fault"), [(0.7, "leave a gap"), (0.2, "overlap")])
def test_a_gap_or_an_overlap_names_the_subject(start, fault):
    wrong, idata = (
        SPLIT.assign(start=SPLIT["start"].replace(0.5, start)),
        handmade(Intercept=0.0, shape=1.0, beta={"x": 0.0}),
    )
    with pytest.raises(ValueError, match=f"subject who = 3 {fault}, as seen in row 3"):
        aft.Model("Surv(start, stop, event) ~ x", wrong, "weibull_ph", subject="who")
    with pytest.raises(ValueError, match=f"subject who = 3 {fault}"):
        path_model().predict(idata, wrong)


def test_what_has_no_meaning_for_a_subject_is_refused():
    model = path_model("x + (1 | id)")
    idata = handmade(
        Intercept=0.0, shape=1.0, beta={"x": 0.0}, sd_id={"Intercept": 1.0}, b_id=intercepts([0.0, 0.0])
    )
    for action, message in (
        (lambda: model.predict(idata, given="stop"), "changes within subject who = 7"),
        (lambda: aft.plot_survival(model, idata, by="x"), "by='x' changes within subject"),
        (lambda: model.predict(idata, PATH.assign(id=9), given=1.0, effects="fitted"), "'id' is new"),
        (lambda: model.predict(idata, given=[1.0, 2.0]), "one time, or the name of a column"),
        (model.simulate, "kind='time'"),
    ):
        with pytest.raises(ValueError, match=message):
            action()
    assert model.predict(idata, PATH.drop(columns="who"), times=1.0).sizes["row"] == 3


def split_every_four():
    """300 subjects, half of them long-lived."""
    rng, long = np.random.default_rng(1), np.arange(300) % 2
    times = rng.exponential(np.where(long, 60.0, 3.0))
    whole = pd.DataFrame(
        {"who": np.arange(300), "long": long, "stop": np.minimum(times, 40), "event": times < 40}
    )
    rows = whole.loc[whole.index.repeat(np.ceil(whole["stop"] / 4))]
    start = 4.0 * rows.groupby("who").cumcount()
    stop = np.minimum(rows["stop"], start + 4)
    return whole, rows.assign(
        start=start, stop=stop, event=rows["event"] & (stop == rows["stop"])
    ).reset_index(drop=True)


@pytest.mark.slow
@pytest.mark.ci
@pytest.mark.filterwarnings("error::UserWarning")
def test_averages_plots_checks_and_loo_count_subjects(tmp_path):
    whole, rows = split_every_four()
    single = aft.Model("Surv(stop, event) ~ long", whole, "exponential")
    split = aft.Model(
        "Surv(start, stop, event) ~ long", rows, "exponential", subject="who", priors=single.priors
    )
    fitted = split.fit(300, chains=2, cores=1, random_seed=1, compute_convergence_checks=False, **QUIET)
    aft.save(tmp_path / "fit.nc", split, fitted)
    split = aft.load(tmp_path / "fit.nc")[0]
    posterior = fitted["posterior"]
    idata = handmade(
        600,
        Intercept=posterior["Intercept"].values,
        sigma=1.0,
        beta={"long": posterior["beta"].values[..., 0]},
    )
    ours, theirs = (each.predict(idata, times=8.0, average=True) for each in (split, single))
    np.testing.assert_allclose(ours, theirs)
    assert ours.mean() == pytest.approx(0.48, abs=0.03)
    for line, expected in zip(
        *(aft.plot_survival(each, idata).lines for each in (split, single)), strict=True
    ):
        np.testing.assert_allclose(line.get_ydata(), expected.get_ydata(), atol=1e-7)
    plt.close("all")
    np.testing.assert_allclose(*(pointwise_elpd(aft.loo(each, idata)) for each in (split, single)), atol=1e-9)
    for answer in (aft.brier_score, aft.concordance):
        np.testing.assert_allclose(answer(split, idata), answer(single, idata), atol=1e-9)
    np.testing.assert_allclose(*(aft.residuals(each, idata, random_seed=1) for each in (split, single)))
    np.testing.assert_allclose(
        *(
            aft.predictive_check(each, idata, draws=20, random_seed=1)["replicated"]
            for each in (split, single)
        )
    )
    unnamed = aft.Model("Surv(start, stop, event) ~ long", rows.sample(frac=1, random_state=1), "exponential")
    with pytest.warns(UserWarning, match="subject="):
        unnamed.predict(idata, times=8.0, average=True)


@pytest.mark.filterwarnings("error::UserWarning")
def test_true_late_entries_are_averaged_without_a_warning():
    model = aft.Model(
        "Surv(ageentry, age, death) ~ gender", field_data("channing").query("age > ageentry"), "weibull"
    )
    idata = handmade(Intercept=7.0, sigma=0.1, beta={"gender": 0.0})
    assert model.predict(idata, times=900.0, given=816, average=True).mean() > 0.8
