"""One model fitted to each of several imputed frames, with their chains as one result."""

import warnings
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_aft.model import Model, with_specification
from pymc_aft.posterior.draws import IMPUTATION
from pymc_aft.posterior.provenance import stamp_of
from pymc_aft.support.compat import InferenceData, from_groups, groups_of
from pymc_aft.support.messages import describe_values, warn_user

_CHAINS = 2  # in each frame: the fewest that can be compared


def _on_frame(model: Model, frame: Any) -> Model:
    """With the model's own encodings, knots and priors."""
    own = model.specification
    arguments: dict[str, Any] = model.arguments | {"resolution": own.design.rounding}
    whole = Model(data=frame, **arguments)
    if whole.specification.bounds.shape == own.bounds.shape and not np.allclose(
        whole.specification.bounds, own.bounds
    ):
        raise ValueError(
            "Its times are not the model's. Impute the covariates only, and keep the rows in order."
        )
    theirs, parts = whole.specification, []
    for part, other in zip(own.parts, theirs.parts, strict=True):
        parts.append(replace(part.for_data(theirs.design.data, need_groups=True), response=other.response))
    sides = {each.prefix: each.design for part in parts for each in part.linear_predictors}
    effects = []
    for term in own.effects:
        members = []
        for member in term.members:
            (grouping,) = (
                each for each in sides[member.prefix].groupings if each.name == member.grouping.name
            )
            if unseen := grouping.levels[len(member.grouping.levels) :].tolist():
                raise ValueError(
                    f"It has {grouping.name} = {describe_values(unseen)}, which the model lacks. Build the "
                    "model on one of the imputed frames."
                )
            members.append(replace(member, grouping=grouping, weights=theirs.design.spells.shares))
        effects.append(replace(term, members=tuple(members)))
    specification = replace(own, design=theirs.design, parts=tuple(parts), structure=theirs.structure)
    return with_specification(model, specification.with_effects(tuple(effects)))


def _pooled(fits: list[dict[str, xr.Dataset]]) -> dict[str, xr.Dataset]:
    pooled = {}
    for name, first in fits[0].items():
        if "chain" not in first.dims:
            pooled[name] = first
        elif all(name in each for each in fits):
            own = [each[name] for each in fits]
            frames = np.repeat(np.arange(len(own)), [each.sizes["chain"] for each in own])
            joined = xr.concat(own, "chain", join="outer", combine_attrs="override")
            pooled[name] = joined.assign_coords(
                {"chain": np.arange(frames.size), IMPUTATION: ("chain", frames)}
            )
    return pooled


def fit_imputed(model: Model, frames: Iterable[Any], **fit_options: Any) -> InferenceData:
    """Fit a model to each of several imputed frames, and return all their chains as one result.

    The pooled draws carry the uncertainty of the imputations (Zhou and Reiter 2010). Convergence is judged
    within each frame, here and in the package's tables. The coordinate `imputation` gives each chain's frame,
    counted from 0. Answers about the model's own rows use the frame that it was built on.

    Args:
        model: Built on one of the frames, or on the complete rows. Every fit has its encodings and priors.
        frames: Two or more complete frames, which differ only in their covariates. Impute them from a model
            that holds the outcome.
        **fit_options: Those of `Model.fit`. Each frame gets two chains unless they say otherwise.
    """
    is_one = isinstance(frames, pd.DataFrame | Mapping | str) or hasattr(frames, "columns")
    if is_one or len(frames := list(frames)) < 2:
        raise ValueError("frames is a list of two or more imputed data frames. For one, use model.fit().")
    if any(each.design.gaps for each in model.specification.linear_predictors):
        raise ValueError(
            "The frames are complete, so there is nothing for mi() to impute. Write x for mi(x)."
        )
    if "resume" in fit_options:
        raise ValueError("fit_imputed does not extend a fit. Fit again with more draws=.")
    models = []
    for number, frame in enumerate(frames):
        try:
            with warnings.catch_warnings():  # An imputed value may lie beyond those of another frame.
                warnings.filterwarnings("ignore", ".*outside that range")
                models.append(_on_frame(model, frame))
        except ValueError as error:
            raise ValueError(f"Frame {number} does not suit the model. {error}") from error
        if not np.array_equal(models[-1].specification.bounds, models[0].specification.bounds):
            raise ValueError(f"Frames 0 and {number} have different times. Impute the covariates only.")
    rng, fits = np.random.default_rng(fit_options.pop("random_seed", None)), []
    options: dict[str, Any] = {"chains": _CHAINS, **fit_options}
    for number, each in enumerate(models):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            fits.append(groups_of(each.fit(random_seed=rng, **options)))
        for warning in (own for own in caught if issubclass(own.category, UserWarning)):
            text = str(warning.message).replace(
                "Extend the chains with model.fit(resume=idata)", "Take more draws="
            )
            warn_user(f"In frame {number}: {text}")
        # pm.sample answers Ctrl-C with the draws so far, which would count as a whole frame's.
        sizes = fits[-1]["posterior"].sizes
        if sizes["chain"] < (options["chains"] or 1) or sizes["draw"] < options.get("draws", 1000):
            raise KeyboardInterrupt
    return from_groups(_pooled(fits) | {"constant_data": stamp_of(model.specification)})
