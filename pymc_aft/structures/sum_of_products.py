"""A base for structures whose likelihood is a sum of products of the parts' windows."""

from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.basic import Constant

from pymc_aft.distributions import Law
from pymc_aft.distributions.conditioning import log_width
from pymc_aft.distributions.law import LOCATION, Inputs
from pymc_aft.distributions.layout import Layout, SeveralPartsRV
from pymc_aft.distributions.modified import modified
from pymc_aft.distributions.products import Combination, PartWindows, Product
from pymc_aft.formula.text.parameters import EVENT
from pymc_aft.structures.base import Laws, Seen, Structure
from pymc_aft.support.arrays import Floats
from pymc_aft.support.compat import apply_random


@dataclass(frozen=True)
class SumOfProducts(Structure):
    """A subclass gives `products`, `selection` and `random`.

    The graph, the draws' likelihood and the compiled NUTS follow from those, with weights and rounded times.
    """

    @abstractmethod
    def products(self, seen: Seen) -> Sequence[Product]:
        """They sum to the probability of what was seen in each of some rows."""

    @abstractmethod
    def selection(self, seen: Seen) -> Sequence[Product]:
        """They sum to the probability that each row is in the data. Only truncated rows need it."""

    def combination(self, seen: Seen, rows: Any = slice(None)) -> Combination:
        own = {name: each.take(rows) for name, each in seen.items()}
        selection = self.selection(own) if any(each.truncation for each in own.values()) else ()
        widths = np.sum([log_width(each) for each in own.values()], axis=0)
        weights = np.array(own[EVENT].weights, dtype=float)
        return Combination.of(self.names, self.products(own), selection, weights, -widths)

    def compiled(self, seen: Seen) -> Callable[[slice], Combination]:
        return partial(self.combination, seen)

    def log_likelihood(self, laws: Laws, seen: Seen) -> Floats:
        def log_probability(name: str, windows: PartWindows) -> Floats:
            own = laws[name].mapped(lambda values: values[..., windows.rows], laws[name].draw)
            return own.log_probability(windows.lower, windows.upper) if windows.rows.size else own.location

        return self.combination(seen).log_likelihood(log_probability)

    def observe(
        self, name: str, laws: Mapping[str, Law], inputs: Mapping[str, Inputs], seen: Seen, **options: Any
    ) -> Any:
        columns = [
            {key: pt.as_tensor_variable(values).astype("float64") for key, values in inputs[part].items()}
            for part in self.names
        ]
        locations = [each.pop(LOCATION) for each in columns]
        layout, laid_out = Layout.of([laws[part] for part in self.names], locations, columns)
        variable = apply_random(CombinedRV(layout, _Study(self, seen)), *laid_out)
        return pm.modelcontext(None).register_rv(variable, name, **options)


@dataclass(frozen=True, eq=False)
class _Study:
    structure: SumOfProducts
    seen: Seen

    @property
    def bounds(self) -> Floats:
        return np.column_stack([end for each in self.seen.values() for end in (each.lower, each.upper)])


class CombinedRV(SeveralPartsRV):
    """Its `logp` is that of the study's own bounds. A draw is each response's exact time, twice."""

    name = "combined_time"
    __props__ = (*SeveralPartsRV.__props__, "study")

    def __init__(self, layout: Layout, study: _Study, **options: Any) -> None:
        self.study = study
        super().__init__(layout, **options)

    def _supp_shape_from_params(self, dist_params: Any, param_shapes: Any = None) -> tuple[int]:
        return (2 * len(self.study.seen),)

    def rng_fn(self, rng: np.random.Generator, *inputs: Any) -> np.ndarray:
        structure, seen = self.study.structure, self.study.seen
        rows = seen[EVENT]
        parts = zip(structure.names, self.layout.divide(inputs), strict=True)
        laws = {name: each.rows(rows.lower.shape) for name, each in parts}
        times = structure.random(laws, rows.entry, rows.limit, rng)
        return np.column_stack([times[name] for name in seen for _ in range(2)])


@pm.logprob.abstract._logprob.register(CombinedRV)
def _combined_logp(op: CombinedRV, values: Any, rng: Any, size: Any, *inputs: Any, **_: Any) -> Any:
    study, (value,) = op.study, values
    if not isinstance(value, Constant) or not np.array_equal(value.data, study.bounds):
        raise NotImplementedError(
            "This variable has a logp at its observed bounds only. Build another Model."
        )
    laws = dict(zip(study.structure.names, op.laws(list(inputs)), strict=True))
    parts = dict(zip(laws, op.layout.divide(inputs), strict=True))

    def log_probability(name: str, windows: PartWindows) -> Any:
        if not windows.rows.size:
            return pt.zeros(0)
        own = {key: each[windows.rows] for key, each in parts[name].inputs.items()}
        return modified(laws[name], own).graph(own[LOCATION], *map(pt.constant, windows[1:]))

    return study.structure.combination(study.seen).graph(log_probability)


@pm.distributions.distribution._support_point.register(CombinedRV)
def _combined_support_point(op: CombinedRV, rv: Any, *_: Any) -> Any:
    return pt.constant(op.study.bounds)
