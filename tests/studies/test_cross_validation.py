from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import stats

import pymc_aft as aft
from pymc_aft import studies
from tests.monte_carlo import LIMIT

DRAWS = 600


def clustered():
    rng = np.random.default_rng(0)
    cluster, x = rng.permutation(np.repeat(list("hgfedcba"), 3)), rng.normal(size=24)
    effects = dict(zip("abcdefgh", rng.normal(0, 0.5, 8), strict=True))
    return pd.DataFrame(
        {"id": cluster, "x": x, "t": np.exp(x + [effects[each] for each in cluster] + rng.normal(size=24))}
    )


def kfold(model, by="id", folds=2, draws=DRAWS):
    with ThreadPoolExecutor(1) as pool:
        fit = {"draws": draws, "tune": 20, "sweeps": 1}
        return studies.kfold(model, by, folds, fit=fit, random_seed=1, executor=pool)


@pytest.mark.parametrize("sd", [0.0, 0.7])
def test_held_out_densities_match_the_conjugate_normal_model(sd):
    data, normal = clustered(), aft.Prior("Normal", mu=0, sigma=1)
    priors = {"Intercept": normal, "beta": normal, "sigma": 1.0} | ({"sd_id": sd} if sd else {})
    result = kfold(
        aft.Model("Surv(t) ~ center(x)" + " + (1 | id)" * (sd > 0), data, "lognormal", priors=priors)
    )
    y, labels, rng = np.log(data["t"].to_numpy()), data["id"].to_numpy(str), np.random.default_rng(2)
    noise = np.eye(24) + sd**2 * (labels[:, None] == labels)
    for cluster, (fold, elpd) in result.pointwise.iterrows():
        train, own = result.pointwise["fold"][labels].to_numpy() != fold, labels == cluster
        design = np.column_stack([np.ones(24), data["x"] - data["x"][train].mean()])
        weighted = np.linalg.solve(noise[np.ix_(train, train)], design[train]).T
        covariance = np.linalg.inv(weighted @ design[train] + np.eye(2))
        mean, within = covariance @ weighted @ y[train], noise[np.ix_(own, own)]
        law = stats.multivariate_normal(design[own] @ mean, within + design[own] @ covariance @ design[own].T)
        residuals = y[own] - rng.multivariate_normal(mean, covariance, 4000) @ design[own].T
        densities = stats.multivariate_normal(cov=within).pdf(residuals)
        error = densities.std() / densities.mean() / np.sqrt(result.study.results[fold]["smallest_ess"])
        assert elpd == pytest.approx(law.logpdf(y[own]) - y[own].sum(), abs=4 * error)


def test_exact_onsets_add_their_own_density_to_that_of_the_delays():
    data = clustered().assign(onset=lambda d: np.exp(d["x"]), event=lambda d: d["onset"] + d["t"])
    known = {"Intercept": aft.Prior("Normal", sigma=1e-6), "sigma": 1.0, "sd_id": 0.5}
    priors = known | {f"onset_{name}": known[name] for name in ("Intercept", "sigma")}
    model = aft.Model("Surv(event) ~ 1 + (1 | id)", data, "lognormal", priors=priors, onset="Surv(onset) ~ 1")
    delays = stats.multivariate_normal(cov=np.eye(3) + 0.25)
    expected = [
        delays.logpdf(np.log(rows["t"]))
        - np.log(rows["t"]).sum()
        + stats.lognorm.logpdf(rows["onset"], 1).sum()
        for _, rows in data.groupby("id")
    ]
    # The lattice over the effect is the only source of error.
    np.testing.assert_allclose(kfold(model, draws=20).pointwise["elpd"], expected, atol=0.01)


def test_a_failed_fold_leaves_no_total():
    data = clustered().assign(
        arm=lambda d: np.where(d["id"] == "a", "rare", np.where(d.groupby("id").cumcount(), "one", "two"))
    )
    folds = dict(zip("abcdefgh", "pqpqpqpq", strict=True))
    with pytest.warns(UserWarning, match="1 of 2 replicates failed.*rare"):
        result = kfold(aft.Model("Surv(t) ~ arm", data, "lognormal"), folds=folds, draws=10)
    assert list(result.pointwise["elpd"].isna()) == [True, False] * 4
    assert np.isnan(result.elpd)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"by": "x"}, "has effects of 'id'"),
        ({"folds": 9}, "8 clusters"),
        ({"folds": {"a": 1}}, "every level"),
    ],
)
def test_impossible_folds_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        kfold(aft.Model("Surv(t) ~ x + (1 | id)", clustered(), "lognormal"), **options)


@pytest.mark.slow
@pytest.mark.ci
def test_held_out_predictions_are_those_of_the_fit_without_each_fold():
    """With sigma known and a wide prior, a new log time is normal about the other folds' mean."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"time": rng.lognormal(size=12)}, index=list("abcdefghijkl"))
    model = aft.Model(
        "Surv(time) ~ 1",
        data,
        "lognormal",
        priors={"sigma": 1.0, "Intercept": aft.Prior("Normal", sigma=100)},
    )
    found = aft.studies.kfold(
        model, folds=3, times=[0.8, 1.2], fit={"draws": 2000, "tune": 10}, random_seed=0, workers=1
    )
    for row, fold in found.pointwise["fold"].items():
        others = np.log(data["time"][found.pointwise["fold"] != fold])
        expected = stats.norm.cdf(np.log([0.8, 1.2]), others.mean(), np.sqrt(1 + 1 / 8))
        assert np.abs(found.predictions.loc[row] - expected).max() < LIMIT * 0.4 / np.sqrt(8 * 2000)
    losses = (found.predictions[0.8] - (data["time"] <= 0.8)) ** 2
    assert found.brier_score().loc[0.8, "estimate"] == pytest.approx(losses.mean())
    assert found.auc().index.tolist() == [0.8, 1.2]
    ax = found.plot_calibration(1, ax=Figure().subplots())
    assert ax.lines[0].get_xdata()[0] == pytest.approx(found.predictions[0.8].mean())


@pytest.mark.slow
def test_a_weightless_row_that_enters_first_changes_no_held_out_score():
    data = clustered().assign(entry=lambda d: d["t"].min() / 2, n=1.0)
    more = pd.concat([data, data.head(1).assign(entry=0.0, t=50.0, n=0.0)], ignore_index=True)
    known = {"Intercept": aft.Prior("Normal", sigma=1e-6), "beta": 0.8, "sigma": 1.0}
    options = {"fit": {"draws": 20, "tune": 20}, "scores": True, "predict_at": [1.0], "random_seed": 1}
    results = []
    for rows in (data, more):
        model = aft.Model("Surv(t) ~ x", rows, "lognormal", priors=known, entry="entry", weights="n")
        with ThreadPoolExecutor(1) as pool:
            results.append(studies.kfold(model, "id", 2, executor=pool, **options))
    without, with_it = results
    pd.testing.assert_frame_equal(with_it.pointwise, without.pointwise, atol=1e-4)
    pd.testing.assert_frame_equal(with_it.scores, without.scores)
    curves = [each.plot_calibration(groups=2, ax=Figure().subplots()).lines for each in results]
    for one, other in zip(*curves, strict=True):
        np.testing.assert_allclose(one.get_xydata(), other.get_xydata(), atol=1e-4)
