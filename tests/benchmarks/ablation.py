"""What each move is worth: effective draws per CPU second with it off, over those with every move on.

A run is one chain. It is tuned as `fit` would tune it and then sweeps for a fixed CPU time. Its rate is the
bulk ESS of the slowest headline quantity (the coefficients, the error's mean and variance, the effects'
spread) over that time. Runs are appended to a file, and those already in it are not made again.
"""

import argparse
import json
import time
import warnings
from contextlib import ExitStack
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple
from unittest.mock import patch

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
from pymc.model.transform.conditioning import remove_value_transforms

import pymc_aft as aft
from pymc_aft.kernels.laws.mixture import single_log_likelihood
from pymc_aft.samplers.mixture.chain import _SHARES
from pymc_aft.steps import BlockedGibbs
from tests.cases import caries_model, case_data, case_model, field_data, restricted


def nothing(*arguments):
    return None


def knot_by_knot(lower, upper, location, weights, means, variance):
    return single_log_likelihood(
        lower, upper, location, weights, means, np.full(weights.size, variance)
    ).sum()


# What switches each move off, by its path under `pymc_aft.samplers`.
SWITCHES = {
    "marginal": {"penalized.marginal.MarginalMove.update": nothing},
    "reflections": {"penalized.marginal._REFLECTIONS": ("stay",)},
    "series": {"penalized.chain.summed_log_likelihood": knot_by_knot},
    "sketch": {"errors.SketchedMoves": nothing},
    "scoring": {"errors.MOST_COEFFICIENTS": -1},
    **{
        moves[0]: {
            "mixture.chain._SHARES": {name: each for name, each in _SHARES.items() if name not in moves}
        }
        for moves in (("bud", "absorb"), ("redraw",), ("tilt",))
    },
    "slide": {"normal_effects.NormalEffectsSampler.slide": nothing},
    "independent_jumps": {"mixture.chain.DRIFTS": {"independent": 0.1}},  # They become auxiliary ones.
}


def some_caries(name, children):
    teeth = pd.read_csv(restricted("tandmob_caries.csv"))
    chosen = np.random.default_rng(0).choice(teeth["id"].unique(), children, replace=False)
    with patch("tests.cases.pd.read_csv", return_value=teeth[teeth["id"].isin(chosen)]):
        return caries_model(name)


def emergence():
    """The onset's part of the caries data alone, whose error is a spike with rare outliers."""
    teeth = pd.read_csv(restricted("tandmob_caries.csv"))
    teeth = teeth.assign(lower=teeth["onset_lower"] - 5, upper=teeth["onset_upper"] - 5)
    return aft.Model("Surv(lower, upper) ~ C(tooth) + girl + (1 | id)", teeth, "penalized")


def visited(times, gap, last, rng):
    """The windows that visits every `gap`, from a random first one until `last`, leave around the times."""
    first = rng.uniform(0, gap, times.size)
    before = first + gap * np.floor((np.minimum(times, last) - first) / gap)
    return np.maximum(before, 0.0), np.where(times < last, before + gap, np.inf)


def narrow_peak(family, clusters, effects="normal"):
    """Clusters of four, whose error has 85% of its mass in a peak a fifth as wide as the intercepts."""
    rng = np.random.default_rng(1)
    cluster = np.repeat(np.arange(clusters), 4)
    x = rng.standard_normal(cluster.size)
    in_peak = rng.random(cluster.size) < 0.85
    error = np.where(in_peak, rng.normal(0.0, 0.1, cluster.size), rng.normal(1.2, 0.5, cluster.size))
    times = np.exp(1.0 + 0.3 * x + rng.normal(0.0, 0.5, clusters)[cluster] + error)
    lower, upper = visited(times, 0.5, 12.0, rng)
    data = pd.DataFrame({"lower": lower, "upper": upper, "x": x, "id": cluster})
    return aft.Model("Surv(lower, upper) ~ x + (1 | id)", data, family, effects=effects)


def multicentre():
    return aft.Model("Surv(lower, upper) ~ x + (1 | id)", case_data("multicentre"), "penalized")


