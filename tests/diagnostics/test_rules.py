"""The quicker rules of LOO on large data give what the general ones do."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import special, stats

import pymc_aft as aft
from pymc_aft.diagnostics import integrated, pareto
from pymc_aft.posterior.draws import Posterior, posterior_of
from pymc_aft.support.compat import ARVIZ_1, pointwise_elpd
from tests.handmade import handmade, intercepts
from tests.monte_carlo import LIMIT


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_smoothing_many_units_at_once_gives_arvizs_result(monkeypatch):
    rng = np.random.default_rng(1)
    values = -0.5 * (rng.normal(size=(2, 500, 40)) * np.linspace(0.05, 1.0, 40) + 1.0) ** 2
    values[..., 7] = -1.0
    block = xr.DataArray(values, {"chain": [0, 1], "draw": range(500), "row": range(40)}, name="y")
    results = []
    for many in (0, np.inf):
        monkeypatch.setattr(pareto, "MANY_UNITS", many)
        results.append(pareto.psis_loo([block[..., 20:], block[..., :20]], 0.8, block["row"]))
    ours, theirs = results
    # The two versions of ArviZ differ by one draw in the length of the tail.
    tolerance, p = (1e-8, "p") if ARVIZ_1 else (0.05, "p_loo")
    np.testing.assert_allclose(pointwise_elpd(ours), pointwise_elpd(theirs), atol=tolerance)
    np.testing.assert_allclose(ours.pareto_k, theirs.pareto_k, atol=2 * tolerance)
    assert ours[p] == pytest.approx(theirs[p], abs=2 * tolerance)


@pytest.mark.parametrize("row_wise", [False, True])
def test_quadrature_is_exact_for_clusters_of_any_size_and_leaves_an_outlier_to_the_lattice(
    monkeypatch, row_wise
):
    rng, index = np.random.default_rng(1), np.repeat(np.arange(5), [1, 2, 6, 30, 60])
    effects = rng.normal(0, 0.6, 5)
    logs = effects[index] + 0.5 * np.log(rng.exponential(size=index.size))
    logs[5] += 3.0
    model = aft.Model("Surv(time) ~ (1 | id)", pd.DataFrame({"time": np.exp(logs), "id": index}), "weibull")
    level, sd = rng.normal(0, 0.1, (2, 50)), rng.uniform(0.4, 0.8, (2, 50))
    grid = np.linspace(-6, 6, 601)[:, None]
    own = stats.gumbel_l.logpdf(logs, level.reshape(-1, 1, 1) + grid, 0.5) - logs
    whole = own @ np.eye(5)[index] + stats.norm.logpdf(grid, 0, sd.reshape(-1, 1, 1)) + np.log(0.02)
    drawn = grid[(whole + rng.gumbel(size=whole.shape)).argmax(axis=1), 0].reshape(2, 50, 5)
    idata = handmade(100, Intercept=level, sigma=0.5, sd_id={"Intercept": sd}, b_id=intercepts(drawn))
    posterior = Posterior.of(model.specification, posterior_of(idata))
    monkeypatch.setattr(integrated, "PILOT_FROM", 0)
    found = integrated.integrated_log_likelihood(posterior, "id", np.arange(index.size), row_wise, rng)
    right = special.logsumexp(whole, axis=1)
    if row_wise:
        right = right[:, index] - special.logsumexp(whole[..., index] - own, axis=1)
    # A quadrature is close in every draw. The lattice is noisy, but its weights are unbiased.
    cluster, ratios = index if row_wise else np.arange(5), np.exp(right - found)
    is_close = np.bincount(cluster, np.abs(found - right).mean(axis=0) - 0.1 * stats.sem(right)) < 0
    is_unbiased = np.abs(ratios.mean(axis=0) - 1) < LIMIT * stats.sem(ratios)
    assert is_close[[0, 1, 3, 4]].all()
    assert is_close[2] or is_unbiased[cluster == 2].all()


@pytest.mark.parametrize("tied", [0.1, 0.3])
@pytest.mark.filterwarnings("ignore:Estimated shape parameter")
def test_round_off_among_tied_draws_does_not_move_loo(tied):
    """A row has the life table's likelihood, its least, in every draw where the excess underflows."""
    rng = np.random.default_rng(0)
    values = np.where(rng.random((2, 200, 1)) < tied, -4.8, -4.8 + rng.exponential(1.0, (2, 200, 1)))
    values[0, 0] = -4.83
    block = xr.DataArray(
        np.concatenate([values, values + 1e-15 * rng.integers(4, size=values.shape)], axis=2),
        {"chain": range(2), "draw": range(200), "row": range(2)},
        name="time",
    )
    result = pareto.psis_loo([block], 1.0, block["row"])
    exact, rounded = pointwise_elpd(result)
    assert exact == pytest.approx(rounded, abs=1e-5)
    assert exact == pytest.approx(-np.log(np.exp(-values).mean()), abs=0.02)
    assert np.isfinite(result["pareto_k"]).all()
