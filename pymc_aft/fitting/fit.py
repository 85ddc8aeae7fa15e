"""A fit from end to end, stage by stage."""

import warnings
from dataclasses import replace
from functools import partial

import numpy as np
import pymc as pm
import xarray as xr

from pymc_aft.fitting.choice import choose_engine
from pymc_aft.fitting.compiled_engines import Compiled
from pymc_aft.fitting.completing import uncollapsed, with_effects, with_log_likelihood
from pymc_aft.fitting.engines import Engine, Options, Run
from pymc_aft.fitting.extending.resuming import continued, earlier_draws, kept_before
from pymc_aft.fitting.extending.shortfall import extended, may_extend
from pymc_aft.fitting.initial_values import with_initvals
from pymc_aft.fitting.nuts_options import is_external
from pymc_aft.fitting.request import Request, refuse_unread
from pymc_aft.fitting.retention import EffectsRecorder, Groups, Storage, effect_names
from pymc_aft.fitting.review import convergence_warnings, model_warnings, node_warnings
from pymc_aft.fitting.sampling import sample
from pymc_aft.fitting.starts import Starts, last_draws, scattered_starts
from pymc_aft.posterior.draws import Posterior
from pymc_aft.specification import Specification
from pymc_aft.support.compat import InferenceData, from_groups, groups_of
from pymc_aft.support.precision import require_double_precision
from pymc_aft.support.workers import available_cores

__all__ = ["Request", "fit"]

_CHAINS = 4


def fit(specification: Specification, full: pm.Model, request: Request, options: Options) -> InferenceData:
    """Sample `full`, the model that the specification built. `options` are the user's, for `pm.sample`."""
    require_double_precision()
    refuse_unread(options, full)
    check = options.pop("compute_convergence_checks", True)
    before = earlier_draws(specification, request)
    engine, options = choose_engine(specification, full, request, options)
    run = _size(request, engine, before)
    storage = _storage(specification, full, request, run, options)
    storage.announce()
    rng = _generator(request, before)
    starts = _starts(specification, engine, run, before, rng)
    starts = with_initvals(starts, options.get("initvals"), full, engine.model)

    groups = _draw(specification, engine, run, storage, engine.prepare(run, starts, options), rng)
    drawn = groups["posterior"].sizes
    interrupted = drawn["chain"] * drawn["draw"] < run.chains * run.draws
    if not interrupted and may_extend(engine, run, options):
        go_on = partial(_go_on, specification, engine, run, storage, options, rng)
        most, quiet = engine.affordable_sweeps(specification, groups["sample_stats"]), options.get("quiet")
        groups = extended(specification, groups, go_on, most, max(storage.effects, 1), bool(quiet))

    if engine.collapsed:
        groups = uncollapsed(groups, specification, full, storage.effects, rng)
    # Integrating over every onset would keep someone who pressed Ctrl-C waiting.
    hurried = interrupted and specification.structure.is_dear and before is None
    if storage.log_likelihood and not hurried:
        groups = with_log_likelihood(groups, specification, storage)
    if before is not None:
        groups = continued(groups_of(request.resume), groups)
    # An adaptive integral is exact, so only a sampler that replaces it takes nodes.
    on_nodes = isinstance(engine, Compiled) or not specification.structure.is_dear
    for text in _doubts(specification, groups, interrupted, check, on_nodes):
        warnings.warn(text, stacklevel=3)
    return from_groups(groups)


def _size(request: Request, engine: Engine, before: xr.Dataset | None) -> Run:
    return Run(
        draws=request.draws,
        tune=engine.default_tune if request.tune is None else request.tune,
        chains=request.chains or (_CHAINS if before is None else before.sizes["chain"]),
        cores=request.cores or available_cores(),
    )


