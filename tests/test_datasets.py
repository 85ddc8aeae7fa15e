import tomllib
from importlib.resources import files
from pathlib import Path

import pytest

from pymc_aft import datasets
from pymc_aft.formula import build_design

# The response, the rows, and how many of them are right-censored.
EXPECTED = {
    "cgd": ("Surv(time, event)", 203, 127),
    "kidney": ("Surv(time, event)", 76, 18),
    "aids": ("Surv(lower, upper)", 31, 13),
    "cosmesis": ("Surv(lower, upper)", 95, 37),
    "feigl_zelen": ("Surv(time)", 17, 0),
    "freireich": ("Surv(time, event)", 21, 12),
    "colon": ("Surv(time, event=status)", 1858, 938),
    "mgus2": ("Surv(futime, event=death)", 1384, 421),
    "veteran": ("Surv(time, event=status)", 137, 9),
    "transfusion": ("Surv(induct)", 295, 0),
    "multicentre": ("Surv(lower, upper)", 1000, 178),
    "wide_onset": ("Surv(event_lower, event_upper)", 400, 0),
    "paquid": ("Surv(well, ill)", 1000, 814),
    "visits": ("Surv(age, event=found)", 4070, 2358),
    "surge": ("Surv(ill, ill + 1)", 265, 0),
    "pbc": ("Surv(time, event=status == 2)", 418, 257),
    "colorectal": ("Surv(days, event=dead)", 5971, 992),
    "cetuximab": ("Surv(years, event=dead)", 424, 192),
}
TABLES = ("us_rates", "slovenia_rates", "cetuximab_rates", "cetuximab_registry")


@pytest.mark.parametrize("name", EXPECTED)
def test_each_data_set_has_its_known_rows_and_censoring(name):
    response, rows, censored = EXPECTED[name]
    counts = build_design(f"{response} ~ 1", datasets.load(name)).response.counts()
    assert (sum(counts.values()), counts["right-censored"]) == (rows, censored)


@pytest.mark.parametrize("name", datasets.NAMES)
def test_a_description_has_the_source_the_licence_and_every_column(name):
    _, source, licence, _, *columns = datasets.describe(name).splitlines()
    assert source.startswith("Source: ")
    assert licence.startswith("Licence: ")
    assert [line.split()[0] for line in columns] == datasets.load(name).columns.tolist()


def test_only_credited_data_are_shipped():
    shipped = {path.name for path in files(datasets).iterdir() if not path.name.startswith("__")}
    assert shipped == {f"{name}.csv" for name in (*EXPECTED, *TABLES)}


@pytest.mark.parametrize("name", datasets.NAMES)
def test_the_packages_metadata_states_each_licence(name):
    top = Path(__file__).parents[1]
    licence = (
        datasets.describe(name).splitlines()[2].removeprefix("Licence: ").replace(";", ",").split(",")[0]
    )
    (row,) = (line for line in (top / "licences/data.md").read_text().splitlines() if f"`{name}`" in line)
    assert row.lower().startswith(f"| {licence.lower()}")
    identifiers = {"LGPL (>= 2)": "LGPL-2.0-or-later", "MIT": "MIT"}
    identifiers |= {f"GPL (>= {version})": f"GPL-{version}.0-or-later" for version in (2, 3)}
    stated = tomllib.loads((top / "pyproject.toml").read_text())["project"]["license"].split(" AND ")
    assert licence == "none stated" or identifiers[licence] in stated


def test_an_unknown_name_gets_the_nearest():
    with pytest.raises(ValueError, match="Did you mean 'kidney'"):
        datasets.load("kidny")
