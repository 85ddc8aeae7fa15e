"""The user's options of NUTS: which sampler knows them, and where it looks for them."""

import warnings

from pymc_aft.fitting.engines import Options
from pymc_aft.fitting.request import NUTS_KEYWORDS
from pymc_aft.support.messages import suggest

_GROUPS = ("nuts", "nuts_sampler_kwargs")  # keywords that hold NUTS's options
FOR_NUTS = {*NUTS_KEYWORDS, *_GROUPS}
_FOR_COMPILED = {"target_accept", "max_treedepth"}
_FOR_STARTING_NUTS = {"init", "n_init", "jitter_max_retries"}
WITHOUT_JAX = (
    "JAX cannot run this model, whose likelihood is compiled by Numba. So nuts_sampler='numpyro', "
    "nuts_sampler='blackjax' and the JAX back end cannot fit it. Leave that option out, which is the "
    "fastest way, or pass nuts_sampler='nutpie'."
)


def is_external(options: Options) -> bool:
    """Whether another package samples, so that there are no step methods, traces or callbacks."""
    return options.get("nuts_sampler") not in (None, "pymc")


def refuse_nuts_options(options: Options, reason: str) -> None:
    if "step" in options:  # The user's own steps may leave variables to NUTS.
        return
    for name in options:
        if name in FOR_NUTS or (name == "nuts_sampler" and is_external(options)):
            raise ValueError(f"{name}= is an option of NUTS, {reason}")
        if name in _FOR_STARTING_NUTS:
            warnings.warn(f"{name}= has no effect: it is an option of NUTS, {reason}", stacklevel=5)


def only_for_pymc(options: Options) -> list[str]:
    """The options that ask for PyMC's NUTS, or another package's, and not for the compiled one."""
    given = [*options, *(name for group in _GROUPS for name in options.get(group) or ())]
    theirs = {*NUTS_KEYWORDS, *_FOR_STARTING_NUTS, "step", "nuts_sampler"} - _FOR_COMPILED
    return [name for name in given if name not in _FOR_COMPILED and (name in theirs or name not in options)]


def gathered(options: Options) -> Options:
    """The options with all of NUTS's in `nuts=`, the one place where PyMC reads them beside other steps."""
    nuts = {name: value for name, value in options.items() if name in NUTS_KEYWORDS}
    for group in _GROUPS:
        for name, value in (options.get(group) or {}).items():
            if name not in NUTS_KEYWORDS:
                raise ValueError(f"NUTS has no option {name!r}.{suggest(name, sorted(NUTS_KEYWORDS))}")
            if name in nuts:
                raise ValueError(f"{name} is given twice. Leave it out of {group}=.")
            nuts[name] = value
    rest = {name: value for name, value in options.items() if name not in FOR_NUTS}
    return rest | {"nuts": nuts} if nuts else rest
