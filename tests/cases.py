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
RESTRICTED = Path(os.environ.get("PYMC_AFT_RESTRICTED", HERE.parents[1] / "shared" / "data" / "restricted"))
QUIET = {"progressbar": False, "quiet": True}


def restricted(name):
    """The path of a Signal Tandmobiel file, which may not be shipped."""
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
