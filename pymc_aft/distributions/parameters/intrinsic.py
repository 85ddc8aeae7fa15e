"""The intrinsic autoregression on a map (Besag 1974), scaled as in BYM2 (Riebler et al. 2016).

Within each connected component the values sum to zero, and the geometric mean of their variances is one. An
island's value is standard normal (Freni-Sterrantino, Ventrucci and Rue 2018). The variable here is free: it
adds an independent mean to each component, which `Map.centred` takes away again.
"""

from functools import cached_property
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from pymc_aft.distributions.parameters.transforms import NonCentred
from pymc_aft.distributions.random_variable import NumPyRandomVariable
from pymc_aft.kernels.hamiltonian.spatial import Borders
from pymc_aft.kernels.normal import LOG_PEAK
from pymc_aft.support.arrays import Floats, Integers
from pymc_aft.support.compat import apply_random

_AT_ONCE = 256  # columns of an inverse


class Map:
    """So many regions, and the distinct pairs (borders, 2) of those that are neighbours.

    Attributes:
        typical: The mean precision of a region's value given its neighbours'.
        borders: For the kernels. Their weights are in units of `typical`.
    """

    def __init__(self, size: int, pairs: Integers) -> None:
        self.size, self._pairs = size, pairs
        ends = np.arange(len(pairs)).repeat(2), pairs.ravel()
        self._incidence = sparse.csc_array((np.tile([1.0, -1.0], len(pairs)), ends), (len(pairs), size))
        self.count, components = connected_components(self._incidence.T @ self._incidence, directed=False)
        self.components = components.astype(np.int64)
        self.sizes = np.bincount(components)
        self._is_island = self.sizes[components] == 1
        self._scales = np.exp(np.bincount(components, np.log(self._variances())) / self.sizes)
        weights = self._scales[components[pairs[:, 0]]]
        self.typical = (2.0 * weights.sum() + self._is_island.sum()) / size
        of_sums = np.where(self.sizes > 1, 1.0 / self.sizes, 1.0 / self.typical)
        shares = np.where(self.sizes > 1, 1.0 / self.sizes, 0.0)
        first, second = pairs.T.astype(np.uint32).copy()
        self.borders = Borders(first, second, weights / self.typical, self.components, of_sums, shares)

    @cached_property
    def _factors(self) -> Any:
        """Of the Laplacian, with each component tied down at one region. Differences stay as they are."""
        tied = np.zeros(self.size)
        tied[np.unique(self.components, return_index=True)[1]] = 1.0
        return splu(sparse.csc_matrix(self._incidence.T @ self._incidence + sparse.diags_array(tied)))

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_factors"}

    def _variances(self) -> Floats:
        """Of the unscaled values that sum to zero; one for an island."""
        diagonal = np.empty(self.size)
        for start in range(0, self.size, _AT_ONCE):
            units = np.eye(self.size, min(_AT_ONCE, self.size - start), -start)
            diagonal[start : start + _AT_ONCE] = self._factors.solve(units).diagonal(-start)
        means = self._factors.solve(1.0 / self.sizes[self.components])
        overall = (np.bincount(self.components, means) / self.sizes)[self.components]
        return np.where(self._is_island, 1.0, diagonal - 2.0 * means + overall)

    @cached_property
    def log_peak(self) -> float:
        """The free variable's log density at zero, at an sd of one."""
        of_tied = np.log(np.abs(self._factors.U.diagonal())).sum()
        of_means = np.log(self.typical * self.borders.of_sums * self.sizes)
        rest = ((self.sizes - 1) * np.log(self._scales) + np.log(self.sizes) + of_means).sum()
        return float(self.size * LOG_PEAK + 0.5 * (of_tied + rest))

    def _sums(self, values: Any) -> Any:
        if isinstance(values, np.ndarray):
            return np.bincount(self.components, values)
        return pt.zeros(self.count)[self.components].inc(values)

    def centred(self, values: Any) -> Any:
        """A vector or a graph, less the mean of each component that is no island."""
        return values - (self._sums(values) * self.borders.shares)[self.components]

    def squares(self, values: Any) -> Any:
        """The quadratic form of the free variable's precision, as a graph."""
        total = (self.borders.of_sums * self._sums(values) ** 2).sum()
        if len(self._pairs):
            total += (
                self.borders.weights * (values[self._pairs[:, 0]] - values[self._pairs[:, 1]]) ** 2
            ).sum()
        return self.typical * total

    def random(self, rng: np.random.Generator) -> Floats:
        differences = self._factors.solve(self._incidence.T @ rng.standard_normal(len(self._pairs)))
        means = rng.standard_normal(self.count) / (self.sizes * np.sqrt(self.typical * self.borders.of_sums))
        return self.centred(differences / np.sqrt(self._scales)[self.components]) + means[self.components]


class IntrinsicRV(NumPyRandomVariable):
    """A column with one value for each region. Its parameter is the sd."""

    name = "intrinsic"
    signature = "()->(regions,one)"
    __props__ = (*NumPyRandomVariable.__props__, "map")

    def __init__(self, map: Map, **options: Any) -> None:
        self.map = map
        super().__init__(**options)

    def _supp_shape_from_params(self, dist_params: Any, param_shapes: Any = None) -> tuple[int, int]:
        return self.map.size, 1

    def rng_fn(self, rng: np.random.Generator, sd: Any, size: Any) -> Any:
        shape = np.shape(sd) if size is None else tuple(size)
        values = [self.map.random(rng) for _ in range(int(np.prod(shape)))]
        return np.reshape(values, (*shape, -1, 1)) * np.asarray(sd)[..., None, None]


class _NonCentredMap(NonCentred):
    ndim_supp = 2

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        return super().log_jac_det(value, *inputs).sum()


def intrinsic(name: str, regions: Map, sd: Any, dims: Any = None) -> Any:
    """Add the free variable to the current model."""
    variable = apply_random(IntrinsicRV(regions), pt.as_tensor_variable(sd).astype("float64"))
    return pm.modelcontext(None).register_rv(variable, name, dims=dims, default_transform=_NonCentredMap())


@pm.logprob.abstract._logprob.register(IntrinsicRV)
def _intrinsic_logp(op: IntrinsicRV, values: Any, rng: Any, size: Any, sd: Any, **_: Any) -> Any:
    return op.map.log_peak - op.map.size * pt.log(sd) - 0.5 * op.map.squares(values[0][:, 0] / sd)


@pm.distributions.distribution._support_point.register(IntrinsicRV)
def _intrinsic_support_point(op: IntrinsicRV, rv: Any, *_: Any) -> Any:
    return pt.zeros((op.map.size, 1))
