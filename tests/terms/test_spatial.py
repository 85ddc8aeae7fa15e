"""`car()`: BYM2's covariance, the compiled density, and regions without rows."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, stats

import pymc_aft as aft
from pymc_aft.support.compat import diagnostics, groups_of
from tests.cases import QUIET, field_data, restricted
from tests.monte_carlo import LIMIT
from tests.properties.draws import Graph

FIT = {"random_seed": 1, "cores": 1, "log_likelihood": False, **QUIET}
# A chain of five with a triangle, a pair and an island. One border is given twice.
PAIRS = [("a", "b"), ("b", "c"), ("c", "d"), ("d", "e"), ("a", "c"), ("f", "g"), ("g", "f"), ("h", None)]
REGIONS = list("abcdefgh")
DATA = pd.DataFrame({"region": list("abcefgh") * 4})
DATA["time"] = np.exp(
    DATA["region"].map({"c": 1.0, "e": 1.0}).fillna(-0.3) + np.random.default_rng(0).normal(0, 0.5, 28)
)


def covariance(sd, share):
    """From the definition."""
    blocks = []
    for size, borders in ((5, [(0, 1), (1, 2), (2, 3), (3, 4), (0, 2)]), (2, [(0, 1)])):
        adjacent = np.zeros((size, size))
        adjacent[*np.transpose(borders)] = 1
        inverse = np.linalg.pinv(np.diag((adjacent + adjacent.T).sum(axis=0)) - adjacent - adjacent.T)
        blocks.append(inverse / stats.gmean(inverse.diagonal()))
    return sd**2 * (share * linalg.block_diag(*blocks, 1.0) + (1 - share) * np.eye(8))


def model_of(pairs=PAIRS, terms="car(region)", data=DATA, **priors):
    return aft.Model(f"Surv(time) ~ {terms}", data, "lognormal", neighbours={"region": pairs}, priors=priors)


def test_the_prior_has_the_covariance_of_bym2_and_its_density_is_that_of_its_draws():
    model = model_of(sd_region=0.7, spatial_share_region=0.8)
    graph = Graph(model)
    values = graph.from_prior(4000)
    draws = groups_of(graph.idata(values))["posterior"]["b_region"].values.reshape(-1, 8)
    expected = covariance(0.7, 0.8)
    errors = np.sqrt((np.outer(expected.diagonal(), expected.diagonal()) + expected**2) / 4000)
    assert (np.abs(draws.T @ draws / 4000 - expected) < LIMIT * errors).all()
    variable = model.pymc_model["structured_region"]
    logp = pm.logp(variable, point := variable.type(), warn_rvs=False)
    peak, *rest = (
        float(logp.eval({point: each[:, None]}, mode="FAST_COMPILE"))
        for each in (np.zeros(8), *(np.eye(8)[:, None] + np.eye(8)).reshape(-1, 8))
    )
    squares = -2 * (np.reshape(rest, (8, 8)) - peak)
    precision = (squares - np.add.outer(squares.diagonal(), squares.diagonal()) / 4) / 2
    assert peak == pytest.approx(stats.multivariate_normal(cov=np.linalg.inv(precision)).logpdf(np.zeros(8)))
    whitened = values["structured_region"][..., 0] @ np.linalg.cholesky(precision)
    assert np.abs(whitened.T @ whitened / 4000 - np.eye(8)).max() < LIMIT * np.sqrt(2 / 4000)


@pytest.mark.parametrize("sampler", ["compiled", pytest.param("nuts", marks=pytest.mark.slow)])
def test_the_posterior_is_the_exact_one_and_a_region_without_rows_borrows(sampler):
    """With sigma known the effects integrate out, and the sd and the share are left to a grid."""
    model = model_of(sigma=0.5, Intercept=0.0, sd_region=aft.Prior("HalfNormal", sigma=0.5))
    members, y = 1.0 * (DATA["region"].to_numpy(str)[:, None] == np.array(REGIONS)), np.log(DATA["time"])
    found = []
    for sd in (np.arange(50) + 0.5) / 25:
        for share in (np.arange(20) + 0.5) / 20:
            total = members @ covariance(sd, share) @ members.T + 0.25 * np.eye(28)
            solved = np.linalg.solve(total, y)
            log_density = -0.5 * (y @ solved + np.linalg.slogdet(total)[1] + (sd / 0.5) ** 2)
            found.append([np.exp(log_density), sd, share, *(covariance(sd, share) @ members.T @ solved)])
    found = np.array(found)
    expected = found[:, 0] @ found[:, 1:] / found[:, 0].sum()
    idata = model.fit(1000, chains=2, sampler=sampler, **FIT)
    posterior = groups_of(idata)["posterior"]
    every = [
        posterior["sd_region"].values,
        posterior["spatial_share_region"].values,
        *np.moveaxis(posterior["b_region"].values, -1, 0),
    ]
    for draws, mean in zip(every, expected, strict=True):
        assert abs(draws.mean() - mean) < LIMIT * draws.std() / np.sqrt(diagnostics(draws)[0])
    median = model.predict(idata, {"region": "d"}, "quantile")[..., 0, 0]
    assert_allclose(np.log(median), posterior["b_region"].sel(region_region="d"), atol=1e-8)
    listed = aft.cluster_effects(model, idata, "region").loc[("d", "Intercept")]
    assert listed["mean"] > LIMIT * listed["sd"] / np.sqrt(listed["ess_bulk"])


def test_loo_by_region_is_refused_with_a_pointer_to_kfold_and_the_map_is_stored(tmp_path):
    model = model_of()
    idata = (graph := Graph(model)).idata(graph.plausible())
    with pytest.raises(ValueError, match=r"aft.studies.kfold\(model, 'region'\)"):
        aft.loo(model, idata, "region")
    aft.save(tmp_path / "fit.nc", model, idata)
    assert str(aft.load(tmp_path / "fit.nc")[0]) == str(model)


@pytest.mark.slow
def test_kfold_by_region_is_the_exact_predictive_density():
    model = model_of(sigma=0.5, Intercept=0.0, sd_region=0.6, spatial_share_region=0.9)
    found = aft.studies.kfold(model, "region", 7, fit={"draws": 4000}, random_seed=0, workers=1).pointwise[
        "elpd"
    ]
    members, y = (
        1.0 * (DATA["region"].to_numpy(str)[:, None] == np.array(REGIONS)),
        np.log(DATA["time"].to_numpy()),
    )
    total = members @ covariance(0.6, 0.9) @ members.T + 0.25 * np.eye(28)
    for region, value in found.items():
        rest = (DATA["region"] != region).to_numpy()
        whole, part = (
            stats.multivariate_normal(cov=total[np.ix_(own, own)]).logpdf(y[own])
            for own in (rest | True, rest)
        )
        expected = whole - part - y[~rest].sum()
        # The likelihood of four rows at the prior's draws has a relative sd of at most 3.
        assert abs(value - expected) < LIMIT * 3 / np.sqrt(4000)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"pairs": PAIRS[:-1]}, "lacks 'h', which 'region' holds in rows 6, 13.*declare it an island"),
        ({"pairs": [*PAIRS, ("c", "c")]}, "'c' borders on itself in row 8"),
        ({"pairs": np.eye(8)}, "must have two columns"),
        ({"terms": "1"}, "no formula has car"),
        ({"terms": "car(region) + (1 | region)"}, "Remove the group term"),
        ({"spatial_share_region": 1.5}, "a Beta prior or a number from 0 to 1"),
    ],
)
def test_an_impossible_map_is_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        model_of(**arguments)


def test_a_map_is_needed_and_codes_keep_their_zeros():
    with pytest.raises(ValueError, match="needs a table of borders"):
        aft.Model("Surv(time) ~ car(region)", DATA, "lognormal")
    codes = {letter: f"0{number}" for number, letter in enumerate(REGIONS)}
    model = model_of(pd.DataFrame(PAIRS).replace(codes), data=DATA.replace(codes))
    assert model.pymc_model.coords["region_region"] == tuple(codes.values())


@pytest.mark.slow
@pytest.mark.filterwarnings("error::UserWarning")
def test_leukaemia_in_the_north_west_of_england_agrees_with_spbayessurv():
    borders = {"district": pd.read_csv(restricted("leuksurv_neighbours.csv"))}
    formula = "Surv(time, event=cens) ~ age + sex + wbc + tpi + car(district)"
    posterior = groups_of(
        aft.Model(formula, field_data("leuksurv"), "loglogistic", neighbours=borders).fit(**FIT)
    )["posterior"]
    draws = (-posterior["beta"] / posterior["sigma"]).values.reshape(-1, 4)
    means, sds = np.array([[0.0504, 0.119, 0.00622, 0.0602], [0.0033, 0.111, 0.00074, 0.0156]])
    assert (np.abs(draws.mean(axis=0) - means) < 0.2 * sds).all()
    assert_allclose(draws.std(axis=0), sds, rtol=0.15)
