"""The Gibbs sampler keeps the joint distribution, and planted faults do not."""

from collections import defaultdict

import numba
import numpy as np
import pytest

from pymc_aft.distributions.law import log_time
from pymc_aft.samplers import errors as error_samplers
from pymc_aft.samplers import normal_effects
from pymc_aft.samplers.doubly_censored import onset
from pymc_aft.support import workers
from tests.cases import QUIET
from tests.monte_carlo import LIMIT
from tests.samplers.geweke import KNOTS, MODELS, assert_recovers_the_prior, build, scores


@pytest.mark.parametrize(
    ("name", "rounds"),
    [
        (name, 4000)
        for name in ("mixture, correlated slope", "lognormal, Huang-Wand", "doubly censored, correlated")
    ]
    + [pytest.param(name, 20_000, marks=pytest.mark.slow) for name in MODELS],
)
def test_the_gibbs_sampler_keeps_the_joint_distribution(name, rounds):
    """A sweep with a penalized error costs ten others, and mixes better."""
    assert_recovers_the_prior(scores(name, rounds // (3 if MODELS[name][1] is KNOTS else 1)))


@pytest.mark.parametrize("rounds", [4000, pytest.param(20_000, marks=pytest.mark.slow)])
def test_auxiliary_jumps_keep_the_joint_distribution(rounds):
    assert_recovers_the_prior(scores("mixture, correlated slope", rounds, "auxiliary"))


@pytest.mark.parametrize("name", ["mixture, correlated slope", "mixture, no effects, fixed k"])
@pytest.mark.parametrize("rounds", [4000, pytest.param(20_000, marks=pytest.mark.slow)])
def test_moves_on_a_sketch_of_the_rows_keep_the_joint_distribution(name, rounds, monkeypatch):
    monkeypatch.setattr(error_samplers, "FEW_ROWS", 0)
    assert_recovers_the_prior(scores(name, rounds))


@pytest.mark.slow
@pytest.mark.ci
@pytest.mark.filterwarnings("ignore:An outer knot")
@pytest.mark.parametrize("name", MODELS)
def test_a_chain_always_gives_a_kernel_the_same_types(name, monkeypatch):
    """Only a kernel's first call is checked, so another layout later would be misread."""
    seen, call = defaultdict(set), workers.Workers.call

    def recorded(self, function, *arguments):
        seen[function].add(tuple(map(numba.typeof, arguments)))
        return call(self, function, *arguments)

    monkeypatch.setattr(workers.Workers, "call", recorded)
    monkeypatch.setattr(error_samplers, "FEW_ROWS", 0)
    build(name).fit(5, 70, 1, 1, 1, sweeps=1, log_likelihood=False, compute_convergence_checks=False, **QUIET)
    assert len(seen) > 3
    assert [function for function, types in seen.items() if len(types) > 1] == []


@pytest.mark.slow
@pytest.mark.ci
def test_rows_taken_in_spans_keep_the_joint_distribution(monkeypatch):
    monkeypatch.setattr(workers, "SPAN", 3)
    assert_recovers_the_prior(scores("mixture, correlated slope", 3000))


def leave_the_covariance_to_the_redraw(monkeypatch):
    """The coordinates' own moves follow it in a sweep, and would hide a fault in it."""
    update = normal_effects.update_covariance
    monkeypatch.setattr(normal_effects, "update_covariance", lambda *each: update(*each[:5], 0, *each[6:]))


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["mixture, correlated slope", "lognormal, Huang-Wand", "lognormal, three sds"]
)
def test_redrawing_the_covariance_whole_keeps_the_joint_distribution(name, monkeypatch):
    leave_the_covariance_to_the_redraw(monkeypatch)
    assert_recovers_the_prior(scores(name, 8000))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kernel", "position", "spoil"),
    [
        ("slide", 6, lambda precision: 2.0 * precision),
        ("redraw_covariance", 1, lambda prior: prior._replace(freedom=prior.freedom + 3.0)),
        ("update_covariance", 2, lambda information: 2.0 * information),
    ],
)
def test_a_wrong_input_to_a_move_of_the_effects_is_caught(kernel, position, spoil, monkeypatch):
    right = getattr(normal_effects, kernel)

    def wrong(*arguments):
        return right(*arguments[:position], spoil(arguments[position]), *arguments[position + 1 :])

    monkeypatch.setattr(normal_effects, kernel, wrong)
    if kernel == "redraw_covariance":
        leave_the_covariance_to_the_redraw(monkeypatch)
    assert max(scores("mixture, correlated slope", 4000).values()) > LIMIT + 0.5


@pytest.mark.slow
@pytest.mark.ci
def test_drawing_the_onset_from_its_own_window_alone_is_caught(monkeypatch):
    """The update of the supplement to Komárek and Lesaffre (2008), section 4.5.2."""
    confine = onset.HiddenOnsets.confine

    def ignore_the_event(self, regression):
        confine(self, regression)
        if regression is self.onset:
            regression.lower[:], regression.upper[:] = (
                log_time(self.onset_lower),
                log_time(np.minimum(self.onset_upper, self.upper)),
            )
        else:
            exact = self.exact_event
            regression.lower[exact] = regression.upper[exact] = np.log(self.upper - np.exp(self.onset.times))[
                exact
            ]

    monkeypatch.setattr(onset.HiddenOnsets, "confine", ignore_the_event)
    monkeypatch.setattr(onset.HiddenOnsets, "trade", lambda self: None)
    assert max(scores("doubly censored, correlated", 4000).values()) > 2 * LIMIT
