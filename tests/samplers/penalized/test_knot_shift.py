"""Moves of a narrow peak to another knot, applied to exact draws from the prior, must leave them exact."""

import numpy as np
import pytest
from scipy import special

import pymc_aft as aft
from pymc_aft.kernels.densities import LOG_NORMAL
from pymc_aft.samplers.penalized import chain as penalized_chain
from pymc_aft.samplers.penalized.knot_shift import flip_tail, shift_peak
from tests.monte_carlo import LIMIT

KNOTS, SMOOTHING = aft.PenalizedMixture(knots=9, spacing=0.5, basis_sd=0.3), 0.05
PRIOR = penalized_chain.PenalizedPrior(
    KNOTS.basis, 0.3, 3, np.array([LOG_NORMAL, -0.3, 0.5, 0.0]), (SMOOTHING,)
)
FAULTS = {
    "none": lambda entries, step, log_ratio: (entries, step, log_ratio),
    "no Jacobian or proposals": lambda entries, step, log_ratio: (entries, step, 0.0),
    "alpha has no way back": lambda entries, step, log_ratio: (entries, abs(step), log_ratio),
}


def features(position):
    weights = special.softmax(KNOTS.basis.resting + KNOTS.basis.loadings @ position[2:-1])
    level = position[0] + np.exp(position[1]) * weights @ KNOTS.basis.knots
    return np.r_[level, level**2, position[1], position[1] ** 2, weights, position[2:-1] ** 2]


@pytest.mark.parametrize(
    ("how", "fault", "draws"),
    [
        pytest.param(shift_peak, "none", 8000, marks=pytest.mark.slow),
        pytest.param(shift_peak, "no Jacobian or proposals", 8000, marks=pytest.mark.slow),
        (shift_peak, "alpha has no way back", 1000),
        (flip_tail, "none", 3000),
        pytest.param(flip_tail, "no Jacobian or proposals", 3000, marks=pytest.mark.slow),
    ],
)
def test_moves_of_the_peak_keep_the_prior(how, fault, draws, monkeypatch):
    def spoiled(*arguments):
        return (found := how(*arguments)) and FAULTS[fault](*found)

    monkeypatch.setattr(penalized_chain, "shift_peak", spoiled)
    chain = penalized_chain.PenalizedChain(
        PRIOR, penalized_chain.PenalizedVariables("z", "scale", "smoothing")
    )
    rng, rows, changes = np.random.default_rng(1), np.zeros(10), []
    for _ in range(draws):
        chain.start({"z": rng.standard_normal(9), "scale": rng.lognormal(-0.3, 0.5)}, rng)
        level = rng.standard_normal()
        target = chain.target((rows, rows), np.zeros((0, 10)), level, (np.eye(1), np.array([-level])))
        start = position = chain.position(target)
        for _ in range(12):
            moved = chain._shift(position, target, lambda _: 0.0)
            position = position if moved is None else moved
        changes.append(features(position) - features(start))
    assert fault != "none" or np.any(changes, axis=1).sum() > 500
    scores = np.sum(changes, axis=0) / np.sqrt(
        np.square(changes).sum(axis=0) + 1e-12
    )  # A flip keeps the scale.
    assert np.abs(scores).max() < LIMIT if fault == "none" else np.abs(scores).max() > LIMIT
