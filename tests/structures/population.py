"""A small life table, and its hazard and survival written out plainly."""

import numpy as np
import pandas as pd

AGES, YEARS = np.array([0.0, 50, 55, 60, 61, 62, 65, 70, 80]), np.array([1990.0, 1993, 2000])
TABLE = pd.DataFrame(
    [
        (sex, year, age, factor * 0.02 * np.exp(0.08 * (max(age, 10) - 60) - 0.03 * (year - 1990)))
        for sex, factor in (("f", 1.0), ("m", 1.7))
        for year in YEARS
        for age in AGES
    ],
    columns=["sex", "year", "age", "hazard"],
)
_CELLS = {sex: rows["hazard"].to_numpy().reshape(YEARS.size, -1) for sex, rows in TABLE.groupby("sex")}


def hazard(row, t):
    """`t` is in years."""
    year, age = (
        np.maximum(np.searchsorted(edges, row[name] + t, side="right") - 1, 0)
        for edges, name in ((YEARS, "year"), (AGES, "age"))
    )
    return _CELLS[row["sex"]][year, age]


def changes(row):
    times = np.r_[AGES - row["age"], YEARS - row["year"]]
    return np.unique(times[times > 0])


def survival(row, t):
    edges = np.r_[0.0, changes(row), 1e6]
    totals = np.r_[0.0, np.cumsum(hazard(row, 0.5 * (edges[1:] + edges[:-1])) * np.diff(edges))]
    return np.exp(-np.interp(t, edges, totals))


def people(size, rng):
    return pd.DataFrame(
        {
            "age": rng.uniform(48, 75, size),
            "year": rng.uniform(1988, 1998, size),
            "sex": rng.choice(["f", "m"], size),
            "x": rng.normal(size=size),
            "arm": np.arange(size) % 2,
            "id": np.arange(size) % 5,
        }
    )
