"""Files of earlier formats keep the encodings that they were fitted with."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import pymc_aft as aft
from pymc_aft.studies.identity import describe
from tests.cases import HERE


def encodings(model):
    design = model.specification.design
    return np.column_stack([design.predictors.matrix, design.response.lower])


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", ["weighted", "subjects", "round_off"])
def test_a_version_2_model_is_rebuilt_as_it_was_read_then(name, tmp_path):
    first, idata = aft.load(HERE / "data" / "version_2" / f"{name}.nc")
    aft.save(tmp_path / "again.nc", first, idata)
    again = aft.load(tmp_path / "again.nc")[0]
    assert again.arguments["encoding_version"] == 2
    rebuilt = aft.Model(data=again.data, **again.arguments)
    assert_allclose(encodings(rebuilt), encodings(first), rtol=0)
    assert rebuilt.family == first.family
    rebuilt.summary(idata)  # It refuses the fit of another model.
    assert "encoding_version" not in describe(rebuilt)[0]
    today = aft.Model(data=again.data, **again.arguments | {"encoding_version": 3})
    assert "encoding_version" not in today.arguments
    assert not np.array_equal(encodings(today), encodings(first))
