"""The arguments of `Model.fit`, and the refusal of keywords that nothing would read."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from inspect import Parameter, signature
from typing import Any

import pymc as pm
from pymc.step_methods.hmc.base_hmc import BaseHMC

from pymc_aft.fitting.retention import Keep
from pymc_aft.samplers.mixture.chain import check_jumps
from pymc_aft.support.arguments import require_integer
from pymc_aft.support.compat import InferenceData
from pymc_aft.support.messages import suggest


def _keywords(function: Any) -> set[str]:
    parameters = signature(function).parameters.values()
    return {each.name for each in parameters if each.kind != Parameter.VAR_KEYWORD} - {"self"}


SAMPLE_KEYWORDS = _keywords(pm.sample)
NUTS_KEYWORDS = (_keywords(pm.NUTS.__init__) | _keywords(BaseHMC.__init__)) - SAMPLE_KEYWORDS
MODEL_KEYWORDS = {
    "formula", "data", "family", "priors", "effects", "origin", "entry", "onset", "onset_family",
    "resolution", "dropna", "extra_namespace", "weights", "right_truncation", "subject", "structure",
    "encoding_version", "death", "after", "clock", "cause", "causes", "misclassified", "nodes",
    "background", "external", "neighbours",
}  # fmt: skip
_WITHHELD = {"var_names", "return_inferencedata", "model"}


@dataclass(frozen=True)
class Request:
    """The arguments of `Model.fit`."""

    draws: int
    tune: int | None
    chains: int | None
    cores: int | None
    random_seed: Any
    sampler: str
    sweeps: int | None
    jumps: str
    store_effects: Keep
    log_likelihood: Keep
    resume: InferenceData | None

    def __post_init__(self) -> None:
        for name, least in (("draws", 1), ("tune", 0), ("chains", 1), ("cores", 1), ("sweeps", 1)):
            if (value := getattr(self, name)) is not None:
                require_integer(name, value, least)
        if self.sampler not in ("auto", "gibbs", "compiled", "nuts"):
            raise ValueError(f"sampler must be 'auto', 'gibbs', 'compiled' or 'nuts', not {self.sampler!r}.")
        check_jumps(self.jumps)


def refuse_unread(options: Mapping[str, Any], model: pm.Model) -> None:
    """Refuse what no engine reads, since `pm.sample` hands unknown keywords on until they are lost."""
    known = {*SAMPLE_KEYWORDS, *NUTS_KEYWORDS, "nuts", *(each.name for each in fields(Request))}
    if "step" in options or model.discrete_value_vars:  # PyMC then checks each step's options itself.
        known |= {step.name for step in pm.step_methods.STEP_METHODS}  # type: ignore[attr-defined]
    for name in options:
        if name in _WITHHELD:
            raise ValueError(
                f"fit() does not take {name}=, because it completes the whole result. Use store_effects= "
                "to store less, or call pm.sample on model.pymc_model."
            )
        if name in MODEL_KEYWORDS:
            raise ValueError(f"fit() does not take {name}=. It describes the model: pass it to Model(...).")
        if name not in known:
            hint = suggest(name, sorted(known - _WITHHELD | MODEL_KEYWORDS))
            raise ValueError(
                f"Neither fit() nor pm.sample takes {name}=.{hint * hint.endswith('?')} "
                "Options that describe the model go to Model(...)."
            )
