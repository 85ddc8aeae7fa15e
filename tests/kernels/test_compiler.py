import platform
import re
import shutil
from pathlib import Path

import numba
import numpy as np
import pytest

from pymc_aft.kernels import compiler
from pymc_aft.kernels.laws import mixture


def test_a_changed_callee_changes_the_name_of_its_callers_cache(tmp_path, monkeypatch):
    shutil.copytree(
        Path(compiler.__file__).parent, tmp_path / "copy", ignore=shutil.ignore_patterns("__pycache__")
    )
    before = {name: compiler.source_digest(name) for name in ("gibbs.moves", "cholesky")}
    with (tmp_path / "copy" / "elementary.py").open("a") as file:
        file.write("# changed\n")
    monkeypatch.setattr(compiler, "__file__", str(tmp_path / "copy" / "compiler.py"))
    compiler.source_digest.cache_clear()
    after = {name: compiler.source_digest(name) for name in before}
    compiler.source_digest.cache_clear()
    assert after["gibbs.moves"] != before["gibbs.moves"]
    assert after["cholesky"] == before["cholesky"]


@pytest.mark.skipif(platform.machine() not in ("x86_64", "AMD64"), reason="reads x86 assembly")
def test_the_inner_loop_of_the_likelihood_uses_vector_instructions():
    fresh = numba.njit(
        **{key: mixture.component_probabilities.targetoptions[key] for key in ("error_model", "fastmath")}
    )(mixture.component_probabilities.py_func)
    fresh(np.zeros(9), np.ones(9), np.zeros(9), 0.0, 1.0, np.empty(9))
    assembly = fresh.inspect_asm(fresh.signatures[0])
    assert len(re.findall(r"v?(?:fn?m(?:add|sub)\d+|mul)pd", assembly)) > 60
    assert not re.search(r"\b(exp|erfc?)\b", assembly)
