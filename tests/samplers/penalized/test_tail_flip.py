"""Flips of a tail around a narrow peak, applied to exact draws from the prior, must leave them exact."""

import numpy as np
import pytest
from scipy import special

import pymc_aft as aft
from pymc_aft.kernels.gibbs.densities import LOG_NORMAL
from pymc_aft.samplers.penalized import chain as penalized_chain
from pymc_aft.samplers.penalized.tail_flip import flip_tail
from tests.monte_carlo import LIMIT

KNOTS, SMOOTHING = aft.PenalizedMixture(knots=9, spacing=0.5, basis_sd=0.3), 0.05
PRIOR = penalized_chain.PenalizedPrior(
    KNOTS.basis, 0.3, 3, np.array([LOG_NORMAL, -0.3, 0.5, 0.0]), (SMOOTHING,)
)
FAULTS = {
    "none": lambda entries, step, log_ratio: (entries, step, log_ratio),
    "no Jacobian or proposals": lambda entries, step, log_ratio: (entries, step, 0.0),
}


def features(position):
    weights = special.softmax(KNOTS.basis.resting + KNOTS.basis.loadings @ position[2:-1])
    level = position[0] + np.exp(position[1]) * weights @ KNOTS.basis.knots
    return np.r_[level, level**2, position[1], position[1] ** 2, weights, position[2:-1] ** 2]


@pytest.mark.slow
@pytest.mark.parametrize("fault", ["none", "no Jacobian or proposals"])
def test_flips_keep_the_prior(fault, monkeypatch):
    def spoiled(*arguments):
        return (found := flip_tail(*arguments)) and FAULTS[fault](*found)

    monkeypatch.setattr(penalized_chain, "flip_tail", spoiled)
    chain = penalized_chain.PenalizedChain(
        PRIOR, penalized_chain.PenalizedVariables("z", "scale", "smoothing")
    )
    rng, rows, changes = np.random.default_rng(1), np.zeros(10), []
    for _ in range(3000):
        chain.start({"z": rng.standard_normal(9), "scale": rng.lognormal(-0.3, 0.5)}, rng)
        level = rng.standard_normal()
        target = chain.target((rows, rows), np.zeros((0, 10)), level, (np.eye(1), np.array([-level])))
        start = position = chain.position(target)
        for _ in range(12):
            if (found := chain.flipped(position, target)) and found[1] + rng.standard_exponential() > 0:
                position = found[0]
        changes.append(features(position) - features(start))
    assert fault != "none" or np.any(changes, axis=1).sum() > 500
    sizes = np.sqrt(np.square(changes).sum(axis=0) + 1e-12)  # A flip keeps the scale.
    scores = np.sum(changes, axis=0) / sizes
    assert np.abs(scores).max() < LIMIT if fault == "none" else np.abs(scores).max() > LIMIT
