"""Which engine fits a model: the fastest that serves it and the user's options."""

from importlib.util import find_spec

import numpy as np
import pymc as pm

from pymc_aft.distributions.parameters.slots import is_marked
from pymc_aft.fitting.compiled_engines import Compiled, Gibbs
from pymc_aft.fitting.engines import Engine, Options
from pymc_aft.fitting.graph_engines import ExternalNuts, GraphNuts
from pymc_aft.fitting.nuts_options import is_external, only_for_pymc
from pymc_aft.fitting.request import Request
from pymc_aft.posterior.provenance import stamped
from pymc_aft.samplers.hamiltonian.tracing import NotCompiledError
from pymc_aft.samplers.regression import NotConjugateError
from pymc_aft.specification import Specification
from pymc_aft.specification.compiled import compiled_target
from pymc_aft.support.compat import has_usable_nutpie
from pymc_aft.support.messages import warn_user

_KNOWN_TO_NUTPIE = {"target_accept", "progressbar", "quiet"}


def _suits_nutpie(specification: Specification, model: pm.Model) -> bool:
    """It moves continuous variables only, and gains nothing on an onset's integral, which runs in Python."""
    is_smooth = not model.discrete_value_vars and not any(map(is_marked, model.free_RVs))
    return is_smooth and not specification.structure.is_dear


def _nutpie_if_usable() -> Options:
    if has_usable_nutpie():
        return {"nuts_sampler": "nutpie"}
    if find_spec("nutpie") is not None:
        warn_user(
            "The installed nutpie is older than PyMC accepts, or does not import, so PyMC's own NUTS fits "
            "this model. For a faster fit, run: pip install -U nutpie"
        )
    return {}


def _refusal(request: Request, reason: Exception) -> ValueError:
    return ValueError(
        f"sampler={request.sampler!r} cannot fit this model: {reason}. Use sampler='nuts' or 'auto'."
    )


def _own_engine(
    specification: Specification, full: pm.Model, request: Request, options: Options
) -> Engine | None:
    common = full, specification.sweep_order, request, False
    if request.sampler in ("auto", "gibbs"):
        try:
            return Gibbs(*common, specification.sweep(request.jumps))
        except NotConjugateError as reason:
            if request.sampler == "gibbs":
                raise _refusal(request, reason) from None
    foreign = only_for_pymc(options)
    if request.sampler == "compiled" and foreign:
        raise ValueError(
            f"sampler='compiled' does not take {foreign[0]}=. Leave it out, or use sampler='nuts'."
        )
    if request.sampler != "nuts" and not foreign:
        try:
            return Compiled(*common, compiled_target(specification, full, request.jumps))
        except NotCompiledError as reason:
            if request.sampler == "compiled":
                raise _refusal(request, reason) from None
    return None


def choose_engine(
    specification: Specification, full: pm.Model, request: Request, options: Options
) -> tuple[Engine, Options]:
    """The options come back with `nuts_sampler=` set, where the choice is nutpie."""
    if engine := _own_engine(specification, full, request, options):
        return engine, options
    is_plain = request.resume is None and request.store_effects in (True, False, "auto")
    if request.sampler == "auto" and is_plain and set(options) <= _KNOWN_TO_NUTPIE:
        options = options | (_nutpie_if_usable() if _suits_nutpie(specification, full) else {})
    collapsed = specification.can_collapse
    model = stamped(specification.build(collapsed=True), specification) if collapsed else full
    kind = ExternalNuts if is_external(options) else GraphNuts
    return kind(model, np.arange(len(specification.bounds)), request, collapsed), options


def describe_choice(specification: Specification, full: pm.Model) -> str:
    """What a fit with every default would use, and why nothing faster."""
    jumps = " with reversible jumps" * any(
        part.family.makes_jumps(part.scope) for part in specification.parts
    )
    try:
        specification.sweep()
        return f"compiled, blocked Gibbs{jumps}"
    except NotConjugateError as reason:
        not_gibbs = f"not Gibbs: {reason}"
    try:
        compiled_target(specification, full)
        return f"compiled NUTS{jumps} ({not_gibbs})"
    except NotCompiledError as reason:
        not_compiled = f"not compiled: {reason}"
    name = "nutpie's NUTS" if _suits_nutpie(specification, full) and has_usable_nutpie() else "PyMC's NUTS"
    collapsed = ", effects integrated out" * specification.can_collapse
    return f"{name}{jumps}{collapsed} ({not_gibbs}; {not_compiled})"
