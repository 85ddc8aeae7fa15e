"""Which model a fit is of.

The PyMC model holds a stamp as a constant, so `pm.sample` returns it in `constant_data` with any sampler,
and it survives thinning and saving. Draws without one are taken on trust.
"""

import json
import zlib
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr

from pymc_aft.specification import Specification

STAMP = "model_stamp"  # the constant, and the attribute in which `with_stamp` hands it on
_LABEL = "model_settings"  # its dimension, whose one label is JSON text
# Another machine's rounding moves the checksum by about 1e-15, and 1% in one of a million rows by 1e-8.
_ROUNDING = 1e-11


def _plain(value: Any) -> Any:
    """For `json.dumps(default=)`."""
    if is_dataclass(value):
        return {each.name: getattr(value, each.name) for each in fields(value) if each.name != "members"}
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else type(value).__name__


def _checksum(specification: Specification) -> float:
    """A number that changes with any value in the likelihood, but not with the order of the rows."""
    columns = [*specification.bounds.T, specification.design.response.entry]
    for form in (each.form for each in specification.linear_predictors):
        columns += [*(column for each in form.addends for column in each.matrix.T), form.offset]
        columns += [each.entries for each in form.lookups]
        for grouping in form.groupings:
            columns += [*grouping.matrix.T, grouping.index]
    seen = specification.design.response
    columns += [seen.limit] * seen.is_limited + [seen.weights] * seen.is_weighted
    columns += [each for part in specification.parts for each in part.known_inputs().values()]
    columns += seen.extra_columns()
    rows = np.zeros(len(specification.bounds))
    scales = 0.0
    for position, column in enumerate(columns):
        weight = 2.0 + np.cos(position)
        finite = np.isfinite(column)
        scale = np.abs(column[finite]).sum() / column.size or 1.0
        rows += weight * np.where(finite, np.arcsinh(column / scale), -1.0)
        scales += weight * np.log(scale)
    return float(np.sin(rows).mean() + scales + np.log(rows.size))


def _settings(specification: Specification) -> str:
    effects = {
        " and ".join(member.name("b") for member in term.members): {
            "kind": term.description,
            "terms": [member.grouping.terms for member in term.members],
            "blocks": [member.grouping.blocks for member in term.members],
            **_plain(term),
        }
        for term in specification.effects
    }
    priors = sorted(f"{name} {prior}" for name, prior in specification.priors.items())
    settings = {
        **{part.scope.name("family"): part.family.to_dict() for part in specification.parts},
        "parts": [part.prefix + "time" for part in specification.parts],
        "structure": specification.structure.description,
        "life table": (table := specification.background) and table.digest,
        "maps": [
            zlib.crc32(np.concatenate(each.map.borders[:2]).tobytes()) for each in specification.spatial_terms
        ],
        "formulas": list(specification.design.parameters),
        "groupings": sorted(effects),
        **{f"effects {name}": each for name, each in effects.items()},
        "origin": specification.origin,
        "data": _checksum(specification)
        + (_checksum(outside) if (outside := specification.outside) else 0.0),
        "priors": zlib.crc32(str(priors).encode()),
    }
    return json.dumps(settings, default=_plain)


def stamped(model: pm.Model, specification: Specification) -> pm.Model:
    """The model, now with the stamp of the specification that built it."""
    with model:
        model.add_coord(_LABEL, [_settings(specification)])
        pm.Data(STAMP, np.zeros(1), dims=_LABEL)
    return model


def with_stamp(draws: xr.Dataset, groups: Mapping[str, xr.Dataset]) -> xr.Dataset:
    """Draws of a fit, with the stamp from its other groups."""
    constants = groups.get("constant_data", xr.Dataset())
    return draws.assign_attrs({STAMP: str(constants[_LABEL].item())}) if _LABEL in constants.coords else draws


def _agree(ours: Any, theirs: Any) -> bool:
    """A setting that only one side has is passed over, so that files outlive new settings."""
    if isinstance(ours, dict) and isinstance(theirs, dict):
        return all(_agree(ours[name], theirs[name]) for name in ours.keys() & theirs.keys())
    return bool(ours == theirs)


def require_own_fit(specification: Specification, draws: xr.Dataset, same_priors: bool = False) -> None:
    """Refuse draws stamped by another model. Other priors leave their meaning as it is."""
    if STAMP not in draws.attrs:
        return
    ours = json.loads(_settings(specification))
    theirs = ours | json.loads(draws.attrs[STAMP])
    causes = [
        f"it has the {name} {theirs[name]}, and this model has {ours[name]}"
        for name in ours
        if name not in ("data", "priors") and not _agree(ours[name], theirs[name])
    ]
    if abs(ours["data"] - theirs["data"]) > _ROUNDING:
        causes.append(
            "it was fitted to other data (times, truncation, weights, covariates, groups or external "
            "counts). New rows go in data=, with the model that was fitted"
        )
    if same_priors and ours["priors"] != theirs["priors"]:
        causes.append("it has other priors, so its chains are from another posterior")
    if causes:
        raise ValueError(f"This is the fit of a different model: {causes[0]}. Pass each model its own fit.")


def stamp_of(specification: Specification) -> xr.Dataset:
    """What a fit of it has in `constant_data`."""
    return xr.Dataset({STAMP: (_LABEL, np.zeros(1))}, {_LABEL: [_settings(specification)]})
