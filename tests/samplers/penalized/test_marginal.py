"""The exact test of the marginal move, against SciPy's sum over the intercepts."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import pymc_aft as aft
from pymc_aft.samplers import imputation
from pymc_aft.samplers.penalized import intercept_grid, marginal
from tests.monte_carlo import LIMIT, score

KNOTS = aft.PenalizedMixture(knots=7, spacing=0.7, basis_sd=0.45)
FEW = pd.DataFrame(
    {
        "lower": [0.5, 1.0, 2.0, 1.5, 0.0, 0.3],
        "upper": [1.0, 2.5, np.inf, 3.0, 0.6, 1.2],
        "id": [0, 0, 1, 1, 2, 2],
    }
)


@pytest.fixture(autouse=True)
def any_number_of_clusters(monkeypatch):
    monkeypatch.setattr(marginal, "FEWEST_CLUSTERS", 1)


def started(rows, values, family=KNOTS, effects=KNOTS):
    """The move, and a function that hands `choose` its outset. `values` replace those made up here."""
    model = aft.Model("Surv(lower, upper) ~ (1 | id)", rows, family, effects=effects)
    sweep, rng = model.specification.sweep("independent"), np.random.default_rng(1)
    point = {"scale": 0.4, "scale_id": 0.6, "smoothing": 2.0, "smoothing_id": 3.0}
    point |= {f"knot_innovation{suffix}": rng.standard_normal(7) for suffix in ("", "_id")}
    point |= {"Intercept": 0.1, "centred_Intercept": 0.1, "b_id": np.zeros((rows["id"].nunique(), 1))}
    sweep.start(point | values, rng)
    move = sweep.errors[0].marginal_moves[0]
    frame = move._lay_frame(sweep.blocks[0].intercepts(sweep.regressions[0]))

    def run(choose):
        move.weight = None
        move._move(frame, choose)

    return move, run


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


@pytest.mark.parametrize(("reach", "fault"), [(4.0, "none"), *((0.5, fault) for fault in FAULTS)])
def test_the_weights_of_redrawn_intercepts_average_to_the_marginal_likelihood(reach, fault, monkeypatch):
    monkeypatch.setattr(intercept_grid, "_REACH", reach)
    monkeypatch.setattr(marginal, *FAULTS[fault])
    (move, run), ratios = started(FEW, {}), []

    def choose(outset):
        position = outset.position + 0.2 * np.random.default_rng(2).standard_normal(19)
        gains = np.array([outset.improvement(position) for _ in range(4000)])
        ratios.extend(np.exp(gains + move.weight) / likelihood_of_the_few(position))

    run(choose)
    assert (score(ratios, 1.0) < LIMIT) == (fault == "none")


def test_redrawing_is_nearly_free_of_noise_under_a_narrow_error_and_exact_times():
    times = np.exp(np.random.default_rng(1).normal(0, 0.5, 2000))
    rows = pd.DataFrame({"lower": times, "upper": times, "id": range(2000)})
    (_, run), gains = started(rows, {"scale": 0.05}), []
    run(lambda outset: gains.extend(outset.improvement(outset.position) for _ in range(30)))
    assert np.ptp(gains) < 3.0


def test_redraws_read_a_lone_late_row_both_ways_although_tuning_saw_one():
    """Its error may be on the last knot, or its intercept 5 sds out. Each is given about even odds."""
    rows = pd.DataFrame({"lower": [np.exp(2.9), 0.2], "upper": [np.exp(3.1), 5.0], "id": [0, 1]})
    basis, weights = aft.PenalizedMixture().basis, np.r_[1.0, np.full(29, 1e-20), 1e-4]
    values = {"knot_innovation": basis.differences @ (np.log(weights) - basis.resting), "scale": 0.15}
    values |= {"smoothing": 1.0, "sd_id": 0.6, "Intercept": 0.0, "centred_Intercept": 0.0}
    values["b_id"] = np.array([[1.65], [0.0]])
    (move, run), far = started(rows, values, "penalized", "normal"), []
    for _ in range(1000):
        run(partial(move._leap, "stay"))
        far.append(move.block.effects[0, 0] > 2.3)
    law = stats.norm([0.0, 1.35], np.hypot(0.6, 0.03))
    odds = weights[[0, -1]] * (law.cdf(3.1) - law.cdf(2.9))
    assert 0.2 < odds[0] / odds.sum() < 0.8
    assert score(far, odds[0] / odds.sum()) < LIMIT


@pytest.mark.parametrize(("kind", "chance"), [("stay", 0.3), ("mirror", 0.3), ("flip", 0.6)])
def test_a_leap_is_taken_with_the_chance_that_its_proposal_and_the_rows_give(kind, chance):
    """The prior is symmetric, so it adds nothing for a mirror image."""
    (move, run), taken = started(FEW, {}), []
    move.chain.reordered = lambda how, position, target: (position, np.log(2.0))

    def choose(outset):
        stub = outset._replace(improvement=lambda position: np.log(0.3))
        taken.extend(move._leap(kind, stub) is not None for _ in range(3000))

    run(choose)
    assert score(taken, chance) < LIMIT
