import pickle
import platform
import re
import shutil
from pathlib import Path

import cloudpickle
import numba
import numpy as np
import pytest

from pymc_aft.kernels import compiler, linking
from pymc_aft.kernels.hamiltonian import tape
from pymc_aft.kernels.laws import mixture
from pymc_aft.support.workers import entry_point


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


def unloaded_digamma():
    """The kernel as a new process finds it: on disk, and not in memory."""
    tape.digamma(1.0)
    return numba.njit(cache=True)(tape.digamma.py_func)


def calls_without_an_entry():
    """Compiled code gets the callee that has no machine code, and gives the right answer with it."""
    entry = numba.njit(pipeline_class=linking.EntryCompiler)(lambda x: x + 1)
    callee = numba.njit(pipeline_class=linking.CalleeCompiler, no_cpython_wrapper=True)(lambda x: x + 1)
    linking.redirect_calls(entry, callee)
    result = numba.njit(lambda x: 2 * entry(x))(3)
    (compiled,) = callee.overloads.values()
    has_code = compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)
    return result == 8 and not entry.signatures and not has_code and entry(3) == 4


PRIVATE = {
    "the options _nrt, no_cfunc_wrapper and forceinline": lambda: (
        numba.njit(_nrt=False, no_cfunc_wrapper=True, forceinline=True)(lambda x: x + 1)(1) == 2
    ),
    "Dispatcher.typeof_pyval, and the entry point that compile returns": lambda: (
        (entry := entry_point(tape.digamma, (1.0,))) is not tape.digamma
        and entry(1.0) == pytest.approx(-np.euler_gamma)
    ),
    "the disk cache's index, and the processor in its keys": lambda: compiler.is_compiled(unloaded_digamma()),
    "how a call finds its callee, or how a code library is finished": calls_without_an_entry,
    "the cache's files, named after __qualname__": lambda: (
        compiler.source_digest("hamiltonian.tape") in tape.digamma._cache._cache_file._index_name
    ),
}


@pytest.mark.parametrize("name", PRIVATE)
def test_numba_still_has_the_private_names_that_we_use(name):
    advice = (
        f"Numba {numba.__version__} has changed {name}. Adapt kernels/{{compiler,linking}}.py or workers.py."
    )
    try:
        assert PRIVATE[name](), advice
    except (AttributeError, KeyError, TypeError, IndexError) as error:
        pytest.fail(f"{advice} {error!r}")


def test_another_processors_cache_does_not_count_as_compiled(monkeypatch):
    function = unloaded_digamma()
    codegen = type(function.targetctx.codegen())
    assert compiler.is_compiled(function)
    monkeypatch.setattr(codegen, "magic_tuple", lambda self: ("other", "processor", "features"))
    assert not compiler.is_compiled(function)


@pytest.mark.parametrize("dumps", [pickle.dumps, cloudpickle.dumps])
def test_a_kernel_is_pickled_by_name_so_that_a_spawned_process_finds_its_cache(dumps):
    packed = dumps(tape.forward)
    assert pickle.loads(packed) is tape.forward
    assert len(packed) < 100


@pytest.mark.skipif(platform.machine() not in ("x86_64", "AMD64"), reason="reads x86 assembly")
def test_the_inner_loop_of_the_likelihood_uses_vector_instructions():
    fresh = numba.njit(
        **{key: mixture.component_probabilities.targetoptions[key] for key in ("error_model", "fastmath")}
    )(mixture.component_probabilities.py_func)
    fresh(np.zeros(9), np.ones(9), np.zeros(9), 0.0, 1.0, np.empty(9))
    assembly = fresh.inspect_asm(fresh.signatures[0])
    assert len(re.findall(r"v?(?:fn?m(?:add|sub)\d+|mul)pd", assembly)) > 60
    assert not re.search(r"\b(exp|erfc?)\b", assembly)
