"""Deciding how much of the effects and of the pointwise likelihood a fit keeps."""

import logging
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr

from pymc_aft.specification import Specification
from pymc_aft.support.memory import require_room

_LOG = logging.getLogger("pymc.pymc_aft")
_IS_SEEN = ContextVar("is_seen", default=True)
_COMFORTABLE = 1.25e8  # numbers: 1 GB
_COMFORTABLE_INTEGRALS = 4e6  # Each takes a quadrature over the onset.

Keep = bool | int | str
Groups = dict[str, xr.Dataset]


def _interval(name: str, keep: Keep, comfortable: bool) -> int:
    """Keep every so many draws; 0 for none."""
    if keep == "auto":
        if not comfortable:
            _LOG.info(
                f"The fit is large, so {name}='auto' stores none. Pass {name}=10 to keep every tenth draw."
            )
        return int(comfortable)
    if not isinstance(keep, int | np.integer) or keep < 0:
        raise ValueError(
            f"{name} must be True, False, 'auto' or a thinning interval such as 10, not {keep!r}."
        )
    return int(keep)


@dataclass(frozen=True)
class Storage:
    effects: int  # thinning intervals, or 0 to store none
    log_likelihood: int

    @classmethod
    def plan(
        cls,
        specification: Specification,
        draws: int,
        tune: int,
        chains: int,
        effects: Keep,
        log_likelihood: Keep,
    ) -> "Storage":
        rows = len(specification.bounds)
        total = draws * chains
        size = sum(term.size * len(term.grouping.levels) for term in specification.effects)
        kept = _interval("store_effects", effects, size * total <= _COMFORTABLE) if size else 1
        limit = _COMFORTABLE_INTEGRALS if specification.structure.is_dear else _COMFORTABLE
        wanted = False if kept != 1 and log_likelihood == "auto" else log_likelihood
        pointwise = _interval("log_likelihood", wanted, rows * total <= limit)
        if pointwise and (not kept or pointwise % kept):
            raise ValueError(
                "The pointwise likelihood needs the effects of the same draws. "
                "Make log_likelihood a multiple "
                "of store_effects, or pass log_likelihood=False and use aft.loo."
            )
        traced = 2 * total + tune * chains if kept == 1 else 2 * total / kept if kept else 0
        numbers = (
            size * traced + (rows * total / pointwise if pointwise else 0) + 200 * (2 * total + tune * chains)
        )
        what = f"A fit of {total:,} draws, {size:,} effects and {rows:,} rows"
        require_room(
            numbers,
            what,
            "Pass store_effects=False and log_likelihood=False, thin them, or take fewer draws.",
        )
        return cls(kept, pointwise)

    def announce(self) -> None:
        if self.effects != 1 and _IS_SEEN.get():
            _LOG.warning(
                "The posterior group will not hold the clusters' effects, so pm.sample_posterior_predictive "
                "would draw new ones from their prior. Use model.predict or aft.predictive_check instead, "
                "or pass store_effects=True."
            )


@contextmanager
def unannounced() -> Iterator[None]:
    """For a fit that the user never gets, such as one of a study's."""
    token = _IS_SEEN.set(False)
    try:
        yield
    finally:
        _IS_SEEN.reset(token)


def effect_names(specification: Specification, model: pm.Model) -> list[str]:
    """The variables with a value for each cluster."""
    kinds = ("b", "joint_b", "frailty")
    names = (member.name(kind) for term in specification.effects for member in term.members for kind in kinds)
    return [name for name in names if name in model.named_vars]


def as_dataset(values: dict[str, np.ndarray], model: pm.Model, coords: dict[str, Any]) -> xr.Dataset:
    """Arrays (chain, draw, ...) of the model's variables, labelled."""
    dims = {name: model.named_vars_to_dims[name] for name in values}
    labels = {dim: list(model.coords[dim]) for own in dims.values() for dim in own}
    return xr.Dataset(
        {name: (("chain", "draw", *dims[name]), each) for name, each in values.items()}, {**coords, **labels}
    )


class EffectsRecorder:
    """A callback for `pm.sample` that keeps every so many draws of the effects."""

    def __init__(self, model: pm.Model, names: list[str], interval: int, tune: int, callback: Any) -> None:
        self.model, self.interval, self.tune, self.callback = model, interval, tune, callback
        self.names = [name for name in names if name in model.named_vars_to_dims]
        outputs = model.replace_rvs_by_values([model[name] for name in self.names])
        self.evaluate = model.compile_fn(outputs, inputs=model.value_vars, on_unused_input="ignore")
        self.kept: dict[int, list[list[np.ndarray]]] = defaultdict(list)
        self.reached: dict[int, int] = {}

    def __call__(self, trace: Any, draw: Any) -> None:
        self.reached[draw.chain] = draw.draw_idx
        if not draw.tuning and (draw.draw_idx - self.tune) % self.interval == 0:
            self.kept[draw.chain].append([np.array(value) for value in self.evaluate(draw.point)])
        if self.callback:
            self.callback(trace=trace, draw=draw)

    def dataset(self, posterior: xr.Dataset) -> xr.Dataset:
        chains, draws = posterior["chain"].values, posterior["draw"].values[:: self.interval]
        # After an interruption PyMC keeps the longest chains, and numbers them afresh.
        longest = sorted(sorted(self.reached, key=self.reached.__getitem__)[-len(chains) :])
        values = {
            name: np.array([[each[position] for each in self.kept[chain][: len(draws)]] for chain in longest])
            for position, name in enumerate(self.names)
        }
        return as_dataset(values, self.model, {"chain": chains, "draw": draws})
