"""The interface of what makes the draws, by giving `pm.sample` its settings."""

from abc import ABC, abstractmethod
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any, ClassVar

import pymc as pm
import xarray as xr

from pymc_aft.fitting.request import Request
from pymc_aft.fitting.starts import Starts
from pymc_aft.specification import Specification
from pymc_aft.support.arrays import Integers

Options = dict[str, Any]  # keywords of `pm.sample`


@dataclass(frozen=True)
class Run:
    """The size of a fit, with every default filled in."""

    draws: int
    tune: int
    chains: int
    cores: int

    @property
    def threads(self) -> int:
        """Within each chain."""
        return max(1, self.cores // self.chains)


@dataclass(frozen=True)
class Engine(ABC):
    """A way to sample `model`, whose step methods hold the user's rows in the given `order`."""

    model: pm.Model
    order: Integers
    request: Request
    collapsed: bool  # whether `model` has the effects integrated out

    default_tune: ClassVar[int]

    def vetted(self, starts: Starts) -> Starts:
        """The scattered starts, made fit for a sampler that cannot come back from a bad one."""
        return starts

    def affordable_sweeps(self, specification: Specification, statistics: xr.Dataset) -> int:
        """In a draw, as tuning would judge from these `sample_stats`; 0 if its chains are never extended."""
        return 0

    @abstractmethod
    def prepare(self, run: Run, starts: Starts, options: Options) -> Options:
        """The user's options, checked, with `model` and the engine's own added and `starts` as `initvals`."""

    @abstractmethod
    def running(self) -> AbstractContextManager[Any]:
        """What holds while it samples."""
