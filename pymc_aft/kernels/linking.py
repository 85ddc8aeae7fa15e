"""Compiling less: a kernel that another kernel calls gets no entry from Python, and no machine code.

Numba copies a callee's optimised IR into each caller, so both would go unused. Making them took a third of
the first fit's time. The callers' machine code is the same either way.
"""

import gc
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


@contextmanager
def _collector_paused() -> Iterator[None]:
    """Compiling makes millions of objects, and Python would search all of PyMC's for garbage as it went."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


class _LinkedOnly(JITCodeLibrary):
    def _finalize_final_module(self) -> None:
        self._finalized = True
        self._get_module_for_linking()  # It keeps a copy, which is what callers get.
        for function in self._final_module.functions:
            if not function.is_declaration:
                function.linkage = "available_externally"  # LLVM emits no code for these.
        super()._finalize_final_module()


class EntryCompiler(Compiler):
    """For a kernel that Python calls."""

    def compile_extra(self, function: Any) -> Any:
        with _collector_paused():
            return super().compile_extra(function)


class CalleeCompiler(Compiler):
    """For a kernel that compiled code calls."""

    def compile_extra(self, function: Any) -> Any:
        self.state.library = _LinkedOnly(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(function)


def redirect_calls(entry: Any, callee: Any) -> None:
    """Have compiled code that calls the dispatcher `entry` get `callee` instead."""
    entry.get_call_template = callee.get_call_template
    entry.get_overload = callee.get_overload
