"""A warning about convergence names what in the data is likely to blame."""

import numpy as np
import pandas as pd
import pytest

import pymc_aft as aft
from pymc_aft.fitting.slow_mixing import likely_causes
from tests.cases import QUIET

RNG = np.random.default_rng(1)
DATA = pd.DataFrame({"time": 1 + RNG.exponential(size=60), "x": RNG.normal(size=60), "start": 0.5})
DATA = DATA.assign(all=1, few=(DATA.index < 15) * 1, pair=DATA.index // 2, late=(DATA.index > 50) * 1)


@pytest.mark.filterwarnings("ignore:.*no events")
@pytest.mark.parametrize(
    ("formula", "options", "slow", "cause"),
    [
        ("Surv(time, event=few) ~ x", {}, "sigma", "75% of the rows are right-censored"),
        ("Surv(time, event=few) ~ late", {}, "beta[late]", "late = 1 on one side only"),
        ("Surv(time, event=all) ~ x", {"entry": "start"}, "k", "every row enters late"),
        ("Surv(0.5 * late, time, all) ~ x + late", {}, "k", "late varies only in rows that enter late"),
        ("Surv(ceil(time), event=all) ~ x", {"resolution": None}, "k", "resolution=None"),
        ("Surv(time, event=all) ~ (1 | pair)", {}, "sd_pair[Intercept]", "'pair' has only 2.0 events"),
        ("Surv(time, event=few) ~ poly(x, 6)", {}, "beta[x]", "15 events must serve 6"),
        ("Surv(time, event=all) ~ x", {}, "k", "different shapes"),
    ],
)
def test_the_cause_fits_the_data(formula, options, slow, cause):
    assert cause in likely_causes(aft.Model(formula, DATA, **options).specification, [slow])[0]


def test_the_error_is_not_blamed_for_a_coefficient():
    assert likely_causes(aft.Model("Surv(time, event=few) ~ x", DATA).specification, ["beta[x]"]) == []


def test_the_warning_carries_it():
    with pytest.warns(UserWarning, match="few effective draws.*likely cause is that 75%"):
        aft.Model("Surv(time, event=few) ~ x", DATA).fit(20, 10, 1, random_seed=1, **QUIET)
