"""The argument `neighbours=`, as tables of pairs."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pymc_aft.formula.design.record import Design
from pymc_aft.formula.frames import as_frame


def _pairs(name: str, given: Any) -> pd.DataFrame:
    if isinstance(given, list | tuple | np.ndarray):
        given = pd.DataFrame(
            list(map(tuple, given)) if all(np.ndim(each) == 1 for each in given) else [], dtype=object
        )
    table = as_frame(given)
    if table.shape[1] != 2 or not len(table):
        raise ValueError(
            f"neighbours[{name!r}] must have two columns, and a row for each pair of regions that share a "
            f"border, but its shape is {table.shape}."
        )
    return table


def with_neighbours(design: Design, neighbours: Any) -> Design:
    if not isinstance(neighbours, Mapping):
        raise TypeError("neighbours= is a dict by the column of regions, as in {'region': pairs}.")
    sides = [*(each.predictors for each in design.parts.values()), *design.parameters.values()]
    mapped = {
        name
        for side in sides
        for call in side.calls.values()
        if call.function == "car"
        for name in call.names
    }
    for name in neighbours.keys() - mapped:
        raise ValueError(f"neighbours= has a map of {name!r}, but no formula has car({name}). Add that term.")
    return replace(design, neighbours={name: _pairs(name, each) for name, each in neighbours.items()})
