"""A fit from end to end: its step methods, its starts, and what it stores."""

import logging
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
from pymc.model.transform.conditioning import remove_value_transforms
from threadpoolctl import threadpool_limits

from pymc_aft.fitting.completing import uncollapsed, with_effects, with_log_likelihood
from pymc_aft.fitting.resuming import continued, kept_before
from pymc_aft.fitting.retention import EffectsRecorder, Keep, Storage, Trace, effect_names
from pymc_aft.fitting.review import convergence_warnings, model_warnings
from pymc_aft.fitting.sampling import sample
from pymc_aft.fitting.starts import last_draws, overridden, scattered_starts
from pymc_aft.kernels.compiler import is_compiled
from pymc_aft.kernels.rows import impute
from pymc_aft.posterior.draws import Posterior, posterior_of
from pymc_aft.posterior.provenance import require_own_fit, stamped
from pymc_aft.samplers.mixture.chain import check_jumps
from pymc_aft.samplers.regression import NotConjugateError
from pymc_aft.samplers.sweep import Sweep
from pymc_aft.specification import Specification
from pymc_aft.steps import BlockedGibbs, ReversibleJump
from pymc_aft.steps.reversible_jump import marked_slots
from pymc_aft.support.arguments import require_integer
from pymc_aft.support.compat import InferenceData, from_groups, groups_of
from pymc_aft.support.workers import available_cores

_LOG = logging.getLogger("pymc.pymc_aft")
_DENSE_UP_TO = 40  # NUTS learns a full mass matrix in so many dimensions or fewer.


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
        if self.sampler not in ("auto", "gibbs", "nuts"):
            raise ValueError(f"sampler must be 'auto', 'gibbs' or 'nuts', not {self.sampler!r}.")
        check_jumps(self.jumps)


def _choose_sweep(specification: Specification, request: Request) -> Sweep | None:
    try:
        return None if request.sampler == "nuts" else specification.sweep(request.jumps)
    except NotConjugateError as reason:
        if request.sampler == "gibbs":
            raise ValueError(
                f"sampler='gibbs' cannot fit this model: {reason}. Use sampler='nuts' or 'auto'."
            ) from None
        return None


def _nuts_options(model: pm.Model, request: Request, options: dict[str, Any]) -> dict[str, Any]:
    accept = {} if {"target_accept", "nuts"} & set(options) else {"target_accept": 0.95}
    if marked_slots(model.free_RVs):
        step = ReversibleJump(model=model, sweeps=request.sweeps, jumps=request.jumps)
        # Without covariates or effects nothing may be left for NUTS, and PyMC refuses its options.
        return {**(accept if len(step.vars) < len(model.free_RVs) else {}), "step": [step]}
    if request.sweeps is not None:
        raise ValueError(
            "sweeps= counts sweeps of the Gibbs sampler or of the mixture's moves, "
            "and this fit is by NUTS alone."
        )
    size = sum(np.prod([length or _DENSE_UP_TO for length in each.type.shape]) for each in model.free_RVs)
    return {**accept, "init": "adapt_full" if size <= _DENSE_UP_TO else "adapt_diag", "nuts_sampler": "pymc"}


def _gibbs_step(model: pm.Model, sweep: Sweep, start: dict[str, Any], **options: Any) -> BlockedGibbs:
    """The step, after one throwaway draw that loads its kernels once, before the chains part ways."""
    if not is_compiled(impute):
        _LOG.warning("Compiling the sampler. This takes about a minute, once after installing.")
    step = BlockedGibbs(model=model, sweep=sweep, **options)
    BlockedGibbs(model=model, sweep=sweep, tune=1, sweeps=1, rng=0).step(
        pm.initial_point.make_initial_point_fn(model=model, overrides=start)(0)
    )
    return step


