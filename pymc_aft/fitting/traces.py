"""Where `pm.sample` writes a chain's draws, with as little compilation and work for each as will do."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor
from pymc.backends.ndarray import NDArray
from pytensor.compile.mode import Mode
from pytensor.graph.replace import vectorize_graph
from pytensor.graph.traversal import ancestors

_BATCH = 500  # draws; it bounds the memory that intermediate arrays take


class Trace(NDArray):
    """PyMC's own trace, whose copies share one compiled function where PyMC would compile one a chain."""

    def __copy__(self) -> "Trace":
        shared = {name: getattr(self, name) for name in ("model", "vars", "fn", "var_shapes", "var_dtypes")}
        return type(self)(**shared)


class _Derived:
    """Quantities that follow from stored ones, for many draws at once. NumPy does it, so nothing compiles."""

    def __init__(self, stored: list[Any], derived: list[Any]) -> None:
        self.stored = [each.name for each in stored]
        self.names = [each.name for each in derived]
        batches = [each.type.clone(shape=(None, *each.type.shape))() for each in stored]
        graphs = vectorize_graph(derived, dict(zip(stored, batches, strict=True))) if derived else []
        self.function = pytensor.function(batches, graphs, Mode("py", None), on_unused_input="ignore")

    @np.errstate(all="ignore")  # Both branches of a switch are evaluated.
    def __call__(self, draws: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        """A quantity that is constant comes without the draws' axis."""
        return dict(zip(self.names, self.function(*(draws[name] for name in self.stored)), strict=True))


class DeferringTrace(Trace):
    """It copies the step method's values, and works out the other quantities when they are first read."""

    fn: _Derived
    draw_idx: int
    completed = 0  # draws

    def record(self, point: Any, sampler_stats: Any = None, *, in_warmup: bool = False) -> None:
        draw = self.draw_idx
        for name in self.fn.stored:
            self.samples[name][draw] = point[name]
        for columns, statistics in zip(self._stats or (), sampler_stats or (), strict=True):
            for name, value in statistics.items():
                columns[name][draw] = value
        self.draw_idx = draw + 1

    def _complete(self) -> None:
        for start in range(self.completed, self.draw_idx, _BATCH):
            batch = slice(start, min(start + _BATCH, self.draw_idx))
            for name, values in self.fn({name: self.samples[name][batch] for name in self.fn.stored}).items():
                self.samples[name][batch] = values
            self.completed = batch.stop

    def get_values(self, varname: str, burn: int = 0, thin: int = 1) -> np.ndarray:
        self._complete()
        return super().get_values(varname, burn, thin)

    def point(self, idx: int) -> dict[str, Any]:
        self._complete()
        return super().point(idx)

    def _slice(self, idx: slice) -> NDArray:
        self._complete()
        sliced = super()._slice(idx)
        sliced.completed = sliced.draw_idx
        return sliced


def trace_of(model: pm.Model, names: list[str] | None, start: dict[str, Any]) -> Trace:
    """A trace of the variables with these names, or of all. `start` has the shapes of some free variables."""
    chosen = [each for each in model.unobserved_RVs if names is None or each.name in names]
    graphs = model.replace_rvs_by_values(chosen)
    stored = [each for each in graphs if each in model.value_vars]
    unstored = set(model.value_vars) - set(stored)
    if unstored & set(ancestors(graphs)):
        return Trace(model=model, vars=graphs)
    is_whole = all(isinstance(start.get(each.name), np.ndarray) for each in stored)
    point = start if is_whole else model.initial_point(0)
    derived = _Derived(stored, [each for each in graphs if each not in stored])
    draw = {each.name: np.asarray(point[each.name], each.dtype)[None] for each in stored}
    draw |= derived(draw)
    shapes = {each.name: draw[each.name].shape[draw[each.name].ndim - each.ndim :] for each in graphs}
    dtypes = {each.name: np.dtype(each.dtype) for each in graphs}
    return DeferringTrace(model=model, vars=graphs, fn=derived, var_shapes=shapes, var_dtypes=dtypes)
