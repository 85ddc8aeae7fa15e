"""The cost of a life table on the colorectal cohort: of a default fit, and of its answers.

`fit` is the CPU time with the table over that without. `answers` is each answer's over that of its fit, on
2,000 of the patients and with age as a covariate, so that no two rows are alike.
"""

import argparse
import warnings
from functools import partial

import numpy as np

import pymc_aft as aft
from tests.benchmarks.by_hand import spread
from tests.benchmarks.events import SHORTEST_FIT, cpu, fit_seconds
from tests.cases import QUIET, event_data, event_model

DISCOUNT, WANING = 1.035 ** (1 / 365.25) - 1, (1826, 3652)


def fit(seeds):
    for family in ("weibull_ph", "spline"):
        builds = (
            partial(event_model, "colorectal", family),
            partial(event_model, "colorectal", family, background=None),
        )
        for build in builds:
            build().fit(5, 5, 1, **QUIET)
        ours, plain = np.transpose([[fit_seconds(build, seed) for build in builds] for seed in seeds])
        print(
            f"{family}: {spread(ours)} s against {spread(plain)} s; ratio {spread(ours / plain)}", flush=True
        )


def _calls(model, idata):
    predict, contrast = partial(model.predict, idata), partial(aft.marginal_contrast, model, idata, "late")
    return {
        "averaged survival": partial(predict, average=True),
        "averaged hazard": partial(predict, kind="hazard", average=True),
        "averaged median": partial(predict, kind="quantile", average=True),
        "averaged lifetime mean": partial(predict, kind="mean", average=True),
        "each row's survival at five times": partial(predict, times=365.25 * np.arange(1, 6)),
        "each row's lifetime mean": partial(predict, kind="mean"),
        "each row's median": partial(predict, kind="quantile"),
        "simulated times": partial(predict, kind="time"),
        "discounted gain": partial(contrast, kind="mean", discount=DISCOUNT),
        "discounted gain, waning": partial(contrast, kind="mean", discount=DISCOUNT, waning=WANING),
        "plot_survival": partial(aft.plot_survival, model, idata),
        "loo": partial(aft.loo, model, idata),
    }


def answers(seeds):
    data, rates = (
        event_data("colorectal").sample(2000, random_state=0),
        event_model("colorectal").arguments["background"],
    )
    model, found = aft.Model("Surv(days, event=dead) ~ late + age", data, "spline", background=rates), {}
    for call in _calls(model, model.fit(40, 20, 1, **QUIET)).values():
        call()
    for seed in seeds:
        seconds, idata = cpu(partial(model.fit, cores=1, random_seed=seed, **QUIET))
        print(f"The fit: {seconds:.1f} s", flush=True)
        for label, call in _calls(model, idata).items():
            found.setdefault(label, []).append(cpu(call)[0] / max(seconds, SHORTEST_FIT))
    for label, ratios in found.items():
        print(f"{label}: {spread(ratios)}")


if __name__ == "__main__":
    cases = {each.__name__: each for each in (fit, answers)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="+", choices=list(cases))
    parser.add_argument("--seeds", type=int, nargs="*", default=[1, 2, 3, 4, 5])
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    for name in arguments.cases:
        cases[name](arguments.seeds)
