"""Models and data for joint-distribution tests (Geweke 2004).

Alternating the sampler with fresh data must leave the parameters with their prior. The prior's draws
come from the PyMC graph and the data from this file, so neither shares code with the sampler.
"""

import numpy as np
import pandas as pd
import pymc as pm
from scipy import special

import pymc_aft as aft
from pymc_aft import Prior
from pymc_aft.distributions.law import log_time
from tests.monte_carlo import LIMIT, distribution_scores
from tests.samplers.visits import censored

ROWS, GROUPS = 8, 4
DATA = pd.DataFrame(
    {
        "lower": np.arange(2.0, 10),
        "upper": np.arange(3.0, 11),
        "first": 0.5,
        "last": 1.5,
        "id": np.repeat(range(GROUPS), 2),
        "site": [0, 1, 2, 0, 1, 2, 0, 1],
        "arm": [0, 1] * 4,
        "x": [0.3, 1.5, -0.4, 2.0, 0.9, -1.0, 1.2, 0.1],
        "w": np.repeat([0.0, 1.0, 1.0, 2.0], 2),
    }
)
SD, LEVEL = Prior("Gamma", alpha=4, beta=8), Prior("Normal", mu=0.2, sigma=0.5)
COEFFICIENTS = {"beta": Prior("Normal", mu=0.1, sigma=0.4)}
MIXTURE = {
    **COEFFICIENTS,
    "k": Prior("Poisson", mu=2),
    "component_mean": LEVEL,
    "component_variance": Prior("InverseGamma", alpha=3, beta=Prior("Gamma", alpha=4, beta=8)),
}
NORMAL = {**COEFFICIENTS, "Intercept": LEVEL, "sigma": SD}
PENALIZED = {**COEFFICIENTS, "Intercept": LEVEL, "scale": SD, "smoothing": Prior("Gamma", alpha=6, beta=2)}
INTERCEPTS = {
    "scale_id": Prior("InverseWishart", nu=8, scale=2),
    "smoothing_id": Prior("Gamma", alpha=6, beta=2),
}
FEW, KNOTS = aft.NormalMixture(k_max=5), aft.PenalizedMixture(knots=7, spacing=0.7, basis_sd=0.45)
WISHART = Prior("InverseWishart", nu=6, scale=[[1.0, 0.3], [0.3, 0.6]])


def with_onset(priors, onset_priors):
    return {**priors, **{f"onset_{name}": prior for name, prior in onset_priors.items()}}


ONSET = "Surv(first, last) ~ w + (1 | id)"
MODELS = {
    "mixture, correlated slope": ("x + (1 + arm | id)", FEW, {**MIXTURE, "cov_id": WISHART}, {}),
    "mixture, crossed": (
        "x + (1 | id) + (1 | site)",
        FEW,
        {**MIXTURE, "sd_id": Prior("Uniform", lower=0, upper=1), "sd_site": SD},
        {},
    ),
    "mixture, no effects, fixed k": ("x + w", aft.NormalMixture(k=2), {**MIXTURE, "k": 2, "w": 0.3}, {}),
    "lognormal, Huang-Wand": (
        "(1 + x | id)",
        "lognormal",
        {**NORMAL, "cov_id": Prior("HuangWand", nu=5, scale=0.4, centred=True)},
        {},
    ),
    "lognormal, three sds": (
        "(1 + x + arm | id)",
        "lognormal",
        {**NORMAL, "sd_id": Prior("HalfNormal", sigma=0.4)},
        {},
    ),
    "lognormal, independent slope": (
        "(x || id)",
        "lognormal",
        {**NORMAL, "sd_id": Prior("LogNormal", mu=-1, sigma=0.5)},
        {},
    ),
    "penalized error and effects": (
        "x + w + (1 | id)",
        KNOTS,
        {**PENALIZED, **INTERCEPTS},
        {"effects": KNOTS},
    ),
    "mixture, penalized effects": ("x + w + (1 | id)", FEW, {**MIXTURE, **INTERCEPTS}, {"effects": KNOTS}),
    "doubly censored, correlated": (
        "x + (1 | id)",
        FEW,
        {**with_onset(MIXTURE, NORMAL), "cov_id": WISHART},
        {"onset": ONSET, "onset_family": "lognormal", "effects": "correlated"},
    ),
    "doubly censored, penalized, correlated": (
        "x + (1 | id)",
        KNOTS,
        {**with_onset(PENALIZED, NORMAL), "cov_id": WISHART},
        {"onset": ONSET, "onset_family": "lognormal", "effects": "correlated"},
    ),
    "doubly censored, penalized": (
        "x + (1 | id)",
        KNOTS,
        with_onset(PENALIZED | INTERCEPTS, PENALIZED | INTERCEPTS),
        {"onset": ONSET, "effects": KNOTS},
    ),
}
ROUGH = dict.fromkeys(("smoothing", "smoothing_id"), Prior("Gamma", alpha=6, beta=60))
PEAKED = ("x + w + (1 | id)", KNOTS, PENALIZED | INTERCEPTS | ROUGH, {"effects": KNOTS})


