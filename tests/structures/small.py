"""Small studies with every kind of history, and their likelihoods by adaptive quadrature."""

import warnings
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy.integrate import tanhsinh

import pymc_aft as aft
from pymc_aft.posterior.draws import Posterior, posterior_of
from pymc_aft.samplers.hamiltonian.density import Density
from pymc_aft.specification.compiled import compiled_target
from pymc_aft.support.workers import Workers
from tests.properties.draws import Graph

N = np.nan
COVARIATES = {
    "x": [0.3, 1.5, -0.4, 1.0, 0.9, -1.0, 1.2, 0.1, 0.5, -0.2],
    "id": list("aaabbbccdd"),
    "w": [1.0, 2.0, 0.5, 1.0, 3.0, 1.0, 1.5, 1.0, 0.0, 1.0],
}
HISTORIES = pd.DataFrame(
    {
        "entry": [0, 0, 0.5, 0, 0.2, 0, 0, 1, 0, 0],
        "well": [0, 1.0, 0.5, 2.1, 1.3, 0, 1.7, 2.6, 0.4, 0.9],
        "ill": [1.1, 2.4, N, N, 1.3, N, 3.1, N, 0.8, N],
        "exit": [2.2, 2.4, 1.9, 3.7, 2.9, 0.7, 3.1, 2.6, 5.3, 4.1],
        "dead": [1, 1, 1, 0, 1, 0, 0, 1, 0, 1],
        **COVARIATES,
    }
)
CAUSES = pd.DataFrame(
    {
        "entry": [0, 0, 0.5, 0, 0.2, 0, 0, 1, 0, 0],
        "lower": [0, 1.0, 0.5, 2.1, 1.3, 0, 1.7, 2.6, 0.4, 0.9],
        "upper": [1.1, 2.4, 1.2, N, 1.3, 0.6, 1.7, N, 0.8, 4.0],
        "cause": ["a", "b", "a", None, "b", None, None, None, "a", "b"],
        **COVARIATES,
    }
)
DELAYS = pd.DataFrame(
    {
        "first": [0, 1.0, 0.5, 2.0, 1.3, 0, 1.0, 0.2, 0.4, 0.9],
        "last": [1, 2.0, 3.0, 2.5, 1.3, 2, 2.0, 0.9, 0.8, 1.2],
        "lower": [2, 1.0, 1.5, 4.1, 2.0, 1.4, 3.3, 2.6, 0.9, 1.2],
        "upper": [3, 2.0, 2.5, N, 2.7, 1.4, 3.3, N, 1.8, 4.0],
        "close": [4, 2.0, 2.8, np.inf, 3, 1.9, np.inf, np.inf, 5, 4.5],
        **COVARIATES,
    }
)
FAMILIES = {
    "weibull": "weibull",
    "gompertz": "gompertz",
    "piecewise": aft.PiecewiseExponential([0.7, 1.6]),
    "spline": aft.SplineHazard(knots=[1.0, 3.0]),
    "mixture": aft.NormalMixture(k_max=4),
}


def quiet_model(*arguments, **options):
    with warnings.catch_warnings(action="ignore"):
        return aft.Model(*arguments, **{"resolution": None} | options)


class Drawn:
    """A model with two plausible draws."""

    def __init__(self, model, **values):
        self.model, self.graph = model, Graph(model)
        self.values = self.graph.plausible(2) | {name: np.full(2, each) for name, each in values.items()}
        self.idata = self.graph.idata(self.values)
        self.posterior = Posterior.of(model.specification, posterior_of(self.idata))

    def law(self, part, row):
        """Of one row in the first draw, given its effects."""
        return _Law(self.posterior.take(slice(1)), self.model.specification.part(part), row)

    def pointwise(self):
        return self.posterior.conditional_log_likelihood()[0]

    def by_graph(self):
        return self.graph.log_densities({name: each[:1] for name, each in self.values.items()})[1, 0]

    def by_kernels(self):
        """The compiled log-likelihood, and the largest error of its gradient against differences."""
        target = compiled_target(self.model.specification, self.model.pymc_model)
        density, point = Density(target, Workers()), {name: each[0] for name, each in self.values.items()}
        levels = []
        if target.jumps:
            target.jumps.start(point, np.random.default_rng(0), Workers())
            levels = target.jumps.publish(density.program.values)
        position = density.reach(*density.read(point, *levels))
        value, gradient = density.likelihood(), density.at(position)[1]
        steps = 1e-5 * np.eye(position.size)
        differences = [
            (density.at(position + each)[0] - density.at(position - each)[0]) / 2e-5 for each in steps
        ]
        return value, np.abs(gradient - differences).max() / max(np.abs(gradient).max(), 1.0)


class _Law:
    def __init__(self, posterior, part, row):
        self.laws, self.kinks = posterior.fitted_laws(part, [row]), np.array(part.family.kinks)

    def _of(self, lower, upper):
        with np.errstate(divide="ignore"):
            lower, upper = np.log(np.maximum(np.broadcast_arrays(lower, upper), 0.0))
        return np.exp(self.laws.widened().log_probability(lower.ravel(), upper.ravel())).reshape(lower.shape)

    def survival(self, time):
        return self._of(time, np.inf)

    def density(self, time):
        time = np.maximum(time, 1e-300)
        return self._of(time, time) / time

    def of_window(self, lower, upper):
        """A density where the bounds are equal."""
        return self.density(lower) if np.all(lower == upper) else self._of(lower, np.maximum(upper, 1e-300))


def integral(function, lower, upper, *kinks):
    edges = np.unique(np.clip(np.round(np.r_[lower, upper, *kinks], 12), lower, upper))
    edges = edges[np.diff(edges, prepend=-1.0) > 1e-9]
    return sum(tanhsinh(function, a, b, rtol=1e-9, atol=1e-13).integral for a, b in pairwise(edges))