def premolars():
    formula = "Surv(lower, upper) ~ girl + dmf + man4 + max5 + man5 + (1 | id)"
    return aft.Model(formula, case_data("premolars").head(2200), "penalized", effects="penalized")


def cgd():
    """With each time read as the day that it ends."""
    data = case_data("cgd")
    data = data.assign(lower=data["time"] - data["event"], upper=data["time"].where(data["event"] == 1))
    return aft.Model("Surv(lower, upper) ~ trtmt + age + (1 | id)", data, "penalized")


def eortc(family):
    return aft.Model("Surv(y, uncens) ~ trt + (1 | center)", pd.read_csv(restricted("eortc.csv")), family)


def right_censored(rows, events):
    """Weibull times, with follow-up that ends at random around the time when this share has failed."""
    rng = np.random.default_rng(1)
    x, z = rng.standard_normal(rows), rng.integers(2, size=rows)
    times = np.exp(0.5 * x - 0.4 * z) * rng.weibull(1.25, rows)
    ends = np.quantile(times, events) * rng.uniform(0.5, 1.5, rows)
    data = pd.DataFrame({"time": np.minimum(times, ends), "event": times < ends, "x": x, "z": z})
    return aft.Model("Surv(time, event=event) ~ x + z", data)


def plain(name, formula):
    return aft.Model(formula, field_data(name))


class Case(NamedTuple):
    build: object
    tune: int  # sweeps
    seconds: float
    moves: str  # those that are made on these data


PENALIZED = "marginal reflections series"
CENSORED = "scoring bud+redraw+tilt"
CASES = {
    "caries": Case(partial(some_caries, "caries_i", 600), 200, 10, PENALIZED),
    "emergence": Case(emergence, 300, 6, "reflections series"),
    "premolars": Case(premolars, 200, 4, PENALIZED),
    "multicentre": Case(multicentre, 200, 2, f"{PENALIZED} slide"),
    "cgd": Case(cgd, 200, 2, "marginal reflections"),
    "peak": Case(partial(narrow_peak, "penalized", 300), 300, 4, PENALIZED),
    "mixture_premolars": Case(partial(case_model, "premolars"), 800, 8, "sketch slide"),
    "mixture_eortc": Case(partial(eortc, "mixture"), 1200, 3, "sketch"),
    "mixture_peak": Case(partial(narrow_peak, "mixture", 5000), 400, 4, "sketch slide"),
    "mixture_multicentre": Case(partial(case_model, "multicentre"), 1200, 2, "slide independent_jumps"),
    "mixture_rare": Case(partial(right_censored, 3000, 0.1), 200, 3, CENSORED),
    "mixture_few": Case(partial(right_censored, 150, 0.3), 400, 1, CENSORED),
    "mixture_leukaemia": Case(
        partial(plain, "leuksurv", "Surv(time, event=cens) ~ age + wbc"), 200, 2, CENSORED
    ),
    "mixture_readmission": Case(
        partial(plain, "readmission", "Surv(time, event=event) ~ chemo + sex"), 200, 2, CENSORED
    ),
    "all_caries_d": Case(partial(caries_model, "caries_d"), 500, 60, ""),
    "all_caries_i": Case(partial(caries_model, "caries_i"), 500, 90, ""),
}


@cache
def prepared(case):
    """The model, its untransformed graph and a point of that graph, with the kernels compiled."""
    model = CASES[case].build()
    graph = remove_value_transforms(model.pymc_model)
    return (
        model,
        graph,
        pm.initial_point.make_initial_point_fn(model=graph, default_strategy="support_point")(0),
    )


def headline(sweep):
    """By name. Only what is called k is no headline quantity."""
    values = {}
    for part, regression in enumerate(sweep.regressions):
        values |= {f"beta{part}[{j}]": value for j, value in enumerate(regression.monitor())}
        values |= dict(zip((f"mean{part}", f"spread{part}", "k"), regression.error.monitor(), strict=False))
    for number, block in enumerate(sweep.blocks):
        values |= {f"effects{number}[{j}]": value for j, value in enumerate(block.monitor())}
    return values


