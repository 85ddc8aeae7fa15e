"""The CPU time of every answer and plot, over that of the fit it is asked of, as a Markdown table.

The list of answers is read from the package, so a new one appears here by itself. Each is printed as it is
timed, and a row of the table gives the slowest of its answers. Answers that use every draw are timed on
`--draws` of them and scaled up, which multiplies their fixed costs too. `--growth` gives instead how time and
memory grow with ten times the rows.
"""

import argparse
import inspect
import re
import time
import tracemalloc
import warnings
from functools import partial
from itertools import product
from unittest import mock

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import pymc_aft as aft
from pymc_aft.posterior.draws import posterior_of
from pymc_aft.posterior.interpolated import forecaster
from pymc_aft.posterior.kinds import KINDS
from tests.cases import QUIET

SHORTEST_FIT = 2.0  # seconds; a quicker fit counts as this
DRAWS, SHORT = 4000, 400
LOO = "`(loo|compare|cpo|pseudo_bayes_factor|plot_cpo)`"
SEARCH_IN_A_NEW_CLUSTER = "(quantile|time), .*new cluster"
# An answer that uses every draw is timed on the first of these multiples of `--draws` that matches its label.
MULTIPLES = {
    SEARCH_IN_A_NEW_CLUSTER: 0.01,
    "new cluster": 0.05,
    "`(predict|marginal_contrast|cumulative_incidence)`": 1,
    LOO: 2.5,
}
# The table's rows. An answer is in the last that matches its label.
ROWS = {
    "Every other answer": "",
    "Every other plot": "`plot_",
    "`prior_sensitivity`": "`prior_sensitivity`",
    "`loo`, and all that is built on it": LOO,
    "`marginal_contrast`": "`marginal_contrast`",
    "`predict`: averaged curves": "`predict`.*averaged",
    "`predict`: each row's curves": "`predict`.*each row",
    "`predict`: quantiles": "`predict` quantile",
    "`predict`: restricted means": "`predict` rmst",
    "Means without a horizon, and their contrasts": "`(predict|marginal_contrast)` mean",
    "`predict`: simulated times, cure": "`predict` (time|cure)",
    "`cumulative_incidence`: averaged": "`cumulative_incidence`, averaged",
    "`cumulative_incidence`: each row at five times": "`cumulative_incidence`, each row",
    "Paths in a new cluster: curves, restricted means": "new cluster",
    "Paths in a new cluster: quantiles, simulated times": SEARCH_IN_A_NEW_CLUSTER,
}
MODELS = {
    "Weibull": ("weibull", "x + trt + (1 | g)", []),
    "Spline": ("spline", "x + tve(trt) + strata(site)", []),
    "Gengamma": ("gengamma", "x + trt", ["cure ~ z + trt"]),
    "Three formulas": ("weibull", "x + trt + (1 | g)", ["sigma ~ z + (1 | g)", "cure ~ z + (1 | g)"]),
    "Mixture": ("mixture", "x + trt + (1 | g)", []),
}
TIMES = [1.0, 2.0, 3.0, 4.0, 5.0]
# What an answer's required arguments are given, beside the fits.
ARGUMENTS = {
    "variable": "trt",
    "expressions": {"both": "x + trt"},
    "group": "g",
    "k": 2,
    "names": ["x", "trt"],
    "span": (1.0, 4.0),
}
SPECIAL = {"effect_contrast": {"expressions": {"cluster": "Intercept"}}}