def _storage(
    specification: Specification, full: pm.Model, request: Request, run: Run, options: Options
) -> Storage:
    """What to keep. It takes over `idata_kwargs={"log_likelihood": True}`, which needs every effect."""
    extras = dict(options.get("idata_kwargs") or {})
    asked = extras.pop("log_likelihood", False)
    options["idata_kwargs"] = extras or None
    keep = request.store_effects, request.log_likelihood
    if request.resume is not None:
        keep = kept_before(groups_of(request.resume), specification, full)
    storage = Storage.plan(specification, run.draws, run.tune, run.chains, *keep)
    if extras.get("log_prior") and storage.effects != 1:
        raise ValueError("log_prior in idata_kwargs needs every draw's effects. Pass store_effects=True.")
    if not asked or storage.log_likelihood:
        return storage
    if not storage.effects or request.resume is not None:
        raise ValueError(
            "log_likelihood in idata_kwargs needs the effects, and with resume= an earlier fit that has it "
            "too. Fit with store_effects=True, or leave it out and use aft.loo, which needs neither."
        )
    return Storage.plan(specification, run.draws, run.tune, run.chains, storage.effects, storage.effects)


def _generator(request: Request, before: xr.Dataset | None) -> np.random.Generator:
    """An extension must not repeat the earlier fit's random numbers, even with the same seed."""
    entropy = np.random.default_rng(request.random_seed).integers(2**63, size=2).tolist()
    return np.random.default_rng([*entropy, 0 if before is None else before.sizes["draw"]])


def _starts(
    specification: Specification,
    engine: Engine,
    run: Run,
    before: xr.Dataset | None,
    rng: np.random.Generator,
) -> Starts:
    model = engine.model
    starts = scattered_starts(specification, model, run.chains, rng)
    if before is None:
        return engine.vetted(starts)
    ends = last_draws(model, before, effect_names(specification, model))
    return [start | end for start, end in zip(starts, ends, strict=True)]


def _draw(
    specification: Specification,
    engine: Engine,
    run: Run,
    storage: Storage,
    options: Options,
    rng: np.random.Generator,
) -> Groups:
    """What `pm.sample` returns, with as many of the effects as are to be kept."""
    model = options["model"]
    effects = effect_names(specification, model)
    recorder = None
    if effects and storage.effects != 1:
        options["var_names"] = [each.name for each in model.unobserved_RVs if each.name not in effects]
    if effects and storage.effects > 1:
        if is_external(options):
            raise ValueError("Only PyMC's own samplers can thin effects. Pass store_effects=True or False.")
        recorder = EffectsRecorder(model, effects, storage.effects, run.tune, options.get("callback"))
        options["callback"] = recorder
    options |= vars(replace(run, cores=min(run.cores, run.chains)))
    options["random_seed"] = int(rng.integers(2**63))
    with engine.running():
        groups = sample(specification.design.data.index, engine.order, **options)
    if recorder is None:
        return groups
    return with_effects(groups, recorder.dataset(groups["posterior"]), storage.effects)


def _go_on(
    specification: Specification,
    engine: Engine,
    run: Run,
    storage: Storage,
    options: Options,
    rng: np.random.Generator,
    posterior: xr.Dataset,
    draws: int,
    sweeps: int,
) -> Groups:
    """Further draws from the chains' ends. They start in the posterior, so half the tuning serves."""
    engine = replace(engine, request=replace(engine.request, sweeps=sweeps))
    run = replace(run, draws=draws, tune=(run.tune + 1) // 2)
    starts = _starts(specification, engine, run, posterior, rng)
    return _draw(specification, engine, run, storage, engine.prepare(run, starts, options), rng)


def _doubts(
    specification: Specification, groups: Groups, interrupted: bool, check: bool, on_nodes: bool
) -> list[str]:
    posterior = Posterior.of(specification, groups["posterior"])
    found = model_warnings(posterior) + (node_warnings(posterior) if on_nodes else [])
    if interrupted:
        found.append(
            "Sampling was interrupted; these are the draws so far. Extend them with model.fit(resume=idata)."
        )
    elif check:
        found += convergence_warnings(specification, groups)
    return found
