"""Concordance, the Brier score and calibration."""

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import pymc_aft as aft
from pymc_aft.diagnostics.scores import concordance_of
from pymc_aft.observations import Observations
from tests.cases import field_data
from tests.handmade import SCHEMES, handmade, observe
from tests.monte_carlo import LIMIT
from tests.properties.draws import Graph

matplotlib.use("Agg")


def test_rotterdam_has_survregs_scores():
    model = aft.Model(
        "Surv(dtime, event=death) ~ age + nodes + hormon + grade", field_data("rotterdam"), "weibull"
    )
    best = model.maximum_likelihood()["estimate"]
    idata = handmade(2, Intercept=best["Intercept"], sigma=best["sigma"], beta=best.iloc[1:-1].to_dict())
    np.testing.assert_allclose(aft.concordance(model, idata)[["estimate", "se"]], [0.6754, 0.0081], atol=5e-5)
    np.testing.assert_allclose(
        aft.brier_score(model, idata, [1461, 2922])["estimate"], [0.1500, 0.2053], atol=1e-4
    )
    # By scikit-survival.
    np.testing.assert_allclose(aft.auc(model, idata, [1461, 2922])["estimate"], [0.7046, 0.7096], atol=1e-4)
    assert aft.integrated_brier_score(model, idata, (1461, 2922))["estimate"] == pytest.approx(
        0.1837, abs=1e-4
    )


def test_concordance_within_strata_is_coxphs():
    model = aft.Model(
        "Surv(time, event=status) ~ karno + strata(celltype)", field_data("veteran"), "piecewise"
    )
    graph = Graph(model)
    idata = graph.idata(graph.plausible(2) | {"beta": np.full((2, 1), -0.03)})
    assert aft.concordance(model, idata, by="celltype")["estimate"] == pytest.approx(0.6949, abs=5e-5)


def test_the_aucs_error_is_its_spread_over_samples():
    rng, found = np.random.default_rng(0), []
    idata = handmade(2, Intercept=0.0, sigma=1.0, beta={"x": 1.0})
    samples = [
        pd.DataFrame({"x": (x := rng.normal(size=150)), "time": np.exp(x + rng.normal(size=150))})
        for _ in range(60)
    ]
    model = aft.Model("Surv(time) ~ x", samples[0], "lognormal")
    found = pd.concat([aft.auc(model, idata, 1.0, each) for each in samples])
    assert abs(np.log(found["se"].mean() / found["estimate"].std())) < LIMIT / np.sqrt(2 * 59)
    with pytest.raises(ValueError, match="nobody has had the event"):
        aft.auc(model, idata, 1e-6)


@pytest.mark.parametrize("seed", range(5))
def test_concordance_counts_the_pairs_whose_order_is_certain(seed):
    rng = np.random.default_rng(seed)
    lower = rng.integers(1, 9, 60).astype(float)
    upper, entry = lower + rng.choice([0, 0, 1, 3, np.inf], 60), rng.integers(0, lower).astype(float)
    risks, weights = rng.integers(0, 6, 60), rng.integers(1, 4, 60)
    before = (
        (upper[:, None] <= lower) & ~((upper[:, None] == lower) & (lower == upper)) & (entry < upper[:, None])
    )
    right = 0.5 + 0.5 * np.sign(risks[:, None] - risks)

    def share(weights):
        return weights @ (before * right) @ weights / (weights @ before @ weights)

    slopes = (
        np.array([share(weights + 1e-6 * each) - share(weights - 1e-6 * each) for each in np.eye(60)]) / 2e-6
    )
    found = concordance_of(Observations(lower, upper, entry, weight=weights), risks, np.arange(60))
    np.testing.assert_allclose(
        found, [share(weights), np.sqrt(weights @ slopes**2), weights @ before @ weights], rtol=1e-6
    )


def exponential_model(scheme, size, seed):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=size)
    data = observe(scheme, lambda size: rng.exponential(np.exp(0.7 * x)), rng, size).assign(x=x)
    return aft.Model("Surv(lower, upper) ~ x", data, "exponential", entry="entry")


