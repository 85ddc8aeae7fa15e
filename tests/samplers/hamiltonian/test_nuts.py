"""Transitions, applied to exact draws from a density with a wall, must leave them exact."""

from types import SimpleNamespace

import numpy as np
import pytest

from pymc_aft.samplers.hamiltonian import nuts
from tests.monte_carlo import LIMIT

SHAPES = np.array([0.3, 2.0])


class Walls:
    """The logs of two gamma variables."""

    def __init__(self):
        self.target = SimpleNamespace(dense=1)
        self.position, self.gradient = np.zeros((2, 2))

    def __call__(self):
        gammas = np.exp(np.minimum(self.position, 300))
        self.gradient[:] = SHAPES - gammas
        return float(SHAPES @ self.position - gammas.sum())

    def move_to(self, position):
        self.position[:] = position


def transitions(draws, step):
    rng = np.random.default_rng(1)
    sampler = nuts.Nuts(Walls(), rng)
    sampler.step, sampler.centre, sampler.root = step, np.array([-2.0]), np.array([[4.0]])
    before = np.log(rng.gamma(SHAPES, size=(draws, 2)))
    after, statistics = before.copy(), []
    for position in after:
        sampler.start(position)
        statistics += [sampler.transition() for _ in range(3)]
        position[:] = sampler.density.position
    changes = np.subtract(*(np.hstack([each, np.exp(each), each**2, each > 0.5]) for each in (after, before)))
    return np.max(np.abs(changes.mean(axis=0)) / changes.std(axis=0)) * np.sqrt(draws), statistics


@pytest.mark.parametrize("step", [0.3, 1.1])
def test_transitions_keep_the_density(step):
    score, statistics = transitions(10_000, step)
    assert score < LIMIT
    in_parts = np.mean([each["n_steps"] >= 2 ** each["tree_depth"] for each in statistics])
    assert in_parts > 0.1 or step < 1
    assert not any(each["diverging"] for each in statistics)


def test_parts_that_ignore_the_way_back_are_caught(monkeypatch):
    def first_that_is_kept(self, point, step):
        trials = (self._integrated(point.phase, step, parts) for parts in nuts._PARTS[1:])
        return next((new for new in trials if nuts._is_kept(point, new)), None)

    monkeypatch.setattr(nuts.Nuts, "_in_parts", first_that_is_kept)
    assert transitions(10_000, 1.1)[0] > LIMIT


def test_a_step_that_no_parts_mend_is_a_divergence(monkeypatch):
    monkeypatch.setattr(nuts, "_PARTS", (1,))
    score, statistics = transitions(2000, 1.1)
    assert score < LIMIT
    assert np.mean([each["diverging"] for each in statistics]) > 0.1
