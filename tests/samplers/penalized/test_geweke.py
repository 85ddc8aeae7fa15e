"""The penalized family's own moves keep the joint distribution."""

from collections import defaultdict

import numpy as np
import pytest

from pymc_aft.samplers.penalized import chain as penalized_chain
from pymc_aft.samplers.penalized import hamiltonian, intercept_grid, marginal
from tests.monte_carlo import LIMIT
from tests.samplers.geweke import MODELS, PEAKED, assert_recovers_the_prior, scores


@pytest.mark.slow
@pytest.mark.parametrize(
    ("reach", "fault"),
    [(4.0, False), (0.5, False), (4.0, True)],
    ids=["as it is", "with many in the end cells", "without the intercepts' prior"],
)
def test_the_marginal_move_alone_keeps_both_shapes(reach, fault, monkeypatch):
    """The moves given the intercepts follow it in a sweep, and would hide a fault in it."""

    class Refusing(hamiltonian.Hamiltonian):
        def move(self, *arguments):
            return None

    monkeypatch.setattr(penalized_chain, "Hamiltonian", Refusing)
    monkeypatch.setattr(intercept_grid, "_REACH", reach)
    monkeypatch.setattr(intercept_grid, "_MARGIN", -np.inf)
    if fault:
        monkeypatch.setattr(marginal, "log_probability", lambda *arguments: np.zeros(1))
    assert (max(scores("penalized error and effects", 3000).values()) > LIMIT + 0.5) == fault


@pytest.mark.parametrize("rounds", [700, pytest.param(10_000, marks=pytest.mark.slow)])
def test_reflections_keep_the_joint_distribution(rounds, monkeypatch):
    reflect, taken = marginal.MarginalMove._reflect, defaultdict(int)

    def recorded(self, kind, outset):
        taken[kind] += (position := reflect(self, kind, outset)) is not None
        return position

    for name, value in (("_MOST_POINTS", 0), ("_REFLECTION_PERIOD", 1)):
        monkeypatch.setattr(marginal, name, value)
    monkeypatch.setitem(MODELS, "peaked", PEAKED)
    monkeypatch.setattr(marginal.MarginalMove, "_reflect", recorded)
    assert_recovers_the_prior(scores("peaked", rounds))
    assert min(taken[kind] for kind in ("mirror", "flip", "stay")) > 0.005 * rounds