def build(name):
    terms, family, priors, options = MODELS[name]
    return aft.Model(f"Surv(lower, upper) ~ {terms}", DATA, family, priors=priors, **options)


def errors(values, prefix, rng):
    """Errors at the covariates' means."""
    if f"{prefix}sigma" in values:
        return rng.normal(values[f"{prefix}centred_Intercept"], values[f"{prefix}sigma"], ROWS)
    if f"{prefix}scale" in values:
        stiffness = np.r_[np.ones(3), np.full(4, values[f"{prefix}smoothing"])]
        weights = special.softmax(
            KNOTS.basis.resting
            + KNOTS.basis.loadings @ (values[f"{prefix}knot_innovation"] / np.sqrt(stiffness))
        )
        standard = (
            rng.choice(KNOTS.basis.knots, ROWS, p=weights)
            - weights @ KNOTS.basis.knots
            + 0.45 * rng.normal(size=ROWS)
        )
        return values[f"{prefix}centred_Intercept"] + values[f"{prefix}scale"] * standard
    weights = values["component_weight"][: values.get("k")]
    chosen = rng.choice(len(weights), ROWS, p=weights / weights.sum())
    return rng.normal(values["centred_component_mean"][chosen], np.sqrt(values["component_variance"][chosen]))


def log_times(values, part, rng):
    prefix, matrix = part.prefix, part.predictors.matrix
    coefficients = values[f"{prefix}beta"] if f"{prefix}beta" in values else np.r_[values["normal_beta"], 0.3]
    location = (matrix - matrix.mean(axis=0)) @ coefficients
    for grouping in part.predictors.groupings:
        effects = (
            values["joint_b_id"][:, [0 if prefix else 1]]
            if "joint_b_id" in values
            else values[f"{prefix}b_{grouping.name}"]
        )
        location += (effects[grouping.index] * grouping.matrix).sum(axis=1)
    return location + errors(values, prefix, rng)


def renew_data(sweep, parts, values, rng):
    logs = [log_times(values, part, rng) for part in parts]
    first = censored(np.exp(logs[0]), np.array([1, 1, 0.5, 0, 3, 3, 1.5, 0.75]), 3.0)
    if len(parts) == 1:
        sweep.regressions[0].lower[:], sweep.regressions[0].upper[:] = map(log_time, first)
        return
    sweep.windows.set_bounds(
        np.column_stack(
            [*first, *censored(np.exp(logs).sum(axis=0), np.array([1, 0.25, 2, 1, 0, 0.5, 0, 2.5]), 5.0)]
        )
    )
    for regression, drawn in zip(sweep.regressions, logs, strict=True):
        regression.times[:] = drawn


def statistics(draws):
    """The first and last entry of every variable, and products that show wrong dependence."""
    flat = {name: np.reshape(values, (len(values), -1)) for name, values in sorted(draws.items())}
    found = {f"{name}[{i}]": values[:, i] for name, values in flat.items() for i in {0, values.shape[1] - 1}}
    found |= {f"{name}[1]": values[:, 1] for name, values in flat.items() if "cov" in name}
    found |= {f"|{name}|": np.abs(values[:, 0]) for name, values in flat.items() if "b_id" in name}
    level = next(
        values[:, 0] for name, values in flat.items() if name.startswith("centred_") and "cov" not in name
    )
    return found | {
        f"level * {name}": (level - 0.2) * values[:, 0]
        for name, values in flat.items()
        if "beta" in name or "b_id" in name
    }


def scores(name, rounds, jumps="independent"):
    model, rng = build(name), np.random.default_rng(1)
    free, specification = model.pymc_model.free_RVs, model.specification
    prior = dict(
        zip(
            (each.name for each in free),
            pm.draw(free, rounds // 2, random_seed=2, mode="FAST_COMPILE"),
            strict=True,
        )
    )
    sweep, values, chain = specification.sweep(jumps), {name: each[0] for name, each in prior.items()}, []
    sweep.start(values, rng)
    for turn in range(-200, rounds):
        renew_data(sweep, specification.parts, values, rng)
        sweep.run(0.1 if turn < -50 else 0.0)
        chain.append(values := sweep.values())
    ours, theirs = (
        statistics({name: [each[name] for each in chain[200:]] for name in prior}),
        statistics(prior),
    )
    return {label: max(distribution_scores(ours[label], theirs[label])) for label in theirs}


def assert_recovers_the_prior(found):
    # Up to 150 comparisons a model: the limit rises so that a false alarm stays as rare as for one.
    assert {label: value for label, value in found.items() if not value < LIMIT + 0.5} == {}
