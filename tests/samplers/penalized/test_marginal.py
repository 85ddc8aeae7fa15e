"""The exact test of the marginal move, against SciPy's sum over the intercepts."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import pymc_aft as aft
from pymc_aft.samplers import imputation
from pymc_aft.samplers.penalized import intercept_grid, marginal
from tests.cases import QUIET
from tests.monte_carlo import LIMIT, score

KNOTS = aft.PenalizedMixture(knots=7, spacing=0.7, basis_sd=0.45)
FEW = pd.DataFrame(
    {
        "lower": [0.5, 1.0, 2.0, 1.5, 0.0, 0.3],
        "upper": [1.0, 2.5, np.inf, 3.0, 0.6, 1.2],
        "id": [0, 0, 1, 1, 2, 2],
    }
)


def started(rows, values, family=KNOTS, effects=KNOTS):
    """The move, and a function that hands `choose` its outset. `values` replace those made up here."""
    model = aft.Model("Surv(lower, upper) ~ (1 | id)", rows, family, effects=effects)
    sweep, rng = model.specification.sweep("independent"), np.random.default_rng(1)
    point = {"scale": 0.4, "scale_id": 0.6, "smoothing": 2.0, "smoothing_id": 3.0}
    point |= {f"knot_innovation{suffix}": rng.standard_normal(7) for suffix in ("", "_id")}
    point |= {"Intercept": 0.1, "centred_Intercept": 0.1, "b_id": np.zeros((rows["id"].nunique(), 1))}
    sweep.start(point | values, rng)
    move = sweep.errors[0].marginal_moves[0]
    return move, partial(move._move, move._lay_frame())


def components(entries):
    weights = special.softmax(KNOTS.basis.resting + KNOTS.basis.loadings @ entries[1:-1])
    return weights, np.exp(entries[0]) * KNOTS.basis.knots, np.exp(entries[0]) * KNOTS.basis_sd


def likelihood_of_the_few(position):
    """A position is the intercepts' nine entries, alpha, and the error's nine."""
    points, spacing = np.linspace(-6, 6, 1201, retstep=True)
    weights, centres, sd = components(position[:9])
    prior = stats.norm(centres - weights @ centres, sd).pdf(points[:, None]) @ weights
    weights, centres, sd = components(position[10:])
    law = stats.norm(position[9] + points[:, None, None] + centres, sd)
    with np.errstate(divide="ignore"):
        lower, upper = np.log(FEW[["lower", "upper"]].to_numpy().T[..., None])
    rows = (law.cdf(upper) - law.cdf(lower)) @ weights
    return np.prod(spacing * prior @ rows.reshape(points.size, -1, 2).prod(axis=2))


FAULTS = {
    "none": ("draw_within", imputation.draw_within),
    "end cells without their mass": (
        "log_probability",
        lambda table, lower, upper: (lower == upper) * imputation.log_probability(table, lower, upper),
    ),
    "end cells drawn at their edge": (
        "draw_within",
        lambda table, ends, *rest: np.where(np.isinf(ends[0]), *ends[::-1]),
    ),
}


@pytest.mark.slow
@pytest.mark.ci
@pytest.mark.parametrize(("reach", "fault"), [(4.0, "none"), *((0.5, fault) for fault in FAULTS)])
def test_the_weights_of_redrawn_intercepts_average_to_the_marginal_likelihood(reach, fault, monkeypatch):
    monkeypatch.setattr(intercept_grid, "_REACH", reach)
    monkeypatch.setattr(marginal, *FAULTS[fault])
    (_, run), ratios = started(FEW, {}), []

    def choose(outset):
        position = outset.position + 0.2 * np.random.default_rng(2).standard_normal(19)
        log_weights = [outset.redrawn_log_weight(position) for _ in range(4000)]
        ratios.extend(np.exp(log_weights) / likelihood_of_the_few(position))

    run(choose)
    assert (score(ratios, 1.0) < LIMIT) == (fault == "none")


def test_redrawing_is_nearly_free_of_noise_under_a_narrow_error_and_exact_times():
    times = np.exp(np.random.default_rng(1).normal(0, 0.5, 2000))
    rows = pd.DataFrame({"lower": times, "upper": times, "id": range(2000)})
    (_, run), gains = started(rows, {"scale": 0.05}), []
    run(lambda outset: gains.extend(outset.improvement(outset.position) for _ in range(30)))
    assert np.ptp(gains) < 3.0


@pytest.mark.parametrize(("kind", "chance"), [("stay", 0.3), ("mirror", 0.3), ("flip", 0.6)])
def test_a_reflection_is_taken_with_the_chance_that_its_proposal_and_the_rows_give(kind, chance):
    """The prior is symmetric, so it adds nothing for a mirror image."""
    (move, run), taken = started(FEW, {}), []
    move.chain.flipped = lambda position, target: (position, np.log(2.0))

    def choose(outset):
        stub = outset._replace(log_weight=0.0, redrawn_log_weight=lambda position: np.log(0.3))
        taken.extend(move._reflect(kind, stub) is not None for _ in range(3000))

    run(choose)
    assert score(taken, chance) < LIMIT


def test_one_large_cluster_leaves_the_move_on_and_its_acceptance_is_reported():
    rng = np.random.default_rng(1)
    cluster = np.r_[np.zeros(40, int), 1 + np.arange(180) // 3]
    times = np.exp(rng.normal(0, 0.5, 61)[cluster] + rng.normal(0, 0.5, cluster.size))
    rows = pd.DataFrame({"lower": 0.8 * times, "upper": 1.2 * times, "id": cluster})
    idata = aft.Model("Surv(lower, upper) ~ (1 | id)", rows, "penalized").fit(
        30, 60, 1, random_seed=1, sweeps=2, compute_convergence_checks=False, **QUIET
    )
    for move in ("marginal", "reflection", "innovation"):
        assert 0.2 < idata.sample_stats[f"knot_{move}_acceptance"][0, -1] <= 1


@pytest.mark.filterwarnings("ignore:An outer knot")
def test_a_move_that_was_not_made_is_named_as_a_cause_of_slow_mixing(monkeypatch):
    monkeypatch.setattr(marginal, "_MOST_POINTS", 0)
    with pytest.warns(UserWarning, match="seldom or never made"):
        idata = aft.Model("Surv(lower, upper) ~ (1 | id)", FEW, KNOTS).fit(20, 20, 2, 1, 1, sweeps=4, **QUIET)
    assert idata.sample_stats["knot_marginal_acceptance"].isnull().all()
