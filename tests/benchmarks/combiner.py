"""A gradient with a cure through the combiner, over the same in the fused path.

The combiner here has the least work it can have, one product of one window a row, so the ratio is a lower
bound on what moving the cure onto it would cost.
"""

import time
from dataclasses import dataclass

import numpy as np
from pymc.model.transform.conditioning import remove_value_transforms

import pymc_aft as aft
from pymc_aft.samplers.hamiltonian.density import Density
from pymc_aft.specification.compiled import compiled_target
from pymc_aft.structures import Product, SingleTime, SumOfProducts, window
from pymc_aft.support.workers import Workers


@dataclass(frozen=True)
class OneWindow(SumOfProducts):
    description = "one window"
    random = SingleTime.random

    def products(self, seen):
        return [Product({"event": window(seen["event"].lower, seen["event"].upper)})]

    def selection(self, seen):
        return [Product({"event": window(seen["event"].entry)})]


def gradient(family, structure):
    formulas = ["Surv(time, event=status) ~ node4 + sex", "cure ~ node4"]
    model = aft.Model(formulas, aft.datasets.load("colon"), family, structure=structure)
    density = Density(compiled_target(model.specification, model.pymc_model), Workers())
    start = remove_value_transforms(model.pymc_model).initial_point(0)
    density.reach(*density.read(start | model.specification.start(np.random.default_rng(0))))
    return density


def seconds(call, repeats=500):
    started = time.process_time()
    for _ in range(repeats):
        call()
    return time.process_time() - started


if __name__ == "__main__":
    for family in ("weibull", "lognormal", "spline"):
        combined, fused = gradient(family, OneWindow()), gradient(family, None)
        np.testing.assert_allclose(combined(), fused())
        ratios = [seconds(combined) / seconds(fused) for _ in range(5)]
        print(f"{family:10} {np.median(ratios):.2f} ({min(ratios):.2f} to {max(ratios):.2f})")
