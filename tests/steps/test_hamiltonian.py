"""Hamiltonian moves on a funnel whose law is known: x ~ N(0, 1 / smoothing), smoothing ~ Gamma(1.5, 1)."""

import numpy as np
import pytest

from pymc_aft.steps import hamiltonian
from tests.monte_carlo import LIMIT

SHAPE, SIZE = 1.5, 3


def forces(position, force):
    smoothing, x = np.exp(position[-1]), position[:-1]
    force[:-1], force[-1] = -smoothing * x, SHAPE + SIZE / 2 - smoothing * (1 + 0.5 * x @ x)
    return (SHAPE + SIZE / 2) * position[-1] - smoothing * (1 + 0.5 * x @ x)


def features(positions):
    log_smoothing, squares = positions[:, -1], (positions[:, :-1] ** 2).sum(axis=1)
    return np.array([log_smoothing, log_smoothing**2, np.log(squares), squares * np.exp(log_smoothing)])


def largest_score(information, step):
    """How far four moves shift exact draws, in standard errors. A long step often blows up."""
    rng = np.random.default_rng(1)
    sampler = hamiltonian.Hamiltonian(rng, steps=(2, 5))
    sampler.learn(np.sqrt(information) * np.eye(SIZE), 0.3)
    sampler.lay_axes(np.zeros((SIZE, SIZE)), SIZE, SHAPE)
    sampler.step, smoothing = step, rng.gamma(SHAPE, size=(10_000, 1))
    before = np.hstack([rng.normal(0, smoothing**-0.5, (len(smoothing), SIZE)), np.log(smoothing)])
    after = before.copy()
    with np.errstate(all="ignore"):
        for position in [*after] * 4:
            if (moved := sampler.move(position.copy(), forces, lambda position: 0.0, True, 0.0)) is not None:
                position[:] = moved
    assert (after != before).any(axis=1).mean() > 0.5
    changes = features(after) - features(before)
    return np.max(np.abs(changes.mean(axis=1)) / changes.std(axis=1)) * np.sqrt(len(before))


@pytest.mark.parametrize(("information", "step"), [(0.01, 0.6), (0.3, 0.6), (0.3, 2.5)])
def test_the_moves_keep_the_funnel(information, step):
    assert largest_score(information, step) < LIMIT


def test_a_retry_that_ignores_the_way_back_is_caught(monkeypatch):
    monkeypatch.setattr(hamiltonian.Hamiltonian, "_ends_sooner", lambda self, end, plans: False)
    assert largest_score(0.3, 2.5) > LIMIT


def test_a_missing_jacobian_is_caught(monkeypatch):
    leap = hamiltonian.leap
    monkeypatch.setattr(hamiltonian, "leap", lambda *arguments: 0.0 * leap(*arguments))
    assert largest_score(0.3, 0.6) > LIMIT
