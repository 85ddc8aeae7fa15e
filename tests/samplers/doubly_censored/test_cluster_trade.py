"""Trades between a cluster's two intercepts, applied to exact draws, must leave them exact."""

import numpy as np
import pandas as pd
import pytest

import pymc_aft as aft
from pymc_aft.samplers.doubly_censored import cluster_trade
from tests.monte_carlo import LIMIT
from tests.samplers.visits import censored

CLUSTERS, COVARIANCE = 30_000, np.array([[0.16, 0.12], [0.12, 0.25]])
CARRIED, LOG_GAIN = cluster_trade.carried, cluster_trade._log_gain
FAULTS = {
    "none": ("carried", CARRIED),
    "no Jacobian": ("carried", lambda *rooms: (CARRIED(*rooms)[0], 0.0 * CARRIED(*rooms)[1])),
    "half of the prior": ("_log_gain", lambda *arguments: 0.5 * LOG_GAIN(*arguments)),
    "a step cut short": ("folded", np.clip),
}


@pytest.fixture(scope="module")
def truth():
    """Windows of every kind, overlapping ones and exact times among them, and the draws behind them."""
    rng, cluster = np.random.default_rng(1), np.repeat(np.arange(CLUSTERS), 2)
    effects = rng.multivariate_normal([0, 0], COVARIANCE, CLUSTERS)
    logs = effects[cluster] + rng.normal(0, 0.2, (cluster.size, 2))
    widths = rng.choice([0.0, 0.5, 1.0, 2.0], (2, cluster.size), p=[0.04, 0.16, 0.4, 0.4])
    onsets, events = np.exp(logs).cumsum(axis=1).T
    bounds = (*censored(onsets, widths[0], 2.0), *censored(events, widths[1], 3.0))
    model = aft.Model(
        "Surv(c, d) ~ (1 | id)",
        pd.DataFrame(dict(zip("abcd", bounds, strict=True)) | {"id": cluster}),
        "lognormal",
        onset="Surv(a, b) ~ (1 | id)",
        effects="correlated",
        priors={"cov_id": aft.Prior("InverseWishart", nu=4, scale=1.0)},
    )
    return model, effects, logs, bounds


@pytest.mark.parametrize("fault", FAULTS)
def test_trades_keep_the_effects_distribution_given_the_windows(fault, truth, monkeypatch):
    model, effects, logs, bounds = truth
    monkeypatch.setattr(cluster_trade, *FAULTS[fault])
    sweep = model.specification.sweep("independent")
    values = {
        prefix + name: 0.2 * (name == "sigma")
        for prefix in ("", "onset_")
        for name in ("sigma", "Intercept", "centred_Intercept")
    }
    sweep.start(values | {"joint_b_id": effects, "cov_id": COVARIANCE}, np.random.default_rng(2))
    for regression, drawn in zip(sweep.regressions, logs.T, strict=True):
        regression.times[:] = drawn
    for _ in range(5):
        sweep.trades[0].update()

    moved, times = sweep.blocks[0].effects.T, np.array([each.times for each in sweep.regressions]).T
    locations = np.array([each.location for each in sweep.regressions]).T
    assert np.mean(moved != effects) > 0.6
    np.testing.assert_allclose(locations, np.repeat(moved, 2, axis=0), atol=1e-12)
    np.testing.assert_allclose(times - locations, logs - np.repeat(effects, 2, axis=0), atol=1e-12)
    for time, lower, upper in zip(np.exp(times).cumsum(axis=1).T, bounds[::2], bounds[1::2], strict=True):
        assert np.all((lower - 1e-9 <= time) & (time <= upper + 1e-9))

    new, old = (np.column_stack([b, b**2, b.prod(axis=1)]) for b in (moved, effects))
    is_open = np.isinf(bounds[3]).reshape(-1, 2).any(axis=1)
    scores = [
        change.sum(axis=0) / np.sqrt(np.square(change).sum(axis=0))
        for change in ((new - old)[is_open], (new - old)[~is_open])
    ]
    assert np.abs(scores).max() < LIMIT if fault == "none" else np.abs(scores).max() > LIMIT


def test_only_a_grouping_that_both_parts_have_is_traded():
    rows = pd.DataFrame(
        {"a": 1.0, "b": 2.0, "c": np.arange(2.0, 10), "id": [0, 1] * 4, "site": [0, 0, 1, 1] * 2}
    )

    def trades(onset):
        model = aft.Model("Surv(c, c + 1) ~ (1 | id)", rows, "lognormal", onset=f"Surv(a, b) ~ {onset}")
        return len(model.specification.sweep("independent").trades)

    assert [trades(terms) for terms in ("1", "(1 | site)", "(1 | site) + (1 | id)")] == [0, 0, 1]