def run(case, seed):
    model, graph, point = prepared(case)
    rng = np.random.default_rng(seed)
    start = model.specification.start(rng)
    point = {name: np.asarray(start.get(name, value)) for name, value in point.items()}
    sweep = model.specification.sweep()
    step = BlockedGibbs(model=graph, sweep=sweep, tune=CASES[case].tune, sweeps=1, rng=rng)
    began = time.process_time()
    for _ in range(CASES[case].tune):
        step.step(point)
    tuned = time.process_time()
    draws = []
    while time.process_time() < tuned + CASES[case].seconds:
        sweep.run()
        draws.append(headline(sweep))
    draws = pd.DataFrame(draws)
    draws = draws.loc[:, draws.std() > 0]
    return {
        "tuning": tuned - began,
        "sweeps": len(draws),
        "rate": {name: float(az.ess(draws[name].to_numpy()[None])) / CASES[case].seconds for name in draws},
        "mean": draws.mean().to_dict(),
        "sd": draws.std().to_dict(),
    }


def without(moves, case, seed):
    """`moves` are joined by +."""
    with ExitStack() as stack:
        for move in filter(None, moves.split("+")):
            for path, value in SWITCHES[move].items():
                stack.enter_context(patch(f"pymc_aft.samplers.{path}", value))
        return {"case": case, "off": moves, "seed": seed, **run(case, seed)}


def report(runs):
    """`shift` is the largest change in a posterior mean, in posterior sds, and `z` in its standard errors."""
    for case in dict.fromkeys(each["case"] for each in runs):
        tables = {}
        for off in dict.fromkeys(each["off"] for each in runs if each["case"] == case):
            own = [each for each in runs if (each["case"], each["off"]) == (case, off)]
            tables[off] = {key: pd.DataFrame([each[key] for each in own]) for key in ("rate", "mean", "sd")}
        base = tables[""]
        usual = base["rate"].drop(columns="k", errors="ignore").min(axis=1).median()
        print(f"{case}: {usual:.2f} ESS/s with every move")
        for off, table in tables.items():
            rates = table["rate"].drop(columns="k", errors="ignore")
            ratios = rates.min(axis=1) / usual
            line = f"  {off or 'none':24} {ratios.median():5.2f} ({ratios.min():.2f} to {ratios.max():.2f})"
            for label, pattern in (("coefficients", "^beta"), ("k", "^k$")):
                ours, theirs = (
                    each["rate"].filter(regex=pattern).min(axis=1).median() for each in (table, base)
                )
                line += f"  {label} {ours / theirs:.2f}" * bool(np.isfinite(ours))
            gap = (table["mean"].mean() - base["mean"].mean()).abs()
            error = np.sqrt(sum(_squared_error(each, CASES[case].seconds) for each in (table, base)))
            shift = gap / base["sd"].mean()
            print(f"{line}  shift {shift.max():.2f} ({shift.idxmax()}), z {(gap / error).max():.1f}")


def _squared_error(table, seconds):
    """Of the mean over the runs: by their own ESS, or by their scatter if that is more."""
    within = (table["sd"] ** 2 / (table["rate"] * seconds)).mean()
    return np.fmax(within, table["mean"].var()) / len(table["mean"])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=[name for name, case in CASES.items() if case.moves])
    parser.add_argument("--off", nargs="*", help="moves, or several joined by +; by default each in turn")
    parser.add_argument("--seeds", type=int, nargs="*", default=[1, 2, 3])
    parser.add_argument("--file", type=Path, default=Path("ablation.jsonl"))
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    arguments.file.touch()
    runs = [json.loads(line) for line in arguments.file.read_text().splitlines()]
    done = {(each["case"], each["off"], each["seed"]) for each in runs}
    for seed in arguments.seeds:
        for case in arguments.cases:
            for off in ["", *(CASES[case].moves.split() if arguments.off is None else arguments.off)]:
                if (case, off, seed) not in done:
                    runs.append(without(off, case, seed))
                    with arguments.file.open("a") as file:
                        print(json.dumps(runs[-1]), file=file)
    report(runs)
