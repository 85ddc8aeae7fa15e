"""Alternating a sampler of sums of products with fresh data must leave the prior as it is (Geweke 2004)."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr

import pymc_aft as aft
from pymc_aft.formula.times.visits import EXAMINERS, FOUND, TIMES
from pymc_aft.kernels.laws import combiner
from pymc_aft.posterior.draws import Posterior
from pymc_aft.posterior.summary import identified
from pymc_aft.samplers.hamiltonian.chain import HamiltonianChain, Settings
from pymc_aft.samplers.hamiltonian.combined_jumps import CombinedJumps
from pymc_aft.samplers.hamiltonian.tracing import Tracer
from pymc_aft.samplers.hamiltonian.windows import CombinedWindows
from pymc_aft.specification.compiled import compiled_target
from pymc_aft.structures.base import FollowUp
from pymc_aft.structures.illness_death import IllnessDeath
from pymc_aft.structures.uniform_onset import AfterUniformOnset
from tests.monte_carlo import LIMIT, distribution_scores
from tests.structures.small import quiet_model
from tests.validation.calibration import FEW, HAZARD, MIXTURE, of_parts

ROWS = 8
DATA = pd.DataFrame(
    {
        "x": np.linspace(-1, 1, ROWS),
        "id": np.arange(ROWS) % 3,
        "entry": np.tile([0.0, 0.2], 4),
        "first": 0.0,
        "lower": np.linspace(0.3, 1.5, ROWS),
        "upper": np.linspace(1.0, 2.0, ROWS)[::-1] + 0.6,
        "exit": np.linspace(2.7, 3.4, ROWS),
        "dead": True,
        "cause": list("ab") * 4,
        "close": 3.0,
    }
)
VISITS = np.tile([1.0, 2.0, 3.0], (ROWS, 1))
TESTED = (
    DATA.loc[DATA.index.repeat(3)].reset_index(names="who").assign(age=VISITS.ravel(), found=[0, 1, 1] * ROWS)
)
WINDOWS, DEATH = (
    "Surv(lower, upper) ~ x",
    {"death": "Surv(exit, event=dead) ~ x + (1 | id)", "after": "~ x", "entry": "entry"},
)
PARTS = ("", "death_", "after_")
ROUNDS = 1500
MODELS = {
    "death, correlated": (
        f"{WINDOWS} + (1 | id)",
        "weibull_ph",
        of_parts(HAZARD, *PARTS) | {"cov_id": aft.Prior("InverseWishart", nu=8, scale=1.0)},
        DEATH | {"effects": "correlated", "clock": "reset"},
    ),
    "death, mixtures": (
        WINDOWS,
        FEW,
        of_parts(MIXTURE, *PARTS),
        DEATH | {"death": "Surv(exit, event=dead) ~ x"},
    ),
    "causes, mixtures": (WINDOWS, FEW, of_parts(MIXTURE, "a_", "b_"), {"cause": "cause", "entry": "entry"}),
    "tests, mixture": (
        "Visits(age, found) ~ x",
        FEW,
        of_parts(MIXTURE, ""),
        {"subject": "who", "misclassified": True},
    ),
    "uniform, mixture": (
        WINDOWS,
        FEW,
        of_parts(MIXTURE, ""),
        {"onset": "Surv(first, upper)", "onset_family": "uniform", "right_truncation": "close"},
    ),
}


def fresh(specification, values, rng):
    """The responses of a study with these parameters."""
    structure, seen = specification.structure, dict(specification.seen)
    posterior = Posterior(specification, {name: each[None] for name, each in values.items()}, {})
    drawn = {
        name: each[0] for name, each in structure.drawn_again(posterior.all_fitted_laws(), seen, rng).items()
    }
    for name in seen.keys() - structure.given_responses:
        own, extras = seen[name], dict(seen[name].extras)
        follow_up = structure.followed(name, drawn, FollowUp(own.entry, VISITS, np.full(ROWS, 3.5)))
        lower, upper = follow_up.bounds(drawn[name])
        if "cause" in extras:  # Every fourth is unknown.
            extras["cause"] = np.where(np.isfinite(upper) & (np.arange(ROWS) % 4 > 0), drawn["cause"], -1)
        if FOUND in extras:
            extras[FOUND] = 1 * structure.results(
                extras[TIMES] >= drawn[name][:, None], extras[EXAMINERS], values, rng
            )
        seen[name] = replace(own, lower=lower, upper=upper, extras=extras)
    return {name: each.take(specification.sweep_order) for name, each in seen.items()}


def scores(name, rounds):
    formula, family, priors, options = MODELS[name]
    model = quiet_model(
        formula, TESTED if "subject" in options else DATA, family, priors=priors, nodes=0.5, **options
    )
    graph, specification, rng = model.pymc_model, model.specification, np.random.default_rng(1)
    names = [each.name for each in graph.unobserved_RVs]
    prior = dict(
        zip(names, pm.draw(graph.unobserved_RVs, 1500, random_seed=2, mode="FAST_COMPILE"), strict=True)
    )
    target, values = compiled_target(specification, graph), {name: each[0] for name, each in prior.items()}
    # With a mixture a draw has two trajectories, of which the second is given the drawn products.
    chain = HamiltonianChain(target, Settings(60, sweeps=16 if target.jumps else 1), values, rng)
    for _ in range(60):
        chain.draw(tuning=True)
    chain.nuts.step, kept = 0.4, []
    for _ in range(rounds):
        tracer = Tracer({graph[name]: np.asarray(each) for name, each in chain.draw(tuning=False)[0].items()})
        kept.append({each.name: np.asarray(tracer(each)) for each in graph.unobserved_RVs})
        combination = specification.structure.combination(fresh(specification, kept[-1], rng))
        chain.density.likelihood.replace_windows(
            lambda rows, own=combination: CombinedWindows(target.laws, target.chances, own, rows)
        )
        if target.jumps:
            CombinedJumps.__init__(target.jumps, target.jumps.mixtures, lambda _, own=combination: own, ROWS)
            target.jumps._bound = None
        chain.nuts.start(chain.density.position.copy())

    def quantities(draws):
        arrays = {
            name: (
                ("chain", "draw", *(f"{name}{axis}" for axis in range(np.ndim(each) - 1))),
                np.asarray(each)[None],
            )
            for name, each in draws.items()
        }
        return identified(specification, xr.Dataset(arrays))

    ours, theirs = quantities({name: [each[name] for each in kept] for name in names}), quantities(prior)
    return {label: max(distribution_scores(ours[label][0], theirs[label][0])) for label in theirs}


@pytest.mark.slow
@pytest.mark.parametrize("name", MODELS)
def test_the_sampler_keeps_the_joint_distribution(name):
    found = scores(name, ROUNDS)
    assert max(found.values()) < LIMIT, found


def _forgets_unseen_illness(monkeypatch):
    right = IllnessDeath.products

    def products(self, seen):
        healthy, died_well, *ill = right(self, seen)
        is_seen = np.isfinite(seen["event"].upper)
        return [healthy, died_well, *(each._replace(factor=each.factor * is_seen[each.rows]) for each in ill)]

    monkeypatch.setattr(IllnessDeath, "products", products)


def _draws_the_first_product(monkeypatch):
    right = combiner.allot
    monkeypatch.setattr(combiner, "allot", lambda sums, uniforms, *rest: right(sums, 0.5 * uniforms, *rest))


def _forgets_the_truncation(monkeypatch):
    right = AfterUniformOnset.selection
    monkeypatch.setattr(AfterUniformOnset, "selection", lambda self, seen: right(self, seen)[:0])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fault", "name"),
    [
        (_forgets_unseen_illness, "death, correlated"),
        (_draws_the_first_product, "tests, mixture"),
        (_forgets_the_truncation, "uniform, mixture"),
    ],
)
def test_a_planted_fault_is_caught(fault, name, monkeypatch):
    fault(monkeypatch)
    assert max(scores(name, ROUNDS).values()) > LIMIT + 0.5