def cohort(rows, has_cure):
    """Two competing causes in clusters of 20. `seen` is a time that each row is known to have survived."""
    rng = np.random.default_rng(1)
    data = pd.DataFrame({"x": rng.normal(size=rows), "z": rng.normal(size=rows), "g": np.arange(rows) // 20})
    data["trt"], data["site"] = rng.integers(2, size=rows), rng.integers(3, size=rows)
    effects = rng.normal(0, [0.4, 0.15, 0.4], (rows // 20, 3))[data["g"]]
    location = 0.7 + 0.4 * data["x"] + 0.4 * data["trt"] + effects[:, 0]
    sigma = 0.7 * np.exp(has_cure * (0.1 * data["z"] + effects[:, 1]))
    first = np.exp(location) * rng.exponential(size=rows) ** sigma
    is_cured = has_cure & (rng.logistic(size=rows) < -1.2 + 0.4 * data["z"] + effects[:, 2])
    second = np.exp(2.3 - 0.3 * data["x"] + 0.3 * data["trt"]) * rng.weibull(1.2, rows)
    ends = np.c_[rng.uniform(4, 12, rows), np.where(is_cured, np.inf, first), second]
    return data.assign(time=ends.min(axis=1), cause=ends.argmin(axis=1), seen=rng.uniform(0, 2, rows))


def models(name, rows):
    """One for each cause, and the first again with paths of two rows, between which `trt` may change."""
    family, terms, others = MODELS[name]
    data = cohort(rows, bool(others))
    halves = data.iloc[: rows // 2].assign(person=np.arange(rows // 2))
    early = halves.assign(start=0.0, time=0.5 * halves["time"], cause=0, trt=0)
    paths = pd.concat([early, halves.assign(start=early["time"])], ignore_index=True)
    return [
        *(aft.Model([f"Surv(time, cause == {cause}) ~ {terms}", *others], data, family) for cause in (1, 2)),
        aft.Model([f"Surv(start, time, cause == 1) ~ {terms}", *others], paths, family, subject="person"),
    ]


def predictions(fit, paths):
    """Every kind for each row and averaged. Conditions and paths take one kind of each method."""
    calls = {}
    for kind, average in product(KINDS, (False, True)):
        if kind == "time" and average:
            continue
        predict = partial(fit[0].predict, fit[1], kind=kind, average=average)
        along = partial(paths[0].predict, paths[1], kind=kind, average=average)
        label = f"`predict` {kind}, {'averaged' if average else 'each row'}"
        calls[label] = predict, [0]
        if kind in ("survival", "quantile", "rmst", "time"):
            calls[f"{label}, given a time"] = partial(predict, given=1.0), [0]
            calls[f"{label}, given a column"] = partial(predict, given="seen"), [0]
            calls[f"{label}, along paths in fitted clusters"] = partial(along, effects="fitted"), [2]
            if len(fit[0].specification.effects) == 1:
                calls[f"{label}, along paths in a new cluster"] = along, [2]
        if average:
            calls[f"`marginal_contrast` {kind}"] = partial(aft.marginal_contrast, *fit, "trt", kind=kind), [0]
    return calls


def answers(fit, other, paths):
    """By label: a call, and the positions of the fits that it reads."""
    model, idata = fit
    given = {"model": model, "idata": idata, "fits": {"a": fit, "b": fit}, "first": fit, "second": fit}
    calls = {"`summary`": (partial(model.summary, idata), [0]), **predictions(fit, paths)}
    for name in aft.__all__:
        function = getattr(aft, name)
        if not inspect.isfunction(function) or name in ("save", "marginal_contrast"):
            continue
        parameters = inspect.signature(function).parameters.values()
        required = [each.name for each in parameters if each.default is each.empty and each.kind.value < 2]
        if not {"idata", "fits", "first"} & set(required):
            continue
        arguments = {key: (given | ARGUMENTS | SPECIAL.get(name, {}))[key] for key in required}
        reads = [0, 0] if {"fits", "first"} & set(required) else [0]
        if "incidence" in name:
            arguments["fits"], reads = {1: fit, 2: other}, [0, 1]
        if name == "cumulative_incidence":
            calls[f"`{name}`, averaged"] = partial(function, **arguments, average=True), reads
            calls[f"`{name}`, each row at five times"] = partial(function, **arguments, times=TIMES), reads
        else:
            calls[f"`{name}`"] = partial(function, **arguments), reads
    calls["`loo` by cluster"] = partial(aft.loo, model, idata, "g"), [0]
    return calls


def cpu_seconds(call):
    """NaN if the model has no such answer, as a Weibull has no `k`. The reason is printed."""
    began = time.process_time()
    try:
        call()
    except ValueError as error:
        print(f"  refused: {error}"[:110], flush=True)
        return np.nan
    finally:
        plt.close("all")
    return time.process_time() - began


def peak_bytes(call):
    tracemalloc.start()
    cpu_seconds(call)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def timed_on(fits, label, draws):
    """On so many draws, by the method that all the draws would take. A short fit's draws are repeated."""
    few = []
    for model, idata in fits:
        sizes = posterior_of(idata).sizes
        is_whole = sizes["chain"] * sizes["draw"] == draws and "incidence`" not in label
        few.append(
            (model, idata if is_whole else idata.isel(chain=[0], draw=np.arange(draws) % sizes["draw"]))
        )
    with mock.patch.object(forecaster, "PLAIN_WORK", forecaster.PLAIN_WORK * draws / DRAWS):
        return cpu_seconds(answers(*few)[label][0])


def seconds_of(fits, label, draws):
    """For all the draws. A first run on few leaves nothing to compile."""
    if np.isnan(
        timed_on(fits, label, 2 if re.match("`(predict|marginal_contrast)`|.*incidence", label) else 100)
    ):
        return np.nan
    multiple = next((each for pattern, each in MULTIPLES.items() if re.search(pattern, label)), None)
    if multiple is None:
        return cpu_seconds(answers(*fits)[label][0])
    draws = int(np.clip(multiple * draws, 1, DRAWS))
    return timed_on(fits, label, draws) * DRAWS / draws


def over_the_fit(name, pattern, draws):
    """The other cause's fit, and that of paths, are short ones, and count as long as the first."""
    model, *others = models(name, 2000)
    short = [
        (each, each.fit(SHORT, 100, 1, 1, random_seed=2, log_likelihood=False, **QUIET)) for each in others
    ]
    began = time.process_time()
    fits = [(model, model.fit(cores=1, random_seed=1, **QUIET)), *short]
    seconds, found = time.process_time() - began, {}
    print(f"{name}: The fit, in seconds: {seconds:.1f}", flush=True)
    for label, (_, reads) in answers(*fits).items():
        if re.search(pattern, label):
            found[label] = seconds_of(fits, label, draws) / (len(reads) * max(seconds, SHORTEST_FIT))
            print(f"{name}: {label}: {figure(found[label])}", flush=True)
    return {name: {"The fit, in seconds": seconds, **worst(found)}}


def growth(name, pattern):
    """On 100 draws of short fits."""
    small, large = (
        answers(*((each, each.fit(100, 40, 1, 1, random_seed=1, **QUIET)) for each in models(name, rows)))
        for rows in (2000, 20_000)
    )
    found = {"time": {}, "memory": {}}
    for label, (call, _) in small.items():
        is_wanted = re.search(pattern, label) and not re.search(SEARCH_IN_A_NEW_CLUSTER, label)
        if is_wanted and not np.isnan(cpu_seconds(call)):
            for what, measure in (("time", cpu_seconds), ("memory", peak_bytes)):
                found[what][label] = measure(large[label][0]) / measure(call)
                print(f"{name}: {label}: {what}: {figure(found[what][label])}", flush=True)
    return {f"{name}: {what}": worst(ratios) for what, ratios in found.items()}


def worst(ratios):
    """From ratios by label, the largest in each of the table's rows."""
    rows = dict.fromkeys(ROWS, np.nan)
    for label, ratio in ratios.items():
        row = [row for row, pattern in ROWS.items() if re.search(pattern, label)][-1]
        rows[row] = np.fmax(rows[row], ratio)
    return rows


def figure(ratio):
    return "" if np.isnan(ratio) else f"{ratio:.{1 if ratio < 10 else 0}f}"


def as_markdown(columns):
    """The rows for every other answer and plot come last."""
    table = pd.DataFrame(columns).dropna(how="all")
    labels = sorted(table.index, key=lambda label: label.startswith("Every other"))
    rows = ([label, *map(figure, table.loc[label])] for label in labels)
    return "\n".join(
        "| " + " | ".join(line) + " |" for line in (["", *table], ["---"] * (1 + len(columns)), *rows)
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pattern", nargs="?", default="", help="only the answers whose label it matches")
    parser.add_argument("--models", nargs="+", default=list(MODELS), choices=list(MODELS))
    parser.add_argument(
        "--draws", type=int, default=SHORT, help=f"of {DRAWS}, on which predictions are timed"
    )
    parser.add_argument("--growth", action="store_true")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    matplotlib.use("Agg")
    measure = growth if arguments.growth else partial(over_the_fit, draws=arguments.draws)
    columns = {}
    for name in arguments.models:
        columns |= measure(name, arguments.pattern)
    print(as_markdown(columns))
