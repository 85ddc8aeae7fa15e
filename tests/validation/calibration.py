"""Simulation-based calibration of every family.

Each design has 40 rows in 10 clusters. Rows are examined at six random visits, or have exact times and
drop-out, as its setting says. For `weights` they share their visits, and rows that are alike become one.
"""

import os
from functools import cache

import numpy as np
import pandas as pd

import pymc_aft as aft
from pymc_aft.studies.calibration import Calibration, calibration_replicate, ranked
from pymc_aft.studies.refit import lean_fit
from tests.validation.command import main, markdown

ROWS = 40
CENTRE = aft.Prior("Normal", mu=0, sigma=0.5)
SPREAD = aft.Prior("LogNormal", mu=-0.5, sigma=0.3)
EFFECTS = {"sd_id": aft.Prior("HalfNormal", sigma=0.5)}
PARAMETRIC = {"Intercept": CENTRE, "sigma": SPREAD}
GIBBS = {"draws": 250, "tune": 50, "sweeps": 4}
NUTS = {"draws": 200, "tune": 150}


def visits(rng, rows):
    return np.cumsum(rng.uniform(0.1, 1.0, (len(rows), 6)), axis=1)


def dropout(rng, rows):
    return rng.uniform(0.5, 5.0, len(rows))


VISITS, DROPOUT = {"visits": visits}, {"dropout": dropout}
MIXTURE = {
    "k": aft.Prior("Poisson", mu=3),
    "component_mean": aft.Prior("Normal", mu=0, sigma=0.8),
    "component_variance": aft.Prior("InverseGamma", alpha=3, beta=aft.Prior("Gamma", alpha=4, beta=10)),
}
PENALIZED = {"Intercept": CENTRE, "scale": SPREAD, "smoothing": aft.Prior("Gamma", alpha=4, beta=0.01)}
CONVOLUTION = {
    **PARAMETRIC,
    "component_mean": CENTRE,
    "component_variance": aft.Prior("InverseGamma", alpha=4, beta=0.3),
}
ONSET = {
    "onset_Intercept": aft.Prior("Normal", mu=-0.5, sigma=0.3),
    "onset_sigma": SPREAD,
    "onset_beta": CENTRE,
}
CURE = {"cure_Intercept": aft.Prior("Normal", mu=-1, sigma=0.7), "cure_beta": CENTRE}
NARROW = aft.Prior("Normal", mu=0, sigma=0.3)
SHAPE = {
    "Intercept": CENTRE,
    "shape": aft.Prior("LogNormal", mu=0.2, sigma=0.3, at_means=True),
    "shape_beta": NARROW,
}
KNOTS = [0.4, 1.0, 2.5]

# The formulas after the first "~", the family, its priors, further arguments, the follow-up and the fit.
SETTINGS = {
    "mixture": ("x + (1 | id)", aft.NormalMixture(k_max=10), MIXTURE | EFFECTS, {}, VISITS, GIBBS),
    "lognormal": (
        "x + (1 + x | id)",
        "lognormal",
        PARAMETRIC | {"cov_id": aft.Prior("InverseWishart", nu=6, scale=0.6)},
        {},
        VISITS,
        GIBBS,
    ),
    "penalized": ("x + (1 | id)", "penalized", PENALIZED | EFFECTS, {}, VISITS, GIBBS),
    "doubly_censored": (
        "x + (1 | id)",
        "lognormal",
        PARAMETRIC | EFFECTS | ONSET,
        {"onset": "Surv(onset_lower, onset_upper) ~ x"},
        VISITS,
        GIBBS,
    ),
    "weibull": ("x + (1 + x | id)", "weibull", PARAMETRIC | EFFECTS, {}, VISITS, NUTS),
    "mixture_with_entry": (
        "x",
        aft.NormalMixture(k_max=10),
        MIXTURE,
        {"entry": "entry"},
        DROPOUT,
        NUTS | {"sweeps": 4},
    ),
    "loglogistic": ("x", "loglogistic", PARAMETRIC, {}, VISITS, NUTS),
    "exponential": ("x", "exponential", {"Intercept": CENTRE}, {"entry": "entry"}, DROPOUT, NUTS),
    "convolution": ("x", aft.Convolution("weibull"), CONVOLUTION, {}, VISITS, NUTS),
    "weibull_ph": (
        "x + (1 | id)",
        "weibull_ph",
        {"Intercept": CENTRE, "shape": aft.Prior("LogNormal", mu=0.2, sigma=0.3), "sd_id": SPREAD},
        {"effects": "gamma"},
        DROPOUT,
        NUTS,
    ),
    "piecewise": (
        "x + (1 | id)",
        aft.PiecewiseExponential(cuts=[0.5, 1.0, 2.0]),
        {"Intercept": CENTRE, "smoothing": SPREAD} | EFFECTS,
        {},
        VISITS,
        NUTS,
    ),
    "gengamma": (
        "x + (1 | id)",
        "gengamma",
        PARAMETRIC | EFFECTS | {"Q": aft.Prior("Normal")},
        {},
        VISITS,
        NUTS,
    ),
    "gamma_shape": ("x; shape ~ z", "gamma", SHAPE, {}, DROPOUT, NUTS),
    "weibull_ph_shape": ("x; shape ~ z", "weibull_ph", SHAPE, {"entry": "entry"}, DROPOUT, NUTS),
    "gompertz": ("x", "gompertz", {"Intercept": CENTRE, "shape": CENTRE}, {}, VISITS, NUTS),
    "spline": ("tve(x) + strata(f)", aft.SplineHazard(knots=KNOTS), {"Intercept": CENTRE}, {}, DROPOUT, NUTS),
    "spline_odds": (
        "x + (1 | id)",
        aft.SplineHazard(knots=KNOTS, scale="odds"),
        {"Intercept": CENTRE} | EFFECTS,
        {},
        VISITS,
        NUTS,
    ),
    "piecewise_strata": (
        "x + strata(f)",
        aft.PiecewiseExponential(KNOTS),
        {"Intercept": CENTRE},
        {},
        VISITS,
        NUTS,
    ),
    "weibull_sigma_cure": (
        "x; sigma ~ z + (1 | id); cure ~ z + (1 | id)",
        "weibull",
        PARAMETRIC | CURE | {"sigma_beta": NARROW, "sigma_sd_id": aft.Prior("HalfNormal", sigma=0.3)},
        {},
        DROPOUT,
        NUTS,
    ),
    "weibull_truncated": (
        "x + (1 | id)",
        "weibull",
        PARAMETRIC | EFFECTS,
        {"right_truncation": "limit"},
        {},
        NUTS,
    ),
    "mixture_sigma": (
        "x; sigma ~ z",
        aft.NormalMixture(k_max=10),
        MIXTURE | {"sigma_beta": NARROW, "component_variance": MIXTURE["component_variance"].at_the_means()},
        {"right_truncation": "limit"},
        {},
        NUTS,
    ),
    "mixture_cure": (
        "x; cure ~ z",
        aft.NormalMixture(k_max=10),
        MIXTURE | CURE,
        {"entry": "entry"},
        DROPOUT,
        NUTS,
    ),
    "weights": ("f", aft.NormalMixture(k_max=10), MIXTURE, {}, {"visits": [0.3, 0.7, 1.2, 2.0, 4.0]}, NUTS),
}


