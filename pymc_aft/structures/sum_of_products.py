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
from pymc_aft.distributions.conditioning import log_time, log_width
from pymc_aft.distributions.law import LOCATION, Inputs
from pymc_aft.distributions.layout import Layout, SeveralPartsRV
from pymc_aft.distributions.modified import modified
from pymc_aft.distributions.products import Combination, Factors, PartWindows, Product, window
from pymc_aft.families import Draws
from pymc_aft.formula.text.parameters import EVENT
from pymc_aft.formula.times.response import ALIKE
from pymc_aft.structures.base import Laws, Likelihood, Seen, Structure
from pymc_aft.support.arrays import Floats, Integers, distinct
from pymc_aft.support.compat import apply_random

_AT_ONCE = 2**18  # windows times draws, so that their arrays stay in the cache


def _log_probability(laws: Laws, name: str, windows: PartWindows) -> Floats:
    own = laws[name].mapped(lambda values: values[..., windows.rows], laws[name].draw)
    return own.log_probability(windows.lower, windows.upper) if windows.rows.size else own.location


def _alike(seen: Seen) -> Integers:
    """For each row, the first that has the same predictors."""
    rows = seen[EVENT]
    examples, back = distinct([rows.extras.get(ALIKE, np.arange(rows.lower.size))])
    return examples[back]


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

    def chances(self, values: Mapping[str, Any]) -> list[Any]:
        """The probabilities that `Product.counts` raises to powers, from draws or a model's variables."""
        return []

    def log_constant(self, seen: Seen) -> Floats:
        """What a row's log-likelihood has beside its sums. It turns a rounded time's into a density."""
        return -np.sum([log_width(each) for each in seen.values()], axis=0)

    def combination(self, seen: Seen, rows: Any = slice(None)) -> Combination:
        own = {name: each.take(rows) for name, each in seen.items()}
        selection = self.selection(own) if any(each.truncation for each in own.values()) else ()
        weights = np.array(own[EVENT].weights, dtype=float)
        return Combination.of(
            self.names, self.products(own), selection, weights, self.log_constant(own), _alike(own)
        )

    def compiled(self, seen: Seen) -> Callable[[slice], Combination]:
        return partial(self.combination, seen)

    def _log_chances(self, laws: Laws, draws: Draws) -> Floats:
        """They broadcast against the laws, but for the last axis."""
        any_laws = laws[self.names[0]]
        chances = [each[any_laws.draw] for each in self.chances(draws)]
        table = np.concatenate([np.zeros((any_laws.draw.size, 0)), *chances], axis=1)
        return log_time(table).reshape(len(table), *[1] * (len(any_laws.shape) - 2), table.shape[1])

    def _combined(self, combination: Combination, laws: Laws, draws: Draws) -> Floats:
        chances, shape = self._log_chances(laws, draws), laws[self.names[0]].shape
        step = max(1, _AT_ONCE // max(1, combination.size * int(np.prod(shape[1:-1]))))
        found = np.empty(shape)
        for start in range(0, shape[0], step):
            own = slice(start, start + step)
            some = {name: each.take(own) for name, each in laws.items()}
            found[own] = combination.log_likelihood(partial(_log_probability, some), chances[own])
        return found

    def likelihood(self, seen: Seen) -> Likelihood:
        return partial(self._combined, self.combination(seen))

    def log_likelihood(self, laws: Laws, seen: Seen) -> Floats:
        return self.likelihood(seen)(laws, {})

    def hidden_windows(
        self, name: str, laws: Laws, draws: Draws, seen: Seen, rng: np.random.Generator
    ) -> Floats:
        """Those in one of each row's products, drawn by its share of their sum."""
        size = seen[EVENT].lower.size
        listed = [each.listed(np.ones(size, dtype=bool)) for each in self.products(seen)]
        factors = Factors.of(self.names, listed, _alike(seen))
        values = [_log_probability(laws, *each) for each in factors.windows.items()]
        table = np.hstack([*values, self._log_chances(laws, draws)])
        scores = factors.log_factors + rng.gumbel(size=(len(table), factors.rows.size))
        np.add.at(scores.T, factors.products, (factors.powers * table[:, factors.places]).T)
        lasts = np.cumsum(np.bincount(factors.rows)) - 1
        chosen = [np.lexsort((each, factors.rows))[lasts] for each in np.nan_to_num(scores, nan=-np.inf)]
        ends = []
        for product in listed:
            own = product.windows.get(name, window(0.0))
            ends.append(np.broadcast_arrays(own.entry, own.lower, own.upper, own.limit, product.factor)[:4])
        found = np.concatenate(ends, axis=1)[:, chosen]
        if self.start_of(name) is None:
            found[0] = np.maximum(found[0], seen[EVENT].entry)
            found[1] = np.maximum(found[1], found[0])
        return log_time(found)

    def graph(
        self, laws: Mapping[str, Law], inputs: Mapping[str, Inputs], seen: Seen, log_chances: Any
    ) -> Any:
        """The rows' log-likelihoods as a PyTensor vector."""

        def log_probability(name: str, windows: PartWindows) -> Any:
            if not windows.rows.size:
                return pt.zeros(0)
            own = {key: pt.as_tensor_variable(each)[windows.rows] for key, each in inputs[name].items()}
            return modified(laws[name], own).graph(own[LOCATION], *map(pt.constant, windows[1:]))

        return self.combination(seen).graph(log_probability, log_chances)

    def observe(
        self, name: str, laws: Mapping[str, Law], inputs: Mapping[str, Inputs], seen: Seen, **options: Any
    ) -> Any:
        model = pm.modelcontext(None)
        columns = [
            {key: pt.as_tensor_variable(values).astype("float64") for key, values in inputs[part].items()}
            for part in self.names
        ]
        locations = [each.pop(LOCATION) for each in columns]
        layout, laid_out = Layout.of([laws[part] for part in self.names], locations, columns)
        chances = pt.concatenate([np.zeros(0), *self.chances(model.named_vars)])
        variable = apply_random(CombinedRV(layout, _Study(self, seen)), *laid_out, chances)
        return model.register_rv(variable, name, **options)


@dataclass(frozen=True, eq=False)
class _Study:
    structure: SumOfProducts
    seen: Seen

    @property
    def bounds(self) -> Floats:
        return np.column_stack([end for each in self.seen.values() for end in (each.lower, each.upper)])


class CombinedRV(SeveralPartsRV):
    """Its `logp` is that of the study's own bounds. A draw is each response's exact time, twice.

    Its last input is the structure's `chances`.
    """

    name = "combined_time"
    __props__ = (*SeveralPartsRV.__props__, "study")
    further_inputs = ("(chances)",)

    def __init__(self, layout: Layout, study: _Study, **options: Any) -> None:
        self.study = study
        super().__init__(layout, **options)

    def log_chances(self, inputs: list[Any]) -> Any:
        return pt.log(inputs[-1].ravel())

    def _supp_shape_from_params(self, dist_params: Any, param_shapes: Any = None) -> tuple[int]:
        return (2 * len(self.study.seen),)

    def rng_fn(self, rng: np.random.Generator, *inputs: Any) -> np.ndarray:
        structure, seen = self.study.structure, self.study.seen
        parts = zip(structure.names, self.layout.divide(inputs), strict=True)
        laws = {name: each.rows(seen[EVENT].lower.shape) for name, each in parts}
        times = structure.drawn_again(laws, seen, rng)
        return np.column_stack([times[name] for name in seen for _ in range(2)])


@pm.logprob.abstract._logprob.register(CombinedRV)
def _combined_logp(op: CombinedRV, values: Any, rng: Any, size: Any, *inputs: Any, **_: Any) -> Any:
    study, (value,) = op.study, values
    if not isinstance(value, Constant) or not np.array_equal(value.data, study.bounds):
        raise NotImplementedError(
            "This variable has a logp at its observed bounds only. Build another Model."
        )
    laws = dict(zip(study.structure.names, op.laws(list(inputs)), strict=True))
    parts = {name: each.inputs for name, each in zip(laws, op.layout.divide(inputs), strict=True)}
    return study.structure.graph(laws, parts, study.seen, op.log_chances(list(inputs)))


@pm.distributions.distribution._support_point.register(CombinedRV)
def _combined_support_point(op: CombinedRV, rv: Any, *_: Any) -> Any:
    return pt.constant(op.study.bounds)