def fit(
    specification: Specification, full: pm.Model, request: Request, options: dict[str, Any]
) -> InferenceData:
    if refused := sorted({"var_names", "return_inferencedata", "model"} & set(options)):
        raise ValueError(
            f"fit() does not take {refused[0]}=, because it completes the whole result. Use store_effects= "
            "to store less, or call pm.sample on model.pymc_model."
        )
    earlier = groups_of(request.resume) if request.resume is not None else {}
    before = posterior_of(request.resume) if earlier else None
    chains = request.chains or (4 if before is None else before.sizes["chain"])
    if before is not None and chains != before.sizes["chain"]:
        raise ValueError(
            f"resume= extends the {before.sizes['chain']} chains that the fit has; leave out chains=."
        )
    cores, sweep = request.cores or available_cores(), _choose_sweep(specification, request)
    tune = request.tune if request.tune is not None else 300 if sweep else 1000
    keep = (
        kept_before(earlier, specification, full)
        if earlier
        else (request.store_effects, request.log_likelihood)
    )
    storage = Storage.plan(specification, request.draws, tune, chains, *keep)
    collapsed = sweep is None and specification.can_collapse
    model = stamped(specification.build(collapsed=True), specification) if collapsed else full

    # An extension must not repeat the earlier fit's random numbers, even with the same seed.
    entropy = np.random.default_rng(request.random_seed).integers(2**63, size=2).tolist()
    rng = np.random.default_rng([*entropy, 0 if before is None else before.sizes["draw"]])
    effects = effect_names(specification, model)
    starts = scattered_starts(specification, model, chains, rng)
    if before is not None:
        Posterior.of(specification, before)
        require_own_fit(specification, before, same_priors=True)
        starts = overridden(starts, last_draws(model, before, effects))
    starts = overridden(starts, options.pop("initvals", None))
    if sweep:
        model = remove_value_transforms(model)
        settings = {"tune": tune, "sweeps": request.sweeps, "threads": max(1, cores // chains)}
        options = {
            "step": _gibbs_step(model, sweep, starts[0], **settings),
            "blas_cores": min(cores, chains),
            **options,
        }
    else:
        options = {**_nuts_options(model, request, options), **options}
    recorder = None
    if storage.effects != 1 and effects:
        options["var_names"] = [each.name for each in model.unobserved_RVs if each.name not in effects]
        if storage.effects:
            options["callback"] = recorder = EffectsRecorder(
                model, effects, storage.effects, tune, options.get("callback")
            )
    check = options.pop("compute_convergence_checks", True)
    options |= {"draws": request.draws, "tune": tune, "chains": chains, "cores": min(cores, chains)}
    index = specification.design.data.index
    order = specification.sweep_order if sweep else np.arange(len(index))
    # The Gibbs sampler's matrices are small, and forked chains would each inherit every BLAS thread.
    with threadpool_limits(1 if sweep else None), warnings.catch_warnings():
        if sweep:  # PyTensor does none of this sampler's linear algebra.
            warnings.filterwarnings("ignore", "PyTensor could not link to a BLAS")
        if "trace" not in options and options.get("nuts_sampler", "pymc") == "pymc":
            options["trace"] = Trace.of(model, options.pop("var_names", None))
        groups = sample(model, index, order, initvals=starts, random_seed=int(rng.integers(2**63)), **options)

    drawn = groups["posterior"].sizes
    interrupted = drawn["chain"] * drawn["draw"] < chains * request.draws
    if collapsed:
        groups = uncollapsed(groups, specification, full, storage.effects, rng)
    elif recorder:
        groups = with_effects(groups, recorder.dataset(groups["posterior"]), storage.effects)
    # Integrating over every onset would keep someone who pressed Ctrl-C waiting.
    if storage.log_likelihood and not (interrupted and len(specification.parts) > 1 and not earlier):
        groups = with_log_likelihood(groups, specification, storage)
    if earlier:
        groups = continued(earlier, groups)
    found = model_warnings(Posterior.of(specification, groups["posterior"]))
    if interrupted:
        found.append(
            "Sampling was interrupted; these are the draws so far. Extend them with model.fit(resume=idata)."
        )
    elif check:
        found += convergence_warnings(specification, groups)
    for text in found:
        warnings.warn(text, stacklevel=3)
    return from_groups(groups)
