"""Where the time of a sweep goes, at the pace with which tuning starts."""

import time
from collections import Counter

import numpy as np
import pymc as pm
from pymc.model.transform.conditioning import remove_value_transforms

from pymc_aft.samplers.errors import MixtureError
from pymc_aft.samplers.linear_block import LinearBlock
from pymc_aft.samplers.mixture.chain import MixtureChain
from pymc_aft.samplers.normal_effects import NormalEffectsSampler
from tests.cases import case_model

STAGES = {
    "the error": (MixtureError, "update"),
    "of which imputation": (MixtureChain, "complete"),
    "slides": (NormalEffectsSampler, "slide"),
    "sufficient statistics": (LinearBlock, "collect"),
    "blocked draw": (LinearBlock, "draw"),
}
spent = Counter()


def clocked(label, method):
    def wrapper(*arguments):
        started = time.perf_counter()
        result = method(*arguments)
        spent[label] += time.perf_counter() - started
        return result

    return wrapper


if __name__ == "__main__":
    for label, (owner, name) in STAGES.items():
        setattr(owner, name, clocked(label, getattr(owner, name)))
    for case, sweeps in (("cgd", 10_000), ("multicentre", 5000), ("premolars", 2000)):
        model, rng = case_model(case), np.random.default_rng(1)
        free = {each.name for each in model.pymc_model.free_RVs}
        start = {name: value for name, value in model.specification.start(rng).items() if name in free}
        sweep = model.specification.sweep()
        sweep.start(
            pm.initial_point.make_initial_point_fn(
                model=remove_value_transforms(model.pymc_model), overrides=start
            )(0),
            rng,
        )
        for _ in range(500):
            sweep.run(0.1)
        spent.clear()
        started = time.perf_counter()
        for _ in range(sweeps):
            sweep.run()
        whole = time.perf_counter() - started
        spent["covariance and the rest"] = whole - spent.total() + spent["of which imputation"]
        print(
            f"{case}: {1e6 * whole / sweeps:.0f} µs;",
            ", ".join(f"{label} {each / whole:.0%}" for label, each in spent.items()),
        )