def of_parts(priors, *parts):
    return {part + name: prior for part in parts for name, prior in {"beta": CENTRE, **priors}.items()}


HAZARD = {"Intercept": aft.Prior("Normal", mu=-0.7, sigma=0.4), "shape": aft.Prior("LogNormal", sigma=0.25)}
FEW = aft.NormalMixture(k_max=6)
DEATH = {"death": "Surv(exit, event=dead) ~ x", "entry": "entry"}
UNIFORM = {"onset": "Surv(onset_lower, onset_upper)", "right_truncation": "close"}
ACCURACY = dict.fromkeys(("sensitivity", "specificity"), aft.Prior("Beta", alpha=16, beta=4))
SETTINGS |= {
    "death": (
        "x + (1 | id)",
        "weibull_ph",
        of_parts(HAZARD, "", "death_", "after_") | {"cov_id": aft.Prior("InverseWishart", nu=8, scale=1.0)},
        DEATH | {"death": "Surv(exit, event=dead) ~ x + (1 | id)", "after": "~ x", "effects": "correlated"},
        VISITS | DROPOUT,
        NUTS,
    ),
    "death_mixture": (
        "x",
        FEW,
        of_parts(MIXTURE, "", "death_", "after_"),
        DEATH | {"clock": "reset"},
        VISITS | DROPOUT,
        NUTS,
    ),
    "causes_mixture": ("x", FEW, of_parts(MIXTURE, "a_", "b_"), {"cause": "cause"}, VISITS, NUTS),
    "tests": ("x", "lognormal", PARAMETRIC, {"misclassified": True, "subject": "person"}, VISITS, NUTS),
    "tests_mixture": (
        "x",
        FEW,
        MIXTURE | ACCURACY,
        {"misclassified": True, "subject": "person"},
        VISITS,
        NUTS,
    ),
    "uniform": (
        "x + (1 | id)",
        "weibull",
        PARAMETRIC | EFFECTS,
        UNIFORM | {"onset_family": aft.UniformOnset(0.7)},
        {"visits": np.arange(0.5, 9.0, 0.5)},
        NUTS,
    ),
    "uniform_mixture": (
        "x",
        FEW,
        MIXTURE,
        UNIFORM | {"onset_family": "uniform"},
        {"visits": np.arange(0.5, 9.0, 0.5)},
        NUTS,
    ),
    "onset_truncated": (
        "x",
        "weibull",
        PARAMETRIC | ONSET,
        {"onset": "Surv(onset_lower, onset_upper) ~ x", "right_truncation": "close"},
        {"visits": np.arange(0.5, 9.0, 0.5)},
        NUTS,
    ),
}
RATES = aft.LifeTable(
    pd.DataFrame({"age": [0, 1.5, 3], "hazard": [0.1, 0.2, 0.4]}), "years", columns={"age": "entry"}
)
COUNTS = pd.DataFrame(
    {
        "start": [0, 2],
        "stop": [2, 6],
        "at_risk": [12, 6],
        "survivors": 3,
        "x": 0.5,
        "z": 1.0,
        "id": 10,
        "entry": 0.2,
    }
)
SMOOTH = {"smooth_sd": aft.Prior("HalfNormal", sigma=0.4), "smooth_slope": CENTRE}
MAP = {
    "neighbours": {
        "id": [(0, 1), (1, 2), (2, 3), (0, 3), (3, 4), (4, 10), (10, 5), (6, 7), (7, 8), (9, None)]
    }
}
SETTINGS |= {
    "excess": (
        "x + (1 | id); cure ~ z",
        "weibull_ph",
        HAZARD | EFFECTS | CURE,
        {"background": RATES, "external": COUNTS, "entry": "entry"},
        VISITS,
        NUTS,
    ),
    "excess_mixture": ("x", FEW, MIXTURE, {"background": RATES, "external": COUNTS}, DROPOUT, NUTS),
    "smooth_mixture": ("x + s(z, k=6) + (1 | id)", FEW, MIXTURE | SMOOTH | EFFECTS, {}, VISITS, GIBBS),
    "smooth": ("x + C(f) + s(z, k=5, by=f)", "weibull", PARAMETRIC | SMOOTH, {}, DROPOUT, NUTS),
    "missing_mixture": ("mi(v) + x", FEW, MIXTURE, {}, VISITS, GIBBS),
    "missing": ("mi(v) + x + (1 | id)", "weibull", PARAMETRIC | EFFECTS, {}, DROPOUT, NUTS),
    "missing_mixture_cure": ("mi(v) + x; cure ~ z", FEW, MIXTURE | CURE, {}, DROPOUT, NUTS),
    "spatial": ("x + car(id)", "weibull", PARAMETRIC | EFFECTS, MAP, VISITS, NUTS),
}