def exponential_fit(slope=0.7):
    return handmade(2, Intercept=0.0, sigma=1.0, beta={"x": slope})


def test_the_brier_score_of_new_censored_rows_estimates_the_uncensored_one():
    model, new = exponential_model("right", 50, 1), exponential_model("right", 20_000, 2).data
    found = aft.brier_score(model, exponential_fit(), 1.0, new).iloc[0]
    risks = -np.expm1(-np.exp(-0.7 * new["x"]))
    assert abs(found["estimate"] - np.mean(risks * (1 - risks))) < 4 * found["se"]
    assert abs(found["reference"] - risks.mean() * (1 - risks.mean())) < 4 * found["se"]


@pytest.mark.parametrize(
    ("scheme", "message"), [("visits", "a window.*aft.loo"), ("entry, right", "subject=")]
)
def test_the_brier_score_refuses_what_it_cannot_weight(scheme, message):
    with pytest.raises(ValueError, match=message):
        aft.brier_score(exponential_model(scheme, 50, 1), exponential_fit(), 1.0)


def test_scores_need_a_response_and_a_time_within_the_follow_up():
    model = aft.Model(
        "Surv(t, e) ~ x", pd.DataFrame({"t": [1.5, 2, 3], "e": [1, 1, 0], "x": [0, 2, 1]}), "exponential"
    )
    with pytest.raises(ValueError, match="follow-up ends at 3"):
        aft.brier_score(model, exponential_fit(), 3.5)
    with pytest.raises(ValueError, match=r"need their response, but have no \['t', 'e'\]"):
        aft.concordance(model, exponential_fit(), {"x": [0.0, 1.0]})


@pytest.mark.parametrize(
    "scheme", [SCHEMES[0], *(pytest.param(each, marks=pytest.mark.slow) for each in SCHEMES[1:5])]
)
def test_the_true_model_is_calibrated_and_a_wrong_one_is_not(scheme):
    model = exponential_model(scheme, 1500, 1)

    def misses(slope):
        ax = aft.plot_calibration(model, exponential_fit(slope), 1.0, groups=3)
        plt.close("all")
        predicted, observed = ax.lines[0].get_data()
        errors = np.ptp(np.array(ax.collections[0].get_segments())[..., 1], axis=1) / 3.92
        return np.abs(predicted - observed) / errors

    assert misses(0.7).max() < 4 < misses(-0.7).max()


@pytest.mark.slow
@pytest.mark.ci
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_kfold_reports_the_scores_of_each_fold():
    own = exponential_model("right", 300, 1)
    model = aft.Model(data=own.data.assign(row=np.arange(300)), **own.arguments)
    held = aft.studies.kfold(
        model, "row", 3, fit={"draws": 50, "tune": 50}, times=[1.0], random_seed=1, workers=1
    )
    assert held.scores.columns.tolist() == ["concordance", "brier[1]", "reference[1]"]
    fitted = aft.concordance(own, exponential_fit())
    assert abs(held.scores["concordance"].mean() - fitted["estimate"]) < fitted["se"]
    assert held.scores["brier[1]"].mean() < held.scores["reference[1]"].mean()
    with pytest.raises(ValueError, match="a window"):
        aft.studies.kfold(exponential_model("visits", 30, 1), "x", 2, times=[1.0])


@pytest.mark.parametrize("weight", [1, 0])
def test_the_brier_score_where_the_study_ends_is_that_just_before(weight):
    rng = np.random.default_rng(0)
    x, dropout = rng.normal(size=150), np.minimum(rng.exponential(150, 150), 60)
    times = np.exp(4 + 0.5 * x + rng.normal(size=150))
    data = pd.DataFrame({"t": np.minimum(times, dropout), "e": times < dropout, "x": x, "w": 1})
    data.loc[0] = [60 if weight else 70, False, 0.0, weight]
    model = aft.Model("Surv(t, e) ~ x", data, "lognormal", weights="w")
    table = aft.brier_score(model, handmade(Intercept=4, sigma=1, beta={"x": 0.5}), [60 - 1e-6, 60])
    np.testing.assert_allclose(table.iloc[1], table.iloc[0], rtol=1e-6)
