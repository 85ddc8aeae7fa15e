"""One time, which is what is observed."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pytensor.tensor as pt

from pymc_aft.distributions import CensoredTime, Law
from pymc_aft.distributions.conditioning import SYMBOLS, log_likelihood
from pymc_aft.distributions.law import LOCATION, Inputs
from pymc_aft.distributions.modified import modified
from pymc_aft.formula import Design
from pymc_aft.formula.text.parameters import EVENT
from pymc_aft.observations import Observations
from pymc_aft.structures.base import Laws, Seen, Structure
from pymc_aft.support.arrays import Floats


@dataclass(frozen=True)
class SingleTime(Structure):
    description = "one time"
    sole = EVENT

    @property
    def arguments(self) -> dict[str, Any]:
        return {}

    def observe(
        self, name: str, laws: Mapping[str, Law], inputs: Mapping[str, Inputs], seen: Seen, **options: Any
    ) -> Any:
        rows, others = seen[EVENT], dict(inputs[EVENT])
        location, entry = others.pop(LOCATION), rows.entry if rows.entry.any() else 0.0
        options |= {"step": rows.step, "limit": rows.limit, "weight": rows.weight}
        return CensoredTime(name, laws[EVENT], location, entry, inputs=others, **options)

    def log_likelihood_graph(self, laws: Mapping[str, Law], inputs: Mapping[str, Inputs], seen: Seen) -> Any:
        own = {name: pt.as_tensor_variable(values) for name, values in inputs[EVENT].items()}
        return log_likelihood(partial(modified(laws[EVENT], own).graph, own[LOCATION]), seen[EVENT], SYMBOLS)

    def log_likelihood(self, laws: Laws, seen: Seen) -> Floats:
        return log_likelihood(laws[EVENT].log_probability, seen[EVENT])

    def random(self, laws: Laws, entry: Any, limit: Any, rng: np.random.Generator) -> dict[str, Floats]:
        return {EVENT: laws[EVENT].random(rng, entry, limit)}

    def compiled(self, seen: Seen) -> Observations:
        return seen[EVENT]

    def require_conjugate(self) -> None:
        """Its bounds are the data's."""

    def why_unseen(self, design: Design, name: str) -> None:
        return None