@cache
def model_of(setting):
    terms, family, priors, options, *_ = SETTINGS[setting]
    rng = np.random.default_rng(0)
    times = 1.0 + rng.exponential(size=ROWS)
    data = pd.DataFrame({"x": rng.normal(size=ROWS), "id": np.arange(ROWS) // 4, "lower": times})
    data = data.assign(upper=times + 1, onset_lower=0.5, onset_upper=times, entry=rng.uniform(0, 0.5, ROWS))
    data = data.assign(
        z=rng.normal(1.0, 1.0, ROWS), f=np.arange(ROWS) % 2, limit=times + rng.uniform(0.1, 2, ROWS)
    )
    data = data.assign(exit=times + 2, dead=data["f"], cause=np.where(data["f"], "a", "b"), person=data.index)
    data["close"] = np.ceil(times) + 2
    data["v"] = (0.5 * data["x"] + rng.normal(size=ROWS)).mask(data.index % 5 < 2)
    response = "Visits(lower, f)" if "misclassified" in options else "Surv(lower, upper)"
    priors = priors if "cause" in options else {"beta": CENTRE, **priors}
    return aft.Model(f"{response} ~ {terms}".split(";"), data, family, priors=priors, **options)


def tallied_replicate(model, follow_up, fit, rng):
    data, truth = model.simulate(random_seed=rng, return_truth=True, **follow_up)
    data = data.value_counts(["lower", "upper", "f"]).reset_index()
    again = aft.Model(data=data, **model.arguments | {"weights": "count"})
    posterior, divergences = lean_fit(again, rng, fit)
    return {**ranked(again, truth.parameters, posterior, rng), "divergences": divergences}


def run(setting, rng):
    model, (*_, follow_up, fit) = model_of(setting), SETTINGS[setting]
    if setting == "weights":
        result = tallied_replicate(model, follow_up, fit, rng)
    else:
        result = calibration_replicate(model, model, follow_up, fit, 0, rng)
    return {**result, "smallest_ess": np.nanmin(list(result["ess"].values()))}


def report(studies):
    rows = []
    for setting, study in studies.items():
        table = Calibration(study).summary()
        worst = table["p_value"].idxmin()
        rows.append(
            [
                setting,
                len(study.results),
                len(table),
                f"{table.at[worst, 'p_value']:.3f} (`{worst}`)",
                f"{table.at[worst, 'p_adjusted']:.3f}",
                f"{table['correlation'].iloc[0]:.2f}",
                int((study.table["divergences"] > 0).sum()),
            ]
        )
    header = ["Family", "Replicates", "Quantities", "Smallest p", "Adjusted for their number"]
    return markdown([*header, "Correlation of the coefficient with the truth", "Fits that diverged"], rows)


if __name__ == "__main__":
    # With numbers from the data inlined in its C code, PyTensor would compile anew for every replicate.
    flags = [os.environ.get("PYTENSOR_FLAGS"), "optimizer_excluding=local_inline_composite_constants"]
    os.environ["PYTENSOR_FLAGS"] = ",".join(filter(None, flags))
    main(__doc__, list(SETTINGS), run, report, replicates=200)
