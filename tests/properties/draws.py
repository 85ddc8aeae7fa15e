"""Draws without sampling: plausible values of the free variables, and what a model's graph makes of them."""

from functools import cached_property

import numpy as np
import pymc as pm
import pytensor
import xarray as xr
from pymc.pytensorf import collect_default_updates, reseed_rngs
from pytensor.compile.mode import Mode
from pytensor.graph.basic import clone_get_equiv

from pymc_aft.support.compat import from_groups
from tests.properties.package import plausible_values

CHAINS, DRAWS = 2, 16  # Pareto smoothing needs about so many.


def _function(inputs, outputs, seed=None):
    """Interpreted, since it runs a few dozen times."""
    updates = {}
    if seed is not None:
        updates = collect_default_updates(inputs=inputs, outputs=outputs)
        reseed_rngs(list(updates), seed)
    mode = Mode(linker="py", optimizer=None)
    with pytensor.config.change_flags(mode="FAST_COMPILE", cxx=""):
        return pytensor.function(inputs, outputs, updates=updates, mode=mode, on_unused_input="ignore")


def _stacked(names, results):
    return {name: np.stack(values) for name, values in zip(names, zip(*results, strict=True), strict=True)}


class Graph:
    """A model's `pymc_model`. Values are on their own scale, by name, with draws along the first axis."""

    def __init__(self, model):
        self.model, self.pymc = model, model.pymc_model
        self.free = {each.name: each for each in self.pymc.free_RVs}

    def _given(self, names, outputs, seed=None):
        inputs = {self.free[name]: self.free[name].type() for name in names}
        outputs = [each.copy() for each in outputs]
        # PyTensor 2's graph_replace fails where a replaced variable's parent is also used elsewhere.
        clones = clone_get_equiv(
            list(inputs), outputs, copy_inputs=False, copy_orphans=False, memo=dict(inputs)
        )
        return _function(list(inputs.values()), [clones[each] for each in outputs], seed)

    def labels(self, name):
        """Of each axis of a variable, or None."""
        dims = self.pymc.named_vars_to_dims.get(name) or [None] * self.pymc[name].ndim
        return [dim and list(self.pymc.coords[dim]) for dim in dims]

    def from_prior(self, count):
        draw = self._given([], self.free.values(), seed=0)
        return _stacked(self.free, [draw() for _ in range(count)])

    def plausible(self, count=CHAINS * DRAWS):
        """Each draw is where a chain might start, with the rest, such as the effects, from their priors."""
        rng = np.random.default_rng(0)
        starts = [plausible_values(self.model, rng) for _ in range(count)]
        known = [name for name in self.free if name in starts[0]]
        draw = self._given(known, self.free.values(), seed=0)
        points = ([np.asarray(start[name], self.free[name].dtype) for name in known] for start in starts)
        return _stacked(self.free, [draw(*point) for point in points])

    def _at(self, function, values):
        with np.errstate(all="ignore"):
            return [
                function(*map(np.asarray, point))
                for point in zip(*(values[name] for name in self.free), strict=True)
            ]

    @cached_property
    def _log_densities(self):
        observed = [(each, self.pymc.rvs_to_values[each]) for each in self.pymc.observed_RVs]
        prior = sum(pm.logp(each, each, warn_rvs=False).sum() for each in self.free.values())
        terms = [*(pm.logp(*each, warn_rvs=False) for each in observed), *self.pymc.potentials]
        return self._given(self.free, [prior, sum(each.sum() for each in terms)])

    def log_densities(self, values):
        """The log prior and the log-likelihood of each draw."""
        return np.transpose(self._at(self._log_densities, values))

    def idata(self, values):
        """What a fit with these draws would hold."""
        recorded = self.pymc.deterministics
        results = self._at(self._given(self.free, recorded), values) if recorded else []
        arrays, coords = {}, {"chain": np.arange(CHAINS)}
        for name, each in (values | _stacked([each.name for each in recorded], results)).items():
            dims = self.pymc.named_vars_to_dims.get(name) or [f"{name}_dim_{i}" for i in range(each.ndim - 1)]
            arrays[name] = (("chain", "draw", *dims), each.reshape(CHAINS, -1, *each.shape[1:]))
            coords |= {dim: list(self.pymc.coords[dim]) for dim in dims if dim in self.pymc.coords}
        posterior = xr.Dataset(arrays, coords)
        return from_groups({"posterior": posterior.assign_coords(draw=np.arange(posterior.sizes["draw"]))})
