"""A model as JSON data and plain numeric arrays, and back."""

import re
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import asdict, replace
from typing import Any

import numpy as np
import pandas as pd

from pymc_aft.families import Family, as_family
from pymc_aft.model import Model, with_specification
from pymc_aft.observations import Rounding
from pymc_aft.priors import Prior
from pymc_aft.storage.table import Arrays, Decoder, decode_table, encode_table
from pymc_aft.structures import LifeTable, UniformOnset, as_structure
from pymc_aft.support.arrays import Floats

_FAMILIES = ("family", "onset_family", "effects")
_PLAIN = ("formula", "origin", "entry", "onset", "weights", "right_truncation", "subject")
_WHERE_GIVEN = ("death", "after", "clock", "cause", "causes", "misclassified", "nodes")


def _encoded(family: Any) -> Any:
    """A family, a list of parts with theirs, a uniform onset or a plain value."""
    if isinstance(family, Mapping):
        return [[name, _encoded(each)] for name, each in family.items()]
    if isinstance(family, UniformOnset):
        return asdict(family)
    return family.to_dict() if isinstance(family, Family) else family


def _decoded(stored: Any) -> Any:
    if isinstance(stored, list):
        return {name: _decoded(each) for name, each in stored}
    if isinstance(stored, Mapping) and "Family" not in stored:
        return UniformOnset(**stored)
    return as_family(stored) if isinstance(stored, Mapping) else stored


def _design_summary(model: Model) -> Floats:
    """A few numbers that change if the formula is evaluated differently, and their rounding scales."""
    specification = model.specification
    blocks = [np.where(np.isinf(specification.bounds), -1.0, specification.bounds)]
    for form in (each.form for each in specification.linear_predictors):
        blocks += [*(each.matrix for each in form.addends), form.offset[:, None]]
        blocks += [grouping.matrix for grouping in form.groupings]
    weights = np.cos(np.arange(len(specification.bounds)))
    return np.hstack([[weights @ block, np.abs(block).sum(axis=0)] for block in blocks])


def _further_tables(arguments: Mapping[str, Any]) -> Iterator[tuple[str, str | None, pd.DataFrame]]:
    """Those beside the data, each with its argument and any key there."""
    if "external" in arguments:
        yield "external", None, arguments["external"]
    if "background" in arguments:
        yield "background", None, arguments["background"].table
    for column, pairs in arguments.get("neighbours", {}).items():
        yield "neighbours", column, pairs


def _further_arguments(description: Mapping[str, Any], decoder: Decoder) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for name, key, layout in description.get("tables", ()):
        table = decode_table(layout, decoder)
        if name == "background":
            found[name] = LifeTable(table, **description["life_table"])
        elif name == "neighbours":
            found.setdefault(name, {})[key] = table
        else:
            found["external"] = table
    return found


def describe_model(model: Model) -> tuple[dict[str, Any], Arrays]:
    arguments, design = model.arguments, model.specification.design
    table = design.table()
    arrays: Arrays = {}
    layout, left_out = encode_table(table, np.arange(len(table)) if design.visits else design.rows, arrays)
    tables = []
    for name, key, frame in _further_tables(arguments):
        own, lost = encode_table(frame, np.arange(len(frame)), arrays)
        tables.append([name, key, own])
        left_out += [f"{each} of {name}=" for each in lost]
    if left_out:
        warnings.warn(
            f"Not saved: {', '.join(left_out)}. The model does not need them. To keep them, convert them "
            "to numbers, text or pandas dates.",
            stacklevel=3,
        )
    formulas = f"{arguments['formula']} {' '.join(model.specification.structure.formulas.values())}"
    description = {
        **{name: arguments[name] for name in _PLAIN},
        **{name: arguments[name] for name in _WHERE_GIVEN if name in arguments},
        **{name: _encoded(arguments[name]) for name in _FAMILIES},
        "priors": {
            name: each.to_dict() if isinstance(each, Prior) else each for name, each in model.priors.items()
        },
        "extra_namespace": [
            name
            for name in arguments["extra_namespace"]
            if re.search(rf"(?<![\w.]){re.escape(name)}(?!\w)", formulas)
        ],
        "structure": arguments["structure"].to_dict() if "structure" in arguments else None,
        "encoding_version": design.encoding_version,
        "rounding": asdict(design.rounding),
        "data": layout,
        "tables": tables,
        "life_table": (rates := arguments.get("background"))
        and {"unit": rates.unit, "columns": rates.columns},
        "design_summary": _design_summary(model).tolist(),
    }
    return description, {**arrays, "rows": design.rows}


def migrated(description: Mapping[str, Any], version: int) -> dict[str, Any]:
    """The description in a file of this version, as the current format would hold it."""
    added: dict[str, Any] = {}
    if version < 2:  # It read all times as written.
        added |= {"rounding": asdict(Rounding()), "weights": None, "right_truncation": None, "subject": None}
    if version < 3:
        added |= {"encoding_version": version, "structure": None}
    return added | dict(description)


def missing_names(description: Mapping[str, Any], extra_namespace: Mapping[str, Any]) -> list[str]:
    return [name for name in description["extra_namespace"] if name not in extra_namespace]


def _with_rows(model: Model, rows: np.ndarray) -> Model:
    """The model as it was after `dropna`: where an index repeats, positions in the first table label rows."""
    specification = model.specification
    return with_specification(model, replace(specification, design=replace(specification.design, rows=rows)))


def rebuild_model(
    description: Mapping[str, Any], arrays: Arrays, extra_namespace: Mapping[str, Any]
) -> Model:
    priors = {
        name: Prior.from_dict(each) if isinstance(each, Mapping) else each
        for name, each in description["priors"].items()
    }
    decoder = Decoder(arrays)
    model = Model(
        data=decode_table(description["data"], decoder),
        **_further_arguments(description, decoder),
        priors=priors,
        resolution=Rounding(**description["rounding"]),
        structure=description["structure"] and as_structure(description["structure"]),
        encoding_version=description["encoding_version"],
        extra_namespace={name: extra_namespace[name] for name in description["extra_namespace"]},
        **{name: description[name] for name in _PLAIN},
        **{name: description[name] for name in _WHERE_GIVEN if name in description},
        **{name: _decoded(description[name]) for name in _FAMILIES},
    )
    saved, found = np.array(description["design_summary"]), _design_summary(model)
    if saved.shape != found.shape or (np.abs(saved - found) > 1e-9 * saved[1]).any():
        raise ValueError(
            "Its formula now gives other values than when it was saved, so predictions would be wrong. "
            "Pass the same functions and constants in extra_namespace."
        )
    rows = arrays["rows"]
    return model if np.array_equal(rows, model.specification.design.rows) else _with_rows(model, rows)
