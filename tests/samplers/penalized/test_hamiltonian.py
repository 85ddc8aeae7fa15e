"""Hamiltonian moves on two funnels of known law: x ~ N(0, 1 / smoothing), smoothing ~ Gamma(1.5, 1)."""

import numpy as np
import pytest

from pymc_aft.samplers.penalized import hamiltonian
from tests.monte_carlo import LIMIT

SHAPE, SIZE = 1.5, 3
PLACES = [SIZE, 2 * SIZE + 1]


def forces(position, force):
    funnels, force = position.reshape(2, -1), force.reshape(2, -1)
    smoothing, x = np.exp(funnels[:, -1]), funnels[:, :-1]
    load = smoothing * (1 + 0.5 * (x * x).sum(axis=1))
    force[:, :-1], force[:, -1] = -smoothing[:, None] * x, SHAPE + SIZE / 2 - load
    return ((SHAPE + SIZE / 2) * funnels[:, -1] - load).sum()


def features(funnels):
    log_smoothing, squares = funnels[..., -1], (funnels[..., :-1] ** 2).sum(axis=2)
    product = np.prod(funnels[..., 0] * np.exp(0.5 * log_smoothing), axis=1, keepdims=True)
    return np.hstack(
        [log_smoothing, log_smoothing**2, np.log(squares), squares * np.exp(log_smoothing), product]
    )


def started(information, rng):
    """Its mass ties the funnels together, so that the order in which their axes stretch matters."""
    sampler, scores = hamiltonian.Hamiltonian(rng, steps=(2, 5)), rng.standard_normal((2 * SIZE + 2, 8))
    scores[PLACES] = 0.0
    sampler.learn(np.sqrt(information / 8) * scores)
    sampler.lay_axes(0.0 * sampler.information, [hamiltonian.Penalty(at, SIZE, 0.3, SHAPE) for at in PLACES])
    return sampler


def largest_score(information, step, draws=10_000):
    """How far four moves shift exact draws, in standard errors. A long step often blows up."""
    sampler = started(information, rng := np.random.default_rng(1))
    sampler.step, smoothing = step, rng.gamma(SHAPE, size=(draws, 2, 1))
    before = np.dstack([rng.normal(0, smoothing**-0.5, (len(smoothing), 2, SIZE)), np.log(smoothing)])
    after = before.copy()
    for position in [*after.reshape(len(after), -1)] * 4:
        if (moved := sampler.move(position.copy(), forces, lambda position: 0.0, [], 0.0)) is not None:
            position[:] = moved
    assert (after != before).any(axis=(1, 2)).mean() > 0.5
    changes = features(after) - features(before)
    return np.max(np.abs(changes.mean(axis=0)) / changes.std(axis=0)) * np.sqrt(len(before))


@pytest.mark.slow
@pytest.mark.parametrize("setting", [(0.01, 0.6), (0.3, 0.6)])
def test_the_moves_keep_the_funnels(setting):
    assert largest_score(*setting) < LIMIT


@pytest.mark.parametrize("held", [[], PLACES[:1], [-1]])
def test_short_steps_lose_no_energy_and_move_all_but_the_held_smoothings(held):
    """A force wrongly carried to the coordinates would leave the moves exact, and seldom accepted."""
    sampler = started(0.3, rng := np.random.default_rng(1))
    sampler.step, sampler.steps = 0.002, (500, 500)
    for position in rng.standard_normal((5, 2 * SIZE + 2)):
        moved = sampler.move(position, forces, lambda position: 0.0, held, 0.0)
        assert sampler.accepted > 0.9999
        assert np.flatnonzero(moved == position).tolist() == [at % position.size for at in held]


@pytest.mark.slow
def test_a_missing_jacobian_is_caught(monkeypatch):
    leap = hamiltonian.leapfrog_step
    monkeypatch.setattr(hamiltonian, "leapfrog_step", lambda *arguments: 0.0 * leap(*arguments))
    assert largest_score(0.3, 0.6) > LIMIT
