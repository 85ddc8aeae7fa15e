"""Labels that were probably not meant."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from pymc_aft.formula import as_frame, build_design

pytestmark = pytest.mark.filterwarnings("error")


def with_labels(labels):
    return pd.DataFrame({"t": np.arange(1.0, 1 + 3 * len(labels)), "g": list(labels) * 3})


@pytest.mark.parametrize(
    "form", ["{} kg", "{}%", "${}", "€ {}.50", "-${}", "1,{}0 USD", "USD {}", "{}.5°C", "{} mg/dL", "{}e3 m2"]
)
def test_numbers_typed_with_their_unit_get_a_warning_that_c_ends(form):
    data = with_labels([*(form.format(number) for number in range(40, 65)), "not measured"])
    for formula in ("Surv(t) ~ g", ["Surv(t) ~ 1", "sigma ~ g"]):
        with pytest.warns(UserWarning, match=r"'g' looks like numbers.*Strip the unit.*C\(g\)"):
            build_design(formula, data)
    build_design("Surv(t) ~ C(g) + (1 | g)", data)


@pytest.mark.parametrize(
    "labels",
    [
        [f"{dose} mg" for dose in range(24)],
        [f"site {number}" for number in range(30)],
        [f"S{number:02}" for number in range(30)],
        [f"{age}-{age + 1} years" for age in range(30)],
        [f"{floor}{door}" for floor in range(5) for door in "ABCDFG"],
    ],
)
def test_true_levels_get_no_warning(labels):
    assert len(build_design("Surv(t) ~ g", with_labels(labels)).predictors.names) == len(labels) - 1


@pytest.mark.parametrize(
    ("fitted", "new"),
    [
        ("S07", "s07"),
        ("S07", "S 07"),
        ("S07", "S7"),
        ("007", 7),
        ("007", 7.0),
        ("St. Luc", "st  luc"),
        ("Zürich", "Zurich"),
    ],
)
def test_a_cluster_that_is_nearly_a_fitted_one_is_named_with_it(fitted, new):
    predictors = build_design("Surv(t) ~ (1 | g)", with_labels([fitted, "other"])).predictors
    with pytest.warns(UserWarning, match=f"'g'.*'{str(new).removesuffix('.0')}' for '{fitted}'.*new cluster"):
        predictors.for_data({"g": [new]}, need_groups=True)
    predictors.for_data({"g": [new]})  # Which cluster it is does not matter here.


@pytest.mark.parametrize(
    ("fitted", "new", "position"),
    [
        (7, "7", 0),
        (7, 7.0, 0),
        ("S07", " S07 ", 0),
        (7, -7, 2),
        (7, 70, 2),
        ("S07", "S08", 2),
        ("A+", "A-", 2),
        ("1-11", "11-1", 2),
    ],
)
def test_the_same_cluster_or_a_truly_new_one_gets_no_warning(fitted, new, position):
    data = with_labels([fitted, 99 if fitted == 7 else "z"])
    found = build_design("Surv(t) ~ (1 | g)", data).predictors.for_data({"g": [new]}, need_groups=True)
    assert found.groupings[0].index.tolist() == [position]


def test_near_misses_are_named_in_comparisons_statuses_factors_and_strata():
    data, new = with_labels(["Male", "Female"]), pd.DataFrame({"t": [1.0, 2.0], "g": ["male", "Female"]})
    with pytest.warns(UserWarning, match="'male' for 'Male'"):
        build_design("Surv(t) ~ I(g == 'Male')", data).predictors.for_data(new)
    with pytest.warns(UserWarning, match="'male' for 'Male'"):
        build_design("Surv(t, event=g != 'Male') ~ 1", data).for_response(new, 0.0)
    for term in ("g", "strata(g)"):
        with pytest.raises(ValueError, match="'male' for 'Male'"):
            build_design(f"Surv(t) ~ {term}", data).predictors.for_data(new)


@pytest.fixture
def polars_table():
    pl = pytest.importorskip("polars")
    days = pl.Series([86_400_000 * day for day in (1, 2, 3, 4, 5, 6)]).cast(pl.Duration("ms"))
    return pl.DataFrame(
        {
            "t": days,
            "arm": pl.Series(
                ["low", "placebo", "high"] * 2, dtype=pl.Enum(["placebo", "low", "high", "unused"])
            ),
            "region": pl.Series(["NA", "EU", "EU", "NA", "NA", "EU"], dtype=pl.Categorical),
            "gappy": pl.Series(["b", None, "a"] * 2, dtype=pl.Enum(["b", "a"])),
            "text": ["NA", None, "x"] * 2,
            "count": [1, None, 3] * 2,
            "flag": [True, None, False] * 2,
            "small": pl.Series([0.5, None, 1.5] * 2, dtype=pl.Float32),
            "wait": days.shift(1),
            "when": days.cast(pl.Int64).cast(pl.Datetime("ms", "Europe/Paris")),
            "nothing": [None] * 6,
        }
    )


def test_polars_reads_as_through_pyarrow_without_it(polars_table, monkeypatch):
    pytest.importorskip("pyarrow")
    formula = "Surv(t) ~ arm + region"
    expected = build_design(formula, polars_table.to_pandas())
    monkeypatch.setattr(type(polars_table), "to_arrow", None)
    monkeypatch.setattr(type(polars_table), "to_pandas", None)
    found = build_design(formula, polars_table)
    assert found.predictors.names == expected.predictors.names == ("arm[low]", "arm[high]", "region[NA]")
    pd.testing.assert_frame_equal(found.data, expected.data, check_categorical=False)
    assert as_frame(polars_table.lazy())["gappy"].isna().sum() == 2


WITHOUT_PYARROW = """
import sys
sys.modules["pyarrow"] = None
import polars as pl
from pymc_aft.formula import build_design
design = build_design("Surv(t) ~ arm + region", pl.read_ipc(sys.argv[1]))
print(design.predictors.names, design.response.upper.tolist(), design.data.isna().sum().tolist())
"""


@pytest.mark.slow
def test_polars_reads_alike_in_a_process_that_cannot_import_pyarrow(polars_table, tmp_path):
    polars_table.write_ipc(tmp_path / "table.ipc")
    command = [sys.executable, "-c", WITHOUT_PYARROW, tmp_path / "table.ipc"]
    printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    missing = list(polars_table.null_count().row(0))
    assert (
        printed.strip()
        == f"('arm[low]', 'arm[high]', 'region[NA]') {[1.0, 2.0, 3.0, 4.0, 5.0, 6.0]} {missing}"
    )
