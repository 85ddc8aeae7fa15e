"""Default fits of rounded, heaped and tied times from the field, against Kaplan-Meier and reference fits."""

import numpy as np
import pytest

import pymc_aft as aft
from tests.cases import QUIET, field_data

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:.*at the origin")]

FORMULAS = {
    "bfeed": "Surv(duration, event=delta) ~ smoke + poverty",
    "mgus2": "Surv(futime, event=death) ~ sex",
    "flchain": "Surv(futime, event=death) ~ age + sex",
    "readmission": "Surv(time, event=event) ~ chemo + sex + dukes + (1 | id)",
    "colon": "Surv(time, event=status) ~ node4 + etype + sex + (1 | id)",
}
# Means and sds from fits of the rounded times with a fixed scale on the variances.
COEFFICIENTS = {
    "bfeed": {"smoke": (-0.24, 0.08), "poverty": (0.11, 0.09)},
    "mgus2": {"sex[M]": (-0.16, 0.06)},
    "readmission": {"sex[Male]": (-0.84, 0.25), "chemo[Treated]": (0.34, 0.27)},
}
KAPLAN_MEIER = {
    "bfeed": {4.5: 0.711, 12.5: 0.419, 30.5: 0.184},
    "mgus2": {12.5: 0.875, 60.5: 0.662, 180.5: 0.259},
    "flchain": {365.5: 0.966, 3650.5: 0.765},
}


def assert_coefficients_agree(name, table):
    for label, (mean, sd) in COEFFICIENTS.get(name, {}).items():
        found = table.loc[f"beta[{label}]"]
        print(f"  {label} {found['mean']:.3f} ({found['sd']:.3f})")
        assert abs(found["mean"] - mean) < 0.5 * sd
        assert abs(found["sd"] - sd) < 0.15 * sd + 0.005  # The reference has two decimals.


@pytest.mark.parametrize("seed", [1, 2, 3])
@pytest.mark.parametrize("name", FORMULAS)
def test_the_default_fit_converges_and_agrees(name, seed):
    model = aft.Model(FORMULAS[name], field_data(name))
    idata = model.fit(random_seed=seed, **QUIET)
    table = model.summary(idata)
    print(f"{name} {seed}: R-hat {table['r_hat'].max():.4f}, ESS {table['ess_bulk'].min():.0f}")
    assert table["r_hat"].max() <= 1.01
    assert table["ess_bulk"].min() >= 400
    assert_coefficients_agree(name, table)
    if known := KAPLAN_MEIER.get(name):
        curve = model.predict(idata.sel(draw=slice(None, None, 20)), times=list(known), average=True)
        found, expected = curve.mean(("chain", "draw")).values, np.array(list(known.values()))
        print(f"  S {found.round(3)}")
        binomial_error = np.sqrt(expected * (1 - expected) / len(model.data))
        assert (np.abs(found - expected) < 2.5 * binomial_error).all()


@pytest.mark.filterwarnings("ignore:An outer knot")
def test_a_penalized_error_does_not_fit_the_heaps():
    model = aft.Model(FORMULAS["bfeed"], field_data("bfeed"), "penalized")
    assert_coefficients_agree("bfeed", model.summary(model.fit(500, chains=2, random_seed=1, **QUIET)))
