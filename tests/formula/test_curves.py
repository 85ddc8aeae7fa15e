import json
import subprocess
import sys
import warnings
from importlib.util import find_spec

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from pymc_aft.formula import build_design
from tests.cases import HERE

# Rows 0, 1 and -1 of each basis, then its values at 0 and 7, from formulae 0.9.0 itself.
RECORDED = json.loads((HERE / "data" / "curves.json").read_text())


def fitted(right, x):
    return build_design(f"Surv(t) ~ 0 + {right}", {"t": np.ones(len(x)), "x": x, "z": x[::-1]}).predictors


def spread(rows):
    """Distinct values from 1 to 5, skewed to the right, in no order."""
    return 1 + 4 * (np.arange(rows) * np.sqrt(2) % 1) ** 2


@pytest.mark.filterwarnings("ignore:.*outside that range")
@pytest.mark.parametrize("case", RECORDED, ids=lambda case: f"{case['term']}-{case['rows']}")
def test_a_curve_has_the_values_of_formulae_0_9_under_any_version(case):
    found = fitted(case["term"], spread(case["rows"]))
    values = np.vstack([found.matrix[[0, 1, -1]], found.for_data({"x": [0, 7]}).matrix])
    assert_allclose(values, case["values"], rtol=1e-7, atol=1e-9)
    assert found.names == tuple(f"{case['term']}[{at}]" for at in range(values.shape[1]))


@pytest.mark.skipif(not find_spec("bambi"), reason="needs Bambi")
@pytest.mark.parametrize("imports", ["bambi, pymc_aft", "pymc_aft, bambi"])
def test_importing_bambi_changes_nothing(imports):
    right = "bs(x, df=4) + cr(z, df=3) + cc(x, 2, df=3) + tp(z, df=2):scale(x) + poly(log(x), 2):S(z > 2)"
    code = (
        f"import {imports}; from tests.formula.test_curves import fitted, spread;"
        f"print(fitted({right!r}, spread(150)).matrix.tolist())"
    )
    output = subprocess.check_output([sys.executable, "-c", code], cwd=HERE.parent, text=True)
    assert_allclose(json.loads(output), fitted(right, spread(150)).matrix, atol=1e-12)


@pytest.mark.parametrize(
    "right",
    [
        "bs(age, df=5)",
        "cr(age, df=3)",
        "cc(age, period=100, df=3)",
        "tp(age, df=3)",
        "poly(age, 2)",
        "bs(log(age), df=4)",
        "z:bs(x=age, df=4)",
        "(0 + poly(scale(age), 2) | id)",
    ],
)
def test_a_curve_warns_beyond_the_fitted_range_and_not_within_it(right, data):
    found = build_design(f"Surv(t) ~ {right}", data.assign(age=np.linspace(30, 80, len(data)))).predictors
    new = pd.DataFrame({"age": [30, 80 + 1e-12, 100, 29], "z": 0}, index=list("abcd"))
    with pytest.warns(UserWarning, match="'age' from 30 to 80.*rows 'c', 'd'") as caught:
        found.for_data(new)
    assert [each.filename for each in caught] == [__file__]
    with warnings.catch_warnings(action="error"):
        found.for_data(new.head(2))


@pytest.mark.parametrize(
    ("right", "message"),
    [
        ("bs(x)", "give df= or knots="),
        ("bs(x, df=2)", "df must be an integer of at least 3"),
        ("bs(x, df=4, knots=[2, 3])", "give df=5"),
        ("bs(x, knots=[9])", "enclose the knots"),
        ("cr(x, knots=[2, 2])", "must differ"),
        ("cc(x, df=3)", "period"),
        ("tp(x > 2)", "needs 11 distinct values, and has 2"),
        ("poly(x > 2, 2)", "needs 3 distinct values"),
        ("bs(log(x - 2), df=4)", "not finite in rows"),
    ],
)
def test_a_curve_that_cannot_be_formed_says_why(right, message):
    with pytest.raises(ValueError, match=message):
        fitted(right, spread(50))
