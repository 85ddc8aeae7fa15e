"""The reference cases in `data/reference.json`, as models."""

import json
import os
from pathlib import Path

import pandas as pd
import pytest

import pymc_aft as aft
from pymc_aft.families import as_family

HERE = Path(__file__).parent
REFERENCE = json.loads((HERE / "data" / "reference.json").read_text())
EVENTS = json.loads((HERE / "data" / "events.json").read_text())
RESTRICTED = Path(os.environ.get("PYMC_AFT_RESTRICTED", HERE.parents[1] / "shared" / "data" / "restricted"))
QUIET = {"progressbar": False, "quiet": True}


def restricted(name):
    """The path of a file that may not be shipped."""
    if not (RESTRICTED / name).exists():
        pytest.skip(f"{name} is restricted; set PYMC_AFT_RESTRICTED to the folder that holds it")
    return RESTRICTED / name


def case_data(name):
    case = REFERENCE[name]
    if case["data"].startswith("restricted/"):
        return pd.read_csv(restricted(Path(case["data"]).name)).query(case["rows"])
    return aft.datasets.load(case["data"].removesuffix(".csv"))


def case_model(name):
    case = REFERENCE[name]
    priors = {key: aft.Prior.from_dict(p) if isinstance(p, dict) else p for key, p in case["priors"].items()}
    return aft.Model(
        case["formula"], case_data(name), as_family(case["family"]), priors=priors, **case.get("options", {})
    )


def event_data(name):
    case = EVENTS[name]
    data = field_data(case["data"].removesuffix(".csv"))
    data = data.query(case["rows"]) if "rows" in case else data
    data = data.assign(**{column: pd.to_datetime(data[column]) for column in case.get("dates", ())})
    data = data.assign(**{column: pd.Timestamp(day) for column, day in case.get("constants", {}).items()})
    return data.assign(**{column: data.eval(text) for column, text in case.get("columns", {}).items()})


def event_model(name, family=None, **options):
    """A case of `data/events.json`, whose estimates are from a direct maximisation of its likelihood."""
    case = EVENTS[name]
    own = dict(case["options"])
    if rates := own.get("background"):
        own["background"] = aft.LifeTable(field_data(rates["LifeTable"].removesuffix(".csv")), rates["unit"])
    if "external" in own:
        own["external"] = field_data(own["external"].removesuffix(".csv"))
    return aft.Model(case["formula"], event_data(name), family or case["family"], **own | options)


def caries_model(name):
    """Model I (`caries_i`) or Model D (`caries_d`) of Komárek and Lesaffre (2008), as in the example."""
    wide = aft.Prior("Normal", mu=0, sigma=10)
    priors = dict.fromkeys(("beta", "Intercept", "onset_beta", "onset_Intercept"), wide)
    if name == "caries_d":
        priors["cov_id"] = aft.Prior("InverseWishart", nu=1.5, scale=0.01)
    return aft.Model(
        "Surv(event_lower, event_upper) ~ C(tooth) + girl + brush + seal + plaque + status + (1 | id)",
        pd.read_csv(restricted("tandmob_caries.csv")),
        "penalized",
        onset="Surv(onset_lower, onset_upper) ~ C(tooth) + girl + (1 | id)",
        origin=5,
        priors=priors,
        effects="penalized" if name == "caries_i" else "correlated",
    )


def field_data(name):
    if name in aft.datasets.NAMES:
        return aft.datasets.load(name)
    return pd.read_csv(
        restricted(f"{name}.csv")
        if name in ("readmission", "eortc", "leuksurv", "diabetes", "covid", "ebola")
        else HERE / "data/field" / f"{name}.csv"
    )
