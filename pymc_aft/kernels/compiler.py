"""The decorators that compile every kernel, and keep its disk cache honest."""

import hashlib
import re
from collections.abc import Callable
from functools import cache, update_wrapper
from pathlib import Path
from types import FunctionType
from typing import Any

import numba

from pymc_aft.kernels.linking import CalleeCompiler, EntryCompiler, redirect_calls

_IMPORT = re.compile(r"^from pymc_aft\.kernels\.?([\w.]*) import (\([^)]*|.*)", re.MULTILINE)


def _path(module: str) -> Path:
    return Path(__file__).parent.joinpath(*module.split(".")).with_suffix(".py")


@cache
def source_digest(module: str) -> str:
    """Hash a kernel module, such as `gibbs.moves`, together with every kernel module it imports.

    Numba stamps a cache entry with its own file alone, so a changed callee would be missed.
    """
    source = _path(module).read_text(encoding="utf-8")
    named = [
        name
        for origin, names in _IMPORT.findall(source)
        for name in (origin, *(f"{origin}.{each}" for each in re.findall(r"\w+", names)))
    ]
    imported = [source_digest(name) for name in named if name and _path(name).exists()]
    return hashlib.sha256("".join([source, *imported]).encode()).hexdigest()[:12]


def _cached(function: Any, name: str, **options: Any) -> Any:
    """A dispatcher for a copy of the function. Its cache's files, and its symbols, take this name."""
    copy = FunctionType(function.__code__, function.__globals__, None, function.__defaults__)
    update_wrapper(copy, function)
    copy.__qualname__ = name
    try:
        return numba.njit(cache=True, **options)(copy)
    except RuntimeError:  # No folder is writable: compile in every process.
        return numba.njit(**options)(copy)


def _compile(function: Callable[..., Any], **options: Any) -> Any:
    # The NumPy error model drops the checks for division by zero, which stop loops vectorising.
    options = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False, **options}
    module = function.__module__.removeprefix(f"{__package__}.")
    if module == function.__module__:
        return numba.njit(**options)(function)
    name = function.__qualname__
    stamp = f"{name}_{source_digest(module)}"
    compiled = _cached(function, stamp, pipeline_class=EntryCompiler, **options)
    if isinstance(compiled, FunctionType):  # NUMBA_DISABLE_JIT is set.
        return function
    callee = _cached(
        function, f"{stamp}_callee", pipeline_class=CalleeCompiler, no_cpython_wrapper=True, **options
    )
    redirect_calls(compiled, callee)
    compiled.__qualname__ = name
    # Numba would pickle the function's code, and a spawned process would get it without its disk cache.
    compiled.__reduce_ex__ = lambda protocol: name
    return compiled


def kernel(function: Callable[..., Any]) -> Any:
    """Compile with IEEE semantics, apart from fused multiply-adds.

    Such a kernel neither makes nor returns arrays, so it goes without reference counts, which
    would otherwise cost more than the arithmetic in short loops.
    """
    return _compile(function, fastmath={"contract"})


def allocating(function: Callable[..., Any]) -> Any:
    """Compile a kernel that makes or returns arrays."""
    return _compile(function, fastmath={"contract"}, _nrt=True)


def inlined(function: Callable[..., Any]) -> Any:
    """Compile a branch-free helper into its callers, so that their loops vectorise.

    Nothing is fused beyond the polynomials, so a row rounds alike in a vector lane and in a loop's tail.
    """
    return _compile(function, fastmath=False, forceinline=True)


def reduction(function: Callable[..., Any]) -> Any:
    """Compile a sum whose terms may be regrouped into vector lanes."""
    return _compile(function, fastmath={"contract", "reassoc", "nsz"})


def is_compiled(function: Any) -> bool:
    """Whether a call to this kernel will be served from memory or from the disk cache.

    A cache that machines share holds code for each processor, and another's is of no use.
    """
    if getattr(function, "signatures", True):
        return True
    index = getattr(function._cache, "_cache_file", None)
    processor = function.targetctx.codegen().magic_tuple()
    return index is not None and any(key[1] == processor for key in index._load_index())
